/* A verifying relay over UDP:  router MANIFEST AUTHORITY.pub NODE.key [LISTEN_ADDRESS]
 *
 * It checks its parents, codes for its children, and saves evidence against any cheat in the working directory.
 * SIGUSR1 prints how its links are doing. SIGINT or SIGTERM stops it. */
#define _GNU_SOURCE
#include <snc.h>

#include <errno.h>
#include <ifaddrs.h>
#include <inttypes.h>
#include <net/if.h>
#include <netdb.h>
#include <netinet/in.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { MAX_NEIGHBOURS = 512, MAX_BURST = 1024, MAX_UDP = 65507, MAX_TEXT = 256, SOCKET_BUFFER = 4 << 20, LOOKUP_SECONDS = 2 };
enum { CALLERS = 1024, RECHECK_MS = 1000, GROUP_PORTS = 8, QUIC_BIT = 0x40 };

typedef struct { uint8_t *bytes; size_t len; } file;
typedef union { struct sockaddr any; struct sockaddr_in v4; struct sockaddr_in6 v6; } socket_address;
typedef struct { uint64_t id; char name[MAX_TEXT], written[MAX_TEXT]; snc_address address; bool is_down, has_warned; } neighbour;

static volatile sig_atomic_t stopping, reporting;
static snc_error error;
static neighbour neighbours[MAX_NEIGHBOURS];
static size_t neighbour_count;
/* Guards each neighbour's `address` and `is_down`, which the lookup threads share. */
static pthread_mutex_t lookups = PTHREAD_MUTEX_INITIALIZER;
/* IPv4, IPv6, and then those that hear groups. poll ignores one that is -1. */
static struct pollfd sockets[2 + GROUP_PORTS] = {{.fd = -1, .events = POLLIN}, {.fd = -1, .events = POLLIN}};
static uint16_t hearer_ports[GROUP_PORTS];
static size_t hearer_count;
/* The socket that sends to the node's own group. */
static int speaker = -1;
/* The node's own address as it was written, where that is now, and what a socket is tied to: port 0 for nothing. */
static char own_written[MAX_TEXT];
static snc_address own, bound;
/* A machine may have several addresses, and a caller expects its answer from the one that it called. */
static struct {
    snc_address sender;
    struct in6_addr called;
} callers[CALLERS];
/* Each socket's present setting, or -1. */
static int may_fragment[2];
static uint8_t datagram[MAX_UDP];
static const uint8_t IPV4_PREFIX[12] = {[10] = 0xff, [11] = 0xff};

static void fail(const char *what, const char *why) {
    fprintf(stderr, "router: %s: %s\n", what, why);
    exit(2);
}

/* Whether the call gave something. A poll with nothing to give is no failure. */
static bool ok(snc_result result) {
    if (result != SNC_OK && result != SNC_EMPTY) fail(snc_result_message(result), error.message);
    return result == SNC_OK;
}

static void on_signal(int number) {
    if (number == SIGUSR1) reporting = 1;
    else stopping = 1;
}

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

/* Addresses. */

static bool is_ipv6(const snc_address *address) { return memcmp(address->ip, IPV4_PREFIX, sizeof IPV4_PREFIX); }

static bool is_same(const snc_address *a, const snc_address *b) {
    return a->port == b->port && a->scope == b->scope && !memcmp(a->ip, b->ip, sizeof a->ip);
}

static snc_address from_system(const socket_address *from) {
    snc_address address = {.port = ntohs(from->v4.sin_port)};
    if (from->any.sa_family == AF_INET) {
        memcpy(address.ip, IPV4_PREFIX, sizeof IPV4_PREFIX);
        memcpy(address.ip + sizeof IPV4_PREFIX, &from->v4.sin_addr, 4);
    } else {
        memcpy(address.ip, &from->v6.sin6_addr, sizeof address.ip);
        address.scope = from->v6.sin6_scope_id;
    }
    return address;
}

static socklen_t to_system(const snc_address *address, socket_address *out) {
    if (is_ipv6(address)) {
        out->v6 = (struct sockaddr_in6){.sin6_family = AF_INET6, .sin6_port = htons(address->port), .sin6_scope_id = address->scope};
        memcpy(&out->v6.sin6_addr, address->ip, sizeof address->ip);
        return sizeof out->v6;
    }
    out->v4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(address->port)};
    memcpy(&out->v4.sin_addr, address->ip + sizeof IPV4_PREFIX, 4);
    return sizeof out->v4;
}

