//! What a router signs about one origin's items: it has stored all that concern it, except these.

use super::entries::Entries;
use super::item::Version;
use super::pieces::Pieces;
use crate::codec::{Kind, Reader, Writer};
use crate::manifest::{Mesh, NodeId};
use crate::mesh::base::{Identity, SignedRecord};
use crate::{Result, limits, text};
use std::collections::{BTreeMap, BTreeSet};

/// Runs that give a reason. Later ones have none, so that a report stays short.
const MOST_REASONS: usize = 64;
const MOST_RECENT: usize = 256;

/// What has become of the hook for an item that a router has stored.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum HookState {
    /// The router runs none for this origin.
    #[default]
    None,
    /// It has succeeded.
    Done,
    /// It is running, or waits for its turn.
    Pending,
    /// It does not run until the router is told whose items it is for.
    Held,
    /// It has failed for this reason, and is tried again.
    Failed(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Ask {
    pub holder: NodeId,
    /// Changes when the router asks again, so that the holder can tell that from a report with other news.
    pub attempt: u64,
    pub pieces: Pieces,
}

/// What a router has of an item.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Holding {
    /// It lacks some of it, and asks nobody just now.
    Waiting,
    Asks(Ask),
    /// It cannot store it, for this reason.
    Refuses(String),
    /// It had stored it before a restart, and reads it through. It serves it meanwhile.
    Checking,
    Stored(HookState),
}

/// The items whose numbers lie from `first` to `last`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Run {
    pub first: u64,
    pub last: u64,
    pub holding: Holding,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Report {
    /// The highest number that it covers, and the [view](Entries::view) up to there.
    last: u64,
    view: u128,
    /// What it has of the items that are in no run.
    usual: Holding,
    /// Apart and in order.
    pub runs: Vec<Run>,
    /// Items that it has lately stored. A busy origin's view has changed before any report arrives.
    recent: BTreeSet<[u8; 16]>,
}

/// Text that [`Reader::name`] accepts.
fn printable(reason: &str) -> String {
    let reason = reason.replace(text::is_unprintable, " ");
    let end = (0..=reason.len().min(limits::NAME)).rfind(|end| reason.is_char_boundary(*end));
    reason[..end.unwrap_or(0)].to_owned()
}

impl Holding {
    fn reason_mut(&mut self) -> Option<&mut String> {
        match self {
            Self::Refuses(reason) | Self::Stored(HookState::Failed(reason)) => Some(reason),
            _ => None,
        }
    }

    fn write<'w>(&self, writer: &'w mut Writer) -> &'w mut Writer {
        match self {
            Self::Waiting => writer.uint(0u8),
            Self::Asks(ask) => ask.pieces.write(writer.uint(1u8).uint(ask.holder).uint(ask.attempt)),
            Self::Refuses(reason) => writer.uint(2u8).bytes(reason.as_bytes()),
            Self::Checking => writer.uint(3u8),
            Self::Stored(HookState::None) => writer.uint(4u8),
            Self::Stored(HookState::Done) => writer.uint(5u8),
            Self::Stored(HookState::Pending) => writer.uint(6u8),
            Self::Stored(HookState::Held) => writer.uint(7u8),
            Self::Stored(HookState::Failed(reason)) => writer.uint(8u8).bytes(reason.as_bytes()),
        }
    }

    fn read(reader: &mut Reader) -> Result<Self> {
        Ok(match reader.choice(&[0, 1, 2, 3, 4, 5, 6, 7, 8])? {
            0 => Self::Waiting,
            1 => Self::Asks(Ask {
                holder: NodeId::read(reader)?,
                attempt: reader.uint()?,
                pieces: Pieces::read(reader)?,
            }),
            2 => Self::Refuses(reader.name()?),
            3 => Self::Checking,
            4 => Self::Stored(HookState::None),
            5 => Self::Stored(HookState::Done),
            6 => Self::Stored(HookState::Pending),
            7 => Self::Stored(HookState::Held),
            _ => Self::Stored(HookState::Failed(reader.name()?)),
        })
    }
}

impl Report {
    /// An empty one. A router that runs a hook for the origin says so.
    pub fn new(has_hook: bool) -> Self {
        let usual = Holding::Stored(if has_hook { HookState::Done } else { HookState::None });
        Self { last: 0, view: 0, usual, runs: Vec::new(), recent: BTreeSet::new() }
    }

    /// Adds an item that concerns the router. They are added in order.
    pub fn add(&mut self, version: Version, mut holding: Holding, is_recent: bool) {
        if let Some(reason) = holding.reason_mut() {
            *reason = if self.runs.len() < MOST_REASONS { printable(reason) } else { String::new() };
        }
        if is_recent && matches!(holding, Holding::Stored(_)) && self.recent.len() < MOST_RECENT {
            self.recent.insert(version.tag);
        }
        let (previous, number) = (core::mem::replace(&mut self.last, version.number), version.number);
        self.view ^= u128::from_le_bytes(version.tag);
        match self.runs.last_mut().filter(|run| run.last == previous) {
            Some(run) if run.holding == holding => run.last = number,
            // Two items have one number. The one that is not stored speaks for both.
            Some(run) if previous == number => {
                if matches!(run.holding, Holding::Stored(_)) && holding != self.usual {
                    run.holding = holding;
                }
            }
            _ if holding == self.usual => {}
            _ => self.runs.push(Run { first: number, last: number, holding }),
        }
    }

