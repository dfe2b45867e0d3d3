//! The moving window of descriptors that a verifier accepts frames for.

use crate::crypto::Digest;
use crate::manifest::{Manifest, NodeId};
use crate::small_map::SmallMap;
use crate::validity::Point;
use crate::wire::{Descriptor, Round, Sizes};
use alloc::sync::Arc;
use alloc::vec::Vec;

/// A descriptor that its source has sealed.
#[derive(Debug)]
pub struct KnownDescriptor {
    pub(super) source: NodeId,
    pub(super) statement: Digest,
    pub(super) descriptor: Descriptor,
    /// Empty under `check = "hashes"`.
    pub(super) bases: Vec<Point>,
    pub(super) bytes: Vec<u8>,
}

impl KnownDescriptor {
    /// The source.
    pub fn source(&self) -> NodeId {
        self.source
    }

    /// The statement, by which frames name it.
    pub fn statement(&self) -> Digest {
        self.statement
    }

    /// The sealed message.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

impl core::ops::Deref for KnownDescriptor {
    type Target = Descriptor;

    fn deref(&self) -> &Descriptor {
        &self.descriptor
    }
}

#[derive(Debug)]
pub(crate) struct DescriptorWindow {
    known: SmallMap<Digest, Arc<KnownDescriptor>>,
    /// Rounds below this are no longer accepted.
    floor: Round,
    capacity: usize,
}

impl DescriptorWindow {
    /// Room for the open generations, their extra runs, and the closed ones whose frames are still on their way.
    fn capacity(manifest: &Manifest) -> usize {
        (4 * manifest.params().window as usize + 16) * manifest.shape().sources
    }

    /// The most memory that a window takes.
    pub fn max_bytes(manifest: &Manifest) -> usize {
        Self::capacity(manifest)
            * (2 * Sizes::of(manifest).descriptor + manifest.shape().blocks * size_of::<Point>() + 256)
    }

    pub(super) fn new(manifest: &Manifest) -> Self {
        Self { known: SmallMap::default(), floor: Round::default(), capacity: Self::capacity(manifest) }
    }

    pub(super) fn get(&self, statement: &Digest) -> Option<&Arc<KnownDescriptor>> {
        self.known.get(statement)
    }

    pub(super) fn overlapping(&self, new: &KnownDescriptor) -> Option<&Arc<KnownDescriptor>> {
        self.known
            .values()
            .find(|known| known.source == new.source && known.first < new.end() && new.first < known.end())
    }

    pub(super) fn floor(&self) -> Round {
        self.floor
    }

    pub(super) fn raise_floor(&mut self, floor: Round) {
        if floor > self.floor {
            self.floor = floor;
            self.known.retain(|_, known| known.end() > floor);
        }
    }

    /// For a judge, at which nothing expires. Evidence holds few descriptors.
    pub(super) fn keep(&mut self, descriptor: Arc<KnownDescriptor>) {
        self.known.insert(descriptor.statement, descriptor);
    }

    pub(super) fn insert(&mut self, descriptor: Arc<KnownDescriptor>) {
        self.raise_floor(Round::first(descriptor.first.transmission));
        self.known.insert(descriptor.statement, descriptor);
        if self.known.len() > self.capacity {
            self.raise_floor(self.known.values().map(|known| known.end()).min().unwrap_or_default());
        }
    }
}
