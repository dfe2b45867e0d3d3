/* snc: secure network coding. SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * Made by cbindgen. Change src/ffi and run `make header`.
 *
 * Three levels
 *   Node level (snc_node_*): one fixed flow. Give it datagrams and the time, and poll it for datagrams, events and
 *   its timeout. It runs every check. Start here, with c_examples/router.c.
 *   Mesh level (snc_router_*): the same loop, where links run both ways and any router sends whole items. See
 *   c_examples/mesh.c.
 *   Token level (snc_peer, snc_combine, snc_verify_pip, snc_challenge, snc_respond and the rest): the procedures one
 *   by one, for programs with their own loop. See c_examples/tokens.c.
 *
 * Results
 *   SNC_OK says that a call ran. Whether a frame passed is in its snc_verdict. The last argument, `error`, may be
 *   NULL; otherwise it gets the cause of a failure in words. Other outputs are written only on SNC_OK.
 *   A NULL pointer gives SNC_ERROR_NULL, except for `options`, `error`, an array of length 0, and where a comment
 *   allows it. No call unwinds into the caller.
 *
 * Buffers
 *   A call with `out`, `capacity` and `len` writes up to `capacity` bytes and sets `*len`. If they do not fit, it
 *   gives SNC_ERROR_SHORT_BUFFER, sets `*len` to the size needed and loses nothing. Names and addresses are UTF-8
 *   C strings, and their `*len` counts the zero byte. PEM has no zero byte.
 *
 * Ownership
 *   A handle belongs to the caller, who frees it once with its own _free function. Those accept NULL. Handles keep
 *   what they need of each other, so they can be freed in any order. No call keeps a pointer that it is given,
 *   except a callback and its context, which must outlive every handle made from those options. Every pointer
 *   must be valid for its length, and outputs must not overlap inputs.
 *
 * Threads
 *   The library starts no thread, and its only global state is the allocator. Any handle can move between threads. Any number of
 *   threads can use one through const pointers at once; a call that takes it without const needs it alone.
 *   A callback runs on the calling thread, and must neither call snc nor unwind.
 *
 * Memory
 *   Once snc_set_allocator has been called, each token-level call with Ed25519 first checks that the most it can need
 *   is free, and otherwise gives SNC_ERROR_MEMORY with that size in `error`. Nodes and routers keep to their memory
 *   budget, and end the program if they do not get it.
 *
 * No operating system
 *   That build has the token level with Ed25519, and no snc_node_, snc_router_, snc_network_ or snc_finding_ call.
 *   Call snc_set_allocator first, give peers snc_options_set_entropy, and make one call at a time.
 *   Nothing can unwind there: a panic, which is a bug in snc, calls abort() where it would give SNC_ERROR_INTERNAL.
 *
 * Time
 *   `now_ms` is milliseconds on any clock that does not go back.
 */

#ifndef SNC_H
#define SNC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__)
#define SNC_MUST_USE __attribute__((warn_unused_result))
#else
#define SNC_MUST_USE
#endif

/**
 * A flag of a push: it is handed over. It then belongs to its receivers, replaces nothing, and the mesh forgets it.
 */
#define SNC_PUSH_ONCE 1

/**
 * A flag of a push: only the owner of a receiver's store may read it.
 */
#define SNC_PUSH_PRIVATE 2

/**
 * As a receiver: all children. As a sender: not known. No node has this id.
 */
#define SNC_BROADCAST 0

/**
 * The major version of this header. A library of the same major version and no lower minor one fits it.
 */
#define SNC_VERSION_MAJOR 0

/**
 * The minor version of this header.
 */
#define SNC_VERSION_MINOR 3

/**
 * The patch version of this header.
 */
#define SNC_VERSION_PATCH 0

/**
 * The sender sealed the frame.
 */
#define SNC_CHECK_SEAL 1

/**
 * The packet is a combination of the source's blocks. Under `check = "hashes"` it is only well formed, and
 * `snc_decoder_read` checks the blocks.
 */
#define SNC_CHECK_VALIDITY 2

/**
 * The token meets the sender's policy. Under PIP, the frame is also the required combination of its inputs.
 */
#define SNC_CHECK_TOKEN 4

/**
 * Log-PIP only: the sender answered a challenge correctly.
 */
#define SNC_CHECK_RESPONSE 8

/**
 * What became of a call. Whether a frame passed is in its snc_verdict, not here.
 */
enum snc_result
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * Done.
     */
    SNC_OK = 0,
    /**
     * A poll has nothing to give. This is no error.
     */
    SNC_EMPTY = 1,
    /**
     * A pointer that is needed is NULL.
     */
    SNC_ERROR_NULL = 2,
    /**
     * The buffer is too small. `*len` has the size needed, and the call can be repeated.
     */
    SNC_ERROR_SHORT_BUFFER = 3,
    /**
     * An argument or a setting makes no sense.
     */
    SNC_ERROR_INVALID = 4,
    /**
     * Bytes do not follow their format.
     */
    SNC_ERROR_MALFORMED = 5,
    /**
     * A version, suite or constant that this build does not have.
     */
    SNC_ERROR_UNSUPPORTED = 6,
    /**
     * A documented limit is exceeded.
     */
    SNC_ERROR_LIMIT = 7,
    /**
     * A key cannot be read, or does not belong here.
     */
    SNC_ERROR_KEY = 8,
    /**
     * A signature is wrong, or comes from another authority.
     */
    SNC_ERROR_UNTRUSTED = 9,
    /**
     * The paper suite needs SNC_TOO_WEAK_TO_DEPLOY.
     */
    SNC_ERROR_WEAK_SUITE = 10,
    /**
     * The inputs do not meet the node's policy.
     */
    SNC_ERROR_POLICY = 11,
    /**
     * The call does not fit the handle's state.
     */
    SNC_ERROR_STATE = 12,
    /**
     * The entropy source or OpenSSL failed.
     */
    SNC_ERROR_SYSTEM = 13,
    /**
     * A bug in snc. Free the handles that the call was given.
     */
    SNC_ERROR_INTERNAL = 14,
    /**
     * The allocator does not give what the call may need. Nothing has changed; free a handle, and repeat the call.
     */
    SNC_ERROR_MEMORY = 15,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_result snc_result;
#else
typedef uint32_t snc_result;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * What an event reports. Ignore kinds that you do not know.
 */
enum snc_event_kind
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * At a sink: `data` is the next piece from the source `node`, and belongs at offset `value`.
     */
    SNC_EVENT_DATA = 1,
    /**
     * At a sink: the data from the source `node` has ended, after `value` bytes.
     */
    SNC_EVENT_COMPLETE = 2,
    /**
     * At a sink: the transmission will never be complete. Discard its data.
     */
    SNC_EVENT_ABORTED = 3,
    /**
     * `node` is guilty, and `data` is the evidence. `value` is 1 if this node's own checks found it.
     */
    SNC_EVENT_CONVICTION = 4,
    /**
     * The parent `node` misbehaves in a way that cannot be proved. A bad link looks the same.
     */
    SNC_EVENT_SUSPICION = 5,
    /**
     * At a source: the sink `node` has everything.
     */
    SNC_EVENT_DELIVERED = 6,
    /**
     * At a source: it has stopped waiting for the sink `node`.
     */
    SNC_EVENT_SINK_LOST = 7,
    /**
     * At a source: the transmission is over, and `value` sinks were lost.
     */
    SNC_EVENT_FINISHED = 8,
    /**
     * The node goes without frames that the parent `node` owes. A bad link, or a fault further up, looks the same.
     */
    SNC_EVENT_ABSENCE = 9,
    /**
     * The parent `node` was absent, and delivers again.
     */
    SNC_EVENT_RETURN = 10,
    /**
     * At a source, and at both ends: the ends of the link from `node` to the node `value` contradict each other.
     */
    SNC_EVENT_DISPUTE = 11,
    /**
     * At a source: a shortfall begins on the link from `node` to the node `value`. An end is faulty, or the link is.
     */
    SNC_EVENT_BLAME = 12,
    /**
     * After snc_node_set_rewindable: write the data again from offset `value`, and call snc_node_finish again.
     */
    SNC_EVENT_REWIND = 13,
    /**
     * At a source: it had used its number, or a higher one, before. It goes on under `transmission`.
     */
    SNC_EVENT_RENUMBERED = 14,
    /**
     * At a source: `node` accepts no transmission below `value`. Start one with that number.
     */
    SNC_EVENT_REFUSED = 15,
    /**
     * At a source: the node `value` reports that it goes without its parent `node`. The fault may lie further up.
     */
    SNC_EVENT_SHORTFALL = 16,
    /**
     * At a source: a wrong frame crossed the link from `node` to the node `value`, and neither end has shown it. The
     * link is left out for a time. Nobody is convicted.
     */
    SNC_EVENT_BARRED = 17,
    /**
     * At a source: the frame has been shown after all, and the link from `node` to the node `value` is used again.
     */
    SNC_EVENT_BAR_LIFTED = 18,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_event_kind snc_event_kind;
#else
typedef uint32_t snc_event_kind;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * What a router's event reports. Ignore kinds that you do not know.
 */
enum snc_router_event_kind
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * This router has stored `item`. It says so again when it has mended it, or has lost it and got it back.
     */
    SNC_ROUTER_STORED = 1,
    /**
     * The push `value` is signed as `item`, and the mesh hears of it. This may come again with a higher number.
     */
    SNC_ROUTER_PUSHED = 2,
    /**
     * The push `value` could not be stored here, and nobody hears of it.
     */
    SNC_ROUTER_PUSH_FAILED = 3,
    /**
     * `router` says that it has stored this router's `item`.
     */
    SNC_ROUTER_DELIVERED = 4,
    /**
     * `router`, which may be this one, cannot store `item`. It tries again later.
     */
    SNC_ROUTER_REFUSED = 5,
    /**
     * `router` is guilty, and `data` is the evidence. `value` is 1 if this router's own checks found it.
     */
    SNC_ROUTER_CONVICTION = 6,
    /**
     * In a flow of this router, the link from `router` to `other` has a finding, whose snc_finding_kind is `value`.
     */
    SNC_ROUTER_FOUND = 7,
    /**
     * In some flow this router goes without frames that the neighbour `router` owes.
     */
    SNC_ROUTER_ABSENCE = 8,
    /**
     * In some flow the neighbour `router` misbehaves in a way that cannot be proved.
     */
    SNC_ROUTER_SUSPICION = 9,
    /**
     * The router has moved to the epoch `value`. Ids, neighbours and addresses may have changed.
     */
    SNC_ROUTER_NEW_EPOCH = 10,
    /**
     * The `item` that was just stored is a hand-over. `other` is the name that it has got in its origin's folder.
     */
    SNC_ROUTER_HANDED_OVER = 11,
    /**
     * This router has removed what it had under the name of `item`, at its origin's word.
     */
    SNC_ROUTER_REMOVED = 12,
    /**
     * This router's copy of `item` is damaged, and is fetched again.
     */
    SNC_ROUTER_DAMAGED = 13,
    /**
     * The hook of `router` for this router's `item` is in the snc_hook_state `value`. `message` says why it has failed.
     */
    SNC_ROUTER_HOOK = 14,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_router_event_kind snc_router_event_kind;
