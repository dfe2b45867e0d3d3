//! Links with their rates, and what can flow over them.

use super::group::audience;
use super::{Flow, Graph, Link, NodeId, Profile};
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};

/// What each link counts as, in kbit/s, where no rates are stated.
const NOMINAL_KBIT: u32 = 1000;

/// Directed links and their rates.
#[derive(Clone, Debug)]
pub struct Wiring {
    graph: Graph,
    /// Zero where no rates are stated.
    kbit: BTreeMap<(NodeId, NodeId), u32>,
    /// The links that their sender's group serves. One transmission is enough for all of them.
    shared: BTreeSet<(NodeId, NodeId)>,
}

/// The shortest paths from one router.
pub(crate) struct Paths {
    /// By router: its hops from the start, and the router before it.
    steps: Vec<Option<(usize, NodeId)>>,
}

impl Paths {
    pub fn hops(&self, to: NodeId) -> Option<usize> {
        self.steps[to.index()].map(|(hops, _)| hops)
    }

    /// The routers on the way, from `to` back to the start.
    pub fn back_from(&self, to: NodeId) -> impl Iterator<Item = NodeId> {
        let before = |at: &NodeId| self.steps[at.index()].filter(|(hops, _)| *hops > 0).map(|(_, before)| before);
        core::iter::successors(Some(to), before)
    }
}

impl Wiring {
    pub(crate) fn new(routers: usize, kbit: BTreeMap<(NodeId, NodeId), u32>) -> Self {
        Self { graph: Graph::new(routers, kbit.keys().copied()), kbit, shared: BTreeSet::new() }
    }

    /// Marks the links that the routers' groups serve.
    pub(crate) fn add_groups(&mut self, routers: &[&Profile]) {
        for router in routers {
            let neighbours = self.graph.children(router.id).iter().map(|link| routers[link.node.index()]);
            self.shared.extend(audience(router, neighbours).into_iter().map(|neighbour| (router.id, neighbour)));
        }
    }

    /// Marks the links that `is_shared` accepts as served by their sender's group.
    pub(crate) fn share(&mut self, is_shared: impl Fn(NodeId, NodeId) -> bool) {
        self.shared = self.links().filter(|(from, to)| is_shared(*from, *to)).collect();
    }

    /// The same links with these rates, in kbit/s.
    pub(crate) fn with_rates(&self, rate: impl Fn(NodeId, NodeId) -> u32) -> Self {
        Self { kbit: self.links().map(|(from, to)| ((from, to), rate(from, to))).collect(), ..self.clone() }
    }

    /// Whether the first router's group serves the second.
    pub fn is_shared(&self, from: NodeId, to: NodeId) -> bool {
        self.shared.contains(&(from, to))
    }

    /// The flow network in which each link has this capacity, and the links of a group share one transmission.
    pub(crate) fn flow(&self, source: NodeId, capacity: &dyn Fn(NodeId, NodeId) -> usize) -> Flow {
        let own = |from, link: &Link| if self.is_shared(from, link.node) { 0 } else { capacity(from, link.node) };
        let mut flow = Flow::weighted(&self.graph, [source].into_iter(), &own);
        let shared = Vec::from_iter(self.shared.iter().filter(|(from, to)| self.has(*from, *to)));
        for links in shared.chunk_by(|a, b| a.0 == b.0) {
            flow.add_medium(links[0].0, &Vec::from_iter(links.iter().map(|(from, to)| (*to, capacity(*from, *to)))));
        }
        flow
    }

    /// The links, one for each direction.
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// The stated rate from one router to its neighbour, in kbit/s.
    pub fn rate(&self, from: NodeId, to: NodeId) -> Option<u32> {
        self.kbit.get(&(from, to)).copied().filter(|kbit| *kbit > 0)
    }

    /// Whether rates are stated. Without them each link counts as 1000 kbit/s.
    pub fn has_rates(&self) -> bool {
        self.kbit.values().next().is_some_and(|kbit| *kbit > 0)
    }

    /// Whether it has the link between these two.
    pub fn has(&self, from: NodeId, to: NodeId) -> bool {
        self.kbit.contains_key(&(from, to))
    }

    pub(crate) fn capacity(&self, from: NodeId, to: NodeId) -> u32 {
        self.rate(from, to).unwrap_or(NOMINAL_KBIT)
    }

    pub(crate) fn links(&self) -> impl Iterator<Item = (NodeId, NodeId)> {
        self.kbit.keys().copied()
    }

    /// Only the links that `keeps` accepts.
    pub fn only(&self, keeps: impl Fn(NodeId, NodeId) -> bool) -> Self {
        let mut kbit = self.kbit.clone();
        kbit.retain(|(from, to), _| keeps(*from, *to));
        Self { shared: self.shared.clone(), ..Self::new(self.graph.nodes().len(), kbit) }
    }

    /// The max-flow from `source` to each of `sinks`, in kbit/s.
    pub fn max_flows(&self, source: NodeId, sinks: &[NodeId]) -> Vec<u64> {
        let flow = self.flow(source, &|from, to| self.capacity(from, to) as usize);
        sinks.iter().map(|sink| flow.min_cut(*sink) as u64).collect()
    }

    /// The routers whose loss would split the mesh.
    pub fn cut_routers(&self) -> Vec<NodeId> {
        let splits = |lost: &NodeId| {
            let start = self.graph.children(*lost).iter().map(|link| link.node).take(1);
            self.graph.reached(start, &[*lost]).iter().filter(|is_reached| !**is_reached).count() > 1
        };
        self.graph.nodes().filter(splits).collect()
    }

    /// Along the links if `is_outward`, and else against them.
    pub(crate) fn paths(&self, start: NodeId, is_outward: bool) -> Paths {
        let (mut steps, mut queue) = (vec![None; self.graph.nodes().len()], VecDeque::from([(0, start)]));
        steps[start.index()] = Some((0, start));
        while let Some((hops, at)) = queue.pop_front() {
            for link in if is_outward { self.graph.children(at) } else { self.graph.parents(at) } {
                if steps[link.node.index()].is_none() {
                    steps[link.node.index()] = Some((hops + 1, at));
                    queue.push_back((hops + 1, link.node));
                }
            }
        }
        Paths { steps }
    }
}
