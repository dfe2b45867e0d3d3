//! Sinks that are off, late, restarted or slow, and sources whose clock went back.

use crate::support::*;
use snc::node::{Cause, Event, Options};

const TWO_SINKS: &str = "window = 8\nlinks = ['S -> R -> D1', 'R -> D2']";
const FILE: usize = 1_000_000;
const STALL: u64 = 2000;

#[test]
fn a_sink_that_is_off_holds_the_others_up_once_and_is_named() {
    let undisturbed = Trial::second(TWO_SINKS).send("S", data(FILE)).run().time_of("D1");
    for send in [Trial::send, Trial::send_file] {
        let mut trial = Trial::second(TWO_SINKS);
        trial.world.stop("D2").unwrap();
        assert!(send(&mut trial, "S", data(FILE)).run().time_of("D1") <= undisturbed + 2 * STALL);
        assert_eq!(trial.world.report.lost, [("D2".into(), Cause::Silent)].into());
        assert_eq!(trial.count("S", |event| matches!(event, Event::Finished { lost: 1, .. })), 1);
    }
}

#[test]
fn a_sink_that_starts_late_or_restarts_still_gets_a_file() {
    for (stopped_at, started_at) in [(0, 6000), (0, 15_000), (2000, 2100), (3000, 9000)] {
        let mut trial = Trial::second(TWO_SINKS);
        trial.send_file("S", data(FILE)).run_for(stopped_at);
        trial.world.stop("D2").unwrap();
        trial.run_for(started_at - stopped_at);
        trial.world.restart("D2").unwrap();
        trial.run().assert_delivered();
        assert!(trial.world.report.lost.is_empty());
    }
}

#[test]
fn a_sink_that_missed_part_of_a_stream_is_told_so() {
    let mut trial = Trial::second(TWO_SINKS);
    trial.send("S", data(2 * FILE)).run_for(3000);
    trial.world.restart("D2").unwrap();
    assert!(trial.run().has_file("D1") && trial.world.report.lost.contains_key("D2"));
    assert_eq!(trial.count("D2", |event| matches!(event, Event::Aborted { cause: Cause::LeftBehind, .. })), 1);
}

#[test]
fn a_reader_that_pauses_only_makes_the_sender_wait() {
    let mut trial = Trial::second(TWO_SINKS);
    trial.send("S", data(FILE)).run_for(1000);
    trial.world.node("D2").unwrap().set_paused(true).unwrap();
    trial.run_for(100_000);
    assert!(trial.world.is_sending() && !trial.has_file("D2"));
    trial.world.node("D2").unwrap().set_paused(false).unwrap();
    trial.run().assert_delivered().assert_nobody_accused();
    assert!(trial.world.report.blamed.is_empty());
}

#[test]
fn nothing_is_acknowledged_that_the_application_does_not_have() {
    let mut trial = Trial::small("links = ['S -> D1', 'S -> D2']");
    let mut options = Options::default();
    options.relay_only = true;
    *trial.world.node("D1").unwrap() = trial.world.testbed().node("D1", options).unwrap();
    trial.world.node("D2").unwrap().set_paused(true).unwrap();
    trial.send("S", data(100)).run_for(5000);
    assert_eq!(trial.count("S", |event| matches!(event, Event::Delivered { .. })), 0);
    trial.world.node("D2").unwrap().set_paused(false).unwrap();
    assert!(trial.run().has_file("D2") && trial.world.report.lost.keys().eq(["D1"]));
}

#[test]
fn a_sender_with_nothing_to_say_keeps_its_stream_alive() {
    let mut trial = Trial::second(TWO_SINKS);
    let source = trial.world.node("S").unwrap();
    source.write(&data(100)).unwrap();
    source.flush().unwrap();
    trial.run_for(200_000);
    assert!(trial.world.node("D1").unwrap().is_live());
    trial.send("S", data(100)).run();
    assert!(trial.received.values().all(|file| file.len() == 200) && trial.world.report.complete.len() == 2);
    trial.assert_nobody_accused();
    assert!(trial.world.report.absences.is_empty());
}

#[test]
fn a_source_whose_clock_went_back_takes_a_number_above_its_last() {
    for again in [5, 1000] {
        let mut trial = Trial::second(TWO_SINKS);
        trial.world.node("S").unwrap().start(1000).unwrap();
        trial.send("S", data(5000)).run().assert_delivered();
        trial.world.report.complete.clear();
        trial.world.restart("S").unwrap();
        trial.world.node("S").unwrap().start(again).unwrap();
        trial.send("S", data(6000)).run().assert_delivered();
        assert_eq!(trial.count("S", |event| matches!(event, Event::Renumbered { transmission: 1001 })), 1);
    }
}

#[test]
fn a_saved_number_still_refuses_a_replay_and_the_source_is_told() {
    let mut trial = Trial::second("give_up_ms = 8000\nlinks = ['S -> R -> D']");
    let mut options = Options::default();
    options.lowest_transmission = 77;
    *trial.world.node("D").unwrap() = trial.world.testbed().node("D", options).unwrap();
    trial.send("S", data(5000)).run();
    assert!(trial.received.is_empty());
    assert_eq!(trial.count("S", |event| matches!(event, Event::Refused { lowest: 77, .. })), 1);
}