#else
typedef uint32_t snc_router_event_kind;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * What a check found. None is zero, so a verdict that was never filled in does not read as a pass.
 */
enum snc_outcome
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * The checks that were run passed. See `unchecked` for the rest.
     */
    SNC_PASSED = 1,
    /**
     * The node sealed something wrong, and anyone can be shown.
     */
    SNC_GUILTY = 2,
    /**
     * Drop the message; it proves nothing against anybody.
     */
    SNC_UNPROVEN = 3,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_outcome snc_outcome;
#else
typedef uint32_t snc_outcome;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * What a router has of an item. Later versions may add more.
 */
enum snc_item_state
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * It lacks some of it.
     */
    SNC_ITEM_ARRIVING = 1,
    /**
     * It has all of it.
     */
    SNC_ITEM_STORED = 2,
    /**
     * It cannot store it, and will try again.
     */
    SNC_ITEM_REFUSED = 3,
    /**
     * It had stored it, and is reading it through, as after a restart.
     */
    SNC_ITEM_CHECKING = 4,
    /**
     * Its copy is damaged, and is being mended.
     */
    SNC_ITEM_DAMAGED = 5,
    /**
     * It has it from a key that is removed, replaced or convicted.
     */
    SNC_ITEM_ORPHANED = 6,
    /**
     * It has stored it, and it now belongs to the program.
     */
    SNC_ITEM_HANDED_OVER = 7,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_item_state snc_item_state;
#else
typedef uint32_t snc_item_state;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * What has become of a router's hook for an item. Later versions may add more.
 */
enum snc_hook_state
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * It runs none for this origin.
     */
    SNC_HOOK_NONE = 0,
    /**
     * It has succeeded.
     */
    SNC_HOOK_DONE = 1,
    /**
     * It is running, or waits for its turn.
     */
    SNC_HOOK_PENDING = 2,
    /**
     * It does not run until the router is told whose items it is for.
     */
    SNC_HOOK_HELD = 3,
    /**
     * It has failed, and is tried again.
     */
    SNC_HOOK_FAILED = 4,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_hook_state snc_hook_state;
#else
typedef uint32_t snc_hook_state;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * A choice of algorithms.
 */
enum snc_suite
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * OpenSSL DSA-2048 and SHA-256.
     */
    SNC_SUITE_DSA = 1,
    /**
     * Ed25519 and SHA-256. Every build has it.
     */
    SNC_SUITE_ED25519 = 2,
    /**
     * DSA-1024 and SHA-1. Needs SNC_TOO_WEAK_TO_DEPLOY.
     */
    SNC_SUITE_PAPER = 3,
    /**
     * DSA-2048, with the Boneh-Freeman-Katz-Waters validity signature.
     */
    SNC_SUITE_BFKW = 4,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_suite snc_suite;
#else
typedef uint32_t snc_suite;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * What snc_options_set sets.
 */
enum snc_option
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * The most bytes in a node's queues and caches. By default, frames in flight get 64 MiB besides the fixed needs,
     * or what four rounds need. A node takes only what it uses.
     */
    SNC_OPTION_MEMORY_BUDGET = 1,
    /**
     * The most rounds in flight on a link: 1 to 256. Left at 64, it lets a node whose links are all QUIC go up to 512.
     */
    SNC_OPTION_MAX_ROUNDS = 2,
    /**
     * Bytes of datagrams that the socket can hold. Parents then send no more than that at once.
     */
    SNC_OPTION_RECEIVE_BUFFER = 3,
    /**
     * The lowest transmission number to accept: a saved SNC_NODE_LOWEST_TRANSMISSION.
     */
    SNC_OPTION_LOWEST_TRANSMISSION = 4,
    /**
     * 1 if the carrier reaches all children on plain links with one datagram. A broadcast node then sends their frames
     * to SNC_BROADCAST. QUIC links need a group instead, and no option: see snc_groups. The log warns if this has no effect.
     */
    SNC_OPTION_BROADCAST_MEDIUM = 5,
    /**
     * 1 permits the paper suite (DSA-1024, SHA-1), which is only for reproducing the paper.
     */
    SNC_TOO_WEAK_TO_DEPLOY = 6,
    /**
     * 1 if the program throws data away. A sink then only relays, so that no source takes it for served.
     */
    SNC_OPTION_RELAY_ONLY = 7,
    /**
     * The most bytes of items in a router's store; 256 MiB by default. Of the other numbers, a router takes only the budget.
     */
    SNC_OPTION_QUOTA = 8,
    /**
     * The most that a router sends on all its links together, in kbit/s. 0, the default, is no limit.
     */
    SNC_OPTION_LIMIT_KBIT = 9,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_option snc_option;
#else
typedef uint32_t snc_option;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * Why a node is guilty (1 to 99), a message proves nothing (101 to 199), or an event happened (from 201).
 */
enum snc_reason
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    SNC_REASON_NONE = 0,
    SNC_REASON_MALFORMED = 1,
    SNC_REASON_MISADDRESSED = 2,
    SNC_REASON_WRONG_ROUND = 3,
    SNC_REASON_ZERO_PACKET = 4,
    SNC_REASON_POLLUTED = 5,
    SNC_REASON_WRONG_TOKEN = 6,
    SNC_REASON_BAD_INPUT_LIST = 7,
    SNC_REASON_MISSING_PARENT = 8,
    SNC_REASON_TOO_FEW_PARENTS = 9,
    SNC_REASON_MISSING_SOURCE = 10,
    SNC_REASON_STALE_INPUT = 11,
    SNC_REASON_FORGED_INPUT = 12,
    SNC_REASON_WRONG_COMBINATION = 13,
    SNC_REASON_BAD_OPENING = 14,
    SNC_REASON_EQUIVOCATION = 15,
    SNC_REASON_WRONG_PAYLOAD = 16,
    SNC_REASON_BARRED_INPUT = 17,
    SNC_REASON_UNREADABLE = 101,
    SNC_REASON_OTHER_MANIFEST = 102,
    SNC_REASON_BAD_SEAL = 103,
    SNC_REASON_UNKNOWN_NODE = 104,
    SNC_REASON_UNKNOWN_DESCRIPTOR = 105,
    SNC_REASON_UNKNOWN_CONVICTION = 106,
    SNC_REASON_EXPIRED = 107,
    SNC_REASON_NOT_AN_ANSWER = 108,
    SNC_REASON_SENDER_GUILTY = 109,
    SNC_REASON_NOTHING_WRONG = 110,
    SNC_REASON_LOCAL_FAILURE = 111,
    SNC_REASON_OTHER_INPUTS = 112,
    SNC_REASON_WRONG_INPUT = 113,
    SNC_REASON_SILENT = 201,
    SNC_REASON_NO_FRAMES = 202,
    SNC_REASON_NO_ANSWER = 203,
    SNC_REASON_NO_PATH = 204,
    SNC_REASON_NO_PROGRESS = 205,
    SNC_REASON_SUPERSEDED = 206,
    SNC_REASON_LEFT_BEHIND = 207,
    SNC_REASON_INCONSISTENT = 208,
    SNC_REASON_LATE = 209,
    SNC_REASON_SKIPPED = 210,
    SNC_REASON_UNREPORTED = 211,
    SNC_REASON_FALSE_EXCUSE = 212,
    SNC_REASON_FOREIGN_EXCUSE = 213,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_reason snc_reason;
#else
typedef uint32_t snc_reason;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * What a node counts for each neighbour.
 */
enum snc_counter
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * Frames that passed every check.
     */
    SNC_COUNTER_ACCEPTED = 0,
    /**
     * Dropped: repeated or outdated.
     */
    SNC_COUNTER_DUPLICATE = 1,
    /**
     * Dropped: beyond the window.
     */
    SNC_COUNTER_TOO_EARLY = 2,
    /**
     * Dropped: unreadable, too large or meant for another node.
     */
    SNC_COUNTER_UNREADABLE = 3,
    /**
     * Dropped: made under another manifest.
     */
    SNC_COUNTER_OTHER_MANIFEST = 4,
    /**
     * Dropped: a wrong seal.
     */
    SNC_COUNTER_BAD_SEAL = 5,
    /**
     * Dropped: the sender used up its allowance.
     */
    SNC_COUNTER_THROTTLED = 6,
    /**
     * Dropped: the descriptor, a certificate or evidence never came.
     */
    SNC_COUNTER_UNRESOLVED = 7,
    /**
     * Dropped: faulty, or from a convicted node.
     */
    SNC_COUNTER_GUILTY = 8,
    /**
     * Challenges made.
     */
    SNC_COUNTER_CHALLENGES = 9,
    /**
     * Challenges answered correctly.
     */
    SNC_COUNTER_ANSWERS = 10,
    /**
     * Frames sent for the first time.
     */
    SNC_COUNTER_SENT = 11,
    /**
     * Frames sent again.
     */
    SNC_COUNTER_REPAIRS = 12,
    /**
     * Frames that a parent owed, in the rounds that are closed.
     */
    SNC_COUNTER_OWED = 13,
    /**
     * Those of them that came and passed every check.
     */
    SNC_COUNTER_CAME = 14,
    /**
     * Times that a parent became absent.
     */
    SNC_COUNTER_ABSENCES = 15,
    /**
     * Transmissions in which the link was disputed.
     */
    SNC_COUNTER_DISPUTES = 16,
    /**
     * Times that a parent became suspect.
     */
    SNC_COUNTER_SUSPICIONS = 17,
    /**
     * Connections dropped because the other end lacked the neighbour's key.
     */
    SNC_COUNTER_WRONG_KEY = 18,
    /**
     * Messages that this machine failed to check. They count against nobody.
     */
    SNC_COUNTER_LOCAL_FAILURE = 19,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_counter snc_counter;
