//! What a node says in its report: a sink's progress, and which neighbours have let it down.
//!
//! A complaint starts as `Misses`. The neighbour answers with an excuse, if it has complaints of its own, or else with
//! a dispute. So blame runs along the failing path, and settles on its first link.

use super::board::{Fresh, Topic};
use super::bounds::NAMED_LINKS;
use super::complaints::{Complaint, Grounds};
use super::context::Context;
use super::notes::{is_urgent, report_of};
use super::settling::{Excuses, Tally};
use super::timers::Timer;
use super::{Counter, Event, Node};
use crate::Result;
use crate::network::NodeId;
use crate::order::{map_of, sort_by_key};
use crate::wire::{Echo, Remark, Report, Round, Stance};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Finding {
    Shortfall,
    Blame,
    Dispute,
}

#[derive(Default)]
pub(super) struct Reporter {
    /// The complaints of this node that have had no excuse, by the neighbour that they are about.
    unexcused: Tally,
    /// The complaints about this node that it has had no excuse for, by their author.
    unexplained: Tally,
    /// When the last of those settles.
    settles_at: u64,
    /// The excuses that it has had, and those that it has made.
    heard: Excuses,
    made: Excuses,
    /// Its latest complaints, and when the transmission that they are about ended.
    complaints: Vec<Complaint>,
    ended_at: Option<u64>,
    /// The links that the application has been told of, and in which transmission.
    named: BTreeSet<(NodeId, NodeId, Finding)>,
    transmission: u64,
}

impl Reporter {
    /// Once a transmission has ended no complaint is withdrawn until all are, or an excuse could end before its cause.
    fn uphold(&mut self, context: &Context, mut complaints: Vec<Complaint>) -> Option<Vec<Complaint>> {
        self.ended_at = if context.is_live() { None } else { self.ended_at.or(Some(context.now)) };
        if self.ended_at.is_some_and(|at| at + context.bounds().aftermath() <= context.now) {
            self.complaints.clear();
            self.unexcused = Tally::default();
            self.unexplained = Tally::default();
            return None;
        } else if self.ended_at.is_some() {
            // A source has no excuse to give, so an outage of its link that is over would go on to settle into blame.
            for old in self.complaints.iter_mut().filter(|old| context.epoch.manifest.is_source(old.node)) {
                let persists = complaints.iter().any(|new| new.node == old.node && new.grounds != Grounds::Lag);
                if old.grounds == Grounds::Shortfall && !persists {
                    old.grounds = Grounds::Lag;
                }
            }
            complaints.retain(|new| self.complaints.iter().all(|old| old.node != new.node));
            complaints.extend(&self.complaints);
        }
        self.complaints = complaints.clone();
        Some(complaints)
    }

    /// Whether some complaint has yet to get its excuse, or to become blame.
    #[cfg(feature = "sim")]
    pub fn is_settling(&self, context: &Context) -> bool {
        context.now < self.settles_at + context.bounds().grace()
    }
}

/// Whether the author's report complains of this node.
pub(super) fn complains_of(context: &Context, author: NodeId, node: NodeId) -> bool {
    let report = context.epoch.board.current_report(author);
    report.is_some_and(|report| report.complaints(&context.epoch.manifest, author).any(|remark| remark.node == node))
}

/// An excuse must point elsewhere, or two nodes could excuse each other.
pub(super) fn has_excuse(context: &Context, node: NodeId) -> bool {
    let epoch = &context.epoch;
    epoch.board.current_report(node).is_some_and(|report| {
        report.says(epoch.me, Stance::Excuses)
            && report.complaints(&epoch.manifest, node).any(|remark| remark.node != epoch.me)
    })
}

