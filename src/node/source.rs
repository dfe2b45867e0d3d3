//! The source: cuts data into generations, and gives each rounds until every sink has it.

use super::acks::Acks;
use super::audience::Audience;
use super::child::Descriptors;
use super::children::{self, Children};
use super::context::{Context, Epoch};
use super::{Event, open_generations};
use crate::Result;
use crate::crypto::Digest;
use crate::network::{Manifest, NodeId};
use crate::protocol::{Generation, Publisher};
use crate::wire::{Ack, Round};
use std::collections::BTreeMap;

/// With several sources, generation g takes its rounds from g times this. They need no other agreement.
const SEGMENT: u64 = 1 << 24;
/// The most rounds that a source skips on a sink's word.
const LONGEST_SKIP: usize = 1024;

struct Open {
    generation: Generation,
    /// Packets that the sink which is worst off lacks, and its rank per round if known.
    wanted: Option<(usize, Option<usize>)>,
    run_end: Round,
    rounds_sent: usize,
    sent_at: u64,
}

struct Run {
    generation: u64,
    end: Round,
    descriptor: Descriptors,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Input {
    #[default]
    Open,
    /// What is buffered goes out although it is short of a generation.
    Flushing,
    /// What is buffered is the last.
    Ending,
    Ended,
    /// Nobody is waiting any more.
    Finished,
}

#[derive(Default)]
struct Transmission {
    next_round: Round,
    input: Input,
    buffer: Vec<u8>,
    opened: u64,
    previous: Digest,
    open: BTreeMap<u64, Open>,
    run: Option<Run>,
    audience: Audience,
}

pub(super) struct Source {
    publisher: Publisher,
    current: Transmission,
}

/// Packets that the sink lacks of a generation.
fn missing(manifest: &Manifest, ack: Option<&Ack>, generation: u64) -> usize {
    let Some(ack) = ack else { return manifest.width() };
    let entry = |ahead: u64| ack.missing.get(ahead as usize).map_or(manifest.width(), |missing| usize::from(*missing));
    generation.checked_sub(ack.next).map_or(0, entry).min(manifest.width())
}

impl Source {
    pub fn new(epoch: &Epoch, transmission: u64) -> Result<Self> {
        let current = Transmission {
            next_round: Round::first(transmission),
            audience: Audience::new(&epoch.manifest),
            ..Default::default()
        };
        Ok(Self { publisher: Publisher::new(&epoch.signer)?, current })
    }

    /// The lowest round that it will still send.
    pub fn floor(&self) -> Round {
        self.current.next_round
    }

    pub fn is_idle(&self) -> bool {
        self.current.open.is_empty() && self.current.buffer.is_empty()
    }

    pub fn start(&mut self, manifest: &Manifest, transmission: u64) -> Result<()> {
        let (current, unused) = (self.floor().transmission, self.current.opened == 0 && self.current.buffer.is_empty());
        ensure!(
            transmission > current || (unused && transmission == current),
            Invalid,
            "the transmission number must be above {current}"
        );
        self.current = Transmission {
            next_round: Round::first(transmission),
            audience: Audience::new(manifest),
            ..Default::default()
        };
        Ok(())
    }

    /// Moves to a new manifest. What was on its way is lost, so every open generation goes out again.
    pub fn update(&mut self, old: &Manifest, new: &Epoch) -> Result<()> {
        self.publisher = Publisher::new(&new.signer)?;
        self.current.end_run();
        self.current.audience.renumber(old, &new.manifest);
        self.current.open.values_mut().for_each(|open| open.wanted = Some((old.shape().blocks, None)));
        Ok(())
    }

    pub fn write(&mut self, manifest: &Manifest, data: &[u8]) -> Result<usize> {
        ensure!(self.current.input != Input::Finished, State, "the transmission is over; start another");
        ensure!(matches!(self.current.input, Input::Open | Input::Flushing), State, "the data has been ended");
        let (size, mut rest) = (manifest.params().generation_bytes(), data);
        // A full buffer stays until more comes, since its descriptor must say whether it is the last.
        while !rest.is_empty() && (self.current.buffer.len() < size || self.open_generation(manifest)?) {
            let (taken, left) = rest.split_at(rest.len().min(size - self.current.buffer.len()));
            self.current.buffer.reserve_exact(size - self.current.buffer.len());
            self.current.buffer.extend_from_slice(taken);
            rest = left;
        }
        Ok(data.len() - rest.len())
    }

    pub fn flush(&mut self, last: bool) {
        match self.current.input {
            Input::Open | Input::Flushing if last => self.current.input = Input::Ending,
            Input::Open if !self.current.buffer.is_empty() => self.current.input = Input::Flushing,
            _ => {}
        }
    }

    /// Turns the buffer into a generation, if the window has room.
    fn open_generation(&mut self, manifest: &Manifest) -> Result<bool> {
        let now = &mut self.current;
        if now.open.len() as u64 >= open_generations(manifest) {
            return Ok(false);
        }
        let last = matches!(now.input, Input::Ending | Input::Ended);
        let generation = self.publisher.generation(now.opened, now.previous, &now.buffer, last)?;
        now.previous = generation.content(manifest.suite());
        let wanted = Some((manifest.width(), None));
        now.open.insert(now.opened, Open { generation, wanted, run_end: Round::default(), rounds_sent: 0, sent_at: 0 });
        now.buffer.clear();
        (now.opened, now.input) = (now.opened + 1, if last { Input::Ended } else { Input::Open });
        Ok(true)
    }

