//! The flows that a router takes part in: one for each plan that names it.

use super::neighbours::{Neighbour, Neighbours};
use super::stream::Inflow;
use crate::Result;
use crate::crypto::Digest;
use crate::manifest::NodeId;
use crate::mesh::base::conduct::RouterConduct;
use crate::mesh::base::{Identity, Logger, SharedEntropy};
use crate::mesh::topology::{Map, Plan, SLOTS};
use crate::node::{Flow, Options, Peer, Reception, Route, Side};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// Flows at once. Past that, a source that has one here gets no other.
const MANY_FLOWS: usize = 64;

pub(crate) struct Running {
    pub plan: Arc<Plan>,
    /// The mesh's id of each node of the flow.
    pub routers: Vec<NodeId>,
    pub flow: Flow,
    pub began_at: u64,
    /// At a receiver, for as long as the flow serves it.
    pub inflow: Option<Inflow>,
}

impl Running {
    pub fn router(&self, node: NodeId) -> NodeId {
        self.routers.get(node.index()).copied().unwrap_or_default()
    }

    fn node(&self, router: NodeId) -> Option<NodeId> {
        let later = || self.routers[1..].binary_search(&router).ok().map(|at| at + 1);
        if router == self.plan.source { Some(0) } else { later() }.map(NodeId::at)
    }

    /// The flow's links with this router: none, one, or one each way.
    fn peers(&self, router: NodeId) -> Vec<Peer> {
        let peers =
            self.node(router).into_iter().flat_map(|id| [Side::Parent, Side::Child].map(|side| Peer { id, side }));
        peers.filter(|peer| self.flow.has(*peer)).collect()
    }

    fn measure(&mut self, id: NodeId, neighbour: &Neighbour, now: u64) {
        self.flow.timers.now = now;
        for peer in self.peers(id) {
            self.flow.measure(peer, neighbour.readings(self.plan.source, &self.plan.digest));
        }
    }

    /// Counts the rounds that this router has needed. The first rank is that of its first flow.
    pub fn add_to(&self, total: &mut Reception) {
        let own = self.flow.sink.as_ref().map(|sink| sink.reception(&self.flow.epoch.manifest)).unwrap_or_default();
        if total.rounds == 0 {
            total.first_round_rank = own.first_round_rank;
        }
        total.rounds += own.rounds;
    }

    pub fn is_due(&self, now: u64) -> bool {
        self.flow.timers.next() <= now
    }

    pub fn step(&mut self, neighbours: &mut Neighbours, now: u64) -> Result<()> {
        let (routers, plan) = (&self.routers, &self.plan);
        self.flow.timers.now = now;
        self.flow.step(&mut |parcel| {
            if let Some(id) = routers.get(parcel.to.index()) {
                neighbours.send(*id, plan.source, plan.digest, parcel, now);
            }
        })
    }
}

/// What each flow is given.
pub(crate) struct FlowSetup {
    pub entropy: SharedEntropy,
    pub log: Logger,
    pub conduct: Box<dyn RouterConduct>,
}

#[derive(Default)]
pub(crate) struct Flows {
    pub running: BTreeMap<Digest, Running>,
    /// The plans that have not ended, by source and slot, whether or not this router is in them.
    pub plans: BTreeMap<(NodeId, u64), Arc<Plan>>,
    /// The flows that have ended here since the last step.
    pub ended: Vec<Running>,
    /// Rises whenever a plan begins or ends.
    pub revision: u64,
    memory_budget: usize,
}

impl Flows {
    pub fn new(memory_budget: usize) -> Self {
        Self { memory_budget, ..Self::default() }
    }

    /// Ends the plan that this one replaces.
    pub fn vacate(&mut self, plan: &Plan, neighbours: &mut Neighbours) {
        if let Some(old) = self.plans.get(&(plan.source, plan.counter % SLOTS)).map(|old| old.digest) {
            self.end(neighbours, &old);
        }
    }

