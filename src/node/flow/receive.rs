//! What happens to a message. The cheap tests come first, and nothing is acted on before its sender is known.

use super::Flow;
use crate::limits;
use crate::manifest::{Certificate, NodeId};
use crate::node::base::event::Counter;
use crate::node::base::outbox::{Peer, Side};
use crate::node::hop::challenges::Answer;
use crate::node::hop::counters::Counters;
use crate::protocol::{Doubt, Reject, SealedFrame};
use crate::wire::{Challenge, Envelope, FrameHead, Kind, Need, Status};
use std::borrow::Cow;

type Outcome = Result<(), Counter>;

/// How a message came.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Route {
    /// As one datagram, from anybody.
    Plain,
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

impl Flow {
    /// Takes a message that came by way of `via`, which is [`NodeId::BROADCAST`] if that is not known.
    ///
    /// Returns its sender if it is a sealed status that is genuine and new. Only such a one shows where a neighbour is.
    pub fn take_message(&mut self, via: Peer, route: Route, bytes: Cow<[u8]>) -> Option<NodeId> {
        let checked = self.epoch.verifier.signatures_checked();
        let outcome = self.dispatch(via, route, bytes);
        match outcome {
            Ok(_) => self.timers.wake(),
            Err(Counter::LocalFailure) => self.drop_message(via, Counter::LocalFailure, 0),
            Err(reason) => self.drop_message(via, reason, self.epoch.verifier.signatures_checked() - checked),
        }
        outcome.ok().flatten()
    }

    pub fn drop_message(&mut self, via: Peer, reason: Counter, wasted_checks: u64) {
        if reason == Counter::LocalFailure {
            self.failed_at = Some(self.timers.now);
        }
        let Self { parents, children, strangers, .. } = self;
        let counters = super::link_of(parents, children, via).map_or(strangers, |link| &mut link.counters);
        counters.allowance.spend(wasted_checks, self.timers.now);
        counters.drop(&mut self.events, reason);
    }

    pub fn counters(&mut self, peer: Peer) -> &mut Counters {
        super::link_of(&mut self.parents, &mut self.children, peer)
            .map_or(&mut self.strangers, |link| &mut link.counters)
    }

    fn dispatch(&mut self, via: Peer, route: Route, bytes: Cow<[u8]>) -> Result<Option<NodeId>, Counter> {
        let (kind, is_plain) = (Kind::of(&bytes).map_err(|_| Counter::Unreadable)?.0, route != Route::Channel);
        let is_other_version = bytes[0] != self.epoch.manifest.version();
        if is_plain && !is_other_version && self.links().next().is_some() && self.links().all(|link| link.is_reliable())
        {
            return Err(Counter::Unreadable);
        } else if kind == Kind::Certificate {
            return self.take_certificate(via, &bytes).map(|()| None);
        } else if bytes.len() > self.epoch.sizes.datagram {
            return Err(Counter::Unreadable);
        } else if kind == Kind::Status && !is_plain {
            let status = Status::parse_bare(&bytes).map_err(|_| Counter::Unreadable)?;
            return self.take_status(via, status).map(|()| None);
        }
        let envelope = self.epoch.verifier.envelope(&bytes).map_err(reason)?;
        let from = envelope.from;
        let sender = if via.id == from { via } else { self.peer(from) };
        let is_misrouted = (via.id != NodeId::BROADCAST && via.id != from)
            || self.link_mut(sender).is_none_or(|link| link.is_reliable() == is_plain);
        let outcome = match kind {
            Kind::Descriptor => self.take_descriptor(&bytes),
            _ if is_misrouted => Err(Counter::Unreadable),
            Kind::Frame => {
                let parts = FrameHead::split(&envelope).map_err(|_| Counter::Unreadable)?;
                let head = &parts.head;
                let is_mine = self.epoch.manifest.is_for(from, head.to, self.epoch.me);
                let parent = self.parents.get_mut(&from).filter(|_| is_mine).ok_or(Counter::Unreadable)?;
                parent.screen(&self.epoch, head.lane, head.round, self.relays.lowest_held_of(from))?;
                let attested = self.epoch.verifier.attest(&bytes, envelope, parts).map_err(reason)?;
                parent.take(&self.epoch, SealedFrame::new(attested, bytes.into_owned()), self.timers.now);
                Ok(())
            }
            Kind::Status => return self.take_sealed_status(sender, &envelope).map(|()| Some(from)),
            Kind::Challenge => self.take_challenge(&envelope),
            Kind::Response => self.take_response(&envelope, &bytes),
            _ => Err(Counter::Unreadable),
        };
        outcome.map(|()| None)
    }

    fn take_descriptor(&mut self, bytes: &[u8]) -> Outcome {
        match self.epoch.verifier.add_descriptor(bytes) {
            Ok((known, true)) => {
                self.epoch.knowledge += 1;
                if let Some(sink) = &mut self.sink {
                    sink.announce(&self.epoch, &known);
                }
                Ok(())
            }
            Ok(_) => Ok(()),
            Err(Reject::Unproven(doubt)) => Err(reason(doubt)),
            Err(Reject::Guilty(_)) => Err(Counter::Unreadable),
        }
    }

