/* The wire vectors get their verdicts, and Ed25519's, whose signatures are deterministic, are made again byte for byte. */
#include "support.h"

static snc_verdict check_frame(snc_peer *peer, const snc_manifest *manifest, const blob *bytes) {
    static blob evidence;
    snc_frame *frame;
    snc_verdict verdict, judged;
    OK(snc_check_helper(peer, FROM(*bytes), &frame, &verdict, &error));
    CHECK((frame != NULL) == (verdict.outcome == SNC_PASSED));
    if (verdict.outcome == SNC_PASSED) OK(snc_verify_pip(peer, frame, &verdict, &error));
    if (verdict.outcome == SNC_PASSED) {
        CHECK(verdict.unchecked & SNC_CHECK_VALIDITY);
        OK(snc_verify_validity(peer, frame, &verdict, &error));
    }
    if (verdict.outcome == SNC_GUILTY) {
        OK(snc_evidence(peer, frame, INTO(evidence), &error));
        OK(snc_judge(manifest, FROM(evidence), &judged, &error));
        CHECK(judged.outcome == SNC_GUILTY && judged.node == verdict.node && judged.reason == verdict.reason);
    }
    snc_frame_free(frame);
    return verdict;
}

static void has_its_verdicts(const char *set) {
    static const char *const outcomes[] = {"", "passed", "guilty", "unproven"};
    static blob list;
    snc_manifest *manifest = vector_manifest(set);
    snc_peer *peer = vector_peer(set, manifest, "D", NULL);
    char name[32], outcome[16];
    unsigned reason, checked = 0;
    list = *vector(set, "verdicts.txt");
    for (char *line = strtok((char *)list.bytes, "\n"); line; line = strtok(NULL, "\n")) {
        CHECK(sscanf(line, "%31s %15s %u", name, outcome, &reason) == 3);
        const blob *file = vector(set, name);
        snc_verdict verdict;
        if (strstr(name, ".evidence")) OK(snc_judge(manifest, FROM(*file), &verdict, &error));
        else if (strstr(name, ".frame")) verdict = check_frame(peer, manifest, file);
        else continue;
        check_at(!strcmp(outcomes[verdict.outcome], outcome) && (!reason || verdict.reason == reason), line, set, 0);
        checked++;
    }
    CHECK(checked == 14);

    static blob decoded;
    snc_decoder *decoder;
    size_t missing = 2;
    bool last;
    OK(snc_decoder_new(manifest, &decoder, &error));
    for (size_t left = 2; left--;) {
        snc_frame *frame = accept_frame(peer, vector(set, left ? "M-D.frame" : "N-M.frame"));
        OK(snc_decoder_add(decoder, frame, &missing, &error));
        CHECK(missing == left);
        snc_frame_free(frame);
    }
    OK(snc_decoder_read(decoder, 1, &last, INTO(decoded), &error));
    const blob *data = vector(set, "data.txt");
    CHECK(last && decoded.len == data->len && !memcmp(decoded.bytes, FROM(*data)));
    snc_decoder_free(decoder), snc_peer_free(peer), snc_manifest_free(manifest);
    printf("%s: verdicts and data are right\n", set);
}

static void is_vector(const blob *made, const char *set, const char *name) {
    const blob *stored = vector(set, name);
    check_at(made->len == stored->len && !memcmp(made->bytes, FROM(*stored)), name, set, 0);
}

static const char *frame_name(char from, char to) {
    static char name[] = "S-A.frame";
    name[0] = from, name[2] = to;
    return name;
}

static void node_makes_its_vectors(const char *set, const snc_manifest *manifest, const char *parents, const char *name, const char *children) {
    static blob made;
    snc_peer *peer = vector_peer(set, manifest, name, NULL);
    snc_generation *generation = NULL;
    snc_frame *inputs[2] = {NULL, NULL};
    snc_draft *drafts[2] = {NULL, NULL};
    if (!*parents) {
        const blob *data = vector(set, "data.txt");
        OK(snc_generation_new(peer, NULL, FROM(*data), true, &generation, &error));
        OK(snc_generation_describe(peer, generation, 1, 0, 1000, INTO(made), &error));
        is_vector(&made, set, "S.descriptor");
    }
    for (size_t i = 0; parents[i]; i++) inputs[i] = accept_frame(peer, vector(set, frame_name(parents[i], *name)));
    for (size_t i = 0; children[i]; i++) {
        snc_message header;
        const blob *stored = vector(set, frame_name(*name, children[i]));
        OK(snc_peek(FROM(*stored), &header, &error));
        if (generation) OK(snc_encode(peer, generation, 0, header.to, 0, &drafts[i], &error));
        else OK(snc_combine(peer, inputs, strlen(parents), header.to, 0, &drafts[i], &error));
    }
    OK(snc_seal(peer, drafts, strlen(children), &error));
    for (size_t i = 0; children[i]; i++) {
        OK(snc_draft_bytes(drafts[i], INTO(made), &error));
        is_vector(&made, set, frame_name(*name, children[i]));
    }
    if (*name == 'M') {
        const blob *challenge = vector(set, "D.challenge");
        OK(snc_respond(peer, drafts[0], FROM(*challenge), INTO(made), &error));
        is_vector(&made, set, "M.response");
    }
    for (int i = 0; i < 2; i++) snc_frame_free(inputs[i]), snc_draft_free(drafts[i]);
    snc_generation_free(generation), snc_peer_free(peer);
}

static void is_made_again(const char *set) {
    snc_manifest *manifest = vector_manifest(set);
    node_makes_its_vectors(set, manifest, "", "S", "AB");
    node_makes_its_vectors(set, manifest, "S", "A", "N");
    node_makes_its_vectors(set, manifest, "S", "B", "NM");
    node_makes_its_vectors(set, manifest, "AB", "N", "M");
    node_makes_its_vectors(set, manifest, "BN", "M", "D");
    snc_manifest_free(manifest);
    printf("%s: made again byte for byte\n", set);
}

int main(void) {
    has_its_verdicts("ed25519"), is_made_again("ed25519");
    has_its_verdicts("points"), is_made_again("points");
    has_its_verdicts("dynamic"), is_made_again("dynamic");
    has_its_verdicts("../v1/ed25519"), has_its_verdicts("../v1/dynamic");
    if (snc_has_suite(SNC_SUITE_DSA)) has_its_verdicts("dsa"), has_its_verdicts("../v1/dsa"), has_its_verdicts("../v1/paper");
    if (is_tested(SNC_SUITE_BFKW)) has_its_verdicts("../v1/bfkw");
    return 0;
}
