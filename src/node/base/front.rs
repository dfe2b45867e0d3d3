//! The newest rounds that have come from anybody.

use crate::limits;
use crate::small_map::SmallMap;
use crate::wire::Round;

pub(crate) const MICROSECONDS: u64 = 1000;

/// When each recent round was first seen, and the pace of whoever brings them first.
#[derive(Default)]
pub(crate) struct Front {
    seen: SmallMap<Round, u64>,
    advanced_at: Option<u64>,
    time: u64,
    rounds: u64,
}

impl Front {
    /// Four times the largest window.
    const KEPT: usize = 4 * limits::WIDEST_WINDOW;
    /// The pace is the mean over about this many rounds.
    const MEAN_OVER: u64 = 256;

    pub fn newest(&self) -> Option<Round> {
        self.seen.keys().next_back().copied()
    }

    /// When this round, or failing that the next one, was first seen.
    pub fn seen_at(&self, round: Round) -> Option<u64> {
        self.seen.iter_from(&round).next().map(|(_, at)| *at)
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
            self.rounds += 1;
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
}
