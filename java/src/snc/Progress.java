package snc;

/** How far an item has got. {@code snc_progress} in snc.h explains the fields. */
public final class Progress {
    /** States of an item. */
    public static final int ARRIVING = 1, STORED = 2, REFUSED = 3, CHECKING = 4, DAMAGED = 5, ORPHANED = 6, HANDED_OVER = 7;
    /** States of a hook. */
    public static final int HOOK_NONE = 0, HOOK_DONE = 1, HOOK_PENDING = 2, HOOK_HELD = 3, HOOK_FAILED = 4;

    public final Item item;
    public final int state, hook, sentPerMille, receivers, delivered;
    public final long bytesHeld;
    public final byte[] digest;

    Progress(Item item, int state, int hook, long bytesHeld, int sentPerMille, int receivers, int delivered, byte[] digest) {
        this.item = item;
        this.state = state;
        this.hook = hook;
        this.bytesHeld = bytesHeld;
        this.sentPerMille = sentPerMille;
        this.receivers = receivers;
        this.delivered = delivered;
        this.digest = digest;
    }
}
