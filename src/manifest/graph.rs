//! The links between nodes.

use super::NodeId;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;

/// One end of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    /// The node at that end.
    pub node: NodeId,
    /// Frames per round.
    pub lanes: usize,
}

/// A directed graph on the nodes `NodeId::at(0..len)`. Neighbours are listed by id.
#[derive(Clone, Debug, Default)]
pub struct Graph {
    parents: Vec<Vec<Link>>,
    children: Vec<Vec<Link>>,
}

impl Graph {
    /// Builds the graph. A repeated link is another lane; a link to a node out of range is left out.
    pub fn new(len: usize, links: impl IntoIterator<Item = (NodeId, NodeId)>) -> Self {
        let mut lanes = BTreeMap::new();
        for link in links.into_iter().filter(|(from, to)| from.index() < len && to.index() < len) {
            *lanes.entry(link).or_insert(0) += 1;
        }
        let mut graph = Self { parents: vec![Vec::new(); len], children: vec![Vec::new(); len] };
        for ((from, to), lanes) in lanes {
            graph.children[from.index()].push(Link { node: to, lanes });
            graph.parents[to.index()].push(Link { node: from, lanes });
        }
        graph
    }

    /// The same nodes, with only the links that `keeps` accepts.
    pub(crate) fn only(&self, keeps: impl Fn(NodeId, NodeId) -> bool) -> Self {
        Self::new(self.parents.len(), self.links().filter(|(from, to)| keeps(*from, *to)))
    }

    /// Takes links off the list of those that are `left_out`, the lightest first, for as long as that leads from
    /// `start` towards one of the `ends` that is cut off.
    pub(crate) fn let_back_in(&self, start: NodeId, ends: &[NodeId], left_out: &mut BTreeMap<(NodeId, NodeId), u32>) {
        loop {
            let reached = self.only(|from, to| !left_out.contains_key(&(from, to))).reached([start].into_iter(), &[]);
            let cut_off = ends.iter().copied().filter(|end| !reached[end.index()]);
            let passed = Vec::from_iter(self.nodes().filter(|node| reached[node.index()]));
            let leads_on = search(&self.parents, cut_off, &passed);
            let helps = |(from, to): (NodeId, NodeId)| {
                reached[from.index()] && leads_on[to.index()] && self.lanes(from, to) > 0
            };
            let lightest = left_out.iter().filter(|(link, _)| helps(**link)).min_by_key(|(_, weight)| **weight);
            let Some((&link, _)) = lightest else { return };
            left_out.remove(&link);
        }
    }

    /// Every node.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = NodeId> + Clone + use<> {
        (0..self.parents.len()).map(NodeId::at)
    }

    /// Every link, once per lane.
    pub fn links(&self) -> impl Iterator<Item = (NodeId, NodeId)> {
        let lanes = |from| self.children(from).iter().flat_map(move |to| (0..to.lanes).map(move |_| (from, to.node)));
        self.nodes().flat_map(lanes)
    }

    /// The links into a node.
    pub fn parents(&self, node: NodeId) -> &[Link] {
        self.parents.get(node.index()).map_or(&[], Vec::as_slice)
    }

    /// The links out of a node.
    pub fn children(&self, node: NodeId) -> &[Link] {
        self.children.get(node.index()).map_or(&[], Vec::as_slice)
    }

    /// Frames that a node receives per round.
    pub fn inputs(&self, node: NodeId) -> usize {
        self.parents(node).iter().map(|link| link.lanes).sum()
    }

    /// Lanes from one node to another; zero if they are not linked.
    pub fn lanes(&self, from: NodeId, to: NodeId) -> usize {
        let parents = self.parents(to);
        parents.binary_search_by_key(&from, |link| link.node).map_or(0, |index| parents[index].lanes)
    }

    /// For each node, whether a path from `starts` reaches it without touching `removed`.
    pub fn reached(&self, starts: impl Iterator<Item = NodeId>, removed: &[NodeId]) -> Vec<bool> {
        search(&self.children, starts, removed)
    }

    /// For each node, whether a path from it reaches `end` without touching `removed`.
    pub fn reaching(&self, end: NodeId, removed: &[NodeId]) -> Vec<bool> {
        search(&self.parents, [end].into_iter(), removed)
    }

    /// For each node, whether a path from it reaches any of `ends`.
    pub(crate) fn reaching_any(&self, ends: impl Iterator<Item = NodeId>) -> Vec<bool> {
        search(&self.parents, ends, &[])
    }

    /// The nodes, parents before children; or a cycle, in the direction of its links.
    pub fn order(&self) -> Result<Vec<NodeId>, Vec<NodeId>> {
        let mut waiting: Vec<usize> = self.parents.iter().map(Vec::len).collect();
        let mut order: Vec<NodeId> = self.nodes().filter(|node| waiting[node.index()] == 0).collect();
        let mut done = 0;
        while let Some(&node) = order.get(done) {
            done += 1;
            for child in self.children(node) {
                waiting[child.node.index()] -= 1;
                if waiting[child.node.index()] == 0 {
                    order.push(child.node);
                }
            }
        }
        // Each node that is still waiting has a parent that is too, so walking up must come round.
        let stuck = |node: &NodeId| waiting[node.index()] > 0;
        let (mut walk, mut next) = (Vec::new(), self.nodes().find(stuck));
        while let Some(node) = next {
            if let Some(start) = walk.iter().position(|seen| *seen == node) {
                return Err(walk.drain(start..).rev().collect());
            }
            walk.push(node);
            next = self.parents(node).iter().map(|link| link.node).find(stuck);
        }
        Ok(order)
    }
}

fn search(edges: &[Vec<Link>], starts: impl Iterator<Item = NodeId>, removed: &[NodeId]) -> Vec<bool> {
    let (mut seen, mut stack) = (vec![false; edges.len()], starts.collect::<Vec<_>>());
    while let Some(node) = stack.pop() {
        if seen.get(node.index()) == Some(&false) && !removed.contains(&node) {
            seen[node.index()] = true;
            stack.extend(edges[node.index()].iter().map(|link| link.node));
        }
    }
    seen
}
