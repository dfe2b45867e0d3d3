//! A router that joins in a new epoch is a stranger to its neighbours, who take no call from it. So it hands them the
//! manifest outside any connection. The authority's signature is all that is trusted of that.

use crate::bucket::Bucket;
use std::collections::BTreeMap;

/// Each piece has this, eight bytes that name the manifest, and its position and the count in two bytes each.
const PREFIX: &[u8] = b"\x02greeting";
const PIECE_BYTES: usize = 1100;
const MOST_PIECES: usize = 1024;
/// Manifests that are put together at once.
const PARTIAL: usize = 2;

pub(super) fn is_greeting(datagram: &[u8]) -> bool {
    datagram.starts_with(PREFIX)
}

pub(super) fn pieces<'a>(tag: &'a [u8], manifest: &'a [u8]) -> impl Iterator<Item = Vec<u8>> + 'a {
    let count = manifest.len().div_ceil(PIECE_BYTES);
    let piece = move |(at, bytes): (usize, &[u8])| {
        [PREFIX, &tag[..8], &(at as u16).to_le_bytes(), &(count as u16).to_le_bytes(), bytes].concat()
    };
    manifest.chunks(PIECE_BYTES).enumerate().take(if count <= MOST_PIECES { count } else { 0 }).map(piece)
}

pub(super) struct Greetings {
    /// By name and count.
    partial: BTreeMap<([u8; 8], usize), BTreeMap<usize, Vec<u8>>>,
    /// Anybody can send these, and each whole one costs signature checks.
    allowance: Bucket,
}

impl Greetings {
    pub fn new() -> Self {
        Self { partial: BTreeMap::new(), allowance: Bucket::new(4, 1) }
    }

    /// Returns a manifest, which nobody has checked, once its last piece has come.
    pub fn take(&mut self, datagram: &[u8], own_tag: &[u8], now: u64) -> Option<Vec<u8>> {
        let (tag, rest) = datagram.strip_prefix(PREFIX)?.split_first_chunk::<8>()?;
        let ([a, b, c, d], bytes) = rest.split_first_chunk()?;
        let (at, count) = (usize::from(u16::from_le_bytes([*a, *b])), usize::from(u16::from_le_bytes([*c, *d])));
        if at >= count || count > MOST_PIECES || bytes.len() > PIECE_BYTES || own_tag.starts_with(tag) {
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
        Some(self.partial.remove(&(*tag, count))?.into_values().flatten().collect())
    }
}
