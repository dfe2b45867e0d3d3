//! The node handle.

use super::call::{Buffer, call, constant, non_null, nothing, present, put, slice};
use super::link::Unsent;
use super::manifest::member;
use super::*;
use crate::manifest::NodeId;
use crate::node::{Counter, Event, Node};
use core::ffi::c_char;
use core::mem::MaybeUninit;

/// Node level: a source, relay or sink that runs every check. It has no socket, clock or thread of its own.
pub struct snc_node {
    pub(super) node: Node,
    unsent: Unsent,
    /// The event that the caller is reading.
    event: Option<Event>,
}

/// What snc_node_get reads.
#[repr(u32)]
#[non_exhaustive]
pub enum snc_node_property {
    /// Its id.
    SNC_NODE_ID = 1,
    /// The time at which to call snc_node_poll_transmit again if nothing arrives.
    SNC_NODE_TIMEOUT = 2,
    /// 1 if it could stop now without letting a neighbour down.
    SNC_NODE_IDLE = 3,
    /// The number to save for SNC_OPTION_LOWEST_TRANSMISSION, so that replays fail after a restart.
    SNC_NODE_LOWEST_TRANSMISSION = 4,
    /// At a sink: the rank that the transmission's first round brought.
    SNC_NODE_FIRST_ROUND_RANK = 5,
    /// At a sink: the rounds that it needed.
    SNC_NODE_ROUNDS = 6,
    /// Signatures checked under this manifest.
    SNC_NODE_SIGNATURES_CHECKED = 7,
    /// 1 while a transmission is under way, as far as this node knows.
    SNC_NODE_LIVE = 8,
    /// The latest transmission that it has heard of, or 0.
    SNC_NODE_TRANSMISSION = 9,
    /// How many nodes it holds evidence against, in this epoch.
    SNC_NODE_CONVICTIONS = 10,
}

/// Makes the node that has this key.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_new(
    manifest: Option<&snc_manifest>,
    key: Option<&snc_key>,
    options: Option<&snc_options>,
    out: Option<&mut MaybeUninit<Box<snc_node>>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(manifest, key, out);
        let node = Node::new(manifest.0.clone(), &key.0, snc_options::or_default(options).for_node())?;
        put(out, Box::new(snc_node { node, unsent: Unsent(None), event: None }))
    })
}

/// Moves to a later epoch without losing data. Ids, convictions and dynamic links start afresh.
///
/// Only the certificate is taken from `options`. On failure the node is unchanged.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_update(
    node: Option<&mut snc_node>,
    manifest: Option<&snc_manifest>,
    options: Option<&snc_options>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(node, manifest);
        node.node.update(manifest.0.clone(), options.and_then(|options| options.certificate.as_deref()))?;
        node.unsent.0 = None;
        Ok(())
    })
}

/// Takes a datagram. One that is not wanted is counted and dropped, which is no error.
///
/// Give it all that have arrived before you poll: they are verified as one burst. `via` is the neighbour whose
/// address it came from, so that junk costs only that neighbour's allowance; or 0.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_node_receive(
    node: Option<&mut snc_node>,
    via: u64,
    datagram: *const u8,
    datagram_len: usize,
    now_ms: u64,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        present(node, "node")?.node.receive(Some(NodeId(via)), unsafe { slice(datagram, datagram_len) }?, now_ms);
        Ok(())
    })
}

/// Writes the next datagram and its receiver, or gives SNC_EMPTY. The checking and coding happen here.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_node_poll_transmit(
    node: Option<&mut snc_node>,
    now_ms: u64,
    to: Option<&mut MaybeUninit<u64>>,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    unsafe { snc_node_poll_transmit_to(node, now_ms, to, Some(&mut MaybeUninit::uninit()), out, capacity, len, error) }
}

