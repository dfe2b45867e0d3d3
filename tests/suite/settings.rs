//! The paper's applications and extensions, end to end.

use crate::support::*;
use snc::crypto::Rng;
use snc::network::{NodeId, Protocol};
use snc::node::{Counter, Event};
use snc::protocol::{Doubt, judge};
use snc::sim::{Cheat, Testbed, Wire, World};
use snc::wire::{Envelope, FrameBody, FrameHead, Kind, Token};
use std::cell::RefCell;
use std::rc::Rc;

/// N has six parents, of which P1 to P3 have high priority.
fn fan(protocol: &str, policy: &str) -> Trial {
    let links: Vec<_> = (1..=6).map(|i| format!("S -> P{i} -> N")).chain(["N -> D".into()]).collect();
    let high: String = (1..=3).map(|i| format!("nodes.P{i}.attributes = ['high']\n")).collect();
    Trial::small(&format!("protocol = '{protocol}'\ngive_up_ms = 6000\nlinks = {links:?}\n{high}[nodes.N]\n{policy}"))
}

/// Records the frames that one node sends.
fn frames_of(trial: &mut Trial, node: &'static str) -> Rc<RefCell<Vec<(FrameHead, Token)>>> {
    let frames = Rc::new(RefCell::new(Vec::new()));
    let seen = frames.clone();
    trial.world.tap = Some(Box::new(move |from, _, bytes| {
        if let Some(envelope) =
            Envelope::parse(bytes).ok().filter(|envelope| from == node && envelope.kind == Kind::Frame)
        {
            let (head, body) = FrameHead::parse(&envelope).unwrap();
            seen.borrow_mut().push((head, FrameBody::parse(envelope.version, envelope.suite, body).unwrap().0.token));
        }
        true
    }));
    frames
}

#[test]
fn a_node_codes_exactly_when_its_policy_can_be_met() {
    let policies = [
        ("", &["P2", "P3", "P4", "P5", "P6"][..], &["P1", "P2", "P3", "P4", "P5", "P6"][..]),
        ("require = 'all'", &[], &["P6"]),
        ("require = ['P1', 'P2']", &["P3", "P4", "P5", "P6"], &["P2"]),
        ("at_least = 3", &["P1", "P2", "P3"], &["P1", "P2", "P3", "P4"]),
        ("require = ['P1']\nat_least = 4", &["P2", "P3"], &["P1"]),
        ("require = ['P1']\nat_least = 4", &["P5", "P6"], &["P2", "P3", "P4"]),
        ("at_least = 5\nat_least_with = { high = 2 }", &["P1"], &["P4", "P5"]),
        ("at_least = 3\nat_least_with = { high = 2 }", &["P1", "P4", "P5"], &["P1", "P2"]),
    ];
    for protocol in ["pip", "log-pip"] {
        for (policy, spare, needed) in policies {
            for (stopped, arrives) in [(spare, true), (needed, false)] {
                let mut trial = fan(protocol, policy);
                stopped.iter().for_each(|name| trial.world.stop(name).unwrap());
                assert_eq!(trial.send("S", data(1500)).run().has_file("D"), arrives, "{protocol} {policy} {stopped:?}");
                assert_eq!(trial.convicted(), [""; 0]);
            }
            let mut trial = fan(protocol, policy);
            trial.world.cheat("N", Cheat::Skip).unwrap();
            assert_eq!(trial.send("S", data(4000)).run().convicted(), ["N"], "{protocol} {policy}");
        }
    }
}

#[test]
fn a_grandparent_with_many_children_has_each_seal_checked_once() {
    let mut trial = Trial::new(&format!("suite = 'ed25519'\nblock_size = 31\nwindow = 64\n{}", crate::lab::fan(40)));
    trial.send("S", data(31 * 16 * 8)).run().assert_delivered();
    let parent = trial.world.testbed().id("P0").unwrap();
    let node = trial.world.node("N").unwrap();
    let frames = 40 * node.counter(parent, snc::node::Counter::Accepted);
    assert!(node.signatures_checked() < frames / 2, "{} checks, {frames} frames", node.signatures_checked());
}

#[test]
fn auto_takes_log_pip_above_three_inputs() {
    let mut trial = fan("auto", "");
    let protocols = ["P1", "N"].map(|name| trial.world.testbed().manifest.find(name).unwrap().protocol);
    assert_eq!(protocols, [Protocol::Pip, Protocol::LogPip]);
    trial.send("S", data(1000)).run().assert_delivered().assert_nobody_accused();
    let parent = trial.world.testbed().id("N").unwrap();
    let counts = [Counter::Accepted, Counter::Challenges, Counter::Answers]
        .map(|c| trial.world.node("D").unwrap().counter(parent, c));
    assert_eq!(counts, [16; 3]);
}

