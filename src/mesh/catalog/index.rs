//! An item's index: its files, and the length and digest of each of their chunks. It travels as data.

use super::folder::{Entry, EntryKind, Listing};
use super::item::{Contents, INDEX_PIECE, Item, ItemKind, fixed_chunk_len};
use crate::codec::{Reader, VERSION_3, Writer};
use crate::crypto::{Digest, Hasher, Suite};
use crate::{Result, limits};
use core::ops::Range;
use std::collections::BTreeMap;

const SALT: usize = 16;

/// Both suites of a mesh hash with SHA-256.
pub(crate) fn hash_chunk(bytes: &[u8]) -> Digest {
    Hasher::new(Suite::Ed25519, "chunk").bytes(bytes).finish()
}

fn root_of(index: &[u8]) -> Digest {
    Hasher::new(Suite::Ed25519, "index").bytes(index).finish()
}

pub(crate) struct Chunk {
    pub digest: Digest,
    /// Where it begins in its file.
    pub offset: u64,
    pub len: u32,
    pub file: u32,
    /// The first chunk of the item that has the same bytes.
    pub first: u32,
}

pub(crate) struct File {
    pub entry: Entry,
    pub chunks: Range<u32>,
}

pub(crate) struct Index {
    bytes: Vec<u8>,
    /// The first has an empty path, and is the item itself.
    pub files: Vec<File>,
    pub chunks: Vec<Chunk>,
    /// What two items share if they have the same files with the same bytes.
    pub content: Digest,
}

impl Index {
    pub const PIECE: usize = INDEX_PIECE;

    fn empty(content: Digest) -> Self {
        Self { bytes: Vec::new(), files: Vec::new(), chunks: Vec::new(), content }
    }

    fn add_file(&mut self, mut entry: Entry, chunks: Vec<(u32, Digest)>, firsts: &mut BTreeMap<Digest, u32>) {
        let (start, file) = (self.chunks.len() as u32, self.files.len() as u32);
        for (len, digest) in chunks {
            let first = *firsts.entry(digest).or_insert(self.chunks.len() as u32);
            self.chunks.push(Chunk { digest, offset: entry.len, len, file, first });
            entry.len += u64::from(len);
        }
        self.files.push(File { entry, chunks: start..self.chunks.len() as u32 });
    }

    /// What stands for the index of an item of version 2.
    fn of_fixed_chunks(item: &Item, digests: &[Digest]) -> Self {
        let (size, len) = (item.size(), fixed_chunk_len(item.size()));
        let chunks = (0..).zip(digests).map(|(at, digest)| (len.min(size - at * len) as u32, *digest)).collect();
        let kind = if item.label().kind == ItemKind::Executable { EntryKind::Executable } else { EntryKind::File };
        let mut index = Self::empty(item.contents().root);
        index.add_file(Entry::new(String::new(), kind, 0), chunks, &mut BTreeMap::new());
        index
    }

    /// Fails with `Untrusted` if the bytes are not the item's index, and otherwise if its origin has signed a bad one.
    pub fn open(item: &Item, bytes: Vec<u8>) -> Result<Self> {
        if let Some(digests) = &item.fixed_chunks {
            return Ok(Self::of_fixed_chunks(item, digests));
        }
        let contents = item.contents();
        ensure!(root_of(&bytes) == contents.root, Untrusted, "it sends an index that the origin did not sign");
        let mut reader = Reader { version: VERSION_3, suite: Suite::Ed25519, rest: &bytes };
        reader.raw(SALT)?;
        let mut index = Self::empty(Hasher::new(Suite::Ed25519, "content").bytes(reader.rest).finish());
        let (mut listing, mut firsts) = (Listing::default(), BTreeMap::new());
        for at in 0..contents.entries {
            let (path, code) = (reader.bytes()?, reader.uint()?);
            let chunk =
                |reader: &mut Reader| Ok((reader.size(limits::CHUNK, "bytes in a chunk")? as u32, reader.digest()?));
            let (entry, chunks) = (Entry::decode(path, code, 0)?, reader.list(limits::INDEX, "chunks", chunk)?);
            let is_folder = entry.kind == EntryKind::Folder;
            let is_placed = match at {
                0 => entry.path.is_empty() && entry.kind as u8 == item.label().kind as u8,
                _ => item.label().kind == ItemKind::Folder && listing.add(&entry).map(|()| true)?,
            };
            let has_chunks = chunks.iter().all(|(len, _)| *len > 0 && !is_folder);
            ensure!(is_placed && has_chunks, Malformed, "its index does not fit its kind");
            index.add_file(entry, chunks, &mut firsts);
        }
        let size: u64 = index.files.iter().map(|file| file.entry.len).sum();
        ensure!(size == contents.size && contents.entries > 0, Malformed, "its index does not fit its size");
        reader.end(())?;
        Ok(Self { bytes, ..index })
    }

    pub fn piece(&self, piece: u32) -> Option<&[u8]> {
        self.bytes.chunks(INDEX_PIECE).nth(piece as usize)
    }

    pub fn has_chunk(&self, chunk: u32, bytes: &[u8]) -> bool {
        self.chunks
            .get(chunk as usize)
            .is_some_and(|it| it.len as usize == bytes.len() && it.digest == hash_chunk(bytes))
    }
}

/// Makes an index, file by file.
pub(crate) struct IndexWriter {
    writer: Writer,
    contents: Contents,
}

impl IndexWriter {
    pub fn new(salt: [u8; SALT]) -> Self {
        let mut writer = Writer::bare(VERSION_3, Suite::Ed25519);
        writer.raw(&salt);
        Self { writer, contents: Contents::default() }
    }

    /// `chunks` are the lengths and digests of its chunks.
    pub fn add(&mut self, entry: &Entry, chunks: &[(u32, Digest)]) -> Result<()> {
        self.writer.bytes(entry.path.as_bytes()).uint(entry.code());
        self.writer.list(chunks, |writer, (len, digest)| writer.uint(*len).digest(digest));
        ensure!(
            self.writer.out.len() <= limits::INDEX,
            Limit,
            "its list of files is over the limit of {} bytes",
            limits::INDEX
        );
        self.contents.size += chunks.iter().map(|(len, _)| u64::from(*len)).sum::<u64>();
        self.contents.entries += 1;
        self.contents.index_len = self.writer.out.len() as u32;
        Ok(())
    }

    /// Of the files so far, with no root.
    pub fn contents(&self) -> Contents {
        self.contents
    }

    pub fn finish(self) -> (Contents, Vec<u8>) {
        (Contents { root: root_of(&self.writer.out), ..self.contents }, self.writer.out)
    }
}