impl Node {
    fn remarks(&mut self) -> Vec<Remark> {
        let (me, now) = (self.context.epoch.me, self.context.now);
        let complainers = Vec::from_iter(self.neighbours().filter(|id| complains_of(&self.context, *id, me)));
        let (complaints, mut remarks) = (self.complaints(&complainers), Vec::new());
        let Some(complaints) = self.reporter.uphold(&self.context, complaints) else { return remarks };
        let Self { context, reporter, children, .. } = self;
        let (bounds, mut open) = (context.bounds(), BTreeMap::new());
        let excused = map_of(complaints.iter().map(|complaint| (complaint.node, has_excuse(context, complaint.node))));
        reporter.heard.update(context, &excused);
        for complaint in complaints.iter().filter(|complaint| !excused[&complaint.node]) {
            let limit = match complaint.grounds {
                Grounds::Shortfall => bounds.settling(),
                // Once the transmission has ended, nothing could show that a lag was more than a moment's.
                Grounds::Lag if !context.is_live() => continue,
                Grounds::Lag if reporter.heard.holds(context, complaint.node) => continue,
                Grounds::Lag if context.epoch.manifest.is_source(complaint.node) => bounds.source_settling(),
                Grounds::Lag => bounds.settling(),
                Grounds::Silence | Grounds::Jam | Grounds::Known => continue,
            };
            open.insert(complaint.node, limit);
        }
        let blame_at = reporter.unexcused.count(context, &open);
        for &Complaint { node, is_child, grounds } in &complaints {
            let is_silent = matches!(grounds, Grounds::Silence | Grounds::Jam);
            let blames = is_silent || blame_at.get(&node).is_some_and(|at| *at <= now);
            remarks.push(Remark { node, stance: if blames { Stance::Blames } else { Stance::Misses }, is_child });
        }

        let limit = if context.epoch.manifest.is_source(me) { bounds.source_settling() } else { bounds.settling() };
        let (mut open, mut explained) = (BTreeMap::new(), BTreeMap::new());
        for node in complainers {
            let is_child = children.contains_key(&node);
            let explains = |complaint: &Complaint| match children.get(&complaint.node) {
                _ if complaint.node == node => false,
                // A child that is silent explains only that it has kept this node from taking a parent's frames.
                Some(child) if complaint.grounds == Grounds::Silence => {
                    !is_child && child.keeping.blocked_at.is_some_and(|at| now < at + context.bounds().settling())
                }
                _ => true,
            };
            let is_explained = complaints.iter().any(explains);
            explained.insert(node, is_explained);
            if is_explained {
                remarks.push(Remark { node, stance: Stance::Excuses, is_child });
            } else if (context.is_live() && !reporter.made.holds(context, node))
                || context.epoch.board.current_report(node).is_some_and(|it| it.says(me, Stance::Blames))
            {
                open.insert(node, limit);
            }
        }
        reporter.made.update(context, &explained);
        let dispute_at = reporter.unexplained.count(context, &open);
        for (node, _) in dispute_at.iter().filter(|(_, at)| **at <= now) {
            remarks.push(Remark { node: *node, stance: Stance::Disputes, is_child: children.contains_key(node) });
        }

        // Several of the grounds run out with time alone.
        let mut next_at = if remarks.is_empty() { u64::MAX } else { now + context.bounds().grace() };
        for at in blame_at.into_values().chain(dispute_at.into_values()).filter(|at| *at > now) {
            next_at = next_at.min(at);
            reporter.settles_at = reporter.settles_at.max(at);
        }
        context.wake_at(Timer::Remarks, next_at);
        remarks.truncate(Report::MAX_REMARKS);
        sort_by_key(&mut remarks, |remark| *remark);
        remarks
    }

    /// Seals a report, or in version 1 an acknowledgement, if there is something new to say.
    pub(super) fn report(&mut self, mark: Round) -> Result<()> {
        let report = if self.context.epoch.has_reports() {
            self.next_report(mark)
        } else {
            self.sink.as_mut().and_then(|sink| sink.step(&mut self.context, mark, false)).map(report_of)
        };
        if let Some(report) = report {
            let (me, now) = (self.context.epoch.me, self.context.now);
            let fresh = Fresh { from: me, is_urgent: is_urgent(&self.context, me, &report) };
            let epoch = &mut self.context.epoch;
            let message = match &report.ack {
                Some(ack) if !epoch.has_reports() => ack.encode(&epoch.manifest, me)?,
                _ => report.encode(&epoch.manifest, me)?,
            };
            let bytes = epoch.signer.seal_one(message)?;
            epoch.board.post_report(me, report, bytes, fresh, now);
        }
        self.name_links();
        Ok(())
    }