/// As snc_node_receive, with the sender's address.
///
/// The node can then answer a neighbour that is behind NAT, has no address, or has moved. Use it with
/// snc_node_poll_transmit_to.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_node_receive_from(
    node: Option<&mut snc_node>,
    via: u64,
    from: Option<&snc_address>,
    datagram: *const u8,
    datagram_len: usize,
    now_ms: u64,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(node, from);
        let (via, datagram) = (Some(NodeId(via)), unsafe { slice(datagram, datagram_len) }?);
        match from.get() {
            Some(from) => node.node.receive_from(via, from, datagram, now_ms),
            None => node.node.receive(via, datagram, now_ms),
        }
        Ok(())
    })
}

/// As snc_node_poll_transmit. Send to `address`; or, if its port is 0, to the address that you have for `to`.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_node_poll_transmit_to(
    node: Option<&mut snc_node>,
    now_ms: u64,
    to: Option<&mut MaybeUninit<u64>>,
    address: Option<&mut MaybeUninit<snc_address>>,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(node, to, address);
        let buffer = unsafe { Buffer::new(out, capacity, len) }?;
        node.unsent.hand_over(|| node.node.poll_transmit(now_ms), buffer, to, address)
    })
}

/// At a sink: while paused, the node hands over no data and acknowledges none that it has not yet.
///
/// Pause while data is on its way to the disk, and for good once you will store no more. Under version 2 the sources
/// wait for as long as it takes.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_set_paused(
    node: Option<&mut snc_node>,
    is_paused: bool,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || Ok(present(node, "node")?.node.set_paused(is_paused)?))
}

/// At a source, before the first write: says whether you can write the data again, as from a file.
///
/// A sink that is late, slow or restarted then still gets it, through SNC_EVENT_REWIND. Such data
/// always goes in full generations, so flushing has no effect.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_set_rewindable(
    node: Option<&mut snc_node>,
    can_rewind: bool,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || Ok(present(node, "node")?.node.set_rewindable(can_rewind)?))
}

/// At a source: has data go out at most this long after it was written, for live streams. UINT32_MAX turns that off.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_set_flush_after(
    node: Option<&mut snc_node>,
    milliseconds: u32,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || Ok(present(node, "node")?.node.set_flush_after(Some(milliseconds).filter(|it| *it != u32::MAX))?))
}

/// Writes the next event, or gives SNC_EMPTY.
///
/// A sink acknowledges data at the first snc_node_poll_transmit after it was taken from here. So store it before that
/// call, and sync it after SNC_EVENT_COMPLETE; or use snc_node_set_paused.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_poll_event(
    node: Option<&mut snc_node>,
    event: Option<&mut MaybeUninit<snc_event>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(node, event);
        node.event = node.node.poll_event();
        put(event, snc_event::new(node.event.as_ref().ok_or_else(nothing)?))
    })
}

/// Reads an snc_node_property.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_get(
    node: Option<&snc_node>,
    property: u32,
    value: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    use snc_node_property::*;
    call(error, || {
        non_null!(node, value);
        let (timeout, node) = (if node.unsent.0.is_some() { 0 } else { node.node.poll_timeout() }, &node.node);
        let getters: [(u32, &dyn Fn() -> u64); 10] = [
            (SNC_NODE_ID as u32, &|| node.member().id.0),
            (SNC_NODE_TIMEOUT as u32, &|| timeout),
            (SNC_NODE_IDLE as u32, &|| node.is_idle().into()),
            (SNC_NODE_LOWEST_TRANSMISSION as u32, &|| node.lowest_transmission()),
            (SNC_NODE_FIRST_ROUND_RANK as u32, &|| node.reception().first_round_rank as u64),
            (SNC_NODE_ROUNDS as u32, &|| node.reception().rounds),
            (SNC_NODE_SIGNATURES_CHECKED as u32, &|| node.signatures_checked()),
            (SNC_NODE_LIVE as u32, &|| node.is_live().into()),
            (SNC_NODE_TRANSMISSION as u32, &|| node.transmission()),
            (SNC_NODE_CONVICTIONS as u32, &|| node.convicted().count() as u64),
        ];
        put(value, constant(property, &getters, "property")?())
    })
}

