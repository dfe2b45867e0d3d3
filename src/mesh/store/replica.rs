//! What a router has of one item, and where that lies.

use super::files::Store;
use super::journal::{Journal, Key, Table, kind};
use super::storage::{Budget, PRIVATE, Ticket};
use crate::codec::{Reader, VERSION_3, Writer};
use crate::crypto::Suite;
use crate::mesh::catalog::folder::Unpacker;
use crate::mesh::catalog::{Index, Item, Pieces};
use crate::{Result, text};
use std::sync::Arc;

/// Where a pass over an item's files has got to.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cursor {
    pub(super) file: usize,
    /// `None` until the file itself has been looked at.
    pub(super) chunk: Option<u32>,
}

/// A packed folder on its way into files.
pub(crate) struct Unpacking {
    pub(super) unpacker: Unpacker,
    pub(super) root: String,
    pub(super) next_chunk: u32,
    /// The file that is being written, and its length so far.
    pub(super) file: (String, u64),
}

/// An item that is received goes through these in their order, and back to an earlier one if some of it is damaged.
pub(crate) enum Stage {
    /// It has no room, or the store has failed it. It is tried again later.
    Refused(String),
    /// It waits for its index, or for chunks.
    Fetching,
    /// Looks for files that have not changed since the version before.
    Comparing(Cursor),
    /// Looks for chunks that are in the store already.
    Gathering(u32),
    /// Reads it all back. The store is not believed.
    Auditing(Cursor),
    /// Gives its files their modes.
    Finishing(usize),
    Unpacking(Box<Unpacking>),
    /// Waits until its bytes are safe. They then move from this path to their place.
    Syncing(Ticket, String),
    /// Waits until that is safe too.
    Committing(Ticket),
    Stored,
    /// A later version has replaced it before it was whole. That one takes what it can use.
    Spare,
    /// A later version is to replace it, and it is damaged.
    Decayed,
    /// It belongs to the receiver now, and counts against the quota for as long as it stays where it was put.
    HandedOver,
}

pub(crate) struct Replica {
    pub item: Arc<Item>,
    pub stage: Stage,
    pub index: Option<Arc<Index>>,
    /// Whether its key has been removed, replaced or convicted.
    pub is_orphan: bool,
    /// Whether it is being mended.
    pub is_damaged: bool,
    /// Whether this router has pushed it. It then stays in the private folder.
    pub(super) is_own: bool,
    /// Names its journal records, and its place in the private folder.
    pub(super) name: [u8; 16],
    /// Whether its bytes lie in the private folder.
    pub(super) is_staged: bool,
    /// The name in its origin's folder that it has, or has claimed.
    pub(super) target: Option<String>,
    /// Whether it has been put there. The bytes of a packed folder stay in the private folder all the same.
    pub(super) is_in_place: bool,
    /// Whether an earlier life may have received chunks that this one has not looked for yet.
    pub(super) is_resumed: bool,
    /// Whether it is a push of this router that nobody has heard of yet.
    pub(super) is_unpublished: bool,
    /// Whether something was in its place when it was begun.
    pub(super) has_namesake: bool,
    /// Whether it is to be held. One that is not stays only until its successor has come.
    pub(super) is_wanted: bool,
    /// Whether the version before it was replaced before it was whole.
    pub(super) follows_unfinished: bool,
    /// Whether the very same file was in its place already.
    pub(super) is_unchanged: bool,
    /// What has come of its index.
    pub(super) index_bytes: Vec<u8>,
    /// By chunk.
    pub(super) held: Vec<bool>,
    /// The distinct chunks that it lacks.
    pub(super) lacking: u32,
    /// By file: whether the version before has it, under the same path.
    pub(super) borrowed: Vec<bool>,
    /// By file: its stamp when it was last read through.
    pub(super) stamps: Vec<u64>,
    /// What it counts against the quota.
    pub(super) charged: u64,
    pub(super) refusals: u32,
    /// The audits that it has failed since it was last whole.
    pub(super) failed_audits: u32,
    /// When it was begun, or last got or gave a piece.
    pub(super) active_at: u64,
    /// When it was stored, or its hook last changed its state.
    pub settled_at: Option<u64>,
}

