//! Frames at each stage of checking. Only the verifier can make them.

use super::KnownDescriptor;
use crate::coding::{Packet, Payload};
use crate::crypto::{Digest, Seal};
use crate::manifest::{Bar, InputId, Manifest, NodeId};
use crate::validity::Point;
use crate::wire::{FrameHead, Helper};
use alloc::sync::Arc;
use alloc::vec::Vec;
use bytes::Bytes;
use core::ops::Range;

/// What a frame's seal vouches for.
#[derive(Debug)]
pub(crate) struct Attested {
    pub(super) manifest: Digest,
    pub(super) head: FrameHead,
    pub(super) rest: Digest,
    pub(super) statement: Digest,
    pub(super) seal: Seal,
    /// Where the body lies in the message.
    pub(super) body: Range<usize>,
    /// Under `check = "hashes"`: where the payload lies, unless the frame is a stub.
    pub(super) payload: Option<Range<usize>>,
}

/// Where `part` lies in the `message` that it was cut from.
pub(super) fn range_in(message: &[u8], part: &[u8]) -> Range<usize> {
    let start = part.as_ptr().addr() - message.as_ptr().addr();
    start..start + part.len()
}

impl Attested {
    fn helper(&self, lag: u8) -> Helper {
        let Self { head, rest, seal, .. } = self;
        Helper {
            input: InputId { parent: head.from, lane: head.lane },
            lag,
            sources: head.sources,
            sigma: head.sigma.clone(),
            payload: head.payload,
            rest: *rest,
            seal: seal.clone(),
        }
    }
}

/// A frame that its sender has sealed. Whatever is wrong in it can be proved.
#[derive(Clone, Debug)]
pub struct SealedFrame {
    pub(super) attested: Arc<Attested>,
    pub(super) bytes: Bytes,
}

impl SealedFrame {
    /// `bytes` are the message that was attested.
    pub(crate) fn new(attested: Attested, bytes: Vec<u8>) -> Self {
        Self { attested: Arc::new(attested), bytes: bytes.into() }
    }

    /// Sender, receiver, round and sigma.
    pub fn head(&self) -> &FrameHead {
        &self.attested.head
    }

    /// The statement under the seal.
    pub fn statement(&self) -> Digest {
        self.attested.statement
    }

    /// The message as it arrived.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Its helper token, for a frame of the same round.
    pub fn helper(&self) -> Helper {
        self.attested.helper(0)
    }

    pub(super) fn payload(&self) -> Option<Bytes> {
        self.attested.payload.clone().map(|range| self.bytes.slice(range))
    }

    pub(super) fn body(&self) -> &[u8] {
        &self.bytes[self.attested.body.clone()]
    }
}

/// A sealed frame that has passed the checks which a relay owes. Coding over it cannot get a node convicted.
#[derive(Clone, Debug)]
pub struct VerifiedFrame {
    pub(super) attested: Arc<Attested>,
    pub(super) packet: Arc<Packet>,
    pub(super) payload: Option<Payload>,
    pub(super) sigma: Point,
    pub(super) descriptors: Vec<Arc<KnownDescriptor>>,
    pub(super) absent: Vec<NodeId>,
}

impl VerifiedFrame {
    /// Sender, receiver, round and sigma.
    pub fn head(&self) -> &FrameHead {
        &self.attested.head
    }

    /// Whether it was checked under this manifest.
    pub fn is_under(&self, manifest: &Manifest) -> bool {
        self.attested.manifest == *manifest.digest()
    }

    /// The input that it is at its receiver.
    pub fn input(&self) -> InputId {
        InputId { parent: self.head().from, lane: self.head().lane }
    }

    /// The packet, with a coding vector over all sources. Under `check = "hashes"` it has only the vector.
    pub fn packet(&self) -> &Packet {
        &self.packet
    }

    /// The payload under `check = "hashes"`. Nobody has checked it against the vector.
    pub fn payload(&self) -> Option<&Payload> {
        self.payload.as_ref()
    }

    /// Whether its own run bars the link from its sender to this child.
    pub fn is_barred_for(&self, child: NodeId) -> bool {
        self.descriptors.iter().any(|known| Bar::any_covers(&known.bars, self.head().from, child))
    }

    /// The validity signature.
    pub fn sigma(&self) -> &Point {
        &self.sigma
    }

    /// The descriptors that it names; at least one.
    pub fn descriptors(&self) -> &[Arc<KnownDescriptor>] {
        &self.descriptors
    }

    /// The parents that its sender lists as absent.
    pub fn absent(&self) -> &[NodeId] {
        &self.absent
    }

    /// The generation that it is of.
    pub fn generation(&self) -> u64 {
        self.descriptors[0].generation
    }

    /// Whether the two can be inputs of one frame: the same generation, and the same descriptor per source.
    pub fn mixes_with(&self, other: &Self) -> bool {
        let agree = |(source, digest)| other.head().named_descriptors().all(|(s, d)| s != source || d == digest);
        self.generation() == other.generation() && self.head().named_descriptors().all(agree)
    }

    /// Its helper token, for a frame `lag` rounds later.
    pub fn helper(&self, lag: u8) -> Helper {
        self.attested.helper(lag)
    }
}
