//! Whole fixed networks under `check = "hashes"`. Each test whose name begins with `rule_` plays one rule of tracing.

use crate::lab::Lab;
use crate::support::*;
use crate::trace_rules::{HASHES, polluted};
use snc::crypto::Rng;
use snc::network::NodeId;
use snc::node::{Cause, Counter, Event};
use snc::protocol::Fault;
use snc::sim::{Cheat, Wire, World};
use snc::wire::*;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

/// X and then Y lie on one of the sink's two ways, and each mixes two inputs.
const TWO_IN_A_ROW: &str = "links = ['S -> X -> Y -> D', 'S -> X', 'X -> Y', 'S -> B -> D']";
const FILE: usize = 512 * 40;

type Tape = Rc<RefCell<Vec<Vec<u8>>>>;

fn trial(text: &str, cheats: &[(&str, Cheat)]) -> Trial {
    let mut trial = Trial::wired(&format!("{SMALL}\n{HASHES}\n{text}"), Wire::new(2.0, 5));
    for (name, cheat) in cheats {
        trial.world.cheat(name, *cheat).unwrap();
    }
    trial
}

/// Each convicted node with its fault, and whether the evidence is a trace's.
fn convictions(trial: &Trial) -> BTreeSet<(String, u32, bool)> {
    trial.convicted();
    let found = trial.events.iter().filter_map(|(_, event)| match event {
        Event::Conviction { conviction, first_hand: true } => Some(conviction),
        _ => None,
    });
    let is_traced = |evidence| Kind::of(evidence).unwrap().0 == Kind::TraceEvidence;
    found.map(|it| (it.name().to_owned(), it.fault() as u32, is_traced(it.evidence()))).collect()
}

fn bars(trial: &Trial) -> Vec<(String, String)> {
    let barred = trial.events.iter().filter_map(|(_, event)| match event {
        Event::Barred { parent, child } => Some((trial.world.name(*parent), trial.world.name(*child))),
        _ => None,
    });
    barred.collect()
}

fn run_until(trial: &mut Trial, is_done: impl Fn(&Trial) -> bool) {
    while !is_done(trial) {
        assert!(trial.world.now() < 60_000);
        trial.step();
    }
}

/// The most frames that the source has sent on one lane.
fn rounds(trial: &mut Trial, source: &str) -> u64 {
    let node = trial.world.node(source).unwrap();
    let links = node.manifest().graph().children(node.member().id).to_vec();
    links.iter().map(|link| node.counter(link.node, Counter::Sent) / link.lanes as u64).max().unwrap()
}

/// Every sealed message on plain links, and the notes in the statuses.
fn record(trial: &mut Trial) -> Tape {
    let tape = Rc::new(RefCell::new(Vec::new()));
    let recorder = tape.clone();
    trial.world.tap = Some(Box::new(move |_, _, bytes| {
        let status = Envelope::parse(bytes).and_then(|envelope| Status::parse(&envelope)).unwrap_or_default();
        recorder.borrow_mut().extend(status.notes.into_iter().chain([bytes.clone()]));
        true
    }));
    tape
}

fn beacons(tape: &RefCell<Vec<Vec<u8>>>) -> Vec<Beacon> {
    tape.borrow().iter().filter_map(|bytes| Beacon::parse(&Envelope::parse(bytes).ok()?).ok()).collect()
}

#[test]
fn data_of_any_length_arrives_in_as_few_rounds_as_the_min_cut_allows() {
    for len in [0, 1, 63, 64, 65, 200, 511, 512, 513, FILE + 1] {
        let mut trial = trial(BUTTERFLY, &[]);
        trial.send_file("S", data(len)).run().assert_delivered().assert_nobody_accused();
        assert_eq!(rounds(&mut trial, "S"), len.div_ceil(128).max(1) as u64, "{len}");
    }
}

#[test]
fn a_source_sends_as_many_blocks_uncoded_as_its_rank_and_codes_on_further_lanes() {
    let links = "links = ['S -> A -> D1', 'S -> B -> D1', 'S -> C -> D2', 'A -> D2', 'B -> D3', 'C -> D3']";
    let mut trial = trial(&format!("{PLAIN}\n{links}"), &[]);
    let tape = record(&mut trial);
    trial.send_file("S", data(FILE)).run().assert_delivered();
    let payload_len = |bytes: &Vec<u8>| {
        let envelope = Envelope::parse(bytes).ok().filter(|envelope| envelope.from == NodeId::at(0))?;
        Some(FrameHead::split(&envelope).ok()?.payload.len())
    };
    let lens = Vec::from_iter(tape.borrow().iter().filter_map(payload_len));
    let count = |len| lens.iter().filter(|it| **it == len).count();
    assert_eq!([count(64), count(96)], [FILE / 64, FILE / 128]);
}

