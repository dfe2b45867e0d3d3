//! A holder's side: it plans flows for what receivers ask of it, and plans again when the links change.

mod failures;
mod proposals;
mod review;

use super::fetch::SENT_WHOLE;
use super::flows::Flows;
use super::requests::{Request, Requests, SMALL_BYTES};
use super::routing::leftover;
use super::sending::Sending;
use super::stream::Part;
use super::view::View;
use crate::bucket::Bucket;
use crate::crypto::Digest;
use crate::manifest::{NodeId, Wiring};
use crate::mesh::catalog::{Holding, Item, Pieces};
use crate::mesh::store::{Holdings, ReplicaId};
use crate::mesh::topology::Avoidance;
use crate::node::{Finding, FindingKind};
use std::collections::{BTreeMap, BTreeSet};

pub(crate) use proposals::Proposal;

/// Slots that only small flows take.
const SLOTS_FOR_SMALL: usize = 2;
/// New plans for other rates that a source makes at once, and the gap between further ones. A member that keeps
/// changing what it claims can cost no more.
const REPLANS_AT_ONCE: u64 = 6;
const REPLAN_SECONDS: u64 = 8;
/// A flow that has run for this many stalls should have brought every receiver something.
const MATURE_STALLS: u64 = 3;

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
}
