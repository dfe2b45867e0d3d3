//! Beacons: a source's word, every so often, on where its transmission stands.

use super::{Envelope, Kind, Round, Unsealed, VERSION_3};
use crate::crypto::Digest;
use crate::manifest::{Manifest, NodeId};
use crate::{Result, limits};
use alloc::vec::Vec;

/// It floods the network over links in both directions, so a node hears it even when its parents fail.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Beacon {
    /// The transmission.
    pub transmission: u64,
    /// Drawn at random, so that a source can tell a transmission from an earlier one with the same number.
    pub nonce: u64,
    /// Rises with each beacon.
    pub tick: u64,
    /// The first round that the source has not sent.
    pub next_round: u64,
    /// The first round that can still be traced. Under the paper's check it means nothing.
    pub open_from: u64,
    /// No sink that the source waits for expects frames of a round below this.
    pub settled: u64,
    /// How often the source has gone back for sinks that were left behind.
    pub pass: u64,
    /// The first generation that it still sends.
    pub oldest: u64,
    /// The first generation that it has not made.
    pub opened: u64,
    /// Whether it can read its data again.
    pub rewinds: bool,
    /// Whether it has made its last generation.
    pub ended: bool,
    /// Whether it has stopped for good.
    pub over: bool,
    /// From the first of several sources: the runs that the others have yet to send.
    pub plan: Vec<Run>,
    /// Under `check = "hashes"`: the [era](super::Descriptor::era) of the runs that it opens now.
    pub era: u64,
    /// Under that check: the frames whose stubs it wants to see.
    pub queries: Vec<Query>,
}

/// A wrong frame whose stub the source wants to see.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Query {
    /// Its round. Nodes keep that round's stubs for as long as beacons name it.
    pub round: Round,
    /// Its statement.
    pub frame: Digest,
}

/// Rounds given to one generation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Run {
    /// The first round.
    pub first: u64,
    /// How many there are.
    pub rounds: u32,
    /// The generation.
    pub generation: u64,
}

impl Run {
    /// The round after the last.
    pub fn end(&self) -> u64 {
        self.first.saturating_add(self.rounds.into())
    }
}

impl Beacon {
    /// The most runs in a plan.
    pub const MAX_RUNS: usize = 32;

    /// Encodes it.
    pub fn encode(&self, manifest: &Manifest, source: NodeId) -> Result<Unsealed> {
        Unsealed::new(manifest, Kind::Beacon, source, |writer| {
            writer.uint(self.transmission).raw(&self.nonce.to_le_bytes()).uint(self.tick).uint(self.next_round);
            writer.uint(self.open_from).uint(self.settled).uint(self.pass).uint(self.oldest).uint(self.opened);
            writer.uint(self.rewinds).uint(self.ended).uint(self.over);
            writer.list(&self.plan, |writer, run| writer.uint(run.first).uint(run.rounds).uint(run.generation));
            if manifest.checks_by_hash() {
                writer
                    .uint(self.era)
                    .list(&self.queries, |writer, query| writer.uint(query.round.index).digest(&query.frame));
            }
        })
    }

    /// Reads it.
    pub fn parse(envelope: &Envelope) -> Result<Self> {
        let reader = &mut envelope.reader(Kind::Beacon)?;
        let mut beacon = Self {
            transmission: reader.uint()?,
            nonce: u64::from_le_bytes(reader.array()?),
            tick: reader.uint()?,
            next_round: reader.uint()?,
            open_from: reader.uint()?,
            settled: reader.uint()?,
            pass: reader.uint()?,
            oldest: reader.uint()?,
            opened: reader.uint()?,
            rewinds: reader.flag()?,
            ended: reader.flag()?,
            over: reader.flag()?,
            plan: reader.list(Self::MAX_RUNS, "runs", |reader| {
                Ok(Run { first: reader.uint()?, rounds: reader.uint()?, generation: reader.uint()? })
            })?,
            ..Self::default()
        };
        if reader.version == VERSION_3 {
            beacon.era = reader.uint()?;
            beacon.queries = reader.list(limits::TRACES, "queries", |reader| {
                let round = Round { transmission: beacon.transmission, index: reader.uint()? };
                Ok(Query { round, frame: reader.digest()? })
            })?;
        }
        reader.end(beacon)
    }
}
