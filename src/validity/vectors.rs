//! The coding vector as its own validity signature.
//!
//! The descriptor and the coding vector determine the payload, and the vector is linear. That is all that PIP and
//! Log-PIP ask of a sigma, so tokens need no group operation.

use super::homomorphic::HomomorphicHash;
use super::{Claim, Group, Point, Relation, Repr, Scheme, Shape, SignedBlocks, Trapdoor};
use crate::Result;
use crate::crypto::{Rng, SecretKey, Suite};
use crate::field::{Element, Field};
use alloc::vec::Vec;

/// Bytes per entry of a vector whose entries are all below 2^128, as a source's are.
const SHORT: usize = 16;

/// The group of coding vectors.
pub(crate) struct Vectors {
    field: Field,
    width: usize,
    symbol_len: usize,
    /// Whether the encoding counts the zeros at the start, and leaves them out.
    skips_zeros: bool,
}

/// Vectors, under the homomorphic hash.
pub(super) struct VectorScheme {
    hash: HomomorphicHash,
    vectors: Vectors,
}

fn trimmed(vector: &[Element]) -> &[Element] {
    &vector[..vector.iter().rposition(|entry| *entry != Element::ZERO).map_or(0, |last| last + 1)]
}

impl Point {
    /// A coding vector as a sigma.
    pub fn of_vector(mut vector: Vec<Element>) -> Self {
        vector.truncate(trimmed(&vector).len());
        Self(Repr::Vector(vector))
    }
}

fn entries(point: &Point) -> &[Element] {
    point.as_vector().unwrap_or_default()
}

impl Vectors {
    /// For `check = "hashes"`, where most vectors mix a few neighbouring blocks.
    pub fn sparse(suite: Suite, shape: Shape) -> Self {
        Self { field: Field::ristretto(), width: shape.blocks, symbol_len: suite.symbol_len(), skips_zeros: true }
    }

    fn entry_len(&self, vector: &[Element]) -> usize {
        if vector.iter().all(Element::is_short) { SHORT } else { self.symbol_len }
    }

    fn zeros_to_skip(&self, vector: &[Element]) -> usize {
        vector.iter().take_while(|entry| self.skips_zeros && **entry == Element::ZERO).count()
    }
}

impl Group for Vectors {
    fn field(&self) -> &Field {
        &self.field
    }

    fn decode(&self, mut bytes: &[u8]) -> Option<Point> {
        let len = usize::from(*bytes.split_off_first()?);
        let zeros = if self.skips_zeros { usize::from(*bytes.split_off_first()?) } else { 0 };
        if ![SHORT, self.symbol_len].contains(&len)
            || !bytes.len().is_multiple_of(len)
            || zeros + bytes.len() / len > self.width
        {
            return None;
        }
        let mut vector = Element::all_from_le(bytes, len);
        vector.splice(..0, core::iter::repeat_n(Element::ZERO, zeros));
        let is_canonical = vector.last() != Some(&Element::ZERO)
            && self.zeros_to_skip(&vector) == zeros
            && self.entry_len(&vector) == len
            && vector.iter().all(|entry| self.field.is_canonical(*entry));
        is_canonical.then_some(Point(Repr::Vector(vector)))
    }

    fn encode(&self, point: &Point) -> Vec<u8> {
        let vector = entries(point);
        let (len, zeros) = (self.entry_len(vector), self.zeros_to_skip(vector));
        let mut bytes = Vec::with_capacity(2 + (vector.len() - zeros) * len);
        bytes.push(len as u8);
        if self.skips_zeros {
            bytes.push(zeros as u8);
        }
        for entry in &vector[zeros..] {
            bytes.extend_from_slice(&entry.to_le()[..len]);
        }
        bytes
    }

    fn add(&self, a: &Point, b: &Point) -> Point {
        let entry = |point: &Point, i: usize| entries(point).get(i).copied().unwrap_or_default();
        let len = entries(a).len().max(entries(b).len());
        Point::of_vector((0..len).map(|i| self.field.add(entry(a, i), entry(b, i))).collect())
    }

    fn combine(&self, terms: &[(Element, &Point)]) -> Point {
        if let [(Element::ONE, point)] = terms {
            return Point::clone(point);
        }
        let zeros = terms.iter().map(|(_, point)| self.zeros_to_skip(entries(point))).min().unwrap_or(0);
        let mut vector = self.field.combine(terms.iter().map(|(c, point)| (*c, &entries(point)[zeros..])));
        vector.splice(..0, core::iter::repeat_n(Element::ZERO, zeros));
        Point::of_vector(vector)
    }

    fn equal(&self, a: &Point, b: &Point) -> bool {
        entries(a) == entries(b)
    }
}

impl VectorScheme {
    pub fn new(hash: HomomorphicHash, suite: Suite, shape: Shape) -> Self {
        let (field, width) = (hash.group().field().clone(), shape.blocks * shape.sources);
        Self { hash, vectors: Vectors { field, width, symbol_len: suite.symbol_len(), skips_zeros: false } }
    }

    fn is_own_sigma(claim: &Claim) -> bool {
        trimmed(&claim.packet.coding) == entries(claim.sigma)
    }
}

impl Scheme for VectorScheme {
    fn group(&self) -> &dyn Group {
        &self.vectors
    }

    fn commitment_len(&self) -> usize {
        self.hash.commitment_len()
    }

    fn trapdoor(&self, key: &SecretKey) -> Result<Trapdoor> {
        self.hash.trapdoor(key)
    }

    fn sign(&self, trapdoor: &Trapdoor, first: usize, blocks: &[Vec<Element>]) -> SignedBlocks {
        self.hash.sign(trapdoor, first, blocks)
    }

    fn sign_combination(&self, signed: &SignedBlocks, coefficients: &[Element]) -> Point {
        Point::of_vector([&vec![Element::ZERO; signed.first], coefficients].concat())
    }

    fn bases(&self, commitment: &[u8]) -> Option<Vec<Point>> {
        self.hash.bases(commitment)
    }

    fn verify(&self, claim: &Claim) -> bool {
        Self::is_own_sigma(claim) && self.hash.matches_descriptors(claim)
    }

    fn verify_all(&self, claims: &[Claim], relations: &[Relation], rng: &mut Rng) -> bool {
        relations.iter().all(|relation| relation.holds(&self.vectors))
            && claims.iter().all(Self::is_own_sigma)
            && (claims.is_empty() || self.hash.all_match_descriptors(claims, rng))
    }
}
