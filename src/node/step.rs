//! One step: verify what has arrived, review the neighbours, code what is ready, and seal it all together.

use super::attendance::Outlook;
use super::board::Topic;
use super::bounds::{ALLOWANCE_PER_FRAME, FILL_GAP_MS};
use super::parent::{Blocked, Parent, Waiting};
use super::reporter::complains_of;
use super::timers::Timer;
use super::{Counter, Node, children, relay};
use crate::Result;
use crate::crypto::Rng;
use crate::network::Protocol;
use crate::order::sort_by_key;
use crate::protocol::{Doubt, Reject, VerifiedFrame};
use crate::wire::{Need, Round};
use std::sync::Arc;

impl Node {
    pub(super) fn step(&mut self) -> Result<()> {
        self.context.timers.clear();
        let result = self.advance().and_then(|()| self.post());
        if result.is_err() {
            // The node tries again, and does not spin.
            self.context.timers.clear();
            self.context.wake_at(Timer::Retry, self.context.now + self.context.bounds().grace().max(1));
        }
        result
    }

    fn advance(&mut self) -> Result<()> {
        if self.context.outbox.has_unsealed() {
            self.post()?;
        }
        self.follow_beacons();
        self.check_convictions();
        if self.is_burst_due() {
            self.verify_burst()?;
            self.check_convictions();
        }
        let outlook = self.outlook();
        let Self { context, parents, children, relay, source, sink, .. } = self;
        for parent in parents.values_mut() {
            parent.expire(context);
            parent.challenges.step(context, &mut parent.link)?;
            parent.review(context, outlook);
        }
        let stale =
            source.as_ref().map_or(context.epoch.verifier.floor(), |source| Round::first(source.floor().transmission));
        for child in children.values_mut() {
            child.take_stock(context, stale);
        }
        let (floor, blocked) = if let Some(source) = source {
            source.step(context, children)?;
            (source.floor(), source.blocked)
        } else {
            relay.step(context, parents, children)?;
            // A parent's word on rounds that may not exist is not passed on, or a child would hold it against this node.
            let floor = relay.floor(context, parents);
            (
                if context.epoch.has_reports() { floor.min(context.epoch.first_unknown_round()) } else { floor },
                relay.blocked,
            )
        };
        let starves_itself = sink.is_some() && relay.rounds_held() >= context.bounds().window.div_ceil(2);
        children::review(context, children, blocked, starves_itself);

        self.report(relay::position(&self.context, &self.parents))?;
        let Self { context, parents, children, relay, .. } = self;
        for child in children.values_mut() {
            child.send(context, floor, outlook.slack)?;
        }
        for parent in parents.values_mut() {
            parent.report(context, relay.lowest_held())?;
        }
        context.epoch.board.fresh.clear();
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
        let (context, parents) = (&self.context, || self.parents.values().filter(|parent| !parent.is_dropped()));
        // The least, since a parent can make its own as long as it likes.
        let frame_time =
            parents().map(|parent| parent.link.carrier.readings().message_time).filter(|time| *time > 0).min();
        let delay = parents().map(|parent| parent.link.delay()).max().unwrap_or(0);
        let slack = parents().map(|parent| parent.slack(context)).max().unwrap_or(0);
        let lanes = parents().map(Parent::lanes).max().unwrap_or(1) as u64;
        let least_delay = parents().map(|parent| parent.link.delay()).filter(|delay| *delay > 0).min().unwrap_or(0);
        let per_hop = (lanes * frame_time.unwrap_or(0)).min(context.bounds().stall) + context.bounds().per_hop();
        // The first hop has no other path to be compared with.
        let hops = context.epoch.depth.saturating_sub(1);

        let max_lag = context.epoch.manifest.params().max_lag as usize;
        let mut useful_from = context.epoch.front.newest().map(|newest| newest.plus(1)).unwrap_or_default();
        useful_from = self.relay.lowest_held().map_or(useful_from, |held| held.min(useful_from)).minus(max_lag);
        useful_from =
            self.sink.as_ref().and_then(|sink| sink.wants_from()).map_or(useful_from, |wanted| wanted.min(useful_from));
        Outlook {
            slack,
            allowance: delay.max(slack) + hops * (per_hop + delay),
            transit: hops * (per_hop + least_delay),
            is_blocked: self.relay.blocked.is_some(),
            is_missed_below: self.children.keys().any(|id| complains_of(context, *id, context.epoch.me)),
            supplied_at: parents()
                .filter(|parent| parent.is_present())
                .map(|parent| parent.attendance.delivered_at)
                .max()
                .unwrap_or(0),
            useful_from,
            passed: self.sink.as_ref().and_then(|sink| sink.passed(context)),
        }
    }

    /// Whether to check the frames that wait. Each burst has a fixed cost, so one of bulk data fills for a while.
    fn is_burst_due(&mut self) -> bool {
        let (bounds, context) = (self.context.bounds(), &mut self.context);
        let (mut oldest, mut latest, mut is_filling) = (u64::MAX, 0, true);
        for parent in self.parents.values() {
            let ready = || parent.waiting.values().filter(|waiting| waiting.is_ready(context.epoch.knowledge));
            let Some(newest) = ready().next_back() else { continue };
            let head = newest.frame.head();
            let is_bulk =
                head.descriptors.iter().filter_map(|digest| context.epoch.verifier.descriptor(digest)).any(|known| {
                    known.length as usize == context.epoch.manifest.params().generation_bytes()
                        && !(known.last && known.end() <= head.round.plus(1))
                });
            is_filling &= is_bulk && ready().count() < bounds.full_burst() * parent.lanes();
            oldest = ready().map(|waiting| waiting.since).fold(oldest, u64::min);
            latest = latest.max(newest.since).max(parent.link.carrier.readings().touched_at);
        }
        if oldest == u64::MAX {
            return false;
        }
        let due_at = if is_filling { (oldest + bounds.fill()).min(latest + FILL_GAP_MS) } else { 0 };
        context.wake_at(Timer::Burst, due_at);
        due_at <= context.now
    }

