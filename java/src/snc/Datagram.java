package snc;

/** Bytes to send to the neighbour {@link #to}. */
public final class Datagram {
    public final long to;
    public final byte[] bytes;

    Datagram(long to, byte[] bytes) {
        this.to = to;
        this.bytes = bytes;
    }
}
