package snc;

/** Something that a router reports. {@code snc_router_event_kind} in snc.h explains the fields for each kind. */
public final class RouterEvent {
    /** Kinds. Ignore those that you do not know. */
    public static final int STORED = 1, PUSHED = 2, PUSH_FAILED = 3, DELIVERED = 4, REFUSED = 5, CONVICTION = 6, FOUND = 7,
            ABSENCE = 8, SUSPICION = 9, NEW_EPOCH = 10, HANDED_OVER = 11, REMOVED = 12, DAMAGED = 13, HOOK = 14;

    public final int kind, reason;
    public final long value;
    /** The item that it is about, or null. */
    public final Item item;
    public final String router, other;
    /** The evidence. */
    public final byte[] data;
    /** The reason in words. */
    public final String message;

    RouterEvent(int kind, int reason, long value, Item item, byte[] router, byte[] other, byte[] data, byte[] message) {
        this.kind = kind;
        this.reason = reason;
        this.value = value;
        this.item = item;
        this.router = Native.text(router);
        this.other = Native.text(other);
        this.data = data;
        this.message = Native.text(message);
    }
}