#[test]
fn a_link_that_is_lost_midway_costs_only_repairs() {
    let mut trial = trial(BUTTERFLY, &[]);
    trial.send_file("S", data(FILE)).run_until_received(FILE / 4);
    trial.world.stop("A").unwrap();
    trial.run().assert_delivered();
    assert!(rounds(&mut trial, "S") < (FILE / 64 + 64) as u64);
}

#[test]
fn rule_a_polluter_is_convicted_by_a_trace_and_the_relay_below_is_innocent() {
    for cheat in [Cheat::Pollute, Cheat::PolluteRarely, Cheat::PolluteQuietly] {
        let mut trial = trial(TWO_IN_A_ROW, &[("X", cheat)]);
        trial.send_file("S", data(FILE)).run().assert_delivered();
        assert_eq!(convictions(&trial), [("X".into(), Fault::WrongPayload as u32, true)].into(), "{cheat:?}");
        assert_eq!(trial.count("B", |event| matches!(event, Event::Conviction { .. })), 1);
        // One alarm was enough, so no frame from before it has spoiled the repair.
        assert!(bars(&trial).is_empty() && rounds(&mut trial, "S") < (FILE / 64 + 80) as u64, "{cheat:?}");
    }
}

#[test]
fn rule_after_a_wrong_block_a_sink_takes_only_later_runs() {
    // Wrong frames are still on their way when the repairs come.
    let mut trial = trial(&format!("{PLAIN}\n{TWO_IN_A_ROW}"), &[("X", Cheat::Pollute)]);
    trial.world.set_wire("Y", "D", Wire::new(0.3, 100));
    let tape = record(&mut trial);
    trial.send_file("S", data(FILE)).run().assert_delivered();
    let alarms =
        tape.borrow().iter().filter(|it| Kind::of(it).unwrap().0 == Kind::Alarm).cloned().collect::<BTreeSet<_>>();
    assert_eq!((alarms.len(), beacons(&tape).iter().map(|beacon| beacon.era).max()), (1, Some(1)));
}

#[test]
fn rule_two_that_keep_silent_have_their_link_barred_and_nobody_is_convicted() {
    let mut trial = trial(TWO_IN_A_ROW, &[("X", Cheat::PolluteQuietly), ("Y", Cheat::Collude)]);
    trial.send_file("S", data(FILE));
    run_until(&mut trial, |trial| !bars(trial).is_empty());
    assert_eq!((bars(&trial), trial.convicted().len()), (vec![("X".into(), "Y".into())], 0));
    // It goes on using the barred link, and that convicts it.
    trial.run().assert_delivered();
    assert_eq!(convictions(&trial), [("Y".into(), Fault::BarredInput as u32, false)].into());
}

#[test]
fn rule_a_colluder_cannot_keep_a_convicted_input() {
    let links = "links = ['S -> X -> Y -> D', 'S -> X', 'S -> Y', 'X -> D', 'S -> D']";
    let mut trial = trial(links, &[("X", Cheat::Pollute), ("Y", Cheat::Collude)]);
    trial.send_file("S", data(FILE)).run().assert_delivered();
    let faults = Vec::from_iter(convictions(&trial).into_iter().map(|(name, fault, _)| (name, fault)));
    assert_eq!(faults, [("X".into(), Fault::WrongPayload as u32), ("Y".into(), Fault::BarredInput as u32)]);
}

#[test]
fn rule_a_late_answer_lifts_the_bar_and_the_trace_goes_on() {
    let mut trial = trial(&format!("{PLAIN}\n{TWO_IN_A_ROW}"), &[("X", Cheat::Pollute)]);
    trial.world.tap = Some(Box::new(|_, to, bytes| {
        let status = Envelope::parse(bytes).and_then(|envelope| Status::parse(&envelope)).unwrap_or_default();
        to != "S" || status.notes.iter().all(|note| Kind::of(note).unwrap().0 != Kind::Frame)
    }));
    trial.send_file("S", data(FILE));
    run_until(&mut trial, |trial| !bars(trial).is_empty());
    trial.world.tap = None;
    trial.run_for(3000);
    trial.run().assert_delivered();
    assert_eq!(trial.count("S", |event| matches!(event, Event::BarLifted { .. })), 1);
    assert_eq!(convictions(&trial), [("X".into(), Fault::WrongPayload as u32, true)].into());
}

#[test]
fn rule_a_barred_link_that_is_the_only_way_is_tried_again() {
    let links = "links = ['S -> X -> Y -> D', 'S -> X', 'X -> Y']";
    let mut trial = trial(links, &[("X", Cheat::PolluteQuietly), ("Y", Cheat::Collude)]);
    trial.send_file("S", data(FILE));
    run_until(&mut trial, |trial| !bars(trial).is_empty());
    // X mends its ways, and both still keep silent.
    trial.world.cheat("X", Cheat::Collude).unwrap();
    let barred_at = trial.world.now();
    assert!(trial.run().time_of("D") < barred_at + 15_000 && trial.convicted().is_empty());
}

