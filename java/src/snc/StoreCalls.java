package snc;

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

    /** Returns a byte that says whether it worked, and then the data or the cause. */
    byte[] call(int what, byte[] nameBytes, long offset, int length, Object given) {
        String name = Native.text(nameBytes);
        StringBuilder names = new StringBuilder();
        try {
            if (what == Native.READ) return answer(true, store.read(name, offset, length), length);
            if (what == Native.LIST) for (String found : store.list()) names.append(found).append('\0');
            if (what == Native.WRITE) store.write(name, offset, (byte[]) given);
            if (what == Native.SAVE) store.save(name, (byte[]) given);
            if (what == Native.REMOVE) store.remove(name);
            if (what == Native.STORE) store.finish(name, (Item) given);
            return answer(true, names.toString());
        } catch (Exception cause) {
            return answer(false, cause.getMessage() == null ? cause.toString() : cause.getMessage());
        }
    }
}
