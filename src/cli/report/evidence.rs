//! Evidence as files, each with the manifest that it is judged under beside it.

use crate::system::{files, output};
use snc::Result;
use snc::network::Manifest;
use snc::text::hex;
use std::path::{Path, PathBuf};

pub fn path(folder: &Path, guilty: &str, evidence: &[u8]) -> PathBuf {
    folder.join(format!("{}-{}.evidence", files::file_name(guilty), &files::fingerprint(evidence)[..12]))
}

fn save(folder: &Path, (tag, manifest): (&[u8], &[u8]), guilty: &str, evidence: &[u8]) -> Result<PathBuf> {
    output::replace(&folder.join(format!("{}.manifest", hex(tag))), manifest)?;
    let path = path(folder, guilty, evidence);
    output::replace(&path, evidence).map(|()| path)
}

pub fn save_of_network(folder: &Path, manifest: &Manifest, conviction: &snc::protocol::Conviction) -> Result<PathBuf> {
    save(folder, (&manifest.tag(), manifest.bytes()), conviction.name(), conviction.evidence())
}

pub fn save_of_mesh(folder: &Path, conviction: &snc::mesh::Conviction) -> Result<PathBuf> {
    let mesh = conviction.mesh();
    save(folder, (&mesh.digest().0[..8], mesh.bytes()), conviction.name(), conviction.evidence())
}
