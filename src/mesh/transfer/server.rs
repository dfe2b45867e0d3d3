//! A holder's side: it plans flows for what receivers ask of it, and plans again when the links change.

use super::fetch::SENT_WHOLE;
use super::flows::{Flows, Running};
use super::requests::{Batch, LARGE_BYTES, Request, Requests, SMALL_BYTES, bytes_of};
use super::routing::{Layer, MOST_LAYERS, deal, is_late, keeps_up, layers, leftover};
use super::sealing::Cipher;
use super::sending::{Sending, Terms};
use super::stream::{Outflow, Part};
use super::view::View;
use crate::Result;
use crate::bucket::Bucket;
use crate::check::holds;
use crate::crypto::{Digest, Rng};
use crate::manifest::{NodeId, Wiring};
use crate::mesh::base::Timer;
use crate::mesh::base::conduct::RouterConduct;
use crate::mesh::catalog::{Holding, Item, Pieces};
use crate::mesh::store::{Holdings, ReplicaId};
use crate::mesh::topology::{Avoidance, Failure, Leg, MOST_RANK, Plan, SLOTS, Task};
use crate::node::{self, Cause, Finding, FindingKind};
use std::collections::{BTreeMap, BTreeSet};

/// Slots that only small flows take.
const SLOTS_FOR_SMALL: usize = 2;
/// Flows of one origin's items that one receiver gets at once.
const FLOWS_PER_RECEIVER: usize = 4;
/// A batch overtakes a flow to the same receiver if that has this many times as much left.
const OVERTAKING: u64 = 4;
/// A flow is planned again for a max-flow that is higher by this factor, or lower.
const WORTH_A_NEW_PLAN: f64 = 1.3;
/// The least rise that counts for a flow with much left to send.
const WORTH_A_LONG_FLOW: f64 = 1.1;
/// New plans for other rates that a source makes at once, and the gap between further ones. A member that keeps
/// changing what it claims can cost no more.
const REPLANS_AT_ONCE: u64 = 6;
const REPLAN_SECONDS: u64 = 8;
/// A flow that has run for this many stalls should have brought every receiver something.
const MATURE_STALLS: u64 = 3;
/// The part of a link's rate that is left for data. A flow that took more than its share would slow the others there.
const DATA_PERCENT: u64 = 88;
/// Findings that a router remembers for its status.
const FINDINGS_KEPT: usize = 1024;
/// Requests that one review may take a millisecond for.
const REQUESTS_PER_MS: usize = 100;

/// A flow that is ready to begin, once its plan is signed.
pub(crate) struct Proposal {
    pub slot: u64,
    pub receivers: Vec<NodeId>,
    pub legs: Vec<Leg>,
    pub lane_kbit: u32,
    origin: NodeId,
    parts: Vec<(ReplicaId, Part)>,
    bytes: u64,
    terms: Terms,
}

pub(crate) struct Server {
    requests: Requests,
    /// The reports that it has yet to read, by origin and author.
    pub unread: BTreeSet<(NodeId, NodeId)>,
    /// By the plan's digest.
    sending: BTreeMap<Digest, Sending>,
    /// The flows that carry no more data, and go on until their traces have ended. Each has its slot.
    tracing: BTreeMap<Digest, u64>,
    pub avoidance: Avoidance,
    /// Rises whenever the links that are left out change.
    avoided: u64,
    /// How many sets of layers it has planned.
    families: u64,
    replans: Bucket,
    /// No flow begins before this time.
    waits_until: u64,
    /// The latest of each link and kind, in the mesh's ids.
    pub findings: BTreeMap<(NodeId, NodeId, FindingKind), Finding>,
    /// Those that the router's owner has yet to hear of.
    pub new_findings: Vec<Finding>,
    /// Whether the bars are others than the store has.
    pub has_new_bars: bool,
}

impl Server {
    pub fn new(avoidance: Avoidance) -> Self {
        let mut server = Self {
            requests: Requests::default(),
            unread: BTreeSet::new(),
            sending: BTreeMap::new(),
            tracing: BTreeMap::new(),
            avoidance,
            avoided: 0,
            families: 0,
            replans: Bucket::new(REPLANS_AT_ONCE * REPLAN_SECONDS, 1),
            waits_until: 0,
            findings: BTreeMap::new(),
            new_findings: Vec::new(),
            has_new_bars: false,
        };
        server.list_bars();
        server
    }

