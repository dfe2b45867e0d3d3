//! QUIC links on virtual wires: how full they get, what they cost, and who may use them.

use crate::support::*;
use snc::crypto::Rng;
use snc::node::{Counter, Event, LinkState, Node, Options};
use snc::sim::{Testbed, Wire};
use std::cell::Cell;
use std::net::SocketAddr;
use std::rc::Rc;

const DEFAULTS: &str = "version = 2\nsuite = 'ed25519'";
const CHAIN: &str = "links = ['S -> R -> D']";

/// Sends what the links carry in `seconds`. The goodput must reach `share` of that, with little lost to full queues.
#[track_caller]
fn assert_fills(rate: f64, delay: u64, loss: f64, queue_ms: u64, seconds: f64, share: f64) {
    let (mut wire, capacity) = (Wire::new(rate, delay), rate * (1.0 - loss));
    wire.loss = loss;
    wire.queue_ms = queue_ms;
    let mut trial = Trial::wired(&format!("{DEFAULTS}\n{CHAIN}"), wire);
    let longest = Rc::new(Cell::new(0));
    let seen = longest.clone();
    trial.world.tap = Some(Box::new(move |_, _, bytes| {
        seen.set(seen.get().max(bytes.len()));
        true
    }));
    trial.send_file("S", data((capacity * 125_000.0 * seconds) as usize)).run().assert_nobody_accused();
    let (overflowed, bytes, found) = (trial.world.overflowed, trial.world.bytes, trial.rate_of("D") / capacity);
    println!("{rate} Mbit/s, {delay} ms, loss {loss}: {found:.3}, overflow {}", overflowed as f64 / bytes as f64);
    assert!(found >= share, "{found}");
    assert!(overflowed * 20 <= bytes);
    assert!(longest.get() <= 1500 - 48, "no datagram may need fragments, even over IPv6");
    // At such a loss even the handshake may outlast a stall.
    assert!(loss >= 0.3 || (trial.world.report.absences.is_empty() && trial.world.report.blamed.is_empty()));
}

#[test]
fn a_clean_link_is_filled() {
    assert_fills(10.0, 15, 0.0, 100, 15.0, 0.8);
}

#[test]
fn a_gigabit_link_needs_no_setting() {
    assert_fills(1000.0, 1, 0.0, 10, 1.0, 0.7);
}

#[test]
fn a_short_queue_is_not_overrun() {
    assert_fills(20.0, 20, 0.0, 5, 12.0, 0.7);
    assert_fills(1.0, 5, 0.1, 50, 30.0, 0.8);
}

#[test]
fn ends_that_nap_do_not_overrun_a_short_queue() {
    let mut wire = Wire::new(20.0, 20);
    wire.queue_ms = 5;
    let mut trial = Trial::wired(&format!("{DEFAULTS}\nlinks = ['S -> D']"), wire);
    trial.send_file("S", data(20_000_000));
    while trial.world.is_sending() {
        for (name, period) in [("S", 4), ("D", 5)] {
            if trial.world.now() % period == 1 {
                trial.world.pause(name, period - 2);
            }
        }
        trial.run_for(1);
    }
    assert!(trial.rate_of("D") >= 14.5, "{}", trial.rate_of("D"));
}

#[test]
fn a_long_round_trip_needs_no_setting() {
    assert_fills(4.0, 300, 0.005, 300, 60.0, 0.7);
}

#[test]
fn random_loss_is_not_taken_for_congestion() {
    assert_fills(10.0, 3, 0.1, 100, 20.0, 0.8);
    assert_fills(3.0, 5, 0.3, 100, 30.0, 0.7);
}

#[test]
fn a_neighbours_short_pauses_are_not_taken_for_a_queue() {
    let mut trial = Trial::wired(&format!("{DEFAULTS}\nlinks = ['S -> D']"), Wire::new(100.0, 10));
    trial.world.wire.loss = 0.01;
    trial.send_file("S", data(25_000_000));
    while trial.world.is_sending() {
        trial.world.pause("D", 15);
        trial.run_for(50);
    }
    assert!(trial.rate_of("D") >= 70.0, "{}", trial.rate_of("D"));
}

