//! What a router signs about itself: which of its links work, and what it has of an item.

use super::item::Item;
use crate::codec::{Kind, Reader, VERSION_2, VERSION_3, Writer};
use crate::crypto::{Digest, SecretKey};
use crate::manifest::Mesh;
use crate::manifest::NodeId;
use crate::manifest::signed::{self, SignedFile};
use crate::{Result, limits, text};
use core::ops::Range;

/// Starts a record of one epoch. `counter` rises with each record of its author.
pub(super) fn begin(mesh: &Mesh, kind: Kind, author: NodeId, counter: u64) -> Writer {
    let mut writer = Writer::new(if kind == Kind::Plan { VERSION_3 } else { VERSION_2 }, kind, mesh.suite());
    writer.digest(mesh.digest()).uint(author).uint(counter);
    writer
}

/// Reads such a record up to its counter, and checks no signature.
pub(super) fn peek<'a>(bytes: &'a [u8], kind: Kind, mesh: &Mesh) -> Result<(NodeId, u64, SignedFile<'a>)> {
    let mut file = SignedFile::new(bytes, kind, limits::MESH_MESSAGE)?;
    let is_ours = file.contents.suite == mesh.suite() && file.contents.digest()? == *mesh.digest();
    ensure!(is_ours, State, "the {kind:?} is of another mesh or epoch");
    Ok((NodeId::read(&mut file.contents)?, file.contents.uint()?, file))
}

pub(super) fn open<'a>(bytes: &'a [u8], kind: Kind, mesh: &Mesh) -> Result<(NodeId, u64, SignedFile<'a>)> {
    let (author, counter, file) = peek(bytes, kind, mesh)?;
    ensure!(file.is_from(&mesh.router(author)?.key)?, Untrusted, "the {kind:?} is not signed by its author");
    Ok((author, counter, file))
}

/// The record that lists the neighbours that a router hears, in order.
pub(super) fn sign_links(mesh: &Mesh, (me, key): (NodeId, &SecretKey), counter: u64, up: &[NodeId]) -> Result<Vec<u8>> {
    let mut writer = begin(mesh, Kind::Links, me, counter);
    writer.list(up, |writer, id| writer.uint(*id));
    signed::sign(writer, key)
}

pub(super) fn open_links(bytes: &[u8], mesh: &Mesh) -> Result<Vec<NodeId>> {
    let (author, _, mut file) = open(bytes, Kind::Links, mesh)?;
    let up = file.contents.list(mesh.wiring().graph().children(author).len(), "neighbours", NodeId::read)?;
    ensure!(up.is_sorted_by(|a, b| a < b), Malformed, "a router's neighbours must be distinct and in order");
    file.contents.end(up)
}

/// A set of an item's chunks.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Chunks(Vec<Range<u32>>);

impl Chunks {
    /// A set with more runs than this takes in its shortest gaps.
    const MOST_RUNS: usize = 128;

    pub fn of(count: u32, includes: impl Fn(u32) -> bool) -> Self {
        let mut longest_gap = 0;
        loop {
            let mut runs: Vec<Range<u32>> = Vec::new();
            for chunk in (0..count).filter(|chunk| includes(*chunk)) {
                match runs.last_mut() {
                    Some(run) if chunk - run.end <= longest_gap => run.end = chunk + 1,
                    _ => runs.push(chunk..chunk + 1),
                }
            }
            if runs.len() <= Self::MOST_RUNS {
                return Self(runs);
            }
            longest_gap = 2 * longest_gap + 1;
        }
    }

    pub fn contains(&self, chunk: u32) -> bool {
        self.0.get(self.0.partition_point(|run| run.end <= chunk)).is_some_and(|run| run.contains(&chunk))
    }

    /// The first chunk in it from `chunk` on.
    pub fn first_from(&self, chunk: u32) -> Option<u32> {
        self.0.iter().find(|run| run.end > chunk).map(|run| run.start.max(chunk))
    }

    pub fn len(&self) -> u32 {
        self.0.iter().map(|run| run.end - run.start).sum()
    }

    pub fn write<'w>(&self, writer: &'w mut Writer) -> &'w mut Writer {
        writer.list(&self.0, |writer, run| writer.uint(run.start).uint(run.end))
    }

    pub fn read(reader: &mut Reader) -> Result<Self> {
        let runs =
            reader.list(Self::MOST_RUNS, "runs of chunks", |reader| Ok(reader.uint::<u32>()?..reader.uint()?))?;
        let is_ordered = runs.iter().all(|run| !run.is_empty()) && runs.is_sorted_by(|a, b| a.end < b.start);
        ensure!(is_ordered, Malformed, "runs of chunks must be apart and in order");
        Ok(Self(runs))
    }
}

/// What a router has of an item.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Holding {
    /// It lacks these chunks, and asks this router for them.
    Asks(NodeId, Chunks),
    /// It has stored the item, and can be the source of a flow for it.
    Serves,
    /// It has stored the item, but its copy has changed or is gone.
    HasStored,
    /// It cannot store the item, for this reason.
    Refuses(String),
}

impl Holding {
    pub fn refusal(reason: &str) -> Self {
        let reason = reason.replace(text::is_unprintable, " ");
        let end = (0..=reason.len().min(limits::NAME)).rfind(|end| reason.is_char_boundary(*end));
        Self::Refuses(reason[..end.unwrap_or(0)].to_owned())
    }

    pub fn is_stored(&self) -> bool {
        matches!(self, Self::Serves | Self::HasStored)
    }

    pub fn sign(&self, mesh: &Mesh, (me, key): (NodeId, &SecretKey), counter: u64, item: &Item) -> Result<Vec<u8>> {
        let mut writer = begin(mesh, Kind::Holding, me, counter);
        writer.digest(&item.slot()).digest(item.digest());
        match self {
            Self::Asks(holder, chunks) => chunks.write(writer.uint(0u8).uint(*holder)),
            Self::Serves => writer.uint(1u8),
            Self::HasStored => writer.uint(2u8),
            Self::Refuses(reason) => writer.uint(3u8).bytes(reason.as_bytes()),
        };
        signed::sign(writer, key)
    }

    /// The slot and the digest of the item that a record is about. This checks no signature.
    pub fn subject(bytes: &[u8], mesh: &Mesh) -> Result<(Digest, Digest)> {
        let reader = &mut peek(bytes, Kind::Holding, mesh)?.2.contents;
        Ok((reader.digest()?, reader.digest()?))
    }

    pub fn open(bytes: &[u8], mesh: &Mesh) -> Result<Self> {
        let reader = &mut open(bytes, Kind::Holding, mesh)?.2.contents;
        let _subject = (reader.digest()?, reader.digest()?);
        let holding = match reader.choice(&[0, 1, 2, 3])? {
            0 => Self::Asks(mesh.router(NodeId::read(reader)?)?.id, Chunks::read(reader)?),
            1 => Self::Serves,
            2 => Self::HasStored,
            _ => Self::Refuses(reader.name()?),
        };
        reader.end(holding)
    }
}
