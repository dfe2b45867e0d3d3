//! One node's part in one flow of data. It takes messages and gives messages, and whoever owns it carries them.

mod convictions;
mod feed;
mod health;
mod receive;
mod report;
mod step;
mod verify;
mod wiring;

use super::base::conduct::{Conduct, Honest};
use super::base::event::{Counter, Event};
use super::base::events::Events;
use super::base::options::Options;
use super::base::outbox::Outbox;
use super::base::outbox::{Peer, Side};
use super::base::settings::Settings;
use super::base::timers::Timers;
use super::blame::books::Books;
use super::blame::verdicts::Verdicts;
use super::epoch::Epoch;
use super::hop::child::Child;
use super::hop::children::Children;
use super::hop::counters::Counters;
use super::hop::link::Link;
use super::hop::parent::{Parent, Parents};
use super::pace::Pace;
use super::roles::relays::Relays;
use super::roles::sink::Sink;
use super::roles::source::Source;
use crate::Result;
use crate::crypto::Entropy;
use crate::crypto::SecretKey;
use crate::link::Readings;
use crate::manifest::{Manifest, Member, NodeId};
use crate::protocol::Stubs;
use std::collections::VecDeque;
use std::sync::Arc;

pub(crate) use receive::Route;

fn link_of<'a>(parents: &'a mut Parents, children: &'a mut Children, peer: Peer) -> Option<&'a mut Link> {
    match peer.side {
        Side::Parent => parents.get_mut(&peer.id).map(|parent| &mut parent.link),
        Side::Child => children.get_mut(&peer.id).map(|child| &mut child.link),
    }
}

pub(crate) struct Flow {
    pub epoch: Epoch,
    pub timers: Timers,
    pub events: Events,
    pub entropy: Box<dyn Entropy>,
    pub conduct: Box<dyn Conduct>,
    outbox: Outbox,
    parents: Parents,
    children: Children,
    /// Stands for every sender that is not known to be a neighbour.
    strangers: Counters,
    pace: Pace,
    relays: Relays,
    source: Option<Source>,
    pub sink: Option<Sink>,
    stubs: Stubs,
    books: Books,
    verdicts: Verdicts,
    /// The certificates that it keeps, oldest first.
    certified: VecDeque<NodeId>,
    /// How many convictions it held when it last worked out its duty.
    excused_at: Option<usize>,
    /// When this machine last failed to check a signature.
    failed_at: Option<u64>,
}

impl Flow {
    /// `now` is the time on the clock that its owner will give it.
    pub fn new(manifest: Arc<Manifest>, key: &SecretKey, options: Options, now: u64) -> Result<Self> {
        let epoch = Epoch::new(manifest, key, options.certificate.as_deref(), Settings::of(&options))?;
        let (member, first) = (epoch.member().clone(), options.lowest_transmission.max(1));
        let source = if member.source { Some(Source::new(&epoch, first)?) } else { None };
        let (parents, children) = wiring::wire_up(&epoch, now)?;
        let mut timers = Timers::default();
        timers.now = now;
        timers.wake();
        Ok(Self {
            strangers: Counters::new(NodeId::BROADCAST, &epoch),
            sink: (member.sink && !options.relay_only).then(Sink::default),
            relays: Relays::new(&epoch),
            epoch,
            timers,
            events: Events::new(options.log),
            entropy: options.entropy,
            conduct: Box::new(Honest),
            outbox: Outbox::default(),
            parents,
            children,
            pace: Pace::default(),
            source,
            stubs: Stubs::default(),
            books: Books::default(),
            verdicts: Verdicts::default(),
            certified: VecDeque::new(),
            excused_at: None,
            failed_at: None,
        })
    }

    /// The other end of the one link with this node, where no neighbour is both parent and child.
    pub fn peer(&self, id: NodeId) -> Peer {
        Peer { id, side: if self.parents.contains_key(&id) { Side::Parent } else { Side::Child } }
    }

    pub fn link_mut(&mut self, peer: Peer) -> Option<&mut Link> {
        link_of(&mut self.parents, &mut self.children, peer)
    }

    /// Fits the flow into its part of a router's memory, among `flows` that share the router's links.
    pub fn share(&mut self, memory_budget: usize, flows: usize) {
        let epoch = &mut self.epoch;
        epoch.settings.memory_budget = memory_budget;
        if let Ok(room) = epoch.settings.room(&epoch.manifest, epoch.member(), 0) {
            epoch.bounds.window = room.rounds;
        }
        epoch.bounds.sharers = flows as u64;
    }

    /// Has the parents send nothing more, unless a child needs it.
    pub fn withdraw(&mut self) {
        for parent in self.parents.values_mut().filter(|_| self.children.is_empty()) {
            parent.stop_listening();
        }
        self.timers.wake();
    }

    /// When a frame last passed its checks. Frames count for nothing while the blocks in them turn out wrong.
    pub fn fed_at(&self) -> u64 {
        if self.sink.as_ref().is_some_and(Sink::is_spoiled) {
            return 0;
        }
        self.parents.values().map(|parent| parent.delivered_at).max().unwrap_or(0)
    }