    fn list_bars(&mut self) {
        self.findings.retain(|(_, _, kind), _| *kind != FindingKind::Barred);
        for link @ (parent, child) in self.avoidance.bars.in_force().into_keys() {
            self.findings.insert((parent, child, FindingKind::Barred), Finding::barred(link));
        }
    }

    fn follow_bars(&mut self) {
        self.list_bars();
        self.has_new_bars = true;
        self.avoided += 1;
    }

    fn leave_out(&mut self, link: (NodeId, NodeId), failure: Failure, stall: u64, now: u64) {
        self.avoidance.add(link, failure, now, stall);
        self.avoided += 1;
    }

    /// Begins no flow before this time, since the receivers may ask otherwise once they have seen the latest plan.
    pub fn wait_until(&mut self, at: u64) {
        self.waits_until = self.waits_until.max(at);
    }

    /// An origin need not wait to be asked for what nobody can have: a new index, or chunks that it has in no other item.
    pub fn offer(&mut self, view: View, id: ReplicaId, item: &Item, is_all_new: bool, now: u64) {
        let pieces = if is_all_new || item.size() <= SENT_WHOLE {
            Pieces::from(0)
        } else {
            Pieces::range(0..item.index_pieces())
        };
        let paths = view.map.usable().paths(view.me.id, true);
        let receivers =
            view.me.mesh.routers().iter().filter(|router| item.is_for(&router.name) && paths.hops(router.id).is_some());
        let askers = BTreeMap::from_iter(receivers.map(|router| (router.id, pieces.clone())));
        if !askers.is_empty() {
            self.requests.open.insert(id, Request { origin: view.me.id, askers, at: now, is_assumed: true });
        }
    }

    fn flows_of(&self, id: ReplicaId) -> impl Iterator<Item = &Sending> {
        self.sending.values().filter(move |sending| sending.parts.iter().any(|(part, _)| *part == id))
    }

    /// The share of its flows for this replica that the source has sent, in thousandths.
    pub fn progress(&self, id: ReplicaId) -> Option<u64> {
        let own = self.flows_of(id).filter(|sending| sending.bytes > SMALL_BYTES && sending.terms.layer == 0);
        own.map(|sending| (sending.written * 1000 / sending.bytes).min(1000)).min()
    }

    /// Leaves out the way to a receiver that has got nothing. Somebody on it may have kept the receiver's reports back,
    /// which no account shows.
    fn leave_out_way_to(&mut self, mut router: NodeId, plan: &Plan, stall: u64, now: u64) {
        while let Some(leg) = plan.legs.iter().filter(|leg| leg.to == router).min_by_key(|leg| leg.level) {
            self.leave_out((leg.from, leg.to), Failure::Unexplained, stall, now);
            router = leg.from;
        }
    }

