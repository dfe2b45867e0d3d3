//! One step: verify what has arrived, review the neighbours, code what is ready, and seal it all together.

use super::Flow;
use crate::Result;
use crate::link::Class;
use crate::node::base::outbox::Parcel;
use crate::node::base::timers::Timer;
use crate::node::board::Topic;
use crate::node::pace::burst;
use crate::node::pace::outlook::Outlook;
use crate::node::roles::relay;
use crate::node::roles::stubs::answer_queries;
use crate::wire::{Kind, Round};

impl Flow {
    /// Does all that is due, and gives `post` the messages to send.
    pub fn step(&mut self, post: &mut dyn FnMut(Parcel)) -> Result<()> {
        self.timers.clear();
        let result = self.advance(post);
        if result.is_err() {
            // The node tries again, and does not spin.
            self.timers.clear();
            self.timers.wake_at(Timer::Retry, self.timers.now + self.epoch.bounds.grace().max(1));
        }
        result
    }

    fn advance(&mut self, post: &mut dyn FnMut(Parcel)) -> Result<()> {
        if self.outbox.has_unsealed() {
            self.seal(post)?;
        }
        self.follow_beacons();
        self.check_convictions();
        if burst::is_due(&self.epoch, &mut self.timers, &self.parents, self.children.is_empty()) {
            self.verify_burst()?;
            self.check_convictions();
        }
        let (outlook, is_impaired) = (self.outlook(), self.is_impaired());
        let Self { epoch, conduct, timers, events, outbox, parents, pace, .. } = self;
        for parent in parents.values_mut() {
            parent.expire(&epoch.bounds, timers, events);
            parent.challenges.step(epoch, timers, events, outbox, &mut parent.link)?;
            if !is_impaired {
                pace.review_parent(epoch, &**conduct, timers, events, parent, outlook);
            }
        }
        self.code()?;
        answer_queries(&mut self.stubs, &mut self.epoch, self.timers.now);
        self.report(relay::position(&self.epoch.verifier, &Vec::from_iter(self.parents.values())))?;
        self.send(outlook.slack)?;
        self.epoch.board.fresh.clear();
        self.seal(post)
    }

    /// Makes the frames that the children have room for.
    fn code(&mut self) -> Result<()> {
        let own_transmission = self.source.as_ref().map(|source| Round::first(source.floor().transmission));
        let stale = own_transmission.unwrap_or(self.epoch.verifier.floor());
        for child in self.children.values_mut() {
            child.take_stock(&self.epoch, stale);
        }
        if self.source.is_some() {
            self.step_source()?;
        } else {
            let Self { epoch, conduct, timers, outbox, parents, children, relays, .. } = self;
            relays.step(epoch, &mut **conduct, timers, outbox, parents, children)?;
        }
        let Self { epoch, timers, events, children, relays, source, sink, pace, .. } = self;
        let starves_itself = sink.is_some() && relays.rounds_held() >= epoch.bounds.window.div_ceil(2);
        let blocked = |child| source.as_ref().map_or_else(|| relays.blocked_for(child), |source| source.blocked);
        pace.review_children(epoch, timers, events, children, &blocked, starves_itself);
        Ok(())
    }

    /// A source follows its traces, sends rounds, and says in a beacon where it then stands.
    fn step_source(&mut self) -> Result<()> {
        let Some(source) = self.source.as_mut().filter(|source| source.is_begun()) else { return Ok(()) };
        source.avoid_replay(&self.epoch, &mut self.timers, &mut self.events);
        // Evidence that a local failure left unjudged comes first, so none piles up.
        if source.tracer().found().is_none() {
            source.trace(&mut self.epoch, &mut *self.conduct, &mut self.timers, &mut self.events)?;
        }
        while let Some(evidence) = self.source.as_ref().and_then(|source| source.tracer().found().cloned()) {
            let convict = self.try_convict(&evidence, true)?;
            if let Some(source) = &mut self.source {
                source.close_found(convict);
            }
        }
        let Self { epoch, conduct, entropy, timers, events, outbox, children, source: Some(source), .. } = self else {
            return Ok(());
        };
        source.step(epoch, &mut **conduct, timers, events, outbox, &mut Vec::from_iter(children.values_mut()))?;
        source.signal(epoch, &mut **entropy, timers)
    }

    /// Sends the frames and statuses that are due.
    fn send(&mut self, slack: u64) -> Result<()> {
        let Self { epoch, conduct, timers, outbox, parents, children, relays, source, .. } = self;
        let floors = relays.floors(epoch, parents);
        for (id, child) in children.iter_mut() {
            let floor = source.as_ref().map_or_else(|| floors[relays.serving(*id)], |source| source.floor());
            child.send(epoch, &**conduct, timers, outbox, floor, slack)?;
        }
        for (id, parent) in parents.iter_mut() {
            parent.report(epoch, &**conduct, timers, outbox, relays.lowest_held_of(*id))?;
        }
        Ok(())
    }

    fn seal(&mut self, post: &mut dyn FnMut(Parcel)) -> Result<()> {
        let parcels = self.outbox.seal(&self.epoch.signer)?;
        for parcel in self.conduct.post(parcels, self.timers.now) {
            let (bytes, most) = (parcel.letter.as_ref(), self.epoch.sizes.datagram);
            // The receiver would drop it, or end the connection, and hold that against this node.
            if bytes.len() > most && !matches!(Kind::of(bytes), Ok((Kind::Certificate, _))) {
                let len = bytes.len();
                self.events.log(
                    &self.epoch.name(parcel.to),
                    format_args!("not sent: a message of {len} bytes is over the limit of {most}"),
                );
            } else {
                if parcel.class == Class::Bulk && self.source.is_none() {
                    self.stubs.keep(&self.epoch.manifest, bytes);
                }
                post(parcel);
            }
        }
        if let Some(at) = self.conduct.holds_until() {
            self.timers.wake_at(Timer::Conduct, at);
        }
        Ok(())
    }

    /// A beacon ends earlier transmissions, as a descriptor does.
    fn follow_beacons(&mut self) {
        let epoch = &mut self.epoch;
        if epoch.board.fresh.keys().any(|topic| matches!(topic, Topic::Beacon(_))) {
            epoch.verifier.raise_floor(Round::first(epoch.board.transmission().unwrap_or(0)));
        }
        if let Some(sink) = &mut self.sink {
            sink.follow(&self.epoch);
        }
    }

    fn outlook(&self) -> Outlook {
        let epoch = &self.epoch;
        let unseen = epoch.front.newest().map(|newest| newest.plus(1)).unwrap_or_default();
        let to_code = self.relays.lowest_held().map_or(unseen, |held| held.min(unseen));
        let to_code = to_code.minus(epoch.manifest.params().max_lag as usize);
        Outlook {
            is_blocked: self.relays.is_blocked(),
            useful_from: self
                .sink
                .as_ref()
                .and_then(|sink| sink.wants_from())
                .map_or(to_code, |wanted| wanted.min(to_code)),
            ..Outlook::of(&self.epoch, &self.parents)
        }
    }
}
