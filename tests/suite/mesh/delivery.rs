//! Items reach their receivers, whoever is off, restarts, joins or runs out of room.

use super::*;
use snc::mesh::{Delivery, MemoryStore, Store};

#[test]
fn items_of_every_size_reach_every_router_and_the_origin_hears_of_it() {
    let mut trial = Trial::small(RING, &[]);
    for len in [0, 1, 32 << 10, 200_001] {
        let bytes = trial.push("a", &format!("file {len}"), len);
        trial.deliver(&trial.others(&["a"]), ("a", &format!("file {len}")), &bytes);
    }
    trial.run_for(500);
    let status = trial.world.router("a").unwrap().status();
    assert!(
        status
            .items
            .iter()
            .all(|item| item.deliveries.len() == 5 && item.deliveries.iter().all(|it| it.1 == Delivery::Stored))
    );
    assert!(status.flows.is_empty() && status.findings.is_empty());
}

#[test]
fn a_router_that_is_not_a_receiver_relays_and_stores_nothing() {
    let mut trial = Trial::small(RING, &[]);
    trial.push_to("a", "secret", &data(100_000), &["d"]);
    trial.deliver(&names(&["d"]), ("a", "secret"), &data(100_000));
    for relay in ["b", "c", "e", "f"] {
        assert_eq!(trial.files(relay), [""; 0]);
    }
}

#[test]
fn a_router_that_was_off_catches_up_with_the_newest_item_while_the_origin_is_down() {
    let mut trial = Trial::small(RING, &["d"]);
    for len in [50_000, 60_000] {
        let bytes = trial.push("a", "settings", len);
        trial.deliver(&trial.others(&["a", "d"]), ("a", "settings"), &bytes);
    }
    // Nobody remembers anything but what is in its store.
    for name in trial.names() {
        trial.world.stop(&name);
    }
    for name in trial.others(&["a"]) {
        trial.world.start(&name).unwrap();
    }
    assert!(trial.deliver(&names(&["d"]), ("a", "settings"), &data(60_000)) < 3000);
}

#[test]
fn one_changed_bit_costs_under_a_twentieth_of_the_file() {
    let mut trial = Trial::new("links = ['a -- b -- c -- a']", Wire::new(20.0, 5), &[]);
    let mut bytes = trial.push("a", "image", 4_000_000);
    trial.deliver(&names(&["b", "c"]), ("a", "image"), &bytes);
    trial.run_for(1000);
    let before = trial.world.bytes;
    bytes[2_500_000] ^= 1;
    trial.push_to("a", "image", &bytes, &[]);
    trial.deliver(&names(&["b", "c"]), ("a", "image"), &bytes);
    assert!(trial.world.bytes - before < 200_000, "{}", trial.world.bytes - before);
}

#[test]
fn whoever_loses_power_the_transfer_resumes_and_little_comes_twice() {
    const LEN: usize = 2_000_000;
    let mut calm = Trial::small("links = ['a -- b -- c']", &[]);
    let bytes = calm.push("a", "image", LEN);
    calm.deliver(&names(&["b", "c"]), ("a", "image"), &bytes);
    let (usual_bytes, usual_time) = (calm.bytes_received_by("c"), calm.world.now());
    for (victim, pause) in [("a", 500), ("b", 500), ("c", 500), ("b", 8000)] {
        let mut trial = Trial::small("links = ['a -- b -- c']", &[]);
        trial.push("a", "image", LEN);
        trial.run_until_held("c", LEN as u64 / 2);
        let before = if victim == "c" { trial.bytes_received_by("c") } else { 0 };
        trial.world.stop(victim);
        trial.run_for(pause);
        trial.world.start(victim).unwrap();
        trial.deliver(&names(&["b", "c"]), ("a", "image"), &bytes);
        let (resumed, time) = (before + trial.bytes_received_by("c"), trial.world.now() - pause);
        assert!(resumed < usual_bytes + LEN as u64 / 10, "{victim}: {resumed} and {usual_bytes} bytes");
        assert!(time < usual_time * 4 / 3, "{victim}: {time} and {usual_time} ms");
        assert_eq!(trial.files("c"), ["a/image"], "{victim}");
    }
}

#[test]
fn a_new_manifest_spreads_from_any_router_and_the_transfer_goes_on() {
    for first in ["c", "new"] {
        let mut trial = Trial::small(RING, &["e"]);
        let bytes = trial.push("a", "image", 400_000);
        trial.run_until_held("c", 100_000);
        let old = trial.world.keys.clone();
        for epoch in [2, 3] {
            let file = mesh_file(&format!("{SMALL}\nepoch = {epoch}\n{}", RING.replace("']", "', 'new -- b']")));
            trial.world.keys = trial.world.keys.next(&file, &mut Rng::seeded(epoch)).unwrap();
        }
        let next = trial.world.keys.clone();
        trial.world.start("new").unwrap();
        if first != "new" {
            trial.world.router(first).unwrap().update(next.mesh.clone()).unwrap();
        }
        trial.deliver(&trial.others(&["a", "e"]), ("a", "image"), &bytes);
        // This one is two epochs behind.
        trial.world.keys = old;
        trial.world.start("e").unwrap();
        trial.deliver(&names(&["e"]), ("a", "image"), &bytes);
        assert_eq!(trial.world.router("e").unwrap().mesh().params().epoch, 3);
    }
}

