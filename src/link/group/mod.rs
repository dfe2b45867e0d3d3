//! A group: one datagram for all the children that share a medium.
//!
//! The parent's [`Speaker`] joins messages into bundles, and sends each bundle to the group in erasure-coded shards.
//! On each child's own link it sends a reference, which has the bundle's digest and says which messages are for that
//! child. The child's [`Hearer`] passes on only what matches a reference. Its siblings have the group's key and can
//! forge shards, but they can never make the parent seem to have said anything.

mod bundle;
mod datagram;
mod hearer;
mod member;
mod message;
mod outgoing;
mod reception;
mod speaker;
#[cfg(test)]
mod vectors;

#[cfg(feature = "sim")]
pub(crate) use datagram::{Header, Key};
pub(super) use hearer::Hearer;
pub(super) use message::Topic;
pub(crate) use speaker::Speaker;

/// Bytes of bundles that a child may have been referred to and not have passed on.
const OWED_BYTES: usize = 2 << 20;
/// The same in references.
const OWED_REFERENCES: usize = 256;
/// The gap between a child's feedbacks while it is served. Each costs airtime, and so does its acknowledgement.
const FEEDBACK_MS: u64 = 40;
/// Repairs that nobody has asked for yet make up for at most this much loss.
const MOST_LOSS: f64 = 0.6;
