import java.io.IOException;
import java.net.DatagramSocket;
import java.net.Inet4Address;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.NetworkInterface;
import java.net.SocketOption;
import java.net.StandardProtocolFamily;
import java.net.StandardSocketOptions;
import java.nio.ByteBuffer;
import java.nio.channels.DatagramChannel;
import java.nio.channels.SelectionKey;
import java.nio.channels.Selector;
import java.nio.channels.UnsupportedAddressTypeException;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.util.Collections;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import snc.Datagram;
import snc.Event;
import snc.Groups;
import snc.Key;
import snc.Manifest;
import snc.Node;
import snc.Options;

/** A verifying relay over UDP: {@code java Relay MANIFEST AUTHORITY.pub NODE.key NAME}. */
public final class Relay {
    private static final int SOCKET_BUFFER = 4 << 20, MAX_BURST = 1024, LOOKUP_GAP_MS = 1000, CALLERS = 4096, QUIC_BIT = 0x40;

    private final Node node;
    private final Selector selector = Selector.open();
    private final DatagramChannel wildcard;
    /** A caller expects its answer from the address that it called. Java tells that only by a socket for each address. */
    private final Map<String, DatagramChannel> channels = new HashMap<>();
    private final Map<InetSocketAddress, DatagramChannel> called = new HashMap<>();
    private final Map<Long, InetSocketAddress> addresses = new ConcurrentHashMap<>();
    /** By group: the socket that hears it, and sends to it if it is this node's own. */
    private final Map<InetSocketAddress, DatagramChannel> groups = new HashMap<>();
    private final ByteBuffer buffer = ByteBuffer.allocate(65536);
    private final long start = System.nanoTime();

    private Relay(Node node, int port) throws IOException {
        this.node = node;
        // On every address, since the public one may belong to a NAT.
        wildcard = open(DatagramChannel.open(), new InetSocketAddress(port));
    }

    private DatagramChannel open(DatagramChannel channel, InetSocketAddress address) throws IOException {
        try {
            channel.setOption(StandardSocketOptions.SO_REUSEADDR, true).bind(address).configureBlocking(false);
        } catch (IOException failure) {
            channel.close();
            throw failure;
        }
        channel.setOption(StandardSocketOptions.SO_RCVBUF, SOCKET_BUFFER).setOption(StandardSocketOptions.SO_SNDBUF, SOCKET_BUFFER);
        channel.register(selector, SelectionKey.OP_READ);
        return channel;
    }

    /** Opens and closes sockets as addresses come and go. An interface that returns has a new index. */
    private void followInterfaces() throws IOException {
        Map<String, InetAddress> present = new HashMap<>();
        for (NetworkInterface device : Collections.list(NetworkInterface.getNetworkInterfaces())) {
            for (InetAddress address : Collections.list(device.getInetAddresses())) present.put(address + " " + device.getIndex(), address);
        }
        for (Map.Entry<String, DatagramChannel> known : channels.entrySet()) {
            if (!present.containsKey(known.getKey())) known.getValue().close();
        }
        channels.keySet().retainAll(present.keySet());
        called.values().removeIf(channel -> !channel.isOpen());
        for (Map.Entry<String, InetAddress> address : present.entrySet()) {
            if (channels.containsKey(address.getKey())) continue;
            channels.put(address.getKey(), open(DatagramChannel.open(), new InetSocketAddress(address.getValue(), wildcard.socket().getLocalPort())));
        }
    }

    private DatagramChannel channelOf(InetSocketAddress group) throws IOException {
        if (!groups.containsKey(group)) {
            StandardProtocolFamily family = group.getAddress() instanceof Inet4Address ? StandardProtocolFamily.INET : StandardProtocolFamily.INET6;
            groups.put(group, open(DatagramChannel.open(family), new InetSocketAddress(group.getPort())));
        }
        return groups.get(group).setOption(StandardSocketOptions.SO_BROADCAST, true);
    }

    /** Joins the parents' groups, and chooses the interface for the node's own. Each is the one that leads to the neighbour. */
    private void followGroups() throws Exception {
        for (Map.Entry<Long, InetSocketAddress> neighbour : addresses.entrySet()) {
            Groups link = node.groups(neighbour.getKey());
            if (link.incoming == null && link.outgoing == null) continue;
            try (DatagramSocket probe = new DatagramSocket()) {
                probe.connect(neighbour.getValue());
                NetworkInterface device = NetworkInterface.getByInetAddress(probe.getLocalAddress());
                if (device == null) continue;
                if (link.outgoing != null) channelOf(link.outgoing).setOption(StandardSocketOptions.IP_MULTICAST_IF, device);
                if (link.incoming == null) continue;
                DatagramChannel channel = channelOf(link.incoming);
                if (link.incoming.getAddress().isMulticastAddress()) channel.join(link.incoming.getAddress(), device);
            }
        }
    }

    /** Plain links need fragments, and QUIC must not have them. Java has the option from version 19. */
    @SuppressWarnings("unchecked")
    private static void allowFragments(DatagramChannel channel, boolean isAllowed) throws IOException {
        for (SocketOption<?> option : channel.supportedOptions()) {
            if (option.name().equals("IP_DONTFRAGMENT")) channel.setOption((SocketOption<Boolean>) option, !isAllowed);
        }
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
                Node node = new Node(manifest, key, options)) {
            String own = node.address(manifest.find(args[3]));
            new Relay(node, own.isEmpty() ? 0 : Integer.parseInt(own.substring(own.lastIndexOf(':') + 1))).run();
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
    private void receive(DatagramChannel channel) throws Exception {
        for (int taken = 0; taken < MAX_BURST; taken++) {
            buffer.clear();
            InetSocketAddress from = (InetSocketAddress) channel.receive(buffer);
            if (from == null) return;
            if (called.size() >= CALLERS) called.clear();
            called.put(from, channel);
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
                DatagramChannel channel = (datagram.to == Datagram.GROUP ? groups : called).getOrDefault(address, wildcard);
                allowFragments(channel, (datagram.bytes[0] & QUIC_BIT) == 0);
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
        for (long recheckAt = 0; ; ) {
            if (recheckAt <= now()) {
                recheckAt = now() + LOOKUP_GAP_MS;
                try {
                    followInterfaces();
                    followGroups();
                } catch (IOException notReady) {
                    // An address that is still being set up is tried again.
                }
            }
            selector.select(Math.max(1, Math.min(node.timeout(), recheckAt) - now()));
            for (SelectionKey ready : selector.selectedKeys()) receive((DatagramChannel) ready.channel());
            selector.selectedKeys().clear();
            transmit();
            for (Event event; (event = node.pollEvent()) != null; ) {
                if (event.kind != Event.CONVICTION) continue;
                Files.write(Paths.get("java-" + event.node + ".evidence"), event.data);
                System.out.println(node.name(event.node) + (event.value == 1 ? " convicted here: " : " convicted: ") + event.message);
            }
        }
    }
}
