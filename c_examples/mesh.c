/* A router of a mesh, over UDP:  mesh MANIFEST AUTHORITY.pub NODE.key STORE [FILE]...
 *
 * It pushes each FILE to all routers, relays for the others, and puts what they push at STORE/ORIGIN/NAME. A folder
 * stays packed in one file. It works among `snc daemon`s, and goes on after a restart. SIGINT or SIGTERM stops it.
 * It looks each address up once per epoch, and uses groups on one port and on the interface that the routing table gives them.
 * router.c shows how to choose interfaces, and how to follow those that change. */
#define _GNU_SOURCE
#include <snc.h>

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <netdb.h>
#include <netinet/in.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { MAX_NEIGHBOURS = 1024, MAX_BURST = 1024, MAX_TEXT = 256, SOCKET_BUFFER = 4 << 20, LONGEST_WAIT_MS = 500 };

typedef struct { uint8_t *bytes; size_t len; } file;

static volatile sig_atomic_t stopping;
static snc_error error;
static uint64_t ids[MAX_NEIGHBOURS];
static snc_address addresses[MAX_NEIGHBOURS];
static size_t neighbour_count;
/* The store's folder, the one in it for the router's own files, and sockets for both IPv4 and IPv6: its own, and the groups'. */
static int top, own, udp, hearer = -1;
static uint8_t datagram[2048];

static void fail(const char *what, const char *why) {
    fprintf(stderr, "mesh: %s: %s\n", what, why);
    exit(2);
}

static void must(snc_result result) {
    if (result != SNC_OK) fail(snc_result_message(result), error.message);
}

static void on_signal(int number) { stopping = number; }
static void on_log(void *context, const char *line) { fprintf(context, "mesh: %s\n", line); }

static uint64_t now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static file read_file(const char *path) {
    struct stat about;
    FILE *in = fopen(path, "rb");
    if (!in || setvbuf(in, NULL, _IONBF, 0) || fstat(fileno(in), &about)) fail(path, strerror(errno));
    file read = {malloc((size_t)about.st_size + 1), (size_t)about.st_size};
    if (!read.bytes || fread(read.bytes, 1, read.len, in) != read.len) fail(path, "cannot read it");
    fclose(in);
    return read;
}

/* The store: one file for each name. */

/* Ends one of the store's calls. */
static bool done(bool has_worked, int fd, snc_error *cause) {
    if (!has_worked) snprintf(cause->message, sizeof cause->message, "%s", strerror(errno));
    if (fd >= 0) close(fd);
    return has_worked;
}

static bool write_all(int fd, uint64_t offset, const uint8_t *bytes, size_t len) {
    for (ssize_t written; len > 0; bytes += written, offset += (size_t)written, len -= (size_t)written)
        if ((written = pwrite(fd, bytes, len, (off_t)offset)) < 0) return false;
    return true;
}

static bool store_list(void *context, snc_name_fn found, void *list, snc_error *cause) {
    DIR *folder = fdopendir(openat(*(int *)context, ".", O_RDONLY));
    if (!folder) return done(false, -1, cause);
    for (struct dirent *entry; (entry = readdir(folder));)
        if (entry->d_name[0] != '.') found(list, entry->d_name);
    return !closedir(folder);
}

static bool store_read(void *context, const char *name, uint64_t offset, uint8_t *out, size_t capacity, size_t *len, snc_error *cause) {
    int fd = openat(*(int *)context, name, O_RDONLY);
    ssize_t count = fd >= 0 ? pread(fd, out, capacity, (off_t)offset) : errno == ENOENT ? 0 : -1;
    *len = (size_t)count;
    return done(count >= 0, fd, cause);
}

static bool store_write(void *context, const char *name, uint64_t offset, const uint8_t *bytes, size_t len, snc_error *cause) {
    int fd = openat(*(int *)context, name, O_WRONLY | O_CREAT, 0644);
    return done(fd >= 0 && write_all(fd, offset, bytes, len), fd, cause);
}

static bool store_save(void *context, const char *name, const uint8_t *bytes, size_t len, snc_error *cause) {
    int folder = *(int *)context, fd = openat(folder, ".saving", O_WRONLY | O_CREAT | O_TRUNC, 0644);
    bool is_written = fd >= 0 && write_all(fd, 0, bytes, len) && !fsync(fd);
    return done(is_written && !renameat(folder, ".saving", folder, name) && !fsync(folder), fd, cause);
}

static bool store_remove(void *context, const char *name, snc_error *cause) {
    return done(!unlinkat(*(int *)context, name, 0) || errno == ENOENT, -1, cause);
}

