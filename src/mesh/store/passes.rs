//! The passes over an item's files, from its first piece until it is whole. Each call does a small part of one.

use super::files::Store;
use super::holdings::{Change, Holdings};
use super::replica::{Cursor, Stage, join, read_chunk};
use super::replicas::ReplicaId;
use super::storage::Budget;
use crate::check::holds;
use crate::mesh::catalog::Index;
use crate::mesh::catalog::folder::EntryKind;
use crate::{ErrorKind, Result};
use std::sync::Arc;

/// A store that damages a download this often refuses it.
const MOST_FAILED_AUDITS: u32 = 3;
/// Replicas that are asked for one chunk.
const MOST_DONORS: usize = 4;

/// What one look at a file shows.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sight {
    /// It has the right kind and length, and this stamp.
    Fits(u64),
    /// It is missing or too short.
    Short,
    /// It is too long, or of another kind.
    Misfit,
    RightChunk,
    WrongChunk(u32),
    /// All of it has been seen.
    End,
}

impl Cursor {
    pub(super) fn next_file(&mut self) {
        *self = Self { file: self.file + 1, chunk: None };
    }

    /// Takes the next look at the present file, which is at `path`.
    pub(super) fn look(&mut self, store: &mut dyn Store, path: &str, index: &Index, budget: &mut Budget) -> Sight {
        let file = &index.files[self.file];
        let Some(chunk) = self.chunk else {
            budget.spend(0);
            self.chunk = Some(file.chunks.start);
            return match store.about(path).ok().flatten() {
                None => Sight::Short,
                Some(about) if about.is_folder != (file.entry.kind == EntryKind::Folder) => Sight::Misfit,
                Some(about) if about.is_folder => Sight::Fits(0),
                Some(about) if about.len == file.entry.len => Sight::Fits(about.stamp),
                Some(about) if about.len < file.entry.len => Sight::Short,
                Some(_) => Sight::Misfit,
            };
        };
        if chunk == file.chunks.end {
            return Sight::End;
        }
        self.chunk = Some(chunk + 1);
        match read_chunk(store, (path, index.chunks[chunk as usize].offset), index, chunk, budget) {
            Some(_) => Sight::RightChunk,
            None => Sight::WrongChunk(chunk),
        }
    }
}

impl Holdings {
    /// Takes a piece that has come, and says whether it was new. An error is the sender's fault.
    pub fn put(&mut self, id: ReplicaId, piece: u32, bytes: &[u8]) -> Result<bool> {
        let Some(replica) = self.replicas.get_mut(id) else { return Ok(false) };
        if !matches!(replica.stage, Stage::Fetching | Stage::Comparing(_) | Stage::Gathering(_)) {
            return Ok(false);
        }
        let Some(index) = replica.index.clone() else { return self.put_index(id, piece, bytes) };
        let Some(chunk) = piece.checked_sub(replica.item.index_pieces()) else { return Ok(false) };
        if replica.held.get(chunk as usize) == Some(&true) {
            return Ok(false);
        }
        ensure!(holds(index.has_chunk(chunk, bytes)), Untrusted, "it sends a chunk that the origin did not sign");
        replica.active_at = self.now;
        match self.write_chunk(id, &index, chunk, bytes) {
            Err(cause) => self.refuse(id, &cause.to_string()),
            Ok(()) if self.get(id).is_some_and(|it| it.lacking == 0 && matches!(it.stage, Stage::Fetching)) => {
                self.set_stage(id, Stage::Gathering(0));
            }
            Ok(()) => {}
        }
        Ok(true)
    }

    fn write_chunk(&mut self, id: ReplicaId, index: &Index, chunk: u32, bytes: &[u8]) -> Result<()> {
        let (Some(replica), place) = (self.replicas.get_mut(id), &index.chunks[chunk as usize]) else { return Ok(()) };
        self.storage.store.write(&replica.path_of(index, place.file as usize), place.offset, bytes)?;
        replica.hold(chunk, true);
        Ok(())
    }

    fn put_index(&mut self, id: ReplicaId, piece: u32, bytes: &[u8]) -> Result<bool> {
        let Some(replica) = self.replicas.get_mut(id) else { return Ok(false) };
        let (len, whole) = (replica.index_bytes.len(), replica.item.contents().index_len as usize);
        if piece as usize != len / Index::PIECE {
            return Ok(false);
        }
        ensure!(
            bytes.len() == Index::PIECE.min(whole - len),
            Untrusted,
            "it sends a piece of an index with a wrong length"
        );
        replica.active_at = self.now;
        replica.index_bytes.extend_from_slice(bytes);
        self.storage.items.put(replica.index_key(piece), bytes.into());
        if replica.index_bytes.len() == whole {
            match Index::open(&replica.item, core::mem::take(&mut replica.index_bytes)) {
                Ok(index) => self.take_index(id, index.into()),
                Err(cause) if cause.kind() == ErrorKind::Untrusted => {
                    replica.forget_index(&mut self.storage.items);
                    return Err(cause);
                }
                Err(cause) => self.refuse(id, &cause.to_string()),
            }
        }
        Ok(true)
    }

