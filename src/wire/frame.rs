//! Frames: a packet, its validity signature and the token that shows how it was coded.

use super::{Envelope, FrameHead, FrameParts, Kind, Sizes, Unsealed, VERSION_1, VERSION_2, VERSION_3};
use crate::codec::{Reader, Writer};
use crate::crypto::{Digest, Seal, Suite};
use crate::field::Element;
use crate::manifest::{InputId, Manifest, NodeId, Params, Protocol, SourceSet};
use crate::{Result, limits};
use alloc::vec::Vec;
use bytes::Bytes;

/// This follows the excused nodes.
const ABSENCE_MARK: u8 = 3;

/// The most that a frame's lane, round, sources, mark and lengths take.
const NUMBER_BYTES: usize = 40;

/// The rest of a frame. The statement holds only its digest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FrameBody {
    /// The convictions that the sender relies on.
    pub excused: Vec<NodeId>,
    /// The test token.
    pub token: Token,
    /// The coding vector's entries for the frame's sources.
    pub coding: Vec<Element>,
    /// The payload, under the paper's check.
    pub payload: Vec<Element>,
    /// The payload, under `check = "hashes"`. It follows the body, so [`FrameBody::parse`] leaves it empty.
    pub payload_bytes: Bytes,
}

/// The paper's test token.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Token {
    /// A source has no inputs.
    Source,
    /// Every input's helper token.
    Pip(Vec<Helper>),
    /// Commitments that a challenge opens.
    LogPip {
        /// The inputs, in order.
        inputs: Vec<InputId>,
        /// The root over each input's id, round and sigma.
        inputs_root: Digest,
        /// The root of the tree of partial sums.
        sum_root: Digest,
    },
}

/// The paper's helper token: an input's seal, and what is needed to rebuild the statement under it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Helper {
    /// The parent and lane.
    pub input: InputId,
    /// How many rounds older the input is than the frame.
    pub lag: u8,
    /// The input's sources.
    pub sources: SourceSet,
    /// The input's validity signature.
    pub sigma: Vec<u8>,
    /// Under `check = "hashes"`: the digest of the input's payload.
    pub payload: Option<Digest>,
    /// The digest of the input's body.
    pub rest: Digest,
    /// The parent's seal.
    pub seal: Seal,
}

impl FrameHead {
    /// Reads the head, and returns the body's bytes with it.
    pub fn parse<'a>(envelope: &Envelope<'a>) -> Result<(Self, &'a [u8])> {
        Self::split(envelope).map(|parts| (parts.head, parts.body))
    }

    /// The same, with the payload that follows the body.
    pub fn split<'a>(envelope: &Envelope<'a>) -> Result<FrameParts<'a>> {
        Self::read(envelope.from, &mut envelope.reader(Kind::Frame)?)
    }

    /// Encodes a frame that lists no parent as absent.
    pub fn encode(&self, manifest: &Manifest, body: &FrameBody) -> Result<Unsealed> {
        self.encode_without(manifest, body, &[])
    }

    /// Encodes a frame that goes without the `absent` parents.
    #[doc(hidden)]
    pub fn encode_without(&self, manifest: &Manifest, body: &FrameBody, absent: &[NodeId]) -> Result<Unsealed> {
        manifest.check_runnable()?;
        let room = self.most_bytes(manifest.params(), body, absent);
        Unsealed::with_room(manifest, Kind::Frame, self.from, room, |writer| {
            self.round.write(writer.uint(self.to).uint(self.lane)).uint(self.sources.0);
            self.descriptors.iter().fold(&mut *writer, Writer::digest).bytes(&self.sigma);
            if let Some(digest) = &self.payload {
                let mut inner = Writer::bare(writer.version, writer.suite);
                body.write_token(&mut inner, absent);
                writer.digest(digest).bytes(&inner.out).raw(&body.payload_bytes);
            } else {
                body.write_token(writer, absent);
                write_symbols(writer, &body.coding);
                write_symbols(writer, &body.payload);
            }
        })
    }

    /// A close bound on the length of the encoding, less its envelope.
    fn most_bytes(&self, params: &Params, body: &FrameBody, absent: &[NodeId]) -> usize {
        let token = match &body.token {
            Token::Source => Sizes::token(params, Protocol::Pip, 0),
            Token::Pip(helpers) => Sizes::token(params, Protocol::Pip, helpers.len()),
            Token::LogPip { inputs, .. } => Sizes::token(params, Protocol::LogPip, inputs.len()),
        };
        let ids = (1 + body.excused.len() + absent.len()) * Sizes::id(params);
        let symbols = (body.coding.len() + body.payload.len()) * params.suite.symbol_len();
        let digests = (self.descriptors.len() + 1) * params.suite.hash_len();
        NUMBER_BYTES + ids + digests + self.sigma.len() + token + symbols + body.payload_bytes.len()
    }
}

