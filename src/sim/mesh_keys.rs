//! A mesh with every key in one hand, for trials.

use crate::Result;
use crate::crypto::{Entropy, SecretKey};
use crate::mesh::{Mesh, MeshFile, Options, Router, Store};
use crate::network::normalize_name;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A mesh's manifest, with fresh keys.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MeshKeys {
    /// The manifest.
    pub mesh: Arc<Mesh>,
    /// The authority's key.
    pub authority: SecretKey,
    /// Each router's key, by name.
    pub keys: BTreeMap<String, SecretKey>,
}

impl MeshKeys {
    /// Makes all keys and signs the manifest.
    pub fn new(file: &MeshFile, entropy: &mut dyn Entropy) -> Result<Self> {
        Self::sign(file, SecretKey::generate(file.params().suite, None, entropy)?, None, entropy)
    }

    /// The next epoch. Routers that were there keep their keys.
    pub fn next(&self, file: &MeshFile, entropy: &mut dyn Entropy) -> Result<Self> {
        Self::sign(file, self.authority.clone(), Some(self), entropy)
    }

    fn sign(file: &MeshFile, authority: SecretKey, before: Option<&Self>, entropy: &mut dyn Entropy) -> Result<Self> {
        let (mut keys, mut public) = (BTreeMap::new(), Vec::new());
        for router in file.routers() {
            let kept = before.and_then(|before| before.keys.get(&router.name)).cloned();
            let key = kept.map_or_else(
                || SecretKey::generate(file.suite_for(authority.public()), Some(authority.public()), entropy),
                Ok,
            )?;
            public.push(key.public().clone());
            keys.insert(router.name.clone(), key);
        }
        Ok(Self {
            mesh: Mesh::sign(file, &public, &authority, before.map(|before| &*before.mesh), None)?,
            authority,
            keys,
        })
    }

    /// Starts a router.
    pub fn router(&self, name: &str, store: Box<dyn Store>, options: Options) -> Result<Router> {
        let key =
            self.keys.get(&normalize_name(name)).ok_or_else(|| error!(Invalid, "the mesh has no router {name:?}"))?;
        Router::new(self.mesh.clone(), key, store, options)
    }
}
