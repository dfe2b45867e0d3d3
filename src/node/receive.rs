//! What happens to a message. The cheap tests come first, and nothing is acted on before its sender is known.

use super::account::Account;
use super::carrier::Carrier;
use super::{Counter, Node};
use crate::limits;
use crate::link::is_quic;
use crate::network::{Certificate, NodeId};
use crate::protocol::{Doubt, Reject, SealedFrame};
use crate::wire::{Challenge, Envelope, FrameHead, Kind, Need, Status};
use core::net::SocketAddr;
use std::borrow::Cow;

type Outcome = Result<(), Counter>;

/// How a message came.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Route {
    /// As one datagram, from anybody: from this address, if that is known and is no neighbour's.
    Plain(Option<SocketAddr>),
    /// On a connection whose other end has proved who it is.
    Channel,
}

fn reason(doubt: Doubt) -> Counter {
    match doubt {
        Doubt::OtherManifest => Counter::OtherManifest,
        Doubt::BadSeal => Counter::BadSeal,
        Doubt::Expired => Counter::Duplicate,
        Doubt::LocalFailure => Counter::LocalFailure,
        _ => Counter::Unreadable,
    }
}

impl Node {
    /// Takes a datagram. One that is not wanted is counted and dropped.
    ///
    /// `via` is the neighbour that the carrier says it came from. Junk then uses up only that neighbour's allowance;
    /// all datagrams without it share one.
    pub fn receive(&mut self, via: Option<NodeId>, datagram: &[u8], now: u64) {
        self.take_datagram(via, None, datagram, now);
    }

    /// As [`Node::receive`], for a carrier that knows the sender's address. Under version 2 the node can then answer a
    /// neighbour that is behind NAT, has no address, or has moved: see [`Transmit::address`](super::Transmit::address).
    pub fn receive_from(&mut self, via: Option<NodeId>, from: SocketAddr, datagram: &[u8], now: u64) {
        self.take_datagram(via, Some(from), datagram, now);
    }

    fn take_datagram(&mut self, via: Option<NodeId>, from: Option<SocketAddr>, datagram: &[u8], now: u64) {
        self.set_time(now);
        let via = via.filter(|id| *id != NodeId::BROADCAST);
        let (id, now) = (via.unwrap_or(NodeId::BROADCAST), self.context.now);
        let outcome = if is_quic(datagram) {
            self.take_packet(via, from, datagram)
        } else if self.account(id).allowance.has_any(now) {
            return self.take_message(id, Route::Plain(from.filter(|_| via.is_none())), datagram.into());
        } else {
            Err(Counter::Throttled)
        };
        if let Err(reason) = outcome {
            self.drop_message(id, reason, 0);
        }
    }

    pub(super) fn take_message(&mut self, via: NodeId, route: Route, bytes: Cow<[u8]>) {
        let checked = self.context.epoch.verifier.signatures_checked();
        match self.dispatch(via, route, bytes) {
            Ok(()) => self.context.wake(),
            Err(Counter::LocalFailure) => self.drop_message(via, Counter::LocalFailure, 0),
            Err(reason) => self.drop_message(via, reason, self.context.epoch.verifier.signatures_checked() - checked),
        }
    }

    fn drop_message(&mut self, via: NodeId, reason: Counter, wasted_checks: u64) {
        let Self { parents, children, strangers, context, .. } = self;
        let account = super::link_of(parents, children, via).map_or(strangers, |link| &mut link.account);
        account.allowance.spend(wasted_checks, context.now);
        account.drop(context, reason);
    }

    fn account(&mut self, id: NodeId) -> &mut Account {
        super::link_of(&mut self.parents, &mut self.children, id).map_or(&mut self.strangers, |link| &mut link.account)
    }

