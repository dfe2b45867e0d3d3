//! A flooding neighbour cannot push a node over its budget, stop its honest traffic or make it an amplifier.

use crate::flood::{Flood, Flooder};
use crate::support::*;
use snc::node::{Counter, Event, Node, Options};
use std::cell::RefCell;
use std::rc::Rc;

/// X is a spare parent of N, and Y a spare child.
const NETWORK: &str = "suite = 'ed25519'\ntransport = 'plain'\nblock_size = 8192\nwindow = 16\nprotocol = 'log-pip'\nwait_ms = 5\nsinks = ['D']\nnodes.N.require = ['A']
    links = ['S -> A -> N -> D', 'S -> X -> N -> Y']";
const BUDGET: usize = 4 << 20;

/// A node that runs outside the world, so that its memory can be counted.
struct Victim {
    node: Node,
    held: i64,
    peak: i64,
}

impl Victim {
    fn call(&mut self, call: impl FnOnce(&mut Node)) {
        let used = allocation_counter::measure(|| call(&mut self.node));
        self.peak = self.peak.max(self.held + used.bytes_max as i64);
        self.held += used.bytes_current;
    }
}

fn withstands(flood: Flood) {
    let (mut trial, name) = (Trial::new(NETWORK), if flood.is_from_child() { "Y" } else { "X" });
    let (testbed, inbox) = (trial.world.testbed().clone(), Rc::new(RefCell::new(Vec::new())));
    let (ids, arrived) = (testbed.clone(), inbox.clone());
    trial.world.tap = Some(Box::new(move |from, to, bytes| {
        arrived.borrow_mut().extend((to == "N").then(|| (ids.id(from).unwrap(), bytes.clone())));
        to != "N"
    }));
    ["N", name].iter().for_each(|name| trial.world.stop(name).unwrap());
    let mut options = Options::default();
    options.memory_budget = BUDGET;
    let mut victim = Victim { node: testbed.node("N", options).unwrap(), held: 0, peak: 0 };
    let mut flooder = Flooder::new(flood, &testbed, name, "N");
    let (mut flooded, mut reflected, mut datagram) = (0, 0, Vec::with_capacity(1 << 16));

    trial.send("S", data(1 << 20));
    for _ in 0..8000 {
        let now = trial.world.now();
        for bytes in [flooder.datagram(), flooder.datagram()] {
            flooded += bytes.len();
            victim.call(|node| node.receive(Some(flooder.id), &bytes, now));
        }
        inbox.take().iter().for_each(|(via, bytes)| victim.call(|node| node.receive(Some(*via), bytes, now)));
        loop {
            let mut to = None;
            datagram.clear();
            victim.call(|node| {
                to = node.poll_transmit(now).unwrap().inspect(|it| datagram.extend(it.bytes())).map(|it| it.to())
            });
            let Some(to) = to else { break };
            if to == flooder.id {
                flooder.hear(&datagram);
                reflected += datagram.len();
            }
            trial.world.inject(testbed.id("N").ok(), &testbed.manifest.members()[to.index()].name, datagram.clone(), 0);
        }
        victim.call(|node| assert!(!matches!(node.poll_event(), Some(Event::Conviction { .. }))));
        // Keeps the clock from skipping ahead.
        trial.world.inject(None, "D", Vec::new(), 1);
        trial.step();
    }

    let (node, honest) = (&victim.node, testbed.id("A").unwrap());
    let (owed, checks) = (node.counter(flooder.id, Counter::Sent) as usize * 10_000, node.signatures_checked());
    println!("{flood:?}: peak {}, {flooded} bytes in, {reflected} out, {owed} owed, {checks} checks", victim.peak);
    assert_eq!(trial.assert_delivered().convicted(), [""; 0]);
    assert!(victim.peak < BUDGET as i64);
    let drops = [Counter::Unreadable, Counter::TooEarly, Counter::Duplicate, Counter::Unresolved, Counter::Throttled];
    assert!(drops.iter().any(|counter| node.counter(flooder.id, *counter) > 1000), "the flood has reached it");
    assert_eq!([Counter::Throttled, Counter::Unresolved].map(|counter| node.counter(honest, counter)), [0, 0]);
    // Each frame may be repaired twice. Beyond that, far less goes out than came in.
    assert!(reflected <= 3 * owed + flooded / 4);
    assert!(checks < 6000, "of 16000 signed datagrams");
}

#[test]
fn a_node_withstands_junk() {
    withstands(Flood::Junk);
}

#[test]
fn a_node_withstands_far_future_rounds() {
    withstands(Flood::FarFuture);
}

#[test]
fn a_node_withstands_unknown_descriptors() {
    withstands(Flood::UnknownDescriptors);
}

#[test]
fn a_node_withstands_endless_challenges() {
    withstands(Flood::Challenges);
}

#[test]
fn a_node_withstands_endless_repair_requests() {
    withstands(Flood::Repairs);
}

#[test]
fn a_node_withstands_bogus_evidence() {
    withstands(Flood::Evidence);
}

#[test]
fn a_stranger_gets_no_answer_to_anything() {
    let testbed = testbed(NETWORK);
    for flood in Flood::ALL {
        let (mut node, mut stranger) =
            (testbed.node("D", Options::default()).unwrap(), Flooder::new(flood, &testbed, "X", "D"));
        while node.poll_transmit(0).unwrap().is_some() {}
        (0..50).for_each(|_| node.receive(None, &stranger.datagram(), 1));
        assert!(node.poll_transmit(1).unwrap().is_none() && node.signatures_checked() == 0);
    }
}

#[test]
fn a_budget_that_cannot_hold_one_round_is_refused() {
    let mut options = Options::default();
    options.memory_budget = 100_000;
    assert!(testbed(NETWORK).node("N", options).err().unwrap().to_string().contains("too small; this node needs"));
}
