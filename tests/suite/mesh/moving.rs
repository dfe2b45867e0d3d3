//! Meshes whose links are found, measured, lost and changed. The clock is virtual, so the figures are the same anywhere.

use super::*;
use crate::support::seeds;
use snc::mesh::Wiring;
use snc::sim::{Cheat, LinkChange};

const DELAY_MS: u64 = 5;

fn wire(mbit: f64) -> Wire {
    Wire::new(mbit, DELAY_MS)
}

/// A mesh whose file has no links, on these cables with their rates in Mbit/s.
fn cabled(cables: &[(&str, &str, f64)], off: &[&str]) -> Trial {
    let routers = Vec::from_iter(BTreeSet::from_iter(cables.iter().flat_map(|(one, other, _)| [one, other])));
    let mut trial = Trial::prepared(&format!("routers = {routers:?}\ndiscover = true"), wire(1.0), off, |world| {
        for (one, other, mbit) in cables {
            world.change_link(one, other, LinkChange::Up(Some(wire(*mbit))));
        }
    });
    trial.run_for(3000);
    trial
}

fn bytes_in(seconds: f64, mbit: f64) -> usize {
    (seconds * mbit * 125_000.0) as usize
}

impl Trial {
    fn held(&mut self, router: &str) -> u64 {
        self.world.router(router).unwrap().status().items.iter().map(|item| item.bytes_held).sum()
    }

    /// What each of these routers stores over the next seconds, in Mbit/s.
    fn rates_over(&mut self, seconds: u64, routers: &[&str]) -> Vec<f64> {
        let before = Vec::from_iter(routers.iter().map(|router| self.held(router)));
        self.run_for(1000 * seconds);
        routers
            .iter()
            .zip(before)
            .map(|(router, before)| (self.held(router) - before) as f64 / bytes_in(seconds as f64, 1.0) as f64)
            .collect()
    }

    /// Pushes, and returns each other router's rate in Mbit/s.
    fn rates_of_push(&mut self, origin: &str, len: usize) -> Vec<(String, f64)> {
        let (began, receivers, bytes) = (self.world.now(), self.others(&[origin]), self.push(origin, "image", len));
        self.deliver(&receivers, (origin, "image"), &bytes);
        let rate = |name: &String| len as f64 / 125.0 / (self.stored_at(name, origin, "image").unwrap() - began) as f64;
        receivers.iter().map(|name| (name.clone(), rate(name))).collect()
    }
}

#[test]
fn routers_find_each_other_and_a_link_counts_only_while_both_ends_hear_it() {
    let mut trial = cabled(&[("a", "b", 10.0), ("b", "c", 2.0)], &[]);
    let links = |trial: &mut Trial| {
        Vec::from_iter(
            trial.world.router("a").unwrap().mesh_view().links.iter().map(|it| (it.from.0, it.to.0, it.kbit)),
        )
    };
    let found = links(&mut trial);
    assert_eq!(Vec::from_iter(found.iter().map(|it| (it.0, it.1))), [(1, 2), (2, 1), (2, 3), (3, 2)]);
    for ((.., kbit), real) in found.into_iter().zip([10_000, 10_000, 2000, 2000]) {
        assert!(kbit.unwrap().abs_diff(real) < real / 4, "{kbit:?} for {real}");
    }
    let bytes = trial.push("a", "image", 100_000);
    trial.deliver(&names(&["b", "c"]), ("a", "image"), &bytes);
    trial.world.change_link("b", "c", LinkChange::Down);
    trial.run_for(6000);
    assert_eq!(links(&mut trial).len(), 2);
    let view = trial.world.router("a").unwrap().mesh_view();
    assert_eq!(
        Vec::from_iter(view.routers.iter().map(|it| (it.is_reachable, it.held))),
        [(true, 1), (true, 1), (false, 1)]
    );
}

#[test]
fn without_discover_routers_that_hear_each_other_do_not_link() {
    let mut trial = Trial::prepared("links = ['a -- b -- c']", wire(1.0), &[], |world| {
        world.change_link("a", "c", LinkChange::Up(None))
    });
    trial.run_for(5000);
    let a = trial.world.router("a").unwrap();
    assert_eq!(a.neighbours().count(), 1);
    assert!(a.add_neighbour("c").unwrap_err().to_string().contains("discover"));
}