#[test]
fn an_origin_that_is_wiped_and_whose_clock_is_behind_learns_its_last_number() {
    let mut trial = Trial::small("links = ['a -- b']", &[]);
    for len in [1000, 2000, 3000] {
        let bytes = trial.push("a", "log", len);
        trial.deliver(&names(&["b"]), ("a", "log"), &bytes);
    }
    trial.world.stop("a");
    let options = trial.world.options(86_400_000);
    trial.world.install("a", trial.world.keys.router("a", Box::new(MemoryStore::default()), options).unwrap());
    let last = trial.world.router("b").unwrap().stored("a", "log").unwrap().number();
    let bytes = trial.push("a", "log", 4000);
    trial.deliver(&names(&["b"]), ("a", "log"), &bytes);
    assert_eq!(trial.world.router("b").unwrap().stored("a", "log").unwrap().number(), last + 1);
}

#[test]
fn a_full_store_or_quota_is_named_at_both_ends_and_keeps_what_it_had() {
    let mut trial = Trial::small("links = ['a -- b -- c -- d']", &["b", "c"]);
    trial.world.start_on("b", Box::new(Disk::with_capacity(200_000))).unwrap();
    trial.world.quota = 300_000;
    trial.world.start("c").unwrap();
    let old = trial.push("a", "image", 50_000);
    trial.deliver(&names(&["b", "c", "d"]), ("a", "image"), &old);
    let new = trial.push("a", "image", 250_000);
    trial.deliver(&names(&["d"]), ("a", "image"), &new);
    for (router, cause) in [("b", "the disk is full"), ("c", "quota")] {
        assert!(trial.has(router, "a", "image", &old));
        for end in ["a", router] {
            let is_named = |event: &Event| matches!(event, Event::Refused { router: by, reason, .. } if by == router && reason.contains(cause));
            assert!(trial.world.events.iter().any(|(_, at, event)| at == end && is_named(event)), "{router} at {end}");
        }
    }
    // What the first origin has taken leaves another its part.
    let bytes = trial.push("d", "log", 30_000);
    trial.deliver(&names(&["c"]), ("d", "log"), &bytes);
}

#[test]
fn a_holder_whose_copy_has_changed_sends_none_of_it() {
    let mut trial = Trial::small("links = ['a -- b -- c']", &["c"]);
    let bytes = trial.push("a", "image", 100_000);
    trial.deliver(&names(&["b"]), ("a", "image"), &bytes);
    trial.world.store("b").write("a/image", 70_000, b"changed").unwrap();
    trial.world.start("c").unwrap();
    assert!(trial.deliver(&names(&["c"]), ("a", "image"), &bytes) < 5000);
    let is_found = |(_, at, event): &(u64, String, Event)| at == "b" && matches!(event, Event::Damaged { .. });
    assert!(trial.world.events.iter().any(is_found), "b has read its copy");
}

#[test]
fn an_idle_link_carries_under_200_bytes_a_second() {
    let mut trial = Trial::small("links = ['a -- b']", &[]);
    trial.run_for(5000);
    let before = trial.world.bytes;
    trial.run_for(60_000);
    // Half of it is left for the headers of IP and UDP.
    assert!(trial.world.bytes - before < 60 * 100, "{}", trial.world.bytes - before);
}

#[test]
fn a_download_that_is_damaged_on_the_disk_is_mended_before_it_counts_as_stored() {
    type Damage = fn(&mut MemoryStore, &str) -> snc::Result<()>;
    let damages: [Damage; 3] = [
        |store, name| store.write(name, 10, b"rot"),
        |store, name| store.write(name, 300_000, b"more"),
        |store, name| store.remove(name),
    ];
    for damage in damages {
        let mut trial = Trial::small("links = ['a -- b']", &[]);
        let bytes = trial.push("a", "image", 300_000);
        trial.run_until_held("b", 100_000);
        let name = trial.files("b").remove(0);
        damage(trial.world.store("b"), &name).unwrap();
        trial.deliver(&names(&["b"]), ("a", "image"), &bytes);
        let mut copy = vec![0; 400_000];
        let len = trial.world.store("b").read("a/image", 0, &mut copy).unwrap();
        assert!(copy[..len] == bytes);
    }
}

#[test]
fn a_router_that_is_restored_to_before_its_neighbours_new_key_finds_back() {
    const PAIR: &str = "links = ['a -- b']";
    let mut trial = Trial::small(PAIR, &[]);
    let (first_epoch, backup) = (trial.world.keys.clone(), trial.world.store("b").snapshot());
    trial.world.keys.keys.remove("a");
    let file = mesh_file(&format!("{SMALL}\nepoch = 2\n{PAIR}"));
    trial.world.keys = trial.world.keys.next(&file, &mut Rng::seeded(2)).unwrap();
    trial.world.start("a").unwrap();
    let bytes = trial.push("a", "before", 1000);
    trial.deliver(&names(&["b"]), ("a", "before"), &bytes);

    let options = trial.world.options(0);
    trial.world.install("b", first_epoch.router("b", Box::new(backup), options).unwrap());
    assert_eq!(trial.world.router("b").unwrap().mesh().params().epoch, 1);
    let bytes = trial.push("a", "after", 2000);
    assert!(trial.deliver(&names(&["b"]), ("a", "after"), &bytes) < 20_000);
}
