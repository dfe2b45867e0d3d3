#include "support.h"

/* valgrind.supp says why QUIC's datagrams must be declared defined. */
#if defined __x86_64__ && __has_include(<valgrind/memcheck.h>)
#include <valgrind/memcheck.h>
#else
#define VALGRIND_MAKE_MEM_DEFINED(bytes, len) 0
#define RUNNING_ON_VALGRIND 0
#endif
#ifdef NO_OS
#include "../../c_examples/cortex_m4/board.h"
#endif
enum { QUIC_BIT = 0x40 };

snc_error error;
snc_result last_result;

void check_at(bool holds, const char *what, const char *file, int line) {
    if (holds) return;
    printf("%s:%d: failed: %s\nlast error: %s\n", file, line, what, error.message);
    exit(1);
}

bool is_on_valgrind(void) { return RUNNING_ON_VALGRIND; }

bool is_tested(uint32_t suite) {
    return snc_has_suite(suite) && !(is_on_valgrind() && (suite == SNC_SUITE_BFKW || suite == SNC_SUITE_PAPER));
}

void declare_defined(const blob *datagram) {
    (void)VALGRIND_MAKE_MEM_DEFINED(datagram->bytes, 1);
    if (datagram->bytes[0] & QUIC_BIT) (void)VALGRIND_MAKE_MEM_DEFINED(datagram->bytes, datagram->len);
}

const blob *vector(const char *set, const char *name) {
    static blob file;
    char path[1024];
    snprintf(path, sizeof path, "%s/%s/%s", VECTORS, set, name);
    FILE *in = fopen(path, "rb");
    check_at(in, path, __FILE__, __LINE__);
    file.len = fread(file.bytes, 1, sizeof file.bytes - 1, in);
    file.bytes[file.len] = 0;
    CHECK(file.len < sizeof file.bytes - 1 && !fclose(in));
    return &file;
}

snc_manifest *vector_manifest(const char *set) {
    static blob authority;
    snc_options *options;
    snc_manifest *manifest;
    authority = *vector(set, "authority.pub");
    const blob *file = vector(set, "manifest.snc");
    OK(snc_options_new(&options, &error));
    OK(snc_options_set(options, SNC_TOO_WEAK_TO_DEPLOY, 1, &error));
    OK(snc_manifest_open(FROM(*file), FROM(authority), options, &manifest, &error));
    snc_options_free(options);
    return manifest;
}

static const blob *file_of(const char *set, const char *name, const char *extension) {
    char file[32];
    snprintf(file, sizeof file, "%s.%s", name, extension);
    return vector(set, file);
}

snc_key *vector_key(const char *set, const char *name) {
    snc_key *key;
    const blob *pem = file_of(set, name, "key");
    OK(snc_key_from_pem(FROM(*pem), &key, &error));
    return key;
}

snc_peer *vector_peer(const char *set, const snc_manifest *manifest, const char *name, snc_options *given) {
    static const char *const relays[] = {"A", "B", "N", "M"};
    bool dynamic = strstr(set, "dynamic") != NULL;
    snc_options *options = given;
    snc_key *key = vector_key(set, name);
    snc_peer *peer;
    const blob *file;
    uint64_t id;
    if (!given) OK(snc_options_new(&options, &error));
    #ifdef NO_OS
    OK(snc_options_set_entropy(options, board_entropy, NULL, &error));
#endif
    if (dynamic && !strchr("SD", *name)) {
        file = file_of(set, name, "cert");
        OK(snc_options_set_certificate(options, FROM(*file), &error));
    }
    OK(snc_peer_new(manifest, key, options, &peer, &error));
    for (int i = 0; dynamic && i < 4; i++) {
        file = file_of(set, relays[i], "cert");
        OK(snc_peer_add_certificate(peer, FROM(*file), &id, &error));
    }
    file = vector(set, "S.descriptor");
    OK(snc_peer_add_descriptor(peer, FROM(*file), &error));
    if (!given) snc_options_free(options);
    snc_key_free(key);
    return peer;
}

snc_frame *accept_frame(snc_peer *peer, const blob *bytes) {
    snc_frame *frame;
    snc_verdict verdict;
    OK(snc_check_helper(peer, FROM(*bytes), &frame, &verdict, &error));
    OK(snc_verify_burst(peer, &frame, 1, SNC_CHECK_VALIDITY | SNC_CHECK_TOKEN, &verdict, &error));
    CHECK(verdict.outcome == SNC_PASSED && (verdict.unchecked & ~SNC_CHECK_RESPONSE) == 0);
    return frame;
}

net *net_new(uint32_t suite, const char *names) {
    net *network = calloc(1, sizeof *network);
    snc_options *options;
    CHECK(network);
    network->names = names;
    OK(snc_options_new(&options, &error));
    OK(snc_options_set(options, SNC_TOO_WEAK_TO_DEPLOY, 1, &error));
    /* Stored DSA parameters, since new ones take minutes under an emulator. */
    network->authority = vector_key(suite == SNC_SUITE_ED25519 ? "ed25519" : suite == SNC_SUITE_PAPER ? "../v1/paper" : "dsa", "D");
    for (int i = 0; names[i]; i++) OK(snc_key_generate(suite, network->authority, options, &network->keys[i], &error));
    snc_options_free(options);
    return network;
}

