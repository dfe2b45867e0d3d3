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
        self.context.timers.clear();
        let result = self.advance(post);
        if result.is_err() {
            // The node tries again, and does not spin.
            self.context.timers.clear();
            self.context.wake_at(Timer::Retry, self.context.now + self.context.bounds().grace().max(1));
        }
        result
    }

    fn advance(&mut self, post: &mut dyn FnMut(Parcel)) -> Result<()> {
        if self.context.outbox.has_unsealed() {
            self.seal(post)?;
        }
        self.follow_beacons();
        self.check_convictions();
        if burst::is_due(&mut self.context, &self.parents, self.children.is_empty()) {
            self.verify_burst()?;
            self.check_convictions();
        }
        let outlook = self.outlook();
        for parent in self.parents.values_mut() {
            parent.expire(&mut self.context);
            parent.challenges.step(&mut self.context, &mut parent.link)?;
            self.pace.review_parent(&mut self.context, parent, outlook);
        }
        self.code()?;
        answer_queries(&mut self.stubs, &mut self.context);
        self.report(relay::position(&self.context, &Vec::from_iter(self.parents.values())))?;
        self.send(outlook.slack)?;
        self.context.epoch.board.fresh.clear();
        self.seal(post)
    }

    /// Makes the frames that the children have room for.
    fn code(&mut self) -> Result<()> {
        let Self { context, parents, children, relays, source, sink, pace, .. } = self;
        let stale =
            source.as_ref().map_or(context.epoch.verifier.floor(), |source| Round::first(source.floor().transmission));
        for child in children.values_mut() {
            child.take_stock(context, stale);
        }
        match source {
            Some(source) => source.step(context, &mut Vec::from_iter(children.values_mut()))?,
            None => relays.step(context, parents, children)?,
        }
        let starves_itself = sink.is_some() && relays.rounds_held() >= context.bounds().window.div_ceil(2);
        let blocked = |child| source.as_ref().map_or_else(|| relays.blocked_for(child), |source| source.blocked);
        pace.review_children(context, children, &blocked, starves_itself);
        Ok(())
    }

    /// Sends the frames and statuses that are due.
    fn send(&mut self, slack: u64) -> Result<()> {
        let Self { context, parents, children, relays, source, .. } = self;
        let floors = relays.floors(context, parents);
        for (id, child) in children.iter_mut() {
            let floor = source.as_ref().map_or_else(|| floors[relays.serving(*id)], |source| source.floor());
            child.send(context, floor, slack)?;
        }
        for (id, parent) in parents.iter_mut() {
            parent.report(context, relays.lowest_held_of(*id))?;
        }
        Ok(())
    }

    fn seal(&mut self, post: &mut dyn FnMut(Parcel)) -> Result<()> {
        let context = &mut self.context;
        let parcels = context.outbox.seal(&context.epoch.signer)?;
        for parcel in context.conduct.post(parcels, context.now) {
            let (bytes, most) = (parcel.letter.as_ref(), context.epoch.sizes.datagram);
            // The receiver would drop it, or end the connection, and hold that against this node.
            if bytes.len() > most && !matches!(Kind::of(bytes), Ok((Kind::Certificate, _))) {
                let len = bytes.len();
                context.log(parcel.to, format_args!("not sent: a message of {len} bytes is over the limit of {most}"));
            } else {
                if parcel.class == Class::Bulk && self.source.is_none() {
                    self.stubs.keep(&context.epoch.manifest, bytes);
                }
                post(parcel);
            }
        }
        if let Some(at) = context.conduct.holds_until() {
            context.wake_at(Timer::Conduct, at);
        }
        Ok(())
    }

    /// A beacon ends earlier transmissions, as a descriptor does.
    fn follow_beacons(&mut self) {
        let epoch = &mut self.context.epoch;
        if epoch.board.fresh.keys().any(|topic| matches!(topic, Topic::Beacon(_))) {
            epoch.verifier.raise_floor(Round::first(epoch.board.transmission().unwrap_or(0)));
        }
        if let Some(sink) = &mut self.sink {
            sink.follow(&self.context);
        }
    }

    fn check_convictions(&mut self) {
        let convictions = self.context.epoch.verifier.convictions().len();
        if self.excused_at != Some(convictions) {
            self.excused_at = Some(convictions);
            self.context.epoch.excuse(self.parents.keys().copied());
            for parent in self.parents.values_mut() {
                parent.check_conviction(&self.context);
            }
        }
    }

    fn outlook(&self) -> Outlook {
        let (context, epoch) = (&self.context, &self.context.epoch);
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
            ..Outlook::of(context, &self.parents)
        }
    }
}
