//! What one sender has done, and how much more work it may cause.

use super::Counter;
use super::context::Context;
use crate::network::NodeId;

/// A token bucket that fills with time.
#[derive(Debug)]
pub(super) struct Bucket {
    /// In thousandths.
    level: u64,
    capacity: u64,
    per_second: u64,
    filled_at: u64,
}

impl Bucket {
    pub fn new(capacity: u64, per_second: u64) -> Self {
        Self { level: capacity * 1000, capacity: capacity * 1000, per_second, filled_at: 0 }
    }

    pub fn has_any(&mut self, now: u64) -> bool {
        let earned = (now - core::mem::replace(&mut self.filled_at, now)).saturating_mul(self.per_second);
        self.level = self.level.saturating_add(earned).min(self.capacity);
        self.level >= 1000
    }

    pub fn spend(&mut self, tokens: u64) {
        self.level = self.level.saturating_sub(tokens * 1000);
    }

    pub fn take(&mut self, now: u64) -> bool {
        let has_any = self.has_any(now);
        self.spend(has_any.into());
        has_any
    }

    pub fn earn(&mut self, tokens: u64) {
        self.level = (self.level + tokens * 1000).min(self.capacity);
    }
}

#[derive(Debug)]
pub(super) struct Account {
    pub id: NodeId,
    counters: [u64; Counter::NAMES.len()],
    /// Signature checks that bring no data. Frames that get through earn more.
    pub allowance: Bucket,
}

impl Account {
    pub fn new(id: NodeId, context: &Context) -> Self {
        Self {
            id,
            counters: Default::default(),
            allowance: Bucket::new(512, (8000 / context.epoch.retry).clamp(100, 1000)),
        }
    }

    pub fn get(&self, counter: Counter) -> u64 {
        self.counters[counter as usize]
    }

    pub fn count(&mut self, counter: Counter) {
        self.counters[counter as usize] += 1;
    }

    /// Counts a dropped message. The log gets the 1st, 16th, 256th and so on, so a flood cannot fill it.
    pub fn drop(&mut self, context: &mut Context, reason: Counter) {
        self.count(reason);
        let count = self.get(reason);
        if reason != Counter::Duplicate && count.is_power_of_two() && count.ilog2().is_multiple_of(4) {
            context.log(self.id, format_args!("{count} dropped: {}", Counter::NAMES[reason as usize].0));
        }
    }
}
