//! Real nodes, joined by a carrier that loses, repeats, reorders and corrupts, on a virtual clock.

use super::wire::{Fate, Queue};
use super::{Cheat, Faults, Report, Testbed, Wire};
use crate::Result;
use crate::crypto::Rng;
use crate::network::NodeId;
use crate::node::{Cause, Event, Finding, Node, Options, Transmit};
use std::collections::BTreeMap;
use std::io::{BufRead, Seek, SeekFrom};

/// Sees each datagram with its sender and receiver, and may change it. Returning false drops it.
pub type Tap = Box<dyn FnMut(&str, &str, &mut Vec<u8>) -> bool>;

trait Rewindable: BufRead + Seek {}

impl<T: BufRead + Seek> Rewindable for T {}

enum Input {
    Stream(Box<dyn BufRead>),
    File(Box<dyn Rewindable>),
}

#[derive(Default)]
struct Place {
    node: Option<Node>,
    /// By time of arrival: the sender, if the carrier names it, and the bytes.
    inbox: BTreeMap<(u64, u64), (Option<NodeId>, Vec<u8>)>,
    input: Option<Input>,
    is_read: bool,
    /// A node that says nothing hears nothing either, so what it thinks of its neighbours is no finding.
    is_mute: bool,
    sending: bool,
    paused_until: u64,
}

impl Place {
    /// When it next has something to do.
    fn due_at(&self) -> Option<u64> {
        let arrival = self.inbox.keys().next().map_or(u64::MAX, |(at, _)| *at);
        Some(self.node.as_ref()?.poll_timeout().min(arrival).max(self.paused_until))
    }

    /// Lets the node do all that is due, and returns what it sends and reports.
    fn turn(&mut self, now: u64) -> Result<(Vec<Transmit>, Vec<Event>)> {
        let (mut sent, mut events) = (Vec::new(), Vec::new());
        let Some(node) = self.node.as_mut().filter(|_| self.paused_until <= now) else { return Ok((sent, events)) };
        let unreadable = |cause| error!(System, "cannot read the input: {cause}");
        while let Some(entry) = self.inbox.first_entry().filter(|entry| entry.key().0 <= now) {
            let (via, bytes) = entry.remove();
            node.receive(via, &bytes, now);
        }
        loop {
            while let Some(transmit) = node.poll_transmit(now)? {
                sent.push(transmit);
            }
            while let Some(event) = node.poll_event() {
                if let (Event::Rewind { offset }, Some(Input::File(file))) = (&event, &mut self.input) {
                    file.seek(SeekFrom::Start(*offset)).map_err(unreadable)?;
                    self.is_read = false;
                }
                self.sending &= !matches!(event, Event::Finished { .. });
                events.push(event);
            }
            while let Some(input) = self.input.as_mut().filter(|_| self.sending && !self.is_read) {
                let reader: &mut dyn BufRead = match input {
                    Input::Stream(stream) => stream,
                    Input::File(file) => file,
                };
                match reader.fill_buf() {
                    Ok([]) => {
                        self.is_read = true;
                        node.finish()?;
                    }
                    Ok(data) => {
                        let (offered, taken) = (data.len(), node.write(data)?);
                        reader.consume(taken);
                        if taken < offered {
                            break;
                        }
                    }
                    Err(cause) => return Err(unreadable(cause)),
                }
            }
            if node.poll_timeout() > now {
                return Ok((sent, events));
            }
        }
    }
}

/// A running network. Unless a [`Wire`] delays them, datagrams reach children within the same millisecond, and parents in the next.
pub struct World {
    testbed: Testbed,
    places: BTreeMap<String, Place>,
    names: BTreeMap<NodeId, String>,
    order: Vec<String>,
    options: Box<dyn Fn(&mut Options)>,
    rng: Rng,
    datagrams: u64,
    now: u64,
    /// By sender and receiver.
    wires: BTreeMap<(String, String), Wire>,
    queues: BTreeMap<(NodeId, NodeId), Queue>,
    /// Every link that [`World::set_wire`] has not named.
    pub wire: Wire,
    /// The carrier's faults.
    pub faults: Faults,
    /// A hook on the carrier.
    pub tap: Option<Tap>,
    /// What has happened.
    pub report: Report,
}