/* Looks up "host:port" or "[host%scope]:port". `turn` picks among several results. A failure gives port 0. */
static snc_address look_up(const char *written, int flags, unsigned turn, uint32_t own_scope) {
    char text[MAX_TEXT];
    snprintf(text, sizeof text, "%s", written);
    char *port = strrchr(text, ':'), *host = text + (text[0] == '['), *scope = strchr(text, '%');
    snc_address address = {.port = 0};
    if (!port || port <= host) return address;
    port[text - host] = 0;
    struct addrinfo *found, hints = {.ai_socktype = SOCK_DGRAM, .ai_flags = flags};
    int status = getaddrinfo(host, port + 1, &hints, &found);
    /* A scope names an interface of one machine. Where this one has no such interface, its own scope is used. */
    if (status && scope) {
        *scope = 0;
        status = getaddrinfo(host, port + 1, &hints, &found);
    }
    if (status) return address;
    struct addrinfo *chosen = found;
    for (turn %= 12; turn > 0; turn--) chosen = chosen->ai_next ? chosen->ai_next : found;
    socket_address result;
    memcpy(&result, chosen->ai_addr, chosen->ai_addrlen);
    freeaddrinfo(found);
    address = from_system(&result);
    if (!address.scope && address.ip[0] == 0xfe && (address.ip[1] & 0xc0) == 0x80) address.scope = own_scope;
    return address;
}

/* A resolver may take many seconds, so each name has a thread. It asks again whenever the link is down. */
static void *follow_name(void *context) {
    neighbour *it = context;
    for (unsigned turn = 0;; sleep(LOOKUP_SECONDS)) {
        pthread_mutex_lock(&lookups);
        bool is_down = it->is_down;
        uint32_t own_scope = own.scope;
        pthread_mutex_unlock(&lookups);
        if (!is_down) continue;
        snc_address found = look_up(it->written, 0, turn / 2, own_scope);
        if (!found.port && turn == 0) fprintf(stderr, "router: %s: cannot look up %s; trying on\n", it->name, it->written);
        turn++;
        pthread_mutex_lock(&lookups);
        if (found.port) it->address = found;
        pthread_mutex_unlock(&lookups);
    }
    return NULL;
}

/* Sockets. */

static bool open_socket(snc_address address) {
    socket_address local;
    socklen_t len = to_system(&address, &local);
    int fd = socket(local.any.sa_family, SOCK_DGRAM, 0), size = SOCKET_BUFFER, on = 1;
    if (fd < 0) return false;
    if (is_ipv6(&address)) setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &on, sizeof on);
    if (bind(fd, &local.any, len)) {
        int cause = errno;
        close(fd);
        errno = cause;
        return false;
    }
    setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &size, sizeof size);
    setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &size, sizeof size);
    setsockopt(fd, IPPROTO_IP, IP_PKTINFO, &on, sizeof on);
    setsockopt(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, &on, sizeof on);
    sockets[is_ipv6(&address)].fd = fd;
    may_fragment[is_ipv6(&address)] = -1;
    return true;
}

static bool open_wildcard(bool ipv6, uint16_t port) {
    snc_address any = {.port = port};
    if (!ipv6) memcpy(any.ip, IPV4_PREFIX, sizeof IPV4_PREFIX);
    return open_socket(any);
}

/* The manifest has the address that others use. Behind NAT that is not one of this machine's, or is empty. */
static bool open_sockets(bool may_use_any) {
    const char *colon = strrchr(own_written, ':');
    uint16_t port = colon ? (uint16_t)atoi(colon + 1) : 0;
    for (int ipv6 = 0; ipv6 < 2; ipv6++) {
        if (sockets[ipv6].fd >= 0) close(sockets[ipv6].fd);
        sockets[ipv6].fd = -1;
    }
    errno = EADDRNOTAVAIL;
    bool is_open = own.port && open_socket(own);
    if (!is_open && (!may_use_any || errno == EADDRINUSE || !open_wildcard(false, port))) return false;
    bound = is_open ? own : (snc_address){.port = 0};
    for (int ipv6 = 0; ipv6 < 2; ipv6++)
        if (sockets[ipv6].fd < 0 && !open_wildcard(ipv6, port)) open_wildcard(ipv6, 0);
    return true;
}

