//! A small table that survives power cuts and damage: records are only ever added to the end of a file.
//!
//! A record is [`MARK`], a checksum, a key, the value's length, and the value. One that is damaged is skipped, and the
//! others stay. When most of a file is outdated, the records that still count move to a new one, a few at a time.

use super::files::Store;
use crate::crypto::{Hasher, Suite};
use crate::{Result, limits};
use std::collections::{BTreeMap, BTreeSet};

/// A file's name is the journal's, this version, its generation and a salt.
const VERSION: u32 = 1;
const MARK: &[u8; 4] = b"\xf3snj";
const CHECKSUM_BYTES: usize = 8;
const KEY_BYTES: usize = 21;
const HEADER_BYTES: usize = MARK.len() + CHECKSUM_BYTES + KEY_BYTES + size_of::<u32>();
/// The length that stands for a key's removal.
const REMOVED: u32 = u32::MAX;
/// About the most that one call writes or reads.
const STEP_BYTES: usize = 64 << 10;
/// Outdated records that are not worth a new file.
const SPARE_BYTES: u64 = 16 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub kind: u8,
    pub id: [u8; 16],
    pub part: u32,
}

impl Key {
    pub const fn new(kind: u8, id: [u8; 16]) -> Self {
        Self { kind, id, part: 0 }
    }
}

/// The kinds of record. Each journal has the manifest and the verdicts, so that neither's loss undoes a revocation.
pub(super) mod kind {
    pub const MANIFEST: u8 = 1;
    pub const VERDICT: u8 = 2;
    // Of the items.
    pub const REPLICA: u8 = 3;
    pub const INDEX: u8 = 4;
    pub const CONFLICT: u8 = 5;
    // Of the state.
    pub const MARK: u8 = 6;
    pub const BARS: u8 = 7;
    pub const NUMBER: u8 = 8;
}

pub(super) type Table = BTreeMap<Key, Vec<u8>>;

/// The records of one kind.
pub(super) fn of_kind(table: &Table, kind: u8) -> impl Iterator<Item = (&Key, &Vec<u8>)> {
    table.range(Key::new(kind, [0; 16])..Key::new(kind + 1, [0; 16]))
}

/// Where a key's latest record lies.
#[derive(Clone, Copy)]
struct Place {
    generation: u64,
    offset: u64,
    len: usize,
}

pub(super) struct Journal {
    /// The path of each file, up to its version.
    stem: String,
    salt: u64,
    /// By generation. Records go to the last.
    files: BTreeMap<u64, String>,
    last_generation: u64,
    end: u64,
    places: BTreeMap<Key, Place>,
    live_bytes: u64,
    /// What is yet to be written. `None` removes the key.
    pending: BTreeMap<Key, Option<Vec<u8>>>,
    /// The keys whose records may still lie in an earlier file.
    unmoved: BTreeSet<Key>,
}

/// It covers the file's name, which has a salt, so that no value can hold what passes for a record.
fn checksum(path: &str, rest: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let name = path.rsplit('/').next().unwrap_or(path);
    Hasher::new(Suite::Ed25519, "journal").bytes(name.as_bytes()).bytes(rest).finish().prefix()
}

fn encode(path: &str, key: &Key, value: Option<&[u8]>) -> Vec<u8> {
    let len = value.map_or(REMOVED, |value| value.len() as u32);
    let rest =
        [&[key.kind][..], &key.id, &key.part.to_le_bytes(), &len.to_le_bytes(), value.unwrap_or_default()].concat();
    [&MARK[..], &checksum(path, &rest), &rest].concat()
}

