//! How far an origin's pushes of this life, and its hand-overs, have got to each receiver.
//!
//! A receiver's next report may no longer show that it has stored an item, so the origin notes that when it first does.

use crate::manifest::NodeId;
use crate::mesh::base::Timer;
use crate::mesh::catalog::{Entries, Holding, HookState, Item, Version};
use crate::mesh::event::{Event, Events};
use crate::mesh::store::Holdings;
use crate::mesh::transfer::View;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A hand-over that every receiver has stays open this long for hooks that have not succeeded, so that their results show.
const HOOKS_MS: u64 = 900_000;
/// The least gap between two ends of hand-overs. Each is saved by the receivers.
const CLOSING_GAP_MS: u64 = 1000;

#[derive(Default)]
struct Receiver {
    /// The items up to this number have been looked at. One that is not in `open` is stored, and needs no hook any more.
    seen: u64,
    /// What it has last said of each of the others.
    open: BTreeMap<Version, Holding>,
}

#[derive(Default)]
pub(super) struct Deliveries {
    /// The number of this life's first push.
    first_number: Option<u64>,
    /// By name.
    receivers: BTreeMap<String, Receiver>,
    /// For a removal of this life: the routers that may have had what it takes back. Empty means all.
    pub awaited: BTreeMap<Version, Vec<String>>,
    /// Since when every receiver has had a hand-over.
    stored_at: BTreeMap<Version, u64>,
    /// Whether a hand-over may have become ready to be ended; and when that is next looked at in any case.
    pub is_changed: bool,
    review_at: Option<u64>,
    closed_at: u64,
}

fn is_settled(holding: &Holding) -> bool {
    matches!(holding, Holding::Stored(HookState::None | HookState::Done))
}

/// Tells the owner what is new in a receiver's word.
fn announce(item: &Arc<Item>, router: &str, before: &Holding, now: &Holding, events: &mut Events) {
    let (item, router) = (item.clone(), router.to_owned());
    match now {
        Holding::Refuses(reason) => events.push(Event::Refused { item, router, reason: reason.clone() }),
        Holding::Stored(state) => {
            if !matches!(before, Holding::Stored(_)) {
                events.push(Event::Delivered { item: item.clone(), router: router.clone() });
            }
            events.push(Event::Hook { item, router, state: state.clone() });
        }
        _ => {}
    }
}

impl Deliveries {
    /// Notes that this life has published an item.
    pub fn watch(&mut self, item: &Item) {
        self.first_number.get_or_insert(item.number());
    }

    fn is_watched(&self, item: &Item) -> bool {
        item.label().once || self.first_number.is_some_and(|first| item.number() >= first)
    }

    /// Reads a router's latest report on this origin.
    pub fn hear(&mut self, view: View, author: NodeId, events: &mut Events) {
        let (Some(entries), name) = (view.catalog.get(&view.me.id), view.me.mesh.name_of(author)) else { return };
        let mut receiver = self.receivers.remove(name).unwrap_or_default();
        for item in entries.iter().rev().take_while(|item| item.number() > receiver.seen) {
            if self.is_watched(item) && entries.concerns(item, name) {
                receiver.open.insert(item.version, Holding::Waiting);
            }
        }
        receiver.seen = entries.iter().next_back().map_or(0, |item| item.number()).max(receiver.seen);
        receiver.open.retain(|version, before| {
            let Some(item) = entries.get(version).filter(|item| entries.concerns(item, name)) else { return false };
            match view.reports.holding(view.me.id, author, version) {
                Some(now @ (Holding::Stored(_) | Holding::Refuses(_))) if now != before => {
                    announce(item, name, before, now, events);
                    *before = now.clone();
                }
                _ => {}
            }
            !is_settled(before)
        });
        self.receivers.insert(name.into(), receiver);
        self.is_changed = true;
    }

    /// What this receiver has said of an item that is watched, if it has said that it has stored it.
    pub fn hook_state(&self, item: &Item, router: &str) -> Option<HookState> {
        let receiver = self.receivers.get(router).filter(|it| self.is_watched(item) && item.number() <= it.seen)?;
        match receiver.open.get(&item.version) {
            Some(Holding::Stored(state)) => Some(state.clone()),
            Some(_) => None,
            None => Some(HookState::None),
        }
    }

    /// When a hand-over can be ended, if that is known.
    fn closes_at(&mut self, view: View, holdings: &Holdings, item: &Item, now: u64) -> Option<u64> {
        // Only its origin serves a hand-over, so one that the origin has lost can go nowhere.
        if !holdings.find(item).is_some_and(|(_, replica)| replica.is_whole()) {
            return Some(now);
        }
        let mut is_running = false;
        for name in item.label().receivers.iter().filter(|name| view.me.mesh.find(name).is_some()) {
            is_running |= matches!(self.hook_state(item, name)?, HookState::Pending | HookState::Failed(_));
        }
        Some(*self.stored_at.entry(item.version).or_insert(now) + if is_running { HOOKS_MS } else { 0 })
    }

    /// If some hand-overs are to be ended now: the numbers of the others.
    pub fn close(&mut self, view: View, entries: &Entries, holdings: &Holdings, timer: &mut Timer) -> Option<Vec<u64>> {
        let is_due = self.is_changed || self.review_at.is_some_and(|at| !timer.wait_until(at));
        if !is_due || (entries.hand_overs().next().is_some() && timer.wait_until(self.closed_at + CLOSING_GAP_MS)) {
            return None;
        }
        self.is_changed = false;
        self.review_at = None;
        self.closed_at = timer.now;
        self.stored_at.retain(|version, _| entries.get(version).is_some());
        self.awaited.retain(|version, _| entries.get(version).is_some());
        let mut open = Vec::new();
        for item in entries.hand_overs() {
            let closes_at = self.closes_at(view, holdings, item, timer.now).unwrap_or(u64::MAX);
            if timer.wait_until(closes_at) {
                self.review_at = Some(self.review_at.map_or(closes_at, |at| at.min(closes_at)));
                open.push(item.number());
            }
        }
        (open.len() < entries.hand_overs().count()).then_some(open)
    }
}
