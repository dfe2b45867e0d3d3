//! A parent with a group sends once for all its children, whatever one of them hears or does.

use crate::support::*;
use snc::network::Network;
use snc::sim::{Cheat, Shard, Sibling, Wire};
use std::cell::RefCell;
use std::rc::Rc;

const GROUP: &str = "nodes.S.group = '239.77.0.1:7401'";
const MBIT: f64 = 20.0;
const FILE: usize = 8_000_000;

fn star(children: usize, settings: &str) -> String {
    let links = Vec::from_iter((0..children).map(|child| format!("S -> D{child}")));
    format!("version = 2\nsuite = 'ed25519'\nlinks = {links:?}\n{GROUP}\n{settings}")
}

fn medium(loss: f64) -> Wire {
    let mut wire = Wire::new(MBIT, 1);
    wire.loss = loss;
    wire
}

fn is_for_group(datagram: &[u8]) -> bool {
    datagram.starts_with(b"\x40snc2")
}

/// What all nodes sent, for each byte of the file.
fn cost(trial: &Trial) -> f64 {
    trial.world.bytes as f64 / trial.sent["S"].len() as f64
}

#[track_caller]
fn assert_nobody_is_held_to_account(trial: &Trial) {
    trial.assert_delivered().assert_nobody_accused();
    assert_eq!(trial.world.report.blamed, [].into());
}

#[test]
fn each_frame_goes_once_and_one_repair_serves_all_who_lost_something() {
    for (children, loss, most) in [(3, 0.0, 1.2), (10, 0.0, 1.2), (10, 0.1, 1.4), (3, 0.3, 2.0), (10, 0.3, 2.0)] {
        let mut trial = Trial::wired(&star(children, ""), medium(loss));
        trial.run_for(3000);
        let before = trial.world.bytes as f64 / FILE as f64;
        assert_nobody_is_held_to_account(trial.send_file("S", data(FILE)).run());
        assert!(cost(&trial) - before <= most, "{children} children, {loss} lost: {}", cost(&trial) - before);
    }
}

#[test]
fn no_data_is_readable_in_a_groups_datagrams_and_none_needs_fragments() {
    let (mut trial, seen) = (Trial::wired(&star(2, ""), medium(0.0)), Rc::new(RefCell::new(Vec::new())));
    let (recorded, tag) = (seen.clone(), trial.world.testbed().manifest.tag());
    trial.world.tap = Some(Box::new(move |_, _, datagram| {
        recorded.borrow_mut().extend(is_for_group(datagram).then(|| datagram.clone()));
        true
    }));
    trial.send_file("S", data(300_000)).run().assert_delivered();
    assert!(seen.borrow().iter().map(Vec::len).sum::<usize>() > 2 * 300_000);
    // Every frame begins with the manifest's tag.
    assert!(seen.borrow().iter().all(|it| it.len() <= 1452 && it.windows(tag.len()).all(|bytes| bytes != tag)));
}

#[test]
fn a_child_that_hears_no_multicast_falls_back_within_seconds_and_returns_when_it_does() {
    for deaf_from in [0, 1500] {
        let (journal, is_deaf) = (Journal::default(), Rc::new(RefCell::new(false)));
        let (mut trial, switch) = (journal.trial(&star(3, "rates.default = 4"), medium(0.0)), is_deaf.clone());
        trial.world.tap = Some(Box::new(move |_, to, bytes| !(to == "D2" && *switch.borrow() && is_for_group(bytes))));
        trial.send_file("S", data(6_000_000)).run_for(deaf_from);
        *is_deaf.borrow_mut() = true;
        trial.run_for(3000);
        assert_eq!(journal.text().matches("D2: it hears nothing from the group").count(), 1, "{}", journal.text());
        assert!(trial.received[&("D2".into(), "S".into())].len() > 300_000);
        *is_deaf.borrow_mut() = false;
        assert_nobody_is_held_to_account(trial.run());
        assert!(journal.text().contains("D2: it hears the group"), "{}", journal.text());
        assert!(!journal.text().contains("D0") && !journal.text().contains("D1"), "{}", journal.text());
    }
}

#[test]
fn one_very_lossy_child_does_not_hold_the_others_back() {
    let [usual, beside] = [0.05, 0.6].map(|loss| {
        let journal = Journal::default();
        let mut trial = journal.trial(&star(4, "give_up_ms = 100000"), medium(0.05));
        trial.world.set_direction("S", "D3", medium(loss));
        let held = |trial: &Trial| trial.received[&("D0".into(), "S".into())].len() as f64;
        // Finding that child out takes a few seconds.
        trial.send_file("S", data(4 * FILE)).run_for(6000);
        assert_eq!(journal.text().contains("D3: it loses too much"), loss > 0.5, "{}", journal.text());
        let before = held(&trial);
        trial.run_for(6000);
        held(&trial) - before
    });
    assert!(beside > 0.7 * usual, "{beside} and {usual}");
}