    /// Adds what it asks for of an item that a later one has replaced, in its place in the order.
    pub fn add_outdated(&mut self, number: u64, ask: Ask) {
        if number > self.last {
            self.last = number;
            self.runs.push(Run { first: number, last: number, holding: Holding::Asks(ask) });
        }
    }

    /// Whether it covers no item.
    pub fn is_empty(&self) -> bool {
        self.last == 0
    }

    /// What it says of this number, if the router knows of the item at all.
    pub fn holding(&self, number: u64) -> Option<&Holding> {
        let run = self.runs.get(self.runs.partition_point(|run| run.last < number)).filter(|run| run.first <= number);
        (number <= self.last).then(|| run.map_or(&self.usual, |run| &run.holding))
    }

    pub fn sign(&self, me: &Identity, counter: u64, origin: NodeId) -> Result<Vec<u8>> {
        me.sign_record(Kind::Holding, counter, |writer| {
            self.usual.write(writer.uint(origin).uint(self.last).raw(&self.view.to_le_bytes()));
            writer.list(&self.runs, |writer, run| run.holding.write(writer.uint(run.first).uint(run.last - run.first)));
            writer.list(&Vec::from_iter(&self.recent), |writer, tag| writer.raw(*tag));
        })
    }

    /// The origin that a record is about.
    pub fn origin(record: &SignedRecord, mesh: &Mesh) -> Result<NodeId> {
        let mut reader = Reader { ..record.file.contents };
        Ok(mesh.router(NodeId::read(&mut reader)?)?.id)
    }

    pub fn open(bytes: &[u8], mesh: &Mesh) -> Result<Self> {
        let reader = &mut SignedRecord::open(bytes, Kind::Holding, mesh)?.file.contents;
        let (_origin, last, view) = (NodeId::read(reader)?, reader.uint()?, u128::from_le_bytes(reader.array()?));
        let usual = Holding::read(reader)?;
        let runs = reader.list(3 * limits::ITEMS_PER_ORIGIN, "runs", |reader| {
            let first: u64 = reader.uint()?;
            Ok(Run { first, last: first.saturating_add(reader.uint()?), holding: Holding::read(reader)? })
        })?;
        let is_sound = runs.is_sorted_by(|a, b| a.last < b.first) && matches!(usual, Holding::Stored(_));
        ensure!(is_sound, Malformed, "a report's runs must be apart and in order");
        let recent = reader.list(MOST_RECENT, "items", Reader::array)?.into_iter().collect();
        reader.end(Self { last, view, usual, runs, recent })
    }
}

struct Heard {
    report: Report,
    /// Whether its view was that of this router, at this `revision` of the origin's entries and these `late_items`.
    has_same_view: bool,
    revision: Option<u64>,
    late_items: u64,
}

/// The latest report of each other router on each origin.
#[derive(Default)]
pub(crate) struct Reports(BTreeMap<(NodeId, NodeId), Heard>);

impl Reports {
    pub fn insert(&mut self, origin: NodeId, author: NodeId, report: Report) {
        self.0.insert((origin, author), Heard { report, has_same_view: false, revision: None, late_items: 0 });
    }

    pub fn get(&self, origin: NodeId, author: NodeId) -> Option<&Report> {
        self.0.get(&(origin, author)).map(|heard| &heard.report)
    }

    /// The routers that have reported on this origin.
    pub fn authors(&self, origin: NodeId) -> impl Iterator<Item = NodeId> {
        self.0.range((origin, NodeId(0))..=(origin, NodeId(u64::MAX))).map(|((_, author), _)| *author)
    }

    /// Compares the views of the reports on an origin with this router's own.
    pub fn compare(&mut self, origin: NodeId, entries: &Entries, mesh: &Mesh) {
        for ((_, author), heard) in self.0.range_mut((origin, NodeId(0))..=(origin, NodeId(u64::MAX))) {
            // Only an item below the report's last number can be mistaken for one that it covers.
            let still_holds = heard.has_same_view && heard.late_items == entries.late_items;
            if !still_holds && heard.revision.replace(entries.revision) != Some(entries.revision) {
                heard.late_items = entries.late_items;
                heard.has_same_view = entries.view(mesh.name_of(*author), heard.report.last) == heard.report.view;
            }
        }
    }

    /// What a router says of an item that concerns it. "Stored" counts only if the router surely means this item, as of
    /// the last [comparison](Reports::compare).
    pub fn holding(&self, origin: NodeId, author: NodeId, version: &Version) -> Option<&Holding> {
        let Heard { report, has_same_view, .. } = self.0.get(&(origin, author))?;
        let is_meant = *has_same_view || report.recent.contains(&version.tag);
        report.holding(version.number).filter(|holding| is_meant || !matches!(holding, Holding::Stored(_)))
    }
}