#else
typedef uint32_t snc_counter;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * The kinds of message that a peer handles.
 */
enum snc_message_kind
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * For snc_check_helper.
     */
    SNC_MESSAGE_FRAME = 1,
    /**
     * For snc_peer_add_descriptor.
     */
    SNC_MESSAGE_DESCRIPTOR = 2,
    /**
     * For snc_respond.
     */
    SNC_MESSAGE_CHALLENGE = 3,
    /**
     * For snc_verify_response.
     */
    SNC_MESSAGE_RESPONSE = 4,
    /**
     * For snc_answer_trace.
     */
    SNC_MESSAGE_QUERY = 11,
    /**
     * For snc_trace.
     */
    SNC_MESSAGE_ALARM = 20,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_message_kind snc_message_kind;
#else
typedef uint32_t snc_message_kind;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * What snc_manifest_get reads.
 */
enum snc_manifest_property
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * The snc_suite.
     */
    SNC_MANIFEST_SUITE = 1,
    /**
     * The epoch.
     */
    SNC_MANIFEST_EPOCH = 2,
    /**
     * The number of listed nodes. Their ids run from 1.
     */
    SNC_MANIFEST_NODES = 3,
    /**
     * The number of sources. They have the first ids.
     */
    SNC_MANIFEST_SOURCES = 4,
    /**
     * Data bytes per frame.
     */
    SNC_MANIFEST_BLOCK_SIZE = 5,
    /**
     * Blocks per source in a generation.
     */
    SNC_MANIFEST_GENERATION_SIZE = 6,
    /**
     * The most bytes in a datagram from a node.
     */
    SNC_MANIFEST_MAX_DATAGRAM = 7,
    /**
     * The most bytes of evidence from a node.
     */
    SNC_MANIFEST_MAX_EVIDENCE = 8,
    /**
     * Milliseconds for which a Log-PIP sender must be able to answer a challenge.
     */
    SNC_MANIFEST_ANSWER_MS = 9,
    /**
     * The version of the manifest's format.
     */
    SNC_MANIFEST_VERSION = 10,
    /**
     * Bytes in a symbol of a frame's vector or payload.
     */
    SNC_MANIFEST_SYMBOL_SIZE = 11,
    /**
     * 1 under `check = "hashes"`, else 0.
     */
    SNC_MANIFEST_CHECKS_BY_HASH = 12,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_manifest_property snc_manifest_property;
#else
typedef uint32_t snc_manifest_property;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * What snc_node_get reads.
 */
enum snc_node_property
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * Its id.
     */
    SNC_NODE_ID = 1,
    /**
     * The time at which to call snc_node_poll_transmit again if nothing arrives.
     */
    SNC_NODE_TIMEOUT = 2,
    /**
     * 1 if it could stop now without letting a neighbour down.
     */
    SNC_NODE_IDLE = 3,
    /**
     * The number to save for SNC_OPTION_LOWEST_TRANSMISSION, so that replays fail after a restart.
     */
    SNC_NODE_LOWEST_TRANSMISSION = 4,
    /**
     * At a sink: the rank that the transmission's first round brought.
     */
    SNC_NODE_FIRST_ROUND_RANK = 5,
    /**
     * At a sink: the rounds that it needed.
     */
    SNC_NODE_ROUNDS = 6,
    /**
     * Signatures checked under this manifest.
     */
    SNC_NODE_SIGNATURES_CHECKED = 7,
    /**
     * 1 while a transmission is under way, as far as this node knows.
     */
    SNC_NODE_LIVE = 8,
    /**
     * The latest transmission that it has heard of, or 0.
     */
    SNC_NODE_TRANSMISSION = 9,
    /**
     * How many nodes it holds evidence against, in this epoch.
     */
    SNC_NODE_CONVICTIONS = 10,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_node_property snc_node_property;
#else
typedef uint32_t snc_node_property;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * What snc_node_link reads. snc_node_counter has the counts.
 */
enum snc_link_property
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * The snc_link_state.
     */
    SNC_LINK_STATE = 1,
    /**
     * 1 if the neighbour is a parent.
     */
    SNC_LINK_IS_PARENT = 2,
    /**
     * 1 if the link is QUIC. A plain one needs IP fragments.
     */
    SNC_LINK_IS_QUIC = 3,
    /**
     * Frames over the last second or so, in bits a second.
     */
    SNC_LINK_RATE = 4,
    /**
     * The round trip in milliseconds, or 0 if it is not known.
     */
    SNC_LINK_ROUND_TRIP_MS = 5,
    /**
     * Of what this node has sent, how much was lost, in millionths.
     */
    SNC_LINK_LOSS_PPM = 6,
    /**
     * 1 if its frames go by the parent's group.
     */
    SNC_LINK_IS_IN_GROUP = 7,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_link_property snc_link_property;
#else
typedef uint32_t snc_link_property;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * Where a link stands. Later versions may add more.
 */
enum snc_link_state
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * Nothing has come from the neighbour, or nothing lately.
     */
    SNC_LINK_DOWN = 1,
    /**
     * It works.
     */
    SNC_LINK_UP = 2,
    /**
     * A parent is heard, but the node goes without its frames.
     */
    SNC_LINK_ABSENT = 3,
    /**
     * A child is heard, but does not keep up.
     */
    SNC_LINK_LAGGING = 4,
    /**
     * The neighbour is convicted.
     */
    SNC_LINK_CONVICTED = 5,
    /**
     * Convictions have cut a parent off from every source.
     */
    SNC_LINK_CUT_OFF = 6,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_link_state snc_link_state;
#else
typedef uint32_t snc_link_state;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * What is found about a link. Later versions may add more.
 */
enum snc_finding_kind
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * One end had nothing at all from the other for the timeout. The link is blamed.
     */
    SNC_FINDING_SILENT = 1,
    /**
     * The parent had its inputs and made no frames. The link is blamed.
     */
    SNC_FINDING_WITHHELD = 2,
    /**
     * The two ends' figures cannot both be true. The link is blamed.
     */
    SNC_FINDING_DISPUTED = 3,
    /**
     * The link is slow, or one end delays on purpose. This accuses nobody.
     */
    SNC_FINDING_BOTTLENECK = 4,
    /**
     * The link fell short, and an account that would say why is missing. This accuses nobody.
     */
    SNC_FINDING_UNACCOUNTED = 5,
    /**
     * A wrong frame crossed the link, and neither end showed it in time. This accuses nobody.
     */
    SNC_FINDING_BARRED = 6,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_finding_kind snc_finding_kind;
#else
typedef uint32_t snc_finding_kind;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * What snc_node_finding reads.
 */
enum snc_finding_property
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * The snc_finding_kind, or 0 past the last finding.
     */
    SNC_FINDING_KIND = 1,
    /**
     * The link's parent.
     */
    SNC_FINDING_PARENT = 2,
    /**
     * The link's child.
     */
    SNC_FINDING_CHILD = 3,
    /**
     * The rounds that the link owed.
     */
    SNC_FINDING_OWED = 4,
    /**
     * Those that the child went without.
     */
    SNC_FINDING_LACKED = 5,
    /**
     * The mean rate of the link's frames, in bits a second.
     */
    SNC_FINDING_RATE = 6,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_finding_property snc_finding_property;
#else
typedef uint32_t snc_finding_property;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * What snc_router_get reads.
 */
enum snc_router_property
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * Its id in this epoch.
     */
    SNC_ROUTER_ID = 1,
    /**
     * The time at which to call snc_router_poll_transmit again if nothing arrives.
     */
    SNC_ROUTER_TIMEOUT = 2,
    /**
     * The epoch of the manifest in force.
     */
    SNC_ROUTER_EPOCH = 3,
    /**
     * How many routers the mesh has. Their ids count from 1.
     */
    SNC_ROUTER_COUNT = 4,
    /**
     * 1 if all that it has to remember has been flushed, or cannot be. Poll it until then before you free it.
     */
    SNC_ROUTER_IS_SAVED = 5,
    /**
     * 1 if its mesh finds its own links. It then sends announcements: see snc_router_announce.
     */
    SNC_ROUTER_DISCOVERS = 6,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_router_property snc_router_property;
#else
typedef uint32_t snc_router_property;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * What an item's bytes are. Later versions may add more.
 */
enum snc_item_kind
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * A file.
     */
    SNC_ITEM_FILE = 0,
    /**
     * A file with the executable bit.
     */
    SNC_ITEM_EXECUTABLE = 1,
    /**
     * A folder. Programs write and read it packed, as docs/spec/mesh-format.md says. The store has its files.
     */
    SNC_ITEM_FOLDER = 2,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_item_kind snc_item_kind;
#else
typedef uint32_t snc_item_kind;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * The origins for whose items a program runs its hook.
 */
enum snc_hook_origins
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * The mesh's senders. If all routers are senders, hooks wait: any stolen router could run them.
     */
    SNC_HOOKS_FROM_SENDERS = 1,
    /**
     * The routers that are named.
     */
    SNC_HOOKS_FROM_NAMED = 2,
    /**
     * Every router.
     */
    SNC_HOOKS_FROM_ALL = 3,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_hook_origins snc_hook_origins;
#else
typedef uint32_t snc_hook_origins;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * What snc_router_link reads.
 */
enum snc_router_link_property
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
    /**
     * The bytes of all datagrams to the neighbour alone.
     */
    SNC_ROUTER_LINK_BYTES_SENT = 1,
    /**
     * The bytes of all datagrams from it.
     */
    SNC_ROUTER_LINK_BYTES_RECEIVED = 2,
    /**
     * The round trip in milliseconds, or 0 while the link is down.
     */
    SNC_ROUTER_LINK_ROUND_TRIP_MS = 3,
    /**
     * Of the packets that this router has sent, how many were lost, in millionths.
     */
    SNC_ROUTER_LINK_LOSS_PPM = 4,
    /**
     * What the link carries towards it in kbit/s, as stated or measured; or 0.
     */
    SNC_ROUTER_LINK_KBIT = 5,
    /**
     * 1 if this router's group serves it.
     */
    SNC_ROUTER_LINK_IS_IN_GROUP = 6,
    /**
     * 1 if somebody calls in its name with another version of the protocol.
     */
    SNC_ROUTER_LINK_HAS_OTHER_VERSION = 7,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum snc_router_link_property snc_router_link_property;
