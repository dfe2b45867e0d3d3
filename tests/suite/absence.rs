//! Relays that die, stall or hold back cost their own paths and no more, and their links are named.

use crate::delivery::each_topology;
use crate::lab::{Lab, round};
use crate::support::*;
use snc::network::{Network, NodeId};
use snc::node::{Cause, Counter, Event, Finding, FindingKind, Options};
use snc::sim::{Cheat, Wire, World};
use snc::wire::{Account, Ack, Beacon, Echo, Envelope, Report, Round, Status};
use std::cell::RefCell;
use std::rc::Rc;

const PARALLEL: &str = "links = ['S -> A -> D', 'S -> B -> D']";
const FILE: usize = 1_500_000;

#[test]
fn a_relay_that_dies_costs_one_wait_and_rejoins() {
    let mut trial = Trial::second(DIAMOND);
    trial.send("S", data(FILE)).run_for(1000);
    trial.world.stop("A").unwrap();
    trial.run_for(5000);
    let before = trial.received.values().next().unwrap().len();
    assert!(before > 400_000, "{before}");
    trial.world.restart("A").unwrap();
    trial.run().assert_delivered().assert_blames_only("A");
    assert_eq!(trial.count("N", |event| matches!(event, Event::Absence { .. })), 1);
    assert_eq!(trial.count("N", |event| matches!(event, Event::Return { .. })), 1);
    assert_eq!(trial.convicted(), [""; 0]);
}

#[test]
fn a_relay_that_is_back_adds_its_rate_again() {
    let mut trial = Trial::second(PARALLEL);
    trial.world.stop("A").unwrap();
    trial.send("S", data(5 * FILE)).run_for(4000);
    trial.world.restart("A").unwrap();
    trial.run_for(5000);
    let before = trial.received.values().next().unwrap().len();
    trial.run_for(5000);
    let mbit = (trial.received.values().next().unwrap().len() - before) as f64 * 8e-6 / 5.0;
    assert!(mbit > 2.0, "one link carries 2 with its headers, and both gave {mbit}");
}

#[test]
fn a_relay_that_holds_back_is_named_and_cannot_halve_the_rest() {
    for links in [BUTTERFLY, DIAMOND, PARALLEL] {
        let alone = |cheat: Cheat| {
            let mut trial = Trial::second(links);
            trial.world.cheat("A", cheat).unwrap();
            trial.send_file("S", data(FILE)).run().assert_delivered();
            if cheat == Cheat::Delay {
                // A slow link would look the same.
                let is_bottleneck =
                    |it: &Finding| it.kind == FindingKind::Bottleneck && trial.world.name(it.parent) == "A";
                assert!(trial.world.findings().iter().any(is_bottleneck), "{links}: {:?}", trial.world.findings());
                assert_eq!(trial.world.report.blamed, [].into());
            } else {
                trial.assert_blames_only("A");
            }
            assert_eq!(trial.convicted(), [""; 0]);
            assert!(trial.world.report.absences.iter().any(|(node, ..)| node == "A"), "{cheat:?}");
            trial.sinks().iter().map(|sink| trial.time_of(sink)).max().unwrap()
        };
        let without = alone(Cheat::Silent);
        for cheat in [Cheat::Withhold, Cheat::Delay] {
            assert!(alone(cheat) < without * 3 / 2, "{links} {cheat:?}");
        }
    }
}

#[test]
fn a_false_absence_list_is_disputed_and_convicts_nobody() {
    let mut trial = Trial::second(BUTTERFLY);
    trial.world.cheat("N", Cheat::Blame).unwrap();
    trial.send("S", data(FILE)).run().assert_delivered().assert_blames_only("N");
    assert_eq!(trial.convicted(), [""; 0]);
    assert_eq!(trial.world.report.disputed, [("B".into(), "N".into())].into());
    for node in ["S", "B"] {
        assert_eq!(trial.count(node, |event| matches!(event, Event::Dispute { .. })), 1, "{node}");
    }
}

