//! The sink: decodes generations, hands them over in order, and tells the sources what it lacks.

use super::context::Context;
use super::{Cause, Event, Reception, open_generations};
use crate::coding::{Decoder, Echelon, from_blocks};
use crate::crypto::Digest;
use crate::network::{Manifest, NodeId};
use crate::protocol::{KnownDescriptor, VerifiedFrame};
use crate::wire::{Ack, Descriptor, Round};
use std::collections::{BTreeMap, BTreeSet, VecDeque};

struct Open {
    decoder: Decoder,
    /// Each source's descriptor, with its latest run.
    descriptors: BTreeMap<NodeId, Descriptor>,
    useful_rounds: BTreeSet<Round>,
}

/// How far one source's data has been handed over.
#[derive(Clone, Default)]
struct Stream {
    offset: u64,
    content: Digest,
    ended: bool,
}

/// Measures the rank that one round brings, now and then.
#[derive(Default)]
struct Gauge {
    sample: Option<(Round, Echelon)>,
    not_before: Round,
    rate: usize,
}

#[derive(Default)]
pub(super) struct Sink {
    transmission: u64,
    /// Empty before the first descriptor.
    streams: Vec<Stream>,
    open: BTreeMap<u64, Open>,
    next: u64,
    aborted: bool,
    ready: VecDeque<Event>,
    /// The end of the latest run that a source has announced.
    horizon: Round,
    gauge: Gauge,
    first_round: Option<Echelon>,
    rounds: u64,
    /// The last acknowledgement, and since when there has been more to say.
    pub acknowledged: Option<Ack>,
    changed_at: Option<u64>,
}

impl Sink {
    pub fn reception(&self) -> Reception {
        Reception { first_round_rank: self.first_round.as_ref().map_or(0, Echelon::rank), rounds: self.rounds }
    }

    /// Generations handed over.
    pub fn delivered(&self) -> u64 {
        self.next
    }

    fn is_done(&self) -> bool {
        !self.streams.is_empty() && self.streams.iter().all(|stream| stream.ended)
    }

    /// The transmission that it has received in full, if any.
    pub fn completed(&self) -> Option<u64> {
        self.is_done().then_some(self.transmission)
    }

    fn abort(&mut self, cause: Cause) {
        if !self.streams.is_empty() && !self.is_done() && !core::mem::replace(&mut self.aborted, true) {
            self.ready.retain(|event| !matches!(event, Event::Aborted { .. }));
            self.ready.push_back(Event::Aborted { transmission: self.transmission, cause });
        }
        self.open.clear();
    }

    /// Learns of a generation, or of more rounds for it.
    pub fn announce(&mut self, manifest: &Manifest, known: &KnownDescriptor) {
        let transmission = known.first.transmission;
        if self.streams.is_empty() || transmission > self.transmission {
            self.abort(Cause::Superseded);
            let (streams, ready) =
                (vec![Stream::default(); manifest.shape().sources], core::mem::take(&mut self.ready));
            *self = Self {
                transmission,
                streams,
                ready,
                first_round: Some(Echelon::new(manifest.width())),
                ..Self::default()
            };
        }
        let Some(ahead) = known.generation.checked_sub(self.next) else { return };
        if transmission != self.transmission || self.aborted || self.is_done() {
            return;
        } else if ahead >= open_generations(manifest) {
            return self.abort(Cause::LeftBehind);
        }
        self.horizon = self.horizon.max(known.end());
        let new = || Open {
            decoder: Decoder::new(manifest.width()),
            descriptors: BTreeMap::new(),
            useful_rounds: BTreeSet::new(),
        };
        let held = self.open.entry(known.generation).or_insert_with(new).descriptors.entry(known.source());
        let held = held.or_insert_with(|| Descriptor::clone(known));
        if held.content(manifest.suite()) != known.content(manifest.suite()) {
            self.abort(Cause::Inconsistent);
        } else if held.end() < known.end() {
            (held.first, held.rounds) = (known.first, known.rounds);
        }
    }

