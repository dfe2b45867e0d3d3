//! The sink: decodes generations, hands them over in order, and tells the sources what it lacks.

use super::gauge::Gauge;
use crate::check::holds;
use crate::crypto::Digest;
use crate::manifest::{Manifest, NodeId};
use crate::node::base::bounds::ROUNDS_OF_NEWS;
use crate::node::base::event::{Cause, Event, Reception};
use crate::node::base::timers::{Timer, Timers};
use crate::node::epoch::Epoch;
use crate::protocol::{Decoder, KnownDescriptor, Undecoded, VerifiedFrame};
use crate::small_map::SmallMap;
use crate::wire::{Ack, Alarm, Descriptor, Round};
use std::collections::VecDeque;

struct Open {
    decoder: Decoder,
    /// Each source's descriptor, with its latest run.
    descriptors: SmallMap<NodeId, Descriptor>,
    /// Blocks that are not known to be unused.
    blocks: usize,
}

/// How far one source's data has been handed over.
#[derive(Clone, Default)]
struct Stream {
    offset: u64,
    content: Digest,
    /// The content of its last generation, once that has been handed over.
    ending: Option<Digest>,
}

/// What the application is known to have.
#[derive(Clone, Copy, Default, PartialEq)]
struct Taken {
    generations: u64,
    is_all: bool,
}

/// One transmission, as far as it has come.
struct Receiving {
    transmission: u64,
    streams: Vec<Stream>,
    open: SmallMap<u64, Open>,
    /// The first generation that is not decoded.
    next: u64,
    taken: Taken,
    is_aborted: bool,
    /// The end of the latest run that a source has announced.
    horizon: Round,
    gauge: Gauge,
    /// The last acknowledgement, and since when there has been more to say.
    acknowledged: Option<Ack>,
    changed_at: Option<u64>,
    /// After a wrong block it takes only runs from this era on, since older frames would spoil the repair.
    first_era: u64,
    /// What it has to say of that block, until a generation comes out right.
    alarm: Option<Alarm>,
}

#[derive(Default)]
pub(crate) struct Sink {
    current: Option<Receiving>,
    ready: VecDeque<Event>,
    /// Whether the application is still busy with what it has taken.
    pub is_paused: bool,
}

impl Receiving {
    /// After a wrong block, frames of the runs that were open then would spoil the repair.
    fn takes_era(&self, era: u64) -> bool {
        holds(era >= self.first_era)
    }

    fn new(manifest: &Manifest, transmission: u64) -> Self {
        Self {
            transmission,
            streams: vec![Stream::default(); manifest.shape().sources],
            open: SmallMap::default(),
            next: 0,
            taken: Taken::default(),
            is_aborted: false,
            horizon: Round::default(),
            gauge: Gauge::new(manifest.width()),
            acknowledged: None,
            changed_at: None,
            first_era: 0,
            alarm: None,
        }
    }

    fn is_decoded(&self) -> bool {
        self.streams.iter().all(|stream| stream.ending.is_some())
    }

    fn has_decodable(&self) -> bool {
        self.open.get(&self.next).is_some_and(|open| open.decoder.missing() == 0)
    }

    /// Raises an alarm over these frames. Whatever else it holds came the same ways, and is dropped too.
    fn spoil(&mut self, decoder: &Decoder) {
        self.alarm = decoder.alarm();
        self.first_era = self.alarm.as_ref().map_or(0, |alarm| alarm.era).saturating_add(1);
        self.open.clear();
    }

