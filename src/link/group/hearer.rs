//! A child's end of its parent's group: it gathers shards, and passes on the messages that it is referred to.

use super::bundle::{MOST_SHARDS, Shape, Spoiled};
use super::datagram::{Header, Key};
use super::message::{Feedback, Message, Reference};
use super::{FEEDBACK_MS, OWED_BYTES, OWED_REFERENCES};
use crate::limits;
use std::collections::{BTreeMap, VecDeque};

/// Genuine shards all but never fail to decode with this many more than the bundle has.
const SPARE_SHARDS: usize = 8;
/// What is kept of bundles that no reference waits for. A reference may be lost many times while shards still come.
const SPARE_BYTES: usize = OWED_BYTES + OWED_BYTES / 4;
const SPARE_MS: u64 = 4000;
const SPARE_BUNDLES: usize = 256;
/// How many datagrams may overtake another.
const REORDERING: usize = 128;
/// The gap between feedbacks while the group carries nothing for this child.
const BYSTANDER_FEEDBACK_MS: u64 = 1000;

#[derive(Default)]
struct Bundle {
    shards: BTreeMap<u16, Vec<u8>>,
    whole: Option<Vec<u8>>,
    /// From the first reference to it.
    shape: Option<Shape>,
    /// The references that wait for it.
    wanted: usize,
    began_at: u64,
}

impl Bundle {
    /// A short shard counts as a full one, so that the map's own memory is bounded too.
    fn bytes(&self) -> usize {
        self.whole.as_ref().map_or(self.shards.len() * limits::QUIC_DATAGRAM, Vec::len)
    }

    fn lacks(&self) -> usize {
        match (&self.whole, self.shape) {
            (None, Some(shape)) => shape.shards.saturating_sub(self.shards.len()).max(1),
            _ => 0,
        }
    }

    fn decode(&mut self) -> Result<(), Spoiled> {
        let Some(shape) = self.shape.filter(|shape| self.shards.len() >= shape.shards) else { return Ok(()) };
        if self.shards.values().any(|shard| shard.len() != shape.shard_len) {
            return Err(Spoiled);
        }
        self.whole = shape.decode(&self.shards)?;
        if self.whole.is_some() {
            self.shards.clear();
        } else if self.shards.len() >= shape.shards + SPARE_SHARDS {
            return Err(Spoiled);
        }
        Ok(())
    }
}

/// The parent has broken the rules of the group.
pub(in crate::link) struct Broken;

#[derive(Default)]
pub(in crate::link) struct Hearer {
    key: Option<Key>,
    bundles: BTreeMap<u64, Bundle>,
    references: VecDeque<Reference>,
    /// What the next feedback will say, but for the lacks.
    feedback: Feedback,
    /// The latest serials that have come, each with the end of its datagram's tag.
    seen: BTreeMap<u64, [u8; 4]>,
    told_at: Option<u64>,
    /// Bytes of bundles that have been settled since then.
    settled_bytes: usize,
    /// When a shard last brought something that this child was referred to.
    pub fed_at: u64,
    /// When any shard last came. Repairs for others lie between this child's own.
    pub heard_at: u64,
}

impl Hearer {
    /// What a child says first on each connection. A parent says nothing of its group to one that has not.
    pub fn greeting() -> Vec<u8> {
        Message::Feedback(Feedback::default()).encode().to_vec()
    }

    #[cfg(feature = "sim")]
    pub fn key(&self) -> Option<&Key> {
        self.key.as_ref()
    }

    pub fn hears(&self) -> bool {
        self.feedback.count > 0
    }

    pub fn has_message(&self) -> bool {
        let first = self.references.front().and_then(|reference| self.bundles.get(&reference.bundle));
        first.is_some_and(|bundle| bundle.whole.is_some())
    }

    /// Takes a message from the parent's link.
    pub fn take(&mut self, bytes: &[u8], now: u64) -> Result<(), Broken> {
        match Message::parse(bytes).map_err(|_| Broken)? {
            Message::Offer { term, key } => {
                if term != self.feedback.term {
                    *self = Self { feedback: Feedback { term, ..Feedback::default() }, ..Self::default() };
                }
                self.key = Some(key);
            }
            Message::Reference(reference) => self.take_reference(reference, now)?,
            Message::Dismissal => *self = Self::default(),
            Message::Feedback(_) => {}
        }
        Ok(())
    }

    fn take_reference(&mut self, reference: Reference, now: u64) -> Result<(), Broken> {
        // It may have been sent before this node's greeting arrived.
        if self.key.is_none() {
            return Ok(());
        }
        let owed: usize = self.references.iter().map(|earlier| earlier.shape.shards * limits::QUIC_DATAGRAM).sum();
        if owed >= OWED_BYTES || self.references.len() == OWED_REFERENCES {
            return Err(Broken);
        }
        let bundle = self.bundles.entry(reference.bundle).or_insert(Bundle { began_at: now, ..Bundle::default() });
        if *bundle.shape.get_or_insert(reference.shape) != reference.shape {
            return Err(Broken);
        }
        bundle.wanted += 1;
        self.feedback.is_spoiled |= !self.feedback.is_spoiled && bundle.decode().is_err();
        self.references.push_back(reference);
        Ok(())
    }

