package snc;

/** A call failed. The message names the cause. */
public final class SncException extends Exception {
    private static final long serialVersionUID = 1;

    /** The {@code snc_result} of snc.h. */
    public final int code;

    SncException(int code, byte[] message) {
        super(Native.text(message));
        this.code = code;
    }
}
