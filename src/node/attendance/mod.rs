//! Whether a parent keeps up: when the node stops waiting for it, takes it back, or suspects it.

mod books;
mod notices;

use super::Cause;
use super::challenges::Challenges;
use super::context::Context;
use super::lanes::{Balance, Ledger};
use super::parent::Parent;
use super::patience::{Drag, Lapses, Patience};
use super::timers::Timer;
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
    /// How long repairs on the links above can hold a round up.
    pub slack: u64,
    /// Time that frames take on the way here, which is nobody's fault. A parent earns it once, and not in every round.
    pub allowance: u64,
    /// The part of that which no parent can stretch by delaying its own link.
    /// Children may allow this node no more than this and the slack.
    pub transit: u64,
    /// Whether the node's children hold it up, so that a faster parent would gain nothing.
    pub is_blocked: bool,
    /// Whether a child's report complains of the node.
    pub is_missed_below: bool,
    /// When a parent that is present last delivered.
    pub supplied_at: u64,
    /// The first round that the node can still use.
    pub useful_from: Round,
    /// At a sink: the transmission and generation below which frames come too late to count towards its rank.
    pub passed: Option<(u64, u64)>,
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
    /// When it was last absent while it owed rounds.
    lacked_at: Option<u64>,
    /// When it was last found late, unless it has made its excuses for that; and since when it has been making them.
    pub unexcused_at: Option<u64>,
    excusing_since: Option<u64>,
    /// When it last said that it has got further.
    pub advanced_at: u64,
    /// When its frames last listed a parent of its own, and since when its report has not said so.
    listed_at: Option<u64>,
    unreported_since: Option<u64>,
    /// Its reports have covered the lists of the rounds below this, which may take long to come.
    reported_until: Round,
    complained_at: Option<u64>,
    /// When it last had no credit.
    pub held_back_at: Option<u64>,
    /// When it last had no credit, or had yet to catch up after that.
    pub backlog_at: Option<u64>,
    /// Since when it has had rounds to send and no credit, and when that had last gone on for long.
    refused_since: Option<u64>,
    jammed_at: Option<u64>,
    /// The limit that it was last refused at.
    refused_limit: Option<Round>,
    /// Whether a frame relied on a conviction that it never showed.
    pub has_false_excuse: bool,
    /// The frames that it has owed lately.
    recent: Balance,
    withholds: bool,
    /// What the application has been told.
    pub absence: Option<Cause>,
    suspicion: Option<Cause>,
}

impl Attendance {
    /// A parent rightly drops rounds for a node that has long refused them.
    pub fn may_skip(&self, context: &Context) -> bool {
        context.epoch.has_reports() && context.is_recent(self.jammed_at)
    }
}

impl Parent {
    /// Records a frame that passed every check.
    pub fn credit(&mut self, context: &Context, frame: &VerifiedFrame) {
        let (round, attendance) = (frame.head().round, &mut self.attendance);
        attendance.ledger.add(round);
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
        self.hear_excuse(context);
        let standing = self.next_standing(context, outlook);
        if standing != self.attendance.standing {
            self.change_standing(standing, context.now);
            context.wake();
        }
        if let Standing::Absent { until, .. } = standing {
            context.wake_at(Timer::Standing(self.link.id()), until);
            // It could never catch up by sending what the node has no use for.
            if outlook.useful_from > self.lowest(context) {
                self.given_up = self.given_up.max(outlook.useful_from);
                self.attendance.ledger.open(self.given_up, context.now);
            }
        }
        self.report_absence(context);
        self.report_suspicion(context);
    }

    fn change_standing(&mut self, standing: Standing, now: u64) {
        let attendance = &mut self.attendance;
        match (attendance.standing, standing) {
            (Standing::Present, Standing::Absent { cause, .. }) if attendance.owing_since.is_some() => {
                attendance.gap_at = Some(now);
                if cause == Cause::Late {
                    attendance.unexcused_at = Some(now);
                }
            }
            // What it owes now is not what it failed to send.
            (_, Standing::Present) => attendance.owing_since = attendance.owing_since.map(|_| now),
            _ => {}
        }
        attendance.standing = standing;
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
        let capacity = bounds.patience() + outlook.allowance;
        let target = context.epoch.front.newest().unwrap_or_default();
        match self.attendance.standing {
            Standing::Present if self.link.is_silent(context) && self.attendance.owing_since.is_none() => {
                // It has cost nothing, so it is welcome back at once.
                Standing::Absent { cause: Cause::Silent, until: now, target: Round::default() }
            }
            Standing::Present => {
                // Sources are trusted, and nobody else has their data.
                let is_source = context.epoch.manifest.is_source(id) && context.epoch.manifest.shape().sources > 1;
                let too_slow_at = self.attendance.patience.ends_at(capacity).filter(|_| !is_source);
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
                // One that is a little behind sends nothing, since the node has gone on without those rounds.
                let is_working = self.stalls_at(context, bounds.stall).is_none_or(|at| now < at)
                    || now < self.attendance.advanced_at + bounds.stall;
                let is_rested = self.attendance.patience.is_within(capacity * 2 / 3);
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
}