    pub fn step(&mut self, context: &mut Context, children: &mut Children, acks: &Acks) -> Result<()> {
        let manifest = context.epoch.manifest.clone();
        if self.current.input == Input::Finished {
            return Ok(());
        }
        for (sink, held) in acks.fresh.keys().filter_map(|sink| acks.latest.get_key_value(sink)) {
            self.current.hear(context, *sink, &held.ack);
        }
        self.current.close_generations(context);
        // A source that has ended keeps the others company with empty generations.
        let pads = self.current.open.is_empty()
            && manifest.shape().sources > 1
            && self.current.audience.next() == Some(self.current.opened);
        if matches!(self.current.input, Input::Flushing | Input::Ending) || (self.current.input == Input::Ended && pads)
        {
            self.open_generation(&manifest)?;
            self.current.close_generations(context);
        }
        let lanes = children.values().map(|child| child.lanes);
        let lanes = if context.epoch.signer.member().broadcast { lanes.max().unwrap_or(1) } else { lanes.sum() };
        while children::have_room(context, children, self.floor()) && self.current.start_run(context, lanes.max(1))? {
            let Transmission { run: Some(run), open, next_round, .. } = &mut self.current else { break };
            let Some(open) = open.get_mut(&run.generation) else { break };
            let code = |_: &mut Context, target| {
                self.publisher.combine(&open.generation, run.descriptor[0].0, *next_round, target)
            };
            children::send_round(context, children, *next_round, &run.descriptor, code)?;
            (*next_round, open.sent_at) = (next_round.plus(1), context.now);
            if *next_round == run.end {
                self.current.run = None;
            }
        }
        Ok(())
    }
}

impl Transmission {
    fn end_run(&mut self) {
        self.next_round = self.run.take().map_or(self.next_round, |run| run.end);
    }

    fn hear(&mut self, context: &mut Context, sink: NodeId, ack: &Ack) {
        if ack.mark.transmission != self.next_round.transmission || !self.audience.hear(context, sink, ack) {
            return;
        }
        for (number, open) in self.open.iter_mut().filter(|(_, open)| open.rounds_sent > 0 && open.run_end <= ack.mark)
        {
            let wanted = (
                missing(&context.epoch.manifest, Some(ack), *number),
                Some(usize::from(ack.rate)).filter(|rate| *rate > 0),
            );
            open.wanted = open.wanted.max(Some(wanted).filter(|(missing, _)| *missing > 0));
        }
    }

    fn close_generations(&mut self, context: &mut Context) {
        self.audience.watch(context, self.opened, self.input == Input::Ended);
        let next = self.audience.next();
        self.open = self.open.split_off(&next.unwrap_or(u64::MAX));
        if self.run.as_ref().is_some_and(|run| !self.open.contains_key(&run.generation)) {
            self.end_run();
        }
        if context.epoch.manifest.shape().sources > 1 {
            let current = self.open.keys().next().copied().unwrap_or(self.opened);
            self.next_round.index = self.next_round.index.max(current.saturating_mul(SEGMENT));
        }
        if next.is_none() && core::mem::replace(&mut self.input, Input::Finished) != Input::Finished {
            self.buffer = Vec::new();
            context
                .events
                .push_back(Event::Finished { transmission: self.next_round.transmission, lost: self.audience.lost });
        }
    }

    /// Whether there is a run to send. Starts one for the oldest generation that needs it.
    fn start_run(&mut self, context: &mut Context, lanes: usize) -> Result<bool> {
        if self.run.is_some() {
            return Ok(true);
        }
        let (manifest, retry, stall) = (context.epoch.manifest.clone(), context.epoch.retry, context.epoch.stall);
        // Rounds can vanish before any sink learns of them, and then no sink asks for more.
        if let Some((number, open)) = self.open.iter_mut().next()
            && open.wanted.is_none()
            && context.is_due(open.sent_at + stall)
        {
            open.wanted = self.audience.acks().map(|ack| (missing(&manifest, ack, *number).max(1), None)).max();
        }
        // A sink that keeps asking gets its rounds at a walk.
        let mut is_ready =
            |open: &Open| open.rounds_sent < 4 * manifest.width() || context.is_due(open.sent_at + 8 * retry);
        let Some((number, open)) = self.open.iter_mut().find(|(_, open)| open.wanted.is_some() && is_ready(open))
        else {
            return Ok(false);
        };
        let (packets, rate) = open.wanted.take().unwrap_or_default();
        let most = lanes * manifest.shape().sources;
        let rounds = packets.div_ceil(rate.or(self.audience.rate()).unwrap_or(most).min(most));
        if manifest.shape().sources > 1 {
            // Relays have already coded the rounds that the other sources reached first.
            let reached = self.audience.acks().flatten().map(|ack| ack.mark).max().unwrap_or_default();
            self.next_round = reached.clamp(self.next_round, self.next_round.plus(LONGEST_SKIP));
        }
        let descriptor = open.generation.descriptor(self.next_round, rounds as u32);
        let message = descriptor.encode(&manifest, context.epoch.me)?;
        let named = [(message.statement(), context.outbox.write(NodeId::BROADCAST, message))];
        (open.run_end, open.rounds_sent) = (descriptor.end(), open.rounds_sent + rounds);
        self.run = Some(Run { generation: *number, end: descriptor.end(), descriptor: named.into() });
        Ok(true)
    }
}
