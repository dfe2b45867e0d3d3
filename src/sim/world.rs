//! Real nodes, joined by a carrier that loses, repeats, reorders and corrupts, on a virtual clock.

use super::{Cheat, Testbed};
use crate::Result;
use crate::crypto::Rng;
use crate::network::NodeId;
use crate::node::{Cause, Event, Node, Options};
use crate::protocol::Conviction;
use std::collections::{BTreeMap, BTreeSet};
use std::io::BufRead;

/// The chance of each fault, per datagram and link.
#[derive(Clone, Copy, Debug, Default)]
#[allow(missing_docs)]
pub struct Faults {
    pub loss: f64,
    pub duplicate: f64,
    /// A delay of up to 8 ms, which lets later datagrams overtake.
    pub reorder: f64,
    /// One flipped bit.
    pub corrupt: f64,
}

/// What has happened so far. Nodes are given by name.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// The pairs of sink and source whose data has arrived in full.
    pub complete: BTreeSet<(String, String)>,
    /// Why a sink will not get the data.
    pub lost: BTreeMap<String, Cause>,
    /// Each conviction, with the node whose own checks found it.
    pub convictions: Vec<(Conviction, String)>,
    /// The suspect, the node that suspects it, and why.
    pub suspicions: BTreeSet<(String, String, Cause)>,
    /// Bytes of all datagrams sent.
    pub bytes: u64,
}

/// Sees each datagram with its sender and receiver, and may change it. Returning false drops it.
pub type Tap = Box<dyn FnMut(&str, &str, &mut Vec<u8>) -> bool>;

#[derive(Default)]
struct Place {
    node: Option<Node>,
    /// By time of arrival: the sender, if the carrier names it, and the bytes.
    inbox: BTreeMap<(u64, u64), (Option<NodeId>, Vec<u8>)>,
    input: Option<Box<dyn BufRead>>,
    sending: bool,
}

/// A running network. Datagrams reach children within the same millisecond, and parents in the next.
pub struct World {
    testbed: Testbed,
    places: BTreeMap<String, Place>,
    names: BTreeMap<NodeId, String>,
    order: Vec<String>,
    options: Box<dyn Fn(&mut Options)>,
    rng: Rng,
    datagrams: u64,
    now: u64,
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

    /// Starts a node afresh.
    pub fn restart(&mut self, name: &str) -> Result<()> {
        let mut options = Options { entropy: Box::new(Rng::seeded(self.rng.next_u64())), ..Options::default() };
        (self.options)(&mut options);
        let node = Some(self.testbed.node(name, options)?);
        *self.place(name)? = Place { node, ..Place::default() };
        Ok(())
    }

    /// Makes a node cheat.
    pub fn cheat(&mut self, name: &str, cheat: Cheat) -> Result<()> {
        let seed = self.rng.next_u64();
        cheat.install(self.node(name)?, seed)
    }

    /// Has a source send all that the reader gives.
    pub fn send(&mut self, source: &str, input: impl BufRead + 'static) -> Result<()> {
        self.node(source)?.write(&[])?;
        let place = self.place(source)?;
        place.input = Some(Box::new(input));
        place.sending = true;
        Ok(())
    }

    /// Puts a datagram in a node's inbox, as if it came from `via`.
    pub fn inject(&mut self, via: Option<NodeId>, to: &str, datagram: Vec<u8>, delay: u64) -> Result<()> {
        self.datagrams += 1;
        let key = (self.now + delay, self.datagrams);
        self.place(to).map(|place| _ = place.inbox.insert(key, (via, datagram)))
    }

    fn carry(&mut self, from: &str, via: NodeId, to: NodeId, mut bytes: Vec<u8>) -> Result<()> {
        let (Faults { loss, duplicate, reorder, corrupt }, Some(to)) = (self.faults, self.names.get(&to).cloned())
        else {
            return Ok(());
        };
        if !self.tap.as_mut().is_none_or(|tap| tap(from, &to, &mut bytes)) || self.rng.chance(loss) {
            return Ok(());
        }
        let copy = self.rng.chance(duplicate).then(|| bytes.clone());
        for mut bytes in copy.into_iter().chain([bytes]) {
            if self.rng.chance(corrupt) && !bytes.is_empty() {
                let bit = self.rng.below(8 * bytes.len());
                bytes[bit / 8] ^= 1 << (bit % 8);
            }
            let delay = if self.rng.chance(reorder) { 1 + self.rng.below(8) as u64 } else { 0 };
            self.inject(Some(via), &to, bytes, delay)?;
        }
        Ok(())
    }

