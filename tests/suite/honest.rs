//! Networks in which nobody cheats and every link works get their data and no blame, however uneven they are.

use crate::support::*;
use snc::crypto::Rng;
use snc::sim::{Wire, World};

const RATES: [f64; 7] = [0.25, 1.0, 2.0, 10.0, 50.0, 200.0, 1000.0];
const DELAYS: [u64; 6] = [0, 2, 10, 40, 120, 300];

/// Paths of up to 30 hops beside each other, or a small dense network.
fn random_links(rng: &mut Rng) -> Vec<(usize, usize)> {
    let mut links = Vec::new();
    if rng.chance(0.4) {
        let mut next = 2;
        for path in 0..1 + rng.below(3) {
            let relays =
                if path == 0 && rng.chance(0.5) { rng.below(30) } else { usize::from(path > 0) + rng.below(4) };
            let nodes = Vec::from_iter([0].into_iter().chain(next..next + relays).chain([1]));
            links.extend(nodes.windows(2).map(|pair| (pair[0], pair[1])));
            next += relays;
        }
        return links;
    }
    for node in 1..3 + rng.below(7) {
        let count = 1 + rng.below(3);
        links.extend(rng.sample(count, node).into_iter().map(|parent| (parent, node)));
    }
    links
}

fn check(seed: u64) -> bool {
    let mut rng = Rng::seeded(seed);
    let (links, loss, is_even) = (random_links(&mut rng), [0.0, 0.0, 0.01, 0.05, 0.1][rng.below(5)], rng.chance(0.25));
    let mut draw = || Wire::new(RATES[rng.below(RATES.len())], DELAYS[rng.below(DELAYS.len())]);
    let first = draw();
    let mut wires = Vec::from_iter(links.iter().map(|_| if is_even { first } else { draw() }));
    let names = Vec::from_iter(links.iter().map(|(from, to)| format!("N{from} -> N{to}")));
    let block = [256, 2048, 2048, 32768][rng.below(4)];
    let mut text = format!("version = 2\nsuite = 'ed25519'\nblock_size = {block}\nlinks = {names:?}\n");
    if rng.chance(0.4) {
        text += "[rates]\n";
        text.extend(names.iter().zip(&wires).map(|(name, wire)| format!("'{name}' = {}\n", wire.rate.unwrap())));
    }
    let mut trial = Trial::of(World::new(testbed(&text), seed, |_| {}).unwrap());
    for ((from, to), wire) in links.iter().zip(&mut wires) {
        wire.loss = loss;
        trial.world.set_wire(&format!("N{from}"), &format!("N{to}"), *wire);
    }
    // The source starts somewhere among the others.
    let nodes = Vec::from_iter(trial.world.testbed().keys.keys().cloned());
    let order =
        Vec::from_iter(rng.sample(nodes.len(), nodes.len()).into_iter().map(|at| (rng.below(4000), &nodes[at])));
    let source_at = 2000 + rng.below(3000);
    let mut order =
        Vec::from_iter(order.into_iter().map(|(at, name)| (if name == "N0" { source_at } else { at }, name)));
    order.sort();
    let file = data(1 + rng.below(if block > 2048 { 12 } else { 150 } * block));
    for name in &nodes {
        trial.world.stop(name).unwrap();
    }
    for (at, name) in order {
        trial.run_for((at as u64).saturating_sub(trial.world.now()));
        trial.world.restart(name).unwrap();
        if name == "N0" {
            trial.send_file("N0", file.clone());
        }
    }
    trial.run();
    let report = &trial.world.report;
    let is_fine =
        report.blamed.is_empty() && report.disputed.is_empty() && trial.sinks().iter().all(|sink| trial.has_file(sink));
    if !is_fine {
        let wires = Vec::from_iter(wires.iter().map(|wire| (wire.rate.unwrap(), wire.delay_ms)));
        println!(
            "seed {seed}: blamed {:?}, lost {:?}, loss {loss}\n{text}{wires:?}\n{:?}\n",
            report.blamed,
            report.lost,
            trial.world.findings()
        );
    }
    is_fine && trial.convicted().is_empty()
}

#[test]
fn a_handshake_that_takes_many_tries_on_a_long_lossy_link_is_not_blamed() {
    assert!(check(11497));
}

#[test]
fn a_far_sink_whose_reports_come_with_gaps_is_not_given_up() {
    assert!(check(7013231));
}

#[test]
fn an_honest_network_is_never_blamed() {
    assert_eq!(Vec::from_iter(seeds(10).filter(|seed| !check(*seed))), [0; 0]);
}