#[test]
fn rule_a_false_alarm_is_that_sinks_last() {
    let journal = Journal::default();
    // The polluter starts a second era, in which the liar could raise another.
    let text = format!("{SMALL}\n{HASHES}\nlinks = ['S -> X -> D', 'S -> X', 'S -> D', 'S -> L', 'S -> L']");
    let mut trial = journal.trial(&text, Wire::new(0.5, 5));
    trial.world.cheat("L", Cheat::FalseAlarm).unwrap();
    trial.send_file("S", data(4 * FILE)).run_until_received(FILE);
    trial.world.cheat("X", Cheat::Pollute).unwrap();
    assert!(trial.run().has_file("D"));
    assert_eq!((journal.text().matches("false alarm").count(), trial.convicted()), (1, vec!["X".into()]));
}

/// Has `name` show the source a note under this key.
fn show_source(trial: &mut Trial, lab: &Lab, name: &str, note: Vec<u8>) {
    let status = Status { to: lab.id("S"), serial: 1 << 40, notes: vec![note], ..Status::default() };
    let status = lab.sign(name, status.encode(&lab.manifest, lab.id(name)));
    trial.world.inject(Some(lab.id(name)), "S", status, 0);
    trial.run_for(100);
}

/// A transfer that the paused sink L keeps open, and an alarm over a wrong frame that X has sealed for L in round 0.
fn alarm_of_two_colluders(settings: &str) -> (Trial, Lab, Tape, Alarm) {
    let mut trial = trial(&format!("{PLAIN}\n{settings}\nlinks = ['S -> X -> L', 'S -> L']"), &[]);
    let (mut lab, tape) = (Lab::new(trial.world.testbed().clone()), record(&mut trial));
    trial.world.node("L").unwrap().set_paused(true).unwrap();
    trial.send_file("S", data(512)).run_for(300);
    let sent_by = |kind, name| {
        let is_it =
            |bytes: &&Vec<u8>| Envelope::parse(bytes).is_ok_and(|it| (it.kind, it.from) == (kind, lab.id(name)));
        tape.borrow().iter().find(is_it).cloned().unwrap()
    };
    let (descriptor, frame) = (sent_by(Kind::Descriptor, "S"), sent_by(Kind::Frame, "X"));
    let envelope = Envelope::parse(&frame).unwrap();
    let FrameParts { head, body, payload } = FrameHead::split(&envelope).unwrap();
    let mut body = FrameBody::parse(envelope.version, envelope.suite, body).unwrap().0;
    body.payload_bytes = payload.to_vec().into();
    let wrong = lab.seal(&polluted(snc::protocol::Draft { head, body, commitment: None }));
    let descriptor = lab.verifier.add_descriptor(&descriptor).unwrap().0.statement();
    let used = Used { round: 0, descriptor, helper: lab.verifier.check_helper(&wrong).unwrap().helper() };
    (trial, lab, tape, Alarm { transmission: 1, era: 0, frames: vec![used] })
}

#[test]
fn rule_only_the_sinks_own_seal_raises_its_alarm() {
    for (signer, is_traced) in [("X", false), ("L", true)] {
        let (mut trial, lab, tape, alarm) = alarm_of_two_colluders("");
        show_source(&mut trial, &lab, "X", lab.sign(signer, alarm.encode(&lab.manifest, lab.id("L"))));
        assert_eq!(beacons(&tape).iter().any(|beacon| !beacon.queries.is_empty()), is_traced);
    }
}

#[test]
fn rule_an_alarm_for_a_round_that_nodes_have_forgotten_starts_no_trace() {
    let (mut trial, lab, tape, alarm) = alarm_of_two_colluders("give_up_ms = 600000");
    trial.world.stop("L").unwrap();
    // L asks for repair after repair, until round 0 is further back than nodes keep stubs.
    for serial in 1 << 20.. {
        let beacon = beacons(&tape).pop().unwrap();
        if beacon.open_from > 0 {
            break;
        }
        let (mut report, mut echo) = (Report::default(), Echo::default());
        (echo.nonce, echo.tick) = (beacon.nonce, beacon.tick);
        (report.transmission, report.serial, report.echoes) = (1, serial, vec![echo]);
        let mark = Round { transmission: 1, index: beacon.next_round };
        report.ack = Some(Ack { mark, missing: vec![1], rate: 1, ..Ack::default() });
        let notes = vec![lab.sign("L", report.encode(&lab.manifest, lab.id("L")))];
        let status = Status { to: lab.id("S"), serial, notes, ..Status::default() };
        trial.world.inject(Some(lab.id("L")), "S", lab.sign("L", status.encode(&lab.manifest, lab.id("L"))), 0);
        trial.run_for(500);
        assert!(trial.world.now() < 100_000);
    }
    show_source(&mut trial, &lab, "X", lab.sign("L", alarm.encode(&lab.manifest, lab.id("L"))));
    let last = beacons(&tape).pop().unwrap();
    assert_eq!((last.era, last.queries), (1, Vec::new()));
}