#[test]
fn a_sibling_that_forges_datagrams_stops_no_delivery_and_harms_nobodys_name() {
    type Forgery = fn(&mut Shard);
    let forgeries: [(&str, Forgery); 6] = [
        ("other bytes", |shard| shard.bytes.iter_mut().for_each(|byte| *byte ^= 1)),
        ("a short shard", |shard| _ = shard.bytes.pop()),
        ("another place", |shard| shard.index += 1),
        ("the next bundle", |shard| shard.bundle += 1),
        ("a probe under the shard's serial", |shard| shard.bytes.clear()),
        ("a serial far ahead", |shard| shard.serial += 1 << 40),
    ];
    for (name, forge) in forgeries {
        let (journal, forged) = (Journal::default(), Rc::new(RefCell::new(Vec::new())));
        let mut trial = journal.trial(&star(3, "block_size = 2048"), Wire::new(2.0, 2));
        trial.send_file("S", data(400_000)).run_for(500);
        let (sibling, outbox) = (Sibling::of(&mut trial.world, "D2", "S").unwrap().unwrap(), forged.clone());
        trial.world.tap = Some(Box::new(move |_, to, datagram| {
            if let Some(mut shard) = sibling.open(datagram).filter(|_| to == "D0") {
                forge(&mut shard);
                outbox.borrow_mut().push(sibling.seal(&shard).unwrap());
            }
            true
        }));
        while trial.world.is_sending() {
            trial.step();
            // Each forgery comes before the real datagram, and from the parent's own address.
            for datagram in forged.take() {
                trial.world.inject(trial.world.testbed().id("S").ok(), "D0", datagram, 0);
            }
        }
        assert_nobody_is_held_to_account(trial.run());
        assert!(journal.text().contains("D0: somebody with the group's key"), "{name}: {}", journal.text());
        assert!(trial.time_of("D0") < 3 * 2000 && trial.world.report.absences.is_empty(), "{name}");
    }
}

#[test]
fn a_child_that_asks_for_endless_repairs_costs_the_others_little() {
    let [usual, beside] = [false, true].map(|asks| {
        let mut trial = Trial::wired(&star(3, "block_size = 2048"), Wire::new(2.0, 2));
        trial.send_file("S", data(400_000)).run_for(500);
        // It hears nothing, and so lacks every shard for as long as the parent listens to it.
        trial.world.tap =
            Some(Box::new(move |_, to, bytes| !(asks && to == "D2" && is_for_group(bytes) && bytes.len() > 100)));
        assert_nobody_is_held_to_account(trial.run());
        cost(&trial)
    });
    assert!(usual < beside && beside < 4.0, "{usual} and {beside}");
}

#[test]
fn the_group_stays_under_a_stated_rate_and_finds_one_that_is_not_stated() {
    let mut trial = Trial::wired(&star(3, "rates.default = 5"), medium(0.0));
    trial.send_file("S", data(FILE / 2)).run();
    assert!((3.6..=5.0).contains(&(trial.rate_of("D0") * cost(&trial))), "{}", trial.rate_of("D0"));
    for (mbit, queue_ms) in [(0.5, 100), (5.0, 5), (5.0, 2000)] {
        let mut wire = Wire::new(mbit, 2);
        wire.queue_ms = queue_ms;
        let mut trial = Trial::wired(&star(3, ""), wire);
        assert_nobody_is_held_to_account(trial.send_file("S", data((mbit * 1.5e6) as usize)).run());
        let (share, overflow) = (trial.rate_of("D0") / mbit, trial.world.overflowed as f64 / trial.world.bytes as f64);
        assert!(share > 0.65 && overflow < 0.05, "{mbit} Mbit/s, {queue_ms} ms: {share}, {overflow} overflowed");
    }
}

/// The labels of the group's keys, in the order of their use.
fn watch_keys(trial: &mut Trial) -> Rc<RefCell<Vec<Vec<u8>>>> {
    let labels = Rc::new(RefCell::new(Vec::<Vec<u8>>::new()));
    let seen = labels.clone();
    trial.world.tap = Some(Box::new(move |_, _, datagram| {
        if is_for_group(datagram) && !seen.borrow().iter().any(|label| *label == datagram[5..9]) {
            seen.borrow_mut().push(datagram[5..9].to_vec());
        }
        true
    }));
    labels
}

fn is_in_group(trial: &mut Trial, parent: &str, child: &str) -> [bool; 2] {
    [(parent, child), (child, parent)].map(|(at, other)| {
        let other = trial.world.testbed().id(other).unwrap();
        trial.world.node(at).unwrap().link_health(other).is_some_and(|link| link.is_in_group)
    })
}

#[test]
fn the_key_changes_when_a_child_is_convicted() {
    let links = "links = ['S -> A -> D', 'S -> B -> D', 'S -> X -> D']";
    let mut trial = Trial::wired(&format!("{SECOND}\n{links}\n{GROUP}"), Wire::new(2.0, 2));
    let labels = watch_keys(&mut trial);
    trial.send_file("S", data(1_000_000)).run_for(1500);
    assert_eq!((is_in_group(&mut trial, "S", "X"), labels.borrow().len()), ([true; 2], 1));
    trial.world.cheat("X", Cheat::Pollute).unwrap();
    trial.run_for(1500);
    assert_eq!((is_in_group(&mut trial, "S", "X"), labels.borrow().len()), ([false; 2], 2));
    assert_eq!(is_in_group(&mut trial, "S", "A"), [true; 2]);
    assert_eq!(trial.run().assert_delivered().convicted(), ["X"]);
}

