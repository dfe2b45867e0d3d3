//! A source's step: it hears the sinks, closes and cuts generations, and sends rounds.

use super::Source;
use crate::Result;
use crate::manifest::NodeId;
use crate::node::base::conduct::Conduct;
use crate::node::base::event::{Cause, Event};
use crate::node::base::events::Events;
use crate::node::base::outbox::Outbox;
use crate::node::base::timers::{Timer, Timers};
use crate::node::board::Topic;
use crate::node::epoch::Epoch;
use crate::node::hop::child::Child;
use crate::node::hop::children;
use crate::node::roles::audience::Stage;
use crate::node::roles::generations::{Checkpoint, Input};
use crate::node::roles::schedule::{self, Terms};
use crate::wire::Report;

impl Source {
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
}
