//! What the accounts show about one link.

use crate::manifest::NodeId;
use crate::wire::{Received, Sent};

/// A parent and its child.
pub(super) type Link = (NodeId, NodeId);

/// What is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum FindingKind {
    /// One end had nothing at all from the other for the timeout. The link is blamed.
    Silent = 1,
    /// The parent had its inputs and made no frames. The link is blamed.
    Withheld = 2,
    /// The two ends' figures cannot both be true. The link is blamed.
    Disputed = 3,
    /// The link is slow, or one end delays on purpose. Nobody can tell which, so this accuses nobody.
    Bottleneck = 4,
    /// The link fell short, and an account that would say why is missing. This accuses nobody.
    Unaccounted = 5,
    /// A wrong frame crossed the link, and neither end showed it in time. A third node may have dropped their
    /// answers, so this accuses nobody.
    Barred = 6,
}

impl FindingKind {
    /// Whether an end of the link is faulty, or the link itself is.
    pub fn is_blame(self) -> bool {
        matches!(self, Self::Silent | Self::Withheld | Self::Disputed)
    }

    /// Its name in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Silent => "silent",
            Self::Withheld => "withheld",
            Self::Disputed => "disputed",
            Self::Bottleneck => "bottleneck",
            Self::Unaccounted => "unaccounted",
            Self::Barred => "barred",
        }
    }
}

/// A finding with its figures. They count rounds, as the link's ends state them, and are zero without an account.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// What is found.
    pub kind: FindingKind,
    /// The link's parent.
    pub parent: NodeId,
    /// The link's child.
    pub child: NodeId,
    /// The parent and child of the link on which the shortfall was felt. It may be this link.
    pub felt_at: (NodeId, NodeId),
    /// The rounds that the link owed.
    pub owed: u64,
    /// By the parent: those for which it lacked an input.
    pub short: u64,
    /// By the parent: those for which it made no frame.
    pub unready: u64,
    /// By the parent: those that the child neither confirmed nor declined.
    pub unconfirmed: u64,
    /// By the child: those that it went without.
    pub lacked: u64,
    /// By the child: those that the parent left out while it still wanted them.
    pub skipped: u64,
    /// By the child: those whose frames listed an absence.
    pub listed: u64,
    /// The mean rate of the link's frames, in bits a second.
    pub rate: u64,
}

impl Finding {
    /// For a link that the source has barred. It has no figures.
    pub(crate) fn barred(link: Link) -> Self {
        Self::new(FindingKind::Barred, link, link, None, None)
    }
    pub(super) fn new(
        kind: FindingKind,
        (parent, child): Link,
        felt_at: Link,
        received: Option<&Received>,
        sent: Option<&Sent>,
    ) -> Self {
        let (received, sent) = (received.copied().unwrap_or_default(), sent.copied().unwrap_or_default());
        Self {
            kind,
            parent,
            child,
            felt_at,
            owed: received.owed.max(sent.owed),
            short: sent.short,
            unready: sent.unready,
            unconfirmed: sent.unconfirmed,
            lacked: received.lacked,
            skipped: received.skipped,
            listed: received.listed,
            rate: if received.kbit > 0 { received.kbit } else { sent.kbit }.saturating_mul(1000),
        }
    }
}
