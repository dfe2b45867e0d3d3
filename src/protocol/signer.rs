//! A node's key, tied to its place in the network.

use crate::Result;
use crate::crypto::{Digest, Seal, SecretKey};
use crate::manifest::{Directory, Manifest, Member};
use crate::wire::Unsealed;
use alloc::sync::Arc;
use alloc::vec::Vec;

/// Seals one node's messages.
#[derive(Clone, Debug)]
pub struct Signer {
    manifest: Arc<Manifest>,
    member: Arc<Member>,
    key: SecretKey,
}

impl Signer {
    /// Finds the node that has this key.
    pub fn new(directory: &Directory, key: &SecretKey) -> Result<Self> {
        let manifest = directory.manifest().clone();
        key.public().check_suite(manifest.suite())?;
        let certified = directory.certificates().values().map(|certificate| certificate.member());
        let member = manifest.members().iter().chain(certified).find(|member| member.key == *key.public()).cloned();
        let hint = if manifest.params().dynamic { "; a relay of a dynamic network needs its certificate" } else { "" };
        let member = member
            .ok_or_else(|| error!(Key, "no node of the manifest has the key {}{hint}", key.public().fingerprint()))?;
        Ok(Self { manifest, member, key: key.clone() })
    }

    /// The manifest.
    pub fn manifest(&self) -> &Arc<Manifest> {
        &self.manifest
    }

    /// The node.
    pub fn member(&self) -> &Arc<Member> {
        &self.member
    }

    #[cfg(feature = "sim")]
    pub(crate) fn swap_key(&mut self, key: &SecretKey) {
        self.key = key.clone();
    }

    pub(crate) fn key(&self) -> &SecretKey {
        &self.key
    }

    /// Seals the messages, with one signature for each burst.
    pub fn seal(&self, messages: Vec<Unsealed>) -> Result<Vec<Vec<u8>>> {
        let seals = self.seals(&Vec::from_iter(messages.iter().map(Unsealed::statement)))?;
        Ok(messages.into_iter().zip(&seals).map(|(message, seal)| message.seal(seal)).collect())
    }

    /// A seal for each statement.
    pub(crate) fn seals(&self, statements: &[Digest]) -> Result<Vec<Seal>> {
        let mut seals = Vec::with_capacity(statements.len());
        for burst in statements.chunks(self.manifest.params().burst as usize) {
            seals.extend(Seal::burst(self.manifest.suite(), &self.key, burst.to_vec())?);
        }
        Ok(seals)
    }

    /// Seals one message on its own.
    pub fn seal_one(&self, message: Unsealed) -> Result<Vec<u8>> {
        Ok(self.seal(vec![message])?.concat())
    }
}