#[test]
fn blame_runs_upstream_to_the_first_link_that_failed() {
    let mut trial = Trial::second("links = ['S -> A -> M -> N -> D', 'S -> B -> D']");
    let mut broken = Wire::default();
    broken.loss = 1.0;
    trial.world.set_wire("A", "M", broken);
    trial.send("S", data(FILE)).run().assert_delivered();
    assert_eq!(trial.world.report.blamed, [("A".into(), "M".into())].into());
}

#[test]
fn a_link_that_is_too_late_for_a_relay_which_need_not_wait_is_the_bottleneck() {
    let mut trial =
        Trial::second("links = ['S -> A -> N -> D', 'S -> B -> N -> D']\nnodes.N.at_least = 1\nwait_ms = 100");
    trial.world.set_wire("S", "B", Wire::new(2.0, 300));
    trial.send_file("S", data(FILE / 2)).run().assert_delivered().assert_nobody_accused();
    let is_named = |it: &Finding| it.kind == FindingKind::Bottleneck && trial.world.name(it.felt_at.0) == "B";
    let is_felt = |it: &Finding| is_named(it) && trial.world.name(it.felt_at.1) == "N";
    assert!(trial.world.findings().iter().any(is_felt), "{:?}", trial.world.findings());
    assert_eq!(trial.world.report.blamed, [].into());
}

#[test]
fn a_relay_that_never_started_is_blamed_while_a_stream_waits_for_data() {
    let mut trial = Trial::second(DIAMOND);
    trial.world.stop("A").unwrap();
    let source = trial.world.node("S").unwrap();
    source.write(b"tick").unwrap();
    source.flush().unwrap();
    trial.run_for(6000);
    assert_eq!(trial.world.report.blamed, [("A".into(), "N".into())].into());
}

#[test]
fn an_account_with_more_links_than_fit_keeps_the_silent_one() {
    let links = Vec::from_iter((0..Account::MAX_LINKS + 2).map(|sink| format!("R -> D{sink}")));
    let mut trial = Trial::second(&format!("give_up_ms = 8000\nlinks = ['S -> R', '{}']", links.join("', '")));
    trial.world.stop("D0").unwrap();
    trial.send_file("S", data(1000)).run();
    assert_eq!(trial.world.report.blamed, [("R".into(), "D0".into())].into());
}

#[test]
fn require_all_keeps_the_strict_rule() {
    let mut trial = Trial::second(&format!("require = 'all'\ngive_up_ms = 8000\n{DIAMOND}"));
    trial.world.stop("A").unwrap();
    trial.send("S", data(10_000)).run().assert_blames_only("A");
    assert!(trial.received.is_empty() && trial.world.report.lost.contains_key("D"));
}

#[test]
fn a_convicted_node_does_not_set_the_pace() {
    let mut trial = Trial::small("links = ['S -> M -> X -> D1', 'S -> B -> D1', 'B -> D2']");
    trial.world.cheat("X", Cheat::Pollute).unwrap();
    trial.send("S", data(512 * 400));
    while trial.count("M", |event| matches!(event, Event::Conviction { .. })) == 0 {
        trial.step();
    }
    let mut slow = Wire::default();
    slow.delay_ms = 450;
    trial.world.set_wire("M", "X", slow);
    assert!(trial.run().time_of("D2") < 2000, "{}", trial.time_of("D2"));
}

#[test]
fn a_parent_that_is_a_second_late_starves_no_sink() {
    let mut trial = Trial::small(DIAMOND);
    let mut slow = Wire::default();
    slow.delay_ms = 1100;
    trial.world.set_wire("A", "N", slow);
    trial.send("S", data(4000)).run().assert_delivered();
}

