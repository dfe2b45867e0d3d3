//! A source's data: cut into generations, and kept until the sinks have them.

use crate::Result;
use crate::crypto::Digest;
use crate::manifest::Manifest;
use crate::node::base::bounds::Bounds;
use crate::node::base::conduct::Conduct;
use crate::node::base::outbox::Letter;
use crate::node::epoch::Epoch;
use crate::protocol::{Generation, Publisher};
use crate::small_map::SmallMap;
use crate::validity::SignedBlocks;
use crate::wire::Round;
use std::collections::VecDeque;
use std::sync::Arc;

/// Where a generation starts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Checkpoint {
    pub generation: u64,
    pub offset: u64,
    previous: Digest,
}

/// What the sink that is worst off asks for.
#[derive(Clone, Copy)]
pub(crate) struct Want {
    pub packets: usize,
    /// The rank that a round brings it, if that is known.
    pub rate: Option<usize>,
}

/// A run that a generation has had.
pub(crate) struct PastRun {
    pub first: Round,
    pub end: Round,
    pub statement: Digest,
    pub descriptor: Letter,
}

pub(crate) struct Open {
    pub generation: Arc<Generation>,
    pub start: Checkpoint,
    /// Packets that a sink needs of it, from all sources. With several, that is a guess.
    pub packets: usize,
    pub wanted: Option<Want>,
    pub run_end: Round,
    pub rounds_sent: usize,
    pub sent_at: u64,
    /// Under `check = "hashes"`: its runs that can still be traced, the oldest first.
    pub runs: VecDeque<PastRun>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Input {
    #[default]
    Open,
    /// What is buffered goes out although it is short of a generation.
    Flushing,
    /// What is buffered is the last.
    Ending,
    Ended,
    /// The application has yet to hear that it must write from an earlier offset.
    Rewinding,
    /// What was written the second time is not what was written the first.
    Changed,
    /// Nobody is waiting any more.
    Finished,
}

#[derive(Default)]
pub(crate) struct Generations {
    /// The bytes at which a generation is cut, if that is before it is full.
    pub shortened: Option<usize>,
    pub input: Input,
    buffer: Vec<u8>,
    /// The signatures on the first blocks of a full buffer.
    signed: Option<SignedBlocks>,
    /// When the oldest buffered byte was written.
    pub buffered_at: Option<u64>,
    /// Where the buffer starts.
    pub next: Checkpoint,
    /// How many have ever been made. After a rewind that is more than `next` says.
    pub made: u64,
    /// The content of the last generation.
    pub ending: Option<Digest>,
    pub open: SmallMap<u64, Open>,
}

impl Generations {
    pub fn is_unused(&self) -> bool {
        self.made == 0 && self.buffer.is_empty()
    }

    pub fn is_idle(&self) -> bool {
        self.open.is_empty() && self.buffer.is_empty()
    }

    /// The first generation that can still be sent.
    pub fn oldest(&self) -> u64 {
        self.open.keys().next().copied().unwrap_or(self.next.generation)
    }

    /// The run with this descriptor, if its generation is open.
    pub fn find_run(&self, statement: &Digest) -> Option<(&Open, &PastRun)> {
        self.open.values().find_map(|open| Some((open, open.runs.iter().find(|run| run.statement == *statement)?)))
    }

    /// The first round of any run that it remembers.
    pub fn first_round(&self) -> Option<Round> {
        self.open.values().filter_map(|open| open.runs.front()).map(|run| run.first).min()
    }

    pub fn is_window_full(&self, bounds: &Bounds) -> bool {
        self.open.len() as u64 >= bounds.generations
    }

    fn has_room(&self, epoch: &Epoch) -> bool {
        // A lone source makes only what its links will soon take. Several must be ahead of the first one's plan.
        let is_lazy = epoch.manifest.shape().sources == 1;
        let unsent = self.open.values().rev().take_while(|open| open.rounds_sent == 0).count();
        let has_enough = is_lazy && unsent >= epoch.bounds.generations_ahead();
        !(has_enough || self.is_window_full(&epoch.bounds))
    }

