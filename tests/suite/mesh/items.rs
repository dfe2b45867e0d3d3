//! Items over the years: stages, hand-overs, removal, hooks, privacy, revocation, and what is not sent twice.

use super::*;
use snc::mesh::folder::{Entry, EntryKind, MAGIC};
use snc::mesh::{HookOrigins, HookState, ItemKind, ItemState, MemoryStore, Store};
use snc::sim::Cheat;
use std::cell::RefCell;
use std::rc::Rc;

const CHAIN: &str = "links = ['a -- b -- c']";
const PAIR: &str = "links = ['a -- b']";

fn fast(text: &str, off: &[&str]) -> Trial {
    Trial::new(text, Wire::new(50.0, 1), off)
}

fn packed(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut bytes = MAGIC.to_vec();
    for (path, file) in files {
        bytes.extend(Entry::new(path.to_string(), EntryKind::File, file.len() as u64).header());
        bytes.extend(*file);
    }
    bytes
}

impl Trial {
    /// Starts a router whose hook runs for all, on its usual store and this state.
    fn start_with_hooks(&mut self, name: &str, state: &MemoryStore) {
        let (mut options, store) = (self.world.options(0), self.world.store(name).clone());
        options.hook_origins = HookOrigins::All;
        options.state = Some(Box::new(state.clone()));
        self.world.install(name, self.world.keys.router(name, Box::new(store), options).unwrap());
    }

    /// Lets the hooks that are due succeed, and returns their paths.
    fn run_hooks(&mut self, name: &str) -> Vec<String> {
        let (router, mut paths) = (self.world.router(name).unwrap(), Vec::new());
        while let Some(arrival) = router.next_arrival() {
            router.end_hook(&arrival, None);
            paths.push(arrival.path);
        }
        self.run_for(100);
        paths
    }

    /// The bytes on all links that it takes for a push of `a` to reach `b`.
    fn cost(&mut self, name: &str, bytes: &[u8]) -> u64 {
        let before = self.world.bytes;
        self.push_to("a", name, bytes, &[]);
        self.deliver(&names(&["b"]), ("a", name), bytes);
        self.world.bytes - before
    }
}

#[test]
fn a_trial_on_one_router_leaves_the_others_the_stable_version_and_widening_it_disturbs_nobody() {
    let (mut trial, state) = (Trial::small(CHAIN, &["b", "c"]), MemoryStore::default());
    trial.start_with_hooks("b", &state);
    let stable = trial.push("a", "image", 40_000);
    trial.deliver(&names(&["b"]), ("a", "image"), &stable);
    trial.push_to("a", "image", &data(50_000), &["b"]);
    trial.deliver(&names(&["b"]), ("a", "image"), &data(50_000));
    assert_eq!(trial.run_hooks("b"), ["a/image"]);
    trial.world.start("c").unwrap();
    trial.deliver(&names(&["c"]), ("a", "image"), &stable);

    let new = trial.push("a", "image", 50_000);
    trial.deliver(&names(&["c"]), ("a", "image"), &new);
    trial.run_for(2000);
    assert_eq!((trial.run_hooks("b").len(), trial.world.router("a").unwrap().items().len()), (0, 1));
    // The way back is a push like any other.
    trial.push("a", "image", 40_000);
    trial.deliver(&names(&["b", "c"]), ("a", "image"), &stable);
    assert_eq!(trial.run_hooks("b"), ["a/image"]);
}

#[test]
fn a_hook_outlasts_a_restart_is_tried_again_and_does_not_run_again_after_a_wipe() {
    let (mut trial, state) = (Trial::small(PAIR, &["b"]), MemoryStore::default());
    trial.start_with_hooks("b", &state);
    let bytes = trial.push("a", "image", 1000);
    trial.deliver(&names(&["b"]), ("a", "image"), &bytes);
    assert!(trial.world.router("b").unwrap().next_arrival().is_some());
    trial.start_with_hooks("b", &state);
    trial.run_for(2000);
    let router = trial.world.router("b").unwrap();
    let arrival = router.next_arrival().unwrap();
    router.end_hook(&arrival, Some("no power"));
    assert!(router.next_arrival().is_none());
    trial.run_for(2500);
    assert_eq!(trial.world.router("a").unwrap().status().items[0].hooks[0].1, HookState::Failed("no power".into()));
    assert_eq!(trial.run_hooks("b"), ["a/image"]);

    *trial.world.store("b") = MemoryStore::default();
    trial.start_with_hooks("b", &state);
    trial.deliver(&names(&["b"]), ("a", "image"), &bytes);
    assert_eq!(trial.run_hooks("b"), [""; 0]);
}

