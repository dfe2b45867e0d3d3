//! Source, relay and sink as one state machine with no I/O.
//!
//! Give it datagrams with [`Node::receive`]. Then call [`Node::poll_transmit`] and [`Node::poll_event`] until they
//! have nothing more, and wait for a datagram or for [`Node::poll_timeout`]. Everything received before a poll is
//! verified as one burst. Times are milliseconds on any clock that does not go back.

mod account;
mod acks;
mod audience;
mod challenges;
mod child;
mod children;
mod conduct;
mod context;
mod event;
mod gossip;
mod link;
mod options;
mod outbox;
mod parent;
mod receive;
mod relay;
mod sink;
mod source;
mod step;

#[cfg(feature = "sim")]
pub(crate) use conduct::Conduct;
pub use event::{Cause, Counter, Event, Reception};
pub use options::{Log, Options};
pub use outbox::Transmit;

use crate::Result;
use crate::crypto::SecretKey;
use crate::network::{Directory, Manifest, Member, NodeId};
use crate::order::map_of;
use crate::wire::Kind;
use account::Account;
use child::Child;
use children::Children;
use context::{Context, Epoch};
use parent::Parent;
use std::collections::BTreeMap;
use std::sync::Arc;

type Parents = BTreeMap<NodeId, Parent>;

/// Generations in flight at once. Several sources move in step, one generation at a time.
fn open_generations(manifest: &Manifest) -> u64 {
    if manifest.shape().sources > 1 { 1 } else { manifest.params().window.into() }
}

fn link_of<'a>(parents: &'a mut Parents, children: &'a mut Children, id: NodeId) -> Option<&'a mut link::Link> {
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
    source: Option<source::Source>,
    sink: Option<sink::Sink>,
    acks: acks::Acks,
    /// The caller's time at the first call.
    origin: Option<u64>,
}

impl Node {
    /// Makes the node that has this key.
    pub fn new(manifest: Arc<Manifest>, key: &SecretKey, options: Options) -> Result<Self> {
        let epoch = Epoch::new(manifest, key, options.certificate.as_deref(), &options)?;
        let (member, first) = (epoch.signer.member().clone(), options.lowest_transmission.max(1));
        let source = member.source.then(|| source::Source::new(&epoch, first)).transpose()?;
        let context = Context::new(epoch, options);
        let mut node = Self {
            strangers: Account::new(NodeId::BROADCAST, &context),
            context,
            parents: Parents::new(),
            children: Children::new(),
            relay: Default::default(),
            source,
            sink: member.sink.then(Default::default),
            acks: Default::default(),
            origin: None,
        };
        node.wire_up();
        Ok(node)
    }

    fn wire_up(&mut self) {
        let context = &self.context;
        let (graph, me) = (context.epoch.manifest.graph(), context.epoch.me);
        self.parents =
            map_of(graph.parents(me).iter().map(|link| (link.node, Parent::new(link.node, link.lanes, context))));
        self.children =
            map_of(graph.children(me).iter().map(|link| (link.node, Child::new(link.node, link.lanes, context))));
    }

    /// Moves to a later epoch. A source keeps its open generations and a sink what it has of them.
    ///
    /// Ids, convictions and the links of a dynamic network belong to one epoch, and start afresh.
    pub fn update(&mut self, manifest: Arc<Manifest>, certificate: Option<&[u8]>) -> Result<()> {
        let old = &self.context.epoch;
        old.manifest.check_successor(&manifest)?;
        let mut epoch = Epoch::new(manifest, old.signer.key(), certificate, &self.context.options)?;
        epoch.verifier.raise_floor(old.verifier.floor());
        self.source.as_mut().map(|source| source.update(&old.manifest, &epoch)).transpose()?;
        self.sink = epoch.signer.member().sink.then(|| self.sink.take().unwrap_or_default());
        self.sink.iter_mut().for_each(|sink| sink.acknowledged = None);
        (self.relay, self.acks, self.context.outbox) = Default::default();
        (self.context.epoch, self.context.wake) = (epoch, self.context.now);
        self.wire_up();
        Ok(())
    }

    fn set_time(&mut self, now: u64) {
        // Half the range is left, so that no deadline overflows.
        let elapsed = now.saturating_sub(*self.origin.get_or_insert(now)).min(u64::MAX / 2);
        self.context.now = self.context.now.max(elapsed);
    }

    /// The next datagram to send. The checking and coding happen here.
    pub fn poll_transmit(&mut self, now: u64) -> Result<Option<Transmit>> {
        self.set_time(now);
        if self.context.outbox.is_empty() && self.context.wake <= self.context.now {
            self.step()?;
        }
        let Context { outbox, conduct, .. } = &mut self.context;
        let goes_out = |transmit: &Transmit| Kind::of(transmit.bytes()).is_ok_and(|(kind, _)| conduct.sends(kind));
        Ok(core::iter::from_fn(|| outbox.pop()).find(goes_out))
    }

