package snc;

/** Something that the application should know. {@code snc_event_kind} in snc.h explains the fields for each kind. */
public final class Event {
    /** Kinds. Ignore those that you do not know. */
    public static final int DATA = 1, COMPLETE = 2, ABORTED = 3, CONVICTION = 4, SUSPICION = 5, DELIVERED = 6,
            SINK_LOST = 7, FINISHED = 8, ABSENCE = 9, RETURN = 10, DISPUTE = 11, BLAME = 12, REWIND = 13, RENUMBERED = 14,
            REFUSED = 15, SHORTFALL = 16, BARRED = 17, BAR_LIFTED = 18;

    public final int kind, reason;
    public final long node, transmission, value;
    /** The data or the evidence. */
    public final byte[] data;
    /** The reason in words. */
    public final String message;

    Event(int kind, int reason, long node, long transmission, long value, byte[] data, byte[] message) {
        this.kind = kind;
        this.reason = reason;
        this.node = node;
        this.transmission = transmission;
        this.value = value;
        this.data = data;
        this.message = Native.text(message);
    }
}
