//! Source, relay and sink as one state machine with no I/O.
//!
//! Give it datagrams with [`Node::receive`]. Then call [`Node::poll_transmit`] and [`Node::poll_event`] until they
//! have nothing more, and wait for a datagram or for [`Node::poll_timeout`]. Everything received before a poll is
//! verified as one burst. Times are milliseconds on any clock that does not go back.

mod account;
mod answers;
mod attendance;
mod audience;
mod board;
mod bounds;
mod carrier;
mod challenges;
mod child;
mod children;
mod complaints;
mod conduct;
mod context;
mod event;
mod gauge;
mod generations;
mod gossip;
mod health;
mod lanes;
mod link;
mod notes;
mod options;
mod outbox;
mod parent;
mod patience;
mod receive;
mod relay;
mod reporter;
mod schedule;
mod settling;
mod sink;
mod source;
mod step;
mod timers;
mod transport;
mod wiring;

pub use event::{Cause, Counter, Event, Reception};
pub use health::{LinkHealth, LinkState};
pub use options::{Log, Options};
pub use outbox::Transmit;
#[cfg(feature = "sim")]
pub(crate) use {
    conduct::Conduct,
    outbox::{Letter, Parcel},
};

use crate::Result;
use crate::crypto::SecretKey;
use crate::network::{Directory, Manifest, Member, NodeId};
use account::Account;
use child::Child;
use children::Children;
use context::{Context, Epoch};
use link::Link;
use parent::Parent;
use sink::Sink;
use source::Source;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

type Parents = BTreeMap<NodeId, Parent>;

fn link_of<'a>(parents: &'a mut Parents, children: &'a mut Children, id: NodeId) -> Option<&'a mut Link> {
    parents.get_mut(&id).map(|parent| &mut parent.link).or_else(|| children.get_mut(&id).map(|child| &mut child.link))
}

/// One node of a network. The manifest gives it its roles.
pub struct Node {
    context: Context,
    parents: Parents,
    children: Children,
    /// Stands for every sender that is not known to be a neighbour.
    strangers: Account,
    relay: relay::Relay,
    source: Option<Source>,
    sink: Option<Sink>,
    reporter: reporter::Reporter,
    /// The certificates that it keeps, oldest first.
    certified: VecDeque<NodeId>,
    /// How many convictions it held when it last worked out its duty.
    excused_at: Option<usize>,
    /// The caller's time at the first call.
    origin: Option<u64>,
}

impl Node {
    /// Makes the node that has this key.
    pub fn new(manifest: Arc<Manifest>, key: &SecretKey, options: Options) -> Result<Self> {
        let epoch = Epoch::new(manifest, key, options.certificate.as_deref(), &options)?;
        let (member, first) = (epoch.member().clone(), options.lowest_transmission.max(1));
        let source = if member.source { Some(Source::new(&epoch, first)?) } else { None };
        let mut context = Context::new(epoch, options);
        let (parents, children) = wiring::wire_up(&mut context)?;
        context.wake();
        Ok(Self {
            strangers: Account::new(NodeId::BROADCAST, &context),
            sink: (member.sink && !context.options.relay_only).then(Sink::default),
            context,
            parents,
            children,
            relay: Default::default(),
            source,
            reporter: Default::default(),
            certified: VecDeque::new(),
            excused_at: None,
            origin: None,
        })
    }

    fn set_time(&mut self, now: u64) {
        // Room is left, so that no deadline overflows, even in microseconds.
        let elapsed = now.saturating_sub(*self.origin.get_or_insert(now)).min(u64::MAX >> 12);
        self.context.now = self.context.now.max(elapsed);
    }

    /// The next datagram to send. The checking and coding happen here.
    pub fn poll_transmit(&mut self, now: u64) -> Result<Option<Transmit>> {
        self.work(now)?;
        Ok(self.context.outbox.pop())
    }

    /// As [`Node::poll_transmit`], but gives several datagrams for one address at once, for a carrier that can send
    /// them in one call. See [`Transmit::segment_size`].
    pub fn poll_batch(&mut self, now: u64) -> Result<Option<Transmit>> {
        self.work(now)?;
        Ok(self.context.outbox.pop_batch())
    }

    fn work(&mut self, now: u64) -> Result<()> {
        self.set_time(now);
        // What the links have to say goes out first, since a step may take milliseconds.
        if self.context.outbox.is_empty() {
            self.turn_channels()?;
        }
        if self.context.outbox.is_empty() && self.context.timers.next() <= self.context.now {
            self.step()?;
            self.turn_channels()?;
        }
        if self.context.conduct.is_mute() {
            while self.context.outbox.pop_batch().is_some() {}
        }
        Ok(())
    }

