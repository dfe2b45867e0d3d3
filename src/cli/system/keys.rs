//! Making keys, and what lies beside them: a daemon's state, and an authority's manifests.

use super::files::{self, with_extension};
use super::output;
use snc::Result;
use snc::crypto::{OsEntropy, SecretKey, Suite};
use std::path::{Path, PathBuf};

pub const PUBLIC: u32 = 0o666;
const SECRET: u32 = 0o600;

fn key_paths(prefix: &Path) -> [PathBuf; 2] {
    ["key", "pub"].map(|extension| with_extension(prefix, extension))
}

pub fn save_key(prefix: &Path, key: &SecretKey) -> Result<()> {
    let [secret, public] = key_paths(prefix);
    output::create(&secret, key.to_pem()?.as_bytes(), SECRET)?;
    output::create(&public, key.public().to_pem()?.as_bytes(), PUBLIC)
}

pub fn keygen(prefix: &Path, suite: Option<Suite>, like: Option<&Path>, weak: bool) -> Result<()> {
    let prefix =
        &if prefix.extension().is_some_and(|given| given == "key") { prefix.with_extension("") } else { prefix.into() };
    let paths = key_paths(prefix);
    output::check_absent(&paths)?;
    let like = like.map(files::public_key).transpose()?;
    let fitting = [Suite::Dsa, Suite::Ed25519, Suite::Paper]
        .into_iter()
        .find(|suite| like.as_ref().is_some_and(|key| key.check_suite(*suite).is_ok()));
    let usual = if cfg!(feature = "openssl") { Suite::Dsa } else { Suite::Ed25519 };
    let suite = suite.or(fitting).unwrap_or(usual).permitted(weak)?;
    let key = SecretKey::generate(suite, like.as_ref(), &mut OsEntropy)?;
    save_key(prefix, &key)?;
    say!("wrote {} and {} (fingerprint {})", paths[0].display(), paths[1].display(), key.public().fingerprint())
}

/// Makes the folder for a daemon's state: the one given, or else one beside its key. `None` if that cannot be written.
pub fn state_folder(given: Option<&Path>, key: &Path) -> Result<Option<PathBuf>> {
    let folder = given.map_or_else(|| key.with_extension("state"), PathBuf::from);
    let make = || -> std::io::Result<()> {
        if !folder.is_dir() {
            output::make_folder(&folder)?;
            _ = std::fs::set_permissions(&folder, std::os::unix::fs::PermissionsExt::from_mode(0o700));
        }
        Ok(rustix::fs::access(&folder, rustix::fs::Access::WRITE_OK)?)
    };
    match given {
        Some(_) => make().map_err(files::failed(&folder)).map(|()| Some(folder.clone())),
        // A key that comes through a pipe has no place beside it.
        None => Ok((key.is_file() && !key.starts_with("/dev") && make().is_ok()).then(|| folder.clone())),
    }
}

/// Fails if `snc setup` would overwrite anything in the folder.
#[cfg(feature = "cli")]
pub fn check_setup_folder(out: &Path) -> Result<()> {
    output::check_absent(
        key_paths(&out.join("authority")).iter().chain([&out.join("nodes"), &out.join("manifest.snc")]),
    )
}

/// Writes the keys and the manifest that `snc setup` has made. Returns the manifest's path.
#[cfg(feature = "cli")]
pub fn save_setup(
    out: &Path,
    authority: &SecretKey,
    keys: &std::collections::BTreeMap<String, SecretKey>,
    manifest: &[u8],
) -> Result<PathBuf> {
    save_key(&out.join("authority"), authority)?;
    for (name, key) in keys {
        save_key(&out.join("nodes").join(files::file_name(name)), key)?;
    }
    let path = out.join("manifest.snc");
    output::create(&path, manifest, PUBLIC).map(|()| path)
}

/// The `.snc` files beside the output and beside the authority's key.
#[cfg(feature = "cli")]
pub fn earlier_manifests(out: &Path, authority: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let folders = [out, authority].map(|path| output::folder_of(path).to_owned());
    let paths = folders.into_iter().flat_map(std::fs::read_dir).flatten().flatten().map(|entry| entry.path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "snc") && path.is_file())
}
