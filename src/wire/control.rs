//! Control messages: the status that neighbours exchange, and the sinks' acknowledgements.

use super::{Envelope, Kind, Round, Unsealed};
use crate::codec::{Reader, Writer};
use crate::crypto::Digest;
use crate::manifest::{Manifest, NodeId};
use crate::{Result, limits};
use alloc::vec::Vec;

/// Everything that a node tells one neighbour about their link. A later status replaces an earlier one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Status {
    /// The neighbour.
    pub to: NodeId,
    /// Rises with each status on the link, so that a replay is dropped.
    pub serial: u64,
    /// The highest serial seen from the neighbour.
    pub echo: u64,
    /// Whether the sender wants a status back.
    pub poll: bool,
    /// From a parent: it will send no round below this.
    pub floor: Round,
    /// From a child: it has no room for this round or later ones. A parent has its [slack](Status::slack_ms) in this place.
    pub limit: Round,
    /// From a child: it will challenge no round below this.
    pub settled: Round,
    /// From a child: what has arrived on each lane.
    pub lanes: Vec<LaneStatus>,
    /// The nodes that the sender holds evidence against.
    pub convicted: Vec<NodeId>,
    /// What the sender lacks.
    pub needs: Vec<Need>,
    /// Sealed messages that are passed on: beacons, reports and accounts.
    pub notes: Vec<Vec<u8>>,
    /// A piece of evidence that the neighbour asked for.
    pub chunk: Option<Chunk>,
}

/// The frames that have arrived on one lane.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LaneStatus {
    /// The first round still wanted.
    pub base: Round,
    /// Bit i is set if round `base + i` has arrived.
    pub bitmap: Vec<u8>,
}

/// Something that a node asks a neighbour for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    /// The descriptor with this statement.
    Descriptor(Digest),
    /// This node's certificate.
    Certificate(NodeId),
    /// The evidence against this node, from this offset on.
    Evidence(NodeId, u32),
}

/// A piece of evidence small enough for one datagram.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chunk {
    /// The accused.
    pub accused: NodeId,
    /// The length of the whole.
    pub total: u32,
    /// Where this piece starts.
    pub offset: u32,
    /// The piece.
    pub bytes: Vec<u8>,
}

/// A sink's report to the sources.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ack {
    /// The transmission, and the round below which the sink expects no more frames.
    pub mark: Round,
    /// The first generation that it has not delivered.
    pub next: u64,
    /// Whether it has everything from every source.
    pub done: bool,
    /// The rank that one round brings it, or zero if it does not know.
    pub rate: u16,
    /// Packets that it lacks of generation `next` and those after it.
    pub missing: Vec<u16>,
}

impl LaneStatus {
    /// Whether the child has the round, or has no more use for it.
    pub fn has(&self, round: Round) -> bool {
        let bit = |i: u64| Some(self.bitmap.get(usize::try_from(i / 8).ok()?)? >> (i % 8) & 1 == 1);
        round < self.base || round.since(self.base).and_then(bit).unwrap_or(false)
    }
}

impl Status {
    /// From a parent: the milliseconds for which repairs on the links above it can hold a round up.
    pub fn slack_ms(&self) -> u64 {
        self.limit.index
    }

    pub(crate) fn set_slack_ms(&mut self, slack: u64) {
        self.limit = Round { transmission: 0, index: slack };
    }

    /// The most needs in one status.
    pub const MAX_NEEDS: usize = 4;

    /// Encodes it.
    pub fn encode(&self, manifest: &Manifest, from: NodeId) -> Result<Unsealed> {
        Unsealed::new(manifest, Kind::Status, from, |writer| self.write(writer))
    }

    /// Encodes it with no seal, for a link that has proved who is at each end.
    #[doc(hidden)]
    pub fn encode_bare(&self, manifest: &Manifest) -> Vec<u8> {
        let mut writer = Writer::new(manifest.version(), Kind::Status, manifest.suite());
        self.write(&mut writer);
        writer.out
    }

