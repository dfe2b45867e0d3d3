//! Maximum flows: how many independent frames a round can bring a sink.

use crate::network::{Graph, Link, Network, NodeId};
use std::collections::{BTreeMap, VecDeque};

/// A graph as a flow network. Each node is split in two, so that it can have a capacity of its own.
#[derive(Clone, Debug)]
pub struct Flow {
    /// Target and capacity. Arc i ^ 1 is the reverse of arc i, and arc 2n lies within node n.
    arcs: Vec<(usize, usize)>,
    leaving: Vec<Vec<usize>>,
}

impl Flow {
    const UNLIMITED: usize = usize::MAX / 2;

    /// One frame per lane, from all of `sources` together.
    pub fn new(graph: &Graph, sources: impl Iterator<Item = NodeId>) -> Self {
        let start = 2 * graph.nodes().len();
        let mut flow = Self { arcs: Vec::new(), leaving: vec![Vec::new(); start + 1] };
        let within = graph.nodes().map(|node| (2 * node.index(), 2 * node.index() + 1, Self::UNLIMITED));
        let links = graph.nodes().flat_map(|node| graph.children(node).iter().map(move |link| (node, link)));
        let links = links.map(|(from, link)| (2 * from.index() + 1, 2 * link.node.index(), link.lanes));
        for (from, to, capacity) in
            within.chain(links).chain(sources.map(|id| (start, 2 * id.index(), Self::UNLIMITED)))
        {
            flow.add(from, to, capacity);
        }
        flow
    }

    /// The flow network of a network file. A broadcast node passes only as many frames as its widest link has lanes.
    pub fn of(network: &Network) -> Self {
        let flow = Self::new(network.graph(), network.sources().iter().map(|source| source.id));
        let widest = |id| network.graph().children(id).iter().map(|link| link.lanes).max().unwrap_or(0);
        network
            .nodes()
            .iter()
            .filter(|node| node.broadcast)
            .fold(flow, |flow, node| flow.limited(node.id, widest(node.id)))
    }

    fn add(&mut self, from: usize, to: usize, capacity: usize) {
        for (from, to, capacity) in [(from, to, capacity), (to, from, 0)] {
            self.leaving[from].push(self.arcs.len());
            self.arcs.push((to, capacity));
        }
    }

    /// With one frame from `parent` passed straight through `node`.
    fn bridged(&self, parent: NodeId, node: NodeId) -> Self {
        let mut flow = self.clone();
        flow.add(2 * parent.index() + 1, 2 * node.index() + 1, 1);
        flow
    }

    fn limited(mut self, node: NodeId, frames: usize) -> Self {
        let capacity = &mut self.arcs[2 * node.index()].1;
        *capacity = frames.min(*capacity);
        self
    }

    /// Sends as much as it can along shortest paths, and returns how much.
    fn saturate(&mut self, sink: NodeId) -> usize {
        let (start, end, mut total) = (self.leaving.len() - 1, 2 * sink.index(), 0);
        loop {
            let (mut came_by, mut queue) = (vec![None; self.leaving.len()], VecDeque::from([start]));
            while let Some(at) = queue.pop_front().filter(|_| came_by[end].is_none()) {
                for &arc in &self.leaving[at] {
                    let (to, capacity) = self.arcs[arc];
                    if capacity > 0 && to != start && came_by[to].is_none() {
                        came_by[to] = Some(arc);
                        queue.push_back(to);
                    }
                }
            }
            let path: Vec<usize> = core::iter::successors(came_by[end], |arc| came_by[self.arcs[arc ^ 1].0]).collect();
            let Some(amount) = path.iter().map(|arc| self.arcs[*arc].1).min() else { return total };
            for arc in path {
                self.arcs[arc].1 -= amount;
                self.arcs[arc ^ 1].1 += amount;
            }
            total += amount;
        }
    }

    /// The min-cut to a node that is not a source.
    pub fn min_cut(&self, sink: NodeId) -> usize {
        self.clone().saturate(sink)
    }
}

/// What one relay's cheating would cost, in frames per round.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RelayCost {
    /// The relay.
    pub node: NodeId,
    /// Each sink's loss if it sends nothing new.
    pub losses: BTreeMap<NodeId, usize>,
    /// What all sinks together lose if it forwards one input, and picks the one that costs them most.
    pub forwarding: usize,
}

impl RelayCost {
    /// The loss of all sinks together if it sends nothing new.
    pub fn total(&self) -> usize {
        self.losses.values().sum()
    }
}

/// Every relay, the most costly first.
pub fn relay_costs(network: &Network) -> Vec<RelayCost> {
    let relays = network.nodes().iter().filter(|node| !node.source && !network.graph().children(node.id).is_empty());
    let mut costs: Vec<_> = relays.map(|node| RelayCost { node: node.id, ..RelayCost::default() }).collect();
    let flow = Flow::of(network);
    // By relay and the parent whose input it passes on: the loss that it spares the sinks.
    let mut spared = BTreeMap::<(NodeId, NodeId), usize>::new();
    for sink in network.nodes().iter().filter(|node| node.sink) {
        let mut used = flow.clone();
        let full = used.saturate(sink.id);
        // A relay matters only if it carries some of a maximum flow.
        for cost in costs.iter_mut().filter(|cost| used.arcs[2 * cost.node.index() + 1].1 > 0) {
            let mut without = flow.clone().limited(cost.node, 0);
            let loss = full - without.saturate(sink.id);
            if loss > 0 {
                cost.losses.insert(sink.id, loss);
                for parent in network.graph().parents(cost.node).iter().map(|link| link.node) {
                    *spared.entry((cost.node, parent)).or_default() +=
                        without.bridged(parent, cost.node).saturate(sink.id);
                }
            }
        }
    }
    for cost in &mut costs {
        let spared = |link: &Link| spared.get(&(cost.node, link.node)).copied().unwrap_or(0);
        cost.forwarding = cost.total() - network.graph().parents(cost.node).iter().map(spared).min().unwrap_or(0);
    }
    costs.sort_by_key(|cost| core::cmp::Reverse((cost.total(), cost.forwarding)));
    costs
}
