/* What the C tests share: checks, files, and a network of nodes in one process. */
#ifndef SUPPORT_H
#define SUPPORT_H

#include <snc.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

extern snc_error error;

void check_at(bool holds, const char *what, const char *file, int line);
#define CHECK(condition) check_at(condition, #condition, __FILE__, __LINE__)
/* squeeze.c says what this does. */
#ifdef SQUEEZE
void squeeze(bool is_on);
void fill_heap(void);
bool make_room(snc_result result);
#else
#define squeeze(is_on) (void)0
#define fill_heap() (void)0
#define make_room(result) ((void)(result), false)
#endif
extern snc_result last_result;
#define RUN(call) for (fill_heap(); make_room(last_result = (call));) {}
#define OK(call) do { RUN(call) check_at(last_result == SNC_OK, #call, __FILE__, __LINE__); } while (0)
#define FAILS(call, result, words) \
    do { RUN(call) check_at(last_result == (result) && strstr(error.message, words), #call, __FILE__, __LINE__); } while (0)

typedef struct { uint8_t bytes[65536]; size_t len; } blob;
#define INTO(b) (b).bytes, sizeof (b).bytes, &(b).len
#define FROM(b) (b).bytes, (b).len

/* Reads a file of one set of wire vectors. The result lasts until the next call. */
const blob *vector(const char *set, const char *name);
snc_manifest *vector_manifest(const char *set);
snc_key *vector_key(const char *set, const char *name);
/* A node's peer, which knows the set's descriptor and certificates. */
snc_peer *vector_peer(const char *set, const snc_manifest *manifest, const char *name, snc_options *options);
/* A frame that has passed every check but a challenge. */
snc_frame *accept_frame(snc_peer *peer, const blob *bytes);

/* Whether the library has the suite. Pairings are left to the run under ASan, since valgrind is slow at them. */
bool is_tested(uint32_t suite);
bool is_on_valgrind(void);

/* Tells valgrind that a QUIC datagram is defined. valgrind.supp says why. */
void declare_defined(const blob *datagram);

enum { MOST_NODES = 8, MOST_DATA = 3000 };

/* Each node's name is one letter. */
typedef struct {
    const char *names;
    snc_key *authority, *keys[MOST_NODES];
    snc_manifest *manifest;
    snc_node *nodes[MOST_NODES];
    uint64_t ids[MOST_NODES], now, sent;
    blob certificates[MOST_NODES];
    /* By source. */
    uint8_t received[2][MOST_DATA];
    /* The source that still has bytes to write, or 0; how many it has written; and how many it has in all. */
    char writer;
    size_t written, total;
    int events[SNC_EVENT_BAR_LIFTED + 1];
    blob evidence;
} net;

/* Makes keys for a suite. */
net *net_new(uint32_t suite, const char *names);
/* Signs a manifest, and starts the nodes or moves them to it. */
void net_deploy(net *network, const char *text, snc_options *options);
int net_index(const net *network, char name);
#define NODE(network, name) (network)->nodes[net_index(network, name)]
#define ID(network, name) (network)->ids[net_index(network, name)]
/* One millisecond, in which every seventh datagram is lost. */
void net_step(net *network);
/* Steps until events of this kind have come so many times. */
void net_run(net *network, snc_event_kind kind, int count);
/* Writes `len` bytes of a pattern, and ends the data. */
void net_send(net *network, char source, size_t len);
bool net_has_data(const net *network, char source, size_t len);
void net_free(net *network);

#endif
