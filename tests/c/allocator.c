/* Nodes take their memory from the program's allocator, ask for none once they are warm, and give all of it back. */
#include "support.h"

enum { REGION_BYTES = 64 << 10, BLOCK_BYTES = 4 };
static size_t given, released;

static void *give(void *context, size_t size) {
    CHECK(context == &given && size >= REGION_BYTES);
    given++;
    return malloc(size);
}

static void release(void *context, void *region) {
    CHECK(context == &given);
    released++;
    free(region);
}

static void *refuse(void *context, size_t size) {
    (void)context, (void)size;
    return NULL;
}

int main(void) {
    snc_options *options;
    OK(snc_set_allocator(refuse, NULL, NULL, 0, &error));
    FAILS(snc_options_new(&options, &error), SNC_ERROR_MEMORY, "no memory");
    OK(snc_set_allocator(give, release, &given, REGION_BYTES, &error));

    net *network = net_new(SNC_SUITE_ED25519, "SABND");
    FAILS(snc_set_allocator(refuse, NULL, NULL, 0, &error), SNC_ERROR_STATE, "before any other call");
    net_deploy(network, "suite = 'ed25519'\ntransport = 'plain'\nblock_size = 4\ngeneration_size = 4\nwindow = 2\n"
                        "links = ['S -> A -> N -> D', 'S -> B -> N']", NULL);
    net_send(network, 'S', MOST_DATA);
    net_run(network, SNC_EVENT_DATA, MOST_DATA / (4 * BLOCK_BYTES) / 2);
    size_t warm = given;
    uint64_t datagrams = network->sent;
    net_run(network, SNC_EVENT_COMPLETE, 1);
    printf("%zu regions, and %zu more for the last %lu datagrams\n", warm, given - warm, (unsigned long)(network->sent - datagrams));
    CHECK(net_has_data(network, 'S', MOST_DATA) && warm > 0 && given == warm);
    net_free(network);
    CHECK(released == given);
    return 0;
}
