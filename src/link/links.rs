//! All the QUIC links of a node or a router: a channel for each neighbour, its group, and the datagrams that they make.

use super::{Channel, Class, Datagrams, Label, Notice, Origin, Readings, Speaker, Terms, is_for_group};
use crate::Result;
use crate::bucket::Bucket;
use crate::crypto::Entropy;
use crate::manifest::NodeId;
use core::net::SocketAddr;
use std::collections::BTreeMap;

/// One neighbour's channel.
pub(crate) struct Link {
    pub channel: Box<Channel>,
    /// Where to call the neighbour, if not at the address that the carrier has for it.
    pub address: Option<SocketAddr>,
    pub bytes_sent: u64,
    pub bytes_received: u64,
    /// What the neighbour's datagrams carry.
    label: Label,
    /// When it needs a turn that its channel does not know of.
    due_at: u64,
}

impl Link {
    pub fn new(terms: Terms, entropy: &mut dyn Entropy, now: u64) -> Result<Self> {
        let label = Label::of(terms.signer.manifest(), terms.peer.id);
        let channel = Box::new(Channel::new(terms, entropy, now)?);
        Ok(Self { channel, address: None, bytes_sent: 0, bytes_received: 0, label, due_at: u64::MAX })
    }

    fn timeout(&self) -> u64 {
        self.channel.timeout().min(self.due_at)
    }
}

/// What became of a datagram.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Arrival {
    Taken,
    /// It belongs to no connection of the link that it names.
    Refused,
    /// It names no link.
    Unknown(Option<Label>),
}

#[derive(Default)]
pub(crate) struct Links {
    links: BTreeMap<NodeId, Link>,
    speaker: Option<Speaker>,
    pub out: Datagrams,
}

impl Links {
    /// `group` is the address on which this node sends to the neighbours that share a medium with it.
    pub fn new(group: Option<SocketAddr>, stall: u64) -> Self {
        Self { speaker: group.and_then(|group| Speaker::new(group, stall)), ..Self::default() }
    }

    pub fn insert(&mut self, id: NodeId, link: Link) {
        self.links.insert(id, link);
    }

    pub fn remove(&mut self, id: NodeId) -> Option<Link> {
        self.remove_from_group(id);
        self.links.remove(&id)
    }

    pub fn get(&self, id: NodeId) -> Option<&Link> {
        self.links.get(&id)
    }

    pub fn get_mut(&mut self, id: NodeId) -> Option<&mut Link> {
        self.links.get_mut(&id)
    }

    pub fn has_group(&self) -> bool {
        self.speaker.is_some()
    }

    /// Has the group serve this neighbour, at no more than `rate` kbit/s.
    pub fn add_to_group(&mut self, id: NodeId, rate: Option<u32>) {
        if let Some(speaker) = self.speaker.as_mut().filter(|speaker| !speaker.has(id)) {
            speaker.add(id, rate);
            if self.links.get(&id).is_some_and(|link| link.channel.readings().is_connected) {
                speaker.invite(id);
            }
        }
    }

    pub fn remove_from_group(&mut self, id: NodeId) {
        if let Some(speaker) = &mut self.speaker {
            speaker.remove(id);
        }
    }

    /// Gives a QUIC datagram to the channel that its label names.
    pub fn receive(&mut self, via: Option<NodeId>, from: Option<SocketAddr>, datagram: &[u8], now: u64) -> Arrival {
        let label = Label::on(datagram);
        if let Some((id, link)) = self.links.iter_mut().find(|(_, link)| Some(link.label) == label) {
            let is_usual = if link.address.is_some() { link.address == from } else { via == Some(*id) };
            let origin = if is_usual { Origin::Usual } else { from.map_or(Origin::Unknown, Origin::At) };
            link.bytes_received += datagram.len() as u64;
            return if link.channel.receive(origin, datagram, now) { Arrival::Taken } else { Arrival::Refused };
        } else if !is_for_group(datagram) {
            return Arrival::Unknown(label);
        }
        // Other nodes may use the same group, so what no channel knows is nobody's fault.
        for link in self.links.values_mut() {
            if link.channel.hear(datagram, now) {
                link.bytes_received += datagram.len() as u64;
                break;
            }
        }
        Arrival::Taken
    }