/// The record at the start of `bytes`, if there is a sound one.
fn decode<'a>(path: &str, bytes: &'a [u8]) -> Option<(Key, Option<&'a [u8]>)> {
    let (sum, rest) = bytes.strip_prefix(MARK)?.split_first_chunk()?;
    let (kind, tail) = rest.split_first()?;
    let (id, tail) = tail.split_first_chunk()?;
    let (part, tail) = tail.split_first_chunk()?;
    let (len, tail) = tail.split_first_chunk()?;
    let value = match u32::from_le_bytes(*len) {
        REMOVED => None,
        len => Some(tail.get(..len as usize).filter(|value| value.len() <= 2 * limits::MESH_MESSAGE)?),
    };
    let covered = &rest[..rest.len() - tail.len() + value.map_or(0, <[u8]>::len)];
    (checksum(path, covered) == *sum).then_some((Key { kind: *kind, id: *id, part: u32::from_le_bytes(*part) }, value))
}

/// All of a file, as far as it can be read.
pub(super) fn read_all(store: &mut dyn Store, path: &str) -> Result<Vec<u8>> {
    let len = store.about(path)?.filter(|about| !about.is_folder).map_or(0, |about| about.len);
    let mut bytes = Vec::new();
    let room = usize::try_from(len).ok().filter(|len| bytes.try_reserve_exact(*len).is_ok());
    bytes.resize(room.ok_or_else(|| error!(Limit, "there is no memory for the {len} bytes of {path}"))?, 0);
    for (at, part) in bytes.chunks_mut(STEP_BYTES).enumerate() {
        store.read(path, (at * STEP_BYTES) as u64, part)?;
    }
    Ok(bytes)
}

/// What [`Journal::open`] has found.
pub(super) struct Opened {
    pub journal: Journal,
    pub table: Table,
    /// Whether some bytes were no record. A power cut leaves such bytes too.
    pub is_damaged: bool,
    pub is_unreadable: bool,
}

impl Journal {
    /// Reads the journal `name` in `folder`. `salt` is for the files that it makes.
    pub fn open(store: &mut dyn Store, folder: &str, name: &str, salt: u64) -> Result<Opened> {
        let stem = if folder.is_empty() { name.to_owned() } else { format!("{folder}/{name}") };
        let mut files = BTreeMap::new();
        for file in store.list(folder)? {
            let Some(rest) = file.strip_prefix(name).and_then(|rest| rest.strip_prefix('-')) else { continue };
            let mut numbers = rest.split('-').map(|number| number.parse::<u32>());
            if let (Some(Ok(version)), Some(Ok(generation))) = (numbers.next(), numbers.next()) {
                ensure!(version == VERSION, Unsupported, "{stem}-{rest} is of a later release of snc; run that one");
                files.insert(u64::from(generation), format!("{stem}-{rest}"));
            }
        }
        let (places, pending, unmoved) = (BTreeMap::new(), BTreeMap::new(), BTreeSet::new());
        let last_generation = files.keys().next_back().copied().unwrap_or(0);
        let journal = Self {
            stem,
            salt,
            files: BTreeMap::new(),
            last_generation,
            end: 0,
            places,
            live_bytes: 0,
            pending,
            unmoved,
        };
        let mut opened = Opened { journal, table: Table::new(), is_damaged: false, is_unreadable: false };
        for (generation, path) in files {
            // A file that cannot be read just now is left alone.
            match read_all(store, &path) {
                Ok(bytes) => opened.replay(generation, &path, &bytes),
                Err(_) => (opened.is_damaged, opened.is_unreadable) = (true, true),
            }
        }
        let journal = &mut opened.journal;
        if opened.is_damaged || journal.files.len() != 1 {
            journal.begin_file();
        }
        Ok(opened)
    }

    fn begin_file(&mut self) {
        self.last_generation += 1;
        let generation = self.last_generation;
        self.files.insert(generation, format!("{}-{VERSION}-{generation}-{:016x}", self.stem, self.salt));
        self.end = 0;
        self.unmoved = self.places.keys().copied().collect();
    }

