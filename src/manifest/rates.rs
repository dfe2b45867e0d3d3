//! Stated link rates.

use super::{Flow, Graph, Link, NodeId};
use crate::codec::{Reader, Writer};
use crate::order::map_of;
use crate::{Result, limits};
use alloc::collections::BTreeMap;

/// The most that a link may carry, in kbit/s. Either every link has a rate or none has.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Rates {
    pub(crate) default: Option<u32>,
    pub(crate) links: BTreeMap<(NodeId, NodeId), u32>,
}

impl Rates {
    /// The highest rate, in kbit/s. Sums of many must fit a 32-bit machine's word.
    pub(crate) const MOST: u32 = 100_000_000;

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
}

/// The flow network whose sources are the nodes with no parent.
pub(crate) fn flow(graph: &Graph, capacity: &dyn Fn(NodeId, &Link) -> usize) -> Flow {
    Flow::weighted(graph, graph.nodes().filter(|node| graph.parents(*node).is_empty()), capacity)
}
