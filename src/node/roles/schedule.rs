//! Which generation each of a source's rounds goes to. No round is skipped, so that a gap always means a fault.

use super::generations::{Generations, Open, PastRun, Want};
use crate::Result;
use crate::manifest::{Bar, Manifest, NodeId};
use crate::node::base::outbox::Outbox;
use crate::node::base::timers::{Timer, Timers};
use crate::node::epoch::Epoch;
use crate::node::hop::child::Descriptors;
use crate::protocol::{Draft, Generation, Order, Publisher, Target};
use crate::small_map::SmallMap;
use crate::wire::{self, Ack, Beacon, Descriptor, Round};
use std::sync::Arc;

/// Each round mixes only as many blocks as its rank, so that sinks decode it by itself.
struct Stride {
    /// The lanes that carry those blocks uncoded. Any further lane carries a combination of them, since plain blocks
    /// alone would lose max-flow.
    uncoded: Vec<Target>,
}

/// What a source has to say about a new run, besides its rounds.
pub(crate) struct Terms {
    /// Every lane out of the source, those that are waited for first.
    pub lanes: Vec<Target>,
    /// The lowest rank per round that a sink reports.
    pub rank: Option<usize>,
    pub era: u64,
    pub bars: Vec<Bar>,
}

/// The rounds being sent.
pub(crate) struct Run {
    pub generation: Arc<Generation>,
    pub end: Round,
    pub descriptor: Descriptors,
    first: Round,
    /// Under `check = "hashes"`, where the whole generation is wanted: how its first rounds mix few blocks.
    stride: Option<Stride>,
    /// Frames that were coded ahead of their turn.
    ahead: SmallMap<(Round, Target), Draft>,
}

impl Run {
    /// The blocks that a frame mixes. Rounds past the last stride are repairs, and mix them all.
    fn order(&self, (round, target): (Round, Target)) -> Order {
        let (all, mut blocks) = (self.generation.blocks(), 0..self.generation.blocks());
        if let Some(Stride { uncoded }) = &self.stride {
            let start = (round.index - self.first.index) as usize * uncoded.len();
            if start < all {
                // The last stride overlaps the one before, so that every round has the full rank.
                let start = start.min(all - uncoded.len());
                blocks = match uncoded.iter().position(|lane| *lane == target) {
                    Some(lane) => start + lane..start + lane + 1,
                    None => start..start + uncoded.len(),
                };
            }
        }
        Order { round, target, blocks }
    }

    /// The frame for one of the `targets`. It codes the next few with it, which costs less for each.
    pub fn code(&mut self, publisher: &Publisher, round: Round, target: Target, targets: &[Target]) -> Result<Draft> {
        if let Some(draft) = self.ahead.remove(&(round, target)) {
            return Ok(draft);
        }
        let rounds = (0..).map(|ahead| round.plus(ahead)).take_while(|round| *round < self.end);
        let later = rounds
            .flat_map(|round| targets.iter().map(move |target| (round, *target)))
            .filter(|frame| *frame > (round, target));
        let frames = Vec::from_iter([(round, target)].into_iter().chain(later).take(self.generation.blocks()));
        let orders = Vec::from_iter(frames.iter().map(|frame| self.order(*frame)));
        let mut drafts = publisher.combine_many(&self.generation, self.descriptor[0].0, &orders)?;
        self.ahead = SmallMap::from_iter(frames[1..].iter().copied().zip(drafts.drain(1..)));
        Ok(drafts.remove(0))
    }
}

#[derive(Default)]
pub(crate) struct Schedule {
    /// The lowest round that the source will still send.
    pub next_round: Round,
    pub run: Option<Run>,
    /// At the first of several sources: the runs that the others have yet to send.
    pub plan: Vec<wire::Run>,
}

/// Packets that the sink lacks of a generation.
fn missing(manifest: &Manifest, ack: &Ack, open: &Open) -> usize {
    let most = if manifest.shape().sources > 1 { manifest.width() } else { open.packets };
    let entry = |ahead: u64| ack.missing.get(ahead as usize).map_or(most, |missing| usize::from(*missing));
    open.start.generation.checked_sub(ack.next).map_or(0, entry).min(most)
}

