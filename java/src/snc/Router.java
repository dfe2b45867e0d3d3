package snc;

import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;

/**
 * One router of a mesh, which sends, relays and receives items. It has no socket, file, clock or thread: give it datagrams
 * and the time, in milliseconds on a clock that does not go back, and poll it.
 */
public final class Router extends Handle {
    private static final int ID = 1, TIMEOUT = 2, EPOCH = 3;

    /** Makes the router that has this key. It goes on from what is in {@code store}; with null, it keeps items in memory. */
    public Router(byte[] manifest, byte[] authorityPem, Key key, Store store, Options options) throws SncException {
        super(Native.ROUTER, options.createRouter(manifest, authorityPem, key, store), new Object());
    }

    /** Takes a datagram. {@code via} is the neighbour whose address it came from, or 0. {@code from} is that address, or null. */
    public void receive(long via, InetSocketAddress from, byte[] bytes, int offset, int length, long now) throws SncException {
        synchronized (lock) {
            if (from == null) Native.routerReceive(pointer(), via, new byte[16], 0, 0, bytes, offset, length, now);
            else Native.routerReceive(pointer(), via, Native.ip(from), Native.scope(from), from.getPort(), bytes, offset, length, now);
        }
    }

    /** Pushes a whole item of an {@link Item} kind to these routers, or to all. Returns the value of its {@link RouterEvent#PUSHED}. */
    public long push(String name, int kind, byte[] bytes, String... receivers) throws SncException {
        StringBuilder names = new StringBuilder(Native.text(Native.name(name)));
        for (String receiver : receivers) names.append(Native.text(Native.name(receiver)));
        synchronized (lock) {
            return Native.routerPush(pointer(), names.toString().getBytes(StandardCharsets.UTF_8), kind, bytes);
        }
    }

    /** The bytes of the latest item of this origin and name that is stored here in full. */
    public byte[] read(String origin, String name) throws SncException {
        synchronized (lock) {
            return Native.routerRead(pointer(), Native.name(origin), Native.name(name));
        }
    }

    /** The next datagram to send, or null. The checking, coding and storing happen here. After an exception the router goes on. */
    public Datagram pollTransmit(long now) throws SncException {
        synchronized (lock) {
            return Native.routerPollTransmit(pointer(), now);
        }
    }

    /** The next event, or null. */
    public RouterEvent pollEvent() throws SncException {
        synchronized (lock) {
            return Native.routerPollEvent(pointer());
        }
    }

    /** When to call {@link #pollTransmit} again if nothing arrives. */
    public long timeout() throws SncException {
        synchronized (lock) {
            return Native.routerGet(pointer(), TIMEOUT);
        }
    }

    /** Its id in this epoch. */
    public long id() throws SncException {
        synchronized (lock) {
            return Native.routerGet(pointer(), ID);
        }
    }

    /** The epoch of the manifest in force. */
    public long epoch() throws SncException {
        synchronized (lock) {
            return Native.routerGet(pointer(), EPOCH);
        }
    }

    /** The ids of its neighbours. */
    public long[] neighbours() throws SncException {
        synchronized (lock) {
            return Native.routerNeighbours(pointer());
        }
    }

    /** The groups of the link with a neighbour. Ask again in a new epoch. */
    public Groups groups(long neighbour) throws SncException {
        synchronized (lock) {
            return Native.routerGroups(pointer(), neighbour);
        }
    }

    /** Whether a neighbour has lately been heard. */
    public boolean isUp(long neighbour) throws SncException {
        synchronized (lock) {
            return Native.routerIsUp(pointer(), neighbour);
        }
    }

    /** The name of any router of the mesh. */
    public String name(long id) throws SncException {
        synchronized (lock) {
            return Native.text(Native.routerText(pointer(), id, false));
        }
    }

    /** That router's address; empty if the mesh file gave none. */
    public String address(long id) throws SncException {
        synchronized (lock) {
            return Native.text(Native.routerText(pointer(), id, true));
        }
    }

    /** Moves to a later manifest, and passes it on to the mesh. */
    public void update(byte[] manifest) throws SncException {
        synchronized (lock) {
            Native.routerUpdate(pointer(), manifest);
        }
    }

    /** Judges mesh evidence from its bytes and the manifest in force alone. */
    public Verdict judge(byte[] evidence) throws SncException {
        synchronized (lock) {
            return Native.routerJudge(pointer(), evidence);
        }
    }
}
