//! When a node stops waiting for a neighbour. These are local heuristics: they affect only pace, and accuse nobody.

mod attendance;
pub mod burst;
mod keeping;
mod notices;
pub mod outlook;
pub mod patience;

use super::context::Context;
use super::hop::child::{Child, Standing};
use super::hop::children::Children;
use super::hop::parent::Parent;
use crate::manifest::NodeId;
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
    pub fn review_parent(&mut self, context: &mut Context, parent: &mut Parent, outlook: Outlook) {
        if parent.is_dropped() || context.is_impaired() {
            return;
        }
        let (attendance, notices) = self.parents.or_default(parent.link.id());
        let (owed, came) = parent.close_rounds(context);
        notices.count(context, parent, owed, came);
        let cause = attendance.review(context, parent, outlook, came);
        notices.report(context, parent, cause);
    }

    /// Brings each child's standing up to date. `blocked` gives the round that is ready for a child and has no room.
    ///
    /// With `starves_itself`, the node is a sink whose own frames would stop for lack of room.
    pub fn review_children(
        &mut self,
        context: &mut Context,
        children: &mut Children,
        blocked: &dyn Fn(NodeId) -> Option<Round>,
        starves_itself: bool,
    ) {
        let is_starved = |child: &Child| {
            child.standing == Standing::Awaited
                && blocked(child.link.id()).is_some_and(|round| child.is_starved(context, round))
        };
        let starves_another = starves_itself || children.values().any(is_starved);
        for (id, child) in children.iter_mut() {
            self.children.or_default(*id).review(context, child, blocked(*id), starves_another);
        }
    }

    pub fn forget(&mut self, neighbour: NodeId) {
        self.parents.remove(&neighbour);
        self.children.remove(&neighbour);
    }
}
