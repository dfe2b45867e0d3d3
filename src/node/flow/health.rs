//! How a node's links are doing, for its operator.

use super::Flow;
use crate::manifest::NodeId;
use crate::node::base::event::Counter;
use crate::node::base::health::{LinkHealth, LinkState};
use crate::node::hop::link::Link;
use crate::node::hop::{child, parent};

fn loss_ppm(link: &Link) -> u64 {
    let (readings, repairs) = (link.path.readings, link.counters.get(Counter::Repairs));
    let (lost, sent) = match link.is_reliable() {
        true => (readings.packets_lost, readings.packets_sent),
        false => (repairs, repairs + link.counters.get(Counter::Sent)),
    };
    lost.saturating_mul(1_000_000) / sent.max(1)
}

impl Flow {
    pub fn link_health(&self, neighbour: NodeId) -> Option<LinkHealth> {
        let (link, parent, child) =
            (self.link(neighbour)?, self.parents.get(&neighbour), self.children.get(&neighbour));
        let is_heard = link.heard_at.is_some() && !link.is_silent(&self.epoch.bounds, self.timers.now);
        let state = match parent {
            _ if self.epoch.is_convicted(neighbour) || self.epoch.was_convicted(neighbour) => LinkState::Convicted,
            Some(parent) if parent.standing == parent::Standing::Dropped => LinkState::CutOff,
            _ if !is_heard => LinkState::Down,
            Some(parent) if parent.absence.is_some() => LinkState::Absent,
            _ if child.is_some_and(|child| child.standing != child::Standing::Awaited && !child.stands_by) => {
                LinkState::Lagging
            }
            _ => LinkState::Up,
        };
        let (rate, round_trip_ms) = (link.meter.rate(self.timers.now), if is_heard { link.round_trip() } else { 0 });
        Some(LinkHealth {
            is_parent: parent.is_some(),
            is_quic: link.is_reliable(),
            is_in_group: if parent.is_some() { link.path.readings.hears_group } else { link.path.readings.is_in_group },
            state,
            rate,
            round_trip_ms,
            loss_ppm: loss_ppm(link),
        })
    }
}
