//! Source, relay and sink as one state machine with no I/O.
//!
//! Give it datagrams with [`Node::receive`]. Then call [`Node::poll_transmit`] and [`Node::poll_event`] until they
//! have nothing more, and wait for a datagram or for [`Node::poll_timeout`]. Everything received before a poll is
//! verified as one burst. Times are milliseconds on any clock that does not go back.
//!
//! Its folders import only those before them: `base`, `board`, `epoch`, `hop`, `pace`, `blame`, `roles`, `flow`.
//! A flow takes and gives messages. `transport` carries them, and a mesh's router carries those of many flows.

mod base;
mod blame;
mod board;
mod epoch;
mod flow;
mod hop;
mod membership;
mod pace;
mod roles;
mod transport;

#[doc(hidden)]
pub use crate::link::Endpoint;
pub use crate::link::{Groups, Transmit};
#[cfg(feature = "sim")]
pub(crate) use base::conduct::Conduct;
pub use base::event::{Cause, Counter, Event, Reception};
pub use base::health::{LinkHealth, LinkState};
pub use base::options::{Log, Options};
pub use blame::finding::{Finding, FindingKind};
pub(crate) use {
    base::outbox::{Letter, Parcel, Peer, Side},
    flow::{Flow, Route},
    roles::bars::Bars,
};

use crate::Result;
use crate::crypto::SecretKey;
use crate::link::Clock;
use crate::manifest::{Directory, Manifest, Member, NodeId};
use core::net::SocketAddr;
use roles::source::Source;
use std::sync::Arc;
use transport::Carriers;

/// One node of a network. The manifest gives it its roles.
pub struct Node {
    flow: Flow,
    carriers: Carriers,
    clock: Clock,
}

impl Endpoint for Node {
    fn take_datagram(&mut self, via: Option<NodeId>, from: Option<SocketAddr>, datagram: &[u8], now: u64) {
        self.flow.timers.now = self.clock.set(now);
        self.carriers.receive(&mut self.flow, via, from, datagram);
    }

    fn next_batch(&mut self, now: u64) -> Result<Option<Transmit>> {
        self.poll_batch(now)
    }

    fn due_at(&self) -> u64 {
        self.poll_timeout()
    }
}

impl Node {
    /// Makes the node that has this key.
    pub fn new(manifest: Arc<Manifest>, key: &SecretKey, options: Options) -> Result<Self> {
        let mut flow = Flow::new(manifest, key, options, 0)?;
        let carriers = Carriers::new(&flow.epoch, &mut *flow.entropy, &mut flow.events, 0)?;
        Ok(Self { carriers, flow, clock: Clock::default() })
    }

    /// Takes a datagram. One that is not wanted is counted and dropped.
    ///
    /// `via` is the neighbour that the carrier says it came from. Junk then uses up only that neighbour's allowance;
    /// all datagrams without it share one.
    pub fn receive(&mut self, via: Option<NodeId>, datagram: &[u8], now: u64) {
        self.take_datagram(via, None, datagram, now);
    }

    /// As [`Node::receive`], for a carrier that knows the sender's address. The node can then answer a
    /// neighbour that is behind NAT, has no address, or has moved: see [`Transmit::address`].
    pub fn receive_from(&mut self, via: Option<NodeId>, from: SocketAddr, datagram: &[u8], now: u64) {
        self.take_datagram(via, Some(from), datagram, now);
    }

    /// The next datagram to send. The checking and coding happen here.
    pub fn poll_transmit(&mut self, now: u64) -> Result<Option<Transmit>> {
        self.work(now)?;
        Ok(self.carriers.links.out.pop())
    }

    /// As [`Node::poll_transmit`], but gives several datagrams for one address at once, for a carrier that can send
    /// them in one call. See [`Transmit::segment_size`].
    pub fn poll_batch(&mut self, now: u64) -> Result<Option<Transmit>> {
        self.work(now)?;
        Ok(self.carriers.links.out.pop_batch())
    }

