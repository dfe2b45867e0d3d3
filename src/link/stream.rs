//! Messages on a QUIC stream: each is its length in four little-endian bytes, and then its bytes.

use bytes::Bytes;
use noq_proto::{Connection, ReadError, StreamId, WriteError};
use std::collections::VecDeque;

const PREFIX: usize = 4;
/// A message of this length is long, however much longer one may be.
const LONG_MESSAGE: usize = 16 << 10;

/// The peer ended a stream, or sent a message that is too long.
pub(super) struct Broken;

/// Messages that the stack has not taken yet.
#[derive(Default)]
pub(super) struct Outgoing {
    pub id: Option<StreamId>,
    queue: VecDeque<Bytes>,
    pub backlog: usize,
}

impl Outgoing {
    /// The message is `head` and then `message`.
    pub fn push(&mut self, head: &[u8], message: Bytes) {
        let len = head.len() + message.len();
        self.backlog += PREFIX + len;
        self.queue.push_back([&(len as u32).to_le_bytes(), head].concat().into());
        self.queue.extend(Some(message).filter(|message| !message.is_empty()));
    }

    /// Hands over what the stack has room for, and says whether that was anything.
    pub fn write(&mut self, connection: &mut Connection) -> Result<bool, Broken> {
        let Some(id) = self.id.filter(|_| self.backlog > 0) else { return Ok(false) };
        let mut chunks = self.queue.make_contiguous();
        match connection.send_stream(id).write_chunks(&mut chunks) {
            Ok(written) => {
                let left = chunks.len();
                self.queue.drain(..self.queue.len() - left);
                self.backlog -= written;
                Ok(written > 0)
            }
            Err(WriteError::Blocked) => Ok(false),
            Err(_) => Err(Broken),
        }
    }
}

/// The message that is arriving.
#[derive(Default)]
pub(super) struct Incoming {
    pub id: Option<StreamId>,
    /// `None` while the prefix is read.
    len: Option<usize>,
    bytes: Vec<u8>,
    began_at: u64,
    pub read_at: u64,
    /// How long the latest long message took.
    pub message_time: u64,
}

impl Incoming {
    /// The next whole message, of at most `largest` bytes.
    pub fn read(&mut self, connection: &mut Connection, largest: usize, now: u64) -> Result<Option<Vec<u8>>, Broken> {
        let Some(id) = self.id else { return Ok(None) };
        let mut stream = connection.recv_stream(id);
        let mut chunks = stream.read(true).map_err(|_| Broken)?;
        loop {
            if self.len == Some(self.bytes.len()) {
                if self.bytes.len() >= (largest / 2).min(LONG_MESSAGE) {
                    self.message_time = now - self.began_at;
                }
                self.len = None;
                return Ok(Some(core::mem::take(&mut self.bytes)));
            }
            match chunks.next(self.len.unwrap_or(PREFIX) - self.bytes.len()) {
                Ok(Some(chunk)) => self.bytes.extend_from_slice(&chunk.bytes),
                Err(ReadError::Blocked) => return Ok(None),
                Ok(None) | Err(_) => return Err(Broken),
            }
            self.read_at = now;
            if let (None, Some(prefix)) = (self.len, self.bytes.first_chunk()) {
                let len = u32::from_le_bytes(*prefix) as usize;
                if len > largest {
                    return Err(Broken);
                }
                self.len = Some(len);
                self.bytes = Vec::with_capacity(len);
                self.began_at = now;
            }
        }
    }
}
