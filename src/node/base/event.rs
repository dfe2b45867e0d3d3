//! What a node reports: events and counters.

use crate::manifest::NodeId;
use crate::protocol::Conviction;

/// Something that the application should know.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Event {
    /// At a sink: the next bytes from a source, in order.
    Data { source: NodeId, transmission: u64, offset: u64, bytes: Vec<u8> },
    /// At a sink: a source's data has ended, after `length` bytes.
    Complete { source: NodeId, transmission: u64, length: u64 },
    /// At a sink: the transmission will never be complete. Discard its data.
    Aborted { transmission: u64, cause: Cause },
    /// A node is proven guilty: by this node's own checks, or by evidence from a neighbour.
    Conviction { conviction: Conviction, first_hand: bool },
    /// A parent misbehaves in a way that cannot be proved. A bad link looks the same.
    Suspicion { node: NodeId, cause: Cause },
    /// At a source: a sink has everything.
    Delivered { sink: NodeId },
    /// At a source: it has stopped waiting for a sink.
    SinkLost { sink: NodeId, cause: Cause },
    /// At a source: every sink has the data or is lost.
    Finished { transmission: u64, lost: usize },
    /// The node goes without frames that this parent owes. A bad link, or a fault further up, looks the same.
    Absence { node: NodeId, cause: Cause },
    /// A parent that was absent delivers again.
    Return { node: NodeId },
    /// At a source, and at both ends: one end says that the link failed, and the other that it did its part.
    Dispute { parent: NodeId, child: NodeId },
    /// At a source: this link is where a shortfall begins. One of its ends is faulty, or the link itself is.
    Blame { parent: NodeId, child: NodeId },
    /// At a source that [can rewind](crate::node::Node::set_rewindable): write the data again from this offset, and end it.
    Rewind { offset: u64 },
    /// At a source: it had used its transmission number, or a higher one, before. It goes on under this one.
    Renumbered { transmission: u64 },
    /// At a source: this node accepts no transmission below `lowest`.
    Refused { node: NodeId, lowest: u64 },
    /// At a source: the child reports that it goes without this parent. The fault may lie further up.
    Shortfall { parent: NodeId, child: NodeId },
    /// At a source: a wrong frame crossed this link, and neither end has shown it. The link is left out for a time.
    Barred { parent: NodeId, child: NodeId },
    /// At a source: the frame has been shown after all, so the link is used again.
    BarLifted { parent: NodeId, child: NodeId },
}

/// Why a node is suspected or absent, a sink is lost or a transmission is aborted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Cause {
    Silent = 1,
    NoFrames = 2,
    NoAnswer = 3,
    NoPath = 4,
    NoProgress = 5,
    Superseded = 6,
    LeftBehind = 7,
    Inconsistent = 8,
    Late = 9,
    Skipped = 10,
    Unreported = 11,
    FalseExcuse = 12,
    ForeignExcuse = 13,
}

impl Cause {
    /// The cause in words.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Silent => "nothing has been heard from it",
            Self::NoFrames => "it sends no frames while other parents do",
            Self::NoAnswer => "it did not answer a challenge in time",
            Self::NoPath => "every path to it leads through a convicted node",
            Self::NoProgress => "it acknowledged no new generation for give_up_ms",
            Self::Superseded => "the source began a later transmission",
            Self::LeftBehind => "the source has moved on past data that this sink lacks",
            Self::Inconsistent => "the source sent different data under one transmission number",
            Self::Late => "its frames come too late, or not at all",
            Self::Skipped => "it leaves rounds out",
            Self::Unreported => "its frames list absent parents that it does not report",
            Self::FalseExcuse => "its frames rely on a conviction that it does not show",
            Self::ForeignExcuse => "its frames rely on the conviction of a node that is not known to be its parent",
        }
    }
}

/// What a node counts, per neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Counter {
    /// Frames that passed every check.
    Accepted = 0,
    /// Messages dropped as repeated or outdated.
    Duplicate = 1,
    /// Frames dropped as beyond the window.
    TooEarly = 2,
    /// Datagrams dropped as unreadable, too large or meant for another node.
    Unreadable = 3,
    /// Messages dropped as made under another manifest.
    OtherManifest = 4,
    /// Messages dropped for a wrong seal.
    BadSeal = 5,
    /// Messages dropped because the sender used up its allowance.
    Throttled = 6,
    /// Frames dropped because their descriptor, a certificate or evidence never came.
    Unresolved = 7,
    /// Frames dropped as faulty, or as coming from a convicted node.
    Guilty = 8,
    /// Challenges made.
    Challenges = 9,
    /// Challenges answered correctly.
    Answers = 10,
    /// Frames sent for the first time.
    Sent = 11,
    /// Frames sent again.
    Repairs = 12,
    /// Frames that a parent owed, in the rounds that are closed.
    Owed = 13,
    /// Those of them that came and passed every check.
    Came = 14,
    /// Times that a parent became absent.
    Absences = 15,
    /// Transmissions in which the link was disputed.
    Disputes = 16,
    /// Times that a parent became suspect.
    Suspicions = 17,
    /// Connections dropped because the other end lacked the neighbour's key.
    WrongKey = 18,
    /// Messages that this machine failed to check. They count against nobody.
    LocalFailure = 19,
}

impl Counter {
    /// Every counter by name, in order.
    pub const NAMES: &[(&str, Self)] = &[
        ("accepted", Self::Accepted),
        ("duplicate", Self::Duplicate),
        ("too_early", Self::TooEarly),
        ("unreadable", Self::Unreadable),
        ("other_manifest", Self::OtherManifest),
        ("bad_seal", Self::BadSeal),
        ("throttled", Self::Throttled),
        ("unresolved", Self::Unresolved),
        ("guilty", Self::Guilty),
        ("challenges", Self::Challenges),
        ("answers", Self::Answers),
        ("sent", Self::Sent),
        ("repairs", Self::Repairs),
        ("owed", Self::Owed),
        ("came", Self::Came),
        ("absences", Self::Absences),
        ("disputes", Self::Disputes),
        ("suspicions", Self::Suspicions),
        ("wrong_key", Self::WrongKey),
        ("local_failure", Self::LocalFailure),
    ];
}

/// How well the latest transmission reached a sink.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reception {
    /// The rank of the frames accepted for its first round.
    pub first_round_rank: usize,
    /// The rounds that it needed: for each generation, those up to the one that completed it.
    pub rounds: u64,
}
