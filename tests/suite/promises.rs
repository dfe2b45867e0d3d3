//! Delivery, pace, blame and fairness, over random networks whose faulty nodes control all that they send.
//!
//! `SNC_SEEDS=1000` runs that many seeds, and `SNC_FIRST_SEED` says where to begin.

use crate::support::*;
use snc::crypto::Rng;
use snc::network::{Network, NodeId, Profile};
use snc::node::{Cause, Event, Finding, FindingKind};
use snc::sim::{Testbed, Wire, World};

const STALL: u64 = 2000;
const LONG_FILE: usize = 15_000;
/// The time that faulty nodes may cost before the pace must hold.
const BOUNDED_TIME: u64 = 6 * STALL;

fn random_network(rng: &mut Rng) -> String {
    let (nodes, mut links, mut tables) = (4 + rng.below(5), Vec::new(), String::new());
    for node in 1..nodes {
        let count = 1 + rng.below(3);
        let parents = rng.sample(count, node);
        for parent in &parents {
            links.extend(std::iter::repeat_n(
                format!("N{parent} -> N{node}"),
                1 + usize::from(*parent > 0 && rng.chance(0.1)),
            ));
        }
        tables += &format!("[nodes.N{node}]\nprotocol = '{}'\n", ["pip", "pip", "log-pip"][rng.below(3)]);
        tables += &match rng.below(12) {
            0 => format!("at_least = {}\n", 1 + rng.below(parents.len())),
            1 => format!("require = ['N{}']\n", parents[0]),
            2 => "require = 'all'\n".to_owned(),
            3..=6 if !parents.contains(&0) => "transport = 'plain'\n".to_owned(),
            _ => String::new(),
        };
    }
    let sinks =
        Vec::from_iter((1..nodes).filter(|node| *node == nodes - 1 || rng.chance(0.3)).map(|node| format!("N{node}")));
    let leaves =
        (1..nodes).map(|node| format!("N{node}")).filter(|name| !links.iter().any(|link| link.starts_with(name)));
    let sinks = std::collections::BTreeSet::from_iter(leaves.chain(sinks));
    // Plain links have no congestion control, so they need a stated rate.
    let rates = if tables.contains("plain") { "[rates]\ndefault = 2" } else { "" };
    let (tokens, sinks) = (["vectors", "vectors", "points"][rng.below(3)], Vec::from_iter(sinks));
    format!(
        "version = 2\nsuite = 'ed25519'\ntokens = '{tokens}'\nblock_size = 62\ngeneration_size = 6\nwindow = 16\n\
         stall_ms = {STALL}\nanswer_ms = {STALL}\ngive_up_ms = 20000\nlinks = {links:?}\nsinks = {sinks:?}\n{tables}{rates}"
    )
}

/// The correct nodes that can send: each has inputs from others like it that meet its hard policy.
fn senders(network: &Network, faulty: &[NodeId]) -> Vec<NodeId> {
    let mut senders = Vec::new();
    for node in network.graph().order().unwrap().iter().map(|id| &network.nodes()[id.index()]) {
        let fed = network.graph().parents(node.id).iter().filter(|link| senders.contains(&link.node)).count();
        let is_met =
            fed >= (node.policy.at_least as usize).max(1) && node.policy.require.iter().all(|id| senders.contains(id));
        if node.source || (is_met && !faulty.contains(&node.id)) {
            senders.push(node.id);
        }
    }
    senders
}

/// What becomes of the faulty nodes in one play.
#[derive(Clone, Copy)]
enum Cast {
    Corrupted,
    /// Corrupted, on links that lose nothing.
    Lossless,
    Off,
}

struct Scene {
    testbed: Testbed,
    seed: u64,
    wire: Wire,
    file: Vec<u8>,
    /// With the seed of its adversary.
    faulty: Vec<(Profile, u64)>,
    /// A node that is off for a while: which, from when, and for how long.
    crash: Option<(String, u64, u64)>,
}

impl Scene {
    fn new(seed: u64) -> (Self, String) {
        let mut rng = Rng::seeded(seed);
        let text = random_network(&mut rng);
        let (testbed, mut wire) = (testbed(&text), Wire::new(4.0, 1 + rng.below(10) as u64));
        wire.loss = [0.0, 0.01, 0.05][rng.below(3)];
        let others = &testbed.network.nodes()[1..];
        let count = [0, 1, 1, 1, 2][rng.below(5)];
        let faulty = rng
            .sample(count, others.len())
            .into_iter()
            .map(|i| (others[i].clone(), rng.next_u64()))
            .collect::<Vec<_>>();
        let crashed = others[rng.below(others.len())].name.clone();
        let crash = Some((crashed, rng.below(3000) as u64, rng.below(4000) as u64));
        let crash = crash.filter(|(name, ..)| rng.chance(0.3) && faulty.iter().all(|(node, _)| node.name != *name));
        let file = data(if seed.is_multiple_of(3) { LONG_FILE } else { 1 + rng.below(6000) });
        (Self { testbed, seed, wire, file, faulty, crash }, text)
    }