#[test]
fn withheld_rounds_are_counted_and_blamed() {
    let mut trial = Trial::small(BUTTERFLY);
    trial.world.cheat("N", Cheat::Withhold).unwrap();
    trial.send("S", data(512 * 100)).run().assert_delivered().assert_blames_only("N");
    let n = trial.world.testbed().id("N").unwrap();
    let [owed, came] =
        [Counter::Owed, Counter::Came].map(|counter| trial.world.node("D1").unwrap().counter(n, counter));
    assert!(came > 0 && owed > 4 * came, "{came} of {owed}");
}

#[test]
fn one_lying_sink_does_not_end_a_transfer_from_two_sources() {
    let links = "links = ['S1 -> N -> D', 'S2 -> N', 'S1 -> X', 'S2 -> X']";
    let mut trial = Trial::plain(&format!("give_up_ms = 8000\n{links}"));
    let testbed = trial.world.testbed().clone();
    let (manifest, liar, key) = (&testbed.manifest, testbed.id("X").unwrap(), signer(&testbed, "X"));
    trial.world.stop("X").unwrap();
    // The liar's reports count only if they echo each source's beacon.
    let echoes = Rc::new(RefCell::new(vec![Echo::default(); 2]));
    let heard = echoes.clone();
    trial.world.tap = Some(Box::new(move |_, _, bytes| {
        let status = Envelope::parse(bytes).and_then(|envelope| Status::parse(&envelope)).unwrap_or_default();
        for note in status.notes.iter().map(|note| Envelope::parse(note).unwrap()) {
            if let Ok(beacon) = Beacon::parse(&note) {
                let echo = &mut heard.borrow_mut()[note.from.index()];
                (echo.nonce, echo.tick) = (beacon.nonce, beacon.tick);
            }
        }
        true
    }));
    trial.send("S1", data(30_000)).send("S2", data(30_001));
    while echoes.borrow().iter().any(|echo| echo.tick == 0) {
        trial.step();
    }
    for (source, index, next) in [("S1", 1 << 60, 1), ("S2", 0, 1 << 30)] {
        let mut report = Report::default();
        (report.transmission, report.echoes) = (1, echoes.borrow().clone());
        report.ack = Some(Ack { mark: Round { transmission: 1, index }, next, ..Ack::default() });
        let notes = vec![key.seal_one(report.encode(manifest, liar).unwrap()).unwrap()];
        let status = Status { to: testbed.id(source).unwrap(), serial: 1, notes, ..Status::default() };
        let status = key.seal_one(status.encode(manifest, liar).unwrap()).unwrap();
        trial.world.inject(Some(liar), source, status, 1);
    }
    trial.run_for(2);
    for source in ["S1", "S2"] {
        let state = trial.world.node(source).unwrap().link_health(liar).unwrap().state;
        assert_ne!(state, snc::node::LinkState::Down, "{source} has taken the liar's status");
    }
    assert!(trial.run().has_file("D"));
}

#[test]
fn several_sources_keep_a_window_of_generations_in_flight() {
    let mut trial = Trial::wired(&format!("{SECOND}\nlinks = ['S1 -> N -> D', 'S2 -> N']"), Wire::new(8.0, 100));
    trial.send("S1", data(FILE)).send("S2", data(FILE / 2)).run().assert_delivered().assert_nobody_accused();
    // One generation per round trip of 400 ms would take 18 s.
    assert!(trial.time_of("D") < 12_000, "{}", trial.time_of("D"));
}

#[test]
fn a_log_pip_parent_with_little_memory_is_not_suspected() {
    let mut trial =
        Trial::new("suite = 'ed25519'\nblock_size = 64\nwindow = 16\nprotocol = 'log-pip'\nlinks = ['S -> A -> D']");
    let mut options = Options::default();
    options.max_rounds = 8;
    *trial.world.node("A").unwrap() = trial.world.testbed().node("A", options).unwrap();
    trial.world.faults.loss = 0.01;
    trial.send("S", data(64 * 1500)).run().assert_delivered().assert_nobody_accused();
    let parent = trial.world.testbed().id("A").unwrap();
    assert!(trial.world.node("D").unwrap().counter(parent, Counter::Answers) >= 1000);
}

