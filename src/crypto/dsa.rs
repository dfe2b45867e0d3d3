//! DSA through OpenSSL. Signatures travel as fixed-width r and s.

use super::{Signature, Suite};
use crate::Result;
use openssl::bn::{BigNum, BigNumContext, BigNumRef};
use openssl::dsa::{Dsa, DsaSig};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::{self, PKey};
use openssl::sign::{Signer, Verifier};
use zeroize::Zeroizing;

/// Runs OpenSSL calls and leaves the thread's error queue, which the host shares, as it was found.
pub(crate) fn with_openssl<T>(calls: impl FnOnce() -> core::result::Result<T, ErrorStack>) -> Result<T> {
    let hosts = ErrorStack::get();
    let result = calls();
    drop(ErrorStack::get());
    hosts.put();
    result.map_err(|cause| error!(System, "OpenSSL failed: {cause}"))
}

fn digest(suite: Suite) -> MessageDigest {
    if suite == Suite::Paper { MessageDigest::sha1() } else { MessageDigest::sha256() }
}

/// Parameters and a public value, both always present.
#[derive(Clone)]
pub(crate) struct Public {
    pub numbers: Dsa<pkey::Public>,
    key: PKey<pkey::Public>,
}

impl Public {
    fn new(numbers: Dsa<pkey::Public>) -> Option<Self> {
        // An SPKI may leave the parameters out.
        numbers.p_opt().and(numbers.q_opt()).and(numbers.g_opt())?;
        Some(Self { key: with_openssl(|| PKey::from_dsa(numbers.clone())).ok()?, numbers })
    }

    pub fn from_der(der: &[u8]) -> Option<Self> {
        Self::new(with_openssl(|| Dsa::public_key_from_der(der)).ok()?)
    }

    pub fn to_der(&self) -> Result<Vec<u8>> {
        with_openssl(|| self.numbers.public_key_to_der())
    }

    /// The sizes of p and q.
    pub fn bits(&self) -> (i32, i32) {
        (self.numbers.p().num_bits(), self.numbers.q().num_bits())
    }

    pub fn fits(&self, suite: Suite) -> bool {
        match suite {
            Suite::Paper => self.bits() == (1024, 160),
            // 224 bits is what `openssl genpkey` gives q by default.
            Suite::Dsa | Suite::Bfkw => matches!(self.bits(), (2048 | 3072, 224 | 256)),
            Suite::Ed25519 => false,
        }
    }

    pub fn same_domain(&self, other: &Self) -> bool {
        let (a, b) = (&self.numbers, &other.numbers);
        a.p() == b.p() && a.q() == b.q() && a.g() == b.g()
    }

    fn has_order_q(&self, x: &BigNumRef) -> Result<bool> {
        with_openssl(|| {
            let (one, mut power, mut context) = (BigNum::from_u32(1)?, BigNum::new()?, BigNumContext::new()?);
            power.mod_exp(x, self.numbers.q(), self.numbers.p(), &mut context)?;
            Ok(*x > one && x < self.numbers.p() && power == one)
        })
    }

    pub fn has_sound_domain(&self) -> Result<bool> {
        let is_prime = |x: &BigNumRef| with_openssl(|| x.is_prime(64, &mut *BigNumContext::new()?));
        Ok(is_prime(self.numbers.q())? && is_prime(self.numbers.p())? && self.has_order_q(self.numbers.g())?)
    }

    pub fn is_in_group(&self) -> Result<bool> {
        self.has_order_q(self.numbers.pub_key())
    }

    pub fn verify(&self, suite: Suite, message: &[u8], signature: &Signature) -> Result<bool> {
        let (r, s) = signature.0[..suite.signature_len()].split_at(suite.signature_len() / 2);
        let verdict = with_openssl(|| {
            let der = DsaSig::from_private_components(BigNum::from_slice(r)?, BigNum::from_slice(s)?)?.to_der()?;
            Verifier::new(digest(suite), &self.key)?.verify_oneshot(&der, message)
        });
        verdict
    }
}

/// OpenSSL wipes the exponent when the last clone is dropped.
#[derive(Clone)]
pub(crate) struct Secret {
    numbers: Dsa<pkey::Private>,
    key: PKey<pkey::Private>,
}

impl Secret {
    pub fn generate(suite: Suite, like: Option<&Public>) -> Result<Self> {
        with_openssl(|| {
            let parameters = match like.map(|like| &like.numbers) {
                Some(like) => Dsa::from_pqg(like.p().to_owned()?, like.q().to_owned()?, like.g().to_owned()?)?,
                None => Dsa::generate_params(if suite == Suite::Paper { 1024 } else { 2048 })?,
            };
            let numbers = parameters.generate_key()?;
            Ok(Self { key: PKey::from_dsa(numbers.clone())?, numbers })
        })
    }

    pub fn from_der(der: &[u8]) -> Option<Self> {
        // Reading a key raises g to its exponent, which would take minutes for huge numbers. 3072 bits need 1.3 kB.
        if der.len() > 2048 {
            return None;
        }
        let read = with_openssl(|| {
            let key = PKey::private_key_from_der(der)?;
            Ok(Self { numbers: key.dsa()?, key })
        });
        read.ok()
    }

    pub fn to_der(&self) -> Result<Zeroizing<Vec<u8>>> {
        with_openssl(|| self.key.private_key_to_pkcs8()).map(Zeroizing::new)
    }

    pub fn public(&self) -> Result<Public> {
        Public::from_der(&with_openssl(|| self.numbers.public_key_to_der())?)
            .ok_or_else(|| error!(Key, "the DSA key has no parameters"))
    }

    pub fn exponent(&self) -> Result<Zeroizing<Vec<u8>>> {
        with_openssl(|| self.numbers.priv_key().to_vec_padded(32)).map(Zeroizing::new)
    }

    pub fn sign(&self, suite: Suite, message: &[u8]) -> Result<Signature> {
        let half = suite.signature_len() / 2;
        with_openssl(|| {
            let pair = DsaSig::from_der(&Signer::new(digest(suite), &self.key)?.sign_oneshot_to_vec(message)?)?;
            let mut signature = [0; 64];
            signature[..half].copy_from_slice(&pair.r().to_vec_padded(half as i32)?);
            signature[half..2 * half].copy_from_slice(&pair.s().to_vec_padded(half as i32)?);
            Ok(Signature(signature))
        })
    }
}
