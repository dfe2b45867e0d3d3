//! `snc judge`.

use crate::{files, terminal};
use serde_json::json;
use snc::{Result, limits, protocol};
use std::path::Path;

pub fn judge(evidence: &Path, manifest: &Path, authority: Option<&Path>, json: bool) -> Result<bool> {
    let manifest = files::manifest(manifest, authority.map(files::public_key).transpose()?.as_ref(), true)?;
    let finding = files::load(evidence, limits::EVIDENCE, |bytes| protocol::judge(&manifest, bytes))?;
    let node = finding.as_ref().ok().map(|conviction| conviction.name());
    let reason = finding.as_ref().map_or_else(|doubt| doubt.reason(), |conviction| conviction.fault().reason());
    let fault = finding.as_ref().ok().map(|conviction| conviction.fault() as u32);
    let (epoch, authority) = (manifest.params().epoch, manifest.authority().fingerprint());
    match node {
        _ if json => terminal::print_json(
            &json!({"guilty": node.is_some(), "node": node, "reason": reason, "fault": fault, "epoch": epoch, "authority": authority}),
        ),
        Some(node) => say!("{node} is guilty: {reason} (epoch {epoch} of authority {authority})"),
        None => say!("not proven: {reason}"),
    }
    .map(|()| finding.is_ok())
}
