//! Networks whose links differ in rate or whose paths are long.

use crate::support::*;
use snc::crypto::Rng;
use snc::node::FindingKind;
use snc::sim::Wire;

/// Links of 10 ms at their stated rates.
fn stated(text: &str) -> Trial {
    let mut wire = Wire::new(0.0, 10);
    wire.rate = None;
    Trial::wired(&format!("version = 2\nsuite = 'ed25519'\n{text}"), wire)
}

fn chain(hops: usize) -> String {
    format!("links = ['S -> {}D']", String::from_iter((1..hops).map(|hop| format!("R{hop} -> "))))
}

#[test]
fn a_thin_path_beside_a_wide_one_costs_nothing_and_takes_over_when_needed() {
    let both = "links = ['S -> A -> D', 'S -> B -> D']\n[rates]\ndefault = 100\n'S -> B -> D' = 3";
    let [alone, beside] = ["links = ['S -> A -> D']\nrates.default = 100", both].map(|text| {
        let mut trial = stated(text);
        trial.send_file("S", data(15_000_000)).run();
        assert!(trial.world.report.blamed.is_empty() && trial.world.report.absences.is_empty());
        trial.rate_of("D")
    });
    assert!(beside >= 0.95 * alone, "{beside} and {alone}");
    let mut trial = stated(both);
    trial.world.stop("A").unwrap();
    trial.send_file("S", data(4_000_000)).run().assert_blames_only("A");
    assert!(trial.rate_of("D") > 1.5, "{}", trial.rate_of("D"));
}

#[test]
fn the_slowest_sink_gets_most_of_its_max_flow_at_any_mix_of_rates() {
    let mut shares = Vec::new();
    // Seed 0 draws a network of 100 Mbit/s, which takes a minute.
    for seed in seeds(1).map(|seed| seed + 1) {
        let (mut rng, mut links, mut rates) = (Rng::seeded(seed), Vec::new(), String::new());
        for node in 1..9 {
            let count = 2 + rng.below(2);
            for parent in rng.sample(count, node) {
                links.push(format!("N{parent} -> N{node}"));
                rates += &format!("'N{parent} -> N{node}' = {}\n", [2, 10, 100][rng.below(3)]);
            }
        }
        let mut trial = stated(&format!("links = {links:?}\n[rates]\n{rates}"));
        let network = trial.world.testbed().network.clone();
        let sinks = network.nodes().iter().filter(|node| node.sink);
        let (kbit, slowest) =
            sinks.map(|sink| (network.rates().max_flow(network.graph(), sink.id).unwrap(), &sink.name)).min().unwrap();
        println!("seed {seed}: {kbit} kbit/s");
        trial.send_file("N0", data((kbit as usize * 125 * 20).min(100_000_000))).run().assert_delivered();
        assert_eq!(trial.world.report.blamed, [].into());
        shares.push(trial.rate_of(slowest) * 1000.0 / kbit as f64);
    }
    println!("{shares:.2?}");
    assert!(shares.iter().all(|share| *share >= 0.7), "{shares:.2?}");
}

#[test]
fn a_slow_link_is_named_with_its_rate_and_is_not_blamed() {
    let mut trial = Trial::wired(&format!("{SECOND}\n{}", chain(3)), Wire::new(10.0, 5));
    trial.world.set_wire("R1", "R2", Wire::new(1.0, 5));
    trial.send_file("S", data(3_000_000)).run().assert_delivered();
    let findings = trial.world.findings();
    let [finding] = &findings[..] else { panic!("{findings:?}") };
    assert_eq!((finding.kind, trial.world.name(finding.parent)), (FindingKind::Bottleneck, "R1".into()));
    assert!((800_000..1_000_000).contains(&finding.rate), "{finding:?}");
}

#[test]
fn bursts_add_little_to_a_long_path() {
    let [usual, single] = ["", "burst = 1"].map(|burst| {
        let mut trial =
            Trial::wired(&format!("version = 2\nsuite = 'ed25519'\n{burst}\n{}", chain(12)), Wire::new(10.0, 10));
        trial.send_file("S", data(1_000_000)).run().time_of("D")
    });
    assert!(usual <= single * 3 / 2, "{usual} and {single}");
}

#[test]
fn a_path_that_takes_longer_than_give_up_ms_to_cross_is_not_given_up() {
    let text = format!("version = 2\nsuite = 'ed25519'\ngive_up_ms = 6000\n{}", chain(12));
    let mut trial = Trial::wired(&text, Wire::new(0.25, 10));
    assert!(trial.send_file("S", data(32_768)).run().time_of("D") > 12_000);
    assert_eq!(trial.world.report.blamed, [].into());
}
