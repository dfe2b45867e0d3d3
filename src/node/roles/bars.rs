//! The links that a source shuts out of its own flows, because neither end showed a wrong frame's stub in time.
//!
//! A bar convicts nobody. It ends by itself, after a time that doubles with each bar on that link.

use crate::manifest::NodeId;
use crate::small_map::SmallMap;
use std::collections::BTreeMap;

/// A parent and its child.
type Link = (NodeId, NodeId);

/// The first bar lasts this many stalls. That doubles this often at most.
const FIRST_STALLS: u64 = 16;
const DOUBLINGS: u32 = 8;

/// What a source holds against one link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Record {
    /// How often the link has been barred.
    pub strikes: u32,
    /// When the bar ends. Zero once it has.
    pub until: u64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Bars(SmallMap<Link, Record>);

impl Bars {
    pub fn add(&mut self, link: Link, now: u64, stall: u64) {
        let strikes = self.0.get(&link).map_or(0, |record| record.strikes).saturating_add(1);
        self.restore(link, strikes, true, now, stall);
    }

    /// Takes over what an earlier life knew. A bar that was in force starts again, since the clock has.
    pub fn restore(&mut self, link: Link, strikes: u32, is_in_force: bool, now: u64, stall: u64) {
        let length = (FIRST_STALLS * stall) << strikes.saturating_sub(1).min(DOUBLINGS);
        self.0.insert(link, Record { strikes, until: if is_in_force { now + length } else { 0 } });
    }

    /// Ends a bar whose answer has come late. The strike stays, or a cheat could always answer a moment too late.
    pub fn lift(&mut self, link: Link) {
        if let Some(record) = self.0.get_mut(&link) {
            record.until = 0;
        }
    }

    /// Ends the bars whose time is up, and says whether there were any.
    pub fn expire(&mut self, now: u64) -> bool {
        let due = self.0.values_mut().filter(|record| (1..=now).contains(&record.until));
        due.map(|record| record.until = 0).count() > 0
    }

    /// When the next bar ends.
    pub fn next_expiry(&self) -> u64 {
        self.0.values().map(|record| record.until).filter(|until| *until > 0).min().unwrap_or(u64::MAX)
    }

    /// Every link that has ever been barred.
    pub fn records(&self) -> impl Iterator<Item = (Link, Record)> {
        self.0.iter().map(|(link, record)| (*link, *record))
    }

    /// The links that are barred, each with its strikes.
    pub fn in_force(&self) -> BTreeMap<Link, u32> {
        self.records().filter(|(_, record)| record.until > 0).map(|(link, record)| (link, record.strikes)).collect()
    }

    /// The same bars under another manifest. Links with an end that has left are forgotten.
    pub fn renumbered(&self, id: impl Fn(NodeId) -> Option<NodeId>) -> Self {
        Self(self.records().filter_map(|((parent, child), record)| Some(((id(parent)?, id(child)?), record))).collect())
    }
}
