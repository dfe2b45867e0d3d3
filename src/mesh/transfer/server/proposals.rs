//! Turns what receivers ask for into new flows.

use super::{SLOTS_FOR_SMALL, Server};
use crate::Result;
use crate::check::holds;
use crate::crypto::Rng;
use crate::manifest::NodeId;
use crate::mesh::base::Timer;
use crate::mesh::store::{Holdings, ReplicaId};
use crate::mesh::topology::{Leg, MOST_RANK, SLOTS, Task};
use crate::mesh::transfer::flows::{Flows, Running};
use crate::mesh::transfer::requests::{Batch, LARGE_BYTES, Requests, SMALL_BYTES, bytes_of};
use crate::mesh::transfer::routing::{Layer, MOST_LAYERS, deal, is_late, keeps_up, layers};
use crate::mesh::transfer::sealing::Cipher;
use crate::mesh::transfer::sending::{Sending, Terms};
use crate::mesh::transfer::stream::{Outflow, Part};
use crate::mesh::transfer::view::View;
use std::collections::BTreeMap;

/// Flows of one origin's items that one receiver gets at once.
const FLOWS_PER_RECEIVER: usize = 4;
/// A batch overtakes a flow to the same receiver if that has this many times as much left.
const OVERTAKING: u64 = 4;
/// The part of a link's rate that is left for data. A flow that took more than its share would slow the others there.
const DATA_PERCENT: u64 = 88;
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

impl Server {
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
