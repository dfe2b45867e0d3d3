//! The suites, and the sizes that each gives to things on the wire.

use crate::Result;

/// A choice of node signature, hash, validity signature and coefficient size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Suite {
    /// DSA-2048 or DSA-3072, SHA-256, the homomorphic hash on ristretto255.
    Dsa = 1,
    /// Ed25519, SHA-256, the homomorphic hash on ristretto255.
    Ed25519 = 2,
    /// DSA-1024, SHA-1, the homomorphic hash modulo a 1024-bit prime. Too weak to deploy.
    Paper = 3,
    /// As [`Suite::Dsa`], with the Boneh-Freeman-Katz-Waters signature on BLS12-381.
    Bfkw = 4,
}

impl Suite {
    /// Every suite by name, whether or not this build has it.
    pub const NAMES: &[(&str, Self)] =
        &[("dsa", Self::Dsa), ("ed25519", Self::Ed25519), ("paper", Self::Paper), ("bfkw", Self::Bfkw)];

    /// The suite with this number on the wire, if this build has it.
    pub fn from_code(code: u32) -> Result<Self> {
        let known = Self::NAMES.iter().find(|(_, suite)| *suite as u32 == code);
        known.ok_or_else(|| error!(Unsupported, "unknown suite number {code}"))?.1.built()
    }

    /// Fails if this build left the suite out.
    pub fn built(self) -> Result<Self> {
        let name = self.name();
        let has_signatures = self == Self::Ed25519 || cfg!(feature = "openssl");
        ensure!(has_signatures, Unsupported, "the {name} suite needs OpenSSL, which this build left out");
        ensure!(self != Self::Bfkw || cfg!(feature = "bfkw"), Unsupported, "this build left the bfkw suite out");
        Ok(self)
    }

    /// Refuses the `paper` suite unless the caller has opted in.
    pub fn permitted(self, too_weak_to_deploy: bool) -> Result<Self> {
        ensure!(
            self != Self::Paper || too_weak_to_deploy,
            WeakSuite,
            "the paper suite (DSA-1024, SHA-1) is too weak to deploy; to reproduce the paper, opt in with \
             too_weak_to_deploy = true in the network file, --too-weak-to-deploy or SNC_TOO_WEAK_TO_DEPLOY"
        );
        self.built()
    }

    /// The name in network files.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize - 1].0
    }

    /// Bytes in a digest.
    pub fn hash_len(self) -> usize {
        if self == Self::Paper { 20 } else { 32 }
    }

    /// Bytes in a node signature.
    pub fn signature_len(self) -> usize {
        if self == Self::Paper { 40 } else { 64 }
    }

    /// Bytes in a validity signature.
    pub fn sigma_len(self) -> usize {
        match self {
            Self::Dsa | Self::Ed25519 => 32,
            Self::Paper => 128,
            Self::Bfkw => 48,
        }
    }

    /// Bytes in a symbol on the wire.
    pub fn symbol_len(self) -> usize {
        if self == Self::Paper { 20 } else { 32 }
    }

    /// Data bytes in a symbol.
    pub fn symbol_data_len(self) -> usize {
        self.symbol_len() - 1
    }

    /// Bytes in a coding coefficient.
    pub fn coefficient_len(self) -> usize {
        if self == Self::Paper { 8 } else { 16 }
    }
}

/// A node signature. One shorter than 64 bytes is padded with zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signature(pub [u8; 64]);
