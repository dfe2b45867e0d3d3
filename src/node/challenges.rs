//! The Log-PIP challenges that one parent has yet to answer.

use super::account::Account;
use super::context::Context;
use super::{Cause, Counter};
use crate::Result;
use crate::crypto::Rng;
use crate::protocol::{Doubt, Reject, SealedFrame};
use crate::wire::{Challenge, Envelope, Need, Response, Round};
use std::collections::BTreeMap;

struct Open {
    /// Kept as evidence, should the answer be wrong.
    frame: SealedFrame,
    challenge: Challenge,
    since: u64,
    send_at: u64,
    need: Option<Need>,
}

#[derive(Default)]
pub(super) struct Challenges {
    open: BTreeMap<(Round, u8), Open>,
    stonewalled: bool,
}

impl Challenges {
    /// Open challenges on a parent that does not answer. They do not hold its window.
    const WHILE_STONEWALLED: usize = 2;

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
    pub fn consider(&mut self, context: &Context, account: &mut Account, frame: SealedFrame, rng: &mut Rng) {
        let ppm = context.epoch.manifest.params().challenges_ppm as usize;
        let count = ppm / 1_000_000 + usize::from(rng.below(1_000_000) < ppm % 1_000_000);
        if !(self.stonewalled && self.open.len() >= Self::WHILE_STONEWALLED)
            && let Some(challenge) = context.epoch.verifier.challenge(&frame, count, rng)
        {
            account.count(Counter::Challenges);
            let key = (challenge.round, challenge.lane);
            self.open.insert(key, Open { frame, challenge, since: context.now, send_at: context.now, need: None });
        }
    }

    /// Sends those that are due, and gives up on those past the time limit.
    pub fn step(&mut self, context: &mut Context, account: &Account) -> Result<()> {
        let (before, answer_ms) = (self.open.len(), u64::from(context.epoch.manifest.params().answer_ms));
        self.open.retain(|_, open| !context.is_due(open.since + answer_ms));
        if self.open.len() < before && !core::mem::replace(&mut self.stonewalled, true) {
            context.suspect(account.id, Cause::NoAnswer);
        }
        for open in self.open.values_mut() {
            if context.is_due(open.send_at) {
                // Always the same challenge. A fresh one would let the parent wait for one that it likes.
                context.outbox.post(account.id, open.challenge.encode(&context.epoch.manifest, context.epoch.me)?);
                open.send_at = context.now + 2 * context.epoch.retry + (context.now - open.since) / 8;
                context.is_due(open.send_at);
            }
        }
        Ok(())
    }

    /// Checks a response.
    pub fn receive(
        &mut self,
        context: &mut Context,
        envelope: &Envelope,
        bytes: &[u8],
    ) -> core::result::Result<(), Counter> {
        let answered = Response::parse_challenge(envelope).map_err(|_| Counter::Unreadable)?;
        let key = (answered.round, answered.lane);
        let open = self.open.get_mut(&key).filter(|open| open.challenge == answered).ok_or(Counter::Duplicate)?;
        match context.epoch.verifier.verify_response(&open.frame, Some(&answered), bytes) {
            Ok(()) => self.stonewalled = false,
            Err(Reject::Guilty(_)) => {
                context.try_convict(&context.epoch.verifier.evidence(&open.frame, bytes), true);
                self.open.remove(&key);
                return Err(Counter::Guilty);
            }
            Err(Reject::Unproven(Doubt::UnknownNode(id))) => {
                open.need = Some(Need::Certificate(id));
                return Err(Counter::Unresolved);
            }
            Err(Reject::Unproven(_)) => return Err(Counter::BadSeal),
        }
        self.open.remove(&key);
        Ok(())
    }
}
