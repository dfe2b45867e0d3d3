//! The group ristretto255.

use super::homomorphic::HashGroup;
use super::{Group, Point, Repr};
use crate::field::{Element, Field};
use alloc::vec::Vec;
use curve25519_dalek::ristretto::CompressedRistretto;
use curve25519_dalek::traits::VartimeMultiscalarMul;
use curve25519_dalek::{RistrettoPoint, Scalar};
use zeroize::Zeroizing;

pub(super) struct Ristretto(pub Field);

/// (q + 1) / 2.
const HALF: Element = Element([0x2c09_318d_2e7a_e9f7, 0x0a6f_7cef_517b_ce6b, 0, 1 << 59]);

/// The terms in one pass of a sum. More are faster, and a microcontroller takes as many as it has the memory for.
const PASSES: &[usize] = if cfg!(target_os = "none") { &[32, 16, 8, 4] } else { &[4096] };
const LEAST_PASS: usize = PASSES[PASSES.len() - 1];

/// The most memory that dalek takes for one pass.
fn pass_bytes(terms: usize) -> usize {
    // Up to this many terms each gets a table of multiples. More share buckets, and take a sixth as much each.
    const TABLED: usize = 190;
    const TABLE_AND_DIGITS: usize = 8 * 160 + 256;
    // The list of tables starts with room for this many, and doubles.
    const FIRST_ROOM: usize = 4;
    let room = terms.min(TABLED).max(terms / 6).next_power_of_two();
    if room <= FIRST_ROOM { FIRST_ROOM * TABLE_AND_DIGITS } else { room * TABLE_AND_DIGITS * 3 / 2 }
}

/// The memory without which a sum of so many terms cannot be made.
pub(crate) fn scratch_bytes(terms: usize) -> usize {
    pass_bytes(terms.min(LEAST_PASS))
}

fn inner(point: &Point) -> RistrettoPoint {
    match point.0 {
        Repr::Ristretto(point) => point,
        _ => RistrettoPoint::default(),
    }
}

fn scalar(x: Element) -> Scalar {
    Scalar::from_bytes_mod_order(x.to_le())
}

impl Group for Ristretto {
    fn field(&self) -> &Field {
        &self.0
    }

    fn decode(&self, bytes: &[u8]) -> Option<Point> {
        Some(Point(Repr::Ristretto(CompressedRistretto::from_slice(bytes).ok()?.decompress()?)))
    }

    fn encode(&self, point: &Point) -> Vec<u8> {
        inner(point).compress().0.to_vec()
    }

    fn add(&self, a: &Point, b: &Point) -> Point {
        Point(Repr::Ristretto(inner(a) + inner(b)))
    }

    fn combine(&self, terms: &[(Element, &Point)]) -> Point {
        let part = |terms: &[(Element, &Point)]| match terms {
            [(Element::ONE, point)] => inner(point),
            _ => RistrettoPoint::vartime_multiscalar_mul(
                terms.iter().map(|(c, _)| scalar(*c)),
                terms.iter().map(|(_, point)| inner(point)),
            ),
        };
        let fits = |pass: &usize| *pass == LEAST_PASS || crate::heap::has_spare(pass_bytes(terms.len().min(*pass)));
        let pass = PASSES.iter().copied().find(fits).unwrap_or(LEAST_PASS);
        Point(Repr::Ristretto(terms.chunks(pass).map(part).sum()))
    }

    fn equal(&self, a: &Point, b: &Point) -> bool {
        inner(a) == inner(b)
    }
}

impl HashGroup for Ristretto {
    fn mul_base(&self, secret: Element) -> Point {
        Point(Repr::Ristretto(RistrettoPoint::mul_base(&Zeroizing::new(scalar(secret)))))
    }

    fn encode_mul_base(&self, secrets: &[Element]) -> Vec<u8> {
        // Doubled points can be encoded with one inversion between them, so compute the halves.
        let halves: Vec<_> = secrets.iter().map(|secret| inner(&self.mul_base(self.0.mul(*secret, HALF)))).collect();
        RistrettoPoint::double_and_compress_batch(&halves).iter().flat_map(|point| point.0).collect()
    }

    fn hash_to_point(&self, index: u64) -> Point {
        Point(Repr::Ristretto(RistrettoPoint::from_uniform_bytes(&super::wide_hash("generator", &[], index))))
    }
}
