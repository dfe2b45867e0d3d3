//! What all sealed messages share: a header, a body and the seal at the end.

use super::{FrameHead, Kind};
use crate::codec::{Reader, Writer};
use crate::crypto::{Digest, Hasher, Seal, Suite};
use crate::manifest::{Manifest, NodeId};
use crate::{Result, limits};
use alloc::vec::Vec;

/// The header, an id and the seal of a full burst.
const LONGEST_ENVELOPE: usize = 280;

/// A sealed message, split into its parts.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Envelope<'a> {
    /// The format version.
    pub version: u8,
    /// What the body is.
    pub kind: Kind,
    /// The suite, which fixes the sizes in the body.
    pub suite: Suite,
    /// The [`Manifest::tag`] of its manifest.
    pub tag: [u8; 8],
    /// The claimed sender.
    pub from: NodeId,
    /// The body.
    pub body: &'a [u8],
    /// The sender's seal.
    pub seal: Seal,
}

impl<'a> Envelope<'a> {
    /// Splits a sealed message of any kind.
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let (kind, suite) = Kind::of(bytes)?;
        ensure!(kind.is_message(), Malformed, "expected a sealed message but found the format {kind:?}");
        let mut reader = Reader::new(bytes, kind, limits::MESSAGE)?;
        let (tag, from) = (reader.array()?, NodeId::read(&mut reader)?);
        let seal_len = reader.rest.last_chunk().map_or(0, |len| usize::from(u16::from_le_bytes(*len)));
        let body = reader.raw(reader.rest.len().saturating_sub(seal_len + 2))?;
        let seal = reader.seal()?;
        let ends_here =
            reader.rest.len() == 2 && seal_len == 2 + suite.signature_len() + seal.path.len() * suite.hash_len();
        ensure!(ends_here, Malformed, "the seal's length is wrong");
        Ok(Self { version: reader.version, kind, suite, tag, from, body, seal })
    }

    /// Whether it claims to be made under this manifest.
    pub fn is_for(&self, manifest: &Manifest) -> bool {
        self.version == manifest.version() && self.suite == manifest.suite() && self.tag == manifest.tag()
    }

    /// The digest that the seal must cover.
    pub fn statement(&self, manifest: &Manifest) -> Result<Digest> {
        statement(manifest, self.kind, self.from, Reader { version: self.version, suite: self.suite, rest: self.body })
    }

    pub(crate) fn reader(&self, kind: Kind) -> Result<Reader<'a>> {
        ensure!(self.kind == kind, Malformed, "expected the format {kind:?} but found {:?}", self.kind);
        Ok(Reader { version: self.version, suite: self.suite, rest: self.body })
    }
}

fn statement(manifest: &Manifest, kind: Kind, from: NodeId, mut body: Reader) -> Result<Digest> {
    if kind == Kind::Frame {
        let parts = FrameHead::read(from, &mut body)?;
        return Ok(parts.head.statement(manifest, &FrameHead::rest_digest(body.suite, parts.body)));
    }
    let mut hasher = Hasher::new(manifest.suite(), "message");
    Ok(hasher.digest(manifest.digest()).number(kind as u64).number(from.0).bytes(body.rest).finish())
}

/// A message that lacks only its seal.
#[derive(Clone, Debug)]
pub struct Unsealed {
    bytes: Vec<u8>,
    kind: Kind,
    suite: Suite,
    statement: Digest,
}

impl Unsealed {
    pub(super) fn new(manifest: &Manifest, kind: Kind, from: NodeId, body: impl FnOnce(&mut Writer)) -> Result<Self> {
        Self::with_room(manifest, kind, from, 0, body)
    }

    /// With room from the start for a body of `body_len` bytes and the seal, so that a long message is never moved.
    pub(super) fn with_room(
        manifest: &Manifest,
        kind: Kind,
        from: NodeId,
        body_len: usize,
        body: impl FnOnce(&mut Writer),
    ) -> Result<Self> {
        let (version, suite) = (manifest.version(), manifest.suite());
        let mut writer = Writer::with_capacity(version, kind, suite, LONGEST_ENVELOPE + body_len);
        let start = writer.raw(&manifest.tag()).uint(from).out.len();
        body(&mut writer);
        let statement = statement(manifest, kind, from, Reader { version, suite, rest: &writer.out[start..] })?;
        Ok(Self { bytes: writer.out, kind, suite, statement })
    }

    /// A message with any body at all, such as a node that ignores the format would send.
    pub fn with_body(manifest: &Manifest, kind: Kind, from: NodeId, body: &[u8]) -> Result<Self> {
        Self::new(manifest, kind, from, |writer| writer.out.extend_from_slice(body))
    }

    /// What it is.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Its length, less the seal.
    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    /// The digest to seal. It also names the message.
    pub fn statement(&self) -> Digest {
        self.statement
    }

    /// The finished message.
    pub fn seal(self, seal: &Seal) -> Vec<u8> {
        let (start, mut writer) =
            (self.bytes.len(), Writer { version: self.bytes[0], suite: self.suite, out: self.bytes });
        writer.out.reserve_exact(4 + self.suite.signature_len() + seal.path.len() * self.suite.hash_len());
        let len = writer.seal(seal).out.len() - start;
        writer.raw(&(len as u16).to_le_bytes());
        writer.out
    }
}
