//! A folder as one run of bytes, which is how a program hands it to a router and reads it back.
//!
//! After [`MAGIC`] comes each entry: its [header](Entry::header), and a file's bytes. A folder comes before what is in it.

use crate::crypto::{Hasher, Suite};
use crate::manifest::names::{check_name, fold};
use crate::{Result, limits};
use std::collections::BTreeMap;

/// What the bytes begin with. The last is the format's version.
pub const MAGIC: &[u8] = b"sncdir\x01";
const LONGEST_PATH: usize = 2048;
/// A header's bytes before its path.
const FIXED_BYTES: usize = 11;
/// Added to the kind of an entry that only its owner may read.
const PRIVATE: u8 = 0x80;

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
    /// Whether only its owner may read it.
    pub is_private: bool,
}

impl Entry {
    /// Makes one that everybody may read.
    pub fn new(path: String, kind: EntryKind, len: u64) -> Self {
        Self { path, kind, len, is_private: false }
    }

    pub(crate) fn code(&self) -> u8 {
        self.kind as u8 | if self.is_private { PRIVATE } else { 0 }
    }

    pub(crate) fn decode(path: &[u8], code: u8, len: u64) -> Result<Self> {
        let kind = [EntryKind::File, EntryKind::Executable, EntryKind::Folder].get(usize::from(code & !PRIVATE));
        let (Some(kind), Ok(path)) = (kind, str::from_utf8(path)) else {
            return Err(error!(Malformed, "an entry of the folder has an unknown kind, or a name that is not UTF-8"));
        };
        Ok(Self { path: path.into(), kind: *kind, len, is_private: code & PRIVATE != 0 })
    }

    /// Its kind in one byte, the path's length in two and its own in eight, all little-endian, and then the path.
    pub fn header(&self) -> Vec<u8> {
        [&[self.code()][..], &(self.path.len() as u16).to_le_bytes(), &self.len.to_le_bytes(), self.path.as_bytes()]
            .concat()
    }
}

/// Checks a folder's entries in their order, so that none leads outside it or collides with another.
pub struct Listing {
    /// By a hash of the folded path: a hash of the path as it is, if that is a folder.
    seen: BTreeMap<[u8; 16], Option<[u8; 16]>>,
    deepest: usize,
}

impl Default for Listing {
    fn default() -> Self {
        Self { seen: BTreeMap::new(), deepest: limits::FOLDER_DEPTH }
    }
}

fn fingerprint(path: &str) -> [u8; 16] {
    Hasher::new(Suite::Ed25519, "path").bytes(path.as_bytes()).finish().prefix()
}

impl Listing {
    /// Fails unless the entry can follow those before it.
    pub fn add(&mut self, entry: &Entry) -> Result<()> {
        let (path, deepest, most) = (&entry.path, self.deepest, limits::FOLDER_ENTRIES);
        ensure!(path.len() <= LONGEST_PATH, Limit, "a path has {} bytes; the limit is {LONGEST_PATH}", path.len());
        ensure!(path.split('/').count() <= deepest, Limit, "it is too deep; the limit is {deepest} levels in a folder");
        ensure!(self.seen.len() < most, Limit, "the limit is {most} entries in a folder");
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
}

/// A stretch of a packed folder.
pub enum Part<'a> {
    /// The next file or folder.
    Entry(Entry),
    /// More bytes of the latest entry.
    Data(&'a [u8]),
}

/// Takes a packed folder apart as its bytes come.
#[derive(Default)]
pub struct Unpacker {
    listing: Listing,
    has_magic: bool,
    header: Vec<u8>,
    /// The bytes that the latest entry still lacks.
    left: u64,
}

impl Unpacker {
    /// For a folder of version 2, whose depth only its paths limit.
    pub(crate) fn of_any_depth() -> Self {
        Self { listing: Listing { deepest: LONGEST_PATH, ..Listing::default() }, ..Self::default() }
    }

    /// Fills the header up to `len` from the start of `bytes`, and says whether that was enough.
    fn fill(&mut self, bytes: &mut &[u8], len: usize) -> bool {
        let (taken, rest) = bytes.split_at(len.saturating_sub(self.header.len()).min(bytes.len()));
        self.header.extend_from_slice(taken);
        *bytes = rest;
        self.header.len() >= len
    }

    /// Takes the next part from the start of `bytes`. `None` once they are used up.
    pub fn next_part<'a>(&mut self, bytes: &mut &'a [u8]) -> Result<Option<Part<'a>>> {
        if !self.has_magic && self.fill(bytes, MAGIC.len()) {
            ensure!(core::mem::take(&mut self.header) == MAGIC, Unsupported, "not a folder, or one in a later format");
            self.has_magic = true;
        }
        if bytes.is_empty() {
            return Ok(None);
        } else if self.left > 0 {
            let (data, rest) = bytes.split_at(self.left.min(bytes.len() as u64) as usize);
            *bytes = rest;
            self.left -= data.len() as u64;
            return Ok(Some(Part::Data(data)));
        }
        if !self.fill(bytes, FIXED_BYTES) {
            return Ok(None);
        }
        let path_len = usize::from(u16::from_le_bytes([self.header[1], self.header[2]]));
        if !self.fill(bytes, FIXED_BYTES + path_len) {
            return Ok(None);
        }
        let header = core::mem::take(&mut self.header);
        let len = u64::from_le_bytes(core::array::from_fn(|at| header[3 + at]));
        let entry = Entry::decode(&header[FIXED_BYTES..], header[0], len)?;
        self.listing.add(&entry)?;
        self.left = len;
        Ok(Some(Part::Entry(entry)))
    }

    /// Fails unless the bytes may end here.
    pub fn check_end(&self) -> Result<()> {
        ensure!(self.has_magic && self.header.is_empty() && self.left == 0, Malformed, "the folder is cut short");
        Ok(())
    }
}
