//! Real routers on virtual links and a virtual clock.

use super::wire::{Fate, Queue};
use super::{Cheat, Faults, MeshKeys, Wire, mesh_cheat};
use crate::Result;
use crate::crypto::Rng;
use crate::mesh::{Event, MemoryStore, Options, Router, Store};
use crate::network::{NodeId, normalize_name};
use std::collections::BTreeMap;

#[derive(Default)]
struct Place {
    router: Option<Router>,
    store: MemoryStore,
    /// By time of arrival: the sender's name, and the bytes.
    inbox: BTreeMap<(u64, u64), (String, Vec<u8>)>,
    /// When it next has something to do, if nothing arrives.
    due_at: u64,
}

/// A router that a datagram is for.
struct Hearer {
    name: String,
    stated_kbit: Option<u32>,
    is_on_medium: bool,
}

/// A running mesh. Routers are given by name.
pub struct MeshWorld {
    places: BTreeMap<String, Place>,
    /// By sender and receiver.
    wires: BTreeMap<(String, String), Wire>,
    queues: BTreeMap<(String, String), Queue>,
    rng: Rng,
    datagrams: u64,
    now: u64,
    /// The keys and the manifest with which routers are started.
    pub keys: MeshKeys,
    /// Every link that [`MeshWorld::set_wire`] has not named.
    pub wire: Wire,
    /// The carrier's faults.
    pub faults: Faults,
    /// The quota with which routers are started.
    pub quota: u64,
    /// The events so far, each with its time and router.
    pub events: Vec<(u64, String, Event)>,
    /// The bytes of all datagrams sent.
    pub bytes: u64,
    /// Those of them that found a queue full.
    pub overflowed: u64,
}

impl MeshWorld {
    /// No router runs yet. The seed fixes faults and challenges.
    pub fn new(keys: MeshKeys, seed: u64) -> Self {
        let (places, wires, queues, wire, faults, events) = Default::default();
        let rng = Rng::seeded(seed);
        Self {
            places,
            wires,
            queues,
            rng,
            datagrams: 0,
            now: 0,
            keys,
            wire,
            faults,
            quota: u64::MAX,
            events,
            bytes: 0,
            overflowed: 0,
        }
    }

    /// The virtual time, in milliseconds.
    pub fn now(&self) -> u64 {
        self.now
    }

    fn place(&mut self, name: &str) -> &mut Place {
        self.places.entry(normalize_name(name)).or_default()
    }

    /// Starts a router on the store in memory that it had before, if any.
    pub fn start(&mut self, name: &str) -> Result<()> {
        let store = self.place(name).store.clone();
        self.start_on(name, Box::new(store))
    }

    /// Starts a router on another store.
    pub fn start_on(&mut self, name: &str, store: Box<dyn Store>) -> Result<()> {
        let entropy = Box::new(Rng::seeded(self.rng.next_u64()));
        let router = self.keys.router(name, store, Options { entropy, quota: self.quota, ..Options::default() })?;
        let place = self.place(name);
        (place.router, place.due_at) = (Some(router), 0);
        Ok(())
    }

    /// Cuts a router's power. Its store stays.
    pub fn stop(&mut self, name: &str) {
        let place = self.place(name);
        place.router = None;
        place.inbox.clear();
    }

    /// A router's store in memory.
    pub fn store(&mut self, name: &str) -> &mut MemoryStore {
        &mut self.place(name).store
    }

    /// A running router.
    pub fn router(&mut self, name: &str) -> Result<&mut Router> {
        let place = self.place(name);
        place.due_at = 0;
        place.router.as_mut().ok_or_else(|| error!(State, "no router {name:?} is running"))
    }

    /// Makes a router cheat.
    pub fn cheat(&mut self, name: &str, cheat: Cheat) -> Result<()> {
        let seed = self.rng.next_u64();
        self.router(name).map(|router| cheat.install_in(router, seed))
    }

    /// Hands a router to an adversary, as a relay and as a source. The seed picks its vices, which it returns.
    #[doc(hidden)]
    pub fn corrupt(&mut self, name: &str, seed: u64) -> Result<String> {
        Ok(mesh_cheat::corrupt(self.router(name)?, seed))
    }

    /// Has a router take any message as if the neighbour with this id had sent it on their link.
    #[doc(hidden)]
    pub fn tell(&mut self, name: &str, from: NodeId, message: &[u8]) -> Result<()> {
        self.router(name)?.take_message(from, message)
    }

    /// Changes one link, in both directions.
    pub fn set_wire(&mut self, one: &str, other: &str, wire: Wire) {
        self.wires.insert((one.into(), other.into()), wire);
        self.wires.insert((other.into(), one.into()), wire);
    }

