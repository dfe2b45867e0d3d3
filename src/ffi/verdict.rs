//! Verdicts.

use super::call::c_text;
use crate::manifest::NodeId;
use crate::protocol::{Conviction, Doubt, Fault, Reject};
use core::ffi::c_char;

/// The sender sealed the frame.
pub const SNC_CHECK_SEAL: u32 = 1;
/// The packet is a combination of the source's blocks. Under `check = "hashes"` it is only well formed, and
/// `snc_decoder_read` checks the blocks.
pub const SNC_CHECK_VALIDITY: u32 = 2;
/// The token meets the sender's policy. Under PIP, the frame is also the required combination of its inputs.
pub const SNC_CHECK_TOKEN: u32 = 4;
/// Log-PIP only: the sender answered a challenge correctly.
pub const SNC_CHECK_RESPONSE: u32 = 8;

/// What a check found. None is zero, so a verdict that was never filled in does not read as a pass.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum snc_outcome {
    /// The checks that were run passed. See `unchecked` for the rest.
    SNC_PASSED = 1,
    /// The node sealed something wrong, and anyone can be shown.
    SNC_GUILTY = 2,
    /// Drop the message; it proves nothing against anybody.
    SNC_UNPROVEN = 3,
}

/// Why a node is guilty (1 to 99), a message proves nothing (101 to 199), or an event happened (from 201).
#[repr(u32)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum snc_reason {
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
}

/// The result of a check.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct snc_verdict {
    /// What was found.
    pub outcome: snc_outcome,
    /// An snc_reason.
    pub reason: u32,
    /// The SNC_CHECK_ bits that the frame has passed, in this call and earlier ones.
    pub checked: u32,
    /// Those that apply to it and that it has not passed. Zero means that nothing is left to do.
    pub unchecked: u32,
    /// The sender; or the node whose certificate or conviction is missing; or 0.
    pub node: u64,
    /// The reason in words.
    pub message: [c_char; 128],
}

impl snc_verdict {
    pub(super) fn new(finding: Result<(), Reject>, sender: NodeId, checked: u32, applicable: u32) -> Self {
        use snc_outcome::*;
        use snc_reason::*;
        let unproven = |reason: snc_reason, node| (SNC_UNPROVEN, reason as u32, node);
        let (outcome, reason, node) = match finding {
            Ok(()) => (SNC_PASSED, SNC_REASON_NONE as u32, sender),
            Err(Reject::Guilty(fault)) => (SNC_GUILTY, fault as u32, sender),
            Err(Reject::Unproven(doubt)) => match doubt {
                Doubt::Unreadable => unproven(SNC_REASON_UNREADABLE, sender),
                Doubt::OtherManifest => unproven(SNC_REASON_OTHER_MANIFEST, sender),
                Doubt::BadSeal => unproven(SNC_REASON_BAD_SEAL, sender),
                Doubt::UnknownNode(id) => unproven(SNC_REASON_UNKNOWN_NODE, id),
                Doubt::UnknownDescriptor(_) => unproven(SNC_REASON_UNKNOWN_DESCRIPTOR, sender),
                Doubt::UnknownConviction(id) => unproven(SNC_REASON_UNKNOWN_CONVICTION, id),
                Doubt::Expired => unproven(SNC_REASON_EXPIRED, sender),
                Doubt::NotAnAnswer => unproven(SNC_REASON_NOT_AN_ANSWER, sender),
                Doubt::SenderGuilty => unproven(SNC_REASON_SENDER_GUILTY, sender),
                Doubt::NothingWrong => unproven(SNC_REASON_NOTHING_WRONG, sender),
                Doubt::OtherInputs => unproven(SNC_REASON_OTHER_INPUTS, sender),
                Doubt::LocalFailure => unproven(SNC_REASON_LOCAL_FAILURE, NodeId::BROADCAST),
            },
        };
        let message = c_text(finding.err().map_or("the checks that were run passed", Reject::reason));
        Self { outcome, reason, checked, unchecked: applicable & !checked, node: node.0, message }
    }

    /// A step of a trace that has led to a frame of this node.
    pub(super) fn wrong_input(sender: NodeId) -> Self {
        let message = c_text("a frame of this node is wrong, and its stub will show whether the node made it so");
        let reason = snc_reason::SNC_REASON_WRONG_INPUT as u32;
        Self { outcome: snc_outcome::SNC_UNPROVEN, reason, checked: 0, unchecked: 0, node: sender.0, message }
    }

    pub(super) fn judged(finding: &Result<Conviction, Doubt>) -> Self {
        Self::of_judge(
            finding.as_ref().map(|conviction| (conviction.node(), conviction.fault())).map_err(|doubt| *doubt),
        )
    }

    pub(super) fn of_judge(finding: Result<(NodeId, Fault), Doubt>) -> Self {
        match finding {
            Ok((node, fault)) => Self::new(Err(fault.into()), node, SNC_CHECK_SEAL, 0),
            Err(doubt) => Self::new(Err(doubt.into()), NodeId::BROADCAST, 0, 0),
        }
    }
}
