//! The relay: holds verified frames until a round can be coded, or never will be.

use super::Parents;
use super::children::{self, Children};
use super::context::Context;
use super::outbox::Letter;
use crate::Result;
use crate::network::InputId;
use crate::order::sort_by_key;
use crate::protocol::VerifiedFrame;
use crate::wire::Round;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

type Frames = BTreeMap<InputId, Arc<VerifiedFrame>>;

#[derive(Default)]
pub(super) struct Relay {
    /// Each open round's frames, and when the first came.
    held: BTreeMap<Round, (u64, Frames)>,
    /// The latest rounds coded.
    coded: BTreeSet<Round>,
    /// Each input's latest frame from a closed round, to stand in under `max_lag`.
    recent: Frames,
}

enum Decision {
    Wait,
    Code(Frames),
    Release,
}

fn meets_duty(context: &Context, inputs: impl IntoIterator<Item = InputId>) -> bool {
    let (mut inputs, epoch) = (Vec::from_iter(inputs), &context.epoch);
    sort_by_key(&mut inputs, |input| *input);
    epoch.duty.has_required(&inputs) && epoch.duty.has_enough(epoch.verifier.directory(), &inputs)
}

impl Relay {
    pub fn lowest_held(&self) -> Option<Round> {
        self.held.keys().next().copied()
    }

    pub fn insert(&mut self, context: &Context, frame: Arc<VerifiedFrame>) {
        let round = frame.head().round;
        let too_old =
            self.coded.len() >= 2 * context.epoch.window && self.coded.first().is_some_and(|first| round < *first);
        if too_old || self.coded.contains(&round) {
            self.remember(context, frame);
        } else {
            self.held.entry(round).or_insert((context.now, Frames::new())).1.insert(frame.input(), frame);
        }
    }

    fn remember(&mut self, context: &Context, frame: Arc<VerifiedFrame>) {
        let is_newer = self.recent.get(&frame.input()).is_none_or(|known| known.head().round < frame.head().round);
        if context.epoch.manifest.params().max_lag > 0 && is_newer {
            self.recent.insert(frame.input(), frame);
        }
    }

    fn decide(
        &self,
        context: &mut Context,
        parents: &Parents,
        round: Round,
        (since, frames): &(u64, Frames),
    ) -> Decision {
        let (params, mut frames) = (context.epoch.manifest.params(), frames.clone());
        let (max_lag, wait_ms) = (u64::from(params.max_lag), u64::from(params.wait_ms));
        let counts = |input: &InputId| parents.get(&input.parent).is_some_and(|parent| !parent.dropped);
        frames.retain(|input, _| counts(input));
        if frames.is_empty() || round < context.epoch.verifier.floor() {
            return Decision::Release;
        }
        let awaited = parents.values().filter(|parent| !parent.dropped && !parent.quiet);
        let coming =
            awaited.flat_map(|parent| parent.inputs().filter(|input| parent.may_deliver(context, input.lane, round)));
        let coming: Vec<_> = coming.collect();
        for (input, old) in self.recent.iter().filter(|(input, _)| counts(input)) {
            let is_fresh = round.since(old.head().round).is_some_and(|lag| lag <= max_lag);
            let fits = old.descriptors().iter().all(|known| known.covers(round))
                && frames.values().all(|new| new.mixes_with(old));
            if is_fresh && fits {
                frames.entry(*input).or_insert_with(|| old.clone());
            }
        }
        let sources = frames.values().map(|frame| frame.head().sources).collect();
        if meets_duty(context, frames.keys().copied()) && context.epoch.duty.is_covered_by(sources) {
            return if coming.is_empty() || context.is_due(since + wait_ms) {
                Decision::Code(frames)
            } else {
                Decision::Wait
            };
        }
        let is_hopeless = coming.is_empty() || !meets_duty(context, frames.keys().copied().chain(coming));
        if is_hopeless { Decision::Release } else { Decision::Wait }
    }

    /// Codes every round that is ready.
    pub fn step(&mut self, context: &mut Context, parents: &Parents, children: &mut Children) -> Result<()> {
        self.recent.retain(|input, _| parents.contains_key(&input.parent));
        for round in self.held.keys().copied().collect::<Vec<_>>() {
            match self.decide(context, parents, round, &self.held[&round]) {
                Decision::Wait => continue,
                Decision::Code(_) if !children::have_room(context, children, round) => break,
                Decision::Code(frames) => self.code(context, children, round, frames)?,
                Decision::Release => {}
            }
            let frames = self.held.remove(&round).unwrap_or_default().1;
            frames.into_values().for_each(|frame| self.remember(context, frame));
        }
        Ok(())
    }

    fn code(&mut self, context: &mut Context, children: &mut Children, round: Round, frames: Frames) -> Result<()> {
        let epoch = &mut context.epoch;
        // This fails only if a source gave one round to two generations. Skipping the round is always safe.
        let Ok(inputs) =
            epoch.verifier.inputs(epoch.signer.member(), round, &epoch.excused, frames.into_values().collect())
        else {
            return Ok(());
        };
        let mut named = Vec::new();
        for known in inputs.frames().iter().flat_map(|frame| frame.descriptors()) {
            if named.iter().all(|(statement, _)| *statement != known.statement()) {
                named.push((known.statement(), Letter::Descriptor(known.clone())));
            }
        }
        self.coded.insert(round);
        if self.coded.len() > 2 * epoch.window {
            self.coded.pop_first();
        }
        let descriptors = named.into();
        children::send_round(context, children, round, &descriptors, |context, target| {
            context.conduct.code(&inputs, target)
        })
    }

    /// The lowest round that it expects to code.
    pub fn floor(&self, context: &Context, parents: &Parents) -> Round {
        let awaited = parents.values().filter(|parent| !parent.dropped && !parent.quiet);
        let mut awaited: Vec<_> = awaited.map(|parent| (parent.lowest(context), parent)).collect();
        sort_by_key(&mut awaited, |(lowest, _)| *lowest);
        // A round of which nothing has come needs enough parents that can still send it; one, if old inputs may stand in.
        let suffice =
            |count: usize| meets_duty(context, awaited[..count].iter().flat_map(|(_, parent)| parent.inputs()));
        let too_few = match context.epoch.manifest.params().max_lag {
            0 => (1..awaited.len()).collect::<Vec<_>>().partition_point(|count| !suffice(*count)),
            _ => 0,
        };
        let mut unseen = awaited.get(too_few).map_or(context.epoch.verifier.floor(), |(lowest, _)| *lowest);
        while self.coded.contains(&unseen) {
            unseen = unseen.plus(1);
        }
        self.lowest_held().map_or(unseen, |held| held.min(unseen))
    }
}
