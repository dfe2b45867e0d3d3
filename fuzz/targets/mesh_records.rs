//! What the faulty router `b` can tell its neighbour, as it is and signed again. Nobody else is convicted, and the
//! honest routers still exchange an item. Manifests are also opened as an authority might sign them.
#![cfg_attr(feature = "libfuzzer", no_main)]

use snc::crypto::{Rng, SecretKey};
use snc::mesh::{Event, Label, MemoryStore, Mesh, MeshFile, Options, Router};
use snc::network::NodeId;
use snc::sim::{MeshKeys, MeshWorld};
use snc_fuzz::{SETS, read, resign};
use std::sync::LazyLock;

const RECORD: u8 = 2;

/// The same seed made the vectors.
static KEYS: LazyLock<MeshKeys> = LazyLock::new(|| {
    let keys = MeshKeys::new(&MeshFile::parse("", &read("mesh3", "mesh.toml")).unwrap(), &mut Rng::seeded(1)).unwrap();
    assert_eq!(keys.mesh.bytes(), read("mesh3", "manifest.snc"));
    keys
});

snc_fuzz::target!(|bytes| {
    let signed = |key: &SecretKey| resign(&SETS[5].manifest, key, bytes);
    if let Ok(mesh) = Mesh::open_unpinned(&signed(&KEYS.authority))
        && let Ok(mut router) = Router::new(mesh, &KEYS.keys["a"], Box::new(MemoryStore::default()), Options::default())
    {
        _ = router.push(&Label::new("data"), b"data");
        while router.poll_transmit(0).unwrap().is_some() {}
    }

    let mut world = MeshWorld::new(KEYS.clone(), 1);
    ["a", "c"].into_iter().for_each(|name| world.start(name).unwrap());
    world.run_for(50).unwrap();
    for message in [bytes.to_vec(), [&[RECORD], bytes].concat(), [&[RECORD], &signed(&KEYS.keys["b"])[..]].concat()] {
        world.tell("c", NodeId(2), &message).unwrap();
    }
    world.router("c").unwrap().push(&Label::new("data"), b"data").unwrap();
    world.run_for(3000).unwrap();
    let mut is_disturbed = false;
    for (_, _, event) in &world.events {
        match event {
            // The vectors have true evidence against `a`, too.
            Event::Conviction { conviction, .. } => assert_ne!(conviction.name(), "c"),
            _ => continue,
        }
        is_disturbed = true;
    }
    assert!(is_disturbed || world.router("a").unwrap().read("c", "data").unwrap() == b"data");
});
