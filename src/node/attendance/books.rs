//! Counts what a parent has owed and sent, and for how long it has held the node up.

use super::{Outlook, Standing};
use crate::node::Counter;
use crate::node::bounds::FRAMES_TO_JUDGE;
use crate::node::context::Context;
use crate::node::lanes::Balance;
use crate::node::parent::Parent;
use crate::node::reporter::has_excuse;
use crate::node::timers::Timer;

impl Parent {
    pub(super) fn keep_books(&mut self, context: &mut Context, outlook: Outlook) {
        let (now, lowest, lanes) = (context.now, self.lowest(context), self.lanes());
        let (attendance, account) = (&mut self.attendance, &mut self.link.account);
        let balance = attendance.ledger.close(context, lowest, lanes);
        account.add(Counter::Owed, balance.owed);
        account.add(Counter::Came, balance.came);
        if attendance.standing == Standing::Present && !attendance.may_skip(context) {
            if balance.came < balance.owed && attendance.ledger.counted() > context.epoch.board.settled() {
                attendance.skipped_at = Some(now);
            }
            if balance.came < balance.owed {
                attendance.gap_at = Some(now);
            }
            attendance.recent.owed = attendance.recent.owed.saturating_add(balance.owed);
            attendance.recent.came += balance.came;
        }
        let is_lacked = attendance.standing != Standing::Present
            && attendance.absence.is_some()
            && attendance.owing_since.is_some();
        if is_lacked {
            attendance.lacked_at = Some(now);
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
        // A floor beyond the limit is its own doing, unless it was refused first and the limit has not moved since.
        let is_at_limit = self.floor <= self.told_limit || attendance.refused_limit == Some(self.told_limit);
        let is_refused = !has_credit && is_at_limit && self.link.heard_at.is_some();
        attendance.refused_limit = is_refused.then_some(self.told_limit);
        if attendance.refused_since.is_some_and(|since| since + context.bounds().patience() <= now) {
            attendance.jammed_at = Some(now);
        }
        attendance.refused_since = if is_refused { attendance.refused_since.or(Some(now)) } else { None };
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

        let late_at = seen_at.map(|at| at + context.bounds().grace());
        let is_waited_for = attendance.standing == Standing::Present && !outlook.is_blocked;
        attendance.patience.count(now, is_waited_for && late_at.is_some_and(|at| at <= now));
        // Half the pace is enough only while its frames are of use, so that one just under it is named in bounded time.
        let is_outrun = attendance.newest_generation < outlook.passed;
        let reward = if is_outrun { context.epoch.front.strict_reward() } else { context.epoch.front.reward() };
        // Frames beyond a gap earn nothing until it is closed.
        attendance.patience.earn(reward.saturating_mul(balance.came) / lanes as u64);
        // Keeping pace is not enough for one that is far behind, or that has lately been absent and has not caught up.
        let is_far_behind = context.epoch.wanted.newest() >= Some(lowest.plus(context.bounds().costly_lag()));
        let was_lacked = context.is_recent(attendance.lacked_at);
        if !is_far_behind && !was_lacked {
            attendance.drag.earn(&context.epoch.wanted, balance.came as usize, lanes);
        }
        if let Some(at) = late_at.filter(|_| is_waited_for) {
            context.wake_at(Timer::Standing(account.id), at);
        }

        let allowance = outlook.slack + outlook.transit;
        // It cannot be late for a round before it has credit for it.
        let wanted_at = context.epoch.wanted.seen_at(lowest).filter(|_| has_credit);
        let missed_at = wanted_at.map(|at| at.max(attendance.held_back_at.unwrap_or(0)) + context.bounds().grace());
        let is_missed = missed_at.is_some_and(|at| at <= now);
        if !has_credit || (context.is_recent(attendance.backlog_at) && is_missed) {
            attendance.backlog_at = Some(now);
        }
        let look_at = attendance.drag.count(now, is_missed, allowance, &context.bounds());
        let far_behind_at = missed_at.map(|at| at + context.bounds().drag() + allowance);
        // A child that began to wait earlier may run out of slack first, so a parent that sends nothing gets none.
        let idle_at = attendance
            .owing_since
            .map(|since| since.max(attendance.delivered_at) + context.bounds().stall + outlook.transit);
        if [far_behind_at, idle_at].into_iter().flatten().any(|at| at <= now) || is_lacked {
            attendance.drag.find(now, allowance, &context.bounds());
        }
        // A child that has given up on this node is slow to take it back, so the excuse must last. But a source has no
        // excuse to pass on, so a moment's lag on its link would then settle into blame.
        if outlook.is_missed_below && !context.epoch.manifest.is_source(account.id) {
            if attendance.drag.is_found(now, &context.bounds()) {
                attendance.gap_at = attendance.gap_at.max(attendance.drag.found_at);
            }
            // A backlog that is within this node's allowance can still keep such a child from taking it back.
            let is_still_behind = missed_at.is_some_and(|at| at + context.bounds().drag() + outlook.transit <= now);
            if is_still_behind && context.is_recent(attendance.gap_at) {
                attendance.gap_at = Some(now);
            }
        }
        for at in [missed_at, look_at, far_behind_at, idle_at].into_iter().flatten() {
            context.wake_at(Timer::Remarks, at);
        }
    }

    /// An excuse must stand for a while, or it would end before the neighbour that it names could dispute it.
    pub(super) fn hear_excuse(&mut self, context: &mut Context) {
        let (id, attendance) = (self.link.id(), &mut self.attendance);
        let is_excusing = attendance.unexcused_at.is_some() && has_excuse(context, id);
        attendance.excusing_since = if is_excusing { attendance.excusing_since.or(Some(context.now)) } else { None };
        if let Some(since) = attendance.excusing_since {
            context.wake_at(Timer::Remarks, since + context.bounds().excuse());
            attendance.unexcused_at.take_if(|_| since + context.bounds().excuse() <= context.now);
        }
    }
}
