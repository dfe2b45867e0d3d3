//! What a node says of itself: a sink's progress, the parents that it misses, and its account.

use super::Flow;
use crate::Result;
use crate::node::base::event::Counter;
use crate::node::blame::books::Links;
use crate::node::blame::finding::Finding;
use crate::node::board::Fresh;
use crate::node::hop::notes::is_urgent;
use crate::wire::{Echo, Report, Round};

impl Flow {
    fn is_done(&self) -> bool {
        self.sink
            .as_ref()
            .is_some_and(|sink| sink.completed().is_some() && sink.completed() == self.epoch.board.transmission())
    }

    fn own_links(&self) -> Links<'_> {
        Links {
            parents: &self.parents,
            children: &self.children,
            vacancies: self.relays.vacancies(),
            is_done: self.is_done(),
            is_impaired: self.is_impaired(),
        }
    }

    /// Seals the account if it is due, and reads those that have come.
    fn keep_books(&mut self) -> Result<()> {
        let (vacancies, is_done, is_impaired) = (self.relays.vacancies(), self.is_done(), self.is_impaired());
        let links = Links { parents: &self.parents, children: &self.children, vacancies, is_done, is_impaired };
        self.books.step(&mut self.epoch, &*self.conduct, &mut self.timers, links)?;
        for neighbour in self.verdicts.step(&self.epoch, &mut self.events, self.timers.now) {
            if let Some(link) = self.link_mut(self.peer(neighbour)) {
                link.counters.count(Counter::Disputes);
            }
        }
        Ok(())
    }

    pub fn findings(&self) -> Vec<Finding> {
        let Some(source) = &self.source else { return Vec::new() };
        let mut findings = self
            .verdicts
            .findings(&self.epoch, self.books.draw_up(&self.epoch, &*self.conduct, self.own_links(), self.timers.now));
        findings.extend(source.tracer().bars.in_force().into_keys().map(Finding::barred));
        findings
    }

    pub fn is_settling(&self) -> bool {
        self.source.as_ref().is_some_and(|source| source.tracer().is_busy())
            || self.books.is_closing()
            || self.verdicts.is_settling(&self.epoch.bounds, self.timers.now)
    }

    /// Seals the sink's alarm, once the board would take it.
    fn raise_alarm(&mut self) -> Result<()> {
        let (epoch, alarm) = (&mut self.epoch, self.sink.as_ref().and_then(|sink| sink.alarm()));
        if let Some(alarm) = alarm.filter(|alarm| epoch.board.is_new_alarm(epoch.me, alarm)) {
            let (me, bytes) = (epoch.me, epoch.signer.seal_one(alarm.encode(&epoch.manifest, epoch.me)?)?);
            epoch.board.post_alarm(me, alarm.clone(), bytes, me, self.timers.now);
            self.events.log(&self.epoch.name(me), format_args!("a block is wrong; asking the source to trace it"));
        }
        Ok(())
    }

    /// Seals a report, if there is something new to say.
    pub(super) fn report(&mut self, mark: Round) -> Result<()> {
        self.raise_alarm()?;
        if let Some(report) = self.next_report(mark) {
            let (me, now) = (self.epoch.me, self.timers.now);
            let fresh = Fresh { from: me, is_urgent: is_urgent(&self.epoch, me, &report) };
            let epoch = &mut self.epoch;
            let bytes = epoch.signer.seal_one(report.encode(&epoch.manifest, me)?)?;
            epoch.board.post_report(me, report, bytes, fresh, now);
        }
        self.keep_books()
    }

    fn next_report(&mut self, mark: Round) -> Option<Report> {
        let transmission = self.epoch.board.transmission()?;
        let missed = self.parents.iter().filter(|(_, parent)| parent.absence.is_some() && !parent.is_dropped());
        let absent = Vec::from_iter(missed.map(|(id, _)| *id).take(Report::MAX_ABSENT));
        let (epoch, lowest) = (&self.epoch, self.epoch.settings.lowest_transmission);
        let mut echoes = vec![Echo::default(); epoch.manifest.shape().sources];
        for (source, posted) in epoch.board.beacons() {
            echoes[source.index()] = Echo { nonce: posted.beacon.nonce, tick: posted.beacon.tick };
        }
        // The board's copy may be from before a restart, and is then replaced too.
        let last = epoch.board.current_report(epoch.me);
        let lowest = if lowest > transmission && self.epoch.is_live(self.timers.now) && !epoch.member().source {
            lowest
        } else {
            0
        };
        let is_news = last.map_or(!absent.is_empty(), |last| last.absent != absent)
            || (lowest > 0 && last.is_none_or(|last| last.lowest != lowest));
        let is_unanswered = self.epoch.is_live(self.timers.now)
            && last.is_none_or(|last| {
                last.echoes.first() != echoes.first()
                    || last.echoes.iter().zip(&echoes).any(|(a, b)| a.nonce != b.nonce)
            });
        let (serial, room) = (last.map_or(0, |last| last.serial).saturating_add(1), epoch.bounds.generations);

        let mut report = Report { transmission, echoes, serial, lowest, absent, ..Report::default() };
        if let Some(sink) = self.sink.as_mut().filter(|sink| sink.transmission() == Some(transmission)) {
            report.ack = sink.step(&self.epoch, &mut self.timers, mark, is_news || is_unanswered);
            report.room = room;
            report.paused = sink.is_backed_up();
            report.contents = sink.contents();
        }
        (is_news || report.ack.is_some()).then_some(report)
    }
}
