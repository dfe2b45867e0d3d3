//! Which neighbours a node has reason to complain of, and on what grounds.

use super::children::Standing;
use super::{Cause, Node};
use crate::network::NodeId;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Grounds {
    /// Nothing comes from it at all, so no excuse can.
    Silence,
    /// It is a silent child that has lately stopped this node. That hides the lag of parents, so it explains all.
    Jam,
    /// It has let this node down, and may have been let down itself.
    Shortfall,
    /// It lags, which may be why another neighbour complains of this node.
    Lag,
    /// It is convicted or cut off, or is a place in the certificate that no link fills. This only explains.
    Known,
}

#[derive(Clone, Copy)]
pub(super) struct Complaint {
    pub node: NodeId,
    pub is_child: bool,
    pub grounds: Grounds,
}

impl Node {
    /// `complainers` are the neighbours that complain of this node.
    pub(super) fn complaints(&self, complainers: &[NodeId]) -> Vec<Complaint> {
        let (context, mut complaints) = (&self.context, Vec::new());
        let is_recent = |at| context.is_recent(at);
        let owes_answer = |except: NodeId| complainers.iter().any(|id| *id != except);
        let was_full = self.parents.values().any(|parent| is_recent(parent.attendance.held_back_at));
        // All children of a source get its rounds together, so it can be late only beside another source.
        let can_be_late = self.source.is_none() || context.epoch.manifest.shape().sources > 1;
        let mut is_jammed = false;
        for (node, child) in self.children.iter().filter(|(_, child)| child.keeping.standing != Standing::Convicted) {
            let is_slow = child.keeping.standing != Standing::Awaited
                || is_recent(child.keeping.obstructed_at)
                || child.keeping.drag.is_found(context.now, &context.bounds());
            let is_late_for_others =
                can_be_late && complainers.iter().any(|id| id != node && self.children.contains_key(id));
            let has_blocked = (was_full || is_late_for_others) && is_slow && is_recent(child.keeping.blocked_at);
            let has_jammed = has_blocked && matches!(child.keeping.standing, Standing::Stalled { .. });
            is_jammed |= has_jammed;
            if child.link.is_gone(context) && context.is_live() && !context.epoch.board.is_done(*node) {
                let grounds = if has_jammed { Grounds::Jam } else { Grounds::Silence };
                complaints.push(Complaint { node: *node, is_child: true, grounds });
            } else if has_blocked && owes_answer(*node) {
                complaints.push(Complaint { node: *node, is_child: true, grounds: Grounds::Lag });
            }
        }
        let listed = self.relay.listed.as_ref().filter(|(_, at)| is_recent(Some(*at))).map_or(&[][..], |(ids, _)| ids);
        for (node, parent) in &self.parents {
            let lags =
                is_recent(parent.attendance.gap_at) || parent.attendance.drag.is_found(context.now, &context.bounds());
            let grounds = match parent.attendance.absence {
                _ if parent.is_dropped() && (owes_answer(*node) || listed.contains(node)) => Grounds::Known,
                _ if parent.is_dropped() => continue,
                Some(Cause::Silent) if parent.link.heard_at.is_none() || parent.link.is_gone(context) => {
                    Grounds::Silence
                }
                Some(Cause::Silent) if parent.link.is_silent(context) && !lags => continue,
                // A parent rightly drops rounds for a node that a dead child keeps from taking them.
                Some(Cause::Skipped) if is_jammed && !listed.contains(node) => continue,
                Some(_) => Grounds::Shortfall,
                None if is_recent(parent.attendance.unexcused_at) => Grounds::Shortfall,
                None if parent.challenges.is_stonewalled() && context.is_live() => Grounds::Shortfall,
                // A short transmission may end before a silence counts, and a link that never opened has owed nothing.
                None if parent.link.heard_at.is_none() && owes_answer(*node) => {
                    if parent.link.is_gone(context) {
                        Grounds::Silence
                    } else {
                        Grounds::Lag
                    }
                }
                None if lags && !is_jammed && owes_answer(*node) => Grounds::Lag,
                None => continue,
            };
            complaints.push(Complaint { node: *node, is_child: false, grounds });
        }
        self.drop_needless_lags(&mut complaints, complainers);
        if let Some(vacant) = listed.iter().find(|id| !self.parents.contains_key(id)) {
            complaints.push(Complaint { node: *vacant, is_child: false, grounds: Grounds::Known });
        }
        complaints
    }

    fn drop_needless_lags(&self, complaints: &mut Vec<Complaint>, complainers: &[NodeId]) {
        let context = &self.context;
        // A source's link cannot make up for the time in which this node refused its rounds. Name what caused that.
        let is_backlog = |complaint: &Complaint| {
            complaint.grounds == Grounds::Lag
                && context.epoch.manifest.is_source(complaint.node)
                && self
                    .parents
                    .get(&complaint.node)
                    .is_some_and(|source| context.is_recent(source.attendance.backlog_at))
        };
        let is_cause = |complaint: &Complaint| {
            complaint.grounds == Grounds::Shortfall || (complaint.grounds == Grounds::Lag && complaint.is_child)
        };
        if complaints.iter().any(is_cause) {
            complaints.retain(|complaint| !is_backlog(complaint));
        }
        // A parent's lag is named only as an excuse, and the parent may not have noticed it. A shortfall is a surer one.
        let is_explained = |complainer: &NodeId| {
            complaints.iter().any(|it| it.grounds == Grounds::Shortfall && it.node != *complainer)
        };
        if complainers.iter().all(is_explained) {
            complaints.retain(|complaint| complaint.grounds != Grounds::Lag || complaint.is_child);
        }
    }
}
