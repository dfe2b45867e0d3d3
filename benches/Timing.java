import java.nio.file.Files;
import java.nio.file.Paths;
import snc.*;

/** The first three columns of timing.c from Java, on the messages that it saved: {@code java Timing PARENTS}. */
public final class Timing {
    private Timing() {}

    private static byte[] read(String path) throws Exception {
        return Files.readAllBytes(Paths.get(path));
    }

    private static Peer load(Manifest manifest, String name) throws Exception {
        try (Key key = Key.fromPem(read("nodes/" + name + ".key"))) {
            Peer peer = new Peer(manifest, key, new Options());
            peer.addDescriptor(read("descriptor"));
            return peer;
        }
    }

    private static Verdict passed(Verdict verdict) {
        if (!verdict.passed) throw new AssertionError(verdict.message);
        return verdict;
    }

    public static void main(String[] args) throws Exception {
        Manifest manifest = new Manifest(read("manifest.snc"), read("authority.pub"), true);
        Peer relay = load(manifest, "N"), child = load(manifest, "D");
        long to = manifest.find("D");
        for (int round = 0; Files.exists(Paths.get("input-" + round + "-0")); round++) {
            Peer.Frame[] inputs = new Peer.Frame[Integer.parseInt(args[0])];
            for (int i = 0; i < inputs.length; i++) {
                inputs[i] = relay.checkHelper(read("input-" + round + "-" + i));
                passed(relay.verifyValidity(inputs[i]));
            }
            long start = System.nanoTime(), responding = 0;
            Peer.Draft draft = relay.combine(inputs, to, 0);
            relay.seal(draft);
            byte[] wire = relay.bytes(draft);
            long sent = System.nanoTime();
            Peer.Frame frame = child.checkHelper(wire);
            long opened = System.nanoTime();
            if ((passed(child.verifyPip(frame)).unchecked & Verdict.RESPONSE) != 0) {
                byte[] challenge = child.challenge(frame, 1);
                responding = -System.nanoTime();
                byte[] response = relay.respond(draft, challenge);
                responding += System.nanoTime();
                passed(child.verifyResponse(frame, response));
            }
            long checked = System.nanoTime();
            System.out.println((sent - start + responding) / 1e6 + " " + (opened - sent) / 1e6 + " " + (checked - opened - responding) / 1e6);
        }
    }
}
