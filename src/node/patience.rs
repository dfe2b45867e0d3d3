//! How long a neighbour may hold a node up, and what it earns by keeping pace.

use super::bounds::Bounds;
use crate::wire::Round;
use std::collections::BTreeMap;

const MICROSECONDS: u64 = 1000;

/// Time that a neighbour has made the node wait. Half of any other time is taken off again.
#[derive(Default)]
pub(super) struct Patience {
    /// In microseconds.
    spent: u64,
    is_waiting: bool,
    counted_at: u64,
}

impl Patience {
    /// Counts the time since the last call, and notes whether the node waits from now on.
    pub fn count(&mut self, now: u64, is_waiting: bool) {
        let elapsed = (now - self.counted_at).saturating_mul(MICROSECONDS);
        self.spent =
            if self.is_waiting { self.spent.saturating_add(elapsed) } else { self.spent.saturating_sub(elapsed / 2) };
        self.is_waiting = is_waiting;
        self.counted_at = now;
    }

    pub fn earn(&mut self, microseconds: u64) {
        self.spent = self.spent.saturating_sub(microseconds);
    }

    /// When `capacity` milliseconds will be used up, if the wait goes on.
    pub fn ends_at(&self, capacity: u64) -> Option<u64> {
        self.is_waiting.then(|| self.counted_at + capacity.saturating_sub(self.spent / MICROSECONDS))
    }

    /// Whether no more than `limit` milliseconds are spent.
    pub fn is_within(&self, limit: u64) -> bool {
        self.spent / MICROSECONDS <= limit
    }
}

/// Finds a neighbour that runs at under two thirds of some pace. Being behind is not enough, since any queue makes it so.
///
/// It explains a complaint about this node. It is stricter than [`Patience`], so that it is known before the complaint.
#[derive(Default)]
pub(super) struct Drag {
    patience: Patience,
    /// When the neighbour was last found too slow.
    pub found_at: Option<u64>,
}

impl Drag {
    /// Returns when it is next worth a look.
    pub fn count(&mut self, now: u64, is_waiting: bool, allowance: u64, bounds: &Bounds) -> Option<u64> {
        let capacity = bounds.drag() + allowance;
        self.patience.count(now, is_waiting);
        if self.patience.ends_at(capacity).is_some_and(|at| at <= now) {
            self.find(now, allowance, bounds);
        }
        self.patience.ends_at(capacity)
    }

    /// Finds it too slow, and leaves it little credit: a child that waited for this node has as little left.
    pub fn find(&mut self, now: u64, allowance: u64, bounds: &Bounds) {
        self.found_at = Some(now);
        self.patience.spent = (allowance + bounds.drag() / 2) * MICROSECONDS;
    }

    /// Whether it is too slow now. One finding ends before it could settle into blame, since any link has its moments.
    pub fn is_found(&self, now: u64, bounds: &Bounds) -> bool {
        self.found_at.is_some_and(|at| now < at + bounds.settling() * 3 / 4)
    }

    /// Credits frames of a link with this many lanes.
    pub fn earn(&mut self, pace: &Front, frames: usize, lanes: usize) {
        self.patience.earn(pace.strict_reward() * frames as u64 / lanes as u64);
    }
}

/// A neighbour's lapses, each of which doubles its next time out.
#[derive(Default)]
pub(super) struct Lapses {
    count: u32,
    last_at: u64,
}

impl Lapses {
    /// Records one, and returns when its time out ends.
    pub fn add(&mut self, bounds: &Bounds, now: u64) -> u64 {
        let earlier = if now > self.last_at + bounds.forgiveness() { 0 } else { self.count };
        self.count = earlier.saturating_add(1);
        self.last_at = now;
        now + bounds.time_out(earlier)
    }
}

/// When each recent round was first seen, and the pace of whoever brings them first.
#[derive(Default)]
pub(super) struct Front {
    seen: BTreeMap<Round, u64>,
    advanced_at: Option<u64>,
    time: u64,
    rounds: u64,
    /// Whether seeing a round means that all before it have come too.
    counts_gaps: bool,
}

impl Front {
    /// Four times the largest window.
    const KEPT: usize = 1024;
    /// The pace is the mean over about this many rounds.
    const MEAN_OVER: u64 = 256;

    /// One that hears only how far somebody has got.
    pub fn by_hearsay() -> Self {
        Self { counts_gaps: true, ..Self::default() }
    }

    pub fn advanced_at(&self) -> Option<u64> {
        self.advanced_at
    }

    pub fn newest(&self) -> Option<Round> {
        self.seen.keys().next_back().copied()
    }

    /// When this round, or failing that the next one, was first seen.
    pub fn seen_at(&self, round: Round) -> Option<u64> {
        self.seen.range(round..).next().map(|(_, at)| *at)
    }

    /// How many rounds it has seen in this range.
    pub fn count(&self, rounds: core::ops::Range<Round>) -> u64 {
        self.seen.range(rounds).count() as u64
    }

    /// Records a round. Time in which the leader `is_held` by the others says nothing of its own pace.
    pub fn see(&mut self, round: Round, now: u64, is_held: bool, longest_gap: u64) {
        if self.seen.contains_key(&round) {
            return;
        }
        if Some(round) > self.newest()
            && let Some(before) = self.advanced_at.replace(now)
            && !is_held
        {
            self.time += (now - before).min(longest_gap);
            self.rounds += if self.counts_gaps {
                self.newest().and_then(|newest| round.since(newest)).unwrap_or(1).min(Self::MEAN_OVER)
            } else {
                1
            };
            if self.rounds > Self::MEAN_OVER {
                self.time /= 2;
                self.rounds /= 2;
            }
        }
        self.seen.insert(round, now);
        if self.seen.len() > Self::KEPT {
            self.seen.pop_first();
        }
    }

    /// The patience that one round earns, in microseconds: twice the leader's time, so half its pace is enough.
    pub fn reward(&self) -> u64 {
        2 * self.time * MICROSECONDS / self.rounds.max(1)
    }

    /// The same where it takes two thirds of the leader's pace.
    pub fn strict_reward(&self) -> u64 {
        self.reward() * 3 / 4
    }
}
