/* The token level beyond the paper: absent parents, views, sizes and traces, on S -> A -> N -> D and S -> B -> N. */
#define _GNU_SOURCE
#include "support.h"

enum { S, A, B, N, D, NODES };
static net *network;
static snc_peer *peers[NODES];
static snc_generation *generation;
static blob wire, other, data;
static snc_verdict verdict;
#define ids network->ids

static void start(const char *settings, size_t block, size_t blocks) {
    char text[512];
    snprintf(text, sizeof text, "suite = 'ed25519'\ntransport = 'plain'\nblock_size = %zu\ngeneration_size = %zu\n%s\n"
             "links = ['S -> A -> N -> D', 'S -> B -> N']", block, blocks, settings);
    network = net_new(SNC_SUITE_ED25519, "SABND");
    net_deploy(network, text, NULL);
    squeeze(true);
    for (int i = 0; i < NODES; i++) OK(snc_peer_new(network->manifest, network->keys[i], NULL, &peers[i], &error));
    data.len = block * blocks;
    for (size_t i = 0; i < data.len; i++) data.bytes[i] = (uint8_t)(i * i / 5);
    OK(snc_generation_new(peers[S], NULL, FROM(data), true, &generation, &error));
    OK(snc_generation_describe(peers[S], generation, 1, 0, 100, INTO(wire), &error));
    for (int i = 0; i < NODES; i++) OK(snc_peer_add_descriptor(peers[i], FROM(wire), &error));
}

static void stop(void) {
    squeeze(false);
    for (int i = 0; i < NODES; i++) snc_peer_free(peers[i]);
    snc_generation_free(generation);
    net_free(network);
}

/* Leaves the frame's bytes in `wire`. */
static snc_frame *hand_over(int parent, snc_draft *draft, int child) {
    snc_frame *frame;
    size_t most;
    OK(snc_seal(peers[parent], &draft, 1, &error));
    OK(snc_draft_bytes(draft, INTO(wire), &error));
    OK(snc_frame_size(network->manifest, ids[parent], &most, &error));
    CHECK(wire.len <= most);
    OK(snc_peer_keep_stub(peers[parent], FROM(wire), &error));
    OK(snc_check_helper(peers[child], FROM(wire), &frame, &verdict, &error));
    OK(snc_verify_burst(peers[child], &frame, 1, SNC_CHECK_VALIDITY | SNC_CHECK_TOKEN, &verdict, &error));
    if (verdict.unchecked == SNC_CHECK_RESPONSE) {
        static blob response;
        OK(snc_challenge(peers[child], frame, 2, INTO(other), &error));
        OK(snc_respond(peers[parent], draft, FROM(other), INTO(response), &error));
        OK(snc_verify_response(peers[child], frame, FROM(response), &verdict, &error));
    }
    CHECK(verdict.outcome == SNC_PASSED && verdict.unchecked == 0);
    snc_draft_free(draft);
    return frame;
}

static snc_frame *through(int relay, uint64_t round) {
    snc_draft *draft;
    OK(snc_encode(peers[S], generation, round, ids[relay], 0, &draft, &error));
    snc_frame *frame = hand_over(S, draft, relay);
    OK(snc_combine(peers[relay], &frame, 1, ids[N], 0, &draft, &error));
    snc_frame_free(frame);
    return hand_over(relay, draft, N);
}

static void has_views(const snc_frame *frame, uint64_t round, bool is_without_b, size_t block, size_t blocks) {
    snc_message header;
    uint64_t absent, symbol;
    size_t count;
    OK(snc_frame_header(frame, &header, &error));
    CHECK(header.from == ids[N] && header.to == ids[D] && header.transmission == 1 && header.round == round);
    OK(snc_frame_absent(frame, &absent, 1, &count, &error));
    CHECK(is_without_b ? count == 1 && absent == ids[B] : count == 0);
    OK(snc_manifest_get(network->manifest, SNC_MANIFEST_SYMBOL_SIZE, &symbol, &error));
    OK(snc_frame_vector(frame, INTO(other), &error));
    CHECK(other.len == blocks * symbol);
    OK(snc_frame_payload(frame, INTO(other), &error));
    CHECK(other.len == (block + symbol - 2) / (symbol - 1) * symbol && memmem(FROM(wire), FROM(other)));
}

/* B is silent in every other round. */
static void data_arrives_past_a_silent_parent(const char *settings, size_t block, size_t blocks) {
    snc_decoder *decoder;
    bool last;
    /* Valgrind takes the same paths, with less arithmetic. */
    if (is_on_valgrind()) block = 40, blocks = 4;
    start(settings, block, blocks);
    OK(snc_decoder_new(network->manifest, &decoder, &error));
    size_t missing = blocks;
    for (uint64_t round = 0; missing > 0; round++) {
        size_t absent = round % 2;
        snc_frame *inputs[2] = {through(A, round), absent ? NULL : through(B, round)};
        snc_draft *draft;
        if (absent) FAILS(snc_combine(peers[N], inputs, 1, ids[D], 0, &draft, &error), SNC_ERROR_POLICY, "would refuse");
        else FAILS(snc_combine_without(peers[N], inputs, 2, &ids[B], 1, ids[D], 0, &draft, &error), SNC_ERROR_INVALID, "absent");
        OK(snc_combine_without(peers[N], inputs, 2 - absent, &ids[B], absent, ids[D], 0, &draft, &error));
        snc_frame *frame = hand_over(N, draft, D);
        has_views(frame, round, absent, block, blocks);
        OK(snc_decoder_add(decoder, frame, &missing, &error));
        snc_frame_free(frame), snc_frame_free(inputs[0]), snc_frame_free(inputs[1]);
    }
    OK(snc_decoder_read(decoder, ids[S], &last, INTO(other), &error));
    CHECK(last && other.len == data.len && !memcmp(other.bytes, FROM(data)));

    snc_frame *late;
    OK(snc_peer_forget_before(peers[D], 1, 100, &error));
    OK(snc_check_helper(peers[D], FROM(wire), &late, &verdict, &error));
    OK(snc_verify_validity(peers[D], late, &verdict, &error));
    CHECK(verdict.outcome == SNC_UNPROVEN && verdict.reason == SNC_REASON_EXPIRED);
    snc_frame_free(late), snc_decoder_free(decoder);
    stop();
}

int main(void) {
    data_arrives_past_a_silent_parent("nodes.N.protocol = 'log-pip'", 1024, 16);
    data_arrives_past_a_silent_parent("tokens = 'vectors'", 8192, 4);
    data_arrives_past_a_silent_parent("tokens = 'vectors'\nnodes.N.protocol = 'log-pip'", 40, 32);
    data_arrives_past_a_silent_parent("check = 'hashes'", 1024, 16);
    return 0;
}
