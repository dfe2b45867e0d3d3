//! The stubs of the frames that a node has sent or received, kept for as long as the source may trace their rounds.

use super::stub_of;
use crate::crypto::Digest;
use crate::manifest::Manifest;
use crate::small_map::SmallMap;
use crate::wire::{Query, Round};
use alloc::vec::Vec;

struct Stub {
    statement: Digest,
    bytes: Vec<u8>,
}

#[derive(Default)]
pub(crate) struct Stubs(SmallMap<Round, Vec<Stub>>);

impl Stubs {
    /// Keeps the stub of a frame that this node has made or accepted. Any other message is passed over.
    pub fn keep(&mut self, manifest: &Manifest, message: &[u8]) {
        if manifest.checks_by_hash()
            && let Some((round, statement, bytes)) = stub_of(manifest, message)
        {
            let stubs = self.0.or_default(round);
            if stubs.iter().all(|stub| stub.statement != statement) {
                stubs.push(Stub { statement, bytes });
            }
        }
    }

    pub fn find(&self, query: &Query) -> Option<&[u8]> {
        let stub = self.0.get(&query.round)?.iter().find(|stub| stub.statement == query.frame)?;
        Some(&stub.bytes)
    }

    /// Forgets the rounds before `first`, and the oldest of more than `most`. Those that are asked for stay.
    pub fn forget(&mut self, first: Round, most: usize, queries: &[Query]) {
        let is_asked_for = |round: &Round| queries.iter().any(|query| query.round == *round);
        let oldest = |stubs: &Self| stubs.0.keys().copied().find(|round| !is_asked_for(round));
        while let Some(oldest) = oldest(self)
            && (oldest < first || self.0.len() > most)
        {
            self.0.remove(&oldest);
        }
    }
}