/// Reads an snc_counter for one neighbour. Any other id gives the count for all strangers together.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_counter(
    node: Option<&snc_node>,
    neighbour: u64,
    counter: u32,
    value: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(node, value);
        let known: Vec<_> = Counter::NAMES.iter().map(|(_, counter)| (*counter as u32, *counter)).collect();
        put(value, node.node.counter(NodeId(neighbour), constant(counter, &known, "counter")?))
    })
}

/// Writes the ids of its parents, then of its children. `capacity` and `*len` count ids.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_node_neighbours(
    node: Option<&snc_node>,
    out: *mut u64,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        unsafe { Buffer::new(out, capacity, len) }?
            .fill(&present(node, "node")?.node.neighbours().map(u64::from).collect::<Vec<_>>())
    })
}

/// Writes the name of any node that this one knows.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_node_name(
    node: Option<&snc_node>,
    id: u64,
    out: *mut c_char,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        unsafe { Buffer::new(out, capacity, len) }?
            .fill_text(&member(present(node, "node")?.node.directory(), id)?.name)
    })
}

/// Writes the address of any node that this one knows. It is empty if the network file gave none.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_node_address(
    node: Option<&snc_node>,
    id: u64,
    out: *mut c_char,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        unsafe { Buffer::new(out, capacity, len) }?
            .fill_text(&member(present(node, "node")?.node.directory(), id)?.address)
    })
}

/// At a source: begins a transmission, and abandons any under way. Without this call the first has number 1.
///
/// The number must be above any that the source has used, even before a restart. Several sources use the same one.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_start(
    node: Option<&mut snc_node>,
    transmission: u64,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || Ok(present(node, "node")?.node.start(transmission)?))
}

/// At a source: takes as much data as the window has room for, and says how much. Offer the rest after more polling.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_node_write(
    node: Option<&mut snc_node>,
    data: *const u8,
    data_len: usize,
    taken: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(node, taken);
        put(taken, node.node.write(unsafe { slice(data, data_len) }?)?)
    })
}

/// At a source: sends what has been written without waiting for a full generation.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_flush(
    node: Option<&mut snc_node>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || Ok(present(node, "node")?.node.flush()?))
}

/// At a source: ends the data. SNC_EVENT_FINISHED follows.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_finish(
    node: Option<&mut snc_node>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || Ok(present(node, "node")?.node.finish()?))
}

/// In a dynamic network: checks a relay's certificate and gives its id, so that it can be made a neighbour.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_node_add_certificate(
    node: Option<&mut snc_node>,
    certificate: *const u8,
    certificate_len: usize,
    id: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(node, id);
        put(id, node.node.add_certificate(unsafe { slice(certificate, certificate_len) }?)?.0)
    })
}

/// In a dynamic network: takes frames from another node. Keep the links free of cycles.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_add_parent(
    node: Option<&mut snc_node>,
    id: u64,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || Ok(present(node, "node")?.node.add_parent(NodeId(id))?))
}

/// In a dynamic network: sends frames to another node.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_add_child(
    node: Option<&mut snc_node>,
    id: u64,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || Ok(present(node, "node")?.node.add_child(NodeId(id))?))
}

/// In a dynamic network: ends the link with a parent or child.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_remove_link(
    node: Option<&mut snc_node>,
    id: u64,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || Ok(present(node, "node")?.node.remove_link(NodeId(id))?))
}

/// Takes evidence that was saved before a restart, with the manifest of its epoch, so that the cheat stays convicted.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_node_recall(
    node: Option<&mut snc_node>,
    manifest: Option<&snc_manifest>,
    evidence: *const u8,
    evidence_len: usize,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(node, manifest);
        Ok(node.node.recall(&manifest.0, unsafe { slice(evidence, evidence_len) }?)?)
    })
}

/// Frees the node.
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_free(node: Option<Box<snc_node>>) {
    drop(node);
}
