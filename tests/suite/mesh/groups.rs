//! Routers that share a medium.

use super::*;
use snc::mesh::forecast;
use snc::network::NodeId;
use snc::sim::Cheat;

const CLIQUE: &str = "links = ['a -- b -- c -- d -- e -- a -- c -- e -- b -- d -- a']";

fn in_group(routers: &str) -> String {
    routers.chars().map(|router| format!("nodes.{router}.group = '239.77.0.1:7401'\n")).collect()
}

#[test]
fn neighbours_that_share_a_group_are_served_by_one_transmission() {
    // Where only the sender names the group, it serves all its neighbours.
    for (routers, loss, most) in [("abcde", 0.0, 1.25), ("a", 0.1, 1.5)] {
        let mut wire = Wire::new(10.0, 2);
        wire.loss = loss;
        let mut trial = Trial::new(&format!("{CLIQUE}\n{}", in_group(routers)), wire, &[]);
        // The routers measure their links meanwhile.
        trial.run_for(3000);
        let (before, bytes) = (trial.world.bytes, trial.push("a", "image", 4_000_000));
        let took = trial.deliver(&trial.others(&["a"]), ("a", "image"), &bytes);
        let cost = (trial.world.bytes - before) as f64 / bytes.len() as f64;
        assert!(cost < most && took < 6500, "{routers}: {cost} in {took} ms");
        assert!(trial.world.router("a").unwrap().status().neighbours.iter().all(|link| link.is_in_group));
    }
}

#[test]
fn a_plan_counts_a_routers_airtime_once() {
    let rate = |groups: &str| {
        let file = mesh_file(&format!("{CLIQUE}\nrates.default = 10\n{}", in_group(groups)));
        let found = forecast(file.wiring(), NodeId(1), &[2, 3, 4, 5].map(NodeId)).remove(0);
        assert_eq!(found.kbit, found.bound_kbit);
        (found.kbit / 1000, found.depth)
    };
    // With a, b and c on one medium, a has that and its wires to d and e.
    assert_eq!([rate(""), rate("abcde"), rate("abc")].map(|(mbit, _)| mbit), [40, 10, 30]);
    assert_eq!(rate("abcde").1, 1);
}

#[test]
fn a_router_with_a_group_and_wires_convicts_no_honest_router_and_is_convicted_if_it_cheats() {
    let text =
        format!("links = ['s -- a -- b -- e -- c -- a -- d -- e', 's -- f -- a', 'f -- e']\n{}", in_group("abc"));
    for cheat in [None, Some(Cheat::Pollute), Some(Cheat::Useless)] {
        let prepare = |world: &mut MeshWorld| cheat.iter().for_each(|cheat| world.cheat("a", *cheat).unwrap());
        let mut trial = Trial::prepared(&format!("{SMALL}\n{text}"), Wire::new(1.0, 5), &[], prepare);
        let bytes = trial.push("s", "image", 200_000);
        trial.deliver(&trial.others(&["s"]), ("s", "image"), &bytes);
        assert_eq!(trial.convicted_at("s"), cheat.iter().map(|_| "a".to_owned()).collect(), "{cheat:?}");
        let in_group = trial.world.router("b").unwrap().status().neighbours[0].is_in_group;
        assert!(!in_group, "b shares its group with one neighbour alone");
    }
}

#[test]
fn a_group_outlasts_a_new_epoch() {
    let text = format!("{SMALL}\n{CLIQUE}\n{}", in_group("abcde"));
    let mut trial = Trial::new(&text, Wire::new(2.0, 2), &[]);
    let (keys, next) = (&trial.world.keys, mesh_file(&format!("epoch = 2\n{text}")));
    let public = Vec::from_iter(keys.keys.values().map(|key| key.public().clone()));
    let next = snc::mesh::Mesh::sign(&next, &public, &keys.authority, Some(&keys.mesh), None).unwrap();
    trial.world.router("c").unwrap().update(next).unwrap();
    trial.run_for(2000);
    for name in trial.names() {
        assert!(trial.world.router(&name).unwrap().status().neighbours.iter().all(|link| link.is_in_group), "{name}");
    }
    let bytes = trial.push("a", "image", 200_000);
    trial.deliver(&trial.others(&["a"]), ("a", "image"), &bytes);
}

#[test]
fn a_group_that_serves_one_neighbour_gets_a_warning() {
    let warnings = |groups| mesh_file(&format!("links = ['a -- b -- c']\n{}", in_group(groups))).warnings().len();
    assert_eq!(["b", "abc", "a", "ab"].map(warnings), [0, 0, 1, 2]);
}
