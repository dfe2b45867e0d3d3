//! What a judge proves.

use super::Fault;
use crate::crypto::{Digest, PublicKey};
use crate::manifest::{Manifest, Member, NodeId};
use alloc::sync::Arc;

/// A proven fault. Only [`judge`](super::judge()) makes one.
#[derive(Clone, Debug)]
pub struct Conviction {
    pub(super) manifest: Digest,
    pub(super) node: NodeId,
    pub(super) member: Arc<Member>,
    pub(super) fault: Fault,
    pub(super) evidence: Arc<[u8]>,
}

impl Conviction {
    /// The guilty node.
    pub fn node(&self) -> NodeId {
        self.node
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.member.name
    }

    /// The guilty node's key, with which the conviction stays in later epochs.
    pub fn key(&self) -> &PublicKey {
        &self.member.key
    }

    /// What it did.
    pub fn fault(&self) -> Fault {
        self.fault
    }

    /// The bytes that prove it to anyone with the manifest, less any padding that they came with.
    pub fn evidence(&self) -> &[u8] {
        &self.evidence
    }

    pub(super) fn is_under(&self, manifest: &Manifest) -> bool {
        self.manifest == *manifest.digest()
    }
}
