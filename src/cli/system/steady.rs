//! Reads a file that others may write to, and refuses to end on data that the file never held.

use std::fs::File;
use std::hash::{BuildHasher, DefaultHasher, Hasher, RandomState};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, MetadataExt};

const CHECK_BYTES: usize = 256 << 10;

/// The length, and the time of the last change of any kind.
#[derive(PartialEq)]
struct Stamp {
    len: u64,
    seconds: i64,
    nanoseconds: i64,
}

fn stamp(file: &File) -> io::Result<Stamp> {
    let about = file.metadata()?;
    Ok(Stamp { len: about.len(), seconds: about.ctime(), nanoseconds: about.ctime_nsec() })
}

pub struct Steady {
    file: File,
    opened_as: Stamp,
    position: u64,
    /// How far it has ever been read, and a hash of those bytes.
    read_to: u64,
    hash: DefaultHasher,
    hash_key: RandomState,
    /// Whether `read_to` is the end. A file that grows later is read again only that far.
    is_ended: bool,
    /// How far it is read at most.
    limit: u64,
}

impl Steady {
    pub fn new(file: File) -> io::Result<Self> {
        Self::up_to(file, u64::MAX)
    }

    pub fn up_to(file: File, limit: u64) -> io::Result<Self> {
        let hash_key = RandomState::new();
        let (opened_as, hash) = (stamp(&file)?, hash_key.build_hasher());
        Ok(Self { file, opened_as, position: 0, read_to: 0, hash, hash_key, is_ended: false, limit })
    }

    /// Whether the file still begins with what was read. A log that has only grown does.
    fn is_intact(&self) -> io::Result<bool> {
        if stamp(&self.file)? == self.opened_as {
            return Ok(true);
        } else if self.read_to < self.opened_as.len.min(self.limit) {
            return Ok(false);
        }
        let (mut again, mut buffer, mut offset) = (self.hash_key.build_hasher(), vec![0; CHECK_BYTES], 0);
        while offset < self.read_to {
            let wanted = (self.read_to - offset).min(CHECK_BYTES as u64) as usize;
            let len = self.file.read_at(&mut buffer[..wanted], offset)?;
            if len == 0 {
                return Ok(false);
            }
            again.write(&buffer[..len]);
            offset += len as u64;
        }
        Ok(again.finish() == self.hash.finish())
    }
}

impl Read for Steady {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = if self.is_ended { self.read_to } else { self.limit }.saturating_sub(self.position);
        let wanted = left.min(buffer.len() as u64) as usize;
        let len = self.file.read_at(&mut buffer[..wanted], self.position)?;
        if len == 0 && !buffer.is_empty() {
            if !self.is_intact()? {
                return Err(io::Error::other("it changed while it was read; send it again, or send a copy"));
            }
            self.is_ended = true;
        }
        let known = self.read_to.saturating_sub(self.position).min(len as u64) as usize;
        self.hash.write(&buffer[known..len]);
        self.position += len as u64;
        self.read_to = self.read_to.max(self.position);
        Ok(len)
    }
}

impl Seek for Steady {
    /// It can only go back.
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        match to {
            SeekFrom::Start(position) if position <= self.read_to => self.position = position,
            _ => return Err(io::ErrorKind::Unsupported.into()),
        }
        Ok(self.position)
    }
}