static bool is_local(snc_address address) {
    socket_address local;
    address.port = 0;
    socklen_t len = to_system(&address, &local);
    int fd = socket(local.any.sa_family, SOCK_DGRAM, 0);
    if (fd < 0) return true;
    bool is_bound = !bind(fd, &local.any, len);
    close(fd);
    return is_bound;
}

/* Interfaces come late, go and return. Each time they get a new scope, and a socket that was tied to one goes deaf. */
static void follow_interfaces(void) {
    snc_address found = look_up(own_written, AI_NUMERICHOST, 0, 0);
    if (found.port) own = found;
    if (bound.port && !is_local(bound) && open_sockets(true)) fprintf(stderr, "router: its own address has changed\n");
    for (size_t i = 0; i < neighbour_count; i++) {
        found = look_up(neighbours[i].written, AI_NUMERICHOST, 0, own.scope);
        if (found.port) neighbours[i].address = found;
    }
}

/* Plain links need fragments. QUIC must not have them: it finds a path's MTU by seeing which datagrams arrive. */
static void allow_fragments(bool ipv6, bool is_allowed) {
    if (may_fragment[ipv6] == is_allowed) return;
    may_fragment[ipv6] = is_allowed;
    int v4 = is_allowed ? IP_PMTUDISC_WANT : IP_PMTUDISC_PROBE, v6 = is_allowed ? IPV6_PMTUDISC_WANT : IPV6_PMTUDISC_PROBE;
    if (ipv6) setsockopt(sockets[1].fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER, &v6, sizeof v6);
    else setsockopt(sockets[0].fd, IPPROTO_IP, IP_MTU_DISCOVER, &v4, sizeof v4);
}

typedef union {
    uint8_t bytes[CMSG_SPACE(sizeof(struct in6_pktinfo))];
    size_t alignment;
} control_space;

static size_t caller_slot(const snc_address *sender) { return (sender->port * 31u + sender->ip[14] * 256u + sender->ip[15]) % CALLERS; }

/* Receives into `datagram`, and notes which address the sender called. */
static ssize_t receive_one(int fd, snc_address *from) {
    socket_address sender;
    control_space control;
    struct iovec data = {datagram, sizeof datagram};
    struct msghdr message = {.msg_name = &sender, .msg_namelen = sizeof sender, .msg_iov = &data, .msg_iovlen = 1,
                             .msg_control = &control, .msg_controllen = sizeof control};
    ssize_t len = recvmsg(fd, &message, MSG_DONTWAIT);
    if (len < 0) return len;
    *from = from_system(&sender);
    struct cmsghdr *header = CMSG_FIRSTHDR(&message);
    if (!header) return len;
    size_t slot = caller_slot(from);
    callers[slot].sender = *from;
    if (is_ipv6(from)) memcpy(&callers[slot].called, CMSG_DATA(header) + offsetof(struct in6_pktinfo, ipi6_addr), 16);
    else memcpy(&callers[slot].called, CMSG_DATA(header) + offsetof(struct in_pktinfo, ipi_spec_dst), 4);
    return len;
}

/* Sends `datagram` and never blocks. One that cannot be sent counts as lost, and is repaired like any other. */
static void send_one(const snc_address *to, size_t len) {
    socket_address receiver;
    control_space control = {{0}};
    bool ipv6 = is_ipv6(to);
    size_t slot = caller_slot(to), size = ipv6 ? sizeof(struct in6_pktinfo) : sizeof(struct in_pktinfo);
    struct iovec data = {datagram, len};
    struct msghdr message = {.msg_name = &receiver, .msg_namelen = to_system(to, &receiver), .msg_iov = &data, .msg_iovlen = 1};
    if (is_same(&callers[slot].sender, to)) {
        message.msg_control = &control, message.msg_controllen = CMSG_SPACE(size);
        struct cmsghdr *header = CMSG_FIRSTHDR(&message);
        header->cmsg_len = CMSG_LEN(size);
        header->cmsg_level = ipv6 ? IPPROTO_IPV6 : IPPROTO_IP;
        header->cmsg_type = ipv6 ? IPV6_PKTINFO : IP_PKTINFO;
        if (ipv6) memcpy(CMSG_DATA(header) + offsetof(struct in6_pktinfo, ipi6_addr), &callers[slot].called, 16);
        else memcpy(CMSG_DATA(header) + offsetof(struct in_pktinfo, ipi_spec_dst), &callers[slot].called, 4);
    }
    allow_fragments(ipv6, !(datagram[0] & QUIC_BIT));
    /* The address that was called may be gone. */
    if (sendmsg(sockets[ipv6].fd, &message, MSG_DONTWAIT) < 0 && errno != EAGAIN && errno != EMSGSIZE) callers[slot].sender.port = 0;
}

