//! Carries one flow: each link gets plain datagrams or a QUIC channel of its own.

use super::base::event::Counter;
use super::base::outbox::Peer;
use super::context::Context;
use super::datagrams::Datagrams;
use super::flow::{Flow, Route};
use crate::Result;
use crate::link::{Channel, Label, Notice, Origin, STRANGER_WINDOW, TOO_NARROW, Terms, is_quic};
use crate::network::{Manifest, NodeId, Transport};
use core::net::SocketAddr;
use std::collections::BTreeMap;

struct Quic {
    channel: Box<Channel>,
    /// What the neighbour's datagrams carry.
    label: Label,
    /// While the channel holds messages that the neighbour's allowance did not cover: when it will.
    unread_until: Option<u64>,
}

impl Quic {
    fn timeout(&self) -> u64 {
        self.channel.timeout().min(self.unread_until.unwrap_or(u64::MAX))
    }
}

#[derive(Default)]
pub(super) struct Carriers {
    quic: BTreeMap<NodeId, Quic>,
    /// Where each plain neighbour's latest status came from, if that is not its usual address.
    moved: BTreeMap<NodeId, SocketAddr>,
    pub out: Datagrams,
}

impl Carriers {
    /// For the links that the manifest lists.
    pub fn new(context: &mut Context) -> Result<Self> {
        let (manifest, me, mut carriers) = (context.epoch.manifest.clone(), context.epoch.me, Self::default());
        for link in manifest.graph().parents(me) {
            carriers.add(context, link.node, link.lanes)?;
        }
        for link in manifest.graph().children(me) {
            carriers.add(context, link.node, 0)?;
        }
        Ok(carriers)
    }

    /// `lanes_in` is zero for a child.
    pub fn add(&mut self, context: &mut Context, id: NodeId, lanes_in: usize) -> Result<()> {
        let epoch = &context.epoch;
        let peer = epoch.verifier.directory().member(id).ok_or_else(|| error!(Invalid, "node {} is unknown", id.0))?;
        if Manifest::transport(epoch.member(), peer) == Transport::Plain {
            return Ok(());
        }
        let largest = epoch.sizes.datagram.max(epoch.sizes.largest);
        let frames = (epoch.bounds.window * lanes_in).saturating_mul(epoch.sizes.frame);
        let receive_window = frames.saturating_add(frames / 4).max(4 * largest + STRANGER_WINDOW);
        let rate = epoch.manifest.paced_rate(epoch.me, id).filter(|_| lanes_in == 0);
        let terms = Terms { signer: epoch.signer.clone(), peer: peer.clone(), largest, receive_window, rate };
        let channel = Box::new(Channel::new(terms, &mut *context.options.entropy, context.now)?);
        self.quic.insert(id, Quic { channel, label: Label::of(&epoch.manifest, id), unread_until: None });
        Ok(())
    }

    pub fn remove(&mut self, id: NodeId) {
        self.quic.remove(&id);
        self.moved.remove(&id);
    }

    /// When some channel next needs a turn.
    pub fn timeout(&self) -> u64 {
        self.quic.values().map(Quic::timeout).min().unwrap_or(u64::MAX)
    }

    /// Steps the flow, and hands each of its messages to the link's carrier.
    pub fn step(&mut self, flow: &mut Flow) -> Result<()> {
        flow.step(&mut |parcel| match self.quic.get_mut(&parcel.to) {
            Some(quic) => quic.channel.send(parcel.class, &[], parcel.letter),
            None => self.out.push_plain(self.moved.get(&parcel.to).copied(), parcel),
        })
    }

    pub fn receive(&mut self, flow: &mut Flow, via: Option<NodeId>, from: Option<SocketAddr>, datagram: &[u8]) {
        let via = via.filter(|id| *id != NodeId::BROADCAST);
        let (peer, now) = (flow.peer(via.unwrap_or(NodeId::BROADCAST)), flow.context.now);
        if is_quic(datagram) {
            if let Err(reason) = self.take_packet(&flow.context, via, from, datagram) {
                flow.drop_message(peer, reason, 0);
            }
        } else if !flow.counters(peer).allowance.has_any(now) {
            flow.drop_message(peer, Counter::Throttled, 0);
        } else if let Some(sender) = flow.take_message(peer, Route::Plain, datagram.into()) {
            match from.filter(|_| via.is_none() && flow.context.epoch.has_reports()) {
                Some(address) => self.moved.insert(sender, address),
                None => self.moved.remove(&sender),
            };
        }
    }

    /// Gives a QUIC datagram to the channel that its label names.
    fn take_packet(
        &mut self,
        context: &Context,
        via: Option<NodeId>,
        from: Option<SocketAddr>,
        datagram: &[u8],
    ) -> core::result::Result<(), Counter> {
        let label = Label::on(datagram).ok_or(Counter::Unreadable)?;
        let Some((id, quic)) = self.quic.iter_mut().find(|(_, quic)| quic.label == label) else {
            // The label depends on the manifest, and a neighbour has no other reason to get it wrong.
            let is_foreign =
                via.is_some_and(|id| label != Label::of(&context.epoch.manifest, id)) && context.epoch.has_reports();
            return Err(if is_foreign { Counter::OtherManifest } else { Counter::Unreadable });
        };
        let origin = if via == Some(*id) { Origin::Home } else { from.map_or(Origin::Unknown, Origin::At) };
        quic.channel.receive(origin, datagram, context.now).then_some(()).ok_or(Counter::Duplicate)
    }

    /// Lets each channel that is due deliver what has come, and send what it may.
    pub fn turn(&mut self, flow: &mut Flow) -> Result<()> {
        let now = flow.context.now;
        for (id, quic) in self.quic.iter_mut().filter(|(_, quic)| quic.timeout() <= now) {
            let peer = flow.peer(*id);
            let outcome = read(quic, flow, peer);
            while let Some(batch) = quic.channel.transmit(now) {
                self.out.push_batch(*id, batch);
            }
            flow.measure(peer, quic.channel.readings());
            outcome?;
        }
        Ok(())
    }
}

fn read(quic: &mut Quic, flow: &mut Flow, peer: Peer) -> Result<()> {
    let now = flow.context.now;
    loop {
        // Nothing is sent twice on such a link, so a neighbour that has used up its allowance waits.
        let allowance = &flow.counters(peer).allowance;
        quic.unread_until = (!allowance.has_any(now)).then(|| allowance.refilled_at());
        match quic.channel.poll(now, quic.unread_until.is_none())? {
            None => return Ok(()),
            Some(Notice::Message(bytes)) => _ = flow.take_message(peer, Route::Channel, bytes.into()),
            Some(Notice::WrongKey) => flow.drop_message(peer, Counter::WrongKey, 0),
            Some(Notice::Disconnected(failure)) => {
                if let Some(failure) = failure {
                    flow.context.log(peer.id, format_args!("the connection was lost: {}", failure.escape_debug()));
                }
                flow.context.wake();
            }
            Some(Notice::TooNarrow) => flow.context.log(peer.id, format_args!("{TOO_NARROW}")),
            Some(Notice::Connected) => flow.reconnect(peer),
        }
    }
}
