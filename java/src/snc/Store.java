package snc;

/**
 * A tree of files and folders that outlasts a {@link Router}, as {@code snc_store} in snc.h describes it. A path is names
 * joined by slashes, and a method that makes one also makes the folders above it. These methods run within the router's
 * calls, and must not call it. The message of an exception is told to the item's origin.
 */
public interface Store {
    /** What a store has at a path. */
    final class About {
        final boolean isFolder;
        final long length, stamp;

        /** {@code stamp} is any number that changes when a file is written to, or 0. */
        public About(boolean isFolder, long length, long stamp) {
            this.isFolder = isFolder;
            this.length = length;
            this.stamp = stamp;
        }
    }

    /** The names in a folder, or none if it is not there. The top is "". */
    String[] list(String folder) throws Exception;

    /** What is at a path, or null. */
    About about(String path) throws Exception;

    /** Up to {@code length} bytes from {@code offset} on: fewer only at the end. */
    byte[] read(String path, long offset, int length) throws Exception;

    /** Writes at {@code offset}, and makes the file if it is new. */
    void write(String path, long offset, byte[] bytes) throws Exception;

    /** Makes a folder, unless it is there. */
    void makeFolder(String path) throws Exception;

    /** Sets the permission bits, as POSIX has them. A store that has none does nothing. */
    void setMode(String path, int mode) throws Exception;

    /** Moves a file or a folder in one step. A file replaces any file at {@code to}. */
    void rename(String from, String to) throws Exception;

    /** Removes a file or an empty folder, if it is there. A folder with something in it is an error. */
    void remove(String path) throws Exception;

    /** Makes all changes before its first call outlast a power cut. Returns false to be called again shortly. */
    boolean flush() throws Exception;
}