#[test]
fn a_fraction_of_frames_is_challenged_when_the_manifest_says_so() {
    let mut trial = Trial::small("protocol = 'log-pip'\nchallenges = 0.1\nlinks = ['S -> A -> D']");
    trial.send("S", data(64_000)).run().assert_delivered();
    let parent = trial.world.testbed().id("A").unwrap();
    let challenges = trial.world.node("D").unwrap().counter(parent, Counter::Challenges);
    assert!((60..140).contains(&challenges), "{challenges} of 1000");
}

fn next_epoch(trial: &Trial, text: &str) -> Testbed {
    let old = trial.world.testbed();
    Testbed::with_keys(network(text), old.authority.clone(), &old.keys, &mut Rng::seeded(8)).unwrap()
}

#[test]
fn a_new_epoch_replaces_a_cheat_without_losing_data() {
    let mut trial = Trial::small(BUTTERFLY);
    trial.world.cheat("N", Cheat::Forward).unwrap();
    trial.send("S", data(40_000)).run_until_received(10_000);
    let (old, evidence) =
        (trial.world.testbed().manifest.clone(), trial.world.report.convictions[0].0.evidence().to_vec());
    // The order of the links is changed too, so that the ids change.
    let next = next_epoch(
        &trial,
        &format!("{SMALL}\nepoch = 2\nlinks = ['S -> B -> D2', 'S -> A -> M -> D1', 'B -> M -> D2']"),
    );
    trial.world.update(next.clone()).unwrap();
    trial.events.clear();
    trial.run().assert_delivered().assert_nobody_accused();
    assert_eq!(judge(&old, &evidence).unwrap().unwrap().name(), "N");
    assert_eq!(judge(&next.manifest, &evidence).unwrap().unwrap_err(), Doubt::OtherManifest);
}

#[test]
fn an_epoch_that_would_lose_data_is_refused() {
    let mut trial = Trial::small(BUTTERFLY);
    for (text, cause) in
        [(SMALL.to_owned(), "must be above 1"), (SMALL.replace("64", "65") + "\nepoch = 2", "block_size has changed")]
    {
        let next = next_epoch(&trial, &format!("{text}\n{BUTTERFLY}")).manifest;
        assert!(trial.world.node("N").unwrap().update(next, None).unwrap_err().to_string().contains(cause));
    }
    trial.send("S", data(600)).run().assert_delivered();
}

const DYNAMIC: &str =
    "dynamic = true\nlinks = ['S -> A -> N -> D', 'S -> B -> N', 'S -> C -> N']\nnodes.N.at_least = 2";

#[test]
fn parents_come_and_go_and_children_learn_their_grandparents() {
    for protocol in ["pip", "log-pip"] {
        let mut trial = Trial::plain(&format!("protocol = '{protocol}'\n{DYNAMIC}"));
        let [a, b, c, n] = ["A", "B", "C", "N"].map(|name| trial.world.testbed().id(name).unwrap());
        let frames = frames_of(&mut trial, "N");
        trial.world.node("N").unwrap().remove_link(c).unwrap();
        trial.world.node("C").unwrap().remove_link(n).unwrap();
        trial.send("S", data(30_000)).run_until_received(10_000);
        assert!(trial.world.node("D").unwrap().directory().member(c).is_none());
        trial.world.node("N").unwrap().add_parent(c).unwrap();
        trial.world.node("C").unwrap().add_child(n).unwrap();
        trial.world.node("N").unwrap().remove_link(a).unwrap();
        trial.world.stop("A").unwrap();
        assert_eq!(trial.run().assert_delivered().convicted(), [""; 0]);
        assert!(trial.world.node("D").unwrap().directory().member(c).is_some());
        let parents =
            |(_, token): &(FrameHead, Token)| token.inputs().iter().map(|input| input.parent).collect::<Vec<_>>();
        let sorted = |x: NodeId, y: NodeId| vec![x.min(y), x.max(y)];
        assert_eq!(
            [frames.borrow().first(), frames.borrow().last()].map(|frame| parents(frame.unwrap())),
            [sorted(a, b), sorted(b, c)]
        );
    }
}

#[test]
fn evidence_from_a_dynamic_network_carries_its_certificates() {
    for protocol in ["pip", "log-pip"] {
        let mut trial = Trial::small(&format!("protocol = '{protocol}'\ngive_up_ms = 4000\n{DYNAMIC}"));
        trial.world.cheat("N", Cheat::Forward).unwrap();
        assert_eq!(trial.send("S", data(3000)).run().convicted(), ["N"]);
    }
}

