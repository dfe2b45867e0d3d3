/* Nodes take their memory from the program's allocator, ask for none once they are warm, and give all of it back. */
#include "support.h"

enum { REGION_BYTES = 256 << 10, TRANSMISSIONS = 4 };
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

static void send_some(net *network) {
    for (int i = 0; i < TRANSMISSIONS; i++) {
        net_send(network, 'S', MOST_DATA);
        net_run(network, SNC_EVENT_DELIVERED, network->events[SNC_EVENT_DELIVERED] + 1);
        CHECK(net_has_data(network, 'S', MOST_DATA));
        OK(snc_node_start(NODE(network, 'S'), (uint64_t)network->events[SNC_EVENT_DELIVERED] + 1, &error));
    }
}

int main(void) {
    snc_options *options;
    OK(snc_set_allocator(refuse, NULL, NULL, 0, &error));
    FAILS(snc_options_new(&options, &error), SNC_ERROR_MEMORY, "no memory");
    OK(snc_set_allocator(give, release, &given, REGION_BYTES, &error));

    net *network = net_new(SNC_SUITE_ED25519, "SABND");
    FAILS(snc_set_allocator(refuse, NULL, NULL, 0, &error), SNC_ERROR_STATE, "before any other call");
    net_deploy(network, "suite = 'ed25519'\ntransport = 'plain'\nblock_size = 4\ngeneration_size = 4\nwindow = 8\n"
                        "links = ['S -> A -> N -> D', 'S -> B -> N']", NULL);
    send_some(network);
    size_t warm = given;
    uint64_t datagrams = network->sent;
    send_some(network);
    printf("%zu regions, and %zu more for the last %lu datagrams\n", warm, given - warm, (unsigned long)(network->sent - datagrams));
    CHECK(warm > 0 && given == warm);
    net_free(network);
    CHECK(released == given);
    return 0;
}