    /// Returns the faulty nodes' tactics too.
    fn play(&self, cast: Cast) -> (Trial, String) {
        let (mut trial, mut tactics) =
            (Trial::of(World::new(self.testbed.clone(), self.seed, |_| {}).unwrap()), String::new());
        trial.world.wire = self.wire;
        if matches!(cast, Cast::Lossless) {
            trial.world.wire.loss = 0.0;
        }
        // The source's links set the pace. A link that could not keep it would be at fault, and rightly blamed.
        let (network, mut narrow) = (&self.testbed.network, trial.world.wire);
        narrow.rate = Some(0.15);
        for link in network.graph().children(NodeId::at(0)) {
            trial.world.set_wire("N0", &network.nodes()[link.node.index()].name, narrow);
        }
        for (node, seed) in &self.faulty {
            match cast {
                Cast::Corrupted | Cast::Lossless => {
                    tactics += &format!("{}: {}\n", node.name, trial.world.corrupt(&node.name, *seed).unwrap())
                }
                Cast::Off => trial.world.stop(&node.name).unwrap(),
            }
        }
        trial.send_file("N0", self.file.clone());
        // A sink that was done before its crash keeps its file.
        let mut saved = Default::default();
        if let Some((name, at, span)) = &self.crash {
            trial.run_for(*at);
            if trial.has_file(name) {
                saved = trial.received.clone();
                saved.retain(|(sink, _), _| sink == name);
            }
            trial.world.stop(name).unwrap();
            trial.run_for(*span);
            trial.world.restart(name).unwrap();
        }
        while trial.world.is_sending() && trial.world.now() < 200_000 {
            trial.step();
        }
        if !trial.world.is_sending() {
            // As `snc run` does, it lets the last complaints settle.
            trial.run();
        }
        trial.received.append(&mut saved);
        (trial, tactics)
    }
}

/// Returns the promises that were broken, and counts those that were put to a test.
fn check(seed: u64, tested: &mut [usize; 4]) -> Vec<String> {
    let ((scene, text), mut broken) = (Scene::new(seed), Vec::new());
    let ((mut trial, tactics), network) = (scene.play(Cast::Corrupted), &scene.testbed.network);
    let is_faulty = |name: &String| scene.faulty.iter().any(|(node, _)| node.name == *name);
    let has_failed =
        |name: &String| is_faulty(name) || scene.crash.as_ref().is_some_and(|(crashed, ..)| crashed == name);
    let report = trial.world.report.clone();

    tested[3] += report.blamed.len();
    if !trial.convicted().iter().all(is_faulty)
        || !report.blamed.iter().all(|(from, to)| has_failed(from) || has_failed(to))
    {
        broken.push(format!("fairness: {:?} convicted, {:?} blamed", trial.convicted(), report.blamed));
    }
    for (at, event) in &trial.events {
        if let Event::Suspicion { node, cause: Cause::NoAnswer } = event
            && let parent = &network.nodes()[node.index()].name
            && !has_failed(at)
            && !has_failed(parent)
        {
            broken.push(format!("fairness: {at} suspects {parent} of not answering"));
        }
    }
    assert!(trial.received.values().all(|received| scene.file.starts_with(received)), "seed {seed}");

    let senders = senders(network, &Vec::from_iter(scene.faulty.iter().map(|(node, _)| node.id)));
    let has_path = |sink: &&Profile| network.graph().parents(sink.id).iter().any(|link| senders.contains(&link.node));
    let is_named = scene.faulty.iter().any(|(node, _)| trial.names(&node.name))
        || trial.world.node("N0").unwrap().convicted().next().is_some();
    let is_long = scene.file.len() >= LONG_FILE && scene.crash.is_none() && !scene.faulty.is_empty();
    let without = std::cell::LazyCell::new(|| scene.play(Cast::Off).0);
    for sink in network.nodes().iter().filter(|node| node.sink && !is_faulty(&node.name)).filter(has_path) {
        let name = &sink.name;
        tested[0] += 1;
        if !trial.has_file(name) {
            broken.push(format!("delivery: {name} lacks the file; lost {:?}", report.lost));
        } else if is_long {
            tested[1] += 1;
            let time = trial.time_of(name);
            if time > BOUNDED_TIME && time > 2 * without.time_of(name) + BOUNDED_TIME {
                broken.push(format!("pace: {name} took {time} ms, and {} without them", without.time_of(name)));
            }
            // A generation has six blocks, so a higher rank does not save rounds.
            let needed = scene.file.len().div_ceil(62 * 6) * 6usize.div_ceil(scene.testbed.owed_rank(sink.id));
            let rounds = |trial: &mut Trial| trial.world.node(name).unwrap().reception().rounds as usize;
            let is_short = |trial: &mut Trial| rounds(trial) > needed * 4 / 3;
            if is_short(&mut trial) && time > 3 * STALL {
                tested[2] += 1;
                // Repairs can leave a full link behind for good. If the faulty nodes cost nothing without them, that
                // link is the cause, and must be found as a bottleneck whose shortfall is felt.
                let is_felt = |it: &Finding| it.lacked > 0 || it.felt_at != (it.parent, it.child);
                let has_bottleneck =
                    trial.world.findings().iter().any(|it| it.kind == FindingKind::Bottleneck && is_felt(it));
                if !is_named && (!has_bottleneck || is_short(&mut scene.play(Cast::Lossless).0)) {
                    let rounds = rounds(&mut trial);
                    broken.push(format!("blame: {name} needed {rounds} rounds and not {needed}, and nobody is named"));
                }
            }
        }
    }
    if !broken.is_empty() {
        let links = text.lines().skip(9).collect::<Vec<_>>().join(" ");
        println!(
            "seed {seed}: {broken:#?}\n{tactics}crash {:?}, loss {}, {} bytes\n{links}\n",
            scene.crash,
            scene.wire.loss,
            scene.file.len()
        );
    }
    broken
}

