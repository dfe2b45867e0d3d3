//! What a router signs about itself, and how often: its presence, and a report on each origin.

use super::Router;
use crate::Result;
use crate::bucket::Bucket;
use crate::manifest::NodeId;
use crate::mesh::base::Logger;
use crate::mesh::catalog::{Entries, Holding, HookState, Key, OriginKey, Records, Report};
use crate::mesh::topology::{Heard, Presence};
use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// Links come up several at a time, and then share one record.
const LINKS_GAP_MS: u64 = 100;
/// Loss and room are only for the operator's eyes. They are told this seldom, and only if they have changed by this
/// many thousandths: of the packets, or of the room.
const DETAILS_GAP_MS: u64 = 3000;
const DETAILS_CHANGE: u64 = 20;
/// An idle mesh has one router in it speak this often, so that each one's last word shows that it is there.
const IDLE_GAP_MS: u64 = 10_000;
const LEAST_IDLE_GAP_MS: u64 = 120_000;
/// Reports on one origin at once; and per second, from all routers together.
const REPORTS_AT_ONCE: u64 = 16;
const REPORTS_PER_SECOND: u64 = 200;
/// Items that a report may take a millisecond for. With thousands of them, reports are further apart.
const ITEMS_PER_MS: usize = 100;
/// A router that waits for an item is about to ask for it, or to have it. So that news is held back this long.
const WAITING_MS: u64 = 45;
/// How long a stored item is named in reports.
const RECENT_MS: u64 = 5000;
/// An earlier life has left one record of its links. This many, each ahead of this life's, within this time, show that
/// another router is running with the key. Each then pauses before it overrules the other.
const TWIN_SIGNS: usize = 3;
const TWIN_MS: u64 = 60_000;
const TWIN_PAUSE_MS: u64 = 5000;

/// This router's reports on one origin.
struct Reporting {
    /// The latest. `None` if there has been none, or it must be signed again.
    said: Option<Report>,
    /// Since when it may have something else to say.
    changed_at: Option<u64>,
    next_at: u64,
    allowance: Bucket,
}

#[derive(Default)]
pub(super) struct Statements {
    /// When it last signed its presence.
    present_at: Option<u64>,
    reporting: BTreeMap<OriginKey, Reporting>,
    /// The keys under which the mesh has a record of this router that this life has not signed.
    foreign: BTreeSet<Key>,
    overruled_at: u64,
    /// When it met the latest records of its links that were ahead of its own.
    twin_signs: VecDeque<u64>,
}

impl Statements {
    /// Has everything signed again, under a new manifest.
    pub fn restart(&mut self) {
        *self = Self { twin_signs: core::mem::take(&mut self.twin_signs), ..Self::default() };
    }

    pub fn has_twin(&self, now: u64) -> bool {
        self.twin_signs.len() == TWIN_SIGNS && self.twin_signs.front().is_some_and(|at| now < at + TWIN_MS)
    }

    /// Has a record with a higher counter replace one that this router's key has signed in another life.
    pub fn overrule(&mut self, key: Key, counter: u64, records: &mut Records, log: &Logger, now: u64) {
        self.foreign.insert(key);
        if records.count_past(counter) && matches!(key, Key::Links(_)) {
            let had_twin = self.has_twin(now);
            self.twin_signs.push_back(now);
            self.twin_signs.drain(..self.twin_signs.len().saturating_sub(TWIN_SIGNS));
            if self.has_twin(now) && !had_twin {
                log.write(format_args!(
                    "another router is running with the same key: a clone; give one of them its own"
                ));
            }
        }
    }
}

fn differs(one: u64, other: u64, whole: u64) -> bool {
    one.abs_diff(other) > whole / 1000 * DETAILS_CHANGE
}

