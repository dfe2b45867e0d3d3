package snc;

/** An item that is stored, and for which the program is to run its hook. */
public final class Arrival {
    final long id;
    public final Item item;
    /** What stands for its files and their bytes. */
    public final byte[] digest;
    /** Its path in the store. A hand-over may have got a number added to its name. */
    public final String path;

    Arrival(long id, Item item, byte[] digest, byte[] path) {
        this.id = id;
        this.item = item;
        this.digest = digest;
        this.path = Native.text(path);
    }
}
