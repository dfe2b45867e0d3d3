//! A parent's end of its group. `roll` says which children it serves, and `air` what goes out next.

mod air;
mod roll;

use super::bundle::MOST_BYTES;
use super::datagram::Key;
use super::member::{Member, State};
use super::message::Message;
use super::outgoing::{Bundles, Letter};
use crate::link::congestion::GroupPace;
use crate::link::{Channel, Class, Notice, Readings};
use crate::manifest::NodeId;
use crate::order::sort_by_key;
use bytes::Bytes;
use core::net::SocketAddr;
use std::collections::BTreeMap;

/// What waits for a child's own link.
enum Errand {
    Control(Message),
    Bulk(Letter),
    Log(&'static str),
}

pub(crate) struct Speaker {
    address: SocketAddr,
    stall: u64,
    /// `None` once a child that had it has left.
    key: Option<Key>,
    members: BTreeMap<NodeId, Member>,
    errands: BTreeMap<NodeId, Vec<Errand>>,
    bundles: Bundles,
    pace: GroupPace,
    terms: u64,
    /// The latest datagram's, and when that went out.
    serial: u64,
    sent_at: u64,
    /// A while after the latest shard.
    busy_until: u64,
    timeout: u64,
}

/// The middle value, or the lower of the two. Fewer than half of the children cannot move it past the honest ones.
fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values = Vec::from_iter(values);
    sort_by_key(&mut values, |value| value.to_bits());
    values.get(values.len().saturating_sub(1) / 2).copied()
}

impl Speaker {
    pub fn new(address: SocketAddr, stall: u64) -> Option<Self> {
        Some(Self {
            address,
            stall,
            key: None,
            members: BTreeMap::new(),
            errands: Default::default(),
            bundles: Default::default(),
            pace: GroupPace::new(),
            terms: 0,
            serial: 0,
            sent_at: 0,
            busy_until: 0,
            timeout: 0,
        })
    }

    /// Lets a child ask for the key. `rate` is the stated rate of its link, in kbit/s.
    pub fn add(&mut self, child: NodeId, rate: Option<u32>) {
        self.members.insert(child, Member::new(rate));
    }

    /// Offers the key to a child that may have asked an earlier speaker for it.
    pub fn invite(&mut self, child: NodeId) {
        if let Some(member) = self.members.get_mut(&child) {
            member.state = State::Apart;
        }
    }

    /// Serves a child on its own link from now on, and takes a key that it does not have.
    pub fn remove(&mut self, child: NodeId) {
        let Some(mut member) = self.members.remove(&child) else { return };
        let errands = self.errands.entry(child).or_default();
        if member.term > 0 {
            errands.push(Errand::Control(Message::Dismissal));
            self.key = None;
        }
        member.end_term(State::Outside);
        errands.extend(member.waiting.into_iter().map(Errand::Bulk));
        self.timeout = 0;
    }

    pub fn has(&self, child: NodeId) -> bool {
        self.members.contains_key(&child)
    }

    fn joined(&self) -> impl Iterator<Item = &Member> {
        self.members.values().filter(|member| member.state == State::Joined)
    }

    /// Whether the group carries this child's messages. A child that is alone in it does better on its own link.
    pub fn serves(&self, child: NodeId) -> bool {
        self.members.get(&child).is_some_and(|member| member.state == State::Joined) && self.joined().nth(1).is_some()
    }

    /// Takes a bulk message for one child. Those that children share must be the same bytes in memory.
    pub fn send(&mut self, child: NodeId, head: &[u8], body: impl AsRef<[u8]> + Send + 'static, made_at: u64) {
        let letter = Letter { head: head.to_vec(), body: Bytes::from_owner(body), made_at };
        match self.members.get_mut(&child).filter(|_| letter.len() <= MOST_BYTES) {
            Some(member) => member.push(letter),
            None => self.errands.entry(child).or_default().push(Errand::Bulk(letter)),
        }
        self.timeout = 0;
    }

    /// Sees what a child's channel has to tell.
    pub fn notice(&mut self, child: NodeId, notice: &Notice, now: u64) {
        let Some(member) = self.members.get_mut(&child) else { return };
        match notice {
            // Whoever gave it the letters sends them again.
            Notice::Connected | Notice::Disconnected(_) => {
                if member.term > 0 && matches!(notice, Notice::Disconnected(_)) {
                    self.key = None;
                }
                member.start_over(now + self.stall / 4);
                self.errands.remove(&child);
            }
            Notice::Feedback(bytes) => {
                if let Ok(Message::Feedback(feedback)) = Message::parse(bytes)
                    && let Err(trouble) = self.take_feedback(child, &feedback, now)
                {
                    self.set_apart(child, trouble, now);
                }
            }
            _ => return,
        }
        self.timeout = 0;
    }

    /// Hands a child's channel what waits for it, and `log` what the operator should know of that child.
    pub fn serve(&mut self, child: NodeId, channel: &mut Channel, log: &mut dyn FnMut(&str)) {
        for errand in self.errands.remove(&child).unwrap_or_default() {
            match errand {
                Errand::Control(message) => channel.send(Class::Control, &[], message.encode()),
                Errand::Bulk(letter) => channel.send(Class::Bulk, &letter.head, letter.body),
                Errand::Log(line) => log(line),
            }
        }
    }

    /// Takes the readings of a child's own link, and returns those of whatever carries its bulk messages.
    pub fn measure(&mut self, child: NodeId, link: Readings) -> Readings {
        let (is_in_group, bundle) = (self.serves(child), self.bundle_bytes() as u64);
        let Some(member) = self.members.get_mut(&child) else { return link };
        if link.is_connected {
            member.least_round_trip = member.least_round_trip.into_iter().chain([link.round_trip]).min();
        }
        member.link = link;
        let backlog = link.backlog + member.backlog;
        if !is_in_group {
            return Readings { backlog, ..link };
        }
        Readings {
            is_in_group,
            is_idle: member.waiting.is_empty() && !self.bundles.by_number.values().any(|it| it.is_due()),
            rate: self.pace.rate(),
            window: 2 * bundle,
            backlog,
            wrote_at: link.wrote_at.max(member.referred_at),
            ..link
        }
    }

    /// When it next has something to do.
    pub fn timeout(&self) -> u64 {
        self.timeout
    }
}
