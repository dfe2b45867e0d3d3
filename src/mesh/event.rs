//! What a router reports.

use super::catalog::{HookState, Item};
use super::topology::Conviction;
use crate::node::{Cause, Finding};
use std::collections::VecDeque;
use std::sync::Arc;

/// Events are dropped past this many unread ones.
const UNREAD_EVENTS: usize = 1 << 16;

/// Names one push or removal of this router, in this life of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PushId(pub u64);

/// Something that the application should know. Routers are given by name.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Event {
    /// This router has stored an item. It says so again when it has mended it, or has lost it and got it back.
    Stored { item: Arc<Item> },
    /// This router has stored a hand-over under this name, which is the item's unless that was taken. It follows
    /// [`Event::Stored`].
    HandedOver { item: Arc<Item>, name: String },
    /// This router has removed what it had of a name, at its origin's word.
    Removed { item: Arc<Item> },
    /// This router's copy of an item is damaged, and is fetched again.
    Damaged { item: Arc<Item> },
    /// A push or a removal is signed and in the store, and the mesh hears of it. If the mesh turns out to know a later
    /// item of that name from an earlier life of this router, this comes again with a higher number.
    Pushed { push: PushId, item: Arc<Item> },
    /// A push could not be stored here, and nobody hears of it.
    PushFailed { push: PushId, reason: String },
    /// A receiver says that it has stored an item of this router, or has carried out a removal.
    Delivered { item: Arc<Item>, router: String },
    /// What has become of that receiver's hook. It follows [`Event::Delivered`], and comes again with each change.
    Hook { item: Arc<Item>, router: String, state: HookState },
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

#[derive(Default)]
pub(super) struct Events(VecDeque<Event>);

impl Events {
    pub fn push(&mut self, event: Event) {
        if self.0.len() < UNREAD_EVENTS {
            self.0.push_back(event);
        }
    }

    pub fn pop(&mut self) -> Option<Event> {
        self.0.pop_front()
    }
}
