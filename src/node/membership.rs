//! Changes to a running node's network: a new epoch, and the links of a dynamic network.

use super::Node;
use super::transport::Carriers;
use crate::Result;
use crate::crypto::SecretKey;
use crate::manifest::{Manifest, NodeId};
use crate::protocol::judge;
use std::sync::Arc;

impl Node {
    /// Moves to a later epoch. A source keeps its open generations and a sink what it has of them.
    ///
    /// Ids and the links of a dynamic network belong to one epoch, and start afresh. A conviction stays with the key:
    /// the node goes without such a parent, as it does without a silent one.
    pub fn update(&mut self, manifest: Arc<Manifest>, certificate: Option<&[u8]>) -> Result<()> {
        let key = self.flow.epoch.signer.key().clone();
        self.update_with_key(manifest, &key, certificate)
    }

    /// As [`Node::update`], for an epoch that lists another key for this node.
    pub fn update_with_key(
        &mut self,
        manifest: Arc<Manifest>,
        key: &SecretKey,
        certificate: Option<&[u8]>,
    ) -> Result<()> {
        let (mut carriers, now) = (Carriers::default(), self.flow.timers.now);
        self.flow.update(manifest, key, certificate, &mut |epoch, entropy, events| {
            carriers = Carriers::new(epoch, entropy, events, now)?;
            Ok(())
        })?;
        self.carriers = carriers;
        Ok(())
    }

    /// Takes evidence that was saved before a restart, with the manifest of its epoch. Fails if it proves nothing.
    pub fn recall(&mut self, manifest: &Arc<Manifest>, evidence: &[u8]) -> Result<()> {
        ensure!(manifest.authority() == self.manifest().authority(), Untrusted, "the evidence is of another network");
        let conviction = judge(manifest, evidence)?.map_err(|doubt| error!(Untrusted, "{}", doubt.reason()))?;
        if manifest.digest() == self.manifest().digest() {
            return self.flow.try_convict(evidence, false).map(drop);
        }
        self.flow.epoch.remember_convict(conviction.key());
        for parent in self.flow.former_convicts() {
            self.carriers.remove(parent);
        }
        Ok(())
    }

    /// Checks a certificate of a dynamic network, so that its node can be made a neighbour.
    pub fn add_certificate(&mut self, bytes: &[u8]) -> Result<NodeId> {
        self.flow.add_certificate(bytes)
    }

    /// Takes frames from another node of a dynamic network. The caller keeps the links free of cycles.
    pub fn add_parent(&mut self, id: NodeId) -> Result<()> {
        self.flow.add_parent(id)?;
        self.carry(id, 1)
    }

    /// Sends frames to another node of a dynamic network.
    pub fn add_child(&mut self, id: NodeId) -> Result<()> {
        self.flow.add_child(id)?;
        self.carry(id, 0)
    }

    fn carry(&mut self, id: NodeId, lanes_in: usize) -> Result<()> {
        self.carriers
            .add(&self.flow.epoch, &mut *self.flow.entropy, id, lanes_in, self.flow.timers.now)
            .inspect_err(|_| _ = self.flow.remove_link(id))
    }

    /// Ends a link of a dynamic network.
    pub fn remove_link(&mut self, id: NodeId) -> Result<()> {
        self.flow.remove_link(id)?;
        self.carriers.remove(id);
        Ok(())
    }
}
