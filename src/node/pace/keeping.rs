//! Whether a child keeps up: when the node stops making rounds at its pace, and when it takes it back.

use super::patience::{Lapses, Patience};
use crate::node::base::bounds::REPAIRS_IN_A_ROW;
use crate::node::base::events::Events;
use crate::node::base::timers::{Timer, Timers};
use crate::node::epoch::Epoch;
use crate::node::hop::child::{Child, Standing};
use crate::wire::Round;

#[derive(Default)]
pub(super) struct Keeping {
    patience: Patience,
    lapses: Lapses,
    /// Since when it has held ready rounds up, and whether it gave credit then.
    blocking: Option<(u64, bool)>,
}

impl Keeping {
    /// `blocked` is a round that is ready and has no room. With `starves_another`, somebody could use that round now.
    pub fn review(
        &mut self,
        epoch: &Epoch,
        timers: &mut Timers,
        events: &mut Events,
        child: &mut Child,
        blocked: Option<Round>,
        starves_another: bool,
    ) {
        if let Some((since, has_credit)) = self.blocking {
            child.ledger.note_wait(timers.now - since, has_credit);
        }
        let blocks = blocked.is_some_and(|round| child.blocks(epoch, round));
        self.blocking = blocks.then(|| (timers.now, child.gives_credit()));
        let has_no_room = blocked.is_some_and(|round| !child.has_room(&epoch.bounds, round));
        let mut standing = self.next_standing(child, epoch, timers, events, has_no_room && starves_another);
        if child.stands_by && matches!(standing, Standing::Slow { .. }) {
            standing = Standing::Slow { until: u64::MAX };
        }
        // A link that is no faster than the others could never catch up by sending what the sinks have passed.
        match child.standing {
            Standing::Stalled { .. } if child.is_outdated(&epoch.board) => child.skip_to(Round::first(u64::MAX)),
            Standing::Slow { .. } => child.skip_to(epoch.board.settled()),
            _ => {}
        }
        if standing != child.standing {
            child.standing = standing;
            timers.wake();
        }
    }

    /// Every change of standing. With `holds_up`, this child keeps another from getting rounds that are ready.
    fn next_standing(
        &mut self,
        child: &Child,
        epoch: &Epoch,
        timers: &mut Timers,
        events: &mut Events,
        holds_up: bool,
    ) -> Standing {
        let (now, bounds, id) = (timers.now, epoch.bounds, child.link.id());
        let (readings, since) = (child.link.path.readings, child.waiting_since());
        let worked_at = child.confirmed_at.unwrap_or(0).max(readings.wrote_at).max(child.link.path.free_at());
        let stalls_at = since.map(|since| since.max(worked_at) + bounds.stall + 2 * child.link.delay());
        let late_at = since.map(|since| since + bounds.grace() + 2 * child.link.delay()).filter(|_| holds_up);
        let is_awaited = child.standing == Standing::Awaited;
        self.patience.count(now, is_awaited && late_at.is_some_and(|at| at <= now));
        let too_slow_at = self.patience.ends_at(bounds.patience() + REPAIRS_IN_A_ROW * child.link.delay());
        for at in [stalls_at, late_at, too_slow_at].into_iter().flatten() {
            timers.wake_at(Timer::Standing(id), at);
        }
        let has_stalled = stalls_at.is_some_and(|at| at <= now);
        match child.standing {
            _ if epoch.is_convicted(id) => Standing::Convicted,
            Standing::Awaited | Standing::Slow { .. } if has_stalled => {
                events.log(&epoch.name(id), format_args!("confirms no frames; not waiting for it"));
                Standing::Stalled { until: self.lapses.add(&bounds, now) }
            }
            Standing::Awaited if too_slow_at.is_some_and(|at| at <= now) => {
                Standing::Slow { until: self.lapses.add(&bounds, now) }
            }
            Standing::Stalled { until } if child.confirmed_at.is_some_and(|at| now < at + bounds.grace()) => {
                Standing::Slow { until }
            }
            // An empty queue is not enough: frames that the child has declined may still fill its link.
            Standing::Slow { until }
                if until <= now
                    && child.has_room(&epoch.bounds, child.lowest().unwrap_or_default().plus(bounds.window / 2)) =>
            {
                Standing::Awaited
            }
            standing => standing,
        }
    }
}
