//! Descriptors: the source's word on one generation.

use super::{Envelope, Kind, Round, Unsealed};
use crate::Result;
use crate::crypto::{Digest, Hasher, Suite};
use crate::network::{Manifest, NodeId};

/// Describes a generation and assigns it a run of rounds.
///
/// More rounds take another descriptor. So every round in use is one that the source announced, and no relay can
/// drag an honest node's window into the far future.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Descriptor {
    /// The first round of the run.
    pub first: Round,
    /// Rounds in the run.
    pub rounds: u32,
    /// The generation's number within the transmission.
    pub generation: u64,
    /// Its exact length in bytes.
    pub length: u32,
    /// Whether the source's data ends here.
    pub last: bool,
    /// The [`Descriptor::content`] of the generation before, or zero.
    pub previous: Digest,
    /// What the validity scheme needs.
    pub commitment: Vec<u8>,
}

impl Descriptor {
    /// The round after the run.
    pub fn end(&self) -> Round {
        self.first.plus(self.rounds as usize)
    }

    /// Whether the round is in the run.
    pub fn covers(&self, round: Round) -> bool {
        (self.first..self.end()).contains(&round)
    }

    /// Names the data up to and including this generation, whatever the run.
    pub fn content(&self, suite: Suite) -> Digest {
        let mut hasher = Hasher::new(suite, "content");
        hasher.number(self.generation).number(self.length.into()).number(self.last.into());
        hasher.digest(&self.previous).bytes(&self.commitment).finish()
    }

    /// Encodes it.
    pub fn encode(&self, manifest: &Manifest, source: NodeId) -> Result<Unsealed> {
        Unsealed::new(manifest, Kind::Descriptor, source, |writer| {
            self.first.write(writer).uint(self.rounds).uint(self.generation).uint(self.length).uint(self.last);
            writer.digest(&self.previous).bytes(&self.commitment);
        })
    }

    /// Reads it.
    pub fn parse(envelope: &Envelope) -> Result<Self> {
        let reader = &mut envelope.reader(Kind::Descriptor)?;
        let descriptor = Self {
            first: Round::read(reader)?,
            rounds: reader.uint()?,
            generation: reader.uint()?,
            length: reader.uint()?,
            last: reader.flag()?,
            previous: reader.digest()?,
            commitment: reader.bytes()?.to_vec(),
        };
        reader.end(descriptor)
    }
}
