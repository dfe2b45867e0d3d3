//! The real routers of a mesh, on virtual links.

use super::carrier::{Carrier, Hearer};
use super::{Cheat, MeshKeys, Wire, mesh_cheat};
use crate::Result;
use crate::config::normalize_name;
use crate::crypto::Rng;
use crate::link::{Endpoint, Transmit};
use crate::manifest::NodeId;
use crate::mesh::{ANNOUNCEMENTS, Event, MemoryStore, Options, Router, Store};
use core::net::{Ipv6Addr, SocketAddr};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// What the routers' wall clocks show when the virtual one starts, in milliseconds since 1970.
const FIRST_WALL_TIME: u64 = 1_800_000_000_000;
/// Steps that a router may ask for without the clock moving. Its work takes no virtual time.
const MOST_TURNS: usize = 1 << 20;

/// A machine, on which a router may run.
struct Place {
    router: Option<Router>,
    store: MemoryStore,
    address: SocketAddr,
    /// When it next has something to do, if nothing arrives.
    due_at: u64,
}

/// What happens to a link, in both directions.
#[derive(Clone, Copy, Debug)]
pub enum LinkChange {
    /// It is plugged in, and is this wire from now on, or the one that it was.
    Up(Option<Wire>),
    /// It is unplugged.
    Down,
}

/// A running mesh. Routers are given by name. They have the links that their manifest lists, and those that are plugged in.
pub struct MeshWorld {
    places: BTreeMap<String, Place>,
    carrier: Carrier,
    /// Where it differs from the manifest: whether each direction of a link is plugged in.
    cables: BTreeMap<(String, String), bool>,
    /// By time, and then in the order of their making.
    schedule: BTreeMap<(u64, usize), (String, String, LinkChange)>,
    scheduled: usize,
    wall_time: Arc<AtomicU64>,
    /// The keys and the manifest with which routers are started.
    pub keys: MeshKeys,
    /// The quota with which routers are started.
    pub quota: u64,
    /// The events so far, each with its time and router.
    pub events: Vec<(u64, String, Event)>,
}

impl core::ops::Deref for MeshWorld {
    type Target = Carrier;

    fn deref(&self) -> &Carrier {
        &self.carrier
    }
}

impl core::ops::DerefMut for MeshWorld {
    fn deref_mut(&mut self) -> &mut Carrier {
        &mut self.carrier
    }
}

impl MeshWorld {
    /// No router runs yet. The seed fixes faults and challenges.
    pub fn new(keys: MeshKeys, seed: u64) -> Self {
        Self {
            places: BTreeMap::new(),
            carrier: Carrier::new(seed),
            cables: BTreeMap::new(),
            schedule: BTreeMap::new(),
            scheduled: 0,
            wall_time: Arc::new(FIRST_WALL_TIME.into()),
            keys,
            quota: u64::MAX,
            events: Vec::new(),
        }
    }

    fn place(&mut self, name: &str) -> &mut Place {
        let address =
            SocketAddr::new(Ipv6Addr::from_bits((0xfe80 << 112) + self.places.len() as u128 + 1).into(), 7400);
        let new = || Place { router: None, store: MemoryStore::default(), address, due_at: 0 };
        self.places.entry(normalize_name(name)).or_insert_with(new)
    }

    /// The options with which routers are started. Their wall clock is this many milliseconds slow.
    pub fn options(&mut self, slow_by: u64) -> Options {
        let wall_time = self.wall_time.clone();
        Options {
            entropy: Box::new(Rng::seeded(self.rng.next_u64())),
            quota: self.quota,
            wall_clock: Box::new(move || wall_time.load(Ordering::Relaxed).saturating_sub(slow_by)),
            ..Options::default()
        }
    }

    /// Starts a router on the store in memory that it had before, if any.
    pub fn start(&mut self, name: &str) -> Result<()> {
        let store = self.place(name).store.clone();
        self.start_on(name, Box::new(store))
    }

    /// Starts a router on another store.
    pub fn start_on(&mut self, name: &str, store: Box<dyn Store>) -> Result<()> {
        let options = self.options(0);
        self.install(name, self.keys.router(name, store, options)?);
        Ok(())
    }

    /// Runs a router that the caller has made on the machine with this name, which need not be the router's.
    pub fn install(&mut self, name: &str, router: Router) {
        let place = self.place(name);
        place.router = Some(router);
        place.due_at = 0;
        self.carrier.open(&normalize_name(name));
    }

