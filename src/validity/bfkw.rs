//! The Boneh-Freeman-Katz-Waters signature on BLS12-381.
//!
//! `sigma = alpha (sum c_i H(id, i) + sum payload_j G_j)`, checked with two pairings against `alpha` times the
//! generator of G2. The descriptor holds only `id`, a hash of the generation's blocks.

use super::{Claim, Fold, Group, Point, Relation, Repr, Scheme, Shape, SignedBlocks, Trapdoor};
use crate::Result;
use crate::crypto::{Hasher, Rng, SecretKey, Suite};
use crate::field::{Element, Field};
use blstrs::{Bls12, G1Affine, G1Projective, G2Affine, G2Prepared, G2Projective, Scalar};
use group::Group as _;
use pairing::{MillerLoopResult, MultiMillerLoop};
use zeroize::Zeroizing;

pub(super) struct Bfkw {
    field: Field,
    blocks: usize,
    generators: Vec<Point>,
    public: G2Affine,
    /// Minus the generator of G2, and the public key.
    prepared: [G2Prepared; 2],
}

fn field() -> Field {
    Field::new(Element::from_le(&Scalar::char())).expect("a valid modulus")
}

fn inner(point: &Point) -> G1Projective {
    if let Repr::Bls(point) = point.0 { point } else { G1Projective::identity() }
}

fn scalar(x: Element) -> Scalar {
    Scalar::from_bytes_le(&x.to_le()).unwrap_or(Scalar::from(0))
}

fn hash_to_point(id: &[u8], index: usize) -> Point {
    let message = [id, &(index as u64).to_le_bytes()].concat();
    Point(Repr::Bls(G1Projective::hash_to_curve(&message, b"snc1/bfkw_BLS12381G1_XMD:SHA-256_SSWU_RO_", &[])))
}

fn key_pair(key: &SecretKey) -> Result<(Trapdoor, G2Affine)> {
    let alpha = super::secret_scalars(&field(), key, "bfkw", 1)?;
    let public = G2Projective::generator() * scalar(alpha.0[0]);
    Ok((alpha, public.into()))
}

pub(super) fn publish(key: &SecretKey) -> Result<Vec<u8>> {
    Ok(key_pair(key)?.1.to_compressed().to_vec())
}

impl Bfkw {
    pub fn new(shape: Shape, published: &[u8]) -> Result<Self> {
        let single = shape.sources == 1 && !published.is_empty();
        ensure!(single, Invalid, "the bfkw suite needs one source and generators = \"publisher\"");
        let public = published.try_into().ok().and_then(|bytes| G2Affine::from_compressed(bytes).into_option());
        let public = public
            .filter(|key| G2Projective::from(key) != G2Projective::identity())
            .ok_or_else(|| error!(Malformed, "the source's pairing key is not in the group"))?;
        Ok(Self {
            field: field(),
            blocks: shape.blocks,
            generators: (0..shape.symbols).map(|index| hash_to_point(&[], index)).collect(),
            public,
            prepared: [G2Affine::from(-G2Projective::generator()).into(), public.into()],
        })
    }

    fn payload_terms<'a>(&'a self, payload: &'a [Element]) -> impl Iterator<Item = (Element, &'a Point)> {
        payload.iter().copied().zip(&self.generators)
    }

    fn signs(&self, sigma: &Point, message: &Point) -> bool {
        let (sigma, message) = (G1Affine::from(inner(sigma)), G1Affine::from(inner(message)));
        let product = Bls12::multi_miller_loop(&[(&sigma, &self.prepared[0]), (&message, &self.prepared[1])]);
        product.final_exponentiation().is_identity().into()
    }
}

impl Group for Bfkw {
    fn field(&self) -> &Field {
        &self.field
    }

    fn decode(&self, bytes: &[u8]) -> Option<Point> {
        // This call checks the subgroup as well.
        Some(Point(Repr::Bls(G1Projective::from_compressed(bytes.try_into().ok()?).into_option()?)))
    }