#[test]
fn an_announcement_shows_no_name_and_a_stranger_gets_no_answer() {
    let mut trial = cabled(&[("gate", "roof", 1.0)], &["roof"]);
    let other = MeshKeys::new(&mesh_file("routers = ['gate', 'roof']\ndiscover = true"), &mut Rng::seeded(99)).unwrap();
    let options = trial.world.options(0);
    trial.world.install("roof", other.router("roof", Box::new(Disk::default()), options).unwrap());
    let seen = std::rc::Rc::new(std::cell::RefCell::new(Vec::new()));
    let tap = seen.clone();
    trial.world.tap = Some(Box::new(move |_, _, bytes| {
        tap.borrow_mut().push(bytes.clone());
        true
    }));
    trial.run_for(5000);
    let seen = seen.take();
    assert!(seen.len() >= 10 && seen.iter().all(|bytes| bytes.len() == 28), "only announcements");
    let tails = BTreeSet::from_iter(seen.iter().flat_map(|bytes| bytes[4..].chunks(8)));
    assert_eq!(tails.len(), 3 * seen.len(), "nothing in them repeats");
}

#[test]
fn a_router_that_joins_in_a_new_epoch_has_an_item_within_five_seconds() {
    let mut trial = cabled(&[("a", "b", 10.0)], &[]);
    let bytes = trial.push("a", "note", 1000);
    trial.run_for(1234);
    let next = mesh_file("epoch = 2\nrouters = ['a', 'b', 'new']\ndiscover = true");
    trial.world.keys = trial.world.keys.next(&next, &mut Rng::seeded(2)).unwrap();
    trial.world.start("new").unwrap();
    trial.run_for(20_000);
    trial.world.change_link("b", "new", LinkChange::Up(Some(wire(10.0))));
    let took = trial.deliver(&names(&["new"]), ("a", "note"), &bytes);
    println!("plugged in: {took} ms");
    assert!(took <= 3000);
}

#[test]
fn a_link_that_works_three_seconds_in_ten_carries_half_of_what_it_can() {
    let mut trial = Trial::new("links = ['a -- b']", wire(4.0), &[]);
    let began = trial.world.now();
    for period in 0..20 {
        trial.world.schedule(began + period * 10_000 + 3000, "a", "b", LinkChange::Down);
        trial.world.schedule(began + period * 10_000 + 10_000, "a", "b", LinkChange::Up(None));
    }
    trial.push("a", "image", bytes_in(30.0, 4.0));
    let share = trial.rates_over(80, &["b"])[0] / (0.3 * 4.0);
    println!("flapping: {share:.2}");
    assert!(share >= 0.5);
}

#[test]
fn a_ring_whose_broken_link_moves_keeps_most_of_its_bound() {
    let (mut trial, ring) = (Trial::new(RING, wire(4.0), &[]), ["a", "b", "c", "d", "e", "f", "a"]);
    trial.run_for(3000);
    let began = trial.world.now();
    for turn in 0..40 {
        let (one, other) = (ring[turn % 6], ring[turn % 6 + 1]);
        trial.world.schedule(began + turn as u64 * 5000, one, other, LinkChange::Down);
        trial.world.schedule(began + turn as u64 * 5000 + 5000, one, other, LinkChange::Up(None));
    }
    let least =
        trial.rates_of_push("a", bytes_in(30.0, 4.0)).into_iter().map(|(_, rate)| rate / 4.0).fold(f64::MAX, f64::min);
    println!("moving break: {least:.2}");
    assert!(least >= 0.6);
}

#[test]
fn a_receiver_that_restarts_costs_the_others_little() {
    let mut trial = Trial::new("links = ['a -- b -- c -- d -- a -- c', 'b -- d']", wire(4.0), &[]);
    trial.run_for(3000);
    trial.push("a", "image", bytes_in(30.0, 12.0));
    trial.run_for(3000);
    let before = trial.rates_over(4, &["b", "c"]);
    trial.world.stop("d");
    trial.run_for(200);
    trial.world.start("d").unwrap();
    trial.run_for(1800);
    let after = trial.rates_over(4, &["b", "c"]);
    println!("restart: {before:.1?} and then {after:.1?}");
    assert!(before.iter().zip(&after).all(|(before, after)| *after >= 0.85 * before));
    trial.deliver(&names(&["b", "c", "d"]), ("a", "image"), &data(bytes_in(30.0, 12.0)));
}

