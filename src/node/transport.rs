//! Between messages and datagrams: each link's carrier gets what the node sends, and QUIC channels get their turns.

use super::carrier::Carrier;
use super::receive::Route;
use super::timers::Timer;
use super::{Counter, Node};
use crate::Result;
use crate::link::{Label, Notice, Origin};
use crate::network::NodeId;
use crate::wire::Kind;
use core::net::SocketAddr;

impl Node {
    /// Seals the step's messages, and hands each to its link.
    pub(super) fn post(&mut self) -> Result<()> {
        let Self { context, parents, children, .. } = self;
        let parcels = context.outbox.seal(&context.epoch.signer)?;
        for parcel in context.conduct.post(parcels, context.now) {
            let (bytes, sizes) = (parcel.letter.as_ref(), &context.epoch.sizes);
            // The receiver would drop it, or end the connection, and hold that against this node.
            if bytes.len() > sizes.datagram && !matches!(Kind::of(bytes), Ok((Kind::Certificate, _))) {
                let (len, most) = (bytes.len(), sizes.datagram);
                context.log(parcel.to, format_args!("not sent: a message of {len} bytes is over the limit of {most}"));
                continue;
            }
            match super::link_of(parents, children, parcel.to).map(|link| &mut link.carrier) {
                Some(Carrier::Quic(channel)) => channel.send(parcel.class, parcel.letter),
                Some(Carrier::Plain(plain)) => context.outbox.push_plain(parcel, plain.address),
                None if parcel.to == NodeId::BROADCAST => context.outbox.push_plain(parcel, None),
                None => {}
            }
        }
        if let Some(at) = context.conduct.holds_until() {
            context.wake_at(Timer::Conduct, at);
        }
        Ok(())
    }

    /// Gives a QUIC datagram to the channel that its label names.
    pub(super) fn take_packet(
        &mut self,
        via: Option<NodeId>,
        from: Option<SocketAddr>,
        datagram: &[u8],
    ) -> core::result::Result<(), Counter> {
        let (label, now) = (Label::on(datagram).ok_or(Counter::Unreadable)?, self.context.now);
        let mut links = self
            .parents
            .values_mut()
            .map(|parent| &mut parent.link)
            .chain(self.children.values_mut().map(|child| &mut child.link));
        let Some(link) = links.find(|link| link.label == label) else {
            // The label depends on the manifest, and a neighbour has no other reason to get it wrong.
            return Err(if via.is_some() && self.context.epoch.has_reports() {
                Counter::OtherManifest
            } else {
                Counter::Unreadable
            });
        };
        let origin = if via == Some(link.id()) { Origin::Home } else { from.map_or(Origin::Unknown, Origin::At) };
        match &mut link.carrier {
            Carrier::Quic(channel) => channel.receive(origin, datagram, now).then_some(()).ok_or(Counter::Duplicate),
            Carrier::Plain(_) => Err(Counter::Unreadable),
        }
    }

    /// Lets each channel that is due deliver what has come, and send what it may.
    pub(super) fn turn_channels(&mut self) -> Result<()> {
        let now = self.context.now;
        for id in Vec::from_iter(self.links().filter(|link| link.channel_timeout() <= now).map(|link| link.id())) {
            let outcome = self.read_channel(id);
            let Self { context, parents, children, .. } = self;
            if let Some(Carrier::Quic(channel)) = super::link_of(parents, children, id).map(|link| &mut link.carrier) {
                while let Some(batch) = channel.transmit(now) {
                    context.outbox.push_batch(id, batch);
                }
            }
            if children.get(&id).is_some_and(|child| child.has_drained(context)) {
                context.wake();
            }
            outcome?;
        }
        Ok(())
    }

    fn read_channel(&mut self, id: NodeId) -> Result<()> {
        loop {
            let Self { context, parents, children, .. } = self;
            let Some(link) = super::link_of(parents, children, id) else { return Ok(()) };
            let Carrier::Quic(channel) = &mut link.carrier else { return Ok(()) };
            // Nothing is sent twice on such a link, so a neighbour that has used up its allowance waits.
            link.has_unread = !link.account.allowance.has_any(context.now);
            match channel.poll(context.now, !link.has_unread)? {
                None => return Ok(()),
                Some(Notice::Message(bytes)) => self.take_message(id, Route::Channel, bytes.into()),
                Some(Notice::WrongKey) => link.account.drop(context, Counter::WrongKey),
                Some(Notice::Disconnected(failure)) => {
                    if let Some(failure) = failure {
                        context.log(id, format_args!("the connection was lost: {}", failure.escape_debug()));
                    }
                    context.wake();
                }
                Some(Notice::TooNarrow) => context.log(id, format_args!("{}", crate::link::TOO_NARROW)),
                Some(Notice::Connected) => {
                    context.wake();
                    if let Some(parent) = parents.get_mut(&id) {
                        parent.reconnect(context);
                    } else if let Some(child) = children.get_mut(&id) {
                        child.reconnect(context);
                    }
                }
            }
        }
    }
}