    /// The next event. A sink acknowledges data at the first [`Node::poll_transmit`] after it was taken from here, so
    /// store it before that call, or [pause](Node::set_paused).
    pub fn poll_event(&mut self) -> Option<Event> {
        if let Some(event) = self.context.events.pop_front() {
            if let (Event::Rewind { .. }, Some(source)) = (&event, &mut self.source) {
                source.resume();
            }
            return Some(event);
        }
        let (event, has_news) = self.sink.as_mut()?.poll(&self.context.epoch.manifest);
        if has_news {
            self.context.wake();
        }
        event
    }

    /// When to call [`Node::poll_transmit`] again if nothing arrives.
    pub fn poll_timeout(&self) -> u64 {
        let timers = self.links().map(Link::channel_timeout).fold(self.context.timers.next(), u64::min);
        let latest = self.context.now + self.context.bounds().stall;
        let at = if self.context.outbox.is_empty() { timers.clamp(self.context.now, latest) } else { self.context.now };
        self.origin.map_or(0, |origin| origin.saturating_add(at))
    }

    /// At a sink: while paused, the node hands over no data and acknowledges none that it has not yet.
    ///
    /// Pause while data is on its way to the disk or a reader. Under version 2 the sources wait for as long as it takes.
    pub fn set_paused(&mut self, is_paused: bool) -> Result<()> {
        let name = &self.context.epoch.member().name;
        let sink = self.sink.as_mut().ok_or_else(|| error!(State, "{name:?} is not a sink"))?;
        if sink.is_paused != is_paused {
            sink.is_paused = is_paused;
            self.context.wake();
        }
        Ok(())
    }

    fn source(&mut self) -> Result<(&mut Source, &mut Context)> {
        let name = &self.context.epoch.member().name;
        let source = self.source.as_mut().ok_or_else(|| error!(State, "{name:?} is not a source"))?;
        Ok((source, &mut self.context))
    }

    /// Begins a transmission, and abandons any that is under way. Without this call the first has number 1.
    ///
    /// The number must be above any that this source has used, even before a restart. Several sources use the same one.
    pub fn start(&mut self, transmission: u64) -> Result<()> {
        let (source, context) = self.source()?;
        source.start(&context.epoch.manifest, transmission)?;
        context.events.retain(|event| !matches!(event, Event::Rewind { .. }));
        context.wake();
        Ok(())
    }

    /// Says whether the application can write its data again, as from a file. Call it before the first write.
    ///
    /// Under version 2 the source then leaves a slow or missing sink behind, and comes back for it with
    /// [`Event::Rewind`]. Such data always goes in full generations, so flushing has no effect.
    pub fn set_rewindable(&mut self, can_rewind: bool) -> Result<()> {
        let (source, _) = self.source()?;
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
        let (source, context) = self.source()?;
        source.flush_after = milliseconds.map(u64::from);
        context.wake();
        Ok(())
    }

    /// Takes as much data as the window has room for, and returns how much.
    pub fn write(&mut self, data: &[u8]) -> Result<usize> {
        let (source, context) = self.source()?;
        let taken = source.write(context, data)?;
        if taken > 0 {
            context.wake();
        }
        Ok(taken)
    }

    /// Sends what has been written without waiting for a full generation.
    pub fn flush(&mut self) -> Result<()> {
        let (source, context) = self.source()?;
        source.flush();
        context.wake();
        Ok(())
    }

    /// Ends the data. [`Event::Finished`] follows.
    pub fn finish(&mut self) -> Result<()> {
        let (source, context) = self.source()?;
        source.finish();
        context.wake();
        Ok(())
    }

    /// Gives the transmission up, because its data has changed or cannot be read. No sink that still lacks some of it
    /// will complete it. [`Event::Finished`] follows.
    pub fn abandon(&mut self) -> Result<()> {
        let (source, context) = self.source()?;
        source.abandon();
        context.wake();
        Ok(())
    }

    /// The manifest in force.
    pub fn manifest(&self) -> &Arc<Manifest> {
        &self.context.epoch.manifest
    }

    /// The nodes that it knows.
    pub fn directory(&self) -> &Directory {
        self.context.epoch.verifier.directory()
    }

    /// This node.
    pub fn member(&self) -> &Arc<Member> {
        self.context.epoch.signer.member()
    }