    fn wire_of(&self, link: &(String, String), stated_kbit: Option<u32>) -> Wire {
        let wire = self.wires.get(link).copied().unwrap_or(self.wire);
        Wire { rate: wire.rate.or(stated_kbit.map(|kbit| f64::from(kbit) / 1000.0)), ..wire }
    }

    /// When a datagram that is offered to this queue now arrives, if it does.
    fn offer(&mut self, queue: (String, String), wire: &Wire, len: usize, loss: f64) -> Option<u64> {
        match self.queues.entry(queue).or_default().offer(wire, len, loss, self.now, &mut self.rng) {
            Fate::Arrives { at } => return Some(at),
            Fate::Lost => {}
            Fate::Overflows => self.overflowed += len as u64,
        }
        None
    }

    /// The links that a router's group serves are one medium, with one queue.
    fn send(&mut self, from: &str, hearers: Vec<Hearer>, bytes: &[u8]) {
        self.bytes += bytes.len() as u64;
        let mut airtime = 0;
        if let Some(first) = hearers.first().filter(|hearer| hearer.is_on_medium) {
            let wire = self.wire_of(&(from.into(), first.name.clone()), first.stated_kbit).without_losses();
            let Some(at) = self.offer((from.into(), String::new()), &wire, bytes.len(), 0.0) else { return };
            airtime = at - self.now;
        }
        for Hearer { name, stated_kbit, is_on_medium } in hearers {
            let link = (from.to_owned(), name);
            let mut wire = self.wire_of(&link, stated_kbit);
            wire.rate = wire.rate.filter(|_| !is_on_medium);
            if let Some(at) = self.offer(link.clone(), &wire, bytes.len(), self.faults.loss) {
                self.deliver(link, bytes, at.saturating_add(airtime));
            }
        }
    }

    fn deliver(&mut self, link: (String, String), bytes: &[u8], at: u64) {
        let Some(place) = self.places.get_mut(&link.1).filter(|place| place.router.is_some()) else { return };
        for (delay, bytes) in self.faults.spoil(bytes.to_vec(), &mut self.rng) {
            self.datagrams += 1;
            place.inbox.insert((at.saturating_add(delay), self.datagrams), (link.0.clone(), bytes));
        }
    }

    fn run_router(&mut self, name: &str) -> Result<()> {
        let (now, mut sent) = (self.now, Vec::new());
        let Some(Place { router: Some(router), inbox, due_at, .. }) = self.places.get_mut(name) else { return Ok(()) };
        while let Some(entry) = inbox.first_entry().filter(|entry| entry.key().0 <= now) {
            let (from, bytes) = entry.remove();
            let via = router.neighbours().find(|id| router.mesh().routers()[id.index()].name == from);
            router.receive(via, &bytes, now);
        }
        loop {
            while let Some(transmit) = router.poll_transmit(now)? {
                let (mesh, me) = (router.mesh(), router.member().id);
                let hears = |id: &NodeId| match transmit.to() {
                    NodeId::BROADCAST => mesh.wiring().is_shared(me, *id),
                    to => to == *id,
                };
                let hearer = |id: NodeId| Hearer {
                    name: mesh.routers()[id.index()].name.clone(),
                    stated_kbit: mesh.wiring().rate(me, id),
                    is_on_medium: mesh.wiring().is_shared(me, id),
                };
                sent.push((Vec::from_iter(router.neighbours().filter(hears).map(hearer)), transmit));
            }
            *due_at = router.poll_timeout();
            if *due_at > now {
                break;
            }
        }
        self.events.extend(core::iter::from_fn(|| router.poll_event()).map(|event| (now, name.to_owned(), event)));
        for (hearers, transmit) in sent {
            self.send(name, hearers, transmit.bytes());
        }
        Ok(())
    }

    /// Gives a turn to each router that has something to do, and moves the clock on, but not past `end`.
    pub fn step(&mut self, end: u64) -> Result<()> {
        let due_at = |place: &Place| {
            let arrival = place.inbox.keys().next().map_or(u64::MAX, |(at, _)| *at);
            if place.router.is_some() { place.due_at.min(arrival) } else { u64::MAX }
        };
        for name in Vec::from_iter(
            self.places.iter().filter(|(_, place)| due_at(place) <= self.now).map(|(name, _)| name.clone()),
        ) {
            self.run_router(&name)?;
        }
        self.now = self.places.values().map(due_at).fold(end, u64::min).max(self.now + 1);
        Ok(())
    }

    /// Runs for this many milliseconds.
    pub fn run_for(&mut self, milliseconds: u64) -> Result<()> {
        let end = self.now + milliseconds;
        while self.now < end {
            self.step(end)?;
        }
        Ok(())
    }
}