#[test]
fn a_queue_that_other_traffic_had_built_is_not_kept_full() {
    // For a second, 40 ms of the round trip stand for the queue of a flow that came first. Then that flow yields.
    let mut wire = Wire::new(10.0, 35);
    wire.queue_ms = 50;
    let mut trial = Trial::wired(&format!("{DEFAULTS}\nlinks = ['S -> D']"), wire);
    trial.send_file("S", data(20_000_000)).run_for(1500);
    for delay in (15..35).rev() {
        trial.world.wire.delay_ms = delay;
        trial.run_for(100);
    }
    trial.run_for(5000);
    let before = (trial.world.overflowed, trial.world.bytes);
    trial.run_for(5000);
    let (overflowed, bytes) = (trial.world.overflowed - before.0, trial.world.bytes - before.1);
    assert!(bytes > 5_000_000 && overflowed * 1000 <= 3 * bytes, "{overflowed} of {bytes}");
}

#[test]
fn a_frame_may_take_a_second_to_arrive() {
    assert_fills(0.25, 20, 0.02, 500, 22.0, 0.7);
}

#[test]
fn the_butterfly_beats_any_routing() {
    let links = "links = ['S -> A -> N -> M -> D1', 'S -> B -> N', 'M -> D2', 'A -> D1', 'B -> D2']";
    let mut trial = Trial::wired(&format!("{DEFAULTS}\n{links}"), Wire::new(4.0, 10));
    trial.world.faults.loss = 0.01;
    trial.send_file("S", data(20_000_000)).run().assert_nobody_accused();
    assert!(trial.rate_of("D1").min(trial.rate_of("D2")) >= 1.55 * 4.0, "{}", trial.rate_of("D1"));
    assert!(trial.world.report.blamed.is_empty());
}

#[test]
fn stated_rates_let_unequal_paths_add_up() {
    let rates = "[rates]\ndefault = 1\n'S -> A' = 6\n'A -> D' = 5";
    let mut wire = Wire::new(0.0, 10);
    wire.rate = None;
    let mut trial = Trial::wired(&format!("{DEFAULTS}\nlinks = ['S -> A -> D', 'S -> B -> D']\n{rates}"), wire);
    let network = trial.world.testbed().network.clone();
    assert_eq!(network.rates().max_flow(network.graph(), network.find("D").unwrap().id), Some(6000));
    let rate = trial.send_file("S", data(12_000_000)).run().rate_of("D");
    assert!(rate >= 0.7 * 6.0, "{rate}");
}

#[test]
fn a_stated_rate_caps_the_pace_of_quic_and_of_plain_links() {
    for transport in ["quic", "plain"] {
        let text = format!("{SECOND}\ntransport = '{transport}'\n{CHAIN}\n[rates]\ndefault = 2");
        let rate = Trial::wired(&text, Wire::new(100.0, 1)).send_file("S", data(1_000_000)).run().rate_of("D");
        assert!((1.0..2.0).contains(&rate), "{transport}: {rate}");
    }
}

#[test]
fn a_link_is_plain_if_either_end_is() {
    let mut trial = Trial::second("links = ['S -> A -> B -> D']\nnodes.B.transport = 'plain'");
    trial.send("S", data(100_000)).run().assert_delivered();
    let [s, b] = ["S", "B"].map(|name| trial.world.testbed().id(name).unwrap());
    let node = trial.world.node("A").unwrap();
    assert_eq!([s, b].map(|id| node.link_health(id).unwrap().is_quic), [true, false]);
}

#[test]
fn a_trickle_is_neither_delayed_nor_padded() {
    let mut trial = Trial::new(&format!("version = 2\n{CHAIN}"));
    trial.world.node("S").unwrap().set_flush_after(Some(20)).unwrap();
    trial.run_for(500);
    let before = trial.world.bytes;
    for record in 1..=100 {
        let (began, bytes) = (trial.world.now(), data(100));
        assert_eq!(trial.world.node("S").unwrap().write(&bytes).unwrap(), 100);
        trial.world.inject(None, "D", Vec::new(), 49);
        trial.run_for(49);
        assert_eq!(trial.received.values().next().unwrap().len(), 100 * record, "at {began}");
    }
    let per_record_and_link = (trial.world.bytes - before) / 100 / 2;
    assert!(per_record_and_link <= 3000, "{per_record_and_link}");
}

