//! Cheats in running networks are convicted, and honest nodes never are.

use crate::support::*;
use snc::crypto::Rng;
use snc::network::NodeId;
use snc::node::{Cause, Event};
use snc::sim::{Cheat, Faults, World};

const PROVABLE: [Cheat; 6] =
    [Cheat::Forward, Cheat::Skip, Cheat::Coefficients, Cheat::Useless, Cheat::Pollute, Cheat::Replay];

const SETTINGS: [&str; 2] = ["tokens = 'vectors'", "tokens = 'points'"];

fn every_cheat_is_caught(suite: &str, settings: &[&str]) {
    for (settings, protocol) in settings.iter().flat_map(|settings| [(settings, "pip"), (settings, "log-pip")]) {
        let testbed = testbed(&format!(
            "{settings}\nsuite = '{suite}'\nprotocol = '{protocol}'\nblock_size = 64\ngeneration_size = 8\n{BUTTERFLY}"
        ));
        for (_, cheat) in Cheat::NAMES.iter().filter(|(_, cheat)| !cheat.needs_hashes()) {
            let mut trial = Trial::of(World::new(testbed.clone(), 1, |_| {}).unwrap());
            trial.world.cheat("N", *cheat).unwrap();
            let convicted = trial.send("S", data(2000)).run().assert_delivered().convicted();
            let context = format!("{settings} {protocol} {cheat:?}");
            assert_eq!(convicted, if PROVABLE.contains(cheat) { &["N"][..] } else { &[] }, "{context}");
            let cause = match (cheat, protocol) {
                (Cheat::Silent, _) => Some(Cause::Silent),
                (Cheat::Stonewall, "log-pip") => Some(Cause::NoAnswer),
                _ => None,
            };
            let expected =
                cause.into_iter().flat_map(|cause| ["D1", "D2"].map(|sink| ("N".into(), sink.into(), cause)));
            assert_eq!(trial.world.report.suspicions, expected.collect(), "{context}");
        }
    }
}

#[test]
fn every_cheat_is_caught_under_dsa() {
    every_cheat_is_caught("dsa", &SETTINGS);
}

#[test]
fn every_cheat_is_caught_under_ed25519() {
    every_cheat_is_caught("ed25519", &SETTINGS);
}

#[test]
fn every_cheat_is_caught_under_the_paper_suite() {
    every_cheat_is_caught("paper", &SETTINGS[1..]);
}

#[test]
fn every_cheat_is_caught_under_bfkw() {
    every_cheat_is_caught("bfkw", &["tokens = 'points'"]);
}

#[test]
fn unchecked_forwarding_halves_one_sinks_throughput() {
    let testbed = testbed(&format!("{SMALL}\n{BUTTERFLY}"));
    let rounds = |cheat: Option<Cheat>| {
        let mut trial = Trial::of(World::new(testbed.clone(), 1, |options| options.verify = false).unwrap());
        cheat.into_iter().for_each(|cheat| trial.world.cheat("N", cheat).unwrap());
        trial.send("S", data(10 * 512)).run().assert_delivered().assert_nobody_accused();
        ["D1", "D2"].map(|sink| trial.world.node(sink).unwrap().reception().rounds)
    };
    assert_eq!((rounds(None), rounds(Some(Cheat::Forward))), ([40, 40], [80, 40]));
}

#[test]
fn evidence_reaches_every_node_and_the_cheat_is_excused() {
    // N owes A and M. With A convicted and M cut off behind it, N may go on with B alone.
    let mut trial = Trial::small("links = ['S -> A -> N -> R -> D', 'A -> M -> N', 'S -> B -> N']");
    trial.world.faults = ROUGH;
    trial.world.cheat("A", Cheat::Pollute).unwrap();
    assert_eq!(trial.send("S", data(8000)).run().assert_delivered().convicted(), ["A"]);
    for name in ["S", "B", "M", "N", "R", "D"] {
        assert!(
            trial.events.iter().any(|(node, event)| node == name && matches!(event, Event::Conviction { .. })),
            "{name}"
        );
    }
}

#[test]
fn a_sink_behind_a_convicted_node_is_named_and_the_run_ends() {
    let mut trial = Trial::small("links = ['S -> A -> D1', 'S -> B -> D2', 'A -> D2']");
    trial.world.cheat("A", Cheat::Pollute).unwrap();
    assert!(trial.send("S", data(8000)).run().has_file("D2"));
    assert_eq!(trial.world.report.lost, [("D1".into(), Cause::NoPath)].into());
}

#[test]
fn a_convicted_sink_still_gets_the_file() {
    let mut trial = Trial::small("links = ['S -> A -> D', 'S -> D']\nsinks = ['A', 'D']");
    trial.world.cheat("A", Cheat::Forward).unwrap();
    assert_eq!(trial.send("S", data(8000)).run().assert_delivered().convicted(), ["A"]);
}

#[test]
fn a_silent_required_parent_starves_only_what_lies_behind_it() {
    let mut trial = Trial::small(&format!("require = 'all'\n{BUTTERFLY}"));
    trial.world.cheat("A", Cheat::Silent).unwrap();
    assert!(trial.send("S", data(8000)).run().has_file("D2"));
    assert_eq!((trial.convicted().len(), trial.world.report.lost.keys().collect::<Vec<_>>()), (0, vec![&"D1".into()]));
}

