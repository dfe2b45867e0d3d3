//! All of a router's replicas, and the table that leads from a chunk's digest to those that have it.

use super::replica::Replica;
use crate::crypto::Digest;
use crate::mesh::catalog::{Index, Item, OriginKey, Version};
use core::ops::RangeInclusive;
use std::collections::{BTreeMap, BTreeSet};

/// Names a replica in one life of the router.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ReplicaId(u32);

impl ReplicaId {
    pub(super) const FIRST: Self = Self(0);
    const LAST: Self = Self(u32::MAX);
}

#[derive(Default)]
pub(super) struct Replicas {
    all: BTreeMap<ReplicaId, Box<Replica>>,
    last: u32,
    by_version: BTreeMap<(OriginKey, Version), ReplicaId>,
    /// Without the hand-overs.
    by_slot: BTreeSet<(Digest, ReplicaId)>,
    /// Each distinct chunk of each index. Chunks are reused within one origin only, or a member could push guessed
    /// digests and have them filled.
    chunks: BTreeSet<(OriginKey, u64, ReplicaId, u32)>,
}

fn short(digest: &Digest) -> u64 {
    u64::from_le_bytes(digest.prefix())
}

fn chunk_keys(
    origin: OriginKey,
    id: ReplicaId,
    index: &Index,
) -> impl Iterator<Item = (OriginKey, u64, ReplicaId, u32)> {
    let distinct = (0..).zip(&index.chunks).filter(|(at, chunk)| chunk.first == *at);
    distinct.map(move |(at, chunk)| (origin, short(&chunk.digest), id, at))
}

impl Replicas {
    pub fn add(&mut self, replica: Replica) -> ReplicaId {
        let mut id = ReplicaId::FIRST;
        while id == ReplicaId::FIRST || self.all.contains_key(&id) {
            self.last = self.last.wrapping_add(1);
            id = ReplicaId(self.last);
        }
        self.by_version.insert((replica.item.origin_key, replica.item.version), id);
        if !replica.item.label().once {
            self.by_slot.insert((replica.item.slot, id));
        }
        self.all.insert(id, replica.into());
        self.list_chunks(id);
        id
    }

    pub fn remove(&mut self, id: ReplicaId) -> Option<Box<Replica>> {
        self.unlist_chunks(id);
        let replica = self.all.remove(&id)?;
        self.by_version.remove(&(replica.item.origin_key, replica.item.version));
        self.by_slot.remove(&(replica.item.slot, id));
        Some(replica)
    }

    /// Has others find the chunks of its index.
    pub fn list_chunks(&mut self, id: ReplicaId) {
        if let Some(Replica { item, index: Some(index), .. }) = self.all.get(&id).map(|it| &**it) {
            self.chunks.extend(chunk_keys(item.origin_key, id, index));
        }
    }

    pub fn unlist_chunks(&mut self, id: ReplicaId) {
        if let Some(Replica { item, index: Some(index), .. }) = self.all.get(&id).map(|it| &**it) {
            chunk_keys(item.origin_key, id, index).for_each(|key| _ = self.chunks.remove(&key));
        }
    }

    pub fn get(&self, id: ReplicaId) -> Option<&Replica> {
        self.all.get(&id).map(|it| &**it)
    }

    pub fn get_mut(&mut self, id: ReplicaId) -> Option<&mut Replica> {
        self.all.get_mut(&id).map(|it| &mut **it)
    }

    pub fn iter(&self) -> impl Iterator<Item = (ReplicaId, &Replica)> {
        self.all.iter().map(|(id, replica)| (*id, &**replica))
    }

    /// The one after this, in a circle.
    pub fn after(&self, id: ReplicaId) -> Option<ReplicaId> {
        self.all.range(id..).map(|(next, _)| *next).find(|next| *next != id).or(self.all.keys().next().copied())
    }

    pub fn find(&self, item: &Item) -> Option<ReplicaId> {
        self.by_version.get(&(item.origin_key, item.version)).copied()
    }

    /// In order.
    pub fn of_origin(
        &self,
        origin: OriginKey,
        versions: RangeInclusive<Version>,
    ) -> impl Iterator<Item = (ReplicaId, &Replica)> {
        let ids = self.by_version.range((origin, *versions.start())..=(origin, *versions.end()));
        ids.filter_map(|(_, id)| Some((*id, self.get(*id)?)))
    }

    pub fn of_slot(&self, slot: Digest) -> impl Iterator<Item = (ReplicaId, &Replica)> {
        let ids = self.by_slot.range((slot, ReplicaId::FIRST)..=(slot, ReplicaId::LAST));
        ids.filter_map(|(_, id)| Some((*id, self.get(*id)?)))
    }

    /// Whether any item of this origin has chunks.
    pub fn has_chunks(&self, origin: OriginKey) -> bool {
        self.chunks.range((origin, 0, ReplicaId::FIRST, 0)..).next().is_some_and(|(found, ..)| *found == origin)
    }

    /// The replicas that are believed to hold a chunk, each with the chunk's place in its index.
    pub fn holders(&self, origin: OriginKey, digest: &Digest) -> impl Iterator<Item = (&Replica, u32)> {
        let found = self
            .chunks
            .range((origin, short(digest), ReplicaId::FIRST, 0)..=(origin, short(digest), ReplicaId::LAST, u32::MAX));
        let found = found.filter_map(|(_, _, id, chunk)| Some((self.get(*id)?, *chunk)));
        found.filter(move |(replica, chunk)| {
            let is_same = replica.index.as_ref().is_some_and(|index| index.chunks[*chunk as usize].digest == *digest);
            is_same && replica.held[*chunk as usize]
        })
    }
}