    fn dispatch(&mut self, via: NodeId, route: Route, bytes: Cow<[u8]>) -> Outcome {
        let (kind, is_plain) = (Kind::of(&bytes).map_err(|_| Counter::Unreadable)?.0, route != Route::Channel);
        let is_other_version = bytes[0] != self.manifest().version();
        if is_plain && !is_other_version && self.links().next().is_some() && self.links().all(|link| link.is_reliable())
        {
            return Err(Counter::Unreadable);
        } else if kind == Kind::Certificate {
            return self.take_certificate(via, &bytes);
        } else if bytes.len() > self.context.epoch.sizes.datagram {
            return Err(Counter::Unreadable);
        } else if kind == Kind::Status && !is_plain {
            let status = Status::parse_bare(&bytes).map_err(|_| Counter::Unreadable)?;
            return self.take_status(via, status);
        }
        let envelope = self.context.epoch.verifier.envelope(&bytes).map_err(reason)?;
        let from = envelope.from;
        let is_misrouted = (via != NodeId::BROADCAST && via != from)
            || self.link(from).is_none_or(|link| link.is_reliable() == is_plain);
        match kind {
            Kind::Descriptor => self.take_descriptor(&bytes),
            _ if is_misrouted => Err(Counter::Unreadable),
            Kind::Frame => {
                let (head, body) = FrameHead::parse(&envelope).map_err(|_| Counter::Unreadable)?;
                let is_mine = head.to == self.context.epoch.me || head.to == NodeId::BROADCAST;
                let parent = self.parents.get_mut(&from).filter(|_| is_mine).ok_or(Counter::Unreadable)?;
                parent.screen(&self.context, head.lane, head.round, self.relay.lowest_held())?;
                let attested = self.context.epoch.verifier.attest(&bytes, envelope, (head, body)).map_err(reason)?;
                parent.take(&self.context, SealedFrame::new(attested, bytes.into_owned()));
                Ok(())
            }
            Kind::Status => self.take_sealed_status(&envelope, route),
            Kind::Challenge => self.take_challenge(&envelope),
            Kind::Response => {
                let parent = self.parents.get_mut(&from).ok_or(Counter::Unreadable)?;
                parent.challenges.receive(&mut self.context, &envelope, &bytes)?;
                parent.link.account.count(Counter::Answers);
                Ok(())
            }
            _ => Err(Counter::Unreadable),
        }
    }

    fn take_descriptor(&mut self, bytes: &[u8]) -> Outcome {
        match self.context.epoch.verifier.add_descriptor(bytes) {
            Ok((known, true)) => {
                self.context.epoch.knowledge += 1;
                if let Some(sink) = &mut self.sink {
                    sink.announce(&self.context, &known);
                }
                Ok(())
            }
            Ok(_) => Ok(()),
            Err(Reject::Unproven(doubt)) => Err(reason(doubt)),
            Err(Reject::Guilty(_)) => Err(Counter::Unreadable),
        }
    }

    fn take_certificate(&mut self, via: NodeId, bytes: &[u8]) -> Outcome {
        let id = Certificate::peek_id(bytes).map_err(|_| Counter::Unreadable)?;
        let is_needed = self.parents.values().any(|parent| parent.needs().any(|need| need == Need::Certificate(id)));
        // In version 2 a certificate also comes ahead of its node's report.
        let is_welcome = is_needed || (self.context.epoch.has_reports() && self.manifest().params().dynamic);
        if !is_welcome || self.directory().member(id).is_some() {
            return Err(Counter::Duplicate);
        }
        let now = self.context.now;
        match self.add_certificate(bytes) {
            Err(cause) if cause.kind() == crate::ErrorKind::System => Err(Counter::LocalFailure),
            outcome => {
                self.account(via).allowance.spend(1, now);
                outcome.map(drop).map_err(|_| Counter::BadSeal)
            }
        }
    }