#[test]
fn a_parent_that_takes_its_floor_back_gets_no_honest_relay_suspected() {
    // The relay passes both floors on. Its child's answer to the first crosses the frame.
    for gap in [30, 60, 90] {
        let text = format!("{SMALL}\n{PLAIN}\nprotocol = 'log-pip'\nlinks = ['S -> A -> D']");
        let mut trial = Trial::wired(&text, Wire::new(10.0, 100));
        let mut lab = Lab::new(trial.world.testbed().clone());
        let (descriptor, source) = (lab.publish("S", &data(500)), lab.id("S"));
        let frame = lab.draft("S", "A", 0);
        let status = |serial, floor| {
            let status = Status { to: lab.id("A"), serial, floor: round(floor), ..Status::default() };
            lab.sign("S", status.encode(&lab.manifest, source))
        };
        trial.world.stop("S").unwrap();
        let script = [
            (status(1, 0), 0),
            (descriptor, 0),
            (status(2, 5), 800),
            (status(3, 0), 800 + gap),
            (lab.seal(&frame), 800 + 2 * gap),
        ];
        for (bytes, delay) in script {
            trial.world.inject(Some(source), "A", bytes, delay);
        }
        trial.run_for(3000);
        let (relay, sink) = (lab.id("A"), trial.world.node("D").unwrap());
        assert_eq!(
            [Counter::Challenges, Counter::Answers].map(|counter| sink.counter(relay, counter)),
            [1, 1],
            "{gap}"
        );
    }
}

#[test]
fn a_sink_that_relays_goes_on_relaying_after_a_restart_with_its_saved_number() {
    let mut trial = Trial::small("links = ['S -> A -> D']\nsinks = ['A', 'D']");
    trial.world.stop("D").unwrap();
    trial.send("S", data(1500)).run_for(500);
    let mut options = Options::default();
    options.lowest_transmission = trial.world.node("A").unwrap().lowest_transmission();
    assert_eq!(options.lowest_transmission, 2);
    *trial.world.node("A").unwrap() = trial.world.testbed().node("A", options).unwrap();
    trial.world.restart("D").unwrap();
    trial.run().assert_delivered();
}

#[test]
fn a_dynamic_threshold_drops_after_a_conviction() {
    let mut trial = Trial::second(&format!("dynamic = true\n{DIAMOND}\nnodes.N.at_least = 2"));
    trial.world.cheat("A", Cheat::Pollute).unwrap();
    assert_eq!(trial.send("S", data(100_000)).run().assert_delivered().convicted(), ["A"]);
}

#[test]
fn a_dynamic_relay_that_leans_on_a_strangers_conviction_is_suspected() {
    let links = "links = ['S -> A -> N -> D', 'S -> B -> N', 'S -> X -> D']";
    let mut lab = Lab::new(testbed(&format!(
        "{SMALL}\nversion = 2\ntransport = 'plain'\ndynamic = true\n{links}\nnodes.N.at_least = 2"
    )));
    let mut trial = Trial::of(World::new(lab.testbed.clone(), 1, |_| {}).unwrap());
    let descriptor = lab.publish("S", &data(500));
    let mut polluted = lab.draft("X", "D", 0);
    polluted.body.payload[0] = polluted.body.payload[1];
    let (member, frames) = (lab.signer("N").member().clone(), lab.received("N", 0));
    let inputs = lab.verifier.inputs(&member, round(0), &[lab.id("X")], frames[..1].to_vec()).unwrap();
    let lazy = inputs.combine(lab.target("D")).unwrap();
    for name in ["S", "A", "B", "N", "X"] {
        trial.world.stop(name).unwrap();
    }
    for certificate in lab.testbed.certificates.values() {
        trial.world.node("D").unwrap().add_certificate(certificate.bytes()).unwrap();
    }
    for (from, bytes, delay) in [("X", descriptor, 1), ("X", lab.seal(&polluted), 1), ("N", lab.seal(&lazy), 100)] {
        trial.world.inject(Some(lab.id(from)), "D", bytes, delay);
    }
    trial.run_for(500);
    assert_eq!(trial.world.report.suspicions, [("N".into(), "D".into(), Cause::ForeignExcuse)].into());
}

