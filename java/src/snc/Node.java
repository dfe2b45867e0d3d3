package snc;

import java.net.InetSocketAddress;

/**
 * A source, relay or sink that runs every check. It has no socket, clock or thread: give it datagrams and the time,
 * in milliseconds on a clock that does not go back, and poll it.
 */
public final class Node extends Handle {
    /** Makes the node that has this key. */
    public Node(Manifest manifest, Key key, Options options) throws SncException {
        super(Native.NODE, options.create(Native.NODE, manifest, key), new Object());
    }

    /** Takes a datagram. {@code via} is the neighbour whose address it came from, or 0. */
    public void receive(long via, byte[] bytes, int offset, int length, long now) throws SncException {
        synchronized (lock) {
            Native.nodeReceive(pointer(), via, new byte[16], 0, 0, bytes, offset, length, now);
        }
    }

    /** The same with the sender's address, so that the node can answer there: see {@link Datagram#address}. */
    public void receiveFrom(long via, InetSocketAddress from, byte[] bytes, int offset, int length, long now) throws SncException {
        synchronized (lock) {
            Native.nodeReceive(pointer(), via, Native.ip(from), Native.scope(from), from.getPort(), bytes, offset, length, now);
        }
    }

    /** How the link with a neighbour is doing. */
    public Link link(long neighbour) throws SncException {
        synchronized (lock) {
            return new Link(pointer(), neighbour);
        }
    }

    /** The groups of the link with a neighbour. Ask again in a new epoch. */
    public Groups groups(long neighbour) throws SncException {
        synchronized (lock) {
            return Native.nodeGroups(pointer(), neighbour);
        }
    }

    /** At a sink: while paused, the node hands over no data and acknowledges none that it has not yet. */
    public void setPaused(boolean isPaused) throws SncException {
        synchronized (lock) {
            Native.nodeCommand(pointer(), Native.PAUSED, isPaused ? 1 : 0);
        }
    }

    /** At a source, before the first write: says whether you can write the data again, on {@link Event#REWIND}. */
    public void setRewindable(boolean canRewind) throws SncException {
        synchronized (lock) {
            Native.nodeCommand(pointer(), Native.REWINDABLE, canRewind ? 1 : 0);
        }
    }

    /** At a source: has data go out at most this long after it was written. A negative time turns that off. */
    public void setFlushAfter(int milliseconds) throws SncException {
        synchronized (lock) {
            Native.nodeCommand(pointer(), Native.FLUSH_AFTER, Math.max(milliseconds, -1));
        }
    }

    /** The next datagram to send, or null. The checking and coding happen here. */
    public Datagram pollTransmit(long now) throws SncException {
        synchronized (lock) {
            return Native.nodePollTransmit(pointer(), now);
        }
    }

    /**
     * The next event, or null. A sink acknowledges data at the first {@link #pollTransmit} after it was taken from here.
     * So store it before that call, or use {@link #setPaused}, as you must if another thread polls.
     */
    public Event pollEvent() throws SncException {
        synchronized (lock) {
            return Native.nodePollEvent(pointer());
        }
    }

    /** When to call {@link #pollTransmit} again if nothing arrives. */
    public long timeout() throws SncException {
        synchronized (lock) {
            return Native.nodeGet(pointer(), 2);
        }
    }

    /** Reads an {@code snc_node_property} of snc.h. */
    public long get(int property) throws SncException {
        synchronized (lock) {
            return Native.nodeGet(pointer(), property);
        }
    }

    /** Reads an {@code snc_counter} of snc.h for one neighbour. */
    public long counter(long neighbour, int counter) throws SncException {
        synchronized (lock) {
            return Native.nodeCounter(pointer(), neighbour, counter);
        }
    }

    /** At a source: reads an {@code snc_finding_property} of snc.h. Count {@code index} up until the kind is 0. */
    public long finding(int index, int property) throws SncException {
        synchronized (lock) {
            return Native.nodeFinding(pointer(), index, property);
        }
    }

    /** Its parents, then its children. */
    public long[] neighbours() throws SncException {
        synchronized (lock) {
            return Native.nodeNeighbours(pointer());
        }
    }

    /** The name of any node that this one knows. */
    public String name(long id) throws SncException {
        synchronized (lock) {
            return Native.text(Native.nodeText(pointer(), id, false));
        }
    }

    /** That node's address; empty if the network file gave none. */
    public String address(long id) throws SncException {
        synchronized (lock) {
            return Native.text(Native.nodeText(pointer(), id, true));
        }
    }

    /** At a source: begins a transmission, whose number must be above any that it has used. */
    public void start(long transmission) throws SncException {
        synchronized (lock) {
            Native.nodeCommand(pointer(), Native.START, transmission);
        }
    }

    /** At a source: takes as much data as the window has room for, and says how much. */
    public int write(byte[] bytes, int offset, int length) throws SncException {
        synchronized (lock) {
            return Native.nodeWrite(pointer(), bytes, offset, length);
        }
    }

    /** At a source: sends what has been written without waiting for a full generation. */
    public void flush() throws SncException {
        synchronized (lock) {
            Native.nodeCommand(pointer(), Native.FLUSH, 0);
        }
    }

    /** At a source: ends the data. */
    public void finish() throws SncException {
        synchronized (lock) {
            Native.nodeCommand(pointer(), Native.FINISH, 0);
        }
    }

    /** Moves to a later epoch. {@code certificate} is null except at a relay of a dynamic network. */
    public void update(Manifest manifest, byte[] certificate) throws SncException {
        synchronized (lock) {
            synchronized (manifest.lock) {
                Native.nodeUpdate(pointer(), manifest.pointer(), certificate);
            }
        }
    }

    /** In a dynamic network: checks a relay's certificate and gives its id. */
    public long addCertificate(byte[] certificate) throws SncException {
        synchronized (lock) {
            return Native.addCertificate(Native.NODE, pointer(), certificate);
        }
    }

    /** In a dynamic network: takes frames from another node. */
    public void addParent(long id) throws SncException {
        synchronized (lock) {
            Native.nodeCommand(pointer(), Native.ADD_PARENT, id);
        }
    }

    /** In a dynamic network: sends frames to another node. */
    public void addChild(long id) throws SncException {
        synchronized (lock) {
            Native.nodeCommand(pointer(), Native.ADD_CHILD, id);
        }
    }

    /** In a dynamic network: ends a link. */
    public void removeLink(long id) throws SncException {
        synchronized (lock) {
            Native.nodeCommand(pointer(), Native.REMOVE_LINK, id);
        }
    }
}
