//! A node's events and counters, as C sees them.

use super::call::c_text;
use crate::node::{Cause, Event};
use core::ffi::c_char;

/// What an event reports. Ignore kinds that you do not know.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum snc_event_kind {
    /// At a sink: `data` is the next piece from the source `node`, and belongs at offset `value`.
    SNC_EVENT_DATA = 1,
    /// At a sink: the data from the source `node` has ended, after `value` bytes.
    SNC_EVENT_COMPLETE = 2,
    /// At a sink: the transmission will never be complete. Discard its data.
    SNC_EVENT_ABORTED = 3,
    /// `node` is guilty, and `data` is the evidence. `value` is 1 if this node's own checks found it.
    SNC_EVENT_CONVICTION = 4,
    /// The parent `node` misbehaves in a way that cannot be proved. A bad link looks the same.
    SNC_EVENT_SUSPICION = 5,
    /// At a source: the sink `node` has everything.
    SNC_EVENT_DELIVERED = 6,
    /// At a source: it has stopped waiting for the sink `node`.
    SNC_EVENT_SINK_LOST = 7,
    /// At a source: the transmission is over, and `value` sinks were lost.
    SNC_EVENT_FINISHED = 8,
    /// The node goes without frames that the parent `node` owes. A bad link, or a fault further up, looks the same.
    SNC_EVENT_ABSENCE = 9,
    /// The parent `node` was absent, and delivers again.
    SNC_EVENT_RETURN = 10,
    /// At a source, and at both ends: the ends of the link from `node` to the node `value` contradict each other.
    SNC_EVENT_DISPUTE = 11,
    /// At a source: a shortfall begins on the link from `node` to the node `value`. An end is faulty, or the link is.
    SNC_EVENT_BLAME = 12,
    /// After snc_node_set_rewindable: write the data again from offset `value`, and call snc_node_finish again.
    SNC_EVENT_REWIND = 13,
    /// At a source: it had used its number, or a higher one, before. It goes on under `transmission`.
    SNC_EVENT_RENUMBERED = 14,
    /// At a source: `node` accepts no transmission below `value`. Start one with that number.
    SNC_EVENT_REFUSED = 15,
    /// At a source: the node `value` reports that it goes without its parent `node`. The fault may lie further up.
    SNC_EVENT_SHORTFALL = 16,
    /// At a source: a wrong frame crossed the link from `node` to the node `value`, and neither end has shown it. The
    /// link is left out for a time. Nobody is convicted.
    SNC_EVENT_BARRED = 17,
    /// At a source: the frame has been shown after all, and the link from `node` to the node `value` is used again.
    SNC_EVENT_BAR_LIFTED = 18,
}

/// Something that the application should know.
#[repr(C)]
pub struct snc_event {
    /// What happened.
    pub kind: snc_event_kind,
    /// An snc_reason.
    pub reason: u32,
    /// The node that it is about.
    pub node: u64,
    /// The transmission that it is about, or 0.
    pub transmission: u64,
    /// A number that the kind explains.
    pub value: u64,
    /// The node's own memory, valid until its next snc_node_poll_event or snc_node_free.
    pub data: *const u8,
    /// Bytes at `data`.
    pub len: usize,
    /// The reason in words.
    pub message: [c_char; 128],
}

