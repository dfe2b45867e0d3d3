//! Which records one neighbour lacks, and when they go to it.
//!
//! Each connection opens with a summary. Few records are listed by their fingerprints. Of many, a router first sends
//! a hash for each of 256 buckets, and lists only the buckets in which the neighbour then finds a difference.

use super::item::Version;
use super::records::{Key, Records};
use crate::bucket::Bucket;
use crate::manifest::NodeId;
use core::ops::Bound::{Excluded, Unbounded};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// A record that is to be sent.
type Outgoing = (Key, Arc<[u8]>);

/// The first bytes of its messages: the hashes of the buckets; a mask of buckets; such a mask and their fingerprints.
const HASHES: u8 = 5;
const WHICH: u8 = 6;
const FINGERPRINTS: u8 = 1;
pub(crate) const SYNC_KINDS: [u8; 3] = [HASHES, WHICH, FINGERPRINTS];
const BUCKETS: usize = 256;
const FEW_RECORDS: usize = 2 * BUCKETS;

/// One author's items get this many units of a link at once, and per second; and so do its other records. A router
/// that signs without end then costs each of the others a bounded share of its link and its processor.
const UNIT_BYTES: usize = 512;
const UNITS_AT_ONCE: u64 = 2 * crate::limits::ITEMS_PER_ORIGIN as u64;
const UNITS_PER_SECOND: u64 = 256;

/// Reports take this part of a link between them, and each may save up for this long. A later one replaces one that
/// waits, so nothing is lost. Otherwise the reports on busy origins would crowd out everybody's data.
const REPORT_SHARE: u64 = 8;
const REPORT_SAVINGS_MS: u64 = 200;

type Mask = [u8; BUCKETS / 8];

fn has_bucket(mask: &Mask, fingerprint: u64) -> bool {
    let bucket = fingerprint as usize % BUCKETS;
    mask[bucket / 8] >> (bucket % 8) & 1 == 1
}

fn hashes(records: &Records) -> [u64; BUCKETS] {
    let mut hashes = [0; BUCKETS];
    for record in records.all.values() {
        hashes[record.fingerprint as usize % BUCKETS] ^= record.fingerprint;
    }
    hashes
}

fn list(records: &Records, mask: &Mask) -> Vec<u8> {
    let listed = records.all.values().map(|record| record.fingerprint).filter(|it| has_bucket(mask, *it));
    let most = crate::limits::MESH_MESSAGE / size_of::<u64>() - BUCKETS;
    [FINGERPRINTS].into_iter().chain(*mask).chain(listed.take(most).flat_map(u64::to_le_bytes)).collect()
}

#[derive(Default)]
pub(crate) struct Gossip {
    unsent: BTreeSet<Key>,
    /// The kinds of summary that have come on this connection. Only the first of each counts.
    heard: BTreeSet<u8>,
    /// By author, and by whether the records are items.
    shares: BTreeMap<(NodeId, bool), Bucket>,
    /// The origin whose item went last. Origins take turns.
    last_origin: NodeId,
    /// For each report that has lately been sent: when the link will have had its share of time for it.
    paid_at: BTreeMap<Key, u64>,
}

impl Gossip {
    /// Starts over on a new connection. Returns the summary that opens it.
    pub fn reconnect(&mut self, records: &Records) -> Vec<u8> {
        self.unsent.clear();
        self.heard.clear();
        if records.all.len() <= FEW_RECORDS {
            return list(records, &[u8::MAX; BUCKETS / 8]);
        }
        [HASHES].into_iter().chain(hashes(records).into_iter().flat_map(u64::to_le_bytes)).collect()
    }

    /// Goes on under a new manifest, of whose records the neighbour has been sent none.
    pub fn restart(&mut self, records: &Records) {
        self.unsent = records.all.keys().copied().collect();
        self.shares.clear();
    }

    /// Whether the neighbour has said what it has.
    pub fn is_in_step(&self) -> bool {
        self.heard.contains(&FINGERPRINTS)
    }