    /// Takes a datagram, and says whether it has this group's label.
    pub fn receive(&mut self, datagram: &[u8], now: u64) -> bool {
        let Some(key) = self.key.as_ref().filter(|key| key.is_on(datagram)) else { return false };
        if let Some((header, shard)) = key.open(datagram).filter(|_| !self.feedback.is_spoiled)
            && self.count(header, datagram.last_chunk().copied().unwrap_or_default(), now)
            && !shard.is_empty()
        {
            self.heard_at = now;
            self.keep(header, shard, now);
        }
        true
    }

    /// Returns false for a replay, which needs no key and so counts against nobody. A sibling that uses up serials must
    /// not make this child look lossy, so a serial that comes twice with different contents spoils the term.
    fn count(&mut self, header: Header, tag: [u8; 4], now: u64) -> bool {
        let feedback = &mut self.feedback;
        if let Some(known) = self.seen.get(&header.serial) {
            feedback.is_spoiled |= *known != tag;
            return false;
        }
        self.seen.insert(header.serial, tag);
        if self.seen.len() > REORDERING && self.seen.pop_first().is_some_and(|(oldest, _)| oldest == header.serial) {
            return false;
        }
        feedback.latest = feedback.latest.max(header.serial);
        feedback.count += 1;
        let delay = (now as u16).wrapping_sub(header.sent_at);
        if feedback.delay.is_none_or(|least| delay.wrapping_sub(least).cast_signed() < 0) {
            feedback.delay = Some(delay);
        }
        true
    }

    fn keep(&mut self, header: Header, shard: Vec<u8>, now: u64) {
        let bundle = self.bundles.entry(header.bundle).or_insert(Bundle { began_at: now, ..Bundle::default() });
        if bundle.whole.is_some() || bundle.shards.len() >= MOST_SHARDS + SPARE_SHARDS {
            return;
        }
        let is_new = bundle.shards.insert(header.index, shard).is_none();
        if is_new && bundle.shape.is_some() {
            self.feedback.is_spoiled |= bundle.decode().is_err();
        }
        if bundle.wanted == 0 {
            self.forget_spares(now);
        } else if is_new {
            self.fed_at = now;
        }
    }

    fn forget_spares(&mut self, now: u64) {
        self.bundles.retain(|_, bundle| bundle.wanted > 0 || now < bundle.began_at + SPARE_MS);
        loop {
            let spares = self.bundles.iter().filter(|(_, bundle)| bundle.wanted == 0);
            let bytes: usize = spares.clone().map(|(_, bundle)| bundle.bytes()).sum();
            let is_full = bytes > SPARE_BYTES || spares.clone().count() > SPARE_BUNDLES;
            // One that has been referred to before is the least likely to be needed.
            let least_needed = spares.min_by_key(|(_, bundle)| (bundle.shape.is_none(), bundle.began_at));
            let Some((&oldest, _)) = least_needed.filter(|_| is_full) else { return };
            self.bundles.remove(&oldest);
        }
    }

    /// The next message for this child, in the order of the references.
    pub fn read(&mut self) -> Option<Vec<u8>> {
        let reference = self.references.front_mut()?;
        let bundle = self.bundles.get_mut(&reference.bundle)?;
        let message = bundle.whole.as_ref()?[reference.messages.remove(0)].to_vec();
        if reference.messages.is_empty() {
            bundle.wanted -= 1;
            self.feedback.settled += 1;
            self.settled_bytes += reference.shape.len();
            self.references.pop_front();
        }
        Some(message)
    }

    /// When a feedback is due.
    pub fn timeout(&self) -> u64 {
        let is_served = !self.references.is_empty() || self.settled_bytes > 0 || self.feedback.is_spoiled;
        let gap = match () {
            _ if self.settled_bytes >= OWED_BYTES / 4 => 0,
            _ if is_served => FEEDBACK_MS,
            _ if self.feedback.delay.is_some() => BYSTANDER_FEEDBACK_MS,
            _ => return u64::MAX,
        };
        self.told_at.map_or(0, |at| at + gap)
    }

    /// The feedback for the parent, if one is due.
    pub fn feedback(&mut self, now: u64) -> Option<Vec<u8>> {
        self.forget_spares(now);
        if now < self.timeout() {
            return None;
        }
        let lacks = self.references.iter().map(|it| self.bundles.get(&it.bundle).map_or(0, Bundle::lacks)).collect();
        let feedback = Feedback { lacks, ..self.feedback.clone() };
        self.feedback.delay = None;
        self.told_at = Some(now);
        self.settled_bytes = 0;
        Some(Message::Feedback(feedback).encode().to_vec())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_old_datagram_that_comes_again_counts_against_nobody() {
        let mut hearer = Hearer::default();
        let header = |serial| Header { serial, ..Header::default() };
        assert!((1..=2 * REORDERING as u64).all(|serial| hearer.count(header(serial), [0; 4], 0)));
        assert!(!hearer.count(header(1), [0; 4], 0) && !hearer.feedback.is_spoiled);
        assert!(!hearer.count(header(2 * REORDERING as u64), [1; 4], 0) && hearer.feedback.is_spoiled);
    }
}
