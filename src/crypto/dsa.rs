//! DSA through OpenSSL. Signatures travel as fixed-width r and s.
//!
//! Key files are read and written here, so whatever fails in OpenSSL is this machine's fault and not the input's.

use super::libcrypto::{Key, Number, guarded};
use super::{Signature, Suite};
use crate::Result;
use alloc::sync::Arc;
use ed25519_dalek::pkcs8::spki::der::asn1::{AnyRef, BitStringRef, OctetStringRef, UintRef};
use ed25519_dalek::pkcs8::spki::der::{self, Decode, Encode};
use ed25519_dalek::pkcs8::spki::{AlgorithmIdentifierRef, SubjectPublicKeyInfoRef};
use ed25519_dalek::pkcs8::{ObjectIdentifier, PrivateKeyInfoRef};
use sha2::Digest as _;
use zeroize::Zeroizing;

const DSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10040.4.1");
/// Reading a secret key raises g to its exponent, which would take minutes for huge numbers. 3072 bits need 1.3 kB.
const LONGEST_SECRET: usize = 2048;
const EXPONENT_LEN: usize = 32;

fn digest(suite: Suite, message: &[u8]) -> Vec<u8> {
    if suite == Suite::Paper { sha1::Sha1::digest(message).to_vec() } else { sha2::Sha256::digest(message).to_vec() }
}

fn trimmed(number: &[u8]) -> &[u8] {
    let zeros = number.iter().take_while(|byte| **byte == 0).count();
    &number[zeros.min(number.len().saturating_sub(1))..]
}

fn read_numbers<const N: usize>(sequence: &[u8]) -> Option<[&[u8]; N]> {
    let numbers: [UintRef; N] = Vec::from_der(sequence).ok()?.try_into().ok()?;
    Some(numbers.map(|number| number.as_bytes()))
}

fn write_numbers(numbers: &[&[u8]]) -> der::Result<Vec<u8>> {
    numbers.iter().map(|number| UintRef::new(number)).collect::<der::Result<Vec<_>>>()?.to_der()
}

fn unwritable(cause: der::Error) -> crate::Error {
    error!(Key, "cannot encode a DSA key or signature: {cause}")
}

/// The parameters, big-endian with no leading zeros.
#[derive(Clone, PartialEq)]
pub(crate) struct Domain {
    pub p: Vec<u8>,
    pub q: Vec<u8>,
    pub g: Vec<u8>,
}

impl Domain {
    fn new([p, q, g]: [&[u8]; 3]) -> Self {
        Self { p: trimmed(p).into(), q: trimmed(q).into(), g: trimmed(g).into() }
    }

    fn of(algorithm: &AlgorithmIdentifierRef) -> Option<Self> {
        let parameters = algorithm.parameters.filter(|_| algorithm.oid == DSA)?;
        read_numbers(&parameters.to_der().ok()?).map(Self::new)
    }

    fn encode<T>(&self, encode: impl FnOnce(AlgorithmIdentifierRef) -> der::Result<T>) -> Result<T> {
        let parameters = write_numbers(&[&self.p, &self.q, &self.g]).map_err(unwritable)?;
        let parameters = Some(AnyRef::from_der(&parameters).map_err(unwritable)?);
        encode(AlgorithmIdentifierRef { oid: DSA, parameters }).map_err(unwritable)
    }

    pub fn has_odd_modulus(&self) -> bool {
        self.p.last().is_some_and(|low| low % 2 == 1)
    }

    fn has_order_q(&self, x: &[u8]) -> Result<bool> {
        let is_in_range = x != [0] && x != [1] && (x.len(), x) < (self.p.len(), &self.p[..]);
        let power = || Number::new(x)?.power(&Number::new(&self.q)?, &Number::new(&self.p)?)?.to_bytes(self.p.len());
        Ok(is_in_range && trimmed(&guarded("check a key", power)?) == [1])
    }

    pub fn is_sound(&self) -> Result<bool> {
        let is_prime = |x: &[u8]| guarded("check a key", || Number::new(x)?.is_prime());
        Ok(is_prime(&self.q)? && is_prime(&self.p)? && self.has_order_q(&self.g)?)
    }
}

#[derive(Clone)]
pub(crate) struct Public {
    pub domain: Domain,
    value: Vec<u8>,
    key: Arc<Key>,
}

impl Public {
    fn new(domain: Domain, value: &[u8]) -> Result<Self> {
        let key = guarded("load a DSA key", || Key::new(&[&domain.p, &domain.q, &domain.g, value]))?;
        Ok(Self { domain, value: trimmed(value).into(), key: key.into() })
    }

    /// `None` if the bytes are not a DSA key with its parameters.
    pub fn from_der(der: &[u8]) -> Option<Result<Self>> {
        let info = SubjectPublicKeyInfoRef::from_der(der).ok()?;
        let value = UintRef::from_der(info.subject_public_key.as_bytes()?).ok()?;
        Some(Self::new(Domain::of(&info.algorithm)?, value.as_bytes()))
    }