    fn note(&mut self, key: Key, place: Option<Place>) {
        let old = match place {
            Some(place) => self.places.insert(key, place),
            None => self.places.remove(&key),
        };
        self.live_bytes += place.map_or(0, |place| place.len as u64);
        self.live_bytes -= old.map_or(0, |old| old.len as u64);
        self.unmoved.remove(&key);
    }

    pub fn put(&mut self, key: Key, value: Vec<u8>) {
        self.pending.insert(key, Some(value));
    }

    pub fn remove(&mut self, key: Key) {
        if self.places.contains_key(&key) {
            self.pending.insert(key, None);
        } else {
            self.pending.remove(&key);
        }
    }

    /// Whether all that it was given is with the store.
    pub fn is_written(&self) -> bool {
        self.pending.is_empty()
    }

    pub fn has_work(&self) -> bool {
        !self.pending.is_empty() || !self.unmoved.is_empty()
    }

    /// Queues some of the records that lie in earlier files.
    fn move_some(&mut self, store: &mut dyn Store) {
        let mut bytes = 0;
        while bytes < STEP_BYTES
            && let Some(key) = self.unmoved.pop_first()
        {
            let Some(place) = self.places.get(&key).copied().filter(|_| !self.pending.contains_key(&key)) else {
                continue;
            };
            let (path, mut record) = (&self.files[&place.generation], vec![0; place.len]);
            let found = store.read(path, place.offset, &mut record).ok().and_then(|_| decode(path, &record));
            self.pending.insert(key, found.and_then(|(_, value)| value).map(<[u8]>::to_vec));
            bytes += place.len.max(STEP_BYTES / 64);
        }
    }

    /// Writes some of what waits. After an error it is tried again.
    pub fn write_some(&mut self, store: &mut dyn Store) -> Result<()> {
        if self.pending.is_empty() {
            self.move_some(store);
        }
        let Some((&generation, path)) = self.files.last_key_value().filter(|_| !self.pending.is_empty()) else {
            return Ok(());
        };
        let (mut bytes, mut written) = (Vec::new(), Vec::new());
        for (key, value) in &self.pending {
            let record = encode(path, key, value.as_deref());
            let place = Place { generation, offset: self.end + bytes.len() as u64, len: record.len() };
            written.push((*key, value.as_ref().map(|_| place)));
            bytes.extend(record);
            if bytes.len() >= STEP_BYTES {
                break;
            }
        }
        store.write(path, self.end, &bytes)?;
        self.end += bytes.len() as u64;
        for (key, place) in written {
            self.pending.remove(&key);
            self.note(key, place);
        }
        if self.files.len() == 1 && self.end > 2 * self.live_bytes + SPARE_BYTES {
            self.begin_file();
        }
        Ok(())
    }

    /// Gives up the files that hold nothing of use, oldest first. They may go once the store has been flushed.
    pub fn take_spent_files(&mut self) -> Vec<String> {
        let mut spent = Vec::new();
        while !self.has_work() && self.files.len() > 1 {
            spent.extend(self.files.pop_first().map(|(_, path)| path));
        }
        spent
    }

    pub fn has_spent_files(&self) -> bool {
        !self.has_work() && self.files.len() > 1
    }

    pub fn paths(&self) -> impl Iterator<Item = &String> {
        self.files.values()
    }
}

impl Opened {
    fn replay(&mut self, generation: u64, path: &str, bytes: &[u8]) {
        let mut offset = 0;
        while offset < bytes.len() {
            let Some((key, value)) = decode(path, &bytes[offset..]) else {
                self.is_damaged = true;
                offset += 1;
                continue;
            };
            let len = HEADER_BYTES + value.map_or(0, <[u8]>::len);
            self.journal.note(key, value.map(|_| Place { generation, offset: offset as u64, len }));
            match value {
                Some(value) => self.table.insert(key, value.to_vec()),
                None => self.table.remove(&key),
            };
            offset += len;
        }
        self.journal.end = bytes.len() as u64;
        self.journal.files.insert(generation, path.into());
    }
}