/* Groups. Their sockets are IPv6 ones, which on Linux serve IPv4 too. Without them, each child is served on its own link. */

static struct sockaddr_in6 to_ipv6(snc_address address) {
    struct sockaddr_in6 to = {.sin6_family = AF_INET6, .sin6_port = htons(address.port), .sin6_scope_id = address.scope};
    memcpy(&to.sin6_addr, address.ip, sizeof address.ip);
    return to;
}

static int group_socket(uint16_t port) {
    struct sockaddr_in6 any = to_ipv6((snc_address){.port = port});
    int fd = socket(AF_INET6, SOCK_DGRAM | SOCK_NONBLOCK, 0), on = 1, off = 0, size = SOCKET_BUFFER;
    setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off);
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    setsockopt(fd, SOL_SOCKET, SO_BROADCAST, &on, sizeof on);
    setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &size, sizeof size);
    if (fd >= 0 && bind(fd, (struct sockaddr *)&any, sizeof any)) return close(fd), -1;
    return fd;
}

/* The interface that leads to an address: the one with the source address that the system would use. 0 if there is none. */
static int interface_towards(snc_address address) {
    struct sockaddr_in6 to = to_ipv6(address), from;
    socklen_t size = sizeof from;
    struct ifaddrs *all;
    int fd = group_socket(0), index = 0;
    bool is_routed = address.port && !connect(fd, (struct sockaddr *)&to, sizeof to) && !getsockname(fd, (struct sockaddr *)&from, &size);
    if (fd >= 0) close(fd);
    if (address.scope || !is_routed || getifaddrs(&all)) return (int)address.scope;
    for (struct ifaddrs *it = all; it && !index; it = it->ifa_next) {
        void *own = it->ifa_addr;
        int family = own ? it->ifa_addr->sa_family : AF_UNSPEC;
        bool is_v4 = family == AF_INET && IN6_IS_ADDR_V4MAPPED(&from.sin6_addr) &&
                     !memcmp(&((struct sockaddr_in *)own)->sin_addr, from.sin6_addr.s6_addr + 12, 4);
        bool is_v6 = family == AF_INET6 && !memcmp(&((struct sockaddr_in6 *)own)->sin6_addr, &from.sin6_addr, 16);
        if (is_v4 || is_v6) index = (int)if_nametoindex(it->ifa_name);
    }
    freeifaddrs(all);
    return index;
}

static bool join(snc_address group, int interface) {
    size_t at = 0;
    while (at < hearer_count && hearer_ports[at] != group.port) at++;
    if (at == GROUP_PORTS) return errno = EMFILE, false;
    if (at == hearer_count) {
        sockets[2 + at] = (struct pollfd){.fd = group_socket(group.port), .events = POLLIN};
        if (sockets[2 + at].fd < 0) return false;
        hearer_ports[hearer_count++] = group.port;
    }
    struct ipv6_mreq v6 = {to_ipv6(group).sin6_addr, (unsigned)interface};
    struct ip_mreqn v4 = {.imr_ifindex = interface};
    memcpy(&v4.imr_multiaddr, group.ip + sizeof IPV4_PREFIX, 4);
    int fd = sockets[2 + at].fd, failure = 0;
    if (is_ipv6(&group)) failure = setsockopt(fd, IPPROTO_IPV6, IPV6_JOIN_GROUP, &v6, sizeof v6);
    else if (IN_MULTICAST(ntohl(v4.imr_multiaddr.s_addr))) failure = setsockopt(fd, IPPROTO_IP, IP_ADD_MEMBERSHIP, &v4, sizeof v4);
    return !failure || errno == EADDRINUSE;
}

