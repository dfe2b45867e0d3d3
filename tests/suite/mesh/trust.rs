//! Neither sources nor relays are trusted.

use super::*;
use snc::crypto::{SecretKey, Suite};
use snc::mesh::folder::{Entry, EntryKind, MAGIC, Unpacker};
use snc::mesh::{Delivery, MemoryStore, Mesh, Options, Router, judge};
use snc::protocol::Fault;
use snc::sim::Cheat;

const FORGES_CHUNKS: u64 = 2;
const EQUIVOCATES: u64 = 4;
const BOASTS: u64 = 8;

fn evidence_against_b() -> (Trial, Vec<u8>) {
    let mut trial = Trial::prepared(&format!("{SMALL}\n{RING}"), Wire::new(1.0, 5), &[], |world| {
        world.cheat("b", Cheat::Pollute).unwrap()
    });
    let bytes = trial.push("a", "image", 100_000);
    trial.deliver(&trial.others(&["a"]), ("a", "image"), &bytes);
    let evidence = trial.world.router("e").unwrap().status().convictions[0].evidence().to_vec();
    (trial, evidence)
}

#[test]
fn a_conviction_reaches_every_router_and_stays_with_the_key() {
    let (mut trial, _) = evidence_against_b();
    for name in trial.names() {
        trial.world.stop(&name);
        trial.world.start(&name).unwrap();
        assert_eq!(trial.convicted_at(&name), ["b".into()].into());
    }
    let refusal = trial.world.router("b").unwrap().push(&Label::new("x"), b"x").unwrap_err();
    assert!(refusal.to_string().contains("convicted"));
    let mut next = |epoch| {
        trial.world.keys =
            trial.world.keys.next(&mesh_file(&format!("epoch = {epoch}\n{RING}")), &mut Rng::seeded(epoch)).unwrap();
        trial.world.keys.keys.remove("b");
        trial.world.keys.mesh.clone()
    };
    let (same_key, new_key) = (next(2), next(3));
    trial.world.router("a").unwrap().update(same_key).unwrap();
    assert_eq!(trial.convicted_at("a"), ["b".into()].into());
    trial.world.router("a").unwrap().update(new_key).unwrap();
    assert_eq!(trial.convicted_at("a"), [].into());
}

#[test]
fn a_convicted_router_that_has_forgotten_it_adds_no_item() {
    let (mut trial, _) = evidence_against_b();
    trial.names().iter().for_each(|name| trial.world.stop(name));
    *trial.world.store("b") = snc::mesh::MemoryStore::default();
    trial.world.start("b").unwrap();
    trial.push("b", "note", 100);
    trial.run_for(1000);
    trial.world.start("a").unwrap();
    trial.run_for(5000);
    assert_eq!(trial.convicted_at("b"), ["b".into()].into(), "the two have met");
    assert!(trial.world.router("a").unwrap().status().items.iter().all(|it| it.item.origin() != "b"));
}

#[test]
fn altered_evidence_convicts_nobody_else_and_another_mesh_takes_none() {
    let ((trial, evidence), mut rng) = (evidence_against_b(), Rng::seeded(1));
    assert_eq!(judge(&trial.world.keys.mesh, &evidence).unwrap().unwrap().name(), "b");
    assert!(judge(&keys(&format!("epoch = 2\n{RING}")).mesh, &evidence).unwrap().is_err());
    for _ in 0..300 {
        let mut altered = evidence.clone();
        altered[rng.below(evidence.len())] ^= 1 << rng.below(8);
        let verdict = judge(&trial.world.keys.mesh, &altered).ok().and_then(Result::ok);
        assert!(verdict.is_none_or(|conviction| conviction.name() == "b"));
    }
}

#[test]
fn a_source_that_seals_two_descriptors_for_one_round_is_convicted() {
    let mut trial = Trial::prepared(&format!("{SMALL}\n{RING}"), Wire::new(1.0, 5), &[], |world| {
        _ = world.corrupt("a", EQUIVOCATES)
    });
    trial.push("a", "image", 100_000);
    trial.run_for(5000);
    let status = trial.world.router("d").unwrap().status();
    assert_eq!(
        Vec::from_iter(status.convictions.iter().map(|it| (it.name(), it.fault()))),
        [("a", Fault::Equivocation)]
    );
    assert!(status.flows.is_empty() && trial.convicted_at("d").len() == 1);
}

#[test]
fn a_holder_that_forges_chunks_is_passed_over() {
    // The higher bits of a seed pick the pieces that it forges: the index, or only chunks.
    for vice in [FORGES_CHUNKS, FORGES_CHUNKS + 128, FORGES_CHUNKS + 256, FORGES_CHUNKS + 384] {
        assert_eq!(catch_up_behind(Disk::default(), Some(vice)).as_deref(), Some("b"));
    }
}

