package snc;

import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.charset.StandardCharsets;

/** The one method through which native code uses a {@link Store}. */
final class StoreCalls {
    private final Store store;

    StoreCalls(Store store) {
        this.store = store;
    }

    private static byte[] answer(boolean hasWorked, byte[] bytes, int most) {
        byte[] answer = new byte[1 + Math.min(bytes.length, most)];
        answer[0] = (byte) (hasWorked ? 1 : 0);
        System.arraycopy(bytes, 0, answer, 1, answer.length - 1);
        return answer;
    }

    private static byte[] answer(boolean hasWorked, String text) {
        return answer(hasWorked, text.getBytes(StandardCharsets.UTF_8), Integer.MAX_VALUE);
    }

    /** Three numbers, or nothing if nothing is there. */
    private static byte[] encode(Store.About about) {
        if (about == null) return new byte[0];
        ByteBuffer numbers = ByteBuffer.allocate(3 * Long.BYTES).order(ByteOrder.nativeOrder());
        return numbers.putLong(about.isFolder ? 1 : 0).putLong(about.length).putLong(about.stamp).array();
    }

    /** Returns a byte that says whether it worked, and then the data or the cause. */
    byte[] call(int what, byte[] pathBytes, long offset, int number, byte[] given) {
        String path = Native.text(pathBytes);
        StringBuilder names = new StringBuilder();
        try {
            if (what == Native.READ) return answer(true, store.read(path, offset, number), number);
            if (what == Native.ABOUT) return answer(true, encode(store.about(path)), Integer.MAX_VALUE);
            if (what == Native.FLUSH_STORE) return answer(true, store.flush() ? "done" : "");
            if (what == Native.LIST) for (String found : store.list(path)) names.append(found).append('\0');
            if (what == Native.WRITE) store.write(path, offset, given);
            if (what == Native.MAKE_FOLDER) store.makeFolder(path);
            if (what == Native.SET_MODE) store.setMode(path, number);
            if (what == Native.RENAME) store.rename(path, Native.text(given));
            if (what == Native.REMOVE) store.remove(path);
            return answer(true, names.toString());
        } catch (Exception cause) {
            return answer(false, cause.getMessage() == null ? cause.toString() : cause.getMessage());
        }
    }
}
