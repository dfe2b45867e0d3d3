//! The router, as its owner sees it.

use super::event::{Event, Options, PushId};
use super::greeting::{Greetings, is_greeting};
use super::home::Home;
use super::item::{Item, Label, slot_of};
use super::neighbour::Neighbour;
use super::parts::{MANIFEST, Parts};
use super::shelf::data;
use super::status::Status;
use super::store::{Store, load};
use crate::Result;
use crate::crypto::SecretKey;
use crate::link::{self, Groups, Origin, Speaker, is_for_group, is_quic};
use crate::manifest::Mesh;
use crate::manifest::{Member, NodeId};
use crate::node::Transmit;
use core::net::SocketAddr;
use std::sync::Arc;

/// One router of a mesh.
///
/// Give it datagrams with [`Router::receive`]. Then call [`Router::poll_transmit`] and [`Router::poll_event`] until they
/// have nothing more, and wait for a datagram or for [`Router::poll_timeout`]. Times are milliseconds on any clock that
/// does not go back. Neighbours are given by their ids in [`Router::mesh`], which may change at an [`Event::Epoch`].
pub struct Router {
    parts: Parts,
    greetings: Greetings,
    /// The caller's time at the first call.
    origin: Option<u64>,
}

/// The later of the manifest that is given and the one that an earlier life has stored.
fn latest(given: Arc<Mesh>, store: &mut dyn Store) -> Result<Arc<Mesh>> {
    let bytes = load(store, MANIFEST)?;
    if !bytes.is_empty() {
        let stored = Mesh::open_unpinned(&bytes).map_err(|cause| cause.at("the store's manifest"))?;
        ensure!(
            stored.identity() == given.identity(),
            State,
            "the store belongs to another mesh; give each mesh its own"
        );
        if stored.check_successor(&given).is_err()
            && (stored.params().epoch != given.params().epoch || bytes == given.bytes())
        {
            return Ok(stored);
        }
    }
    store.save(MANIFEST, given.bytes()).map(|()| given)
}

impl Router {
    /// Makes the router that has this key. It goes on from whatever an earlier life has left in the store, a later
    /// manifest included.
    pub fn new(mesh: Arc<Mesh>, key: &SecretKey, mut store: Box<dyn Store>, options: Options) -> Result<Self> {
        let mesh = latest(mesh, &mut *store)?;
        let me = mesh.routers().iter().find(|router| router.key == *key.public()).map(|router| router.id);
        let me =
            me.ok_or_else(|| error!(Key, "no router of the manifest has the key {}", key.public().fingerprint()))?;
        Ok(Self {
            parts: Parts::new(Home::new(mesh, me, key, store, options)?)?,
            greetings: Greetings::new(),
            origin: None,
        })
    }

    fn set_time(&mut self, now: u64) {
        // Room is left, so that no deadline overflows, even in microseconds.
        let elapsed = now.saturating_sub(*self.origin.get_or_insert(now)).min(u64::MAX >> 12);
        self.parts.home.now = self.parts.home.now.max(elapsed);
    }

    /// Takes a datagram. `via` is the neighbour that the carrier says it came from. One that is not wanted is dropped.
    pub fn receive(&mut self, via: Option<NodeId>, datagram: &[u8], now: u64) {
        self.take_datagram(via, Origin::Unknown, datagram, now);
    }

    /// As [`Router::receive`], for a carrier that knows the sender's address. The router can then answer a neighbour
    /// that is behind NAT, has no address, or has moved: see [`Transmit::address`].
    pub fn receive_from(&mut self, via: Option<NodeId>, from: SocketAddr, datagram: &[u8], now: u64) {
        self.take_datagram(via, Origin::At(from), datagram, now);
    }

    fn take_datagram(&mut self, via: Option<NodeId>, from: Origin, datagram: &[u8], now: u64) {
        self.set_time(now);
        let (label, Parts { home, neighbours, .. }) =
            (link::Label::on(datagram).filter(|_| is_quic(datagram)), &mut self.parts);
        if let Some((id, neighbour)) = neighbours.iter_mut().find(|(_, neighbour)| Some(neighbour.label) == label) {
            neighbour.bytes_received += datagram.len() as u64;
            neighbour.channel.receive(if via == Some(*id) { Origin::Home } else { from }, datagram, home.now);
        } else if is_for_group(datagram) {
            if let Some(neighbour) =
                neighbours.values_mut().find_map(|it| it.channel.hear(datagram, home.now).then_some(it))
            {
                neighbour.bytes_received += datagram.len() as u64;
            }
        } else if is_greeting(datagram)
            && let Some(manifest) = self.greetings.take(datagram, &home.mesh.digest().0, home.now)
        {
            _ = self.parts.take_manifest(&manifest);
        }
    }

    fn turn_links(&mut self) -> Result<()> {
        self.turn_channels()?;
        if self.parts.speaker.is_some() {
            self.parts.turn_group()?;
            self.turn_channels()?;
        }
        Ok(())
    }

    fn turn_channels(&mut self) -> Result<()> {
        let is_due = |neighbour: &Neighbour| neighbour.timeout() <= self.parts.home.now;
        let due =
            Vec::from_iter(self.parts.neighbours.iter().filter(|(_, neighbour)| is_due(neighbour)).map(|(id, _)| *id));
        due.into_iter().try_for_each(|id| self.parts.turn_link(id))
    }

    fn work(&mut self, now: u64) -> Result<()> {
        self.set_time(now);
        // What the links have to say goes out first, since a step may take milliseconds.
        if self.parts.out.is_empty() {
            self.turn_links()?;
        }
        if self.parts.out.is_empty() && self.parts.home.due_at.min(self.parts.flows.timeout()) <= self.parts.home.now {
            self.parts.step()?;
            self.turn_links()?;
        }
        if self.parts.home.conduct.is_mute() {
            self.parts.out = Default::default();
        }
        Ok(())
    }

