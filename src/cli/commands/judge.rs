//! `snc judge`.

use crate::system::{files, terminal};
use serde_json::json;
use snc::mesh::Mesh;
use snc::network::Manifest;
use snc::wire::Kind;
use snc::{Error, Result, limits, protocol};
use std::path::Path;

pub fn judge(evidence: &Path, manifest: &Path, authority: Option<&Path>, json: bool) -> Result<bool> {
    let authority = authority.map(files::public_key).transpose()?;
    let (bytes, evidence_bytes) =
        (files::read(manifest, limits::MANIFEST, copy)?, files::read(evidence, limits::EVIDENCE, copy)?);
    let (of_manifest, of_evidence) =
        (|cause: Error| cause.at(manifest.display()), |cause: Error| cause.at(evidence.display()));
    let (finding, epoch, authority) = if Kind::of(&bytes).map_err(of_manifest)?.0 == Kind::Mesh {
        let mesh = authority
            .map_or_else(|| Mesh::open_unpinned(&bytes), |key| Mesh::open(&bytes, &key))
            .map_err(of_manifest)?;
        let finding = snc::mesh::judge(&mesh, &evidence_bytes).map_err(of_evidence)?;
        (finding.map(|it| (it.name().to_owned(), it.fault())), mesh.params().epoch, mesh.authority().fingerprint())
    } else {
        let opened =
            authority.map_or_else(|| Manifest::open_unpinned(&bytes), |key| Manifest::open(&bytes, &key, true));
        let opened = opened.map_err(of_manifest)?;
        let finding = protocol::judge(&opened, &evidence_bytes).map_err(of_evidence)?;
        (finding.map(|it| (it.name().to_owned(), it.fault())), opened.params().epoch, opened.authority().fingerprint())
    };
    let (node, fault) = finding.as_ref().ok().map(|(node, fault)| (node, *fault as u32)).unzip();
    let reason = finding.as_ref().map_or_else(|doubt| doubt.reason(), |(_, fault)| fault.reason());
    match node {
        _ if json => terminal::print_json(
            &json!({"guilty": node.is_some(), "node": node, "reason": reason, "fault": fault, "epoch": epoch, "authority": authority}),
        ),
        Some(node) => say!("{node} is guilty: {reason} (epoch {epoch} of authority {authority})"),
        None => say!("not proven: {reason}"),
    }
    .map(|()| finding.is_ok())
}

fn copy(bytes: &[u8]) -> Result<Vec<u8>> {
    Ok(bytes.to_vec())
}
