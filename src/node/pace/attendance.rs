//! Whether a parent keeps up: when the node stops waiting for it, and when it takes it back.

use super::outlook::Outlook;
use super::patience::{Lapses, Patience};
use crate::node::base::event::Cause;
use crate::node::base::timers::{Timer, Timers};
use crate::node::epoch::Epoch;
use crate::node::hop::parent::{Parent, Standing};
use crate::wire::Round;

/// The node goes on without the parent until this time, and until the parent has reached this round.
#[derive(Clone, Copy)]
struct Absence {
    cause: Cause,
    until: u64,
    target: Round,
}

#[derive(Default)]
pub(super) struct Attendance {
    absence: Option<Absence>,
    patience: Patience,
    lapses: Lapses,
}

impl Attendance {
    /// Returns why the parent is absent, if it is. `came` of its frames have just been counted.
    pub fn review(
        &mut self,
        epoch: &Epoch,
        timers: &mut Timers,
        parent: &mut Parent,
        outlook: Outlook,
        came: u64,
    ) -> Option<Cause> {
        self.count_wait(epoch, timers, parent, outlook, came);
        if !parent.stands_by {
            self.absence = match self.absence {
                None => self.lapse(epoch, timers, parent, outlook),
                Some(absence) => {
                    Some(absence).filter(|absence| !self.may_return(epoch, parent, outlook, absence, timers.now))
                }
            };
            let standing = if self.absence.is_some() { Standing::Absent } else { Standing::Present };
            if core::mem::replace(&mut parent.standing, standing) != standing {
                // What it owes on its return is not what it failed to send.
                parent.owing_since =
                    parent.owing_since.map(|since| if parent.is_present() { timers.now } else { since });
                timers.wake();
            }
        }
        // It could never catch up by sending what the node has no use for.
        if !parent.is_present() && outlook.useful_from > parent.lowest(&epoch.verifier) {
            parent.given_up = parent.given_up.max(outlook.useful_from);
        }
        let absence = self.absence?;
        timers.wake_at(Timer::Standing(parent.link.id()), absence.until);
        Some(absence.cause)
    }

    /// Counts the time for which the node has waited for a round that another parent has brought.
    fn count_wait(&mut self, epoch: &Epoch, timers: &mut Timers, parent: &mut Parent, outlook: Outlook, came: u64) {
        let (now, lowest, front) = (timers.now, parent.lowest(&epoch.verifier), &epoch.front);
        let seen_at = front.seen_at(lowest);
        let owes = lowest < parent.told_limit && (seen_at.is_some() || lowest < epoch.board.horizon());
        parent.owing_since = if owes { parent.owing_since.or(Some(now)) } else { None };
        let is_waited_for = parent.is_present() && !outlook.is_blocked;
        let late_at = seen_at.map(|at| at + epoch.bounds.grace()).filter(|_| is_waited_for);
        self.patience.count(now, late_at.is_some_and(|at| at <= now));
        self.patience.earn(front.reward().saturating_mul(came * epoch.bounds.sharers) / parent.lanes() as u64);
        timers.wake_at(Timer::Standing(parent.link.id()), late_at.unwrap_or(0));
    }

    /// The absence that begins now, if the parent is silent, has stalled, or has used up the node's patience.
    fn lapse(&mut self, epoch: &Epoch, timers: &mut Timers, parent: &Parent, outlook: Outlook) -> Option<Absence> {
        let (now, bounds, link) = (timers.now, epoch.bounds, &parent.link);
        if link.is_silent(&epoch.bounds, timers.now) && parent.owing_since.is_none() {
            // It has cost nothing, so it is welcome back at once.
            return Some(Absence { cause: Cause::Silent, until: now, target: Round::default() });
        }
        // Sources are trusted, and nobody else has their data.
        let is_source = epoch.manifest.is_source(link.id()) && epoch.manifest.shape().sources > 1;
        let too_slow_at = self.patience.ends_at(bounds.patience() + outlook.allowance).filter(|_| !is_source);
        let stalls_at = parent.stalls_at(&epoch.bounds, bounds.stall + outlook.allowance);
        let lapses_at = [too_slow_at, stalls_at].into_iter().flatten().fold(link.silent_at(&epoch.bounds), u64::min);
        timers.wake_at(Timer::Standing(link.id()), lapses_at);
        (lapses_at <= now).then(|| Absence {
            cause: if link.heard_at.is_none() || link.is_silent(&epoch.bounds, timers.now) {
                Cause::Silent
            } else {
                Cause::Late
            },
            until: self.lapses.add(&bounds, now),
            target: epoch.front.newest().unwrap_or_default(),
        })
    }

    fn may_return(&self, epoch: &Epoch, parent: &Parent, outlook: Outlook, absence: &Absence, now: u64) -> bool {
        let (bounds, reached) = (epoch.bounds, parent.reached(&epoch.verifier));
        let is_heard = parent.link.heard_at.is_some() && !parent.link.is_silent(&epoch.bounds, now);
        // One that is a little behind sends nothing, since the node has gone on without those rounds.
        let is_working = parent.stalls_at(&epoch.bounds, bounds.stall).is_none_or(|at| now < at)
            || now < parent.advanced_at + bounds.stall;
        let is_rested = self.patience.is_within((bounds.patience() + outlook.allowance) * 2 / 3);
        let has_served = absence.until <= now && reached >= absence.target;
        // A parent that is all the node has left need not sit its time out.
        let is_level = epoch.front.seen_at(reached).is_none_or(|at| now < at + bounds.lateness() + outlook.allowance);
        let is_needed = outlook.supplied_at + bounds.heartbeat() <= now;
        is_heard && is_working && is_rested && (has_served || (is_level && is_needed))
    }
}
