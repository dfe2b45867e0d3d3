/* The paper's procedures, one by one, on the network S -> A -> N -> D, S -> B -> N.
 *
 * A and B prove their coding with PIP, and N with Log-PIP. All nodes live in this process; in a real program each
 * `message` would cross a link. */
#include <snc.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char NETWORK[] = "version = 2\nsuite = 'ed25519'\nblock_size = 32\ngeneration_size = 2\n"
                              "links = ['S -> A -> N -> D', 'S -> B -> N']\nnodes.N.protocol = 'log-pip'";
static const char DATA[] = "Every node checks that its parents coded.";

enum { S, A, B, N, D, NODES };
static const char *const NAMES[NODES] = {"S", "A", "B", "N", "D"};
static snc_peer *peers[NODES];
static uint64_t ids[NODES];
static snc_error error;

typedef struct { uint8_t bytes[4096]; size_t len; } message;
#define INTO(m) (m).bytes, sizeof (m).bytes, &(m).len

static void ok(snc_result result) {
    if (result == SNC_OK) return;
    fprintf(stderr, "tokens: %s\n", error.message);
    exit(1);
}

/* On SNC_GUILTY, snc_evidence would give the proof for snc_judge. */
static void passed(const snc_verdict *verdict) {
    if (verdict->outcome == SNC_PASSED) return;
    fprintf(stderr, "tokens: refused: %s\n", verdict->message);
    exit(1);
}

/* The authority collects public keys and signs the manifest. Each node keeps its own secret key. */
static snc_manifest *set_up(void) {
    snc_key *authority, *keys[NODES];
    snc_network *network;
    snc_manifest *manifest;
    message file;
    ok(snc_network_parse((const uint8_t *)NETWORK, strlen(NETWORK), NULL, &network, &error));
    ok(snc_key_generate(SNC_SUITE_ED25519, NULL, NULL, &authority, &error));
    for (int i = 0; i < NODES; i++) {
        ok(snc_key_generate(SNC_SUITE_ED25519, authority, NULL, &keys[i], &error));
        ok(snc_key_public_pem(keys[i], INTO(file), &error));
        ok(snc_network_set_key(network, NAMES[i], file.bytes, file.len, &error));
    }
    ok(snc_network_generators(network, keys[S], INTO(file), &error));
    ok(snc_network_set_generators(network, file.bytes, file.len, &error));
    ok(snc_network_sign(network, authority, NULL, &manifest, &error));
    for (int i = 0; i < NODES; i++) {
        ok(snc_peer_new(manifest, keys[i], NULL, &peers[i], &error));
        ok(snc_manifest_find(manifest, NAMES[i], &ids[i], &error));
        snc_key_free(keys[i]);
    }
    snc_key_free(authority);
    snc_network_free(network);
    return manifest;
}

/* The parent seals and sends a frame, and the child runs every check that applies to it. */
static snc_frame *hand_over(int parent, snc_draft *draft, int child) {
    message wire, challenge, response;
    snc_frame *frame;
    snc_verdict verdict;
    ok(snc_seal(peers[parent], &draft, 1, &error));
    ok(snc_draft_bytes(draft, INTO(wire), &error));

    ok(snc_check_helper(peers[child], wire.bytes, wire.len, &frame, &verdict, &error));
    passed(&verdict);
    ok(snc_verify_validity(peers[child], frame, &verdict, &error));
    passed(&verdict);
    ok(snc_verify_pip(peers[child], frame, &verdict, &error));
    passed(&verdict);
    bool challenged = verdict.unchecked & SNC_CHECK_RESPONSE;
    if (challenged) {
        ok(snc_challenge(peers[child], frame, 1, INTO(challenge), &error));
        ok(snc_respond(peers[parent], draft, challenge.bytes, challenge.len, INTO(response), &error));
        ok(snc_verify_response(peers[child], frame, response.bytes, response.len, &verdict, &error));
        passed(&verdict);
    }
    printf("%s -> %s: %zu bytes, verified%s\n", NAMES[parent], NAMES[child], wire.len, challenged ? " by challenge" : "");
    snc_draft_free(draft);
    return frame;
}

int main(void) {
    snc_manifest *manifest = set_up();
    snc_generation *generation;
    snc_decoder *decoder;
    message descriptor, decoded;
    ok(snc_generation_new(peers[S], NULL, (const uint8_t *)DATA, sizeof DATA, true, &generation, &error));
    ok(snc_generation_describe(peers[S], generation, 1, 0, 2, INTO(descriptor), &error));
    for (int i = A; i < NODES; i++) ok(snc_peer_add_descriptor(peers[i], descriptor.bytes, descriptor.len, &error));
    ok(snc_decoder_new(manifest, &decoder, &error));

    size_t missing = 2;
    for (uint64_t round = 0; missing > 0; round++) {
        snc_frame *inputs[2], *frame;
        snc_draft *draft;
        for (int relay = A; relay <= B; relay++) {
            ok(snc_encode(peers[S], generation, round, ids[relay], 0, &draft, &error));
            frame = hand_over(S, draft, relay);
            ok(snc_combine(peers[relay], &frame, 1, ids[N], 0, &draft, &error));
            inputs[relay - A] = hand_over(relay, draft, N);
            snc_frame_free(frame);
        }
        ok(snc_combine(peers[N], inputs, 2, ids[D], 0, &draft, &error));
        frame = hand_over(N, draft, D);
        ok(snc_decoder_add(decoder, frame, &missing, &error));
        snc_frame_free(frame), snc_frame_free(inputs[0]), snc_frame_free(inputs[1]);
    }

    bool last;
    ok(snc_decoder_read(decoder, ids[S], &last, INTO(decoded), &error));
    printf("D decoded: %.*s\n", (int)decoded.len, (const char *)decoded.bytes);
    snc_decoder_free(decoder), snc_generation_free(generation), snc_manifest_free(manifest);
    for (int i = 0; i < NODES; i++) snc_peer_free(peers[i]);
    return decoded.len == sizeof DATA && !memcmp(decoded.bytes, DATA, sizeof DATA) ? 0 : 1;
}
