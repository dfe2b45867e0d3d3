//! How long a neighbour may hold a node up, and what it earns by keeping pace.

use crate::node::base::bounds::Bounds;
use crate::node::base::front::MICROSECONDS;

/// Time that a neighbour has made the node wait. Half of any other time is taken off again.
#[derive(Default)]
pub(crate) struct Patience {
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

/// A neighbour's lapses, each of which doubles its next time out.
#[derive(Default)]
pub(crate) struct Lapses {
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

#[cfg(test)]
mod tests {
    use super::*;

    const CAPACITY: u64 = 750;

    #[test]
    fn short_waits_add_up_and_other_time_takes_half_as_much_off() {
        let mut patience = Patience::default();
        patience.count(0, true);
        assert_eq!(patience.ends_at(CAPACITY), Some(750));
        patience.count(400, false);
        assert_eq!(patience.ends_at(CAPACITY), None);
        patience.count(600, true);
        assert_eq!(patience.ends_at(CAPACITY), Some(600 + 750 - 300));
    }

    #[test]
    fn work_earns_time_back_and_saves_none_up() {
        let mut patience = Patience::default();
        patience.count(0, true);
        patience.count(500, true);
        patience.earn(200 * MICROSECONDS);
        assert!(patience.is_within(300) && !patience.is_within(299));
        patience.earn(10_000 * MICROSECONDS);
        assert_eq!(patience.ends_at(CAPACITY), Some(500 + 750));
    }
}
