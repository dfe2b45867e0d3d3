//! Frames at each stage of checking. Only the verifier can make them.

use super::KnownDescriptor;
use crate::coding::Packet;
use crate::crypto::{Digest, Seal};
use crate::network::{InputId, Manifest, NodeId};
use crate::validity::Point;
use crate::wire::{FrameHead, Helper};
use std::sync::Arc;

/// What a frame's seal vouches for.
#[derive(Debug)]
pub(crate) struct Attested {
    pub(super) manifest: Digest,
    pub(super) head: FrameHead,
    pub(super) rest: Digest,
    pub(super) statement: Digest,
    pub(super) seal: Seal,
    /// Where the body lies in the message.
    pub(super) body: core::ops::Range<usize>,
}

/// A frame that its sender has sealed. Whatever is wrong in it can be proved.
#[derive(Clone, Debug)]
pub struct SealedFrame {
    pub(super) attested: Arc<Attested>,
    pub(super) bytes: Vec<u8>,
}

impl SealedFrame {
    /// `bytes` are the message that was attested.
    pub(crate) fn new(attested: Attested, bytes: Vec<u8>) -> Self {
        Self { attested: Arc::new(attested), bytes }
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

    pub(super) fn body(&self) -> &[u8] {
        &self.bytes[self.attested.body.clone()]
    }
}

/// A sealed frame with a valid packet. Coding over it cannot get a node convicted.
#[derive(Clone, Debug)]
pub struct VerifiedFrame {
    pub(super) attested: Arc<Attested>,
    pub(super) packet: Arc<Packet>,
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

    /// The packet, with a coding vector over all sources.
    pub fn packet(&self) -> &Packet {
        &self.packet
    }

    pub(crate) fn shared_packet(&self) -> &Arc<Packet> {
        &self.packet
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
        let Attested { head, rest, seal, .. } = &*self.attested;
        Helper {
            input: self.input(),
            lag,
            sources: head.sources,
            sigma: head.sigma.clone(),
            rest: *rest,
            seal: seal.clone(),
        }
    }
}
