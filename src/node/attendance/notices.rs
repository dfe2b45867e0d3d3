//! Tells the application of a parent's absence, its return, and a suspicion of it.

use super::Standing;
use crate::node::context::Context;
use crate::node::parent::Parent;
use crate::node::timers::Timer;
use crate::node::{Cause, Counter, Event};

impl Parent {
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

    pub(super) fn report_absence(&mut self, context: &mut Context) {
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

    pub(super) fn report_suspicion(&mut self, context: &mut Context) {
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
