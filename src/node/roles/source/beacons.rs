//! What a source says in its beacons, and what it reads in those of other sources and of its own earlier lives.

use super::Source;
use crate::Result;
use crate::crypto::{Entropy, Rng};
use crate::manifest::NodeId;
use crate::node::base::bounds::ROUNDS_OF_NEWS;
use crate::node::base::event::{Cause, Event};
use crate::node::base::events::Events;
use crate::node::base::timers::{Timer, Timers};
use crate::node::board::Topic;
use crate::node::epoch::Epoch;
use crate::node::roles::generations::{Checkpoint, Input};
use crate::wire::Beacon;

impl Source {
    /// Seals a beacon, if one is due.
    pub fn signal(&mut self, epoch: &mut Epoch, entropy: &mut dyn Entropy, timers: &mut Timers) -> Result<()> {
        let (last, generations, bounds) = (self.beacon.as_ref(), &self.generations, epoch.bounds);
        let settled = self.audience.settled().min(self.floor().index);
        let mut beacon = Beacon {
            transmission: self.transmission(),
            nonce: 0,
            tick: 0,
            next_round: self.floor().index,
            settled,
            open_from: self.open_from(&epoch.bounds),
            pass: self.pass,
            oldest: generations.oldest(),
            opened: generations.next.generation,
            rewinds: self.rewinds(epoch),
            ended: generations.input == Input::Ended,
            over: generations.input == Input::Finished,
            plan: self.schedule.plan.clone(),
            era: self.tracer.era,
            queries: self.tracer.queries(),
        };
        if let Some((last, made_at)) = last {
            let is_news = (last.pass, last.over, last.era) != (beacon.pass, beacon.over, beacon.era)
                || last.queries != beacon.queries
                || (beacon.settled >= last.settled + ROUNDS_OF_NEWS as u64 && epoch.has_laggards());
            let has_moved = (last.opened, last.oldest, last.ended) != (beacon.opened, beacon.oldest, beacon.ended)
                || last.plan.last() != beacon.plan.last()
                || (last.next_round != beacon.next_round && self.schedule.run.is_none());
            let due_at = match () {
                // A trace outlasts the data.
                _ if last.over && last.queries.is_empty() => return Ok(()),
                _ if is_news => timers.now,
                // The other sources wait for it.
                _ if has_moved && epoch.manifest.shape().sources > 1 => made_at + bounds.news_gap(),
                _ => made_at + bounds.beacon_gap(),
            };
            timers.wake_at(Timer::Beacon, due_at);
            if timers.now < due_at && epoch.board.beacon(epoch.me).is_some() {
                return Ok(());
            }
            beacon.nonce = last.nonce;
            beacon.tick = last.tick + 1;
        } else {
            beacon.nonce = Rng::fresh(entropy)?.next_u64();
            beacon.tick = 1;
        }
        let now = timers.now;
        let bytes = epoch.signer.seal_one(beacon.encode(&epoch.manifest, epoch.me)?)?;
        epoch.board.post_beacon(Topic::Beacon(epoch.me), beacon.clone(), bytes, epoch.me, now);
        self.beacon = Some((beacon, now));
        timers.wake_at(Timer::Beacon, now + bounds.beacon_gap());
        Ok(())
    }

    /// Takes a beacon under this source's own seal.
    pub fn recall(&mut self, beacon: &Beacon) {
        let is_this_life = self.beacon.as_ref().is_some_and(|(own, _)| own.nonce == beacon.nonce);
        if !is_this_life {
            self.used_before = self.used_before.max(beacon.transmission);
        }
    }

    /// Takes a higher number if the network has seen this one, as after a clock has gone back.
    pub fn avoid_replay(&mut self, epoch: &Epoch, timers: &mut Timers, events: &mut Events) {
        if self.transmission() > self.used_before || self.generations.input == Input::Finished {
            return;
        }
        let has_all = self.generations.oldest() == 0;
        let Some(transmission) = self.used_before.checked_add(1).filter(|_| has_all || self.can_rewind) else {
            return self.audience.lose_all(epoch, timers, events, Cause::Superseded);
        };
        self.restart(&epoch.manifest, transmission);
        events.push(Event::Renumbered { transmission });
        self.generations.send_again();
        if !has_all {
            self.rewind(timers, events, Checkpoint::default());
        }
    }

    /// The other sources' beacons for this transmission.
    pub(super) fn others<'c>(&self, epoch: &'c Epoch) -> impl Iterator<Item = Option<&'c Beacon>> + use<'c> {
        let transmission = self.transmission();
        let others = epoch.manifest.sources().filter(move |id| *id != epoch.me);
        others.map(move |id| {
            epoch.board.beacon(id).map(|posted| &posted.beacon).filter(|beacon| beacon.transmission == transmission)
        })
    }

    /// The first of several sources decides and the others follow.
    pub(super) fn leads(epoch: &Epoch) -> bool {
        epoch.me == NodeId::at(0)
    }

    pub(super) fn leader(&self, epoch: &Epoch) -> Option<Beacon> {
        self.others(epoch).next().flatten().filter(|_| !Self::leads(epoch)).cloned()
    }

    /// Generations that every source has made in this pass, or will pad.
    pub(super) fn ready(&self, epoch: &Epoch) -> u64 {
        let made = |other: Option<&Beacon>| match other.filter(|other| other.pass == self.pass) {
            Some(other) if other.ended => u64::MAX,
            other => other.map_or(0, |other| other.opened),
        };
        self.others(epoch).map(made).fold(self.generations.next.generation, u64::min)
    }

    pub(super) fn rewinds(&self, epoch: &Epoch) -> bool {
        self.can_rewind && self.others(epoch).all(|other| other.is_none_or(|other| other.rewinds))
    }

    /// Whether the first source stopped so long ago that the last sink's report would be here by now.
    pub(super) fn is_leader_gone(&self, epoch: &Epoch, timers: &mut Timers) -> bool {
        let gone_at = epoch.board.leader().map_or(0, |posted| posted.at) + epoch.bounds.sink_silence();
        timers.wake_at(Timer::Sinks, gone_at);
        gone_at <= timers.now
    }
}