    /// Turns the next generation into events. An error is why the transmission cannot go on.
    fn decode(&mut self, manifest: &Manifest, events: &mut VecDeque<Event>) -> Result<(), Cause> {
        let Some(open) = self.open.remove(&self.next) else { return Ok(()) };
        // Each descriptor names the one before, so pieces of two files cannot be joined.
        let follows = |(source, stream): (NodeId, &Stream)| {
            open.descriptors.get(&source).is_some_and(|d| d.previous == stream.content)
        };
        if !manifest.sources().zip(&self.streams).all(follows) {
            return Err(Cause::Inconsistent);
        }
        let mut parts = Vec::new();
        for (source, descriptor) in open.descriptors.iter() {
            match open.decoder.bytes(manifest, *source, descriptor) {
                Ok(bytes) => parts.push(bytes),
                Err(Undecoded::WrongBlock) => {
                    self.spoil(&open.decoder);
                    return Ok(());
                }
                Err(Undecoded::Incomplete) => return Err(Cause::Inconsistent),
            }
        }
        self.alarm = None;
        for (((source, descriptor), bytes), stream) in open.descriptors.into_iter().zip(parts).zip(&mut self.streams) {
            let (transmission, offset) = (self.transmission, stream.offset);
            stream.content = descriptor.content(manifest.suite());
            if stream.ending.is_some() {
                continue;
            }
            if !bytes.is_empty() {
                stream.offset += bytes.len() as u64;
                events.push_back(Event::Data { source, transmission, offset, bytes });
            }
            if descriptor.last {
                stream.ending = Some(stream.content);
                events.push_back(Event::Complete { source, transmission, length: stream.offset });
            }
        }
        self.next += 1;
        Ok(())
    }

    /// Whether a source waits for what there is to say.
    fn is_urgent(&self, epoch: &Epoch, last: &Ack, mark: Round) -> bool {
        let has_run_out = |open: &Open| {
            open.decoder.missing() > 0
                && open.descriptors.values().any(|run| last.mark < run.end() && run.end() <= mark)
        };
        self.taken.is_all
            || self.taken.generations - last.next >= epoch.bounds.ack_step()
            || self.open.values().any(has_run_out)
            || (mark >= last.mark.plus(ROUNDS_OF_NEWS) && epoch.has_laggards())
    }

    fn ack(&self, manifest: &Manifest, mark: Round) -> Ack {
        let missing = |generation| match self.open.get(&generation) {
            Some(open) => open.decoder.missing() as u16,
            None if generation < self.next => 0,
            None => manifest.width() as u16,
        };
        let end = self.open.keys().next_back().map_or(self.next, |newest| newest + 1);
        let missing = (self.taken.generations..end).take(manifest.params().window as usize).map(missing).collect();
        Ack { mark, next: self.taken.generations, done: self.taken.is_all, rate: self.gauge.rate as u16, missing }
    }
}

impl Sink {
    pub fn reception(&self, manifest: &Manifest) -> Reception {
        self.current.as_ref().map(|current| current.gauge.reception(manifest.field())).unwrap_or_default()
    }

    pub fn transmission(&self) -> Option<u64> {
        self.current.as_ref().map(|current| current.transmission)
    }

    /// The transmission that it has received in full, if any.
    pub fn completed(&self) -> Option<u64> {
        self.current.as_ref().filter(|current| current.is_decoded()).map(|current| current.transmission)
    }

    /// The content of each source's last generation, once the application has everything.
    pub fn contents(&self) -> Vec<Digest> {
        let done = self.current.iter().filter(|current| current.taken.is_all);
        done.flat_map(|current| &current.streams).filter_map(|stream| stream.ending).collect()
    }

    /// What it has to say of a wrong block.
    pub fn alarm(&self) -> Option<&Alarm> {
        self.current.as_ref()?.alarm.as_ref()
    }

    /// Whether the last generation that it tried came out wrong.
    pub fn is_spoiled(&self) -> bool {
        self.alarm().is_some()
    }

    /// Whether data waits for the application.
    pub fn is_backed_up(&self) -> bool {
        self.is_paused || !self.ready.is_empty() || self.current.as_ref().is_some_and(Receiving::has_decodable)
    }

    /// The first round of a generation that it lacks, or the end of the known rounds.
    pub fn wants_from(&self) -> Option<Round> {
        let current = self.current.as_ref()?;
        let lacking = current.open.values().filter(|open| open.decoder.missing() > 0);
        Some(lacking.flat_map(|open| open.descriptors.values()).map(|run| run.first).fold(current.horizon, Round::min))
    }

