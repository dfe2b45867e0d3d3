package snc;

import java.net.InetSocketAddress;

/**
 * One router of a mesh, which sends, relays and receives items. It has no socket, file, clock or thread: give it datagrams
 * and the time, in milliseconds on a clock that does not go back, and poll it.
 */
public final class Router extends Handle {
    private static final int ID = 1, TIMEOUT = 2, EPOCH = 3, IS_SAVED = 5;
    /** Flags of a push: it is handed over; only the owner of a receiver's store may read it. */
    public static final int ONCE = 1, PRIVATE = 2;
    /** What {@link #link} reads, as {@code snc_router_link_property} in snc.h describes it. */
    public static final int BYTES_SENT = 1, BYTES_RECEIVED = 2, ROUND_TRIP_MS = 3, LOSS_PPM = 4, KBIT = 5, IS_IN_GROUP = 6,
            HAS_OTHER_VERSION = 7;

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
        if (bytes == null) throw new NullPointerException("an array is null");
        long push = beginPush(name, kind, 0, receivers);
        writePush(push, bytes, 0, bytes.length);
        endPush(push);
        return push;
    }

    /** Begins a push whose bytes come in pieces. Nobody hears of it before {@link #endPush}. */
    public long beginPush(String name, int kind, int flags, String... receivers) throws SncException {
        synchronized (lock) {
            return Native.routerBeginPush(pointer(), Native.name(name), kind, flags, Native.names(receivers));
        }
    }

    /** Adds bytes to a push, best 64 KiB at a time. An SncException ends the push. */
    public void writePush(long push, byte[] bytes, int offset, int length) throws SncException {
        synchronized (lock) {
            Native.routerWritePush(pointer(), push, bytes, offset, length);
        }
    }

    /** Says that a push has all its bytes. */
    public void endPush(long push) throws SncException {
        synchronized (lock) {
            Native.routerEndPush(pointer(), push, true);
        }
    }

    /** Forgets a push that has not been ended. */
    public void cancelPush(long push) throws SncException {
        synchronized (lock) {
            Native.routerEndPush(pointer(), push, false);
        }
    }

    /** Takes one of this router's names back everywhere. Events follow as for a push. */
    public long remove(String name) throws SncException {
        synchronized (lock) {
            return Native.routerRemove(pointer(), Native.name(name));
        }
    }

    /** Removes what it has from keys that are removed, replaced or convicted. Returns how many items those were. */
    public int dropOrphans() throws SncException {
        synchronized (lock) {
            return Native.routerDropOrphans(pointer());
        }
    }

    /** Up to {@code length} bytes of a stored item from {@code offset} on: fewer only at the end. */
    public byte[] read(String origin, String name, long offset, int length) throws SncException {
        synchronized (lock) {
            if ((offset | length) < 0) throw new IllegalArgumentException("a size is negative");
            return Native.routerReadAt(pointer(), Native.name(origin), Native.name(name), offset, length);
        }
    }

    /** The items that it has pushed, or that are for it. */
    public Progress[] list() throws SncException {
        synchronized (lock) {
            return Native.routerList(pointer());
        }
    }

    /** The latest item of this origin and name, or null. */
    public Progress progress(String origin, String name) throws SncException {
        synchronized (lock) {
            return Native.routerProgress(pointer(), Native.name(origin), Native.name(name));
        }
    }

    /** The next item for which to run the hook, or null. It comes again, also after a restart, until the hook has succeeded. */
    public Arrival nextArrival() throws SncException {
        synchronized (lock) {
            return Native.routerNextArrival(pointer());
        }
    }

    /** Records that a hook which is still running need not run again. That is safe once {@link #isSaved} says so. */
    public void confirmHook(Arrival arrival) throws SncException {
        synchronized (lock) {
            Native.routerConfirmHook(pointer(), arrival.id);
        }
    }

    /** Says that a hook has ended. {@code failure} is null, or the reason. */
    public void endHook(Arrival arrival, String failure) throws SncException {
        synchronized (lock) {
            Native.routerEndHook(pointer(), arrival.id, failure == null ? null : Native.name(failure));
        }
    }

    /** Whether all that it has to remember has been flushed, or cannot be. Poll it until then before you close it. */
    public boolean isSaved() throws SncException {
        synchronized (lock) {
            return Native.routerGet(pointer(), IS_SAVED) != 0;
        }
    }

    /** In a mesh that finds its own links: has the router call this member from now on. Returns its id. */
    public long addNeighbour(String name) throws SncException {
        synchronized (lock) {
            return Native.routerAddNeighbour(pointer(), Native.name(name));
        }
    }

    /** In such a mesh: has the router announce itself soon. Returns the group, as {@code snc_router_announce} describes it. */
    public InetSocketAddress announce() throws SncException {
        synchronized (lock) {
            return Native.routerAnnounce(pointer()).outgoing;
        }
    }

    /** A figure of the link with a neighbour. */
    public long link(long neighbour, int property) throws SncException {
        synchronized (lock) {
            return Native.routerLink(pointer(), neighbour, property);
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