impl World {
    /// Starts every node, with options that `options` may change. The seed fixes faults and challenges.
    pub fn new(testbed: Testbed, seed: u64, options: impl Fn(&mut Options) + 'static) -> Result<Self> {
        let mut world = Self {
            testbed: testbed.clone(),
            places: BTreeMap::new(),
            names: BTreeMap::new(),
            order: Vec::new(),
            options: Box::new(options),
            rng: Rng::seeded(seed),
            datagrams: 0,
            now: 0,
            wires: BTreeMap::new(),
            queues: BTreeMap::new(),
            wire: Wire::default(),
            faults: Faults::default(),
            tap: None,
            report: Report::default(),
        };
        world.update(testbed)?;
        Ok(world)
    }

    /// Moves the running nodes to a new epoch, starts those that join and stops those that leave.
    pub fn update(&mut self, testbed: Testbed) -> Result<()> {
        let nodes = testbed.network.nodes();
        self.order = testbed
            .network
            .graph()
            .order()
            .unwrap_or_default()
            .iter()
            .map(|id| nodes[id.index()].name.clone())
            .collect();
        self.names = self.order.iter().map(|name| Ok((testbed.id(name)?, name.clone()))).collect::<Result<_>>()?;
        self.places.retain(|name, _| testbed.keys.contains_key(name));
        self.testbed = testbed;
        for name in self.order.clone() {
            if let Some(node) = &mut self.places.entry(name.clone()).or_default().node {
                node.update(self.testbed.manifest.clone(), self.testbed.certificates.get(&name).map(|c| c.bytes()))?;
                self.testbed.link(node)?;
            } else {
                self.restart(&name)?;
            }
        }
        Ok(())
    }

    /// The network and its keys.
    pub fn testbed(&self) -> &Testbed {
        &self.testbed
    }

    /// The virtual time, in milliseconds.
    pub fn now(&self) -> u64 {
        self.now
    }

    fn place(&mut self, name: &str) -> Result<&mut Place> {
        Ok(self.places.entry(self.testbed.network.find(name)?.name.clone()).or_default())
    }

    /// A running node.
    pub fn node(&mut self, name: &str) -> Result<&mut Node> {
        self.place(name)?.node.as_mut().ok_or_else(|| error!(State, "{name:?} is stopped"))
    }

    /// Stops a node; it forgets everything.
    pub fn stop(&mut self, name: &str) -> Result<()> {
        *self.place(name)? = Place::default();
        Ok(())
    }

    /// Keeps a node from running for this many milliseconds, as a busy host does. Its datagrams wait for it.
    #[doc(hidden)]
    pub fn pause(&mut self, name: &str, milliseconds: u64) -> Result<()> {
        self.place(name)?.paused_until = self.now.saturating_add(milliseconds);
        Ok(())
    }

    /// Starts a node afresh.
    pub fn restart(&mut self, name: &str) -> Result<()> {
        let mut options = Options { entropy: Box::new(Rng::seeded(self.rng.next_u64())), ..Options::default() };
        (self.options)(&mut options);
        let node = Some(self.testbed.node(name, options)?);
        *self.place(name)? = Place { node, ..Place::default() };
        Ok(())
    }

    /// Has a source's memory damage each generation, under `check = "hashes"`.
    pub fn damage_memory(&mut self, source: &str) -> Result<()> {
        self.node(source)?.flow().context.conduct = Box::new(super::polluter::BadMemory);
        Ok(())
    }

    /// Makes a node cheat.
    pub fn cheat(&mut self, name: &str, cheat: Cheat) -> Result<()> {
        let seed = self.rng.next_u64();
        cheat.install(self.node(name)?, seed)?;
        self.place(name)?.is_mute = cheat == Cheat::Silent;
        Ok(())
    }

    /// Hands a node to an adversary that controls all that it sends, and when. The seed picks its tactics.
    #[doc(hidden)]
    pub fn corrupt(&mut self, name: &str, seed: u64) -> Result<String> {
        super::adversary::install(self.node(name)?.flow(), seed)
    }

