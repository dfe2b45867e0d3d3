import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Paths;
import snc.*;

/** Prints the ports of the incoming and the outgoing group on each link of a router. */
public final class GroupsTest {
    private GroupsTest() {}

    private static byte[] read(String path) throws Exception {
        return Files.readAllBytes(Paths.get(path));
    }

    private static int port(InetSocketAddress address) {
        return address == null ? 0 : address.getPort();
    }

    public static void main(String[] args) throws Exception {
        try (Key key = Key.fromPem(read(args[2]));
             Router router = new Router(read(args[0]), read(args[1]), key, null, new Options())) {
            for (long neighbour : router.neighbours()) {
                Groups groups = router.groups(neighbour);
                System.out.println(port(groups.incoming) + " " + port(groups.outgoing));
            }
        }
    }
}
