//! Carries one flow: each link gets plain datagrams or a QUIC channel of its own, and children may share a group.

use super::base::event::Counter;
use super::base::outbox::Peer;
use super::context::Context;
use super::datagrams::Datagrams;
use super::flow::{Flow, Route};
use crate::Result;
use crate::link::{
    Channel, Class, Label, Notice, Origin, STRANGER_WINDOW, Speaker, TOO_NARROW, Terms, is_for_group, is_quic,
};
use crate::network::{Manifest, NodeId, Transport};
use crate::small_map::SmallMap;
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
    moved: SmallMap<NodeId, SocketAddr>,
    speaker: Option<Speaker>,
    pub out: Datagrams,
}

impl Carriers {
    /// For the links that the manifest lists.
    pub fn new(context: &mut Context) -> Result<Self> {
        let (manifest, me, mut carriers) = (context.epoch.manifest.clone(), context.epoch.me, Self::default());
        carriers.speaker = context.epoch.member().group.and_then(|group| Speaker::new(group, context.bounds().stall));
        for link in manifest.graph().parents(me) {
            carriers.add(context, link.node, link.lanes)?;
        }
        for link in manifest.graph().children(me) {
            carriers.add(context, link.node, 0)?;
        }
        let children = manifest.graph().children(me);
        let has_plain_child = children.iter().any(|link| !carriers.quic.contains_key(&link.node));
        let is_idle_option = context.options.broadcast_medium && carriers.speaker.is_none() && !children.is_empty();
        if is_idle_option && !(has_plain_child && context.shares_plain_frames()) {
            let advice = "give this node a group in the network file, or broadcast = true and plain links";
            context.log(me, format_args!("warning: the option for a broadcast medium has no effect; {advice}"));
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
        let (signer, hears_group) = (epoch.signer.clone(), lanes_in > 0 && peer.group.is_some());
        let terms = Terms { signer, peer: peer.clone(), largest, receive_window, rate, hears_group };
        let channel = Box::new(Channel::new(terms, &mut *context.options.entropy, context.now)?);
        self.quic.insert(id, Quic { channel, label: Label::of(&epoch.manifest, id), unread_until: None });
        if let Some(speaker) = self.speaker.as_mut().filter(|_| lanes_in == 0) {
            speaker.add(id, rate);
        }
        Ok(())
    }

    pub fn remove(&mut self, id: NodeId) {
        self.quic.remove(&id);
        self.moved.remove(&id);
        if let Some(speaker) = &mut self.speaker {
            speaker.remove(id);
        }
    }

    #[cfg(all(feature = "quic", feature = "sim"))]
    pub fn channel(&mut self, id: NodeId) -> Option<&mut Channel> {
        self.quic.get_mut(&id).map(|quic| &mut *quic.channel)
    }

    /// When some channel next needs a turn.
    pub fn timeout(&self) -> u64 {
        self.quic.values().map(Quic::timeout).chain(self.speaker.iter().map(Speaker::timeout)).min().unwrap_or(u64::MAX)
    }

    /// Steps the flow, and hands each of its messages to the link's carrier.
    pub fn step(&mut self, flow: &mut Flow) -> Result<()> {
        flow.step(&mut |parcel| match (self.quic.get_mut(&parcel.to), &mut self.speaker) {
            (_, Some(speaker)) if parcel.class == Class::Bulk && speaker.has(parcel.to) => {
                speaker.send(parcel.to, &[], parcel.letter, parcel.made_at)
            }
            (Some(quic), _) => quic.channel.send(parcel.class, &[], parcel.letter),
            (None, _) => self.out.push_plain(self.moved.get(&parcel.to).copied(), parcel),
        })?;
        if let Some(speaker) = &mut self.speaker {
            for convict in flow.context.epoch.verifier.convictions().keys() {
                speaker.remove(*convict);
            }
        }
        Ok(())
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
            match from.filter(|_| via.is_none()) {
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
            // Other parents may use the same group, so what no channel knows is nobody's fault.
            if is_for_group(datagram) {
                self.quic.values_mut().any(|quic| quic.channel.hear(datagram, context.now));
                return Ok(());
            }
            // The label depends on the manifest, and a neighbour has no other reason to get it wrong.
            let is_foreign = via.is_some_and(|id| label != Label::of(&context.epoch.manifest, id));
            return Err(if is_foreign { Counter::OtherManifest } else { Counter::Unreadable });
        };
        let origin = if via == Some(*id) { Origin::Home } else { from.map_or(Origin::Unknown, Origin::At) };
        quic.channel.receive(origin, datagram, context.now).then_some(()).ok_or(Counter::Duplicate)
    }

    /// Lets each channel that is due, and the group, deliver what has come and send what it may.
    pub fn turn(&mut self, flow: &mut Flow) -> Result<()> {
        self.turn_channels(flow)?;
        let now = flow.context.now;
        let Some(speaker) = self.speaker.as_mut().filter(|speaker| speaker.timeout() <= now) else { return Ok(()) };
        let post = &mut |batch| self.out.push_batch(NodeId::BROADCAST, batch);
        let outcome = speaker.step(&mut *flow.context.options.entropy, post, now);
        for (id, quic) in &mut self.quic {
            speaker.serve(*id, &mut quic.channel, &mut |line| flow.context.log(*id, format_args!("{line}")));
            flow.measure(flow.peer(*id), speaker.measure(*id, quic.channel.readings()));
        }
        outcome.and(self.turn_channels(flow))
    }

    fn turn_channels(&mut self, flow: &mut Flow) -> Result<()> {
        let now = flow.context.now;
        for (id, quic) in self.quic.iter_mut().filter(|(_, quic)| quic.timeout() <= now) {
            let peer = flow.peer(*id);
            let outcome = read(quic, self.speaker.as_mut(), flow, peer);
            while let Some(batch) = quic.channel.transmit(now) {
                self.out.push_batch(*id, batch);
            }
            let readings = quic.channel.readings();
            flow.measure(peer, self.speaker.as_mut().map_or(readings, |speaker| speaker.measure(*id, readings)));
            outcome?;
        }
        Ok(())
    }
}

fn read(quic: &mut Quic, mut speaker: Option<&mut Speaker>, flow: &mut Flow, peer: Peer) -> Result<()> {
    let now = flow.context.now;
    loop {
        // Nothing is sent twice on such a link, so a neighbour that has used up its allowance waits.
        let allowance = &flow.counters(peer).allowance;
        quic.unread_until = (!allowance.has_any(now)).then(|| allowance.refilled_at());
        let Some(notice) = quic.channel.poll(now, quic.unread_until.is_none())? else { return Ok(()) };
        if let Some(speaker) = &mut speaker {
            speaker.notice(peer.id, &notice, now);
        }
        match notice {
            Notice::Message(bytes) => _ = flow.take_message(peer, Route::Channel, bytes.into()),
            Notice::Feedback(_) => {}
            Notice::WrongKey => flow.drop_message(peer, Counter::WrongKey, 0),
            Notice::Disconnected(failure) => {
                if let Some(failure) = failure {
                    flow.context.log(peer.id, format_args!("the connection was lost: {}", failure.escape_debug()));
                }
                flow.context.wake();
            }
            Notice::TooNarrow => flow.context.log(peer.id, format_args!("{TOO_NARROW}")),
            Notice::Connected => flow.reconnect(peer),
        }
    }
}
