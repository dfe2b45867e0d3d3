// A thin C++17 wrapper over snc.h, which documents each call. SPDX-License-Identifier: MIT OR Apache-2.0
//
// Owners are move-only, and get() gives the C handle. Nothing here throws: a call returns a Result.
#ifndef SNC_HPP
#define SNC_HPP

#include "snc.h"

#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <variant>
#include <vector>

namespace snc {

using Bytes = std::vector<uint8_t>;

// Borrows any contiguous range of bytes or characters.
struct View {
    View(const void *start, size_t length) : data(static_cast<const uint8_t *>(start)), size(length) {}
    template <class Range, class = std::enable_if_t<sizeof(*std::declval<const Range &>().data()) == 1>>
    View(const Range &range) : View(range.data(), range.size()) {}
    const uint8_t *data;
    size_t size;
};

struct Error {
    snc_result code;
    std::string message;
};

// A value or an error. Test it before you use * or ->.
template <class T = std::monostate> class [[nodiscard]] Result {
public:
    Result(T value) : value_(std::move(value)) {}
    Result(Error error) : error_(std::move(error)) {}
    explicit operator bool() const { return value_.has_value(); }
    T &operator*() & { return *value_; }
    T &&operator*() && { return *std::move(value_); }
    T *operator->() { return &*value_; }
    const Error &error() const { return error_; }

private:
    std::optional<T> value_;
    Error error_{SNC_OK, {}};
};

using Status = Result<>;

namespace detail {

template <class Function, class... Args> Status run(Function function, Args... args) {
    snc_error error;
    snc_result code = function(args..., &error);
    return code == SNC_OK ? Status(std::monostate{}) : Status(Error{code, error.message});
}

// Calls a function whose last output is a Raw, and makes a T of it.
template <class T, class Raw = T, class Function, class... Args> Result<T> get(Function function, Args... args) {
    Raw raw{};
    Status status = run(function, args..., &raw);
    return status ? Result<T>(T(raw)) : Result<T>(status.error());
}

// Calls a function that fills a buffer, until the buffer is large enough.
template <class Buffer = Bytes, class Function, class... Args> Result<Buffer> fill(Function function, Args... args) {
    for (Buffer buffer(2048 / sizeof(typename Buffer::value_type), typename Buffer::value_type());;) {
        size_t len = 0;
        Status status = run(function, args..., buffer.data(), buffer.size(), &len);
        if (!status && status.error().code != SNC_ERROR_SHORT_BUFFER) return status.error();
        buffer.resize(status && std::is_same_v<Buffer, std::string> ? len - 1 : len);
        if (status) return Result<Buffer>(std::move(buffer));
    }
}

// Turns SNC_EMPTY into an empty optional.
template <class T> Result<std::optional<T>> polled(Result<T> result) {
    if (!result && result.error().code != SNC_EMPTY) return result.error();
    return result ? std::optional<T>(*std::move(result)) : std::nullopt;
}

template <class Handle, void (*Free)(Handle *)> class Owner {
public:
    explicit Owner(Handle *handle = nullptr) : handle_(handle) {}
    Handle *get() { return handle_.get(); }
    const Handle *get() const { return handle_.get(); }

private:
    struct Deleter {
        void operator()(Handle *handle) const { Free(handle); }
    };
    std::unique_ptr<Handle, Deleter> handle_;
};

template <class T> auto handles(std::vector<T> &owners) {
    std::vector<decltype(owners[0].get())> handles;
    for (T &owner : owners) handles.push_back(owner.get());
    return handles;
}

} // namespace detail

// Options() stands for the defaults.
struct Options : detail::Owner<snc_options, snc_options_free> {
    using Owner::Owner;
    static Result<Options> create() { return detail::get<Options, snc_options *>(snc_options_new); }
    Status set(snc_option option, uint64_t value) { return detail::run(snc_options_set, get(), option, value); }
    Status set_certificate(View bytes) { return detail::run(snc_options_set_certificate, get(), bytes.data, bytes.size); }
    Status set_entropy(snc_entropy_fn f, void *context) { return detail::run(snc_options_set_entropy, get(), f, context); }
    Status set_log(snc_log_fn f, void *context) { return detail::run(snc_options_set_log, get(), f, context); }
    Status set_state(const snc_store &state) { return detail::run(snc_options_set_state, get(), &state); }
    Status set_hooks(snc_hook_origins origins, const std::vector<const char *> &names = {}) {
        return detail::run(snc_options_set_hooks, get(), origins, names.data(), names.size());
    }
};

struct Key : detail::Owner<snc_key, snc_key_free> {
    using Owner::Owner;
    static Result<Key> generate(snc_suite suite, const Key *like = nullptr, const Options &options = Options()) {
        return detail::get<Key, snc_key *>(snc_key_generate, suite, like ? like->get() : nullptr, options.get());
    }
    static Result<Key> from_pem(View pem) { return detail::get<Key, snc_key *>(snc_key_from_pem, pem.data, pem.size); }
    Result<Bytes> public_pem() const { return detail::fill(snc_key_public_pem, get()); }
};

struct Manifest : detail::Owner<snc_manifest, snc_manifest_free> {
    using Owner::Owner;
    static Result<Manifest> open(View bytes, View authority, const Options &options = Options()) {
        return detail::get<Manifest, snc_manifest *>(snc_manifest_open, bytes.data, bytes.size, authority.data,
                                                     authority.size, options.get());
    }
    Result<Bytes> bytes() const { return detail::fill(snc_manifest_bytes, get()); }
    Result<uint64_t> property(snc_manifest_property which) const { return detail::get<uint64_t>(snc_manifest_get, get(), which); }
    Result<uint64_t> find(const char *name) const { return detail::get<uint64_t>(snc_manifest_find, get(), name); }
    Result<std::string> name(uint64_t id) const { return detail::fill<std::string>(snc_manifest_name, get(), id); }
    Result<std::string> address(uint64_t id) const { return detail::fill<std::string>(snc_manifest_address, get(), id); }
    Result<snc_verdict> judge(View evidence) const {
        return detail::get<snc_verdict>(snc_judge, get(), evidence.data, evidence.size);
    }
};

struct Network : detail::Owner<snc_network, snc_network_free> {
    using Owner::Owner;
    static Result<Network> parse(View text, const Options &options = Options()) {
        return detail::get<Network, snc_network *>(snc_network_parse, text.data, text.size, options.get());
    }
    Status set_key(const char *name, View pem) { return detail::run(snc_network_set_key, get(), name, pem.data, pem.size); }
    Result<Bytes> generators(const Key &source) const { return detail::fill(snc_network_generators, get(), source.get()); }
    Status set_generators(View bytes) { return detail::run(snc_network_set_generators, get(), bytes.data, bytes.size); }
    Result<Manifest> sign(const Key &authority, const Options &options = Options()) {
        return detail::get<Manifest, snc_manifest *>(snc_network_sign, get(), authority.get(), options.get());
    }
};

struct Datagram {
    uint64_t to;
    Bytes bytes;
};

// A datagram for `address`; or, if its port is 0, for the address that you have for `to`.
struct AddressedDatagram : Datagram {
    snc_address address;
};

namespace detail {

template <class Function, class Handle>
Result<std::optional<AddressedDatagram>> transmit(Function function, Handle *handle, uint64_t now_ms) {
    AddressedDatagram datagram{};
    Result<Bytes> bytes = fill(function, handle, now_ms, &datagram.to, &datagram.address);
    if (!bytes) return polled(Result<AddressedDatagram>(bytes.error()));
    datagram.bytes = *std::move(bytes);
    return std::optional<AddressedDatagram>(std::move(datagram));
}

} // namespace detail

struct Node : detail::Owner<snc_node, snc_node_free> {
    using Owner::Owner;
    static Result<Node> create(const Manifest &manifest, const Key &key, const Options &options = Options()) {
        return detail::get<Node, snc_node *>(snc_node_new, manifest.get(), key.get(), options.get());
    }
    Status update(const Manifest &manifest, const Options &options = Options()) {
        return detail::run(snc_node_update, get(), manifest.get(), options.get());
    }
    Status receive(uint64_t via, View datagram, uint64_t now_ms) {
        return detail::run(snc_node_receive, get(), via, datagram.data, datagram.size, now_ms);
    }
    Result<std::optional<Datagram>> poll_transmit(uint64_t now_ms) {
        uint64_t to = 0;
        Result<Bytes> bytes = detail::fill(snc_node_poll_transmit, get(), now_ms, &to);
        return detail::polled(bytes ? Result<Datagram>(Datagram{to, *std::move(bytes)}) : Result<Datagram>(bytes.error()));
    }
    Status receive_from(uint64_t via, const snc_address &from, View datagram, uint64_t now_ms) {
        return detail::run(snc_node_receive_from, get(), via, &from, datagram.data, datagram.size, now_ms);
    }
    Result<std::optional<AddressedDatagram>> poll_transmit_to(uint64_t now_ms) {
        return detail::transmit(snc_node_poll_transmit_to, get(), now_ms);
    }
    Result<uint64_t> finding(size_t index, snc_finding_property which) const {
        return detail::get<uint64_t>(snc_node_finding, get(), index, which);
    }
    Result<uint64_t> link(uint64_t neighbour, snc_link_property which) const {
        return detail::get<uint64_t>(snc_node_link, get(), neighbour, which);
    }
    Result<snc_groups> groups(uint64_t neighbour) const { return detail::get<snc_groups>(snc_node_groups, get(), neighbour); }
    Status set_paused(bool is_paused) { return detail::run(snc_node_set_paused, get(), is_paused); }
    Status set_rewindable(bool can_rewind) { return detail::run(snc_node_set_rewindable, get(), can_rewind); }
    Status set_flush_after(uint32_t milliseconds) { return detail::run(snc_node_set_flush_after, get(), milliseconds); }
    // The event's data is valid until the next call of this.
    Result<std::optional<snc_event>> poll_event() { return detail::polled(detail::get<snc_event>(snc_node_poll_event, get())); }
    Result<uint64_t> property(snc_node_property which) const { return detail::get<uint64_t>(snc_node_get, get(), which); }
    Result<uint64_t> counter(uint64_t neighbour, snc_counter which) const {
        return detail::get<uint64_t>(snc_node_counter, get(), neighbour, which);
    }
    Result<std::vector<uint64_t>> neighbours() const { return detail::fill<std::vector<uint64_t>>(snc_node_neighbours, get()); }
    Status start(uint64_t transmission) { return detail::run(snc_node_start, get(), transmission); }
    Result<size_t> write(View data) { return detail::get<size_t>(snc_node_write, get(), data.data, data.size); }
    Status flush() { return detail::run(snc_node_flush, get()); }
    Status finish() { return detail::run(snc_node_finish, get()); }
    Result<uint64_t> add_certificate(View bytes) {
        return detail::get<uint64_t>(snc_node_add_certificate, get(), bytes.data, bytes.size);
    }
    Status add_parent(uint64_t id) { return detail::run(snc_node_add_parent, get(), id); }
    Status add_child(uint64_t id) { return detail::run(snc_node_add_child, get(), id); }
    Status remove_link(uint64_t id) { return detail::run(snc_node_remove_link, get(), id); }
};

// One router of a mesh. Without a store, it keeps its items in memory.
struct Router : detail::Owner<snc_router, snc_router_free> {
    using Owner::Owner;
    static Result<Router> create(View manifest, View authority, const Key &key, const snc_store *store = nullptr,
                                 const Options &options = Options()) {
        return detail::get<Router, snc_router *>(snc_router_new, manifest.data, manifest.size, authority.data,
                                                 authority.size, key.get(), store, options.get());
    }
    Status update(View manifest) { return detail::run(snc_router_update, get(), manifest.data, manifest.size); }
    Status receive(uint64_t via, const snc_address *from, View datagram, uint64_t now_ms) {
        return detail::run(snc_router_receive, get(), via, from, datagram.data, datagram.size, now_ms);
    }
    Result<std::optional<AddressedDatagram>> poll_transmit(uint64_t now_ms) {
        return detail::transmit(snc_router_poll_transmit, get(), now_ms);
    }
    // The event's data is valid until the next call of this.
    Result<std::optional<snc_router_event>> poll_event() {
        return detail::polled(detail::get<snc_router_event>(snc_router_poll_event, get()));
    }
    Result<uint64_t> push(const char *name, View data, const std::vector<const char *> &receivers = {},
                          snc_item_kind kind = SNC_ITEM_FILE) {
        return detail::get<uint64_t>(snc_router_push, get(), name, kind, receivers.data(), receivers.size(), data.data, data.size);
    }
    Result<Bytes> read(const char *origin, const char *name) { return detail::fill(snc_router_read, get(), origin, name); }
    Result<uint64_t> begin_push(const char *name, const std::vector<const char *> &receivers = {},
                                snc_item_kind kind = SNC_ITEM_FILE, uint32_t flags = 0) {
        return detail::get<uint64_t>(snc_router_begin_push, get(), name, kind, flags, receivers.data(), receivers.size());
    }
    Status write_push(uint64_t push, View data) { return detail::run(snc_router_write_push, get(), push, data.data, data.size); }
    Status end_push(uint64_t push) { return detail::run(snc_router_end_push, get(), push); }
    Status cancel_push(uint64_t push) { return detail::run(snc_router_cancel_push, get(), push); }
    Result<uint64_t> remove(const char *name) { return detail::get<uint64_t>(snc_router_remove, get(), name); }
    Result<size_t> drop_orphans(const char *origin = nullptr) { return detail::get<size_t>(snc_router_drop_orphans, get(), origin); }
    Result<size_t> read_at(const char *origin, const char *name, uint64_t offset, uint8_t *out, size_t capacity) {
        return detail::get<size_t>(snc_router_read_at, get(), origin, name, offset, out, capacity);
    }
    Result<std::vector<snc_progress>> list() const { return detail::fill<std::vector<snc_progress>>(snc_router_list, get()); }
    Result<std::optional<snc_progress>> progress(const char *origin, const char *name) const {
        return detail::polled(detail::get<snc_progress>(snc_router_progress, get(), origin, name));
    }
    Result<std::optional<snc_arrival>> next_arrival() { return detail::polled(detail::get<snc_arrival>(snc_router_next_arrival, get())); }
    Status confirm_hook(uint64_t arrival) { return detail::run(snc_router_confirm_hook, get(), arrival); }
    Status end_hook(uint64_t arrival, const char *failure = nullptr) { return detail::run(snc_router_end_hook, get(), arrival, failure); }
    Result<uint64_t> add_neighbour(const char *name) { return detail::get<uint64_t>(snc_router_add_neighbour, get(), name); }
    Result<snc_address> announce() { return detail::get<snc_address>(snc_router_announce, get()); }
    Result<uint64_t> link(uint64_t neighbour, snc_router_link_property which) const {
        return detail::get<uint64_t>(snc_router_link, get(), neighbour, which);
    }
    Result<uint64_t> property(snc_router_property which) const { return detail::get<uint64_t>(snc_router_get, get(), which); }
    Result<std::vector<uint64_t>> neighbours() const { return detail::fill<std::vector<uint64_t>>(snc_router_neighbours, get()); }
    Result<snc_groups> groups(uint64_t neighbour) const { return detail::get<snc_groups>(snc_router_groups, get(), neighbour); }
    Result<bool> is_up(uint64_t neighbour) const { return detail::get<bool>(snc_router_is_up, get(), neighbour); }
    Result<std::string> name(uint64_t id) const { return detail::fill<std::string>(snc_router_name, get(), id); }
    Result<std::string> address(uint64_t id) const { return detail::fill<std::string>(snc_router_address, get(), id); }
    Result<snc_verdict> judge(View evidence) const {
        return detail::get<snc_verdict>(snc_router_judge, get(), evidence.data, evidence.size);
    }
};

using Frame = detail::Owner<snc_frame, snc_frame_free>;
using Generation = detail::Owner<snc_generation, snc_generation_free>;
using Decoder = detail::Owner<snc_decoder, snc_decoder_free>;

struct Draft : detail::Owner<snc_draft, snc_draft_free> {
    using Owner::Owner;
    Result<Bytes> bytes() const { return detail::fill(snc_draft_bytes, get()); }
};

struct Peer : detail::Owner<snc_peer, snc_peer_free> {
    using Owner::Owner;
    static Result<Peer> create(const Manifest &manifest, const Key &key, const Options &options = Options()) {
        return detail::get<Peer, snc_peer *>(snc_peer_new, manifest.get(), key.get(), options.get());
    }
    Status add_descriptor(View bytes) { return detail::run(snc_peer_add_descriptor, get(), bytes.data, bytes.size); }
    // Sets `frame` if the verdict is SNC_PASSED, and empties it if not.
    Result<snc_verdict> check_helper(View bytes, Frame &frame) {
        snc_frame *handle = nullptr;
        Result<snc_verdict> verdict = detail::get<snc_verdict>(snc_check_helper, get(), bytes.data, bytes.size, &handle);
        frame = Frame(handle);
        return verdict;
    }
    Result<snc_verdict> verify_validity(Frame &frame) { return detail::get<snc_verdict>(snc_verify_validity, get(), frame.get()); }
    Result<snc_verdict> verify_pip(Frame &frame) { return detail::get<snc_verdict>(snc_verify_pip, get(), frame.get()); }
    Result<Bytes> challenge(Frame &frame, size_t count) { return detail::fill(snc_challenge, get(), frame.get(), count); }
    Result<snc_verdict> verify_response(Frame &frame, View response) {
        return detail::get<snc_verdict>(snc_verify_response, get(), frame.get(), response.data, response.size);
    }
    Result<Bytes> evidence(const Frame &frame) const { return detail::fill(snc_evidence, get(), frame.get()); }
    Result<Draft> combine(std::vector<Frame> &inputs, uint64_t to, uint32_t lane = 0) {
        return detail::get<Draft, snc_draft *>(snc_combine, get(), detail::handles(inputs).data(), inputs.size(), to, lane);
    }
    Status seal(std::vector<Draft> &drafts) const { return detail::run(snc_seal, get(), detail::handles(drafts).data(), drafts.size()); }
    Result<Bytes> respond(const Draft &draft, View challenge) {
        return detail::fill(snc_respond, get(), draft.get(), challenge.data, challenge.size);
    }
};

} // namespace snc

#endif