#else
typedef uint32_t snc_router_link_property;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

/**
 * Collects the frames of one generation.
 */
typedef struct snc_decoder snc_decoder;

/**
 * A frame of this node's own. Under Log-PIP, keep it for SNC_MANIFEST_ANSWER_MS after it is sent.
 */
typedef struct snc_draft snc_draft;

/**
 * A received frame whose seal is good. It remembers which checks it has passed.
 */
typedef struct snc_frame snc_frame;

/**
 * One generation at its source.
 */
typedef struct snc_generation snc_generation;

/**
 * A secret key. Freeing it wipes it.
 */
typedef struct snc_key snc_key;

/**
 * A manifest whose signature has been checked.
 */
typedef struct snc_manifest snc_manifest;

/**
 * A network file and the public keys collected for it.
 */
typedef struct snc_network snc_network;

/**
 * Node level: a source, relay or sink that runs every check. It has no socket, clock or thread of its own.
 */
typedef struct snc_node snc_node;

/**
 * Local settings. Calls copy what they need, and take NULL for the defaults.
 */
typedef struct snc_options snc_options;

/**
 * Token level: one node's key, and the descriptors, certificates, convictions and seals that it knows.
 */
typedef struct snc_peer snc_peer;

/**
 * Mesh level: one router of a mesh, which sends, relays and receives items. It has no socket, file, clock or thread.
 */
typedef struct snc_router snc_router;

/**
 * The cause of a failure, in words.
 */
typedef struct snc_error {
    /**
     * UTF-8, ended by a zero byte.
     */
    char message[512];
} snc_error;

/**
 * A UDP address. The node only compares it and hands it back, so another carrier may put in what it likes.
 */
typedef struct snc_address {
    /**
     * An IPv6 address, or an IPv4 address as ::ffff:a.b.c.d.
     */
    uint8_t ip[16];
    /**
     * The scope of a link-local address, or 0.
     */
    uint32_t scope;
    /**
     * In the host's byte order. 0 means that there is no address.
     */
    uint16_t port;
} snc_address;

/**
 * Something that the application should know.
 */
typedef struct snc_event {
    /**
     * What happened.
     */
    snc_event_kind kind;
    /**
     * An snc_reason.
     */
    uint32_t reason;
    /**
     * The node that it is about.
     */
    uint64_t node;
    /**
     * The transmission that it is about, or 0.
     */
    uint64_t transmission;
    /**
     * A number that the kind explains.
     */
    uint64_t value;
    /**
     * The node's own memory, valid until its next snc_node_poll_event or snc_node_free.
     */
    const uint8_t *data;
    /**
     * Bytes at `data`.
     */
    size_t len;
    /**
     * The reason in words.
     */
    char message[128];
} snc_event;

/**
 * Takes one name of a store's list.
 */
typedef void (*snc_name_fn)(void *list, const char *name);

/**
 * What a store has at a path. It comes zeroed.
 */
typedef struct snc_about {
    /**
     * Whether anything is there.
     */
    bool exists;
    /**
     * Whether that is a folder.
     */
    bool is_folder;
    /**
     * A file's length.
     */
    uint64_t len;
    /**
     * Any number that changes when a file is written to, such as its time of modification; or 0.
     */
    uint64_t stamp;
} snc_about;

/**
 * A tree of files and folders that outlasts a router. The router lays it out, as the tool's is laid out: items appear at
 * ORIGIN/NAME, and all else is in .snc.
 *
 * A path is UTF-8 names joined by slashes, from the top of the tree, which is "". No name is "." or "..". A function
 * that makes a path also makes the folders above it. Each returns true, or returns false and puts the cause in `error`.
 * That cause is told to an item's origin.
 *
 * The order that the router keeps, and all that it relies on:
 * - A power cut may lose any write since the last flush, and any tail of the other changes since then.
 * - It flushes an item's bytes before it renames them into place, and flushes again before it reports the item stored.
 * - It adds checksummed records to the ends of its journals, and removes one only after its successor is flushed.
 * - It reads every item back against its origin's signature, so damage is found and mended.
 */
typedef struct snc_store {
    /**
     * sizeof(snc_store).
     */
    size_t size;
    /**
     * The first argument of each function.
     */
    void *context;
    /**
     * Calls `found(list, name)` for each name in a folder, or for none if it is not there.
     */
    bool (*list)(void *context, const char *folder, snc_name_fn found, void *list, struct snc_error *error);
    /**
     * Says what is at a path. A symbolic link is not followed.
     */
    bool (*about)(void *context, const char *path, struct snc_about *about, struct snc_error *error);
    /**
     * Reads from `offset` on, and sets `*len`. That is less than `capacity` only at the end.
     */
    bool (*read)(void *context,
                 const char *path,
                 uint64_t offset,
                 uint8_t *out,
                 size_t capacity,
                 size_t *len,
                 struct snc_error *error);
    /**
     * Writes at `offset`, and makes the file if it is new.
     */
    bool (*write)(void *context,
                  const char *path,
                  uint64_t offset,
                  const uint8_t *bytes,
                  size_t len,
                  struct snc_error *error);
    /**
     * Makes a folder, unless it is there.
     */
    bool (*make_folder)(void *context, const char *path, struct snc_error *error);
    /**
     * Sets the permission bits, as POSIX has them. A store that has none returns true.
     */
    bool (*set_mode)(void *context, const char *path, uint32_t mode, struct snc_error *error);
    /**
     * Moves a file or a folder in one step. A file replaces any file at `to`.
     */
    bool (*rename)(void *context, const char *from, const char *to, struct snc_error *error);
    /**
     * Removes a file or an empty folder, if it is there.
     */
    bool (*remove)(void *context, const char *path, struct snc_error *error);
    /**
     * Makes all changes so far outlast a power cut. `*is_done` comes as true. A store that flushes on another thread
     * sets it to false, and is called again shortly; the links go on meanwhile.
     */
    bool (*flush)(void *context, bool *is_done, struct snc_error *error);
    /**
     * May be NULL. Swaps what is at two paths in one step. Without it, a folder that is replaced is missing for a moment.
     */
    bool (*exchange)(void *context, const char *one, const char *other);
    /**
     * May be NULL. Gives a file a second path. Without it, a folder's unchanged files are written again.
     */
    bool (*link)(void *context, const char *from, const char *to);
} snc_store;

/**
 * What an origin has signed of an item. Each name is safe as one part of a path.
 */
typedef struct snc_item {
    /**
     * The snc_item_kind.
     */
    uint32_t kind;
    /**
     * Rises with each push of its name.
     */
    uint64_t number;
    /**
     * Its length in bytes. That of a folder is the sum of its files'.
     */
    uint64_t size;
    /**
     * The router that pushed it.
     */
    char origin[256];
    /**
     * Its name.
     */
    char name[256];
} snc_item;

/**
 * Something that the application should know. What its kind does not mention is zero or empty.
 */
typedef struct snc_router_event {
    /**
     * What happened.
     */
    snc_router_event_kind kind;
    /**
     * An snc_reason.
     */
    uint32_t reason;
    /**
     * A number that the kind explains.
     */
    uint64_t value;
    /**
     * The item that it is about.
     */
    struct snc_item item;
    /**
     * The name of the router that it is about.
     */
    char router[256];
    /**
     * The name of a second router.
     */
    char other[256];
    /**
     * The router's own memory, valid until its next snc_router_poll_event or snc_router_free.
     */
    const uint8_t *data;
    /**
     * Bytes at `data`.
     */
    size_t len;
    /**
     * The reason in words.
     */
    char message[256];
} snc_router_event;

/**
 * The groups of one link. A port of 0 means that there is none.
 *
 * A datagram for the node's own group has the receiver SNC_BROADCAST, and the group's address. If the program does
 * not carry groups, each child is served on its own link, and the parent's log says so.
 */
typedef struct snc_groups {
    /**
     * The neighbour sends to this multicast or broadcast address. Listen there, on the interface that leads to the
     * neighbour, and pass on what comes like any other datagram.
     */
    struct snc_address incoming;
    /**
     * This node sends to this address. The datagrams must leave by the interface that leads to the neighbour.
     */
    struct snc_address outgoing;
} snc_groups;

/**
 * The result of a check.
 */
typedef struct snc_verdict {
    /**
     * What was found.
     */
    snc_outcome outcome;
    /**
     * An snc_reason.
     */
    uint32_t reason;
    /**
     * The SNC_CHECK_ bits that the frame has passed, in this call and earlier ones.
     */
    uint32_t checked;
    /**
     * Those that apply to it and that it has not passed. Zero means that nothing is left to do.
     */
    uint32_t unchecked;
    /**
     * The sender; or the node whose certificate or conviction is missing; or 0.
     */
    uint64_t node;
    /**
     * The reason in words.
     */
    char message[128];
} snc_verdict;

/**
 * How far an item has got.
 */
typedef struct snc_progress {
    /**
     * The item.
     */
    struct snc_item item;
    /**
     * What this router has of it.
     */
    snc_item_state state;
    /**
     * This router's hook for it.
     */
    snc_hook_state hook;
    /**
     * The bytes that this router has.
     */
    uint64_t bytes_held;
    /**
     * While this router is sending it: the thousandths that it has sent.
     */
    uint32_t sent_per_mille;
    /**
     * At its origin: its receivers.
     */
    uint32_t receivers;
    /**
     * Those of them that say that they have stored it.
     */
    uint32_t delivered;
    /**
     * What stands for its files and their bytes, or zeros while that is not known here.
     */
    uint8_t digest[32];
} snc_progress;

/**
 * An item that is stored, and for which the program is to run its hook.
 */
typedef struct snc_arrival {
    /**
     * Names it in snc_router_confirm_hook and snc_router_end_hook.
     */
    uint64_t id;
    /**
     * The item.
     */
    struct snc_item item;
    /**
     * What stands for its files and their bytes.
     */
    uint8_t digest[32];
    /**
     * Its path in the store. A hand-over may have got a number added to its name.
     */
    char path[512];
} snc_arrival;

/**
 * Takes one line of printable UTF-8, valid during the call.
 */
