/* The native side of snc.Native, but for the router. */
#include "calls.h"

static buffer copy_handles(JNIEnv *env, jlongArray array) {
    jsize count = length_of(env, array);
    buffer room = allocate(env, (size_t)count * sizeof(void *));
    for (jsize i = 0; i < count && !is_thrown(env); i++) {
        jlong handle;
        (*env)->GetLongArrayRegion(env, array, i, 1, &handle);
        ((void **)room.bytes)[i] = AT(handle);
    }
    return room;
}

static snc_options *options_with(JNIEnv *env, jbyteArray certificate) {
    snc_error error;
    snc_options *options = NULL;
    if (TRY(snc_options_new(&options, &error)) && certificate) {
        buffer in = copy(env, certificate);
        (void)TRY(snc_options_set_certificate(options, in.bytes, in.len, &error));
        release(in);
    }
    return options;
}

NATIVE(void, free, jint type, jlong handle) {
    (void)self;
    if (type == snc_Native_ROUTER) free_router(env, handle);
    if (type == snc_Native_KEY) snc_key_free(AT(handle));
    if (type == snc_Native_MANIFEST) snc_manifest_free(AT(handle));
    if (type == snc_Native_NODE) snc_node_free(AT(handle));
    if (type == snc_Native_PEER) snc_peer_free(AT(handle));
    if (type == snc_Native_FRAME) snc_frame_free(AT(handle));
    if (type == snc_Native_DRAFT) snc_draft_free(AT(handle));
}

NATIVE(jlong, keyGenerate, jint suite) {
    BEGIN;
    snc_key *key;
    return TRY(snc_key_generate((uint32_t)suite, NULL, NULL, &key, &error)) ? HANDLE(key) : 0;
}

NATIVE(jlong, keyFromPem, jbyteArray pem) {
    BEGIN;
    snc_key *key = NULL;
    buffer in = copy(env, pem);
    (void)TRY(snc_key_from_pem(in.bytes, in.len, &key, &error));
    release(in);
    return HANDLE(key);
}

NATIVE(jbyteArray, keyPem, jlong key, jboolean secret) {
    BEGIN;
    FILL(pem, (secret ? snc_key_to_pem : snc_key_public_pem), AT(key));
    return pem;
}

NATIVE(jlong, manifestOpen, jbyteArray bytes, jbyteArray authority, jboolean weak) {
    BEGIN;
    snc_manifest *manifest = NULL;
    snc_options *options = options_with(env, NULL);
    buffer file = copy(env, bytes), pem = copy(env, authority);
    (void)TRY(snc_options_set(options, SNC_TOO_WEAK_TO_DEPLOY, weak, &error));
    (void)TRY(snc_manifest_open(file.bytes, file.len, pem.bytes, pem.len, options, &manifest, &error));
    release(file), release(pem), snc_options_free(options);
    return HANDLE(manifest);
}

NATIVE(jlong, manifestFind, jlong manifest, jbyteArray name) {
    BEGIN;
    uint64_t id = 0;
    buffer in = copy(env, name);
    (void)TRY(snc_manifest_find(AT(manifest), (char *)in.bytes, &id, &error));
    release(in);
    return (jlong)id;
}

NATIVE(jobject, judge, jlong manifest, jbyteArray evidence) {
    BEGIN;
    snc_verdict verdict;
    WITH_BYTES(evidence, &verdict, snc_judge, AT(manifest));
    return verdict_of(env, &verdict);
}

NATIVE(jlong, create, jint type, jlong manifest, jlong key, jlong budget, jlong receive_buffer, jlong lowest, jboolean relay_only,
       jbyteArray certificate) {
    BEGIN;
    snc_node *node = NULL;
    snc_peer *peer = NULL;
    snc_options *options = options_with(env, certificate);
    (void)TRY(snc_options_set(options, SNC_OPTION_MEMORY_BUDGET, (uint64_t)budget, &error));
    (void)TRY(snc_options_set(options, SNC_OPTION_RECEIVE_BUFFER, (uint64_t)receive_buffer, &error));
    (void)TRY(snc_options_set(options, SNC_OPTION_LOWEST_TRANSMISSION, (uint64_t)lowest, &error));
    (void)TRY(snc_options_set(options, SNC_OPTION_RELAY_ONLY, relay_only, &error));
    if (type == snc_Native_NODE) (void)TRY(snc_node_new(AT(manifest), AT(key), options, &node, &error));
    else (void)TRY(snc_peer_new(AT(manifest), AT(key), options, &peer, &error));
    snc_options_free(options);
    return node ? HANDLE(node) : HANDLE(peer);
}

