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

    private static final class Tree implements Store {
        /** By path. A folder is null. */
        final TreeMap<String, byte[]> files = new TreeMap<>();
        int room = Integer.MAX_VALUE;

        private List<String> within(String folder) {
            return new ArrayList<>((folder.isEmpty() ? files : files.subMap(folder + "/", folder + "0")).keySet());
        }

        private void put(String path, byte[] bytes) {
            if (path.contains("/")) makeFolder(path.substring(0, path.lastIndexOf('/')));
            files.put(path, bytes);
        }

        @Override
        public String[] list(String folder) {
            int start = folder.isEmpty() ? 0 : folder.length() + 1;
            return within(folder).stream().map(path -> path.substring(start)).filter(name -> !name.contains("/")).toArray(String[]::new);
        }

        @Override
        public About about(String path) {
            byte[] bytes = files.get(path);
            return files.containsKey(path) ? new About(bytes == null, bytes == null ? 0 : bytes.length, 0) : null;
        }

        @Override
        public byte[] read(String path, long offset, int length) {
            byte[] all = files.get(path);
            return Arrays.copyOfRange(all, (int) Math.min(offset, all.length), (int) Math.min(offset + length, all.length));
        }

        @Override
        public void write(String path, long offset, byte[] bytes) throws IOException {
            if (bytes.length > room) throw new IOException("the card is full");
            byte[] before = files.getOrDefault(path, new byte[0]);
            byte[] after = Arrays.copyOf(before, Math.max(before.length, (int) offset + bytes.length));
            System.arraycopy(bytes, 0, after, (int) offset, bytes.length);
            put(path, after);
        }

        @Override
        public void makeFolder(String path) {
            put(path, null);
        }

        @Override
        public void setMode(String path, int mode) {}

        @Override
        public void rename(String from, String to) {
            for (String path : within(from)) put(to + path.substring(from.length()), files.remove(path));
            put(to, files.remove(from));
        }

        @Override
        public void remove(String path) throws IOException {
            if (!within(path).isEmpty()) throw new IOException("the folder is not empty");
            files.remove(path);
        }

        @Override
        public boolean flush() {
            return true;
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
            Options options = new Options();
            options.hookOrigins = new String[] {"a"};
            return new Router(read("manifest.snc"), read("authority.pub"), key, store, options);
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
        Tree roomy = new Tree(), full = new Tree();
        full.room = 2000;
        Router[] routers = {start("a", null), start("b", roomy), start("c", full)};
        String name = "Z\u00fcrich \ud83d\ude00";
        byte[] data = new byte[20_000];
        new Random(1).nextBytes(data);
        routers[0].push(name, Item.FILE, data, "b", "c");
        Map<Integer, RouterEvent> events = run(routers, RouterEvent.DELIVERED, RouterEvent.REFUSED);
        check(events.get(RouterEvent.DELIVERED).router.equals("b") && events.get(RouterEvent.DELIVERED).item.name.equals(name));
        check(events.get(RouterEvent.REFUSED).message.equals("the card is full"));
        check(Arrays.equals(roomy.files.get("a/" + name), data));
        check(routers[0].progress("a", name).delivered == 1 && routers[1].list()[0].state == Progress.STORED);
        check(routers[1].link(1, Router.BYTES_RECEIVED) > data.length / 4 && routers[0].announce().getAddress().isMulticastAddress());
        Arrival arrival = routers[1].nextArrival();
        check(arrival.path.equals("a/" + name) && Arrays.equals(arrival.digest, routers[0].progress("a", name).digest));
        routers[1].endHook(arrival, "it is busy");
        while (!run(routers, RouterEvent.HOOK).get(RouterEvent.HOOK).message.equals("it is busy")) continue;
        check(routers[0].isUp(routers[0].neighbours()[0]) && routers[0].address(2).isEmpty());

        routers[1].close();
        routers[1] = start("b", roomy);
        check(Arrays.equals(routers[1].read("a", name), data));
        check(Arrays.equals(routers[1].read("a", name, 19_990, 100), Arrays.copyOfRange(data, 19_990, 20_000)));
        routers[0].remove(name);
        while (!run(routers, RouterEvent.DELIVERED).get(RouterEvent.DELIVERED).router.equals("b")) continue;
        check(!roomy.files.containsKey("a/" + name) && routers[1].list().length == 0);
        check(routers[0].name(routers[0].judge(read("polluted.evidence")).node).equals("b"));
        routers[2].update(read("handed-over.snc"));
        run(routers, RouterEvent.NEW_EPOCH);
        check(routers[0].epoch() == 2 && routers[0].timeout() >= now - 1);
        for (Router router : routers) router.close();
    }
}
