//! `snc judge`.

use crate::system::{files, terminal};
use serde::Serialize;
use snc::crypto::PublicKey;
use snc::mesh::Mesh;
use snc::network::Manifest;
use snc::protocol::{Doubt, Fault};
use snc::wire::Kind;
use snc::{Result, limits};
use std::path::Path;
use std::sync::Arc;

#[derive(Serialize)]
struct Verdict {
    guilty: bool,
    node: Option<String>,
    reason: &'static str,
    fault: Option<u32>,
    epoch: u64,
    authority: String,
}

impl Verdict {
    fn new(finding: core::result::Result<(String, Fault), Doubt>, epoch: u64, authority: &PublicKey) -> Self {
        let reason = finding.as_ref().map_or_else(|doubt| doubt.reason(), |(_, fault)| fault.reason());
        let (node, fault) = finding.ok().map(|(node, fault)| (node, fault as u32)).unzip();
        Self { guilty: node.is_some(), node, reason, fault, epoch, authority: authority.fingerprint() }
    }
}

enum AnyManifest {
    Network(Arc<Manifest>),
    Mesh(Arc<Mesh>),
}

impl AnyManifest {
    fn open(bytes: &[u8], authority: Option<&PublicKey>) -> Result<Self> {
        match Kind::of(bytes)?.0 {
            Kind::Mesh => files::open_mesh(bytes, authority).map(Self::Mesh),
            _ => files::open_manifest(bytes, authority, true).map(Self::Network),
        }
    }

    fn judge(&self, evidence: &[u8]) -> Result<Verdict> {
        Ok(match self {
            Self::Network(manifest) => {
                let finding = snc::protocol::judge(manifest, evidence)?.map(|it| (it.name().to_owned(), it.fault()));
                Verdict::new(finding, manifest.params().epoch, manifest.authority())
            }
            Self::Mesh(mesh) => {
                let finding = snc::mesh::judge(mesh, evidence)?.map(|it| (it.name().to_owned(), it.fault()));
                Verdict::new(finding, mesh.params().epoch, mesh.authority())
            }
        })
    }
}

pub fn judge(evidence: &Path, manifest: &Path, authority: Option<&Path>, json: bool) -> Result<bool> {
    let authority = authority.map(files::public_key).transpose()?;
    let manifest = files::load(manifest, limits::MANIFEST, |bytes| AnyManifest::open(bytes, authority.as_ref()))?;
    let verdict = files::load(evidence, limits::EVIDENCE, |bytes| manifest.judge(bytes))?;
    let Verdict { reason, epoch, authority, .. } = &verdict;
    match &verdict.node {
        _ if json => terminal::print_json(&verdict)?,
        Some(node) => say!("{node} is guilty: {reason} (epoch {epoch} of authority {authority})")?,
        None => say!("not proven: {reason}")?,
    }
    Ok(verdict.guilty)
}
