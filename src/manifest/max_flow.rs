//! Maximum flows: how many independent frames a round can bring a sink.

use super::{Graph, Link, NodeId};
use alloc::collections::VecDeque;
use alloc::vec::Vec;

/// A graph as a flow network. Each node is split in two, so that it can have a capacity of its own.
#[derive(Clone, Debug)]
pub struct Flow {
    /// Target and capacity. Arc i ^ 1 is the reverse of arc i, and arc 2n lies within node n.
    arcs: Vec<(usize, usize)>,
    leaving: Vec<Vec<usize>>,
    /// The vertex that feeds the sources.
    start: usize,
}

impl Flow {
    const UNLIMITED: usize = usize::MAX / 2;

    /// One frame per lane, from all of `sources` together.
    pub fn new(graph: &Graph, sources: impl Iterator<Item = NodeId>) -> Self {
        Self::weighted(graph, sources, &|_, link| link.lanes)
    }

    /// One unit per link, whatever its lanes, from all nodes that have no parent.
    pub fn of_links(graph: &Graph) -> Self {
        Self::weighted(graph, graph.nodes().filter(|node| graph.parents(*node).is_empty()), &|_, _| 1)
    }

    /// With the capacity that `capacity` gives each link out of a node.
    pub(crate) fn weighted(
        graph: &Graph,
        sources: impl Iterator<Item = NodeId>,
        capacity: &dyn Fn(NodeId, &Link) -> usize,
    ) -> Self {
        let start = 2 * graph.nodes().len();
        let mut flow = Self { arcs: Vec::new(), leaving: vec![Vec::new(); start + 1], start };
        let within = graph.nodes().map(|node| (2 * node.index(), 2 * node.index() + 1, Self::UNLIMITED));
        let links = graph.nodes().flat_map(|node| graph.children(node).iter().map(move |link| (node, link)));
        let links = links.map(|(from, link)| (2 * from.index() + 1, 2 * link.node.index(), capacity(from, link)));
        for (from, to, capacity) in
            within.chain(links).chain(sources.map(|id| (start, 2 * id.index(), Self::UNLIMITED)))
        {
            flow.add(from, to, capacity);
        }
        flow
    }

    fn add(&mut self, from: usize, to: usize, capacity: usize) {
        for (from, to, capacity) in [(from, to, capacity), (to, from, 0)] {
            self.leaving[from].push(self.arcs.len());
            self.arcs.push((to, capacity));
        }
    }

    /// With one frame from `parent` passed straight through `node`.
    #[cfg(feature = "sim")]
    pub(crate) fn bridged(&self, parent: NodeId, node: NodeId) -> Self {
        let mut flow = self.clone();
        flow.add(2 * parent.index() + 1, 2 * node.index() + 1, 1);
        flow
    }

    /// Adds one transmission from `sender` that these nodes all hear, each up to its capacity.
    pub(crate) fn add_medium(&mut self, sender: NodeId, hearers: &[(NodeId, usize)]) {
        let medium = self.leaving.len();
        self.leaving.push(Vec::new());
        self.add(2 * sender.index() + 1, medium, hearers.iter().map(|(_, capacity)| *capacity).max().unwrap_or(0));
        for (hearer, capacity) in hearers {
            self.add(medium, 2 * hearer.index(), *capacity);
        }
    }

    pub(crate) fn limited(mut self, node: NodeId, frames: usize) -> Self {
        let capacity = &mut self.arcs[2 * node.index()].1;
        *capacity = frames.min(*capacity);
        self
    }

    /// Sends as much as it can along shortest paths, and returns how much.
    pub(crate) fn saturate(&mut self, sink: NodeId) -> usize {
        self.saturate_up_to(sink, usize::MAX)
    }

    /// As [`Flow::saturate`], but stops at `enough`.
    pub(crate) fn saturate_up_to(&mut self, sink: NodeId, enough: usize) -> usize {
        let (start, end, mut total) = (self.start, 2 * sink.index(), 0);
        while total < enough {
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
        enough
    }

    /// Whether any of the flow sent so far passes through the node.
    #[cfg(feature = "sim")]
    pub(crate) fn passes(&self, node: NodeId) -> bool {
        self.arcs[2 * node.index() + 1].1 > 0
    }

    /// The min-cut to a node that is not a source.
    pub fn min_cut(&self, sink: NodeId) -> usize {
        self.clone().saturate(sink)
    }
}
