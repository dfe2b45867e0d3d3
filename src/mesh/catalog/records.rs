//! The signed records that a router passes on to its neighbours.

use super::item::Version;
use crate::crypto::{Hasher, Suite};
use crate::manifest::NodeId;
use std::collections::BTreeMap;
use std::sync::Arc;

/// What a record is about. A router keeps the latest for each key, and sends them in this order, so that none comes
/// before one that it depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Key {
    Manifest,
    Conviction(NodeId),
    /// By origin.
    Item(NodeId, Version),
    Links(NodeId),
    /// By source and slot.
    Plan(NodeId, u64),
    Report {
        author: NodeId,
        origin: NodeId,
    },
}

impl Key {
    /// Whose share of a link it uses.
    pub fn author(self) -> NodeId {
        match self {
            Self::Manifest | Self::Conviction(_) => NodeId::BROADCAST,
            Self::Item(author, _) | Self::Links(author) | Self::Plan(author, _) | Self::Report { author, .. } => author,
        }
    }
}

pub(crate) struct Record {
    pub counter: u64,
    /// Stands for it when neighbours compare what they have.
    pub fingerprint: u64,
    pub bytes: Arc<[u8]>,
}

#[derive(Default)]
pub(crate) struct Records {
    pub all: BTreeMap<Key, Record>,
    /// The keys with a new record since the last round of gossip, each with the neighbour that it came from.
    pub fresh: Vec<(Key, NodeId)>,
    /// The counter of this router's latest record.
    counter: u64,
}

impl Records {
    /// How far a router's counters jump past one of an earlier life: further than that life can have got.
    const JUMP: u64 = 1 << 24;

    /// The records of this router count on from `counter`.
    pub fn new(counter: u64) -> Self {
        Self { counter, ..Self::default() }
    }

    /// Keeps a record, and has it passed on to every neighbour but `from`.
    pub fn post(&mut self, key: Key, counter: u64, bytes: Arc<[u8]>, from: NodeId) {
        let fingerprint = u64::from_le_bytes(Hasher::new(Suite::Ed25519, "record").bytes(&bytes).finish().prefix());
        self.all.insert(key, Record { counter, fingerprint, bytes });
        self.fresh.push((key, from));
    }

    pub fn is_later(&self, key: &Key, counter: u64) -> bool {
        self.all.get(key).is_none_or(|known| known.counter < counter)
    }

    pub fn counter(&self) -> u64 {
        self.counter
    }

    /// This router's next counter that leaves this remainder.
    pub fn next_counter(&mut self, remainder: u64, modulus: u64) -> u64 {
        self.counter = (self.counter / modulus + 1).saturating_mul(modulus).saturating_add(remainder);
        self.counter
    }

    /// Has every later counter lie above one that this router's key has used. Returns whether they would not have.
    pub fn count_past(&mut self, used: u64) -> bool {
        let is_ahead = used >= self.counter;
        if is_ahead {
            self.counter = used.saturating_add(Self::JUMP);
        }
        is_ahead
    }
}
