//! What a flow carries: frames, each of which is its length in four little-endian bytes and then its bytes.
//!
//! The first has the flow's wrapped keys, or is empty. With keys, the rest are encrypted records, which hold the frames
//! that would otherwise follow: a list of parts, and then each part's pieces and an empty frame.

use super::sealing::{Cipher, SealingKey};
use crate::codec::{Reader, VERSION_3, Writer};
use crate::crypto::{Digest, Suite};
use crate::manifest::NodeId;
use crate::mesh::catalog::{OriginKey, Pieces, Version};
use crate::{Result, limits};
use std::collections::BTreeMap;

/// Items in one flow.
pub(super) const MOST_PARTS: usize = 1024;
const LENGTH_BYTES: usize = size_of::<u32>();

/// Some pieces of one item.
#[derive(Clone)]
pub(super) struct Part {
    pub version: Version,
    pub pieces: Pieces,
}

/// Bytes that are added at the end, and taken from the start.
#[derive(Default)]
pub(super) struct Buffer {
    bytes: Vec<u8>,
    taken: usize,
}

impl Buffer {
    pub fn rest(&self) -> &[u8] {
        &self.bytes[self.taken..]
    }

    pub fn consume(&mut self, len: usize) {
        self.taken += len;
    }

    fn add(&mut self, bytes: &[u8]) {
        self.bytes.drain(..core::mem::take(&mut self.taken));
        // Doubling would leave a buffer that takes whole generations twice as large as it need be.
        self.bytes.reserve_exact(bytes.len());
        self.bytes.extend_from_slice(bytes);
    }

    fn add_frame(&mut self, frame: &[u8]) {
        self.add(&(frame.len() as u32).to_le_bytes());
        self.add(frame);
    }

    /// The length of the next frame, if all of it is here.
    fn frame_len(&self) -> Result<Option<usize>> {
        let Some((len, rest)) = self.rest().split_first_chunk() else { return Ok(None) };
        let len = u32::from_le_bytes(*len) as usize;
        ensure!(len <= limits::MESH_MESSAGE, Limit, "it sends a piece that is too long");
        Ok((len <= rest.len()).then_some(len))
    }

    fn take_frame(&mut self) -> Result<Option<&[u8]>> {
        let Some(len) = self.frame_len()? else { return Ok(None) };
        self.taken += LENGTH_BYTES + len;
        Ok(Some(&self.bytes[self.taken - len..self.taken]))
    }
}

/// Makes a flow's data.
pub(super) struct Outflow {
    cipher: Option<Cipher>,
    /// What does not fill a record yet.
    plain: Buffer,
    /// What the flow has yet to take.
    pub ready: Buffer,
}

impl Outflow {
    pub fn new(origin: OriginKey, parts: &[Part], sealing: Option<(Cipher, Vec<u8>)>) -> Result<Self> {
        let (cipher, keys) = sealing.unzip();
        let mut outflow = Self { cipher, plain: Buffer::default(), ready: Buffer::default() };
        outflow.ready.add_frame(&keys.unwrap_or_default());
        let mut writer = Writer::bare(VERSION_3, Suite::Ed25519);
        writer
            .uint(origin.0)
            .list(parts, |writer, part| part.pieces.write(writer.uint(part.version.number).raw(&part.version.tag)));
        outflow.add(&writer.out).map(|()| outflow)
    }

    /// Adds a piece. An empty one ends its part.
    pub fn add(&mut self, piece: &[u8]) -> Result<()> {
        if self.cipher.is_none() {
            self.ready.add_frame(piece);
            return Ok(());
        }
        self.plain.add_frame(piece);
        self.seal(Cipher::RECORD_BYTES)
    }

    /// Seals records for as long as `least` bytes wait.
    fn seal(&mut self, least: usize) -> Result<()> {
        while let Some(cipher) = self.cipher.as_mut().filter(|_| self.plain.rest().len() >= least) {
            let len = self.plain.rest().len().min(Cipher::RECORD_BYTES);
            self.ready.add_frame(&cipher.seal(&self.plain.rest()[..len])?);
            self.plain.consume(len);
        }
        Ok(())
    }

    pub fn end(&mut self) -> Result<()> {
        self.seal(1)
    }
}

#[derive(Default)]
enum Keys {
    #[default]
    Awaited,
    None,
    Known(Cipher),
}

