/* NULL, short buffers, malformed bytes and calls out of order give errors that name the cause. */
#include "support.h"

static blob out, stored;
static snc_manifest *manifest;
static snc_key *key;
static snc_peer *peer;
static snc_node *node;
static snc_verdict verdict;
static uint64_t number;

static void null_is_an_error(void) {
    snc_frame *none = NULL;
    snc_draft *draft;
    FAILS(snc_combine(peer, &none, 1, 2, 0, &draft, &error), SNC_ERROR_NULL, "an input");
    FAILS(snc_combine(peer, NULL, 1, 2, 0, &draft, &error), SNC_ERROR_NULL, "array");
    FAILS(snc_verify_pip(peer, NULL, &verdict, &error), SNC_ERROR_NULL, "frame");
    FAILS(snc_challenge(NULL, NULL, 1, INTO(out), &error), SNC_ERROR_NULL, "peer");
    FAILS(snc_respond(peer, NULL, NULL, 0, INTO(out), &error), SNC_ERROR_NULL, "draft");
    FAILS(snc_manifest_find(manifest, NULL, &number, &error), SNC_ERROR_NULL, "name");
    FAILS(snc_manifest_bytes(manifest, out.bytes, 10, NULL, &error), SNC_ERROR_NULL, "len");
    FAILS(snc_node_receive(node, 0, out.bytes, SIZE_MAX, 0, &error), SNC_ERROR_LIMIT, "cannot be real");
    CHECK(snc_node_get(NULL, SNC_NODE_ID, &number, NULL) == SNC_ERROR_NULL);
}

static void a_short_buffer_gives_the_size_and_loses_nothing(void) {
    size_t needed;
    FAILS(snc_node_poll_transmit(node, 0, &number, NULL, 0, &needed, &error), SNC_ERROR_SHORT_BUFFER, "needed");
    uint8_t *exact = malloc(needed);
    CHECK(snc_node_poll_transmit(node, 0, &number, exact, needed - 1, &out.len, &error) == SNC_ERROR_SHORT_BUFFER);
    OK(snc_node_poll_transmit(node, 0, &number, exact, needed, &out.len, &error));
    CHECK(out.len == needed);
    free(exact);
    /* One status for each of its three neighbours. */
    for (int i = 0; i < 2; i++) OK(snc_node_poll_transmit(node, 0, &number, INTO(out), &error));
    CHECK(snc_node_poll_transmit(node, 0, &number, INTO(out), &error) == SNC_EMPTY);

    char name[2];
    CHECK(snc_manifest_name(manifest, 1, name, 1, &needed, &error) == SNC_ERROR_SHORT_BUFFER && needed == 2);
    CHECK(snc_node_neighbours(node, &number, 1, &needed, &error) == SNC_ERROR_SHORT_BUFFER && needed == 3);
    CHECK(snc_key_to_pem(key, out.bytes, 10, &needed, &error) == SNC_ERROR_SHORT_BUFFER);
    OK(snc_key_to_pem(key, out.bytes, needed, &out.len, &error));
    CHECK(!memcmp(out.bytes, vector("ed25519", "M.key")->bytes, needed));
}

static void every_cut_of_a_message_is_refused(void) {
    static const char *const names[] = {"N-M.frame", "S.descriptor", "polluted.evidence", "manifest.snc"};
    stored = *vector("ed25519", "authority.pub");
    for (int i = 0; i < 4; i++) {
        const blob *whole = vector("ed25519", names[i]);
        for (size_t len = 0; len < whole->len; len += 7) {
            /* A block of the exact size, so that a memory checker sees any read past it. */
            uint8_t *cut = memcpy(malloc(len + !len), whole->bytes, len);
            snc_frame *frame;
            snc_manifest *opened;
            CHECK(snc_check_helper(peer, cut, len, &frame, &verdict, &error) != SNC_OK || !frame);
            CHECK(snc_peer_add_descriptor(peer, cut, len, &error) != SNC_OK);
            CHECK(snc_judge(manifest, cut, len, &verdict, &error) == SNC_ERROR_MALFORMED);
            CHECK(snc_manifest_open(cut, len, FROM(stored), NULL, &opened, &error) != SNC_OK);
            OK(snc_node_receive(node, 0, cut, len, 0, &error));
            free(cut);
        }
    }
    OK(snc_node_counter(node, 0, SNC_COUNTER_UNREADABLE, &number, &error));
    CHECK(number > 300);
}

