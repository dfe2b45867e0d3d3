//! What happens to a datagram. The cheap tests come first, and nothing is acted on before its seal is checked.

use super::account::Account;
use super::{Counter, Node};
use crate::limits;
use crate::network::{Certificate, NodeId};
use crate::protocol::{Doubt, Reject};
use crate::wire::{Challenge, Envelope, FrameHead, Kind, Need, Status};

type Outcome = Result<(), Counter>;

fn reason(doubt: Doubt) -> Counter {
    match doubt {
        Doubt::OtherManifest => Counter::OtherManifest,
        Doubt::BadSeal => Counter::BadSeal,
        Doubt::Expired => Counter::Duplicate,
        _ => Counter::Unreadable,
    }
}

impl Node {
    /// Takes a datagram. One that is not wanted is counted and dropped.
    ///
    /// `via` is the neighbour that the carrier says it came from. Junk then uses up only that neighbour's allowance;
    /// all datagrams without it share one.
    pub fn receive(&mut self, via: Option<NodeId>, datagram: &[u8], now: u64) {
        self.set_time(now);
        let (now, via) = (self.context.now, via.unwrap_or(NodeId::BROADCAST));
        let checked = self.context.epoch.verifier.signatures_checked();
        let outcome = if self.account(via).allowance.has_any(now) {
            self.dispatch(via, datagram)
        } else {
            Err(Counter::Throttled)
        };
        let Err(reason) = outcome else {
            self.context.wake = now;
            return;
        };
        let wasted = self.context.epoch.verifier.signatures_checked() - checked;
        let Self { parents, children, strangers, context, .. } = self;
        let account = super::link_of(parents, children, via).map_or(strangers, |link| &mut link.account);
        account.allowance.spend(wasted);
        account.drop(context, reason);
    }

    fn account(&mut self, id: NodeId) -> &mut Account {
        super::link_of(&mut self.parents, &mut self.children, id).map_or(&mut self.strangers, |link| &mut link.account)
    }

    fn dispatch(&mut self, via: NodeId, bytes: &[u8]) -> Outcome {
        if matches!(Kind::of(bytes), Ok((Kind::Certificate, _))) {
            return self.take_certificate(via, bytes);
        } else if bytes.len() > self.context.epoch.sizes.datagram {
            return Err(Counter::Unreadable);
        }
        let envelope = self.context.epoch.verifier.envelope(bytes).map_err(reason)?;
        match envelope.kind {
            Kind::Descriptor => self.take_descriptor(bytes),
            _ if via != NodeId::BROADCAST && via != envelope.from => Err(Counter::Unreadable),
            Kind::Frame => self.take_frame(&envelope, bytes),
            Kind::Status => self.take_status(&envelope),
            Kind::Challenge => self.take_challenge(&envelope),
            Kind::Response => {
                let parent = self.parents.get_mut(&envelope.from).ok_or(Counter::Unreadable)?;
                parent.challenges.receive(&mut self.context, &envelope, bytes)?;
                parent.link.account.count(Counter::Answers);
                Ok(())
            }
            _ => Err(Counter::Unreadable),
        }
    }

    fn take_frame(&mut self, envelope: &Envelope, bytes: &[u8]) -> Outcome {
        let (head, _) = FrameHead::parse(envelope).map_err(|_| Counter::Unreadable)?;
        let is_mine = head.to == self.context.epoch.me || head.to == NodeId::BROADCAST;
        let parent = self.parents.get_mut(&head.from).filter(|_| is_mine).ok_or(Counter::Unreadable)?;
        parent.screen(&self.context, head.lane, head.round, self.relay.lowest_held())?;
        let frame = self.context.epoch.verifier.check_helper(bytes).map_err(reason)?;
        parent.take(&self.context, frame);
        Ok(())
    }

    fn take_descriptor(&mut self, bytes: &[u8]) -> Outcome {
        let epoch = &mut self.context.epoch;
        match epoch.verifier.add_descriptor(bytes) {
            Ok((known, true)) => {
                epoch.knowledge += 1;
                self.sink.iter_mut().for_each(|sink| sink.announce(&epoch.manifest, &known));
                Ok(())
            }
            Ok(_) => Ok(()),
            Err(Reject::Unproven(doubt)) => Err(reason(doubt)),
            Err(Reject::Guilty(_)) => Err(Counter::Unreadable),
        }
    }

    fn take_certificate(&mut self, via: NodeId, bytes: &[u8]) -> Outcome {
        let id = Certificate::peek_id(bytes).map_err(|_| Counter::Unreadable)?;
        let is_known = self.context.epoch.verifier.directory().member(id).is_some();
        if is_known || !self.parents.values().any(|parent| parent.needs().any(|need| need == Need::Certificate(id))) {
            return Err(Counter::Duplicate);
        }
        self.account(via).allowance.spend(1);
        self.add_certificate(bytes).map(drop).map_err(|_| Counter::BadSeal)
    }

    /// Checks a certificate of a dynamic network, so that its node can be made a neighbour.
    pub fn add_certificate(&mut self, bytes: &[u8]) -> crate::Result<NodeId> {
        let epoch = &mut self.context.epoch;
        if epoch.verifier.directory().certificates().len() == limits::CERTIFICATES {
            Certificate::open(bytes, &epoch.manifest)?;
            // A grandparent's certificate can be asked for again.
            let is_spare =
                |id: &&NodeId| **id != epoch.me && !self.parents.contains_key(id) && !self.children.contains_key(id);
            let spare = epoch.verifier.directory().certificates().keys().find(is_spare).copied();
            epoch.verifier.directory_mut().forget(spare.unwrap_or_default());
        }
        epoch.knowledge += 1;
        epoch.verifier.directory_mut().add(bytes)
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
        self.account(envelope.from).allowance.spend(cost);
        Ok(())
    }

    fn take_status(&mut self, envelope: &Envelope) -> Outcome {
        let status = Status::parse(envelope)
            .ok()
            .filter(|status| status.to == self.context.epoch.me)
            .ok_or(Counter::Unreadable)?;
        let link = super::link_of(&mut self.parents, &mut self.children, envelope.from).ok_or(Counter::Unreadable)?;
        if status.serial <= link.seen {
            return Err(Counter::Duplicate);
        }
        self.authenticate(envelope)?;
        if let Some(parent) = self.parents.get_mut(&envelope.from) {
            parent.link.receive(&mut self.context, &status);
            parent.floor = status.floor;
        } else if let Some(child) = self.children.get_mut(&envelope.from) {
            child.link.receive(&mut self.context, &status);
            child.receive(&self.context, &status);
            self.acks.receive(&mut self.context, &mut child.link.account, status);
        }
        Ok(())
    }

    fn take_challenge(&mut self, envelope: &Envelope) -> Outcome {
        let challenge = Challenge::parse(envelope).map_err(|_| Counter::Unreadable)?;
        self.children.get(&envelope.from).ok_or(Counter::Unreadable)?.screen(&self.context, &challenge)?;
        self.authenticate(envelope)?;
        self.children.get_mut(&envelope.from).ok_or(Counter::Unreadable)?.take(challenge);
        Ok(())
    }
}
