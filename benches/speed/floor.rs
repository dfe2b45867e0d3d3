//! The hashes, signatures and group operations that the design asks of the measured relay, and nothing else.

use curve25519_dalek::traits::VartimeMultiscalarMul;
use curve25519_dalek::{RistrettoPoint, Scalar};
use sha2::{Digest, Sha256};
use snc::crypto::{Rng, SecretKey, Suite};
use std::hint::black_box;

/// One burst of `rounds` rounds. A generation lasts six rounds.
pub fn burst(suite: Suite, key: SecretKey, block: usize, rounds: usize) -> impl FnMut() {
    let (mut rng, symbols, generations) = (Rng::seeded(1), block.div_ceil(31) + 16, rounds as f64 / 6.0);
    let mut scalar =
        |len| Scalar::from_bytes_mod_order([rng.bytes(len), vec![0; 32 - len]].concat().try_into().unwrap());
    // The generators, each descriptor's hashes, and twelve sigmas per round.
    let terms = symbols + 16 * generations.ceil() as usize + 12 * rounds;
    let (scalars, short): (Vec<_>, Vec<_>) = (0..terms).map(|_| (scalar(32), scalar(16))).unzip();
    let points: Vec<_> = scalars.iter().map(RistrettoPoint::mul_base).collect();
    let (encoded, frame, signature) =
        (points[0].compress(), rng.bytes(32 * symbols + 900), key.sign(suite, &[0; 43]).unwrap());
    let mut descriptors_owed = 0.0;
    move || {
        descriptors_owed += generations;
        let descriptors = descriptors_owed as usize;
        descriptors_owed -= descriptors as f64;
        for round in 0..rounds {
            (0..4).for_each(|_| _ = black_box(Sha256::digest(&frame)));
            // Twelve statements with their paths, and twelve leaves and coefficients.
            let small = 12 * (3 + rounds.ilog2());
            (0..small).for_each(|_| _ = black_box(Sha256::digest(black_box(&frame[..74]))));
            black_box(RistrettoPoint::vartime_multiscalar_mul(&short[round..round + 3], &points[..3]).compress());
        }
        (0..12 * rounds + 16 * descriptors).for_each(|_| _ = black_box(black_box(&encoded).decompress()));
        black_box(RistrettoPoint::vartime_multiscalar_mul(&scalars, &points));
        // Three parents, nine grandparents and the source.
        (0..12 + descriptors.min(1)).for_each(|_| assert!(key.public().verify(suite, &[0; 43], &signature)));
        key.sign(suite, &[0; 43]).unwrap();
    }
}