static void nothing_unchecked_is_coded_over(void) {
    snc_frame *frames[2];
    snc_draft *draft;
    frames[0] = accept_frame(peer, vector("ed25519", "B-M.frame"));
    const blob *polluted = vector("ed25519", "polluted.frame");
    OK(snc_check_helper(peer, FROM(*polluted), &frames[1], &verdict, &error));
    OK(snc_verify_pip(peer, frames[1], &verdict, &error));
    CHECK(verdict.checked == (SNC_CHECK_SEAL | SNC_CHECK_TOKEN) && verdict.unchecked == SNC_CHECK_VALIDITY);
    FAILS(snc_combine(peer, frames, 2, 2, 0, &draft, &error), SNC_ERROR_STATE, "snc_verify_validity");
    FAILS(snc_evidence(peer, frames[1], INTO(out), &error), SNC_ERROR_STATE, "not been found guilty");
    OK(snc_verify_validity(peer, frames[1], &verdict, &error));
    FAILS(snc_combine(peer, frames, 2, 2, 0, &draft, &error), SNC_ERROR_STATE, "guilty");
    FAILS(snc_challenge(peer, frames[0], 1, INTO(out), &error), SNC_ERROR_STATE, "no Log-PIP token");
    snc_frame_free(frames[1]);
    frames[1] = frames[0];
    FAILS(snc_verify_burst(peer, frames, 2, SNC_CHECK_TOKEN, (snc_verdict[2]){{0}}, &error), SNC_ERROR_INVALID, "twice");
    snc_frame_free(frames[0]);
}

static void other_mistakes_are_named(void) {
    snc_network *network;
    snc_key *other;
    const char *text = "suite = 'ed25519'\nlinks = ['S -> A', 'A -> S']";
    FAILS(snc_network_parse((const uint8_t *)text, strlen(text), NULL, &network, &error), SNC_ERROR_INVALID, "closes a cycle");
    FAILS(snc_key_generate(SNC_SUITE_PAPER, NULL, NULL, &other, &error),
          snc_has_suite(SNC_SUITE_PAPER) ? SNC_ERROR_WEAK_SUITE : SNC_ERROR_UNSUPPORTED, "paper suite");
    FAILS(snc_key_generate(99, NULL, NULL, &other, &error), SNC_ERROR_UNSUPPORTED, "99");
    FAILS(snc_node_get(node, 99, &number, &error), SNC_ERROR_UNSUPPORTED, "99");
    FAILS(snc_node_finish(node, &error), SNC_ERROR_STATE, "not a source");
    FAILS(snc_node_add_parent(node, 1, &error), SNC_ERROR_STATE, "dynamic");
    OK(snc_key_public_pem(key, INTO(out), &error));
    stored = *vector("ed25519", "manifest.snc");
    FAILS(snc_manifest_open(FROM(stored), FROM(out), NULL, &manifest, &error), SNC_ERROR_UNTRUSTED, "another authority");
    CHECK(snc_version() == (SNC_VERSION_MAJOR << 16 | SNC_VERSION_MINOR << 8 | SNC_VERSION_PATCH));
    for (uint32_t result = 0; result <= SNC_ERROR_MEMORY; result++) CHECK(strcmp(snc_result_message(result), snc_result_message(999)));
}

int main(void) {
    manifest = vector_manifest("ed25519");
    key = vector_key("ed25519", "M");
    peer = vector_peer("ed25519", manifest, "M", NULL);
#ifdef HAS_QUIC
    OK(snc_node_new(manifest, key, NULL, &node, &error));
#else
    /* The vectors' links are QUIC. This network has the same shape. */
    net *network = net_new(SNC_SUITE_ED25519, "SABNMD");
    net_deploy(network, "suite = 'ed25519'\nlinks = ['S -> A -> N -> M -> D', 'S -> B -> N', 'B -> M']", NULL);
    node = NODE(network, 'M');
#endif
    null_is_an_error();
    a_short_buffer_gives_the_size_and_loses_nothing();
    every_cut_of_a_message_is_refused();
    nothing_unchecked_is_coded_over();
    other_mistakes_are_named();
    snc_manifest_free(manifest), snc_key_free(key), snc_peer_free(peer), snc_node_free(node);
    return 0;
}
