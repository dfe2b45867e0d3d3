//! How long complaints have gone without an excuse, and how long an excuse holds.

use super::context::Context;
use crate::network::NodeId;
use std::collections::BTreeMap;

/// How long a complaint has gone without an excuse. A pause takes little off, or one that came and went would never settle.
#[derive(Default)]
struct Unsettled {
    spent: u64,
    /// `None` in a pause.
    limit: Option<u64>,
    counted_at: u64,
}

impl Unsettled {
    /// A pause takes off this many times less than its length.
    const LEAK: u64 = 8;

    /// Counts the time since the last call. If the complaint is open from now on, with this `limit`, returns when it settles.
    fn count(&mut self, now: u64, limit: Option<u64>) -> Option<u64> {
        let elapsed = (now - self.counted_at).saturating_mul(Self::LEAK);
        self.spent = match self.limit {
            Some(limit) => self.spent.saturating_add(elapsed).min(limit * Self::LEAK),
            None => self.spent.saturating_sub(elapsed / Self::LEAK),
        };
        self.limit = limit;
        self.counted_at = now;
        limit.map(|limit| now + (limit * Self::LEAK).saturating_sub(self.spent).div_ceil(Self::LEAK))
    }

    fn is_clear(&self) -> bool {
        self.limit.is_none() && self.spent == 0
    }
}

#[derive(Default)]
pub(super) struct Tally(BTreeMap<NodeId, Unsettled>);

impl Tally {
    /// Notes which complaints are open and how long each may be, and returns when each of them settles.
    pub fn count(&mut self, context: &Context, open: &BTreeMap<NodeId, u64>) -> BTreeMap<NodeId, u64> {
        for node in open.keys() {
            self.0.entry(*node).or_default();
        }
        let mut settle_at = BTreeMap::new();
        for (node, unsettled) in &mut self.0 {
            if let Some(at) = unsettled.count(context.now, open.get(node).copied()) {
                settle_at.insert(*node, at);
            }
        }
        self.0.retain(|_, unsettled| !unsettled.is_clear());
        settle_at
    }
}

#[derive(Default)]
struct Excuse {
    /// `None` while it is not being made.
    since: Option<u64>,
    holds_until: u64,
}

/// The excuses for open complaints, by the neighbour at the other end.
///
/// A lag on a source's link is named for a moment only. The lag that it causes below is remembered for longer.
#[derive(Default)]
pub(super) struct Excuses(BTreeMap<NodeId, Excuse>);

impl Excuses {
    /// Notes which complaints are open, and whether an excuse is being made for each.
    pub fn update(&mut self, context: &Context, open: &BTreeMap<NodeId, bool>) {
        let (now, bounds) = (context.now, context.bounds());
        self.0.retain(|node, _| open.contains_key(node));
        for (node, is_made) in open {
            let excuse = self.0.entry(*node).or_default();
            excuse.since = if *is_made { excuse.since.or(Some(now)) } else { None };
            if let Some(since) = excuse.since {
                excuse.holds_until = excuse.holds_until.max(now + bounds.excuse_memory(now - since));
            }
        }
    }

    /// Whether one is being made, or has ended only lately.
    pub fn holds(&self, context: &Context, node: NodeId) -> bool {
        self.0.get(&node).is_some_and(|excuse| context.now < excuse.holds_until)
    }
}
