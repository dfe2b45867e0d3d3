//! How much of its links a mesh uses. The clock is virtual, so these figures are the same on any machine.

use super::*;
use snc::network::NodeId;
use snc::sim::Cheat;

const SQUARE: &str = "links = ['a -- b -- c -- d -- a']";
const CLIQUE: &str = "links = ['a -- b -- c -- d -- a -- c', 'b -- d']";
const MBIT: f64 = 1.0;
/// A quarter of the usual block on links of a quarter of the benchmark's rate take the same time.
const SCALED: &str = "block_size = 8192";
const SECONDS: f64 = 25.0;

fn scaled(links: &str, prepare: impl FnOnce(&mut MeshWorld)) -> Trial {
    Trial::prepared(&format!("{SCALED}\n{links}"), Wire::new(MBIT, 10), &[], prepare)
}

fn bytes_for(links: f64) -> usize {
    (links * MBIT * 125_000.0 * SECONDS) as usize
}

/// The slowest receiver's share of a bound of this many links.
fn share(trial: &mut Trial, receivers: &[String], links: f64) -> f64 {
    let bytes = trial.push("a", "image", bytes_for(links));
    let share = SECONDS * 1000.0 / trial.deliver(receivers, ("a", "image"), &bytes) as f64;
    println!("{share:.2} of {links} links");
    share
}

#[test]
fn one_origin_fills_most_of_the_two_way_max_flow() {
    for (links, bound) in [(SQUARE, 2.0), (CLIQUE, 3.0)] {
        let mut trial = scaled(links, |_| {});
        let receivers = trial.others(&["a"]);
        assert!(share(&mut trial, &receivers, bound) >= 0.7);
    }
}

#[test]
fn a_lossy_link_is_kept_full_in_both_directions() {
    let mut wire = Wire::new(4.0, 10);
    wire.loss = 0.05;
    let mut trial = Trial::new("links = ['a -- b -- c -- a']", wire, &[]);
    assert!(share(&mut trial, &names(&["b", "c"]), 2.0 * 4.0 * 0.95) >= 0.77);
}

#[test]
fn a_relay_that_is_silent_or_cheats_costs_little_more_than_its_own_links() {
    for cheat in [Cheat::Silent, Cheat::Pollute, Cheat::Withhold] {
        let mut trial = scaled(CLIQUE, |world| world.cheat("c", cheat).unwrap());
        let receivers = trial.others(&["a", "c"]);
        assert!(share(&mut trial, &receivers, 2.0) >= 0.6, "{cheat:?}");
        for router in trial.others(&["c"]) {
            assert_eq!(trial.convicted_at(&router).len(), usize::from(cheat == Cheat::Pollute));
        }
        let names_it = |event: &Event| matches!(event, Event::Absence { router, .. } if router == "c");
        let is_missed = trial.world.events.iter().any(|(.., event)| names_it(event));
        let is_heard = trial.world.router("a").unwrap().status().neighbours.iter().all(|link| link.is_up);
        assert!(cheat == Cheat::Pollute || is_missed || !is_heard, "{cheat:?} has had no effect");
    }
}

#[test]
fn a_convicted_router_gets_no_flow_of_its_own_at_the_cost_of_the_others() {
    let mut trial = scaled(SQUARE, |world| world.cheat("b", Cheat::Pollute).unwrap());
    assert!(share(&mut trial, &names(&["c", "d"]), 1.0) >= 0.6);
    assert_eq!(trial.convicted_at("a"), ["b".into()].into());
}