    fn work(&mut self, now: u64) -> Result<()> {
        self.flow.timers.now = self.clock.set(now);
        // What the links have to say goes out first, since a step may take milliseconds.
        if self.carriers.links.out.is_empty() {
            self.carriers.turn(&mut self.flow)?;
        }
        if self.carriers.links.out.is_empty() && self.flow.timers.next() <= self.flow.timers.now {
            self.carriers.step(&mut self.flow)?;
            self.carriers.turn(&mut self.flow)?;
        }
        if self.flow.conduct.is_mute() {
            while self.carriers.links.out.pop_batch().is_some() {}
        }
        Ok(())
    }

    /// The next event. A sink acknowledges data at the first [`Node::poll_transmit`] after it was taken from here, so
    /// store it before that call, or [pause](Node::set_paused).
    pub fn poll_event(&mut self) -> Option<Event> {
        self.flow.poll_event()
    }

    /// When to call [`Node::poll_transmit`] again if nothing arrives.
    pub fn poll_timeout(&self) -> u64 {
        let due_at = self.carriers.links.timeout().min(self.flow.timers.next());
        self.clock.timeout(due_at, self.flow.epoch.bounds.stall)
    }

    /// At a sink: while paused, the node hands over no data and acknowledges none that it has not yet.
    ///
    /// Pause while data is on its way to the disk or a reader. The sources wait for as long as it takes.
    pub fn set_paused(&mut self, is_paused: bool) -> Result<()> {
        self.flow.set_paused(is_paused)
    }

    /// Begins a transmission, and abandons any that is under way. Without this call the first has number 1.
    ///
    /// The number must be above any that this source has used, even before a restart. Several sources use the same one.
    pub fn start(&mut self, transmission: u64) -> Result<()> {
        self.flow.start(transmission)
    }

    /// Says whether the application can write its data again, as from a file. Call it before the first write.
    ///
    /// The source then leaves a slow or missing sink behind, and comes back for it with
    /// [`Event::Rewind`]. Such data always goes in full generations, so flushing has no effect.
    pub fn set_rewindable(&mut self, can_rewind: bool) -> Result<()> {
        let source = self.flow.source()?;
        ensure!(
            source.is_unused() || source.can_rewind == can_rewind,
            State,
            "data has been written; start another transmission first"
        );
        source.can_rewind = can_rewind;
        Ok(())
    }

    /// Has data go out at most this many milliseconds after it was written, unless earlier data still waits for the links.
    pub fn set_flush_after(&mut self, milliseconds: Option<u32>) -> Result<()> {
        self.flow.tell_source(|source| source.flush_after = milliseconds.map(u64::from))
    }

    /// Takes as much data as the window has room for, and returns how much.
    pub fn write(&mut self, data: &[u8]) -> Result<usize> {
        self.flow.write(data)
    }

    /// Sends what has been written without waiting for a full generation.
    pub fn flush(&mut self) -> Result<()> {
        self.flow.tell_source(Source::flush)
    }

    /// Ends the data. [`Event::Finished`] follows.
    pub fn finish(&mut self) -> Result<()> {
        self.flow.tell_source(Source::finish)
    }

    /// Gives the transmission up, because its data has changed or cannot be read. No sink that still lacks some of it
    /// will complete it. [`Event::Finished`] follows.
    pub fn abandon(&mut self) -> Result<()> {
        self.flow.tell_source(Source::abandon)
    }

    /// The manifest in force.
    pub fn manifest(&self) -> &Arc<Manifest> {
        &self.flow.epoch.manifest
    }

    /// The nodes that it knows.
    pub fn directory(&self) -> &Directory {
        self.flow.epoch.verifier.directory()
    }

    /// This node.
    pub fn member(&self) -> &Arc<Member> {
        self.flow.epoch.signer.member()
    }

    /// Its parents, then its children.
    pub fn neighbours(&self) -> impl Iterator<Item = NodeId> {
        self.flow.neighbours()
    }

