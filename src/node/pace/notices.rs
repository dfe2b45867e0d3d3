//! Tells the application of a parent's absence, its return, and a suspicion of it.

use crate::node::base::event::{Cause, Counter, Event};
use crate::node::base::timers::Timer;
use crate::node::context::Context;
use crate::node::hop::parent::Parent;

#[derive(Default)]
pub(super) struct Notices {
    /// Until when it counts as leaving rounds out.
    skips_until: u64,
    suspicion: Option<Cause>,
}

impl Notices {
    pub fn count(&mut self, context: &Context, parent: &Parent, owed: u64, came: u64) {
        if parent.is_present() && came < owed && parent.lowest(context) > context.epoch.board.settled() {
            self.skips_until = context.now + 2 * context.bounds().stall;
        }
    }

    /// `lapse` is why the node does not wait for the parent, if it does not.
    pub fn report(&mut self, context: &mut Context, parent: &mut Parent, lapse: Option<Cause>) {
        let node = parent.link.id();
        context.wake_at(Timer::Standing(node), self.skips_until);
        // A parent that falls silent once nothing is being sent has done no harm.
        let matters = context.is_live() || (parent.absence.is_some() && parent.owing_since.is_some());
        let is_disowned = context.conduct.disowns(node) && context.epoch.front.newest().is_some();
        let skips = is_disowned || context.now < self.skips_until;
        let is_spare = context.epoch.layout().is_spare(node, context.epoch.me);
        let absence = lapse.filter(|_| matters).or(skips.then_some(Cause::Skipped)).filter(|_| !is_spare);
        match (core::mem::replace(&mut parent.absence, absence), absence) {
            (None, Some(cause)) => {
                parent.link.counters.count(Counter::Absences);
                context.log(node, format_args!("absent: {}", cause.reason()));
                context.notify(Event::Absence { node, cause });
            }
            (Some(_), None) if parent.is_present() => {
                context.log(node, format_args!("is back"));
                context.notify(Event::Return { node });
            }
            _ => {}
        }
        let suspicion = suspicion(context, parent);
        if let Some(cause) = suspicion.filter(|_| self.suspicion.is_none()) {
            parent.link.counters.suspect(context, cause);
        }
        self.suspicion = suspicion;
    }
}

/// A parent that is heard and sends no frames is not suspect: its account says whether it had any to send.
fn suspicion(context: &mut Context, parent: &Parent) -> Option<Cause> {
    let silent_at = parent.link.quiet_since() + context.bounds().suspicion();
    context.wake_at(Timer::Suspicion(parent.link.id()), silent_at);
    (silent_at <= context.now).then_some(Cause::Silent).or(parent.bad_excuse)
}
