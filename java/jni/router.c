/* The native side of snc.Router. */
#include "store.h"

enum { MAX_ROUTERS = 1024, LOCAL_REFERENCES = 16 };

typedef struct {
    snc_router *router;
    java_store store, state;
} held;

#define ROUTER(handle) ((held *)AT(handle))->router

/* C strings that came end to end in one array. */
typedef struct {
    buffer text, room;
    size_t count;
} name_list;

#define NAMES(list) (const char *const *)(void *)(list).room.bytes, (list).count

static name_list names_of(JNIEnv *env, jbyteArray array) {
    name_list list = {.text = copy(env, array)};
    list.room = allocate(env, list.text.len * sizeof(char *));
    const char **starts = (const char **)(void *)list.room.bytes;
    for (size_t at = 0; at < list.text.len && !is_thrown(env); at += strlen(starts[list.count++]) + 1)
        starts[list.count] = (char *)list.text.bytes + at;
    return list;
}

static jobject item_of(JNIEnv *env, const snc_item *item) {
    if (!item || !item->origin[0]) return NULL;
    return construct(env, "snc/Item", "(IJJ[B[B)V", (jint)item->kind, (jlong)item->number, (jlong)item->size,
                     text_of(env, item->origin), text_of(env, item->name));
}

static jobject progress_of(JNIEnv *env, const snc_progress *it) {
    return construct(env, "snc/Progress", "(Lsnc/Item;IIJIII[B)V", item_of(env, &it->item), (jint)it->state, (jint)it->hook,
                     (jlong)it->bytes_held, (jint)it->sent_per_mille, (jint)it->receivers, (jint)it->delivered,
                     array_of(env, it->digest, sizeof it->digest));
}

void free_router(JNIEnv *env, jlong handle) {
    held *it = AT(handle);
    if (!it) return;
    snc_router_free(it->router);
    if (it->store.calls) (*env)->DeleteGlobalRef(env, it->store.calls);
    if (it->state.calls) (*env)->DeleteGlobalRef(env, it->state.calls);
    free(it);
}