typedef void (*snc_log_fn)(void *context, const char *line);

/**
 * Returns `size` bytes that are aligned for a pointer, or NULL.
 */
typedef void *(*snc_allocate_fn)(void *context, size_t size);

/**
 * Takes back what the snc_allocate_fn gave.
 */
typedef void (*snc_release_fn)(void *context, void *region);

/**
 * Fills `out` with `len` unpredictable bytes and returns 0, or returns anything else on failure.
 */
typedef int32_t (*snc_entropy_fn)(void *context, uint8_t *out, size_t len);

/**
 * What a message says about itself.
 */
typedef struct snc_message {
    /**
     * An snc_message_kind. Other values are for the node level.
     */
    uint32_t kind;
    /**
     * The lane of the frame that it is, or is about.
     */
    uint32_t lane;
    /**
     * The sender.
     */
    uint64_t from;
    /**
     * A frame's receiver, else 0.
     */
    uint64_t to;
    /**
     * The transmission.
     */
    uint64_t transmission;
    /**
     * That frame's round, or a descriptor's first.
     */
    uint64_t round;
} snc_message;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * Makes the node that has this key.
 */
SNC_MUST_USE
snc_result snc_node_new(const struct snc_manifest *manifest,
                        const struct snc_key *key,
                        const struct snc_options *options,
                        struct snc_node **out,
                        struct snc_error *error);

/**
 * Moves to a later epoch without losing data. Ids, convictions and dynamic links start afresh.
 *
 * Only the certificate is taken from `options`. On failure the node is unchanged.
 */
SNC_MUST_USE
snc_result snc_node_update(struct snc_node *node,
                           const struct snc_manifest *manifest,
                           const struct snc_options *options,
                           struct snc_error *error);

/**
 * Takes a datagram. One that is not wanted is counted and dropped, which is no error.
 *
 * Give it all that have arrived before you poll: they are verified as one burst. `via` is the neighbour whose
 * address it came from, so that junk costs only that neighbour's allowance; or 0.
 */
SNC_MUST_USE
snc_result snc_node_receive(struct snc_node *node,
                            uint64_t via,
                            const uint8_t *datagram,
                            size_t datagram_len,
                            uint64_t now_ms,
                            struct snc_error *error);

/**
 * Writes the next datagram and its receiver, or gives SNC_EMPTY. The checking and coding happen here.
 */
SNC_MUST_USE
snc_result snc_node_poll_transmit(struct snc_node *node,
                                  uint64_t now_ms,
                                  uint64_t *to,
                                  uint8_t *out,
                                  size_t capacity,
                                  size_t *len,
                                  struct snc_error *error);

/**
 * As snc_node_receive, with the sender's address.
 *
 * The node can then answer a neighbour that is behind NAT, has no address, or has moved. Use it with
 * snc_node_poll_transmit_to.
 */
SNC_MUST_USE
snc_result snc_node_receive_from(struct snc_node *node,
                                 uint64_t via,
                                 const struct snc_address *from,
                                 const uint8_t *datagram,
                                 size_t datagram_len,
                                 uint64_t now_ms,
                                 struct snc_error *error);

/**
 * As snc_node_poll_transmit. Send to `address`; or, if its port is 0, to the address that you have for `to`.
 */
SNC_MUST_USE
snc_result snc_node_poll_transmit_to(struct snc_node *node,
                                     uint64_t now_ms,
                                     uint64_t *to,
                                     struct snc_address *address,
                                     uint8_t *out,
                                     size_t capacity,
                                     size_t *len,
                                     struct snc_error *error);

/**
 * At a sink: while paused, the node hands over no data and acknowledges none that it has not yet.
 *
 * Pause while data is on its way to the disk, and for good once you will store no more. Under version 2 the sources
 * wait for as long as it takes.
 */
SNC_MUST_USE snc_result snc_node_set_paused(struct snc_node *node, bool is_paused, struct snc_error *error);

/**
 * At a source, before the first write: says whether you can write the data again, as from a file.
 *
 * A sink that is late, slow or restarted then still gets it, through SNC_EVENT_REWIND. Such data
 * always goes in full generations, so flushing has no effect.
 */
SNC_MUST_USE snc_result snc_node_set_rewindable(struct snc_node *node, bool can_rewind, struct snc_error *error);

/**
 * At a source: has data go out at most this long after it was written, for live streams. UINT32_MAX turns that off.
 */
SNC_MUST_USE snc_result snc_node_set_flush_after(struct snc_node *node, uint32_t milliseconds, struct snc_error *error);

/**
 * Writes the next event, or gives SNC_EMPTY.
 *
 * A sink acknowledges data at the first snc_node_poll_transmit after it was taken from here. So store it before that
 * call, and sync it after SNC_EVENT_COMPLETE; or use snc_node_set_paused.
 */
SNC_MUST_USE snc_result snc_node_poll_event(struct snc_node *node, struct snc_event *event, struct snc_error *error);

/**
 * Reads an snc_node_property.
 */
SNC_MUST_USE
snc_result snc_node_get(const struct snc_node *node,
                        uint32_t property,
                        uint64_t *value,
                        struct snc_error *error);

/**
 * Reads an snc_counter for one neighbour. Any other id gives the count for all strangers together.
 */
SNC_MUST_USE
snc_result snc_node_counter(const struct snc_node *node,
                            uint64_t neighbour,
                            uint32_t counter,
                            uint64_t *value,
                            struct snc_error *error);

/**
 * Writes the ids of its parents, then of its children. `capacity` and `*len` count ids.
 */
SNC_MUST_USE
snc_result snc_node_neighbours(const struct snc_node *node,
                               uint64_t *out,
                               size_t capacity,
                               size_t *len,
                               struct snc_error *error);

/**
 * Writes the name of any node that this one knows.
 */
SNC_MUST_USE
snc_result snc_node_name(const struct snc_node *node,
                         uint64_t id,
                         char *out,
                         size_t capacity,
                         size_t *len,
                         struct snc_error *error);

/**
 * Writes the address of any node that this one knows. It is empty if the network file gave none.
 */
SNC_MUST_USE
snc_result snc_node_address(const struct snc_node *node,
                            uint64_t id,
                            char *out,
                            size_t capacity,
                            size_t *len,
                            struct snc_error *error);

/**
 * At a source: begins a transmission, and abandons any under way. Without this call the first has number 1.
 *
 * The number must be above any that the source has used, even before a restart. Several sources use the same one.
 */
SNC_MUST_USE snc_result snc_node_start(struct snc_node *node, uint64_t transmission, struct snc_error *error);

/**
 * At a source: takes as much data as the window has room for, and says how much. Offer the rest after more polling.
 */
SNC_MUST_USE
snc_result snc_node_write(struct snc_node *node,
                          const uint8_t *data,
                          size_t data_len,
                          size_t *taken,
                          struct snc_error *error);

/**
 * At a source: sends what has been written without waiting for a full generation.
 */
SNC_MUST_USE snc_result snc_node_flush(struct snc_node *node, struct snc_error *error);

/**
 * At a source: ends the data. SNC_EVENT_FINISHED follows.
 */
SNC_MUST_USE snc_result snc_node_finish(struct snc_node *node, struct snc_error *error);

/**
 * In a dynamic network: checks a relay's certificate and gives its id, so that it can be made a neighbour.
 */
SNC_MUST_USE
snc_result snc_node_add_certificate(struct snc_node *node,
                                    const uint8_t *certificate,
                                    size_t certificate_len,
                                    uint64_t *id,
                                    struct snc_error *error);

/**
 * In a dynamic network: takes frames from another node. Keep the links free of cycles.
 */
SNC_MUST_USE snc_result snc_node_add_parent(struct snc_node *node, uint64_t id, struct snc_error *error);

/**
 * In a dynamic network: sends frames to another node.
 */
SNC_MUST_USE snc_result snc_node_add_child(struct snc_node *node, uint64_t id, struct snc_error *error);

/**
 * In a dynamic network: ends the link with a parent or child.
 */
SNC_MUST_USE snc_result snc_node_remove_link(struct snc_node *node, uint64_t id, struct snc_error *error);

/**
 * Takes evidence that was saved before a restart, with the manifest of its epoch, so that the cheat stays convicted.
 */
SNC_MUST_USE
snc_result snc_node_recall(struct snc_node *node,
                           const struct snc_manifest *manifest,
                           const uint8_t *evidence,
                           size_t evidence_len,
                           struct snc_error *error);

/**
 * Frees the node.
 */
void snc_node_free(struct snc_node *node);

/**
 * Makes the router that has this key, from a mesh's manifest and its authority's public key in PEM.
 *
 * It goes on from whatever an earlier life has left in `store`, a later manifest included. With a NULL `store` it keeps
 * its items in memory. It copies the struct; the context must outlive the router.
 */
SNC_MUST_USE
snc_result snc_router_new(const uint8_t *manifest,
                          size_t manifest_len,
                          const uint8_t *authority,
                          size_t authority_len,
                          const struct snc_key *key,
                          const struct snc_store *store,
                          const struct snc_options *options,
                          struct snc_router **out,
                          struct snc_error *error);

/**
 * Takes a datagram. One that is not wanted is dropped, which is no error.
 *
 * `via` is the neighbour whose address it came from, or 0. `from` is that address, or NULL. With it, the router can
 * answer a neighbour that is behind NAT, has no address, or has moved.
 */
SNC_MUST_USE
snc_result snc_router_receive(struct snc_router *router,
                              uint64_t via,
                              const struct snc_address *from,
                              const uint8_t *datagram,
                              size_t datagram_len,
                              uint64_t now_ms,
                              struct snc_error *error);

/**
 * Writes the next datagram, or gives SNC_EMPTY. The checking, coding and storing happen here.
 *
 * Send it to `address`; or, if its port is 0, to the address that you have for the neighbour `to`. After an error the
 * router goes on.
 */
SNC_MUST_USE
snc_result snc_router_poll_transmit(struct snc_router *router,
                                    uint64_t now_ms,
                                    uint64_t *to,
                                    struct snc_address *address,
                                    uint8_t *out,
                                    size_t capacity,
                                    size_t *len,
                                    struct snc_error *error);

/**
 * Writes the next event, or gives SNC_EMPTY.
 */
SNC_MUST_USE
snc_result snc_router_poll_event(struct snc_router *router,
                                 struct snc_router_event *event,
                                 struct snc_error *error);

