//! Datagrams on their way out.

use super::Batch;
use crate::manifest::NodeId;
use bytes::Bytes;
use core::net::SocketAddr;
use std::collections::VecDeque;

/// A datagram to send.
#[derive(Clone, Debug)]
pub struct Transmit {
    to: NodeId,
    address: Option<SocketAddr>,
    bytes: Bytes,
    segment: usize,
}

impl Transmit {
    /// The neighbour; or [`NodeId::BROADCAST`], for the node's group or on a broadcast medium.
    pub fn to(&self) -> NodeId {
        self.to
    }

    /// Where to send it, if not to the address that the carrier has for the neighbour. It is the node's group, or
    /// one that [`Node::receive_from`](crate::node::Node::receive_from) was given.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    /// The datagram.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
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
    pub fn push_plain(&mut self, to: NodeId, address: Option<SocketAddr>, message: impl AsRef<[u8]> + Send + 'static) {
        let bytes = Bytes::from_owner(message);
        self.datagrams.push_back(Transmit { to, address, segment: bytes.len(), bytes });
    }

    pub fn push_batch(&mut self, to: NodeId, Batch { address, bytes, segment }: Batch) {
        self.datagrams.push_back(Transmit { to, address, segment, bytes: bytes.into() });
    }

    pub fn pop_batch(&mut self) -> Option<Transmit> {
        self.datagrams.pop_front()
    }

    pub fn pop(&mut self) -> Option<Transmit> {
        let batch = self.datagrams.front_mut()?;
        if batch.bytes.len() <= batch.segment {
            return self.pop_batch();
        }
        Some(Transmit { bytes: batch.bytes.split_to(batch.segment), ..*batch })
    }

    pub fn is_empty(&self) -> bool {
        self.datagrams.is_empty()
    }
}
