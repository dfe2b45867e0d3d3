//! The floor of `make bench-links`: a node's QUIC links with no node. It copies messages, and checks nothing.

use crate::Result;
use crate::bucket::Bucket;
use crate::crypto::{OsEntropy, SecretKey};
use crate::link::{Class, Endpoint, Link, Links, Notice, Terms, Transmit};
use crate::manifest::{Directory, Manifest, NodeId};
use crate::protocol::Signer;
use core::net::SocketAddr;
use std::sync::Arc;

/// What may wait for the child's link, and what the parent may have on its way.
const BUFFER: usize = 4 << 20;

/// One node of a chain. The first sends blocks of zeros without end, and the last throws them away.
pub struct Forwarder {
    parent: Option<NodeId>,
    child: Option<NodeId>,
    links: Links,
    block: Arc<[u8]>,
    /// The bytes of the messages that have come.
    pub received: u64,
}

impl Forwarder {
    /// For the node that has this key, with its first parent and its first child.
    pub fn new(manifest: &Arc<Manifest>, key: &SecretKey) -> Result<Self> {
        let signer = Signer::new(&Directory::new(manifest.clone()), key)?;
        let (me, largest) = (signer.member().id, manifest.params().block_size as usize);
        let parent = manifest.graph().parents(me).first().map(|link| link.node);
        let child = manifest.graph().children(me).first().map(|link| link.node);
        let mut links = Links::default();
        for id in parent.into_iter().chain(child) {
            let (signer, peer) = (signer.clone(), manifest.members()[id.index()].clone());
            let terms = Terms { signer, peer, largest, receive_window: BUFFER, rate: None, hears_group: false };
            links.insert(id, Link::new(terms, &mut OsEntropy, 0)?);
        }
        Ok(Self { parent, child, links, block: vec![0; largest].into(), received: 0 })
    }

    /// Its neighbours.
    pub fn neighbours(&self) -> impl Iterator<Item = NodeId> {
        self.parent.into_iter().chain(self.child)
    }

    fn turn(&mut self, now: u64) -> Result<()> {
        let (allowance, mut room) = (Bucket::new(1, 1), BUFFER);
        if let Some(child) = self.child {
            while self.links.poll(child, &allowance, now)?.is_some() {}
            let readings = self.links.get(child).map(|link| link.channel.readings()).unwrap_or_default();
            room = if readings.is_connected { BUFFER.saturating_sub(readings.backlog) } else { 0 };
            for _ in 0..if self.parent.is_none() { room / self.block.len() } else { 0 } {
                self.links.send(child, Class::Bulk, &[], self.block.clone());
            }
        }
        while let Some(parent) = self.parent.and_then(|id| self.links.get_mut(id))
            && let Some(notice) = parent.channel.poll(now, room > 0)?
        {
            let Notice::Message(message) = notice else { continue };
            self.received += message.len() as u64;
            if let Some(child) = self.child {
                room = room.saturating_sub(message.len());
                self.links.send(child, Class::Bulk, &[], message);
            }
        }
        for id in self.links.due(now) {
            self.links.transmit(id, now);
        }
        Ok(())
    }
}

impl Endpoint for Forwarder {
    fn take_datagram(&mut self, via: Option<NodeId>, from: Option<SocketAddr>, datagram: &[u8], now: u64) {
        self.links.receive(via, from, datagram, now);
    }

    fn next_batch(&mut self, now: u64) -> Result<Option<Transmit>> {
        if self.links.out.is_empty() && self.due_at() <= now {
            self.turn(now)?;
        }
        Ok(self.links.out.pop_batch())
    }

    fn due_at(&self) -> u64 {
        self.links.timeout()
    }
}