/// Cuts a flow's data up again. Every error is the source's fault.
#[derive(Default)]
pub(crate) struct Inflow {
    keys: Keys,
    sealed: Buffer,
    plain: Buffer,
    origin: Option<OriginKey>,
    parts: Vec<Part>,
    /// Where each version is among the parts.
    places: BTreeMap<Version, usize>,
    /// The part that is coming, and the lowest piece that can be next in it.
    part: usize,
    next: u32,
}

/// A piece that has come.
pub(super) struct Piece<'a> {
    pub origin: OriginKey,
    pub version: Version,
    pub number: u32,
    pub bytes: &'a [u8],
}

impl Inflow {
    /// Takes more of the data of the flow under `plan`.
    pub fn add(&mut self, bytes: &[u8], plan: &Digest, me: NodeId, key: &SealingKey) -> Result<()> {
        if matches!(self.keys, Keys::None) { &mut self.plain } else { &mut self.sealed }.add(bytes);
        if matches!(self.keys, Keys::Awaited) {
            match self.sealed.take_frame()? {
                None => return Ok(()),
                Some([]) => (self.keys, self.plain) = (Keys::None, core::mem::take(&mut self.sealed)),
                Some(wrapped) => self.keys = Keys::Known(Cipher::unwrap(wrapped, plan, me, key)?),
            }
        }
        while let Keys::Known(cipher) = &mut self.keys
            && let Some(record) = self.sealed.take_frame()?
        {
            self.plain.add(&cipher.open(record)?);
        }
        if self.origin.is_none()
            && let Some(header) = self.plain.take_frame()?
        {
            let mut reader = Reader { version: VERSION_3, suite: Suite::Ed25519, rest: header };
            self.origin = Some(OriginKey(reader.uint()?));
            self.parts = reader.list(MOST_PARTS, "items", |reader| {
                Ok(Part {
                    version: Version { number: reader.uint()?, tag: reader.array()? },
                    pieces: Pieces::read(reader)?,
                })
            })?;
            self.places = self.parts.iter().enumerate().map(|(at, part)| (part.version, at)).collect();
        }
        Ok(())
    }

    /// Whether it has said what it brings.
    pub fn has_list(&self) -> bool {
        self.origin.is_some()
    }

    /// Whether all that it lists has come.
    pub(super) fn is_over(&self) -> bool {
        self.has_list() && self.part >= self.parts.len()
    }

    /// The items that it lists.
    pub(super) fn items(&self) -> impl Iterator<Item = (OriginKey, Version)> {
        self.origin.into_iter().flat_map(|origin| self.parts.iter().map(move |part| (origin, part.version)))
    }

    pub(super) fn lists(&self, origin: OriginKey, version: &Version) -> bool {
        self.origin == Some(origin) && self.places.contains_key(version)
    }

    /// Whether it lists none of the item's pieces from `first` on.
    pub(super) fn is_index_only(&self, origin: OriginKey, version: &Version, first: u32) -> bool {
        !self.lists(origin, version) || self.parts[self.places[version]].pieces.first_from(first).is_none()
    }

    /// Whether it lists all these pieces of the item.
    pub(super) fn covers(&self, origin: OriginKey, version: &Version, pieces: &Pieces) -> bool {
        self.origin == Some(origin)
            && self.places.get(version).is_some_and(|at| self.parts[*at].pieces.includes(pieces))
    }

    /// Whether all these pieces of the item are still to come.
    pub(super) fn brings(&self, origin: OriginKey, version: &Version, pieces: &Pieces) -> bool {
        let Some(at) = self.places.get(version).filter(|_| self.origin == Some(origin)) else { return false };
        let is_ahead = *at > self.part || (*at == self.part && pieces.first_from(0) >= Some(self.next));
        is_ahead && self.parts[*at].pieces.includes(pieces)
    }

    /// Whether [`Inflow::next_piece`] has anything to do.
    pub fn has_more(&self) -> bool {
        self.has_list() && self.plain.frame_len() != Ok(None)
    }

    pub(super) fn next_piece(&mut self) -> Result<Option<Piece<'_>>> {
        let Some(origin) = self.origin else { return Ok(None) };
        while self.plain.frame_len()? == Some(0) {
            self.plain.consume(LENGTH_BYTES);
            (self.part, self.next) = (self.part.saturating_add(1), 0);
        }
        let Some(bytes) = self.plain.take_frame()? else { return Ok(None) };
        let place = self.parts.get(self.part).and_then(|part| Some((part.version, part.pieces.first_from(self.next)?)));
        let (version, number) = place.ok_or_else(|| error!(Malformed, "it sends more than it has listed"))?;
        self.next = number + 1;
        Ok(Some(Piece { origin, version, number, bytes }))
    }
}
