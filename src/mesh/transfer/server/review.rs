//! Keeps the running flows fed, and ends those that are done or should be planned again.

use super::{REPLAN_SECONDS, SLOTS_FOR_SMALL, Server};
use crate::Result;
use crate::check::holds;
use crate::crypto::Digest;
use crate::mesh::base::Timer;
use crate::mesh::base::conduct::RouterConduct;
use crate::mesh::store::Holdings;
use crate::mesh::topology::{Failure, SLOTS};
use crate::mesh::transfer::flows::{Flows, Running};
use crate::mesh::transfer::sending::{Sending, Terms};
use crate::mesh::transfer::view::View;

/// A flow is planned again for a max-flow that is higher by this factor, or lower.
const WORTH_A_NEW_PLAN: f64 = 1.3;
/// The least rise that counts for a flow with much left to send.
const WORTH_A_LONG_FLOW: f64 = 1.1;

impl Server {
    /// Reads what is asked, feeds the flows, and ends those that are done or outdated. Returns the slots to vacate.
    pub fn tend(
        &mut self,
        view: View,
        holdings: &mut Holdings,
        flows: &mut Flows,
        conduct: &mut dyn RouterConduct,
        timer: &mut Timer,
    ) -> Result<Vec<u64>> {
        let stall = view.me.mesh.stall();
        if !timer.wait_until(self.avoidance.bars.next_expiry()) && self.avoidance.bars.expire(timer.now) {
            self.follow_bars();
        }
        for report in core::mem::take(&mut self.unread) {
            self.read_report(view, holdings, flows, report, timer.now);
        }
        self.sending.retain(|digest, _| flows.running.contains_key(digest));
        for digest in Vec::from_iter(self.sending.keys().copied()) {
            if let Some(sending) =
                self.sending.get_mut(&digest).filter(|sending| sending.accounts_read_at + stall <= timer.now)
            {
                sending.accounts_read_at = timer.now;
                self.read_accounts(&flows.running[&digest], stall, timer.now);
            }
            let Some(sending) = self.sending.get(&digest) else { continue };
            let has_items = sending.is_ended
                || sending.parts.iter().any(|(id, _)| holdings.get(*id).is_some_and(|it| it.can_serve()));
            let is_done = sending.receivers.is_empty();
            if !is_done
                && (!has_items || sending.is_wasteful(holdings) || self.is_outdated(view, flows, &digest, timer))
            {
                self.abandon_family(flows, &digest)?;
            }
            let sources = flows.busy_sources();
            match (flows.running.get_mut(&digest), self.sending.get_mut(&digest)) {
                (Some(running), Some(_)) if is_done => self.abandon(running)?,
                (Some(running), Some(sending)) => sending.feed(running, sources, holdings, conduct, timer)?,
                _ => {}
            }
        }
        self.end_traced(flows)
    }

    /// Whether the lowest layer of an item is the last, and its receivers would be done a stall sooner with whole links.
    fn is_left_alone(&self, sending: &Sending, stall: u64) -> bool {
        let Terms { kbit, family, is_layered, ref bounds, .. } = sending.terms;
        let Some(bound) = sending.receivers.iter().map(|id| bounds[id]).min() else { return false };
        is_layered
            && sending.ms_left_at(kbit) > sending.ms_left_at(bound) + stall
            && self.sending.values().all(|other| other.terms.family != family || other.terms.layer == 0)
    }

