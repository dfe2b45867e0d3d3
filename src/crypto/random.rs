//! Where private randomness comes from.

use crate::Result;
use crate::field::Element;
use crate::order::sort_by_key;
use alloc::vec::Vec;
use chacha20::ChaCha20Rng;
use chacha20::rand_core::{Rng as _, SeedableRng};
use zeroize::Zeroizing;

/// A source of unpredictable bytes.
///
/// The library asks anew for each burst and keeps no generator between calls, so a forked process
/// does not repeat its parent's challenges.
pub trait Entropy: Send {
    /// Fills the buffer.
    fn fill(&mut self, bytes: &mut [u8]) -> Result<()>;
}

/// The operating system's entropy.
#[derive(Clone, Copy, Debug, Default)]
pub struct OsEntropy;

impl Entropy for OsEntropy {
    #[cfg(not(target_os = "none"))]
    fn fill(&mut self, bytes: &mut [u8]) -> Result<()> {
        getrandom::fill(bytes).map_err(|cause| error!(System, "the system gave no entropy: {cause}"))
    }

    #[cfg(target_os = "none")]
    fn fill(&mut self, _: &mut [u8]) -> Result<()> {
        Err(error!(System, "there is no operating system to give entropy; call snc_options_set_entropy"))
    }
}

/// A ChaCha20 stream: the expansion of one draw of entropy, or a seeded run.
pub struct Rng(ChaCha20Rng);

impl Rng {
    /// A stream that nobody can predict.
    pub fn fresh(entropy: &mut dyn Entropy) -> Result<Self> {
        let mut seed = Zeroizing::new([0; 32]);
        entropy.fill(&mut *seed)?;
        Ok(Self::from_key(&seed))
    }

    /// The stream that a secret key expands to.
    pub(crate) fn from_key(key: &[u8; 32]) -> Self {
        Self(ChaCha20Rng::from_seed(*key))
    }

    /// A repeatable stream, for simulations and tests.
    pub fn seeded(seed: u64) -> Self {
        Self(ChaCha20Rng::seed_from_u64(seed))
    }

    /// The next 64 bits.
    pub fn next_u64(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// A number below `bound`, with a bias under `bound` / 2^64.
    pub fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.next_u64()) * bound as u128) >> 64) as usize
    }

    /// True with this probability.
    pub fn chance(&mut self, probability: f64) -> bool {
        ((self.next_u64() >> 11) as f64) < probability * (1u64 << 53) as f64
    }

    /// A 128-bit field element.
    pub fn weight(&mut self) -> Element {
        Element([self.next_u64(), self.next_u64(), 0, 0])
    }

    pub(crate) fn array<const N: usize>(&mut self) -> [u8; N] {
        let mut bytes = [0; N];
        self.0.fill_bytes(&mut bytes);
        bytes
    }

    /// For libraries that draw from a generator of their own kind.
    pub(crate) fn generator(&mut self) -> &mut ChaCha20Rng {
        &mut self.0
    }

    /// `len` random bytes.
    pub fn bytes(&mut self, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.0.fill_bytes(&mut bytes);
        bytes
    }

    /// Up to `count` distinct numbers below `bound`, in increasing order.
    pub fn sample(&mut self, count: usize, bound: usize) -> Vec<usize> {
        let mut numbers: Vec<usize> = (0..bound).collect();
        for i in 0..count.min(bound) {
            numbers.swap(i, i + self.below(bound - i));
        }
        numbers.truncate(count);
        sort_by_key(&mut numbers, |number| *number);
        numbers
    }
}

impl Entropy for Rng {
    fn fill(&mut self, bytes: &mut [u8]) -> Result<()> {
        self.0.fill_bytes(bytes);
        Ok(())
    }
}
