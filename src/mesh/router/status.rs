//! A router at one moment, for its operator.

use super::Router;
use crate::crypto::Digest;
use crate::manifest::{NodeId, Paths};
use crate::mesh::catalog::{Holding, HookState, Item};
use crate::mesh::store::{Replica, Stage};
use crate::mesh::topology::Conviction;
use crate::node::{Finding, Reception};
use std::sync::Arc;

/// Everything that a router can tell of itself. Ids are those of the manifest in force.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// Its links.
    pub neighbours: Vec<NeighbourStatus>,
    /// The flows that it takes part in.
    pub flows: Vec<FlowStatus>,
    /// The items that it has pushed, or that are for it.
    pub items: Vec<ItemStatus>,
    /// The routers whose keys are convicted.
    pub convictions: Vec<Conviction>,
    /// The links that have failed its own flows in this epoch.
    pub findings: Vec<Finding>,
    /// The rank of the first round that it received, and the rounds that it has needed in all.
    pub reception: Reception,
    /// The bytes that its items count as.
    pub used: u64,
    /// The bytes that its quota has left.
    pub room: u64,
    /// Its own names of which it cannot know which push is the later. Another push settles it.
    pub conflicts: Vec<String>,
    /// The routers, itself included, whose key two running routers have.
    pub clones: Vec<NodeId>,
    /// The arrivals whose hooks wait until it is told whose items they are for.
    pub held_hooks: usize,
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
    /// Whether somebody calls in its name with another version of the protocol.
    pub has_other_version: bool,
    /// The round trip in milliseconds, or zero while the link is down.
    pub round_trip_ms: u64,
    /// What the link carries towards it in kbit/s, as stated or measured.
    pub kbit: Option<u32>,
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
    /// It had stored it, and is reading it through, as after a restart.
    Checking,
    /// Its copy is damaged, and is being mended.
    Damaged,
    /// It has it from a key that is removed, replaced or convicted. That counts against no limit, and is not served.
    Orphaned,
    /// It has stored it, and it now belongs to the router's owner.
    HandedOver,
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
    /// A later push of that name is for it.
    Replaced,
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
    /// What stands for its files and their bytes, once that is known here.
    pub digest: Option<Digest>,
    /// What has become of this router's hook for it.
    pub hook: HookState,
    /// While it is the source of a flow for it: the thousandths that it has sent.
    pub sent_per_mille: Option<u64>,
    /// At its origin: each receiver.
    pub deliveries: Vec<(NodeId, Delivery)>,
    /// At its origin: the receivers that have stored it and have a hook for it.
    pub hooks: Vec<(NodeId, HookState)>,
}

fn state_of(replica: &Replica) -> ItemState {
    match replica.stage {
        Stage::HandedOver => ItemState::HandedOver,
        _ if replica.is_orphan => ItemState::Orphaned,
        Stage::Stored => ItemState::Stored,
        Stage::Refused(_) => ItemState::Refused,
        _ if replica.is_damaged => ItemState::Damaged,
        _ if replica.is_whole() => ItemState::Checking,
        _ => ItemState::Arriving,
    }
}

impl Router {
    /// Each of its links, as of the last call that gave the time.
    pub fn neighbour_status(&self) -> Vec<NeighbourStatus> {
        let mut all = Vec::new();
        for (id, neighbour) in &self.neighbours.all {
            let (is_up, link) = (self.is_up(*id), self.neighbours.links.get(*id));
            all.push(NeighbourStatus {
                id: *id,
                is_up,
                is_in_group: is_up && neighbour.in_group.is_in_group,
                has_other_version: !is_up && neighbour.own.has_other_version,
                round_trip_ms: if is_up { neighbour.own.round_trip } else { 0 },
                kbit: self.me.mesh.wiring().rate(self.me.id, *id).or(neighbour.meter.told()),
                loss_ppm: neighbour.loss_ppm(),
                bytes_sent: link.map_or(0, |link| link.bytes_sent),
                bytes_received: link.map_or(0, |link| link.bytes_received),
            });
        }
        all
    }