    /// Queues a message, which is `head` and then `body`, on the neighbour's own channel.
    pub fn send(&mut self, id: NodeId, class: Class, head: &[u8], body: impl AsRef<[u8]> + Send + 'static) {
        if let Some(link) = self.links.get_mut(&id) {
            link.channel.send(class, head, body);
        }
    }

    /// The same for a frame that was coded at `made_at`. It goes by the group, if that serves the neighbour.
    pub fn share(&mut self, id: NodeId, head: &[u8], body: impl AsRef<[u8]> + Send + 'static, made_at: u64) {
        match self.speaker.as_mut().filter(|speaker| speaker.has(id)) {
            Some(speaker) => speaker.send(id, head, body, made_at),
            None => self.send(id, Class::Bulk, head, body),
        }
    }

    /// Gives the link a turn at this time, or sooner.
    pub fn wake_at(&mut self, id: NodeId, at: u64) {
        if let Some(link) = self.links.get_mut(&id) {
            link.due_at = link.due_at.min(at);
        }
    }

    /// The links that need a turn: calls of [`Links::poll`] until it has nothing, and then of [`Links::transmit`].
    pub fn due(&self, now: u64) -> Vec<NodeId> {
        self.links.iter().filter(|(_, link)| link.timeout() <= now).map(|(id, _)| *id).collect()
    }

    /// When a link or the group next needs a turn.
    pub fn timeout(&self) -> u64 {
        let group = self.speaker.as_ref().map_or(u64::MAX, Speaker::timeout);
        if self.out.is_empty() { self.links.values().map(Link::timeout).fold(group, u64::min) } else { 0 }
    }

    /// The next thing that has happened on a link. Nothing is sent twice on it, so the messages of a neighbour that has
    /// used up its `allowance` wait.
    pub fn poll(&mut self, id: NodeId, allowance: &Bucket, now: u64) -> Result<Option<Notice>> {
        let Some(link) = self.links.get_mut(&id) else { return Ok(None) };
        let may_read = allowance.has_any(now);
        link.due_at = if may_read { u64::MAX } else { allowance.refilled_at() };
        let notice = link.channel.poll(now, may_read)?;
        if let (Some(speaker), Some(notice)) = (&mut self.speaker, &notice) {
            speaker.notice(id, notice, now);
        }
        Ok(notice)
    }

    /// Takes the datagrams that a link may send now. Returns how it is doing, together with the group.
    pub fn transmit(&mut self, id: NodeId, now: u64) -> Readings {
        let Some(link) = self.links.get_mut(&id) else { return Readings::default() };
        while let Some(mut batch) = link.channel.transmit(now) {
            link.bytes_sent += batch.bytes.len() as u64;
            batch.address = batch.address.or(link.address);
            self.out.push_batch(id, batch);
        }
        let readings = link.channel.readings();
        self.speaker.as_mut().map_or(readings, |speaker| speaker.measure(id, readings))
    }

    /// Lets the group send what it may, if that is due. Every link then needs a turn.
    pub fn turn_group(&mut self, entropy: &mut dyn Entropy, now: u64) -> Result<Vec<(NodeId, String)>> {
        let mut log = Vec::new();
        if let Some(speaker) = self.speaker.as_mut().filter(|speaker| speaker.timeout() <= now) {
            speaker.step(entropy, &mut |batch| self.out.push_batch(NodeId::BROADCAST, batch), now)?;
            for (id, link) in &mut self.links {
                speaker.serve(*id, &mut link.channel, &mut |line| log.push((*id, line.to_owned())));
                link.due_at = 0;
            }
        }
        Ok(log)
    }
}
