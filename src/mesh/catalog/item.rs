//! What an origin signs: a version of a file or a folder, a hand-over, a removal, or the end of its hand-overs.

use crate::codec::{Kind, Reader, VERSION_2, VERSION_3, Writer};
use crate::crypto::merkle::{Tree, join_digests};
use crate::crypto::{Digest, Hasher, PublicKey, Suite};
use crate::manifest::names::{check_name, check_router_name, fold};
use crate::manifest::signed::{self, SignedFile};
use crate::manifest::{Member, Mesh};
use crate::mesh::base::Identity;
use crate::{Result, limits};
use std::sync::Arc;

/// Bytes in each piece of an index but the last.
pub(super) const INDEX_PIECE: usize = 64 << 10;
/// What each file and folder counts against a quota besides its bytes.
const ENTRY_BYTES: u64 = 4 << 10;
/// The highest number that JSON readers keep exact.
const HIGHEST_NUMBER: u64 = (1 << 53) - 1;

/// What an item's bytes are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ItemKind {
    /// A file.
    #[default]
    File = 0,
    /// A file with the executable bit.
    Executable = 1,
    /// A folder. Programs write and read it as [`folder`](super::folder) encodes it.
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
    /// Whether it is handed over: it then belongs to its receivers, replaces nothing, and the mesh forgets it.
    pub once: bool,
    /// Whether only the store's owner may read it.
    pub is_private: bool,
}

impl Label {
    /// For a file that goes to every router.
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), ..Self::default() }
    }
}

/// What an item says of its bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Contents {
    pub size: u64,
    /// Its files and folders, itself included.
    pub entries: u32,
    pub index_len: u32,
    /// The digest of its index. That has a salt, so only a receiver can confirm a guess at the bytes.
    pub root: Digest,
}

impl Contents {
    /// What it counts against a quota.
    pub fn cost(&self) -> u64 {
        self.size + u64::from(self.index_len) + ENTRY_BYTES * u64::from(self.entries)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// Publishes a version, or hands over if the label says `once`.
    Push(Contents),
    /// Takes back all earlier items of its name.
    Remove,
    /// Ends all earlier hand-overs but those with these numbers, which are in order. It has no name.
    Close(Vec<u64>),
}

/// Names one item of an origin. A later one compares greater, and no two tie.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version {
    pub number: u64,
    /// The start of the item's digest.
    pub tag: [u8; 16],
}

impl Version {
    /// All versions with a number in this range.
    pub fn numbered(first: u64, last: u64) -> core::ops::RangeInclusive<Self> {
        Self { number: first, tag: [0; 16] }..=Self { number: last, tag: [u8::MAX; 16] }
    }
}

/// Stands for an origin's name. Unlike an id, it outlasts an epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct OriginKey(pub u64);

impl OriginKey {
    pub fn of(origin: &str) -> Self {
        Self(u64::from_le_bytes(slot_of(origin, "").prefix()))
    }
}

/// An item, as its origin has signed it.
#[derive(Debug)]
pub struct Item {
    identity: Digest,
    origin: String,
    /// The start of a digest of the key that signed it. Version 2 has none.
    signer: Option<[u8; 16]>,
    label: Label,
    pub(crate) action: Action,
    pub(crate) version: Version,
    pub(crate) slot: Digest,
    pub(crate) origin_key: OriginKey,
    /// An item of version 2 has no index. It lists the digests of chunks at fixed offsets, and its folder is packed.
    pub(super) fixed_chunks: Option<Vec<Digest>>,
    pub(crate) bytes: Arc<[u8]>,
}

/// What the items of one name share.
pub(crate) fn slot_of(origin: &str, name: &str) -> Digest {
    Hasher::new(Suite::Ed25519, "slot").bytes(origin.as_bytes()).bytes(b"/").bytes(fold(name).as_bytes()).finish()
}

fn signer_of(key: &PublicKey) -> [u8; 16] {
    Hasher::new(Suite::Ed25519, "key-name").bytes(key.der()).finish().prefix()
}

/// The length of the chunks of an item of version 2.
pub(super) fn fixed_chunk_len(size: u64) -> u64 {
    (size / 1024).clamp(32 << 10, 1 << 20).next_power_of_two()
}

fn read_size(reader: &mut Reader) -> Result<u64> {
    let size = reader.uint()?;
    ensure!(size <= limits::ITEM, Limit, "an item has {size} bytes; the limit is {}", limits::ITEM);
    Ok(size)
}

