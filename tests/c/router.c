/* Routers of the mesh in the wire vectors: a -- b -- c -- a. */
#include "support.h"

#define MESH "../mesh"
enum { ROUTERS = 3, SIZE = 3000 };

static snc_router *routers[ROUTERS];
static int events[ROUTERS][SNC_ROUTER_HOOK + 1];
static char refusal[256];
static uint64_t now;

static snc_result start(const char *name, const snc_store *store, uint64_t quota, snc_router **out) {
    static blob authority;
    authority = *vector(MESH, "authority.pub");
    snc_key *key = vector_key(MESH, name);
    snc_options *options;
    OK(snc_options_new(&options, &error));
    OK(snc_options_set(options, SNC_OPTION_QUOTA, quota, &error));
    OK(snc_options_set_hooks(options, SNC_HOOKS_FROM_ALL, NULL, 0, &error));
    const blob *manifest = vector(MESH, "manifest.snc");
    snc_result result = snc_router_new(FROM(*manifest), FROM(authority), key, store, options, out, &error);
    snc_options_free(options), snc_key_free(key);
    return result;
}

static void run_until(int router, snc_router_event_kind kind) {
    static blob datagram;
    for (uint64_t end = now + 5000; !events[router][kind]; now++) {
        CHECK(now < end);
        for (int at = 0; at < ROUTERS; at++) {
            uint64_t to;
            snc_address address;
            snc_router_event event;
            while (snc_router_poll_transmit(routers[at], now, &to, &address, INTO(datagram), &error) == SNC_OK) {
                declare_defined(&datagram);
                OK(snc_router_receive(routers[to - 1], (uint64_t)at + 1, NULL, FROM(datagram), now, &error));
            }
            while (snc_router_poll_event(routers[at], &event, &error) == SNC_OK) {
                events[at][event.kind]++;
                if (event.kind == SNC_ROUTER_STORED) CHECK(!strcmp(event.item.origin, "a") && event.item.kind == SNC_ITEM_EXECUTABLE);
                if (event.kind == SNC_ROUTER_REFUSED) snprintf(refusal, sizeof refusal, "%s", event.message);
            }
        }
    }
}

static void hand_over_in_pieces(const blob *sent) {
    const char *const receivers[] = {"b"};
    uint8_t part[10];
    uint64_t push, bytes;
    size_t len;
    snc_arrival arrival;
    snc_progress listed[2];
    FAILS(snc_router_begin_push(routers[0], "x", SNC_ITEM_FILE, 64, NULL, 0, &push, &error), SNC_ERROR_UNSUPPORTED, "flags");
    OK(snc_router_read_at(routers[1], "a", "tool", SIZE - 4, part, sizeof part, &len, &error));
    CHECK(len == 4 && !memcmp(part, sent->bytes + SIZE - 4, 4));
    OK(snc_router_progress(routers[0], "a", "tool", listed, &error));
    CHECK(listed[0].receivers == 2 && listed[0].delivered == 1 && listed[0].bytes_held == SIZE);
    OK(snc_router_link(routers[1], 1, SNC_ROUTER_LINK_BYTES_RECEIVED, &bytes, &error));
    CHECK(bytes > SIZE / 4);
    OK(snc_router_next_arrival(routers[1], &arrival, &error));
    CHECK(!strcmp(arrival.path, "a/tool") && !memcmp(arrival.digest, listed[0].digest, sizeof arrival.digest));
    OK(snc_router_end_hook(routers[1], arrival.id, NULL, &error));

    OK(snc_router_begin_push(routers[0], "tool", SNC_ITEM_EXECUTABLE, SNC_PUSH_ONCE, receivers, 1, &push, &error));
    for (size_t at = 0; at < 1000; at += 100) OK(snc_router_write_push(routers[0], push, sent->bytes + at, 100, &error));
    OK(snc_router_end_push(routers[0], push, &error));
    run_until(1, SNC_ROUTER_HANDED_OVER);
    OK(snc_router_list(routers[1], listed, 2, &len, &error));
    CHECK(len == 2 && listed[0].state == SNC_ITEM_STORED && listed[1].state == SNC_ITEM_HANDED_OVER && listed[1].item.size == 1000);
    OK(snc_router_remove(routers[0], "tool", &push, &error));
    run_until(1, SNC_ROUTER_REMOVED);
    CHECK(snc_router_read_at(routers[1], "a", "tool", 0, part, sizeof part, &len, &error) == SNC_ERROR_STATE);
}