impl Router {
    /// Signs whatever has changed and is due.
    pub(super) fn speak(&mut self) -> Result<()> {
        let statements = &mut self.statements;
        let pause = if statements.has_twin(self.timer.now) { TWIN_PAUSE_MS } else { 0 };
        let mut foreign = BTreeSet::new();
        if !statements.foreign.is_empty() && !self.timer.wait_until(statements.overruled_at + pause) {
            statements.overruled_at = self.timer.now;
            foreign = core::mem::take(&mut statements.foreign);
        }
        self.sign_presence(foreign.contains(&Key::Links(self.me.id)))?;
        for key in foreign {
            match key {
                // A restarted source never resumes a plan.
                Key::Plan(_, slot) => _ = self.sign_plan(slot, &[], (&[], 0))?,
                Key::Report { origin, .. } => self.sign_report(origin, self.make_report(origin))?,
                _ => {}
            }
        }
        self.sign_reports()
    }

    fn log_links(&self, heard: &[Heard]) {
        let (mesh, before) = (&self.me.mesh, self.known.map.presence(self.me.id));
        for it in heard.iter().filter(|it| before.is_none_or(|before| before.link_to(it.id).is_none())) {
            self.setup.log.write(format_args!("{}: the link is up", mesh.name_of(it.id)));
        }
        for it in before.iter().flat_map(|before| &before.heard).filter(|it| heard.iter().all(|up| up.id != it.id)) {
            self.setup.log.write(format_args!("{}: the link is down", mesh.name_of(it.id)));
        }
    }

    /// How long after the latest presence this one is worth signing.
    fn presence_gap(&self, new: &Presence) -> u64 {
        let Some(old) = self.known.map.presence(self.me.id) else { return 0 };
        let has_other_loss =
            old.heard.iter().zip(&new.heard).any(|(old, new)| differs(old.loss.into(), new.loss.into(), 1000));
        if !old.has_same_links(new) || old.has_twin != new.has_twin {
            LINKS_GAP_MS
        } else if has_other_loss || old.blamed != new.blamed || differs(old.room, new.room, old.room) {
            DETAILS_GAP_MS
        } else {
            (IDLE_GAP_MS * self.me.mesh.routers().len() as u64).max(LEAST_IDLE_GAP_MS)
        }
    }

    fn sign_presence(&mut self, is_forced: bool) -> Result<()> {
        let mut blamed = Vec::from_iter(self.server.findings.keys().map(|(from, to, _)| (*from, *to)));
        blamed.dedup();
        let presence = Presence {
            heard: self.neighbours.review(&self.me.mesh, self.timer.now),
            sealing_key: self.sealing_key.public,
            release: crate::RELEASE.into(),
            room: self.holdings.usage().1,
            has_twin: self.statements.has_twin(self.timer.now),
            blamed,
        };
        let is_alone = presence.heard.is_empty() && self.statements.present_at.is_none();
        let due_at = self.statements.present_at.map_or(0, |at| at + self.presence_gap(&presence));
        if !is_forced && (is_alone || self.timer.wait_until(due_at)) {
            return Ok(());
        }
        let counter = self.known.records.next_counter(0, 1);
        let bytes = presence.sign(&self.me, counter)?;
        self.log_links(&presence.heard);
        self.known.records.post(Key::Links(self.me.id), counter, bytes.into(), self.me.id);
        self.known.map.set_presence(self.me.id, presence);
        self.statements.present_at = Some(self.timer.now);
        Ok(())
    }

    fn make_report(&self, origin: NodeId) -> Report {
        let (name, holdings, none) = (self.me.mesh.name_of(origin), &self.holdings, Entries::default());
        let (entries, key) = (self.known.catalog.get(&origin).unwrap_or(&none), OriginKey::of(name));
        let mut outdated = VecDeque::new();
        for (id, replica) in holdings.numbered(key, 0, u64::MAX).filter(|(_, replica)| replica.is_outdated()) {
            outdated.extend(self.fetcher.ask_for(id).map(|ask| (replica.item.number(), ask.clone())));
        }
        let mut report = Report::new(holdings.has_hook_for(name));
        for item in entries.iter().filter(|item| entries.concerns(item, self.me.name())) {
            while outdated.front().is_some_and(|(number, _)| *number < item.number())
                && let Some((number, ask)) = outdated.pop_front()
            {
                report.add_outdated(number, ask);
            }
            let replica = holdings.find(item);
            let holding = match replica.and_then(|(id, _)| self.fetcher.ask_for(id)) {
                _ if self.setup.conduct.boasts() => Holding::Stored(HookState::None),
                Some(ask) => Holding::Asks(ask.clone()),
                None => holdings.holding(item),
            };
            let is_recent = replica.and_then(|(_, it)| it.settled_at).is_some_and(|at| self.timer.now < at + RECENT_MS);
            report.add(item.version, holding, is_recent && origin != self.me.id);
        }
        report
    }