    /// The bytes at which the buffer is cut.
    fn size(&self, manifest: &Manifest) -> usize {
        let full = manifest.params().generation_bytes();
        self.shortened.unwrap_or(full).clamp(self.buffer.len().max(1), full)
    }

    pub fn room(&self, manifest: &Manifest) -> usize {
        self.size(manifest) - self.buffer.len()
    }

    pub fn write(
        &mut self,
        epoch: &Epoch,
        conduct: &mut dyn Conduct,
        publisher: &Publisher,
        data: &[u8],
        now: u64,
    ) -> Result<usize> {
        match self.input {
            Input::Open | Input::Flushing => {}
            Input::Rewinding | Input::Changed => return Ok(0),
            Input::Finished => return Err(error!(State, "the transmission is over; start another")),
            Input::Ending | Input::Ended => return Err(error!(State, "the data has been ended")),
        }
        let (size, mut rest) = (self.size(&epoch.manifest), data);
        // A full buffer stays until more comes, since its descriptor must say whether it is the last.
        while !rest.is_empty() && (self.buffer.len() < size || self.cut(epoch, conduct, publisher)?) {
            let (taken, left) = rest.split_at(rest.len().min(size - self.buffer.len()));
            self.buffer.reserve_exact(size - self.buffer.len());
            self.buffer.extend_from_slice(taken);
            self.buffered_at.get_or_insert(now);
            rest = left;
        }
        Ok(data.len() - rest.len())
    }

    pub fn sign_some(&mut self, manifest: &Manifest, publisher: &Publisher) -> bool {
        self.buffer.len() == manifest.params().generation_bytes() && publisher.sign_some(&self.buffer, &mut self.signed)
    }

    pub fn flush(&mut self) {
        if self.input == Input::Open && !self.buffer.is_empty() {
            self.input = Input::Flushing;
        }
    }

    pub fn finish(&mut self) {
        if matches!(self.input, Input::Open | Input::Flushing) {
            self.input = Input::Ending;
        }
    }

    /// Turns the buffer into a generation, if the window has room. After the end, that is an empty one.
    pub fn cut(&mut self, epoch: &Epoch, conduct: &mut dyn Conduct, publisher: &Publisher) -> Result<bool> {
        if !self.has_room(epoch) {
            return Ok(false);
        }
        let (manifest, start) = (&epoch.manifest, self.next);
        let last = matches!(self.input, Input::Ending | Input::Ended);
        let data = core::mem::take(&mut self.buffer);
        let length = data.len() as u64;
        let generation =
            publisher.finish_generation(start.generation, start.previous, data, last, self.signed.take())?;
        let generation = Arc::new(conduct.open_generation(generation));
        let content = generation.content(manifest.suite());
        if self.input == Input::Ending && *self.ending.get_or_insert(content) != content {
            self.input = Input::Changed;
            return Ok(false);
        }
        let is_padding = length == 0 && manifest.shape().sources > 1;
        let packets = if is_padding { manifest.width() } else { generation.blocks() * manifest.shape().sources };
        let wanted = Some(Want { packets, rate: None });
        let open = Open {
            generation,
            start,
            packets,
            wanted,
            run_end: Round::default(),
            rounds_sent: 0,
            sent_at: 0,
            runs: VecDeque::new(),
        };
        self.open.insert(start.generation, open);
        self.next = Checkpoint { generation: start.generation + 1, offset: start.offset + length, previous: content };
        self.made = self.made.max(self.next.generation);
        self.buffered_at = None;
        self.input = if last { Input::Ended } else { Input::Open };
        Ok(true)
    }

    pub fn close_below(&mut self, generation: u64) {
        self.open.retain(|number, _| *number >= generation);
    }

    /// Has every open generation go out again in full.
    pub fn send_again(&mut self) {
        for open in self.open.values_mut() {
            open.wanted = Some(Want { packets: open.packets, rate: None });
        }
    }

    pub fn rewind(&mut self, to: Checkpoint) {
        *self = Self { input: Input::Rewinding, next: to, made: self.made, ending: self.ending, ..Self::default() };
    }

    pub fn end(&mut self) {
        *self =
            Self { input: Input::Finished, next: self.next, made: self.made, ending: self.ending, ..Self::default() };
    }
}
