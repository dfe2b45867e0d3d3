//! The source: gives each generation rounds until every sink has it, and says in beacons where it stands.

mod beacons;
mod step;

use super::audience::Audience;
use super::generations::{Checkpoint, Generations, Input};
use super::schedule::Schedule;
use super::tracer::{Damaged, Tracer};
use crate::Result;
use crate::manifest::{Manifest, NodeId};
use crate::node::base::bounds::Bounds;
use crate::node::base::conduct::Conduct;
use crate::node::base::event::Event;
use crate::node::base::events::Events;
use crate::node::base::timers::Timers;
use crate::node::epoch::Epoch;
use crate::protocol::Publisher;
use crate::wire::{Beacon, Round};

pub(crate) struct Source {
    publisher: Publisher,
    generations: Generations,
    schedule: Schedule,
    audience: Audience,
    tracer: Tracer,
    /// Whether the application has begun this transmission.
    is_begun: bool,
    /// How often it has gone back.
    pass: u64,
    /// The last beacon, and when it was made.
    beacon: Option<(Beacon, u64)>,
    /// The highest number that the network has shown an earlier life of this source to have used.
    used_before: u64,
    /// The nodes that have refused this transmission.
    refusals: Vec<NodeId>,
    pub can_rewind: bool,
    pub flush_after: Option<u64>,
    /// A round that is ready, and that the children have no room for.
    pub blocked: Option<Round>,
}

impl Source {
    pub fn new(epoch: &Epoch, transmission: u64) -> Result<Self> {
        Ok(Self {
            publisher: Publisher::new(&epoch.signer)?,
            generations: Generations::default(),
            schedule: Schedule::new(transmission),
            audience: Audience::new(&epoch.manifest),
            tracer: Tracer::default(),
            is_begun: false,
            pass: 0,
            beacon: None,
            used_before: 0,
            refusals: Vec::new(),
            can_rewind: false,
            flush_after: None,
            blocked: None,
        })
    }

    /// The lowest round that it will still send.
    pub fn floor(&self) -> Round {
        self.schedule.next_round
    }

    fn transmission(&self) -> u64 {
        self.floor().transmission
    }

    pub fn is_idle(&self) -> bool {
        self.generations.is_idle() && self.generations.input != Input::Rewinding
    }

    /// How many generations every sink has, and how many are on their way.
    pub fn progress(&self) -> (u64, u64) {
        (self.generations.oldest(), self.generations.open.len() as u64)
    }

    /// The bytes of the generations that every sink has.
    pub fn delivered_bytes(&self) -> u64 {
        self.generations.open.values().next().map_or(self.generations.next, |open| open.start).offset
    }

    /// The bytes that the next generation still takes.
    pub fn room_in_generation(&self, manifest: &Manifest) -> usize {
        self.generations.room(manifest)
    }

    pub fn tracer(&self) -> &Tracer {
        &self.tracer
    }

    /// The first round that an alarm may name. Nodes keep the stubs from here on.
    fn open_from(&self, bounds: &Bounds) -> u64 {
        let oldest = self.floor().minus(bounds.traced_rounds());
        let first = self.generations.first_round().filter(|first| first.transmission == self.transmission());
        first.unwrap_or(self.floor()).max(oldest).index
    }

    /// Takes each trace a step further. The tracer keeps the evidence at which one ends.
    pub fn trace(
        &mut self,
        epoch: &mut Epoch,
        conduct: &mut dyn Conduct,
        timers: &mut Timers,
        events: &mut Events,
    ) -> Result<()> {
        if !(epoch.manifest.checks_by_hash() && epoch.settings.verify && conduct.heeds_alarms()) {
            return Ok(());
        }
        self.tracer.follow_traces(epoch, conduct, timers, events)?;
        let open_from = self.open_from(&epoch.bounds);
        if let Err(Damaged) = self.tracer.hear_alarm(epoch, timers, events, &self.generations, open_from)? {
            events.log(&epoch.name(epoch.me), format_args!("its own blocks are damaged, so it gives the data up"));
            self.abandon();
        }
        Ok(())
    }