    /// Takes a plan whose slot is free, and joins its flow if that names this router.
    pub fn take(
        &mut self,
        me: &Identity,
        plan: Arc<Plan>,
        setup: &mut FlowSetup,
        neighbours: &mut Neighbours,
        now: u64,
    ) -> Result<()> {
        self.plans.insert((plan.source, plan.counter % SLOTS), plan.clone());
        self.revision += 1;
        let routers = plan.routers();
        let is_crowded =
            self.running.len() >= MANY_FLOWS && self.running.values().any(|other| other.plan.source == plan.source);
        if !routers.contains(&me.id) || (is_crowded && plan.source != me.id) {
            return Ok(());
        }
        let (log, source) = (setup.log.clone(), me.mesh.name_of(plan.source).to_owned());
        let options = Options {
            memory_budget: 1,
            entropy: Box::new(setup.entropy.clone()),
            log: Some(Box::new(move |line| log.write(format_args!("in a flow from {source}: {line}")))),
            ..Options::default()
        };
        let mut flow = Flow::new(plan.manifest(&me.mesh)?, &me.key, options, now)?;
        setup.conduct.join(&mut flow);
        let inflow = plan.receivers.contains(&me.id).then(Inflow::default);
        let mut running = Running { plan: plan.clone(), routers, flow, began_at: now, inflow };
        let served = Vec::from_iter(plan.shared_legs().filter(|leg| leg.from == me.id).map(|leg| leg.to));
        for (id, neighbour) in &mut neighbours.all {
            // A lone child does better on its own link.
            if served.len() > 1 && served.contains(id) {
                neighbour.shared_flows.insert(plan.digest);
            }
            running.measure(*id, neighbour, now);
        }
        self.running.insert(plan.digest, running);
        self.share();
        Ok(())
    }

    fn end(&mut self, neighbours: &mut Neighbours, digest: &Digest) {
        self.plans.retain(|_, plan| plan.digest != *digest);
        self.revision += 1;
        self.ended.extend(self.running.remove(digest));
        for neighbour in neighbours.all.values_mut() {
            neighbour.retain_flows(|flow| flow != digest);
        }
        self.share();
    }

    /// Gives each source an equal part of the memory, which its flows share.
    fn share(&mut self) {
        let sources = Vec::from_iter(self.running.values().map(|running| running.plan.source));
        let per_source = self.memory_budget / BTreeSet::from_iter(&sources).len().max(1);
        for running in self.running.values_mut() {
            let own = sources.iter().filter(|source| **source == running.plan.source).count();
            running.flow.share((per_source / own).max(1), sources.len());
        }
    }

    /// Ends the flows whose source is convicted, cut off or long silent. Such a one signs no end.
    pub fn sweep(&mut self, me: &Identity, map: &Map, neighbours: &mut Neighbours, now: u64) {
        let (give_up, mut dead) = (u64::from(me.mesh.params().give_up_ms), Vec::new());
        for running in self.running.values_mut().filter(|running| running.plan.source != me.id) {
            running.flow.timers.now = now;
            let epoch = &running.flow.epoch;
            if now >= running.began_at + give_up && !epoch.is_live(now) && !epoch.is_traced(now) {
                dead.push(running.plan.digest);
            }
        }
        let convicted = self.plans.values().filter(|plan| plan.source != me.id && map.is_convicted(plan.source));
        dead.extend(convicted.map(|plan| plan.digest));
        for digest in dead {
            self.end(neighbours, &digest);
        }
    }

    /// The flows that bring this router something.
    pub fn inflows(&self) -> impl Iterator<Item = (&Running, &Inflow)> {
        self.running.values().filter_map(|running| Some((running, running.inflow.as_ref()?)))
    }

    /// Takes a message from a neighbour, which is on `side` of this router in the flow.
    pub fn receive(&mut self, from: NodeId, side: Side, message: &[u8], now: u64) {
        let Some((digest, message)) = message.split_first_chunk() else { return };
        let Some(running) = self.running.get_mut(&Digest(*digest)) else { return };
        let Some(peer) = running.peers(from).into_iter().find(|peer| peer.side == side) else { return };
        running.flow.timers.now = now;
        // The link's other flows must not wait for this one's allowance, so what that does not cover is dropped.
        if running.flow.counters(peer).allowance.has_any(now) {
            running.flow.take_message(peer, Route::Channel, message.into());
        }
    }

    pub fn measure(&mut self, id: NodeId, neighbour: &Neighbour, now: u64) {
        for running in self.running.values_mut() {
            running.measure(id, neighbour, now);
        }
    }

    pub fn reconnect(&mut self, id: NodeId, now: u64) {
        for running in self.running.values_mut() {
            running.flow.timers.now = now;
            for peer in running.peers(id) {
                running.flow.reconnect(peer);
            }
        }
    }

    /// How many sources have a large flow through this router.
    pub fn busy_sources(&self) -> usize {
        let large = self.running.values().filter(|running| running.plan.lane_kbit > 0);
        BTreeSet::from_iter(large.map(|running| running.plan.source)).len()
    }

    pub fn timeout(&self) -> u64 {
        self.running.values().map(|running| running.flow.timers.next()).min().unwrap_or(u64::MAX)
    }
}