    pub fn insert(&mut self, context: &Context, frame: &VerifiedFrame) {
        let (manifest, round, packet) = (&context.epoch.manifest, frame.head().round, frame.packet());
        if round.transmission != self.transmission {
            return;
        }
        if round >= self.gauge.not_before && self.gauge.sample.is_none() {
            self.gauge.sample = Some((round, Echelon::new(manifest.width())));
        }
        self.gauge.not_before = self.gauge.not_before.max(round.plus(1));
        let sample = self.gauge.sample.as_mut().filter(|(sampled, _)| *sampled == round).map(|(_, ranks)| ranks);
        for ranks in [sample, self.first_round.as_mut().filter(|_| round.index == 0)].into_iter().flatten() {
            ranks.insert(manifest.field(), &packet.coding);
        }
        if let Some(open) = self.open.get_mut(&frame.generation())
            && open.decoder.missing() > 0
            && open.decoder.insert(manifest.field(), packet)
        {
            self.rounds += u64::from(open.useful_rounds.insert(round));
        }
    }

    /// Decodes when asked, so that a slow reader holds the source back and nothing piles up here.
    pub fn poll(&mut self, manifest: &Manifest) -> Option<Event> {
        while self.ready.is_empty() && self.open.get(&self.next)?.decoder.missing() == 0 {
            let open = self.open.remove(&self.next)?;
            // Each descriptor names the one before, so pieces of two files cannot be joined.
            let follows = |(source, stream): (NodeId, &Stream)| {
                open.descriptors.get(&source).is_some_and(|d| d.previous == stream.content)
            };
            if !manifest.sources().zip(&self.streams).all(follows) {
                self.abort(Cause::Inconsistent);
                break;
            }
            for ((source, descriptor), stream) in open.descriptors.into_iter().zip(&mut self.streams) {
                let (transmission, offset, length) = (self.transmission, stream.offset, descriptor.length as usize);
                stream.content = descriptor.content(manifest.suite());
                if length > 0 && !stream.ended {
                    let blocks = open.decoder.blocks(manifest.field(), manifest.segment(source))?;
                    let bytes = from_blocks(&blocks, length, manifest.suite().symbol_data_len());
                    self.ready.push_back(Event::Data { source, transmission, offset, bytes });
                    stream.offset += length as u64;
                }
                if descriptor.last && !core::mem::replace(&mut stream.ended, true) {
                    self.ready.push_back(Event::Complete { source, transmission, length: stream.offset });
                }
            }
            self.next += 1;
        }
        self.ready.pop_front()
    }

    /// The acknowledgement that is due, if any. No more frames are expected below `mark`.
    pub fn step(&mut self, context: &mut Context, mark: Round) -> Option<Ack> {
        if self.streams.is_empty() || self.aborted {
            return None;
        }
        // Parents could name any mark, but not one beyond what a source has sealed.
        let last = self
            .acknowledged
            .clone()
            .unwrap_or_else(|| Ack { mark: Round::first(self.transmission), ..Ack::default() });
        let mark = mark.min(self.horizon).max(last.mark);
        if let Some((round, ranks)) = self.gauge.sample.take_if(|(round, _)| *round < mark) {
            self.gauge =
                Gauge { sample: None, not_before: self.gauge.not_before.max(round.plus(16)), rate: ranks.rank() };
        }
        if self.next == last.next && (mark == last.mark || self.open.is_empty()) {
            return None;
        }
        let manifest = context.epoch.manifest.clone();
        let has_run_out = |open: &Open| {
            open.decoder.missing() > 0
                && open.descriptors.values().any(|run| last.mark < run.end() && run.end() <= mark)
        };
        let is_urgent = self.is_done()
            || self.next - last.next >= open_generations(&manifest).div_ceil(4)
            || self.open.values().any(has_run_out);
        if !is_urgent && !context.is_due(*self.changed_at.get_or_insert(context.now) + 4 * context.epoch.retry) {
            return None;
        }
        let missing =
            |generation| self.open.get(&generation).map_or(manifest.width(), |open| open.decoder.missing()) as u16;
        let missing = (self.next..self.open.keys().next_back().map_or(0, |newest| newest + 1)).map(missing).collect();
        let ack = Ack { mark, next: self.next, done: self.is_done(), rate: self.gauge.rate as u16, missing };
        (self.acknowledged, self.changed_at) = (Some(ack.clone()), None);
        Some(ack)
    }
}
