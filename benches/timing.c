/* The paper's timing table: `timing PARENTS`, in a folder that `snc setup` made for S -> P0.. -> N -> D.
 *
 * Prints one line per round: the milliseconds that N takes to send, that D takes for the frame's own seal, its token
 * and its packet, and the bytes of the challenge and the response. Saves the messages for Timing.java. */
#define _DEFAULT_SOURCE
#include <snc.h>

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { ROUNDS = 31, MOST_PARENTS = 50 };
typedef struct { uint8_t bytes[1 << 20]; size_t len; } blob;
#define INTO(b) (b).bytes, sizeof (b).bytes, &(b).len
#define FROM(b) (b).bytes, (b).len
#define TIMED(total, call) (total -= now_ms(), ok(call), total += now_ms())

static snc_error error;
static snc_verdict verdict = {.outcome = SNC_PASSED};
static snc_manifest *manifest;
static blob wire, descriptor, challenge, response;

static void ok(snc_result result) {
    if (result == SNC_OK && verdict.outcome == SNC_PASSED) return;
    fprintf(stderr, "timing: %s\n", result == SNC_OK ? verdict.message : error.message);
    exit(1);
}

static double now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

static void transfer(blob *contents, const char *path, bool writing) {
    FILE *file = fopen(path, writing ? "wb" : "rb");
    if (!file) perror(path), exit(1);
    contents->len = writing ? fwrite(contents->bytes, 1, contents->len, file) : fread(contents->bytes, 1, sizeof contents->bytes, file);
    fclose(file);
}

typedef struct { snc_peer *peer; uint64_t id; } member;

static member load(const char *name) {
    char path[64];
    snc_key *key;
    member node;
    snprintf(path, sizeof path, "nodes/%s.key", name);
    transfer(&wire, path, false);
    ok(snc_key_from_pem(FROM(wire), &key, &error));
    ok(snc_peer_new(manifest, key, NULL, &node.peer, &error));
    ok(snc_manifest_find(manifest, name, &node.id, &error));
    if (descriptor.len) ok(snc_peer_add_descriptor(node.peer, FROM(descriptor), &error));
    snc_key_free(key);
    return node;
}

static snc_frame *hand_over(member from, snc_draft *draft, member to) {
    snc_frame *frame;
    ok(snc_seal(from.peer, &draft, 1, &error));
    ok(snc_draft_bytes(draft, INTO(wire), &error));
    ok(snc_check_helper(to.peer, FROM(wire), &frame, &verdict, &error));
    ok(snc_verify_validity(to.peer, frame, &verdict, &error));
    snc_draft_free(draft);
    return frame;
}

static void time_round(member relay, snc_frame **inputs, size_t count, member child) {
    double send = 0, seal = 0, token = 0, packet = 0;
    snc_draft *draft;
    snc_frame *frame;
    TIMED(send, snc_combine(relay.peer, inputs, count, child.id, 0, &draft, &error));
    TIMED(send, snc_seal(relay.peer, &draft, 1, &error));
    TIMED(send, snc_draft_bytes(draft, INTO(wire), &error));
    TIMED(seal, snc_check_helper(child.peer, FROM(wire), &frame, &verdict, &error));
    TIMED(token, snc_verify_pip(child.peer, frame, &verdict, &error));
    if (verdict.unchecked & SNC_CHECK_RESPONSE) {
        TIMED(token, snc_challenge(child.peer, frame, 1, INTO(challenge), &error));
        TIMED(send, snc_respond(relay.peer, draft, FROM(challenge), INTO(response), &error));
        TIMED(token, snc_verify_response(child.peer, frame, FROM(response), &verdict, &error));
    }
    TIMED(packet, snc_verify_validity(child.peer, frame, &verdict, &error));
    printf("%f %f %f %f %zu %zu\n", send, seal, token, packet, challenge.len, response.len);
    transfer(&wire, "frame", true);
    snc_draft_free(draft), snc_frame_free(frame);
}

int main(int argc, char **argv) {
    int count = argc == 2 ? atoi(argv[1]) : 0;
    if (count < 1 || count > MOST_PARENTS) return fputs("usage: timing PARENTS\n", stderr), 2;
    snc_options *options;
    snc_generation *generation;
    uint64_t block, blocks;
    char name[32];
    transfer(&wire, "manifest.snc", false), transfer(&challenge, "authority.pub", false);
    ok(snc_options_new(&options, &error));
    ok(snc_options_set(options, SNC_TOO_WEAK_TO_DEPLOY, 1, &error));
    ok(snc_manifest_open(FROM(wire), FROM(challenge), options, &manifest, &error));
    ok(snc_manifest_get(manifest, SNC_MANIFEST_BLOCK_SIZE, &block, &error));
    ok(snc_manifest_get(manifest, SNC_MANIFEST_GENERATION_SIZE, &blocks, &error));
    challenge.len = 0;

    member source = load("S"), parents[MOST_PARENTS];
    for (wire.len = 0; wire.len < block * blocks && wire.len < sizeof wire.bytes;) wire.bytes[wire.len++] = (uint8_t)rand();
    ok(snc_generation_new(source.peer, NULL, FROM(wire), true, &generation, &error));
    ok(snc_generation_describe(source.peer, generation, 1, 0, ROUNDS, INTO(descriptor), &error));
    transfer(&descriptor, "descriptor", true);
    member relay = load("N"), child = load("D");
    for (int i = 0; i < count; i++) snprintf(name, sizeof name, "P%d", i), parents[i] = load(name);

    for (int round = 0; round < ROUNDS; round++) {
        snc_frame *inputs[MOST_PARENTS];
        for (int i = 0; i < count; i++) {
            snc_draft *draft;
            ok(snc_encode(source.peer, generation, (uint64_t)round, parents[i].id, 0, &draft, &error));
            snc_frame *frame = hand_over(source, draft, parents[i]);
            ok(snc_combine(parents[i].peer, &frame, 1, relay.id, 0, &draft, &error));
            inputs[i] = hand_over(parents[i], draft, relay);
            snprintf(name, sizeof name, "input-%d-%d", round, i), transfer(&wire, name, true);
            snc_frame_free(frame);
        }
        time_round(relay, inputs, (size_t)count, child);
        for (int i = 0; i < count; i++) snc_frame_free(inputs[i]);
    }
    return 0;
}
