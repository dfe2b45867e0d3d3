import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.StandardSocketOptions;
import java.nio.ByteBuffer;
import java.nio.channels.DatagramChannel;
import java.nio.channels.SelectionKey;
import java.nio.channels.Selector;
import java.nio.channels.UnsupportedAddressTypeException;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import snc.Datagram;
import snc.Event;
import snc.Key;
import snc.Manifest;
import snc.Node;
import snc.Options;

/** A verifying relay over UDP: {@code java Relay MANIFEST AUTHORITY.pub NODE.key NAME}. */
public final class Relay {
    private static final int SOCKET_BUFFER = 4 << 20, MAX_BURST = 1024, LOOKUP_GAP_MS = 5000;

    private final Node node;
    private final DatagramChannel channel;
    private final Map<Long, InetSocketAddress> addresses = new ConcurrentHashMap<>();
    private final ByteBuffer buffer = ByteBuffer.allocate(65536);
    private final long start = System.nanoTime();

    private Relay(Node node, DatagramChannel channel) {
        this.node = node;
        this.channel = channel;
    }

    private static InetSocketAddress resolve(String address) {
        int colon = address.lastIndexOf(':');
        return new InetSocketAddress(address.substring(0, colon), Integer.parseInt(address.substring(colon + 1)));
    }

    public static void main(String[] args) throws Exception {
        Options options = new Options();
        options.receiveBuffer = 160 << 10;
        // This program stores no data, so it must acknowledge none, even under a sink's key.
        options.relayOnly = true;
        try (Manifest manifest = new Manifest(Files.readAllBytes(Paths.get(args[0])), Files.readAllBytes(Paths.get(args[1])));
                Key key = Key.fromPem(Files.readAllBytes(Paths.get(args[2])));
                Node node = new Node(manifest, key, options);
                DatagramChannel channel = DatagramChannel.open()) {
            // On every address, since the public one may belong to a NAT.
            String own = node.address(manifest.find(args[3]));
            channel.bind(new InetSocketAddress(own.isEmpty() ? 0 : Integer.parseInt(own.substring(own.lastIndexOf(':') + 1))));
            channel.setOption(StandardSocketOptions.SO_RCVBUF, SOCKET_BUFFER).setOption(StandardSocketOptions.SO_SNDBUF, SOCKET_BUFFER);
            channel.configureBlocking(false);
            new Relay(node, channel).run();
        }
    }

    private long now() {
        return (System.nanoTime() - start) / 1000000;
    }

    /** A resolver may take many seconds, so each address has a thread. */
    private void follow(long id, String address) {
        Thread thread = new Thread(() -> {
            try {
                for (; ; Thread.sleep(LOOKUP_GAP_MS)) {
                    InetSocketAddress found = resolve(address);
                    if (!found.isUnresolved()) addresses.put(id, found);
                }
            } catch (InterruptedException stopped) {
                Thread.currentThread().interrupt();
            }
        });
        thread.setDaemon(true);
        thread.start();
    }

    /** Whatever has arrived is verified as one burst. */
    private void receive() throws Exception {
        for (int taken = 0; taken < MAX_BURST; taken++) {
            buffer.clear();
            InetSocketAddress from = (InetSocketAddress) channel.receive(buffer);
            if (from == null) return;
            long via = 0;
            for (Map.Entry<Long, InetSocketAddress> known : addresses.entrySet()) {
                if (known.getValue().equals(from)) via = known.getKey();
            }
            node.receiveFrom(via, from, buffer.array(), 0, buffer.position(), now());
        }
    }

    private void transmit() throws Exception {
        long now = now();
        for (Datagram datagram; (datagram = node.pollTransmit(now)) != null; ) {
            InetSocketAddress address = datagram.address != null ? datagram.address : addresses.get(datagram.to);
            try {
                if (address != null) channel.send(ByteBuffer.wrap(datagram.bytes), address);
            } catch (IOException | UnsupportedAddressTypeException unsent) {
                // It counts as lost, and is repaired like any other.
            }
        }
    }

    private void run() throws Exception {
        for (long id : node.neighbours()) {
            if (!node.address(id).isEmpty()) follow(id, node.address(id));
        }
        try (Selector selector = Selector.open()) {
            channel.register(selector, SelectionKey.OP_READ);
            while (true) {
                selector.select(Math.max(1, node.timeout() - now()));
                selector.selectedKeys().clear();
                receive();
                transmit();
                for (Event event; (event = node.pollEvent()) != null; ) {
                    if (event.kind != Event.CONVICTION) continue;
                    Files.write(Paths.get("java-" + event.node + ".evidence"), event.data);
                    System.out.println(node.name(event.node) + (event.value == 1 ? " convicted here: " : " convicted: ") + event.message);
                }
            }
        }
    }
}
