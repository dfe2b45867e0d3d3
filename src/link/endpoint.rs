//! What a driver of sockets, or a simulator, needs of whatever it carries datagrams for.

use super::Transmit;
use crate::Result;
use crate::manifest::NodeId;
use core::net::SocketAddr;

/// A node or a router, as its carrier sees it.
pub trait Endpoint {
    /// Takes a datagram, with the neighbour and the address that it came from as far as the carrier knows them.
    fn take_datagram(&mut self, via: Option<NodeId>, from: Option<SocketAddr>, datagram: &[u8], now: u64);

    /// The next datagrams to send.
    fn next_batch(&mut self, now: u64) -> Result<Option<Transmit>>;

    /// When to call [`Endpoint::next_batch`] again if nothing arrives.
    fn due_at(&self) -> u64;
}
