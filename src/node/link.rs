//! The exchange of statuses with one neighbour, parent or child: when to send one, and what both kinds carry.

use super::account::{Account, Bucket};
use super::context::Context;
use super::gossip::Gossip;
use super::outbox::Letter;
use crate::Result;
use crate::network::NodeId;
use crate::wire::{Need, Status};

pub(super) struct Link {
    pub account: Account,
    /// Pays for whatever is sent again on request, so that a neighbour cannot use this node as an amplifier.
    pub repairs: Bucket,
    gossip: Gossip,
    /// The serial of the last status sent.
    pub serial: u64,
    /// The highest serial received.
    pub seen: u64,
    /// The highest serial that the neighbour has confirmed.
    pub echo: u64,
    pub heard_at: u64,
    sent_at: Option<u64>,
    due_at: Option<u64>,
    /// Statuses are repeated until the neighbour confirms this serial.
    news: u64,
    poll_at: Option<u64>,
    /// Polls since the last progress.
    polls: u32,
    certificates: Vec<NodeId>,
}

impl Link {
    pub fn new(id: NodeId, context: &Context) -> Self {
        let window = context.epoch.window as u64;
        Self {
            account: Account::new(id, context),
            repairs: Bucket::new(4 * window + 64, (1000 / context.epoch.retry).max(1)),
            gossip: Gossip::default(),
            serial: 0,
            seen: 0,
            echo: 0,
            heard_at: context.now,
            sent_at: None,
            due_at: None,
            news: 0,
            poll_at: None,
            polls: 0,
            certificates: Vec::new(),
        }
    }

    pub fn id(&self) -> NodeId {
        self.account.id
    }

    /// Has a status go out by this time.
    pub fn send_by(&mut self, at: u64) {
        self.due_at = Some(self.due_at.map_or(at, |due| due.min(at)));
    }

    /// Has a status go out once `gap` has passed since the last, and again until it is confirmed.
    pub fn announce(&mut self, gap: u64) {
        self.send_by(self.sent_at.map_or(0, |at| at + gap));
        self.news = self.serial.saturating_add(1);
    }

    pub fn has_news(&self) -> bool {
        self.news > self.echo
    }

    pub fn note_progress(&mut self) {
        self.polls = 0;
    }

    pub fn is_heartbeat_due(&self, context: &mut Context) -> bool {
        self.sent_at.is_none_or(|at| context.is_due(at + context.epoch.stall / 2))
    }

    pub fn receive(&mut self, context: &mut Context, status: &Status) {
        if self.has_news() && status.echo >= self.news {
            self.note_progress();
        }
        (self.seen, self.echo, self.heard_at) = (status.serial, status.echo, context.now);
        // After a restart this is how the node learns where its serials had got to.
        if status.echo > self.serial {
            self.serial = status.echo;
            self.announce(0);
        }
        if status.poll {
            self.send_by(context.now);
        }
        let wanted =
            status.needs.iter().filter_map(|need| if let Need::Certificate(id) = need { Some(*id) } else { None });
        self.certificates = wanted.collect();
        if self.gossip.receive(context, status, &mut self.repairs) {
            self.announce(0);
        }
    }

    /// Starts a status if one is due. `waiting` says that the node cannot go on without word from the neighbour.
    pub fn start_status(&mut self, context: &mut Context, waiting: bool) -> Option<Status> {
        for id in core::mem::take(&mut self.certificates) {
            let certificate = context.epoch.verifier.directory().certificates().get(&id);
            if let Some(certificate) = certificate.filter(|_| self.repairs.take(context.now)) {
                context.outbox.send(self.id(), Letter::of(certificate.bytes().to_vec()));
            }
        }
        let (now, retry, stall) = (context.now, context.epoch.retry, context.epoch.stall);
        let need = self.gossip.need(context);
        if self.gossip.has_news(context, need) {
            self.announce(retry / 4);
        }
        if waiting || need.is_some() || self.has_news() {
            self.poll_at.get_or_insert(now + retry);
        } else {
            (self.poll_at, self.polls) = (None, 0);
        }
        let poll = self.poll_at.is_some_and(|at| context.is_due(at));
        if !(poll | self.is_heartbeat_due(context) | self.due_at.is_some_and(|at| context.is_due(at))) {
            return None;
        }
        (self.serial, self.sent_at, self.due_at) = (self.serial.saturating_add(1), Some(now), None);
        context.is_due(now + stall / 2);
        if poll {
            let longest = if now < self.heard_at + stall { stall / 8 } else { stall / 2 };
            self.poll_at = Some(now + (retry << (self.polls / 2).min(16)).min(longest).max(retry));
            self.polls = self.polls.saturating_add(1);
            self.poll_at.map(|at| context.is_due(at));
        }
        Some(Status {
            to: self.id(),
            serial: self.serial,
            echo: self.seen,
            poll: poll || self.news == self.serial,
            convicted: Gossip::accused(context),
            needs: need.into_iter().collect(),
            ..Status::default()
        })
    }

    /// Bytes that can still be added to the status.
    pub fn room(context: &Context, status: &Status) -> usize {
        let sizes = &context.epoch.sizes;
        sizes.datagram.saturating_sub(sizes.envelope + status.body_len(&context.epoch.manifest))
    }

    pub fn send_status(&mut self, context: &mut Context, mut status: Status) -> Result<()> {
        status.chunk = self.gossip.chunk(context, Self::room(context, &status));
        context.outbox.post(self.id(), status.encode(&context.epoch.manifest, context.epoch.me)?);
        Ok(())
    }
}