NATIVE(jlong, routerNew, jbyteArray manifest, jbyteArray authority, jlong key, jobject calls, jobject state_calls, jlong budget,
       jlong quota, jlong limit, jbyteArray hook_origins) {
    BEGIN;
    held *it = (held *)(void *)allocate(env, sizeof *it).bytes;
    if (!it) return 0;
    it->router = NULL;
    snc_store store = open_store(env, calls, &it->store), state = open_store(env, state_calls, &it->state);
    snc_options *options = NULL;
    buffer file = copy(env, manifest), pem = copy(env, authority);
    (void)TRY(snc_options_new(&options, &error));
    if (budget) (void)TRY(snc_options_set(options, SNC_OPTION_MEMORY_BUDGET, (uint64_t)budget, &error));
    if (quota) (void)TRY(snc_options_set(options, SNC_OPTION_QUOTA, (uint64_t)quota, &error));
    (void)TRY(snc_options_set(options, SNC_OPTION_LIMIT_KBIT, (uint64_t)limit, &error));
    if (state_calls) (void)TRY(snc_options_set_state(options, &state, &error));
    if (hook_origins) {
        name_list origins = names_of(env, hook_origins);
        (void)TRY(snc_options_set_hooks(options, origins.count ? SNC_HOOKS_FROM_NAMED : SNC_HOOKS_FROM_SENDERS, NAMES(origins), &error));
        release(origins.text), release(origins.room);
    }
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

NATIVE(jlong, routerBeginPush, jlong router, jbyteArray name, jint kind, jint flags, jbyteArray receivers) {
    BEGIN;
    uint64_t push = 0;
    buffer text = copy(env, name);
    name_list list = names_of(env, receivers);
    (void)TRY(snc_router_begin_push(ROUTER(router), (char *)text.bytes, (uint32_t)kind, (uint32_t)flags, NAMES(list), &push, &error));
    release(text), release(list.text), release(list.room);
    return (jlong)push;
}

NATIVE(void, routerWritePush, jlong router, jlong push, jbyteArray bytes, jint offset, jint length) {
    BEGIN;
    buffer in = copy_part(env, bytes, offset, length);
    (void)TRY(snc_router_write_push(ROUTER(router), (uint64_t)push, in.bytes, in.len, &error));
    release(in);
}

NATIVE(void, routerEndPush, jlong router, jlong push, jboolean is_whole) {
    BEGIN;
    (void)TRY((is_whole ? snc_router_end_push : snc_router_cancel_push)(ROUTER(router), (uint64_t)push, &error));
}

NATIVE(jlong, routerRemove, jlong router, jbyteArray name) {
    BEGIN;
    uint64_t push = 0;
    buffer text = copy(env, name);
    (void)TRY(snc_router_remove(ROUTER(router), (char *)text.bytes, &push, &error));
    release(text);
    return (jlong)push;
}

NATIVE(jint, routerDropOrphans, jlong router) {
    BEGIN;
    size_t count;
    return TRY(snc_router_drop_orphans(ROUTER(router), NULL, &count, &error)) ? (jint)count : 0;
}

NATIVE(jbyteArray, routerReadAt, jlong router, jbyteArray origin, jbyteArray name, jlong offset, jint length) {
    BEGIN;
    size_t len;
    buffer first = copy(env, origin), second = copy(env, name), room = allocate(env, (size_t)length);
    bool is_read = TRY(snc_router_read_at(ROUTER(router), (char *)first.bytes, (char *)second.bytes, (uint64_t)offset, room.bytes,
                                          room.len, &len, &error));
    jbyteArray bytes = is_read ? array_of(env, room.bytes, len) : NULL;
    release(first), release(second), release(room);
    return bytes;
}

NATIVE(jobjectArray, routerList, jlong router) {
    BEGIN;
    size_t count = 0;
    snc_result counted = snc_router_list(ROUTER(router), NULL, 0, &count, &error);
    if (counted != SNC_ERROR_SHORT_BUFFER && !ok(env, counted, error.message)) return NULL;
    buffer room = allocate(env, count * sizeof(snc_progress));
    snc_progress *items = (snc_progress *)(void *)room.bytes;
    jclass class = TRY(snc_router_list(ROUTER(router), items, count, &count, &error)) ? (*env)->FindClass(env, "snc/Progress") : NULL;
    jobjectArray list = class ? (*env)->NewObjectArray(env, (jsize)count, class, NULL) : NULL;
    for (size_t at = 0; at < count && !is_thrown(env) && !(*env)->PushLocalFrame(env, LOCAL_REFERENCES); at++) {
        jobject progress = progress_of(env, &items[at]);
        if (progress) (*env)->SetObjectArrayElement(env, list, (jsize)at, progress);
        (*env)->PopLocalFrame(env, NULL);
    }
    release(room);
    return list;
}

NATIVE(jobject, routerProgress, jlong router, jbyteArray origin, jbyteArray name) {
    BEGIN;
    snc_progress progress;
    buffer first = copy(env, origin), second = copy(env, name);
    bool is_there = TRY(snc_router_progress(ROUTER(router), (char *)first.bytes, (char *)second.bytes, &progress, &error));
    release(first), release(second);
    return is_there ? progress_of(env, &progress) : NULL;
}

NATIVE(jobject, routerNextArrival, jlong router) {
    BEGIN;
    snc_arrival it;
    if (!TRY(snc_router_next_arrival(ROUTER(router), &it, &error))) return NULL;
    return construct(env, "snc/Arrival", "(JLsnc/Item;[B[B)V", (jlong)it.id, item_of(env, &it.item),
                     array_of(env, it.digest, sizeof it.digest), text_of(env, it.path));
}

NATIVE(void, routerConfirmHook, jlong router, jlong arrival) {
    BEGIN;
    (void)TRY(snc_router_confirm_hook(ROUTER(router), (uint64_t)arrival, &error));
}

NATIVE(void, routerEndHook, jlong router, jlong arrival, jbyteArray failure) {
    BEGIN;
    buffer text = failure ? copy(env, failure) : (buffer){NULL, 0};
    (void)TRY(snc_router_end_hook(ROUTER(router), (uint64_t)arrival, (char *)text.bytes, &error));
    release(text);
}

NATIVE(jlong, routerAddNeighbour, jlong router, jbyteArray name) {
    BEGIN;
    uint64_t id = 0;
    buffer text = copy(env, name);
    (void)TRY(snc_router_add_neighbour(ROUTER(router), (char *)text.bytes, &id, &error));
    release(text);
    return (jlong)id;
}

NATIVE(jobject, routerAnnounce, jlong router) {
    BEGIN;
    snc_groups groups = {.incoming.port = 0};
    return TRY(snc_router_announce(ROUTER(router), &groups.outgoing, &error)) ? groups_of(env, &groups) : NULL;
}

NATIVE(jlong, routerLink, jlong router, jlong neighbour, jint property) {
    BEGIN;
    uint64_t value;
    return TRY(snc_router_link(ROUTER(router), (uint64_t)neighbour, (uint32_t)property, &value, &error)) ? (jlong)value : 0;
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