    /// Takes a message of one of the [`SYNC_KINDS`], and returns any answer.
    pub fn take_summary(&mut self, records: &Records, kind: u8, body: &[u8]) -> Option<Vec<u8>> {
        if !self.heard.insert(kind) {
            return None;
        } else if kind == HASHES {
            let mut mask = Mask::default();
            for (bucket, (own, theirs)) in hashes(records).into_iter().zip(body.as_chunks().0).enumerate() {
                mask[bucket / 8] |= u8::from(own != u64::from_le_bytes(*theirs)) << (bucket % 8);
            }
            return Some([&[WHICH][..], &mask].concat());
        }
        let (mask, listed) = body.split_first_chunk()?;
        if kind == WHICH {
            return Some(list(records, mask));
        }
        let listed = BTreeSet::from_iter(listed.as_chunks().0.iter().map(|bytes| u64::from_le_bytes(*bytes)));
        for (key, record) in records.all.iter().filter(|(_, record)| has_bucket(mask, record.fingerprint)) {
            _ = if listed.contains(&record.fingerprint) { self.unsent.remove(key) } else { self.unsent.insert(*key) };
        }
        None
    }

    /// Notes the records that have come since the last call. `id` is the neighbour's.
    pub fn note_fresh(&mut self, records: &Records, id: NodeId) {
        for (key, from) in &records.fresh {
            _ = if *from == id { self.unsent.remove(key) } else { self.unsent.insert(*key) };
        }
        if self.unsent.len() > 2 * records.all.len() {
            self.unsent.retain(|key| records.all.contains_key(key));
        }
    }

    /// Moves a record to `out` if its author's share allows, or else returns when it will.
    fn take(&mut self, key: Key, records: &Records, now: u64, out: &mut Vec<(Key, Arc<[u8]>)>) -> Option<u64> {
        let new = || Bucket::new(UNITS_AT_ONCE, UNITS_PER_SECOND);
        let share = self.shares.entry((key.author(), matches!(key, Key::Item(..)))).or_insert_with(new);
        if !share.has_any(now) {
            return Some(share.refilled_at());
        }
        if let Some(record) = records.all.get(&key) {
            share.spend(record.bytes.len().div_ceil(UNIT_BYTES) as u64, now);
            out.push((key, record.bytes.clone()));
        }
        self.unsent.remove(&key);
        None
    }

    /// The newest unsent item of the origin whose turn it is. The newest, since somebody may be waiting for it.
    fn next_item(&self) -> Option<Key> {
        let last_of = |origin| Key::Item(origin, *Version::numbered(0, u64::MAX).end());
        let first_after = |key| match self.unsent.range((Excluded(key), Unbounded)).next()? {
            Key::Item(origin, _) => Some(*origin),
            _ => None,
        };
        let origin = first_after(last_of(self.last_origin)).or_else(|| first_after(last_of(NodeId::BROADCAST)))?;
        self.unsent.range(..=last_of(origin)).next_back().copied()
    }

    /// The records to send now, and when there will be more. Items take about `room` bytes, and `retry_at` is when the
    /// link will have more. The other records are few, and must not wait behind thousands of items.
    /// `kbit` is what the link carries.
    pub fn due(
        &mut self,
        records: &Records,
        mut room: usize,
        kbit: u64,
        (now, retry_at): (u64, u64),
    ) -> (Vec<Outgoing>, u64) {
        let (mut out, mut next_at) = (Vec::new(), u64::MAX);
        if !self.is_in_step() {
            return (out, next_at);
        }
        for key in Vec::from_iter(self.unsent.range(..=Key::Conviction(NodeId(u64::MAX))).copied()) {
            next_at = self.take(key, records, now, &mut out).map_or(next_at, |at| at.min(next_at));
        }
        let mut first_refused = None;
        while let Some(key) = self.next_item().filter(|key| Some(key.author()) != first_refused) {
            if room == 0 {
                next_at = next_at.min(retry_at);
                break;
            }
            self.last_origin = key.author();
            if let Some(at) = self.take(key, records, now, &mut out) {
                first_refused.get_or_insert(key.author());
                next_at = next_at.min(at);
            } else {
                first_refused = None;
                room = room.saturating_sub(records.all.get(&key).map_or(0, |record| record.bytes.len()));
            }
        }
        self.paid_at.retain(|_, at| *at + REPORT_SAVINGS_MS > now);
        for key in Vec::from_iter(self.unsent.range(Key::Links(NodeId::BROADCAST)..).copied()) {
            if let (Key::Report { .. }, Some(record)) = (key, records.all.get(&key)) {
                let sharers = self.paid_at.len() as u64 + 1;
                let paid_at = self.paid_at.entry(key).or_insert(now.saturating_sub(REPORT_SAVINGS_MS));
                if *paid_at > now {
                    next_at = next_at.min(*paid_at);
                    continue;
                }
                *paid_at += record.bytes.len() as u64 * 8 * REPORT_SHARE * sharers / kbit.max(1);
            }
            next_at = self.take(key, records, now, &mut out).map_or(next_at, |at| at.min(next_at));
        }
        (out, next_at)
    }
}
