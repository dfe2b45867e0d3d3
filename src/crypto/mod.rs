//! Suites, hashes, node signatures, Merkle trees, seals and randomness.

#[cfg(feature = "openssl")]
pub(crate) mod dsa;
mod hash;
mod keys;
#[cfg(feature = "openssl")]
pub(crate) mod libcrypto;
#[doc(hidden)]
pub mod merkle;
mod random;
mod seal;
mod suite;

pub use hash::Digest;
pub use keys::{PublicKey, SecretKey};
pub use random::{Entropy, OsEntropy, Rng};
pub use suite::Suite;
#[doc(hidden)]
pub use {hash::Hasher, keys::KeyValidator, seal::Seal, seal::SealCache, suite::Signature};
