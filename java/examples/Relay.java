import java.net.DatagramPacket;
import java.net.DatagramSocket;
import java.net.InetSocketAddress;
import java.net.SocketAddress;
import java.net.SocketTimeoutException;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.util.HashMap;
import java.util.Map;
import snc.Datagram;
import snc.Event;
import snc.Key;
import snc.Manifest;
import snc.Node;
import snc.Options;

/** A verifying relay over UDP: {@code java Relay MANIFEST AUTHORITY.pub NODE.key NAME}. */
public final class Relay {
    private Relay() {}

    private static InetSocketAddress resolve(String address) {
        int colon = address.lastIndexOf(':');
        return new InetSocketAddress(address.substring(0, colon), Integer.parseInt(address.substring(colon + 1)));
    }

    public static void main(String[] args) throws Exception {
        Options options = new Options();
        options.receiveBuffer = 160 << 10;
        try (Manifest manifest = new Manifest(Files.readAllBytes(Paths.get(args[0])), Files.readAllBytes(Paths.get(args[1])));
                Key key = Key.fromPem(Files.readAllBytes(Paths.get(args[2])));
                Node node = new Node(manifest, key, options);
                DatagramSocket socket = new DatagramSocket(resolve(node.address(manifest.find(args[3]))))) {
            socket.setReceiveBufferSize(4 << 20);
            relay(node, socket);
        }
    }

    private static void relay(Node node, DatagramSocket socket) throws Exception {
        Map<Long, SocketAddress> addresses = new HashMap<>();
        Map<SocketAddress, Long> senders = new HashMap<>();
        for (long id : node.neighbours()) {
            addresses.put(id, resolve(node.address(id)));
            senders.put(addresses.get(id), id);
        }
        byte[] buffer = new byte[65536];
        for (long start = System.nanoTime(), now = 0; ; now = (System.nanoTime() - start) / 1000000) {
            for (Datagram datagram; (datagram = node.pollTransmit(now)) != null; ) {
                socket.send(new DatagramPacket(datagram.bytes, datagram.bytes.length, addresses.get(datagram.to)));
            }
            for (Event event; (event = node.pollEvent()) != null; ) {
                if (event.kind != Event.CONVICTION) continue;
                Files.write(Paths.get("java-" + event.node + ".evidence"), event.data);
                System.out.println(node.name(event.node) + (event.value == 1 ? " convicted here: " : " convicted: ") + event.message);
            }
            socket.setSoTimeout((int) Math.max(1, Math.min(node.timeout() - now, 1000)));
            try {
                // Whatever arrives close together is verified as one burst.
                for (int taken = 0; taken < 256; taken++) {
                    DatagramPacket packet = new DatagramPacket(buffer, buffer.length);
                    socket.receive(packet);
                    Long via = senders.get(packet.getSocketAddress());
                    node.receive(via == null ? 0 : via, buffer, 0, packet.getLength(), (System.nanoTime() - start) / 1000000);
                    socket.setSoTimeout(1);
                }
            } catch (SocketTimeoutException burstIsOver) {
                continue;
            }
        }
    }
}
