//! Reports: what a node has received, and which of its links have failed it.

use super::{Ack, Envelope, Kind, Unsealed};
use crate::codec::{Reader, Writer};
use crate::crypto::Digest;
use crate::manifest::{Manifest, NodeId};
use crate::{Result, limits};
use alloc::vec::Vec;

/// A node's sealed word to the sources and its neighbours. A later one replaces an earlier one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The transmission.
    pub transmission: u64,
    /// For each source, its latest beacon. This dates the report, so no counter has to survive a restart.
    pub echoes: Vec<Echo>,
    /// Orders the reports that have the same echoes.
    pub serial: u64,
    /// The lowest transmission that the node accepts, if that is above this one; or zero.
    pub lowest: u64,
    /// From a sink: how many generations it can hold at once.
    pub room: u64,
    /// From a sink: how far it has got.
    pub ack: Option<Ack>,
    /// From a sink: whether it waits for its own reader.
    pub paused: bool,
    /// From a sink that is done: the content of each source's last generation.
    pub contents: Vec<Digest>,
    /// The parents that it goes without, in order. Queues of lagging links are then cleared sooner; no blame rests on it.
    pub absent: Vec<NodeId>,
}

/// Names a beacon. Both are zero for a source that has not been heard.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Echo {
    /// The beacon's nonce.
    pub nonce: u64,
    /// Its tick.
    pub tick: u64,
}

impl Report {
    /// The most absent parents in a report.
    pub const MAX_ABSENT: usize = 64;

    /// A later report of the same node compares greater.
    pub fn age(&self) -> (u64, u64, u64) {
        let ticks = self.echoes.iter().fold(0, |sum: u64, echo| sum.saturating_add(echo.tick));
        (self.transmission, ticks, self.serial)
    }

    /// Encodes it.
    pub fn encode(&self, manifest: &Manifest, from: NodeId) -> Result<Unsealed> {
        Unsealed::new(manifest, Kind::Report, from, |writer| {
            writer.uint(self.transmission);
            writer.list(&self.echoes, |writer, echo| writer.raw(&echo.nonce.to_le_bytes()).uint(echo.tick));
            writer
                .uint(self.serial)
                .uint(self.lowest)
                .uint(self.room)
                .list(self.ack.as_slice(), |writer, ack| ack.write(writer));
            writer.uint(self.paused).list(&self.contents, Writer::digest);
            writer.list(&self.absent, |writer, id| writer.uint(*id));
        })
    }

    /// Reads it.
    pub fn parse(envelope: &Envelope) -> Result<Self> {
        let reader = &mut envelope.reader(Kind::Report)?;
        let report = Self {
            transmission: reader.uint()?,
            echoes: reader.list(limits::SOURCES, "echoes", |reader| {
                Ok(Echo { nonce: u64::from_le_bytes(reader.array()?), tick: reader.uint()? })
            })?,
            serial: reader.uint()?,
            lowest: reader.uint()?,
            room: reader.uint()?,
            ack: reader.list(1, "acknowledgements", Ack::read)?.pop(),
            paused: reader.flag()?,
            contents: reader.list(limits::SOURCES, "contents", Reader::digest)?,
            absent: reader.list(Self::MAX_ABSENT, "absent parents", NodeId::read)?,
        };
        ensure!(
            report.absent.is_sorted_by(|a, b| a < b),
            Malformed,
            "a report's absent parents must be distinct and in order"
        );
        reader.end(report)
    }
}
