//! Whether a parent keeps up: when the node stops waiting for it, takes it back, or suspects it.

use super::bounds::FRAMES_TO_JUDGE;
use super::challenges::Challenges;
use super::context::Context;
use super::lanes::{Balance, Ledger};
use super::parent::Parent;
use super::patience::{Drag, Lapses, Patience};
use super::timers::Timer;
use super::{Cause, Counter, Event};
use crate::protocol::VerifiedFrame;
use crate::wire::{Round, Stance};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Standing {
    /// The node waits for it.
    #[default]
    Present,
    /// The node goes on without it: until this time, and until it has reached this round.
    Absent { cause: Cause, until: u64, target: Round },
    /// Convicted, or cut off from every source.
    Dropped,
}

/// What a parent is measured against.
#[derive(Clone, Copy)]
pub(super) struct Outlook {
    /// Time that frames take on the way here, which is nobody's fault.
    pub allowance: u64,
    /// Whether the node's children hold it up, so that a faster parent would gain nothing.
    pub is_blocked: bool,
    /// When a parent that is present last delivered.
    pub supplied_at: u64,
    /// The first round that the node can still use.
    pub useful_from: Round,
}

#[derive(Default)]
pub(super) struct Attendance {
    pub standing: Standing,
    pub ledger: Ledger,
    patience: Patience,
    lapses: Lapses,
    /// Against the pace of what the nodes below have had from anybody.
    pub drag: Drag,
    /// The transmission and generation of its latest accepted frame, and when that came.
    newest_generation: Option<(u64, u64)>,
    pub delivered_at: u64,
    /// Since when it has owed a round that it had credit for.
    owing_since: Option<u64>,
    /// Since when other parents have been at a later generation.
    behind_since: Option<u64>,
    /// When it last left out a round that a sink still wanted.
    skipped_at: Option<u64>,
    /// When it last left out any round, was absent, or was overdue. A child remembers what that cost, so this node must.
    pub gap_at: Option<u64>,
    /// When its frames last listed a parent of its own, and since when its report has not said so.
    listed_at: Option<u64>,
    unreported_since: Option<u64>,
    /// Its reports have covered the lists of the rounds below this, which may take long to come.
    reported_until: Round,
    complained_at: Option<u64>,
    /// When it last had no credit.
    pub held_back_at: Option<u64>,
    /// Whether a frame relied on a conviction that it never showed.
    pub has_false_excuse: bool,
    /// The frames that it has owed lately.
    recent: Balance,
    withholds: bool,
    /// What the application has been told.
    pub absence: Option<Cause>,
    suspicion: Option<Cause>,
}

impl Parent {
    /// Records a frame that passed every check.
    pub fn credit(&mut self, context: &Context, frame: &VerifiedFrame) {
        let (round, lanes, attendance) = (frame.head().round, self.lanes() as u64, &mut self.attendance);
        attendance.ledger.add(round);
        attendance.patience.count(context.now, attendance.patience.ends_at(0).is_some());
        attendance.patience.earn(context.epoch.front.reward() / lanes);
        attendance.drag.earn(&context.epoch.wanted, 1, lanes as usize);
        attendance.delivered_at = context.now;
        attendance.has_false_excuse = false;
        let generation = Some((round.transmission, frame.generation()));
        if generation > attendance.newest_generation {
            attendance.newest_generation = generation;
            attendance.behind_since = None;
        }
        if !frame.absent().is_empty() && round >= context.epoch.board.settled().max(attendance.reported_until) {
            attendance.listed_at = Some(context.now);
        }
    }

    /// Stops listening to a parent that has been convicted or cut off.
    pub fn check_conviction(&mut self, context: &Context) {
        let id = self.link.id();
        if !self.is_dropped() && (context.epoch.is_convicted(id) || !context.epoch.duty.counts(id)) {
            self.stop_listening();
        }
    }

    pub fn stop_listening(&mut self) {
        self.attendance.standing = Standing::Dropped;
        self.challenges = Challenges::default();
        self.waiting.clear();
        self.link.announce(0);
    }

    /// Brings its standing up to date, and tells the application what has changed.
    pub fn review(&mut self, context: &mut Context, outlook: Outlook) {
        if self.is_dropped() || context.is_impaired() {
            return;
        }
        self.keep_books(context, outlook);
        let standing = self.next_standing(context, outlook);
        if standing != self.attendance.standing {
            self.attendance.standing = standing;
            context.wake();
        }
        if let Standing::Absent { until, .. } = standing {
            context.wake_at(Timer::Standing(self.link.id()), until);
            // It could never catch up by sending what the node has no use for.
            if outlook.useful_from > self.lowest(context) {
                self.given_up = self.given_up.max(outlook.useful_from);
                self.attendance.ledger.open(self.given_up);
            }
        }
        self.report_absence(context);
        self.report_suspicion(context);
    }