    /// The next event. A sink acknowledges data only once it has been taken from here.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.context.events.pop_front().or_else(|| {
            let (sink, manifest) = (self.sink.as_mut()?, &self.context.epoch.manifest);
            let before = sink.delivered();
            let event = sink.poll(manifest);
            if sink.delivered() != before {
                self.context.wake = self.context.now;
            }
            event
        })
    }

    /// When to call [`Node::poll_transmit`] again if nothing arrives.
    pub fn poll_timeout(&self) -> u64 {
        let at = if self.context.outbox.is_empty() { self.context.wake } else { self.context.now };
        self.origin.map_or(0, |origin| origin.saturating_add(at))
    }

    fn source(&mut self) -> Result<(&mut source::Source, &Manifest)> {
        let name = &self.context.epoch.signer.member().name;
        self.context.wake = self.context.now;
        Ok((
            self.source.as_mut().ok_or_else(|| error!(State, "{name:?} is not a source"))?,
            &self.context.epoch.manifest,
        ))
    }

    /// Begins a transmission, and abandons any that is under way. Without this call the first has number 1.
    ///
    /// The number must be above any that this source has used, even before a restart. Several sources use the same one.
    pub fn start(&mut self, transmission: u64) -> Result<()> {
        self.source().and_then(|(source, manifest)| source.start(manifest, transmission))
    }

    /// Takes as much data as the window has room for, and returns how much.
    pub fn write(&mut self, data: &[u8]) -> Result<usize> {
        let wake = self.context.wake;
        let taken = self.source().and_then(|(source, manifest)| source.write(manifest, data))?;
        if taken == 0 {
            self.context.wake = wake;
        }
        Ok(taken)
    }

    /// Sends what has been written without waiting for a full generation.
    pub fn flush(&mut self) -> Result<()> {
        self.source().map(|(source, _)| source.flush(false))
    }

    /// Ends the data. [`Event::Finished`] follows.
    pub fn finish(&mut self) -> Result<()> {
        self.source().map(|(source, _)| source.flush(true))
    }

    fn check_new_link(&mut self, id: NodeId, links: usize) -> Result<Arc<Member>> {
        let (epoch, most) = (&self.context.epoch, self.manifest().params().max_inputs as usize);
        ensure!(
            epoch.manifest.params().dynamic,
            State,
            "the manifest fixes the links; set dynamic = true to change them"
        );
        ensure!(
            id != epoch.me && !self.parents.contains_key(&id) && !self.children.contains_key(&id),
            Invalid,
            "the nodes are already linked"
        );
        ensure!(links < most, Limit, "max_inputs allows a node {most} parents and as many children");
        self.context.wake = self.context.now;
        self.directory()
            .member(id)
            .cloned()
            .ok_or_else(|| error!(Invalid, "node {} is unknown; add its certificate first", id.0))
    }

    /// Takes frames from another node of a dynamic network. The caller keeps the links free of cycles.
    pub fn add_parent(&mut self, id: NodeId) -> Result<()> {
        ensure!(self.source.is_none(), Invalid, "a source has no parents");
        self.check_new_link(id, self.parents.len())?;
        self.parents.insert(id, Parent::new(id, 1, &self.context));
        self.acks.fresh.extend(self.acks.latest.keys().map(|sink| (*sink, false)));
        Ok(())
    }

    /// Sends frames to another node of a dynamic network.
    pub fn add_child(&mut self, id: NodeId) -> Result<()> {
        ensure!(!self.check_new_link(id, self.children.len())?.source, Invalid, "a source has no parents");
        self.children.insert(id, Child::new(id, 1, &self.context));
        Ok(())
    }

    /// Ends a link of a dynamic network.
    pub fn remove_link(&mut self, id: NodeId) -> Result<()> {
        ensure!(
            self.manifest().params().dynamic,
            State,
            "the manifest fixes the links; issue a new epoch to change them"
        );
        ensure!(
            self.parents.remove(&id).is_some() || self.children.remove(&id).is_some(),
            Invalid,
            "node {} is not a neighbour",
            id.0
        );
        self.context.wake = self.context.now;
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

    /// A count for one neighbour; for any other id, the count for all strangers together.
    pub fn counter(&self, neighbour: NodeId, counter: Counter) -> u64 {
        let link = self
            .parents
            .get(&neighbour)
            .map(|parent| &parent.link)
            .or(self.children.get(&neighbour).map(|child| &child.link));
        link.map_or(&self.strangers, |link| &link.account).get(counter)
    }

    /// Signatures checked under this manifest.
    pub fn signatures_checked(&self) -> u64 {
        self.context.epoch.verifier.signatures_checked()
    }

    /// How well the latest transmission reached this sink.
    pub fn reception(&self) -> Reception {
        self.sink.as_ref().map(sink::Sink::reception).unwrap_or_default()
    }

    /// The number to save, and to give as [`Options::lowest_transmission`] after a restart, so that replays fail.
    pub fn lowest_transmission(&self) -> u64 {
        let used = self
            .source
            .as_ref()
            .map(|source| source.floor().transmission)
            .or(self.sink.as_ref().and_then(sink::Sink::completed));
        used.map_or(0, |used| used.saturating_add(1)).max(self.context.epoch.verifier.floor().transmission)
    }

    /// Whether convictions have left it no parent to listen to.
    pub fn is_cut_off(&self) -> bool {
        !self.parents.is_empty() && self.parents.values().all(|parent| parent.dropped)
    }

    /// Whether it could stop now without letting a neighbour down: nothing is queued or unconfirmed, and every sink
    /// below it is done.
    pub fn is_idle(&self) -> bool {
        let (graph, me) = (self.manifest().graph(), self.context.epoch.me);
        let is_done = |sink: &Arc<Member>| self.acks.latest.get(&sink.id).is_some_and(|held| held.ack.done);
        let below = graph.reached([me].into_iter(), &[]);
        let mut sinks = self.manifest().members().iter().filter(|member| member.sink && below[member.id.index()]);
        self.parents.values().all(Parent::is_idle)
            && self.children.values().all(Child::is_idle)
            && self.relay.lowest_held().is_none()
            && self.source.as_ref().map_or_else(|| sinks.all(is_done), source::Source::is_idle)
    }

    #[cfg(feature = "sim")]
    pub(crate) fn set_conduct(&mut self, conduct: Box<dyn Conduct>) {
        self.context.conduct = conduct;
    }
}
