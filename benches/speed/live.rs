//! One node, timed through the C ABI, in a running network whose other nodes are not timed.

use crate::abi::{Endpoint, Library};
use crate::flood::{Flood, Flooder};
use snc::crypto::Rng;
use snc::network::{Manifest, NodeId};
use snc::node::{Counter, Event};
use snc::sim::{Testbed, World};
use snc::wire::Kind;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

/// Enough for 64 rounds at every size measured.
pub const BUDGET: usize = 1 << 30;

type Inbox = Vec<(NodeId, Vec<u8>)>;

pub struct Live {
    world: World,
    node: Endpoint,
    id: NodeId,
    inbox: Rc<RefCell<Inbox>>,
    flooder: Option<Flooder>,
    data: Vec<u8>,
    /// Whether the network's clock keeps up with the time that the node takes.
    paced: bool,
    seconds: f64,
}

/// What the node did in one stretch.
#[derive(Default)]
pub struct Work {
    pub seconds: f64,
    /// Received from honest parents; at a source, sent.
    pub frames: u64,
    pub bursts: u64,
    /// Of the frames and descriptors that it sent, and how many were frames.
    pub sent: (u64, u64),
}

impl Live {
    pub fn new(library: &'static Library, testbed: &Testbed, name: &'static str, rounds: usize) -> Self {
        let options =
            move |options: &mut snc::node::Options| (options.memory_budget, options.max_rounds) = (BUDGET, rounds);
        let (mut world, inbox) = (World::new(testbed.clone(), 1, options).unwrap(), Rc::<RefCell<Vec<_>>>::default());
        let (ids, arrived) = (testbed.clone(), inbox.clone());
        world.stop(name).unwrap();
        world.tap = Some(Box::new(move |from, to, bytes| {
            arrived.borrow_mut().extend((to == name).then(|| (ids.id(from).unwrap(), std::mem::take(bytes))));
            to != name
        }));
        let data = Rng::seeded(1).bytes(1 << 20);
        if name != "S" {
            world.send("S", std::io::BufReader::with_capacity(1 << 20, Endless(data.clone()))).unwrap();
        }
        let (node, id) = (Endpoint::node(library, testbed, name, rounds), testbed.id(name).unwrap());
        Self { world, node, id, inbox, flooder: None, data, paced: false, seconds: 0.0 }
    }

    /// Stops the spare parent X and the spare child Y. With a flood, one of them sends a datagram per honest frame.
    pub fn with_flood(mut self, flood: Option<Flood>) -> Self {
        ["X", "Y"].iter().for_each(|name| self.world.stop(name).unwrap());
        let name = |flood: Flood| if flood.is_from_child() { "Y" } else { "X" };
        self.flooder = flood.map(|flood| Flooder::new(flood, self.world.testbed(), name(flood), "N"));
        Self { paced: true, ..self }
    }

    pub fn manifest(&self) -> Arc<Manifest> {
        self.world.testbed().manifest.clone()
    }

    fn frames(&self) -> u64 {
        let graph = self.world.testbed().manifest.graph();
        let (links, counter) = match graph.parents(self.id) {
            [] => (graph.children(self.id), Counter::Sent),
            parents => (parents, Counter::Accepted),
        };
        links.iter().map(|link| self.node.counter(link.node.0, counter)).sum()
    }

    fn step(&mut self) {
        // Keeps the clock from skipping ahead.
        self.world.inject(None, "S", Vec::new(), 1);
        let mut honest = |_: &str, event| {
            assert!(!matches!(event, Event::Conviction { .. } | Event::SinkLost { .. }), "{event:?}");
            Ok(())
        };
        self.world.step(&mut honest).unwrap();
    }

    fn turn(&mut self, work: &mut Work) {
        let is = |bytes: &[u8], kind| Kind::of(bytes).is_ok_and(|(found, _)| found == kind);
        let (now, before, mut arrived, mut sent) = (self.world.now(), self.frames(), self.inbox.take(), Vec::new());
        if let Some(flooder) = &mut self.flooder {
            let count = arrived.iter().filter(|(_, bytes)| is(bytes, Kind::Frame)).count();
            arrived.extend((0..count).map(|_| (flooder.id, flooder.datagram())).collect::<Vec<_>>());
        }

        let (start, mut copying) = (Instant::now(), 0.0);
        arrived.iter().for_each(|(via, bytes)| self.node.receive(via.0, bytes, now));
        while self.id == NodeId::at(0) && self.node.write(&self.data) > 0 {}
        // The second pass sends what taking the events made due.
        for _ in 0..2 {
            while let Some((to, bytes)) = self.node.poll_transmit(now) {
                let start = Instant::now();
                sent.push((NodeId(to), bytes.to_vec()));
                copying += start.elapsed().as_secs_f64();
            }
            while self.node.poll_event().is_some() {}
        }
        let seconds = start.elapsed().as_secs_f64() - copying;

        (work.seconds, self.seconds) = (work.seconds + seconds, self.seconds + seconds);
        work.frames += self.frames() - before;
        work.bursts += u64::from(self.frames() > before);
        for (to, bytes) in sent {
            if is(&bytes, Kind::Frame) || is(&bytes, Kind::Descriptor) {
                work.sent = (work.sent.0 + bytes.len() as u64, work.sent.1 + u64::from(is(&bytes, Kind::Frame)));
            }
            self.flooder.iter_mut().filter(|flooder| flooder.id == to).for_each(|flooder| flooder.hear(&bytes));
            let name = self.world.testbed().manifest.members()[to.index()].name.clone();
            self.world.inject(Some(self.id), &name, bytes, 0);
        }
        self.step();
        while self.paced && (self.world.now() as f64) < 1000.0 * self.seconds {
            self.step();
        }
    }

    pub fn run_bursts(&mut self, bursts: u64) -> Work {
        let mut work = Work::default();
        while work.bursts < bursts {
            self.turn(&mut work);
        }
        work
    }

    /// Runs until the node has worked this long, and ends on a whole burst.
    pub fn run(&mut self, seconds: f64) -> Work {
        let mut work = Work::default();
        loop {
            let bursts = work.bursts;
            self.turn(&mut work);
            if work.bursts > bursts && work.seconds >= seconds {
                return work;
            }
        }
    }
}

struct Endless(Vec<u8>);

impl std::io::Read for Endless {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        self.0.as_slice().read(out)
    }
}