/* The item gets a second name, so it is written once, and the router can still serve it. */
static bool store_finish(void *context, const char *name, const snc_item *item, snc_error *cause) {
    int folder = *(int *)context, fd = openat(folder, name, O_RDONLY);
    bool is_safe = fd >= 0 && !fchmod(fd, item && item->kind == SNC_ITEM_EXECUTABLE ? 0755 : 0644) && !fsync(fd);
    if (!done(is_safe, fd, cause) || !item) return is_safe;
    mkdirat(top, item->origin, 0755);
    unlinkat(folder, ".placing", 0);
    fd = openat(top, item->origin, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    bool is_linked = fd >= 0 && !linkat(folder, name, folder, ".placing", 0);
    return done(is_linked && !renameat(folder, ".placing", fd, item->name) && !fsync(fd), fd, cause);
}

/* Addresses. snc_address and an IPv6 socket both have IPv4 as ::ffff:a.b.c.d. */

static snc_address from_system(const struct sockaddr_in6 *from) {
    snc_address address = {.scope = from->sin6_scope_id, .port = ntohs(from->sin6_port)};
    memcpy(address.ip, &from->sin6_addr, sizeof address.ip);
    return address;
}

static struct sockaddr_in6 to_system(snc_address address) {
    struct sockaddr_in6 to = {.sin6_family = AF_INET6, .sin6_port = htons(address.port), .sin6_scope_id = address.scope};
    memcpy(&to.sin6_addr, address.ip, sizeof address.ip);
    return to;
}

/* The port is 0 for a router with no address. That one must call its neighbours. */
static snc_address address_of(const snc_router *router, uint64_t id) {
    char text[MAX_TEXT];
    size_t len;
    must(snc_router_address(router, id, text, sizeof text, &len, &error));
    char *port = strrchr(text, ':'), *host = text + (text[0] == '[');
    struct addrinfo *found, hints = {.ai_family = AF_INET6, .ai_socktype = SOCK_DGRAM, .ai_flags = AI_V4MAPPED};
    snc_address address = {.port = 0};
    if (!port || port <= host) return address;
    port[text - host] = 0;
    if (getaddrinfo(host, port + 1, &hints, &found)) return fprintf(stderr, "mesh: cannot look up %s\n", host), address;
    address = from_system((struct sockaddr_in6 *)(void *)found->ai_addr);
    freeaddrinfo(found);
    return address;
}

/* Returns -1 on failure. */
static int open_socket(uint16_t port, int is_shared) {
    struct sockaddr_in6 any = to_system((snc_address){.port = port});
    int on = 1, off = 0, size = SOCKET_BUFFER, v4 = IP_PMTUDISC_PROBE, v6 = IPV6_PMTUDISC_PROBE;
    int fd = socket(AF_INET6, SOCK_DGRAM | SOCK_NONBLOCK, 0);
    setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off);
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &is_shared, sizeof is_shared);
    setsockopt(fd, SOL_SOCKET, SO_BROADCAST, &on, sizeof on);
    setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &size, sizeof size);
    /* QUIC must not have fragments: it finds a path's MTU by seeing which datagrams arrive. */
    setsockopt(fd, IPPROTO_IP, IP_MTU_DISCOVER, &v4, sizeof v4);
    setsockopt(fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER, &v6, sizeof v6);
    if (fd >= 0 && bind(fd, (struct sockaddr *)&any, sizeof any)) return close(fd), -1;
    return fd;
}

/* A router that cannot join is served on its own link, and its neighbour's log says so. A broadcast needs no joining. */
static void join(snc_address group) {
    struct ipv6_mreq v6 = {to_system(group).sin6_addr, 0};
    struct ip_mreqn v4 = {.imr_ifindex = 0};
    memcpy(&v4.imr_multiaddr, group.ip + 12, 4);
    if (hearer < 0) hearer = open_socket(group.port, true);
    if (IN6_IS_ADDR_V4MAPPED(&v6.ipv6mr_multiaddr)) setsockopt(hearer, IPPROTO_IP, IP_ADD_MEMBERSHIP, &v4, sizeof v4);
    else setsockopt(hearer, IPPROTO_IPV6, IPV6_JOIN_GROUP, &v6, sizeof v6);
}

static void meet_neighbours(const snc_router *router) {
    must(snc_router_neighbours(router, ids, MAX_NEIGHBOURS, &neighbour_count, &error));
    for (size_t i = 0; i < neighbour_count; i++) {
        snc_groups groups;
        addresses[i] = address_of(router, ids[i]);
        must(snc_router_groups(router, ids[i], &groups, &error));
        if (groups.incoming.port) join(groups.incoming);
    }
}

/* The router. */

