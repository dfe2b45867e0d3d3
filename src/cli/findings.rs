//! Convictions and suspicions, as files and JSON.

use crate::files;
use serde_json::{Value, json};
use snc::Result;
use snc::network::Manifest;
use snc::node::Cause;
use snc::protocol::Conviction;
use std::path::{Path, PathBuf};

/// Saves the evidence, with the manifest that it is judged under beside it.
pub fn save_evidence(folder: &Path, manifest: &Manifest, conviction: &Conviction) -> Result<PathBuf> {
    let epoch = snc::text::hex(&manifest.tag());
    files::replace(&folder.join(format!("{epoch}.manifest")), manifest.bytes())?;
    let path = folder.join(format!(
        "{}-{}.evidence",
        files::file_name(conviction.name()),
        &files::fingerprint(conviction.evidence())[..12]
    ));
    files::replace(&path, conviction.evidence()).map(|()| path)
}

pub fn conviction(conviction: &Conviction, by: Option<&str>, evidence: Option<&Path>) -> Value {
    let evidence = evidence.map(Path::to_string_lossy);
    json!({"node": conviction.name(), "by": by, "reason": conviction.fault().reason(), "evidence": evidence})
}

pub fn suspicion(node: &str, by: &str, cause: Cause) -> Value {
    json!({"node": node, "by": by, "reason": cause.reason()})
}