    /// Undoes [`Status::encode_bare`].
    #[doc(hidden)]
    pub fn parse_bare(bytes: &[u8]) -> Result<Self> {
        Self::read(&mut Reader::new(bytes, Kind::Status, limits::MESSAGE)?)
    }

    /// The length of its body.
    pub fn body_len(&self, manifest: &Manifest) -> usize {
        let mut writer = Writer::bare(manifest.version(), manifest.suite());
        self.write(&mut writer);
        writer.out.len()
    }

    fn write(&self, writer: &mut Writer) {
        writer.uint(self.to).uint(self.serial).uint(self.echo).uint(self.poll);
        self.settled.write(self.limit.write(self.floor.write(writer)));
        writer.list(&self.lanes, |writer, lane| lane.base.write(writer).bytes(&lane.bitmap));
        writer.list(&self.convicted, |writer, id| writer.uint(*id));
        writer.list(&self.needs, |writer, need| match need {
            Need::Descriptor(digest) => writer.uint(0u8).digest(digest),
            Need::Certificate(id) => writer.uint(1u8).uint(*id),
            Need::Evidence(id, offset) => writer.uint(2u8).uint(*id).uint(*offset),
        });
        writer.list(&self.notes, |writer, note| writer.bytes(note)).list(self.chunk.as_slice(), |writer, chunk| {
            writer.uint(chunk.accused).uint(chunk.total).uint(chunk.offset).bytes(&chunk.bytes)
        });
    }

    /// Reads it.
    pub fn parse(envelope: &Envelope) -> Result<Self> {
        Self::read(&mut envelope.reader(Kind::Status)?)
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        let lane = |reader: &mut Reader| {
            let (base, len) = (Round::read(reader)?, reader.size(limits::HELD_ROUNDS / 8, "bitmap bytes")?);
            Ok(LaneStatus { base, bitmap: reader.raw(len)?.to_vec() })
        };
        let need = |reader: &mut Reader| {
            Ok(match reader.choice(&[0, 1, 2])? {
                0 => Need::Descriptor(reader.digest()?),
                1 => Need::Certificate(NodeId::read(reader)?),
                _ => Need::Evidence(NodeId::read(reader)?, reader.uint()?),
            })
        };
        let chunk = |reader: &mut Reader| {
            let (accused, total, offset) = (NodeId::read(reader)?, reader.uint()?, reader.uint()?);
            Ok(Chunk { accused, total, offset, bytes: reader.bytes()?.to_vec() })
        };
        let status = Self {
            to: NodeId::read(reader)?,
            serial: reader.uint()?,
            echo: reader.uint()?,
            poll: reader.flag()?,
            floor: Round::read(reader)?,
            limit: Round::read(reader)?,
            settled: Round::read(reader)?,
            lanes: reader.list(limits::LANES, "lanes", lane)?,
            convicted: reader.list(limits::CONVICTIONS, "convictions", NodeId::read)?,
            needs: reader.list(Self::MAX_NEEDS, "needs", need)?,
            notes: reader.list(limits::NODES, "notes", |reader| Ok(reader.bytes()?.to_vec()))?,
            chunk: reader.list(1, "chunks", chunk)?.pop(),
        };
        reader.end(status)
    }
}

impl Ack {
    pub(super) fn write<'w>(&self, writer: &'w mut Writer) -> &'w mut Writer {
        self.mark.write(writer).uint(self.next).uint(self.done).uint(self.rate);
        writer.list(&self.missing, |writer, missing| writer.uint(*missing))
    }

    pub(crate) fn read(reader: &mut Reader) -> Result<Self> {
        Ok(Self {
            mark: Round::read(reader)?,
            next: reader.uint()?,
            done: reader.flag()?,
            rate: reader.uint()?,
            missing: reader.list(limits::WINDOW, "generations", |reader| {
                Ok(reader.size(limits::GENERATION_SIZE, "packets")? as u16)
            })?,
        })
    }
}
