//! Who a router is under one manifest, and the frame around what routers sign under it.

use crate::codec::{Kind, VERSION_3, Writer};
use crate::crypto::SecretKey;
use crate::manifest::signed::{self, SignedFile};
use crate::manifest::{Member, Mesh, NodeId};
use crate::{Result, limits};
use std::sync::Arc;

#[derive(Clone)]
pub(crate) struct Identity {
    pub mesh: Arc<Mesh>,
    pub id: NodeId,
    pub key: SecretKey,
}

impl Identity {
    pub fn new(mesh: Arc<Mesh>, key: &SecretKey) -> Result<Self> {
        let Some(id) = mesh.routers().iter().find(|router| router.key == *key.public()).map(|router| router.id) else {
            let (epoch, key) = (mesh.params().epoch, key.public().fingerprint());
            return Err(error!(Key, "no router of the manifest of epoch {epoch} has the key {key}"));
        };
        Ok(Self { mesh, id, key: key.clone() })
    }

    pub fn member(&self) -> &Arc<Member> {
        &self.mesh.routers()[self.id.index()]
    }

    pub fn name(&self) -> &str {
        &self.member().name
    }

    /// Signs a record of this epoch. `counter` rises with each record of its author.
    pub fn sign_record(&self, kind: Kind, counter: u64, write: impl FnOnce(&mut Writer)) -> Result<Vec<u8>> {
        let mut writer = Writer::new(VERSION_3, kind, self.mesh.suite());
        write(writer.digest(self.mesh.digest()).uint(self.id).uint(counter));
        signed::sign(writer, &self.key)
    }
}

/// A record that a router has signed, read up to its counter.
pub(crate) struct SignedRecord<'a> {
    pub author: NodeId,
    pub counter: u64,
    pub file: SignedFile<'a>,
}

impl<'a> SignedRecord<'a> {
    /// Checks no signature.
    pub fn peek(bytes: &'a [u8], kind: Kind, mesh: &Mesh) -> Result<Self> {
        let mut file = SignedFile::new(bytes, kind, limits::MESH_MESSAGE)?;
        let is_ours = file.contents.suite == mesh.suite() && file.contents.digest()? == *mesh.digest();
        ensure!(is_ours, State, "the {kind:?} is of another mesh or epoch");
        Ok(Self { author: NodeId::read(&mut file.contents)?, counter: file.contents.uint()?, file })
    }

    pub fn open(bytes: &'a [u8], kind: Kind, mesh: &Mesh) -> Result<Self> {
        let record = Self::peek(bytes, kind, mesh)?;
        let is_genuine = record.file.is_from(&mesh.router(record.author)?.key)?;
        ensure!(is_genuine, Untrusted, "the {kind:?} is not signed by its author");
        Ok(record)
    }
}
