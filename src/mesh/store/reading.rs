//! Reading a stored item back for the router's owner. Each chunk is checked as it is read.

use super::holdings::Holdings;
use super::replica::{Replica, Stage};
use super::replicas::ReplicaId;
use super::storage::Budget;
use crate::Result;
use crate::mesh::catalog::folder::MAGIC;
use crate::mesh::catalog::{Index, ItemKind, slot_of};

/// A stretch of what a program reads.
enum Stretch {
    Header(Vec<u8>),
    Chunk(u32),
}

/// Each with its length. A folder reads as its packed form.
fn stretches<'a>(replica: &Replica, index: &'a Index) -> impl Iterator<Item = (Stretch, u64)> + use<'a> {
    let is_folder = replica.item.label().kind == ItemKind::Folder && !replica.item.is_packed();
    index.files.iter().flat_map(move |file| {
        let header = match file.entry.path.is_empty() {
            true => MAGIC.to_vec(),
            false => file.entry.header(),
        };
        let header =
            is_folder.then_some((header.len() as u64, header)).map(|(len, header)| (Stretch::Header(header), len));
        header
            .into_iter()
            .chain(file.chunks.clone().map(|at| (Stretch::Chunk(at), index.chunks[at as usize].len.into())))
    })
}

impl Holdings {
    /// The latest item of this origin and name that is stored in full.
    pub fn stored(&self, origin: &str, name: &str) -> Option<(ReplicaId, &Replica)> {
        let is_stored = |replica: &Replica| replica.is_whole() || matches!(replica.stage, Stage::Committing(_));
        let stored = self.replicas.of_slot(slot_of(origin, name)).filter(|(_, it)| is_stored(it) && !it.is_unpublished);
        stored.max_by_key(|(_, replica)| replica.item.version)
    }

    pub fn stored_id(&self, origin: &str, name: &str) -> Result<ReplicaId> {
        let found = self.stored(origin, name).map(|(id, _)| id);
        found.ok_or_else(|| error!(State, "no item {name:?} of {origin:?} is stored here"))
    }

    /// The bytes that [`Holdings::read`] gives in all.
    pub fn readable_len(&self, id: ReplicaId) -> u64 {
        let found = self.get(id).and_then(|replica| Some((replica, replica.index.as_ref()?)));
        found.map_or(0, |(replica, index)| stretches(replica, index).map(|(_, len)| len).sum())
    }

    /// Reads from `offset` on, and returns how many bytes there were.
    pub fn read(&mut self, id: ReplicaId, mut offset: u64, out: &mut [u8]) -> Result<usize> {
        let Some((replica, index)) = self.replicas.get(id).and_then(|it| Some((it, it.index.clone()?))) else {
            return Ok(0);
        };
        let mut filled = 0;
        for (stretch, len) in stretches(replica, &index) {
            if filled == out.len() {
                break;
            } else if offset >= len {
                offset -= len;
                continue;
            }
            let bytes = match stretch {
                Stretch::Header(header) => Some(header),
                Stretch::Chunk(chunk) => replica.read(&mut *self.storage.store, chunk, &mut Budget::for_one_step()),
            };
            let Some(bytes) = bytes else {
                let cause = error!(State, "the store's copy of {} is damaged, and is being mended", replica.item);
                self.doubt(id);
                return Err(cause);
            };
            let part = &bytes[core::mem::take(&mut offset) as usize..];
            let len = part.len().min(out.len() - filled);
            out[filled..filled + len].copy_from_slice(&part[..len]);
            filled += len;
        }
        Ok(filled)
    }
}
