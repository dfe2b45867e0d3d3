/* An snc_store that calls back into an snc.Store. */
#include "store.h"
#include <stdio.h>

enum { LOCAL_REFERENCES = 16 };

static JNIEnv *enter(void *context) {
    JavaVM *machine = ((java_store *)context)->machine;
    void *found;
    if ((*machine)->GetEnv(machine, &found, JNI_VERSION_1_6) != JNI_OK) return NULL;
    JNIEnv *env = found;
    /* One native call may use the store thousands of times. */
    return is_thrown(env) || (*env)->PushLocalFrame(env, LOCAL_REFERENCES) ? NULL : env;
}

/* Calls StoreCalls.call. Its answer is a byte that says whether it worked, and then the data or the cause. The caller
 * releases it; it has no bytes after a failure. */
static buffer ask(JNIEnv *env, void *context, jint what, const char *name, uint64_t offset, size_t len, jobject given, snc_error *error) {
    jobject store = ((java_store *)context)->calls;
    jbyteArray text = text_of(env, name);
    jmethodID call = text ? (*env)->GetMethodID(env, (*env)->GetObjectClass(env, store), "call", "(I[BJI[B)[B") : NULL;
    jobject array = call ? (*env)->CallObjectMethod(env, store, call, what, text, (jlong)offset, (jint)len, given) : NULL;
    buffer answer = is_thrown(env) ? (buffer){NULL, 0} : copy(env, array);
    bool has_answer = answer.len > 0 && !is_thrown(env);
    (*env)->PopLocalFrame(env, NULL);
    if (has_answer && answer.bytes[0]) return answer;
    if (has_answer) snprintf(error->message, sizeof error->message, "%.*s", (int)answer.len - 1, (char *)answer.bytes + 1);
    release(answer);
    return (buffer){NULL, 0};
}

static bool has_worked(buffer answer) {
    bool has_bytes = answer.bytes;
    free(answer.bytes);
    return has_bytes;
}

static bool store_list(void *context, const char *folder, snc_name_fn found, void *list, snc_error *error) {
    JNIEnv *env = enter(context);
    if (!env) return false;
    buffer names = ask(env, context, snc_Native_LIST, folder, 0, 0, NULL, error);
    for (size_t at = 1; at < names.len; at += strlen((char *)names.bytes + at) + 1) found(list, (char *)names.bytes + at);
    return has_worked(names);
}

static bool store_about(void *context, const char *path, snc_about *about, snc_error *error) {
    JNIEnv *env = enter(context);
    if (!env) return false;
    uint64_t numbers[3];
    buffer answer = ask(env, context, snc_Native_ABOUT, path, 0, 0, NULL, error);
    if (answer.len > sizeof numbers) {
        memcpy(numbers, answer.bytes + 1, sizeof numbers);
        *about = (snc_about){true, numbers[0], numbers[1], numbers[2]};
    }
    return has_worked(answer);
}

static bool store_read(void *context, const char *name, uint64_t offset, uint8_t *out, size_t capacity, size_t *len, snc_error *error) {
    JNIEnv *env = enter(context);
    if (!env) return false;
    buffer data = ask(env, context, snc_Native_READ, name, offset, capacity < INT32_MAX ? capacity : INT32_MAX - 1, NULL, error);
    if (data.bytes) memcpy(out, data.bytes + 1, *len = data.len - 1);
    return has_worked(data);
}

static bool store_write(void *context, const char *name, uint64_t offset, const uint8_t *bytes, size_t len, snc_error *error) {
    JNIEnv *env = enter(context);
    return env && has_worked(ask(env, context, snc_Native_WRITE, name, offset, 0, array_of(env, bytes, len), error));
}

static bool store_make_folder(void *context, const char *path, snc_error *error) {
    JNIEnv *env = enter(context);
    return env && has_worked(ask(env, context, snc_Native_MAKE_FOLDER, path, 0, 0, NULL, error));
}

static bool store_set_mode(void *context, const char *path, uint32_t mode, snc_error *error) {
    JNIEnv *env = enter(context);
    return env && has_worked(ask(env, context, snc_Native_SET_MODE, path, 0, mode, NULL, error));
}

static bool store_rename(void *context, const char *from, const char *to, snc_error *error) {
    JNIEnv *env = enter(context);
    return env && has_worked(ask(env, context, snc_Native_RENAME, from, 0, 0, text_of(env, to), error));
}

static bool store_remove(void *context, const char *name, snc_error *error) {
    JNIEnv *env = enter(context);
    return env && has_worked(ask(env, context, snc_Native_REMOVE, name, 0, 0, NULL, error));
}

static bool store_flush(void *context, bool *is_done, snc_error *error) {
    JNIEnv *env = enter(context);
    if (!env) return false;
    buffer answer = ask(env, context, snc_Native_FLUSH_STORE, "", 0, 0, NULL, error);
    *is_done = answer.len > 1;
    return has_worked(answer);
}

snc_store open_store(JNIEnv *env, jobject calls, java_store *context) {
    context->calls = calls ? (*env)->NewGlobalRef(env, calls) : NULL;
    (*env)->GetJavaVM(env, &context->machine);
    return (snc_store){.size = sizeof(snc_store), .context = context, .list = store_list, .about = store_about, .read = store_read,
                       .write = store_write, .make_folder = store_make_folder, .set_mode = store_set_mode,
                       .rename = store_rename, .remove = store_remove, .flush = store_flush};
}
