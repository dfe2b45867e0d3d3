package snc;

/** Local settings, as {@code snc_option} in snc.h describes them. Zero keeps the default. */
public final class Options {
    public long memoryBudget, receiveBuffer, lowestTransmission;
    /** Whether the application throws data away. A sink then only relays, and acknowledges nothing. */
    public boolean relayOnly;
    /** The certificate of a relay in a dynamic network. */
    public byte[] certificate;

    long create(int type, Manifest manifest, Key key) throws SncException {
        if ((memoryBudget | receiveBuffer) < 0) throw new IllegalArgumentException("a size is negative");
        synchronized (manifest.lock) {
            synchronized (key.lock) {
                return Native.create(type, manifest.pointer(), key.pointer(), memoryBudget, receiveBuffer,
                        lowestTransmission, relayOnly, certificate);
            }
        }
    }
}
