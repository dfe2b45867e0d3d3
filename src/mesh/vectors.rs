//! The mesh's wire vectors, which every release must open.
#![cfg(all(test, feature = "sim"))]

use super::folder::{Entry, EntryKind, Listing, MAGIC};
use super::item::{Item, hash_chunk};
use super::plan::{Leg, Plan};
use super::records::{Chunks, Holding, open_links, sign_links};
use super::{Label, MemoryStore, Mesh, MeshFile, Options, Router, Store, judge};
use crate::crypto::{PublicKey, Rng, SecretKey};
use crate::manifest::NodeId;
use crate::protocol::Fault;
use crate::sim::{Cheat, MeshKeys, MeshWorld};
use std::fs;
use std::io::Write;
use std::path::PathBuf;

const FILE: &str = "version = 2\nsuite = 'ed25519'\nblock_size = 64\nlinks = ['a -- b -- c -- a']\n";
const DATA: [u8; 1000] = [0x5a; 1000];
const ROUTERS: [NodeId; 3] = [NodeId(1), NodeId(2), NodeId(3)];

fn path(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/vectors/mesh").join(name)
}

fn read(name: &str) -> Vec<u8> {
    fs::read(path(name)).unwrap()
}

fn legs() -> Vec<Leg> {
    let [a, b, c] = ROUTERS;
    Vec::from([(a, b, 1), (a, c, 1), (b, c, 2), (c, b, 2)].map(|(from, to, level)| Leg { from, to, lanes: 1, level }))
}

fn holdings() -> [(&'static str, Holding); 4] {
    let asks = Holding::Asks(ROUTERS[0], Chunks::of(1, |_| true));
    [
        ("asks", asks),
        ("serves", Holding::Serves),
        ("stored", Holding::HasStored),
        ("refuses", Holding::refusal("no space")),
    ]
}

fn entries() -> [Entry; 2] {
    [Entry::new("bin".into(), EntryKind::Folder, 0), Entry::new("bin/tool".into(), EntryKind::Executable, 2)]
}

#[test]
fn the_folder_has_its_entries() {
    let (bytes, mut listing) = (read("set.folder"), Listing::default());
    let mut rest = &bytes[..];
    assert_eq!([(); 2].map(|()| listing.next(&mut rest).unwrap().unwrap()), entries());
    assert_eq!(rest, b"ok");
}

#[test]
fn the_records_say_what_they_said() {
    let mesh = Mesh::open(&read("manifest.snc"), &PublicKey::from_pem(&read("authority.pub")).unwrap()).unwrap();
    assert_eq!(MeshFile::parse("", &read("mesh.toml")).unwrap().params(), mesh.params());
    assert!(mesh.check_successor(&Mesh::open_unpinned(&read("handed-over.snc")).unwrap()).is_ok());
    let item = Item::peek(&read("a.item")).unwrap();
    assert!(item.check(&mesh).is_ok() && item.has_chunk(0, &DATA) && item.name() == "data");
    assert_eq!(Plan::open(&read("a.plan"), &mesh).unwrap().legs, legs());
    assert_eq!(open_links(&read("b.links"), &mesh).unwrap(), [ROUTERS[0], ROUTERS[2]]);
    for (name, holding) in holdings() {
        assert_eq!(Holding::open(&read(&format!("{name}.holding")), &mesh).unwrap(), holding);
    }
    for (name, guilty, fault) in [("polluted", "b", Fault::Polluted), ("equivocated", "a", Fault::Equivocation)] {
        let conviction = judge(&mesh, &read(&format!("{name}.evidence"))).unwrap().unwrap();
        assert_eq!((conviction.name(), conviction.fault()), (guilty, fault));
    }
}

#[test]
fn a_router_goes_on_from_the_stored_store() {
    let mut store = MemoryStore::default();
    for entry in fs::read_dir(path("store")).unwrap().map(Result::unwrap) {
        store.save(entry.file_name().to_str().unwrap(), &fs::read(entry.path()).unwrap()).unwrap();
    }
    let (mesh, key) =
        (Mesh::open_unpinned(&read("manifest.snc")).unwrap(), SecretKey::from_pem(&read("c.key")).unwrap());
    let mut router = Router::new(mesh, &key, Box::new(store), Options::default()).unwrap();
    assert_eq!((router.read("a", "data").unwrap(), router.status().convictions.len()), (DATA.to_vec(), 1));
}

fn write(name: &str, bytes: &[u8]) {
    fs::create_dir_all(path("store")).unwrap();
    fs::File::create_new(path(name)).unwrap().write_all(bytes).unwrap();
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
    const EQUIVOCATES: u64 = 4;
    let ([a, b, c], mut rng) = (ROUTERS, Rng::seeded(1));
    let keys = MeshKeys::new(&MeshFile::parse("", FILE.as_bytes()).unwrap(), &mut rng).unwrap();
    let (mesh, key) = (&keys.mesh, |name: &str| &keys.keys[name]);
    write("mesh.toml", FILE.as_bytes());
    write("manifest.snc", mesh.bytes());
    write("authority.pub", keys.authority.public().to_pem().unwrap().as_bytes());
    for (name, key) in &keys.keys {
        write(&format!("{name}.key"), key.to_pem().unwrap().as_bytes());
    }
    let (next, heir) = (format!("epoch = 2\n{FILE}"), SecretKey::generate(mesh.suite(), None, &mut rng).unwrap());
    let public = Vec::from_iter(keys.keys.values().map(|key| key.public().clone()));
    let next = MeshFile::parse("", next.as_bytes()).unwrap();
    write("handed-over.snc", Mesh::sign(&next, &public, &heir, Some(mesh), Some(&keys.authority)).unwrap().bytes());

    let item =
        Item::sign(mesh, ("a", key("a")), &Label::new("data"), 1, DATA.len() as u64, &[hash_chunk(&DATA)]).unwrap();
    write("set.folder", &[MAGIC, &entries()[0].header(), &entries()[1].header(), b"ok"].concat());
    write("a.item", item.bytes());
    write("a.plan", &Plan::sign(mesh, (a, key("a")), 4, &[7; 16], &[b, c], &legs()).unwrap().bytes);
    write("b.links", &sign_links(mesh, (b, key("b")), 1, &[a, c]).unwrap());
    for (name, holding) in holdings() {
        write(&format!("{name}.holding"), &holding.sign(mesh, (b, key("b")), 2, &item).unwrap());
    }
    write_evidence(&keys, "equivocated.evidence", |world| _ = world.corrupt("a", EQUIVOCATES));
    let mut world = write_evidence(&keys, "polluted.evidence", |world| world.cheat("b", Cheat::Pollute).unwrap());
    for name in world.store("c").list().unwrap() {
        write(&format!("store/{name}"), &super::store::load(world.store("c"), &name).unwrap());
    }
}
