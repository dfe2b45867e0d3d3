/* The library as a guest in firmware: its stack, its entropy, and fork. */
#include "support.h"

#include <pthread.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

typedef struct {
    uint32_t suite;
    const char *transport;
    size_t most_kib;
} job;

static void *transfer(void *context) {
    const job *job = context;
    static const char *const names[] = {"", "dsa", "ed25519"};
    char text[200];
    net *network = net_new(job->suite, "SABND");
    snprintf(text, sizeof text, "version = 2\ntransport = '%s'\nsuite = '%s'\nlinks = ['S -> A -> N -> D', 'S -> B -> N']\nnodes.N.protocol = 'log-pip'",
             job->transport, names[job->suite]);
    net_deploy(network, text, NULL);
    net_send(network, 'S', MOST_DATA);
    net_run(network, SNC_EVENT_FINISHED, 1);
    CHECK(net_has_data(network, 'S', MOST_DATA));
    net_free(network);

    snc_verdict verdict;
    snc_manifest *manifest = vector_manifest(names[job->suite]);
    const blob *evidence = vector(names[job->suite], "skipped.evidence");
    OK(snc_judge(manifest, FROM(*evidence), &verdict, &error));
    CHECK(verdict.outcome == SNC_GUILTY);
    snc_manifest_free(manifest);
    return NULL;
}

/* Paints a stack, runs everything from making keys to judging on it, and looks at how much paint is gone. */
static void fits_its_stack(job job) {
    enum { SIZE = 1 << 20 };
    pthread_attr_t attributes;
    pthread_t thread;
    uint8_t *stack = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(stack != MAP_FAILED);
    memset(stack, 0xa5, SIZE);
    CHECK(!pthread_attr_init(&attributes) && !pthread_attr_setstack(&attributes, stack, SIZE));
    CHECK(!pthread_create(&thread, &attributes, transfer, &job) && !pthread_join(thread, NULL));
    size_t untouched = 0;
    while (stack[untouched] == 0xa5) untouched++;
    printf("suite %u, %s: %u bytes of stack\n", (unsigned)job.suite, job.transport, (unsigned)(SIZE - untouched));
    CHECK(SIZE - untouched < job.most_kib << 10);
    CHECK(!pthread_attr_destroy(&attributes) && !munmap(stack, SIZE));
}

/* One bit from each of 64 challenges on the same frame. */
static uint64_t challenges(snc_peer *peer) {
    static blob frame, challenge;
    uint64_t bits = 0;
    frame = *vector("ed25519", "M-D.frame");
    for (int i = 0; i < 64; i++) {
        snc_frame *opened;
        snc_verdict verdict;
        OK(snc_check_helper(peer, FROM(frame), &opened, &verdict, &error));
        OK(snc_challenge(peer, opened, 1, INTO(challenge), &error));
        /* The position stands just before the seal. */
        bits = bits << 1 | challenge.bytes[challenge.len - 69];
        snc_frame_free(opened);
    }
    return bits;
}

static void a_fork_does_not_repeat_challenges(const snc_manifest *manifest) {
    snc_peer *peer = vector_peer("ed25519", manifest, "D", NULL);
    int ends[2], status;
    uint64_t before = challenges(peer), theirs;
    CHECK(!pipe(ends) && !fflush(stdout));
    pid_t child = fork();
    uint64_t mine = challenges(peer);
    snc_peer_free(peer);
    if (child == 0) _exit(write(ends[1], &mine, sizeof mine) != sizeof mine);
    CHECK(read(ends[0], &theirs, sizeof theirs) == sizeof theirs && waitpid(child, &status, 0) == child);
    CHECK(mine != theirs && mine != before);
    close(ends[0]), close(ends[1]);
}

/* Counts down, and fails at zero. */
static int32_t countdown(void *context, uint8_t *out, size_t len) {
    memset(out, *(int *)context, len);
    return --*(int *)context < 0;
}

static void the_caller_supplies_entropy(const snc_manifest *manifest) {
    snc_options *options;
    snc_key *key;
    int left = 64;
    OK(snc_options_new(&options, &error));
    OK(snc_options_set_entropy(options, countdown, &left, &error));
    snc_peer *peer = vector_peer("ed25519", manifest, "D", options);
    uint64_t first = challenges(peer);
    left = 64;
    CHECK(challenges(peer) == first && left == 0 && first != 0);
    FAILS(snc_key_generate(SNC_SUITE_ED25519, NULL, options, &key, &error), SNC_ERROR_SYSTEM, "entropy");
    snc_peer_free(peer), snc_options_free(options);
}

/* With an argument it leaves the stack alone, since memory checkers have their own ideas about it. */
int main(int argc, char **argv) {
    (void)argv;
    snc_manifest *manifest = vector_manifest("ed25519");
    a_fork_does_not_repeat_challenges(manifest);
    the_caller_supplies_entropy(manifest);
    snc_manifest_free(manifest);
    for (uint32_t suite = SNC_SUITE_DSA; argc == 1 && suite <= SNC_SUITE_ED25519; suite++) {
        if (!snc_has_suite(suite)) continue;
        fits_its_stack((job){suite, "plain", 64});
#ifdef HAS_QUIC
        fits_its_stack((job){suite, "quic", 128});
#endif
    }
    return 0;
}
