//! The paper's group: the subgroup of 160-bit order q, modulo a 1024-bit prime p.
//!
//! Its numbers have a fixed size. Nothing is allocated, so no operation can fail.

use super::homomorphic::HashGroup;
use super::{Group, Point, Repr};
use crate::Result;
use crate::crypto::PublicKey;
use crate::crypto::dsa::Domain;
use crate::field::{Element, Field};
use crypto_bigint::modular::{MontyForm, MontyParams};
use crypto_bigint::{NonZero, U256, U1024, U1536};
use zeroize::Zeroizing;

type Residue = MontyForm<{ U1024::LIMBS }>;

pub(super) struct Modular {
    modulus: MontyParams<{ U1024::LIMBS }>,
    order: U1024,
    cofactor: U1024,
    base: Residue,
    field: Field,
}

/// From big-endian bytes, if they fit.
fn number(bytes: &[u8]) -> Option<U1024> {
    let mut padded = [0; U1024::BYTES];
    padded[U1024::BYTES.checked_sub(bytes.len())?..].copy_from_slice(bytes);
    Some(U1024::from_be_slice(&padded))
}

fn point(residue: Residue) -> Point {
    Point(Repr::Modular(residue.retrieve().to_be_bytes()))
}

impl Modular {
    pub fn new(source: &PublicKey) -> Result<Self> {
        let group = source.dsa().and_then(|key| Self::of(&key.domain));
        group.ok_or_else(|| error!(Key, "the source's DSA parameters are not a prime-order group"))
    }

    fn of(domain: &Domain) -> Option<Self> {
        let (p, order) = (number(&domain.p)?, number(&domain.q)?);
        let modulus = MontyParams::new_vartime(Option::from(p.to_odd())?);
        let divisor: Option<NonZero<_>> = order.to_nz().into();
        Some(Self {
            modulus,
            order,
            // p = 1 modulo q, so rounding down gives (p - 1) / q.
            cofactor: p / divisor?,
            base: Residue::new(&number(&domain.g)?, modulus),
            field: Field::new(Element::from_le(&Vec::from_iter(domain.q.iter().copied().rev())))?,
        })
    }

    fn residue(&self, point: &Point) -> Residue {
        match &point.0 {
            Repr::Modular(bytes) => Residue::new(&U1024::from_be_slice(bytes), self.modulus),
            _ => Residue::one(self.modulus),
        }
    }
}

impl Group for Modular {
    fn field(&self) -> &Field {
        &self.field
    }

    fn decode(&self, bytes: &[u8]) -> Option<Point> {
        let point = Point(Repr::Modular(bytes.try_into().ok()?));
        let is_reduced = U1024::from_be_slice(bytes) < **self.modulus.modulus();
        let to_the_order = self.residue(&point).pow_bounded_exp(&self.order, self.order.bits());
        (is_reduced && to_the_order == Residue::one(self.modulus)).then_some(point)
    }

    fn encode(&self, point: &Point) -> Vec<u8> {
        if let Repr::Modular(bytes) = &point.0 { bytes.to_vec() } else { Vec::new() }
    }

    fn add(&self, a: &Point, b: &Point) -> Point {
        point(self.residue(a) * self.residue(b))
    }

    fn combine(&self, terms: &[(Element, &Point)]) -> Point {
        let mut product = Residue::one(self.modulus);
        for (coefficient, base) in terms {
            let exponent = U256::from_le_slice(&coefficient.to_le());
            product *= self.residue(base).pow_bounded_exp(&exponent, exponent.bits());
        }
        point(product)
    }

    fn equal(&self, a: &Point, b: &Point) -> bool {
        self.encode(a) == self.encode(b)
    }
}

impl HashGroup for Modular {
    fn mul_base(&self, secret: Element) -> Point {
        let exponent = Zeroizing::new(U256::from_le_slice(&*Zeroizing::new(secret.to_le())));
        point(self.base.pow_bounded_exp(&*exponent, self.order.bits().min(U256::BITS)))
    }

    fn hash_to_point(&self, index: u64) -> Point {
        let uniform: Vec<u8> = (0..3).flat_map(|part| super::wide_hash("generator", &[part], index)).collect();
        let modulus = NonZero::new(self.modulus.modulus().resize()).unwrap_or(NonZero::<U1536>::ONE);
        let reduced = U1536::from_be_slice(&uniform).rem_vartime(&modulus).resize();
        point(Residue::new(&reduced, self.modulus).pow_bounded_exp(&self.cofactor, self.cofactor.bits()))
    }
}
