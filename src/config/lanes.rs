//! The lanes that follow from a fixed network's stated rates.

use crate::limits;
use crate::manifest::rates::flow;
use crate::manifest::{Graph, Link, NodeId, Profile, Rates};
use crate::order::sort_by_key;

/// Flow searches that one choice of lanes may cost, times links. It keeps the largest networks to seconds.
const SEARCH_EFFORT: usize = 1 << 22;
/// Each lane adds to the tokens downstream, so more of them must gain at least this factor.
const WORTH_MORE_LANES: f64 = 1.03;
/// About what each input adds to a PIP token.
const TOKEN_BYTES_PER_INPUT: usize = 400;

impl Rates {
    /// The same links, with the lanes that bring the slowest sink most. Rounds move in step, so a lane stands for
    /// one unit of rate everywhere, and this looks for the best unit. Also returns the min-cut without the links
    /// that are too thin for a unit, which get one lane and stand by.
    pub(crate) fn lanes(&self, graph: &Graph, nodes: &[Profile], block_size: usize) -> (Graph, usize) {
        let rate = |from, link: &Link| f64::from(self.of(from, link.node).unwrap_or(1));
        let links = || graph.nodes().flat_map(|from| graph.children(from).iter().map(move |link| (from, link)));
        let mut rates: Vec<u32> = links().filter_map(|(from, link)| self.of(from, link.node)).collect();
        sort_by_key(&mut rates, |rate| *rate);
        let effort = SEARCH_EFFORT / rates.len().max(1) / limits::LANES;
        rates.dedup();
        let sinks: Vec<NodeId> = nodes.iter().filter(|node| node.sink).map(|node| node.id).collect();
        let sinks = spread(&sinks, (effort / 8).max(1));
        let mut units = Vec::new();
        for rate in spread(&rates, (effort / sinks.len()).clamp(1, 32)) {
            units.extend((1..=limits::LANES).map(|lanes| f64::from(rate) / lanes as f64));
        }
        sort_by_key(&mut units, |unit| core::cmp::Reverse(unit.to_bits()));

        let lanes_at = |unit: f64, from, link: &Link| ((rate(from, link) / unit + 1e-6) as usize).min(limits::LANES);
        let (mut best_unit, mut best_rate, mut best_cut) = (f64::MAX, 0.0, 1);
        for unit in units {
            let flow = flow(graph, &|from, link| lanes_at(unit, from, link));
            let cut = sinks.iter().map(|sink| flow.min_cut(*sink)).min().unwrap_or(0);
            let inputs = |node: NodeId| {
                let lanes = |parent: &Link| lanes_at(unit, parent.node, &Link { node, lanes: 1 }).clamp(1, cut.max(1));
                graph.parents(node).iter().map(lanes).sum::<usize>()
            };
            let relays = graph.nodes().filter(|node| !graph.children(*node).is_empty());
            let token = relays.map(inputs).max().unwrap_or(0) * TOKEN_BYTES_PER_INPUT;
            let goodput = cut as f64 * unit * block_size as f64 / (block_size + token) as f64;
            if goodput > best_rate * WORTH_MORE_LANES {
                best_unit = unit;
                best_rate = goodput;
                best_cut = cut;
            }
        }
        // A link needs no more lanes than the sinks can use, or than its parent receives.
        let (mut received, mut lanes) = (vec![0; nodes.len()], Vec::new());
        for from in graph.order().unwrap_or_default() {
            let most = if nodes[from.index()].source { best_cut } else { best_cut.min(received[from.index()]) };
            for link in graph.children(from) {
                let room = (limits::INPUTS / graph.parents(link.node).len()).max(1);
                let count = lanes_at(best_unit, from, link).min(most).min(room).max(1);
                received[link.node.index()] += count;
                lanes.extend(core::iter::repeat_n((from, link.node), count));
            }
        }
        let graph = Graph::new(nodes.len(), lanes);
        let counted = flow(&graph, &|from, link| lanes_at(best_unit, from, link).min(link.lanes));
        let cut = sinks.iter().map(|sink| counted.min_cut(*sink)).min().unwrap_or(0);
        (graph, cut.max(1))
    }
}

/// At most `most` of the items, evenly spaced.
fn spread<T: Copy>(items: &[T], most: usize) -> Vec<T> {
    items.iter().copied().step_by(items.len().div_ceil(most).max(1)).collect()
}