#[test]
fn a_leaf_behind_a_thin_link_holds_nobody_back() {
    let links = "links = ['a -- b -- c -- a', 'c -- leaf']";
    let mut alone = scaled("links = ['a -- b -- c -- a']", |_| {});
    let alone = share(&mut alone, &names(&["b", "c"]), 1.0);
    for rates in ["", "[rates]\ndefault = 1\n'c -- leaf' = 0.1"] {
        let mut trial =
            scaled(&format!("{links}\n{rates}"), |world| world.set_wire("c", "leaf", Wire::new(MBIT / 10.0, 10)));
        let began = trial.world.now();
        assert!(share(&mut trial, &names(&["b", "c"]), 1.0) >= 0.85 * alone, "{rates}");
        assert_eq!(trial.lacking_after(900_000, &names(&["leaf"]), ("a", "image"), &data(bytes_for(1.0))), [""; 0]);
        let leaf = SECONDS * 10_000.0 / (trial.world.now() - began) as f64;
        assert!(leaf >= 0.7, "{leaf} {rates}");
    }
}

#[test]
fn a_receiver_whose_links_turn_out_thin_is_left_to_a_neighbour() {
    let thin = |world: &mut MeshWorld| {
        ["b", "c"].into_iter().for_each(|near| world.set_wire(near, "far", Wire::new(MBIT / 10.0, 10)))
    };
    let mut trial = scaled("links = ['a -- b -- c -- a', 'b -- far -- c']", thin);
    assert!(share(&mut trial, &names(&["b", "c"]), 2.0) >= 0.65);
    assert_eq!(trial.lacking_after(600_000, &names(&["far"]), ("a", "image"), &data(bytes_for(2.0))), [""; 0]);
}

#[test]
fn receivers_that_have_asked_and_are_left_out_of_the_plan_share_a_flow_from_a_neighbour() {
    let mut trial = scaled("links = ['a -- b -- c -- a', 'c -- d -- e -- f']", |_| {});
    // Receivers ask for an item that replaces another before they have seen a plan.
    let first = trial.push("a", "image", 100);
    trial.deliver(&trial.others(&["a"]), ("a", "image"), &first);
    let began = trial.world.now();
    assert!(share(&mut trial, &names(&["b", "c"]), 1.0) >= 1.3);
    assert_eq!(trial.lacking_after(100_000, &names(&["d", "e", "f"]), ("a", "image"), &data(bytes_for(1.0))), [""; 0]);
    let far = SECONDS * 1000.0 / (trial.world.now() - began) as f64;
    assert!(far >= 0.65, "{far}");
}

#[test]
fn three_origins_share_the_mesh() {
    let (mut trial, origins) = (scaled(SQUARE, |_| {}), ["a", "b", "c"]);
    // The fourth takes all three items over two links.
    let (began, len) = (trial.world.now(), bytes_for(2.0 / 3.0));
    for origin in origins {
        trial.push(origin, "image", len);
    }
    for origin in origins {
        trial.deliver(&trial.others(&[origin]), (origin, "image"), &data(len));
    }
    let share = SECONDS * 1000.0 / (trial.world.now() - began) as f64;
    println!("{share:.2} of the fair share");
    assert!(share >= 0.6);
}

#[test]
fn a_small_push_does_not_wait_behind_a_large_one() {
    let mut trial = Trial::new("links = ['a -- b -- c -- d -- e']", Wire::new(4.0, 10), &[]);
    trial.push("a", "image", 6_000_000);
    trial.run_for(4000);
    for origin in ["a", "e"] {
        let bytes = trial.push(origin, "note", 1000);
        let time = trial.deliver(&trial.others(&[origin]), (origin, "note"), &bytes);
        assert!(time <= 1000 && trial.stored_at("e", "a", "image").is_none(), "{origin}: {time}");
    }
}

#[test]
fn the_planner_comes_close_to_the_max_flow() {
    for (routers, degree, least) in [(8, 2, 1.0), (12, 3, 1.0), (20, 4, 1.0), (200, 3, 0.66), (200, 4, 0.75)] {
        let file = mesh_file(&regular(routers, degree, &mut Rng::seeded(1)));
        let receivers = Vec::from_iter((1..routers).map(NodeId::at));
        let forecast = snc::mesh::forecast(file.wiring(), NodeId::at(0), &receivers).remove(0);
        println!("{routers} routers of degree {degree}: {forecast:?}");
        assert!(forecast.kbit as f64 >= least * forecast.bound_kbit as f64 && forecast.depth < 40, "{forecast:?}");
    }
}