#[test]
fn a_holder_that_only_claims_the_item_is_asked_and_then_passed_over() {
    let full = || Disk::with_capacity(20_000);
    assert_eq!(catch_up_behind(full(), None).as_deref(), Some("a"), "without the claim, the origin is asked at once");
    assert_eq!(catch_up_behind(full(), Some(BOASTS)), None, "one that has nothing opens no flow");
}

/// `c` gets an item of `a` that was pushed while it was off. Between them lies `b`, with this disk and vice. Returns the
/// router that opens a flow for `c` in the first second.
fn catch_up_behind(disk_of_b: Disk, vice: Option<u64>) -> Option<String> {
    let mut trial = Trial::prepared(&format!("{SMALL}\nlinks = ['a -- b -- c']"), Wire::new(1.0, 5), &["c"], |world| {
        world.start_on("b", Box::new(disk_of_b)).unwrap();
        if let Some(vice) = vice {
            world.corrupt("b", vice).unwrap();
        }
    });
    let bytes = trial.push("a", "image", 300_000);
    trial.run_for(6000);
    let deliveries = trial.world.router("a").unwrap().status().items.remove(0).deliveries;
    assert_eq!(deliveries[0].1 == Delivery::Stored, vice.is_some(), "the mesh takes it for a holder");
    let (disk, mut first_flow) = (Disk::default(), None);
    trial.world.start_on("c", Box::new(disk.clone())).unwrap();
    for _ in 0..100 {
        trial.run_for(10);
        first_flow = first_flow.or(trial.world.router("c").unwrap().status().flows.first().map(|flow| flow.source));
    }
    trial.deliver(&names(&["c"]), ("a", "image"), &bytes);
    assert!(disk.drive().bytes_written < bytes.len() + 10_000, "a forged chunk has reached the disk");
    first_flow.map(|source| trial.world.keys.mesh.name_of(source).to_owned())
}

#[test]
fn only_senders_push_and_only_under_names_that_stay_in_their_folder() {
    let mut trial = Trial::small("links = ['a -- b']\nsenders = ['a']", &[]);
    trial.push("a", "Notes", 1);
    trial.run_for(100);
    for (router, name, cause) in [
        ("b", "x", "may not send"),
        ("a", "../x", "escape"),
        ("a", "..", "escape"),
        ("a", "x\n", "control"),
        ("a", "notes", "letter case"),
    ] {
        let refusal = trial.world.router(router).unwrap().push(&Label::new(name), b"x").unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn no_entry_leads_outside_its_folder_or_collides() {
    let read = |entries: &[(&str, EntryKind)]| {
        let headers = entries.iter().flat_map(|(path, kind)| Entry::new(path.to_string(), *kind, 0).header());
        let (bytes, mut unpacker) = (Vec::from_iter(MAGIC.iter().copied().chain(headers)), Unpacker::default());
        let mut input = &bytes[..];
        std::iter::from_fn(|| unpacker.next_part(&mut input).transpose())
            .try_fold(0, |count, part| part.map(|_| count + 1))
    };
    let (file, folder) = (EntryKind::File, EntryKind::Folder);
    assert_eq!(read(&[("a", folder), ("a/b", file), ("b", file)]), Ok(3));
    for bad in ["../x", "/x", "a/../../x", "a//x", "A", "A/x", "b/x", "c/x", "B", "a\\x", ""] {
        assert!(read(&[("a", folder), ("b", file), (bad, file)]).is_err(), "{bad}");
    }
}

#[test]
fn an_authority_hands_over_and_cannot_come_back() {
    let first = keys(RING);
    let public = Vec::from_iter(first.keys.values().map(|key| key.public().clone()));
    let heir = SecretKey::generate(Suite::Ed25519, None, &mut Rng::seeded(9)).unwrap();
    let file = |epoch| mesh_file(&format!("epoch = {epoch}\n{RING}"));
    let second = Mesh::sign(&file(2), &public, &heir, Some(&first.mesh), Some(&first.authority)).unwrap();
    let third = Mesh::sign(&file(3), &public, &heir, Some(&second), None).unwrap();
    assert_eq!(Mesh::open(third.bytes(), first.authority.public()).unwrap().authority(), heir.public());
    let store = MemoryStore::default();
    let mut router =
        Router::new(first.mesh.clone(), &first.keys["a"], Box::new(store.clone()), Options::default()).unwrap();
    let usurper = Mesh::sign(&file(9), &public, &heir, None, None).unwrap();
    assert!(router.update(usurper).unwrap_err().to_string().contains("another mesh"));
    router.update(third).unwrap();
    while !router.is_saved() {
        router.poll_transmit(0).unwrap();
    }
    let comeback = Mesh::sign(&file(9), &public, &first.authority, None, None).unwrap();
    assert!(router.update(comeback.clone()).unwrap_err().to_string().contains("former authority"));
    let again = Router::new(comeback, &first.keys["a"], Box::new(store), Options::default()).unwrap();
    assert_eq!(again.mesh().params().epoch, 3);
}