    fn keep_books(&mut self, context: &mut Context, outlook: Outlook) {
        let (now, lowest, lanes) = (context.now, self.lowest(context), self.lanes());
        let (attendance, account) = (&mut self.attendance, &mut self.link.account);
        let balance = attendance.ledger.close(context, lowest, lanes);
        account.add(Counter::Owed, balance.owed);
        account.add(Counter::Came, balance.came);
        if attendance.standing == Standing::Present {
            if balance.came < balance.owed && attendance.ledger.counted() > context.epoch.board.settled() {
                attendance.skipped_at = Some(now);
            }
            if balance.came < balance.owed {
                attendance.gap_at = Some(now);
            }
            attendance.recent.owed = attendance.recent.owed.saturating_add(balance.owed);
            attendance.recent.came += balance.came;
        }
        if attendance.standing != Standing::Present && attendance.absence.is_some() {
            attendance.gap_at = Some(now);
        }
        if attendance.recent.owed >= FRAMES_TO_JUDGE {
            attendance.withholds = 2 * attendance.recent.came <= attendance.recent.owed;
            attendance.recent = Balance::default();
        }

        let has_credit = lowest < self.told_limit;
        if !has_credit {
            attendance.held_back_at = Some(now);
        }
        let seen_at = context.epoch.front.seen_at(lowest);
        let owes = has_credit && (seen_at.is_some() || lowest < context.epoch.board.horizon());
        attendance.owing_since = if owes { attendance.owing_since.or(Some(now)) } else { None };

        // A trickle of bytes keeps it present, but this node's children see no work at all.
        if let Some(since) = attendance.owing_since {
            let overdue_at = since.max(attendance.delivered_at) + context.bounds().stall + outlook.allowance;
            context.wake_at(Timer::Remarks, overdue_at);
            if overdue_at <= now {
                attendance.gap_at = Some(now);
            }
        }

        let late_at = seen_at.map(|at| at + context.bounds().grace() + outlook.allowance);
        let is_waited_for = attendance.standing == Standing::Present && !outlook.is_blocked;
        attendance.patience.count(now, is_waited_for && late_at.is_some_and(|at| at <= now));
        if let Some(at) = late_at.filter(|_| is_waited_for) {
            context.wake_at(Timer::Standing(account.id), at);
        }

        // A source says by skipping rounds that it has found the link too slow.
        let is_relay = account.id.index() >= context.epoch.manifest.shape().sources;
        let missed_at = context
            .epoch
            .wanted
            .seen_at(lowest)
            .filter(|_| has_credit && is_relay)
            .map(|at| at + context.bounds().grace());
        let look_at = attendance.drag.count(now, missed_at.is_some_and(|at| at <= now), &context.bounds());
        for at in [missed_at, look_at].into_iter().flatten() {
            context.wake_at(Timer::Remarks, at);
        }
    }

    /// When it will have shown no work for too long on the rounds that it owes.
    fn stalls_at(&self, context: &Context, limit: u64) -> Option<u64> {
        let since = self.attendance.owing_since?.max(self.attendance.delivered_at);
        // Bytes count as work, since one frame may take long. But a trickle of them must not last for ever.
        let read_at = self.link.carrier.readings().read_at.min(since + context.bounds().give_up / 2);
        Some(since.max(read_at) + limit)
    }

    /// Until when rounds are kept for it, if a hard policy cannot be met without it.
    pub fn hoped_for_until(&self, context: &Context) -> u64 {
        if self.is_dropped() || self.link.is_silent(context) {
            return 0;
        }
        self.stalls_at(context, context.bounds().hope()).unwrap_or(u64::MAX)
    }

    /// Every change of standing but a conviction.
    fn next_standing(&mut self, context: &mut Context, outlook: Outlook) -> Standing {
        let (now, bounds, id) = (context.now, context.bounds(), self.link.id());
        let target = context.epoch.front.newest().unwrap_or_default();
        match self.attendance.standing {
            Standing::Present if self.link.is_silent(context) && self.attendance.owing_since.is_none() => {
                // It has cost nothing, so it is welcome back at once.
                Standing::Absent { cause: Cause::Silent, until: now, target: Round::default() }
            }
            Standing::Present => {
                // Sources are trusted, and nobody else has their data.
                let is_source =
                    id.index() < context.epoch.manifest.shape().sources && context.epoch.manifest.shape().sources > 1;
                let too_slow_at = self.attendance.patience.ends_at(bounds.patience()).filter(|_| !is_source);
                let stalls_at = self.stalls_at(context, bounds.stall + outlook.allowance);
                let lapses_at =
                    [too_slow_at, stalls_at].into_iter().flatten().fold(self.link.silent_at(context), u64::min);
                if now < lapses_at {
                    context.wake_at(Timer::Standing(id), lapses_at);
                    return Standing::Present;
                }
                let is_silent = self.link.heard_at.is_none() || self.link.is_silent(context);
                let cause = if is_silent { Cause::Silent } else { Cause::Late };
                Standing::Absent { cause, until: self.attendance.lapses.add(&bounds, now), target }
            }
            Standing::Absent { cause, until, target } => {
                let is_heard = self.link.heard_at.is_some() && !self.link.is_silent(context);
                let is_working = self.stalls_at(context, bounds.stall).is_none_or(|at| now < at);
                let is_rested = self.attendance.patience.is_rested(bounds.patience());
                let reached = if self.given_up < self.lowest(context) { self.lowest(context) } else { self.floor };
                let has_served = until <= now && reached >= target;
                // A parent that was itself let down, or that is all the node has left, need not sit its time out.
                let is_level = context
                    .epoch
                    .front
                    .seen_at(reached)
                    .is_none_or(|at| now < at + bounds.lateness() + outlook.allowance);
                let is_excused = context
                    .epoch
                    .board
                    .current_report(id)
                    .is_some_and(|report| report.says(context.epoch.me, Stance::Excuses));
                let is_needed = outlook.supplied_at + bounds.heartbeat() <= now;
                let may_return = has_served || (is_level && (is_excused || is_needed));
                let until = if is_excused { until.min(now) } else { until };
                if is_heard && is_working && is_rested && may_return {
                    Standing::Present
                } else {
                    Standing::Absent { cause, until, target }
                }
            }
            Standing::Dropped => Standing::Dropped,
        }
    }

