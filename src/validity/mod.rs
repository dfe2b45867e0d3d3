//! Validity signatures: they show that a packet is a linear combination of the source's blocks.
//!
//! The protocols see only [`Scheme`].

#[cfg(feature = "bfkw")]
mod bfkw;
mod homomorphic;
#[cfg(feature = "openssl")]
mod modular;
mod ristretto;
mod vectors;

use crate::Result;
use crate::coding::Packet;
use crate::crypto::{Digest, Hasher, PublicKey, Rng, SecretKey, Suite};
use crate::field::{Element, Field};
use crate::order::sort_by_key;
use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use alloc::vec::Vec;
pub(crate) use ristretto::scratch_bytes;
use vectors::Vectors;
use zeroize::Zeroizing;

/// An element of the scheme's prime-order group, such as a validity signature. It has passed every check of form.
#[derive(Clone, Debug)]
pub struct Point(Repr);

impl Point {
    /// The coding vector that it is, less the zeros at its end. `None` for a point of a curve or a modular group.
    pub(crate) fn as_vector(&self) -> Option<&[Element]> {
        if let Repr::Vector(vector) = &self.0 { Some(vector) } else { None }
    }
}

#[derive(Clone, Debug)]
enum Repr {
    Ristretto(curve25519_dalek::RistrettoPoint),
    /// A coding vector, with no zeros at its end.
    Vector(Vec<Element>),
    #[cfg(feature = "openssl")]
    Modular([u8; 128]),
    #[cfg(feature = "bfkw")]
    Bls(blstrs::G1Projective),
}

/// Group operations on public values, written additively.
pub trait Group: Send + Sync {
    /// The field of scalars, which is also the field of symbols.
    fn field(&self) -> &Field;
    /// Accepts only the canonical encoding of an element of the prime-order group.
    fn decode(&self, bytes: &[u8]) -> Option<Point>;
    /// The canonical encoding.
    fn encode(&self, point: &Point) -> Vec<u8>;
    /// a + b.
    fn add(&self, a: &Point, b: &Point) -> Point;
    /// The sum of scalar times point.
    fn combine(&self, terms: &[(Element, &Point)]) -> Point;
    /// Whether a and b are the same element.
    fn equal(&self, a: &Point, b: &Point) -> bool;
}

/// A linearly homomorphic signature on packets.
pub trait Scheme: Send + Sync {
    /// The group that validity signatures lie in.
    fn group(&self) -> &dyn Group;
    /// Bytes of a descriptor that the scheme fills.
    fn commitment_len(&self) -> usize;
    /// What a source needs to sign blocks. Fails if the manifest's parameters came from another key.
    fn trapdoor(&self, key: &SecretKey) -> Result<Trapdoor>;
    /// Signs one generation. `first` is the position of its first block in the coding vector.
    fn sign(&self, trapdoor: &Trapdoor, first: usize, blocks: &[Vec<Element>]) -> SignedBlocks;
    /// The validity signature of a combination of one generation's blocks.
    fn sign_combination(&self, signed: &SignedBlocks, coefficients: &[Element]) -> Point;
    /// The points, one per block, that verifiers get from a descriptor's commitment.
    fn bases(&self, commitment: &[u8]) -> Option<Vec<Point>>;
    /// Whether the packet is valid. No randomness is involved, so every party gets the same answer.
    fn verify(&self, claim: &Claim) -> bool;
    /// Whether all claims and relations hold. It errs only by accepting, with probability 2^-128.
    fn verify_all(&self, claims: &[Claim], relations: &[Relation], rng: &mut Rng) -> bool;
}

/// How a manifest has packets checked.
#[derive(Clone)]
pub(crate) enum Validity {
    /// At every hop, by a homomorphic signature.
    Signed(Arc<dyn Scheme>),
    /// At the sinks, by the digests of the blocks. Only the vectors are linear.
    Hashed(Arc<Vectors>),
}

