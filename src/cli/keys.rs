//! Where an authority keeps keys and manifests.

use crate::args::Issue;
use crate::files::with_extension;
use crate::output;
use snc::Result;
use snc::crypto::SecretKey;
use std::path::{Path, PathBuf};

pub const PUBLIC: u32 = 0o666;
const SECRET: u32 = 0o600;

pub fn key_paths(prefix: &Path) -> [PathBuf; 2] {
    ["key", "pub"].map(|extension| with_extension(prefix, extension))
}

pub fn save_key(prefix: &Path, key: &SecretKey) -> Result<()> {
    let [secret, public] = key_paths(prefix);
    output::create(&secret, key.to_pem()?.as_bytes(), SECRET)?;
    output::create(&public, key.public().to_pem()?.as_bytes(), PUBLIC)
}

/// Fails if `snc setup` would overwrite anything in the folder.
pub fn check_setup_folder(out: &Path) -> Result<()> {
    output::check_absent(
        key_paths(&out.join("authority")).iter().chain([&out.join("nodes"), &out.join("manifest.snc")]),
    )
}

/// The `.snc` files beside the output and beside the authority's key.
pub fn earlier_manifests(issue: &Issue) -> impl Iterator<Item = PathBuf> {
    let folders = [&issue.out, &issue.authority].map(|path| output::folder_of(path));
    let paths = folders.into_iter().flat_map(std::fs::read_dir).flatten().flatten().map(|entry| entry.path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "snc") && path.is_file())
}