fn read_fixed_chunks(reader: &mut Reader) -> Result<(Contents, Vec<Digest>)> {
    let (size, root) = (read_size(reader)?, reader.digest()?);
    let chunks = reader.repeat(size.div_ceil(fixed_chunk_len(size)) as usize, Reader::digest)?;
    let found = Tree::new(chunks.clone(), join_digests(Suite::Ed25519)).map(|tree| *tree.root()).unwrap_or_default();
    ensure!(found == root, Malformed, "an item's chunks do not lead to its root");
    Ok((Contents { size, entries: 1, index_len: 0, root }, chunks))
}

fn read_action(reader: &mut Reader, label: &mut Label) -> Result<Action> {
    match reader.choice(&[0, 1, 2])? {
        0 => {
            label.once = reader.flag()?;
            label.is_private = reader.flag()?;
            let contents = Contents {
                size: read_size(reader)?,
                entries: reader.size(limits::FOLDER_ENTRIES + 1, "entries")? as u32,
                index_len: reader.size(limits::INDEX, "bytes of index")? as u32,
                root: reader.digest()?,
            };
            ensure!(contents.index_len > 0, Malformed, "an item has no index");
            Ok(Action::Push(contents))
        }
        1 => Ok(Action::Remove),
        _ => {
            let open = reader.list(limits::ITEMS_PER_ORIGIN, "hand-overs", Reader::uint)?;
            ensure!(open.is_sorted(), Malformed, "the open hand-overs must be in order");
            Ok(Action::Close(open))
        }
    }
}

fn begin(me: &Identity, version: u8, label: &Label, number: u64) -> Result<Writer> {
    ensure!(number <= HIGHEST_NUMBER, Limit, "this router has no numbers left; give it a new name");
    let mut writer = Writer::new(version, Kind::Item, me.mesh.suite());
    writer.digest(me.mesh.identity()).bytes(me.name().as_bytes()).bytes(label.name.as_bytes()).uint(number);
    writer.uint(label.kind as u8).list(&label.receivers, |writer, name| writer.bytes(name.as_bytes()));
    Ok(writer)
}

impl Item {
    pub(crate) fn sign(me: &Identity, label: &Label, number: u64, action: &Action) -> Result<Arc<Self>> {
        let mut writer = begin(me, VERSION_3, label, number)?;
        writer.raw(&signer_of(me.key.public()));
        match action {
            Action::Push(Contents { size, entries, index_len, root }) => {
                writer.uint(0u8).uint(label.once).uint(label.is_private);
                writer.uint(*size).uint(*entries).uint(*index_len).digest(root)
            }
            Action::Remove => writer.uint(1u8),
            Action::Close(open) => writer.uint(2u8).list(open, |writer, number| writer.uint(*number)),
        };
        Self::peek(&signed::sign(writer, &me.key)?)
    }

    /// The same item under this router's present name and key, and with this number.
    pub(crate) fn sign_again(&self, me: &Identity, number: u64) -> Result<Arc<Self>> {
        let Some(chunks) = &self.fixed_chunks else { return Self::sign(me, &self.label, number, &self.action) };
        let mut writer = begin(me, VERSION_2, &self.label, number)?;
        chunks.iter().fold(writer.uint(self.size()).digest(&self.contents().root), Writer::digest);
        Self::peek(&signed::sign(writer, &me.key)?)
    }

    /// Reads an item and checks no signature.
    #[doc(hidden)]
    pub fn peek(bytes: &[u8]) -> Result<Arc<Self>> {
        let mut file = SignedFile::new(bytes, Kind::Item, limits::MESH_MESSAGE)?;
        let reader = &mut file.contents;
        let (identity, origin) = (reader.digest()?, reader.name()?);
        let name = str::from_utf8(reader.bytes()?).map_err(|_| error!(Malformed, "an item's name is not UTF-8"))?;
        let (mut label, number) = (Label::new(name), reader.uint()?);
        label.kind = reader.choice(&[ItemKind::File, ItemKind::Executable, ItemKind::Folder])?;
        label.receivers = reader.list(limits::ROUTERS, "receivers", Reader::name)?;
        let (signer, action, fixed_chunks) = if reader.version == VERSION_2 {
            let (contents, chunks) = read_fixed_chunks(reader)?;
            (None, Action::Push(contents), Some(chunks))
        } else {
            (Some(reader.array()?), read_action(reader, &mut label)?, None)
        };
        check_router_name(&origin)?;
        match action {
            Action::Close(_) => ensure!(name.is_empty(), Malformed, "the end of hand-overs has a name"),
            _ => check_name(name)?,
        }
        let is_push = matches!(action, Action::Push(_));
        ensure!(is_push || label.receivers.is_empty(), Malformed, "only a push has receivers");
        let version = Version { number, tag: file.digest.prefix() };
        let (slot, origin_key, bytes) = (slot_of(&origin, name), OriginKey::of(&origin), bytes.into());
        let item = Self { identity, origin, signer, label, action, version, slot, origin_key, fixed_chunks, bytes };
        reader.end(Arc::new(item))
    }