static bool speak_on(int interface) {
    struct ip_mreqn v4 = {.imr_ifindex = interface};
    uint32_t for_broadcasts = htonl((uint32_t)interface);
    if (speaker < 0 && (speaker = group_socket(0)) < 0) return false;
    setsockopt(speaker, IPPROTO_IP, IP_MULTICAST_IF, &v4, sizeof v4);
    setsockopt(speaker, IPPROTO_IP, IP_UNICAST_IF, &for_broadcasts, sizeof for_broadcasts);
    setsockopt(speaker, IPPROTO_IPV6, IPV6_MULTICAST_IF, &interface, sizeof interface);
    return true;
}

static void send_to_group(snc_address group, size_t len) {
    struct sockaddr_in6 to = to_ipv6(group);
    sendto(speaker, datagram, len, 0, (struct sockaddr *)&to, sizeof to);
}

/* The node. */

static uint64_t link_figure(const snc_node *node, uint64_t id, snc_link_property property) {
    uint64_t value;
    ok(snc_node_link(node, id, property, &value, &error));
    return value;
}

static uint64_t count_of(const snc_node *node, uint64_t id, snc_counter counter) {
    uint64_t value;
    ok(snc_node_counter(node, id, counter, &value, &error));
    return value;
}

static void meet_neighbours(const snc_node *node) {
    static uint64_t ids[MAX_NEIGHBOURS];
    ok(snc_node_neighbours(node, ids, MAX_NEIGHBOURS, &neighbour_count, &error));
    for (size_t i = 0; i < neighbour_count; i++) {
        neighbour *it = &neighbours[i];
        size_t len;
        pthread_t thread;
        ok(snc_node_name(node, ids[i], it->name, sizeof it->name, &len, &error));
        ok(snc_node_address(node, ids[i], it->written, sizeof it->written, &len, &error));
        it->id = ids[i];
        it->is_down = true;
        it->address = look_up(it->written, AI_NUMERICHOST, 0, own.scope);
        if (!it->written[0]) fprintf(stderr, "router: %s has no address, so it must call this node\n", it->name);
        else if (!it->address.port && pthread_create(&thread, NULL, follow_name, it)) fail(it->name, "cannot start a thread");
    }
}

/* Joins the parents' groups, and chooses the interface for the node's own. */
static void follow_groups(const snc_node *node) {
    for (size_t i = 0; i < neighbour_count; i++) {
        neighbour *it = &neighbours[i];
        snc_groups groups;
        ok(snc_node_groups(node, it->id, &groups, &error));
        if (!groups.incoming.port && !groups.outgoing.port) continue;
        int interface = interface_towards(it->address.port ? it->address : own);
        if ((groups.incoming.port ? join(groups.incoming, interface) : speak_on(interface)) || it->has_warned) continue;
        fprintf(stderr, "router: %s: cannot use the group: %s; trying on\n", it->name, strerror(errno));
        it->has_warned = true;
    }
}

static snc_node *start(char **paths, const char *listen_address) {
    file signed_manifest = read_file(paths[0]), authority = read_file(paths[1]), pem = read_file(paths[2]);
    snc_manifest *manifest;
    snc_key *key;
    snc_options *options;
    snc_node *node;
    uint64_t largest, me;
    char public_address[MAX_TEXT];
    size_t len;
    ok(snc_manifest_open(signed_manifest.bytes, signed_manifest.len, authority.bytes, authority.len, NULL, &manifest, &error));
    ok(snc_manifest_get(manifest, SNC_MANIFEST_MAX_DATAGRAM, &largest, &error));
    if (largest > MAX_UDP) fail(paths[0], "its frames are too large for UDP");
    ok(snc_key_from_pem(pem.bytes, pem.len, &key, &error));
    explicit_bzero(pem.bytes, pem.len);
    ok(snc_manifest_find_key(manifest, key, &me, &error));
    ok(snc_manifest_address(manifest, me, public_address, sizeof public_address, &len, &error));

    snprintf(own_written, sizeof own_written, "%s", listen_address ? listen_address : public_address);
    own = look_up(own_written, 0, 0, 0);
    if (!open_sockets(!listen_address)) fail("cannot listen", strerror(errno));
    int buffer;
    socklen_t size = sizeof buffer;
    if (getsockopt(sockets[sockets[0].fd < 0].fd, SOL_SOCKET, SO_RCVBUF, &buffer, &size)) fail("SO_RCVBUF", strerror(errno));

    ok(snc_options_new(&options, &error));
    /* The kernel's bookkeeping takes more than half of the buffer. */
    ok(snc_options_set(options, SNC_OPTION_RECEIVE_BUFFER, (uint64_t)buffer * 2 / 5, &error));
    /* This program stores no data, so it must acknowledge none, even under a sink's key. */
    ok(snc_options_set(options, SNC_OPTION_RELAY_ONLY, 1, &error));
    ok(snc_options_set_log(options, on_log, stderr, &error));
    ok(snc_node_new(manifest, key, options, &node, &error));
    meet_neighbours(node);
    follow_groups(node);

    snc_options_free(options), snc_key_free(key), snc_manifest_free(manifest);
    free(signed_manifest.bytes), free(authority.bytes), free(pem.bytes);
    return node;
}

