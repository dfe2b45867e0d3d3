//! Reports: what a node has received, and which of its links have failed it.

use super::{Ack, Envelope, Kind, Unsealed};
use crate::codec::{Reader, Writer};
use crate::crypto::Digest;
use crate::network::{Manifest, NodeId};
use crate::{Result, limits};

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
    /// What it says of its neighbours, in order.
    pub remarks: Vec<Remark>,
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

/// What a node says of the link to one neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Remark {
    /// The neighbour.
    pub node: NodeId,
    /// What is said.
    pub stance: Stance,
    /// Whether the neighbour is a child. In a dynamic network nobody else knows.
    pub is_child: bool,
}

/// Two kinds of complaint, and two answers to one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Stance {
    /// The neighbour has let this node down, and has an excuse or may yet give one.
    Misses,
    /// The neighbour has let this node down, and has no excuse.
    Blames,
    /// The neighbour's complaint is true, and this node's own complaints are the reason.
    Excuses,
    /// This node did its part.
    Disputes,
}

impl Remark {
    /// Makes one.
    pub fn new(node: NodeId, stance: Stance, is_child: bool) -> Self {
        Self { node, stance, is_child }
    }

    /// The parent and the child of the link that `author` speaks of.
    pub fn link(&self, author: NodeId) -> (NodeId, NodeId) {
        if self.is_child { (author, self.node) } else { (self.node, author) }
    }
}

impl Report {
    /// The most remarks in a report.
    pub const MAX_REMARKS: usize = 64;

    /// A later report of the same node compares greater.
    pub fn age(&self) -> (u64, u64, u64) {
        let ticks = self.echoes.iter().fold(0, |sum: u64, echo| sum.saturating_add(echo.tick));
        (self.transmission, ticks, self.serial)
    }

    /// Whether it has this remark.
    pub fn says(&self, node: NodeId, stance: Stance) -> bool {
        self.remarks.iter().any(|remark| remark.node == node && remark.stance == stance)
    }

    /// Its complaints, of those nodes that can be neighbours of `author`.
    pub fn complaints(&self, manifest: &Manifest, author: NodeId) -> impl Iterator<Item = &Remark> {
        self.remarks.iter().filter(move |remark| {
            let (from, to) = remark.link(author);
            matches!(remark.stance, Stance::Misses | Stance::Blames) && manifest.lanes(from, to) > 0
        })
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
            writer.list(&self.remarks, |writer, remark| {
                writer.uint(remark.node).uint(remark.stance as u8).uint(remark.is_child)
            });
        })
    }

    /// Reads it.
    pub fn parse(envelope: &Envelope) -> Result<Self> {
        use Stance::*;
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
            remarks: reader.list(Self::MAX_REMARKS, "remarks", |reader| {
                let (node, stance) = (NodeId::read(reader)?, reader.choice(&[Misses, Blames, Excuses, Disputes])?);
                Ok(Remark { node, stance, is_child: reader.flag()? })
            })?,
        };
        ensure!(
            report.remarks.is_sorted_by(|a, b| a < b),
            Malformed,
            "a report's remarks must be distinct and in order"
        );
        reader.end(report)
    }
}