    /// The groups of the link with this neighbour. Pass what comes to a group's address to [`Node::receive`] as usual.
    pub fn groups(&self, neighbour: NodeId) -> Groups {
        let Some(link) = self.link_health(neighbour).filter(|link| link.is_quic) else { return Groups::default() };
        let incoming = self.directory().member(neighbour).and_then(|parent| parent.group).filter(|_| link.is_parent);
        Groups { incoming, outgoing: self.member().group.filter(|_| !link.is_parent) }
    }

    /// A count for one neighbour; for any other id, the count for all strangers together.
    pub fn counter(&self, neighbour: NodeId, counter: Counter) -> u64 {
        self.flow.counter(neighbour, counter)
    }

    /// How the link with a neighbour is doing, as of the last call that gave the time. `None` for any other node.
    pub fn link_health(&self, neighbour: NodeId) -> Option<LinkHealth> {
        self.flow.link_health(neighbour)
    }

    /// At a source: what the nodes' accounts of the latest transmission show, with the figures.
    pub fn findings(&self) -> Vec<Finding> {
        self.flow.findings()
    }

    /// Whether accounts of the latest transmission may still come, or are due from this node. That ends within a few
    /// times `stall_ms` of the last one. A source that wants complete [findings](Node::findings) runs until then.
    pub fn is_settling(&self) -> bool {
        self.flow.is_settling()
    }

    /// Signatures checked under this manifest.
    pub fn signatures_checked(&self) -> u64 {
        self.flow.epoch.verifier.signatures_checked()
    }

    /// How well the latest transmission reached this sink.
    pub fn reception(&self) -> Reception {
        self.flow.sink.as_ref().map(|sink| sink.reception(self.manifest())).unwrap_or_default()
    }

    /// The number to save, and to give as [`Options::lowest_transmission`] after a restart, so that replays fail.
    pub fn lowest_transmission(&self) -> u64 {
        self.flow.lowest_transmission()
    }

    /// Whether a transmission is under way: whether its source has been heard within `give_up_ms`.
    pub fn is_live(&self) -> bool {
        self.flow.epoch.is_live(self.flow.timers.now)
    }

    /// The latest transmission that the node has heard of, or zero.
    pub fn transmission(&self) -> u64 {
        self.flow.transmission()
    }

    /// The nodes whose keys it holds evidence against, from this epoch or an earlier one.
    pub fn convicted(&self) -> impl Iterator<Item = NodeId> {
        let epoch = &self.flow.epoch;
        let mut convicted = Vec::from_iter(epoch.verifier.convictions().keys().copied());
        let known = self.manifest().members().iter().map(|member| member.id).chain(self.neighbours());
        for id in known.filter(|id| epoch.was_convicted(*id)) {
            if !convicted.contains(&id) {
                convicted.push(id);
            }
        }
        convicted.into_iter()
    }

    /// Whether convictions have left it no parent to listen to.
    pub fn is_cut_off(&self) -> bool {
        self.flow.is_cut_off()
    }

    /// Whether it could stop now without letting a neighbour down: nothing is queued or unconfirmed, and every sink
    /// below it is done.
    pub fn is_idle(&self) -> bool {
        self.flow.is_idle()
    }

    #[cfg(feature = "sim")]
    pub(crate) fn swap_key(&mut self, key: &SecretKey) -> Result<()> {
        self.flow.epoch.signer.swap_key(key);
        self.carriers =
            Carriers::new(&self.flow.epoch, &mut *self.flow.entropy, &mut self.flow.events, self.flow.timers.now)?;
        Ok(())
    }

    #[cfg(all(feature = "quic", feature = "sim"))]
    pub(crate) fn channel(&mut self, neighbour: NodeId) -> Option<&mut crate::link::Channel> {
        self.carriers.links.get_mut(neighbour).map(|link| &mut *link.channel)
    }

    #[cfg(feature = "sim")]
    pub(crate) fn flow(&mut self) -> &mut Flow {
        &mut self.flow
    }
}
