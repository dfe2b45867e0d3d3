/* Whole transfers at node level, over a lossy carrier, in each suite and setting. */
#include "support.h"

#define SIZES "block_size = 70\ngeneration_size = 4\n"
#define DIAMOND "links = ['S -> A -> N -> D', 'S -> B -> N']\n"

static uint64_t counter(net *network, char node, char neighbour, uint32_t which) {
    uint64_t value;
    OK(snc_node_counter(NODE(network, node), ID(network, neighbour), which, &value, &error));
    return value;
}

static void finishes(net *network, size_t len) {
    net_run(network, SNC_EVENT_FINISHED, 1);
    CHECK(net_has_data(network, 'S', len) && network->events[SNC_EVENT_COMPLETE] && !network->events[SNC_EVENT_CONVICTION]);
    net_free(network);
}

static void data_arrives_in(uint32_t suite, const char *name) {
    char text[256];
    if (!is_tested(suite)) return;
    net *network = net_new(suite, "SABND");
    snprintf(text, sizeof text, SIZES DIAMOND "suite = '%s'\ntoo_weak_to_deploy = true\nnodes.N.protocol = 'log-pip'", name);
    net_deploy(network, text, NULL);
    net_send(network, 'S', 3000);
    net_run(network, SNC_EVENT_FINISHED, 1);
    CHECK(counter(network, 'D', 'N', SNC_COUNTER_ACCEPTED) >= 8 && counter(network, 'D', 'N', SNC_COUNTER_ANSWERS) > 0);
    CHECK(counter(network, 'D', 'N', SNC_COUNTER_CHALLENGES) == counter(network, 'D', 'N', SNC_COUNTER_ACCEPTED));
    finishes(network, 3000);
    printf("%s: data arrives\n", name);
}

static void a_new_epoch_loses_no_data(void) {
    net *network = net_new(SNC_SUITE_ED25519, "SABND");
    net_deploy(network, "suite = 'ed25519'\nwindow = 2\n" SIZES DIAMOND, NULL);
    net_send(network, 'S', 3000);
    net_run(network, SNC_EVENT_DATA, 1);
    CHECK(!network->events[SNC_EVENT_COMPLETE]);
    FAILS(snc_node_update(NODE(network, 'N'), network->manifest, NULL, &error), SNC_ERROR_INVALID, "epoch");
    net_deploy(network, "suite = 'ed25519'\nepoch = 2\nwindow = 2\n" SIZES "links = ['S -> N -> B -> A -> D']", NULL);
    finishes(network, 3000);
}

static void link_nodes(net *network, char parent, char child) {
    const char ends[] = {parent, child};
    for (int i = 0; i < 2; i++) {
        const blob *certificate = &network->certificates[net_index(network, ends[!i])];
        uint64_t id = ID(network, ends[!i]);
        if (certificate->len) OK(snc_node_add_certificate(NODE(network, ends[i]), FROM(*certificate), &id, &error));
        OK((i ? snc_node_add_parent : snc_node_add_child)(NODE(network, ends[i]), id, &error));
    }
}

static void parents_come_and_go(void) {
    char name[8];
    size_t len;
    net *network = net_new(SNC_SUITE_ED25519, "SABND");
    net_deploy(network, "suite = 'ed25519'\ndynamic = true\nwindow = 2\n" SIZES DIAMOND "nodes.N.at_least = 1", NULL);
    link_nodes(network, 'S', 'A'), link_nodes(network, 'A', 'N'), link_nodes(network, 'N', 'D');
    net_send(network, 'S', 3000);
    net_run(network, SNC_EVENT_DATA, 1);
    OK(snc_node_name(NODE(network, 'D'), ID(network, 'A'), name, sizeof name, &len, &error));
    CHECK(!strcmp(name, "A") && !network->events[SNC_EVENT_COMPLETE]);
    OK(snc_node_remove_link(NODE(network, 'N'), ID(network, 'A'), &error));
    OK(snc_node_remove_link(NODE(network, 'S'), ID(network, 'A'), &error));
    link_nodes(network, 'S', 'B'), link_nodes(network, 'B', 'N');
    finishes(network, 3000);
}

static void two_sources_share_frames_over_lanes_and_a_broadcast(void) {
    net *network = net_new(SNC_SUITE_ED25519, "STND");
    net_deploy(network, "suite = 'ed25519'\nmax_lag = 1\n" SIZES "links = ['S -> N -> D', 'T -> N -> D']\n"
                        "nodes.N = { at_least = 1, covers = ['S', 'T'], broadcast = true }", NULL);
    net_send(network, 'S', 250), net_send(network, 'T', 100);
    net_run(network, SNC_EVENT_FINISHED, 2);
    CHECK(net_has_data(network, 'T', 100));
    finishes(network, 250);
}

static void log_line(void *context, const char *line) { snprintf(context, 200, "%s", line); }