    /// Changes one link, in both directions.
    pub fn set_wire(&mut self, one: &str, other: &str, wire: Wire) -> Result<()> {
        let network = &self.testbed.network;
        let (one, other) = (network.find(one)?.name.clone(), network.find(other)?.name.clone());
        self.wires.insert((one.clone(), other.clone()), wire);
        self.wires.insert((other, one), wire);
        Ok(())
    }

    /// Changes one direction of a link.
    #[doc(hidden)]
    pub fn set_direction(&mut self, from: &str, to: &str, wire: Wire) -> Result<()> {
        let network = &self.testbed.network;
        self.wires.insert((network.find(from)?.name.clone(), network.find(to)?.name.clone()), wire);
        Ok(())
    }

    /// Has a source send all that the reader gives.
    pub fn send(&mut self, source: &str, input: impl BufRead + 'static) -> Result<()> {
        self.begin(source, Input::Stream(Box::new(input)))
    }

    /// The same from a file, which the source reads again for a sink that is late or slow.
    pub fn send_file(&mut self, source: &str, input: impl BufRead + Seek + 'static) -> Result<()> {
        self.begin(source, Input::File(Box::new(input)))
    }

    fn begin(&mut self, source: &str, input: Input) -> Result<()> {
        let node = self.node(source)?;
        node.set_rewindable(matches!(input, Input::File(_)))?;
        node.write(&[])?;
        let place = self.place(source)?;
        place.input = Some(input);
        place.is_read = false;
        place.sending = true;
        Ok(())
    }

    /// Puts a datagram in a node's inbox, as if it came from `via`.
    pub fn inject(&mut self, via: Option<NodeId>, to: &str, datagram: Vec<u8>, delay: u64) -> Result<()> {
        self.datagrams += 1;
        let key = (self.now.saturating_add(delay), self.datagrams);
        self.place(to)?.inbox.insert(key, (via, datagram));
        Ok(())
    }

    fn wire_between(&self, from: NodeId, to: NodeId) -> Wire {
        let named = || self.wires.get(&(self.names.get(&from)?.clone(), self.names.get(&to)?.clone()));
        let mut wire = if self.wires.is_empty() { self.wire } else { *named().unwrap_or(&self.wire) };
        let manifest = &self.testbed.manifest;
        let (parent, child) =
            if manifest.graph().nodes().len() > from.index().max(to.index()) && manifest.lanes(to, from) > 0 {
                (to, from)
            } else {
                (from, to)
            };
        wire.rate = wire.rate.or(manifest.rates().of(parent, child).map(|kbit| f64::from(kbit) / 1000.0));
        wire
    }

    /// Has the datagram wait for its turn on the sender's medium. Returns how long that takes, unless it finds no room.
    fn take_airtime(&mut self, sender: NodeId, child: NodeId, len: usize) -> Option<u64> {
        let wire = self.wire_between(sender, child).without_losses();
        let queue = self.queues.entry((sender, NodeId::BROADCAST)).or_default();
        let Fate::Arrives { at } = queue.offer(&wire, len, 0.0, self.now, &mut self.rng) else {
            self.report.overflowed += len as u64;
            return None;
        };
        Some(at - self.now)
    }

    /// With `airtime`, the datagram has had its turn on a medium, and meets no further queue.
    fn carry(
        &mut self,
        (from, via): (&str, NodeId),
        to: NodeId,
        mut bytes: Vec<u8>,
        airtime: Option<u64>,
    ) -> Result<()> {
        let (loss, mut wire) = (self.faults.loss, self.wire_between(via, to));
        wire.rate = wire.rate.filter(|_| airtime.is_none());
        let Some(name) = self.names.get(&to).cloned() else { return Ok(()) };
        if !self.tap.as_mut().is_none_or(|tap| tap(from, &name, &mut bytes)) {
            return Ok(());
        }
        let queue = self.queues.entry((via, to)).or_default();
        let travel = match queue.offer(&wire, bytes.len(), loss, self.now, &mut self.rng) {
            Fate::Arrives { at } => (at - self.now).saturating_add(airtime.unwrap_or(0)),
            Fate::Lost => return Ok(()),
            Fate::Overflows => {
                self.report.overflowed += bytes.len() as u64;
                return Ok(());
            }
        };
        for (delay, bytes) in self.faults.spoil(bytes, &mut self.rng) {
            self.inject(Some(via), &name, bytes, travel.saturating_add(delay))?;
        }
        Ok(())
    }

