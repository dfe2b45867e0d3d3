//! Descriptors: the source's word on one generation.

use super::{Envelope, Kind, Round, Unsealed, VERSION_3};
use crate::codec::Reader;
use crate::crypto::{Digest, Hasher, Suite};
use crate::manifest::{Bar, Manifest, NodeId};
use crate::{Result, limits};
use alloc::vec::Vec;

/// Describes a generation and assigns it a run of rounds.
///
/// More rounds take another descriptor. So every round in use is one that the source announced, and no relay can
/// drag an honest node's window into the far future.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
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
    /// What the validity scheme needs; or under `check = "hashes"`, the digest of each block.
    pub commitment: Vec<u8>,
    /// Under that check: it rises whenever the source has dealt with an alarm.
    pub era: u64,
    /// Under that check: what no frame of this run may have as an input.
    pub bars: Vec<Bar>,
}

impl Descriptor {
    /// The round after the run.
    pub fn end(&self) -> Round {
        self.first.plus(self.rounds as usize)
    }

    /// Under `check = "hashes"`: the digest of one block.
    pub fn block_digest(&self, block: usize) -> Option<Digest> {
        self.commitment.as_chunks().0.get(block).copied().map(Digest)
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
            if manifest.checks_by_hash() {
                writer.uint(self.era).list(&self.bars, |writer, bar| writer.uint(bar.parent).uint(bar.child));
            }
        })
    }

    /// Reads it.
    pub fn parse(envelope: &Envelope) -> Result<Self> {
        let reader = &mut envelope.reader(Kind::Descriptor)?;
        let mut descriptor = Self {
            first: Round::read(reader)?,
            rounds: reader.uint()?,
            generation: reader.uint()?,
            length: reader.uint()?,
            last: reader.flag()?,
            previous: reader.digest()?,
            commitment: reader.bytes()?.to_vec(),
            ..Self::default()
        };
        if reader.version == VERSION_3 {
            let bar = |reader: &mut Reader| Ok(Bar { parent: NodeId::read(reader)?, child: NodeId::read(reader)? });
            descriptor.era = reader.uint()?;
            descriptor.bars = reader.list(limits::BARS, "bars", bar)?;
        }
        reader.end(descriptor)
    }
}
