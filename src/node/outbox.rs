//! Messages on their way out. All that one step makes share their seals.

use crate::Result;
use crate::link::{Batch, Class};
use crate::network::NodeId;
use crate::order::sort_by_key;
use crate::protocol::{KnownDescriptor, Signer};
use crate::wire::{Kind, Unsealed};
use core::net::SocketAddr;
use core::ops::Range;
use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

type Slot = Arc<OnceLock<Vec<u8>>>;

/// A message that queues can share. One of the node's own is empty until the step ends.
#[derive(Clone, Debug)]
pub(crate) enum Letter {
    Own(Slot),
    Descriptor(Arc<KnownDescriptor>),
}

impl Letter {
    pub fn of(bytes: Vec<u8>) -> Self {
        Self::Own(Arc::new(bytes.into()))
    }
}

impl AsRef<[u8]> for Letter {
    fn as_ref(&self) -> &[u8] {
        match self {
            Self::Own(cell) => cell.get().map_or(&[], Vec::as_slice),
            Self::Descriptor(known) => known.bytes(),
        }
    }
}

/// A message for one neighbour.
#[derive(Clone)]
pub(crate) struct Parcel {
    pub to: NodeId,
    pub class: Class,
    pub letter: Letter,
}

/// A datagram to send.
#[derive(Clone, Debug)]
pub struct Transmit {
    to: NodeId,
    address: Option<SocketAddr>,
    letter: Letter,
    range: Range<usize>,
    segment: usize,
}

impl Transmit {
    /// The neighbour; or [`NodeId::BROADCAST`], on a broadcast medium only.
    pub fn to(&self) -> NodeId {
        self.to
    }

    /// Where to send it, if not to the address that the carrier has for the neighbour. It is always one that
    /// [`Node::receive_from`](super::Node::receive_from) was given.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    /// The datagram.
    pub fn bytes(&self) -> &[u8] {
        &self.letter.as_ref()[self.range.clone()]
    }

    /// In a batch, the bytes are datagrams of this size, end to end. The last may be shorter.
    pub fn segment_size(&self) -> usize {
        self.segment
    }
}

#[derive(Default)]
pub(super) struct Outbox {
    unsealed: Vec<(NodeId, Unsealed, Slot)>,
    parcels: Vec<Parcel>,
    datagrams: VecDeque<Transmit>,
}

impl Outbox {
    /// Takes a message to be sealed when the step ends.
    pub fn write(&mut self, to: NodeId, message: Unsealed) -> Letter {
        let cell = Arc::new(OnceLock::new());
        self.unsealed.push((to, message, cell.clone()));
        Letter::Own(cell)
    }

    pub fn send(&mut self, to: NodeId, class: Class, letter: Letter) {
        let is_same =
            |other: &Parcel| matches!((&other.letter, &letter), (Letter::Own(a), Letter::Own(b)) if Arc::ptr_eq(a, b));
        if to != NodeId::BROADCAST || !self.parcels.iter().any(is_same) {
            self.parcels.push(Parcel { to, class, letter });
        }
    }

    /// Seals and sends a control message.
    pub fn post(&mut self, to: NodeId, message: Unsealed) {
        let letter = self.write(to, message);
        self.send(to, Class::Control, letter);
    }

    /// Seals what the step has made. If that fails, the messages stay for the next step.
    pub fn seal(&mut self, signer: &Signer) -> Result<Vec<Parcel>> {
        // By receiver, so that each has few signatures to check. Frames come first, since grandchildren check
        // theirs too, and a status among them would split a full burst over two seals.
        sort_by_key(&mut self.unsealed, |(to, message, _)| (message.kind() != Kind::Frame, *to));
        let seals = signer.seals(&Vec::from_iter(self.unsealed.iter().map(|(_, message, _)| message.statement())))?;
        for ((_, message, cell), seal) in self.unsealed.drain(..).zip(&seals) {
            cell.get_or_init(|| message.seal(seal));
        }
        Ok(core::mem::take(&mut self.parcels))
    }

    /// Whether a failed step has left messages to seal.
    pub fn has_unsealed(&self) -> bool {
        !self.unsealed.is_empty()
    }

    pub fn push_plain(&mut self, Parcel { to, letter, .. }: Parcel, address: Option<SocketAddr>) {
        let len = letter.as_ref().len();
        self.datagrams.push_back(Transmit { to, address, range: 0..len, segment: len, letter });
    }

    pub fn push_batch(&mut self, to: NodeId, Batch { address, bytes, segment }: Batch) {
        self.datagrams.push_back(Transmit { to, address, range: 0..bytes.len(), segment, letter: Letter::of(bytes) });
    }

    pub fn pop_batch(&mut self) -> Option<Transmit> {
        self.datagrams.pop_front()
    }

    pub fn pop(&mut self) -> Option<Transmit> {
        let batch = self.datagrams.front_mut()?;
        if batch.range.len() <= batch.segment {
            return self.pop_batch();
        }
        let range = batch.range.start..batch.range.start + batch.segment;
        batch.range.start = range.end;
        Some(Transmit { range, ..batch.clone() })
    }

    pub fn is_empty(&self) -> bool {
        self.datagrams.is_empty()
    }
}
