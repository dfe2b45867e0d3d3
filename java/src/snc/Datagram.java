package snc;

import java.net.Inet6Address;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.UnknownHostException;

/** Bytes to send to the neighbour {@link #to}. */
public final class Datagram {
    public final long to;
    public final byte[] bytes;
    /** Where the neighbour is, if not at the address that you have for it; or null. */
    public final InetSocketAddress address;

    Datagram(long to, byte[] bytes, byte[] ip, int scope, int port) throws UnknownHostException {
        this.to = to;
        this.bytes = bytes;
        this.address = port == 0 ? null
                : new InetSocketAddress(scope == 0 ? InetAddress.getByAddress(ip) : Inet6Address.getByAddress(null, ip, scope), port);
    }
}
