//! What every part of a router shares: its keys, store and clock, and what it knows of the mesh.

use super::conduct::{Honest, RouterConduct};
use super::event::{Event, Options};
use super::evidence::Conviction;
use super::item::Item;
use super::records::Holding;
use super::store::{Store, load};
use crate::Result;
use crate::crypto::{Digest, Entropy, Hasher, Rng, SecretKey};
use crate::manifest::Mesh;
use crate::manifest::NodeId;
use crate::manifest::Wiring;
use crate::node::Log;
use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, PoisonError};

/// Events are dropped past this many unread ones.
const UNREAD_EVENTS: usize = 1 << 16;
/// The stored name of the number that sets this life's counters above all earlier ones, with its format's version.
const LIFE: &str = "life-1";
const COUNTERS_PER_LIFE: u64 = 1 << 32;

/// What a record is about. A router keeps the latest for each key, and sends them in this order, so that none comes
/// before one that it depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Key {
    Manifest,
    Conviction(NodeId),
    /// By slot.
    Item(Digest),
    Links(NodeId),
    /// By source and slot.
    Plan(NodeId, u64),
    /// By the item's slot, and the router.
    Holding(Digest, NodeId),
}

pub(super) struct Record {
    /// Whose allowance it uses.
    pub author: NodeId,
    pub counter: u64,
    /// Stands for it in a summary.
    pub fingerprint: [u8; 8],
    pub bytes: Arc<[u8]>,
}

/// The owner's entropy or log, which the flows use too.
pub(super) struct Shared<T>(Arc<Mutex<T>>);

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl Entropy for Shared<Box<dyn Entropy>> {
    fn fill(&mut self, bytes: &mut [u8]) -> Result<()> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).fill(bytes)
    }
}

impl Shared<Option<Log>> {
    pub fn write(&self, line: &str) {
        if let Some(log) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner) {
            log(line);
        }
    }
}

/// What is known under one manifest, and starts afresh with the next.
#[derive(Default)]
pub(super) struct Knowledge {
    pub records: BTreeMap<Key, Record>,
    /// The keys with a new record since the last step, each with the neighbour that it came from.
    pub fresh: Vec<(Key, NodeId)>,
    pub holdings: BTreeMap<(Digest, NodeId), Holding>,
    pub convictions: BTreeMap<NodeId, Conviction>,
    /// The neighbours that each router hears.
    heard_by: BTreeMap<NodeId, Vec<NodeId>>,
    usable: Option<Arc<Wiring>>,
}

pub(super) struct Home {
    pub mesh: Arc<Mesh>,
    pub me: NodeId,
    pub key: SecretKey,
    pub store: Box<dyn Store>,
    pub known: Knowledge,
    pub conduct: Box<dyn RouterConduct>,
    pub entropy: Shared<Box<dyn Entropy>>,
    pub log: Shared<Option<Log>>,
    pub events: VecDeque<Event>,
    pub memory_budget: usize,
    pub quota: u64,
    /// Milliseconds since the router's first call.
    pub now: u64,
    /// When the router next has something to do, its flows and channels aside.
    pub due_at: u64,
    /// Rises whenever the usable links may have changed.
    pub topology: u64,
    counter: u64,
}

impl Home {
    pub fn new(
        mesh: Arc<Mesh>,
        me: NodeId,
        key: &SecretKey,
        mut store: Box<dyn Store>,
        options: Options,
    ) -> Result<Self> {
        let life = load(&mut *store, LIFE)?.try_into().map_or(0, u64::from_le_bytes);
        let mut home = Self {
            mesh,
            me,
            key: key.clone(),
            store,
            known: Knowledge::default(),
            conduct: Box::new(Honest),
            entropy: Shared(Arc::new(options.entropy.into())),
            log: Shared(Arc::new(options.log.into())),
            events: VecDeque::new(),
            memory_budget: options.memory_budget,
            quota: options.quota,
            now: 0,
            due_at: 0,
            topology: 0,
            counter: 0,
        };
        home.count_past(life);
        Ok(home)
    }

    /// Has every later counter lie above `used`, in this life and the next.
    pub fn count_past(&mut self, used: u64) {
        if used >= self.counter {
            self.counter = (used / COUNTERS_PER_LIFE + 1).saturating_mul(COUNTERS_PER_LIFE);
            // Without it a later life starts too low, until a neighbour shows it one of these records.
            if let Err(cause) = self.store.save(LIFE, &self.counter.to_le_bytes()) {
                self.note(format_args!("cannot save a counter: {cause}"));
            }
        }
    }

