/* The native side of snc.Router, and the calls back into its snc.Store. */
#include "calls.h"
#include <stdio.h>

enum { MAX_ROUTERS = 1024, LOCAL_REFERENCES = 16 };

typedef struct {
    snc_router *router;
    JavaVM *machine;
    /* An snc.StoreCalls, or NULL. */
    jobject store;
} held;

#define ROUTER(handle) ((held *)AT(handle))->router

static JNIEnv *enter(void *context) {
    JavaVM *machine = ((held *)context)->machine;
    void *found;
    if ((*machine)->GetEnv(machine, &found, JNI_VERSION_1_6) != JNI_OK) return NULL;
    JNIEnv *env = found;
    /* One native call may use the store thousands of times. */
    return is_thrown(env) || (*env)->PushLocalFrame(env, LOCAL_REFERENCES) ? NULL : env;
}

/* Calls StoreCalls.call. Its answer is a byte that says whether it worked, and then the data or the cause. The caller
 * releases it; it has no bytes after a failure. */
static buffer ask(JNIEnv *env, void *context, jint what, const char *name, uint64_t offset, size_t len, jobject given, snc_error *error) {
    jobject store = ((held *)context)->store;
    jbyteArray text = text_of(env, name);
    jmethodID call = text ? (*env)->GetMethodID(env, (*env)->GetObjectClass(env, store), "call", "(I[BJILjava/lang/Object;)[B") : NULL;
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

static jobject item_of(JNIEnv *env, const snc_item *item) {
    if (!item || !item->origin[0]) return NULL;
    return construct(env, "snc/Item", "(IJJ[B[B)V", (jint)item->kind, (jlong)item->number, (jlong)item->size,
                     text_of(env, item->origin), text_of(env, item->name));
}

static bool store_list(void *context, snc_name_fn found, void *list, snc_error *error) {
    JNIEnv *env = enter(context);
    if (!env) return false;
    buffer names = ask(env, context, snc_Native_LIST, "", 0, 0, NULL, error);
    for (size_t at = 1; at < names.len; at += strlen((char *)names.bytes + at) + 1) found(list, (char *)names.bytes + at);
    return has_worked(names);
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

static bool store_save(void *context, const char *name, const uint8_t *bytes, size_t len, snc_error *error) {
    JNIEnv *env = enter(context);
    return env && has_worked(ask(env, context, snc_Native_SAVE, name, 0, 0, array_of(env, bytes, len), error));
}

static bool store_remove(void *context, const char *name, snc_error *error) {
    JNIEnv *env = enter(context);
    return env && has_worked(ask(env, context, snc_Native_REMOVE, name, 0, 0, NULL, error));
}

static bool store_finish(void *context, const char *name, const snc_item *item, snc_error *error) {
    JNIEnv *env = enter(context);
    return env && has_worked(ask(env, context, snc_Native_STORE, name, 0, 0, item_of(env, item), error));
}

void free_router(JNIEnv *env, jlong handle) {
    held *it = AT(handle);
    if (!it) return;
    snc_router_free(it->router);
    if (it->store) (*env)->DeleteGlobalRef(env, it->store);
    free(it);
}

NATIVE(jlong, routerNew, jbyteArray manifest, jbyteArray authority, jlong key, jobject calls, jlong budget, jlong quota) {
    BEGIN;
    held *it = (held *)(void *)allocate(env, sizeof *it).bytes;
    if (!it) return 0;
    *it = (held){.store = calls ? (*env)->NewGlobalRef(env, calls) : NULL};
    (*env)->GetJavaVM(env, &it->machine);
    snc_store store = {it, store_list, store_read, store_write, store_save, store_remove, store_finish};
    snc_options *options = NULL;
    buffer file = copy(env, manifest), pem = copy(env, authority);
    (void)TRY(snc_options_new(&options, &error));
    if (budget) (void)TRY(snc_options_set(options, SNC_OPTION_MEMORY_BUDGET, (uint64_t)budget, &error));
    if (quota) (void)TRY(snc_options_set(options, SNC_OPTION_QUOTA, (uint64_t)quota, &error));
    bool is_made = TRY(snc_router_new(file.bytes, file.len, pem.bytes, pem.len, AT(key), calls ? &store : NULL, options, &it->router, &error));
    release(file), release(pem), snc_options_free(options);
    if (is_made && !is_thrown(env)) return HANDLE(it);
    free_router(env, HANDLE(it));
    return 0;
}

NATIVE(void, routerUpdate, jlong router, jbyteArray manifest) {
    BEGIN;
    buffer in = copy(env, manifest);
    (void)TRY(snc_router_update(ROUTER(router), in.bytes, in.len, &error));
    release(in);
}

NATIVE(void, routerReceive, jlong router, jlong via, jbyteArray ip, jint scope, jint port, jbyteArray bytes, jint offset, jint length,
       jlong now) {
    BEGIN;
    snc_address from = address_of(env, ip, scope, port);
    buffer in = copy_part(env, bytes, offset, length);
    (void)TRY(snc_router_receive(ROUTER(router), (uint64_t)via, &from, in.bytes, in.len, (uint64_t)now, &error));
    release(in);
}

NATIVE(jobject, routerPollTransmit, jlong router, jlong now) {
    BEGIN;
    uint64_t to = 0;
    snc_address address = {.port = 0};
    FILL(bytes, snc_router_poll_transmit, ROUTER(router), (uint64_t)now, &to, &address);
    return datagram_of(env, to, bytes, &address);
}

NATIVE(jobject, routerPollEvent, jlong router) {
    BEGIN;
    snc_router_event event;
    if (!TRY(snc_router_poll_event(ROUTER(router), &event, &error))) return NULL;
    return construct(env, "snc/RouterEvent", "(IIJLsnc/Item;[B[B[B[B)V", (jint)event.kind, (jint)event.reason, (jlong)event.value,
                     item_of(env, &event.item), text_of(env, event.router), text_of(env, event.other),
                     array_of(env, event.data, event.len), text_of(env, event.message));
}

/* `names` has the item's name and then each receiver's, each ended by a zero byte. */
NATIVE(jlong, routerPush, jlong router, jbyteArray names, jint kind, jbyteArray bytes) {
    BEGIN;
    uint64_t push = 0;
    size_t count = 0;
    buffer text = copy(env, names), in = copy(env, bytes), room = allocate(env, text.len * sizeof(char *));
    const char **starts = (const char **)(void *)room.bytes;
    for (size_t at = 0; at < text.len && !is_thrown(env); at += strlen(starts[count++]) + 1) starts[count] = (char *)text.bytes + at;
    (void)TRY(snc_router_push(ROUTER(router), starts[0], (uint32_t)kind, starts + 1, count - 1, in.bytes, in.len, &push, &error));
    release(text), release(in), release(room);
    return (jlong)push;
}

NATIVE(jbyteArray, routerRead, jlong router, jbyteArray origin, jbyteArray name) {
    BEGIN;
    buffer first = copy(env, origin), second = copy(env, name);
    FILL(bytes, snc_router_read, ROUTER(router), (char *)first.bytes, (char *)second.bytes);
    release(first), release(second);
    return bytes;
}

NATIVE(jlong, routerGet, jlong router, jint property) {
    BEGIN;
    uint64_t value;
    return TRY(snc_router_get(ROUTER(router), (uint32_t)property, &value, &error)) ? (jlong)value : 0;
}

NATIVE(jboolean, routerIsUp, jlong router, jlong neighbour) {
    BEGIN;
    bool is_up;
    return TRY(snc_router_is_up(ROUTER(router), (uint64_t)neighbour, &is_up, &error)) && is_up;
}

NATIVE(jobject, routerGroups, jlong router, jlong neighbour) {
    BEGIN;
    snc_groups groups;
    return TRY(snc_router_groups(ROUTER(router), (uint64_t)neighbour, &groups, &error)) ? groups_of(env, &groups) : NULL;
}

NATIVE(jlongArray, routerNeighbours, jlong router) {
    BEGIN;
    uint64_t found[MAX_ROUTERS];
    size_t count;
    bool is_read = TRY(snc_router_neighbours(ROUTER(router), found, MAX_ROUTERS, &count, &error));
    jlongArray ids = is_read ? (*env)->NewLongArray(env, (jsize)count) : NULL;
    if (ids) (*env)->SetLongArrayRegion(env, ids, 0, (jsize)count, (jlong *)found);
    return ids;
}

NATIVE(jbyteArray, routerText, jlong router, jlong id, jboolean address) {
    BEGIN;
    char text[256];
    size_t len;
    bool is_read = TRY((address ? snc_router_address : snc_router_name)(ROUTER(router), (uint64_t)id, text, sizeof text, &len, &error));
    return is_read ? text_of(env, text) : NULL;
}

NATIVE(jobject, routerJudge, jlong router, jbyteArray evidence) {
    BEGIN;
    snc_verdict verdict;
    WITH_BYTES(evidence, &verdict, snc_router_judge, ROUTER(router));
    return verdict_of(env, &verdict);
}
