//! A router that joins in a new epoch is a stranger to its neighbours, who take no call from it. So it hands them the
//! manifest outside any connection. The authority's signature is all that is trusted of that.
//!
//! The manifest names every router, so it goes encrypted under a key that follows from the mesh's identity.

use crate::bucket::Bucket;
use crate::crypto::Hasher;
use crate::manifest::Mesh;
use chacha20poly1305::aead::Aead;
use chacha20poly1305::{ChaCha20Poly1305, KeyInit, Nonce};
use std::collections::BTreeMap;

/// Each piece has this, a tag that names the manifest, and its position and the count in two bytes each.
const PREFIX: &[u8] = b"\x03greeting";
const PIECE_BYTES: usize = 1100;
const MOST_PIECES: usize = 1024;
/// Manifests that are put together at once.
const PARTIAL: usize = 2;

/// The start of a manifest's digest.
type Tag = [u8; 16];

/// Each manifest has a key of its own, so the nonce can be zero.
fn cipher(mesh: &Mesh, tag: &Tag) -> ChaCha20Poly1305 {
    ChaCha20Poly1305::new(&Hasher::new(mesh.suite(), "greeting").digest(mesh.identity()).bytes(tag).finish().0.into())
}

pub(crate) struct Greetings {
    /// By tag and count.
    partial: BTreeMap<(Tag, usize), BTreeMap<usize, Vec<u8>>>,
    /// Anybody can send these, and each whole one costs signature checks.
    allowance: Bucket,
}

impl Default for Greetings {
    fn default() -> Self {
        Self { partial: BTreeMap::new(), allowance: Bucket::new(4, 1) }
    }
}

impl Greetings {
    pub fn is_one(datagram: &[u8]) -> bool {
        datagram.starts_with(PREFIX)
    }

    /// The datagrams that carry this manifest.
    pub fn pieces(mesh: &Mesh) -> Vec<Vec<u8>> {
        let tag = mesh.digest().prefix();
        let sealed = cipher(mesh, &tag).encrypt(&Nonce::default(), mesh.bytes()).unwrap_or_default();
        let count = sealed.len().div_ceil(PIECE_BYTES);
        let piece = |(at, bytes): (u16, &[u8])| {
            [PREFIX, &tag, &at.to_le_bytes(), &(count as u16).to_le_bytes(), bytes].concat()
        };
        if count > MOST_PIECES { Vec::new() } else { (0..).zip(sealed.chunks(PIECE_BYTES)).map(piece).collect() }
    }

    /// Returns a manifest, which nobody has checked, once its last piece has come. `mesh` is the one in force.
    pub fn take(&mut self, datagram: &[u8], mesh: &Mesh, now: u64) -> Option<Vec<u8>> {
        let (tag, rest) = datagram.strip_prefix(PREFIX)?.split_first_chunk()?;
        let ([a, b, c, d], bytes) = rest.split_first_chunk()?;
        let (at, count) = (usize::from(u16::from_le_bytes([*a, *b])), usize::from(u16::from_le_bytes([*c, *d])));
        if at >= count || count > MOST_PIECES || bytes.len() > PIECE_BYTES || mesh.digest().prefix() == *tag {
            return None;
        } else if self.partial.len() == PARTIAL && !self.partial.contains_key(&(*tag, count)) {
            let smallest = *self.partial.iter().min_by_key(|(_, pieces)| pieces.len())?.0;
            self.partial.remove(&smallest);
        }
        let pieces = self.partial.entry((*tag, count)).or_default();
        pieces.insert(at, bytes.to_vec());
        if pieces.len() < count || !self.allowance.take(now) {
            return None;
        }
        let sealed = Vec::from_iter(self.partial.remove(&(*tag, count))?.into_values().flatten());
        cipher(mesh, tag).decrypt(&Nonce::default(), &sealed[..]).ok()
    }
}
