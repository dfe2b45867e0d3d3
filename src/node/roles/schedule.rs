//! Which generation each of a source's rounds goes to. No round is skipped, so that a gap always means a fault.

use super::audience::Audience;
use super::generations::{Generations, Open, Want};
use crate::Result;
use crate::network::{Manifest, NodeId};
use crate::node::base::timers::Timer;
use crate::node::context::Context;
use crate::node::hop::child::Descriptors;
use crate::order::map_of;
use crate::protocol::{Draft, Generation, Publisher, Target};
use crate::wire::{self, Ack, Beacon, Round};
use std::collections::BTreeMap;
use std::sync::Arc;

/// The rounds being sent.
pub(crate) struct Run {
    pub generation: Arc<Generation>,
    pub end: Round,
    pub descriptor: Descriptors,
    /// Frames that were coded ahead of their turn.
    ahead: BTreeMap<(Round, Target), Draft>,
}

impl Run {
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
        let mut drafts = publisher.combine_many(&self.generation, self.descriptor[0].0, &frames)?;
        self.ahead = map_of(frames[1..].iter().copied().zip(drafts.drain(1..)));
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
pub(crate) fn note_wants(context: &Context, generations: &mut Generations, ack: &Ack) {
    let rounds = |want: &Want| want.packets.div_ceil(want.rate.unwrap_or(1));
    for open in generations.open.values_mut().filter(|open| open.rounds_sent > 0 && open.run_end <= ack.mark) {
        let packets = missing(&context.epoch.manifest, ack, open);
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

    fn begin(&mut self, context: &mut Context, open: &mut Open, first: Round, rounds: u32) -> Result<()> {
        let descriptor = open.generation.descriptor(first, rounds);
        let message = descriptor.encode(&context.epoch.manifest, context.epoch.me)?;
        let named = [(message.statement(), context.outbox.write(NodeId::BROADCAST, message))];
        open.wanted = None;
        open.run_end = descriptor.end();
        open.rounds_sent += rounds as usize;
        self.next_round = self.next_round.max(first);
        self.run = Some(Run {
            generation: open.generation.clone(),
            end: descriptor.end(),
            descriptor: named.into(),
            ahead: BTreeMap::new(),
        });
        Ok(())
    }

    /// At any source but the first of several: starts the next run of the first one's plan.
    pub fn follow(&mut self, context: &mut Context, generations: &mut Generations, leader: &Beacon) -> Result<()> {
        let Some(run) = leader.plan.iter().find(|run| run.end() > self.next_round.index) else { return Ok(()) };
        let first = Round { index: run.first, ..self.next_round };
        match generations.open.get_mut(&run.generation) {
            Some(open) => self.begin(context, open, first, run.rounds),
            None => Ok(()),
        }
    }

    /// Starts a run for the oldest generation below `ready` that needs one. The source has `lanes` frames per round.
    pub fn lead(
        &mut self,
        context: &mut Context,
        generations: &mut Generations,
        audience: &Audience,
        ready: u64,
        lanes: usize,
    ) -> Result<()> {
        let (manifest, now, bounds) = (context.epoch.manifest.clone(), context.now, context.bounds());
        let sources = manifest.shape().sources;
        if self.plan.len() == Beacon::MAX_RUNS {
            return Ok(());
        }
        let (many_rounds, gap) = bounds.walk(manifest.width());
        let end = ready.min(audience.room_until());
        for (number, open) in generations.open.iter_mut().take_while(|(number, _)| **number < end) {
            let Some(want) = open.wanted else { continue };
            if open.rounds_sent >= many_rounds && now < open.sent_at + gap {
                context.wake_at(Timer::Run, open.sent_at + gap);
                continue;
            }
            let most = lanes * sources;
            let expected = Some(manifest.params().min_cut as usize).filter(|cut| *cut > 0).unwrap_or(most);
            let rate = want.rate.or(audience.rate()).unwrap_or(expected);
            let rounds = want.packets.div_ceil(if sources > 1 { rate } else { rate.min(most) }) as u32;
            let first = self.next_round;
            if sources > 1 {
                self.plan.push(wire::Run { first: first.index, rounds, generation: *number });
            }
            return self.begin(context, open, first, rounds);
        }
        Ok(())
    }
}
