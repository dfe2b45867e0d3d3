//! What the fuzz targets share: the networks of the wire vectors, and ways to sign mutated bytes again.

use snc::crypto::{Hasher, Seal, SecretKey};
use snc::network::Manifest;
use snc::wire::{Envelope, Unsealed};
use std::sync::{Arc, LazyLock};

/// Makes a target's body a function `run`, which the fuzzer and `replay` call.
#[macro_export]
macro_rules! target {
    (|$input:ident| $body:block) => {
        pub fn run($input: &[u8]) $body

        #[cfg(feature = "libfuzzer")]
        libfuzzer_sys::fuzz_target!(|input: &[u8]| run(input));
    };
}

/// One folder of tests/vectors.
pub struct Set {
    pub name: &'static str,
    pub manifest: Arc<Manifest>,
    /// Of S, A, B, N, M and D.
    pub keys: [SecretKey; 6],
}

pub fn read(set: &str, file: &str) -> Vec<u8> {
    std::fs::read(format!("{}/../tests/vectors/{set}/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

pub static SETS: LazyLock<[Set; 10]> = LazyLock::new(|| {
    [
        "v1/ed25519",
        "v1/dsa",
        "v1/paper",
        "v1/bfkw",
        "v1/dynamic",
        "v2/ed25519",
        "v2/points",
        "v2/dsa",
        "v2/dynamic",
        "v3/ed25519",
    ]
    .map(|name| Set {
        name,
        manifest: Manifest::open_unpinned(&read(name, "manifest.snc")).unwrap(),
        keys: ["S", "A", "B", "N", "M", "D"]
            .map(|node| SecretKey::from_pem(&read(name, &format!("{node}.key"))).unwrap()),
    })
});

/// The message with a good seal on whatever its body has become.
pub fn reseal(manifest: &Manifest, key: &SecretKey, bytes: &[u8]) -> Option<Vec<u8>> {
    let envelope = Envelope::parse(bytes).ok()?;
    let message = Unsealed::with_body(manifest, envelope.kind, envelope.from, envelope.body).ok()?;
    let seal = Seal::burst(manifest.suite(), key, vec![message.statement()]).unwrap();
    Some(message.seal(&seal[0]))
}

/// A manifest, certificate or generators file with a good signature at its end.
pub fn resign(manifest: &Manifest, key: &SecretKey, bytes: &[u8]) -> Vec<u8> {
    let suite = manifest.suite();
    let contents = &bytes[..bytes.len().saturating_sub(suite.signature_len())];
    let message = [b"snc1/file\0", Hasher::new(suite, "file").bytes(contents).finish().bytes(suite)].concat();
    [contents, &key.sign(suite, &message).unwrap().0[..suite.signature_len()]].concat()
}
