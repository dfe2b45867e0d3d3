//! The relay: holds verified frames until a round can be coded, or never will be.

use crate::Result;
use crate::manifest::{Bar, Duty, InputId, Manifest, NodeId};
use crate::node::base::bounds::Bounds;
use crate::node::base::conduct::Conduct;
use crate::node::base::outbox::{Letter, Outbox};
use crate::node::base::timers::{Timer, Timers};
use crate::node::epoch::Epoch;
use crate::node::hop::child::{Child, Descriptors};
use crate::node::hop::children;
use crate::node::hop::parent::Parent;
use crate::order::sort_by_key;
use crate::protocol::{Inputs, KnownDescriptor, VerifiedFrame, Verifier};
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
fn hoped_for_until(bounds: &Bounds, parent: &Parent, now: u64) -> u64 {
    if parent.is_dropped() || parent.link.is_silent(bounds, now) {
        return 0;
    }
    parent.stalls_at(bounds, bounds.hope()).unwrap_or(u64::MAX)
}

fn meets_duty(epoch: &Epoch, duty: &Duty, inputs: impl IntoIterator<Item = InputId>) -> bool {
    let mut inputs = Vec::from_iter(inputs);
    sort_by_key(&mut inputs, |input| *input);
    duty.has_required(&inputs) && duty.has_enough(epoch.verifier.directory(), &inputs)
}