#[test]
fn plans_follow_a_link_whose_rate_falls_and_comes_back() {
    let mut trial = cabled(&[("a", "b", 10.0), ("a", "c", 10.0), ("b", "c", 10.0)], &[]);
    trial.push("a", "image", bytes_in(50.0, 20.0));
    trial.run_for(4000);
    for (mbit, bound) in [(1.0, 11.0), (10.0, 20.0)] {
        trial.world.change_link("a", "b", LinkChange::Up(Some(wire(mbit))));
        trial.run_for(10_000);
        let rates = trial.rates_over(10, &["b", "c"]);
        println!("at {mbit}: {rates:.1?} of {bound}");
        assert!(rates.iter().all(|rate| *rate >= 0.7 * bound));
    }
}

/// The least share of 12 Mbit/s among the receivers that have three links of 4.
fn share_beside_a_receiver_with_two_links(file: &str) -> f64 {
    let mut trial = Trial::new(file, Wire::new(4.0, 10), &[]);
    trial.run_for(3000);
    let (wiring, mut least) = (trial.world.keys.mesh.wiring().clone(), f64::MAX);
    for (name, rate) in trial.rates_of_push("n0", bytes_in(30.0, 12.0)) {
        if max_flow(&trial, &wiring, &name) >= 3000 {
            least = least.min(rate / 12.0);
        }
    }
    least
}

#[test]
fn a_receiver_with_fewer_links_does_not_slow_the_others() {
    let share = share_beside_a_receiver_with_two_links(
        "links = ['n0 -- n1 -- n2 -- n3 -- n0 -- n2', 'n1 -- n3', 'n2 -- n4 -- n3']",
    );
    println!("five routers, one with fewer links: {share:.2}");
    assert!(share >= 0.75);
}

#[test]
fn layers_that_would_gain_little_do_not_cost_the_slowest_receivers() {
    let file = "links = ['n0 -- n4 -- n8 -- n0 -- n6 -- n1 -- n2 -- n6', 'n2 -- n8', 'n1 -- n7 -- n5 -- n9 -- n7', \
                'n4 -- n3 -- n5', 'n3 -- n9']";
    let mut trial = Trial::new(file, Wire::new(4.0, 10), &[]);
    trial.run_for(3000);
    for (name, rate) in trial.rates_of_push("n0", bytes_in(20.0, 8.0)) {
        assert!(rate >= 0.78 * 8.0, "{name} gets {rate:.1} Mbit/s, and the lowest max-flow is 8");
    }
}

fn max_flow(trial: &Trial, wiring: &Wiring, router: &str) -> u64 {
    let id = |name| trial.world.keys.mesh.find(name).unwrap().id;
    wiring.max_flows(id("n0"), &[id(router)])[0]
}

/// The share of its own max-flow that the receiver with the lowest gets, and the least share of any.
fn shares_on_uneven_links(seed: u64) -> (f64, f64) {
    let mut rng = Rng::seeded(seed);
    let links = regular(8 + rng.below(7), 3, &mut rng);
    let file = mesh_file(&links);
    let ends = |(one, other): (usize, usize)| (&file.routers()[one].name[..], &file.routers()[other].name[..]);
    let pairs = file
        .wiring()
        .graph()
        .nodes()
        .flat_map(|id| file.wiring().graph().children(id).iter().map(move |to| (id.index(), to.node.index())));
    let cables = Vec::from_iter(
        pairs
            .filter(|(one, other)| one < other)
            .map(ends)
            .map(|(one, other)| (one, other, [2.0, 10.0, 50.0][rng.below(3)])),
    );
    let rates = String::from_iter(cables.iter().map(|(one, other, mbit)| format!("'{one} -- {other}' = {mbit}\n")));
    let (truth, mut trial) = (mesh_file(&format!("{links}\n[rates]\n{rates}")), cabled(&cables, &[]));
    let bound = |name: &str| {
        truth.wiring().max_flows(truth.find("n0").unwrap().id, &[truth.find(name).unwrap().id])[0] as f64 / 1000.0
    };
    let lowest = trial.others(&["n0"]).iter().map(|name| bound(name)).fold(f64::MAX, f64::min);
    let rates = trial.rates_of_push("n0", bytes_in(20.0, lowest));
    let least = |is_meant: &dyn Fn(&str) -> bool| {
        rates.iter().filter(|(name, _)| is_meant(name)).map(|(name, rate)| rate / bound(name)).fold(f64::MAX, f64::min)
    };
    println!(
        "seed {seed}: {:?}",
        Vec::from_iter(rates.iter().map(|(name, rate)| format!("{name} {rate:.1}/{}", bound(name))))
    );
    (least(&|name| bound(name) == lowest), least(&|_| true))
}

