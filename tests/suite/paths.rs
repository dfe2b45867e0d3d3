//! Awkward paths keep at least half their rate, or the cause is named.

use crate::support::*;
use snc::sim::Wire;
use std::cell::RefCell;
use std::rc::Rc;

const HOP: &str = "version = 2\nsuite = 'ed25519'\nlinks = ['S -> D']";

#[test]
fn reordering_is_not_taken_for_loss() {
    let mut trial = Trial::wired(HOP, Wire::new(20.0, 50));
    trial.world.faults.reorder = 0.7;
    trial.send_file("S", data(10_000_000)).run();
    assert!(trial.rate_of("D") > 10.0, "{}", trial.rate_of("D"));
    assert!(trial.world.bytes < 12_500_000, "{}", trial.world.bytes);
}

#[test]
fn a_return_path_a_hundred_times_thinner_leaves_most_of_the_rate() {
    let mut trial = Trial::wired(HOP, Wire::new(20.0, 20));
    trial.world.set_direction("D", "S", Wire::new(0.2, 20));
    trial.send_file("S", data(20_000_000)).run();
    assert!(trial.rate_of("D") > 12.0, "{}", trial.rate_of("D"));
}

#[test]
fn a_deep_buffer_on_a_slow_link_is_not_filled() {
    for (mbit, most_ms) in [(2.0, 150), (0.25, 4 * 48)] {
        let mut wire = Wire::new(mbit, 20);
        wire.queue_ms = 5000;
        let (mut trial, mut round_trips) = (Trial::wired(HOP, wire), Vec::new());
        let sink = trial.world.testbed().id("D").unwrap();
        trial.send_file("S", data((mbit * 3e6) as usize));
        for _ in 0..100 {
            trial.run_for(200);
            round_trips.push(trial.world.node("S").unwrap().link_health(sink).unwrap().round_trip_ms);
        }
        round_trips.sort();
        let without_queue = 2 * 20 + (12.0 / mbit) as u64;
        assert!(round_trips[50] <= without_queue + most_ms, "{round_trips:?}");
        assert!(trial.run().rate_of("D") > 0.85 * mbit, "{}", trial.rate_of("D"));
    }
}

#[test]
fn data_flows_within_five_long_round_trips() {
    let mut trial = Trial::wired(HOP, Wire::new(10.0, 300));
    trial.send_file("S", data(1000)).run();
    assert!(trial.time_of("D") <= 5 * 600, "{}", trial.time_of("D"));
}

#[test]
fn heavy_loss_on_a_long_fast_path_does_not_end_the_connection() {
    let (journal, mut wire) = (Journal::default(), Wire::new(1000.0, 100));
    wire.loss = 0.2;
    journal.trial(HOP, wire).send_file("S", data(80_000_000)).run().assert_delivered();
    assert!(!journal.text().contains("connection was lost"), "{}", journal.text());
}

#[test]
fn a_short_repair_goes_twice_and_nothing_else_does() {
    let [clean, lossy] = [0.0, 0.3].map(|loss| {
        let mut trial = Trial::wired(HOP, Wire::new(2.0, 5));
        trial.run_for(1000);
        trial.world.wire.queue_ms = 10_000;
        trial.world.wire.loss = loss;
        let repeats = std::rc::Rc::new(std::cell::Cell::new(0));
        let (counted, mut previous) = (repeats.clone(), Vec::new());
        trial.world.tap = Some(Box::new(move |_, _, bytes| {
            if previous == *bytes {
                assert!(bytes.len() <= 1000);
                counted.set(counted.get() + 1);
            }
            previous = bytes.to_vec();
            true
        }));
        trial.send_file("S", data(1_000_000)).run().assert_delivered();
        repeats.get()
    });
    assert!(clean == 0 && lossy > 0, "{clean}, {lossy}");
}

#[test]
fn a_path_too_narrow_for_quic_is_named() {
    let journal = Journal::default();
    let mut trial = journal.trial(HOP, Wire::new(10.0, 5));
    trial.world.tap = Some(Box::new(|_, _, datagram| datagram.len() <= 1000));
    trial.send("S", data(1000)).run_for(10_000);
    assert!(journal.text().contains("raise the path's MTU"), "{}", journal.text());
}

#[test]
fn probes_for_a_larger_mtu_are_not_loss_and_a_dead_link_has_no_round_trip() {
    let mut trial = Trial::wired(HOP, Wire::new(10.0, 20));
    trial.world.tap = Some(Box::new(|_, _, datagram| datagram.len() <= 1250));
    trial.send("S", data(20_000)).run_for(3000);
    let sink = trial.world.testbed().id("D").unwrap();
    let health = trial.world.node("S").unwrap().link_health(sink).unwrap();
    assert!(health.loss_ppm == 0 && health.round_trip_ms >= 40, "{health:?}");
    trial.world.stop("D").unwrap();
    trial.run_for(5000);
    assert_eq!(trial.world.node("S").unwrap().link_health(sink).unwrap().round_trip_ms, 0);
}

#[test]
fn first_connection_ids_are_long_and_are_no_counter() {
    let (mut trial, ids) = (Trial::new(HOP), Rc::new(RefCell::new(Vec::new())));
    let seen = ids.clone();
    trial.world.stop("D").unwrap();
    trial.world.tap = Some(Box::new(move |_, _, datagram| {
        if datagram[0] & 0x80 != 0 {
            seen.borrow_mut().push(datagram[6..6 + usize::from(datagram[5])].to_vec());
        }
        true
    }));
    trial.run_for(12_000);
    let mut ids = ids.take();
    ids.dedup();
    assert!(ids.len() >= 3 && ids.iter().all(|id| id.len() == 12), "{ids:?}");
    assert!(ids.windows(2).all(|pair| (4..12).filter(|at| pair[0][*at] != pair[1][*at]).count() >= 6), "{ids:?}");
}

#[test]
fn a_sender_names_the_receiver_whose_reader_it_waits_for() {
    let journal = Journal::default();
    let mut trial = journal.trial(HOP, Wire::new(10.0, 5));
    trial.world.node("D").unwrap().set_paused(true).unwrap();
    trial.send("S", data(100_000)).run_for(5000);
    assert_eq!(journal.text().matches("D: its reader takes no data").count(), 1, "{}", journal.text());
}

#[test]
fn a_long_path_is_half_used_within_ten_megabytes() {
    for (queue_ms, least_mbit) in [(150, 8.0), (600, 10.0), (4000, 10.0)] {
        let mut wire = Wire::new(20.0, 300);
        wire.queue_ms = queue_ms;
        let mut trial = Trial::wired(HOP, wire);
        trial.send_file("S", data(10_000_000)).run();
        assert!(trial.rate_of("D") > least_mbit, "{queue_ms}: {}", trial.rate_of("D"));
    }
}

#[test]
fn pauses_of_a_busy_host_are_not_taken_for_a_queue() {
    let [calm, busy] = [&[][..], &["S", "D"]].map(|paused| {
        let (mut trial, mut rng) = (Trial::wired(HOP, Wire::new(20.0, 10)), snc::crypto::Rng::seeded(1));
        trial.send_file("S", data(15_000_000));
        for turn in 0.. {
            if let Some(name) = paused.get(turn % 2) {
                trial.world.pause(name, 20 + rng.below(81) as u64);
            }
            trial.run_for(250);
            if !trial.world.is_sending() {
                break;
            }
        }
        trial.rate_of("D")
    });
    assert!(busy > 0.8 * calm, "{busy} against {calm}");
}