#[test]
fn a_broadcast_node_sends_each_frame_once() {
    let testbed = testbed(&format!("{SMALL}\n{PLAIN}\nprotocol = 'log-pip'\n{BUTTERFLY}\nnodes.N.broadcast = true"));
    let bytes = |medium| {
        let mut trial =
            Trial::of(World::new(testbed.clone(), 1, move |options| options.broadcast_medium = medium).unwrap());
        let frames = frames_of(&mut trial, "N");
        trial.send("S", data(8000)).run().assert_delivered().assert_nobody_accused();
        assert!(frames.borrow().iter().all(|(head, _)| head.to == NodeId::BROADCAST));
        trial.world.bytes
    };
    assert!(bytes(true) + 64 * 500 < bytes(false));
    let mut trial = Trial::of(World::new(testbed, 1, |options| options.broadcast_medium = true).unwrap());
    trial.world.cheat("N", Cheat::Skip).unwrap();
    assert_eq!(trial.send("S", data(8000)).run().assert_delivered().convicted(), ["N"]);
}

#[test]
fn each_lane_adds_rank() {
    let mut trial = Trial::small("links = ['S -> A', 'S -> A', 'S -> A', 'A -> D', 'A -> D', 'A -> D']");
    trial.send("S", data(2000)).run().assert_delivered().assert_nobody_accused();
    assert_eq!(trial.world.node("D").unwrap().reception().first_round_rank, 3);
}

const TWO_SOURCES: &str = "links = ['S1 -> N -> R -> D1', 'S2 -> N', 'R -> D2', 'S1 -> D1', 'S2 -> D2']";

#[test]
fn two_sources_of_different_lengths_share_frames() {
    for (protocol, faults) in [("pip", Default::default()), ("log-pip", ROUGH)] {
        let mut trial = Trial::small(&format!("protocol = '{protocol}'\n{TWO_SOURCES}"));
        trial.world.faults = faults;
        let frames = frames_of(&mut trial, "N");
        assert_eq!(trial.send("S1", data(3000)).send("S2", data(700)).run().assert_delivered().convicted(), [""; 0]);
        assert!(frames.borrow().iter().all(|(head, _)| head.sources.0 == 0b11));
        assert_eq!(
            trial.events.iter().filter(|(_, event)| matches!(event, Event::Finished { lost: 0, .. })).count(),
            2
        );
    }
}

#[test]
fn a_late_source_catches_up() {
    let mut trial = Trial::small(TWO_SOURCES);
    trial.send("S1", data(1000)).run_for(5000);
    assert_eq!(trial.send("S2", data(2000)).run().assert_delivered().convicted(), [""; 0]);
}

#[test]
fn a_node_that_must_cover_both_sources_sends_nothing_that_does_not() {
    for (covers, partial_frames) in [("", true), ("covers = ['S1', 'S2']", false)] {
        let mut trial = Trial::plain(&format!("{TWO_SOURCES}\n[nodes.N]\nat_least = 1\n{covers}"));
        let frames = frames_of(&mut trial, "N");
        // For a while, what the second source sends does not reach N.
        trial.world.set_wire("S2", "N", Wire::new(10.0, 800));
        trial.send("S1", data(1000)).send("S2", data(1000)).run_for(3000);
        trial.world.set_wire("S2", "N", Wire::default());
        assert_eq!(trial.run().assert_delivered().convicted(), [""; 0]);
        assert_eq!(frames.borrow().iter().any(|(head, _)| head.sources.0 != 0b11), partial_frames);
    }
}

const DIAMOND: &str = "links = ['S -> A -> N -> D', 'S -> B -> N']";

#[test]
fn a_threshold_node_waits_for_the_rest_and_then_codes() {
    let mut trial = Trial::small(&format!("wait_ms = 300\n{DIAMOND}\nnodes.N.at_least = 1"));
    trial.world.stop("B").unwrap();
    trial.send("S", data(100)).run_for(200);
    assert!(trial.received.is_empty() || trial.world.now() > 300);
    trial.run_until_received(100);
    assert!((300..1000).contains(&trial.world.now()), "{} ms", trial.world.now());
}

#[test]
fn under_max_lag_an_old_input_stands_in_for_a_late_one() {
    let mut trial = Trial::plain(&format!("max_lag = 2\nwait_ms = 5\nrequire = 'all'\n{DIAMOND}"));
    let frames = frames_of(&mut trial, "N");
    trial.world.faults.loss = 0.2;
    assert_eq!(trial.send("S", data(20_000)).run().assert_delivered().convicted(), [""; 0]);
    let lag = |(_, token): &(FrameHead, Token)| {
        if let Token::Pip(helpers) = token { helpers.iter().map(|h| h.lag).max() } else { None }
    };
    assert!(matches!(frames.borrow().iter().filter_map(lag).max(), Some(1 | 2)));
}

#[test]
fn hours_of_delay_convict_and_lose_nobody_under_matching_limits() {
    let limits =
        "retry_ms = 600000\nwait_ms = 600000\nstall_ms = 86400000\nanswer_ms = 86400000\ngive_up_ms = 864000000";
    let mut trial = Trial::plain(&format!("protocol = 'log-pip'\n{limits}\n{BUTTERFLY}"));
    trial.world.faults.loss = 0.4;
    trial.send("S", data(3000)).run().assert_delivered().assert_nobody_accused();
    assert!(trial.world.now() > 3_600_000);
}
