//! One step: verify everything that has arrived, code what is ready, and seal it all together.

use super::parent::Waiting;
use super::{Counter, Node};
use crate::Result;
use crate::crypto::Rng;
use crate::network::Protocol;
use crate::order::sort_by_key;
use crate::protocol::{Doubt, Reject, VerifiedFrame};
use crate::wire::{Need, Round};
use std::sync::Arc;

impl Node {
    pub(super) fn step(&mut self) -> Result<()> {
        // Should anything fail, the node tries again and does not spin.
        self.context.wake = self.context.now + self.context.epoch.stall;
        let result = self.verify_burst().and_then(|()| self.advance());
        self.context.outbox.seal(&self.context.epoch.signer).and(result)
    }

    fn verify_burst(&mut self) -> Result<()> {
        let Self { context, parents, .. } = self;
        let knowledge = context.epoch.knowledge;
        let is_ready = |waiting: &Waiting| waiting.blocked.is_none_or(|(_, then)| then != knowledge);
        parents.values_mut().for_each(|parent| parent.check_standing(context));
        if !parents.values().flat_map(|parent| parent.waiting.values()).any(is_ready) {
            return Ok(());
        }
        let (mut rng, mut burst) = (Rng::fresh(&mut *context.options.entropy)?, Vec::new());
        for parent in parents.values_mut() {
            for (key, waiting) in core::mem::take(&mut parent.waiting) {
                if is_ready(&waiting) {
                    burst.push(waiting);
                } else {
                    parent.waiting.insert(key, waiting);
                }
            }
        }
        sort_by_key(&mut burst, |waiting: &Waiting| waiting.frame.head().round);
        let (verifier, frames) =
            (&mut context.epoch.verifier, burst.iter().map(|waiting| &waiting.frame).collect::<Vec<_>>());
        let results = match context.options.verify {
            true => verifier.verify(&frames, &mut rng),
            false => verifier.verify_validity(&frames, &mut rng),
        };
        burst.into_iter().zip(results).for_each(|(waiting, result)| self.settle(waiting, result, &mut rng));
        Ok(())
    }

    fn settle(&mut self, mut waiting: Waiting, result: core::result::Result<VerifiedFrame, Reject>, rng: &mut Rng) {
        let (context, head) = (&mut self.context, waiting.frame.head());
        let (id, key) = (head.from, (head.round, head.lane));
        let Some(parent) = self.parents.get_mut(&id) else { return };
        let account = &mut parent.link.account;
        let need = match result {
            Ok(frame) => {
                account.count(Counter::Accepted);
                account.allowance.earn(4);
                parent.newest = parent.newest.max(Some((key.0.transmission, frame.generation())));
                let newest = context
                    .epoch
                    .newest
                    .filter(|(round, _)| round.transmission >= key.0.transmission)
                    .unwrap_or_default();
                context.epoch.newest = Some((newest.0.max(key.0), newest.1.max(frame.generation())));
                context.conduct.observe(&context.epoch.verifier, &waiting.frame);
                let member = context.epoch.verifier.directory().member(id);
                if context.options.verify
                    && member.is_some_and(|member| member.protocol == Protocol::LogPip && !member.source)
                {
                    parent.challenges.consider(context, account, waiting.frame, rng);
                }
                self.sink.iter_mut().for_each(|sink| sink.insert(context, &frame));
                if !self.children.is_empty() {
                    self.relay.insert(context, Arc::new(frame));
                }
                return;
            }
            Err(Reject::Guilty(_)) if context.options.verify && !parent.dropped => {
                context.try_convict(&context.epoch.verifier.evidence(&waiting.frame, &[]), true);
                account.drop(context, Counter::Guilty);
                return parent.stop_listening();
            }
            Err(Reject::Guilty(_) | Reject::Unproven(Doubt::SenderGuilty)) => {
                return account.drop(context, Counter::Guilty);
            }
            Err(Reject::Unproven(Doubt::UnknownDescriptor(digest))) => Need::Descriptor(digest),
            Err(Reject::Unproven(Doubt::UnknownNode(id))) => Need::Certificate(id),
            Err(Reject::Unproven(Doubt::UnknownConviction(id))) => Need::Evidence(id, 0),
            Err(Reject::Unproven(_)) => return account.drop(context, Counter::Duplicate),
        };
        if waiting.blocked.replace((need, context.epoch.knowledge)).is_none() && !matches!(need, Need::Evidence(..)) {
            // A sender could cycle through rounds that do not exist, each under a new signature.
            account.allowance.spend(1);
        }
        parent.waiting.insert(key, waiting);
    }

    fn advance(&mut self) -> Result<()> {
        let Self { context, parents, children, relay, source, sink, acks, .. } = self;
        for parent in parents.values_mut() {
            parent.check_standing(context);
            let (account, stall) = (&mut parent.link.account, context.epoch.stall);
            parent.waiting.retain(|_, waiting| {
                let expired = context.is_due(waiting.since + stall);
                expired.then(|| account.drop(context, Counter::Unresolved)).is_none()
            });
            parent.challenges.step(context, account)?;
            parent.watch(context);
        }
        let stale =
            source.as_ref().map_or(context.epoch.verifier.floor(), |source| Round::first(source.floor().transmission));
        children.values_mut().for_each(|child| child.watch(context, stale));

        let floor = if let Some(source) = source {
            source.step(context, children, acks)?;
            source.floor()
        } else {
            relay.step(context, parents, children)?;
            relay.floor(context, parents)
        };
        let awaited = parents.values().filter(|parent| !parent.dropped && !parent.quiet);
        let mark = awaited.map(|parent| parent.lowest(context)).min().unwrap_or_default();
        if let Some(ack) = sink.as_mut().and_then(|sink| sink.step(context, mark)) {
            let bytes = context.epoch.signer.seal_one(ack.encode(&context.epoch.manifest, context.epoch.me)?)?;
            acks.insert(context, context.epoch.me, ack, bytes);
        }
        children.values_mut().try_for_each(|child| child.send(context, floor))?;
        parents.values_mut().try_for_each(|parent| parent.report(context, relay.lowest_held(), acks))?;
        acks.fresh.clear();
        Ok(())
    }
}
