//! The homomorphic hash of Krohn, Freedman and Mazières, extended over the coding vector.
//!
//! `Commit(packet) = sum payload_j G_j + sum c_i U_i`. The descriptor lists `h_i = Commit(block_i, unit_i)`, and a
//! packet is valid when `Commit(packet) = sigma = sum c_i h_i`. Without the `U_i`, a zero or repeated block
//! would let different coding vectors share one sigma.

use super::{Claim, Fold, Group, Point, Relation, Scheme, Shape, SignedBlocks, Trapdoor};
use crate::Result;
use crate::coding::Packet;
use crate::crypto::{Rng, SecretKey, Suite};
use crate::field::Element;
use alloc::boxed::Box;
use alloc::vec::Vec;
use zeroize::Zeroizing;

/// What the hash needs from a group, beyond arithmetic.
pub(super) trait HashGroup: Group {
    /// A secret scalar times the base point, in constant time.
    fn mul_base(&self, secret: Element) -> Point;
    /// The encodings of `mul_base` of each scalar, end to end.
    fn encode_mul_base(&self, secrets: &[Element]) -> Vec<u8> {
        secrets.iter().flat_map(|secret| self.encode(&self.mul_base(*secret))).collect()
    }
    /// A point whose logarithm nobody knows.
    fn hash_to_point(&self, index: u64) -> Point;
}

pub(super) struct HomomorphicHash {
    group: Box<dyn HashGroup>,
    sigma_len: usize,
    shape: Shape,
    /// The `U_i`, then the `G_j`.
    generators: Vec<Point>,
    from_publisher: bool,
}

/// The most terms that the claims' descriptors add to a sum.
fn bases_in(claims: &[Claim]) -> usize {
    claims.iter().flat_map(|claim| &claim.bases).map(|(_, bases)| bases.len()).sum()
}

fn logarithms(group: &dyn HashGroup, shape: Shape, key: &SecretKey) -> Result<Trapdoor> {
    super::secret_scalars(group.field(), key, "generators", shape.blocks + shape.symbols)
}

pub(super) fn publish(group: &dyn HashGroup, shape: Shape, key: &SecretKey) -> Result<Vec<u8>> {
    Ok(group.encode_mul_base(&logarithms(group, shape, key)?.0))
}

impl HomomorphicHash {
    pub fn new(group: Box<dyn HashGroup>, suite: Suite, shape: Shape, published: &[u8]) -> Result<Self> {
        let (count, sigma_len) = (shape.blocks * shape.sources + shape.symbols, suite.sigma_len());
        // Public generators are not in the manifest's file, so its length does not bound them.
        crate::heap::reserve(|| count * size_of::<Point>())?;
        let generators = if published.is_empty() {
            (0..count as u64).map(|index| group.hash_to_point(index)).collect()
        } else {
            ensure!(shape.sources == 1, Invalid, "several sources need generators = \"public\"");
            ensure!(published.len() == count * sigma_len, Malformed, "the generators were made for other sizes");
            let identity = group.combine(&[]);
            let decode = |bytes| group.decode(bytes).filter(|point| !group.equal(point, &identity));
            let mut points = Vec::with_capacity(count);
            for bytes in published.chunks(sigma_len) {
                points.push(decode(bytes).ok_or_else(|| error!(Malformed, "a generator is not in the group"))?);
            }
            points
        };
        Ok(Self { group, sigma_len, shape, generators, from_publisher: !published.is_empty() })
    }

    fn commitment_terms<'a>(&'a self, packet: &'a Packet) -> impl Iterator<Item = (Element, &'a Point)> {
        let (units, symbols) = self.generators.split_at(self.shape.blocks * self.shape.sources);
        packet.coding.iter().copied().zip(units).chain(packet.payload.iter().copied().zip(symbols))
    }

    /// Whether the packet hashes to what its coding vector makes of the descriptors. No sigma is involved.
    pub fn matches_descriptors(&self, claim: &Claim) -> bool {
        self.group.equal(&self.group.combine(&claim.base_terms().collect::<Vec<_>>()), &self.commit(claim.packet))
    }

    /// The same for many packets at once, under random weights.
    pub fn all_match_descriptors(&self, claims: &[Claim], rng: &mut Rng) -> bool {
        let field = self.group.field();
        let weights: Vec<_> = claims.iter().map(|_| rng.weight()).collect();
        let folded = Packet::combine(field, weights.iter().copied().zip(claims.iter().map(|claim| claim.packet)));
        let mut fold = Fold::new(field, self.generators.len() + bases_in(claims));
        fold.terms.extend(self.commitment_terms(&folded));
        fold.add_bases(claims, &weights.iter().map(|weight| field.neg(*weight)).collect::<Vec<_>>());
        fold.is_zero(&*self.group)
    }

    fn commit(&self, packet: &Packet) -> Point {
        self.group.combine(&self.commitment_terms(packet).collect::<Vec<_>>())
    }
}

