/* A router of a mesh, over UDP:  mesh MANIFEST AUTHORITY.pub NODE.key STORE [FILE]...
 *
 * It pushes each FILE to all routers, relays for the others, and puts what they push at STORE/ORIGIN/NAME. It works
 * among `snc daemon`s, and goes on after a restart or a power cut. SIGINT or SIGTERM stops it.
 * It looks each address up once per epoch, and uses groups on one port and on the interface that the routing table gives them.
 * router.c shows how to choose interfaces, and how to follow those that change. */
#define _GNU_SOURCE
/* Items can have more than 2 GiB, on 32-bit targets too. */
#define _FILE_OFFSET_BITS 64
#include <snc.h>

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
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

enum { MAX_NEIGHBOURS = 1024, MAX_BURST = 1024, MAX_TEXT = 256, SOCKET_BUFFER = 4 << 20, LONGEST_WAIT_MS = 500, PIECE = 64 << 10 };

typedef struct { uint8_t *bytes; size_t len; } file;

static volatile sig_atomic_t stopping;
static snc_error error;
static uint64_t ids[MAX_NEIGHBOURS];
static snc_address addresses[MAX_NEIGHBOURS];
static size_t neighbour_count;
/* The folders of the store and the state, and sockets for both IPv4 and IPv6: its own, and the groups'. */
static int top, state, udp, hearer = -1;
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

/* The store. Each function's context is an open folder. */

#define FOLDER (*(int *)context)

/* Ends one of the store's calls. */
static bool done(bool has_worked, int fd, snc_error *cause) {
    if (!has_worked) snprintf(cause->message, sizeof cause->message, "%s", strerror(errno));
    if (fd >= 0) close(fd);
    return has_worked;
}

static bool is_missing(void) { return errno == ENOENT || errno == ENOTDIR; }

/* If this fails, so does the call that needs the folders. */
static void make_folders_above(int folder, const char *path) {
    char above[PATH_MAX];
    for (const char *end = path; (end = strchr(end, '/')); end++) {
        snprintf(above, sizeof above, "%.*s", (int)(end - path), path);
        mkdirat(folder, above, 0755);
    }
}

static bool store_list(void *context, const char *path, snc_name_fn found, void *list, snc_error *cause) {
    int fd = openat(FOLDER, *path ? path : ".", O_RDONLY | O_DIRECTORY);
    DIR *folder = fd >= 0 ? fdopendir(fd) : NULL;
    if (!folder) return done(is_missing(), fd, cause);
    for (struct dirent *entry; (entry = readdir(folder));) found(list, entry->d_name);
    return !closedir(folder);
}

static bool store_about(void *context, const char *path, snc_about *about, snc_error *cause) {
    struct stat it;
    if (fstatat(FOLDER, path, &it, AT_SYMLINK_NOFOLLOW)) return done(is_missing(), -1, cause);
    *about = (snc_about){true, S_ISDIR(it.st_mode), (uint64_t)it.st_size, (uint64_t)it.st_mtim.tv_sec * 1000000000 + (uint64_t)it.st_mtim.tv_nsec};
    return true;
}

