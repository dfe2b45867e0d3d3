//! The items of one origin that still matter. Routers that have seen the same items keep the same, in whatever order.

use super::item::{Action, Item, Version};
use crate::crypto::Digest;
use crate::{Result, limits};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The bytes of one origin's signed items that a router keeps.
const MOST_BYTES: usize = 16 << 20;
/// Versions of one name, each of which is the newest for somebody.
const MOST_STAGES: usize = 64;
/// Other routers keep this many times what an origin may sign, since they may hear of an item before the removal that
/// made room for it.
const SLACK: usize = 2;

/// By origin.
pub(crate) type Catalog = BTreeMap<crate::manifest::NodeId, Entries>;

#[derive(Default)]
pub(crate) struct Entries {
    all: BTreeMap<Version, Arc<Item>>,
    /// By slot: its versions, in order.
    stages: BTreeMap<Digest, Vec<Arc<Item>>>,
    /// By slot: its latest removal. The slot of no name has the end of hand-overs.
    ends: BTreeMap<Digest, Arc<Item>>,
    removals: BTreeSet<Version>,
    hand_overs: BTreeSet<Version>,
    closure: Option<Arc<Item>>,
    bytes: usize,
    /// Rises with each change.
    pub revision: u64,
    /// Rises when an item comes after one with a number as high.
    pub late_items: u64,
    highest: u64,
}

/// Whether each receiver of `item` is also one of a later version among `stages`.
fn is_outdone(item: &Item, stages: &[Arc<Item>]) -> bool {
    let later = || stages.iter().filter(|other| other.version > item.version);
    let receivers = &item.label().receivers;
    later().any(|other| other.label().receivers.is_empty())
        || (!receivers.is_empty() && receivers.iter().all(|name| later().any(|other| other.is_for(name))))
}

impl Entries {
    pub fn get(&self, version: &Version) -> Option<&Arc<Item>> {
        self.all.get(version)
    }

    /// In order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Arc<Item>> {
        self.all.values()
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn stages(&self, slot: &Digest) -> &[Arc<Item>] {
        self.stages.get(slot).map_or(&[], Vec::as_slice)
    }

    pub fn hand_overs(&self) -> impl Iterator<Item = &Arc<Item>> {
        self.hand_overs.iter().map(|version| &self.all[version])
    }

    /// The latest removal of a slot.
    pub fn removal(&self, slot: &Digest) -> Option<&Arc<Item>> {
        self.ends.get(slot)
    }

    /// The version of a slot that this router is to hold.
    pub fn newest_for(&self, slot: &Digest, router: &str) -> Option<&Arc<Item>> {
        self.stages(slot).iter().rfind(|item| item.is_for(router))
    }

    /// Whether the router has to act on an item: to hold it, or to remove what it takes back.
    pub fn concerns(&self, item: &Item, router: &str) -> bool {
        match item.action {
            Action::Close(_) => false,
            Action::Push(_) if router == item.origin() => true,
            _ if item.is_version() => self.newest_for(&item.slot, router).is_some_and(|it| it.version == item.version),
            _ => item.is_for(router),
        }
    }

    /// The end of hand-overs, or the removal, that has taken the item back.
    pub fn end_of(&self, item: &Item) -> Option<&Arc<Item>> {
        self.closure.iter().chain(self.ends.get(&item.slot)).find(|end| end.ends(item))
    }

    /// Whether it is unknown, and would be kept.
    pub fn is_news(&self, item: &Item) -> bool {
        let is_too_old = item.is_removal()
            && self.removals.len() >= limits::REMOVALS
            && self.removals.first().is_some_and(|oldest| item.version < *oldest);
        let is_outdone = item.is_version() && is_outdone(item, self.stages(&item.slot));
        !self.all.contains_key(&item.version) && !is_too_old && !is_outdone && self.end_of(item).is_none()
    }

    /// Fails if the origin has too many items for one more push to this slot.
    pub fn check_room(&self, slot: &Digest, is_version: bool) -> Result<()> {
        self.check_limits(slot, is_version, 1)
    }

    /// Whether a router keeps an item that another has signed.
    pub fn has_room_for(&self, item: &Item) -> bool {
        !matches!(item.action, Action::Push(_)) || self.check_limits(&item.slot, item.is_version(), SLACK).is_ok()
    }

    fn check_limits(&self, slot: &Digest, is_version: bool, slack: usize) -> Result<()> {
        let stages = if is_version { self.stages(slot).len() } else { 0 };
        ensure!(
            stages < slack * MOST_STAGES,
            Limit,
            "that name has {stages} stages; remove it, or push it to all first"
        );
        // A new version of a name takes the place of one.
        let count = self.all.len() - self.ends.len() - stages.min(1);
        let advice = "push under a name that is in use, remove some, or push a folder";
        let fits = count < slack * limits::ITEMS_PER_ORIGIN && self.bytes < slack * MOST_BYTES;
        ensure!(fits, Limit, "this origin has {count} items, which is all that routers keep of one; {advice}");
        Ok(())
    }

    fn remove(&mut self, item: &Item) {
        self.all.remove(&item.version);
        self.removals.remove(&item.version);
        self.hand_overs.remove(&item.version);
        self.bytes -= item.bytes.len();
        if self.ends.get(&item.slot).is_some_and(|end| end.version == item.version) {
            self.ends.remove(&item.slot);
        }
        if let Some(stages) = self.stages.get_mut(&item.slot) {
            stages.retain(|other| other.version != item.version);
            if stages.is_empty() {
                self.stages.remove(&item.slot);
            }
        }
    }

    /// Takes an item that [is news](Entries::is_news). Returns those that no longer matter.
    pub fn insert(&mut self, item: Arc<Item>) -> Vec<Arc<Item>> {
        let mut dropped = Vec::new();
        if item.is_version() {
            let stages = self.stages.entry(item.slot).or_default();
            stages.insert(stages.partition_point(|other| other.version < item.version), item.clone());
            dropped.extend(stages.iter().filter(|other| is_outdone(other, stages)).cloned());
        } else if item.label().once {
            self.hand_overs.insert(item.version);
        } else {
            let others = self.stages(&item.slot).iter().chain(self.hand_overs()).chain(self.ends.get(&item.slot));
            dropped.extend(others.filter(|other| item.ends(other)).cloned());
        }
        dropped.iter().for_each(|other| self.remove(other));
        match item.action {
            Action::Push(_) => {}
            Action::Remove => {
                self.ends.insert(item.slot, item.clone());
                self.removals.insert(item.version);
            }
            Action::Close(_) => {
                self.ends.insert(item.slot, item.clone());
                self.closure = Some(item.clone());
            }
        }
        self.late_items += u64::from(item.number() <= self.highest);
        self.highest = self.highest.max(item.number());
        self.bytes += item.bytes.len();
        self.all.insert(item.version, item);
        if let Some(oldest) = self.removals.first().filter(|_| self.removals.len() > limits::REMOVALS) {
            let oldest = self.all[oldest].clone();
            self.remove(&oldest);
            dropped.push(oldest);
        }
        self.revision += 1;
        dropped
    }

    /// Stands for the items up to this number that concern a router. Numbers alone would not show a gap.
    pub fn view(&self, router: &str, last: u64) -> u128 {
        let items = self.all.range(Version::numbered(0, last)).filter(|(_, item)| self.concerns(item, router));
        items.fold(0, |view, (version, _)| view ^ u128::from_le_bytes(version.tag))
    }
}