#[test]
fn hand_overs_replace_nothing_and_the_mesh_forgets_them() {
    let (mut trial, mut label) = (Trial::small(CHAIN, &[]), Label::new("log"));
    label.once = true;
    label.receivers = names(&["c"]);
    for len in [1000, 2000] {
        trial.world.router("a").unwrap().push(&label, &data(len)).unwrap();
    }
    trial.run_for(5000);
    let lengths = Vec::from_iter(
        trial
            .world
            .store("c")
            .files()
            .into_iter()
            .filter(|(path, ..)| path.starts_with("a/"))
            .map(|(_, bytes, _)| bytes.len()),
    );
    assert_eq!(BTreeSet::from_iter(lengths), [1000, 2000].into());
    let used = |trial: &mut Trial, name| trial.world.router(name).unwrap().status().used;
    let both = used(&mut trial, "c");
    assert_eq!((used(&mut trial, "a"), used(&mut trial, "b")), (0, 0));
    trial.world.store("c").remove("a/log").unwrap();
    trial.world.start("c").unwrap();
    trial.run_for(10_000);
    assert_eq!((trial.files("a").len(), trial.files("c").len()), (0, 1));
    assert!((1..both).contains(&used(&mut trial, "c")), "only what is still in the store counts");
}

#[test]
fn a_removal_frees_a_full_disk_and_reaches_a_router_that_was_off() {
    let (mut trial, disk) = (Trial::small(CHAIN, &["b"]), Disk::default());
    trial.world.start_on("b", Box::new(disk.clone())).unwrap();
    let bytes = trial.push("a", "image", 100_000);
    trial.deliver(&names(&["b", "c"]), ("a", "image"), &bytes);
    trial.world.stop("c");
    let used = disk.drive().used();
    disk.drive().capacity = Some(used);
    trial.world.router("a").unwrap().remove("image").unwrap();
    trial.run_for(5000);
    assert!(disk.drive().used() < 10_000);
    trial.world.stop("a");
    trial.world.start("c").unwrap();
    trial.run_for(5000);
    assert_eq!((trial.files("a"), trial.files("c")), (vec![], vec![]));
}

#[test]
fn relays_see_only_ciphertext_of_an_item_that_is_not_for_them() {
    // A polluter's evidence has the payloads that the relay was given.
    let secret = b"the key of the tunnel. ".repeat(4000);
    let is_seen = |receivers: &[&str]| {
        let mut trial = Trial::small("links = ['a -- b -- c -- d -- a']", &[]);
        trial.world.cheat("b", Cheat::Pollute).unwrap();
        trial.push_to("a", "secret", &secret, receivers);
        trial.deliver(&names(&["c"]), ("a", "secret"), &secret);
        trial.run_for(3000);
        let conviction = trial.world.router("c").unwrap().status().convictions.remove(0);
        conviction.evidence().windows(10).any(|window| window == b"the tunnel")
    };
    assert_eq!((is_seen(&[]), is_seen(&["c"])), (true, false));
}

#[test]
fn what_a_removed_router_signed_is_orphaned_and_a_reboot_does_not_let_it_back() {
    let (mut trial, state) = (Trial::small(CHAIN, &["b"]), MemoryStore::default());
    trial.start_with_hooks("b", &state);
    let bytes = trial.push("c", "note", 1000);
    trial.deliver(&names(&["a", "b"]), ("c", "note"), &bytes);
    let next = trial.world.keys.next(&mesh_file(&format!("{SMALL}\nepoch = 2\n{PAIR}")), &mut Rng::seeded(1)).unwrap();
    trial.world.router("a").unwrap().update(next.mesh).unwrap();
    trial.run_for(2000);
    let a = trial.world.router("a").unwrap();
    assert_eq!((a.status().items[0].state, a.status().used), (ItemState::Orphaned, 0));
    assert_eq!(a.drop_orphans(None), 1);
    trial.run_for(1000);
    assert_eq!(trial.files("a"), [""; 0]);

    trial.world.stop("a");
    *trial.world.store("b") = MemoryStore::default();
    trial.start_with_hooks("b", &state);
    trial.push("c", "image", 1000);
    trial.run_for(10_000);
    assert_eq!((trial.world.router("b").unwrap().mesh().params().epoch, trial.files("b")), (2, vec![]));
}

#[test]
fn an_insertion_and_a_new_name_cost_a_small_part_of_the_file() {
    const LEN: u64 = 20_000_000;
    let (mut trial, mut bytes) = (fast(PAIR, &[]), data(LEN as usize));
    trial.cost("image", &bytes);
    trial.run_for(1000);
    bytes.insert(1000, 7);
    let (insertion, new_name) = (trial.cost("image", &bytes), trial.cost("copy", &bytes));
    println!("of {LEN} bytes: an insertion {insertion}, a new name {new_name}");
    assert!(insertion < LEN / 50 && new_name < LEN / 100);
}

#[test]
fn a_log_that_is_pushed_faster_than_its_link_carries_it_arrives() {
    let (mut trial, mut log) = (Trial::new(PAIR, Wire::new(2.0, 5), &[]), data(2_000_000));
    for line in 0..20 {
        log.extend(format!("line {line}\n").bytes());
        trial.push_to("a", "log", &log, &[]);
        trial.run_for(1000);
    }
    assert!(trial.world.router("b").unwrap().stored("a", "log").is_some());
    trial.deliver(&names(&["b"]), ("a", "log"), &log);
    log.extend(b"one more\n");
    let cost = trial.cost("log", &log);
    println!("a line: {cost} bytes");
    assert!(cost < 100_000);
}