    fn read_report(
        &mut self,
        view: View,
        holdings: &Holdings,
        flows: &Flows,
        (origin, router): (NodeId, NodeId),
        now: u64,
    ) {
        let (mut asked, stall) =
            (BTreeMap::from_iter(self.requests.hear(view, holdings, origin, router)), view.me.mesh.stall());
        let mut stuck = Vec::new();
        for (digest, sending) in
            self.sending.iter_mut().filter(|(_, it)| it.origin == origin && it.receivers.contains(&router))
        {
            let is_covered =
                |(id, part): &&(ReplicaId, Part)| asked.get(id).is_some_and(|pieces| part.pieces.includes(pieces));
            let covered = Vec::from_iter(sending.parts.iter().filter(is_covered).map(|(id, _)| *id));
            let may_want = |(_, part): &(ReplicaId, Part)| match view.reports.holding(origin, router, &part.version) {
                Some(Holding::Asks(ask)) => ask.holder == view.me.id,
                Some(Holding::Stored(_) | Holding::Refuses(_)) => false,
                _ => true,
            };
            // One that asks for a flow which has already reached it has lost its place there, as in a restart. If the flow
            // is old and has reached nobody, the receiver has run out of patience.
            let old = flows.running.get(digest).filter(|running| now >= running.began_at + MATURE_STALLS * stall);
            let is_lost = !covered.is_empty() && (sending.is_under_way || old.is_some());
            if is_lost || !sending.parts.iter().any(may_want) {
                sending.receivers.remove(&router);
                // A relay that has restarted is slow to find back into its flow.
                let relays = flows
                    .running
                    .get(digest)
                    .is_some_and(|running| running.plan.legs.iter().any(|leg| leg.from == router));
                sending.has_lost_relay |= is_lost && relays;
                stuck.extend(old.filter(|_| is_lost && !sending.is_under_way));
                continue;
            }
            let is_lowest = sending.terms.layer == 0;
            for pieces in covered.iter().filter(|_| is_lowest).filter_map(|id| asked.remove(id)) {
                sending.note_ask(router, pieces);
            }
        }
        for running in stuck {
            self.leave_out_way_to(router, &running.plan, stall, now);
        }
        for (id, pieces) in asked {
            self.requests.add(id, origin, router, pieces, now);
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
    fn read_accounts(&mut self, running: &Running, stall: u64, now: u64) {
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

    /// The links for a flow to these receivers. One that `yields` gets what the plans other than `own` leave.
    fn wiring(
        &self,
        view: View,
        flows: &Flows,
        receivers: &[NodeId],
        yields: bool,
        own: Option<&Digest>,
        now: u64,
    ) -> Wiring {
        let wiring = self.avoidance.wiring(view.map.usable(), view.me.id, receivers, now);
        let others = flows.plans.values().filter(|plan| Some(&plan.digest) != own).map(|plan| &**plan);
        if yields { leftover(&wiring, others) } else { wiring }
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
        let (source, context) = running.flow.source()?;
        source.abandon();
        context.wake();
        Ok(())
    }

    /// Abandons a flow, and the other layers of its item, so that all are planned again together.
    fn abandon_family(&mut self, flows: &mut Flows, digest: &Digest) -> Result<()> {
        let family = self.sending.get(digest).map(|sending| sending.terms.family);
        for running in flows.running.values_mut() {
            if self.sending.get(&running.plan.digest).is_some_and(|sending| Some(sending.terms.family) == family) {
                self.abandon(running)?;
            }
        }
        Ok(())
    }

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

    /// The slots of the flows that carry no more data, each once no trace needs it. Otherwise a receiver could stop a
    /// trace by forcing a new plan.
    fn end_traced(&mut self, flows: &mut Flows) -> Result<Vec<u64>> {
        // A late answer is waited for only while no request needs the slot.
        let is_crowded = !self.requests.open.is_empty()
            && self.sending.len() + self.tracing.len() + SLOTS_FOR_SMALL >= SLOTS as usize;
        let mut ended = Vec::new();
        for (digest, slot) in self.tracing.clone() {
            if let Some(running) = flows.running.get_mut(&digest) {
                let tracer = running.flow.source()?.0.tracer();
                if !holds(!tracer.is_busy() && (is_crowded || tracer.queries().is_empty())) {
                    continue;
                }
                ended.push(slot);
            }
            self.tracing.remove(&digest);
        }
        Ok(ended)
    }

    /// Whether a receiver must first get more of what is on its way to it. Only the same origin's items hold it up.
    fn is_busy(&self, batch: &Batch, bytes: u64, receiver: NodeId) -> bool {
        let flows = || {
            self.sending
                .values()
                .filter(|it| it.origin == batch.origin && it.terms.layer == 0 && it.receivers.contains(&receiver))
        };
        let is_ahead = |it: &Sending| {
            !it.is_ended && it.bytes.saturating_sub(it.written) < OVERTAKING * bytes && it.bytes > SMALL_BYTES
        };
        flows().count() >= FLOWS_PER_RECEIVER - usize::from(bytes > SMALL_BYTES)
            || (bytes > SMALL_BYTES && flows().any(is_ahead))
    }

    fn free_slots(view: View, flows: &Flows, is_small: bool) -> Vec<u64> {
        let free = (0..SLOTS).filter(|slot| !flows.plans.contains_key(&(view.me.id, *slot)));
        free.skip(if is_small { 0 } else { SLOTS_FOR_SMALL }).collect()
    }

    /// Flows take turns: while others wait for a slot, the one that has had its own for longest gives it up.
    fn make_way(&mut self, flows: &mut Flows, stall: u64, timer: &mut Timer) -> Result<()> {
        let own = flows.running.values().filter(|running| self.sending.contains_key(&running.plan.digest));
        match own.map(|running| (running.began_at, running.plan.digest)).min().filter(|_| self.tracing.is_empty()) {
            Some((began_at, oldest)) if !timer.wait_until(began_at + 2 * stall) => self.abandon_family(flows, &oldest),
            _ => Ok(()),
        }
    }

    /// The next flows to begin: none, one, or the layers of one item.
    pub fn propose(
        &mut self,
        view: View,
        holdings: &Holdings,
        flows: &mut Flows,
        rng: &mut Rng,
        timer: &mut Timer,
    ) -> Result<Vec<Proposal>> {
        if self.requests.open.is_empty() || view.map.is_convicted(view.me.id) || timer.wait_until(self.waits_until) {
            return Ok(Vec::new());
        }
        let (paths, stall) = (view.map.usable().paths(view.me.id, true), view.me.mesh.stall());
        for batch in self.requests.batches(holdings) {
            let Some(first) = holdings.get(batch.ids[0]) else { continue };
            let bytes = self.parts(holdings, &batch, &batch.askers).1;
            let askers =
                batch.askers.iter().filter(|id| paths.hops(**id).is_some() && !self.is_busy(&batch, bytes, **id));
            let (askers, is_assumed) = (Vec::from_iter(askers.copied()), self.requests.open[&batch.ids[0]].is_assumed);
            let served = Vec::from_iter(self.flows_of(batch.ids[0]).flat_map(|sending| &sending.receivers).copied());
            let has_gathered = is_assumed || Requests::has_gathered(view, flows, &paths, &batch, first, &served);
            if askers.is_empty() || (!has_gathered && timer.wait_until(batch.at + stall / 2)) {
                continue;
            }
            let slots = Self::free_slots(view, flows, bytes <= SMALL_BYTES);
            if slots.is_empty() {
                if !timer.wait_until(batch.at + stall / 4) {
                    self.make_way(flows, stall, timer)?;
                }
                continue;
            }
            if let Some(proposals) = self.plan(view, holdings, flows, (&batch, askers, slots), rng, timer.now) {
                return Ok(proposals);
            }
        }
        self.wait_until(timer.now + (self.requests.open.len() / REQUESTS_PER_MS) as u64);
        timer.wake_at(self.waits_until.max(timer.now + stall / 4));
        Ok(Vec::new())
    }

    /// What a flow for these askers would carry, and about how many bytes that is.
    fn parts(&self, holdings: &Holdings, batch: &Batch, askers: &[NodeId]) -> (Vec<(ReplicaId, Part)>, u64) {
        let (mut parts, mut bytes) = (Vec::new(), 0);
        for (id, replica) in batch.ids.iter().filter_map(|id| Some((*id, holdings.get(*id)?))) {
            let part = self.requests.part(id, replica, askers);
            bytes += bytes_of(replica, &part.pieces);
            parts.push((id, part));
        }
        (parts, bytes)
    }

    /// Plans for the askers, in these slots. A thin link must not hold the others back: a large item goes in layers, and
    /// anything else to the best linked first.
    fn plan(
        &mut self,
        view: View,
        holdings: &Holdings,
        flows: &Flows,
        (batch, askers, slots): (&Batch, Vec<NodeId>, Vec<u64>),
        rng: &mut Rng,
        now: u64,
    ) -> Option<Vec<Proposal>> {
        let (me, params) = (view.me.id, view.me.mesh.params());
        let asked_bytes = self.parts(holdings, batch, &askers).1;
        let is_small = asked_bytes <= SMALL_BYTES.min(3 * u64::from(params.block_size));
        // It passes on what is still coming, or has a flow for the same item: that one serves the better linked.
        let is_second = |id: &ReplicaId| {
            let has_flow = self.flows_of(*id).any(|it| it.bytes > SMALL_BYTES && !it.terms.yields);
            has_flow || holdings.get(*id).is_some_and(|replica| !replica.is_whole())
        };
        let are_convicted = askers.iter().all(|id| view.map.is_convicted(*id));
        let yields = !is_small && (are_convicted || batch.ids.first().is_some_and(is_second));
        let wiring = self.wiring(view, flows, &askers, yields, None, now);
        let bounds = BTreeMap::from_iter(askers.iter().copied().zip(wiring.max_flows(me, &askers)));
        // A convicted router keeps the links that it no longer shares, and must not get a flow of its own for that.
        let best = bounds
            .iter()
            .filter(|(id, _)| are_convicted || !view.map.is_convicted(**id))
            .map(|(_, kbit)| *kbit)
            .max()?;
        let large = holdings
            .get(batch.ids[0])
            .filter(|_| batch.ids.len() == 1 && asked_bytes > LARGE_BYTES && !yields && slots.len() > 1);
        let lacks = |(id, kbit): (&NodeId, &u64)| (*kbit, self.parts(holdings, batch, &[*id]).1);
        let lacking = Vec::from_iter(bounds.iter().filter(|_| large.is_some()).map(lacks));
        let mut served = BTreeMap::new();
        for (at, (id, kbit)) in bounds.iter().enumerate().filter(|(_, (_, kbit))| **kbit > 0) {
            let is_served =
                if large.is_some() { !is_late(lacking[at], lacking.iter().copied()) } else { keeps_up(*kbit, best) };
            served.extend((is_small || is_served).then_some((*id, best.min(*kbit))));
        }
        let receivers = Vec::from_iter(served.keys().copied());
        let (parts, bytes) = self.parts(holdings, batch, &receivers);
        let most_rank =
            (bytes / u64::from(params.block_size) / 2).clamp(1, params.max_inputs.min(params.generation_size).into());
        let task =
            Task { wiring: &wiring, source: me, receivers: &receivers, most_rank: (most_rank as usize).min(MOST_RANK) };
        let layers = layers(&task, &served, large.map_or(1, |_| slots.len().min(MOST_LAYERS)), rng)
            .filter(|_| !receivers.is_empty())?;
        let dealt = large.and_then(|replica| {
            let asked = Vec::from_iter(
                layers.iter().map(|layer| self.requests.part(batch.ids[0], replica, &layer.receivers).pieces),
            );
            Some(deal(&layers, &asked, replica.item.index_pieces(), replica.pieces()?))
        });
        for id in &batch.ids {
            let is_assumed = self.requests.open.get(id).is_some_and(|request| request.is_assumed);
            self.requests.take(*id, if is_assumed { &batch.askers } else { &receivers });
            // Those that are left out may have asked meanwhile.
            self.requests.forget_attempts(
                batch.origin,
                *id,
                batch.askers.iter().filter(|it| is_assumed && !receivers.contains(it)),
            );
        }
        if receivers.len() < askers.len() {
            self.wait_until(now + view.me.mesh.stall() / 8);
        }
        self.unread.extend(batch.askers.iter().map(|asker| (batch.origin, *asker)));
        self.families += 1;
        let (is_layered, mut proposals) = (layers.len() > 1, Vec::new());
        for (at, (Layer { receivers, design }, slot)) in layers.into_iter().zip(slots).enumerate() {
            let (mut parts, mut bytes) = (parts.clone(), bytes);
            if let Some((replica, dealt)) = large.zip(dealt.as_ref()) {
                parts[0].1.pieces = dealt[at].clone();
                bytes = bytes_of(replica, &dealt[at]).max(1);
            }
            let is_stated = design.legs.iter().all(|leg| view.me.mesh.wiring().rate(leg.from, leg.to).is_some());
            let terms = Terms {
                kbit: design.kbit,
                pace_kbit: if yields || at > 0 {
                    Some(design.kbit * DATA_PERCENT / 100)
                } else {
                    (is_stated || is_layered).then_some(design.kbit)
                },
                yields,
                waits_for_all: is_layered || batch.origin != me,
                bounds: bounds.clone(),
                family: self.families,
                layer: at,
                is_layered,
            };
            let lane_kbit = if is_small { 0 } else { design.lane_kbit };
            proposals.push(Proposal {
                slot,
                receivers,
                legs: design.legs,
                lane_kbit,
                origin: batch.origin,
                parts,
                bytes,
                terms,
            });
        }
        Some(proposals)
    }

    /// Begins to feed the flow that runs under a proposal's plan.
    pub fn begin(
        &mut self,
        view: View,
        holdings: &Holdings,
        proposal: Proposal,
        running: &Running,
        rng: &mut Rng,
    ) -> Result<()> {
        let Proposal { receivers, origin, parts, bytes, terms, .. } = proposal;
        let items = Vec::from_iter(parts.iter().filter_map(|(id, _)| Some(&holdings.get(*id)?.item)));
        let Some(origin_key) = items.first().map(|item| item.origin_key) else { return Ok(()) };
        let mut sealing = None;
        if !holds(items.iter().all(|item| item.label().receivers.is_empty())) {
            let keys =
                Vec::from_iter(receivers.iter().filter_map(|id| Some((*id, view.map.presence(*id)?.sealing_key))));
            sealing = Some(Cipher::for_receivers(&running.plan.digest, &keys, rng)?);
        }
        let outflow = Outflow::new(origin_key, &Vec::from_iter(parts.iter().map(|(_, part)| part.clone())), sealing)?;
        self.sending.insert(running.plan.digest, Sending::new(origin, parts, bytes, terms, outflow, running));
        Ok(())
    }
}