    fn record(&mut self, name: &str, event: &Event) {
        let (report, name_of) = (&mut self.report, |id: &NodeId| self.names.get(id).cloned().unwrap_or_default());
        match event {
            Event::Complete { source, .. } => _ = report.complete.insert((name.into(), name_of(source))),
            Event::Conviction { conviction, first_hand: true } => {
                report.convictions.push((conviction.clone(), name.into()))
            }
            Event::Suspicion { node, cause } => _ = report.suspicions.insert((name_of(node), name.into(), *cause)),
            Event::SinkLost { sink, cause } => {
                // The source may not know, since the evidence would have had to pass the convicted node.
                let node = self.places.get(&name_of(sink)).and_then(|place| place.node.as_ref());
                let cause = if node.is_some_and(Node::is_cut_off) { Cause::NoPath } else { *cause };
                report.lost.entry(name_of(sink)).or_insert(cause);
            }
            Event::Finished { .. } => self.places.get_mut(name).into_iter().for_each(|place| place.sending = false),
            _ => {}
        }
    }

    fn run_node(&mut self, name: &str, on_event: &mut dyn FnMut(&str, Event) -> Result<()>) -> Result<()> {
        let now = self.now;
        let Some(Place { node: Some(node), inbox, input, sending }) = self.places.get_mut(name) else { return Ok(()) };
        while let Some(entry) = inbox.first_entry().filter(|entry| entry.key().0 <= now) {
            let (via, bytes) = entry.remove();
            node.receive(via, &bytes, now);
        }
        let (me, mut sent, mut events) = (node.member().id, Vec::new(), Vec::new());
        loop {
            while let Some(transmit) = node.poll_transmit(now)? {
                sent.push(transmit);
            }
            events.extend(core::iter::from_fn(|| node.poll_event()));
            *sending &= !events.iter().any(|event| matches!(event, Event::Finished { .. }));
            if let Some(reader) = input.as_mut().filter(|_| *sending) {
                let data = reader.fill_buf().map_err(|cause| error!(System, "cannot read the input: {cause}"))?;
                if data.is_empty() {
                    *input = None;
                    node.finish()?;
                } else {
                    let taken = node.write(data)?;
                    reader.consume(taken);
                }
            }
            if node.poll_timeout() > now {
                break;
            }
        }
        let neighbours: Vec<_> = node.neighbours().collect();
        for transmit in sent {
            self.report.bytes += transmit.bytes().len() as u64;
            for to in neighbours.iter().filter(|id| [**id, NodeId::BROADCAST].contains(&transmit.to())) {
                self.carry(name, me, *to, transmit.bytes().to_vec())?;
            }
        }
        events.into_iter().try_for_each(|event| {
            self.record(name, &event);
            on_event(name, event)
        })
    }

    /// Gives each node a turn, and moves the clock to the next moment at which one has something to do.
    pub fn step(&mut self, on_event: &mut dyn FnMut(&str, Event) -> Result<()>) -> Result<()> {
        self.order.clone().iter().try_for_each(|name| self.run_node(name, on_event))?;
        self.places.values_mut().filter(|place| place.node.is_none()).for_each(|place| place.inbox.clear());
        let arrivals = self.places.values().filter_map(|place| Some(place.inbox.keys().next()?.0));
        let timeouts = self.places.values().filter_map(|place| Some(place.node.as_ref()?.poll_timeout()));
        self.now = arrivals.chain(timeouts).min().unwrap_or_default().max(self.now + 1);
        Ok(())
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
        let is_idle = |place: &Place| place.node.as_ref().is_none_or(Node::is_idle);
        while self.now < end && !self.places.values().all(is_idle) {
            self.step(on_event)?;
        }
        Ok(())
    }
}
