//! Suites, hashes, node signatures, Merkle trees, seals and randomness.

#[cfg(feature = "openssl")]
pub(crate) mod dsa;
mod hash;
mod keys;
#[cfg(feature = "openssl")]
pub(crate) mod libcrypto;
pub mod merkle;
mod random;
mod seal;
mod suite;

pub use hash::{Digest, Hasher};
pub use keys::{KeyValidator, PublicKey, SecretKey};
pub use random::{Entropy, OsEntropy, Rng};
pub use seal::{Seal, SealCache};
pub use suite::{Signature, Suite};
