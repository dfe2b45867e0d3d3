//! What a flow carries: a header that names an item and some of its chunks, and then those chunks in order.

use super::item::Item;
use super::records::Chunks;
use crate::Result;
use crate::codec::{Reader, VERSION_2, Writer};
use crate::crypto::{Digest, Suite};

/// The header's length, in two little-endian bytes, the item's slot and digest, and the chunks.
pub(super) fn header(item: &Item, chunks: &Chunks) -> Vec<u8> {
    let mut writer = Writer::bare(VERSION_2, Suite::Ed25519);
    chunks.write(writer.digest(&item.slot()).digest(item.digest()));
    [&(writer.out.len() as u16).to_le_bytes()[..], &writer.out].concat()
}

pub(super) struct Header {
    pub slot: Digest,
    pub item: Digest,
    chunks: Chunks,
}

/// Cuts a flow's data up again.
#[derive(Default)]
pub(super) struct Inflow {
    pub header: Option<Header>,
    /// What has come of the header or of the next chunk.
    buffer: Vec<u8>,
    next: u32,
}

impl Inflow {
    /// Fills the buffer up to `len` from the start of `bytes`, and says whether that was enough.
    fn fill(&mut self, bytes: &mut &[u8], len: usize) -> bool {
        let (taken, rest) = bytes.split_at(len.saturating_sub(self.buffer.len()).min(bytes.len()));
        self.buffer.extend_from_slice(taken);
        *bytes = rest;
        self.buffer.len() >= len
    }

    /// Takes what belongs to the header from the start of `bytes`.
    pub fn read_header(&mut self, bytes: &mut &[u8]) -> Result<()> {
        if self.header.is_none()
            && self.fill(bytes, 2)
            && self.fill(bytes, 2 + usize::from(u16::from_le_bytes([self.buffer[0], self.buffer[1]])))
        {
            let mut reader = Reader { version: VERSION_2, suite: Suite::Ed25519, rest: &self.buffer[2..] };
            let header = Header { slot: reader.digest()?, item: reader.digest()?, chunks: Chunks::read(&mut reader)? };
            self.header = Some(reader.end(header)?);
            self.buffer.clear();
        }
        Ok(())
    }

    /// Takes bytes until a chunk of the header's item is whole, and returns that. An error is the source's fault.
    pub fn read_chunk(&mut self, item: &Item, bytes: &mut &[u8]) -> Result<Option<(u32, Vec<u8>)>> {
        if bytes.is_empty() {
            return Ok(None);
        }
        let chunk = self.header.as_ref().and_then(|header| header.chunks.first_from(self.next));
        let chunk = chunk
            .filter(|chunk| *chunk < item.chunks())
            .ok_or_else(|| error!(Malformed, "it sends more than the item has"))?;
        if !self.fill(bytes, item.place(chunk).1) {
            return Ok(None);
        }
        ensure!(item.has_chunk(chunk, &self.buffer), Untrusted, "it sends a chunk that the origin did not sign");
        self.next = chunk + 1;
        Ok(Some((chunk, core::mem::take(&mut self.buffer))))
    }
}
