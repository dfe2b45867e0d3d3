//! The coding vector as its own validity signature.
//!
//! Under the homomorphic hash the descriptor and the coding vector determine the payload, and the vector is linear.
//! That is all that PIP and Log-PIP ask of a sigma, so tokens need no group operation.

use super::homomorphic::HomomorphicHash;
use super::{Claim, Group, Point, Relation, Repr, Scheme, Shape, SignedBlocks, Trapdoor};
use crate::Result;
use crate::crypto::{Rng, SecretKey, Suite};
use crate::field::{Element, Field};

/// Bytes per entry of a vector whose entries are all below 2^128, as a source's are.
const SHORT: usize = 16;

pub(super) struct VectorScheme {
    hash: HomomorphicHash,
    width: usize,
    symbol_len: usize,
}

fn trimmed(vector: &[Element]) -> &[Element] {
    &vector[..vector.iter().rposition(|entry| *entry != Element::ZERO).map_or(0, |last| last + 1)]
}

fn point(mut vector: Vec<Element>) -> Point {
    vector.truncate(trimmed(&vector).len());
    Point(Repr::Vector(vector))
}

fn entries(point: &Point) -> &[Element] {
    point.as_vector().unwrap_or_default()
}

impl VectorScheme {
    pub fn new(hash: HomomorphicHash, suite: Suite, shape: Shape) -> Self {
        Self { hash, width: shape.blocks * shape.sources, symbol_len: suite.symbol_len() }
    }

    fn entry_len(&self, vector: &[Element]) -> usize {
        if vector.iter().all(Element::is_short) { SHORT } else { self.symbol_len }
    }

    fn is_own_sigma(claim: &Claim) -> bool {
        trimmed(&claim.packet.coding) == entries(claim.sigma)
    }
}

impl Group for VectorScheme {
    fn field(&self) -> &Field {
        self.hash.group().field()
    }

    fn decode(&self, bytes: &[u8]) -> Option<Point> {
        let (len, bytes) = bytes.split_first()?;
        let len = usize::from(*len);
        if ![SHORT, self.symbol_len].contains(&len) || bytes.len() % len != 0 || bytes.len() > self.width * len {
            return None;
        }
        let vector = Element::all_from_le(bytes, len);
        let is_canonical = vector.last() != Some(&Element::ZERO)
            && self.entry_len(&vector) == len
            && vector.iter().all(|entry| self.field().is_canonical(*entry));
        is_canonical.then_some(Point(Repr::Vector(vector)))
    }

    fn encode(&self, point: &Point) -> Vec<u8> {
        let (vector, len) = (entries(point), self.entry_len(entries(point)));
        let mut bytes = Vec::with_capacity(1 + vector.len() * len);
        bytes.push(len as u8);
        for entry in vector {
            bytes.extend_from_slice(&entry.to_le()[..len]);
        }
        bytes
    }

    fn add(&self, a: &Point, b: &Point) -> Point {
        let entry = |point: &Point, i: usize| entries(point).get(i).copied().unwrap_or_default();
        let len = entries(a).len().max(entries(b).len());
        point((0..len).map(|i| self.field().add(entry(a, i), entry(b, i))).collect())
    }

    fn combine(&self, terms: &[(Element, &Point)]) -> Point {
        point(self.field().combine(terms.iter().map(|(c, point)| (*c, entries(point)))))
    }

    fn equal(&self, a: &Point, b: &Point) -> bool {
        entries(a) == entries(b)
    }
}

impl Scheme for VectorScheme {
    fn group(&self) -> &dyn Group {
        self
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
        point([&vec![Element::ZERO; signed.first], coefficients].concat())
    }

    fn bases(&self, commitment: &[u8]) -> Option<Vec<Point>> {
        self.hash.bases(commitment)
    }

    fn verify(&self, claim: &Claim) -> bool {
        Self::is_own_sigma(claim) && self.hash.matches_descriptors(claim)
    }

    fn verify_all(&self, claims: &[Claim], relations: &[Relation], rng: &mut Rng) -> bool {
        relations.iter().all(|relation| relation.holds(self))
            && claims.iter().all(Self::is_own_sigma)
            && (claims.is_empty() || self.hash.all_match_descriptors(claims, rng))
    }
}
