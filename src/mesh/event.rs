//! What a router's owner decides, and what the router reports.

use super::evidence::Conviction;
use super::item::Item;
use crate::crypto::{Entropy, OsEntropy};
use crate::node::{Cause, Finding, Log};
use std::sync::Arc;

/// What a router's owner decides. Everything that routers must agree on is in the manifest.
#[non_exhaustive]
pub struct Options {
    /// The bytes that its flows share for queues. Each source gets an equal part, and a flow uses only what it needs.
    pub memory_budget: usize,
    /// The most bytes of items in the store. Half is set aside in equal parts for the senders, and half is for whoever
    /// comes first.
    pub quota: u64,
    /// Where challenges, nonces and batch weights come from.
    pub entropy: Box<dyn Entropy>,
    /// Where log lines go.
    pub log: Option<Log>,
}

impl Default for Options {
    fn default() -> Self {
        Self { memory_budget: 64 << 20, quota: 256 << 20, entropy: Box::new(OsEntropy), log: None }
    }
}

/// Names one push of this router, in this life of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PushId(pub u64);

/// Something that the application should know. Routers are given by name.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Event {
    /// This router has stored an item. After a crash at just that moment it may say so again.
    Stored { item: Arc<Item> },
    /// A push is signed and in the store, and the mesh hears of it. If the mesh turns out to know a later item of that
    /// name from an earlier life of this router, this comes again with a higher number.
    Pushed { push: PushId, item: Arc<Item> },
    /// A push could not be stored here, and nobody hears of it.
    PushFailed { push: PushId, reason: String },
    /// A receiver says that it has stored an item of this router.
    Delivered { item: Arc<Item>, router: String },
    /// A receiver, which may be this router, cannot store an item. It tries again later.
    Refused { item: Arc<Item>, router: String, reason: String },
    /// A router is proven guilty: by this router's own checks, or by evidence from a neighbour.
    Conviction { conviction: Conviction, first_hand: bool },
    /// Something is found about a link in one of this router's own flows. The finding's ids are the mesh's.
    Found { finding: Finding, from: String, to: String },
    /// In some flow this router goes without frames that a neighbour owes. A bad link, or a fault further up, looks the same.
    Absence { router: String, cause: Cause },
    /// In some flow a neighbour misbehaves in a way that cannot be proved.
    Suspicion { router: String, cause: Cause },
    /// The router has moved to a new manifest. Ids and addresses may have changed.
    Epoch { epoch: u64 },
}
