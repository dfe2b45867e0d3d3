//! Stated link rates, and the lanes that follow from them.

use super::{Flow, Graph, Link, NodeId, Profile};
use crate::codec::{Reader, Writer};
use crate::order::{map_of, sort_by_key};
use crate::{Result, limits};
use std::collections::BTreeMap;

/// The most that a link may carry, in kbit/s. Either every link has a rate or none has.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Rates {
    pub(crate) default: Option<u32>,
    pub(crate) links: BTreeMap<(NodeId, NodeId), u32>,
}

/// Flow searches that one choice of lanes may cost, times links. It keeps the largest networks to seconds.
const SEARCH_EFFORT: usize = 1 << 22;
/// Each lane adds to the tokens downstream, so more of them must gain at least this factor.
const WORTH_MORE_LANES: f64 = 1.03;
/// About what each input adds to a PIP token.
const TOKEN_BYTES_PER_INPUT: usize = 400;

impl Rates {
    /// The highest rate, in kbit/s. Sums of many must fit a 32-bit machine's word.
    pub(crate) const MOST: u32 = 100_000_000;

    /// Reads a rate as people write it, such as `10`, `10M`, `10 Mbit/s` or `250k`. A bare number is in Mbit/s.
    /// Returns kbit/s.
    pub fn parse(text: &str) -> Result<u32> {
        let text = text.trim();
        let (number, unit) = text.split_at(text.rfind(|c: char| c.is_ascii_digit() || c == '.').map_or(0, |at| at + 1));
        let advice = "write bits a second, such as 10, \"10M\", \"10 Mbit/s\" or \"250k\"";
        let is_bytes = unit.ends_with('B') || unit.ends_with("B/s") || unit.ends_with("Bps");
        let unit = unit.trim().to_lowercase();
        let prefix = ["bit/s", "bits/s", "bps", "b/s", "bit", "bits"].iter().find_map(|bits| unit.strip_suffix(bits));
        let kbit = match (prefix.unwrap_or(&unit), prefix) {
            _ if is_bytes => return Err(error!(Invalid, "{text:?} is in bytes; {advice}")),
            ("", Some(_)) => Some(1e-3),
            ("k", _) => Some(1.0),
            ("" | "m", _) => Some(1e3),
            ("g", _) => Some(1e6),
            _ => None,
        };
        match (number.parse::<f64>(), kbit) {
            (Ok(number), Some(kbit)) => Self::checked(number * kbit),
            _ => Err(error!(Invalid, "{text:?} is not a rate; {advice}")),
        }
    }

    pub(crate) fn checked(kbit: f64) -> Result<u32> {
        let is_in_range = (1.0..=f64::from(Self::MOST)).contains(&kbit.round());
        ensure!(is_in_range, Invalid, "a rate is in Mbit/s, from 0.001 to {}", Self::MOST / 1000);
        Ok(kbit.round() as u32)
    }

    /// The rate from a parent to its child, in kbit/s.
    pub fn of(&self, from: NodeId, to: NodeId) -> Option<u32> {
        self.links.get(&(from, to)).copied().or(self.default)
    }

    /// Whether the network states rates.
    pub fn are_stated(&self) -> bool {
        self.default.is_some() || !self.links.is_empty()
    }

    /// The most that all sources together can bring the sink, in kbit/s.
    pub fn max_flow(&self, graph: &Graph, sink: NodeId) -> Option<u64> {
        let capacity = |from, link: &Link| self.of(from, link.node).map_or(0, |rate| rate as usize);
        self.are_stated().then(|| flow(graph, &capacity).min_cut(sink) as u64)
    }

    pub(crate) fn fit(&self, graph: &Graph) -> bool {
        self.links.keys().all(|(from, to)| graph.lanes(*from, *to) > 0)
    }

    pub(crate) fn write(&self, writer: &mut Writer) {
        writer.uint(self.default.unwrap_or(0)).size(self.links.len());
        for ((from, to), rate) in &self.links {
            writer.uint(*from).uint(*to).uint(*rate);
        }
    }

    pub(crate) fn read(reader: &mut Reader) -> Result<Self> {
        let rate = |reader: &mut Reader| Ok(reader.size(Self::MOST as usize, "kbit/s")? as u32);
        let default = Some(rate(reader)?).filter(|rate| *rate > 0);
        let links = reader.list(limits::LINKS, "rates", |reader| {
            Ok(((NodeId::read(reader)?, NodeId::read(reader)?), rate(reader)?))
        })?;
        let is_canonical = links.is_sorted_by(|a, b| a.0 < b.0) && links.iter().all(|(_, rate)| *rate > 0);
        ensure!(is_canonical, Malformed, "the rates must be above zero, and in the order of their links");
        Ok(Self { default, links: map_of(links.into_iter()) })
    }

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

fn flow(graph: &Graph, capacity: &dyn Fn(NodeId, &Link) -> usize) -> Flow {
    Flow::weighted(graph, graph.nodes().filter(|node| graph.parents(*node).is_empty()), capacity)
}

/// At most `most` of the items, evenly spaced.
fn spread<T: Copy>(items: &[T], most: usize) -> Vec<T> {
    items.iter().copied().step_by(items.len().div_ceil(most).max(1)).collect()
}
