//! Files cross honest networks, whole, whatever the carrier does.

use crate::support::*;
use snc::node::{Cause, Counter, Event};
use snc::sim::{Faults, Flow, World};
use snc::wire::Kind;

pub fn each_topology(mut check: impl FnMut(&str, &str, &serde_json::Value)) {
    let Some(folder) = topologies() else { return };
    let cuts: serde_json::Value =
        serde_json::from_slice(&std::fs::read(folder.join("min-cuts.json")).unwrap()).unwrap();
    for (name, cuts) in cuts.as_object().unwrap() {
        check(name, &std::fs::read_to_string(folder.join(format!("{name}.toml"))).unwrap(), cuts);
    }
}

fn transfer(text: &str, faults: Faults, len: usize) -> Trial {
    let mut trial = Trial::new(text);
    let source = trial.world.testbed().network.sources()[0].name.clone();
    trial.world.faults = faults;
    trial.send(&source, data(len)).run().assert_delivered();
    trial
}

fn reaches_min_cuts(suite: &str, protocols: &[&str]) {
    each_topology(|name, links, cuts| {
        for protocol in protocols {
            let text = format!("suite = '{suite}'\nprotocol = '{protocol}'\nblock_size = 256\n{links}");
            let mut trial = transfer(&text, Faults::default(), 6000);
            trial.assert_nobody_accused();
            let network = trial.world.testbed().network.clone();
            for sink in trial.sinks() {
                assert_eq!(trial.world.node(&sink).unwrap().reception().first_round_rank, cuts[&sink], "{name} {sink}");
                assert_eq!(Flow::of(&network).min_cut(network.find(&sink).unwrap().id), cuts[&sink], "{name} {sink}");
            }
        }
    });
}

#[test]
fn real_topologies_reach_their_min_cuts_under_dsa() {
    reaches_min_cuts("dsa", &["pip"]);
}

#[test]
fn real_topologies_reach_their_min_cuts_under_ed25519() {
    reaches_min_cuts("ed25519", &["pip", "log-pip"]);
}

fn assert_loss_is_cheap(name: &str, text: &str, len: usize) {
    let [clean, rough] = [Faults::default(), ROUGH].map(|faults| transfer(text, faults, len));
    assert_eq!(rough.convicted(), [""; 0]);
    let ratio = rough.world.bytes as f64 / clean.world.bytes as f64;
    println!("{name}: {ratio:.2} times the {} bytes of a lossless run", clean.world.bytes);
    assert!(ratio <= 1.5, "{name}: {ratio}");
}

#[test]
fn loss_on_real_topologies_costs_at_most_half_again() {
    each_topology(|name, links, _| {
        assert_loss_is_cheap(name, &format!("suite = 'ed25519'\nprotocol = 'auto'\nblock_size = 2048\n{links}"), 70_000)
    });
}

#[test]
fn loss_does_not_compound_over_twenty_hops() {
    let chain = (0..=20).map(|i| format!("N{i}")).collect::<Vec<_>>().join(" -> ");
    for protocol in ["pip", "log-pip"] {
        assert_loss_is_cheap(
            protocol,
            &format!("suite = 'ed25519'\nprotocol = '{protocol}'\nlinks = ['{chain}']"),
            300_000,
        );
    }
}

#[test]
fn every_length_and_content_survives() {
    let testbed = testbed(&format!("{SMALL}\n{BUTTERFLY}"));
    let around = |n: usize| n - 1..=n + 1;
    for len in [1, 8, 31, 62, 64, 8 * 31, 512, 1024, 4 * 512, 5 * 512].into_iter().flat_map(around) {
        let trailing_zeros = data(len / 2).into_iter().chain(std::iter::repeat(0)).take(len).collect();
        let repeated_blocks = data(64).into_iter().cycle().take(len).collect();
        for file in [data(len), vec![0; len], vec![0xff; len], trailing_zeros, repeated_blocks] {
            let mut trial = Trial::of(World::new(testbed.clone(), 1, |_| {}).unwrap());
            trial.send("S", file).run().assert_delivered().assert_nobody_accused();
        }
    }
}

#[test]
fn the_smallest_sizes_and_windows_work() {
    let text = format!(
        "suite = 'ed25519'\nblock_size = 1\ngeneration_size = 1\nwindow = 1\nburst = 1\nprotocol = 'log-pip'\n{BUTTERFLY}"
    );
    let mut trial = Trial::of(World::new(testbed(&text), 1, |options| options.max_rounds = 1).unwrap());
    trial.world.faults = ROUGH;
    assert_eq!(trial.send("S", data(20)).run().assert_delivered().convicted(), [""; 0]);
}

#[test]
fn a_flush_delivers_a_short_generation_and_the_stream_goes_on() {
    let mut trial = Trial::small(BUTTERFLY);
    let source = trial.world.node("S").unwrap();
    assert_eq!(source.write(b"first").unwrap(), 5);
    source.flush().unwrap();
    trial.run_for(200);
    assert_eq!(trial.received[&("D1".into(), "S".into())], b"first");
    trial.send("S", b" second".to_vec()).run();
    assert_eq!(trial.received[&("D2".into(), "S".into())], b"first second");
}

#[test]
fn a_source_takes_no_more_than_its_window() {
    let mut trial = Trial::small(BUTTERFLY);
    assert_eq!(trial.world.node("S").unwrap().write(&data(10_000)).unwrap(), 5 * 512);
}

