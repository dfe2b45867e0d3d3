//! Manifests, certificates and generators, signed again after mutation, and the nodes that are made from them.
#![cfg_attr(feature = "libfuzzer", no_main)]

use snc::crypto::Rng;
use snc::network::{Manifest, Network, Roster};
use snc::node::{Node, Options};
use snc::wire::Kind;
use snc_fuzz::{SETS, Set, read, resign};
use std::sync::{Arc, LazyLock};

/// The manifest with S as its authority.
fn adopt(set: &Set, bytes: &[u8]) -> snc::Result<Arc<Manifest>> {
    let (mut bytes, der) = (bytes.to_vec(), set.keys[0].public().der());
    bytes.iter_mut().skip(4).zip(der).for_each(|(to, from)| *to = *from);
    Manifest::open_unpinned(&resign(&set.manifest, &set.keys[0], &bytes))
}

fn start(manifest: &Arc<Manifest>, set: &Set, certificate: Option<Vec<u8>>) {
    for key in &set.keys {
        let mut options = Options::default();
        options.certificate = certificate.clone();
        if let Ok(mut node) = Node::new(manifest.clone(), key, options) {
            _ = node.write(b"data").and_then(|_| node.finish());
            for now in [0, 100_000] {
                while node.poll_transmit(now).unwrap().is_some() {}
            }
        }
    }
}

static DYNAMIC: LazyLock<Arc<Manifest>> = LazyLock::new(|| adopt(&SETS[4], SETS[4].manifest.bytes()).unwrap());

snc_fuzz::target!(|bytes| {
    let set = &SETS[if bytes.first() == Some(&2) { 5 } else { 0 }];
    match Kind::of(bytes).map(|(kind, _)| kind) {
        Ok(Kind::Certificate) if bytes.len() > 35 => {
            let bytes = [&bytes[..3], &DYNAMIC.digest().0, &bytes[35..]].concat();
            start(&DYNAMIC, &SETS[4], Some(resign(&DYNAMIC, &SETS[4].keys[0], &bytes)));
        }
        Ok(Kind::Generators) => {
            let mut roster = Roster::new(Network::parse("", &read(set.name, "net.toml"), false).unwrap());
            "SABNMD"
                .chars()
                .zip(&set.keys)
                .for_each(|(name, key)| roster.set_key(&name.to_string(), key.public()).unwrap());
            roster.set_generators(resign(&set.manifest, &set.keys[0], bytes));
            _ = roster.sign(&set.keys[0], &mut Rng::seeded(1));
        }
        _ => {
            _ = adopt(set, bytes)
                .or_else(|_| Manifest::open_unpinned(bytes))
                .map(|manifest| start(&manifest, set, None))
        }
    }
});
