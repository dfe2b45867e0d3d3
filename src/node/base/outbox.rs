//! Messages on their way out. All that one step makes share their seals.

use crate::Result;
use crate::link::Class;
use crate::manifest::NodeId;
use crate::order::sort_by_key;
use crate::protocol::{KnownDescriptor, Signer};
use crate::wire::{Kind, Unsealed};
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

/// What a neighbour is to this node. In a mesh it can be both, with a link for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Side {
    Parent,
    Child,
}

/// The other end of one link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Peer {
    pub id: NodeId,
    pub side: Side,
}

/// A message for one neighbour.
#[derive(Clone)]
pub(crate) struct Parcel {
    pub to: NodeId,
    pub side: Side,
    pub class: Class,
    pub letter: Letter,
    /// For a bulk message: when its round was coded.
    pub made_at: u64,
}

#[derive(Default)]
pub(crate) struct Outbox {
    unsealed: Vec<(NodeId, Unsealed, Slot)>,
    parcels: Vec<Parcel>,
}

impl Outbox {
    /// Takes a message to be sealed when the step ends.
    pub fn write(&mut self, to: NodeId, message: Unsealed) -> Letter {
        let cell = Arc::new(OnceLock::new());
        self.unsealed.push((to, message, cell.clone()));
        Letter::Own(cell)
    }

    /// Sends a control message.
    pub fn send(&mut self, Peer { id: to, side }: Peer, letter: Letter) {
        self.parcels.push(Parcel { to, side, class: Class::Control, letter, made_at: 0 });
    }

    /// Sends a frame, or the descriptor before one.
    pub fn send_bulk(&mut self, Peer { id: to, side }: Peer, letter: Letter, made_at: u64) {
        let is_same =
            |other: &Parcel| matches!((&other.letter, &letter), (Letter::Own(a), Letter::Own(b)) if Arc::ptr_eq(a, b));
        if to != NodeId::BROADCAST || !self.parcels.iter().any(is_same) {
            self.parcels.push(Parcel { to, side, class: Class::Bulk, letter, made_at });
        }
    }

    /// Seals and sends a control message.
    pub fn post(&mut self, to: Peer, message: Unsealed) {
        let letter = self.write(to.id, message);
        self.send(to, letter);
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
}