/// The parents that a frame over these inputs must list.
fn absent(epoch: &Epoch, duty: &Duty, parents: &[&Parent], frames: &Frames) -> Vec<NodeId> {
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

/// The descriptors that the inputs name, each once.
fn descriptors(inputs: &Inputs) -> Descriptors {
    let mut named = Vec::new();
    for known in inputs.frames().iter().flat_map(|frame| frame.descriptors()) {
        if named.iter().all(|(statement, _)| *statement != known.statement()) {
            named.push((known.statement(), Letter::Descriptor(known.clone())));
        }
    }
    named.into()
}

/// The lowest round that the parents which are waited for may still deliver; without any, that the best of the others may.
pub(crate) fn position(verifier: &Verifier, parents: &[&Parent]) -> Round {
    let lowest = |parent: &Parent| parent.lowest(verifier);
    let present = parents.iter().copied().filter(|parent| parent.is_present()).map(lowest).min();
    let best = || parents.iter().copied().filter(|parent| !parent.is_dropped()).map(lowest).max();
    present.or_else(best).unwrap_or(verifier.floor())
}

impl Relay {
    pub fn lowest_held(&self) -> Option<Round> {
        self.held.keys().next().copied()
    }

    pub fn rounds_held(&self) -> usize {
        self.held.len()
    }

    /// Whether a frame of this round comes too late to go into any of the relay's own.
    pub fn has_passed(&self, epoch: &Epoch, round: Round) -> bool {
        epoch.manifest.params().max_lag == 0 && self.is_done_with(&epoch.bounds, round)
    }

    /// Whether it has coded the round, or the round is so old that it no longer knows.
    fn is_done_with(&self, bounds: &Bounds, round: Round) -> bool {
        let is_forgotten =
            self.coded.len() >= bounds.queued() && self.coded.first().is_some_and(|(first, ())| round < *first);
        is_forgotten || self.coded.contains_key(&round)
    }

    pub fn insert(&mut self, epoch: &Epoch, frame: Arc<VerifiedFrame>, now: u64) {
        let round = frame.head().round;
        if self.is_done_with(&epoch.bounds, round) {
            self.remember(&epoch.manifest, frame);
        } else {
            let run = frame.descriptors()[0].clone();
            let held = self.held.or_insert_with(round, || Held { since: now, frames: Frames::default(), run });
            held.frames.insert(frame.input(), frame);
        }
    }

    fn remember(&mut self, manifest: &Manifest, frame: Arc<VerifiedFrame>) {
        let is_newer = self.recent.get(&frame.input()).is_none_or(|known| known.head().round < frame.head().round);
        if manifest.params().max_lag > 0 && is_newer {
            self.recent.insert(frame.input(), frame);
        }
    }

    /// The frames that could go into the round now, older ones under `max_lag` included.
    fn usable(
        &self,
        manifest: &Manifest,
        conduct: &dyn Conduct,
        parents: &[&Parent],
        round: Round,
        held: &Held,
    ) -> Frames {
        let counts = |input: &InputId| {
            find(parents, input.parent).is_some_and(|parent| !parent.is_dropped()) && !conduct.disowns(input.parent)
        };
        let mut frames = held.frames.clone();
        frames.retain(|input, _| counts(input));
        let (max_lag, has_new) = (u64::from(manifest.params().max_lag), !frames.is_empty());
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

    fn decide(
        &self,
        epoch: &Epoch,
        conduct: &dyn Conduct,
        Owed { duty, bars }: &Owed,
        parents: &[&Parent],
        round: Round,
        now: u64,
    ) -> Decision {
        let is_open = |parent: &&Parent| !Bar::any_covers(bars, parent.link.id(), epoch.me);
        let (parents, held) = (&Vec::from_iter(parents.iter().copied().filter(is_open))[..], &self.held[&round]);
        let (bounds, member) = (epoch.bounds, epoch.member());
        let frames = self.usable(&epoch.manifest, conduct, parents, round, held);
        let coming = |parent: &Parent| {
            Vec::from_iter(parent.inputs().filter(|input| parent.may_deliver(&epoch.verifier, input.lane, round)))
        };
        let mut expected: Vec<InputId> =
            parents.iter().copied().filter(|parent| parent.is_present()).flat_map(coming).collect();
        if round < epoch.verifier.floor() || (frames.is_empty() && expected.is_empty()) {
            return Decision::Release;
        }
        let sources = frames.values().map(|frame| frame.head().sources).collect();
        if meets_duty(epoch, duty, frames.keys().copied()) && duty.is_covered_by(sources) {
            // A parent that must be accounted for is waited for until it is absent. An optional one has `wait_ms`.
            let is_owed = member.policy.accounts_for > 0 && expected.iter().any(|input| !frames.contains_key(input));
            let until = if is_owed { u64::MAX } else { held.since + bounds.wait };
            return if expected.is_empty() || until <= now { Decision::Code(frames) } else { Decision::Wait { until } };
        }
        // A hard policy cannot go without a parent, so a late one is better than none. But a sink needs its own frames.
        let mut until = u64::MAX;
        for parent in parents.iter().copied().filter(|parent| !parent.is_present()) {
            let hoped_until = hoped_for_until(&epoch.bounds, parent, now).min(if member.sink {
                held.since + bounds.hope()
            } else {
                u64::MAX
            });
            if now < hoped_until {
                expected.extend(coming(parent));
                until = until.min(hoped_until);
            }
        }
        expected.retain(|input| !frames.contains_key(input));
        let is_hopeless = expected.is_empty() || !meets_duty(epoch, duty, frames.keys().copied().chain(expected));
        if is_hopeless { Decision::Release } else { Decision::Wait { until } }
    }

    /// Codes every round that is ready.
    pub fn step(
        &mut self,
        epoch: &mut Epoch,
        conduct: &mut dyn Conduct,
        timers: &mut Timers,
        outbox: &mut Outbox,
        parents: &[&Parent],
        children: &mut [&mut Child],
    ) -> Result<()> {
        self.recent.retain(|input, _| find(parents, input.parent).is_some());
        self.blocked = None;
        for round in Vec::from_iter(self.held.keys().copied()) {
            let run = self.held[&round].run.clone();
            let bars = if conduct.shuns_cheats() { &run.bars[..] } else { &[] };
            let duty = match bars {
                [] => epoch.duty.clone(),
                _ => epoch.verifier.duty(epoch.signer.member(), any_child(children), &epoch.excused, bars),
            };
            let owed = Owed { duty: &duty, bars };
            match self.decide(epoch, conduct, &owed, parents, round, timers.now) {
                Decision::Wait { until } => {
                    timers.wake_at(Timer::Inputs, until);
                    continue;
                }
                Decision::Code(_) if !children::have_room(epoch, children, round) => {
                    self.blocked = Some(round);
                    break;
                }
                Decision::Code(frames) => {
                    if let Some(inputs) = self.close(epoch, &owed, parents, children, round, frames)
                        && !conduct.withholds(&inputs)
                    {
                        let code = |target| conduct.code(&inputs, target);
                        children::send_round(
                            epoch,
                            outbox,
                            children,
                            (round, &inputs.absent),
                            &descriptors(&inputs),
                            code,
                            timers.now,
                        )?;
                    }
                }
                Decision::Release => {}
            }
            for frame in self.held.remove(&round).into_iter().flat_map(|held| held.frames.into_values()) {
                self.remember(&epoch.manifest, frame);
            }
        }
        Ok(())
    }

    /// Records the round as coded, and returns what its frames are to be made of.
    fn close(
        &mut self,
        epoch: &mut Epoch,
        owed: &Owed,
        parents: &[&Parent],
        children: &mut [&mut Child],
        round: Round,
        frames: Frames,
    ) -> Option<Inputs> {
        let absent = absent(epoch, owed.duty, parents, &frames);
        let frames = frames.into_values().collect();
        let (node, child) = (epoch.signer.member(), any_child(children));
        // This fails only if a source gave one round to two generations. Skipping the round is always safe.
        let inputs =
            epoch.verifier.inputs_without((node, child), round, (&epoch.excused, owed.bars), absent, frames).ok()?;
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
        Some(inputs)
    }

    /// The lowest round that it expects to code.
    pub fn floor(&self, epoch: &Epoch, parents: &[&Parent]) -> Round {
        let present = parents.iter().copied().filter(|parent| parent.is_present());
        let mut present: Vec<_> = present.map(|parent| (parent.lowest(&epoch.verifier), parent)).collect();
        sort_by_key(&mut present, |(lowest, _)| *lowest);
        // A round of which nothing has come needs enough parents that can still send it; one, if old inputs may stand in.
        let suffice = |count: usize| {
            meets_duty(epoch, &epoch.duty, present[..count].iter().flat_map(|(_, parent)| parent.inputs()))
        };
        let too_few = match epoch.manifest.params().max_lag {
            0 => Vec::from_iter(1..present.len()).partition_point(|count| !suffice(*count)),
            _ => 0,
        };
        let mut unseen = present.get(too_few).map_or_else(|| position(&epoch.verifier, parents), |(lowest, _)| *lowest);
        while self.coded.contains_key(&unseen) {
            unseen = unseen.plus(1);
        }
        self.lowest_held().map_or(unseen, |held| held.min(unseen))
    }
}