impl Validity {
    pub fn hashed(suite: Suite, shape: Shape) -> Self {
        Self::Hashed(Arc::new(Vectors::sparse(suite, shape)))
    }

    pub fn scheme(&self) -> Option<&dyn Scheme> {
        if let Self::Signed(scheme) = self { Some(&**scheme) } else { None }
    }

    pub fn group(&self) -> &dyn Group {
        match self {
            Self::Signed(scheme) => scheme.group(),
            Self::Hashed(vectors) => &**vectors,
        }
    }
}

/// A source's secret scalars; empty under public generators.
#[derive(Default)]
pub struct Trapdoor(Zeroizing<Vec<Element>>);

/// A source's signatures on one generation.
pub struct SignedBlocks {
    /// What goes in the descriptor.
    pub commitment: Vec<u8>,
    /// The position of the generation's first block in the coding vector.
    first: usize,
    sigmas: Vec<Point>,
    /// The logarithms of the sigmas, where the source knows them.
    logarithms: Zeroizing<Vec<Element>>,
}

impl SignedBlocks {
    /// Adds the signatures on the blocks that follow. Only public generators let blocks be signed apart.
    pub(crate) fn append(&mut self, more: Self) {
        self.commitment.extend(more.commitment);
        self.sigmas.extend(more.sigmas);
    }

    /// How many blocks it has, under public generators.
    pub(crate) fn blocks(&self) -> usize {
        self.sigmas.len()
    }
}

/// The statement that `sigma` is the validity signature of `packet`.
pub struct Claim<'a> {
    /// The packet.
    pub packet: &'a Packet,
    /// Its claimed signature.
    pub sigma: &'a Point,
    /// For each source in the packet: where its blocks start in the coding vector, and their bases.
    pub bases: Vec<(usize, &'a [Point])>,
}

impl Claim<'_> {
    /// Each base with its entry in the coding vector.
    fn base_terms(&self) -> impl Iterator<Item = (Element, &Point)> {
        self.bases.iter().flat_map(|(first, bases)| self.packet.coding.iter().skip(*first).copied().zip(*bases))
    }
}

/// The statement that the terms add up to `sum`.
pub struct Relation<'a> {
    /// Coefficients and points.
    pub terms: &'a [(Element, Point)],
    /// Their claimed sum.
    pub sum: &'a Point,
}

impl Relation<'_> {
    /// Whether it holds, exactly.
    pub fn holds(&self, group: &dyn Group) -> bool {
        let terms: Vec<_> = self.terms.iter().map(|(c, point)| (*c, point)).collect();
        group.equal(&group.combine(&terms), self.sum)
    }
}

/// A sum of scalar times point, built from many equations. A point that several of them borrow appears once.
struct Fold<'a> {
    field: &'a Field,
    terms: Vec<(Element, &'a Point)>,
    shared: BTreeMap<*const Point, usize>,
}

impl<'a> Fold<'a> {
    /// With room for so many terms, since a list that doubles would not fit a microcontroller.
    fn new(field: &'a Field, terms: usize) -> Self {
        Self { field, terms: Vec::with_capacity(terms), shared: BTreeMap::new() }
    }

    fn add_shared(&mut self, scalar: Element, point: &'a Point) {
        let index = *self.shared.entry(point).or_insert(self.terms.len());
        match self.terms.get_mut(index) {
            Some((sum, _)) => *sum = self.field.add(*sum, scalar),
            None => self.terms.push((scalar, point)),
        }
    }

    /// Adds weight * (sum - terms) for each relation.
    fn add_relations(&mut self, relations: &'a [Relation], rng: &mut Rng) {
        for relation in relations {
            let weight = rng.weight();
            self.add_shared(weight, relation.sum);
            let minus = self.field.neg(weight);
            self.terms.extend(relation.terms.iter().map(|(c, point)| (self.field.mul(minus, *c), point)));
        }
    }

