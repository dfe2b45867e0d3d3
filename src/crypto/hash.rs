//! Domain-separated hashing.

use super::Suite;
use sha2::Digest as _;

/// A hash value. One shorter than 32 bytes is padded with zeros.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Digest(pub [u8; 32]);

impl Digest {
    /// Takes up to 32 bytes.
    #[inline]
    pub fn from_slice(bytes: &[u8]) -> Self {
        if let Some(whole) = bytes.first_chunk() {
            return Self(*whole);
        }
        let mut digest = Self::default();
        digest.0.iter_mut().zip(bytes).for_each(|(to, from)| *to = *from);
        digest
    }

    /// Its first bytes.
    pub(crate) fn prefix<const N: usize>(&self) -> [u8; N] {
        core::array::from_fn(|at| self.0[at])
    }

    /// The bytes that go on the wire.
    pub fn bytes(&self, suite: Suite) -> &[u8] {
        &self.0[..suite.hash_len()]
    }
}

/// The suite's hash, started with a domain tag.
#[derive(Clone)]
pub struct Hasher(State);

#[derive(Clone)]
enum State {
    Sha256(sha2::Sha256),
    #[cfg(feature = "openssl")]
    Sha1(sha1::Sha1),
}

impl Hasher {
    /// Starts with `snc1/`, the tag and a zero byte.
    #[inline]
    pub fn new(suite: Suite, tag: &str) -> Self {
        let mut hasher = Self(match suite {
            #[cfg(feature = "openssl")]
            Suite::Paper => State::Sha1(sha1::Sha1::new()),
            _ => State::Sha256(sha2::Sha256::new()),
        });
        hasher.bytes(b"snc1/").bytes(tag.as_bytes()).bytes(&[0]);
        hasher
    }

    /// Adds bytes whose length the context fixes, or that come last.
    #[inline]
    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        match &mut self.0 {
            State::Sha256(state) => state.update(bytes),
            #[cfg(feature = "openssl")]
            State::Sha1(state) => state.update(bytes),
        }
        self
    }

    /// Adds a number, as eight little-endian bytes.
    #[inline]
    pub fn number(&mut self, number: u64) -> &mut Self {
        self.bytes(&number.to_le_bytes())
    }

    /// Adds a digest, at the suite's length.
    #[inline]
    pub fn digest(&mut self, digest: &Digest) -> &mut Self {
        match self.0 {
            State::Sha256(_) => self.bytes(&digest.0),
            #[cfg(feature = "openssl")]
            State::Sha1(_) => self.bytes(digest.bytes(Suite::Paper)),
        }
    }

    /// The digest of everything added.
    #[inline]
    pub fn finish(&mut self) -> Digest {
        match &mut self.0 {
            State::Sha256(state) => Digest(state.finalize_reset().into()),
            #[cfg(feature = "openssl")]
            State::Sha1(state) => Digest::from_slice(&state.finalize_reset()),
        }
    }
}
