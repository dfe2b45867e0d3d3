//! The mesh's vectors, which every release must open. `mesh` has version 2, and `mesh3` version 3.
#![cfg(all(test, feature = "sim"))]

use super::catalog::{Key, Report};
use super::folder::{Entry, EntryKind, Part, Unpacker};
use super::topology::{Plan, Presence};
use super::{HookOrigins, Item, Label, MemoryStore, Mesh, MeshFile, Options, Router, Store, judge};
use crate::crypto::{PublicKey, Rng, SecretKey};
use crate::manifest::NodeId;
use crate::protocol::Fault;
use crate::sim::{Cheat, MeshKeys, MeshWorld};
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

const DATA: [u8; 1000] = [0x5a; 1000];

fn path(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/vectors").join(name)
}

fn read(name: &str) -> Vec<u8> {
    fs::read(path(name)).unwrap()
}

fn open(set: &str) -> std::sync::Arc<Mesh> {
    let authority = PublicKey::from_pem(&read(&format!("{set}/authority.pub"))).unwrap();
    Mesh::open(&read(&format!("{set}/manifest.snc")), &authority).unwrap()
}

fn copy(folder: &Path, prefix: &str, store: &mut MemoryStore) {
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = format!("{prefix}{}", entry.file_name().to_str().unwrap());
        match entry.path().is_dir() {
            true => copy(&entry.path(), &format!("{name}/"), store),
            false => store.write(&name, 0, &fs::read(entry.path()).unwrap()).unwrap(),
        }
    }
}

#[test]
fn the_folder_has_its_entries() {
    let (bytes, mut unpacker, mut entries, mut data) =
        (read("mesh/set.folder"), Unpacker::default(), Vec::new(), Vec::new());
    let mut rest = &bytes[..];
    while let Some(part) = unpacker.next_part(&mut rest).unwrap() {
        match part {
            Part::Entry(entry) => entries.push(entry),
            Part::Data(bytes) => data.extend_from_slice(bytes),
        }
    }
    assert_eq!(
        entries,
        [Entry::new("bin".into(), EntryKind::Folder, 0), Entry::new("bin/tool".into(), EntryKind::Executable, 2)]
    );
    assert_eq!((&data[..], unpacker.check_end()), (&b"ok"[..], Ok(())));
}

#[test]
fn the_stored_records_say_what_they_said() {
    assert!(open("mesh").check_successor(&Mesh::open_unpinned(&read("mesh/handed-over.snc")).unwrap()).is_ok());
    for (set, fault) in [("mesh", Fault::Polluted), ("mesh3", Fault::WrongPayload)] {
        let (mesh, read) = (open(set), |name: &str| read(&format!("{set}/{name}")));
        assert_eq!(MeshFile::parse("", &read("mesh.toml")).unwrap().params(), mesh.params());
        let item = Item::peek(&read("a.item")).unwrap();
        assert!(item.check(&mesh).is_ok() && item.name() == "data" && item.size() == DATA.len() as u64);
        assert_eq!(Plan::open(&read("a.plan"), &mesh).unwrap().source, NodeId(1));
        for (name, guilty, fault) in [("polluted", "b", fault), ("equivocated", "a", Fault::Equivocation)] {
            let conviction = judge(&mesh, &read(&format!("{name}.evidence"))).unwrap().unwrap();
            assert_eq!((conviction.name(), conviction.fault()), (guilty, fault));
        }
    }
}

#[test]
fn a_presence_and_a_report_open() {
    let mesh = open("mesh3");
    let heard = Presence::open(&read("mesh3/c.presence"), &mesh).unwrap().heard;
    assert_eq!(Vec::from_iter(heard.iter().map(|it| it.id)), [NodeId(1), NodeId(2)]);
    assert!(Report::open(&read("mesh3/c.report"), &mesh).is_ok());
}

#[test]
fn a_router_goes_on_from_a_store_of_each_format_and_runs_no_hook_again() {
    for (set, prefix) in [("mesh", ".snc/"), ("mesh3", "")] {
        let mut store = MemoryStore::default();
        copy(&path(&format!("{set}/store")), prefix, &mut store);
        let key = SecretKey::from_pem(&read(&format!("{set}/c.key"))).unwrap();
        // The second life finds what the first has made of the store.
        for _ in 0..2 {
            let options = Options { hook_origins: HookOrigins::All, ..Options::default() };
            let mut router = Router::new(open(set), &key, Box::new(store.clone()), options).unwrap();
            for now in 0..100 {
                while router.poll_transmit(now).unwrap().is_some() {}
            }
            assert_eq!(
                (router.read("a", "data").unwrap(), router.status().convictions.len()),
                (DATA.to_vec(), 1),
                "{set}"
            );
            assert!(router.next_arrival().is_none(), "{set}");
        }
    }
}

fn write(name: &str, bytes: &[u8]) {
    let path = path("mesh3").join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::File::create_new(path).unwrap().write_all(bytes).unwrap();
}

/// Has `a` push, and saves the evidence that `c` ends up with.
fn write_evidence(keys: &MeshKeys, name: &str, corrupt: impl FnOnce(&mut MeshWorld)) -> MeshWorld {
    let mut world = MeshWorld::new(keys.clone(), 1);
    keys.keys.keys().for_each(|name| world.start(name).unwrap());
    corrupt(&mut world);
    world.run_for(1000).unwrap();
    world.router("a").unwrap().push(&Label::new("data"), &DATA).unwrap();
    world.run_for(10_000).unwrap();
    write(name, world.router("c").unwrap().status().convictions[0].evidence());
    world
}

#[test]
#[ignore = "writes the vectors of a new format version; it never replaces a file"]
fn write_vectors() {
    const FILE: &str = "block_size = 64\ndiscover = true\nlinks = ['a -- b -- c -- a']\n";
    const EQUIVOCATES: u64 = 4;
    let keys = MeshKeys::new(&MeshFile::parse("", FILE.as_bytes()).unwrap(), &mut Rng::seeded(1)).unwrap();
    write("mesh.toml", FILE.as_bytes());
    write("manifest.snc", keys.mesh.bytes());
    write("authority.pub", keys.authority.public().to_pem().unwrap().as_bytes());
    for (name, key) in &keys.keys {
        write(&format!("{name}.key"), key.to_pem().unwrap().as_bytes());
    }
    write_evidence(&keys, "equivocated.evidence", |world| _ = world.corrupt("a", EQUIVOCATES));
    let mut world = write_evidence(&keys, "polluted.evidence", |world| world.cheat("b", Cheat::Pollute).unwrap());
    for (path, bytes, _) in world.store("c").files() {
        write(&format!("store/{path}"), &bytes);
    }
    let router = world.router("c").unwrap();
    write("a.item", &router.stored("a", "data").unwrap().bytes);
    write("c.presence", &router.records().all[&Key::Links(NodeId(3))].bytes);
    write("c.report", &router.records().all[&Key::Report { author: NodeId(3), origin: NodeId(1) }].bytes);
    let plan = router.records().all.iter().find(|(key, _)| matches!(key, Key::Plan(NodeId(1), _)));
    write("a.plan", &plan.unwrap().1.bytes);
}
