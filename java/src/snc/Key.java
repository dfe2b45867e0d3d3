package snc;

/** A secret key. Closing it wipes it. */
public final class Key extends Handle {
    /** Suites. A build without OpenSSL has only {@code ED25519}. */
    public static final int DSA = 1, ED25519 = 2;

    private Key(long pointer) {
        super(Native.KEY, pointer, new Object());
    }

    /** Makes a key for a suite. */
    public static Key generate(int suite) throws SncException {
        return new Key(Native.keyGenerate(suite));
    }

    /** Reads a PKCS#8 PEM file that is not encrypted. */
    public static Key fromPem(byte[] pem) throws SncException {
        return new Key(Native.keyFromPem(pem));
    }

    /** The secret key as PKCS#8 PEM. Wipe the array afterwards. */
    public byte[] toPem() throws SncException {
        synchronized (lock) {
            return Native.keyPem(pointer(), true);
        }
    }

    /** The public key as SPKI PEM. */
    public byte[] publicPem() throws SncException {
        synchronized (lock) {
            return Native.keyPem(pointer(), false);
        }
    }
}