#[test]
fn a_folder_takes_its_size_once_and_its_unchanged_files_are_not_written_again() {
    let (mut trial, disk, mut label) = (fast(PAIR, &["b"]), Disk::default(), Label::new("set"));
    trial.world.start_on("b", Box::new(disk.clone())).unwrap();
    label.kind = ItemKind::Folder;
    for note in ["first", "second"] {
        let bytes = packed(&[("large", &data(2_000_000)), ("note", note.as_bytes())]);
        trial.world.router("a").unwrap().push(&label, &bytes).unwrap();
        trial.deliver(&names(&["b"]), ("a", "set"), &bytes);
        trial.run_for(1000);
        let drive = disk.drive();
        println!("folder: {} bytes on the disk, {} written", drive.used(), drive.bytes_written);
        assert!(drive.used() < 2_040_000 && drive.bytes_written < 2_100_000);
    }
}

/// With the last router in an idle mesh: its bytes a second to its first neighbour, and its writes in ten minutes.
fn idle_cost(routers: usize, items: usize) -> (usize, usize) {
    let names = Vec::from_iter((0..routers).map(|at| format!("n{at}")));
    let text = format!("links = ['{} -- n0']", names.join(" -- "));
    let (mut trial, disk) = (fast(&text, &["n1"]), Disk::default());
    trial.world.start_on("n1", Box::new(disk.clone())).unwrap();
    for number in 0..items {
        trial.push_to("n0", &format!("item {number}"), &data(500 + number % 1000), &["n1", "n2"]);
    }
    trial.run_for(60_000);
    assert_eq!(trial.files("n2").len(), items);
    let (sent, changes) = (Rc::new(RefCell::new(0)), disk.drive().changes_made);
    let counted = sent.clone();
    trial.world.tap = Some(Box::new(move |from, to, bytes| {
        *counted.borrow_mut() += if (from, to) == ("n1", "n2") { bytes.len() + 48 } else { 0 };
        true
    }));
    trial.run_for(600_000);
    (sent.take() / 600, disk.drive().changes_made - changes)
}

#[test]
fn with_many_items_an_idle_mesh_is_quiet_and_writes_nothing() {
    let (bytes_a_second, writes) = idle_cost(3, 1100);
    assert!(bytes_a_second < 200 && writes == 0, "{bytes_a_second} bytes a second, {writes} writes");
}

/// The real seconds that both routers take to bring one that was off so many files of 500 bytes.
fn catching_up(files: usize, is_folder: bool) -> f64 {
    let (mut trial, bytes) = (fast(PAIR, &["b"]), Rng::seeded(1).bytes(500 * files));
    let paths = Vec::from_iter((0..files).map(|number| format!("{number:05}")));
    let entries = Vec::from_iter(paths.iter().map(String::as_str).zip(bytes.chunks(500)));
    if is_folder {
        let mut label = Label::new("folder");
        label.kind = ItemKind::Folder;
        trial.world.router("a").unwrap().push(&label, &packed(&entries)).unwrap();
    } else {
        entries.iter().for_each(|(name, file)| trial.push_to("a", name, file, &[]));
    }
    trial.run_for(20_000);
    let began = std::time::Instant::now();
    trial.world.events.clear();
    trial.world.start("b").unwrap();
    let stored = |trial: &Trial| trial.world.events.iter().filter(|it| matches!(it.2, Event::Stored { .. })).count();
    while stored(&trial) < if is_folder { 1 } else { files } {
        trial.run_for(200);
    }
    began.elapsed().as_secs_f64()
}

#[test]
#[ignore = "figures for `make bench-more`"]
fn figures_of_many_items() {
    let [thousand, many, folder] = [catching_up(1000, false), catching_up(10_000, false), catching_up(10_000, true)];
    println!("catching up on 10,000 items: {:.1} times 1,000, {:.1} times one folder", many / thousand, many / folder);
    let (bytes_a_second, writes) = idle_cost(50, 10_000);
    println!("idle, with 50 routers and 10,000 items: {bytes_a_second} bytes a second, {writes} writes");
}

#[test]
fn a_quiet_origin_is_not_held_up_by_three_busy_ones() {
    let mut trial = Trial::new("links = ['a -- hub -- b', 'c -- hub -- quiet', 'hub -- sink']", Wire::new(4.0, 5), &[]);
    let mut began = 0;
    for tick in 0..200 {
        for origin in ["a", "b", "c"] {
            trial.push(origin, &format!("item {tick}"), 2000 + tick);
        }
        if tick == 120 {
            began = trial.world.now();
            trial.push("quiet", "note", 20_000);
        }
        trial.run_for(25);
    }
    let took = trial.stored_at("sink", "quiet", "note").map(|at| at - began);
    println!("the quiet origin: {took:?} ms");
    assert!(took.is_some_and(|took| took <= 2000));
}
