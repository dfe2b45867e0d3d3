//! What follows from a network's links and rates: how deep it is, how fast rounds can go, and which links stand by.

use super::{Flow, Graph, Link, NodeId, Profile, Rates};
use crate::order::sort_by_key;
use crate::small_map::SmallMap;
use alloc::vec::Vec;

/// The hops that a node of a dynamic network assumes above it.
const ASSUMED_DEPTH: u64 = 4;
/// Sinks times links that one trial of a pace may cost. It keeps the largest networks to a second.
const SEARCH_EFFORT: usize = 1 << 17;

/// Every node works this out alike, from the manifest.
#[derive(Debug, Default)]
pub(crate) struct Layout {
    /// Hops on the longest path from a source to each node. Empty in a dynamic network.
    depths: Vec<u64>,
    deepest: u64,
    /// The rate of one lane, in kbit/s, where some links could go faster than the sinks.
    pub pace: Option<u32>,
    /// The links that are too thin for a lane at that pace, or that lead only to or from such links.
    spare: SmallMap<(NodeId, NodeId), ()>,
    /// Whether each node has a link that is not spare.
    is_busy: Vec<bool>,
    /// In a mesh's flow: the level of each link.
    levels: SmallMap<(NodeId, NodeId), u32>,
    /// In a mesh's flow: the links on which a router sends the same frames. They have one level.
    shared: SmallMap<(NodeId, NodeId), ()>,
}

fn lane_rate(rates: &Rates, from: NodeId, link: &Link) -> u32 {
    rates.of(from, link.node).unwrap_or(0) / link.lanes as u32
}

/// The links whose lanes carry at least `pace`.
fn at_pace(graph: &Graph, rates: &Rates, pace: u32) -> Graph {
    let is_fast = |(from, to): &(NodeId, NodeId)| {
        lane_rate(rates, *from, &Link { node: *to, lanes: graph.lanes(*from, *to) }) >= pace
    };
    Graph::new(graph.nodes().len(), graph.links().filter(is_fast))
}

impl Layout {
    pub fn new(graph: &Graph, rates: &Rates, nodes: &[&Profile], min_cut: usize) -> Self {
        if graph.links().next().is_none() {
            return Self { deepest: ASSUMED_DEPTH, ..Self::default() };
        }
        let mut depths = vec![0; nodes.len()];
        for id in graph.order().unwrap_or_default() {
            depths[id.index()] = graph.parents(id).iter().map(|link| depths[link.node.index()] + 1).max().unwrap_or(0);
        }
        let mut layout = Self { deepest: depths.iter().copied().max().unwrap_or(0), depths, ..Self::default() };
        layout.find_pace(graph, rates, nodes, min_cut);
        layout
    }

    /// For a flow of a mesh, whose links may form cycles.
    pub fn with_levels(nodes: usize, mut levels: SmallMap<(NodeId, NodeId), u32>, shared: &[(NodeId, NodeId)]) -> Self {
        let mut depths = vec![0; nodes];
        for ((_, to), level) in levels.iter() {
            depths[to.index()] = depths[to.index()].max(u64::from(*level));
        }
        for link in shared {
            levels.insert((link.0, NodeId::BROADCAST), levels.get(link).copied().unwrap_or(0));
        }
        let shared = shared.iter().map(|link| (*link, ())).collect();
        Self { deepest: depths.iter().copied().max().unwrap_or(0), depths, levels, shared, ..Self::default() }
    }

    /// Finds the highest pace at which every sink still has `min_cut` lanes.
    fn find_pace(&mut self, graph: &Graph, rates: &Rates, nodes: &[&Profile], min_cut: usize) {
        let links = || graph.nodes().flat_map(|from| graph.children(from).iter().map(move |link| (from, link)));
        let mut paces = Vec::from_iter(links().map(|(from, link)| lane_rate(rates, from, link)));
        let link_count = paces.len();
        sort_by_key(&mut paces, |pace| *pace);
        paces.dedup();
        // A hard policy may need any link, however thin.
        let is_strict = nodes
            .iter()
            .any(|node| node.policy.accounts_for == 0 && !node.source && !graph.children(node.id).is_empty());
        if paces.len() < 2 || is_strict {
            return;
        }
        let sources = Vec::from_iter(nodes.iter().filter(|node| node.source).map(|node| node.id));
        let sinks = Vec::from_iter(nodes.iter().filter(|node| node.sink).map(|node| node.id));
        let step = (sinks.len() * link_count).div_ceil(SEARCH_EFFORT).max(1);
        let serves_all = |pace: &u32| {
            let fast = at_pace(graph, rates, *pace);
            let flow = Flow::new(&fast, sources.iter().copied());
            let reaches_all = |source: &NodeId| {
                let reached = fast.reached([*source].into_iter(), &[]);
                sinks.iter().all(|sink| reached[sink.index()])
            };
            sources.iter().all(reaches_all)
                && sinks.iter().step_by(step).all(|sink| flow.clone().saturate_up_to(*sink, min_cut) == min_cut)
        };
        let pace = paces[paces.partition_point(serves_all).saturating_sub(1)];
        let fast = at_pace(graph, rates, pace);
        let fed = fast.reached(sources.iter().copied(), &[]);
        let feeding = fast.reaching_any(sinks.iter().copied());
        self.is_busy = Vec::from_iter(fed.iter().zip(&feeding).map(|(is_fed, feeds)| *is_fed && *feeds));
        for (from, link) in links() {
            if fast.lanes(from, link.node) == 0 || !fed[from.index()] || !feeding[link.node.index()] {
                self.spare.insert((from, link.node), ());
            }
        }
        self.pace = Some(pace.max(1));
    }

    pub fn depth(&self, node: NodeId) -> u64 {
        self.depths.get(node.index()).copied().unwrap_or(self.deepest)
    }

    pub fn deepest(&self) -> u64 {
        self.deepest
    }

    pub fn has_levels(&self) -> bool {
        !self.levels.is_empty()
    }

    /// Zero without levels.
    pub fn level(&self, from: NodeId, to: NodeId) -> u32 {
        self.levels.get(&(from, to)).copied().unwrap_or(0)
    }

    /// Whether what `node` gets from `parent` is owed to `child`. With levels, only lower links feed a link.
    pub fn feeds(&self, parent: NodeId, node: NodeId, child: NodeId) -> bool {
        !self.has_levels() || self.levels.get(&(parent, node)) < self.levels.get(&(node, child))
    }

    pub fn is_shared(&self, from: NodeId, to: NodeId) -> bool {
        self.shared.contains_key(&(from, to))
    }

    pub fn has_standby(&self) -> bool {
        !self.spare.is_empty()
    }

    /// Whether the link is not needed at the network's pace. What it does carry is used, and it owes nothing.
    pub fn is_spare(&self, from: NodeId, to: NodeId) -> bool {
        self.spare.contains_key(&(from, to))
    }

    /// Whether `end` of the link goes on without waiting for it. A node whose links are all spare waits as usual.
    pub fn stands_by(&self, from: NodeId, to: NodeId, end: NodeId) -> bool {
        self.is_spare(from, to) && self.is_busy[end.index()]
    }
}