    /// The next counter that leaves this remainder.
    pub fn next_counter(&mut self, remainder: u64, modulus: u64) -> u64 {
        self.counter = (self.counter / modulus + 1).saturating_mul(modulus).saturating_add(remainder);
        self.counter
    }

    pub fn name(&self, id: NodeId) -> &str {
        self.mesh.routers().get(id.index()).map_or("", |router| &router.name)
    }

    pub fn my_name(&self) -> &str {
        self.name(self.me)
    }

    pub fn rng(&mut self) -> Result<Rng> {
        Rng::fresh(&mut self.entropy)
    }

    pub fn note(&self, line: core::fmt::Arguments) {
        self.log.write(&line.to_string());
    }

    pub fn notify(&mut self, event: Event) {
        if self.events.len() < UNREAD_EVENTS {
            self.events.push_back(event);
        }
    }

    /// Asks for another step at once.
    pub fn wake(&mut self) {
        self.due_at = self.now;
    }

    /// Whether that time has come. If not, the router wakes then.
    pub fn is_due(&mut self, at: u64) -> bool {
        if at > self.now {
            self.due_at = self.due_at.min(at);
        }
        at <= self.now
    }

    /// Keeps a record, and has it passed on to every neighbour but `from`.
    pub fn post(&mut self, key: Key, (author, counter): (NodeId, u64), bytes: Arc<[u8]>, from: NodeId) {
        let digest = Hasher::new(self.mesh.suite(), "record").bytes(&bytes).finish();
        let fingerprint = core::array::from_fn(|at| digest.0[at]);
        self.known.records.insert(key, Record { author, counter, fingerprint, bytes });
        self.known.fresh.push((key, from));
        self.wake();
    }

    /// Posts an item that replaces whatever its slot held.
    pub fn post_item(&mut self, item: &Item, from: NodeId) {
        let (slot, origin) = (item.slot(), self.mesh.find(item.origin()).map_or(self.me, |origin| origin.id));
        for router in self.mesh.wiring().graph().nodes() {
            self.known.holdings.remove(&(slot, router));
            self.known.records.remove(&Key::Holding(slot, router));
        }
        self.post(Key::Item(slot), (origin, item.number()), item.bytes().clone(), from);
    }

    /// Tells the mesh what this router has of an item.
    pub fn say(&mut self, item: &Item, holding: Holding) -> Result<()> {
        let (counter, slot) = (self.next_counter(0, 1), item.slot());
        let bytes = holding.sign(&self.mesh, (self.me, &self.key), counter, item)?;
        self.known.holdings.insert((slot, self.me), holding);
        self.post(Key::Holding(slot, self.me), (self.me, counter), bytes.into(), self.me);
        Ok(())
    }

    pub fn holding(&self, slot: Digest, router: NodeId) -> Option<&Holding> {
        self.known.holdings.get(&(slot, router))
    }

    pub fn is_convicted(&self, router: NodeId) -> bool {
        self.known.convictions.contains_key(&router)
    }

    pub fn heard_by(&self, router: NodeId) -> &[NodeId] {
        self.known.heard_by.get(&router).map_or(&[], Vec::as_slice)
    }

    pub fn set_heard_by(&mut self, router: NodeId, neighbours: Vec<NodeId>) {
        self.known.heard_by.insert(router, neighbours);
        self.change_topology();
    }

    pub fn change_topology(&mut self) {
        self.known.usable = None;
        self.topology += 1;
    }

    /// The links whose ends both say that they work. A convicted router can receive, and sends nothing.
    pub fn usable(&mut self) -> Arc<Wiring> {
        let works = |from, to| {
            self.heard_by(from).contains(&to) && self.heard_by(to).contains(&from) && !self.is_convicted(from)
        };
        let usable = self.known.usable.clone().unwrap_or_else(|| Arc::new(self.mesh.wiring().only(works)));
        self.known.usable.insert(usable).clone()
    }

    /// The routers that are to store an item.
    pub fn receivers(&self, item: &Item) -> Vec<NodeId> {
        self.mesh.routers().iter().filter(|router| item.is_for(&router.name)).map(|router| router.id).collect()
    }
}