    /// Checks a certificate of a dynamic network, so that its node can be made a neighbour.
    pub fn add_certificate(&mut self, bytes: &[u8]) -> crate::Result<NodeId> {
        if self.directory().certificates().len() == limits::CERTIFICATES {
            Certificate::open(bytes, self.manifest())?;
            // The one kept longest, whatever its id. A grandparent's certificate can be asked for again.
            let is_spare = |id: &NodeId| *id != self.context.epoch.me && self.link(*id).is_none();
            if let Some(spare) = self.certified.iter().position(is_spare).and_then(|at| self.certified.remove(at)) {
                self.context.epoch.verifier.directory_mut().forget(spare);
                self.context.epoch.board.forget(spare);
            }
        }
        let id = self.context.epoch.verifier.directory_mut().add(bytes)?;
        self.context.epoch.knowledge += 1;
        if !self.certified.contains(&id) {
            self.certified.push_back(id);
        }
        Ok(id)
    }

    /// Checks the seal of a control message, at the expense of the neighbour that made it.
    fn authenticate(&mut self, envelope: &Envelope) -> Outcome {
        let (now, checked) = (self.context.now, self.context.epoch.verifier.signatures_checked());
        if !self.account(envelope.from).allowance.has_any(now) {
            return Err(Counter::Throttled);
        }
        self.context.epoch.verifier.authenticate(envelope).map_err(reason)?;
        // A status costs something even under a seal that is known.
        let cost =
            (self.context.epoch.verifier.signatures_checked() - checked).max((envelope.kind == Kind::Status).into());
        self.account(envelope.from).allowance.spend(cost, now);
        Ok(())
    }

    fn take_sealed_status(&mut self, envelope: &Envelope, route: Route) -> Outcome {
        let (from, status) = (envelope.from, Status::parse(envelope).map_err(|_| Counter::Unreadable)?);
        if status.to != self.context.epoch.me {
            return Err(Counter::Unreadable);
        } else if self.link(from).is_some_and(|link| status.serial <= link.seen) {
            return Err(Counter::Duplicate);
        }
        self.authenticate(envelope)?;
        // Only a status that is genuine and new moves a neighbour.
        if self.context.epoch.has_reports()
            && let (Route::Plain(address), Some(Carrier::Plain(plain))) =
                (route, self.link_mut(from).map(|link| &mut link.carrier))
        {
            plain.address = address;
        }
        self.take_status(from, status)
    }

    fn take_status(&mut self, from: NodeId, status: Status) -> Outcome {
        let Self { context, parents, children, source, .. } = self;
        if let Some(parent) = parents.get_mut(&from) {
            parent.receive(context, &status);
        } else if let Some(child) = children.get_mut(&from) {
            child.receive(context, &status);
            // It could name any round, but not one beyond what has got through from the sources.
            let wanted = status.floor.min(context.epoch.board.reached());
            if wanted.index > 0 && Some(wanted.minus(1)) > context.epoch.wanted.newest() {
                context.epoch.wanted.see(wanted.minus(1), context.now, false, context.bounds().stall);
            }
        }
        let has_notes = context.epoch.has_reports() || children.contains_key(&from);
        let link = super::link_of(parents, children, from).ok_or(Counter::Unreadable)?;
        let outcome = link.receive(context, &status).map_err(|_| Counter::LocalFailure);
        let taken = link.notes.receive(context, if has_notes { status.acks } else { Vec::new() });
        if taken.has_forgery {
            link.account.allowance.spend(1, context.now);
        }
        if let (Some(source), Some(beacon)) = (source, taken.own_beacon) {
            source.recall(&beacon);
        }
        outcome
    }

    fn take_challenge(&mut self, envelope: &Envelope) -> Outcome {
        let challenge = Challenge::parse(envelope).map_err(|_| Counter::Unreadable)?;
        self.children.get(&envelope.from).ok_or(Counter::Unreadable)?.answers.screen(&self.context, &challenge)?;
        self.authenticate(envelope)?;
        self.children.get_mut(&envelope.from).ok_or(Counter::Unreadable)?.answers.take(challenge);
        Ok(())
    }
}