/// What a node counts for each neighbour.
#[repr(u32)]
#[non_exhaustive]
pub enum snc_counter {
    /// Frames that passed every check.
    SNC_COUNTER_ACCEPTED = 0,
    /// Dropped: repeated or outdated.
    SNC_COUNTER_DUPLICATE = 1,
    /// Dropped: beyond the window.
    SNC_COUNTER_TOO_EARLY = 2,
    /// Dropped: unreadable, too large or meant for another node.
    SNC_COUNTER_UNREADABLE = 3,
    /// Dropped: made under another manifest.
    SNC_COUNTER_OTHER_MANIFEST = 4,
    /// Dropped: a wrong seal.
    SNC_COUNTER_BAD_SEAL = 5,
    /// Dropped: the sender used up its allowance.
    SNC_COUNTER_THROTTLED = 6,
    /// Dropped: the descriptor, a certificate or evidence never came.
    SNC_COUNTER_UNRESOLVED = 7,
    /// Dropped: faulty, or from a convicted node.
    SNC_COUNTER_GUILTY = 8,
    /// Challenges made.
    SNC_COUNTER_CHALLENGES = 9,
    /// Challenges answered correctly.
    SNC_COUNTER_ANSWERS = 10,
    /// Frames sent for the first time.
    SNC_COUNTER_SENT = 11,
    /// Frames sent again.
    SNC_COUNTER_REPAIRS = 12,
    /// Frames that a parent owed, in the rounds that are closed.
    SNC_COUNTER_OWED = 13,
    /// Those of them that came and passed every check.
    SNC_COUNTER_CAME = 14,
    /// Times that a parent became absent.
    SNC_COUNTER_ABSENCES = 15,
    /// Transmissions in which the link was disputed.
    SNC_COUNTER_DISPUTES = 16,
    /// Times that a parent became suspect.
    SNC_COUNTER_SUSPICIONS = 17,
    /// Connections dropped because the other end lacked the neighbour's key.
    SNC_COUNTER_WRONG_KEY = 18,
    /// Messages that this machine failed to check. They count against nobody.
    SNC_COUNTER_LOCAL_FAILURE = 19,
}

impl snc_event {
    /// The result borrows from `event`.
    pub(super) fn new(event: &Event) -> Self {
        use snc_event_kind::*;
        let (none, because) = ((0, ""), |cause: &Cause| (200 + *cause as u32, cause.reason()));
        let (kind, (reason, message), node, transmission, value, data) = match event {
            Event::Data { source, transmission, offset, bytes } => {
                (SNC_EVENT_DATA, none, source.0, *transmission, *offset, &bytes[..])
            }
            Event::Complete { source, transmission, length } => {
                (SNC_EVENT_COMPLETE, none, source.0, *transmission, *length, &[][..])
            }
            Event::Aborted { transmission, cause } => (SNC_EVENT_ABORTED, because(cause), 0, *transmission, 0, &[][..]),
            Event::Conviction { conviction, first_hand } => {
                let fault = (conviction.fault() as u32, conviction.fault().reason());
                (SNC_EVENT_CONVICTION, fault, conviction.node().0, 0, u64::from(*first_hand), conviction.evidence())
            }
            Event::Suspicion { node, cause } => (SNC_EVENT_SUSPICION, because(cause), node.0, 0, 0, &[][..]),
            Event::Delivered { sink } => (SNC_EVENT_DELIVERED, none, sink.0, 0, 0, &[][..]),
            Event::SinkLost { sink, cause } => (SNC_EVENT_SINK_LOST, because(cause), sink.0, 0, 0, &[][..]),
            Event::Finished { transmission, lost } => {
                (SNC_EVENT_FINISHED, none, 0, *transmission, *lost as u64, &[][..])
            }
            Event::Absence { node, cause } => (SNC_EVENT_ABSENCE, because(cause), node.0, 0, 0, &[][..]),
            Event::Return { node } => (SNC_EVENT_RETURN, none, node.0, 0, 0, &[][..]),
            Event::Dispute { parent, child } => (SNC_EVENT_DISPUTE, none, parent.0, 0, child.0, &[][..]),
            Event::Blame { parent, child } => (SNC_EVENT_BLAME, none, parent.0, 0, child.0, &[][..]),
            Event::Shortfall { parent, child } => (SNC_EVENT_SHORTFALL, none, parent.0, 0, child.0, &[][..]),
            Event::Barred { parent, child } => (SNC_EVENT_BARRED, none, parent.0, 0, child.0, &[][..]),
            Event::BarLifted { parent, child } => (SNC_EVENT_BAR_LIFTED, none, parent.0, 0, child.0, &[][..]),
            Event::Rewind { offset } => (SNC_EVENT_REWIND, none, 0, 0, *offset, &[][..]),
            Event::Renumbered { transmission } => (SNC_EVENT_RENUMBERED, none, 0, *transmission, 0, &[][..]),
            Event::Refused { node, lowest } => (SNC_EVENT_REFUSED, none, node.0, 0, *lowest, &[][..]),
        };
        Self { kind, reason, node, transmission, value, data: data.as_ptr(), len: data.len(), message: c_text(message) }
    }
}