    /// Adds each claim's bases, under its coding vector times its weight.
    fn add_bases(&mut self, claims: &'a [Claim], weights: &[Element]) {
        let mut rows = Vec::new();
        for (claim, weight) in claims.iter().zip(weights) {
            for (first, bases) in &claim.bases {
                let coding = claim.packet.coding.get(*first..first + bases.len()).unwrap_or_default();
                rows.push((*bases, (*weight, coding)));
            }
        }
        sort_by_key(&mut rows, |(bases, _)| bases.as_ptr());
        for descriptor in rows.chunk_by(|(a, _), (b, _)| core::ptr::eq(*a, *b)) {
            let sums = self.field.combine(descriptor.iter().map(|(_, row)| *row));
            self.terms.extend(sums.into_iter().zip(descriptor[0].0));
        }
    }

    fn is_zero(&self, group: &dyn Group) -> bool {
        group.equal(&group.combine(&self.terms), &group.combine(&[]))
    }
}

/// How many generators a network needs.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// Symbols in a full block.
    pub symbols: usize,
    /// Blocks per source in a generation.
    pub blocks: usize,
    /// Sources.
    pub sources: usize,
}

/// `count` secret scalars, derived from the source's key.
fn secret_scalars(field: &Field, key: &SecretKey, tag: &str, count: usize) -> Result<Trapdoor> {
    let seed = key.derive(tag)?;
    let scalar = |index| field.reduce_wide(&Zeroizing::new(wide_hash("scalar", &*seed, index as u64)));
    Ok(Trapdoor(Zeroizing::new((0..count).map(scalar).collect())))
}

/// 64 uniform bytes, from two SHA-256 calls.
fn wide_hash(tag: &str, input: &[u8], index: u64) -> [u8; 64] {
    let mut wide = [0; 64];
    for (half, bytes) in wide.as_chunks_mut::<32>().0.iter_mut().enumerate() {
        Digest(*bytes) = Hasher::new(Suite::Ed25519, tag).number(index).number(half as u64).bytes(input).finish();
    }
    wide
}

fn other_key() -> crate::Error {
    error!(Key, "the manifest's generators do not come from this source's key; publish them again")
}

/// The suite's scheme. `published` is what [`publish`] made, or empty for public generators.
///
/// The `paper` suite works in the DSA group of `source`.
pub fn scheme(suite: Suite, shape: Shape, source: &PublicKey, published: &[u8]) -> Result<Arc<dyn Scheme>> {
    source.check_suite(suite)?;
    Ok(match suite.built()? {
        #[cfg(feature = "bfkw")]
        Suite::Bfkw => Arc::new(bfkw::Bfkw::new(shape, published)?),
        _ => Arc::new(homomorphic::HomomorphicHash::new(hash_group(suite, source)?, suite, shape, published)?),
    })
}

/// As [`scheme`], with each packet's coding vector as its sigma.
pub(crate) fn vector_scheme(
    suite: Suite,
    shape: Shape,
    source: &PublicKey,
    published: &[u8],
) -> Result<Arc<dyn Scheme>> {
    source.check_suite(suite)?;
    let hash = homomorphic::HomomorphicHash::new(hash_group(suite.built()?, source)?, suite, shape, published)?;
    Ok(Arc::new(vectors::VectorScheme::new(hash, suite, shape)))
}

/// The public parameters that a source derives from its secret key.
pub fn publish(suite: Suite, shape: Shape, key: &SecretKey) -> Result<Vec<u8>> {
    key.public().check_suite(suite)?;
    match suite.built()? {
        #[cfg(feature = "bfkw")]
        Suite::Bfkw => bfkw::publish(key),
        _ => homomorphic::publish(&*hash_group(suite, key.public())?, shape, key),
    }
}

fn hash_group(suite: Suite, source: &PublicKey) -> Result<Box<dyn homomorphic::HashGroup>> {
    match (suite, source) {
        #[cfg(feature = "openssl")]
        (Suite::Paper, source) => Ok(Box::new(modular::Modular::new(source)?)),
        _ => Ok(Box::new(ristretto::Ristretto(Field::ristretto()))),
    }
}