static bool store_read(void *context, const char *path, uint64_t offset, uint8_t *out, size_t capacity, size_t *len, snc_error *cause) {
    int fd = openat(FOLDER, path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
    ssize_t count = fd >= 0 ? pread(fd, out, capacity, (off_t)offset) : -1;
    *len = (size_t)count;
    return done(count >= 0, fd, cause);
}

static bool store_write(void *context, const char *path, uint64_t offset, const uint8_t *bytes, size_t len, snc_error *cause) {
    make_folders_above(FOLDER, path);
    int fd = openat(FOLDER, path, O_WRONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK, 0600);
    for (ssize_t written; fd >= 0 && len > 0; bytes += written, offset += (size_t)written, len -= (size_t)written)
        if ((written = pwrite(fd, bytes, len, (off_t)offset)) < 0) break;
    return done(fd >= 0 && len == 0, fd, cause);
}

static bool store_make_folder(void *context, const char *path, snc_error *cause) {
    make_folders_above(FOLDER, path);
    return done(!mkdirat(FOLDER, path, 0755) || errno == EEXIST, -1, cause);
}

/* vfat has no modes, and refuses this. */
static bool store_set_mode(void *context, const char *path, uint32_t mode, snc_error *cause) {
    return done(!fchmodat(FOLDER, path, mode, 0) || errno == EPERM, -1, cause);
}

static bool store_rename(void *context, const char *from, const char *to, snc_error *cause) {
    make_folders_above(FOLDER, to);
    return done(!renameat(FOLDER, from, FOLDER, to), -1, cause);
}

static bool store_remove(void *context, const char *path, snc_error *cause) {
    return done(!unlinkat(FOLDER, path, 0) || is_missing() || !unlinkat(FOLDER, path, AT_REMOVEDIR), -1, cause);
}

/* The links wait meanwhile. On slow flash, leave this to a thread and use `is_done`. */
static bool store_flush(void *context, bool *is_done, snc_error *cause) {
    (void)is_done;
    return done(!syncfs(FOLDER), -1, cause);
}

static bool store_link(void *context, const char *from, const char *to) {
    make_folders_above(FOLDER, to);
    return !linkat(FOLDER, from, FOLDER, to, 0);
}

/* Makes the folder and opens it. Returns whether it could. */
static bool open_store(const char *path, mode_t mode, int *folder, snc_store *store) {
    *store = (snc_store){.size = sizeof *store, .context = folder, .list = store_list, .about = store_about, .read = store_read,
                         .write = store_write, .make_folder = store_make_folder, .set_mode = store_set_mode,
                         .rename = store_rename, .remove = store_remove, .flush = store_flush, .link = store_link};
    mkdir(path, mode);
    return (*folder = open(path, O_RDONLY | O_DIRECTORY)) >= 0;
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
    snc_store store, beside_key;
    if (!open_store(paths[3], 0755, &top, &store)) fail(paths[3], strerror(errno));
    snc_key *key;
    snc_options *options;
    snc_router *router;
    must(snc_key_from_pem(pem.bytes, pem.len, &key, &error));
    explicit_bzero(pem.bytes, pem.len);
    must(snc_options_new(&options, &error));
    must(snc_options_set_log(options, on_log, stderr, &error));
    /* What must outlast the store lies where the tool keeps it: NODE.state beside NODE.key, or else in the store. */
    char path[PATH_MAX];
    const char *dot = strrchr(basename(paths[2]), '.');
    snprintf(path, sizeof path, "%.*s.state", (int)(strlen(paths[2]) - (dot ? strlen(dot) : 0)), paths[2]);
    if (open_store(path, 0700, &state, &beside_key)) must(snc_options_set_state(options, &beside_key, &error));
    must(snc_router_new(manifest.bytes, manifest.len, authority.bytes, authority.len, key, &store, options, &router, &error));
    snc_options_free(options), snc_key_free(key), free(manifest.bytes), free(authority.bytes), free(pem.bytes);
    return router;
}

static void push_file(snc_router *router, char *path) {
    static uint8_t piece[PIECE];
    struct stat about;
    uint64_t push;
    int fd = open(path, O_RDONLY);
    if (fd < 0 || fstat(fd, &about)) fail(path, strerror(errno));
    uint32_t flags = about.st_mode & S_IROTH ? 0 : SNC_PUSH_PRIVATE;
    must(snc_router_begin_push(router, basename(path), SNC_ITEM_FILE, flags, NULL, 0, &push, &error));
    for (ssize_t len; (len = read(fd, piece, sizeof piece));) {
        if (len < 0) fail(path, strerror(errno));
        must(snc_router_write_push(router, push, piece, (size_t)len, &error));
    }
    must(snc_router_end_push(router, push, &error));
    close(fd);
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
    for (int i = 5; i < argc; i++) push_file(router, argv[i]);
    for (uint64_t is_saved = false; !stopping || !is_saved;) {
        uint64_t timeout, now = now_ms();
        must(snc_router_get(router, SNC_ROUTER_TIMEOUT, &timeout, &error));
        struct pollfd waiting[2] = {{.fd = udp, .events = POLLIN}, {.fd = hearer, .events = POLLIN}};
        poll(waiting, 2, timeout <= now ? 0 : timeout - now > LONGEST_WAIT_MS ? LONGEST_WAIT_MS : (int)(timeout - now));
        for (int i = 0; i < 2; i++)
            if (waiting[i].revents) receive_burst(router, waiting[i].fd);
        transmit(router);
        must(snc_router_get(router, SNC_ROUTER_IS_SAVED, &is_saved, &error));
    }
    snc_router_free(router);
    return 0;
}
