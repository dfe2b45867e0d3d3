//! Maximum flows: how many independent frames a round can bring a sink.

use crate::network::{Graph, Network, NodeId};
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
            for (from, to, capacity) in [(from, to, capacity), (to, from, 0)] {
                flow.leaving[from].push(flow.arcs.len());
                flow.arcs.push((to, capacity));
            }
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
    /// The least that all sinks together lose if it forwards one input.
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
    for sink in network.nodes().iter().filter(|node| node.sink) {
        let mut used = flow.clone();
        let full = used.saturate(sink.id);
        for cost in &mut costs {
            // A relay matters only if it carries more of some maximum flow than it would be left with.
            let carried = used.arcs[2 * cost.node.index() + 1].1;
            let loss = |frames| {
                if carried > frames { full - flow.clone().limited(cost.node, frames).saturate(sink.id) } else { 0 }
            };
            let (silent, forwarding) = (loss(0), loss(1));
            cost.forwarding += forwarding;
            cost.losses.extend((silent > 0).then_some((sink.id, silent)));
        }
    }
    costs.sort_by_key(|cost| core::cmp::Reverse((cost.total(), cost.forwarding)));
    costs
}