    fn next_report(&mut self, mark: Round) -> Option<Report> {
        let transmission = self.context.epoch.board.transmission()?;
        let (remarks, context) = (self.remarks(), &mut self.context);
        let (epoch, lowest) = (&context.epoch, context.options.lowest_transmission);
        let mut echoes = vec![Echo::default(); epoch.manifest.shape().sources];
        for (source, posted) in epoch.board.beacons() {
            echoes[source.index()] = Echo { nonce: posted.beacon.nonce, tick: posted.beacon.tick };
        }
        // The board's copy may be from before a restart, and is then replaced too.
        let last = epoch.board.current_report(epoch.me);
        let lowest = if lowest > transmission && context.is_live() && !epoch.member().source { lowest } else { 0 };
        let is_news = last.map_or(!remarks.is_empty(), |last| last.remarks != remarks)
            || (lowest > 0 && last.is_none_or(|last| last.lowest != lowest));
        let is_unanswered = context.is_live()
            && last.is_none_or(|last| {
                last.echoes.first() != echoes.first()
                    || last.echoes.iter().zip(&echoes).any(|(a, b)| a.nonce != b.nonce)
            });
        let (serial, room) = (last.map_or(0, |last| last.serial).saturating_add(1), epoch.bounds.generations);

        let mut report = Report { transmission, echoes, serial, lowest, remarks, ..Report::default() };
        if let Some(sink) = self.sink.as_mut().filter(|sink| sink.transmission() == Some(transmission)) {
            report.ack = sink.step(context, mark, is_news || is_unanswered);
            report.room = room;
            report.paused = sink.is_backed_up();
            report.contents = sink.contents();
        }
        (is_news || report.ack.is_some()).then_some(report)
    }

    /// Tells the application of each link that new reports blame or dispute: a source of all, another node of its own.
    fn name_links(&mut self) {
        let (epoch, mut findings) = (&self.context.epoch, Vec::new());
        for topic in epoch.board.fresh.keys() {
            let Topic::Report(author) = *topic else { continue };
            let Some(report) = epoch.board.current_report(author).filter(|_| !epoch.is_convicted(author)) else {
                continue;
            };
            for remark in report.remarks.iter().filter(|remark| !epoch.is_convicted(remark.node)) {
                let (parent, child) = remark.link(author);
                let is_disputed = |by: NodeId, of: NodeId| {
                    complains_of(&self.context, of, by)
                        && epoch.board.current_report(by).is_some_and(|it| it.says(of, Stance::Disputes))
                };
                if epoch.manifest.lanes(parent, child) == 0 {
                    continue;
                } else if !remark.is_child && matches!(remark.stance, Stance::Misses | Stance::Blames) {
                    findings.push((parent, child, Finding::Shortfall));
                }
                if is_disputed(author, remark.node) || is_disputed(remark.node, author) {
                    findings.extend([(parent, child, Finding::Blame), (parent, child, Finding::Dispute)]);
                } else if remark.stance == Stance::Blames {
                    findings.push((parent, child, Finding::Blame));
                }
            }
        }
        let (me, transmission) = (epoch.me, epoch.board.transmission().unwrap_or(0));
        if transmission != self.reporter.transmission {
            self.reporter.transmission = transmission;
            self.reporter.named.clear();
        }
        for key @ (parent, child, finding) in findings {
            let is_own = finding == Finding::Dispute && [parent, child].contains(&me);
            if !(is_own || self.source.is_some())
                || self.reporter.named.len() >= NAMED_LINKS
                || !self.reporter.named.insert(key)
            {
                continue;
            }
            if let Some(link) = self.link_mut(if parent == me { child } else { parent }).filter(|_| is_own) {
                link.account.count(Counter::Disputes);
            }
            let child_name = self.directory().name(child);
            let (word, event) = match finding {
                Finding::Shortfall => ("short of frames", Event::Shortfall { parent, child }),
                Finding::Blame => ("blamed", Event::Blame { parent, child }),
                Finding::Dispute => ("disputed", Event::Dispute { parent, child }),
            };
            self.context.log(parent, format_args!("its link to {child_name} is {word}"));
            self.context.notify(event);
        }
    }
}
