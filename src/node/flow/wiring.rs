//! Which neighbours a node has: those of its manifest, or those that a dynamic network's application gives it.

use super::Flow;
use crate::Result;
use crate::crypto::Entropy;
use crate::crypto::SecretKey;
use crate::manifest::{Manifest, Member, NodeId};
use crate::node::base::events::Events;
use crate::node::epoch::Epoch;
use crate::node::hop::child::Child;
use crate::node::hop::children::Children;
use crate::node::hop::parent::{Parent, Parents};
use crate::node::pace::Pace;
use crate::node::roles::relays::Relays;
use std::sync::Arc;

/// Makes the links that the manifest lists.
pub(super) fn wire_up(epoch: &Epoch, now: u64) -> Result<(Parents, Children)> {
    let (manifest, me) = (&epoch.manifest, epoch.me);
    let (mut parents, mut children) = (Parents::default(), Children::default());
    for link in manifest.graph().parents(me) {
        parents.insert(link.node, Parent::new(epoch, link.node, link.lanes, now)?);
    }
    for link in manifest.graph().children(me) {
        children.insert(link.node, Child::new(epoch, link.node, link.lanes, now)?);
    }
    Ok((parents, children))
}

impl Flow {
    /// Moves to a later epoch. `carry` may refuse it, and then nothing has changed.
    pub fn update(
        &mut self,
        manifest: Arc<Manifest>,
        key: &SecretKey,
        certificate: Option<&[u8]>,
        carry: &mut dyn FnMut(&Epoch, &mut dyn Entropy, &mut Events) -> Result<()>,
    ) -> Result<()> {
        let old = &self.epoch;
        old.manifest.check_successor(&manifest)?;
        let mut epoch = Epoch::new(manifest, key, certificate, old.settings)?;
        let is_same_source =
            epoch.member().source == old.member().source && (!old.member().source || epoch.me == old.me);
        ensure!(is_same_source, Key, "a running node cannot begin or cease to be a source");
        epoch.inherit(old);
        let (parents, children) = wire_up(&epoch, self.timers.now)?;
        carry(&epoch, &mut *self.entropy, &mut self.events)?;
        if let Some(source) = &mut self.source {
            source.update(&old.manifest, &epoch)?;
        }
        self.epoch = epoch;
        self.parents = parents;
        self.children = children;
        let is_sink = self.epoch.member().sink && !self.epoch.settings.relay_only;
        self.sink = is_sink.then(|| self.sink.take().unwrap_or_default());
        if let Some(sink) = &mut self.sink {
            sink.forget_acknowledgement();
        }
        self.relays = Relays::new(&self.epoch);
        self.pace = Pace::default();
        self.stubs = Default::default();
        self.books = Default::default();
        self.verdicts = Default::default();
        self.certified.clear();
        self.excused_at = None;
        self.outbox = Default::default();
        self.timers.wake();
        Ok(())
    }

    /// The parents that were convicted in an earlier epoch. Nothing crosses their links.
    pub fn former_convicts(&self) -> Vec<NodeId> {
        self.parents.keys().copied().filter(|id| self.epoch.was_convicted(*id)).collect()
    }

    fn check_new_link(&mut self, id: NodeId, links: usize) -> Result<Arc<Member>> {
        let (params, directory) = (self.epoch.manifest.params(), self.epoch.verifier.directory());
        ensure!(params.dynamic, State, "the manifest fixes the links; set dynamic = true to change them");
        ensure!(id != self.epoch.member().id && self.link(id).is_none(), Invalid, "the nodes are already linked");
        let most = params.max_inputs as usize;
        ensure!(links < most, Limit, "max_inputs allows a node {most} parents and as many children");
        let member = directory
            .member(id)
            .ok_or_else(|| error!(Invalid, "node {} is unknown; add its certificate first", id.0))?;
        let known =
            Vec::from_iter(self.neighbours().filter_map(|id| directory.member(id)).chain([self.epoch.member()]));
        if let Some(twin) = known.iter().find(|known| known.key == member.key) {
            return Err(error!(
                Invalid,
                "{:?} has the key of {:?}; a second certificate makes no second node", member.name, twin.name
            ));
        }
        let member = member.clone();
        self.excused_at = None;
        self.timers.wake();
        Ok(member)
    }

    pub fn add_parent(&mut self, id: NodeId) -> Result<()> {
        ensure!(self.source.is_none(), Invalid, "a source has no parents");
        self.check_new_link(id, self.parents.len())?;
        self.parents.insert(id, Parent::new(&self.epoch, id, 1, self.timers.now)?);
        Ok(())
    }

    pub fn add_child(&mut self, id: NodeId) -> Result<()> {
        ensure!(!self.check_new_link(id, self.children.len())?.source, Invalid, "a source has no parents");
        self.children.insert(id, Child::new(&self.epoch, id, 1, self.timers.now)?);
        Ok(())
    }

    pub fn remove_link(&mut self, id: NodeId) -> Result<()> {
        ensure!(
            self.epoch.manifest.params().dynamic,
            State,
            "the manifest fixes the links; issue a new epoch to change them"
        );
        let was_linked = self.parents.remove(&id).is_some() || self.children.remove(&id).is_some();
        self.pace.forget(id);
        self.books.forget(id);
        ensure!(was_linked, Invalid, "node {} is not a neighbour", id.0);
        self.excused_at = None;
        self.timers.wake();
        Ok(())
    }
}
