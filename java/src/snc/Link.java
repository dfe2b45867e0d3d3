package snc;

/** How the link with one neighbour is doing, at one moment. */
public final class Link {
    /** States. {@code snc_link_state} in snc.h explains them. */
    public static final int DOWN = 1, UP = 2, ABSENT = 3, LAGGING = 4, CONVICTED = 5, CUT_OFF = 6;

    public final int state;
    public final boolean isParent, isQuic, isInGroup;
    public final long bitsPerSecond, roundTripMs;
    /** The share that was lost of what this node has sent. */
    public final double loss;
    /** Frames that a parent owed, and those of them that came. */
    public final long owed, came;
    public final long absences, disputes, suspicions;

    /** The numbers are those of {@code snc_link_property} and {@code snc_counter}. */
    Link(long node, long neighbour) throws SncException {
        state = (int) Native.nodeLink(node, neighbour, 1);
        isParent = Native.nodeLink(node, neighbour, 2) != 0;
        isQuic = Native.nodeLink(node, neighbour, 3) != 0;
        isInGroup = Native.nodeLink(node, neighbour, 7) != 0;
        bitsPerSecond = Native.nodeLink(node, neighbour, 4);
        roundTripMs = Native.nodeLink(node, neighbour, 5);
        loss = Native.nodeLink(node, neighbour, 6) / 1e6;
        owed = Native.nodeCounter(node, neighbour, 13);
        came = Native.nodeCounter(node, neighbour, 14);
        absences = Native.nodeCounter(node, neighbour, 15);
        disputes = Native.nodeCounter(node, neighbour, 16);
        suspicions = Native.nodeCounter(node, neighbour, 17);
    }
}
