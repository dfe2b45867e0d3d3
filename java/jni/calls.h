/* What the native methods share: they convert arguments, call snc.h, and turn failures into exceptions. */
#include "snc_Native.h"
#include <snc.h>
#include <stdlib.h>
#include <string.h>

#define NATIVE(type, name, ...) JNIEXPORT type JNICALL Java_snc_Native_##name(JNIEnv *env, jclass self, __VA_ARGS__)
#define BEGIN (void)self; snc_error error
#define AT(handle) ((void *)(intptr_t)(handle))
#define HANDLE(pointer) ((jlong)(intptr_t)(pointer))

/* A copy of a Java array, or room for a result. */
typedef struct { uint8_t *bytes; size_t len; } buffer;

static inline bool is_thrown(JNIEnv *env) { return (*env)->ExceptionCheck(env); }

static inline void throw_new(JNIEnv *env, const char *name, const char *message) {
    jclass class = is_thrown(env) ? NULL : (*env)->FindClass(env, name);
    if (class) (*env)->ThrowNew(env, class, message);
}

static inline jobject construct(JNIEnv *env, const char *name, const char *signature, ...) {
    jclass class = is_thrown(env) ? NULL : (*env)->FindClass(env, name);
    jmethodID constructor = class ? (*env)->GetMethodID(env, class, "<init>", signature) : NULL;
    va_list arguments;
    va_start(arguments, signature);
    jobject made = constructor ? (*env)->NewObjectV(env, class, constructor, arguments) : NULL;
    va_end(arguments);
    return made;
}

static inline jbyteArray array_of(JNIEnv *env, const void *bytes, size_t len) {
    if (len > INT32_MAX) throw_new(env, "java/lang/OutOfMemoryError", "that is too large for an array");
    jbyteArray array = is_thrown(env) ? NULL : (*env)->NewByteArray(env, (jsize)len);
    if (array && len) (*env)->SetByteArrayRegion(env, array, 0, (jsize)len, bytes);
    return array;
}

static inline jbyteArray text_of(JNIEnv *env, const char *text) { return array_of(env, text, strlen(text)); }

static inline bool ok(JNIEnv *env, snc_result result, const char *message) {
    if (result != SNC_OK && result != SNC_EMPTY) {
        jobject exception = construct(env, "snc/SncException", "(I[B)V", (jint)result, text_of(env, message));
        if (exception) (*env)->Throw(env, exception);
    }
    return result == SNC_OK;
}

/* Makes the call unless an exception is already on its way. */
#define TRY(call) (!is_thrown(env) && ok(env, call, error.message))

static inline buffer allocate(JNIEnv *env, size_t len) {
    buffer room = {malloc(len + 1), len};
    if (!room.bytes) room.len = 0, throw_new(env, "java/lang/OutOfMemoryError", "no native memory");
    return room;
}

/* Wipes it first, since it may hold a key. */
static inline void release(buffer room) {
    static void *(*const volatile wipe)(void *, int, size_t) = memset;
    if (room.bytes) wipe(room.bytes, 0, room.len);
    free(room.bytes);
}

static inline jsize length_of(JNIEnv *env, jarray array) {
    if (!array) throw_new(env, "java/lang/NullPointerException", "an array is null");
    return is_thrown(env) ? 0 : (*env)->GetArrayLength(env, array);
}

static inline buffer copy_part(JNIEnv *env, jbyteArray array, jint offset, jint len) {
    jsize whole = length_of(env, array);
    if (offset < 0 || len < 0 || len > whole - offset)
        throw_new(env, "java/lang/IndexOutOfBoundsException", "the range is not within the array");
    buffer room = allocate(env, is_thrown(env) ? 0 : (size_t)len);
    if (!is_thrown(env)) (*env)->GetByteArrayRegion(env, array, offset, len, (jbyte *)room.bytes);
    return room;
}

static inline buffer copy(JNIEnv *env, jbyteArray array) { return copy_part(env, array, 0, length_of(env, array)); }

/* Sets `result` to what a call with a buffer writes, or to NULL. It makes room as the call asks for it. */
#define FILL(result, function, ...)                                                                                    \
    jbyteArray result = NULL;                                                                                          \
    for (size_t len = 12288, again = 1; again;) {                                                                      \
        buffer room = allocate(env, len);                                                                              \
        snc_result code = is_thrown(env) ? SNC_EMPTY : function(__VA_ARGS__, room.bytes, room.len, &len, &error);      \
        again = code == SNC_ERROR_SHORT_BUFFER;                                                                        \
        if (!again && ok(env, code, error.message)) result = array_of(env, room.bytes, len);                           \
        release(room);                                                                                                 \
    }

static inline jobject verdict_of(JNIEnv *env, const snc_verdict *verdict) {
    if (is_thrown(env)) return NULL;
    return construct(env, "snc/Verdict", "(IIIIJ[B)V", (jint)verdict->outcome, (jint)verdict->reason, (jint)verdict->checked,
                     (jint)verdict->unchecked, (jlong)verdict->node, text_of(env, verdict->message));
}

/* Calls a function whose next arguments are the bytes of an array and then one output. */
#define WITH_BYTES(array, output, function, ...)                                                                       \
    buffer in = copy(env, array);                                                                                      \
    (void)TRY(function(__VA_ARGS__, in.bytes, in.len, output, &error));                                                \
    release(in)

static inline snc_address address_of(JNIEnv *env, jbyteArray ip, jint scope, jint port) {
    snc_address address = {.scope = (uint32_t)scope, .port = (uint16_t)port};
    (*env)->GetByteArrayRegion(env, ip, 0, sizeof address.ip, (jbyte *)address.ip);
    return address;
}

static inline jobject datagram_of(JNIEnv *env, uint64_t to, jbyteArray bytes, const snc_address *address) {
    if (!bytes) return NULL;
    jbyteArray ip = address->port ? array_of(env, address->ip, sizeof address->ip) : NULL;
    return construct(env, "snc/Datagram", "(J[B[BII)V", (jlong)to, bytes, ip, (jint)address->scope, (jint)address->port);
}

static inline jobject groups_of(JNIEnv *env, const snc_groups *groups) {
    jbyteArray incoming = array_of(env, groups->incoming.ip, sizeof groups->incoming.ip);
    jbyteArray outgoing = array_of(env, groups->outgoing.ip, sizeof groups->outgoing.ip);
    return construct(env, "snc/Groups", "([BI[BI)V", incoming, (jint)groups->incoming.port, outgoing, (jint)groups->outgoing.port);
}

void free_router(JNIEnv *env, jlong handle);
