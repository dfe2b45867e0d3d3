//! The router, as its carrier sees it. Its other calls are in `items.rs`, `status.rs` and `overview.rs`.

mod deliveries;
mod discovery;
mod epoch;
mod intake;
mod items;
mod knowledge;
mod overview;
mod publisher;
mod statements;
mod status;
mod step;

pub use overview::{LinkView, MeshView, RouterView};
pub use status::{Delivery, FlowStatus, ItemState, ItemStatus, NeighbourStatus, Status};

use super::base::conduct::Honest;
use super::base::{Identity, Logger, SharedEntropy, Timer};
use super::event::{Event, Events};
use super::options::Options;
use super::store::{Holdings, Storage, Store};
use super::topology::{Announcements, Avoidance, Conviction, Greetings};
use super::transfer::{Fetcher, FlowSetup, Flows, Neighbours, SealingKey, Server};
use crate::Result;
use crate::crypto::{Rng, SecretKey};
use crate::link::{Arrival, Clock, Endpoint, Groups, Transmit, is_quic};
use crate::manifest::{Member, Mesh, NodeId};
use crate::node::Reception;
use core::net::SocketAddr;
use deliveries::Deliveries;
use discovery::Discovery;
use knowledge::Knowledge;
use publisher::Publisher;
use statements::Statements;
use std::sync::Arc;

/// Counters that a life may use for each millisecond of it, and still stay below those of the next.
const COUNTERS_PER_MS: u64 = 1 << 10;

/// One router of a mesh.
///
/// Give it datagrams with [`Router::receive`]. Then call [`Router::poll_transmit`] and [`Router::poll_event`] until they
/// have nothing more, and wait for a datagram or for [`Router::poll_timeout`]. Times are milliseconds on any clock that
/// does not go back. Neighbours are given by their ids in [`Router::mesh`], which may change at an [`Event::Epoch`].
pub struct Router {
    me: Identity,
    sealing_key: SealingKey,
    clock: Clock,
    timer: Timer,
    /// After an error it takes no step before this time, so that it does not spin.
    rests_until: u64,
    setup: FlowSetup,
    /// For what need not be secret.
    rng: Rng,
    events: Events,
    memory_budget: usize,
    neighbours: Neighbours,
    discovery: Discovery,
    known: Knowledge,
    /// Of every epoch, and also of keys that this one does not list.
    convictions: Vec<Conviction>,
    statements: Statements,
    holdings: Holdings,
    publisher: Publisher,
    deliveries: Deliveries,
    flows: Flows,
    fetcher: Fetcher,
    server: Server,
    /// Over the flows that have served this router and ended.
    reception: Reception,
}

impl Router {
    /// Makes the router that has this key. It goes on from whatever an earlier life has left in the store and the state,
    /// a later manifest included.
    pub fn new(mesh: Arc<Mesh>, key: &SecretKey, store: Box<dyn Store>, mut options: Options) -> Result<Self> {
        let (mut entropy, log) = (SharedEntropy::new(options.entropy), Logger::new(options.log));
        let mut rng = Rng::fresh(&mut entropy)?;
        let (mut storage, mut found) = Storage::open(store, options.state, rng.next_u64(), log.clone())?;
        storage.migrate_trust(&mut found)?;
        let me = Identity::new(found.latest_manifest(mesh)?, key)?;
        let convictions = epoch::restore_trust(&mut storage, &found, &me.mesh)?;
        let policy = (options.quota, options.hook_origins);
        let holdings = Holdings::load(storage, &found, me.clone(), policy, Rng::fresh(&mut entropy)?, log.clone())?;
        let counter = (options.wall_clock)().min(u64::MAX >> 2 >> COUNTERS_PER_MS.ilog2()) * COUNTERS_PER_MS;
        let publisher = Publisher::new(options.wall_clock, found.number(), holdings.highest_own_number());
        let mut router = Self {
            sealing_key: SealingKey::of(key)?,
            clock: Clock::default(),
            timer: Timer::default(),
            rests_until: 0,
            events: Events::default(),
            memory_budget: options.memory_budget,
            neighbours: Neighbours::for_epoch(&me, options.limit_kbit, &mut entropy, 0)?,
            discovery: Discovery::new(&me.mesh, 0),
            known: Knowledge::new(&me, counter),
            convictions,
            statements: Statements::default(),
            holdings,
            deliveries: Deliveries::default(),
            publisher,
            flows: Flows::new(options.memory_budget),
            fetcher: Fetcher::new(rng.next_u64() >> 40),
            server: Server::new(Avoidance::restore(&found.bars(), &me.mesh, 0)),
            reception: Reception::default(),
            setup: FlowSetup { entropy, log, conduct: Box::new(Honest) },
            rng,
            me,
        };
        router.begin_epoch(Vec::new());
        Ok(router)
    }