#[test]
fn the_four_promises_hold_whatever_faulty_nodes_send() {
    let (seeds, mut tested) = (seeds(24), [0; 4]);
    let count = seeds.end - seeds.start;
    let failing = Vec::from_iter(seeds.filter(|seed| !check(*seed, &mut tested).is_empty()));
    println!("cases of delivery, pace, blame and fairness: {tested:?}");
    assert_eq!(failing, [0; 0]);
    assert!(count < 24 || tested.iter().all(|cases| *cases > 0), "{tested:?}");
}

/// Hard cases, each with the seeds that draw it.
const SCENARIOS: &[(&str, &[u64])] = &[
    ("a needed grandparent crashes and is back", &[462]),
    ("a grandparent is late for a while", &[602]),
    ("a relay trickles its frames", &[717, 801]),
    ("a child is slow", &[1758]),
    ("a restart leaves a backlog", &[800232]),
    ("a source's link lags for a moment", &[810702, 802692, 456, 1926, 300405, 410616]),
    ("a fault comes and goes", &[408, 1590, 1638]),
    ("a slow link above repairs its losses", &[543, 864, 1874]),
    ("a child lies about what it has", &[308, 1210, 1635]),
    ("a faulty parent makes a relay drop or refuse rounds", &[742, 985, 1966, 512127]),
    ("a relay begins to wait after its child", &[4971]),
    ("a faulty neighbour backs a source's link up", &[101856, 301113, 400131, 400458]),
    ("a silent child stops a relay that has other children", &[410408]),
    ("a new connection replaces a stuck one", &[200324]),
    ("a parent begins in a later transmission", &[511992]),
    ("a parent is slow to connect", &[513528]),
    ("a slow relay uses up its child's patience only slowly", &[821985]),
    ("a faulty child complains just as a lossy link lags", &[823773]),
    ("links that stand by bring a sink less than its min-cut", &[2000397]),
    ("a relay trickles while every path lags behind the source", &[3002775]),
    ("repairs leave a link behind, above a relay that need not wait", &[7011264, 7016799]),
];

#[test]
fn the_four_promises_hold_in_each_hard_scenario() {
    for (scenario, seeds) in SCENARIOS {
        for seed in *seeds {
            assert_eq!(check(*seed, &mut [0; 4]), [""; 0], "{scenario}");
        }
    }
}

#[test]
fn a_relay_just_under_half_the_pace_is_named_if_the_transfer_lasts() {
    for seed in [512466, 702111] {
        let mut scene = Scene::new(seed).0;
        scene.file = data(3 * LONG_FILE);
        let (trial, slow) = (scene.play(Cast::Corrupted).0, &scene.faulty[0].0.name);
        assert!(trial.names(slow), "seed {seed}: {:?}", trial.world.findings());
        assert!(trial.world.report.blamed.iter().all(|(from, to)| from == slow || to == slow), "seed {seed}");
    }
}
