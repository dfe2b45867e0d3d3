package snc;

import java.net.InetSocketAddress;
import java.net.UnknownHostException;

/** The groups of one link. If the program does not carry groups, each child is served on its own link. */
public final class Groups {
    /** The neighbour sends to this address; or null. Listen there, on the interface that leads to the neighbour. */
    public final InetSocketAddress incoming;
    /** This node sends to this address; or null. The datagrams must leave by the interface that leads to the neighbour. */
    public final InetSocketAddress outgoing;

    Groups(byte[] incomingIp, int incomingPort, byte[] outgoingIp, int outgoingPort) throws UnknownHostException {
        incoming = Native.address(incomingIp, 0, incomingPort);
        outgoing = Native.address(outgoingIp, 0, outgoingPort);
    }
}