    /// The next datagram to send. The checking, coding and storing happen here. After an error the router goes on.
    pub fn poll_transmit(&mut self, now: u64) -> Result<Option<Transmit>> {
        self.work(now).map(|()| self.parts.out.pop())
    }

    /// As [`Router::poll_transmit`], but gives several datagrams for one address at once. See [`Transmit::segment_size`].
    pub fn poll_batch(&mut self, now: u64) -> Result<Option<Transmit>> {
        self.work(now).map(|()| self.parts.out.pop_batch())
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.parts.home.events.pop_front()
    }

    /// When to call [`Router::poll_transmit`] again if nothing arrives.
    pub fn poll_timeout(&self) -> u64 {
        let Parts { home, neighbours, speaker, flows, out, .. } = &self.parts;
        let links = neighbours.values().map(Neighbour::timeout).chain(speaker.iter().map(Speaker::timeout));
        let at = links.fold(home.due_at.min(flows.timeout()), u64::min);
        let at = if out.is_empty() { at.clamp(home.now, home.now + home.mesh.stall()) } else { home.now };
        self.origin.map_or(0, |origin| origin.saturating_add(at))
    }

    /// Pushes a whole item. [`Event::Pushed`] follows, and then an [`Event::Delivered`] for each receiver.
    pub fn push(&mut self, label: &Label, bytes: &[u8]) -> Result<PushId> {
        let push = self.begin_push(label)?;
        self.write_push(push, bytes)?;
        self.end_push(push).map(|()| push)
    }

    /// Begins a push whose bytes come in pieces. Nobody hears of it before [`Router::end_push`].
    pub fn begin_push(&mut self, label: &Label) -> Result<PushId> {
        self.parts.uploads.begin(&mut self.parts.home, &self.parts.shelf, label)
    }

    /// Adds bytes to a push. An error ends the push.
    pub fn write_push(&mut self, push: PushId, bytes: &[u8]) -> Result<()> {
        self.parts.uploads.write(&mut self.parts.home, &self.parts.shelf, push, bytes)
    }

    /// Says that a push has all its bytes.
    pub fn end_push(&mut self, push: PushId) -> Result<()> {
        self.parts.uploads.end(&mut self.parts.home, push)
    }

    /// Forgets a push that has not been ended.
    pub fn cancel_push(&mut self, push: PushId) {
        self.parts.uploads.cancel(&mut self.parts.home, push);
    }

    /// The latest item of this origin and name that is stored here in full.
    pub fn stored(&self, origin: &str, name: &str) -> Option<&Arc<Item>> {
        Some(self.parts.shelf.slots.get(&slot_of(origin, name))?.stored()?.0)
    }

    /// The bytes of that item.
    pub fn read(&mut self, origin: &str, name: &str) -> Result<Vec<u8>> {
        let stored = self.parts.shelf.slots.get(&slot_of(origin, name)).and_then(|slot| slot.stored());
        let (item, id) = stored.ok_or_else(|| error!(State, "no item {name:?} of {origin:?} is stored here"))?;
        let (len, mut bytes) = (usize::try_from(item.size()).unwrap_or(usize::MAX), Vec::new());
        bytes.try_reserve_exact(len).map_err(|_| error!(Limit, "there is no memory for {} bytes", item.size()))?;
        bytes.resize(len, 0);
        let read = self.parts.home.store.read(&data(id), 0, &mut bytes)?;
        let is_intact = |(chunk, bytes): (u32, &[u8])| item.has_chunk(chunk, bytes);
        let is_whole = read == len && (0..).zip(bytes.chunks(item.place(0).1.max(1))).all(is_intact);
        ensure!(is_whole, State, "the store's copy of {name:?} has been changed");
        Ok(bytes)
    }

    /// Moves to a later manifest, and passes it on to the mesh.
    pub fn update(&mut self, mesh: Arc<Mesh>) -> Result<()> {
        self.parts.update(mesh)
    }

    /// The manifest in force.
    pub fn mesh(&self) -> &Arc<Mesh> {
        &self.parts.home.mesh
    }

    /// This router.
    pub fn member(&self) -> &Arc<Member> {
        &self.mesh().routers()[self.parts.home.me.index()]
    }

    /// Its neighbours.
    pub fn neighbours(&self) -> impl Iterator<Item = NodeId> {
        self.parts.neighbours.keys().copied()
    }

    /// The groups of the link with this neighbour. Pass what comes to a group's address to [`Router::receive`] as usual.
    pub fn groups(&self, neighbour: NodeId) -> Groups {
        let (mesh, me) = (self.mesh(), self.parts.home.me);
        Groups { incoming: mesh.group(neighbour, me), outgoing: mesh.group(me, neighbour) }
    }

    /// Whether this neighbour has lately been heard.
    pub fn is_up(&self, neighbour: NodeId) -> bool {
        self.parts.neighbours.get(&neighbour).is_some_and(|it| self.parts.home.now < it.down_at(&self.parts.home))
    }

    /// Its links, flows and items, as of the last call that gave the time.
    pub fn status(&mut self) -> Status {
        self.parts.status()
    }

    /// Takes a message as if this neighbour had sent it on their link.
    #[cfg(feature = "sim")]
    pub(crate) fn take_message(&mut self, from: NodeId, message: &[u8]) -> Result<()> {
        self.parts.take_message(from, message)
    }

    #[cfg(feature = "sim")]
    pub(crate) fn set_conduct(&mut self, conduct: Box<dyn super::conduct::RouterConduct>) {
        self.parts.home.conduct = conduct;
    }
}