impl Scheme for HomomorphicHash {
    fn group(&self) -> &dyn Group {
        &*self.group
    }

    fn commitment_len(&self) -> usize {
        self.shape.blocks * self.sigma_len
    }

    fn trapdoor(&self, key: &SecretKey) -> Result<Trapdoor> {
        if !self.from_publisher {
            return Ok(Trapdoor(Zeroizing::default()));
        }
        let trapdoor = logarithms(&*self.group, self.shape, key)?;
        let matches = |(log, point): (&Element, &Point)| self.group.equal(&self.group.mul_base(*log), point);
        trapdoor.0.iter().zip(&self.generators).all(matches).then_some(trapdoor).ok_or_else(super::other_key)
    }

    fn sign(&self, trapdoor: &Trapdoor, first: usize, blocks: &[Vec<Element>]) -> SignedBlocks {
        let field = self.group.field();
        if let Some((units, symbols)) = trapdoor.0.split_at_checked(self.shape.blocks) {
            let logarithm = |(block, unit): (&Vec<Element>, &Element)| field.add(field.dot(symbols, block), *unit);
            let logarithms = Zeroizing::new(blocks.iter().zip(units).map(logarithm).collect::<Vec<_>>());
            return SignedBlocks {
                commitment: self.group.encode_mul_base(&logarithms),
                first,
                sigmas: Vec::new(),
                logarithms,
            };
        }
        let hash = |(i, block): (usize, &Vec<Element>)| {
            let payload = self.commit(&Packet { coding: Vec::new(), payload: block.clone() });
            self.group.add(&payload, &self.generators[first + i])
        };
        let sigmas: Vec<Point> = blocks.iter().enumerate().map(hash).collect();
        let commitment = sigmas.iter().flat_map(|sigma| self.group.encode(sigma)).collect();
        SignedBlocks { commitment, first, sigmas, logarithms: Zeroizing::default() }
    }

    fn sign_combination(&self, signed: &SignedBlocks, coefficients: &[Element]) -> Point {
        if signed.logarithms.is_empty() {
            self.group.combine(&coefficients.iter().copied().zip(&signed.sigmas).collect::<Vec<_>>())
        } else {
            self.group.mul_base(self.group.field().dot(&signed.logarithms, coefficients))
        }
    }

    fn bases(&self, commitment: &[u8]) -> Option<Vec<Point>> {
        commitment.chunks(self.sigma_len).map(|bytes| self.group.decode(bytes)).collect()
    }

    fn verify(&self, claim: &Claim) -> bool {
        let from_descriptor = self.group.combine(&claim.base_terms().collect::<Vec<_>>());
        self.group.equal(&from_descriptor, claim.sigma) && self.group.equal(&self.commit(claim.packet), claim.sigma)
    }

    fn verify_all(&self, claims: &[Claim], relations: &[Relation], rng: &mut Rng) -> bool {
        // The sum over all claims of v (Commit - sigma) + w (sum c_i h_i - sigma). Commit is linear, so the
        // packets are folded first and each generator is multiplied once.
        let field = self.group.field();
        let (v, w): (Vec<_>, Vec<_>) = claims.iter().map(|_| (rng.weight(), rng.weight())).unzip();
        let folded = Packet::combine(field, v.iter().copied().zip(claims.iter().map(|claim| claim.packet)));
        let shares: usize = relations.iter().map(|relation| relation.terms.len()).sum();
        let mut fold = Fold::new(field, self.generators.len() + bases_in(claims) + claims.len() + shares);
        fold.terms.extend(self.commitment_terms(&folded));
        fold.add_bases(claims, &w);
        for (claim, (v, w)) in claims.iter().zip(v.iter().zip(&w)) {
            fold.add_shared(field.neg(field.add(*v, *w)), claim.sigma);
        }
        fold.add_relations(relations, rng);
        fold.is_zero(&*self.group)
    }
}
