//! A store that fails as disks do: it fills up, flushes slowly, and loses in a power cut all that `Store` allows.

use snc::crypto::Rng;
use snc::mesh::{About, MemoryStore, Store};
use snc::{Error, ErrorKind, Result};
use std::sync::{Arc, Mutex, MutexGuard};

#[derive(Clone)]
enum Change {
    Write(String, u64, Vec<u8>),
    MakeFolder(String),
    SetMode(String, u32),
    Rename(String, String),
    Remove(String),
    Exchange(String, String),
    Link(String, String),
}

impl Change {
    fn apply(&self, store: &mut MemoryStore) -> Result<()> {
        match self {
            Self::Write(path, offset, bytes) => store.write(path, *offset, bytes),
            Self::MakeFolder(path) => store.make_folder(path),
            Self::SetMode(path, mode) => store.set_mode(path, *mode),
            Self::Rename(from, to) => store.rename(from, to),
            Self::Remove(path) => store.remove(path),
            Self::Exchange(one, other) => store.exchange(one, other).then_some(()).ok_or_else(|| failure("no swap")),
            Self::Link(from, to) => store.link(from, to).then_some(()).ok_or_else(|| failure("no link")),
        }
    }
}

fn failure(cause: &str) -> Error {
    Error::new(ErrorKind::System, cause)
}

#[derive(Default)]
pub struct Drive {
    /// What a reader sees.
    pub files: MemoryStore,
    /// What was there at the last flush, and the changes since.
    flushed: MemoryStore,
    changes: Vec<Change>,
    /// The flush under way: the changes that it covers, and the calls that it still takes.
    flush: Option<(usize, u32)>,
    pub flush_calls: u32,
    /// The most bytes in all files.
    pub capacity: Option<usize>,
    /// After this many more changes the router counts as killed, and nothing more reaches the disk.
    pub changes_left: Option<usize>,
    /// Whether it has neither links nor swaps, as FAT.
    pub is_plain: bool,
    pub bytes_written: usize,
    pub changes_made: usize,
    /// The most bytes read and written since this was last zero.
    pub bytes_moved: usize,
}

impl Drive {
    pub fn used(&self) -> usize {
        self.files.files().iter().map(|(_, bytes, _)| bytes.len()).sum()
    }

    pub fn is_dead(&self) -> bool {
        self.changes_left == Some(0)
    }

    fn change(&mut self, change: Change) -> Result<()> {
        if self.is_dead() {
            return Err(failure("the power is off"));
        }
        if let Change::Write(path, offset, bytes) = &change {
            let growth = (*offset as usize + bytes.len())
                .saturating_sub(self.files.about(path)?.map_or(0, |it| it.len as usize));
            if growth > 0 && self.capacity.is_some_and(|capacity| self.used() + growth > capacity) {
                return Err(failure("the disk is full"));
            }
            self.bytes_written += bytes.len();
            self.bytes_moved += bytes.len();
        }
        let is_idle = matches!(&change, Change::Remove(path) if self.files.about(path)?.is_none());
        change.apply(&mut self.files)?;
        if !is_idle {
            self.changes.push(change);
            self.changes_made += 1;
            self.changes_left = self.changes_left.map(|left| left - 1);
        }
        Ok(())
    }

    /// Has what a reader sees be safe, as after a change from outside.
    pub fn settle(&mut self) {
        self.flushed = self.files.snapshot();
        self.changes.clear();
        self.flush = None;
        self.changes_left = None;
    }

    pub fn replace(&mut self, files: MemoryStore) {
        self.files = files;
        self.settle();
    }

    /// Loses a tail of the changes since the last flush, and some of the writes before that tail.
    pub fn cut_power(&mut self, rng: &mut Rng) {
        let mut files = self.flushed.snapshot();
        for mut change in self.changes.drain(..rng.below(self.changes.len() + 1)) {
            if let Change::Write(_, _, bytes) = &mut change
                && rng.chance(0.3)
            {
                bytes.truncate(rng.below(bytes.len()) * rng.below(2));
            }
            _ = change.apply(&mut files);
        }
        self.replace(files);
    }
}

/// Its clones share their drive.
#[derive(Clone, Default)]
pub struct Disk(Arc<Mutex<Drive>>);

impl Disk {
    pub fn drive(&self) -> MutexGuard<'_, Drive> {
        self.0.lock().unwrap()
    }

    pub fn with_capacity(capacity: usize) -> Self {
        let disk = Self::default();
        disk.drive().capacity = Some(capacity);
        disk
    }
}

impl Store for Disk {
    fn list(&mut self, folder: &str) -> Result<Vec<String>> {
        self.drive().files.list(folder)
    }

    fn about(&mut self, path: &str) -> Result<Option<About>> {
        self.drive().files.about(path)
    }

    fn read(&mut self, path: &str, offset: u64, out: &mut [u8]) -> Result<usize> {
        let mut drive = self.drive();
        drive.files.read(path, offset, out).inspect(|len| drive.bytes_moved += len)
    }

    fn write(&mut self, path: &str, offset: u64, bytes: &[u8]) -> Result<()> {
        self.drive().change(Change::Write(path.into(), offset, bytes.into()))
    }

    fn make_folder(&mut self, path: &str) -> Result<()> {
        self.drive().change(Change::MakeFolder(path.into()))
    }

    fn set_mode(&mut self, path: &str, mode: u32) -> Result<()> {
        self.drive().change(Change::SetMode(path.into(), mode))
    }

    fn rename(&mut self, from: &str, to: &str) -> Result<()> {
        self.drive().change(Change::Rename(from.into(), to.into()))
    }

    fn remove(&mut self, path: &str) -> Result<()> {
        self.drive().change(Change::Remove(path.into()))
    }

    fn flush(&mut self) -> Result<bool> {
        let drive = &mut *self.drive();
        let (covered, calls) = drive.flush.take().unwrap_or((drive.changes.len(), drive.flush_calls));
        if drive.is_dead() {
            return Err(failure("the power is off"));
        } else if calls > 0 {
            drive.flush = Some((covered, calls - 1));
            return Ok(false);
        }
        drive.changes.drain(..covered).try_for_each(|change| change.apply(&mut drive.flushed)).map(|()| true)
    }

    fn exchange(&mut self, one: &str, other: &str) -> bool {
        let mut drive = self.drive();
        !drive.is_plain && drive.change(Change::Exchange(one.into(), other.into())).is_ok()
    }

    fn link(&mut self, from: &str, to: &str) -> bool {
        let mut drive = self.drive();
        !drive.is_plain && drive.change(Change::Link(from.into(), to.into())).is_ok()
    }
}
