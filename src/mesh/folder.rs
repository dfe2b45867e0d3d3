//! A folder as one run of bytes, so that many small files cost what one large one does.
//!
//! After [`MAGIC`] comes each entry: its [header](Entry::header), and a file's bytes. A folder comes before what is in it.

use crate::Result;
use crate::manifest::names::{check_name, fold};
use std::collections::BTreeMap;
use std::io::{BufRead, Read};

/// What the bytes begin with. The last is the format's version.
pub const MAGIC: &[u8] = b"sncdir\x01";
/// The most entries in a folder, those of the folders within it included.
pub const MOST_ENTRIES: usize = 200_000;
const LONGEST_PATH: usize = 2048;

/// What an entry is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EntryKind {
    /// A file.
    File = 0,
    /// A file with the executable bit.
    Executable = 1,
    /// A folder.
    Folder = 2,
}

/// One file or folder within the folder.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its names from the top down, joined by slashes.
    pub path: String,
    /// What it is.
    pub kind: EntryKind,
    /// The bytes that follow its header.
    pub len: u64,
}

impl Entry {
    /// Makes one.
    pub fn new(path: String, kind: EntryKind, len: u64) -> Self {
        Self { path, kind, len }
    }

    /// Its kind in one byte, the path's length in two and its own in eight, all little-endian, and then the path.
    pub fn header(&self) -> Vec<u8> {
        [&[self.kind as u8][..], &(self.path.len() as u16).to_le_bytes(), &self.len.to_le_bytes(), self.path.as_bytes()]
            .concat()
    }
}

/// Checks a folder's entries in their order, so that none leads outside it or collides with another.
#[derive(Default)]
pub struct Listing {
    /// By a hash of the folded path: a hash of the path as it is, if that is a folder.
    seen: BTreeMap<[u8; 16], Option<[u8; 16]>>,
    has_begun: bool,
}

fn fingerprint(path: &str) -> [u8; 16] {
    let digest = super::item::hash_chunk(path.as_bytes());
    core::array::from_fn(|at| digest.0[at])
}

impl Listing {
    /// Fails unless the entry can follow those before it.
    pub fn add(&mut self, entry: &Entry) -> Result<()> {
        let path = &entry.path;
        ensure!(path.len() <= LONGEST_PATH, Limit, "a path has {} bytes; the limit is {LONGEST_PATH}", path.len());
        ensure!(self.seen.len() < MOST_ENTRIES, Limit, "the limit is {MOST_ENTRIES} entries in a folder");
        path.split('/').try_for_each(check_name)?;
        if let Some((above, _)) = path.rsplit_once('/') {
            let is_known = self.seen.get(&fingerprint(&fold(above))) == Some(&Some(fingerprint(above)));
            ensure!(is_known, Malformed, "{path:?} comes before its folder");
        }
        let is_folder = entry.kind == EntryKind::Folder;
        ensure!(!is_folder || entry.len == 0, Malformed, "the folder {path:?} has a length");
        let is_new = self.seen.insert(fingerprint(&fold(path)), is_folder.then(|| fingerprint(path))).is_none();
        ensure!(is_new, Invalid, "{path:?} collides with a name that differs only in letter case, or not at all");
        Ok(())
    }

    /// Reads and checks the next entry's header. The caller then takes its `len` bytes. `None` at the end.
    pub fn next(&mut self, input: &mut impl BufRead) -> Result<Option<Entry>> {
        let unreadable = |cause| error!(Malformed, "the folder is cut short, or cannot be read: {cause}");
        if !core::mem::replace(&mut self.has_begun, true) {
            let magic: [u8; MAGIC.len()] = take(input).map_err(unreadable)?;
            ensure!(magic == MAGIC, Unsupported, "not a folder, or one in a later format");
        }
        if input.fill_buf().map_err(unreadable)?.is_empty() {
            return Ok(None);
        }
        let [kind, low, high] = take(input).map_err(unreadable)?;
        let len = u64::from_le_bytes(take(input).map_err(unreadable)?);
        let mut path = vec![0; u16::from_le_bytes([low, high]).into()];
        input.read_exact(&mut path).map_err(unreadable)?;
        let kind = [EntryKind::File, EntryKind::Executable, EntryKind::Folder].get(usize::from(kind)).copied();
        let (Some(kind), Ok(path)) = (kind, String::from_utf8(path)) else {
            return Err(error!(Malformed, "an entry of the folder has an unknown kind, or a name that is not UTF-8"));
        };
        let entry = Entry { path, kind, len };
        self.add(&entry).map(|()| Some(entry))
    }
}

fn take<const N: usize>(input: &mut impl Read) -> std::io::Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map(|()| bytes)
}
