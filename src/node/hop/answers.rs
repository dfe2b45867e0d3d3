//! The Log-PIP commitments that one child may still challenge.

use super::link::Link;
use crate::Result;
use crate::crypto::Digest;
use crate::node::base::bounds::Bounds;
use crate::node::base::event::Counter;
use crate::node::base::outbox::Outbox;
use crate::node::base::timers::{Timer, Timers};
use crate::node::epoch::Epoch;
use crate::protocol::Commitment;
use crate::small_map::SmallMap;
use crate::wire::{Challenge, Round};

struct Answerable {
    statement: Digest,
    commitment: Commitment,
    /// When its frame left the queue. Until then the child may not even have it.
    released_at: Option<u64>,
    answered_at: Option<u64>,
    asked: Option<Challenge>,
}

#[derive(Default)]
pub(crate) struct Answers(SmallMap<(Round, u8), Answerable>);

impl Answers {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether one more frame could be answered for. Forgetting an older one would make the child suspect this node.
    pub fn has_room(&self, bounds: &Bounds, key: (Round, u8), lanes: usize) -> bool {
        self.0.len() < bounds.remembered() * lanes || self.0.contains_key(&key)
    }

    pub fn insert(&mut self, key: (Round, u8), statement: Digest, commitment: Commitment) {
        self.0.insert(key, Answerable { statement, commitment, released_at: None, answered_at: None, asked: None });
    }

    /// Forgets those that the child has said it will not challenge.
    pub fn settle(&mut self, below: Round) {
        self.0.retain(|(round, _), _| *round >= below);
    }

    /// Whether a challenge is worth a signature check.
    pub fn screen(&self, epoch: &Epoch, challenge: &Challenge, now: u64) -> core::result::Result<(), Counter> {
        if challenge.positions.len() > epoch.manifest.params().challenges_ppm.div_ceil(1_000_000) as usize {
            return Err(Counter::Unreadable);
        }
        let is_open = |held: &Answerable| {
            held.statement == challenge.frame
                && held.asked.is_none()
                && held.answered_at.is_none_or(|at| at + epoch.bounds.retry <= now)
        };
        if self.0.get(&(challenge.round, challenge.lane)).is_some_and(is_open) {
            Ok(())
        } else {
            Err(Counter::Duplicate)
        }
    }

    pub fn take(&mut self, challenge: Challenge) {
        if let Some(held) = self.0.get_mut(&(challenge.round, challenge.lane)) {
            held.asked = Some(challenge);
        }
    }

    /// Answers what has been asked, and forgets what has been kept long enough.
    pub fn step(
        &mut self,
        epoch: &Epoch,
        timers: &mut Timers,
        outbox: &mut Outbox,
        link: &mut Link,
        is_queued: impl Fn(&(Round, u8)) -> bool,
    ) -> Result<()> {
        let (now, life) = (timers.now, epoch.bounds.commitment_life() + 2 * link.delay());
        self.0.retain(|_, held| held.released_at.is_none_or(|at| now < at + life));
        let mut next_at = u64::MAX;
        for (key, held) in self.0.iter_mut() {
            if !is_queued(key) {
                next_at = next_at.min(*held.released_at.get_or_insert(now) + life);
            }
            let Some(challenge) = held.asked.take() else { continue };
            let is_first = held.answered_at.replace(now).is_none();
            if (is_first || link.repairs.take(now))
                && let Ok(response) = held.commitment.respond(held.statement, &challenge)
            {
                outbox.post(link.peer(), response.encode(&epoch.manifest, epoch.me)?);
            }
        }
        timers.wake_at(Timer::Commitment(link.id()), next_at);
        Ok(())
    }
}
