//! What each relay's cheating would cost the sinks.

use crate::network::{Flow, Link, Network, NodeId};
use std::collections::BTreeMap;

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
        for cost in costs.iter_mut().filter(|cost| used.passes(cost.node)) {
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
