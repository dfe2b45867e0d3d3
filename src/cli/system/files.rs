//! Reading with limits, and the names of files.

use snc::crypto::{PublicKey, SecretKey};
use snc::mesh::Mesh;
use snc::network::{Manifest, Profile, normalize_name};
use snc::{Error, ErrorKind, Result, limits};
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Read, Seek};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use zeroize::Zeroizing;

pub fn failed(path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| Error::new(ErrorKind::System, format!("{}: {cause}", path.display()))
}

pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

/// Opens a file, or standard input for `-`. A regular file that stands at its start comes with its length.
pub fn open(path: &Path) -> Result<(File, Option<u64>)> {
    let file =
        if is_standard(path) { io::stdin().as_fd().try_clone_to_owned().map(File::from) } else { File::open(path) };
    let mut file = file.map_err(failed(path))?;
    let about = file.metadata().map_err(failed(path))?;
    if about.is_dir() {
        return Err(invalid!("{}: is a folder, not a file", path.display()));
    }
    let is_whole = about.is_file() && file.stream_position().is_ok_and(|position| position == 0);
    Ok((file, is_whole.then_some(about.len())))
}

/// Reads a whole file of at most `limit` bytes, and parses it.
pub fn read<T>(path: &Path, limit: usize, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    let (reader, len) = open(path)?;
    let too_large = || Error::new(ErrorKind::Limit, format!("{}: is over the limit of {limit} bytes", path.display()));
    let len = len
        .map_or(Some(limits::KEY_FILE), |len| usize::try_from(len).ok().filter(|len| *len <= limit))
        .ok_or_else(too_large)?;
    // With room to spare, so that no copy of a key is left behind by growing.
    let mut bytes = Zeroizing::new(Vec::with_capacity(len + 64));
    reader.take(limit as u64 + 1).read_to_end(&mut bytes).map_err(failed(path))?;
    if bytes.len() > limit { Err(too_large()) } else { parse(&bytes) }
}

/// As [`read`], with the path put before any error of the parser.
pub fn load<T>(path: &Path, limit: usize, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    read(path, limit, |bytes| parse(bytes).map_err(|cause| cause.at(path.display())))
}

pub fn secret_key(path: &Path) -> Result<SecretKey> {
    load(path, limits::KEY_FILE, SecretKey::from_pem)
}

pub fn public_key(path: &Path) -> Result<PublicKey> {
    load(path, limits::KEY_FILE, PublicKey::from_pem)
}

/// Without an authority, any signer and any suite will do.
pub fn open_manifest(bytes: &[u8], authority: Option<&PublicKey>, weak: bool) -> Result<Arc<Manifest>> {
    if snc::wire::Kind::of(bytes)?.0 == snc::wire::Kind::Mesh {
        return Err(invalid!("this is the manifest of a mesh, for snc daemon and snc push"));
    }
    authority.map_or_else(|| Manifest::open_unpinned(bytes), |key| Manifest::open(bytes, key, weak))
}

/// Without an authority, any signer will do.
pub fn open_mesh(bytes: &[u8], authority: Option<&PublicKey>) -> Result<Arc<Mesh>> {
    if snc::wire::Kind::of(bytes)?.0 == snc::wire::Kind::Manifest {
        return Err(invalid!(
            "this is the manifest of a fixed network, for snc send, relay and recv; a mesh's links have --"
        ));
    }
    authority.map_or_else(|| Mesh::open_unpinned(bytes), |key| Mesh::open(bytes, key))
}

pub fn manifest(path: &Path, authority: Option<&PublicKey>, weak: bool) -> Result<Arc<Manifest>> {
    load(path, limits::MANIFEST, |bytes| open_manifest(bytes, authority, weak))
}

pub fn mesh(path: &Path, authority: Option<&PublicKey>) -> Result<Arc<Mesh>> {
    load(path, limits::MANIFEST, |bytes| open_mesh(bytes, authority))
}

/// A node's name as one harmless path component. Different names give different results.
pub fn file_name(name: &str) -> String {
    let is_plain =
        |at: usize, c: char| c.is_alphanumeric() || c == '_' || (at > 0 && (" -.".contains(c) || !c.is_ascii()));
    let escape = |c: char| c.to_string().bytes().map(|byte| format!("%{byte:02X}")).collect();
    let escaped: String =
        name.char_indices().map(|(at, c)| if is_plain(at, c) { c.to_string() } else { escape(c) }).collect();
    if escaped.len() <= limits::NAME { escaped } else { format!("%%{}", fingerprint(name.as_bytes())) }
}

pub fn fingerprint(bytes: &[u8]) -> String {
    snc::text::hex(&<sha2::Sha256 as sha2::Digest>::digest(bytes)[..12])
}

pub fn with_extension(prefix: &Path, extension: &str) -> PathBuf {
    [prefix.as_os_str(), OsStr::new(extension)].join(OsStr::new(".")).into()
}

/// One path per source: `FILE` for a single source, or `SOURCE=FILE` for each of several.
pub fn per_source(sources: &[&Profile], given: &[OsString]) -> Result<Vec<PathBuf>> {
    let named = |source: &&Profile| {
        let mut splits =
            given.iter().map(|text| text.as_bytes()).flat_map(|text| (0..text.len()).map(|at| text.split_at(at)));
        let is_source = |name: &[u8]| str::from_utf8(name).is_ok_and(|name| normalize_name(name) == source.name);
        splits
            .find_map(|(name, rest)| rest.strip_prefix(b"=").filter(|_| is_source(name)))
            .map(|path| OsStr::from_bytes(path).into())
    };
    let names = sources.iter().map(|source| format!("{:?}", source.name)).collect::<Vec<_>>().join(", ");
    match (sources, given) {
        ([_], [path]) => Ok(vec![path.into()]),
        ([_], _) => Err(invalid!("the network has one source, {names}; give one file")),
        _ => sources.iter().map(named).collect::<Option<_>>().filter(|_| given.len() == sources.len()).ok_or_else(|| {
            invalid!("the sources are the nodes with no parent: {names}; give SOURCE=FILE for each, or check that none is misspelt")
        }),
    }
}
