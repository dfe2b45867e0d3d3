package snc;

/** Local settings, as {@code snc_option} in snc.h describes them. Zero keeps the default. */
public final class Options {
    public long memoryBudget, receiveBuffer, lowestTransmission;
    /** The most bytes of items in a {@link Router}'s store. */
    public long quota;
    /** The most that a router sends on all its links together, in kbit/s. */
    public long limitKbit;
    /** A router's second store, for what must outlast the first. */
    public Store state;
    /** The origins whose items {@link Router#nextArrival} gives. Null is none, and an empty array the mesh's senders. */
    public String[] hookOrigins;
    /** Whether the application throws data away. A sink then only relays, and acknowledges nothing. */
    public boolean relayOnly;
    /** The certificate of a relay in a dynamic network. */
    public byte[] certificate;

    long createRouter(byte[] manifest, byte[] authorityPem, Key key, Store store) throws SncException {
        if ((memoryBudget | quota | limitKbit) < 0) throw new IllegalArgumentException("a size is negative");
        synchronized (key.lock) {
            return Native.routerNew(manifest, authorityPem, key.pointer(), store == null ? null : new StoreCalls(store),
                    state == null ? null : new StoreCalls(state), memoryBudget, quota, limitKbit,
                    hookOrigins == null ? null : Native.names(hookOrigins));
        }
    }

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
