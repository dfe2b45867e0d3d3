//! The source: gives each generation rounds until every sink has it, and says in beacons where it stands.

use super::audience::{Audience, Stage};
use super::generations::{Checkpoint, Generations, Input};
use super::schedule::{self, Schedule, Terms};
use super::tracer::{Damaged, Tracer};
use crate::Result;
use crate::crypto::{Entropy, Rng};
use crate::manifest::{Manifest, NodeId};
use crate::node::base::bounds::{Bounds, ROUNDS_OF_NEWS};
use crate::node::base::conduct::Conduct;
use crate::node::base::event::{Cause, Event};
use crate::node::base::events::Events;
use crate::node::base::outbox::Outbox;
use crate::node::base::timers::{Timer, Timers};
use crate::node::board::Topic;
use crate::node::epoch::Epoch;
use crate::node::hop::child::Child;
use crate::node::hop::children;
use crate::protocol::Publisher;
use crate::wire::{Beacon, Report, Round};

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

    /// Takes each trace a step further. Returns the evidence at which some have ended.
    pub fn trace(
        &mut self,
        epoch: &mut Epoch,
        conduct: &mut dyn Conduct,
        timers: &mut Timers,
        events: &mut Events,
    ) -> Result<Vec<Vec<u8>>> {
        if !(epoch.manifest.checks_by_hash() && epoch.settings.verify && conduct.heeds_alarms()) {
            return Ok(Vec::new());
        }
        let evidence = self.tracer.follow_traces(epoch, conduct, timers, events)?;
        let open_from = self.open_from(&epoch.bounds);
        if let Err(Damaged) = self.tracer.hear_alarm(epoch, timers, events, &self.generations, open_from)? {
            events.log(&epoch.name(epoch.me), format_args!("its own blocks are damaged, so it gives the data up"));
            self.abandon();
        }
        Ok(evidence)
    }

    /// A trace has convicted this node, so new runs leave it out.
    pub fn note_convict(&mut self, convict: NodeId) {
        self.tracer.note_convict(convict);
    }

    pub fn is_begun(&self) -> bool {
        self.is_begun
    }

    pub fn is_unused(&self) -> bool {
        self.generations.is_unused()
    }

    fn rewinds(&self, epoch: &Epoch) -> bool {
        self.can_rewind && self.others(epoch).all(|other| other.is_none_or(|other| other.rewinds))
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

    /// Takes a beacon under this source's own seal.
    pub fn recall(&mut self, beacon: &Beacon) {
        let is_this_life = self.beacon.as_ref().is_some_and(|(own, _)| own.nonce == beacon.nonce);
        if !is_this_life {
            self.used_before = self.used_before.max(beacon.transmission);
        }
    }

    /// Takes a higher number if the network has seen this one, as after a clock has gone back.
    pub fn avoid_replay(&mut self, epoch: &Epoch, timers: &mut Timers, events: &mut Events) {
        if self.transmission() > self.used_before || self.generations.input == Input::Finished {
            return;
        }
        let has_all = self.generations.oldest() == 0;
        let Some(transmission) = self.used_before.checked_add(1).filter(|_| has_all || self.can_rewind) else {
            return self.audience.lose_all(epoch, timers, events, Cause::Superseded);
        };
        self.restart(&epoch.manifest, transmission);
        events.push(Event::Renumbered { transmission });
        self.generations.send_again();
        if !has_all {
            self.rewind(timers, events, Checkpoint::default());
        }
    }

    fn rewind(&mut self, timers: &mut Timers, events: &mut Events, to: Checkpoint) {
        self.generations.rewind(to);
        events.cancel_rewind();
        events.push(Event::Rewind { offset: to.offset });
        timers.wake();
    }

    /// The other sources' beacons for this transmission.
    fn others<'c>(&self, epoch: &'c Epoch) -> impl Iterator<Item = Option<&'c Beacon>> + use<'c> {
        let transmission = self.transmission();
        let others = epoch.manifest.sources().filter(move |id| *id != epoch.me);
        others.map(move |id| {
            epoch.board.beacon(id).map(|posted| &posted.beacon).filter(|beacon| beacon.transmission == transmission)
        })
    }

    /// The first of several sources decides and the others follow.
    fn leads(epoch: &Epoch) -> bool {
        epoch.me == NodeId::at(0)
    }

    fn leader(&self, epoch: &Epoch) -> Option<Beacon> {
        self.others(epoch).next().flatten().filter(|_| !Self::leads(epoch)).cloned()
    }

    /// Generations that every source has made in this pass, or will pad.
    fn ready(&self, epoch: &Epoch) -> u64 {
        let made = |other: Option<&Beacon>| match other.filter(|other| other.pass == self.pass) {
            Some(other) if other.ended => u64::MAX,
            other => other.map_or(0, |other| other.opened),
        };
        self.others(epoch).map(made).fold(self.generations.next.generation, u64::min)
    }

    fn hear(&mut self, epoch: &Epoch, events: &mut Events, author: NodeId, report: &Report, now: u64) {
        let index = epoch.me.index();
        let nonce = self.beacon.as_ref().map(|(beacon, _)| beacon.nonce);
        let is_echo = report.echoes.get(index).map(|echo| echo.nonce) == nonce;
        if report.transmission != self.transmission() || !is_echo {
            return;
        }
        let is_done = epoch.manifest.members().get(author.index()).is_some_and(|node| node.sink)
            && !self.audience.waits_for(author);
        if report.lowest > 0 && !is_done && !self.refusals.contains(&author) {
            self.refusals.push(author);
            events.notify(Event::Refused { node: author, lowest: report.lowest });
        }
        let Some(ack) = &report.ack else { return };
        // Success counts only for the data that this source sent.
        let has_this_data = ack.next <= self.generations.made
            && (!ack.done || report.contents.get(index).copied() == self.generations.ending);
        let is_credible = has_this_data && (!ack.done || self.generations.ending.is_some());
        if is_credible
            && self.audience.hear(epoch, events, author, report, ack, now)
            && !self.tracer.is_awaited_by(&epoch.board, author)
        {
            schedule::note_wants(&epoch.manifest, &mut self.generations, ack);
        }
    }

    /// Closes the generations that nobody needs, leaves behind the sinks that hold others up, and comes back for them.
    fn close(&mut self, epoch: &Epoch, timers: &mut Timers, events: &mut Events) {
        let (rewinds, leads) = (self.rewinds(epoch), Self::leads(epoch));
        let unheard = self.others(epoch).any(|other| other.is_none());
        let is_ended = self.generations.input == Input::Ended
            && self.others(epoch).all(|other| other.is_some_and(|other| other.ended));
        let ready = if unheard { self.generations.next.generation } else { self.ready(epoch) };
        let mut oldest = self.generations.oldest();
        if leads {
            // Such a sink has started over.
            self.audience.leave_behind(epoch, timers, events, oldest, Checkpoint::default(), rewinds);
        }
        self.audience.review(epoch, timers, events, Stage { oldest, ready, is_ended, leads, rewinds });
        if let Some(leader) = self.leader(epoch) {
            if leader.pass > self.pass {
                self.pass = leader.pass;
                self.rewind(timers, events, Checkpoint::default());
            }
            let planned = leader.plan.iter().filter(|run| run.end() > self.floor().index).map(|run| run.generation);
            self.generations.close_below(planned.fold(leader.oldest, u64::min));
        } else if leads {
            let is_full =
                self.generations.is_window_full(&epoch.bounds) && (self.generations.input != Input::Ended || !is_ended);
            if let Some(first) =
                self.generations.open.get(&oldest).filter(|_| is_full && self.audience.needed_from() > Some(oldest))
            {
                oldest += 1;
                self.audience.leave_behind(epoch, timers, events, oldest, first.start, rewinds);
            }
            self.generations.close_below(self.audience.kept_from().unwrap_or(oldest));
            if let Some(checkpoint) = self
                .audience
                .rewind_to(&epoch.bounds, timers.now)
                .filter(|to| to.generation < self.generations.oldest())
            {
                self.pass += 1;
                // The other sources cannot be told an offset.
                self.rewind(
                    timers,
                    events,
                    if epoch.manifest.shape().sources > 1 { Checkpoint::default() } else { checkpoint },
                );
            }
        }
    }

    /// Makes a generation of what is buffered, if that is due.
    fn cut(&mut self, epoch: &Epoch, conduct: &mut dyn Conduct, timers: &mut Timers) -> Result<bool> {
        let generations = &self.generations;
        let made = generations.next.generation;
        // A generation needs a part from every source, so one that has ended keeps the others company with empty ones.
        let is_awaited = self.others(epoch).flatten().any(|other| other.pass == self.pass && other.opened > made);
        if let Some(delay) = self.flush_after.filter(|_| generations.input == Input::Open && !self.can_rewind) {
            // While earlier data still waits for the links, a short generation would gain no time.
            let is_backlogged = generations.open.values().next_back().is_some_and(|open| open.rounds_sent == 0);
            if is_awaited {
                self.generations.buffered_at.get_or_insert(timers.now);
            }
            if let Some(since) = self.generations.buffered_at.filter(|_| !is_backlogged) {
                timers.wake_at(Timer::Flush, since + delay);
                if since + delay <= timers.now {
                    self.generations.input = Input::Flushing;
                }
            }
        }
        match self.generations.input {
            Input::Flushing | Input::Ending => self.generations.cut(epoch, conduct, &self.publisher),
            Input::Ended if is_awaited => self.generations.cut(epoch, conduct, &self.publisher),
            _ => Ok(false),
        }
    }

    fn send(
        &mut self,
        epoch: &Epoch,
        timers: &mut Timers,
        outbox: &mut Outbox,
        children: &mut [&mut Child],
    ) -> Result<()> {
        let (leader, ready) = (self.leader(epoch), self.ready(epoch));
        let sent = self.others(epoch).map(|other| other.map_or(0, |other| other.next_round)).min().unwrap_or(u64::MAX);
        self.schedule.plan.retain(|run| run.end() > sent);
        while children::have_room(epoch, children, self.floor()) {
            match &leader {
                _ if self.schedule.run.is_some() => {}
                Some(leader) => self.schedule.follow(epoch, outbox, &mut self.generations, leader)?,
                None if Self::leads(epoch) => {
                    let terms = || Terms {
                        lanes: children::lanes(children),
                        rank: self.audience.rate(),
                        era: self.tracer.era,
                        bars: self.tracer.bars_for(epoch, &self.audience.waiting()),
                    };
                    let end = ready.min(self.audience.room_until());
                    self.schedule.lead(epoch, timers, outbox, &mut self.generations, end, &terms)?
                }
                None => {}
            }
            let Some(run) = &mut self.schedule.run else { return Ok(()) };
            let (round, descriptor) = (self.schedule.next_round, run.descriptor.clone());
            let targets = children::targets(children, round);
            let code = |target| run.code(&self.publisher, round, target, &targets);
            for child in children.iter_mut() {
                child.ledger.note(round).is_whole = true;
            }
            children::send_round(epoch, outbox, children, (round, &[]), &descriptor, code, timers.now)?;
            if let Some(open) = self.generations.open.get_mut(&run.generation.number()) {
                open.sent_at = timers.now;
            }
            self.schedule.next_round = round.plus(1);
            self.schedule.run.take_if(|run| run.end <= round.plus(1));
        }
        let has_more = self.schedule.run.is_some() || self.generations.open.values().any(|open| open.wanted.is_some());
        self.blocked = has_more.then_some(self.floor());
        Ok(())
    }

    /// Seals a beacon, if one is due.
    pub fn signal(&mut self, epoch: &mut Epoch, entropy: &mut dyn Entropy, timers: &mut Timers) -> Result<()> {
        let (last, generations, bounds) = (self.beacon.as_ref(), &self.generations, epoch.bounds);
        let settled = self.audience.settled().min(self.floor().index);
        let mut beacon = Beacon {
            transmission: self.transmission(),
            nonce: 0,
            tick: 0,
            next_round: self.floor().index,
            settled,
            open_from: self.open_from(&epoch.bounds),
            pass: self.pass,
            oldest: generations.oldest(),
            opened: generations.next.generation,
            rewinds: self.rewinds(epoch),
            ended: generations.input == Input::Ended,
            over: generations.input == Input::Finished,
            plan: self.schedule.plan.clone(),
            era: self.tracer.era,
            queries: self.tracer.queries(),
        };
        if let Some((last, made_at)) = last {
            let is_news = (last.pass, last.over, last.era) != (beacon.pass, beacon.over, beacon.era)
                || last.queries != beacon.queries
                || (beacon.settled >= last.settled + ROUNDS_OF_NEWS as u64 && epoch.has_laggards());
            let has_moved = (last.opened, last.oldest, last.ended) != (beacon.opened, beacon.oldest, beacon.ended)
                || last.plan.last() != beacon.plan.last()
                || (last.next_round != beacon.next_round && self.schedule.run.is_none());
            let due_at = match () {
                // A trace outlasts the data.
                _ if last.over && last.queries.is_empty() => return Ok(()),
                _ if is_news => timers.now,
                // The other sources wait for it.
                _ if has_moved && epoch.manifest.shape().sources > 1 => made_at + bounds.news_gap(),
                _ => made_at + bounds.beacon_gap(),
            };
            timers.wake_at(Timer::Beacon, due_at);
            if timers.now < due_at && epoch.board.beacon(epoch.me).is_some() {
                return Ok(());
            }
            beacon.nonce = last.nonce;
            beacon.tick = last.tick + 1;
        } else {
            beacon.nonce = Rng::fresh(entropy)?.next_u64();
            beacon.tick = 1;
        }
        let now = timers.now;
        let bytes = epoch.signer.seal_one(beacon.encode(&epoch.manifest, epoch.me)?)?;
        epoch.board.post_beacon(Topic::Beacon(epoch.me), beacon.clone(), bytes, epoch.me, now);
        self.beacon = Some((beacon, now));
        timers.wake_at(Timer::Beacon, now + bounds.beacon_gap());
        Ok(())
    }

    /// Hears the sinks, closes and cuts generations, and sends the rounds that the children have room for.
    pub fn step(
        &mut self,
        epoch: &Epoch,
        conduct: &mut dyn Conduct,
        timers: &mut Timers,
        events: &mut Events,
        outbox: &mut Outbox,
        children: &mut [&mut Child],
    ) -> Result<()> {
        self.blocked = None;
        if self.generations.input == Input::Finished {
            return Ok(());
        }
        for topic in Vec::from_iter(epoch.board.fresh.keys().copied()) {
            if let Topic::Report(author) = topic
                && let Some(report) = epoch.board.report(author).cloned()
            {
                self.hear(epoch, events, author, &report, timers.now);
            }
        }
        self.close(epoch, timers, events);
        while self.cut(epoch, conduct, timers)? {
            self.close(epoch, timers, events);
        }
        if self.generations.input == Input::Changed {
            self.audience.lose_all(epoch, timers, events, Cause::Inconsistent);
        } else if self.leader(epoch).is_some_and(|leader| leader.over && self.beacon.is_some())
            && self.is_leader_gone(epoch, timers)
        {
            self.audience.lose_all(epoch, timers, events, Cause::LeftBehind);
        }
        if self.audience.is_empty() {
            self.generations.end();
            self.schedule.run = None;
            events.push(Event::Finished { transmission: self.transmission(), lost: self.audience.lost });
        } else {
            self.send(epoch, timers, outbox, children)?;
            if self.cut(epoch, conduct, timers)? {
                timers.wake();
            }
        }
        Ok(())
    }

    /// Whether the first source stopped so long ago that the last sink's report would be here by now.
    fn is_leader_gone(&self, epoch: &Epoch, timers: &mut Timers) -> bool {
        let gone_at = epoch.board.leader().map_or(0, |posted| posted.at) + epoch.bounds.sink_silence();
        timers.wake_at(Timer::Sinks, gone_at);
        gone_at <= timers.now
    }
}