    fn record(&mut self, name: &str, event: &Event) {
        let name_of = |id: &NodeId| self.names.get(id).cloned().unwrap_or_default();
        if let Event::SinkLost { sink, .. } = event {
            // The source may not know, since the evidence would have had to pass the convicted node.
            let node = self.places.get(&name_of(sink)).and_then(|place| place.node.as_ref());
            if node.is_some_and(Node::is_cut_off) {
                self.report.lost.entry(name_of(sink)).or_insert(Cause::NoPath);
            }
        }
        let is_complaint = matches!(event, Event::Absence { .. } | Event::Suspicion { .. });
        if !(is_complaint && self.places.get(name).is_some_and(|place| place.is_mute)) {
            self.report.record(name, event, &name_of, self.now);
        }
    }

    fn run_node(&mut self, name: &str, on_event: &mut dyn FnMut(&str, Event) -> Result<()>) -> Result<()> {
        let Some(place) = self.places.get_mut(name) else { return Ok(()) };
        let (sent, events) = place.turn(self.now)?;
        let Some(node) = &place.node else { return Ok(()) };
        let me = node.member().id;
        let neighbours = if sent.is_empty() { Vec::new() } else { node.neighbours().collect() };
        // The links that a group serves are one medium.
        let served = Vec::from_iter(
            neighbours.iter().filter(|id| node.member().group.is_some() && node.groups(**id).outgoing.is_some()),
        );
        for transmit in sent {
            let (len, is_for_group) =
                (transmit.bytes().len(), transmit.to() == NodeId::BROADCAST && !served.is_empty());
            self.report.bytes += len as u64;
            let mut airtime = None;
            if is_for_group || served.contains(&&transmit.to()) {
                airtime = self.take_airtime(me, *served[0], len);
                if airtime.is_none() {
                    continue;
                }
            }
            for to in neighbours.iter().filter(|id| [**id, NodeId::BROADCAST].contains(&transmit.to())) {
                if !is_for_group || served.contains(&to) {
                    self.carry((name, me), *to, transmit.bytes().to_vec(), airtime)?;
                }
            }
        }
        for event in events {
            self.record(name, &event);
            on_event(name, event)?;
        }
        Ok(())
    }

    /// Gives each node a turn, and moves the clock to the next moment at which one has something to do.
    pub fn step(&mut self, on_event: &mut dyn FnMut(&str, Event) -> Result<()>) -> Result<()> {
        for name in self.order.clone() {
            self.run_node(&name, on_event)?;
        }
        for place in self.places.values_mut().filter(|place| place.node.is_none()) {
            place.inbox.clear();
        }
        self.now = self.places.values().filter_map(Place::due_at).min().unwrap_or_default().max(self.now + 1);
        Ok(())
    }

    /// What the sources find in the nodes' accounts, with the figures.
    pub fn findings(&self) -> Vec<Finding> {
        self.places.values().filter_map(|place| place.node.as_ref()).flat_map(Node::findings).collect()
    }

    /// The name of a node, in a dynamic network too.
    pub fn name(&self, id: NodeId) -> String {
        self.names.get(&id).cloned().unwrap_or_else(|| format!("node {}", id.0))
    }

    /// Whether some source has not finished.
    pub fn is_sending(&self) -> bool {
        self.places.values().any(|place| place.sending)
    }

    /// Runs until the sources have finished, and then until the nodes are idle or have had time to grow suspicious.
    pub fn run(&mut self, on_event: &mut dyn FnMut(&str, Event) -> Result<()>) -> Result<()> {
        while self.is_sending() {
            self.step(on_event)?;
        }
        let params = self.testbed.manifest.params();
        let end =
            self.now + u64::from(params.answer_ms).max(4 * u64::from(params.stall_ms)) + u64::from(params.stall_ms);
        let is_idle = |place: &Place| place.node.as_ref().is_none_or(|node| node.is_idle() && !node.is_settling());
        while self.now < end && !self.places.values().all(is_idle) {
            self.step(on_event)?;
        }
        Ok(())
    }
}