    fn set_time(&mut self, now: u64) {
        self.timer.now = self.clock.set(now);
        self.holdings.set_time(self.timer.now);
    }

    /// Takes a datagram. `via` is the neighbour that the carrier says it came from. One that is not wanted is dropped.
    pub fn receive(&mut self, via: Option<NodeId>, datagram: &[u8], now: u64) {
        self.take_datagram(via, None, datagram, now);
    }

    /// As [`Router::receive`], for a carrier that knows the sender's address. The router can then find neighbours, and
    /// answer one that is behind NAT, has no address, or has moved: see [`Transmit::address`].
    pub fn receive_from(&mut self, via: Option<NodeId>, from: SocketAddr, datagram: &[u8], now: u64) {
        self.take_datagram(via, Some(from), datagram, now);
    }

    /// When the next step is due.
    fn step_at(&self) -> u64 {
        let due_at = self.timer.due_at.min(self.flows.timeout());
        due_at.min(self.neighbours.review_at(&self.me.mesh, self.timer.now)).max(self.rests_until)
    }

    fn work(&mut self, now: u64) -> Result<()> {
        self.set_time(now);
        // What the links have to say goes out first, since a step may take milliseconds.
        if self.neighbours.links.out.is_empty() {
            self.turn_links()?;
        }
        if self.neighbours.links.out.is_empty() && self.step_at() <= self.timer.now {
            self.step()?;
            self.turn_links()?;
        }
        if self.setup.conduct.is_mute() {
            self.neighbours.links.out = Default::default();
        }
        Ok(())
    }

    fn count(&mut self, transmit: Option<Transmit>) -> Option<Transmit> {
        transmit.inspect(|sent| self.neighbours.count_sent(sent, self.timer.now))
    }

    /// The next datagram to send. The checking, coding and storing happen here. After an error the router goes on.
    pub fn poll_transmit(&mut self, now: u64) -> Result<Option<Transmit>> {
        self.work(now)?;
        let datagram = self.neighbours.links.out.pop();
        Ok(self.count(datagram))
    }

    /// As [`Router::poll_transmit`], but gives several datagrams for one address at once. See [`Transmit::segment_size`].
    pub fn poll_batch(&mut self, now: u64) -> Result<Option<Transmit>> {
        self.work(now)?;
        let batch = self.neighbours.links.out.pop_batch();
        Ok(self.count(batch))
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop()
    }

    /// When to call [`Router::poll_transmit`] again if nothing arrives.
    pub fn poll_timeout(&self) -> u64 {
        self.clock.timeout(self.step_at().min(self.neighbours.links.timeout()), self.me.mesh.stall())
    }

    /// The manifest in force.
    pub fn mesh(&self) -> &Arc<Mesh> {
        &self.me.mesh
    }

    /// This router.
    pub fn member(&self) -> &Arc<Member> {
        self.me.member()
    }

    /// Its neighbours: those that the manifest lists, those that were added, and those that it has found.
    pub fn neighbours(&self) -> impl Iterator<Item = NodeId> {
        self.neighbours.all.keys().copied()
    }

    /// The groups of the link with this neighbour. Pass what comes to a group's address to [`Router::receive`] as usual.
    pub fn groups(&self, neighbour: NodeId) -> Groups {
        let (mesh, me) = (self.mesh(), self.me.id);
        Groups { incoming: mesh.group(neighbour, me), outgoing: mesh.group(me, neighbour) }
    }

    /// Whether this neighbour has lately been heard.
    pub fn is_up(&self, neighbour: NodeId) -> bool {
        self.neighbours.all.get(&neighbour).is_some_and(|it| self.timer.now < it.down_at(self.mesh()))
    }

    #[cfg(all(test, feature = "sim"))]
    pub(super) fn records(&self) -> &super::catalog::Records {
        &self.known.records
    }

    #[cfg(feature = "sim")]
    pub(crate) fn set_conduct(&mut self, conduct: Box<dyn super::RouterConduct>) {
        self.setup.conduct = conduct;
    }
}

impl Endpoint for Router {
    fn take_datagram(&mut self, via: Option<NodeId>, from: Option<SocketAddr>, datagram: &[u8], now: u64) {
        self.set_time(now);
        let now = self.timer.now;
        if Announcements::is_one(datagram) {
            self.take_announcement(from, datagram);
        } else if Greetings::is_one(datagram) {
            self.take_greeting(datagram);
        } else if is_quic(datagram)
            && let Arrival::Unknown(Some(label)) = self.neighbours.links.receive(via, from, datagram, now)
            && let Some(caller) = self.neighbours.caller(label)
        {
            self.meet(caller, from);
            self.neighbours.links.receive(via, from, datagram, now);
        }
    }

    fn next_batch(&mut self, now: u64) -> Result<Option<Transmit>> {
        self.poll_batch(now)
    }

    fn due_at(&self) -> u64 {
        self.poll_timeout()
    }
}