NATIVE(void, nodeUpdate, jlong node, jlong manifest, jbyteArray certificate) {
    BEGIN;
    snc_options *options = options_with(env, certificate);
    (void)TRY(snc_node_update(AT(node), AT(manifest), options, &error));
    snc_options_free(options);
}

NATIVE(void, nodeReceive, jlong node, jlong via, jbyteArray ip, jint scope, jint port, jbyteArray bytes, jint offset, jint length,
       jlong now) {
    BEGIN;
    snc_address from = address_of(env, ip, scope, port);
    if (is_thrown(env)) return;
    buffer in = copy_part(env, bytes, offset, length);
    (void)TRY(snc_node_receive_from(AT(node), (uint64_t)via, &from, in.bytes, in.len, (uint64_t)now, &error));
    release(in);
}

NATIVE(jobject, nodePollTransmit, jlong node, jlong now) {
    BEGIN;
    uint64_t to = 0;
    snc_address address = {.port = 0};
    FILL(bytes, snc_node_poll_transmit_to, AT(node), (uint64_t)now, &to, &address);
    return datagram_of(env, to, bytes, &address);
}

NATIVE(jobject, nodePollEvent, jlong node) {
    BEGIN;
    snc_event event;
    if (!TRY(snc_node_poll_event(AT(node), &event, &error))) return NULL;
    return construct(env, "snc/Event", "(IIJJJ[B[B)V", (jint)event.kind, (jint)event.reason, (jlong)event.node,
                     (jlong)event.transmission, (jlong)event.value, array_of(env, event.data, event.len), text_of(env, event.message));
}

NATIVE(jlong, nodeGet, jlong node, jint property) {
    BEGIN;
    uint64_t value;
    return TRY(snc_node_get(AT(node), (uint32_t)property, &value, &error)) ? (jlong)value : 0;
}

NATIVE(jlong, nodeCounter, jlong node, jlong neighbour, jint counter) {
    BEGIN;
    uint64_t value;
    return TRY(snc_node_counter(AT(node), (uint64_t)neighbour, (uint32_t)counter, &value, &error)) ? (jlong)value : 0;
}

NATIVE(jlong, nodeLink, jlong node, jlong neighbour, jint property) {
    BEGIN;
    uint64_t value;
    return TRY(snc_node_link(AT(node), (uint64_t)neighbour, (uint32_t)property, &value, &error)) ? (jlong)value : 0;
}

NATIVE(jobject, nodeGroups, jlong node, jlong neighbour) {
    BEGIN;
    snc_groups groups;
    return TRY(snc_node_groups(AT(node), (uint64_t)neighbour, &groups, &error)) ? groups_of(env, &groups) : NULL;
}

NATIVE(jlong, nodeFinding, jlong node, jint index, jint property) {
    BEGIN;
    uint64_t value;
    return TRY(snc_node_finding(AT(node), (size_t)index, (uint32_t)property, &value, &error)) ? (jlong)value : 0;
}

NATIVE(jlongArray, nodeNeighbours, jlong node) {
    BEGIN;
    size_t count = 0;
    snc_result sized = snc_node_neighbours(AT(node), NULL, 0, &count, &error);
    buffer room = allocate(env, sized == SNC_ERROR_SHORT_BUFFER ? count * sizeof(uint64_t) : 0);
    bool is_read = TRY(snc_node_neighbours(AT(node), (uint64_t *)room.bytes, count, &count, &error));
    jlongArray ids = is_read ? (*env)->NewLongArray(env, (jsize)count) : NULL;
    if (ids) (*env)->SetLongArrayRegion(env, ids, 0, (jsize)count, (jlong *)room.bytes);
    release(room);
    return ids;
}

NATIVE(jbyteArray, nodeText, jlong node, jlong id, jboolean address) {
    BEGIN;
    char text[256];
    size_t len;
    return TRY((address ? snc_node_address : snc_node_name)(AT(node), (uint64_t)id, text, sizeof text, &len, &error)) ? text_of(env, text) : NULL;
}

NATIVE(jint, nodeWrite, jlong node, jbyteArray bytes, jint offset, jint length) {
    BEGIN;
    size_t taken = 0;
    buffer in = copy_part(env, bytes, offset, length);
    (void)TRY(snc_node_write(AT(node), in.bytes, in.len, &taken, &error));
    release(in);
    return (jint)taken;
}