#[test]
fn the_key_changes_when_a_child_leaves() {
    let mut trial = Trial::wired(&star(3, "dynamic = true\nblock_size = 2048\ngive_up_ms = 4000"), Wire::new(2.0, 2));
    let (labels, leaver) = (watch_keys(&mut trial), trial.world.testbed().id("D2").unwrap());
    trial.send("S", data(600_000)).run_for(1000);
    trial.world.node("S").unwrap().remove_link(leaver).unwrap();
    trial.run();
    assert!(labels.borrow().len() == 2 && trial.has_file("D0") && trial.has_file("D1") && !trial.has_file("D2"));
}

#[test]
fn a_child_that_starts_late_or_restarts_joins_and_gets_everything() {
    let mut trial = Trial::wired(&star(3, "block_size = 4096"), Wire::new(4.0, 2));
    trial.world.stop("D2").unwrap();
    trial.send_file("S", data(3_000_000)).run_for(1500);
    trial.world.restart("D2").unwrap();
    trial.world.restart("D1").unwrap();
    trial.run_for(3000);
    assert_eq!([is_in_group(&mut trial, "S", "D1"), is_in_group(&mut trial, "S", "D2")], [[true; 2]; 2]);
    assert_eq!(trial.run().assert_delivered().convicted(), [""; 0]);
}

#[test]
fn a_relays_group_carries_proof_of_its_cheating() {
    let text = format!(
        "{SECOND}\nlinks = ['S -> N -> D1', 'S -> B -> N -> D2', 'B -> D1', 'B -> D2']\nnodes.N.group = '[ff02::77]:7401'"
    );
    for cheat in [Cheat::Pollute, Cheat::Forward] {
        let mut trial = Trial::wired(&text, Wire::new(2.0, 2));
        trial.run_for(500);
        assert_eq!(is_in_group(&mut trial, "N", "D1"), [true; 2]);
        trial.world.cheat("N", cheat).unwrap();
        assert_eq!(trial.send_file("S", data(200_000)).run().assert_delivered().convicted(), ["N"]);
    }
}

#[test]
fn a_group_that_is_no_group_is_refused_with_the_cause() {
    let parse =
        |lines: &str| Network::parse("net.toml", format!("links = ['S -> A', 'S -> B']\n{lines}").as_bytes(), false);
    for (lines, cause) in [
        ("nodes.S.group = '239.77.0.1'", "an IP address and a port"),
        ("nodes.S.group = 'radio:7401'", "an IP address and a port"),
        ("nodes.S.group = '192.0.2.1:7401'", "neither a multicast nor a broadcast address"),
        ("nodes.S.group = '[fd00::3]:7401'", "neither a multicast nor a broadcast address"),
        ("nodes.S.group = '[ff02::77%eth0]:7401'", "leave the interface out"),
        ("nodes.S.group = '239.77.0.1:0'", "its port is 0"),
        ("nodes.S.group = '192.0.2.3:7401'\nnodes.B.address = '192.0.2.3:7400'", "the address of \"B\""),
        ("nodes.S.group = '239.77.0.1:7400'\nnodes.B.address = '192.0.2.3:7400'", "a port of its own"),
        ("nodes.S = { group = '239.77.0.1:7401', broadcast = false }", "remove broadcast = false"),
    ] {
        let error = parse(&format!("version = 2\n{lines}")).unwrap_err().to_string();
        assert!(error.starts_with("net.toml:3") && error.contains(cause), "{error}");
    }
    for group in ["239.77.0.1:7401", " [FF02::77]:7401 ", "255.255.255.255:7401", "192.0.2.255:7401"] {
        let network = parse(&format!("version = 2\nnodes.S.group = '{group}'")).unwrap();
        assert!(network.nodes()[0].broadcast && network.warnings().is_empty());
        assert_eq!(network.nodes()[0].group, group.trim().parse().ok());
    }
}

#[test]
fn a_setting_that_can_have_no_effect_gets_a_warning() {
    for (text, warning) in [
        (star(1, ""), "the group has no effect"),
        (star(3, "transport = 'plain'"), "the group has no effect"),
        (star(3, "").replace(GROUP, "nodes.S.broadcast = true"), "broadcast saves no bytes on QUIC links"),
    ] {
        assert!(network(&text).warnings().concat().contains(warning), "{text}");
    }
    for (text, is_idle) in [(star(2, ""), false), (star(2, "").replace(GROUP, "nodes.S.broadcast = true"), true)] {
        let (mut options, (log, lines)) = (snc::node::Options::default(), std::sync::mpsc::channel());
        options.broadcast_medium = true;
        options.log = Some(Box::new(move |line| log.send(line.to_owned()).unwrap()));
        testbed(&text).node("S", options).unwrap();
        assert_eq!(lines.try_iter().any(|line| line.contains("broadcast medium has no effect")), is_idle);
    }
}