#[test]
fn a_dead_sink_holds_the_others_up_for_a_bounded_time() {
    let mut trial = Trial::small(BUTTERFLY);
    trial.world.stop("D2").unwrap();
    trial.send("S", data(100_000)).run();
    assert!(trial.has_file("D1") && trial.world.now() < 60_000, "{} ms", trial.world.now());
    assert_eq!(trial.world.report.lost, [("D2".into(), Cause::Silent)].into());
}

#[test]
fn nodes_start_in_any_order() {
    for order in [["S", "A", "B", "N", "D1", "D2"], ["D2", "N", "S", "D1", "B", "A"], ["A", "D1", "S", "D2", "B", "N"]]
    {
        let mut trial = Trial::small(BUTTERFLY);
        order.iter().for_each(|name| trial.world.stop(name).unwrap());
        for name in order {
            trial.world.restart(name).unwrap();
            if name == "S" {
                trial.send_file("S", data(30_000));
            }
            trial.run_for(3000);
        }
        assert_eq!(trial.run().assert_delivered().convicted(), [""; 0]);
    }
}

#[test]
fn a_restarted_relay_is_not_convicted_and_the_file_arrives() {
    for protocol in ["pip", "log-pip"] {
        let mut trial = Trial::small(&format!("protocol = '{protocol}'\nlinks = ['S -> A -> N -> D', 'S -> B -> N']"));
        trial.world.faults = ROUGH;
        trial.send("S", data(40_000));
        for (relay, received) in [("N", 5000), ("A", 15_000), ("N", 25_000)] {
            trial.run_until_received(received);
            trial.world.restart(relay).unwrap();
        }
        assert_eq!(trial.run().assert_delivered().convicted(), [""; 0]);
    }
}

fn aborts(trial: &Trial, sink: &str) -> Vec<Cause> {
    let at_sink = trial.events.iter().filter(|(node, _)| node == sink);
    at_sink
        .filter_map(|(_, event)| if let Event::Aborted { cause, .. } = event { Some(*cause) } else { None })
        .collect()
}

#[test]
fn a_restarted_source_supersedes_its_old_transmission() {
    let mut trial = Trial::small(BUTTERFLY);
    trial.send("S", data(40_000)).run_until_received(5000);
    trial.world.restart("S").unwrap();
    trial.world.node("S").unwrap().start(2).unwrap();
    assert_eq!(trial.send("S", data(9000)).run().assert_delivered().convicted(), [""; 0]);
    assert_eq!(aborts(&trial, "D1"), [Cause::Superseded]);
}

#[test]
fn two_files_under_one_transmission_number_are_never_joined() {
    let mut trial = Trial::small(BUTTERFLY);
    trial.send("S", data(40_000)).run_until_received(1000);
    trial.world.restart("S").unwrap();
    trial.send("S", data(40_001)).run().assert_delivered();
    assert_eq!(trial.count("S", |event| matches!(event, Event::Renumbered { .. })), 1);
    assert_eq!((aborts(&trial, "D1"), trial.convicted().len()), (vec![Cause::Superseded], 0));
}

#[test]
fn a_restarted_sink_says_that_it_was_left_behind() {
    let mut trial = Trial::small(BUTTERFLY);
    trial.send("S", data(40_000)).run_until_received(10_000);
    trial.world.restart("D2").unwrap();
    assert!(trial.run().has_file("D1") && !trial.has_file("D2"));
    assert_eq!(aborts(&trial, "D2"), [Cause::LeftBehind]);
    assert_eq!(trial.world.report.lost, [("D2".into(), Cause::Silent)].into());
}

#[test]
fn a_saved_transmission_number_stops_a_replay() {
    let tape = std::rc::Rc::new(std::cell::RefCell::new(Vec::new()));
    let (mut trial, recorder) = (Trial::plain("links = ['S -> D']"), tape.clone());
    trial.world.tap = Some(Box::new(move |from, _, bytes| {
        recorder.borrow_mut().extend((from == "S").then(|| bytes.clone()));
        true
    }));
    trial.send("S", data(900)).run().assert_delivered();
    let saved = trial.world.node("D").unwrap().lowest_transmission();
    for (lowest, is_fooled) in [(0, true), (saved, false)] {
        let mut options = snc::node::Options::default();
        options.lowest_transmission = lowest;
        let mut sink = trial.world.testbed().node("D", options).unwrap();
        tape.borrow().iter().for_each(|bytes| sink.receive(None, bytes, 0));
        while sink.poll_transmit(0).unwrap().is_some() {}
        assert_eq!(sink.poll_event().is_some(), is_fooled);
    }
}

#[test]
fn a_lost_descriptor_is_asked_for_without_repeating_frames() {
    let (mut trial, mut to_lose) = (Trial::plain("links = ['S -> A -> D']"), 2);
    trial.world.tap = Some(Box::new(move |from, _, bytes| {
        let lose = from == "A" && Kind::of(bytes).unwrap().0 == Kind::Descriptor && to_lose > 0;
        to_lose -= usize::from(lose);
        !lose
    }));
    trial.send("S", data(1000)).run().assert_delivered();
    let sink = trial.world.testbed().id("D").unwrap();
    let relay = trial.world.node("A").unwrap();
    assert_eq!((relay.counter(sink, Counter::Sent), relay.counter(sink, Counter::Repairs)), (16, 0));
}