    /// Cuts a router's power. Its store stays.
    pub fn stop(&mut self, name: &str) {
        self.place(name).router = None;
        self.carrier.close(&normalize_name(name));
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

    /// Changes the link between two machines now.
    pub fn change_link(&mut self, one: &str, other: &str, change: LinkChange) {
        let (one, other, is_up) = (normalize_name(one), normalize_name(other), matches!(change, LinkChange::Up(_)));
        if let LinkChange::Up(Some(wire)) = change {
            self.carrier.set_wire(&one, &other, wire);
        }
        self.cables.extend([((one.clone(), other.clone()), is_up), ((other, one), is_up)]);
    }

    /// The same at a virtual time.
    pub fn schedule(&mut self, at: u64, one: &str, other: &str, change: LinkChange) {
        self.scheduled += 1;
        self.schedule.insert((at, self.scheduled), (one.into(), other.into(), change));
    }

    /// The machines that a datagram of this one reaches.
    fn hearers(&self, from: &str, router: &Router, transmit: &Transmit) -> Vec<Hearer> {
        let (mesh, me) = (router.mesh(), router.member().id);
        let mut linked =
            BTreeSet::from_iter(mesh.wiring().graph().children(me).iter().map(|link| mesh.name_of(link.node)));
        let cables =
            self.cables.range((from.to_owned(), String::new())..).take_while(|((sender, _), _)| sender == from);
        for ((_, to), is_up) in cables {
            _ = if *is_up { linked.insert(to) } else { linked.remove(&to[..]) };
        }
        let mut hearers = Vec::new();
        for (name, place) in linked.into_iter().filter_map(|name| self.places.get_key_value(name)) {
            let id = mesh.find(name).map_or(NodeId::BROADCAST, |it| it.id);
            let is_on_medium = mesh.group(me, id).is_some();
            let hears = match transmit.address() {
                Some(ANNOUNCEMENTS) => true,
                _ if transmit.to() == NodeId::BROADCAST => is_on_medium,
                Some(address) => address == place.address,
                None => transmit.to() == id,
            };
            if hears {
                let is_on_medium = is_on_medium && transmit.address() != Some(ANNOUNCEMENTS);
                hearers.push(Hearer { name: name.clone(), stated_kbit: mesh.wiring().rate(me, id), is_on_medium });
            }
        }
        hearers
    }

    fn run_router(&mut self, name: &str) -> Result<()> {
        let Some(mut router) = self.places.get_mut(name).and_then(|place| place.router.take()) else { return Ok(()) };
        let (outcome, now) = (self.turn(name, &mut router), self.now());
        self.events.extend(core::iter::from_fn(|| router.poll_event()).map(|event| (now, name.to_owned(), event)));
        let place = self.place(name);
        place.due_at = router.poll_timeout();
        place.router = Some(router);
        outcome
    }

    fn turn(&mut self, name: &str, router: &mut Router) -> Result<()> {
        let now = self.now();
        while let Some(datagram) = self.carrier.take_arrival(name) {
            let via = router.mesh().find(&datagram.sender).map(|sender| sender.id);
            router.take_datagram(
                via,
                self.places.get(&datagram.sender).map(|place| place.address),
                &datagram.bytes,
                now,
            );
        }
        for _ in 0..MOST_TURNS {
            while let Some(transmit) = router.poll_transmit(now)? {
                let hearers = self.hearers(name, router, &transmit);
                self.carrier.send((name, router.member().id), &hearers, transmit.bytes());
            }
            if router.poll_timeout() > now {
                return Ok(());
            }
        }
        Err(error!(State, "the router {name:?} never comes to rest"))
    }

    /// Gives a turn to each router that has something to do, and moves the clock on, but not past `end`.
    pub fn step(&mut self, end: u64) -> Result<()> {
        let now = self.now();
        while let Some(due) = self.schedule.first_entry().filter(|entry| entry.key().0 <= now) {
            let (one, other, change) = due.remove();
            self.change_link(&one, &other, change);
        }
        let due = self.places.iter().filter(|(name, place)| self.carrier.due_at(name, place.due_at) <= now);
        for name in Vec::from_iter(due.map(|(name, _)| name.clone())) {
            self.run_router(&name)?;
        }
        let changes_at = self.schedule.keys().next().map_or(end, |(at, _)| end.min(*at));
        self.carrier.advance(self.places.iter().map(|(name, place)| (name, place.due_at)), changes_at);
        self.wall_time.store(FIRST_WALL_TIME.saturating_add(self.now()), Ordering::Relaxed);
        Ok(())
    }

    /// Runs for this many milliseconds.
    pub fn run_for(&mut self, milliseconds: u64) -> Result<()> {
        let end = self.now() + milliseconds;
        while self.now() < end {
            self.step(end)?;
        }
        Ok(())
    }
}
