//! An item: what an origin signs of a file or a folder.

use crate::codec::{Kind, Reader, VERSION_2, Writer};
use crate::crypto::merkle::{Tree, join_digests};
use crate::crypto::{Digest, Hasher, SecretKey, Suite};
use crate::manifest::Mesh;
use crate::manifest::names::{check_name, check_router_name, fold};
use crate::manifest::signed::{self, SignedFile};
use crate::{Result, limits};
use core::ops::Range;
use std::sync::Arc;

/// Chunks have a power of two of bytes within these bounds, and an item has about this many of them.
const CHUNK_BYTES: Range<u64> = 32 << 10..1 << 20;
const USUAL_CHUNKS: u64 = 1024;

/// What an item's bytes are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ItemKind {
    /// A file.
    #[default]
    File = 0,
    /// A file with the executable bit.
    Executable = 1,
    /// A folder, as [`folder`](super::folder) encodes it.
    Folder = 2,
}

/// What an origin says of an item besides its bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Label {
    /// Its name: one part of a path.
    pub name: String,
    /// What its bytes are.
    pub kind: ItemKind,
    /// The names of the routers that are to store it. Empty means all but the origin, those that join later too.
    pub receivers: Vec<String>,
}

impl Label {
    /// For a file that goes to every router.
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), ..Self::default() }
    }
}

/// An item, as its origin has signed it.
#[derive(Debug)]
pub struct Item {
    identity: Digest,
    origin: String,
    label: Label,
    number: u64,
    len: u64,
    root: Digest,
    hashes: Vec<Digest>,
    digest: Digest,
    bytes: Arc<[u8]>,
}

pub(super) fn chunk_bytes(len: u64) -> u64 {
    (len / USUAL_CHUNKS).clamp(CHUNK_BYTES.start, CHUNK_BYTES.end).next_power_of_two()
}

/// Both suites of a mesh hash with SHA-256.
pub(super) fn hash_chunk(bytes: &[u8]) -> Digest {
    Hasher::new(Suite::Ed25519, "chunk").bytes(bytes).finish()
}

/// What the items that replace each other share.
pub(super) fn slot_of(origin: &str, name: &str) -> Digest {
    Hasher::new(Suite::Ed25519, "slot").bytes(origin.as_bytes()).bytes(b"/").bytes(fold(name).as_bytes()).finish()
}

fn root_of(hashes: &[Digest]) -> Digest {
    Tree::new(hashes.to_vec(), join_digests(Suite::Ed25519)).map(|tree| *tree.root()).unwrap_or_default()
}

impl Item {
    pub(super) fn sign(
        mesh: &Mesh,
        (origin, key): (&str, &SecretKey),
        label: &Label,
        number: u64,
        len: u64,
        hashes: &[Digest],
    ) -> Result<Arc<Self>> {
        let mut writer = Writer::new(VERSION_2, Kind::Item, mesh.suite());
        writer.digest(mesh.identity()).bytes(origin.as_bytes()).bytes(label.name.as_bytes()).uint(number);
        writer.uint(label.kind as u8).list(&label.receivers, |writer, name| writer.bytes(name.as_bytes()));
        hashes.iter().fold(writer.uint(len).digest(&root_of(hashes)), Writer::digest);
        Self::peek(&signed::sign(writer, key)?)
    }

    /// Reads an item and checks no signature.
    #[doc(hidden)]
    pub fn peek(bytes: &[u8]) -> Result<Arc<Self>> {
        let mut file = SignedFile::new(bytes, Kind::Item, limits::MESH_MESSAGE)?;
        let reader = &mut file.contents;
        let (identity, origin) = (reader.digest()?, reader.name()?);
        let name =
            str::from_utf8(reader.bytes()?).map_err(|_| error!(Malformed, "an item's name is not UTF-8"))?.to_owned();
        check_router_name(&origin).and_then(|()| check_name(&name))?;
        let (number, kind) =
            (reader.uint()?, reader.choice(&[ItemKind::File, ItemKind::Executable, ItemKind::Folder])?);
        let receivers = reader.list(limits::ROUTERS, "receivers", Reader::name)?;
        let (len, root): (u64, _) = (reader.uint()?, reader.digest()?);
        ensure!(len <= limits::ITEM, Limit, "an item has {len} bytes; the limit is {}", limits::ITEM);
        let hashes = reader.repeat(len.div_ceil(chunk_bytes(len)) as usize, Reader::digest)?;
        ensure!(root_of(&hashes) == root, Malformed, "an item's chunks do not lead to its root");
        let (label, digest) = (Label { name, kind, receivers }, file.digest);
        reader.end(Arc::new(Self { identity, origin, label, number, len, root, hashes, digest, bytes: bytes.into() }))
    }

    /// Fails unless a sender of this mesh signed it under its own name.
    pub(super) fn check(&self, mesh: &Mesh) -> Result<()> {
        let origin = mesh.find(&self.origin).filter(|origin| origin.source && self.identity == *mesh.identity());
        let origin = origin.ok_or_else(|| error!(State, "{:?} may not send in this mesh", self.origin))?;
        let file = SignedFile::new(&self.bytes, Kind::Item, limits::MESH_MESSAGE)?;
        ensure!(
            file.contents.suite == mesh.suite() && file.is_from(&origin.key)?,
            Untrusted,
            "an item is not signed by its origin"
        );
        Ok(())
    }

    /// The name of the router that pushed it.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.label.name
    }

    /// Its name, kind and receivers.
    pub fn label(&self) -> &Label {
        &self.label
    }

    /// Rises with each push of its name.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// Its length in bytes.
    pub fn size(&self) -> u64 {
        self.len
    }

    /// Whether this router is to store it.
    pub fn is_for(&self, router: &str) -> bool {
        router != self.origin
            && (self.label.receivers.is_empty() || self.label.receivers.iter().any(|name| name == router))
    }

    /// A later item of the same name compares greater.
    pub(super) fn age(&self) -> (u64, Digest) {
        (self.number, self.root)
    }

    pub(super) fn slot(&self) -> Digest {
        slot_of(&self.origin, self.name())
    }

    pub(super) fn digest(&self) -> &Digest {
        &self.digest
    }

    pub(super) fn bytes(&self) -> &Arc<[u8]> {
        &self.bytes
    }

    pub(super) fn hashes(&self) -> &[Digest] {
        &self.hashes
    }

    pub(super) fn chunks(&self) -> u32 {
        self.hashes.len() as u32
    }

    /// Where a chunk begins, and its length.
    pub(super) fn place(&self, chunk: u32) -> (u64, usize) {
        let offset = u64::from(chunk) * chunk_bytes(self.len);
        (offset, chunk_bytes(self.len).min(self.len.saturating_sub(offset)) as usize)
    }

    pub(super) fn has_chunk(&self, chunk: u32, bytes: &[u8]) -> bool {
        bytes.len() == self.place(chunk).1 && self.hashes.get(chunk as usize) == Some(&hash_chunk(bytes))
    }
}