static snc_router *start(char **paths) {
    file manifest = read_file(paths[0]), authority = read_file(paths[1]), pem = read_file(paths[2]);
    mkdir(paths[3], 0755);
    if ((top = open(paths[3], O_RDONLY | O_DIRECTORY)) >= 0) mkdirat(top, ".snc", 0700);
    if (top < 0 || (own = openat(top, ".snc", O_RDONLY | O_DIRECTORY)) < 0) fail(paths[3], strerror(errno));
    snc_store store = {&own, store_list, store_read, store_write, store_save, store_remove, store_finish};
    snc_key *key;
    snc_options *options;
    snc_router *router;
    must(snc_key_from_pem(pem.bytes, pem.len, &key, &error));
    explicit_bzero(pem.bytes, pem.len);
    must(snc_options_new(&options, &error));
    must(snc_options_set_log(options, on_log, stderr, &error));
    must(snc_router_new(manifest.bytes, manifest.len, authority.bytes, authority.len, key, &store, options, &router, &error));
    snc_options_free(options), snc_key_free(key), free(manifest.bytes), free(authority.bytes), free(pem.bytes);
    return router;
}

static void receive_burst(snc_router *router, int fd) {
    for (int taken = 0; taken < MAX_BURST; taken++) {
        struct sockaddr_in6 sender;
        socklen_t size = sizeof sender;
        ssize_t len = recvfrom(fd, datagram, sizeof datagram, 0, (struct sockaddr *)&sender, &size);
        if (len < 0) return;
        snc_address from = from_system(&sender);
        uint64_t via = 0;
        for (size_t i = 0; i < neighbour_count; i++)
            if (addresses[i].port == from.port && !memcmp(addresses[i].ip, from.ip, sizeof from.ip)) via = ids[i];
        must(snc_router_receive(router, via, &from, datagram, (size_t)len, now_ms(), &error));
    }
}

static void handle_events(snc_router *router) {
    snc_router_event event;
    while (snc_router_poll_event(router, &event, NULL) == SNC_OK) {
        if (event.kind == SNC_ROUTER_STORED) printf("stored %s/%s\n", event.item.origin, event.item.name);
        if (event.kind == SNC_ROUTER_DELIVERED) printf("%s has %s\n", event.router, event.item.name);
        if (event.kind == SNC_ROUTER_REFUSED) printf("%s cannot store %s: %s\n", event.router, event.item.name, event.message);
        if (event.kind == SNC_ROUTER_PUSH_FAILED) printf("a push failed: %s\n", event.message);
        if (event.kind == SNC_ROUTER_CONVICTION) printf("%s is convicted: %s\n", event.router, event.message);
        if (event.kind == SNC_ROUTER_NEW_EPOCH) meet_neighbours(router);
        fflush(stdout);
    }
}

/* A datagram that cannot be sent counts as lost, and is repaired like any other. */
static void transmit(snc_router *router) {
    for (uint64_t to, now = now_ms();;) {
        snc_address address;
        size_t len;
        snc_result result = snc_router_poll_transmit(router, now, &to, &address, datagram, sizeof datagram, &len, &error);
        if (result != SNC_OK && result != SNC_EMPTY) on_log(stderr, error.message);
        /* A new epoch changes what an id stands for. */
        handle_events(router);
        if (result != SNC_OK) return;
        for (size_t i = 0; i < neighbour_count && !address.port; i++)
            if (ids[i] == to) address = addresses[i];
        struct sockaddr_in6 receiver = to_system(address);
        if (address.port) sendto(udp, datagram, len, 0, (struct sockaddr *)&receiver, sizeof receiver);
    }
}

int main(int argc, char **argv) {
    if (argc < 5) fail("usage", "mesh MANIFEST AUTHORITY.pub NODE.key STORE [FILE]...");
    struct sigaction action = {.sa_handler = on_signal};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    snc_router *router = start(argv + 1);
    uint64_t me;
    must(snc_router_get(router, SNC_ROUTER_ID, &me, &error));
    if ((udp = open_socket(address_of(router, me).port, false)) < 0) fail("cannot listen", strerror(errno));
    meet_neighbours(router);
    for (int i = 5; i < argc; i++) {
        file item = read_file(argv[i]);
        uint64_t push;
        must(snc_router_push(router, basename(argv[i]), SNC_ITEM_FILE, NULL, 0, item.bytes, item.len, &push, &error));
        free(item.bytes);
    }
    while (!stopping) {
        uint64_t timeout, now = now_ms();
        must(snc_router_get(router, SNC_ROUTER_TIMEOUT, &timeout, &error));
        struct pollfd waiting[2] = {{.fd = udp, .events = POLLIN}, {.fd = hearer, .events = POLLIN}};
        poll(waiting, 2, timeout <= now ? 0 : timeout - now > LONGEST_WAIT_MS ? LONGEST_WAIT_MS : (int)(timeout - now));
        for (int i = 0; i < 2; i++)
            if (waiting[i].revents) receive_burst(router, waiting[i].fd);
        transmit(router);
    }
    snc_router_free(router);
    return 0;
}