NATIVE(void, nodeCommand, jlong node, jint command, jlong value) {
    BEGIN;
    if (command == snc_Native_FLUSH) (void)TRY(snc_node_flush(AT(node), &error));
    if (command == snc_Native_FINISH) (void)TRY(snc_node_finish(AT(node), &error));
    if (command == snc_Native_PAUSED) (void)TRY(snc_node_set_paused(AT(node), value, &error));
    if (command == snc_Native_REWINDABLE) (void)TRY(snc_node_set_rewindable(AT(node), value, &error));
    if (command == snc_Native_FLUSH_AFTER) (void)TRY(snc_node_set_flush_after(AT(node), (uint32_t)value, &error));
    if (command == snc_Native_START) (void)TRY(snc_node_start(AT(node), (uint64_t)value, &error));
    if (command == snc_Native_ADD_PARENT) (void)TRY(snc_node_add_parent(AT(node), (uint64_t)value, &error));
    if (command == snc_Native_ADD_CHILD) (void)TRY(snc_node_add_child(AT(node), (uint64_t)value, &error));
    if (command == snc_Native_REMOVE_LINK) (void)TRY(snc_node_remove_link(AT(node), (uint64_t)value, &error));
}

NATIVE(jlong, addCertificate, jint type, jlong handle, jbyteArray certificate) {
    BEGIN;
    uint64_t id = 0;
    buffer in = copy(env, certificate);
    if (type == snc_Native_NODE) (void)TRY(snc_node_add_certificate(AT(handle), in.bytes, in.len, &id, &error));
    else (void)TRY(snc_peer_add_certificate(AT(handle), in.bytes, in.len, &id, &error));
    release(in);
    return (jlong)id;
}

NATIVE(void, peerAddDescriptor, jlong peer, jbyteArray descriptor) {
    BEGIN;
    buffer in = copy(env, descriptor);
    (void)TRY(snc_peer_add_descriptor(AT(peer), in.bytes, in.len, &error));
    release(in);
}

NATIVE(jobject, peerAddEvidence, jlong peer, jbyteArray evidence) {
    BEGIN;
    snc_verdict verdict;
    WITH_BYTES(evidence, &verdict, snc_peer_add_evidence, AT(peer));
    return verdict_of(env, &verdict);
}

NATIVE(jlong, checkHelper, jlong peer, jbyteArray bytes) {
    BEGIN;
    snc_frame *frame = NULL;
    snc_verdict verdict;
    buffer in = copy(env, bytes);
    if (TRY(snc_check_helper(AT(peer), in.bytes, in.len, &frame, &verdict, &error)) && !frame) ok(env, SNC_ERROR_UNTRUSTED, verdict.message);
    release(in);
    return HANDLE(frame);
}

NATIVE(jobject, verify, jlong peer, jlong handle, jint checks) {
    BEGIN;
    snc_frame *frame = AT(handle);
    snc_verdict verdict;
    return TRY(snc_verify_burst(AT(peer), &frame, 1, (uint32_t)checks, &verdict, &error)) ? verdict_of(env, &verdict) : NULL;
}

NATIVE(jbyteArray, challenge, jlong peer, jlong frame, jint count) {
    BEGIN;
    FILL(challenge, snc_challenge, AT(peer), AT(frame), (size_t)count);
    return challenge;
}

NATIVE(jobject, verifyResponse, jlong peer, jlong frame, jbyteArray response) {
    BEGIN;
    snc_verdict verdict;
    WITH_BYTES(response, &verdict, snc_verify_response, AT(peer), AT(frame));
    return verdict_of(env, &verdict);
}

NATIVE(jbyteArray, evidence, jlong peer, jlong frame) {
    BEGIN;
    FILL(evidence, snc_evidence, AT(peer), AT(frame));
    return evidence;
}

NATIVE(jlong, combine, jlong peer, jlongArray frames, jlong to, jint lane) {
    BEGIN;
    snc_draft *draft = NULL;
    buffer in = copy_handles(env, frames);
    (void)TRY(snc_combine(AT(peer), (snc_frame **)in.bytes, in.len / sizeof(void *), (uint64_t)to, (uint32_t)lane, &draft, &error));
    release(in);
    return HANDLE(draft);
}

NATIVE(void, seal, jlong peer, jlongArray drafts) {
    BEGIN;
    buffer in = copy_handles(env, drafts);
    (void)TRY(snc_seal(AT(peer), (snc_draft **)in.bytes, in.len / sizeof(void *), &error));
    release(in);
}

NATIVE(jbyteArray, draftBytes, jlong draft) {
    BEGIN;
    FILL(bytes, snc_draft_bytes, AT(draft));
    return bytes;
}

NATIVE(jbyteArray, respond, jlong peer, jlong draft, jbyteArray challenge) {
    BEGIN;
    buffer in = copy(env, challenge);
    FILL(response, snc_respond, AT(peer), AT(draft), in.bytes, in.len);
    release(in);
    return response;
}