    /// The tracer's oldest evidence is judged. New runs leave out the node that it has convicted.
    pub fn close_found(&mut self, convict: Option<NodeId>) {
        self.tracer.close_found(convict);
    }

    pub fn is_begun(&self) -> bool {
        self.is_begun
    }

    pub fn is_unused(&self) -> bool {
        self.generations.is_unused()
    }

    /// Sends what it has under another number, to sinks that start afresh.
    fn restart(&mut self, manifest: &Manifest, transmission: u64) {
        self.schedule = Schedule::new(transmission);
        self.audience = Audience::new(manifest);
        self.tracer.restart();
        self.pass = 0;
        self.beacon = None;
        self.refusals.clear();
    }

    pub fn start(&mut self, manifest: &Manifest, transmission: u64) -> Result<()> {
        let current = self.transmission();
        let is_new = transmission > current || (transmission == current && self.is_unused());
        // The application cannot know a number that the source took for itself.
        let was_renumbered = current == self.used_before.saturating_add(1) && self.used_before > 0;
        ensure!(is_new || was_renumbered, Invalid, "the transmission number must be above {current}");
        if transmission != current || !self.is_unused() {
            self.restart(manifest, transmission);
        }
        if !is_new {
            self.used_before = current;
        }
        self.generations = Generations::default();
        self.is_begun = true;
        Ok(())
    }

    /// Moves to a new manifest. What was on its way is lost, so every open generation goes out again.
    pub fn update(&mut self, old: &Manifest, new: &Epoch) -> Result<()> {
        self.publisher = Publisher::new(&new.signer)?;
        self.schedule.end_run();
        self.audience.renumber(old, &new.manifest);
        let same_key = |id: NodeId| new.manifest.members().iter().find(|it| it.key == old.members()[id.index()].key);
        self.tracer.restart();
        self.tracer.bars = self.tracer.bars.renumbered(|id| same_key(id).map(|member| member.id));
        self.generations.send_again();
        if let Some((_, made_at)) = &mut self.beacon {
            *made_at = 0;
        }
        Ok(())
    }

    pub fn write(&mut self, epoch: &Epoch, conduct: &mut dyn Conduct, data: &[u8], now: u64) -> Result<usize> {
        self.is_begun |= !data.is_empty();
        self.generations.write(epoch, conduct, &self.publisher, data, now)
    }

    /// Under public generators, a generation takes so long to sign that the links would run dry. This signs a part of
    /// one that is about to be made, and returns false if there is no such part.
    pub fn sign_some(&mut self, manifest: &Manifest) -> bool {
        self.generations.sign_some(manifest, &self.publisher)
    }

    /// Data that may be read again is always cut in the same places, so it cannot be flushed.
    pub fn flush(&mut self) {
        if !self.can_rewind {
            self.generations.flush();
        }
    }

    /// Has generations end at this many bytes, so that a slow link loses little when it fails.
    pub fn shorten_generations(&mut self, bytes: usize) {
        self.generations.shortened = Some(bytes);
    }

    pub fn finish(&mut self) {
        self.is_begun = true;
        self.generations.finish();
    }

    pub fn abandon(&mut self) {
        self.is_begun = true;
        if self.generations.input != Input::Finished {
            self.generations.input = Input::Changed;
        }
    }

    /// The application has taken [`Event::Rewind`].
    pub fn resume(&mut self) {
        if self.generations.input == Input::Rewinding {
            self.generations.input = Input::Open;
        }
    }

    fn rewind(&mut self, timers: &mut Timers, events: &mut Events, to: Checkpoint) {
        self.generations.rewind(to);
        events.cancel_rewind();
        events.push(Event::Rewind { offset: to.offset });
        timers.wake();
    }
}