static void a_cheat_is_convicted_logged_and_excused(void) {
    static blob datagram;
    char line[200] = "";
    snc_manifest *manifest = vector_manifest("plain");
    snc_key *key = vector_key("plain", "M");
    snc_options *options;
    snc_node *node;
    snc_event event;
    snc_verdict verdict;
    uint64_t to, count;
    OK(snc_options_new(&options, &error));
    OK(snc_options_set_log(options, log_line, line, &error));
    OK(snc_node_new(manifest, key, options, &node, &error));
    for (int i = 0; i < 2; i++) {
        const blob *file = vector("plain", i ? "forwarded.frame" : "S.descriptor");
        OK(snc_node_receive(node, 0, FROM(*file), 5, &error));
    }
    OK(snc_node_poll_transmit(node, 5, &to, INTO(datagram), &error));
    OK(snc_node_poll_event(node, &event, &error));
    CHECK(event.kind == SNC_EVENT_CONVICTION && event.reason == SNC_REASON_WRONG_COMBINATION && event.value == 1);
    CHECK(!strncmp(line, "N: ", 3));
    OK(snc_node_counter(node, event.node, SNC_COUNTER_GUILTY, &count, &error));
    CHECK(count == 1);

    snc_peer *peer = vector_peer("plain", manifest, "M", NULL);
    snc_frame *input = accept_frame(peer, vector("plain", "B-M.frame"));
    snc_draft *draft;
    FAILS(snc_combine(peer, &input, 1, 2, 0, &draft, &error), SNC_ERROR_POLICY, "required parent");
    OK(snc_peer_add_evidence(peer, event.data, event.len, &verdict, &error));
    CHECK(verdict.outcome == SNC_GUILTY && verdict.node == event.node);
    OK(snc_combine(peer, &input, 1, 2, 0, &draft, &error));
    bool covers, covers_other;
    OK(snc_frame_covers(input, 1, &covers, &error));
    OK(snc_frame_covers(input, 2, &covers_other, &error));
    CHECK(covers && !covers_other);
    snc_manifest_free(manifest), snc_key_free(key), snc_options_free(options), snc_node_free(node);
    snc_peer_free(peer), snc_frame_free(input), snc_draft_free(draft);
}

#ifdef HAS_QUIC
#define SECOND "version = 2\nsuite = 'ed25519'\n"
#else
#define SECOND "version = 2\nsuite = 'ed25519'\ntransport = 'plain'\n"

static void a_build_without_quic_says_so(void) {
    snc_node *node;
    snc_manifest *manifest = vector_manifest("../v2/ed25519");
    snc_key *key = vector_key("../v2/ed25519", "N");
    FAILS(snc_node_new(manifest, key, NULL, &node, &error), SNC_ERROR_UNSUPPORTED, "QUIC");
    snc_key_free(key), snc_manifest_free(manifest);
}
#endif

static uint64_t link_state(net *network, char node, char neighbour) {
    uint64_t value;
    OK(snc_node_link(NODE(network, node), ID(network, neighbour), SNC_LINK_STATE, &value, &error));
    return value;
}

static void version_2_goes_on_without_a_dead_relay(void) {
    net *network = net_new(SNC_SUITE_ED25519, "SABND");
    net_deploy(network, SECOND SIZES DIAMOND, NULL);
    snc_node_free(NODE(network, 'A'));
    NODE(network, 'A') = NULL;
    OK(snc_node_set_paused(NODE(network, 'D'), true, &error));
    net_send(network, 'S', MOST_DATA);
    net_run(network, SNC_EVENT_BLAME, 2);
    CHECK(network->events[SNC_EVENT_ABSENCE] && !network->events[SNC_EVENT_DATA] && !network->events[SNC_EVENT_DELIVERED]);
    CHECK(link_state(network, 'N', 'A') == SNC_LINK_DOWN && link_state(network, 'N', 'B') == SNC_LINK_UP);
    CHECK(counter(network, 'N', 'A', SNC_COUNTER_ABSENCES) == 1 && counter(network, 'N', 'A', SNC_COUNTER_CAME) == 0);
    OK(snc_node_set_paused(NODE(network, 'D'), false, &error));
    finishes(network, MOST_DATA);
}

static void a_trickle_goes_out_by_itself(void) {
    size_t taken;
    net *network = net_new(SNC_SUITE_ED25519, "SD");
    net_deploy(network, SECOND SIZES "links = ['S -> D']", NULL);
    OK(snc_node_set_flush_after(NODE(network, 'S'), 10, &error));
    OK(snc_node_write(NODE(network, 'S'), (const uint8_t *)"tick", 4, &taken, &error));
    net_run(network, SNC_EVENT_DATA, 1);
    CHECK(!memcmp(network->received[0], "tick", 4));
    net_free(network);
}

int main(void) {
#ifndef HAS_QUIC
    a_build_without_quic_says_so();
#endif
    version_2_goes_on_without_a_dead_relay();
    a_trickle_goes_out_by_itself();
    data_arrives_in(SNC_SUITE_ED25519, "ed25519"), data_arrives_in(SNC_SUITE_DSA, "dsa");
    data_arrives_in(SNC_SUITE_PAPER, "paper"), data_arrives_in(SNC_SUITE_BFKW, "bfkw");
    a_new_epoch_loses_no_data();
    parents_come_and_go();
    two_sources_share_frames_over_lanes_and_a_broadcast();
    a_cheat_is_convicted_logged_and_excused();
    return 0;
}
