//! The floor of `make bench-links`: a node's QUIC links with no node. It copies messages, and checks nothing.

use crate::Result;
use crate::crypto::{OsEntropy, SecretKey};
use crate::link::{Channel, Class, Label, Notice, Origin, Terms};
use crate::network::{Directory, Manifest, NodeId};
use crate::node::{Datagrams, Transmit};
use crate::protocol::Signer;
use std::sync::Arc;

/// What may wait for the child's link, and what the parent may have on its way.
const BUFFER: usize = 4 << 20;

struct End {
    id: NodeId,
    label: Label,
    channel: Channel,
}

/// One node of a chain. The first sends blocks of zeros without end, and the last throws them away.
pub struct Forwarder {
    parent: Option<End>,
    child: Option<End>,
    block: Arc<[u8]>,
    out: Datagrams,
    /// The bytes of the messages that have come.
    pub received: u64,
}

impl Forwarder {
    /// For the node that has this key, with its first parent and its first child.
    pub fn new(manifest: &Arc<Manifest>, key: &SecretKey) -> Result<Self> {
        let signer = Signer::new(&Directory::new(manifest.clone()), key)?;
        let (me, block) = (signer.member().id, manifest.params().block_size as usize);
        let open = |id: NodeId| -> Result<End> {
            let peer = manifest.members()[id.index()].clone();
            let terms = Terms {
                signer: signer.clone(),
                peer,
                largest: block,
                receive_window: BUFFER,
                rate: None,
                hears_group: false,
            };
            Ok(End { id, label: Label::of(manifest, id), channel: Channel::new(terms, &mut OsEntropy, 0)? })
        };
        Ok(Self {
            parent: manifest.graph().parents(me).first().map(|link| open(link.node)).transpose()?,
            child: manifest.graph().children(me).first().map(|link| open(link.node)).transpose()?,
            block: vec![0; block].into(),
            out: Datagrams::default(),
            received: 0,
        })
    }

    /// Its neighbours.
    pub fn neighbours(&self) -> impl Iterator<Item = NodeId> {
        self.parent.iter().chain(&self.child).map(|end| end.id)
    }

    /// Takes a datagram.
    pub fn receive(&mut self, datagram: &[u8], now: u64) {
        if let Some(end) =
            self.parent.iter_mut().chain(&mut self.child).find(|end| Some(end.label) == Label::on(datagram))
        {
            end.channel.receive(Origin::Home, datagram, now);
        }
    }

    fn turn(&mut self, now: u64) -> Result<()> {
        let mut room = BUFFER;
        if let Some(End { channel, .. }) = &mut self.child {
            while channel.poll(now, true)?.is_some() {}
            room = if channel.readings().is_connected { BUFFER.saturating_sub(channel.readings().backlog) } else { 0 };
            for _ in 0..if self.parent.is_none() { room / self.block.len() } else { 0 } {
                channel.send(Class::Bulk, &[], self.block.clone());
            }
        }
        while let Some(parent) = &mut self.parent
            && let Some(notice) = parent.channel.poll(now, room > 0)?
        {
            let Notice::Message(message) = notice else { continue };
            self.received += message.len() as u64;
            if let Some(child) = &mut self.child {
                room = room.saturating_sub(message.len());
                child.channel.send(Class::Bulk, &[], message);
            }
        }
        for end in self.parent.iter_mut().chain(&mut self.child).filter(|end| end.channel.timeout() <= now) {
            while let Some(batch) = end.channel.transmit(now) {
                self.out.push_batch(end.id, batch);
            }
        }
        Ok(())
    }

    /// The next datagrams to send.
    pub fn poll_batch(&mut self, now: u64) -> Result<Option<Transmit>> {
        if self.out.is_empty() && self.poll_timeout() <= now {
            self.turn(now)?;
        }
        Ok(self.out.pop_batch())
    }

    /// When it next has something to do.
    pub fn poll_timeout(&self) -> u64 {
        self.parent.iter().chain(&self.child).map(|end| end.channel.timeout()).min().unwrap_or(u64::MAX)
    }
}
