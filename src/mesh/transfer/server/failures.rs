//! Which links a holder leaves out of its plans, from what its flows show.

use super::{MATURE_STALLS, Server};
use crate::manifest::NodeId;
use crate::mesh::topology::{Failure, Plan};
use crate::mesh::transfer::flows::Running;
use crate::node::{self, Cause, Finding, FindingKind};

/// Findings that a router remembers for its status.
const FINDINGS_KEPT: usize = 1024;

impl Server {
    pub(super) fn list_bars(&mut self) {
        self.findings.retain(|(_, _, kind), _| *kind != FindingKind::Barred);
        for link @ (parent, child) in self.avoidance.bars.in_force().into_keys() {
            self.findings.insert((parent, child, FindingKind::Barred), Finding::barred(link));
        }
    }

    pub(super) fn follow_bars(&mut self) {
        self.list_bars();
        self.has_new_bars = true;
        self.avoided += 1;
    }

    pub(super) fn leave_out(&mut self, link: (NodeId, NodeId), failure: Failure, stall: u64, now: u64) {
        self.avoidance.add(link, failure, now, stall);
        self.avoided += 1;
    }

    /// Leaves out the way to a receiver that has got nothing. Somebody on it may have kept the receiver's reports back,
    /// which no account shows.
    pub(super) fn leave_out_way_to(&mut self, mut router: NodeId, plan: &Plan, stall: u64, now: u64) {
        while let Some(leg) = plan.legs.iter().filter(|leg| leg.to == router).min_by_key(|leg| leg.level) {
            self.leave_out((leg.from, leg.to), Failure::Unexplained, stall, now);
            router = leg.from;
        }
    }

    /// Takes an event of one of this router's own flows.
    pub fn take(&mut self, running: &Running, event: &node::Event, stall: u64, now: u64) {
        if let node::Event::Barred { parent, child } | node::Event::BarLifted { parent, child } = *event {
            let link = (running.router(parent), running.router(child));
            if matches!(event, node::Event::Barred { .. }) {
                self.avoidance.bars.add(link, now, stall);
                self.new_findings.push(Finding::barred(link));
            } else {
                self.avoidance.bars.lift(link);
            }
            return self.follow_bars();
        }
        let Some(sending) = self.sending.get_mut(&running.plan.digest) else { return };
        match *event {
            node::Event::Delivered { sink } => _ = sending.receivers.remove(&running.router(sink)),
            node::Event::SinkLost { sink, cause } => {
                let was_awaited = sending.receivers.remove(&running.router(sink));
                if was_awaited && matches!(cause, Cause::Silent | Cause::NoProgress) {
                    self.leave_out_way_to(running.router(sink), &running.plan, stall, now);
                }
            }
            node::Event::Blame { .. } | node::Event::Dispute { .. } => self.read_accounts(running, stall, now),
            _ => {}
        }
    }

    /// Leaves out the links that are blamed, and those that bring next to nothing.
    pub(super) fn read_accounts(&mut self, running: &Running, stall: u64, now: u64) {
        let is_mature = now >= running.began_at + MATURE_STALLS * stall;
        for found in running.flow.findings() {
            let (parent, child) = (running.router(found.parent), running.router(found.child));
            let felt_at = (running.router(found.felt_at.0), running.router(found.felt_at.1));
            let (key, finding) = ((parent, child, found.kind), Finding { parent, child, felt_at, ..found });
            let is_useless = is_mature && found.lacked.max(found.listed) > 3 * found.owed / 4;
            let Some(sending) = self.sending.get_mut(&running.plan.digest) else { return };
            if (found.kind.is_blame() || is_useless) && sending.found.insert(key) {
                self.leave_out((parent, child), Failure::Found, stall, now);
                self.new_findings.push(finding);
                if self.findings.len() >= FINDINGS_KEPT {
                    self.findings.pop_first();
                }
                self.findings.insert(key, finding);
            }
        }
    }
}
