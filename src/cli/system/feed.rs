//! The input of `snc send`, on its way into the node.

use super::carrier::Waker;
use super::files;
use super::steady::Steady;
use snc::Result;
use snc::node::Node;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::mpsc::{self, Receiver, TryRecvError};

const CHUNK_BYTES: usize = 256 << 10;
const CHUNKS_AHEAD: usize = 16;

enum Reader {
    /// It can be read again.
    File(Steady),
    /// It is read on another thread, so that a slow writer does not stop the node.
    Stream(Receiver<io::Result<Vec<u8>>>),
}

pub struct Feed<'a> {
    path: &'a Path,
    reader: Reader,
    chunk: Vec<u8>,
    taken: usize,
    /// Of the next byte for the node.
    pub offset: u64,
    is_ended: bool,
}

fn read_ahead(mut stream: File, waker: Waker) -> Reader {
    let (sender, chunks) = mpsc::sync_channel(CHUNKS_AHEAD);
    std::thread::spawn(move || {
        let mut buffer = vec![0; CHUNK_BYTES];
        while sender.send(stream.read(&mut buffer).map(|len| buffer[..len].to_vec())).is_ok() {
            waker.wake();
        }
    });
    Reader::Stream(chunks)
}

impl<'a> Feed<'a> {
    pub fn new(path: &'a Path, file: File, can_rewind: bool, waker: Waker) -> Result<Self> {
        let reader = if can_rewind {
            Reader::File(Steady::new(file).map_err(files::failed(path))?)
        } else {
            read_ahead(file, waker)
        };
        Ok(Self { path, reader, chunk: Vec::new(), taken: 0, offset: 0, is_ended: false })
    }

    pub fn rewind(&mut self, offset: u64) {
        self.offset = offset;
        self.taken = self.chunk.len();
        self.is_ended = false;
    }

    /// Gets the next chunk, and says whether there was one yet. An empty one is the end.
    fn read(&mut self) -> io::Result<bool> {
        match &mut self.reader {
            Reader::File(file) => {
                self.chunk.resize(CHUNK_BYTES, 0);
                self.taken = CHUNK_BYTES;
                file.seek(SeekFrom::Start(self.offset))?;
                let len = file.read(&mut self.chunk)?;
                self.chunk.truncate(len);
            }
            Reader::Stream(chunks) => match chunks.try_recv() {
                Ok(chunk) => self.chunk = chunk?,
                Err(TryRecvError::Empty) => return Ok(false),
                Err(TryRecvError::Disconnected) => return Err(io::Error::other("reading stopped")),
            },
        }
        self.taken = 0;
        Ok(true)
    }

    /// Gives the node all that it will take.
    pub fn pump(&mut self, node: &mut Node) -> Result<()> {
        while !self.is_ended {
            let taken = node.write(&self.chunk[self.taken..])?;
            self.taken += taken;
            self.offset += taken as u64;
            if self.taken < self.chunk.len() {
                break;
            }
            match self.read() {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(files::failed(self.path)(cause)),
                Ok(false) => break,
                Ok(true) if self.chunk.is_empty() => {
                    self.is_ended = true;
                    node.finish()?;
                }
                Ok(true) => {}
            }
        }
        Ok(())
    }
}
