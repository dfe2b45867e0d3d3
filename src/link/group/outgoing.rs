//! The bundles that a speaker has made, and how many datagrams each is still due.

use super::OWED_BYTES;
use super::bundle::{Encoder, LastPlan, MOST_BYTES, MOST_MESSAGES};
use bytes::Bytes;
use core::ops::Range;
use std::collections::BTreeMap;

/// A child that still waits for a bundle from this many bytes ago has fallen out of step with the group.
const KEPT_BYTES: usize = 2 * OWED_BYTES;
const KEPT_BUNDLES: usize = 512;
/// Those that no child waits for are kept a little, since some child may be a moment behind the others.
const SPARE_BYTES: usize = 1 << 20;
const SPARE_MS: u64 = 1000;

/// A message for a link is `head` and then `body`. Children share the body's memory, which tells it from all others.
#[derive(Clone)]
pub(super) struct Letter {
    pub head: Vec<u8>,
    pub body: Bytes,
    pub made_at: u64,
}

impl Letter {
    pub fn len(&self) -> usize {
        self.head.len() + self.body.len()
    }

    pub fn is(&self, other: &Self) -> bool {
        core::ptr::eq::<[u8]>(&*self.body, &*other.body) && self.head == other.head
    }
}

pub(super) struct Bundle {
    pub encoder: Encoder,
    pub contents: Vec<(Letter, Range<usize>)>,
    /// The serial that each shard went out with, by its index.
    pub serials: Vec<u64>,
    /// How many shards go out unasked, and how many in all.
    pub first_pass: usize,
    pub wanted: usize,
    made_at: u64,
}

impl Bundle {
    pub fn is_due(&self) -> bool {
        self.serials.len() < self.wanted
    }
}

#[derive(Default)]
pub(super) struct Bundles {
    pub by_number: BTreeMap<u64, Bundle>,
    pub plan: LastPlan,
    made: u64,
}

impl Bundles {
    /// The number of the latest bundle that has this letter.
    pub fn find(&self, letter: &Letter) -> Option<u64> {
        let has_it = |bundle: &Bundle| bundle.contents.iter().any(|(known, _)| known.is(letter));
        self.by_number.iter().rev().find(|(_, bundle)| has_it(bundle)).map(|(number, _)| *number)
    }

    /// Makes one of the first of these letters, with about `enough` bytes. The first is in no bundle, and fits one.
    pub fn make<'a>(
        &mut self,
        letters: impl Iterator<Item = &'a Letter>,
        enough: usize,
        longest_shard: usize,
        now: u64,
    ) -> &mut Bundle {
        let (mut bytes, mut contents) = (Vec::new(), Vec::new());
        for letter in letters.take(MOST_MESSAGES) {
            let place = bytes.len()..bytes.len() + letter.len();
            if bytes.len() >= enough || place.end > MOST_BYTES || self.find(letter).is_some() {
                break;
            }
            bytes.extend_from_slice(&letter.head);
            bytes.extend_from_slice(&letter.body);
            contents.push((letter.clone(), place));
        }
        self.made += 1;
        let encoder = Encoder::new(bytes, longest_shard);
        let bundle = Bundle {
            first_pass: encoder.shape.shards,
            wanted: 0,
            encoder,
            contents,
            serials: Vec::new(),
            made_at: now,
        };
        self.by_number.entry(self.made).or_insert(bundle)
    }

    /// Stops sending those that no child waits for, and forgets the old ones. One that is very old goes in any case.
    pub fn sweep(&mut self, is_claimed: impl Fn(u64) -> bool, now: u64) {
        let (mut later_bytes, mut forgotten) = (0, Vec::new());
        for (later, (number, bundle)) in self.by_number.iter_mut().rev().enumerate() {
            let is_kept = if is_claimed(*number) {
                later_bytes < KEPT_BYTES
            } else {
                bundle.wanted = 0;
                bundle.encoder.rest();
                later_bytes < SPARE_BYTES && now < bundle.made_at + SPARE_MS
            };
            if !is_kept || later >= KEPT_BUNDLES {
                forgotten.push(*number);
            }
            later_bytes += bundle.encoder.shape.len();
        }
        for number in forgotten {
            self.by_number.remove(&number);
        }
    }
}
