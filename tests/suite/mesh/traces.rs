//! Tracing polluters in a mesh. Each test whose name begins with `rule_` plays one rule.

use super::*;
use crate::support::{authority, root, seeds};
use crate::traces::CHEATS;
use snc::crypto::{PublicKey, SecretKey, Suite};
use snc::mesh::Mesh;
use snc::network::Check;
use snc::node::FindingKind;
use snc::protocol::Fault;
use snc::sim::Cheat;

const SPOILS: u64 = 32;
const FRAMES_RELAYS: u64 = 64;
/// Every plan from `s` has `x` mix two inputs for `y`, and `y` mix two for `d`. `b` is a thinner way round them.
const THROUGH_X_AND_Y: &str = "links = ['s -- x -- y -- d', 's -- b -- d']
rates = { default = 2, 's -- b' = 1, 'b -- d' = 1 }";

fn with_cheats(text: &str, cheats: &[(&str, Cheat)]) -> Trial {
    Trial::prepared(&format!("{SMALL}\n{text}"), Wire::new(1.0, 5), &[], |world| {
        world.wire.rate = world.wire.rate.filter(|_| !text.contains("rates"));
        cheats.iter().for_each(|(name, cheat)| world.cheat(name, *cheat).unwrap());
    })
}

fn barred_at(trial: &mut Trial, router: &str) -> Vec<(String, String)> {
    let router = trial.world.router(router).unwrap();
    let findings = router.status().findings.into_iter().filter(|it| it.kind == FindingKind::Barred);
    let name = |id: snc::network::NodeId| router.mesh().routers()[id.index()].name.clone();
    findings.map(|it| (name(it.parent), name(it.child))).collect()
}

/// Runs until `s` has barred a link, and returns how long that took.
fn run_until_barred(trial: &mut Trial) -> u64 {
    let began = trial.world.now();
    while barred_at(trial, "s").is_empty() {
        assert!(trial.world.now() < began + 20_000, "nothing is barred");
        trial.run_for(10);
    }
    trial.world.now() - began
}

fn silent_pair() -> (Trial, Vec<u8>) {
    let mut trial = with_cheats(THROUGH_X_AND_Y, &[("x", Cheat::PolluteQuietly), ("y", Cheat::Collude)]);
    trial.push_to("s", "image", &data(400_000), &["d"]);
    (trial, data(400_000))
}

#[test]
fn a_polluter_is_traced_and_convicted_on_every_router() {
    let mut trial = with_cheats(RING, &[("d", Cheat::Pollute)]);
    let bytes = trial.push("a", "image", 300_000);
    trial.deliver(&trial.others(&["a"]), ("a", "image"), &bytes);
    for name in trial.names() {
        assert_eq!(trial.convicted_at(&name), ["d".into()].into());
    }
    let conviction = trial.world.router("a").unwrap().status().convictions.remove(0);
    // Only a trace's evidence holds the payloads of two inputs.
    assert!(conviction.fault() == Fault::WrongPayload && conviction.evidence().len() > 2 * 2048);
}

#[test]
fn rule_a_bar_outlasts_a_restart_and_doubles() {
    let (mut trial, bytes) = silent_pair();
    run_until_barred(&mut trial);
    trial.deliver(&names(&["d"]), ("s", "image"), &bytes);
    trial.world.stop("s");
    trial.world.start("s").unwrap();
    assert_eq!(barred_at(&mut trial, "s"), [("x".into(), "y".into())]);
    assert!(trial.convicted_at("s").is_empty());

    for (name, lasts) in [("second", 32_000), ("third", 64_000)] {
        trial.run_for(lasts - 1000);
        assert_eq!(barred_at(&mut trial, "s").len(), 1);
        trial.run_for(2000);
        assert_eq!(barred_at(&mut trial, "s"), []);
        trial.push_to("s", name, &data(bytes.len() + lasts as usize), &["d"]);
        run_until_barred(&mut trial);
    }
}

#[test]
fn rule_a_trace_ends_although_the_plan_changes() {
    let (mut trial, _) = silent_pair();
    trial.run_for(1500);
    // This ends the item, and so its flow.
    trial.world.router("s").unwrap().remove("image").unwrap();
    trial.run_for(100);
    assert_eq!(barred_at(&mut trial, "s"), []);
    assert!(run_until_barred(&mut trial) < 6000);
}

#[test]
fn rule_a_receiver_turns_from_a_holder_whose_flows_keep_spoiling() {
    for vice in [SPOILS, FRAMES_RELAYS] {
        let text = format!("{SMALL}\nlinks = ['a -- p -- q -- c', 'a -- b -- r -- c']");
        let mut trial = Trial::new(&text, Wire::new(1.0, 5), &["c"]);
        trial.world.corrupt("b", vice).unwrap();
        trial.push_to("a", "image", &data(300_000), &["b", "c"]);
        trial.deliver(&names(&["b"]), ("a", "image"), &data(300_000));
        trial.world.start("c").unwrap();
        trial.run_for(2000);
        let sources = Vec::from_iter(trial.world.router("c").unwrap().status().flows.iter().map(|flow| flow.source));
        assert_eq!(sources, [trial.world.keys.mesh.find("b").unwrap().id], "the nearer holder is asked first");
        assert!(trial.deliver(&names(&["c"]), ("a", "image"), &data(300_000)) < 15_000);
        assert!(trial.names().iter().all(|name| trial.convicted_at(name).is_empty()));
    }
}

fn vector(name: &str) -> Vec<u8> {
    std::fs::read(root().join("tests/vectors/mesh").join(name)).unwrap()
}

