package snc;

/** What an origin has signed of an item. Each name is safe as one part of a path. */
public final class Item {
    /** Kinds. A folder is packed as docs/spec/mesh-format.md says. */
    public static final int FILE = 0, EXECUTABLE = 1, FOLDER = 2;

    public final int kind;
    /** The number rises with each push of the name. */
    public final long number, size;
    public final String origin, name;

    Item(int kind, long number, long size, byte[] origin, byte[] name) {
        this.kind = kind;
        this.number = number;
        this.size = size;
        this.origin = Native.text(origin);
        this.name = Native.text(name);
    }
}
