//! Datagrams on their way out.

use super::base::outbox::{Letter, Parcel};
use crate::link::Batch;
use crate::network::NodeId;
use core::net::SocketAddr;
use core::ops::Range;
use std::collections::VecDeque;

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
    /// The neighbour; or [`NodeId::BROADCAST`], for the node's group or on a broadcast medium.
    pub fn to(&self) -> NodeId {
        self.to
    }

    /// Where to send it, if not to the address that the carrier has for the neighbour. It is the node's group, or
    /// one that [`Node::receive_from`](super::Node::receive_from) was given.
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
pub(crate) struct Datagrams {
    datagrams: VecDeque<Transmit>,
}

impl Datagrams {
    pub fn push_plain(&mut self, address: Option<SocketAddr>, Parcel { to, letter, .. }: Parcel) {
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