#[test]
fn rule_a_manifest_that_names_no_check_has_hashes_and_refuses_a_plan_with_the_papers() {
    let mut keys = keys("links = ['a -- b -- c -- a']");
    keys.mesh = Mesh::open(&vector("manifest.snc"), &PublicKey::from_pem(&vector("authority.pub")).unwrap()).unwrap();
    keys.keys.insert("b".into(), SecretKey::from_pem(&vector("b.key")).unwrap());
    assert_eq!(keys.mesh.params().check, Check::Hashes);
    // What was proved under that check still stands.
    assert_eq!(snc::mesh::judge(&keys.mesh, &vector("polluted.evidence")).unwrap().unwrap().fault(), Fault::Polluted);

    let (sender, mut world) = (keys.mesh.find("a").unwrap().id, MeshWorld::new(keys, 1));
    world.start("b").unwrap();
    world.tell("b", sender, &[&[2], &vector("a.plan")[..]].concat()).unwrap();
    assert!(world.router("b").unwrap().status().flows.is_empty());
}

#[test]
fn a_mesh_checks_by_hash_unless_its_settings_rule_that_out() {
    for (settings, check, warns) in [
        ("", Check::Hashes, false),
        ("check = 'homomorphic'", Check::Homomorphic, false),
        ("protocol = 'log-pip'", Check::Homomorphic, true),
        ("block_size = 262144", Check::Homomorphic, true),
    ] {
        let text = format!("{settings}\n{RING}");
        assert_eq!((keys(&text).mesh.params().check, mesh_file(&text).warnings().len()), (check, warns.into()));
    }
    let text = format!("check = 'hashes'\nmax_lag = 1\n{RING}");
    assert!(MeshFile::parse("mesh.toml", text.as_bytes()).unwrap_err().to_string().contains("max_lag"));
}

#[test]
fn a_mesh_file_with_no_suite_takes_that_of_its_keys() {
    let file = MeshFile::parse("mesh.toml", b"links = ['a -- b']").unwrap();
    assert_eq!(MeshKeys::new(&file, &mut Rng::seeded(1)).unwrap().mesh.params().suite, Suite::Ed25519);
    let authority = authority(Suite::Dsa);
    let key = || SecretKey::generate(Suite::Dsa, Some(authority.public()), &mut snc::crypto::OsEntropy).unwrap();
    let mut keys = MeshKeys::new(&file, &mut Rng::seeded(1)).unwrap();
    keys.keys = [("a".into(), key()), ("b".into(), key())].into();
    let public = Vec::from_iter(keys.keys.values().map(|key| key.public().clone()));
    keys.mesh = Mesh::sign(&file, &public, &authority, None, None).unwrap();
    assert_eq!(keys.mesh.params().suite, Suite::Dsa);

    let mut trial = Trial { world: MeshWorld::new(keys, 1) };
    ["a", "b"].iter().for_each(|name| trial.world.start(name).unwrap());
    let bytes = trial.push("a", "image", 100_000);
    trial.deliver(&names(&["b"]), ("a", "image"), &bytes);
}

/// Returns how many routers were convicted of a wrong payload.
fn check_seed(seed: u64) -> usize {
    const LEN: usize = 150_000;
    let mut rng = Rng::seeded(seed);
    let (routers, degree) = (6 + rng.below(4), 3 + rng.below(2));
    let text = format!("block_size = 1024\n{}", regular(routers, degree, &mut rng));
    let mut wire = Wire::new(1.0, 1 + rng.below(20) as u64);
    wire.loss = [0.0, 0.02][rng.below(2)];

    // Routers with neighbouring numbers are linked, so the faulty ones can cover for each other.
    let first = 1 + rng.below(routers - 2);
    let faulty =
        Vec::from_iter((first..first + 1 + rng.below(2)).map(|at| (format!("n{at}"), rng.below(CHEATS.len() + 2))));
    let mut trial = Trial::prepared(&text, wire, &[], |world| {
        for (name, kind) in &faulty {
            match CHEATS.get(*kind) {
                Some(cheat) => world.cheat(name, *cheat).unwrap(),
                None => _ = world.corrupt(name, [SPOILS, FRAMES_RELAYS][kind - CHEATS.len()]).unwrap(),
            }
        }
    });
    let (context, faulty) =
        (format!("seed {seed}, {faulty:?}\n{text}"), Vec::from_iter(faulty.iter().map(|it| &it.0[..])));
    let bytes = trial.push("n0", "image", LEN);
    for name in &faulty {
        trial.push(name, "image", LEN / 4);
    }

    let mesh = trial.world.keys.mesh.clone();
    let ids = Vec::from_iter(faulty.iter().map(|name| mesh.find(name).unwrap().id));
    let reached = mesh.wiring().graph().reached([mesh.find("n0").unwrap().id].into_iter(), &ids);
    let joined =
        Vec::from_iter(trial.others(&["n0"]).into_iter().filter(|name| reached[mesh.find(name).unwrap().id.index()]));
    assert_eq!(trial.lacking_after(60_000, &joined, ("n0", "image"), &bytes), [""; 0], "{context}");
    for name in trial.others(&faulty) {
        assert!(trial.convicted_at(&name).iter().all(|convict| faulty.contains(&&convict[..])), "{context}");
        for origin in &faulty {
            let stored = trial.world.router(&name).unwrap().read(origin, "image");
            assert!(stored.is_err() || stored == Ok(data(LEN / 4)), "{context}");
        }
    }
    let convictions = trial.world.router("n0").unwrap().status().convictions;
    convictions.iter().filter(|it| it.fault() == Fault::WrongPayload).count()
}

#[test]
fn whatever_the_cheats_do_the_item_arrives_and_nobody_honest_is_convicted() {
    let seeds = seeds(8);
    let count = seeds.clone().count();
    assert!(seeds.map(check_seed).sum::<usize>() >= count / 4);
}