    pub(super) fn take_index(&mut self, id: ReplicaId, index: Arc<Index>) {
        let same = self.predecessors(id).into_iter().find(|other| {
            let pair = self.get(*other).zip(self.get(id));
            pair.is_some_and(|(old, new)| {
                let has_same_files = old.index.as_ref().is_some_and(|old| old.content == index.content);
                has_same_files && !old.is_staged && old.item.name() == new.item.name()
            })
        });
        let target = same.and_then(|other| self.forget(other)).and_then(|old| old.target);
        let Some(replica) = self.replicas.get_mut(id) else { return };
        replica.set_index(index, target.is_some());
        if target.is_some() {
            // The same bytes are in its place already, and are not disturbed.
            self.storage.discard(&replica.staged_path());
            replica.target = target;
            replica.is_staged = false;
            replica.is_in_place = true;
            let cost = replica.item.contents().cost();
            self.quota.charge(replica.item.origin_key, &mut replica.charged, cost);
            replica.save(&mut self.storage.items);
        }
        let stage =
            if replica.is_staged { Stage::Comparing(Cursor::default()) } else { Stage::Auditing(Cursor::default()) };
        self.replicas.list_chunks(id);
        self.set_stage(id, stage);
    }

    /// Does the next bit of a busy replica's work. An error has it refused.
    pub(super) fn advance(&mut self, id: ReplicaId, budget: &mut Budget) -> Result<()> {
        let Some((replica, index)) = self.replicas.get(id).and_then(|it| Some((it, it.index.clone()?))) else {
            return Err(error!(State, "its index is lost"));
        };
        match replica.stage {
            Stage::Comparing(cursor) => self.compare(id, &index, cursor, budget),
            Stage::Gathering(chunk) => self.gather(id, &index, chunk, budget),
            Stage::Auditing(cursor) => self.audit(id, &index, cursor, budget),
            Stage::Finishing(file) => self.finish(id, &index, file, budget),
            Stage::Unpacking(_) => self.unpack(id, &index, budget),
            _ => self.place(id, budget),
        }
    }

    fn compare(&mut self, id: ReplicaId, index: &Index, mut cursor: Cursor, budget: &mut Budget) -> Result<()> {
        let Some(replica) = self.replicas.get_mut(id) else { return Ok(()) };
        let may_borrow = !replica.is_own && !replica.item.label().once && !replica.item.is_packed();
        if !may_borrow || cursor.file == index.files.len() {
            return self.end_comparison(id, index);
        }
        let file = &index.files[cursor.file];
        match cursor.look(&mut *self.storage.store, &join(&replica.public_path(), &file.entry.path), index, budget) {
            Sight::Fits(_) | Sight::RightChunk => {}
            Sight::End => {
                replica.is_unchanged = index.files.len() == 1 && file.entry.kind != EntryKind::Folder;
                if self.can_link && !file.chunks.is_empty() {
                    replica.borrowed[cursor.file] = true;
                    file.chunks.clone().for_each(|chunk| replica.hold(chunk, true));
                }
                cursor.next_file();
            }
            _ if cursor.file == 0 => cursor.file = index.files.len(),
            _ => cursor.next_file(),
        }
        replica.stage = Stage::Comparing(cursor);
        Ok(())
    }

    /// Now it is known how much room the item takes besides the version before.
    fn end_comparison(&mut self, id: ReplicaId, index: &Index) -> Result<()> {
        let Some(replica) = self.replicas.get(id) else { return Ok(()) };
        let borrowed = index.files.iter().zip(&replica.borrowed).filter(|(_, is_borrowed)| **is_borrowed);
        let cost = replica.item.contents().cost() - borrowed.map(|(file, _)| file.entry.len).sum::<u64>();
        self.charge(id, cost)?;
        self.set_stage(id, Stage::Gathering(0));
        let Some(replica) = self.replicas.get_mut(id).filter(|replica| replica.is_resumed) else { return Ok(()) };
        for (file, _) in index.files.iter().zip(replica.borrowed.clone()).filter(|(_, is_borrowed)| !is_borrowed) {
            file.chunks.clone().for_each(|chunk| replica.hold(chunk, false));
        }
        Ok(())
    }

    /// The bytes of a chunk from anywhere in the store: another item, or the same place in the version before.
    fn find_chunk(&mut self, id: ReplicaId, index: &Index, chunk: u32, budget: &mut Budget) -> Option<Vec<u8>> {
        let (replica, place) = (self.replicas.get(id)?, &index.chunks[chunk as usize]);
        let store = &mut *self.storage.store;
        let mut donors = self.replicas.holders(replica.item.origin_key, &place.digest).take(MOST_DONORS);
        donors.find_map(|(donor, at)| donor.read(store, at, budget)).or_else(|| {
            let path = join(&replica.public_path(), &index.files[place.file as usize].entry.path);
            let is_published = !replica.is_own && !replica.item.label().once;
            is_published.then(|| read_chunk(store, (&path, place.offset), index, chunk, budget)).flatten()
        })
    }