/// Has each generation whose rounds have all passed this sink get more, if the sink still lacks some of it.
pub(crate) fn note_wants(manifest: &Manifest, generations: &mut Generations, ack: &Ack) {
    let rounds = |want: &Want| want.packets.div_ceil(want.rate.unwrap_or(1));
    for open in generations.open.values_mut().filter(|open| open.rounds_sent > 0 && open.run_end <= ack.mark) {
        let packets = missing(manifest, ack, open);
        let mut rate = Some(usize::from(ack.rate)).filter(|rate| *rate > 0);
        // The sink samples few rounds, and a parent may deliver in just those.
        if packets < open.packets {
            let seen = ((open.packets - packets) / open.rounds_sent).max(1);
            rate = Some(rate.map_or(seen, |rate| rate.min(seen)));
        }
        let want = Want { packets, rate };
        if packets > 0 && open.wanted.is_none_or(|wanted| rounds(&wanted) < rounds(&want)) {
            open.wanted = Some(want);
        }
    }
}

impl Schedule {
    pub fn new(transmission: u64) -> Self {
        Self { next_round: Round::first(transmission), ..Self::default() }
    }

    pub fn end_run(&mut self) {
        if let Some(run) = self.run.take() {
            self.next_round = run.end;
        }
    }

    fn begin(
        &mut self,
        epoch: &Epoch,
        outbox: &mut Outbox,
        open: &mut Open,
        descriptor: Descriptor,
        stride: Option<Stride>,
    ) -> Result<()> {
        let (first, rounds) = (descriptor.first, descriptor.rounds);
        let message = descriptor.encode(&epoch.manifest, epoch.me)?;
        let named = [(message.statement(), outbox.write(NodeId::BROADCAST, message))];
        if epoch.manifest.checks_by_hash() {
            let [(statement, letter)] = named.clone();
            open.runs.retain(|run| run.end > first.minus(epoch.bounds.traced_rounds()));
            open.runs.push_back(PastRun { first, end: descriptor.end(), statement, descriptor: letter });
        }
        open.wanted = None;
        open.run_end = descriptor.end();
        open.rounds_sent += rounds as usize;
        self.next_round = self.next_round.max(first);
        self.run = Some(Run {
            generation: open.generation.clone(),
            end: descriptor.end(),
            descriptor: named.into(),
            first,
            stride,
            ahead: SmallMap::default(),
        });
        Ok(())
    }

    /// At any source but the first of several: starts the next run of the first one's plan.
    pub fn follow(
        &mut self,
        epoch: &Epoch,
        outbox: &mut Outbox,
        generations: &mut Generations,
        leader: &Beacon,
    ) -> Result<()> {
        let Some(run) = leader.plan.iter().find(|run| run.end() > self.next_round.index) else { return Ok(()) };
        let first = Round { index: run.first, ..self.next_round };
        match generations.open.get_mut(&run.generation) {
            Some(open) => self.begin(epoch, outbox, open, open.generation.descriptor(first, run.rounds), None),
            None => Ok(()),
        }
    }

    /// Starts a run for the oldest generation below `end` that needs one.
    pub fn lead(
        &mut self,
        epoch: &Epoch,
        timers: &mut Timers,
        outbox: &mut Outbox,
        generations: &mut Generations,
        end: u64,
        terms: &dyn Fn() -> Terms,
    ) -> Result<()> {
        let (manifest, now, bounds) = (&epoch.manifest, timers.now, epoch.bounds);
        let sources = manifest.shape().sources;
        if self.plan.len() == Beacon::MAX_RUNS {
            return Ok(());
        }
        let (many_rounds, gap) = bounds.walk(manifest.width());

        for (number, open) in generations.open.iter_mut().take_while(|(number, _)| **number < end) {
            let Some(want) = open.wanted else { continue };
            if open.rounds_sent >= many_rounds && now < open.sent_at + gap {
                timers.wake_at(Timer::Run, open.sent_at + gap);
                continue;
            }
            let Terms { lanes, rank, era, bars } = terms();
            let most = lanes.len().max(1) * sources;
            let expected = Some(manifest.params().min_cut as usize).filter(|cut| *cut > 0).unwrap_or(most);
            let mut rate = want.rate.or(rank).unwrap_or(expected);
            let mut stride = None;
            if manifest.checks_by_hash() && want.packets == open.packets && !lanes.is_empty() {
                let uncoded = lanes[..expected.min(lanes.len()).min(open.packets)].to_vec();
                rate = rate.min(uncoded.len());
                stride = Some(Stride { uncoded });
            }
            let rounds = want.packets.div_ceil(if sources > 1 { rate } else { rate.min(most) }) as u32;
            if sources > 1 {
                self.plan.push(wire::Run { first: self.next_round.index, rounds, generation: *number });
            }
            let descriptor = Descriptor { era, bars, ..open.generation.descriptor(self.next_round, rounds) };
            return self.begin(epoch, outbox, open, descriptor, stride);
        }
        Ok(())
    }
}
