//! A router at one moment, for its operator.

use super::evidence::Conviction;
use super::item::Item;
use super::parts::Parts;
use super::records::Holding;
use super::shelf::{Slot, Stage};
use crate::manifest::NodeId;
use crate::node::{Finding, Reception};
use std::sync::Arc;

/// Everything that a router can tell. Ids are those of the manifest in force.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// Its links.
    pub neighbours: Vec<NeighbourStatus>,
    /// The flows that it takes part in.
    pub flows: Vec<FlowStatus>,
    /// The items that it has pushed, or that are for it.
    pub items: Vec<ItemStatus>,
    /// The routers that are convicted in this epoch.
    pub convictions: Vec<Conviction>,
    /// The links that have failed its own flows in this epoch.
    pub findings: Vec<Finding>,
    /// The rank of the first round that it received, and the rounds that it has needed in all.
    pub reception: Reception,
}

/// One link.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct NeighbourStatus {
    /// The neighbour.
    pub id: NodeId,
    /// Whether it has lately been heard.
    pub is_up: bool,
    /// Whether this router's group serves it.
    pub is_in_group: bool,
    /// The round trip in milliseconds, or zero while the link is down.
    pub round_trip_ms: u64,
    /// Of the packets that this router has sent, how many were lost, in millionths.
    pub loss_ppm: u64,
    /// The bytes of all datagrams to it alone.
    pub bytes_sent: u64,
    /// The bytes of all datagrams from it.
    pub bytes_received: u64,
}

/// One flow.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FlowStatus {
    /// Its source.
    pub source: NodeId,
    /// Its receivers.
    pub receivers: Vec<NodeId>,
    /// Its highest level.
    pub depth: u32,
}

/// What a router has of an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ItemState {
    /// It lacks some of it.
    Arriving,
    /// It has all of it.
    Stored,
    /// It cannot store it, and will try again.
    Refused,
}

/// How far an item of this router has got to one receiver, by that one's own word.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Delivery {
    /// It has not stored it yet.
    Waiting,
    /// It has not stored it, and no working links lead to it. It catches up when they do.
    Unreachable,
    /// It has stored it.
    Stored,
    /// It cannot store it, for this reason.
    Refused(String),
}

/// One item.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ItemStatus {
    /// The item.
    pub item: Arc<Item>,
    /// What this router has of it.
    pub state: ItemState,
    /// The bytes that it has.
    pub bytes_held: u64,
    /// While it is the source of a flow for it: the thousandths that it has sent.
    pub sent_per_mille: Option<u64>,
    /// At its origin: each receiver.
    pub deliveries: Vec<(NodeId, Delivery)>,
}

impl Parts {
    fn deliveries(&self, item: &Item, reached: &[bool]) -> Vec<(NodeId, Delivery)> {
        let delivery = |id: NodeId| match self.home.holding(item.slot(), id) {
            Some(Holding::Serves | Holding::HasStored) => Delivery::Stored,
            Some(Holding::Refuses(reason)) => Delivery::Refused(reason.clone()),
            _ if reached[id.index()] => Delivery::Waiting,
            _ => Delivery::Unreachable,
        };
        let receivers = self.home.receivers(item).into_iter().filter(|_| item.origin() == self.home.my_name());
        receivers.map(|id| (id, delivery(id))).collect()
    }

    fn item_status(&self, slot: &Slot, reached: &[bool]) -> Option<ItemStatus> {
        let (state, bytes_held) = match slot.stage {
            Stage::Elsewhere => return None,
            Stage::Stored { .. } => (ItemState::Stored, slot.item.size()),
            Stage::Refused { .. } => (ItemState::Refused, 0),
            _ => (ItemState::Arriving, slot.bytes_held()),
        };
        let (sent_per_mille, deliveries) = (self.server.progress(&slot.item), self.deliveries(&slot.item, reached));
        Some(ItemStatus { item: slot.item.clone(), state, bytes_held, sent_per_mille, deliveries })
    }

    pub(super) fn status(&mut self) -> Status {
        let reached = self.home.usable().graph().reached([self.home.me].into_iter(), &[]);
        let mut neighbours = Vec::new();
        for (id, neighbour) in &self.neighbours {
            let (readings, is_up) = (neighbour.channel.readings(), self.home.now < neighbour.down_at(&self.home));
            neighbours.push(NeighbourStatus {
                id: *id,
                is_up,
                is_in_group: is_up && neighbour.in_group.is_in_group,
                round_trip_ms: if is_up { readings.round_trip } else { 0 },
                loss_ppm: readings.packets_lost.saturating_mul(1_000_000) / readings.packets_sent.max(1),
                bytes_sent: neighbour.bytes_sent,
                bytes_received: neighbour.bytes_received,
            });
        }
        let flows = self.flows.running.values().map(|running| FlowStatus {
            source: running.plan.source,
            receivers: running.plan.receivers.clone(),
            depth: running.plan.legs.iter().map(|leg| leg.level).max().unwrap_or(0),
        });
        let mut reception = self.reception;
        for running in self.flows.running.values() {
            running.add_to(&mut reception);
        }
        Status {
            neighbours,
            reception,
            flows: flows.collect(),
            items: self.shelf.slots.values().filter_map(|slot| self.item_status(slot, &reached)).collect(),
            convictions: self.home.known.convictions.values().cloned().collect(),
            findings: self.server.findings.values().copied().collect(),
        }
    }
}
