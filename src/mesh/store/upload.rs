//! A push of this router on its way into the store. It is cut into chunks and hashed as it comes, before the disk has it.

use super::holdings::Holdings;
use super::replica::{Replica, Stage, join, staged_path};
use crate::crypto::Digest;
use crate::mesh::catalog::folder::{Entry, EntryKind, Part, Unpacker};
use crate::mesh::catalog::{Contents, Index, IndexWriter, Item, ItemKind, Label, OriginKey, hash_chunk};
use crate::{Result, limits};
use std::sync::Arc;

/// Where a chunk ends depends on its last bytes alone, so an insertion changes only the chunk that it falls into.
const SHORTEST_CHUNK: usize = 24 << 10;
const USUAL_CHUNK: usize = 32 << 10;

pub(crate) struct Upload {
    pub label: Label,
    name: [u8; 16],
    /// For a folder.
    unpacker: Option<Unpacker>,
    index: IndexWriter,
    /// The file that is being written, with its length so far, and its chunks.
    file: Entry,
    chunks: Vec<(u32, Digest)>,
    /// Its bytes after the last of those.
    uncut: Vec<u8>,
    /// The origin that it counts against, and as how much.
    origin: OriginKey,
    charged: u64,
}

impl Upload {
    /// Cuts chunks off the start of `bytes` for as long as more than `kept` are left, and returns the rest.
    fn cut<'b>(chunks: &mut Vec<(u32, Digest)>, mut bytes: &'b [u8], kept: usize) -> &'b [u8] {
        while bytes.len() > kept {
            let cutter = fastcdc::v2020::FastCDC::new(bytes, SHORTEST_CHUNK, USUAL_CHUNK, limits::CHUNK);
            let (chunk, rest) = bytes.split_at(cutter.cut(0, bytes.len()).1);
            chunks.push((chunk.len() as u32, hash_chunk(chunk)));
            bytes = rest;
        }
        bytes
    }

    fn add_bytes(&mut self, bytes: &[u8]) {
        self.uncut.extend_from_slice(bytes);
        let left = Self::cut(&mut self.chunks, &self.uncut, limits::CHUNK).len();
        self.uncut.drain(..self.uncut.len() - left);
        self.file.len += bytes.len() as u64;
    }

    /// Adds the file that is being written to the index, and begins the next.
    fn end_file(&mut self, next: Entry) -> Result<()> {
        Self::cut(&mut self.chunks, &self.uncut, 0);
        self.uncut.clear();
        self.index
            .add(&core::mem::replace(&mut self.file, Entry { len: 0, ..next }), &core::mem::take(&mut self.chunks))
    }

    /// Once it has all its bytes: what its item is to say of them, and its index.
    pub fn end(&mut self) -> Result<(Contents, Vec<u8>)> {
        self.unpacker.iter().try_for_each(Unpacker::check_end)?;
        self.end_file(self.file.clone())?;
        Ok(core::mem::replace(&mut self.index, IndexWriter::new([0; 16])).finish())
    }
}

impl Holdings {
    /// Fails unless an item of this router, with this many bytes and entries, would have room.
    pub fn check_room(&self, size: u64, entries: u32) -> Result<()> {
        ensure!(size <= limits::ITEM, Limit, "it has {size} bytes; the limit for an item is {}", limits::ITEM);
        self.quota.check(OriginKey::of(self.me.name()), Contents { size, entries, ..Contents::default() }.cost())
    }

    pub fn begin_upload(&mut self, label: Label) -> Upload {
        let kind = match label.kind {
            ItemKind::File => EntryKind::File,
            ItemKind::Executable => EntryKind::Executable,
            ItemKind::Folder => EntryKind::Folder,
        };
        Upload {
            name: self.rng.array(),
            unpacker: (kind == EntryKind::Folder).then(Unpacker::default),
            index: IndexWriter::new(self.rng.array()),
            file: Entry { is_private: label.is_private, ..Entry::new(String::new(), kind, 0) },
            chunks: Vec::new(),
            uncut: Vec::new(),
            origin: OriginKey::of(self.me.name()),
            charged: 0,
            label,
        }
    }

    /// Has the upload count with `more` bytes than it has.
    fn make_room(&mut self, upload: &mut Upload, more: u64) -> Result<()> {
        let mut contents = upload.index.contents();
        contents.size = contents.size.saturating_add(upload.file.len).saturating_add(more);
        contents.entries += 1;
        ensure!(contents.size <= limits::ITEM, Limit, "an item has at most {} bytes", limits::ITEM);
        self.quota.check(upload.origin, contents.cost().saturating_sub(upload.charged))?;
        self.quota.charge(upload.origin, &mut upload.charged, contents.cost());
        Ok(())
    }

    fn write_file(&mut self, upload: &mut Upload, bytes: &[u8]) -> Result<()> {
        self.make_room(upload, bytes.len() as u64)?;
        for bytes in bytes.chunks(limits::CHUNK) {
            self.storage.store.write(&join(&staged_path(&upload.name), &upload.file.path), upload.file.len, bytes)?;
            upload.add_bytes(bytes);
        }
        Ok(())
    }

    pub fn write_upload(&mut self, upload: &mut Upload, mut bytes: &[u8]) -> Result<()> {
        if upload.unpacker.is_none() {
            return self.write_file(upload, bytes);
        }
        while let Some(part) = upload.unpacker.as_mut().map_or(Ok(None), |unpacker| unpacker.next_part(&mut bytes))? {
            match part {
                Part::Data(data) => self.write_file(upload, data)?,
                Part::Entry(entry) => {
                    let len = entry.len;
                    upload.end_file(entry)?;
                    self.make_room(upload, len)?;
                }
            }
        }
        Ok(())
    }

    pub fn cancel_upload(&mut self, mut upload: Upload) {
        self.storage.discard(&staged_path(&upload.name));
        self.quota.charge(upload.origin, &mut upload.charged, 0);
    }

    /// Keeps an upload as the replica of the item that was signed for it. It stays unpublished until it is safe.
    pub fn keep_upload(&mut self, mut upload: Upload, item: &Arc<Item>, index: Index) {
        self.quota.charge(upload.origin, &mut upload.charged, 0);
        let mut replica = Replica::new(item.clone(), upload.name, true);
        for (piece, bytes) in (0..).map_while(|piece| Some((piece, index.piece(piece)?))) {
            self.storage.items.put(replica.index_key(piece), bytes.into());
        }
        replica.set_index(index.into(), true);
        replica.is_unpublished = true;
        replica.save(&mut self.storage.items);
        self.quota.charge(item.origin_key, &mut replica.charged, item.contents().cost());
        let id = self.replicas.add(replica);
        self.set_stage(id, Stage::Stored);
    }

    /// Ends the wait of a replica that [`Holdings::keep_upload`] has made.
    pub fn release(&mut self, item: &Item) {
        if let Some(replica) = self.replicas.find(item).and_then(|id| self.replicas.get_mut(id)) {
            replica.is_unpublished = false;
            replica.settled_at = Some(self.now);
        }
    }

    /// Removes the bytes of one of this router's own items.
    pub fn drop_own(&mut self, item: &Item) {
        if let Some(id) = self.replicas.find(item) {
            self.forget(id);
            self.note_room();
        }
    }
}
