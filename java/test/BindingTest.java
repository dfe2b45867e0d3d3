import java.io.ByteArrayOutputStream;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.util.Arrays;
import java.util.Random;
import snc.*;

/** The binding against the wire vectors, whose folders for point tokens and vector tokens are the arguments. */
public final class BindingTest {
    private static String folder;

    private BindingTest() {}

    private interface Call {
        void run() throws Exception;
    }

    private static byte[] read(String name) throws Exception {
        return Files.readAllBytes(Paths.get(folder, name));
    }

    private static void check(boolean holds) {
        if (!holds) throw new AssertionError();
    }

    private static void fails(Class<?> type, String words, Call call) {
        try {
            call.run();
        } catch (Exception thrown) {
            if (type.isInstance(thrown) && thrown.getMessage().contains(words)) return;
            throw new AssertionError(thrown);
        }
        throw new AssertionError("nothing was thrown for: " + words);
    }

    private static Peer peer(Manifest manifest, String name) throws Exception {
        try (Key key = Key.fromPem(read(name + ".key"))) {
            Peer peer = new Peer(manifest, key, new Options());
            peer.addDescriptor(read("S.descriptor"));
            return peer;
        }
    }

    private static Node node(Manifest manifest, long id) throws Exception {
        for (String name : "S A B N M D".split(" ")) {
            try (Key key = Key.fromPem(read(name + ".key"))) {
                if (manifest.find(name) == id) return new Node(manifest, key, new Options());
            }
        }
        throw new AssertionError();
    }

    private static void tokensMatchTheVectors(Manifest manifest) throws Exception {
        try (Peer m = peer(manifest, "M"); Peer d = peer(manifest, "D");
                Peer.Frame b = m.checkHelper(read("B-M.frame")); Peer.Frame n = m.checkHelper(read("N-M.frame"));
                Peer.Frame cheat = m.checkHelper(read("forwarded.frame")); Peer.Frame own = d.checkHelper(read("M-D.frame"))) {
            check(m.verifyValidity(b).passed && m.verifyValidity(n).unchecked == Verdict.TOKEN && m.verifyPip(n).unchecked == 0);
            try (Peer.Draft draft = m.combine(new Peer.Frame[] {b, n}, manifest.find("D"), 0)) {
                m.seal(draft);
                check(Arrays.equals(m.bytes(draft), read("M-D.frame")));
                check(d.verifyResponse(own, m.respond(draft, d.challenge(own, 1))).passed);
            }
            check(m.verifyPip(cheat).guilty && manifest.judge(m.evidence(cheat)).node == manifest.find("N"));
            check(d.addEvidence(m.evidence(cheat)).guilty && !manifest.judge(read("innocent.evidence")).guilty);
            fails(SncException.class, "did not seal", () -> d.checkHelper(read("altered.frame")));
            fails(IllegalArgumentException.class, "another peer", () -> d.verifyPip(b));
        }
    }

    private static void dataCrossesTheNetwork(Manifest manifest) throws Exception {
        byte[] data = new byte[1000];
        new Random(1).nextBytes(data);
        Node[] nodes = new Node[6];
        for (int i = 0; i < nodes.length; i++) nodes[i] = node(manifest, i + 1);
        nodes[0].start(7);
        check(nodes[0].write(data, 0, 400) == 400 && nodes[0].write(data, 400, 600) == 600);
        nodes[0].finish();
        ByteArrayOutputStream received = new ByteArrayOutputStream();
        for (long now = 0; now < 2000; now++) {
            for (Node node : nodes) {
                for (Datagram it; (it = node.pollTransmit(now)) != null; ) nodes[(int) it.to - 1].receive(0, it.bytes, 0, it.bytes.length, now);
                for (Event event; (event = node.pollEvent()) != null; ) {
                    if (event.kind == Event.DATA && event.transmission == 7) received.write(event.data);
                }
            }
        }
        check(Arrays.equals(received.toByteArray(), data) && nodes[1].counter(manifest.find("M"), 0) >= 25);
        fails(IndexOutOfBoundsException.class, "range", () -> nodes[1].receive(0, data, 999, 2, 0));
        fails(NullPointerException.class, "null", () -> nodes[1].receive(0, null, 0, 0, 0));
        fails(SncException.class, "dynamic", () -> nodes[1].addParent(1));
        fails(SncException.class, "epoch", () -> nodes[1].update(manifest, null));
        for (Node node : nodes) node.close();
    }

    /** With A switched off and D behind NAT. */
    private static void aDeadRelayShowsAndATrickleArrives(Manifest manifest) throws Exception {
        Node[] nodes = new Node[6];
        for (int i = 0; i < nodes.length; i++) nodes[i] = node(manifest, i + 1);
        long a = manifest.find("A"), d = manifest.find("D"), n = manifest.find("N");
        InetSocketAddress nat = new InetSocketAddress("192.0.2.1", 4000);
        nodes[0].setFlushAfter(10);
        nodes[0].write(new byte[] {42}, 0, 1);
        int[] counts = new int[Event.SHORTFALL + 1];
        for (long now = 0; now < 5000; now += 5) {
            for (int id = 1; id <= nodes.length; id++) {
                for (Datagram it; id != a && (it = nodes[id - 1].pollTransmit(now)) != null; ) {
                    Node to = nodes[(int) it.to - 1];
                    if (id == d) to.receiveFrom(0, nat, it.bytes, 0, it.bytes.length, now);
                    else if (it.to != d || nat.equals(it.address)) to.receive(id, it.bytes, 0, it.bytes.length, now);
                }
                for (Event event; (event = nodes[id - 1].pollEvent()) != null; ) counts[event.kind]++;
            }
        }
        Link link = nodes[(int) n - 1].link(a);
        check(counts[Event.DATA] == 1 && counts[Event.ABSENCE] > 0 && counts[Event.BLAME] > 0);
        check(link.state == Link.DOWN && link.isParent && link.isQuic && link.absences == 1 && link.came == 0);
        for (Node node : nodes) node.close();
    }

    private static void closingUnderAnotherThreadIsSafe(Manifest manifest) throws Exception {
        Node node = node(manifest, 2);
        Thread closer = new Thread(node::close);
        closer.start();
        fails(IllegalStateException.class, "Node is closed", () -> {
            for (long now = 0; ; now += 1000) node.pollTransmit(now);
        });
        closer.join();
        node.close();
    }

    public static void main(String[] args) throws Exception {
        folder = args[0];
        Manifest manifest = new Manifest(read("manifest.snc"), read("authority.pub"));
        tokensMatchTheVectors(manifest);
        dataCrossesTheNetwork(manifest);
        closingUnderAnotherThreadIsSafe(manifest);
        try (Key key = Key.generate(Key.ED25519); Key again = Key.fromPem(key.toPem())) {
            fails(SncException.class, "another authority", () -> new Manifest(read("manifest.snc"), again.publicPem()));
        }
        fails(SncException.class, "Z\u00fcrich \ud83d\ude00", () -> manifest.find("Z\u00fcrich \ud83d\ude00"));
        manifest.close();
        fails(IllegalStateException.class, "Manifest is closed", () -> manifest.find("S"));
        folder = args[1];
        aDeadRelayShowsAndATrickleArrives(new Manifest(read("manifest.snc"), read("authority.pub")));
    }
}