    /// Whether a frame of this round comes too late to count towards the sink's rank.
    pub fn has_passed(&self, round: Round) -> bool {
        self.current.as_ref().is_some_and(|current| round < current.gauge.late_below)
    }

    /// Has the next step acknowledge again, as after a change of manifest.
    pub fn forget_acknowledgement(&mut self) {
        if let Some(current) = &mut self.current {
            current.acknowledged = None;
        }
    }

    fn abort(&mut self, cause: Cause) {
        let Some(current) = &mut self.current else { return };
        if !current.is_decoded() && !current.is_aborted {
            current.is_aborted = true;
            self.ready.retain(|event| !matches!(event, Event::Aborted { .. }));
            self.ready.push_back(Event::Aborted { transmission: current.transmission, cause });
        }
        current.open.clear();
    }

    /// Moves on to this transmission if it is a later one, and says whether it is the one being received.
    fn join(&mut self, epoch: &Epoch, transmission: u64) -> bool {
        if self.transmission() < Some(transmission) && transmission >= epoch.settings.lowest_transmission {
            // One of which only beacons have come has no data to discard.
            if self.current.as_ref().is_some_and(|current| current.next > 0 || !current.open.is_empty()) {
                self.abort(Cause::Superseded);
            }
            self.current = Some(Receiving::new(&epoch.manifest, transmission));
        }
        self.current
            .as_ref()
            .is_some_and(|current| current.transmission == transmission && !current.is_aborted && !current.is_decoded())
    }

    /// Learns from the beacons that a transmission has begun, or has left this sink behind for good.
    pub fn follow(&mut self, epoch: &Epoch) {
        let Some(posted) = epoch.board.leader() else { return };
        let beacon = &posted.beacon;
        let is_left_over = beacon.over && self.transmission() != Some(beacon.transmission);
        if is_left_over || !self.join(epoch, beacon.transmission) {
            return;
        }
        // A flow of a mesh has one transmission under a fresh plan, so no beacon is a replay.
        let is_current = posted.is_current || epoch.layout().has_levels();
        let Some(current) = self.current.as_ref().filter(|current| is_current && !current.has_decodable()) else {
            return;
        };
        let is_passed = beacon.oldest > current.next && !beacon.rewinds;
        if is_passed || (beacon.over && current.next > 0) {
            self.abort(Cause::LeftBehind);
        }
    }

    /// Learns of a generation, or of more rounds for it.
    pub fn announce(&mut self, epoch: &Epoch, known: &KnownDescriptor) {
        let (manifest, is_wanted) = (&epoch.manifest, self.join(epoch, known.first.transmission));
        let Some(current) = self.current.as_mut().filter(|current| current.transmission == known.first.transmission)
        else {
            return;
        };
        let ahead = known.generation.checked_sub(current.next).filter(|_| is_wanted);
        current.horizon = current.horizon.max(known.end());
        // The source may come back for a generation beyond the window, and its beacons say whether it will.
        if ahead.is_none_or(|ahead| ahead >= epoch.bounds.generations) || !current.takes_era(known.era) {
            return;
        }
        let new =
            || Open { decoder: Decoder::new(manifest), descriptors: SmallMap::default(), blocks: manifest.width() };
        let open = current.open.or_insert_with(known.generation, new);
        let Some(held) = open.descriptors.get_mut(&known.source()) else {
            open.blocks -= open.decoder.describe(manifest, known);
            open.descriptors.insert(known.source(), Descriptor::clone(known));
            return;
        };
        if held.content(manifest.suite()) != known.content(manifest.suite()) {
            self.abort(Cause::Inconsistent);
        } else if held.end() < known.end() {
            held.first = known.first;
            held.rounds = known.rounds;
        }
    }

