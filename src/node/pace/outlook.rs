//! What a parent is measured against.

use crate::node::epoch::Epoch;
use crate::node::hop::parent::{Parent, Parents};
use crate::wire::Round;

#[derive(Clone, Copy, Default)]
pub(crate) struct Outlook {
    /// How long repairs on the links above can hold a round up.
    pub slack: u64,
    /// Time that frames take on the way here, which is nobody's fault. A parent earns it once, and not in every round.
    pub allowance: u64,
    /// When a parent that is present last delivered.
    pub supplied_at: u64,
    /// Whether the node's children hold it up, so that a faster parent would gain nothing.
    pub is_blocked: bool,
    /// The first round that the node can still use.
    pub useful_from: Round,
}

impl Outlook {
    /// The part that follows from the parents alone.
    pub fn of(epoch: &Epoch, parents: &Parents) -> Self {
        let parents = || parents.values().filter(|parent| !parent.is_dropped() && !parent.stands_by);
        // The least, since a parent can make its own as long as it likes.
        let frame_time = parents().map(|parent| parent.link.path.readings.message_time).filter(|time| *time > 0).min();
        let delay = parents().map(|parent| parent.link.delay()).max().unwrap_or(0);
        let slack = parents().map(|parent| parent.slack(&epoch.bounds)).max().unwrap_or(0);
        let lanes = parents().map(Parent::lanes).max().unwrap_or(1) as u64;
        let per_hop = (lanes * frame_time.unwrap_or(0)).min(epoch.bounds.stall) + epoch.bounds.per_hop();
        // The first hop has no other path to be compared with.
        let hops = epoch.layout().depth(epoch.me).saturating_sub(1);
        let supplied_at = parents().filter(|parent| parent.is_present()).map(|parent| parent.delivered_at).max();
        Self {
            slack,
            allowance: delay.max(slack) + hops * (per_hop + delay),
            supplied_at: supplied_at.unwrap_or(0),
            ..Self::default()
        }
    }
}