    fn encode(&self, point: &Point) -> Vec<u8> {
        inner(point).to_compressed().to_vec()
    }

    fn add(&self, a: &Point, b: &Point) -> Point {
        Point(Repr::Bls(inner(a) + inner(b)))
    }

    fn combine(&self, terms: &[(Element, &Point)]) -> Point {
        // blst's batch conversion to affine form takes neither an empty list nor the identity.
        let terms = terms.iter().map(|(c, point)| (scalar(*c), inner(point)));
        let (scalars, points): (Vec<_>, Vec<_>) = terms.filter(|(_, point)| !bool::from(point.is_identity())).unzip();
        Point(Repr::Bls(match points[..] {
            [] => G1Projective::identity(),
            [point] => point * scalars[0],
            _ => G1Projective::multi_exp(&points, &scalars),
        }))
    }

    fn equal(&self, a: &Point, b: &Point) -> bool {
        inner(a) == inner(b)
    }
}

impl Scheme for Bfkw {
    fn group(&self) -> &dyn Group {
        self
    }

    fn commitment_len(&self) -> usize {
        32
    }

    fn trapdoor(&self, key: &SecretKey) -> Result<Trapdoor> {
        let (alpha, public) = key_pair(key)?;
        (public == self.public).then_some(alpha).ok_or_else(super::other_key)
    }

    fn sign(&self, trapdoor: &Trapdoor, first: usize, blocks: &[Vec<Element>]) -> SignedBlocks {
        // Two different generations under one id would let anyone mix them, so the id is their hash.
        let mut hasher = Hasher::new(Suite::Bfkw, "bfkw-id");
        for block in blocks {
            block.iter().fold(hasher.number(block.len() as u64), |hasher, symbol| hasher.bytes(&symbol.to_le()));
        }
        let id = hasher.finish().0;
        let alpha = trapdoor.0.first().copied().unwrap_or_default();
        let sign = |(index, block): (usize, &Vec<Element>)| {
            let payload = self.combine(&self.payload_terms(block).collect::<Vec<_>>());
            Point(Repr::Bls((inner(&payload) + inner(&hash_to_point(&id, index))) * scalar(alpha)))
        };
        let sigmas = blocks.iter().enumerate().map(sign).collect();
        SignedBlocks { commitment: id.to_vec(), first, sigmas, logarithms: Zeroizing::default() }
    }

    fn sign_combination(&self, signed: &SignedBlocks, coefficients: &[Element]) -> Point {
        self.combine(&coefficients.iter().copied().zip(&signed.sigmas).collect::<Vec<_>>())
    }

    fn bases(&self, id: &[u8]) -> Option<Vec<Point>> {
        Some((0..self.blocks).map(|index| hash_to_point(id, index)).collect())
    }

    fn verify(&self, claim: &Claim) -> bool {
        let terms: Vec<_> = claim.base_terms().chain(self.payload_terms(&claim.packet.payload)).collect();
        self.signs(claim.sigma, &self.combine(&terms))
    }

    fn verify_all(&self, claims: &[Claim], relations: &[Relation], rng: &mut Rng) -> bool {
        let weights: Vec<_> = claims.iter().map(|_| rng.weight()).collect();
        let weighted = || weights.iter().copied().zip(claims);
        let payload = self.field.combine(weighted().map(|(weight, claim)| (weight, &claim.packet.payload[..])));
        let mut message = Fold::new(&self.field, claims.len());
        message.terms.extend(self.payload_terms(&payload));
        message.add_bases(claims, &weights);
        // The relations add zero to the sigmas when they hold, and a random point when they do not.
        let mut sigma = Fold::new(&self.field, claims.len());
        weighted().for_each(|(weight, claim)| sigma.add_shared(weight, claim.sigma));
        sigma.add_relations(relations, rng);
        if claims.is_empty() {
            return sigma.is_zero(self);
        }
        self.signs(&self.combine(&sigma.terms), &self.combine(&message.terms))
    }
}
