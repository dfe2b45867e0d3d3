/* A verifying relay over UDP:  router MANIFEST AUTHORITY.pub NODE.key
 *
 * It checks its parents, codes for its children, and saves evidence against any cheat in the working directory.
 * SIGINT or SIGTERM stops it. */
#define _DEFAULT_SOURCE
#include <snc.h>

#include <errno.h>
#include <inttypes.h>
#include <netdb.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { MAX_NEIGHBOURS = 256, MAX_BURST = 1024, MAX_UDP = 65507 };

typedef struct { struct sockaddr_storage at; socklen_t len; } address;
typedef struct { uint8_t *bytes; size_t len; } file;

static volatile sig_atomic_t stopping;
static snc_error error;
static uint64_t ids[MAX_NEIGHBOURS];
static address addresses[MAX_NEIGHBOURS];
static size_t neighbours;
static uint8_t datagram[MAX_UDP];

static void fail(const char *what, const char *why) {
    fprintf(stderr, "router: %s: %s\n", what, why);
    exit(2);
}

/* Whether the call gave something. A poll with nothing to give is no failure. */
static bool ok(snc_result result) {
    if (result != SNC_OK && result != SNC_EMPTY) fail(snc_result_message(result), error.message);
    return result == SNC_OK;
}

static void on_signal(int number) { stopping = number; }

static void on_log(void *context, const char *line) { fprintf(context, "router: %s\n", line); }

static uint64_t now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static file read_file(const char *path) {
    FILE *in = fopen(path, "rb");
    if (!in || setvbuf(in, NULL, _IONBF, 0) || fseek(in, 0, SEEK_END)) fail(path, strerror(errno));
    long len = ftell(in);
    if (len < 0 || len > 32 << 20) fail(path, "not a file of up to 32 MiB");
    file read = {malloc((size_t)len + 1), (size_t)len};
    rewind(in);
    if (!read.bytes || fread(read.bytes, 1, read.len, in) != read.len) fail(path, "cannot read it");
    fclose(in);
    return read;
}

/* Looks up a node's "host:port" or "[host]:port". */
static address resolve(const snc_manifest *manifest, uint64_t id, int family) {
    char name[128], text[128];
    size_t len;
    ok(snc_manifest_name(manifest, id, name, sizeof name, &len, &error));
    ok(snc_manifest_address(manifest, id, text, sizeof text, &len, &error));
    char *port = strrchr(text, ':');
    if (!port) fail(name, "the manifest gives it no address with a port");
    int bracketed = text[0] == '[';
    port[-bracketed] = 0;
    struct addrinfo *found, hints = {.ai_family = family, .ai_socktype = SOCK_DGRAM};
    int status = getaddrinfo(text + bracketed, port + 1, &hints, &found);
    if (status) fail(name, gai_strerror(status));
    address result = {.len = found->ai_addrlen};
    memcpy(&result.at, found->ai_addr, result.len);
    freeaddrinfo(found);
    return result;
}

static snc_node *start(char **paths, int *socket_out) {
    file signed_manifest = read_file(paths[0]), authority = read_file(paths[1]), pem = read_file(paths[2]);
    snc_manifest *manifest;
    snc_key *key;
    snc_options *options;
    snc_node *node;
    uint64_t largest, me;
    ok(snc_manifest_open(signed_manifest.bytes, signed_manifest.len, authority.bytes, authority.len, NULL, &manifest, &error));
    ok(snc_manifest_get(manifest, SNC_MANIFEST_MAX_DATAGRAM, &largest, &error));
    if (largest > MAX_UDP) fail(paths[0], "its frames are too large for UDP");
    ok(snc_key_from_pem(pem.bytes, pem.len, &key, &error));
    explicit_bzero(pem.bytes, pem.len);
    ok(snc_manifest_find_key(manifest, key, &me, &error));

    address own = resolve(manifest, me, AF_UNSPEC);
    int fd = *socket_out = socket(own.at.ss_family, SOCK_DGRAM, 0), buffer = 4 << 20;
    socklen_t size = sizeof buffer;
    if (fd < 0 || bind(fd, (struct sockaddr *)&own.at, own.len)) fail("cannot listen", strerror(errno));
    setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &buffer, size);
    if (getsockopt(fd, SOL_SOCKET, SO_RCVBUF, &buffer, &size)) fail("SO_RCVBUF", strerror(errno));

    ok(snc_options_new(&options, &error));
    /* The kernel's bookkeeping takes more than half of the buffer. */
    ok(snc_options_set(options, SNC_OPTION_RECEIVE_BUFFER, (uint64_t)buffer * 2 / 5, &error));
    ok(snc_options_set_log(options, on_log, stderr, &error));
    ok(snc_node_new(manifest, key, options, &node, &error));
    ok(snc_node_neighbours(node, ids, MAX_NEIGHBOURS, &neighbours, &error));
    for (size_t i = 0; i < neighbours; i++) addresses[i] = resolve(manifest, ids[i], own.at.ss_family);

    snc_options_free(options), snc_key_free(key), snc_manifest_free(manifest);
    free(signed_manifest.bytes), free(authority.bytes), free(pem.bytes);
    return node;
}