fn write_symbols(writer: &mut Writer, symbols: &[Element]) {
    writer.size(symbols.len());
    match writer.suite.symbol_len() {
        32 => symbols.iter().for_each(|symbol| writer.out.extend_from_slice(&symbol.to_le())),
        len => symbols.iter().for_each(|symbol| writer.out.extend_from_slice(&symbol.to_le()[..len])),
    }
}

fn read_symbols(reader: &mut Reader) -> Result<Vec<Element>> {
    let (count, len) = (reader.size(limits::BLOCK_SIZE, "symbols")?, reader.suite.symbol_len());
    Ok(Element::all_from_le(reader.raw(count * len)?, len))
}

impl FrameBody {
    /// One with nothing but this token.
    pub fn new(token: Token) -> Self {
        Self { excused: Vec::new(), token, coding: Vec::new(), payload: Vec::new(), payload_bytes: Bytes::new() }
    }

    fn write_token(&self, writer: &mut Writer, absent: &[NodeId]) {
        writer.list(&self.excused, |writer, id| writer.uint(*id));
        writer.uint(ABSENCE_MARK).list(absent, |writer, id| writer.uint(*id));
        self.token.write(writer);
    }
    /// Reads the bytes that [`FrameHead::parse`] returned: the body, and the parents that it lists as absent.
    pub fn parse(version: u8, suite: Suite, rest: &[u8]) -> Result<(Self, Vec<NodeId>)> {
        let reader = &mut Reader { version, suite, rest };
        if version == VERSION_1 {
            return Ok((Self::read_v1(reader)?, Vec::new()));
        }
        let excused = reader.list(limits::CONVICTIONS, "convictions", NodeId::read)?;
        ensure!(reader.array()? == [ABSENCE_MARK], Malformed, "the list of absent parents is missing");
        let absent = reader.list(limits::INPUTS, "absent parents", NodeId::read)?;
        let mut body = Self { excused, ..Self::new(Token::read(reader)?) };
        if version < VERSION_3 {
            body.read_packet(reader)?;
        }
        reader.end((body, absent))
    }

    pub(crate) fn read_packet(&mut self, reader: &mut Reader) -> Result<()> {
        self.coding = read_symbols(reader)?;
        self.payload = read_symbols(reader)?;
        Ok(())
    }
}

fn write_input<'w>(writer: &'w mut Writer, input: &InputId) -> &'w mut Writer {
    writer.uint(input.parent).uint(input.lane)
}

fn read_input(reader: &mut Reader) -> Result<InputId> {
    Ok(InputId { parent: NodeId::read(reader)?, lane: reader.uint()? })
}

impl Token {
    /// The inputs that it lists.
    pub fn inputs(&self) -> Vec<InputId> {
        match self {
            Self::Source => Vec::new(),
            Self::Pip(helpers) => helpers.iter().map(|helper| helper.input).collect(),
            Self::LogPip { inputs, .. } => inputs.clone(),
        }
    }

    /// Its size on the wire.
    pub fn wire_len(&self, suite: Suite) -> usize {
        self.write(&mut Writer::bare(VERSION_2, suite)).out.len()
    }

    fn write<'w>(&self, writer: &'w mut Writer) -> &'w mut Writer {
        match self {
            Self::Source => writer.uint(0u8),
            Self::Pip(helpers) => writer.uint(1u8).list(helpers, Helper::write),
            Self::LogPip { inputs, inputs_root, sum_root } => {
                writer.uint(2u8).list(inputs, write_input).digest(inputs_root).digest(sum_root)
            }
        }
    }

    pub(crate) fn read(reader: &mut Reader) -> Result<Self> {
        Ok(match reader.choice(&[0, 1, 2])? {
            0 => Self::Source,
            1 => Self::Pip(reader.list(limits::INPUTS, "inputs", Helper::read)?),
            _ => Self::LogPip {
                inputs: reader.list(limits::INPUTS, "inputs", read_input)?,
                inputs_root: reader.digest()?,
                sum_root: reader.digest()?,
            },
        })
    }
}

impl Helper {
    pub(super) fn write<'w>(writer: &'w mut Writer, helper: &Self) -> &'w mut Writer {
        write_input(writer, &helper.input).uint(helper.lag).uint(helper.sources.0);
        helper.payload.iter().fold(writer.bytes(&helper.sigma), Writer::digest).digest(&helper.rest).seal(&helper.seal)
    }

    pub(super) fn read(reader: &mut Reader) -> Result<Self> {
        Ok(Self {
            input: read_input(reader)?,
            lag: reader.uint()?,
            sources: SourceSet(reader.uint()?),
            sigma: reader.sigma()?,
            payload: reader.payload_digest()?,
            rest: reader.digest()?,
            seal: reader.seal()?,
        })
    }
}