/* Takes whatever has arrived, so that it is all verified as one burst. */
static void receive_burst(snc_node *node, int fd) {
    for (int taken = 0; taken < MAX_BURST; taken++) {
        snc_address from;
        ssize_t len = receive_one(fd, &from);
        if (len < 0) return;
        uint64_t via = 0;
        for (size_t i = 0; i < neighbour_count; i++)
            if (is_same(&neighbours[i].address, &from)) via = neighbours[i].id;
        ok(snc_node_receive_from(node, via, &from, datagram, (size_t)len, now_ms(), &error));
    }
}

static void transmit(snc_node *node) {
    uint64_t to, now = now_ms();
    snc_address address;
    size_t len;
    while (ok(snc_node_poll_transmit_to(node, now, &to, &address, datagram, sizeof datagram, &len, &error))) {
        for (size_t i = 0; i < neighbour_count && !address.port; i++)
            if (neighbours[i].id == to) address = neighbours[i].address;
        if (to == SNC_BROADCAST) send_to_group(address, len);
        else if (address.port) send_one(&address, len);
    }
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

static void report(const snc_node *node) {
    static const char *const states[] = {"unknown", "down", "up", "absent", "lagging", "convicted", "cut off"};
    for (size_t i = 0; i < neighbour_count; i++) {
        uint64_t id = neighbours[i].id, state = link_figure(node, id, SNC_LINK_STATE);
        printf("node %" PRIu64 ": %" PRIu64 " frames accepted, %" PRIu64 " sent; %s is %s, %" PRIu64 " bit/s, round trip %" PRIu64 " ms\n",
               id, count_of(node, id, SNC_COUNTER_ACCEPTED), count_of(node, id, SNC_COUNTER_SENT), neighbours[i].name,
               states[state <= SNC_LINK_CUT_OFF ? state : 0], link_figure(node, id, SNC_LINK_RATE),
               link_figure(node, id, SNC_LINK_ROUND_TRIP_MS));
    }
    fflush(stdout);
}

int main(int argc, char **argv) {
    if (argc != 4 && argc != 5) fail("usage", "router MANIFEST AUTHORITY.pub NODE.key [LISTEN_ADDRESS]");
    struct sigaction action = {.sa_handler = on_signal};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGUSR1, &action, NULL);
    snc_node *node = start(argv + 1, argv[4]);

    uint64_t recheck_at = 0;
    while (!stopping) {
        uint64_t timeout, now = now_ms();
        ok(snc_node_get(node, SNC_NODE_TIMEOUT, &timeout, &error));
        /* The cap bounds the delay of a signal that comes just before poll. */
        poll(sockets, 2 + hearer_count, timeout <= now ? 0 : timeout - now > 200 ? 200 : (int)(timeout - now));
        pthread_mutex_lock(&lookups);
        for (size_t i = 0; i < 2 + hearer_count; i++)
            if (sockets[i].revents) receive_burst(node, sockets[i].fd);
        transmit(node);
        for (size_t i = 0; i < neighbour_count; i++) {
            neighbours[i].is_down = link_figure(node, neighbours[i].id, SNC_LINK_STATE) == SNC_LINK_DOWN;
            if (neighbours[i].is_down && recheck_at <= now) {
                recheck_at = now + RECHECK_MS;
                follow_interfaces();
                follow_groups(node);
            }
        }
        pthread_mutex_unlock(&lookups);
        handle_events(node);
        if (reporting) report(node);
        reporting = 0;
    }

    report(node);
    snc_node_free(node);
    return 0;
}
