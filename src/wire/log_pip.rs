//! Log-PIP's challenges and responses.

use super::{Envelope, Helper, Kind, Round, Unsealed};
use crate::codec::{Reader, Writer};
use crate::crypto::{Digest, merkle};
use crate::manifest::{Manifest, NodeId};
use crate::{Result, limits};
use alloc::vec::Vec;

/// A child's request to open some inputs of a frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Challenge {
    /// The frame's round.
    pub round: Round,
    /// The frame's lane.
    pub lane: u8,
    /// The frame's statement.
    pub frame: Digest,
    /// Positions in the frame's list of inputs, in increasing order.
    pub positions: Vec<u16>,
}

/// A node of the sum tree.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SumNode {
    /// Commits to everything below.
    pub hash: Digest,
    /// The combination of the inputs below.
    pub sigma: Vec<u8>,
}

/// One input, opened in both trees.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Opening {
    /// The input's helper token.
    pub helper: Helper,
    /// Siblings in the tree of inputs.
    pub inputs_path: Vec<Digest>,
    /// Siblings in the sum tree.
    pub sum_path: Vec<SumNode>,
}

/// The answer to a challenge.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Response {
    /// The challenge, repeated.
    pub challenge: Challenge,
    /// One opening per position.
    pub openings: Vec<Opening>,
}

impl Challenge {
    fn write<'w>(&self, writer: &'w mut Writer) -> &'w mut Writer {
        self.round
            .write(writer)
            .uint(self.lane)
            .digest(&self.frame)
            .list(&self.positions, |writer, at| writer.uint(*at))
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let (round, lane, frame) = (Round::read(reader)?, reader.uint()?, reader.digest()?);
        let positions: Vec<u16> = reader.list(limits::INPUTS, "positions", Reader::uint)?;
        let ordered = !positions.is_empty() && positions.is_sorted_by(|a, b| a < b);
        ensure!(ordered, Malformed, "a challenge needs distinct positions, in order");
        Ok(Self { round, lane, frame, positions })
    }

    /// Encodes it.
    pub fn encode(&self, manifest: &Manifest, child: NodeId) -> Result<Unsealed> {
        Unsealed::new(manifest, Kind::Challenge, child, |writer| _ = self.write(writer))
    }

    /// Reads it.
    pub fn parse(envelope: &Envelope) -> Result<Self> {
        let mut reader = envelope.reader(Kind::Challenge)?;
        Self::read(&mut reader).and_then(|challenge| reader.end(challenge))
    }
}

impl Response {
    /// Encodes it.
    pub fn encode(&self, manifest: &Manifest, parent: NodeId) -> Result<Unsealed> {
        Unsealed::new(manifest, Kind::Response, parent, |writer| {
            self.challenge.write(writer);
            for opening in &self.openings {
                Helper::write(writer, &opening.helper).list(&opening.inputs_path, Writer::digest);
                writer.list(&opening.sum_path, |writer, node| writer.digest(&node.hash).bytes(&node.sigma));
            }
        })
    }

    /// Reads only the challenge that it claims to answer.
    pub fn parse_challenge(envelope: &Envelope) -> Result<Challenge> {
        Challenge::read(&mut envelope.reader(Kind::Response)?)
    }

    /// Reads it.
    pub fn parse(envelope: &Envelope) -> Result<Self> {
        let (mut reader, depth) = (envelope.reader(Kind::Response)?, merkle::depth(limits::INPUTS));
        let challenge = Challenge::read(&mut reader)?;
        let openings = reader.repeat(challenge.positions.len(), |reader| {
            Ok(Opening {
                helper: Helper::read(reader)?,
                inputs_path: reader.list(depth, "siblings", Reader::digest)?,
                sum_path: reader
                    .list(depth, "siblings", |reader| Ok(SumNode { hash: reader.digest()?, sigma: reader.sigma()? }))?,
            })
        })?;
        reader.end(Self { challenge, openings })
    }
}