#[test]
fn rule_a_source_with_damaged_blocks_gives_up_and_bars_nothing() {
    let mut trial = trial(BUTTERFLY, &[]);
    trial.world.damage_memory("S").unwrap();
    trial.send_file("S", data(FILE)).run();
    assert!(trial.received.is_empty() && bars(&trial).is_empty() && trial.convicted().is_empty());
    assert_eq!(Vec::from_iter(trial.world.report.lost.values()), [&Cause::Inconsistent; 2]);
}

pub const CHEATS: [Cheat; 6] =
    [Cheat::Pollute, Cheat::PolluteRarely, Cheat::PolluteQuietly, Cheat::Collude, Cheat::FalseAlarm, Cheat::Skip];

/// Returns the nodes that it convicted by a trace, and the links that it barred.
fn check_seed(seed: u64) -> (usize, usize) {
    let mut rng = Rng::seeded(seed);
    let (nodes, mut links) = (5 + rng.below(5), Vec::new());
    for node in 1..nodes {
        let count = 2 + rng.below(2);
        for parent in rng.sample(count, node) {
            links.extend(std::iter::repeat_n(format!("N{parent} -> N{node}"), 1 + usize::from(node < 3)));
        }
    }
    let (transport, policy) = (["quic", "plain"][rng.below(2)], ["", "", "require = 'all'"][rng.below(3)]);
    let sinks =
        Vec::from_iter((1..nodes).filter(|node| *node == nodes - 1 || rng.chance(0.4)).map(|node| format!("N{node}")));
    let text = format!("{SMALL}\n{HASHES}\ntransport = '{transport}'\n{policy}\nlinks = {links:?}\nsinks = {sinks:?}");
    let mut trial = Trial::of(World::new(testbed(&text), seed, |_| {}).unwrap());
    trial.world.wire = Wire::new(2.0, 1 + rng.below(30) as u64);
    trial.world.wire.loss = [0.0, 0.02][rng.below(2)];

    // Cheats come in runs, so that they can cover for each other.
    let (network, mut cheats) = (trial.world.testbed().network.clone(), Vec::new());
    let first = 1 + rng.below(nodes - 2);
    for name in (first..nodes.min(first + 1 + rng.below(3))).map(|node| format!("N{node}")) {
        let cheat = CHEATS[rng.below(CHEATS.len())];
        if trial.world.cheat(&name, cheat).is_ok() {
            cheats.push((name, cheat));
        }
    }
    let (file, context) = (data(FILE / 2 + rng.below(FILE)), format!("seed {seed}, {cheats:?}\n{text}"));
    trial.send_file("N0", file.clone()).run();

    let is_faulty = |name: &String| cheats.iter().any(|(cheat, _)| cheat == name);
    assert!(trial.received.values().all(|received| file.starts_with(received)), "a wrong byte: {context}");
    assert!(trial.convicted().iter().all(is_faulty), "{:?} is convicted: {context}", trial.convicted());
    let faulty = Vec::from_iter(cheats.iter().map(|(name, _)| network.find(name).unwrap().id));
    let reached = network.graph().reached([NodeId::at(0)].into_iter(), &faulty);
    for sink in network.nodes().iter().filter(|node| node.sink && reached[node.id.index()]) {
        assert!(trial.has_file(&sink.name), "{} {:?}: {context}", sink.name, trial.world.report.lost);
    }
    // At worst each round brings one block, each sink that was left behind is sent all again, and each cheat
    // spoils a window's worth twice: once before a bar, and once before its conviction.
    let most = (1 + sinks.len()) * file.len().div_ceil(64) + cheats.len() * 2 * 4 * 4 * 8;
    let honest_reached = network.nodes().iter().all(|node| !node.sink || reached[node.id.index()]);
    assert!(
        !honest_reached || rounds(&mut trial, "N0") <= most as u64,
        "{} rounds: {context}",
        rounds(&mut trial, "N0")
    );
    (convictions(&trial).iter().filter(|(.., is_traced)| *is_traced).count(), bars(&trial).len())
}

#[test]
fn whatever_the_cheats_do_the_right_bytes_arrive_and_nobody_honest_is_convicted() {
    let (seeds, mut traced) = (seeds(15), 0);
    let count = seeds.clone().count();
    for seed in seeds {
        traced += check_seed(seed).0;
    }
    assert!(traced >= count / 5, "only {traced} cheats were traced");
}