    /// Whether a flow should give way to a new plan: a link of it is gone or left out, or the rates have changed.
    fn is_outdated(&mut self, view: View, flows: &Flows, digest: &Digest, timer: &mut Timer) -> bool {
        let (Some(sending), Some(running), stall) =
            (self.sending.get(digest), flows.running.get(digest), view.me.mesh.stall())
        else {
            return true;
        };
        if sending.has_lost_relay && !sending.is_ended && self.replans.has(REPLAN_SECONDS, timer.now) {
            self.replans.spend(REPLAN_SECONDS, timer.now);
            return true;
        }
        if self.is_left_alone(sending, stall) {
            return true;
        }
        let yields = sending.terms.yields;
        let revisions = |avoided| (view.map.revision + avoided, if yields { flows.revision } else { 0 });
        let has_changed = sending.revisions != revisions(self.avoided)
            || !timer.wait_until(self.avoidance.next_change(sending.reviewed_at));
        if !has_changed || timer.wait_until(sending.reviewed_at + stall / 8) {
            return false;
        }
        let receivers = Vec::from_iter(sending.receivers.iter().copied());
        for leg in running
            .plan
            .legs
            .iter()
            .filter(|leg| !view.map.usable().has(leg.from, leg.to) && !view.map.is_convicted(leg.from))
        {
            self.leave_out((leg.from, leg.to), Failure::WentDown, stall, timer.now);
        }
        let wiring = self.wiring(view, flows, &receivers, yields, Some(digest), timer.now);
        let Some(sending) = self.sending.get_mut(digest) else { return true };
        (sending.revisions, sending.reviewed_at) = (revisions(self.avoided), timer.now);
        if running.plan.legs.iter().any(|leg| !wiring.has(leg.from, leg.to)) {
            return true;
        } else if running.plan.lane_kbit == 0 || (sending.is_ended && sending.is_under_way) {
            return false;
        }
        let is_well_above = |one: u64, other: u64| one as f64 > WORTH_A_NEW_PLAN * other as f64;
        let bounds = receivers.iter().map(|id| sending.terms.bounds[id]).zip(wiring.max_flows(view.me.id, &receivers));
        // A smaller rise is worth it too, if so much is left that it saves more time than a new plan costs.
        let is_other = |(before, now): (u64, u64)| {
            is_well_above(before.max(now), before.min(now))
                || (now as f64 > WORTH_A_LONG_FLOW * before as f64
                    && sending.ms_left_at(before) > sending.ms_left_at(now) + stall)
        };
        let has_other_bounds = bounds.into_iter().any(is_other);
        let mut loads = running.plan.legs.iter().map(|leg| leg.load(running.plan.lane_kbit));
        if !has_other_bounds
            && !loads.any(|((from, to), load)| is_well_above(load.into(), wiring.capacity(from, to).into()))
        {
            return false;
        } else if !self.replans.has(REPLAN_SECONDS, timer.now) {
            sending.revisions = (0, 0);
            return false;
        }
        self.replans.spend(REPLAN_SECONDS, timer.now);
        true
    }

    /// Ends the data of a flow. Its receivers learn from the beacons that no more comes, and ask again.
    fn abandon(&mut self, running: &mut Running) -> Result<()> {
        self.tracing.insert(running.plan.digest, running.plan.counter % SLOTS);
        self.sending.remove(&running.plan.digest);
        running.flow.tell_source(|source| source.abandon())
    }

    /// Abandons a flow, and the other layers of its item, so that all are planned again together.
    pub(super) fn abandon_family(&mut self, flows: &mut Flows, digest: &Digest) -> Result<()> {
        let family = self.sending.get(digest).map(|sending| sending.terms.family);
        for running in flows.running.values_mut() {
            if self.sending.get(&running.plan.digest).is_some_and(|sending| Some(sending.terms.family) == family) {
                self.abandon(running)?;
            }
        }
        Ok(())
    }

    /// The slots of the flows that carry no more data, each once no trace needs it. Otherwise a receiver could stop a
    /// trace by forcing a new plan.
    fn end_traced(&mut self, flows: &mut Flows) -> Result<Vec<u64>> {
        // A late answer is waited for only while no request needs the slot.
        let is_crowded = !self.requests.open.is_empty()
            && self.sending.len() + self.tracing.len() + SLOTS_FOR_SMALL >= SLOTS as usize;
        let mut ended = Vec::new();
        for (digest, slot) in self.tracing.clone() {
            if let Some(running) = flows.running.get_mut(&digest) {
                let tracer = running.flow.source()?.tracer();
                if !holds(!tracer.is_busy() && (is_crowded || tracer.queries().is_empty())) {
                    continue;
                }
                ended.push(slot);
            }
            self.tracing.remove(&digest);
        }
        Ok(ended)
    }
}