/**
 * Moves to a later manifest, and passes it on to the mesh. On failure the router is unchanged.
 */
SNC_MUST_USE
snc_result snc_router_update(struct snc_router *router,
                             const uint8_t *manifest,
                             size_t manifest_len,
                             struct snc_error *error);

/**
 * Reads an snc_router_property.
 */
SNC_MUST_USE
snc_result snc_router_get(const struct snc_router *router,
                          uint32_t property,
                          uint64_t *value,
                          struct snc_error *error);

/**
 * Writes the ids of its neighbours. `capacity` and `*len` count ids.
 */
SNC_MUST_USE
snc_result snc_router_neighbours(const struct snc_router *router,
                                 uint64_t *out,
                                 size_t capacity,
                                 size_t *len,
                                 struct snc_error *error);

/**
 * In a mesh that finds its own links: has the router call this member from now on, and writes its id.
 *
 * Its datagrams go to the address that you have for it.
 */
SNC_MUST_USE
snc_result snc_router_add_neighbour(struct snc_router *router,
                                    const char *name,
                                    uint64_t *id,
                                    struct snc_error *error);

/**
 * In a mesh that finds its own links: has the router announce itself soon, and writes where announcements go.
 *
 * It does so every two seconds in any case. They are datagrams for SNC_BROADCAST with this address, a link-local
 * multicast group. Send each on every interface that has neighbours, from the socket on which the router takes calls.
 * Listen to the group there, and pass what comes to snc_router_receive with its sender's address and scope.
 */
SNC_MUST_USE
snc_result snc_router_announce(struct snc_router *router,
                               struct snc_address *group,
                               struct snc_error *error);

/**
 * Reads an snc_router_link_property of the link with a neighbour.
 */
SNC_MUST_USE
snc_result snc_router_link(const struct snc_router *router,
                           uint64_t neighbour,
                           uint32_t property,
                           uint64_t *value,
                           struct snc_error *error);

/**
 * Writes the groups of the link with a neighbour. Ask again after SNC_ROUTER_NEW_EPOCH.
 */
SNC_MUST_USE
snc_result snc_router_groups(const struct snc_router *router,
                             uint64_t neighbour,
                             struct snc_groups *groups,
                             struct snc_error *error);

/**
 * Says whether a neighbour has lately been heard.
 */
SNC_MUST_USE
snc_result snc_router_is_up(const struct snc_router *router,
                            uint64_t neighbour,
                            bool *is_up,
                            struct snc_error *error);

/**
 * Writes the name of any router of the mesh.
 */
SNC_MUST_USE
snc_result snc_router_name(const struct snc_router *router,
                           uint64_t id,
                           char *out,
                           size_t capacity,
                           size_t *len,
                           struct snc_error *error);

/**
 * Writes the address of any router of the mesh. It is empty if the mesh file gave none.
 */
SNC_MUST_USE
snc_result snc_router_address(const struct snc_router *router,
                              uint64_t id,
                              char *out,
                              size_t capacity,
                              size_t *len,
                              struct snc_error *error);

/**
 * Judges mesh evidence from its bytes and the manifest in force alone. It convicts nobody at this router.
 */
SNC_MUST_USE
snc_result snc_router_judge(const struct snc_router *router,
                            const uint8_t *evidence,
                            size_t evidence_len,
                            struct snc_verdict *verdict,
                            struct snc_error *error);

/**
 * Frees the router. What is in the caller's store stays.
 */
void snc_router_free(struct snc_router *router);

/**
 * Pushes a whole item of an snc_item_kind to the routers with these names, or to all if there are none.
 *
 * SNC_ROUTER_PUSHED follows with the value of `*push`, and then SNC_ROUTER_DELIVERED for each receiver.
 */
SNC_MUST_USE
snc_result snc_router_push(struct snc_router *router,
                           const char *name,
                           uint32_t kind,
                           const char *const *receivers,
                           size_t receiver_count,
                           const uint8_t *data,
                           size_t data_len,
                           uint64_t *push,
                           struct snc_error *error);

/**
 * Begins a push whose bytes come in pieces. `flags` is 0, or SNC_PUSH_ONCE and SNC_PUSH_PRIVATE joined by `|`.
 *
 * Nobody hears of it before snc_router_end_push.
 */
SNC_MUST_USE
snc_result snc_router_begin_push(struct snc_router *router,
                                 const char *name,
                                 uint32_t kind,
                                 uint32_t flags,
                                 const char *const *receivers,
                                 size_t receiver_count,
                                 uint64_t *push,
                                 struct snc_error *error);

/**
 * Adds bytes to a push. The links wait meanwhile, so 64 KiB at a time is best. An error ends the push.
 */
SNC_MUST_USE
snc_result snc_router_write_push(struct snc_router *router,
                                 uint64_t push,
                                 const uint8_t *data,
                                 size_t data_len,
                                 struct snc_error *error);

/**
 * Says that a push has all its bytes. Events follow as for snc_router_push.
 */
SNC_MUST_USE snc_result snc_router_end_push(struct snc_router *router, uint64_t push, struct snc_error *error);

/**
 * Forgets a push that has not been ended.
 */
SNC_MUST_USE snc_result snc_router_cancel_push(struct snc_router *router, uint64_t push, struct snc_error *error);

/**
 * Takes one of this router's names back everywhere, in every version. Events follow as for snc_router_push.
 */
SNC_MUST_USE
snc_result snc_router_remove(struct snc_router *router,
                             const char *name,
                             uint64_t *push,
                             struct snc_error *error);

/**
 * Removes this router's orphaned items of one origin, or of all if that is NULL, and says how many they were.
 */
SNC_MUST_USE
snc_result snc_router_drop_orphans(struct snc_router *router,
                                   const char *origin,
                                   size_t *count,
                                   struct snc_error *error);

/**
 * Writes the bytes of the latest item of this origin and name that is stored here in full.
 */
SNC_MUST_USE
snc_result snc_router_read(struct snc_router *router,
                           const char *origin,
                           const char *name,
                           uint8_t *out,
                           size_t capacity,
                           size_t *len,
                           struct snc_error *error);

/**
 * Writes those bytes from `offset` on. `*len` is less than `capacity` only at the end.
 *
 * Each is checked against the origin's signature. After an error, `out` may have been written to.
 */
SNC_MUST_USE
snc_result snc_router_read_at(struct snc_router *router,
                              const char *origin,
                              const char *name,
                              uint64_t offset,
                              uint8_t *out,
                              size_t capacity,
                              size_t *len,
                              struct snc_error *error);

/**
 * Writes the items that it has pushed, or that are for it, by origin, name and number. `capacity` and `*len` count items.
 */
SNC_MUST_USE
snc_result snc_router_list(const struct snc_router *router,
                           struct snc_progress *out,
                           size_t capacity,
                           size_t *len,
                           struct snc_error *error);

/**
 * Writes the progress of the latest item of this origin and name, or gives SNC_EMPTY.
 */
SNC_MUST_USE
snc_result snc_router_progress(const struct snc_router *router,
                               const char *origin,
                               const char *name,
                               struct snc_progress *progress,
                               struct snc_error *error);

/**
 * Writes the next item for which the program is to run its hook, or gives SNC_EMPTY. See snc_options_set_hooks.
 *
 * It comes again, also after a restart, until the hook has succeeded. No other of its origin comes before
 * snc_router_end_hook.
 */
SNC_MUST_USE
snc_result snc_router_next_arrival(struct snc_router *router,
                                   struct snc_arrival *arrival,
                                   struct snc_error *error);

/**
 * Records that a hook which is still running need not run again, as before a reboot. Then wait for SNC_ROUTER_IS_SAVED.
 */
SNC_MUST_USE snc_result snc_router_confirm_hook(struct snc_router *router, uint64_t arrival, struct snc_error *error);

/**
 * Says that a hook has ended. `failure` is NULL, or the reason, which its origin is told. It is then tried again.
 */
SNC_MUST_USE
snc_result snc_router_end_hook(struct snc_router *router,
                               uint64_t arrival,
                               const char *failure,
                               struct snc_error *error);

/**
 * At a source: reads an snc_finding_property of the finding at `index`. Count up until its kind is 0.
 */
SNC_MUST_USE
snc_result snc_node_finding(const struct snc_node *node,
                            size_t index,
                            uint32_t property,
                            uint64_t *value,
                            struct snc_error *error);

/**
 * Writes the groups of the link with a neighbour. Ask again after a new epoch, or a new link.
 */
SNC_MUST_USE
snc_result snc_node_groups(const struct snc_node *node,
                           uint64_t neighbour,
                           struct snc_groups *groups,
                           struct snc_error *error);

/**
 * Reads an snc_link_property of the link with a neighbour.
 */
SNC_MUST_USE
snc_result snc_node_link(const struct snc_node *node,
                         uint64_t neighbour,
                         uint32_t property,
                         uint64_t *value,
                         struct snc_error *error);

/**
 * Reads a network file (TOML).
 */
SNC_MUST_USE
snc_result snc_network_parse(const uint8_t *text,
                             size_t text_len,
                             const struct snc_options *options,
                             struct snc_network **out,
                             struct snc_error *error);

/**
 * Validates a node's public key (SPKI PEM) and records it.
 */
SNC_MUST_USE
snc_result snc_network_set_key(struct snc_network *network,
                               const char *name,
                               const uint8_t *pem,
                               size_t pem_len,
                               struct snc_error *error);

/**
 * At the source: writes its signed generators. The authority needs them unless `generators = "public"`.
 */
SNC_MUST_USE
snc_result snc_network_generators(const struct snc_network *network,
                                  const struct snc_key *source,
                                  uint8_t *out,
                                  size_t capacity,
                                  size_t *len,
                                  struct snc_error *error);

/**
 * Records what snc_network_generators wrote. They are checked at signing.
 */
SNC_MUST_USE
snc_result snc_network_set_generators(struct snc_network *network,
                                      const uint8_t *generators,
                                      size_t generators_len,
                                      struct snc_error *error);

/**
 * Signs the manifest, with a fresh seed.
 */
SNC_MUST_USE
snc_result snc_network_sign(struct snc_network *network,
                            const struct snc_key *authority,
                            const struct snc_options *options,
                            struct snc_manifest **out,
                            struct snc_error *error);

/**
 * Writes the certificate of a relay in a dynamic network. 8192 bytes always suffice.
 */
