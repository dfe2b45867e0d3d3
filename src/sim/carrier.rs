//! Virtual links and a virtual clock, for fixed networks and meshes alike. Nodes are given by name.

use super::wire::{Fate, Queue};
use super::{Faults, Wire};
use crate::crypto::Rng;
use crate::network::{NodeId, normalize_name};
use std::collections::BTreeMap;

/// Sees each datagram with its sender and receiver, and may change it. Returning false drops it.
pub type Tap = Box<dyn FnMut(&str, &str, &mut Vec<u8>) -> bool>;

/// A datagram that is on its way.
pub(super) struct Datagram {
    pub sender: String,
    /// The sender's id when it was sent.
    pub via: Option<NodeId>,
    pub bytes: Vec<u8>,
}

/// A node that a datagram is for.
pub(super) struct Hearer {
    pub name: String,
    pub stated_kbit: Option<u32>,
    /// Whether the sender's group serves it. Such links are one medium, with one queue.
    pub is_on_medium: bool,
}

#[derive(Default)]
struct Inbox {
    /// By time of arrival, and then in the order of sending.
    datagrams: BTreeMap<(u64, u64), Datagram>,
    paused_until: u64,
}

/// A sender and a receiver.
type Direction = (String, String);

/// A carrier that delays, loses, repeats, reorders and corrupts.
pub struct Carrier {
    /// Of the nodes that are running.
    inboxes: BTreeMap<String, Inbox>,
    pub(super) wires: BTreeMap<Direction, Wire>,
    queues: BTreeMap<Direction, Queue>,
    pub(super) rng: Rng,
    datagrams: u64,
    now: u64,
    /// Every link that [`Carrier::set_wire`] has not named.
    pub wire: Wire,
    /// The faults of every link.
    pub faults: Faults,
    /// A hook on every link.
    pub tap: Option<Tap>,
    /// The bytes of all datagrams sent.
    pub bytes: u64,
    /// Those of them that found a queue full.
    pub overflowed: u64,
}

impl Carrier {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            inboxes: BTreeMap::new(),
            wires: BTreeMap::new(),
            queues: BTreeMap::new(),
            rng: Rng::seeded(seed),
            datagrams: 0,
            now: 0,
            wire: Wire::default(),
            faults: Faults::default(),
            tap: None,
            bytes: 0,
            overflowed: 0,
        }
    }

    /// The virtual time, in milliseconds.
    pub fn now(&self) -> u64 {
        self.now
    }

    /// Changes one link, in both directions.
    pub fn set_wire(&mut self, one: &str, other: &str, wire: Wire) {
        self.set_direction(one, other, wire);
        self.set_direction(other, one, wire);
    }

    /// Changes one direction of a link.
    pub fn set_direction(&mut self, from: &str, to: &str, wire: Wire) {
        self.wires.insert((normalize_name(from), normalize_name(to)), wire);
    }

    /// Keeps a node from running for this many milliseconds, as a busy host does. Its datagrams wait for it.
    pub fn pause(&mut self, name: &str, milliseconds: u64) {
        if let Some(inbox) = self.inboxes.get_mut(name) {
            inbox.paused_until = self.now.saturating_add(milliseconds);
        }
    }

    /// Switches a node on, with an empty inbox.
    pub(super) fn open(&mut self, name: &str) {
        self.inboxes.insert(name.into(), Inbox::default());
    }

    pub(super) fn close(&mut self, name: &str) {
        self.inboxes.remove(name);
    }

    /// When a running node, whose own next timer is at `timeout`, next has something to do.
    pub(super) fn due_at(&self, name: &str, timeout: u64) -> u64 {
        let Some(inbox) = self.inboxes.get(name) else { return u64::MAX };
        inbox.datagrams.keys().next().map_or(timeout, |(at, _)| timeout.min(*at)).max(inbox.paused_until)
    }

    pub(super) fn is_paused(&self, name: &str) -> bool {
        self.inboxes.get(name).is_some_and(|inbox| inbox.paused_until > self.now)
    }

    /// Moves the clock to the next moment at which a node has something to do, given each one's next timer. It moves by
    /// a millisecond at least, and otherwise not past `end`.
    pub(super) fn advance<'a>(&mut self, timeouts: impl Iterator<Item = (&'a String, u64)>, end: u64) {
        let next = timeouts.map(|(name, timeout)| self.due_at(name, timeout)).fold(end, u64::min);
        self.now = if next == u64::MAX { self.now + 1 } else { next.max(self.now + 1) };
    }

    /// The next datagram that has arrived at a node.
    pub(super) fn take_arrival(&mut self, name: &str) -> Option<Datagram> {
        let first = self.inboxes.get_mut(name)?.datagrams.first_entry()?;
        (first.key().0 <= self.now).then(|| first.remove())
    }

    pub(super) fn deliver(&mut self, to: &str, datagram: Datagram, at: u64) {
        if let Some(inbox) = self.inboxes.get_mut(to) {
            self.datagrams += 1;
            inbox.datagrams.insert((at, self.datagrams), datagram);
        }
    }

    fn wire_to(&self, from: &str, hearer: &Hearer) -> Wire {
        let named = (!self.wires.is_empty()).then(|| self.wires.get(&(from.into(), hearer.name.clone()))).flatten();
        let wire = *named.unwrap_or(&self.wire);
        Wire { rate: wire.rate.or(hearer.stated_kbit.map(|kbit| f64::from(kbit) / 1000.0)), ..wire }
    }

    /// When a datagram that is offered to this queue now arrives, if it does.
    fn offer(&mut self, queue: Direction, wire: &Wire, len: usize, loss: f64) -> Option<u64> {
        match self.queues.entry(queue).or_default().offer(wire, len, loss, self.now, &mut self.rng) {
            Fate::Arrives { at } => return Some(at),
            Fate::Lost => {}
            Fate::Overflows => self.overflowed += len as u64,
        }
        None
    }

    /// Sends one datagram to all of `hearers`.
    pub(super) fn send(&mut self, (from, via): (&str, NodeId), hearers: &[Hearer], bytes: &[u8]) {
        self.bytes += bytes.len() as u64;
        let mut airtime = 0;
        if let Some(first) = hearers.first().filter(|hearer| hearer.is_on_medium) {
            let wire = self.wire_to(from, first).without_losses();
            let Some(at) = self.offer((from.into(), String::new()), &wire, bytes.len(), 0.0) else { return };
            airtime = at - self.now;
        }
        for hearer in hearers {
            let (mut wire, mut bytes) = (self.wire_to(from, hearer), bytes.to_vec());
            wire.rate = wire.rate.filter(|_| !hearer.is_on_medium);
            if self.tap.as_mut().is_none_or(|tap| tap(from, &hearer.name, &mut bytes))
                && let Some(at) = self.offer((from.into(), hearer.name.clone()), &wire, bytes.len(), self.faults.loss)
            {
                for (delay, bytes) in self.faults.spoil(bytes, &mut self.rng) {
                    let datagram = Datagram { sender: from.into(), via: Some(via), bytes };
                    self.deliver(&hearer.name, datagram, at.saturating_add(airtime + delay));
                }
            }
        }
    }
}