    pub fn to_der(&self) -> Result<Vec<u8>> {
        self.domain.encode(|algorithm| {
            let value = UintRef::new(&self.value)?.to_der()?;
            SubjectPublicKeyInfoRef { algorithm, subject_public_key: BitStringRef::from_bytes(&value)? }.to_der()
        })
    }

    /// The sizes of p and q.
    pub fn bits(&self) -> (usize, usize) {
        let bits = |number: &[u8]| 8 * number.len() - number.first().map_or(0, |high| high.leading_zeros() as usize);
        (bits(&self.domain.p), bits(&self.domain.q))
    }

    pub fn fits(&self, suite: Suite) -> bool {
        match suite {
            Suite::Paper => self.bits() == (1024, 160),
            // 224 bits is what `openssl genpkey` gives q by default.
            Suite::Dsa | Suite::Bfkw => matches!(self.bits(), (2048 | 3072, 224 | 256)),
            Suite::Ed25519 => false,
        }
    }

    pub fn is_in_group(&self) -> Result<bool> {
        self.domain.has_order_q(&self.value)
    }

    pub fn verify(&self, suite: Suite, message: &[u8], signature: &Signature) -> Result<bool> {
        // OpenSSL would report such a key as an error of its own.
        if !self.fits(suite) || !self.domain.has_odd_modulus() {
            return Ok(false);
        }
        let (r, s) = signature.0[..suite.signature_len()].split_at(suite.signature_len() / 2);
        let der = write_numbers(&[r, s]).map_err(unwritable)?;
        guarded("check a DSA signature", || self.key.verify(&digest(suite, message), &der))
    }
}

/// Both copies of the exponent are wiped when the last clone is dropped.
#[derive(Clone)]
pub(crate) struct Secret {
    pub public: Public,
    exponent: Arc<Zeroizing<Vec<u8>>>,
    key: Arc<Key>,
}

impl Secret {
    fn new(domain: Domain, exponent: &[u8]) -> Result<Self> {
        let Domain { p, q, g } = &domain;
        let (value, key) = guarded("load a DSA key", || {
            let value = Number::new(g)?.secret_power(&Number::new(exponent)?, &Number::new(p)?)?.to_bytes(p.len())?;
            Key::new(&[p, q, g, &value, exponent]).map(|key| (value, key))
        })?;
        let mut padded = Zeroizing::new(vec![0; EXPONENT_LEN.max(exponent.len())]);
        let start = padded.len() - exponent.len();
        padded[start..].copy_from_slice(exponent);
        Ok(Self { public: Public::new(domain, &value)?, exponent: padded.into(), key: key.into() })
    }

    pub fn generate(suite: Suite, like: Option<&Public>) -> Result<Self> {
        let [p, q, g, _, exponent] = guarded("make a DSA key", || match like.map(|like| &like.domain) {
            Some(Domain { p, q, g }) => Key::new(&[p, q, g])?.generate(),
            None if suite == Suite::Paper => Key::domain(1024, 160)?.generate(),
            None => Key::domain(2048, 256)?.generate(),
        })?;
        Self::new(Domain::new([&p, &q, &g]), &exponent[exponent.len() - EXPONENT_LEN..])
    }

    /// Reads PKCS#8, or OpenSSL's older form. `None` if the bytes are neither.
    pub fn from_der(der: &[u8]) -> Option<Result<Self>> {
        let (domain, exponent) = match PrivateKeyInfoRef::from_der(der) {
            Ok(info) => (Domain::of(&info.algorithm)?, UintRef::from_der(info.private_key.as_bytes()).ok()?.as_bytes()),
            Err(_) => {
                read_numbers(der).map(|[_version, p, q, g, _value, exponent]| (Domain::new([p, q, g]), exponent))?
            }
        };
        (der.len() <= LONGEST_SECRET && domain.has_odd_modulus()).then(|| Self::new(domain, exponent))
    }

    pub fn to_der(&self) -> Result<Zeroizing<Vec<u8>>> {
        self.public.domain.encode(|algorithm| {
            let exponent = Zeroizing::new(UintRef::new(&self.exponent)?.to_der()?);
            PrivateKeyInfoRef::new(algorithm, OctetStringRef::new(&exponent)?).to_der().map(Zeroizing::new)
        })
    }

    /// In 32 bytes.
    pub fn exponent(&self) -> Zeroizing<Vec<u8>> {
        Zeroizing::clone(&self.exponent)
    }

    pub fn sign(&self, suite: Suite, message: &[u8]) -> Result<Signature> {
        let der = guarded("sign with DSA", || self.key.sign(&digest(suite, message)))?;
        let (half, mut signature) = (suite.signature_len() / 2, [0; 64]);
        let pair = read_numbers::<2>(&der).filter(|pair| pair.iter().all(|number| number.len() <= half));
        let pair = pair.ok_or_else(|| error!(System, "OpenSSL made a signature of the wrong form"))?;
        for (field, number) in signature.chunks_mut(half).zip(pair) {
            field[half - number.len()..].copy_from_slice(number);
        }
        Ok(Signature(signature))
    }
}
