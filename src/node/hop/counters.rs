//! What one sender has done, and how much more work it may cause.

use crate::bucket::Bucket;
use crate::manifest::NodeId;
use crate::node::base::bounds::ALLOWANCE;
use crate::node::base::event::{Cause, Counter, Event};
use crate::node::base::events::Events;
use crate::node::epoch::Epoch;

#[derive(Debug)]
pub(crate) struct Counters {
    pub id: NodeId,
    /// What the log calls it.
    name: String,
    counters: [u64; Counter::NAMES.len()],
    /// Signature checks that bring no data. Frames that get through earn more.
    pub allowance: Bucket,
}

impl Counters {
    pub fn new(id: NodeId, epoch: &Epoch) -> Self {
        Self {
            id,
            name: epoch.name(id),
            counters: Default::default(),
            allowance: Bucket::new(ALLOWANCE, epoch.bounds.allowance_per_second()),
        }
    }

    pub fn get(&self, counter: Counter) -> u64 {
        self.counters[counter as usize]
    }

    pub fn add(&mut self, counter: Counter, amount: u64) {
        self.counters[counter as usize] = self.get(counter).saturating_add(amount);
    }

    pub fn count(&mut self, counter: Counter) {
        self.add(counter, 1);
    }

    /// Counts a dropped message. The log gets the 1st, 16th, 256th and so on, so a flood cannot fill it.
    pub fn drop(&mut self, events: &mut Events, reason: Counter) {
        self.count(reason);

        let count = self.get(reason);
        if reason == Counter::Duplicate || !count.is_power_of_two() || !count.ilog2().is_multiple_of(4) {
            return;
        }
        let hint = match reason {
            Counter::OtherManifest => " (the sender has another manifest, epoch or set of keys)",
            Counter::WrongKey => " (the other end lacks the key that the manifest lists for this node)",
            Counter::LocalFailure => " (this machine is out of memory, or its OpenSSL lacks DSA)",
            _ => "",
        };
        events.log(&self.name, format_args!("{count} dropped: {}{hint}", Counter::NAMES[reason as usize].0));
    }

    pub fn suspect(&mut self, events: &mut Events, cause: Cause) {
        self.count(Counter::Suspicions);
        events.log(&self.name, format_args!("suspected: {}", cause.reason()));
        events.notify(Event::Suspicion { node: self.id, cause });
    }
}
