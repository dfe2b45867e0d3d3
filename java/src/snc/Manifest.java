package snc;

/** A manifest whose signature has been checked. */
public final class Manifest extends Handle {
    /** Opens a manifest, which the authority with this public key must have signed. */
    public Manifest(byte[] bytes, byte[] authorityPem) throws SncException {
        this(bytes, authorityPem, false);
    }

    /** {@code tooWeakToDeploy} permits the paper suite, which is only for reproducing the paper. */
    public Manifest(byte[] bytes, byte[] authorityPem, boolean tooWeakToDeploy) throws SncException {
        super(Native.MANIFEST, Native.manifestOpen(bytes, authorityPem, tooWeakToDeploy), new Object());
    }

    /** The id of the node with this name. */
    public long find(String name) throws SncException {
        synchronized (lock) {
            return Native.manifestFind(pointer(), Native.name(name));
        }
    }

    /** Judges evidence from its bytes alone. */
    public Verdict judge(byte[] evidence) throws SncException {
        synchronized (lock) {
            return Native.judge(pointer(), evidence);
        }
    }
}