    fn gather(&mut self, id: ReplicaId, index: &Index, start: u32, budget: &mut Budget) -> Result<()> {
        let Some(replica) = self.replicas.get_mut(id) else { return Ok(()) };
        let Some(chunk) = (start..index.chunks.len() as u32).find(|chunk| !replica.held[*chunk as usize]) else {
            replica.is_resumed = false;
            let stage = if replica.lacking == 0 { Stage::Auditing(Cursor::default()) } else { Stage::Fetching };
            self.drop_spares(id);
            self.set_stage(id, stage);
            return Ok(());
        };
        budget.spend(0);
        replica.stage = Stage::Gathering(chunk + 1);
        if replica.is_resumed && replica.read(&mut *self.storage.store, chunk, budget).is_some() {
            replica.hold(chunk, true);
        } else if let Some(bytes) = self.find_chunk(id, index, chunk, budget) {
            budget.spend(bytes.len());
            self.write_chunk(id, index, chunk, &bytes)?;
        }
        Ok(())
    }

    fn audit(&mut self, id: ReplicaId, index: &Index, mut cursor: Cursor, budget: &mut Budget) -> Result<()> {
        let Some(replica) = self.replicas.get_mut(id) else { return Ok(()) };
        let Some(file) = index.files.get(cursor.file) else { return self.end_audit(id) };
        let (path, is_borrowed) = (replica.path_of(index, cursor.file), replica.borrowed[cursor.file]);
        match cursor.look(&mut *self.storage.store, &path, index, budget) {
            Sight::Fits(stamp) => replica.stamps[cursor.file] = stamp,
            Sight::RightChunk => {}
            Sight::End => cursor.next_file(),
            _ if !replica.is_staged => {
                self.mend(id);
                return Ok(());
            }
            Sight::Short if !is_borrowed => {}
            Sight::WrongChunk(chunk) if !is_borrowed => replica.hold(chunk, false),
            // A store cannot shorten a file.
            _ => {
                replica.borrowed[cursor.file] = false;
                replica.is_unchanged = false;
                self.storage.discard(&replica.path_of(index, cursor.file));
                file.chunks.clone().for_each(|chunk| replica.hold(chunk, false));
                cursor.next_file();
            }
        }
        replica.stage = Stage::Auditing(cursor);
        Ok(())
    }

    fn end_audit(&mut self, id: ReplicaId) -> Result<()> {
        let Some(replica) = self.replicas.get_mut(id) else { return Ok(()) };
        if replica.held.contains(&false) {
            replica.failed_audits += 1;
            ensure!(
                replica.failed_audits < MOST_FAILED_AUDITS,
                System,
                "the store does not keep what is written to it"
            );
            self.note_damage(id);
            self.set_stage(id, Stage::Gathering(0));
            return Ok(());
        }
        let is_unpacked = replica.is_unpacked() && self.storage.store.about(&replica.public_path())?.is_some();
        if replica.is_own || !replica.is_staged || is_unpacked {
            self.arrive(id, false);
        } else {
            self.begin_placing(id);
        }
        Ok(())
    }

    fn note_damage(&mut self, id: ReplicaId) {
        if let Some(replica) = self.replicas.get_mut(id).filter(|replica| !replica.is_damaged) {
            replica.is_damaged = true;
            self.log.write(format_args!("its copy of {} is damaged", replica.item));
            self.changes.push(Change::Damaged(replica.item.clone()));
            self.hooks.remove(&replica.item);
        }
    }

    /// A copy that was in its place is put together again, from what is left of it and from any holder.
    fn mend(&mut self, id: ReplicaId) {
        self.note_damage(id);
        let Some(replica) = self.replicas.get_mut(id) else { return };
        if replica.is_orphan && self.storage.store.about(&replica.public_path()) == Ok(None) {
            // An operator has removed it.
            self.forget(id);
        } else if replica.is_orphan || !replica.is_wanted {
            self.set_stage(id, Stage::Decayed);
        } else {
            replica.is_staged = true;
            replica.hold_all(false);
            replica.save(&mut self.storage.items);
            self.set_stage(id, Stage::Comparing(Cursor::default()));
        }
    }

    /// Has a replica that was whole read through again, since something about it is wrong.
    pub(super) fn doubt(&mut self, id: ReplicaId) {
        if self.get(id).is_some_and(|replica| matches!(replica.stage, Stage::Stored)) {
            self.set_stage(id, Stage::Auditing(Cursor::default()));
        }
    }

    /// A piece to send. `None` if the store does not have it after all; the replica is then mended.
    pub fn read_piece(&mut self, id: ReplicaId, piece: u32, budget: &mut Budget) -> Option<Vec<u8>> {
        let replica = self.replicas.get_mut(id)?;
        let Some(chunk) = piece.checked_sub(replica.item.index_pieces()) else {
            let bytes = replica.index.as_ref()?.piece(piece)?;
            budget.spend(bytes.len());
            return Some(bytes.into());
        };
        replica.active_at = self.now;
        let bytes = replica.read(&mut *self.storage.store, chunk, budget);
        if bytes.is_none() {
            self.doubt(id);
        }
        bytes
    }
}
