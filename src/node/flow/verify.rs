//! Checks the frames that wait as one burst, and hands each to the roles or refuses it.

use super::Flow;
use crate::Result;
use crate::crypto::Rng;
use crate::manifest::{NodeId, Protocol};
use crate::node::base::bounds::ALLOWANCE_PER_FRAME;
use crate::node::base::event::{Cause, Counter};
use crate::node::epoch::Epoch;
use crate::node::hop::parent::{Blocked, Parent, Waiting};
use crate::node::roles::relay;
use crate::order::sort_by_key;
use crate::protocol::{Doubt, Reject, SealedFrame, VerifiedFrame, Verifier};
use crate::wire::{Envelope, Evidence, FrameHead, Need, Round};
use std::sync::Arc;

/// Whom the frame that convicted a node was for.
fn cheated_by(verifier: &Verifier, convict: NodeId) -> Option<NodeId> {
    let evidence = Evidence::parse(verifier.convictions().get(&convict)?.evidence()).ok()?;
    Some(FrameHead::parse(&Envelope::parse(evidence.frame).ok()?).ok()?.0.to)
}

/// In a dynamic network any conviction lowers a threshold, and no judge can tell whether the convict was a parent.
/// A child can: it has seen the convict among the sender's parents, or the evidence is a frame for the sender.
fn check_excuses(epoch: &Epoch, parent: &mut Parent, frame: &SealedFrame) {
    let (excused, named) = epoch.verifier.named_nodes(frame);
    parent.known_parents.retain(|id| !named.contains(id));
    parent.known_parents.splice(..0, named);
    parent.known_parents.truncate(2 * epoch.manifest.params().max_inputs as usize);
    let is_parent = |id: &NodeId| {
        parent.known_parents.contains(id)
            || cheated_by(&epoch.verifier, *id).is_some_and(|to| to == parent.link.id() || to == NodeId::BROADCAST)
    };
    let is_foreign = !excused.iter().all(is_parent) && epoch.verifier.needs_excuses(frame);
    parent.bad_excuse = is_foreign.then_some(Cause::ForeignExcuse);
}

impl Flow {
    pub(super) fn verify_burst(&mut self) -> Result<()> {
        let parents = &mut self.parents;
        let (mut rng, mut burst) = (Rng::fresh(&mut *self.entropy)?, Vec::new());
        for parent in parents.values_mut() {
            for (key, waiting) in core::mem::take(&mut parent.waiting) {
                if waiting.is_ready(self.epoch.knowledge) {
                    burst.push(waiting);
                } else {
                    parent.waiting.insert(key, waiting);
                }
            }
        }
        // The rounds that the slowest parent has reached say whether the fastest is held back.
        let slowest = relay::position(&self.epoch.verifier, &Vec::from_iter(parents.values()));
        sort_by_key(&mut burst, |waiting: &Waiting| waiting.frame.head().round);
        let (verifier, frames) = (&mut self.epoch.verifier, Vec::from_iter(burst.iter().map(|waiting| &waiting.frame)));
        let results = if self.epoch.settings.verify {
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
        let (id, round) = (frame.head().from, frame.head().round);
        let Some(parent) = self.parents.get_mut(&id) else { return };
        let (epoch, now) = (&mut self.epoch, self.timers.now);
        let is_ahead = round >= slowest.plus(epoch.bounds.lead());
        epoch.front.see(round, now, is_ahead, epoch.bounds.stall);
        epoch.newest_generation = epoch.newest_generation.max(Some((round.transmission, frame.generation())));
        parent.link.counters.count(Counter::Accepted);
        parent.link.counters.allowance.earn(ALLOWANCE_PER_FRAME);
        let is_new_generation = Some((round.transmission, frame.generation())) > parent.newest_generation;
        if is_new_generation && self.epoch.manifest.params().dynamic {
            check_excuses(&self.epoch, parent, &waiting.frame);
        }
        let is_too_late = self.relays.has_passed(&self.epoch, id, round)
            || self.sink.as_ref().is_some_and(|sink| sink.has_passed(round));
        parent.credit(&self.epoch, &frame, is_too_late, self.timers.now);
        self.conduct.observe(&self.epoch.verifier, &waiting.frame);
        let member = self.epoch.verifier.directory().member(id);
        // The source knows its own frames.
        if member.is_some_and(|member| !member.source) {
            self.stubs.keep(&self.epoch.manifest, waiting.frame.bytes());
        }
        if self.epoch.settings.verify
            && member.is_some_and(|member| member.protocol == Protocol::LogPip && !member.source)
        {
            parent.challenges.consider(&self.epoch, &mut parent.link.counters, waiting.frame, rng, self.timers.now);
        }
        if let Some(sink) = self.sink.as_mut().filter(|_| !frame.is_barred_for(self.epoch.me)) {
            sink.insert(&self.epoch, &frame);
        }
        if !self.children.is_empty() {
            self.relays.insert(&self.epoch, &Arc::new(frame), self.timers.now);
        }
    }

    /// Convicts for a frame, drops it, or keeps it until what it lacks has come. An error is a local failure.
    fn refuse(&mut self, mut waiting: Waiting, reject: Reject) -> Result<()> {
        let head = waiting.frame.head();
        let (from, key) = (head.from, (head.round, head.lane));
        let is_listened_to = self.parents.get(&from).is_some_and(|parent| !parent.is_dropped());
        let is_proof = matches!(reject, Reject::Guilty(_)) && self.epoch.settings.verify && is_listened_to;
        let mut judged = Ok(None);
        if is_proof {
            judged = self.try_convict(&self.epoch.verifier.evidence(&waiting.frame, &[]), true);
        }
        let Some(parent) = self.parents.get_mut(&from) else { return Ok(()) };
        if let Err(cause) = judged {
            parent.waiting.insert(key, waiting);
            return Err(cause);
        }
        let counters = &mut parent.link.counters;
        let need = match reject {
            Reject::Guilty(_) if is_proof => {
                counters.drop(&mut self.events, Counter::Guilty);
                parent.stop_listening();
                return Ok(());
            }
            Reject::Unproven(Doubt::LocalFailure) => {
                self.failed_at = Some(self.timers.now);
                counters.drop(&mut self.events, Counter::LocalFailure);
                parent.waiting.insert(key, waiting);
                return Err(error!(System, "{}", reject.reason()));
            }
            Reject::Unproven(Doubt::UnknownDescriptor(digest)) => Need::Descriptor(digest),
            Reject::Unproven(Doubt::UnknownNode(id)) => Need::Certificate(id),
            Reject::Unproven(Doubt::UnknownConviction(id)) => Need::Evidence(id, 0),
            Reject::Guilty(_) | Reject::Unproven(_) => {
                let is_guilty = matches!(reject, Reject::Guilty(_) | Reject::Unproven(Doubt::SenderGuilty));
                counters.drop(&mut self.events, if is_guilty { Counter::Guilty } else { Counter::Duplicate });
                return Ok(());
            }
        };
        if waiting.blocked.is_none() && !matches!(need, Need::Evidence(..)) {
            // A sender could cycle through rounds that do not exist, each under a new signature.
            counters.allowance.spend(1, self.timers.now);
        }
        waiting.blocked = Some(Blocked { need, knowledge: self.epoch.knowledge });
        parent.waiting.insert(key, waiting);
        Ok(())
    }
}