#[test]
fn on_uneven_links_each_receiver_gets_a_good_share_of_its_own_max_flow() {
    let (weakest, any) = shares_on_uneven_links(0);
    assert!(weakest >= 0.65 && any >= 0.4, "{weakest:.2}, {any:.2}");
}

#[test]
#[ignore = "figures for `make bench-more`"]
fn figures_of_larger_meshes() {
    let eleven = "links = ['n2 -- n1 -- n10 -- n0 -- n7 -- n1', 'n5 -- n4 -- n2 -- n6 -- n5 -- n9 -- n0 -- n8 -- n6', \
                  'n10 -- n3 -- n7 -- n9 -- n3 -- n8']";
    println!("eleven routers, one with fewer links: {:.2}", share_beside_a_receiver_with_two_links(eleven));
    println!("uneven links, the weakest and any: {:.2?}", Vec::from_iter((0..10).map(shares_on_uneven_links)));
}

#[test]
fn under_any_schedule_of_links_the_item_arrives_and_only_the_cheat_is_convicted() {
    const CABLES: [(&str, &str); 7] =
        [("a", "b"), ("b", "c"), ("c", "d"), ("d", "a"), ("a", "x"), ("b", "x"), ("x", "c")];
    const CHEATS: [Cheat; 4] = [Cheat::Pollute, Cheat::Forward, Cheat::Silent, Cheat::Useless];
    for seed in seeds(4) {
        let (mut rng, mut trial) = (Rng::seeded(seed), cabled(&CABLES.map(|(one, other)| (one, other, 2.0)), &[]));
        trial.world.cheat("x", CHEATS[seed as usize % CHEATS.len()]).unwrap();
        let bytes = trial.push("a", "image", 2_000_000);
        for _ in 0..20 {
            let (one, other) = CABLES[rng.below(CABLES.len())];
            let up = LinkChange::Up(Some(wire([0.25, 2.0, 8.0][rng.below(3)])));
            trial.world.change_link(one, other, if rng.chance(0.5) { LinkChange::Down } else { up });
            trial.run_for(rng.below(1500) as u64);
        }
        for (one, other) in CABLES {
            trial.world.change_link(one, other, LinkChange::Up(Some(wire(2.0))));
        }
        trial.deliver(&names(&["b", "c", "d"]), ("a", "image"), &bytes);
        for router in ["a", "b", "c", "d"] {
            assert!(trial.convicted_at(router).iter().all(|name| name == "x"), "seed {seed}");
        }
    }
}

#[test]
fn a_router_keeps_to_its_limit_over_all_its_links() {
    let mut trial = Trial::new("links = ['b -- a -- c']", wire(10.0), &["a"]);
    let mut options = trial.world.options(0);
    options.limit_kbit = Some(2000);
    trial.world.install("a", trial.world.keys.router("a", Box::new(Disk::default()), options).unwrap());
    let began = trial.world.now();
    let bytes = trial.push("a", "image", 2_000_000);
    trial.deliver(&names(&["b", "c"]), ("a", "image"), &bytes);
    let sent: u64 = trial.world.router("a").unwrap().status().neighbours.iter().map(|link| link.bytes_sent).sum();
    let kbit = 8 * sent / (trial.world.now() - began);
    assert!((1600..=2000).contains(&kbit) && sent < 5_000_000, "{kbit} kbit/s, {sent} bytes");
}
