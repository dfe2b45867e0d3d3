//! The paper's group: the subgroup of 160-bit order q, modulo a 1024-bit prime p.

use super::homomorphic::HashGroup;
use super::{Group, Point, Repr};
use crate::Result;
use crate::crypto::PublicKey;
use crate::crypto::dsa::Domain;
use crate::crypto::libcrypto::{Number, Outcome, guarded};
use crate::field::{Element, Field};
use zeroize::Zeroizing;

const POINT_LEN: usize = 128;

pub(super) struct Modular {
    domain: Domain,
    field: Field,
}

fn number(point: &Point) -> Outcome<Number> {
    Number::new(if let Repr::Modular(bytes) = &point.0 { bytes } else { &[1] })
}

fn exponent(x: Element) -> Outcome<Number> {
    let mut bytes = Zeroizing::new(x.to_le());
    bytes.reverse();
    Number::new(&*bytes)
}

impl Modular {
    pub fn new(source: &PublicKey) -> Result<Self> {
        let domain = source.dsa().map(|key| key.domain.clone()).filter(Domain::has_odd_modulus);
        let group = domain.and_then(|domain| {
            let order: Vec<u8> = domain.q.iter().copied().rev().collect();
            Some(Self { field: Field::new(Element::from_le(&order))?, domain })
        });
        group.ok_or_else(|| error!(Key, "the source's DSA parameters are not a prime-order group"))
    }

    /// `calls` gets the modulus.
    fn compute(&self, calls: impl FnOnce(&Number) -> Outcome<Number>) -> Point {
        // Guessing a result here could convict an honest node, so this fails as any other allocation does.
        let bytes = guarded("compute", || calls(&Number::new(&self.domain.p)?)?.to_bytes(POINT_LEN));
        let bytes = bytes.expect("arithmetic modulo an odd number fails only when memory runs out");
        Point(Repr::Modular(core::array::from_fn(|i| bytes[i])))
    }
}

impl Group for Modular {
    fn field(&self) -> &Field {
        &self.field
    }

    fn decode(&self, bytes: &[u8]) -> Option<Point> {
        let (point, one) = (Point(Repr::Modular(bytes.try_into().ok()?)), self.combine(&[]));
        let reduced = self.equal(&self.add(&point, &one), &point);
        let to_the_order = self.compute(|p| number(&point)?.power(&Number::new(&self.domain.q)?, p));
        (reduced && self.equal(&to_the_order, &one)).then_some(point)
    }

    fn encode(&self, point: &Point) -> Vec<u8> {
        if let Repr::Modular(bytes) = &point.0 { bytes.to_vec() } else { Vec::new() }
    }

    fn add(&self, a: &Point, b: &Point) -> Point {
        self.compute(|p| number(a)?.product(&number(b)?, p))
    }

    fn combine(&self, terms: &[(Element, &Point)]) -> Point {
        self.compute(|p| {
            terms.iter().try_fold(Number::new(&[1])?, |product, (c, point)| {
                let base = number(point)?;
                let factor = if *c == Element::ONE { base } else { base.power(&exponent(*c)?, p)? };
                product.product(&factor, p)
            })
        })
    }

    fn equal(&self, a: &Point, b: &Point) -> bool {
        self.encode(a) == self.encode(b)
    }
}

impl HashGroup for Modular {
    fn mul_base(&self, secret: Element) -> Point {
        self.compute(|p| Number::new(&self.domain.g)?.secret_power(&exponent(secret)?, p))
    }

    fn hash_to_point(&self, index: u64) -> Point {
        let uniform: Vec<u8> = (0..3).flat_map(|part| super::wide_hash("generator", &[part], index)).collect();
        // p = 1 modulo q, so rounding down gives the cofactor (p - 1) / q.
        self.compute(|p| Number::new(&uniform)?.power(&p.quotient(&Number::new(&self.domain.q)?)?, p))
    }
}
