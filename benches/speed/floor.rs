//! The hashes, signatures, group operations and field arithmetic that the design asks of a measured node, and nothing else.

use curve25519_dalek::traits::VartimeMultiscalarMul;
use curve25519_dalek::{RistrettoPoint, Scalar};
use sha2::{Digest, Sha256};
use snc::crypto::{Rng, SecretKey, Suite};
use snc::field::Element;
use snc::network::{Manifest, Tokens};
use std::hint::black_box;
use std::sync::Arc;

/// Parents of the relay and the sink. Each has as many of its own.
const PARENTS: usize = 3;

/// Bytes in the hash of two digests.
const SHORT_HASH: usize = 74;

/// For each input: its statement, leaf and coefficient, and its share of the inner nodes of a burst's tree.
fn short_hashes(rounds: usize) -> usize {
    3 + usize::from(rounds > 1)
}

struct Floor {
    manifest: Arc<Manifest>,
    key: SecretKey,
    rounds: usize,
    scalars: Vec<Scalar>,
    points: Vec<RistrettoPoint>,
    /// Coefficients of 128 bits, and of full size.
    short: Vec<Element>,
    long: Vec<Element>,
    payloads: Vec<Vec<Element>>,
    frame: Vec<u8>,
    signature: snc::crypto::Signature,
}

impl Floor {
    fn combine(&self, coefficients: &[Element], rows: usize, len: usize) {
        let rows = self.payloads.iter().cycle().take(rows).map(|row| &row[..len]);
        black_box(self.manifest.field().combine(coefficients.iter().copied().cycle().zip(rows)));
    }

    /// This many combinations of a whole generation, made a generation's worth at a time.
    fn combine_many(&self, coefficients: &[Element], outputs: usize) {
        let rows = Vec::from_iter(self.payloads.iter().map(|row| &row[..self.manifest.shape().symbols]));
        for matrix in vec![coefficients.to_vec(); outputs].chunks(rows.len()) {
            black_box(self.manifest.field().combine_many(matrix, &rows));
        }
    }

    fn hash(&self, times: usize, len: usize) {
        for _ in 0..times {
            black_box(Sha256::digest(black_box(&self.frame[..len])));
        }
    }

    /// One burst from three parents.
    fn check(&self) {
        let (width, symbols, frames) = (self.manifest.width(), self.manifest.shape().symbols, PARENTS * self.rounds);
        let (helpers, mut points) = (PARENTS * frames, frames);
        self.hash(frames, self.frame.len());
        self.hash((frames + helpers) * short_hashes(self.rounds), SHORT_HASH);
        if self.manifest.params().tokens == Tokens::Vectors {
            self.hash(frames + 2 * helpers, 16 * width);
            for _ in 0..frames {
                self.combine(&self.short, PARENTS, width);
            }
        } else {
            points += frames + helpers;
        }
        // The descriptors have one point for each frame.
        let encoded = self.points[0].compress();
        for _ in 0..points {
            black_box(black_box(&encoded).decompress());
        }
        self.combine(&self.short, frames, symbols);
        let terms = symbols + width + points;
        black_box(RistrettoPoint::vartime_multiscalar_mul(&self.scalars[..terms], &self.points[..terms]));
        // The parents, the grandparents and the source.
        for _ in 0..PARENTS + PARENTS * PARENTS + usize::from(frames >= width) {
            assert!(self.key.public().verify(self.manifest.suite(), &[0; 43], &self.signature));
        }
    }

    fn recode(&self) {
        for _ in 0..self.rounds {
            self.combine(&self.short, PARENTS, self.manifest.shape().symbols);
        }
    }

    /// One burst of frames that are coded already.
    fn send(&self) {
        for _ in 0..self.rounds {
            self.hash(1, self.frame.len());
            if self.manifest.params().tokens == Tokens::Points {
                black_box(
                    RistrettoPoint::vartime_multiscalar_mul(&self.scalars[..PARENTS], &self.points[..PARENTS])
                        .compress(),
                );
            }
        }
        self.key.sign(self.manifest.suite(), &[0; 43]).unwrap();
    }

    fn sign_blocks(&self) {
        for i in 0..self.rounds {
            black_box(self.manifest.field().dot(&self.payloads[0], &self.payloads[1]));
            black_box(RistrettoPoint::mul_base(&self.scalars[i]));
        }
    }
}

/// One burst of `rounds` rounds at a node in this role. QUIC's own work is not part of any floor.
pub fn burst(manifest: Arc<Manifest>, key: SecretKey, role: &str, rounds: usize) -> impl FnMut() {
    let (mut rng, symbols, width) = (Rng::seeded(1), manifest.shape().symbols, manifest.width());
    let mut elements = |count, len| Vec::from_iter((0..count).map(|_| Element::from_le(&rng.bytes(len))));
    let scalar = |element: Element| Scalar::from_bytes_mod_order(element.to_le());
    let scalars = Vec::from_iter(elements(symbols + width + 16 * rounds, 32).into_iter().map(scalar));
    let floor = Floor {
        points: scalars.iter().map(RistrettoPoint::mul_base).collect(),
        scalars,
        short: elements(width, 16),
        long: elements(width, 31),
        payloads: (0..width).map(|_| elements(symbols.max(width), 31)).collect(),
        frame: vec![1; 32 * symbols + PARENTS * (16 * width + 300)],
        signature: key.sign(manifest.suite(), &[0; 43]).unwrap(),
        manifest,
        key,
        rounds,
    };
    move || match role {
        "source" => {
            floor.sign_blocks();
            floor.combine_many(&floor.short, rounds);
            floor.send();
        }
        "sink" => {
            floor.check();
            floor.combine_many(&floor.long, PARENTS * rounds);
        }
        _ => {
            floor.check();
            floor.recode();
            floor.send();
        }
    }
}

/// The check of one burst of the paper's tokens, each over this many inputs.
pub fn tokens(suite: Suite, key: SecretKey, inputs: usize, rounds: usize) -> impl FnMut() {
    let mut rng = Rng::seeded(1);
    // Each frame's own sigma has a weight of 128 bits. Its inputs have that times their coefficients.
    let mut scalar = |len| Scalar::from_bytes_mod_order(Element::from_le(&rng.bytes(len)).to_le());
    let scalars = Vec::from_iter((0..(inputs + 1) * rounds).map(|i| scalar(if i < rounds { 16 } else { 32 })));
    let encoded = Vec::from_iter(scalars.iter().map(|scalar| RistrettoPoint::mul_base(scalar).compress()));
    let signature = key.sign(suite, &[0; 43]).unwrap();
    move || {
        for _ in 0..inputs * rounds * short_hashes(rounds) {
            black_box(Sha256::digest(black_box([1; SHORT_HASH])));
        }
        let points = Vec::from_iter(encoded.iter().map(|point| point.decompress().unwrap()));
        black_box(RistrettoPoint::vartime_multiscalar_mul(&scalars, &points));
        for _ in 0..inputs {
            assert!(key.public().verify(suite, &[0; 43], &signature));
        }
    }
}