int main(void) {
    static blob sent, got;
    snc_store incomplete = {.size = sizeof incomplete}, unsized = {0};
    FAILS(start("a", &unsized, SIZE, routers), SNC_ERROR_INVALID, "CHANGELOG");
    FAILS(start("a", &incomplete, SIZE, routers), SNC_ERROR_NULL, "store");
#ifndef HAS_QUIC
    FAILS(start("a", NULL, SIZE, routers), SNC_ERROR_UNSUPPORTED, "QUIC");
    return 0;
#endif
    OK(start("a", NULL, 1 << 20, &routers[0]));
    OK(start("b", NULL, 1 << 20, &routers[1]));
    OK(start("c", NULL, SIZE / 2, &routers[2]));

    for (sent.len = 0; sent.len < SIZE; sent.len++) sent.bytes[sent.len] = (uint8_t)(sent.len * 7);
    const char *const receivers[] = {"b", "c", "nobody"};
    uint64_t value;
    FAILS(snc_router_push(routers[0], "..", SNC_ITEM_FILE, NULL, 0, FROM(sent), &value, &error), SNC_ERROR_INVALID, "escape");
    FAILS(snc_router_push(routers[0], "tool", SNC_ITEM_FILE, receivers, 3, FROM(sent), &value, &error), SNC_ERROR_INVALID, "nobody");
    FAILS(snc_router_push(routers[0], "tool", 9, NULL, 0, FROM(sent), &value, &error), SNC_ERROR_UNSUPPORTED, "kind");
    OK(snc_router_push(routers[0], "tool", SNC_ITEM_EXECUTABLE, receivers, 2, FROM(sent), &value, &error));
    run_until(0, SNC_ROUTER_DELIVERED);
    run_until(0, SNC_ROUTER_REFUSED);
    CHECK(events[1][SNC_ROUTER_STORED] == 1 && strstr(refusal, "quota"));
    CHECK(snc_router_read(routers[1], "a", "tool", NULL, 0, &got.len, &error) == SNC_ERROR_SHORT_BUFFER && got.len == SIZE);
    OK(snc_router_read(routers[1], "a", "tool", INTO(got), &error));
    CHECK(got.len == SIZE && !memcmp(got.bytes, sent.bytes, SIZE));
    FAILS(snc_router_read(routers[2], "a", "tool", INTO(got), &error), SNC_ERROR_STATE, "no item");

    hand_over_in_pieces(&sent);

    snc_verdict verdict;
    char name[8];
    bool is_up;
    got = *vector(MESH, "polluted.evidence");
    OK(snc_router_judge(routers[0], FROM(got), &verdict, &error));
    OK(snc_router_name(routers[0], verdict.node, name, sizeof name, &sent.len, &error));
    OK(snc_router_is_up(routers[0], verdict.node, &is_up, &error));
    CHECK(verdict.outcome == SNC_GUILTY && verdict.reason == SNC_REASON_POLLUTED && !strcmp(name, "b") && is_up);

    got = *vector(MESH, "handed-over.snc");
    OK(snc_router_update(routers[2], FROM(got), &error));
    run_until(0, SNC_ROUTER_NEW_EPOCH);
    OK(snc_router_get(routers[0], SNC_ROUTER_EPOCH, &value, &error));
    CHECK(value == 2);
    for (int at = 0; at < ROUTERS; at++) snc_router_free(routers[at]);
    return 0;
}
