import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.util.*;
import snc.*;

/** Routers of the mesh in the wire vectors, whose folder is the argument: a -- b -- c -- a. */
public final class RouterTest {
    private static String folder;
    private static long now;

    private RouterTest() {}

    private static final class Shelf implements Store {
        final Map<String, byte[]> contents = new HashMap<>();
        final List<String> received = new ArrayList<>();
        int room = Integer.MAX_VALUE;

        @Override
        public String[] list() {
            return contents.keySet().toArray(new String[0]);
        }

        @Override
        public byte[] read(String name, long offset, int length) {
            byte[] all = contents.getOrDefault(name, new byte[0]);
            return Arrays.copyOfRange(all, (int) Math.min(offset, all.length), (int) Math.min(offset + length, all.length));
        }

        @Override
        public void write(String name, long offset, byte[] bytes) throws IOException {
            if (bytes.length > room) throw new IOException("the card is full");
            byte[] before = contents.getOrDefault(name, new byte[0]);
            byte[] after = Arrays.copyOf(before, Math.max(before.length, (int) offset + bytes.length));
            System.arraycopy(bytes, 0, after, (int) offset, bytes.length);
            contents.put(name, after);
        }

        @Override
        public void save(String name, byte[] bytes) {
            contents.put(name, bytes);
        }

        @Override
        public void remove(String name) {
            contents.remove(name);
        }

        @Override
        public void finish(String name, Item item) {
            if (item != null) received.add(item.origin + "/" + item.name);
        }
    }

    private static byte[] read(String name) throws Exception {
        return Files.readAllBytes(Paths.get(folder, name));
    }

    private static void check(boolean holds) {
        if (!holds) throw new AssertionError();
    }

    private static Router start(String name, Store store) throws Exception {
        try (Key key = Key.fromPem(read(name + ".key"))) {
            return new Router(read("manifest.snc"), read("authority.pub"), key, store, new Options());
        }
    }

    /** Runs until the first router has had an event of each of these kinds. */
    private static Map<Integer, RouterEvent> run(Router[] routers, Integer... kinds) throws Exception {
        Map<Integer, RouterEvent> events = new HashMap<>();
        for (long end = now + 5000; !events.keySet().containsAll(Arrays.asList(kinds)); now++) {
            check(now < end);
            for (Router router : routers) {
                for (Datagram it; (it = router.pollTransmit(now)) != null;)
                    routers[(int) it.to - 1].receive(router.id(), null, it.bytes, 0, it.bytes.length, now);
            }
            for (RouterEvent event; (event = routers[0].pollEvent()) != null;) events.put(event.kind, event);
        }
        return events;
    }

    public static void main(String[] args) throws Exception {
        folder = args[0];
        Shelf roomy = new Shelf(), full = new Shelf();
        full.room = 0;
        Router[] routers = {start("a", null), start("b", roomy), start("c", full)};
        String name = "Z\u00fcrich \ud83d\ude00";
        byte[] data = new byte[20_000];
        new Random(1).nextBytes(data);
        routers[0].push(name, Item.FILE, data, "b", "c");
        Map<Integer, RouterEvent> events = run(routers, RouterEvent.DELIVERED, RouterEvent.REFUSED);
        check(events.get(RouterEvent.DELIVERED).router.equals("b") && events.get(RouterEvent.DELIVERED).item.name.equals(name));
        check(events.get(RouterEvent.REFUSED).message.equals("the card is full"));
        check(roomy.received.equals(Collections.singletonList("a/" + name)));
        check(routers[0].isUp(routers[0].neighbours()[0]) && routers[0].address(2).isEmpty());

        routers[1].close();
        routers[1] = start("b", roomy);
        check(Arrays.equals(routers[1].read("a", name), data));
        check(routers[0].name(routers[0].judge(read("polluted.evidence")).node).equals("b"));
        routers[2].update(read("handed-over.snc"));
        run(routers, RouterEvent.NEW_EPOCH);
        check(routers[0].epoch() == 2 && routers[0].timeout() >= now - 1);
        for (Router router : routers) router.close();
    }
}