void net_deploy(net *network, const char *text, snc_options *given) {
    static blob file;
    snc_network *roster;
    snc_options *options = given;
#ifndef HAS_QUIC
    char plain[1024];
    CHECK(snprintf(plain, sizeof plain, "transport = 'plain'\n%s", text) < (int)sizeof plain);
    if (!strstr(text, "transport")) text = plain;
#endif
    OK(snc_network_parse((const uint8_t *)text, strlen(text), given, &roster, &error));
    for (int i = 0; network->names[i]; i++) {
        OK(snc_key_public_pem(network->keys[i], INTO(file), &error));
        OK(snc_network_set_key(roster, (char[]){network->names[i], 0}, FROM(file), &error));
    }
    if (!strchr(network->names, 'T')) {
        OK(snc_network_generators(roster, network->keys[0], INTO(file), &error));
        OK(snc_network_set_generators(roster, FROM(file), &error));
    }
    snc_manifest_free(network->manifest);
    OK(snc_network_sign(roster, network->authority, NULL, &network->manifest, &error));
    for (int i = 0; network->names[i]; i++) {
        const char name[] = {network->names[i], 0};
        if (!given) OK(snc_options_new(&options, &error));
        if (snc_manifest_find(network->manifest, name, &network->ids[i], NULL) != SNC_OK) {
            OK(snc_network_certify(roster, name, network->manifest, network->authority, NULL, INTO(network->certificates[i]), &error));
            OK(snc_options_set_certificate(options, FROM(network->certificates[i]), &error));
        }
        if (network->nodes[i]) OK(snc_node_update(network->nodes[i], network->manifest, options, &error));
        else OK(snc_node_new(network->manifest, network->keys[i], options, &network->nodes[i], &error));
        OK(snc_node_get(network->nodes[i], SNC_NODE_ID, &network->ids[i], &error));
        if (!given) snc_options_free(options);
    }
    snc_network_free(roster);
}

int net_index(const net *network, char name) { return (int)(strchr(network->names, name) - network->names); }

static void take_events(net *network, snc_node *node) {
    snc_event event;
    snc_result result;
    while ((result = snc_node_poll_event(node, &event, &error)) == SNC_OK) {
        network->events[event.kind]++;
        if (event.kind == SNC_EVENT_DATA) {
            CHECK(event.node <= 2 && event.value + event.len <= MOST_DATA);
            memcpy(network->received[event.node - 1] + event.value, event.data, event.len);
        } else if (event.kind == SNC_EVENT_CONVICTION) {
            memcpy(network->evidence.bytes, event.data, network->evidence.len = event.len);
        }
    }
    CHECK(result == SNC_EMPTY);
}

void net_step(net *network) {
    static blob datagram;
    uint64_t to, now = network->now++;
    for (int from = 0; network->names[from]; from++) {
        snc_result result = SNC_EMPTY;
        while (network->nodes[from] && (result = snc_node_poll_transmit(network->nodes[from], now, &to, INTO(datagram), &error)) == SNC_OK) {
            if (++network->sent % 7 == 0) continue;
            declare_defined(&datagram);
            for (int i = 0; network->names[i]; i++)
                if (network->nodes[i] && network->ids[i] == to)
                    OK(snc_node_receive(network->nodes[i], network->ids[from], FROM(datagram), now, &error));
        }
        CHECK(result == SNC_EMPTY);
        if (network->nodes[from]) take_events(network, network->nodes[from]);
    }
}

static uint8_t pattern(char source, size_t at) { return (uint8_t)(at * at / 7 + (size_t)source); }

/* Gives the source what its window has room for. */
static void write_some(net *network) {
    static uint8_t data[MOST_DATA];
    size_t taken, len = network->total - network->written;
    for (size_t i = 0; i < len; i++) data[i] = pattern(network->writer, network->written + i);
    OK(snc_node_write(NODE(network, network->writer), data, len, &taken, &error));
    network->written += taken;
    if (taken < len) return;
    OK(snc_node_finish(NODE(network, network->writer), &error));
    network->writer = 0;
}

void net_send(net *network, char source, size_t len) {
    CHECK(!network->writer);
    network->writer = source, network->written = 0, network->total = len;
    write_some(network);
}

void net_run(net *network, snc_event_kind kind, int count) {
    while (network->events[kind] < count) {
        CHECK(network->now < 60000);
        if (network->writer) write_some(network);
        net_step(network);
    }
}

bool net_has_data(const net *network, char source, size_t len) {
    for (size_t i = 0; i < MOST_DATA; i++)
        if (network->received[ID(network, source) - 1][i] != (i < len ? pattern(source, i) : 0)) return false;
    return true;
}

void net_free(net *network) {
    for (int i = 0; i < MOST_NODES; i++) snc_node_free(network->nodes[i]), snc_key_free(network->keys[i]);
    snc_manifest_free(network->manifest), snc_key_free(network->authority), free(network);
}