SNC_MUST_USE
snc_result snc_network_certify(const struct snc_network *network,
                               const char *name,
                               const struct snc_manifest *manifest,
                               const struct snc_key *authority,
                               const struct snc_options *options,
                               uint8_t *out,
                               size_t capacity,
                               size_t *len,
                               struct snc_error *error);

/**
 * The largest `block_size` at which every message fits an IPv6 packet of `mtu` bytes, over UDP.
 */
SNC_MUST_USE
snc_result snc_network_largest_block(const struct snc_network *network,
                                     size_t mtu,
                                     size_t *block_size,
                                     struct snc_error *error);

/**
 * Frees the network.
 */
void snc_network_free(struct snc_network *network);

/**
 * Gives a router a second store for what must outlast the first: the newest manifest, convictions, and which hooks have
 * run. That is small and seldom written. Without one it lies in the first, so give one if that is in RAM.
 *
 * It copies the struct; the context must outlive the router.
 */
SNC_MUST_USE
snc_result snc_options_set_state(struct snc_options *options,
                                 const struct snc_store *state,
                                 struct snc_error *error);

/**
 * Has snc_router_next_arrival give the items of these snc_hook_origins. `names` is for SNC_HOOKS_FROM_NAMED.
 */
SNC_MUST_USE
snc_result snc_options_set_hooks(struct snc_options *options,
                                 uint32_t origins,
                                 const char *const *names,
                                 size_t name_count,
                                 struct snc_error *error);

/**
 * Has a node or router log convictions, suspicions and a thinning sample of its drops. No line holds a secret.
 */
SNC_MUST_USE
snc_result snc_options_set_log(struct snc_options *options,
                               snc_log_fn function,
                               void *context,
                               struct snc_error *error);

/**
 * Gives the library its memory. Call it before any other call. With no operating system it is needed.
 *
 * The library asks for regions of `region_size` bytes, or more for one large block, and keeps its heap in them. It
 * gives them back when the last handle is freed; `release` may be NULL. So after warm-up no call reaches the allocator.
 * One region that holds everything wastes the least. OpenSSL keeps its own allocator.
 */
SNC_MUST_USE
snc_result snc_set_allocator(snc_allocate_fn allocate,
                             snc_release_fn release,
                             void *context,
                             size_t region_size,
                             struct snc_error *error);

/**
 * Makes an empty decoder.
 */
SNC_MUST_USE
snc_result snc_decoder_new(const struct snc_manifest *manifest,
                           struct snc_decoder **out,
                           struct snc_error *error);

/**
 * Adds a valid frame, and gives the number of independent ones still needed.
 */
SNC_MUST_USE
snc_result snc_decoder_add(struct snc_decoder *decoder,
                           const struct snc_frame *frame,
                           size_t *missing,
                           struct snc_error *error);

/**
 * Once nothing is missing: writes one source's exact bytes, and says whether its data ends with them.
 *
 * Under `check = "hashes"` this is where pollution shows: the result is then SNC_ERROR_UNTRUSTED, and nothing is written.
 * Call snc_alarm, and decode anew from later frames.
 */
SNC_MUST_USE
snc_result snc_decoder_read(const struct snc_decoder *decoder,
                            uint64_t source,
                            bool *last,
                            uint8_t *out,
                            size_t capacity,
                            size_t *len,
                            struct snc_error *error);

/**
 * Frees the decoder.
 */
void snc_decoder_free(struct snc_decoder *decoder);

/**
 * The paper's Combine: codes one round's valid frames for a child and lane, and adds the token.
 *
 * It refuses inputs that would get this node convicted. The frame is of the latest round among them.
 */
SNC_MUST_USE
snc_result snc_combine(struct snc_peer *peer,
                       struct snc_frame *const *inputs,
                       size_t count,
                       uint64_t to,
                       uint32_t lane,
                       struct snc_draft **out,
                       struct snc_error *error);

/**
 * As snc_combine, in a round that some parents have not served. The frame lists their ids as `absent`.
 *
 * Children accept that unless the node's policy requires such a parent, and snc_frame_absent shows them the list.
 */
SNC_MUST_USE
snc_result snc_combine_without(struct snc_peer *peer,
                               struct snc_frame *const *inputs,
                               size_t count,
                               const uint64_t *absent,
                               size_t absent_count,
                               uint64_t to,
                               uint32_t lane,
                               struct snc_draft **out,
                               struct snc_error *error);

/**
 * Seals `count` drafts, with one signature for each burst. This is the paper's helper token and its attest token.
 */
SNC_MUST_USE
snc_result snc_seal(const struct snc_peer *peer,
                    struct snc_draft *const *drafts,
                    size_t count,
                    struct snc_error *error);

/**
 * Writes a sealed draft, ready to send.
 */
SNC_MUST_USE
snc_result snc_draft_bytes(const struct snc_draft *draft,
                           uint8_t *out,
                           size_t capacity,
                           size_t *len,
                           struct snc_error *error);

/**
 * Checks that a challenge is on this draft and comes from its child, and writes the sealed response.
 */
SNC_MUST_USE
snc_result snc_respond(struct snc_peer *peer,
                       const struct snc_draft *draft,
                       const uint8_t *challenge,
                       size_t challenge_len,
                       uint8_t *out,
                       size_t capacity,
                       size_t *len,
                       struct snc_error *error);

/**
 * Frees the draft.
 */
void snc_draft_free(struct snc_draft *draft);

/**
 * The paper's CheckHelper: reads a frame and checks its sender's seal. `*out` is NULL unless the verdict is SNC_PASSED.
 */
SNC_MUST_USE
snc_result snc_check_helper(struct snc_peer *peer,
                            const uint8_t *bytes,
                            size_t bytes_len,
                            struct snc_frame **out,
                            struct snc_verdict *verdict,
                            struct snc_error *error);

/**
 * Checks that the packet is a combination of the source's blocks. Only then can it be coded over or decoded.
 */
SNC_MUST_USE
snc_result snc_verify_validity(struct snc_peer *peer,
                               struct snc_frame *frame,
                               struct snc_verdict *verdict,
                               struct snc_error *error);

/**
 * The paper's VerifTest: checks that the sender coded over all that it owed, with the right coefficients.
 *
 * It does not check the payload. Of a Log-PIP token it checks the list of inputs, and leaves the rest to a challenge.
 */
SNC_MUST_USE
snc_result snc_verify_pip(struct snc_peer *peer,
                          struct snc_frame *frame,
                          struct snc_verdict *verdict,
                          struct snc_error *error);

/**
 * The fast way to run SNC_CHECK_VALIDITY, SNC_CHECK_TOKEN or both, on `count` frames. It writes as many verdicts.
 */
SNC_MUST_USE
snc_result snc_verify_burst(struct snc_peer *peer,
                            struct snc_frame *const *frames,
                            size_t count,
                            uint32_t checks,
                            struct snc_verdict *verdicts,
                            struct snc_error *error);

/**
 * Writes a sealed challenge on `count` random inputs of a Log-PIP frame, or on all if it has fewer.
 *
 * A second call repeats the first challenge, so that the sender cannot wait for one that it likes.
 */
SNC_MUST_USE
snc_result snc_challenge(struct snc_peer *peer,
                         struct snc_frame *frame,
                         size_t count,
                         uint8_t *out,
                         size_t capacity,
                         size_t *len,
                         struct snc_error *error);

/**
 * Checks the response to the frame's challenge.
 */
SNC_MUST_USE
snc_result snc_verify_response(struct snc_peer *peer,
                               struct snc_frame *frame,
                               const uint8_t *response,
                               size_t response_len,
                               struct snc_verdict *verdict,
                               struct snc_error *error);

/**
 * Writes the evidence against the sender of a frame that was found SNC_GUILTY.
 */
SNC_MUST_USE
snc_result snc_evidence(const struct snc_peer *peer,
                        const struct snc_frame *frame,
                        uint8_t *out,
                        size_t capacity,
                        size_t *len,
                        struct snc_error *error);

/**
 * The end-to-end check: whether a valid frame has this source's blocks mixed in.
 */
SNC_MUST_USE
snc_result snc_frame_covers(const struct snc_frame *frame,
                            uint64_t source,
                            bool *covers,
                            struct snc_error *error);

/**
 * The number of the generation that a valid frame is of.
 */
SNC_MUST_USE
snc_result snc_frame_generation(const struct snc_frame *frame,
                                uint64_t *generation,
                                struct snc_error *error);

/**
 * Frees the frame.
 */
void snc_frame_free(struct snc_frame *frame);

/**
 * Signs up to `block_size * generation_size` bytes. `previous` is the generation before, or NULL for the first.
 */
SNC_MUST_USE
snc_result snc_generation_new(const struct snc_peer *peer,
                              const struct snc_generation *previous,
                              const uint8_t *data,
                              size_t data_len,
                              bool last,
                              struct snc_generation **out,
                              struct snc_error *error);

/**
 * Gives the generation a run of rounds, and writes the sealed descriptor that every node needs for them.
 *
 * Give each round of a transmission to one generation only. Call it again for more rounds.
 */
SNC_MUST_USE
snc_result snc_generation_describe(const struct snc_peer *peer,
                                   struct snc_generation *generation,
                                   uint64_t transmission,
                                   uint64_t first_round,
                                   uint32_t rounds,
                                   uint8_t *out,
                                   size_t capacity,
                                   size_t *len,
                                   struct snc_error *error);

/**
 * Codes the source's frame for one round of the generation's latest run, and for one child and lane.
 */
SNC_MUST_USE
snc_result snc_encode(const struct snc_peer *peer,
                      const struct snc_generation *generation,
                      uint64_t round,
                      uint64_t to,
                      uint32_t lane,
                      struct snc_draft **out,
                      struct snc_error *error);

/**
 * Frees the generation.
 */
void snc_generation_free(struct snc_generation *generation);

/**
 * Whether this build has an snc_suite.
 */
bool snc_has_suite(uint32_t suite);

/**
 * Makes a key for an snc_suite. `like` may be NULL; a DSA key shares its parameters, which saves about a second.
 */
SNC_MUST_USE
snc_result snc_key_generate(uint32_t suite,
                            const struct snc_key *like,
                            const struct snc_options *options,
                            struct snc_key **out,
                            struct snc_error *error);

