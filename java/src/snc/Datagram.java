package snc;

import java.net.InetSocketAddress;
import java.net.UnknownHostException;

/** Bytes to send to the neighbour {@link #to}. */
public final class Datagram {
    /** The value of {@link #to} for the node's group, which is at {@link #address}. */
    public static final long GROUP = 0;

    public final long to;
    public final byte[] bytes;
    /** Where the neighbour is, if not at the address that you have for it; or null. */
    public final InetSocketAddress address;

    Datagram(long to, byte[] bytes, byte[] ip, int scope, int port) throws UnknownHostException {
        this.to = to;
        this.bytes = bytes;
        this.address = Native.address(ip, scope, port);
    }
}
