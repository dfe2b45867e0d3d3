//! The real nodes of a fixed network, on virtual links.

use super::carrier::{Carrier, Datagram, Hearer};
use super::{Cheat, Report, Testbed};
use crate::Result;
use crate::crypto::Rng;
use crate::manifest::NodeId;
use crate::node::{Cause, Event, Finding, Node, Options, Transmit};
use std::collections::BTreeMap;
use std::io::{BufRead, Seek, SeekFrom};

trait Rewindable: BufRead + Seek {}

impl<T: BufRead + Seek> Rewindable for T {}

enum Input {
    Stream(Box<dyn BufRead>),
    File(Box<dyn Rewindable>),
}

#[derive(Default)]
struct Place {
    node: Option<Node>,
    input: Option<Input>,
    is_read: bool,
    /// A node that says nothing hears nothing either, so what it thinks of its neighbours is no finding.
    is_mute: bool,
    sending: bool,
}

impl Place {
    /// Lets the node do all that is due, and returns what it sends and reports.
    fn turn(&mut self, now: u64) -> Result<(Vec<Transmit>, Vec<Event>)> {
        let (mut sent, mut events) = (Vec::new(), Vec::new());
        let Some(node) = self.node.as_mut() else { return Ok((sent, events)) };
        let unreadable = |cause| error!(System, "cannot read the input: {cause}");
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

/// A running network. Unless a [`Wire`](super::Wire) delays them, datagrams reach children within the same millisecond, and parents in the next.
pub struct World {
    testbed: Testbed,
    places: BTreeMap<String, Place>,
    names: BTreeMap<NodeId, String>,
    order: Vec<String>,
    options: Box<dyn Fn(&mut Options)>,
    carrier: Carrier,
    /// What has happened.
    pub report: Report,
}

impl core::ops::Deref for World {
    type Target = Carrier;

    fn deref(&self) -> &Carrier {
        &self.carrier
    }
}

impl core::ops::DerefMut for World {
    fn deref_mut(&mut self) -> &mut Carrier {
        &mut self.carrier
    }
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
            carrier: Carrier::new(seed),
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
        self.carrier.close(name);
        Ok(())
    }

    /// Starts a node afresh.
    pub fn restart(&mut self, name: &str) -> Result<()> {
        let mut options = Options { entropy: Box::new(Rng::seeded(self.rng.next_u64())), ..Options::default() };
        (self.options)(&mut options);
        let node = Some(self.testbed.node(name, options)?);
        *self.place(name)? = Place { node, ..Place::default() };
        self.carrier.open(name);
        Ok(())
    }

    /// Has a source's memory damage each generation, under `check = "hashes"`.
    pub fn damage_memory(&mut self, source: &str) -> Result<()> {
        self.node(source)?.flow().conduct = Box::new(super::polluter::BadMemory);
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
    pub fn inject(&mut self, via: Option<NodeId>, to: &str, datagram: Vec<u8>, delay: u64) {
        let at = self.now().saturating_add(delay);
        self.carrier.deliver(to, Datagram { sender: String::new(), via, bytes: datagram }, at);
    }

    /// The neighbours that a datagram of this node is for.
    fn hearers(&self, node: &Node, to: NodeId) -> Vec<Hearer> {
        let (me, rates) = (node.member().id, self.testbed.manifest.rates());
        let is_on_medium = |id| node.member().group.is_some() && node.groups(id).outgoing.is_some();
        let has_group = node.neighbours().any(is_on_medium);
        let hears = |id: &NodeId| if to == NodeId::BROADCAST { !has_group || is_on_medium(*id) } else { to == *id };
        let hearer = |id: NodeId| {
            let is_parent = node.link_health(id)?.is_parent;
            let stated_kbit = if is_parent { rates.of(id, me) } else { rates.of(me, id) };
            Some(Hearer { name: self.names.get(&id)?.clone(), stated_kbit, is_on_medium: is_on_medium(id) })
        };
        node.neighbours().filter(hears).filter_map(hearer).collect()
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
            self.report.record(name, event, &name_of, self.carrier.now());
        }
    }

    fn run_node(&mut self, name: &str, on_event: &mut dyn FnMut(&str, Event) -> Result<()>) -> Result<()> {
        let now = self.now();
        let Some(place) = self.places.get_mut(name).filter(|_| !self.carrier.is_paused(name)) else { return Ok(()) };
        while let Some((node, datagram)) = place.node.as_mut().zip(self.carrier.take_arrival(name)) {
            node.receive(datagram.via, &datagram.bytes, now);
        }
        let (sent, events) = place.turn(now)?;
        for transmit in sent {
            if let Some(node) = &self.places[name].node {
                let hearers = self.hearers(node, transmit.to());
                self.carrier.send((name, node.member().id), &hearers, transmit.bytes());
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
        let timeouts = self.places.iter().filter_map(|(name, place)| Some((name, place.node.as_ref()?.poll_timeout())));
        self.carrier.advance(timeouts, u64::MAX);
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
            self.now() + u64::from(params.answer_ms).max(4 * u64::from(params.stall_ms)) + u64::from(params.stall_ms);
        let is_idle = |place: &Place| place.node.as_ref().is_none_or(|node| node.is_idle() && !node.is_settling());
        while self.now() < end && !self.places.values().all(is_idle) {
            self.step(on_event)?;
        }
        Ok(())
    }
}
