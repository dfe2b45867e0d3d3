//! The relay: holds verified frames until a round can be coded, or never will be.

use crate::Result;
use crate::manifest::{Bar, Duty, InputId, NodeId};
use crate::node::base::outbox::Letter;
use crate::node::base::timers::Timer;
use crate::node::context::Context;
use crate::node::hop::child::Child;
use crate::node::hop::children;
use crate::node::hop::parent::Parent;
use crate::order::sort_by_key;
use crate::protocol::{KnownDescriptor, VerifiedFrame};
use crate::small_map::SmallMap;
use crate::wire::Round;
use std::sync::Arc;

type Frames = SmallMap<InputId, Arc<VerifiedFrame>>;

/// An open round.
struct Held {
    /// When its first frame came.
    since: u64,
    frames: Frames,
    /// A descriptor of its run, which names the bars.
    run: Arc<KnownDescriptor>,
}

/// What a relay owes in one round.
struct Owed<'a> {
    duty: &'a Duty,
    bars: &'a [Bar],
}

#[derive(Default)]
pub(crate) struct Relay {
    held: SmallMap<Round, Held>,
    /// The latest rounds coded.
    coded: SmallMap<Round, ()>,
    /// Each input's latest frame from a closed round, to stand in under `max_lag`.
    recent: Frames,
    /// A round that is ready, and that the children have no room for.
    pub blocked: Option<Round>,
    /// The ids in its latest list of absences that stand for no parent.
    pub vacancies: Vec<NodeId>,
}

enum Decision {
    Wait { until: u64 },
    Code(Frames),
    Release,
}

/// `parents` are in the order of their ids.
fn find<'p>(parents: &[&'p Parent], id: NodeId) -> Option<&'p Parent> {
    Some(parents[parents.binary_search_by_key(&id, |parent| parent.link.id()).ok()?])
}

/// A relay's children are all owed the same, so any of them stands for all.
fn any_child(children: &[&mut Child]) -> NodeId {
    children.first().map_or(NodeId::BROADCAST, |child| child.link.id())
}

/// Until when rounds are kept for a parent that is not waited for, if the duty cannot be met without it.
fn hoped_for_until(context: &Context, parent: &Parent) -> u64 {
    if parent.is_dropped() || parent.link.is_silent(context) {
        return 0;
    }
    parent.stalls_at(context, context.bounds().hope()).unwrap_or(u64::MAX)
}

fn meets_duty(context: &Context, duty: &Duty, inputs: impl IntoIterator<Item = InputId>) -> bool {
    let (mut inputs, epoch) = (Vec::from_iter(inputs), &context.epoch);
    sort_by_key(&mut inputs, |input| *input);
    duty.has_required(&inputs) && duty.has_enough(epoch.verifier.directory(), &inputs)
}

/// The parents that a frame over these inputs must list.
fn absent(context: &Context, duty: &Duty, parents: &[&Parent], frames: &Frames) -> Vec<NodeId> {
    let epoch = &context.epoch;
    let is_owed = |parent: &&Parent| epoch.member().policy.accounts_for > 0 && duty.counts(parent.link.id());
    let is_missing = |parent: &&Parent| parent.inputs().any(|input| !frames.contains_key(&input));
    let mut absent =
        Vec::from_iter(parents.iter().copied().filter(is_owed).filter(is_missing).map(|parent| parent.link.id()));
    // A dynamic node with fewer links than its certificate counts fills the list with ids that nobody has.
    let least = duty.unaccounted(epoch.verifier.directory(), &Vec::from_iter(frames.keys().copied()));
    absent.extend((0..least.saturating_sub(absent.len())).map(|i| NodeId::at(epoch.manifest.members().len() + i)));
    sort_by_key(&mut absent, |id| *id);
    absent
}

/// The lowest round that the parents which are waited for may still deliver; without any, that the best of the others may.
pub(crate) fn position(context: &Context, parents: &[&Parent]) -> Round {
    let lowest = |parent: &Parent| parent.lowest(context);
    let present = parents.iter().copied().filter(|parent| parent.is_present()).map(lowest).min();
    let best = || parents.iter().copied().filter(|parent| !parent.is_dropped()).map(lowest).max();
    present.or_else(best).unwrap_or(context.epoch.verifier.floor())
}

impl Relay {
    pub fn lowest_held(&self) -> Option<Round> {
        self.held.keys().next().copied()
    }