pub fn random_network(rng: &mut Rng) -> String {
    let (nodes, mut links, mut tables) = (4 + rng.below(6), Vec::new(), String::new());
    for node in 1..nodes {
        let count = 1 + rng.below(3);
        let parents = rng.sample(count, node);
        for parent in &parents {
            links.extend(std::iter::repeat_n(format!("N{parent} -> N{node}"), 1 + usize::from(rng.chance(0.15))));
        }
        tables += &format!(
            "[nodes.N{node}]\nbroadcast = {}\nprotocol = '{}'\n",
            rng.chance(0.2),
            ["pip", "log-pip"][rng.below(2)]
        );
        if rng.chance(0.4) {
            tables += &format!("at_least = {}\n", 1 + rng.below(parents.len()));
        }
        if rng.chance(0.2) {
            tables += &format!("require = ['N{}']\n", parents[0]);
        }
    }
    let (lag, burst, challenges) = ([0, 0, 2][rng.below(3)], [1, 5, 64][rng.below(3)], [0.5, 1.0, 2.0][rng.below(3)]);
    let transport = ["quic", "plain"][rng.below(2)];
    format!(
        "{SMALL}\ntransport = '{transport}'\nmax_lag = {lag}\nburst = {burst}\nchallenges = {challenges}\ngive_up_ms = 12000\nlinks = {links:?}\n{tables}"
    )
}

#[test]
fn random_networks_convict_no_honest_node_and_deliver_no_wrong_byte() {
    let seeds = std::env::var("SNC_SEEDS").map_or(60, |seeds| seeds.parse().unwrap());
    let mut convictions = 0;
    for seed in 0..seeds {
        let mut rng = Rng::seeded(seed);
        let (text, rounds) = (random_network(&mut rng), [2, 8, 64][rng.below(3)]);
        let mut trial =
            Trial::of(World::new(testbed(&text), seed, move |options| options.max_rounds = rounds).unwrap());
        trial.world.faults = if rng.chance(0.7) { ROUGH } else { Faults::default() };
        let (network, mut cheats) = (trial.world.testbed().network.clone(), Vec::new());
        for node in network.nodes() {
            // The later ones are kinds of silence, which starve a hard policy, or need hashes. Other tests play them.
            let cheat = Cheat::NAMES[rng.below(9)].1;
            if !node.source && rng.chance(0.3) && trial.world.cheat(&node.name, cheat).is_ok() {
                cheats.push((node, cheat));
            }
        }
        let (file, context) = (data(1 + rng.below(5000)), format!("seed {seed}, {cheats:?}\n{text}"));
        let convicted = trial.send("N0", file.clone()).run().convicted();
        convictions += convicted.len();
        for name in &convicted {
            assert!(
                cheats.iter().any(|(node, cheat)| node.name == *name && PROVABLE.contains(cheat)),
                "{name}: {context}"
            );
        }
        assert!(trial.received.values().all(|received| file.starts_with(received)), "{context}");
        // Silence is not excused, so it may starve a sink that still has a path.
        if cheats.iter().all(|(_, cheat)| *cheat != Cheat::Silent) {
            let cheats: Vec<NodeId> =
                cheats.iter().filter(|(_, cheat)| PROVABLE.contains(cheat)).map(|(node, _)| node.id).collect();
            let reached = network.graph().reached([NodeId::at(0)].into_iter(), &cheats);
            for sink in network.nodes().iter().filter(|node| node.sink && reached[node.id.index()]) {
                assert!(trial.has_file(&sink.name), "{} {:?}: {context}", sink.name, trial.world.report.lost);
            }
        }
    }
    assert!(convictions as u64 > seeds / 3);
}

#[test]
fn a_conviction_stays_with_the_key_through_a_new_epoch_and_a_restart() {
    for transport in ["", PLAIN] {
        let text = |epoch| format!("{SMALL}\n{transport}\nepoch = {epoch}\nlinks = ['S -> A -> D', 'S -> B -> D']");
        let mut trial = Trial::new(&text(1));
        trial.world.cheat("A", Cheat::Pollute).unwrap();
        trial.send("S", data(3000)).run().assert_delivered();
        let (first, evidence) = (trial.world.testbed().clone(), trial.world.report.convictions[0].0.clone());
        trial.world.restart("A").unwrap();
        let mut next_epoch = |epoch, keys: &_| {
            let entropy = &mut snc::crypto::Rng::seeded(epoch);
            let next = snc::sim::Testbed::with_keys(network(&text(epoch)), first.authority.clone(), keys, entropy);
            trial.world.stop("A").unwrap();
            trial.world.update(next.unwrap()).unwrap();
            if epoch == 3 {
                trial.world.restart("D").unwrap();
                trial.world.node("D").unwrap().recall(&first.manifest, evidence.evidence()).unwrap();
            }
            trial.world.node("S").unwrap().start(epoch).unwrap();
            trial.send("S", data(3000 + epoch as usize)).run().assert_delivered();
            let (a, sink) = (trial.world.testbed().id("A").unwrap(), trial.world.node("D").unwrap());
            (sink.convicted().any(|id| id == a), sink.counter(a, snc::node::Counter::Accepted) > 0)
        };
        assert_eq!(next_epoch(2, &first.keys), (true, false));
        assert_eq!(next_epoch(3, &first.keys), (true, false));
        let mut keys = first.keys.clone();
        keys.remove("A");
        assert_eq!(next_epoch(4, &keys), (false, true));
    }
}
