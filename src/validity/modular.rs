//! The paper's group: the subgroup of 160-bit order q, modulo a 1024-bit prime p.

use super::homomorphic::HashGroup;
use super::{Group, Point, Repr};
use crate::Result;
use crate::crypto::PublicKey;
use crate::crypto::dsa::with_openssl;
use crate::field::{Element, Field};
use openssl::bn::{BigNum, BigNumContext, BigNumRef};
use openssl::dsa::Dsa;
use openssl::error::ErrorStack;
use zeroize::Zeroizing;

type Number = core::result::Result<BigNum, ErrorStack>;

pub(super) struct Modular {
    domain: Dsa<openssl::pkey::Public>,
    field: Field,
}

fn number(point: &Point) -> Number {
    BigNum::from_slice(if let Repr::Modular(bytes) = &point.0 { bytes } else { &[1] })
}

fn exponent(x: Element) -> Number {
    let mut bytes = Zeroizing::new(x.to_le());
    bytes.reverse();
    let mut number = BigNum::new_secure()?;
    number.copy_from_slice(&*bytes)?;
    Ok(number)
}

impl Modular {
    pub fn new(source: &PublicKey) -> Result<Self> {
        let domain = source.dsa().map(|key| key.numbers.clone()).filter(|domain| domain.p().is_odd());
        let group = domain.and_then(|domain| {
            let order: Vec<u8> = domain.q().to_vec().into_iter().rev().collect();
            Some(Self { field: Field::new(Element::from_le(&order))?, domain })
        });
        group.ok_or_else(|| error!(Key, "the source's DSA parameters are not a prime-order group"))
    }

    fn power(&self, base: &BigNumRef, exponent: &BigNumRef, context: &mut BigNumContext) -> Number {
        let mut power = BigNum::new()?;
        power.mod_exp(base, exponent, self.domain.p(), context)?;
        Ok(power)
    }

    fn product(&self, a: &BigNumRef, b: &BigNumRef, context: &mut BigNumContext) -> Number {
        let mut product = BigNum::new()?;
        product.mod_mul(a, b, self.domain.p(), context)?;
        Ok(product)
    }

    fn compute(&self, calls: impl FnOnce(&mut BigNumContext) -> Number) -> Point {
        // Guessing a result here could convict an honest node, so this fails as any other allocation does.
        let bytes = with_openssl(|| calls(&mut BigNumContext::new()?)?.to_vec_padded(128));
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
        let to_the_order = self.compute(|context| self.power(&*number(&point)?, self.domain.q(), context));
        (reduced && self.equal(&to_the_order, &one)).then_some(point)
    }

    fn encode(&self, point: &Point) -> Vec<u8> {
        if let Repr::Modular(bytes) = &point.0 { bytes.to_vec() } else { Vec::new() }
    }

    fn add(&self, a: &Point, b: &Point) -> Point {
        self.compute(|context| self.product(&*number(a)?, &*number(b)?, context))
    }

    fn combine(&self, terms: &[(Element, &Point)]) -> Point {
        self.compute(|context| {
            terms.iter().try_fold(BigNum::from_u32(1)?, |product, (c, point)| {
                let base = number(point)?;
                let factor = if *c == Element::ONE { base } else { self.power(&base, &*exponent(*c)?, context)? };
                self.product(&product, &factor, context)
            })
        })
    }

    fn equal(&self, a: &Point, b: &Point) -> bool {
        self.encode(a) == self.encode(b)
    }
}

impl HashGroup for Modular {
    fn mul_base(&self, secret: Element) -> Point {
        self.compute(|context| {
            let mut secret = exponent(secret)?;
            secret.set_const_time();
            self.power(self.domain.g(), &secret, context)
        })
    }

    fn hash_to_point(&self, index: u64) -> Point {
        let uniform: Vec<u8> = (0..3).flat_map(|part| super::wide_hash("generator", &[part], index)).collect();
        self.compute(|context| {
            // p = 1 modulo q, so rounding down gives the cofactor (p - 1) / q.
            let mut cofactor = BigNum::new()?;
            cofactor.checked_div(self.domain.p(), self.domain.q(), context)?;
            self.power(&*BigNum::from_slice(&uniform)?, &cofactor, context)
        })
    }
}
