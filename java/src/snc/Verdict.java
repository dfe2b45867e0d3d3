package snc;

/** The result of a check. */
public final class Verdict {
    /** Bits of {@link #checked} and {@link #unchecked}. */
    public static final int SEAL = 1, VALIDITY = 2, TOKEN = 4, RESPONSE = 8;

    /** Whether the checks that were run passed. See {@link #unchecked} for the rest. */
    public final boolean passed;
    /** Whether the node sealed something wrong. A verdict that is neither this nor a pass proves nothing. */
    public final boolean guilty;
    /** The {@code snc_reason} of snc.h. */
    public final int reason;
    /** The checks that the frame has passed, and those that apply to it and are still to do. */
    public final int checked, unchecked;
    /** The node that it is about. */
    public final long node;
    /** The reason in words. */
    public final String message;

    Verdict(int outcome, int reason, int checked, int unchecked, long node, byte[] message) {
        this.passed = outcome == 1;
        this.guilty = outcome == 2;
        this.reason = reason;
        this.checked = checked;
        this.unchecked = unchecked;
        this.node = node;
        this.message = Native.text(message);
    }
}
