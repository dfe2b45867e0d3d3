//! The head of a frame, and its statement.

use super::Round;
use crate::Result;
use crate::codec::Reader;
use crate::crypto::{Digest, Hasher, Suite};
use crate::manifest::{Manifest, NodeId, SourceSet};
use alloc::vec::Vec;

/// The part of a frame that its statement spells out, so that a grandchild can rebuild it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FrameHead {
    /// The sender.
    pub from: NodeId,
    /// The child, or [`NodeId::BROADCAST`].
    pub to: NodeId,
    /// The lane.
    pub lane: u8,
    /// The round.
    pub round: Round,
    /// The sources whose blocks are mixed in.
    pub sources: SourceSet,
    /// The statement of each of those sources' descriptors.
    pub descriptors: Vec<Digest>,
    /// The validity signature.
    pub sigma: Vec<u8>,
    /// Under `check = "hashes"`: the digest of the payload.
    pub payload: Option<Digest>,
}

/// A frame, split but not checked.
#[derive(Clone, Debug)]
pub struct FrameParts<'a> {
    /// The head.
    pub head: FrameHead,
    /// The bytes of the body.
    pub body: &'a [u8],
    /// Under `check = "hashes"`, the payload lies outside the body, so that the seal can be checked without it.
    pub payload: &'a [u8],
}

impl FrameHead {
    pub(super) fn read<'a>(from: NodeId, reader: &mut Reader<'a>) -> Result<FrameParts<'a>> {
        let (to, lane, round) = (NodeId::read(reader)?, reader.uint()?, Round::read(reader)?);
        let sources = SourceSet(reader.uint()?);
        let descriptors = reader.repeat(sources.0.count_ones() as usize, Reader::digest)?;
        let (sigma, payload) = (reader.sigma()?, reader.payload_digest()?);
        let body = if payload.is_some() { reader.bytes()? } else { reader.raw(reader.rest.len())? };
        let head = Self { from, to, lane, round, sources, descriptors, sigma, payload };
        Ok(FrameParts { head, body, payload: reader.rest })
    }

    /// The digest of a body's bytes.
    pub fn rest_digest(suite: Suite, rest: &[u8]) -> Digest {
        Hasher::new(suite, "rest").bytes(rest).finish()
    }

    /// Each source with the statement of its descriptor.
    pub fn named_descriptors(&self) -> impl Iterator<Item = (NodeId, Digest)> + Clone {
        self.sources.iter().zip(self.descriptors.iter().copied())
    }

    /// Adds where the frame goes and which generation it is of.
    pub(crate) fn hash_route<'h>(&self, hasher: &'h mut Hasher) -> &'h mut Hasher {
        hasher.number(self.from.0).number(self.to.0).number(self.lane.into());
        self.descriptors.iter().fold(self.round.hash(hasher).number(self.sources.0.into()), Hasher::digest)
    }

    /// The frame's statement. A seal on it is both the paper's helper token and its attest token.
    pub fn statement(&self, manifest: &Manifest, rest: &Digest) -> Digest {
        let mut hasher = Hasher::new(manifest.suite(), "frame");
        self.hash_route(hasher.digest(manifest.digest())).bytes(&self.sigma);
        self.payload.iter().fold(&mut hasher, Hasher::digest).digest(rest).finish()
    }
}