    pub fn insert(&mut self, epoch: &Epoch, frame: &VerifiedFrame) {
        // The generation may have been beyond the window when its descriptors came.
        if self.current.as_ref().is_some_and(|current| {
            current.open.get(&frame.generation()).is_none_or(|open| open.descriptors.len() < frame.descriptors().len())
        }) {
            for known in frame.descriptors() {
                self.announce(epoch, known);
            }
        }
        let manifest = &epoch.manifest;
        let Some(current) =
            self.current.as_mut().filter(|current| current.transmission == frame.head().round.transmission)
        else {
            return;
        };
        let blocks = frame.descriptors().iter().map(|known| manifest.params().blocks_for(known.length as usize)).sum();
        current.gauge.see(
            manifest.field(),
            frame,
            if manifest.shape().sources > 1 {
                current.open.get(&frame.generation()).map_or(manifest.width(), |open| open.blocks)
            } else {
                blocks
            },
        );
        let is_fresh = current.takes_era(frame.descriptors()[0].era);
        let mut lacking =
            current.open.get_mut(&frame.generation()).filter(|open| is_fresh && open.decoder.missing() > 0);
        let is_new = lacking.as_mut().is_some_and(|open| open.decoder.insert(manifest, frame));
        current.gauge.tally(frame, is_new, lacking.is_some_and(|open| open.decoder.missing() == 0));
    }

    /// Decodes when asked, so that a slow reader holds the source back and nothing piles up here.
    ///
    /// The flag says whether the sink may now have more to acknowledge.
    pub fn poll(&mut self, manifest: &Manifest) -> (Option<Event>, bool) {
        if self.is_paused {
            return (None, false);
        }
        let progress = |current: &Receiving| (current.next, current.first_era);
        let before = self.current.as_ref().map(progress);
        while let Some(current) =
            self.current.as_mut().filter(|current| self.ready.is_empty() && current.has_decodable())
        {
            if let Err(cause) = current.decode(manifest, &mut self.ready) {
                self.abort(cause);
            }
        }
        let event = self.ready.pop_front();
        let has_moved = event.is_some() || self.current.as_ref().map(progress) != before;
        (event, has_moved && self.ready.is_empty())
    }

    /// The acknowledgement that is due, if any; with `is_asked`, the latest. No more frames are expected below `mark`.
    pub fn step(&mut self, epoch: &Epoch, timers: &mut Timers, mark: Round, is_asked: bool) -> Option<Ack> {
        let (manifest, bounds) = (&epoch.manifest, epoch.bounds);
        let current = self.current.as_mut().filter(|current| !current.is_aborted)?;
        // Decoded is not yet delivered: the application must have taken every event, and be done with it.
        if self.ready.is_empty() && !self.is_paused {
            current.taken = Taken { generations: current.next, is_all: current.is_decoded() };
        }
        // Parents could name any mark, but not one beyond what a source has sealed.
        let first = Round::first(current.transmission);
        let horizon = Some(epoch.board.horizon()).filter(|horizon| horizon.transmission == current.transmission);
        let last = current.acknowledged.clone().unwrap_or(Ack { mark: first, ..Ack::default() });
        let mark = mark.min(current.horizon.max(horizon.unwrap_or(first))).max(last.mark);
        current.gauge.close(manifest.field(), mark, current.next.saturating_sub(bounds.generations));

        let is_lacking = !current.open.is_empty() || !current.is_decoded();
        let has_news = current.taken.generations > last.next || (mark > last.mark && is_lacking);
        if !is_asked && !has_news {
            return None;
        }
        let due_at = *current.changed_at.get_or_insert(timers.now) + bounds.ack_delay();
        if !is_asked && timers.now < due_at && !current.is_urgent(epoch, &last, mark) {
            timers.wake_at(Timer::Acknowledgement, due_at);
            return None;
        }
        current.acknowledged = Some(current.ack(manifest, mark));
        current.changed_at = None;
        current.acknowledged.clone()
    }
}