    /// Its origin, if that may send in this mesh.
    fn sender<'m>(&self, mesh: &'m Mesh) -> Option<&'m Arc<Member>> {
        mesh.find(&self.origin).filter(|origin| origin.source && self.identity == *mesh.identity())
    }

    /// Fails unless a sender of this mesh signed it under its own name.
    pub(crate) fn check(&self, mesh: &Mesh) -> Result<()> {
        let origin = self.sender(mesh).ok_or_else(|| error!(State, "{:?} may not send in this mesh", self.origin))?;
        let file = SignedFile::new(&self.bytes, Kind::Item, limits::MESH_MESSAGE)?;
        let names_key = self.signer.is_none_or(|signer| signer == signer_of(&origin.key));
        let is_genuine = names_key && file.contents.suite == mesh.suite() && file.is_from(&origin.key)?;
        ensure!(is_genuine, Untrusted, "an item is not signed by its origin");
        Ok(())
    }

    pub(crate) fn is_signed_by(&self, key: &PublicKey) -> bool {
        SignedFile::new(&self.bytes, Kind::Item, limits::MESH_MESSAGE).and_then(|file| file.is_from(key)) == Ok(true)
    }

    /// For an item that has passed [`Item::check`] under some manifest: whether it would under this one.
    pub(crate) fn is_current(&self, mesh: &Mesh) -> bool {
        match self.signer {
            Some(signer) => self.sender(mesh).is_some_and(|origin| signer_of(&origin.key) == signer),
            None => self.check(mesh).is_ok(),
        }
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

    /// Rises with each push of its name. It is the time of the push in milliseconds, unless the clock had gone back.
    pub fn number(&self) -> u64 {
        self.version.number
    }

    /// Its length in bytes. That of a folder is the sum of its files'.
    pub fn size(&self) -> u64 {
        self.contents().size
    }

    /// Whether it takes its name back, and has no bytes.
    pub fn is_removal(&self) -> bool {
        self.action == Action::Remove
    }

    /// Whether this router is to store it.
    pub fn is_for(&self, router: &str) -> bool {
        router != self.origin
            && (self.label.receivers.is_empty() || self.label.receivers.iter().any(|name| name == router))
    }

    /// Whether this router may have its bytes.
    pub(crate) fn may_go_to(&self, router: &str) -> bool {
        router == self.origin || self.is_for(router)
    }

    pub(crate) fn contents(&self) -> Contents {
        if let Action::Push(contents) = self.action { contents } else { Contents::default() }
    }

    /// Whether it publishes a version.
    pub(crate) fn is_version(&self) -> bool {
        matches!(self.action, Action::Push(_)) && !self.label.once
    }

    pub(crate) fn has_fixed_chunks(&self) -> bool {
        self.fixed_chunks.is_some()
    }

    /// Whether its bytes are a packed folder, which a receiver keeps beside the unpacked one.
    pub(crate) fn is_packed(&self) -> bool {
        self.fixed_chunks.is_some() && self.label.kind == ItemKind::Folder
    }

    pub(crate) fn index_pieces(&self) -> u32 {
        self.contents().index_len.div_ceil(INDEX_PIECE as u32)
    }

    /// Whether this removal, or this end of hand-overs, takes the other item back.
    pub(crate) fn ends(&self, other: &Self) -> bool {
        self.version > other.version
            && match &self.action {
                Action::Push(_) => false,
                Action::Remove => self.slot == other.slot,
                Action::Close(open) if other.label.once => open.binary_search(&other.number()).is_err(),
                Action::Close(_) => self.slot == other.slot,
            }
    }
}

impl core::fmt::Display for Item {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(f, "{}/{}", self.origin, self.name())
    }
}