    fn take_certificate(&mut self, via: Peer, bytes: &[u8]) -> Outcome {
        let id = Certificate::peek_id(bytes).map_err(|_| Counter::Unreadable)?;
        let is_needed = self.parents.values().any(|parent| parent.needs().any(|need| need == Need::Certificate(id)));
        // A certificate also comes ahead of its node's report.
        let is_welcome = is_needed || self.epoch.manifest.params().dynamic;
        if !is_welcome || self.epoch.verifier.directory().member(id).is_some() {
            return Err(Counter::Duplicate);
        }
        let now = self.timers.now;
        match self.add_certificate(bytes) {
            Err(cause) if cause.kind() == crate::ErrorKind::System => Err(Counter::LocalFailure),
            outcome => {
                self.counters(via).allowance.spend(1, now);
                outcome.map(drop).map_err(|_| Counter::BadSeal)
            }
        }
    }

    /// Checks a certificate of a dynamic network, so that its node can be made a neighbour.
    pub fn add_certificate(&mut self, bytes: &[u8]) -> crate::Result<NodeId> {
        if self.epoch.verifier.directory().certificates().len() == limits::CERTIFICATES {
            Certificate::open(bytes, &self.epoch.manifest)?;
            // The one kept longest, whatever its id. A grandparent's certificate can be asked for again.
            let is_spare = |id: &NodeId| *id != self.epoch.me && self.link(*id).is_none();
            if let Some(spare) = self.certified.iter().position(is_spare).and_then(|at| self.certified.remove(at)) {
                self.epoch.verifier.directory_mut().forget(spare);
                self.epoch.board.forget(spare);
            }
        }
        let id = self.epoch.verifier.directory_mut().add(bytes)?;
        self.epoch.knowledge += 1;
        if !self.certified.contains(&id) {
            self.certified.push_back(id);
        }
        Ok(id)
    }

    /// Checks the seal of a control message, at the expense of the neighbour that made it.
    fn authenticate(&mut self, sender: Peer, envelope: &Envelope) -> Outcome {
        let (now, checked) = (self.timers.now, self.epoch.verifier.signatures_checked());
        if !self.counters(sender).allowance.has_any(now) {
            return Err(Counter::Throttled);
        }
        self.epoch.verifier.authenticate(envelope).map_err(reason)?;
        // A status costs something even under a seal that is known.
        let cost = (self.epoch.verifier.signatures_checked() - checked).max((envelope.kind == Kind::Status).into());
        self.counters(sender).allowance.spend(cost, now);
        Ok(())
    }

    fn take_sealed_status(&mut self, sender: Peer, envelope: &Envelope) -> Outcome {
        let status = Status::parse(envelope).map_err(|_| Counter::Unreadable)?;
        if status.to != self.epoch.me {
            return Err(Counter::Unreadable);
        } else if self.link_mut(sender).is_some_and(|link| status.serial <= link.seen) {
            return Err(Counter::Duplicate);
        }
        self.authenticate(sender, envelope)?;
        self.take_status(sender, status)
    }

    fn take_status(&mut self, from: Peer, status: Status) -> Outcome {
        let Self { parents, children, .. } = self;
        match from.side {
            Side::Parent => {
                parents.get_mut(&from.id).ok_or(Counter::Unreadable)?.receive(&self.epoch, &status, self.timers.now)
            }
            Side::Child => children.get_mut(&from.id).ok_or(Counter::Unreadable)?.receive(&status, self.timers.now),
        }
        let link = super::link_of(parents, children, from).ok_or(Counter::Unreadable)?;
        link.receive(&self.epoch.bounds, &status, self.timers.now);
        let outcome = match link.gossip.receive(&self.epoch, &status, self.timers.now) {
            Some((accused, evidence)) => self.take_evidence(from, accused, &evidence),
            None => Ok(()),
        };
        let Self { parents, children, source, .. } = self;
        let link = super::link_of(parents, children, from).ok_or(Counter::Unreadable)?;
        let taken = link.notes.receive(&mut self.epoch, status.notes, self.timers.now);
        if taken.has_forgery {
            link.counters.allowance.spend(1, self.timers.now);
        }
        if let (Some(source), Some(beacon)) = (source, taken.own_beacon) {
            source.recall(&beacon);
        }
        outcome
    }

    fn take_evidence(&mut self, from: Peer, accused: NodeId, evidence: &[u8]) -> Outcome {
        let convict = self.try_convict(evidence, false).map_err(|_| Counter::LocalFailure)?;
        if convict != Some(accused)
            && let Some(link) = super::link_of(&mut self.parents, &mut self.children, from)
        {
            link.gossip.distrust(&self.epoch.bounds, self.timers.now);
        }
        Ok(())
    }

    fn take_response(&mut self, envelope: &Envelope, bytes: &[u8]) -> Outcome {
        let parent = self.parents.get_mut(&envelope.from).ok_or(Counter::Unreadable)?;
        let Answer::Wrong { evidence, key } =
            parent.challenges.receive(&mut self.epoch, &mut self.timers, envelope, bytes)?
        else {
            parent.link.counters.count(Counter::Answers);
            return Ok(());
        };
        self.try_convict(&evidence, true).map_err(|_| Counter::LocalFailure)?;
        if let Some(parent) = self.parents.get_mut(&envelope.from) {
            parent.challenges.close(key);
        }
        Err(Counter::Guilty)
    }

    fn take_challenge(&mut self, envelope: &Envelope) -> Outcome {
        let challenge = Challenge::parse(envelope).map_err(|_| Counter::Unreadable)?;
        self.children.get(&envelope.from).ok_or(Counter::Unreadable)?.answers.screen(
            &self.epoch,
            &challenge,
            self.timers.now,
        )?;
        self.authenticate(Peer { id: envelope.from, side: Side::Child }, envelope)?;
        self.children.get_mut(&envelope.from).ok_or(Counter::Unreadable)?.answers.take(challenge);
        Ok(())
    }
}