#[test]
fn link_health_shows_the_rate_the_round_trip_and_the_loss() {
    let mut trial = Trial::wired(&format!("{SECOND}\n{CHAIN}"), Wire::new(2.0, 30));
    trial.world.faults.loss = 0.1;
    trial.send("S", data(2_000_000)).run_for(6000);
    let [s, d] = ["S", "D"].map(|name| trial.world.testbed().id(name).unwrap());
    let link = trial.world.node("R").unwrap().link_health(d).unwrap();
    assert!(link.state == LinkState::Up && !link.is_parent && (1_000_000..2_500_000).contains(&link.rate), "{link:?}");
    assert!((60..200).contains(&link.round_trip_ms) && (60_000..160_000).contains(&link.loss_ppm), "{link:?}");
    let node = trial.world.node("R").unwrap();
    assert!(node.counter(s, Counter::Owed) > 100 && node.counter(s, Counter::Owed) == node.counter(s, Counter::Came));
    trial.world.stop("D").unwrap();
    trial.run_for(3000);
    assert_eq!(trial.world.node("R").unwrap().link_health(d).unwrap().state, LinkState::Down);
}

/// S, whose address D knows, and D, which speaks from wherever `at` says.
struct Pair {
    source: Node,
    sink: Node,
    at: SocketAddr,
    now: u64,
    received: usize,
}

impl Pair {
    fn new(testbed: &Testbed) -> Self {
        let [source, sink] = ["S", "D"].map(|name| testbed.node(name, Options::default()).unwrap());
        Self { source, sink, at: "192.0.2.1:1000".parse().unwrap(), now: 0, received: 0 }
    }

    fn run_for(&mut self, milliseconds: u64) {
        for now in self.now..self.now + milliseconds {
            while let Some(transmit) = self.sink.poll_transmit(now).unwrap() {
                self.source.receive_from(None, self.at, transmit.bytes(), now);
            }
            while let Some(transmit) = self.source.poll_transmit(now).unwrap() {
                if transmit.address() == Some(self.at) {
                    self.sink.receive(Some(self.source.member().id), transmit.bytes(), now);
                }
            }
            while let Some(event) = self.sink.poll_event() {
                if let Event::Data { bytes, .. } = event {
                    self.received += bytes.len();
                }
            }
        }
        self.now += milliseconds;
    }

    fn send(&mut self, len: usize) {
        assert_eq!(self.source.write(&data(len)).unwrap(), len);
        self.source.flush().unwrap();
    }
}

#[test]
fn a_neighbour_with_no_address_is_answered_and_followed() {
    for transport in ["quic", "plain"] {
        let mut pair = Pair::new(&testbed(&format!("{SECOND}\ntransport = '{transport}'\nlinks = ['S -> D']")));
        for (place, total) in [("192.0.2.1:1000", 5000), ("192.0.2.1:2000", 10_000), ("[2001:db8::1]:3000", 15_000)] {
            pair.at = place.parse().unwrap();
            pair.send(5000);
            pair.run_for(2500);
            assert_eq!(pair.received, total, "{transport} {place}");
        }
    }
}

#[test]
fn a_strangers_datagrams_earn_no_larger_reply_and_move_nobody() {
    let testbed = testbed(&format!("{SECOND}\nlinks = ['S -> D']"));
    let (mut pair, mut rng) = (Pair::new(&testbed), Rng::seeded(1));
    pair.run_for(100);
    // A genuine first datagram is the most that a stranger can have: it needs no key.
    let call = testbed.node("D", Options::default()).unwrap().poll_transmit(0).unwrap().unwrap();
    let (mut offered, mut answered, mut held) = (0, 0, 0);
    for i in 0..3000u16 {
        let (stranger, mut bytes) = (SocketAddr::from(([198, 51, 100, 7], 1 + i)), call.bytes().to_vec());
        match i % 3 {
            0 => {}
            1 => bytes[12 + rng.below(1000)] ^= 1,
            _ => bytes.truncate(rng.below(1200)),
        }
        offered += bytes.len();
        held += allocation_counter::measure(|| {
            pair.source.receive_from(None, stranger, &bytes, pair.now);
            while let Some(reply) = pair.source.poll_transmit(pair.now).unwrap() {
                assert!(reply.address() == Some(pair.at) || reply.bytes().len() <= bytes.len());
                answered += reply.bytes().len();
            }
        })
        .bytes_current;
    }
    assert!(answered < offered / 4 && held < 100_000, "{answered} of {offered}, {held} held");
    pair.send(5000);
    pair.run_for(300);
    assert_eq!(pair.received, 5000);
}