    /// What a receiver has said of one of this router's items.
    fn delivery(&self, item: &Item, router: NodeId, paths: &Paths) -> (Delivery, HookState) {
        let (view, name) = (self.known.view(&self.me), self.me.mesh.name_of(router));
        let is_current = view.catalog.get(&self.me.id).is_some_and(|entries| entries.get(&item.version).is_some());
        if !is_current || !view.concerns(self.me.id, item, router) {
            return (Delivery::Replaced, HookState::None);
        }
        match (view.reports.holding(self.me.id, router, &item.version), self.deliveries.hook_state(item, name)) {
            (Some(Holding::Stored(state)), _) => (Delivery::Stored, state.clone()),
            (Some(Holding::Refuses(reason)), _) => (Delivery::Refused(reason.clone()), HookState::None),
            (None, Some(state)) => (Delivery::Stored, state),
            _ if paths.hops(router).is_some() => (Delivery::Waiting, HookState::None),
            _ => (Delivery::Unreachable, HookState::None),
        }
    }

    fn describe(&self, item: &Arc<Item>, paths: &Paths) -> ItemStatus {
        let (found, mut deliveries, mut hooks) = (self.holdings.find(item), Vec::new(), Vec::new());
        let awaited = self.deliveries.awaited.get(&item.version).filter(|names| !names.is_empty());
        let is_own = item.origin() == self.me.name() && found.is_none_or(|(_, replica)| !replica.is_orphan);
        for router in self.me.mesh.routers().iter().filter(|router| is_own && item.is_for(&router.name)) {
            if awaited.is_none_or(|names| names.contains(&router.name)) {
                let (delivery, hook) = self.delivery(item, router.id, paths);
                deliveries.push((router.id, delivery));
                hooks.extend((hook != HookState::None).then_some((router.id, hook)));
            }
        }
        let state = found
            .map_or(if item.is_removal() { ItemState::Stored } else { ItemState::Arriving }, |(_, it)| state_of(it));
        ItemStatus {
            item: item.clone(),
            state,
            bytes_held: found.map_or(0, |(_, replica)| replica.bytes_held()),
            digest: found.and_then(|(_, replica)| self.holdings.digest_of(replica)),
            hook: if matches!(state, ItemState::Stored | ItemState::HandedOver) {
                self.holdings.hook_state(item)
            } else {
                HookState::None
            },
            sent_per_mille: found.and_then(|(id, _)| self.server.progress(id)),
            deliveries,
            hooks,
        }
    }

    /// The progress of one item, such as that of an [`Event::Pushed`](crate::mesh::Event::Pushed).
    pub fn item_status(&self, item: &Arc<Item>) -> ItemStatus {
        self.describe(item, &self.known.map.usable().paths(self.me.id, true))
    }

    /// The items that it has pushed, or that are for it, by origin, name and number.
    pub fn items(&self) -> Vec<Arc<Item>> {
        let mut items =
            Vec::from_iter(self.holdings.iter().filter(|(_, it)| it.is_listed()).map(|(_, it)| it.item.clone()));
        items.sort_unstable_by(|a, b| (a.origin(), a.name(), a.version).cmp(&(b.origin(), b.name(), b.version)));
        items
    }

    /// The routers whose keys are convicted.
    pub fn convictions(&self) -> impl Iterator<Item = &Conviction> {
        self.known.map.convictions()
    }

    /// Its links, flows and items, as of the last call that gave the time.
    pub fn status(&self) -> Status {
        let (map, paths) = (&self.known.map, self.known.map.usable().paths(self.me.id, true));
        let flows = self.flows.running.values().map(|running| FlowStatus {
            source: running.plan.source,
            receivers: running.plan.receivers.clone(),
            depth: running.plan.legs.iter().map(|leg| leg.level).max().unwrap_or(0),
        });
        let mut reception = self.reception;
        for running in self.flows.running.values() {
            running.add_to(&mut reception);
        }
        let has_twin = |id: &NodeId| match *id == self.me.id {
            true => self.statements.has_twin(self.timer.now),
            false => map.presence(*id).is_some_and(|presence| presence.has_twin),
        };
        let (used, room) = self.holdings.usage();
        Status {
            neighbours: self.neighbour_status(),
            flows: flows.collect(),
            items: self.items().iter().map(|item| self.describe(item, &paths)).collect(),
            convictions: self.convictions().cloned().collect(),
            findings: self.server.findings.values().copied().collect(),
            reception,
            used,
            room,
            conflicts: self.holdings.conflicts().cloned().collect(),
            clones: self.me.mesh.routers().iter().map(|router| router.id).filter(has_twin).collect(),
            held_hooks: self.holdings.held_hooks(),
        }
    }
}