#[test]
fn the_network_recovers_from_more_than_64_convictions() {
    let links = Vec::from_iter(
        (0..70).map(|i| format!("S -> X{i} -> N{} -> D", i / 10)).chain((0..7).map(|i| format!("S -> N{i}"))),
    );
    let links = Vec::from_iter(
        links.iter().enumerate().map(|(i, link)| if i % 10 > 0 { link.trim_end_matches(" -> D") } else { link }),
    );
    let mut trial = Trial::small(&format!("links = {links:?}"));
    for i in 0..70 {
        trial.world.cheat(&format!("X{i}"), Cheat::Pollute).unwrap();
    }
    trial.send("S", data(2000)).run().assert_delivered();
    trial.run_for(3000);
    assert_eq!(trial.world.node("S").unwrap().convicted().count(), 70);
    let parents = Vec::from_iter((0..7).map(|i| trial.world.testbed().id(&format!("N{i}")).unwrap()));
    assert!(parents.iter().all(|id| trial.world.node("D").unwrap().counter(*id, Counter::Accepted) > 0));
}

fn survives_silence(name: &str, testbed: &snc::sim::Testbed, silent: NodeId) {
    let (network, mut trial) = (&testbed.network, Trial::of(World::new(testbed.clone(), silent.0, |_| {}).unwrap()));
    let relay = &network.nodes()[silent.index()].name;
    trial.world.faults.loss = 0.05;
    trial.world.cheat(relay, Cheat::Silent).unwrap();
    assert_eq!(trial.send_file(&network.sources()[0].name, data(20_000)).run().convicted(), [""; 0]);
    let reached = network.graph().reached([NodeId::at(0)].into_iter(), &[silent]);
    for sink in network.nodes().iter().filter(|node| node.sink) {
        assert_eq!(trial.has_file(&sink.name), reached[sink.id.index()], "{name} without {relay}: {}", sink.name);
        assert_eq!(
            trial.world.report.lost.contains_key(&sink.name),
            !reached[sink.id.index()],
            "{name} without {relay}"
        );
    }
    let blamed = &trial.world.report.blamed;
    assert!(blamed.iter().all(|(from, to)| from == relay || to == relay), "{name} without {relay}: {blamed:?}");
}

#[test]
fn a_relay_whose_parent_never_answered_has_its_excuse_after_a_short_transfer() {
    let testbed = testbed(&format!("{SECOND}\nlinks = ['S -> A -> N -> D', 'S -> B -> D']"));
    survives_silence("two paths", &testbed, testbed.id("A").unwrap());
}

fn relays(network: &Network) -> Vec<NodeId> {
    network
        .nodes()
        .iter()
        .filter(|node| !node.source && !network.graph().children(node.id).is_empty())
        .map(|node| node.id)
        .collect()
}

/// `SNC_EVERY_RELAY=1` tries them all.
#[test]
fn real_topologies_survive_a_silent_relay_and_loss() {
    each_topology(|name, links, _| {
        let testbed = testbed(&format!("{SECOND}\n{links}"));
        let relays = relays(&testbed.network);
        let step = if std::env::var_os("SNC_EVERY_RELAY").is_some() {
            1
        } else {
            relays.len().div_ceil(if relays.len() > 50 { 1 } else { 3 })
        };
        for silent in relays.into_iter().step_by(step) {
            survives_silence(name, &testbed, silent);
        }
    });
}