    /// Whether a local failure may be why a neighbour seems to fail.
    fn is_impaired(&self) -> bool {
        self.failed_at.is_some_and(|at| self.timers.now < at + self.epoch.bounds.suspicion())
    }

    #[cfg(feature = "sim")]
    pub fn parents(&self) -> impl Iterator<Item = NodeId> {
        self.parents.keys().copied()
    }

    /// Whether the node has this link.
    pub fn has(&self, peer: Peer) -> bool {
        match peer.side {
            Side::Parent => self.parents.contains_key(&peer.id),
            Side::Child => self.children.contains_key(&peer.id),
        }
    }

    /// Takes new readings of a reliable path.
    pub fn measure(&mut self, peer: Peer, readings: Readings) {
        if let Some(link) = self.link_mut(peer) {
            link.path.readings = readings;
        }
        if peer.side == Side::Child && self.children.get(&peer.id).is_some_and(|child| child.has_drained(&self.epoch)) {
            self.timers.wake();
        }
    }

    /// A new connection carries the link. Whatever was sent on an earlier one may be lost.
    pub fn reconnect(&mut self, peer: Peer) {
        self.timers.wake();
        match peer.side {
            Side::Parent => self.parents.get_mut(&peer.id).map(|parent| parent.reconnect(&self.epoch, self.timers.now)),
            Side::Child => self.children.get_mut(&peer.id).map(|child| child.reconnect(&self.epoch, self.timers.now)),
        };
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        if let Some(event) = self.events.pop() {
            if let (Event::Rewind { .. }, Some(source)) = (&event, &mut self.source) {
                source.resume();
            }
            return Some(event);
        }
        let (event, has_news) = self.sink.as_mut()?.poll(&self.epoch.manifest);
        if has_news {
            self.timers.wake();
        }
        event
    }

    pub fn set_paused(&mut self, is_paused: bool) -> Result<()> {
        let name = &self.epoch.member().name;
        let sink = self.sink.as_mut().ok_or_else(|| error!(State, "{name:?} is not a sink"))?;
        if sink.is_paused != is_paused {
            sink.is_paused = is_paused;
            self.timers.wake();
        }
        Ok(())
    }

    pub fn neighbours(&self) -> impl Iterator<Item = NodeId> {
        self.parents.keys().chain(self.children.keys()).copied()
    }

    pub fn links(&self) -> impl Iterator<Item = &Link> {
        self.parents.values().map(|parent| &parent.link).chain(self.children.values().map(|child| &child.link))
    }

    pub fn link(&self, id: NodeId) -> Option<&Link> {
        self.parents.get(&id).map(|parent| &parent.link).or_else(|| self.children.get(&id).map(|child| &child.link))
    }

    pub fn counter(&self, neighbour: NodeId, counter: Counter) -> u64 {
        self.link(neighbour).map_or(&self.strangers, |link| &link.counters).get(counter)
    }

    pub fn lowest_transmission(&self) -> u64 {
        let used = self
            .source
            .as_ref()
            .map(|source| source.floor().transmission)
            .or(self.sink.as_ref().and_then(Sink::completed));
        let accepted = self.epoch.verifier.floor().transmission.max(self.epoch.settings.lowest_transmission);
        used.map_or(0, |used| used.saturating_add(1)).max(accepted)
    }

    pub fn transmission(&self) -> u64 {
        let epoch = &self.epoch;
        let own = self.source.as_ref().map(|source| source.floor().transmission);
        let seen =
            epoch.front.newest().map(|round| round.transmission).max(self.sink.as_ref().and_then(Sink::transmission));
        own.or(seen.max(epoch.board.transmission())).unwrap_or(0)
    }

    pub fn is_cut_off(&self) -> bool {
        !self.parents.is_empty() && self.parents.values().all(Parent::is_dropped)
    }

    pub fn is_idle(&self) -> bool {
        let (graph, me) = (self.epoch.manifest.graph(), self.epoch.me);
        let is_done = |sink: &Arc<Member>| self.epoch.board.is_done(sink.id);
        // A sink that is done has often gone, and confirms nothing.
        let has_last_word =
            |child: &Child| child.link.notes.is_empty() || child.link.is_silent(&self.epoch.bounds, self.timers.now);
        let below = graph.reached([me].into_iter(), &[]);
        let mut sinks = self.epoch.manifest.members().iter().filter(|member| member.sink && below[member.id.index()]);
        self.parents.values().all(|parent| parent.is_idle(&self.epoch, self.timers.now))
            && self.children.values().all(Child::is_idle)
            && self.relays.lowest_held().is_none()
            && !(self.epoch.is_traced(self.timers.now) && self.source.is_none())
            && self.children.values().all(has_last_word)
            && self.source.as_ref().map_or_else(|| sinks.all(is_done), Source::is_idle)
    }
}
