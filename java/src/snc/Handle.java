package snc;

/** Native memory. Closing frees it, and any later call throws {@link IllegalStateException}. All calls are thread-safe. */
public abstract class Handle implements AutoCloseable {
    /** Held during every native call, so that nothing is freed under it. */
    final Object lock;
    private final int type;
    private long pointer;

    Handle(int type, long pointer, Object lock) {
        this.type = type;
        this.pointer = pointer;
        this.lock = lock;
    }

    final long pointer() {
        if (pointer == 0) throw new IllegalStateException(getClass().getSimpleName() + " is closed");
        return pointer;
    }

    @Override
    public final void close() {
        synchronized (lock) {
            Native.free(type, pointer);
            pointer = 0;
        }
    }
}