/**
 * Reads a PKCS#8 PEM file that is not encrypted.
 */
SNC_MUST_USE
snc_result snc_key_from_pem(const uint8_t *pem,
                            size_t pem_len,
                            struct snc_key **out,
                            struct snc_error *error);

/**
 * Writes the secret key as PKCS#8 PEM. Wipe the buffer afterwards.
 */
SNC_MUST_USE
snc_result snc_key_to_pem(const struct snc_key *key,
                          uint8_t *out,
                          size_t capacity,
                          size_t *len,
                          struct snc_error *error);

/**
 * Writes the public key as SPKI PEM.
 */
SNC_MUST_USE
snc_result snc_key_public_pem(const struct snc_key *key,
                              uint8_t *out,
                              size_t capacity,
                              size_t *len,
                              struct snc_error *error);

/**
 * Frees the key.
 */
void snc_key_free(struct snc_key *key);

/**
 * Opens a manifest, which the authority with this public key (SPKI PEM) must have signed.
 */
SNC_MUST_USE
snc_result snc_manifest_open(const uint8_t *bytes,
                             size_t bytes_len,
                             const uint8_t *authority_pem,
                             size_t authority_pem_len,
                             const struct snc_options *options,
                             struct snc_manifest **out,
                             struct snc_error *error);

/**
 * Writes the manifest's file.
 */
SNC_MUST_USE
snc_result snc_manifest_bytes(const struct snc_manifest *manifest,
                              uint8_t *out,
                              size_t capacity,
                              size_t *len,
                              struct snc_error *error);

/**
 * Reads an snc_manifest_property.
 */
SNC_MUST_USE
snc_result snc_manifest_get(const struct snc_manifest *manifest,
                            uint32_t property,
                            uint64_t *value,
                            struct snc_error *error);

/**
 * The id of the node with this name. With no operating system, spell it byte for byte as snc_manifest_name does.
 */
SNC_MUST_USE
snc_result snc_manifest_find(const struct snc_manifest *manifest,
                             const char *name,
                             uint64_t *id,
                             struct snc_error *error);

/**
 * Writes a listed node's name.
 */
SNC_MUST_USE
snc_result snc_manifest_name(const struct snc_manifest *manifest,
                             uint64_t id,
                             char *out,
                             size_t capacity,
                             size_t *len,
                             struct snc_error *error);

/**
 * Writes a listed node's address. It is empty if the network file gave none.
 */
SNC_MUST_USE
snc_result snc_manifest_address(const struct snc_manifest *manifest,
                                uint64_t id,
                                char *out,
                                size_t capacity,
                                size_t *len,
                                struct snc_error *error);

/**
 * The id of the listed node that has this key.
 */
SNC_MUST_USE
snc_result snc_manifest_find_key(const struct snc_manifest *manifest,
                                 const struct snc_key *key,
                                 uint64_t *id,
                                 struct snc_error *error);

/**
 * Judges evidence from its bytes and the manifest alone: SNC_GUILTY, with the node, or SNC_UNPROVEN.
 */
SNC_MUST_USE
snc_result snc_judge(const struct snc_manifest *manifest,
                     const uint8_t *evidence,
                     size_t evidence_len,
                     struct snc_verdict *verdict,
                     struct snc_error *error);

/**
 * Frees the manifest.
 */
void snc_manifest_free(struct snc_manifest *manifest);

/**
 * Makes options with the defaults.
 */
SNC_MUST_USE snc_result snc_options_new(struct snc_options **out, struct snc_error *error);

/**
 * Sets an snc_option.
 */
SNC_MUST_USE
snc_result snc_options_set(struct snc_options *options,
                           uint32_t option,
                           uint64_t value,
                           struct snc_error *error);

/**
 * Gives a relay of a dynamic network its own certificate.
 */
SNC_MUST_USE
snc_result snc_options_set_certificate(struct snc_options *options,
                                       const uint8_t *certificate,
                                       size_t certificate_len,
                                       struct snc_error *error);

/**
 * Replaces the system's entropy for challenges, batch weights, seeds and Ed25519 keys. DSA draws on OpenSSL's own.
 *
 * With no operating system, snc_key_generate and snc_peer_new need it.
 */
SNC_MUST_USE
snc_result snc_options_set_entropy(struct snc_options *options,
                                   snc_entropy_fn function,
                                   void *context,
                                   struct snc_error *error);

/**
 * Frees the options.
 */
void snc_options_free(struct snc_options *options);

/**
 * Reads a message's header, so that a loop can tell which call and handle it is for. It checks no seal.
 */
SNC_MUST_USE
snc_result snc_peek(const uint8_t *bytes,
                    size_t bytes_len,
                    struct snc_message *message,
                    struct snc_error *error);

/**
 * Makes the peer that has this key. Threads that share the work make one each, from the same manifest and key.
 */
SNC_MUST_USE
snc_result snc_peer_new(const struct snc_manifest *manifest,
                        const struct snc_key *key,
                        const struct snc_options *options,
                        struct snc_peer **out,
                        struct snc_error *error);

/**
 * Checks a source's descriptor and keeps it. Old ones leave as new ones come.
 */
SNC_MUST_USE
snc_result snc_peer_add_descriptor(struct snc_peer *peer,
                                   const uint8_t *descriptor,
                                   size_t descriptor_len,
                                   struct snc_error *error);

/**
 * Refuses frames before this round from now on, and frees the stubs and descriptors of earlier rounds.
 *
 * A peer otherwise keeps `4 * window + 16` descriptors for each source, and the stubs of their rounds.
 */
SNC_MUST_USE
snc_result snc_peer_forget_before(struct snc_peer *peer,
                                  uint64_t transmission,
                                  uint64_t round,
                                  struct snc_error *error);

/**
 * Checks the certificate of a node in a dynamic network, keeps it, and gives the node's id.
 */
SNC_MUST_USE
snc_result snc_peer_add_certificate(struct snc_peer *peer,
                                    const uint8_t *certificate,
                                    size_t certificate_len,
                                    uint64_t *id,
                                    struct snc_error *error);

/**
 * Forgets a certificate, to make room for others.
 */
SNC_MUST_USE snc_result snc_peer_forget_certificate(struct snc_peer *peer, uint64_t id, struct snc_error *error);

/**
 * As snc_judge. A guilty node is also excused from then on, in snc_combine and in the frames of others.
 */
SNC_MUST_USE
snc_result snc_peer_add_evidence(struct snc_peer *peer,
                                 const uint8_t *evidence,
                                 size_t evidence_len,
                                 struct snc_verdict *verdict,
                                 struct snc_error *error);

/**
 * Frees the peer.
 */
void snc_peer_free(struct snc_peer *peer);

/**
 * The library's version, as `major << 16 | minor << 8 | patch`.
 */
uint32_t snc_version(void);

/**
 * An snc_result in words. The text is static, and never NULL.
 */
const char *snc_result_message(uint32_t result);

/**
 * Keeps a frame's stub, which is the frame without its payload. Under the paper's check it does nothing.
 *
 * Give it each sealed frame that this node sends, and if there is room each that it has verified. A trace that neither
 * end of a link can answer ends at that link. snc_peer_forget_before frees stubs.
 */
SNC_MUST_USE
snc_result snc_peer_keep_stub(struct snc_peer *peer,
                              const uint8_t *frame,
                              size_t frame_len,
                              struct snc_error *error);

/**
 * Checks that the source has sealed a query, and writes the stub that it asks for. Send that to the source.
 *
 * The result is SNC_EMPTY if this peer has no such stub.
 */
SNC_MUST_USE
snc_result snc_answer_trace(struct snc_peer *peer,
                            const uint8_t *query,
                            size_t query_len,
                            uint8_t *out,
                            size_t capacity,
                            size_t *len,
                            struct snc_error *error);

/**
 * At a sink whose snc_decoder_read has found a wrong block: writes the sealed alarm for the source.
 */
SNC_MUST_USE
snc_result snc_alarm(const struct snc_peer *peer,
                     const struct snc_decoder *decoder,
                     uint8_t *out,
                     size_t capacity,
                     size_t *len,
                     struct snc_error *error);

/**
 * At the source: takes a trace one step on. `message` is an alarm, or the stub that the last step asked for.
 *
 * With SNC_GUILTY, `out` has the evidence. With SNC_REASON_WRONG_INPUT it has a sealed query, for `verdict->node` and
 * that node's child. With any other reason the trace has ended, and `*len` is 0.
 * The peer must have been given the generation's descriptors.
 */
SNC_MUST_USE
snc_result snc_trace(struct snc_peer *peer,
                     const struct snc_generation *generation,
                     const uint8_t *message,
                     size_t message_len,
                     struct snc_verdict *verdict,
                     uint8_t *out,
                     size_t capacity,
                     size_t *len,
                     struct snc_error *error);

/**
 * The sender, receiver, lane and round under a frame's seal.
 */
SNC_MUST_USE
snc_result snc_frame_header(const struct snc_frame *frame,
                            struct snc_message *header,
                            struct snc_error *error);

/**
 * Writes a valid frame's coding vector: for each block of each source, one little-endian symbol of
 * SNC_MANIFEST_SYMBOL_SIZE bytes.
 */
SNC_MUST_USE
snc_result snc_frame_vector(const struct snc_frame *frame,
                            uint8_t *out,
                            size_t capacity,
                            size_t *len,
                            struct snc_error *error);

/**
 * Writes a valid frame's payload, as such symbols. Each holds one byte less of data.
 *
 * Under `check = "hashes"` nobody has checked it yet, and a frame whose vector has a single 1 has that block's own bytes.
 */
SNC_MUST_USE
snc_result snc_frame_payload(const struct snc_frame *frame,
                             uint8_t *out,
                             size_t capacity,
                             size_t *len,
                             struct snc_error *error);

/**
 * Writes the ids of the parents that a valid frame's sender lists as absent.
 */
SNC_MUST_USE
snc_result snc_frame_absent(const struct snc_frame *frame,
                            uint64_t *out,
                            size_t capacity,
                            size_t *len,
                            struct snc_error *error);

/**
 * The most bytes in a sealed frame from this node. snc_draft_bytes with a `capacity` of 0 gives those of one draft.
 */
SNC_MUST_USE
snc_result snc_frame_size(const struct snc_manifest *manifest,
                          uint64_t sender,
                          size_t *size,
                          struct snc_error *error);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* SNC_H */
