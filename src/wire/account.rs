//! Accounts: a node's figures for each of its links. All count rounds from the start of one transmission.

use super::{Envelope, Kind, Sizes, Unsealed};
use crate::Result;
use crate::codec::Reader;
use crate::manifest::{Manifest, NodeId};
use alloc::vec::Vec;

/// A link falls short when more than one round in this many was not whole. Fewer are a hiccup.
const HICCUP: u64 = 16;

/// A node's sealed word on its links. A later one replaces an earlier one.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Account {
    /// The transmission.
    pub transmission: u64,
    /// The sum of the ticks of the beacons that the node has. This dates the account.
    pub tick: u64,
    /// Orders the accounts of one tick.
    pub serial: u64,
    /// The milliseconds that it covers.
    pub span_ms: u64,
    /// Whether the node's part in the transmission is over.
    pub is_last: bool,
    /// The links from its parents.
    pub received: Vec<Received>,
    /// The links to its children.
    pub sent: Vec<Sent>,
}

/// What a child says of a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Received {
    /// The parent.
    pub parent: NodeId,
    /// Whether nothing at all came from it for the timeout.
    pub was_silent: bool,
    /// The rounds that are closed.
    pub owed: u64,
    /// Those that the child went without, for whatever reason.
    pub lacked: u64,
    /// Those that the child still wanted when the parent said that they would not come.
    pub skipped: u64,
    /// Those whose frames listed a parent of the parent as absent.
    pub listed: u64,
    /// The round after the last that was skipped or listed.
    pub until: u64,
    /// By how many rounds the link was behind the beacons, on average.
    pub lag: u64,
    /// The mean rate of its frames.
    pub kbit: u64,
}

/// What a parent says of a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Sent {
    /// The child.
    pub child: NodeId,
    /// Whether nothing at all came from it for the timeout.
    pub was_silent: bool,
    /// The rounds that are closed: all below this one.
    pub owed: u64,
    /// Those for which the parent lacked an input.
    pub short: u64,
    /// Those for which it made no frame.
    pub unready: u64,
    /// Those that the child neither confirmed nor declined.
    pub unconfirmed: u64,
    /// The time for which ready rounds waited, because the link was busy.
    pub busy_ms: u64,
    /// The time for which they waited, because the child gave no credit.
    pub held_ms: u64,
    /// The mean rate of its frames.
    pub kbit: u64,
}

impl Received {
    /// The rounds that did not come whole.
    pub fn shortfall(&self) -> u64 {
        self.lacked.max(self.listed)
    }

    /// Whether that is more than a hiccup.
    pub fn falls_short(&self) -> bool {
        self.shortfall() > self.owed / HICCUP
    }
}

impl Sent {
    /// Whether the link held its parent up for most of `span_ms`.
    pub fn blocks(&self, span_ms: u64) -> bool {
        self.busy_ms.saturating_add(self.held_ms) > span_ms / 2
    }
}

impl Account {
    /// The most links in each list.
    pub const MAX_LINKS: usize = 64;

    /// The most bytes of a sealed account. It fits a status beside the status's own fields.
    pub(crate) fn most_bytes(sizes: &Sizes) -> usize {
        const BYTES_PER_LINK: usize = 32;
        sizes.note.max((sizes.datagram / 2).min(sizes.envelope + 2 * Self::MAX_LINKS * BYTES_PER_LINK))
    }

    /// A later account of the same node compares greater.
    pub fn age(&self) -> (u64, u64, u64) {
        (self.transmission, self.tick, self.serial)
    }

    /// What it says of the link from a parent.
    pub fn from(&self, parent: NodeId) -> Option<&Received> {
        self.received.iter().find(|link| link.parent == parent)
    }

    /// What it says of the link to a child.
    pub fn to(&self, child: NodeId) -> Option<&Sent> {
        self.sent.iter().find(|link| link.child == child)
    }

    /// Whether some link was silent or fell short. Every node that hears of that gives its own account.
    pub fn tells_of_trouble(&self) -> bool {
        self.received.iter().any(|link| link.was_silent || link.falls_short())
            || self.sent.iter().any(|link| link.was_silent)
    }

    /// Encodes it.
    pub fn encode(&self, manifest: &Manifest, from: NodeId) -> Result<Unsealed> {
        Unsealed::new(manifest, Kind::Account, from, |writer| {
            writer.uint(self.transmission).uint(self.tick).uint(self.serial).uint(self.span_ms).uint(self.is_last);
            writer.list(&self.received, |writer, link| {
                writer.uint(link.parent).uint(link.was_silent).uint(link.owed).uint(link.lacked).uint(link.skipped);
                writer.uint(link.listed).uint(link.until).uint(link.lag).uint(link.kbit)
            });
            writer.list(&self.sent, |writer, link| {
                writer.uint(link.child).uint(link.was_silent).uint(link.owed).uint(link.short).uint(link.unready);
                writer.uint(link.unconfirmed).uint(link.busy_ms).uint(link.held_ms).uint(link.kbit)
            });
        })
    }

    /// Encodes as much as fits, and leaves out first the links that have least to tell.
    pub(crate) fn cut_and_encode(&mut self, manifest: &Manifest, sizes: &Sizes, from: NodeId) -> Result<Unsealed> {
        loop {
            let message = self.encode(manifest, from)?;
            let is_listable = self.received.len().max(self.sent.len()) <= Self::MAX_LINKS;
            if is_listable && message.len() + sizes.envelope <= Self::most_bytes(sizes) {
                return Ok(message);
            }
            let received = self.received.iter().enumerate().min_by_key(|(_, it)| (it.was_silent, it.shortfall()));
            let sent = self.sent.iter().enumerate().min_by_key(|(_, it)| (it.was_silent, it.unconfirmed));
            match (received, sent) {
                (Some((at, _)), _) if self.received.len() >= self.sent.len() => _ = self.received.remove(at),
                (_, Some((at, _))) => _ = self.sent.remove(at),
                _ => return Ok(message),
            }
        }
    }

    /// Reads it.
    pub fn parse(envelope: &Envelope) -> Result<Self> {
        let received = |reader: &mut Reader| {
            Ok(Received {
                parent: NodeId::read(reader)?,
                was_silent: reader.flag()?,
                owed: reader.uint()?,
                lacked: reader.uint()?,
                skipped: reader.uint()?,
                listed: reader.uint()?,
                until: reader.uint()?,
                lag: reader.uint()?,
                kbit: reader.uint()?,
            })
        };
        let sent = |reader: &mut Reader| {
            Ok(Sent {
                child: NodeId::read(reader)?,
                was_silent: reader.flag()?,
                owed: reader.uint()?,
                short: reader.uint()?,
                unready: reader.uint()?,
                unconfirmed: reader.uint()?,
                busy_ms: reader.uint()?,
                held_ms: reader.uint()?,
                kbit: reader.uint()?,
            })
        };
        let reader = &mut envelope.reader(Kind::Account)?;
        let account = Self {
            transmission: reader.uint()?,
            tick: reader.uint()?,
            serial: reader.uint()?,
            span_ms: reader.uint()?,
            is_last: reader.flag()?,
            received: reader.list(Self::MAX_LINKS, "links", received)?,
            sent: reader.list(Self::MAX_LINKS, "links", sent)?,
        };
        let is_ordered = account.received.is_sorted_by(|a, b| a.parent < b.parent)
            && account.sent.is_sorted_by(|a, b| a.child < b.child);
        ensure!(is_ordered, Malformed, "an account's links must be distinct and in order");
        reader.end(account)
    }
}
