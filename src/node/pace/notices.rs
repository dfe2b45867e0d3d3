//! Tells the application of a parent's absence, its return, and a suspicion of it.

use crate::node::base::bounds::Bounds;
use crate::node::base::conduct::Conduct;
use crate::node::base::event::{Cause, Counter, Event};
use crate::node::base::events::Events;
use crate::node::base::timers::{Timer, Timers};
use crate::node::epoch::Epoch;
use crate::node::hop::parent::Parent;

#[derive(Default)]
pub(super) struct Notices {
    /// Until when it counts as leaving rounds out.
    skips_until: u64,
    suspicion: Option<Cause>,
}

impl Notices {
    pub fn count(&mut self, epoch: &Epoch, parent: &Parent, owed: u64, came: u64, now: u64) {
        if parent.is_present() && came < owed && parent.lowest(&epoch.verifier) > epoch.board.settled() {
            self.skips_until = now + 2 * epoch.bounds.stall;
        }
    }

    /// `lapse` is why the node does not wait for the parent, if it does not.
    pub fn report(
        &mut self,
        epoch: &Epoch,
        conduct: &dyn Conduct,
        timers: &mut Timers,
        events: &mut Events,
        parent: &mut Parent,
        lapse: Option<Cause>,
    ) {
        let node = parent.link.id();
        timers.wake_at(Timer::Standing(node), self.skips_until);
        // A parent that falls silent once nothing is being sent has done no harm.
        let matters = epoch.is_live(timers.now) || (parent.absence.is_some() && parent.owing_since.is_some());
        let is_disowned = conduct.disowns(node) && epoch.front.newest().is_some();
        let skips = is_disowned || timers.now < self.skips_until;
        let is_spare = epoch.layout().is_spare(node, epoch.me);
        let absence = lapse.filter(|_| matters).or(skips.then_some(Cause::Skipped)).filter(|_| !is_spare);
        match (core::mem::replace(&mut parent.absence, absence), absence) {
            (None, Some(cause)) => {
                parent.link.counters.count(Counter::Absences);
                events.log(&epoch.name(node), format_args!("absent: {}", cause.reason()));
                events.notify(Event::Absence { node, cause });
            }
            (Some(_), None) if parent.is_present() => {
                events.log(&epoch.name(node), format_args!("is back"));
                events.notify(Event::Return { node });
            }
            _ => {}
        }
        let suspicion = suspicion(&epoch.bounds, timers, parent);
        if let Some(cause) = suspicion.filter(|_| self.suspicion.is_none()) {
            parent.link.counters.suspect(events, cause);
        }
        self.suspicion = suspicion;
    }
}

/// A parent that is heard and sends no frames is not suspect: its account says whether it had any to send.
fn suspicion(bounds: &Bounds, timers: &mut Timers, parent: &Parent) -> Option<Cause> {
    let silent_at = parent.link.quiet_since() + bounds.suspicion();
    timers.wake_at(Timer::Suspicion(parent.link.id()), silent_at);
    (silent_at <= timers.now).then_some(Cause::Silent).or(parent.bad_excuse)
}
