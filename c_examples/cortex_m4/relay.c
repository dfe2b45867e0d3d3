/* A relay for a Cortex-M4 with no operating system. It checks its parents A and B, and codes for its child D.
 *
 * All of them share one serial line. The relay answers D's Log-PIP challenges and the source's traces, and sends out
 * the evidence when a parent cheats. Its memory fits generations of eight blocks of 1 KiB. */
#include "board.h"

#include <snc.h>
#include <stdlib.h>

enum { PARENTS = 2, HEAP_BYTES = 71 << 10 };
/* How many of its frames the relay can still be challenged on, and how many rounds a trace can reach back. */
enum { KEPT_DRAFTS = 2, KEPT_ROUNDS = 16 };

typedef struct { uint64_t id; snc_frame *frame; bool is_guilty; } parent;

#define INTO(m) (m).bytes, sizeof (m).bytes, &(m).len

static snc_peer *peer;
static parent parents[PARENTS];
static uint64_t child;
static snc_draft *drafts[KEPT_DRAFTS];
/* The last round that has been coded. Frames up to that round come too late. */
static snc_message coded;
static struct { uint8_t bytes[2304]; size_t len; } in;
static struct { uint8_t bytes[3584]; size_t len; } out;
static uint64_t checks_by_hash;
static snc_error error;

static bool ok(snc_result result) {
    if (result != SNC_OK && result != SNC_EMPTY) board_log(error.message);
    return result == SNC_OK;
}

/* The library's whole heap is one static region. */
static void *give_heap(void *context, size_t size) {
    static uint64_t heap[HEAP_BYTES / sizeof(uint64_t)];
    bool *is_given = context;
    if (*is_given || size > sizeof heap) return NULL;
    *is_given = true;
    return heap;
}

static bool start(void) {
    static bool is_given;
    board_file authority = board_read(BOARD_AUTHORITY), file = board_read(BOARD_MANIFEST), pem = board_read(BOARD_KEY);
    snc_options *options = NULL;
    snc_manifest *manifest = NULL;
    snc_key *key = NULL;
    bool has_started = ok(snc_set_allocator(give_heap, NULL, &is_given, HEAP_BYTES, &error))
        && ok(snc_options_new(&options, &error))
        && ok(snc_options_set_entropy(options, board_entropy, NULL, &error))
        && ok(snc_manifest_open(file.bytes, file.len, authority.bytes, authority.len, options, &manifest, &error))
        && ok(snc_key_from_pem(pem.bytes, pem.len, &key, &error))
        && ok(snc_peer_new(manifest, key, options, &peer, &error))
        && ok(snc_manifest_get(manifest, SNC_MANIFEST_CHECKS_BY_HASH, &checks_by_hash, &error))
        && ok(snc_manifest_find(manifest, "A", &parents[0].id, &error))
        && ok(snc_manifest_find(manifest, "B", &parents[1].id, &error))
        && ok(snc_manifest_find(manifest, "D", &child, &error));
    snc_key_free(key), snc_manifest_free(manifest), snc_options_free(options);
    return has_started;
}

static bool is_after(const snc_message *one, const snc_message *other) {
    return one->transmission != other->transmission ? one->transmission > other->transmission : one->round > other->round;
}

static void send_frame(snc_frame **inputs, size_t count, const uint64_t *absent, const snc_message *round) {
    snc_draft **draft = &drafts[round->round % KEPT_DRAFTS];
    snc_draft_free(*draft);
    *draft = NULL;
    coded = *round;
    if (round->round >= KEPT_ROUNDS) ok(snc_peer_forget_before(peer, round->transmission, round->round - KEPT_ROUNDS, &error));
    if (ok(snc_combine_without(peer, inputs, count, absent, PARENTS - count, child, 0, draft, &error))
        && ok(snc_seal(peer, draft, 1, &error))
        && ok(snc_draft_bytes(*draft, INTO(out), &error))
        && ok(snc_peer_keep_stub(peer, out.bytes, out.len, &error)))
        board_send(out.bytes, out.len);
    /* Under that check nobody challenges, and the stubs need the room. */
    if (checks_by_hash) snc_draft_free(*draft), *draft = NULL;
}

/* Checks the frames that wait, which is nearly twice as fast together, and codes over those of the latest round. */
static void end_round(void) {
    snc_frame *frames[PARENTS], *inputs[PARENTS];
    snc_verdict verdicts[PARENTS];
    snc_message headers[PARENTS] = {{0}}, round = coded;
    uint64_t absent[PARENTS];
    size_t waiting = 0, used = 0;
    for (int i = 0; i < PARENTS; i++)
        if (parents[i].frame) frames[waiting++] = parents[i].frame;
    bool is_checked = ok(snc_verify_burst(peer, frames, waiting, SNC_CHECK_VALIDITY | SNC_CHECK_TOKEN, verdicts, &error));
    for (int i = 0, next = 0; is_checked && i < PARENTS; i++) {
        if (!parents[i].frame) continue;
        snc_outcome outcome = verdicts[next++].outcome;
        parents[i].is_guilty = outcome == SNC_GUILTY;
        if (outcome == SNC_GUILTY && ok(snc_evidence(peer, parents[i].frame, INTO(out), &error))) board_send(out.bytes, out.len);
        if (outcome == SNC_PASSED && ok(snc_frame_header(parents[i].frame, &headers[i], &error)) && is_after(&headers[i], &round))
            round = headers[i];
    }
    for (size_t i = 0; i < PARENTS; i++) {
        if (headers[i].kind == SNC_MESSAGE_FRAME && !is_after(&round, &headers[i])) inputs[used++] = parents[i].frame;
        else absent[i - used] = parents[i].id;
    }
    if (is_after(&round, &coded)) send_frame(inputs, used, absent, &round);
    for (int i = 0; i < PARENTS; i++) snc_frame_free(parents[i].frame), parents[i].frame = NULL;
}

/* A round ends when each honest parent has served it, or when one of them has gone on to the next. */
static void take_frame(const snc_message *header) {
    parent *sender = header->from == parents[0].id ? &parents[0] : &parents[1], *other = &parents[sender == parents];
    snc_frame *frame;
    snc_verdict verdict;
    if (sender->id != header->from || sender->is_guilty || !is_after(header, &coded)) return;
    if (!ok(snc_check_helper(peer, in.bytes, in.len, &frame, &verdict, &error)) || !frame) return;
    if (sender->frame) end_round();
    sender->frame = frame;
    if (other->frame || other->is_guilty) end_round();
}

int main(void) {
    board_start();
    if (!start()) return EXIT_FAILURE;
    for (;;) {
        snc_message header;
        in.len = board_receive(in.bytes, sizeof in.bytes);
        if (!ok(snc_peek(in.bytes, in.len, &header, &error))) continue;
        switch (header.kind) {
        case SNC_MESSAGE_DESCRIPTOR:
            if (ok(snc_peer_add_descriptor(peer, in.bytes, in.len, &error))) board_send(in.bytes, in.len);
            break;
        case SNC_MESSAGE_FRAME:
            take_frame(&header);
            break;
        case SNC_MESSAGE_CHALLENGE:
            if (ok(snc_respond(peer, drafts[header.round % KEPT_DRAFTS], in.bytes, in.len, INTO(out), &error)))
                board_send(out.bytes, out.len);
            break;
        case SNC_MESSAGE_QUERY:
            if (ok(snc_answer_trace(peer, in.bytes, in.len, INTO(out), &error))) board_send(out.bytes, out.len);
            break;
        }
    }
}