pub(super) fn staged_path(name: &[u8; 16]) -> String {
    format!("{PRIVATE}/data-{}", text::hex(name))
}

/// `inner` may be empty.
pub(super) fn join(root: &str, inner: &str) -> String {
    if inner.is_empty() { root.into() } else { format!("{root}/{inner}") }
}

/// The bytes of a chunk, if this file has them at this offset.
pub(super) fn read_chunk(
    store: &mut dyn Store,
    (path, offset): (&str, u64),
    index: &Index,
    chunk: u32,
    budget: &mut Budget,
) -> Option<Vec<u8>> {
    let mut bytes = vec![0; index.chunks.get(chunk as usize)?.len as usize];
    let len = store.read(path, offset, &mut bytes).unwrap_or(0);
    budget.spend(len);
    (len == bytes.len() && index.has_chunk(chunk, &bytes)).then_some(bytes)
}

impl Replica {
    pub(super) fn new(item: Arc<Item>, name: [u8; 16], is_own: bool) -> Self {
        Self {
            item,
            stage: Stage::Fetching,
            index: None,
            is_orphan: false,
            is_damaged: false,
            is_own,
            name,
            is_staged: true,
            target: None,
            is_in_place: false,
            is_resumed: false,
            is_unpublished: false,
            has_namesake: false,
            is_wanted: true,
            follows_unfinished: false,
            is_unchanged: false,
            index_bytes: Vec::new(),
            held: Vec::new(),
            lacking: 0,
            borrowed: Vec::new(),
            stamps: Vec::new(),
            charged: 0,
            refusals: 0,
            failed_audits: 0,
            active_at: 0,
            settled_at: None,
        }
    }

    pub(super) fn save(&self, journal: &mut Journal) {
        let mut writer = Writer::bare(VERSION_3, Suite::Ed25519);
        writer.bytes(&self.item.bytes).uint(self.is_own).uint(self.is_staged).uint(self.is_in_place);
        writer.bytes(self.target.as_deref().unwrap_or_default().as_bytes());
        journal.put(Key::new(kind::REPLICA, self.name), writer.out);
    }

    pub(super) fn index_key(&self, piece: u32) -> Key {
        Key { kind: kind::INDEX, id: self.name, part: piece }
    }

    pub(super) fn forget_index(&mut self, journal: &mut Journal) {
        (0..self.item.index_pieces()).for_each(|piece| journal.remove(self.index_key(piece)));
        self.index = None;
        self.index_bytes = Vec::new();
        (self.held, self.borrowed, self.stamps) = (Vec::new(), Vec::new(), Vec::new());
    }

    /// Reads what [`Replica::save`] wrote, with as much of its index as the journal has.
    pub(super) fn load(name: [u8; 16], record: &[u8], items: &Table) -> Result<Self> {
        let mut reader = Reader { version: VERSION_3, suite: Suite::Ed25519, rest: record };
        let mut replica = Self::new(Item::peek(reader.bytes()?)?, name, reader.flag()?);
        replica.is_staged = reader.flag()?;
        replica.is_in_place = reader.flag()?;
        replica.is_resumed = true;
        replica.target =
            Some(String::from_utf8_lossy(reader.bytes()?).into_owned()).filter(|target| !target.is_empty());
        let pieces = (0..replica.item.index_pieces()).map_while(|piece| items.get(&replica.index_key(piece)));
        replica.index_bytes = pieces.flatten().copied().collect();
        Ok(replica)
    }

    pub(super) fn set_index(&mut self, index: Arc<Index>, is_held: bool) {
        self.borrowed = vec![false; index.files.len()];
        self.stamps = vec![0; index.files.len()];
        self.index = Some(index);
        self.hold_all(is_held);
    }

    pub(super) fn hold_all(&mut self, is_held: bool) {
        let chunks = self.index.as_ref().map_or(&[][..], |index| &index.chunks);
        self.held = vec![is_held; chunks.len()];
        self.lacking = (0..).zip(chunks).filter(|(at, chunk)| !is_held && chunk.first == *at).count() as u32;
    }

