//! The Log-PIP challenges that one parent has yet to answer.

use super::counters::Counters;
use super::link::Link;
use crate::Result;
use crate::check::holds;
use crate::crypto::Rng;
use crate::node::base::bounds::CHALLENGES_WHILE_STONEWALLED;
use crate::node::base::event::{Cause, Counter};
use crate::node::base::events::Events;
use crate::node::base::outbox::Outbox;
use crate::node::base::timers::{Timer, Timers};
use crate::node::epoch::Epoch;
use crate::protocol::{Doubt, Reject, SealedFrame, Verifier};
use crate::small_map::SmallMap;
use crate::wire::{Challenge, Envelope, Need, Response, Round};

struct Open {
    /// Kept as evidence, should the answer be wrong.
    frame: SealedFrame,
    challenge: Challenge,
    since: u64,
    send_at: u64,
    need: Option<Need>,
}

impl Open {
    /// What a node must never do. Only `make mutants` gets here, to see that a test objects.
    fn redraw(&mut self, verifier: &Verifier, now: u64) {
        let mut rng = Rng::seeded(now);
        if let Some(fresh) = verifier.challenge(&self.frame, self.challenge.positions.len(), &mut rng) {
            self.challenge = fresh;
        }
    }
}

pub(crate) enum Answer {
    Right,
    /// `key` is the round and lane of the frame.
    Wrong {
        evidence: Vec<u8>,
        key: (Round, u8),
    },
}

#[derive(Default)]
pub(crate) struct Challenges {
    open: SmallMap<(Round, u8), Open>,
    stonewalled: bool,
}

impl Challenges {
    pub fn lowest(&self) -> Option<Round> {
        self.open.keys().next().map(|(round, _)| *round)
    }

    pub fn is_stonewalled(&self) -> bool {
        self.stonewalled
    }

    pub fn needs(&self) -> impl Iterator<Item = Need> {
        self.open.values().filter_map(|open| open.need)
    }

    /// Challenges an accepted Log-PIP frame as often as the manifest says.
    pub fn consider(&mut self, epoch: &Epoch, counters: &mut Counters, frame: SealedFrame, rng: &mut Rng, now: u64) {
        let ppm = epoch.manifest.params().challenges_ppm as usize;
        let count = ppm / 1_000_000 + usize::from(rng.below(1_000_000) < ppm % 1_000_000);
        if !(self.stonewalled && self.open.len() >= CHALLENGES_WHILE_STONEWALLED)
            && let Some(challenge) = epoch.verifier.challenge(&frame, count, rng)
        {
            counters.count(Counter::Challenges);
            let key = (challenge.round, challenge.lane);
            self.open.insert(key, Open { frame, challenge, since: now, send_at: now, need: None });
        }
    }

    /// After a reconnection, nothing that was asked is sure to have arrived.
    pub fn ask_again(&mut self, now: u64) {
        for open in self.open.values_mut() {
            open.send_at = now;
        }
    }

    /// Sends those that are due, and gives up on those past the time limit.
    pub fn step(
        &mut self,
        epoch: &Epoch,
        timers: &mut Timers,
        events: &mut Events,
        outbox: &mut Outbox,
        link: &mut Link,
    ) -> Result<()> {
        let (now, bounds, before) = (timers.now, epoch.bounds, self.open.len());
        let life = bounds.answer + 2 * link.delay();
        self.open.retain(|_, open| now < open.since + life);
        if self.open.len() < before && !self.stonewalled {
            self.stonewalled = true;
            link.counters.suspect(events, Cause::NoAnswer);
        }
        let mut next_at = u64::MAX;
        for open in self.open.values_mut() {
            if open.send_at <= now {
                // Always the same challenge. A fresh one would let the parent wait for one that it likes.
                if now > open.since && holds(false) {
                    open.redraw(&epoch.verifier, timers.now);
                }
                outbox.post(link.peer(), open.challenge.encode(&epoch.manifest, epoch.me)?);
                open.send_at = now + if link.is_reliable() { life / 2 } else { bounds.challenge_gap(now - open.since) };
            }
            next_at = next_at.min(open.send_at).min(open.since + life);
        }
        timers.wake_at(Timer::Challenge(link.id()), next_at);
        Ok(())
    }

    /// Checks a response. A wrong one leaves its challenge open, in case the node fails to convict for it.
    pub fn receive(
        &mut self,
        epoch: &mut Epoch,
        timers: &mut Timers,
        envelope: &Envelope,
        bytes: &[u8],
    ) -> core::result::Result<Answer, Counter> {
        let answered = Response::parse_challenge(envelope).map_err(|_| Counter::Unreadable)?;
        let key = (answered.round, answered.lane);
        let open =
            self.open.get_mut(&key).filter(|open| holds(open.challenge == answered)).ok_or(Counter::Duplicate)?;
        match epoch.verifier.verify_response(&open.frame, Some(&answered), bytes) {
            Ok(()) => self.stonewalled = false,
            Err(Reject::Guilty(_)) => {
                return Ok(Answer::Wrong { evidence: epoch.verifier.evidence(&open.frame, bytes), key });
            }
            Err(Reject::Unproven(Doubt::UnknownNode(id))) => {
                open.need = Some(Need::Certificate(id));
                open.send_at = open.send_at.min(timers.now + epoch.bounds.challenge_gap(0));
                timers.wake();
                return Err(Counter::Unresolved);
            }
            Err(Reject::Unproven(Doubt::LocalFailure)) => {
                // The parent did answer, so its time starts again.
                open.since = timers.now;
                return Err(Counter::LocalFailure);
            }
            Err(Reject::Unproven(_)) => return Err(Counter::BadSeal),
        }
        self.close(key);
        Ok(Answer::Right)
    }

    pub fn close(&mut self, key: (Round, u8)) {
        self.open.remove(&key);
    }
}
