//! Carries one flow: each link gets plain datagrams or a QUIC channel of its own, and children may share a group.

use super::base::event::Counter;
use super::base::outbox::Peer;
use super::flow::{Flow, Route};
use crate::Result;
use crate::crypto::Entropy;
use crate::link::{Arrival, Class, Label, Link, Links, Notice, STRANGER_WINDOW, Terms, is_quic};
use crate::manifest::{Manifest, NodeId, Transport};
use crate::node::base::events::Events;
use crate::node::epoch::Epoch;
use crate::small_map::SmallMap;
use crate::wire::Envelope;
use core::net::SocketAddr;

#[derive(Default)]
pub(super) struct Carriers {
    pub links: Links,
    /// Where each plain neighbour's latest status came from, if that is not its usual address.
    moved: SmallMap<NodeId, SocketAddr>,
}

impl Carriers {
    /// For the links that the manifest lists.
    pub fn new(epoch: &Epoch, entropy: &mut dyn Entropy, events: &mut Events, now: u64) -> Result<Self> {
        let (manifest, me) = (&epoch.manifest, epoch.me);
        let links = Links::new(epoch.member().group, epoch.bounds.stall);
        let mut carriers = Self { links, moved: SmallMap::default() };
        for link in manifest.graph().parents(me) {
            carriers.add(epoch, entropy, link.node, link.lanes, now)?;
        }
        let children = manifest.graph().children(me);
        for link in children {
            carriers.add(epoch, entropy, link.node, 0, now)?;
        }
        let has_plain_child = children.iter().any(|link| carriers.links.get(link.node).is_none());
        let is_idle_option = epoch.settings.broadcast_medium && !carriers.links.has_group() && !children.is_empty();
        if is_idle_option && !(has_plain_child && epoch.shares_plain_frames()) {
            let advice = "give this node a group in the network file, or broadcast = true and plain links";
            events.log(
                &epoch.name(me),
                format_args!("warning: the option for a broadcast medium has no effect; {advice}"),
            );
        }
        Ok(carriers)
    }

    /// `lanes_in` is zero for a child.
    pub fn add(
        &mut self,
        epoch: &Epoch,
        entropy: &mut dyn Entropy,
        id: NodeId,
        lanes_in: usize,
        now: u64,
    ) -> Result<()> {
        let peer = epoch.verifier.directory().member(id).ok_or_else(|| error!(Invalid, "node {} is unknown", id.0))?;
        let is_cut = lanes_in > 0 && epoch.was_convicted(id);
        if is_cut || Manifest::transport(epoch.member(), peer) == Transport::Plain {
            return Ok(());
        }
        let largest = epoch.sizes.datagram.max(epoch.sizes.largest);
        let frames = (epoch.bounds.window * lanes_in).saturating_mul(epoch.sizes.frame);
        let receive_window = frames.saturating_add(frames / 4).max(4 * largest + STRANGER_WINDOW);
        let rate = epoch.manifest.paced_rate(epoch.me, id).filter(|_| lanes_in == 0);
        let (signer, hears_group) = (epoch.signer.clone(), lanes_in > 0 && peer.group.is_some());
        let terms = Terms { signer, peer: peer.clone(), largest, receive_window, rate, hears_group };
        self.links.insert(id, Link::new(terms, entropy, now)?);
        if lanes_in == 0 {
            self.links.add_to_group(id, rate);
        }
        Ok(())
    }

    pub fn remove(&mut self, id: NodeId) {
        self.links.remove(id);
        self.moved.remove(&id);
    }

    /// Steps the flow, and hands each of its messages to the link's carrier.
    pub fn step(&mut self, flow: &mut Flow) -> Result<()> {
        let cut = flow.former_convicts();
        flow.step(&mut |parcel| match (self.links.get(parcel.to), parcel.class) {
            (Some(_), Class::Bulk) => self.links.share(parcel.to, &[], parcel.letter, parcel.made_at),
            (Some(_), Class::Control) => self.links.send(parcel.to, Class::Control, &[], parcel.letter),
            (None, _) if cut.contains(&parcel.to) => {}
            (None, _) => self.links.out.push_plain(parcel.to, self.moved.get(&parcel.to).copied(), parcel.letter),
        })?;
        for convict in flow.epoch.verifier.convictions().keys() {
            self.links.remove_from_group(*convict);
        }
        Ok(())
    }

    pub fn receive(&mut self, flow: &mut Flow, via: Option<NodeId>, from: Option<SocketAddr>, datagram: &[u8]) {
        let via = via.filter(|id| *id != NodeId::BROADCAST);
        let (peer, now) = (flow.peer(via.unwrap_or(NodeId::BROADCAST)), flow.timers.now);
        let cut = flow.former_convicts();
        let is_cut = |id: NodeId| cut.contains(&id);
        if via.is_some_and(is_cut) || (!cut.is_empty() && Envelope::parse(datagram).is_ok_and(|it| is_cut(it.from))) {
            flow.drop_message(peer, Counter::Guilty, 0);
        } else if is_quic(datagram) {
            // The label depends on the manifest, and a neighbour has no other reason to get it wrong.
            let is_foreign = |label| via.is_some_and(|id| label != Label::of(&flow.epoch.manifest, id));
            let reason = match self.links.receive(via, from, datagram, now) {
                Arrival::Taken => return,
                Arrival::Refused => Counter::Duplicate,
                Arrival::Unknown(Some(label)) if is_foreign(label) => Counter::OtherManifest,
                Arrival::Unknown(_) => Counter::Unreadable,
            };
            flow.drop_message(peer, reason, 0);
        } else if !flow.counters(peer).allowance.has_any(now) {
            flow.drop_message(peer, Counter::Throttled, 0);
        } else if let Some(sender) = flow.take_message(peer, Route::Plain, datagram.into()) {
            match from.filter(|_| via.is_none()) {
                Some(address) => self.moved.insert(sender, address),
                None => self.moved.remove(&sender),
            };
        }
    }

    /// Lets each channel that is due, and the group, deliver what has come and send what it may.
    pub fn turn(&mut self, flow: &mut Flow) -> Result<()> {
        self.turn_channels(flow)?;
        if self.links.has_group() {
            for (id, line) in self.links.turn_group(&mut *flow.entropy, flow.timers.now)? {
                flow.events.log(&flow.epoch.name(id), format_args!("{line}"));
            }
            self.turn_channels(flow)?;
        }
        Ok(())
    }

    fn turn_channels(&mut self, flow: &mut Flow) -> Result<()> {
        for id in self.links.due(flow.timers.now) {
            let peer = flow.peer(id);
            let outcome = self.read(flow, peer);
            flow.measure(peer, self.links.transmit(id, flow.timers.now));
            outcome?;
        }
        Ok(())
    }

    fn read(&mut self, flow: &mut Flow, peer: Peer) -> Result<()> {
        let now = flow.timers.now;
        while let Some(notice) = self.links.poll(peer.id, &flow.counters(peer).allowance, now)? {
            if let Some(trouble) = notice.trouble().filter(|_| !matches!(notice, Notice::WrongKey)) {
                flow.events.log(&flow.epoch.name(peer.id), format_args!("{trouble}"));
            }
            match notice {
                Notice::Message(bytes) => _ = flow.take_message(peer, Route::Channel, bytes.into()),
                Notice::WrongKey => flow.drop_message(peer, Counter::WrongKey, 0),
                Notice::Disconnected(_) => flow.timers.wake(),
                Notice::Connected => flow.reconnect(peer),
                Notice::Feedback(_) | Notice::TooNarrow | Notice::OtherVersion => {}
            }
        }
        Ok(())
    }
}