    pub fn rounds_held(&self) -> usize {
        self.held.len()
    }

    /// Whether a frame of this round comes too late to go into any of the relay's own.
    pub fn has_passed(&self, context: &Context, round: Round) -> bool {
        context.epoch.manifest.params().max_lag == 0 && self.is_done_with(context, round)
    }

    /// Whether it has coded the round, or the round is so old that it no longer knows.
    fn is_done_with(&self, context: &Context, round: Round) -> bool {
        let is_forgotten = self.coded.len() >= context.bounds().queued()
            && self.coded.first().is_some_and(|(first, ())| round < *first);
        is_forgotten || self.coded.contains_key(&round)
    }

    pub fn insert(&mut self, context: &Context, frame: Arc<VerifiedFrame>) {
        let round = frame.head().round;
        if self.is_done_with(context, round) {
            self.remember(context, frame);
        } else {
            let run = frame.descriptors()[0].clone();
            let held = self.held.or_insert_with(round, || Held { since: context.now, frames: Frames::default(), run });
            held.frames.insert(frame.input(), frame);
        }
    }

    fn remember(&mut self, context: &Context, frame: Arc<VerifiedFrame>) {
        let is_newer = self.recent.get(&frame.input()).is_none_or(|known| known.head().round < frame.head().round);
        if context.epoch.manifest.params().max_lag > 0 && is_newer {
            self.recent.insert(frame.input(), frame);
        }
    }

    /// The frames that could go into the round now, older ones under `max_lag` included.
    fn usable(&self, context: &Context, parents: &[&Parent], round: Round, held: &Held) -> Frames {
        let counts = |input: &InputId| {
            find(parents, input.parent).is_some_and(|parent| !parent.is_dropped())
                && !context.conduct.disowns(input.parent)
        };
        let mut frames = held.frames.clone();
        frames.retain(|input, _| counts(input));
        let (max_lag, has_new) = (u64::from(context.epoch.manifest.params().max_lag), !frames.is_empty());
        for (input, old) in self.recent.iter().filter(|(input, _)| has_new && counts(input)) {
            let is_fresh = round.since(old.head().round).is_some_and(|lag| lag <= max_lag);
            let fits = old.descriptors().iter().all(|known| known.covers(round))
                && frames.values().all(|new| new.mixes_with(old));
            if is_fresh && fits {
                frames.or_insert_with(*input, || old.clone());
            }
        }
        frames
    }

    fn decide(&self, context: &Context, Owed { duty, bars }: &Owed, parents: &[&Parent], round: Round) -> Decision {
        let is_open = |parent: &&Parent| !Bar::any_covers(bars, parent.link.id(), context.epoch.me);
        let (parents, held) = (&Vec::from_iter(parents.iter().copied().filter(is_open))[..], &self.held[&round]);
        let (now, bounds, member) = (context.now, context.bounds(), context.epoch.member());
        let frames = self.usable(context, parents, round, held);
        let coming = |parent: &Parent| {
            Vec::from_iter(parent.inputs().filter(|input| parent.may_deliver(context, input.lane, round)))
        };
        let mut expected: Vec<InputId> =
            parents.iter().copied().filter(|parent| parent.is_present()).flat_map(coming).collect();
        if round < context.epoch.verifier.floor() || (frames.is_empty() && expected.is_empty()) {
            return Decision::Release;
        }
        let sources = frames.values().map(|frame| frame.head().sources).collect();
        if meets_duty(context, duty, frames.keys().copied()) && duty.is_covered_by(sources) {
            // A parent that must be accounted for is waited for until it is absent. An optional one has `wait_ms`.
            let is_owed = member.policy.accounts_for > 0 && expected.iter().any(|input| !frames.contains_key(input));
            let until = if is_owed { u64::MAX } else { held.since + bounds.wait };
            return if expected.is_empty() || until <= now { Decision::Code(frames) } else { Decision::Wait { until } };
        }
        // A hard policy cannot go without a parent, so a late one is better than none. But a sink needs its own frames.
        let mut until = u64::MAX;
        for parent in parents.iter().copied().filter(|parent| !parent.is_present()) {
            let hoped_until =
                hoped_for_until(context, parent).min(if member.sink { held.since + bounds.hope() } else { u64::MAX });
            if now < hoped_until {
                expected.extend(coming(parent));
                until = until.min(hoped_until);
            }
        }
        expected.retain(|input| !frames.contains_key(input));
        let is_hopeless = expected.is_empty() || !meets_duty(context, duty, frames.keys().copied().chain(expected));
        if is_hopeless { Decision::Release } else { Decision::Wait { until } }
    }