    /// Its parents, then its children.
    pub fn neighbours(&self) -> impl Iterator<Item = NodeId> {
        self.parents.keys().chain(self.children.keys()).copied()
    }

    fn links(&self) -> impl Iterator<Item = &Link> {
        self.parents.values().map(|parent| &parent.link).chain(self.children.values().map(|child| &child.link))
    }

    fn link(&self, id: NodeId) -> Option<&Link> {
        self.parents.get(&id).map(|parent| &parent.link).or_else(|| self.children.get(&id).map(|child| &child.link))
    }

    fn link_mut(&mut self, id: NodeId) -> Option<&mut Link> {
        link_of(&mut self.parents, &mut self.children, id)
    }

    /// A count for one neighbour; for any other id, the count for all strangers together.
    pub fn counter(&self, neighbour: NodeId, counter: Counter) -> u64 {
        self.link(neighbour).map_or(&self.strangers, |link| &link.account).get(counter)
    }

    /// Signatures checked under this manifest.
    pub fn signatures_checked(&self) -> u64 {
        self.context.epoch.verifier.signatures_checked()
    }

    /// How well the latest transmission reached this sink.
    pub fn reception(&self) -> Reception {
        self.sink.as_ref().map(|sink| sink.reception(self.manifest())).unwrap_or_default()
    }

    /// The number to save, and to give as [`Options::lowest_transmission`] after a restart, so that replays fail.
    pub fn lowest_transmission(&self) -> u64 {
        let used = self
            .source
            .as_ref()
            .map(|source| source.floor().transmission)
            .or(self.sink.as_ref().and_then(Sink::completed));
        let accepted = self.context.epoch.verifier.floor().transmission.max(self.context.options.lowest_transmission);
        used.map_or(0, |used| used.saturating_add(1)).max(accepted)
    }

    /// Whether a transmission is under way: under version 2, whether its source has been heard within `give_up_ms`.
    pub fn is_live(&self) -> bool {
        self.context.is_live()
    }

    /// The latest transmission that the node has heard of, or zero.
    pub fn transmission(&self) -> u64 {
        let epoch = &self.context.epoch;
        let own = self.source.as_ref().map(|source| source.floor().transmission);
        let seen =
            epoch.front.newest().map(|round| round.transmission).max(self.sink.as_ref().and_then(Sink::transmission));
        own.or(seen.max(epoch.board.transmission())).unwrap_or(0)
    }

    /// The nodes that it holds evidence against, in this epoch.
    pub fn convicted(&self) -> impl Iterator<Item = NodeId> {
        self.context.epoch.verifier.convictions().keys().copied()
    }

    /// Whether convictions have left it no parent to listen to.
    pub fn is_cut_off(&self) -> bool {
        !self.parents.is_empty() && self.parents.values().all(Parent::is_dropped)
    }

    /// Whether it could stop now without letting a neighbour down: nothing is queued or unconfirmed, and every sink
    /// below it is done.
    pub fn is_idle(&self) -> bool {
        let (graph, me) = (self.manifest().graph(), self.context.epoch.me);
        let is_done = |sink: &Arc<Member>| self.context.epoch.board.is_done(sink.id);
        // A sink that is done has often gone, and confirms nothing.
        let has_last_word = |child: &Child| child.link.notes.is_empty() || child.link.is_silent(&self.context);
        let below = graph.reached([me].into_iter(), &[]);
        let mut sinks = self.manifest().members().iter().filter(|member| member.sink && below[member.id.index()]);
        self.parents.values().all(|parent| parent.is_idle(&self.context))
            && self.children.values().all(Child::is_idle)
            && self.relay.lowest_held().is_none()
            && self.children.values().all(has_last_word)
            && self.source.as_ref().map_or_else(|| sinks.all(is_done), Source::is_idle)
    }

    #[cfg(feature = "sim")]
    pub(crate) fn is_settling(&self) -> bool {
        self.reporter.is_settling(&self.context)
    }

    #[cfg(feature = "sim")]
    pub(crate) fn signer(&self) -> &crate::protocol::Signer {
        &self.context.epoch.signer
    }

    #[cfg(feature = "sim")]
    pub(crate) fn swap_key(&mut self, key: &SecretKey) -> Result<()> {
        self.context.epoch.signer.swap_key(key);
        (self.parents, self.children) = wiring::wire_up(&mut self.context)?;
        Ok(())
    }

    #[cfg(feature = "sim")]
    pub(crate) fn set_conduct(&mut self, conduct: Box<dyn Conduct>) {
        self.context.conduct = conduct;
    }
}