    pub(super) fn hold(&mut self, chunk: u32, is_held: bool) {
        let is_first = self.index.as_ref().is_some_and(|index| index.chunks[chunk as usize].first == chunk);
        if core::mem::replace(&mut self.held[chunk as usize], is_held) != is_held && is_first {
            self.lacking = if is_held { self.lacking - 1 } else { self.lacking + 1 };
        }
    }

    pub(super) fn staged_path(&self) -> String {
        staged_path(&self.name)
    }

    pub(super) fn public_path(&self) -> String {
        format!("{}/{}", self.item.origin(), self.target.as_deref().unwrap_or(self.item.name()))
    }

    /// Where one of its files lies now.
    pub(super) fn path_of(&self, index: &Index, file: usize) -> String {
        let is_staged = self.is_staged && !self.borrowed[file];
        join(&if is_staged { self.staged_path() } else { self.public_path() }, &index.files[file].entry.path)
    }

    /// `None` if the store does not have it after all.
    pub(super) fn read(&self, store: &mut dyn Store, chunk: u32, budget: &mut Budget) -> Option<Vec<u8>> {
        let index = self.index.as_ref()?;
        let place = index.chunks.get(chunk as usize)?;
        read_chunk(store, (&self.path_of(index, place.file as usize), place.offset), index, chunk, budget)
    }

    /// Whether an operator should see it: it is to be held, or lies in its place.
    pub fn is_listed(&self) -> bool {
        !self.is_unpublished && (self.is_wanted || self.is_in_place || self.is_orphan)
    }

    /// Whether a later version has replaced it.
    pub fn is_outdated(&self) -> bool {
        !self.is_wanted
    }

    /// Whether it was whole when it was last looked at, and lies in its place.
    pub fn is_whole(&self) -> bool {
        match self.stage {
            Stage::Stored => true,
            Stage::Auditing(_) => !self.is_damaged && (!self.is_staged || self.is_own || self.is_unpacked()),
            _ => false,
        }
    }

    /// Whether it is a packed folder whose files have been put in their place.
    pub(super) fn is_unpacked(&self) -> bool {
        self.item.is_packed() && self.is_in_place
    }

    /// Whether it will not become whole as it is.
    pub fn is_given_up(&self) -> bool {
        matches!(self.stage, Stage::Refused(_) | Stage::Spare | Stage::Decayed)
    }

    /// Whether it has pieces to give, or will have.
    pub fn can_serve(&self) -> bool {
        !self.is_given_up() && !self.is_orphan && (self.is_own || !self.item.label().once)
    }

    /// How many pieces it has in all, once its index has come.
    pub fn pieces(&self) -> Option<u32> {
        Some(self.item.index_pieces() + self.index.as_ref()?.chunks.len() as u32)
    }

    pub fn has_piece(&self, piece: u32) -> bool {
        let chunk = piece.checked_sub(self.item.index_pieces());
        self.index.is_some() && chunk.is_none_or(|chunk| self.held.get(chunk as usize) == Some(&true))
    }

    /// The pieces that it is known to lack: the rest of its index, or else its distinct chunks.
    pub fn lacking(&self) -> Pieces {
        let first = self.item.index_pieces();
        let Some(index) = &self.index else {
            return Pieces::range((self.index_bytes.len() / Index::PIECE) as u32..first);
        };
        let lacking = (0..).zip(&index.chunks).filter(|(at, chunk)| chunk.first == *at && !self.held[*at as usize]);
        Pieces::of(lacking.map(|(at, _)| first + at..first + at + 1))
    }

    pub fn bytes_held(&self) -> u64 {
        if matches!(self.stage, Stage::Stored | Stage::HandedOver) {
            return self.item.size();
        }
        let chunks = self.index.iter().flat_map(|index| &index.chunks).zip(&self.held);
        chunks.filter(|(_, is_held)| **is_held).map(|(chunk, _)| u64::from(chunk.len)).sum()
    }
}
