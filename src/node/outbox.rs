//! Messages on their way out. All that one step makes share their seals.

use crate::Result;
use crate::network::NodeId;
use crate::order::sort_by_key;
use crate::protocol::{KnownDescriptor, Signer};
use crate::wire::{Kind, Unsealed};
use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

type Slot = Arc<OnceLock<Vec<u8>>>;

/// A message that queues can share. One of the node's own is empty until the step ends.
#[derive(Clone, Debug)]
pub(super) enum Letter {
    Own(Slot),
    Descriptor(Arc<KnownDescriptor>),
}

impl Letter {
    pub fn of(bytes: Vec<u8>) -> Self {
        Self::Own(Arc::new(bytes.into()))
    }

    fn bytes(&self) -> &[u8] {
        match self {
            Self::Own(cell) => cell.get().map_or(&[], Vec::as_slice),
            Self::Descriptor(known) => known.bytes(),
        }
    }
}

/// A datagram to send.
#[derive(Clone, Debug)]
pub struct Transmit {
    to: NodeId,
    letter: Letter,
}

impl Transmit {
    /// The neighbour; or [`NodeId::BROADCAST`], on a broadcast medium only.
    pub fn to(&self) -> NodeId {
        self.to
    }

    /// The datagram.
    pub fn bytes(&self) -> &[u8] {
        self.letter.bytes()
    }
}

#[derive(Default)]
pub(super) struct Outbox {
    unsealed: Vec<(NodeId, Unsealed, Slot)>,
    queue: VecDeque<Transmit>,
}

impl Outbox {
    /// Takes a message to be sealed when the step ends.
    pub fn write(&mut self, to: NodeId, message: Unsealed) -> Letter {
        let cell = Arc::new(OnceLock::new());
        self.unsealed.push((to, message, cell.clone()));
        Letter::Own(cell)
    }

    pub fn send(&mut self, to: NodeId, letter: Letter) {
        let is_same = |other: &Transmit| matches!((&other.letter, &letter), (Letter::Own(a), Letter::Own(b)) if Arc::ptr_eq(a, b));
        if to != NodeId::BROADCAST || !self.queue.iter().any(is_same) {
            self.queue.push_back(Transmit { to, letter });
        }
    }

    pub fn post(&mut self, to: NodeId, message: Unsealed) {
        let letter = self.write(to, message);
        self.send(to, letter);
    }

    pub fn seal(&mut self, signer: &Signer) -> Result<()> {
        // By receiver, so that each has few signatures to check. Frames come first, since grandchildren check
        // theirs too, and a status among them would split a full burst over two seals.
        sort_by_key(&mut self.unsealed, |(to, message, _)| (message.kind() != Kind::Frame, *to));
        let (messages, cells): (Vec<_>, Vec<_>) =
            self.unsealed.drain(..).map(|(_, message, cell)| (message, cell)).unzip();
        signer.seal(messages)?.into_iter().zip(cells).for_each(|(bytes, cell)| _ = cell.set(bytes));
        Ok(())
    }

    /// A message whose sealing failed counts as lost on the way.
    pub fn pop(&mut self) -> Option<Transmit> {
        core::iter::from_fn(|| self.queue.pop_front()).find(|transmit| !transmit.bytes().is_empty())
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }
}
