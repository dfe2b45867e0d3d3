package snc;

/**
 * Named runs of bytes that outlast a {@link Router}. Names have lower-case letters, digits and hyphens. These methods run
 * within the router's calls, and must not call it. The message of an exception is told to the item's origin.
 */
public interface Store {
    /** The names of all that it has. */
    String[] list() throws Exception;

    /** Up to {@code length} bytes from {@code offset} on: fewer only at the end, and none for an unknown name. */
    byte[] read(String name, long offset, int length) throws Exception;

    /** Writes at {@code offset}, and makes the name if it is new. A power cut may lose this. */
    void write(String name, long offset, byte[] bytes) throws Exception;

    /** Replaces all under the name in one step, so that it outlasts a power cut. */
    void save(String name, byte[] bytes) throws Exception;

    /** Removes the name, if it has it. */
    void remove(String name) throws Exception;

    /**
     * Makes what was written under the name outlast a power cut. Unless {@code received} is null, those bytes are that
     * item: also put it where its users expect it, in one step, and keep the name.
     */
    void finish(String name, Item received) throws Exception;
}