    /// Why the node lacks what this parent owes, if it does.
    fn shortfall(&mut self, context: &mut Context) -> Option<Cause> {
        let (now, bounds, id) = (context.now, context.bounds(), self.link.id());
        let epoch = &context.epoch;
        let has_complaint = epoch
            .board
            .current_report(id)
            .is_some_and(|report| report.complaints(&epoch.manifest, id).next().is_some());
        let attendance = &mut self.attendance;
        if has_complaint {
            attendance.complained_at = Some(now);
        }
        if attendance.complained_at.is_some_and(|at| now <= at + 2 * bounds.beacon_gap()) {
            attendance.reported_until = epoch.board.horizon();
            attendance.listed_at = None;
        }
        let lists = attendance.listed_at.is_some_and(|at| now < at + bounds.miss_memory() - bounds.grace());
        attendance.unreported_since =
            if lists && !has_complaint { attendance.unreported_since.or(Some(now)) } else { None };
        let unreported_at = attendance.unreported_since.map(|since| since + bounds.settling());
        let forgotten_at = attendance.skipped_at.map(|at| at + bounds.miss_memory());
        for at in [unreported_at, forgotten_at].into_iter().flatten() {
            context.wake_at(Timer::Remarks, at);
        }
        match attendance.standing {
            _ if context.conduct.disowns(id) && context.epoch.front.newest().is_some() => Some(Cause::Skipped),
            // A parent that falls silent once nothing is being sent has done no harm.
            Standing::Absent { cause, .. } if context.is_live() => Some(cause),
            Standing::Absent { cause, .. } if attendance.absence.is_some() && attendance.owing_since.is_some() => {
                Some(cause)
            }
            _ if forgotten_at.is_some_and(|at| now < at) => Some(Cause::Skipped),
            _ if context.is_live() && unreported_at.is_some_and(|at| at <= now) => Some(Cause::Unreported),
            _ => None,
        }
    }

    fn report_absence(&mut self, context: &mut Context) {
        let (node, shortfall) = (self.link.id(), self.shortfall(context));
        match (self.attendance.absence, shortfall) {
            (None, Some(cause)) => {
                self.link.account.count(Counter::Absences);
                context.log(node, format_args!("absent: {}", cause.reason()));
                context.notify(Event::Absence { node, cause });
            }
            (Some(_), None) if self.is_present() => {
                context.log(node, format_args!("is back"));
                context.notify(Event::Return { node });
            }
            _ => {}
        }
        self.attendance.absence = shortfall;
    }

    fn report_suspicion(&mut self, context: &mut Context) {
        let (now, id, limit) = (context.now, self.link.id(), context.bounds().suspicion());
        let attendance = &mut self.attendance;
        let is_behind = attendance.newest_generation < context.epoch.newest_generation;
        attendance.behind_since = if is_behind { attendance.behind_since.or(Some(now)) } else { None };
        let silent_at = self.link.quiet_since() + limit;
        let idle_at = attendance.behind_since.map(|since| since.max(attendance.delivered_at) + limit);
        for at in [Some(silent_at), idle_at].into_iter().flatten() {
            context.wake_at(Timer::Suspicion(id), at);
        }
        // Version 2 tells an honest parent with nothing to send from one that holds back: by absences and blame.
        let lacks_frames =
            !context.epoch.has_reports() && (attendance.withholds || idle_at.is_some_and(|at| at <= now));
        let suspicion = if silent_at <= now {
            Some(Cause::Silent)
        } else if attendance.has_false_excuse {
            Some(Cause::FalseExcuse)
        } else {
            lacks_frames.then_some(Cause::NoFrames)
        };
        if let Some(cause) = suspicion.filter(|_| attendance.suspicion.is_none()) {
            self.link.account.suspect(context, cause);
        }
        attendance.suspicion = suspicion;
    }
}