    /// Codes every round that is ready.
    pub fn step(&mut self, context: &mut Context, parents: &[&Parent], children: &mut [&mut Child]) -> Result<()> {
        self.recent.retain(|input, _| find(parents, input.parent).is_some());
        self.blocked = None;
        for round in Vec::from_iter(self.held.keys().copied()) {
            let (run, epoch) = (self.held[&round].run.clone(), &mut context.epoch);
            let bars = if context.conduct.shuns_cheats() { &run.bars[..] } else { &[] };
            let duty = match bars {
                [] => epoch.duty.clone(),
                _ => epoch.verifier.duty(epoch.signer.member(), any_child(children), &epoch.excused, bars),
            };
            let owed = Owed { duty: &duty, bars };
            match self.decide(context, &owed, parents, round) {
                Decision::Wait { until } => {
                    context.wake_at(Timer::Inputs, until);
                    continue;
                }
                Decision::Code(_) if !children::have_room(context, children, round) => {
                    self.blocked = Some(round);
                    break;
                }
                Decision::Code(frames) => self.code(context, &owed, parents, children, round, frames)?,
                Decision::Release => {}
            }
            for frame in self.held.remove(&round).into_iter().flat_map(|held| held.frames.into_values()) {
                self.remember(context, frame);
            }
        }
        Ok(())
    }

    fn code(
        &mut self,
        context: &mut Context,
        owed: &Owed,
        parents: &[&Parent],
        children: &mut [&mut Child],
        round: Round,
        frames: Frames,
    ) -> Result<()> {
        let (absent, epoch) = (absent(context, owed.duty, parents, &frames), &mut context.epoch);
        let frames = frames.into_values().collect();
        let (node, child) = (epoch.signer.member(), any_child(children));
        // This fails only if a source gave one round to two generations. Skipping the round is always safe.
        let Ok(inputs) =
            epoch.verifier.inputs_without((node, child), round, (&epoch.excused, owed.bars), absent, frames)
        else {
            return Ok(());
        };
        self.coded.insert(round, ());
        if self.coded.len() > epoch.bounds.queued() {
            self.coded.pop_first();
        }
        self.vacancies = Vec::from_iter(inputs.absent.iter().copied().filter(|id| find(parents, *id).is_none()));
        if inputs.absent.iter().all(|id| epoch.layout().is_spare(*id, epoch.me)) {
            for child in children.iter_mut() {
                child.ledger.note(round).is_whole = true;
            }
        }
        if context.conduct.withholds(&inputs) {
            return Ok(());
        }
        let mut named = Vec::new();
        for known in inputs.frames().iter().flat_map(|frame| frame.descriptors()) {
            if named.iter().all(|(statement, _)| *statement != known.statement()) {
                named.push((known.statement(), Letter::Descriptor(known.clone())));
            }
        }
        let code = |context: &mut Context, target| context.conduct.code(&inputs, target);
        children::send_round(context, children, (round, &inputs.absent), &named.into(), code)
    }

    /// The lowest round that it expects to code.
    pub fn floor(&self, context: &Context, parents: &[&Parent]) -> Round {
        let present = parents.iter().copied().filter(|parent| parent.is_present());
        let mut present: Vec<_> = present.map(|parent| (parent.lowest(context), parent)).collect();
        sort_by_key(&mut present, |(lowest, _)| *lowest);
        // A round of which nothing has come needs enough parents that can still send it; one, if old inputs may stand in.
        let suffice = |count: usize| {
            meets_duty(context, &context.epoch.duty, present[..count].iter().flat_map(|(_, parent)| parent.inputs()))
        };
        let too_few = match context.epoch.manifest.params().max_lag {
            0 => Vec::from_iter(1..present.len()).partition_point(|count| !suffice(*count)),
            _ => 0,
        };
        let mut unseen = present.get(too_few).map_or_else(|| position(context, parents), |(lowest, _)| *lowest);
        while self.coded.contains_key(&unseen) {
            unseen = unseen.plus(1);
        }
        self.lowest_held().map_or(unseen, |held| held.min(unseen))
    }
}
