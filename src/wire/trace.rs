//! What a trace is made of: a sink's alarm, the source's questions and bars, and the evidence.

use super::{Envelope, Helper, Kind, Unsealed, VERSION_3};
use crate::codec::{Reader, Writer};
use crate::crypto::{Digest, Suite};
use crate::manifest::{Manifest, NodeId};
use crate::{Result, limits};
use alloc::vec::Vec;

/// A sink's word that it has decoded a wrong block. A later one replaces an earlier one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Alarm {
    /// The transmission.
    pub transmission: u64,
    /// The latest [era](super::Descriptor::era) among the frames. The sink takes only runs of a later one.
    pub era: u64,
    /// The frames that it decoded from.
    pub frames: Vec<Used>,
}

/// A frame that a sink decoded from, under its sender's seal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Used {
    /// The index of its round.
    pub round: u64,
    /// The statement of its descriptor.
    pub descriptor: Digest,
    /// Its vector, digests and seal.
    pub helper: Helper,
}

impl Alarm {
    /// Encodes it.
    pub fn encode(&self, manifest: &Manifest, sink: NodeId) -> Result<Unsealed> {
        Unsealed::new(manifest, Kind::Alarm, sink, |writer| {
            writer.uint(self.transmission).uint(self.era).list(&self.frames, |writer, used| {
                Helper::write(writer.uint(used.round).digest(&used.descriptor), &used.helper)
            });
        })
    }

    /// Reads it.
    pub fn parse(envelope: &Envelope) -> Result<Self> {
        let reader = &mut envelope.reader(Kind::Alarm)?;
        let used = |reader: &mut Reader| {
            Ok(Used { round: reader.uint()?, descriptor: reader.digest()?, helper: Helper::read(reader)? })
        };
        let alarm = Self {
            transmission: reader.uint()?,
            era: reader.uint()?,
            frames: reader.list(limits::HASHED_GENERATION_SIZE, "frames", used)?,
        };
        reader.end(alarm)
    }
}

/// Evidence from a trace: a frame, and the payloads that its sender said it had combined.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TraceEvidence<'a> {
    /// The accused's frame, without its payload.
    pub stub: &'a [u8],
    /// The descriptor that it names.
    pub descriptor: &'a [u8],
    /// The payload of each of its inputs; or none, if the stub is faulty by itself.
    pub inputs: Vec<&'a [u8]>,
}

impl<'a> TraceEvidence<'a> {
    /// Encodes it.
    pub fn encode(&self, suite: Suite) -> Vec<u8> {
        let mut writer = Writer::new(VERSION_3, Kind::TraceEvidence, suite);
        writer.bytes(self.stub).bytes(self.descriptor).list(&self.inputs, |writer, input| writer.bytes(input));
        writer.out
    }

    /// Reads it.
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes, Kind::TraceEvidence, limits::EVIDENCE)?;
        let evidence = Self {
            stub: reader.bytes()?,
            descriptor: reader.bytes()?,
            inputs: reader.list(limits::INPUTS, "inputs", Reader::bytes)?,
        };
        reader.end(evidence)
    }
}
