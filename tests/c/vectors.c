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

/* N has polluted its frame of round 0, and then keeps silent. M, which coded over that frame, shows its stub. */
static void a_trace_convicts_the_polluter(const char *set) {
    static blob message, answer;
    snc_manifest *manifest = vector_manifest(set);
    snc_peer *source = vector_peer(set, manifest, "S", NULL), *relay = vector_peer(set, manifest, "M", NULL);
    snc_peer *sink = vector_peer(set, manifest, "D", NULL);
    snc_generation *generation;
    snc_decoder *decoder;
    snc_draft *draft;
    snc_verdict verdict;
    uint64_t n, m, d;
    size_t missing;
    bool last;
    OK(snc_manifest_find(manifest, "N", &n, &error));
    OK(snc_manifest_find(manifest, "M", &m, &error));
    OK(snc_manifest_find(manifest, "D", &d, &error));
    message = *vector(set, "data.txt");
    OK(snc_generation_new(source, NULL, FROM(message), true, &generation, &error));
    OK(snc_decoder_new(manifest, &decoder, &error));

    snc_frame *inputs[2] = {accept_frame(relay, vector(set, "B-M.frame")), NULL};
    message = *vector(set, "polluted.frame");
    inputs[1] = accept_frame(relay, &message);
    OK(snc_peer_keep_stub(relay, FROM(message), &error));
    /* Two frames that differ: one over both inputs, and one without N. */
    for (size_t absent = 0; absent < 2; absent++) {
        OK(snc_combine_without(relay, inputs, 2 - absent, &n, absent, d, 0, &draft, &error));
        OK(snc_seal(relay, &draft, 1, &error));
        OK(snc_draft_bytes(draft, INTO(message), &error));
        OK(snc_peer_keep_stub(relay, FROM(message), &error));
        snc_frame *frame = accept_frame(sink, &message);
        OK(snc_decoder_add(decoder, frame, &missing, &error));
        snc_frame_free(frame), snc_draft_free(draft);
    }
    FAILS(snc_decoder_read(decoder, 1, &last, INTO(message), &error), SNC_ERROR_UNTRUSTED, "polluted");
    OK(snc_alarm(sink, decoder, INTO(answer), &error));
    for (int step = 0; step < 2; step++) {
        OK(snc_trace(source, generation, FROM(answer), &verdict, INTO(message), &error));
        CHECK(verdict.outcome == SNC_UNPROVEN && verdict.reason == SNC_REASON_WRONG_INPUT && verdict.node == (step ? n : m));
        FAILS(snc_answer_trace(sink, FROM(message), INTO(answer), &error), SNC_EMPTY, "");
        OK(snc_answer_trace(relay, FROM(message), INTO(answer), &error));
    }
    is_vector(&answer, set, "polluted.stub");
    OK(snc_peer_forget_before(relay, 1, 1, &error));
    FAILS(snc_answer_trace(relay, FROM(message), INTO(answer), &error), SNC_EMPTY, "");
    message.bytes[message.len / 4] ^= 1;
    FAILS(snc_answer_trace(relay, FROM(message), INTO(answer), &error), SNC_ERROR_UNTRUSTED, "refused");

    OK(snc_trace(source, generation, FROM(answer), &verdict, INTO(message), &error));
    CHECK(verdict.outcome == SNC_GUILTY);
    OK(snc_judge(manifest, FROM(message), &verdict, &error));
    CHECK(verdict.outcome == SNC_GUILTY && verdict.node == n && verdict.reason == SNC_REASON_WRONG_PAYLOAD);
    snc_frame_free(inputs[0]), snc_frame_free(inputs[1]), snc_decoder_free(decoder), snc_generation_free(generation);
    snc_peer_free(source), snc_peer_free(relay), snc_peer_free(sink), snc_manifest_free(manifest);
    printf("%s: a trace convicts the polluter\n", set);
}

int main(void) {
    squeeze(true);
    a_trace_convicts_the_polluter("../v3/ed25519");
    has_its_verdicts("ed25519"), is_made_again("ed25519");
    has_its_verdicts("points"), is_made_again("points");
    has_its_verdicts("dynamic"), is_made_again("dynamic");
    has_its_verdicts("../v1/ed25519"), has_its_verdicts("../v1/dynamic");
    if (snc_has_suite(SNC_SUITE_DSA)) has_its_verdicts("dsa"), has_its_verdicts("../v1/dsa"), has_its_verdicts("../v1/paper");
    if (is_tested(SNC_SUITE_BFKW)) has_its_verdicts("../v1/bfkw");
    squeeze(false);
    return 0;
}
