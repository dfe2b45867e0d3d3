//! When a node stops waiting for a neighbour. These are local heuristics: they affect only pace, and accuse nobody.

mod attendance;
pub mod burst;
mod keeping;
mod notices;
pub mod outlook;
pub mod patience;

use super::hop::child::{Child, Standing};
use super::hop::children::Children;
use super::hop::parent::Parent;
use crate::manifest::NodeId;
use crate::node::base::conduct::Conduct;
use crate::node::base::events::Events;
use crate::node::base::timers::Timers;
use crate::node::epoch::Epoch;
use crate::small_map::SmallMap;
use crate::wire::Round;
use attendance::Attendance;
use keeping::Keeping;
use notices::Notices;
use outlook::Outlook;

#[derive(Default)]
pub(crate) struct Pace {
    parents: SmallMap<NodeId, (Attendance, Notices)>,
    children: SmallMap<NodeId, Keeping>,
}

impl Pace {
    /// Brings a parent's standing up to date, and tells the application what has changed.
    pub fn review_parent(
        &mut self,
        epoch: &Epoch,
        conduct: &dyn Conduct,
        timers: &mut Timers,
        events: &mut Events,
        parent: &mut Parent,
        outlook: Outlook,
    ) {
        if parent.is_dropped() {
            return;
        }
        let (attendance, notices) = self.parents.or_default(parent.link.id());
        let (owed, came) = parent.close_rounds(epoch, timers.now);
        notices.count(epoch, parent, owed, came, timers.now);
        let cause = attendance.review(epoch, timers, parent, outlook, came);
        notices.report(epoch, conduct, timers, events, parent, cause);
    }

    /// Brings each child's standing up to date. `blocked` gives the round that is ready for a child and has no room.
    ///
    /// With `starves_itself`, the node is a sink whose own frames would stop for lack of room.
    pub fn review_children(
        &mut self,
        epoch: &Epoch,
        timers: &mut Timers,
        events: &mut Events,
        children: &mut Children,
        blocked: &dyn Fn(NodeId) -> Option<Round>,
        starves_itself: bool,
    ) {
        let is_starved = |child: &Child| {
            child.standing == Standing::Awaited
                && blocked(child.link.id()).is_some_and(|round| child.is_starved(&epoch.bounds, round, timers.now))
        };
        let starves_another = starves_itself || children.values().any(is_starved);
        for (id, child) in children.iter_mut() {
            self.children.or_default(*id).review(epoch, timers, events, child, blocked(*id), starves_another);
        }
    }

    pub fn forget(&mut self, neighbour: NodeId) {
        self.parents.remove(&neighbour);
        self.children.remove(&neighbour);
    }
}
