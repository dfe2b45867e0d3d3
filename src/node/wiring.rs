//! Which neighbours a node has: those of its manifest, or those that a dynamic network's application gives it.

use super::child::Child;
use super::children::Children;
use super::context::{Context, Epoch};
use super::parent::Parent;
use super::{Node, Parents};
use crate::Result;
use crate::crypto::SecretKey;
use crate::network::{Manifest, Member, NodeId};
use std::sync::Arc;

/// Makes the links that the manifest lists.
pub(super) fn wire_up(context: &mut Context) -> Result<(Parents, Children)> {
    let (manifest, me) = (context.epoch.manifest.clone(), context.epoch.me);
    let (mut parents, mut children) = (Parents::new(), Children::new());
    for link in manifest.graph().parents(me) {
        parents.insert(link.node, Parent::new(context, link.node, link.lanes)?);
    }
    for link in manifest.graph().children(me) {
        children.insert(link.node, Child::new(context, link.node, link.lanes)?);
    }
    Ok((parents, children))
}

impl Node {
    /// Moves to a later epoch. A source keeps its open generations and a sink what it has of them.
    ///
    /// Ids, convictions and the links of a dynamic network belong to one epoch, and start afresh.
    pub fn update(&mut self, manifest: Arc<Manifest>, certificate: Option<&[u8]>) -> Result<()> {
        let key = self.context.epoch.signer.key().clone();
        self.update_with_key(manifest, &key, certificate)
    }

    /// As [`Node::update`], for an epoch that lists another key for this node.
    pub fn update_with_key(
        &mut self,
        manifest: Arc<Manifest>,
        key: &SecretKey,
        certificate: Option<&[u8]>,
    ) -> Result<()> {
        let old = &self.context.epoch;
        old.manifest.check_successor(&manifest)?;
        let mut epoch = Epoch::new(manifest, key, certificate, &self.context.options)?;
        let is_same_source =
            epoch.member().source == old.member().source && (!old.member().source || epoch.me == old.me);
        ensure!(is_same_source, Key, "a running node cannot begin or cease to be a source");
        epoch.verifier.raise_floor(old.verifier.floor());

        let old = core::mem::replace(&mut self.context.epoch, epoch);
        let links = wire_up(&mut self.context).and_then(|links| {
            if let Some(source) = &mut self.source {
                source.update(&old.manifest, &self.context.epoch)?;
            }
            Ok(links)
        });
        (self.parents, self.children) = links.inspect_err(|_| self.context.epoch = old)?;
        let is_sink = self.member().sink && !self.context.options.relay_only;
        self.sink = is_sink.then(|| self.sink.take().unwrap_or_default());
        if let Some(sink) = &mut self.sink {
            sink.forget_acknowledgement();
        }
        self.relay = Default::default();
        self.reporter = Default::default();
        self.certified.clear();
        self.excused_at = None;
        self.context.outbox = Default::default();
        self.context.wake();
        Ok(())
    }

    fn check_new_link(&mut self, id: NodeId, links: usize) -> Result<Arc<Member>> {
        let (params, directory) = (self.manifest().params(), self.directory());
        ensure!(params.dynamic, State, "the manifest fixes the links; set dynamic = true to change them");
        ensure!(id != self.member().id && self.link(id).is_none(), Invalid, "the nodes are already linked");
        let most = params.max_inputs as usize;
        ensure!(links < most, Limit, "max_inputs allows a node {most} parents and as many children");
        let member = directory
            .member(id)
            .ok_or_else(|| error!(Invalid, "node {} is unknown; add its certificate first", id.0))?;
        let known = Vec::from_iter(self.neighbours().filter_map(|id| directory.member(id)).chain([self.member()]));
        if let Some(twin) = known.iter().find(|known| known.key == member.key) {
            return Err(error!(
                Invalid,
                "{:?} has the key of {:?}; a second certificate makes no second node", member.name, twin.name
            ));
        }
        let member = member.clone();
        self.excused_at = None;
        self.context.wake();
        Ok(member)
    }

    /// Takes frames from another node of a dynamic network. The caller keeps the links free of cycles.
    pub fn add_parent(&mut self, id: NodeId) -> Result<()> {
        ensure!(self.source.is_none(), Invalid, "a source has no parents");
        self.check_new_link(id, self.parents.len())?;
        self.parents.insert(id, Parent::new(&mut self.context, id, 1)?);
        Ok(())
    }

    /// Sends frames to another node of a dynamic network.
    pub fn add_child(&mut self, id: NodeId) -> Result<()> {
        ensure!(!self.check_new_link(id, self.children.len())?.source, Invalid, "a source has no parents");
        self.children.insert(id, Child::new(&mut self.context, id, 1)?);
        Ok(())
    }

    /// Ends a link of a dynamic network.
    pub fn remove_link(&mut self, id: NodeId) -> Result<()> {
        ensure!(
            self.manifest().params().dynamic,
            State,
            "the manifest fixes the links; issue a new epoch to change them"
        );
        let was_linked = self.parents.remove(&id).is_some() || self.children.remove(&id).is_some();
        ensure!(was_linked, Invalid, "node {} is not a neighbour", id.0);
        self.excused_at = None;
        self.context.wake();
        Ok(())
    }
}
