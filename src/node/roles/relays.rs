//! A node's relays. A fixed network's node has one. In a mesh's flow it has one for each set of inputs that some
//! child is owed.

use super::relay::Relay;
use crate::Result;
use crate::manifest::NodeId;
use crate::node::base::conduct::Conduct;
use crate::node::base::outbox::Outbox;
use crate::node::base::timers::Timers;
use crate::node::epoch::Epoch;
use crate::node::hop::children::Children;
use crate::node::hop::parent::{Parent, Parents};
use crate::protocol::VerifiedFrame;
use crate::wire::Round;
use std::sync::Arc;

/// A relay, with its parents and children. `None` stands for all.
#[derive(Default)]
struct Stage {
    relay: Relay,
    parents: Option<Vec<NodeId>>,
    children: Option<Vec<NodeId>>,
}

fn has(list: &Option<Vec<NodeId>>, id: NodeId) -> bool {
    list.as_ref().is_none_or(|list| list.contains(&id))
}

fn among<'p>(list: &Option<Vec<NodeId>>, parents: &'p Parents) -> Vec<&'p Parent> {
    parents.values().filter(|parent| has(list, parent.link.id())).collect()
}

pub(crate) struct Relays(Vec<Stage>);

impl Relays {
    pub fn new(epoch: &Epoch) -> Self {
        let (graph, mut stages) = (epoch.manifest.graph(), Vec::<Stage>::new());
        for child in graph.children(epoch.me).iter().filter(|_| epoch.layout().has_levels()) {
            let parents = graph.parents(epoch.me).iter().map(|link| link.node);
            let parents = Some(Vec::from_iter(parents.filter(|id| epoch.layout().feeds(*id, epoch.me, child.node))));
            match stages.iter_mut().find(|stage| stage.parents == parents) {
                Some(stage) => stage.children.get_or_insert_default().push(child.node),
                None => stages.push(Stage { relay: Relay::default(), parents, children: Some(vec![child.node]) }),
            }
        }
        if stages.is_empty() {
            stages.push(Stage::default());
        }
        Self(stages)
    }

    /// Whether a relay that this parent feeds has coded the round without it.
    pub fn has_passed(&self, epoch: &Epoch, parent: NodeId, round: Round) -> bool {
        self.0.iter().any(|stage| has(&stage.parents, parent) && stage.relay.has_passed(epoch, round))
    }

    pub fn insert(&mut self, epoch: &Epoch, frame: &Arc<VerifiedFrame>, now: u64) {
        for stage in self.0.iter_mut().filter(|stage| has(&stage.parents, frame.head().from)) {
            stage.relay.insert(epoch, frame.clone(), now);
        }
    }

    /// Codes every round that is ready.
    pub fn step(
        &mut self,
        epoch: &mut Epoch,
        conduct: &mut dyn Conduct,
        timers: &mut Timers,
        outbox: &mut Outbox,
        parents: &Parents,
        children: &mut Children,
    ) -> Result<()> {
        for stage in &mut self.0 {
            let mut served =
                Vec::from_iter(children.values_mut().filter(|child| has(&stage.children, child.link.id())));
            stage.relay.step(epoch, conduct, timers, outbox, &among(&stage.parents, parents), &mut served)?;
        }
        Ok(())
    }

    /// The position, among [`Relays::floors`], of the relay that serves this child.
    pub fn serving(&self, child: NodeId) -> usize {
        self.0.iter().position(|stage| has(&stage.children, child)).unwrap_or(0)
    }

    /// The lowest round that each expects to code.
    pub fn floors(&self, epoch: &Epoch, parents: &Parents) -> Vec<Round> {
        // A parent's word on rounds that may not exist is not passed on, or a child would hold it against this node.
        let known = epoch.first_unknown_round();
        self.0.iter().map(|stage| stage.relay.floor(epoch, &among(&stage.parents, parents)).min(known)).collect()
    }

    pub fn blocked_for(&self, child: NodeId) -> Option<Round> {
        self.0[self.serving(child)].relay.blocked
    }

    pub fn is_blocked(&self) -> bool {
        self.0.iter().any(|stage| stage.relay.blocked.is_some())
    }

    pub fn lowest_held(&self) -> Option<Round> {
        self.0.iter().filter_map(|stage| stage.relay.lowest_held()).min()
    }

    /// The lowest round that is held by a relay that this parent feeds.
    pub fn lowest_held_of(&self, parent: NodeId) -> Option<Round> {
        self.0.iter().filter(|stage| has(&stage.parents, parent)).filter_map(|stage| stage.relay.lowest_held()).min()
    }

    pub fn rounds_held(&self) -> usize {
        self.0.iter().map(|stage| stage.relay.rounds_held()).max().unwrap_or(0)
    }

    /// The ids in its lists of absences that stand for no parent.
    pub fn vacancies(&self) -> &[NodeId] {
        &self.0[0].relay.vacancies
    }
}