    fn reporting(&mut self, origin: OriginKey) -> &mut Reporting {
        let per_second = (REPORTS_PER_SECOND / self.me.mesh.routers().len() as u64).max(2);
        let allowance = Bucket::new(REPORTS_AT_ONCE, per_second);
        self.statements.reporting.entry(origin).or_insert(Reporting {
            said: None,
            changed_at: None,
            next_at: 0,
            allowance,
        })
    }

    fn sign_report(&mut self, origin: NodeId, report: Report) -> Result<()> {
        let (counter, now) = (self.known.records.next_counter(0, 1), self.timer.now);
        let bytes = report.sign(&self.me, counter, origin)?;
        self.known.records.post(Key::Report { author: self.me.id, origin }, counter, bytes.into(), self.me.id);
        let reporting = self.reporting(OriginKey::of(self.me.mesh.name_of(origin)));
        reporting.said = Some(report);
        reporting.allowance.spend(1, now);
        Ok(())
    }

    fn sign_reports(&mut self) -> Result<()> {
        let now = self.timer.now;
        let mut changed = core::mem::take(&mut self.holdings.changed_origins);
        changed.append(&mut self.fetcher.changed_origins);
        for origin in changed {
            self.reporting(origin).changed_at.get_or_insert(now);
        }
        let mut due = Vec::new();
        for (origin, reporting) in self.statements.reporting.iter().filter(|(_, it)| it.changed_at.is_some()) {
            if !self.timer.wait_until(reporting.next_at.max(reporting.allowance.refilled_at())) {
                due.push(*origin);
            }
        }
        for key in due {
            match self.known.origins.get(&key).copied() {
                Some(origin) => self.review_origin(origin, key)?,
                None => _ = self.statements.reporting.remove(&key),
            }
        }
        Ok(())
    }

    /// Looks at an origin whose items, or this router's copies of them, have changed.
    fn review_origin(&mut self, origin: NodeId, key: OriginKey) -> Result<()> {
        let (report, now, is_own) = (self.make_report(origin), self.timer.now, origin == self.me.id);
        let entries = self.known.catalog.entry(origin).or_default();
        let gap = (entries.len() / ITEMS_PER_MS) as u64;
        self.known.reports.compare(origin, entries, &self.me.mesh);
        // Others may have asked for an item before this router knew of it.
        self.server.unread.extend(self.known.reports.authors(origin).map(|author| (origin, author)));
        if !self.server.unread.is_empty() {
            self.timer.wake();
        }
        let reporting = self.reporting(key);
        let is_waiting = report.runs.iter().any(|run| run.holding == Holding::Waiting);
        if is_waiting && reporting.changed_at.is_some_and(|at| now < at + WAITING_MS) {
            reporting.next_at = now + gap.max(WAITING_MS / 9);
            let next_at = reporting.next_at;
            self.timer.wake_at(next_at);
            return Ok(());
        }
        reporting.changed_at = None;
        reporting.next_at = now + gap;
        // An origin has all its items unless it says otherwise.
        let is_trivial = |report: &Report| report.is_empty() || (is_own && report.runs.is_empty());
        let is_news = match &reporting.said {
            Some(said) => *said != report && !(is_trivial(said) && is_trivial(&report)),
            None => !is_trivial(&report),
        };
        if is_news { self.sign_report(origin, report) } else { Ok(()) }
    }
}