#[test]
fn endless_calls_from_a_neighbours_address_stay_within_the_budget_and_leave_its_link_alone() {
    let testbed = testbed(&format!("{SECOND}\nlinks = ['S -> D']"));
    let (mut pair, mut held) = (Pair::new(&testbed), 0);
    pair.run_for(100);
    for _ in 0..300 {
        let call = testbed.node("S", Options::default()).unwrap().poll_transmit(0).unwrap().unwrap();
        held += allocation_counter::measure(|| {
            pair.sink.receive(testbed.id("S").ok(), call.bytes(), pair.now);
            pair.run_for(20);
        })
        .bytes_current;
        assert!(held < 1 << 20, "{held}");
    }
    pair.send(5000);
    pair.run_for(300);
    assert_eq!(pair.received, 5000);
}

#[test]
fn a_node_with_another_nodes_key_gets_no_link_and_is_named() {
    let ids = testbed(&format!("{SECOND}\nlinks = ['S -> D', 'S -> X -> D']"));
    let ([s, x], lines) =
        (["S", "X"].map(|name| ids.id(name).unwrap()), std::sync::Arc::<std::sync::Mutex<String>>::default());
    let (mut options, log) = (Options::default(), lines.clone());
    options.log = Some(Box::new(move |line| log.lock().unwrap().push_str(line)));
    let (mut sink, mut impostor) = (ids.node("D", options).unwrap(), ids.impostor("X", "S").unwrap());
    for now in 0..500 {
        while let Some(transmit) = impostor.poll_transmit(now).unwrap() {
            sink.receive(Some(s), transmit.bytes(), now);
        }
        while let Some(transmit) = sink.poll_transmit(now).unwrap() {
            if transmit.to() == s {
                impostor.receive(ids.id("D").ok(), transmit.bytes(), now);
            }
        }
    }
    assert!(sink.counter(s, Counter::WrongKey) > 0 && sink.counter(x, Counter::WrongKey) == 0);
    assert_eq!(sink.link_health(s).unwrap().state, LinkState::Down);
    assert!(lines.lock().unwrap().contains("S: 1 dropped: wrong_key (the other end lacks the key"));
}

#[test]
fn a_relays_memory_stays_within_its_budget_behind_a_slow_child() {
    const BUDGET: usize = 8 << 20;
    let testbed = testbed(&format!("{DEFAULTS}\n{CHAIN}"));
    let mut options = Options::default();
    options.memory_budget = BUDGET;
    let mut relay = testbed.node("R", options).unwrap();
    let mut ends = ["S", "D"].map(|name| testbed.node(name, Options::default()).unwrap());
    let (file, mut held, mut peak) = (data(1 << 20), 0, 0);
    let mut outbox: Vec<(u64, Vec<u8>)> = Vec::new();
    let mut counted = |call: &mut dyn FnMut()| {
        let used = allocation_counter::measure(call);
        peak = peak.max(held + used.bytes_max as i64);
        held += used.bytes_current;
    };
    for now in 0..3000 {
        while ends[0].write(&file).unwrap() > 0 {}
        while ends[1].poll_event().is_some() {}
        for end in &mut ends {
            // The sink's link takes two datagrams a millisecond.
            let (id, most) = (end.member().id.0, if end.member().sink { 2 } else { usize::MAX });
            for (_, bytes) in outbox.iter().filter(|(to, _)| *to == id).take(most) {
                end.receive(Some(relay.member().id), bytes, now);
            }
            while let Some(transmit) = end.poll_transmit(now).unwrap() {
                counted(&mut || relay.receive(Some(end.member().id), transmit.bytes(), now));
            }
        }
        outbox.clear();
        loop {
            let mut transmit = None;
            counted(&mut || transmit = relay.poll_transmit(now).unwrap());
            let Some(sent) = &transmit else { break };
            outbox.push((sent.to().0, sent.bytes().to_vec()));
            counted(&mut || transmit = None);
        }
    }
    let accepted = relay.counter(testbed.id("S").unwrap(), Counter::Accepted);
    assert!(accepted > 100 && peak < BUDGET as i64, "{accepted} frames, {peak} bytes");
}