/* Takes whatever has arrived, so that it is all verified as one burst. */
static void receive_burst(snc_node *node, int fd) {
    for (int taken = 0; taken < MAX_BURST; taken++) {
        address from = {.len = sizeof from.at};
        ssize_t len = recvfrom(fd, datagram, sizeof datagram, MSG_DONTWAIT, (struct sockaddr *)&from.at, &from.len);
        if (len < 0) return;
        uint64_t via = 0;
        for (size_t i = 0; i < neighbours; i++)
            if (addresses[i].len == from.len && !memcmp(&addresses[i].at, &from.at, from.len)) via = ids[i];
        ok(snc_node_receive(node, via, datagram, (size_t)len, now_ms(), &error));
    }
}

/* A datagram that cannot be sent counts as lost, and is repaired like any other. */
static void transmit(snc_node *node, int fd) {
    uint64_t to, now = now_ms();
    size_t len;
    while (ok(snc_node_poll_transmit(node, now, &to, datagram, sizeof datagram, &len, &error)))
        for (size_t i = 0; i < neighbours; i++)
            if (ids[i] == to) sendto(fd, datagram, len, 0, (struct sockaddr *)&addresses[i].at, addresses[i].len);
}

/* Penalties beyond ignoring the cheat belong here. */
static void handle_events(snc_node *node) {
    snc_event event;
    while (ok(snc_node_poll_event(node, &event, &error))) {
        if (event.kind != SNC_EVENT_CONVICTION) continue;
        char path[80];
        snprintf(path, sizeof path, "node-%" PRIu64 "-%ld-%ld.evidence", event.node, (long)time(NULL), (long)getpid());
        FILE *out = fopen(path, "wb");
        bool saved = out && fwrite(event.data, 1, event.len, out) == event.len;
        if (out && fclose(out)) saved = false;
        fprintf(stderr, "router: %s %s\n", saved ? "saved" : "could not save", path);
    }
}

int main(int argc, char **argv) {
    if (argc != 4) fail("usage", "router MANIFEST AUTHORITY.pub NODE.key");
    struct sigaction action = {.sa_handler = on_signal};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    struct pollfd udp = {.events = POLLIN};
    snc_node *node = start(argv + 1, &udp.fd);

    while (!stopping) {
        uint64_t timeout, now = now_ms();
        ok(snc_node_get(node, SNC_NODE_TIMEOUT, &timeout, &error));
        /* The cap bounds the delay of a signal that comes just before poll. */
        poll(&udp, 1, timeout <= now ? 0 : timeout - now > 200 ? 200 : (int)(timeout - now));
        receive_burst(node, udp.fd);
        transmit(node, udp.fd);
        handle_events(node);
    }

    for (size_t i = 0; i < neighbours; i++) {
        uint64_t accepted, sent;
        ok(snc_node_counter(node, ids[i], SNC_COUNTER_ACCEPTED, &accepted, &error));
        ok(snc_node_counter(node, ids[i], SNC_COUNTER_SENT, &sent, &error));
        printf("node %" PRIu64 ": %" PRIu64 " frames accepted, %" PRIu64 " sent\n", ids[i], accepted, sent);
    }
    snc_node_free(node);
    close(udp.fd);
    return 0;
}