    fn verify_burst(&mut self) -> Result<()> {
        let Self { context, parents, .. } = self;
        let (mut rng, mut burst) = (Rng::fresh(&mut *context.options.entropy)?, Vec::new());
        for parent in parents.values_mut() {
            for (key, waiting) in core::mem::take(&mut parent.waiting) {
                if waiting.is_ready(context.epoch.knowledge) {
                    burst.push(waiting);
                } else {
                    parent.waiting.insert(key, waiting);
                }
            }
        }
        // The rounds that the slowest parent has reached say whether the fastest is held back.
        let slowest = relay::position(context, parents);
        sort_by_key(&mut burst, |waiting: &Waiting| waiting.frame.head().round);
        let (verifier, frames) =
            (&mut context.epoch.verifier, Vec::from_iter(burst.iter().map(|waiting| &waiting.frame)));
        let results = if context.options.verify {
            verifier.verify(&frames, &mut rng)
        } else {
            verifier.verify_validity(&frames, &mut rng)
        };
        let mut outcome = Ok(());
        for (waiting, result) in burst.into_iter().zip(results) {
            match result {
                Ok(frame) => self.accept(waiting, frame, slowest, &mut rng),
                Err(reject) => outcome = outcome.and(self.refuse(waiting, reject)),
            }
        }
        outcome
    }

    fn accept(&mut self, waiting: Waiting, frame: VerifiedFrame, slowest: Round, rng: &mut Rng) {
        let (context, id, round) = (&mut self.context, frame.head().from, frame.head().round);
        let Some(parent) = self.parents.get_mut(&id) else { return };
        let (epoch, now) = (&mut context.epoch, context.now);
        let is_ahead = round >= slowest.plus(epoch.bounds.lead());
        epoch.front.see(round, now, is_ahead, epoch.bounds.stall);
        if epoch.has_reports() {
            epoch.wanted.see(round, now, false, epoch.bounds.stall);
            epoch.supply.see(
                round,
                now,
                parent.attendance.held_back_at >= epoch.supply.advanced_at(),
                epoch.bounds.stall,
            );
        }
        epoch.newest_generation = epoch.newest_generation.max(Some((round.transmission, frame.generation())));
        parent.link.account.count(Counter::Accepted);
        parent.link.account.allowance.earn(ALLOWANCE_PER_FRAME);
        parent.credit(context, &frame);
        context.conduct.observe(&context.epoch.verifier, &waiting.frame);
        let member = context.epoch.verifier.directory().member(id);
        if context.options.verify && member.is_some_and(|member| member.protocol == Protocol::LogPip && !member.source)
        {
            parent.challenges.consider(context, &mut parent.link.account, waiting.frame, rng);
        }
        if let Some(sink) = &mut self.sink {
            sink.insert(context, &frame);
        }
        if !self.children.is_empty() {
            self.relay.insert(context, Arc::new(frame));
        }
    }

    /// Convicts for a frame, drops it, or keeps it until what it lacks has come. An error is a local failure.
    fn refuse(&mut self, mut waiting: Waiting, reject: Reject) -> Result<()> {
        let (context, head) = (&mut self.context, waiting.frame.head());
        let key = (head.round, head.lane);
        let Some(parent) = self.parents.get_mut(&head.from) else { return Ok(()) };
        let (is_dropped, account) = (parent.is_dropped(), &mut parent.link.account);
        let need = match reject {
            Reject::Guilty(_) if context.options.verify && !is_dropped => {
                if let Err(cause) = context.try_convict(&context.epoch.verifier.evidence(&waiting.frame, &[]), true) {
                    parent.waiting.insert(key, waiting);
                    return Err(cause);
                }
                account.drop(context, Counter::Guilty);
                parent.stop_listening();
                return Ok(());
            }
            Reject::Unproven(Doubt::LocalFailure) => {
                account.drop(context, Counter::LocalFailure);
                parent.waiting.insert(key, waiting);
                return Err(error!(System, "{}", reject.reason()));
            }
            Reject::Unproven(Doubt::UnknownDescriptor(digest)) => Need::Descriptor(digest),
            Reject::Unproven(Doubt::UnknownNode(id)) => Need::Certificate(id),
            Reject::Unproven(Doubt::UnknownConviction(id)) => Need::Evidence(id, 0),
            Reject::Guilty(_) | Reject::Unproven(_) => {
                let is_guilty = matches!(reject, Reject::Guilty(_) | Reject::Unproven(Doubt::SenderGuilty));
                account.drop(context, if is_guilty { Counter::Guilty } else { Counter::Duplicate });
                return Ok(());
            }
        };
        if waiting.blocked.is_none() && !matches!(need, Need::Evidence(..)) {
            // A sender could cycle through rounds that do not exist, each under a new signature.
            account.allowance.spend(1, context.now);
        }
        waiting.blocked = Some(Blocked { need, knowledge: context.epoch.knowledge });
        parent.waiting.insert(key, waiting);
        Ok(())
    }
}
