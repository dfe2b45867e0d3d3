//! Node keys: PKCS#8 and SPKI, in PEM, as the `openssl` command reads and writes them.

#[cfg(feature = "openssl")]
use super::dsa;
use super::{Digest, Entropy, Hasher, Signature, Suite};
use crate::{Error, Result, limits, text};
use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use ed25519_dalek::pkcs8::{DecodePrivateKey, DecodePublicKey, EncodePrivateKey, EncodePublicKey, KeypairBytes};
use ed25519_dalek::{Signer, SigningKey, VerifyingKey};
use pem_rfc7468::LineEnding;
use zeroize::Zeroizing;

/// A node's or an authority's public key.
#[derive(Clone)]
pub struct PublicKey {
    der: Vec<u8>,
    inner: Public,
}

#[derive(Clone)]
enum Public {
    Ed25519(Box<VerifyingKey>),
    #[cfg(feature = "openssl")]
    Dsa(dsa::Public),
}

/// A secret key. It is wiped when dropped, and never printed.
#[derive(Clone)]
pub struct SecretKey {
    public: PublicKey,
    inner: Secret,
}

#[derive(Clone)]
enum Secret {
    Ed25519(Box<SigningKey>),
    #[cfg(feature = "openssl")]
    Dsa(dsa::Secret),
}

fn unreadable(what: &str) -> Error {
    let kinds = if cfg!(feature = "openssl") { "DSA or Ed25519" } else { "Ed25519 (this build has no DSA)" };
    error!(Key, "the {what} key is damaged or of the wrong kind; it must be {kinds}")
}

/// The label and contents of the first key in a PEM file, however it was indented or wrapped.
fn read_pem(file: &[u8]) -> Result<(String, Zeroizing<Vec<u8>>)> {
    ensure!(file.len() <= limits::KEY_FILE, Limit, "a key file holds at most {} bytes", limits::KEY_FILE);
    let text = text::decode(file)?;
    let mut blocks = text.split("-----BEGIN ").skip(1).filter_map(|block| block.split_once("-----"));
    let Some((label, rest)) = blocks.find(|(label, _)| label.ends_with("KEY")) else {
        return Err(error!(Key, "no PEM key found: expected a line such as -----BEGIN PUBLIC KEY-----"));
    };
    ensure!(
        !label.contains("ENCRYPTED") && !rest.contains(",ENCRYPTED"),
        Key,
        "the key is encrypted; decrypt it with `openssl pkey -in KEY -out PLAIN`"
    );
    let (body, _) = rest.split_once("-----END ").ok_or_else(|| error!(Key, "the PEM key is cut short: no END line"))?;
    let mut clean = Zeroizing::new(String::with_capacity(2 * body.len() + 64));
    clean.push_str("-----BEGIN KEY-----");
    for (i, c) in body.chars().filter(|c| !c.is_whitespace()).enumerate() {
        if i % 64 == 0 {
            clean.push('\n');
        }
        clean.push(c);
    }
    clean.push_str("\n-----END KEY-----\n");
    let (_, der) =
        pem_rfc7468::decode_vec(clean.as_bytes()).map_err(|_| error!(Key, "the PEM key's Base64 is damaged"))?;
    Ok((label.to_owned(), Zeroizing::new(der)))
}

fn write_pem(label: &str, der: &[u8]) -> Result<String> {
    pem_rfc7468::encode_string(label, LineEnding::LF, der).map_err(|cause| error!(Key, "cannot write PEM: {cause}"))
}

impl PublicKey {
    fn new(inner: Public) -> Result<Self> {
        let der = match &inner {
            Public::Ed25519(key) => key.to_public_key_der().map_err(|_| unreadable("public"))?.into_vec(),
            #[cfg(feature = "openssl")]
            Public::Dsa(key) => key.to_der()?,
        };
        Ok(Self { der, inner })
    }

    /// Reads a SubjectPublicKeyInfo.
    pub fn from_der(der: &[u8]) -> Result<Self> {
        let inner = VerifyingKey::from_public_key_der(der).ok().map(|key| Public::Ed25519(key.into()));
        #[cfg(feature = "openssl")]
        let inner = inner.or(dsa::Public::from_der(der).transpose()?.map(Public::Dsa));
        Self::new(inner.ok_or_else(|| unreadable("public"))?)
    }

    /// Reads a `PUBLIC KEY` file.
    pub fn from_pem(file: &[u8]) -> Result<Self> {
        let (label, der) = read_pem(file)?;
        ensure!(label == "PUBLIC KEY", Key, "expected a PUBLIC KEY but found {label:?}; try `openssl pkey -pubout`");
        Self::from_der(&der)
    }

    /// The SubjectPublicKeyInfo.
    pub fn der(&self) -> &[u8] {
        &self.der
    }

    /// The key as a `PUBLIC KEY` file.
    pub fn to_pem(&self) -> Result<String> {
        write_pem("PUBLIC KEY", &self.der)
    }

    /// The start of the SHA-256 of the SubjectPublicKeyInfo, for people to compare.
    pub fn fingerprint(&self) -> String {
        text::hex(&<sha2::Sha256 as sha2::Digest>::digest(&self.der)[..16])
    }

    /// Fails unless the key has the algorithm and size that the suite uses.
    pub fn check_suite(&self, suite: Suite) -> Result<()> {
        let (fits, found) = match &self.inner {
            Public::Ed25519(_) => (suite == Suite::Ed25519, "Ed25519".to_owned()),
            #[cfg(feature = "openssl")]
            Public::Dsa(key) => (key.fits(suite), format!("DSA {}/{}", key.bits().0, key.bits().1)),
        };
        let needed = match suite {
            Suite::Ed25519 => "Ed25519",
            Suite::Paper => "DSA 1024/160",
            Suite::Dsa | Suite::Bfkw => "DSA with 2048 or 3072 bits",
        };
        ensure!(fits, Key, "a key of the wrong kind: it is {found}, and the {} suite needs {needed}", suite.name());
        Ok(())
    }

    /// Whether the signature is known to be right. [`PublicKey::check`] tells a wrong one from a local failure.
    pub fn verify(&self, suite: Suite, message: &[u8], signature: &Signature) -> bool {
        self.check(suite, message, signature) == Ok(true)
    }

    /// The one signature rule that every node and judge applies. An error says nothing about the signer.
    pub fn check(&self, suite: Suite, message: &[u8], signature: &Signature) -> Result<bool> {
        match &self.inner {
            Public::Ed25519(key) => {
                let signature = signature.0.into();
                let is_strict = key.verify_strict(message, &signature).is_ok();
                // Only `make mutants` ever reaches the lax check.
                let is_right = is_strict
                    || (crate::check::holds(is_strict)
                        && ed25519_dalek::Verifier::verify(&**key, message, &signature).is_ok());
                Ok(suite == Suite::Ed25519 && is_right)
            }
            #[cfg(feature = "openssl")]
            Public::Dsa(key) => key.verify(suite, message, signature),
        }
    }

    #[cfg(feature = "openssl")]
    pub(crate) fn dsa(&self) -> Option<&dsa::Public> {
        if let Public::Dsa(key) = &self.inner { Some(key) } else { None }
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.der == other.der
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({})", self.fingerprint())
    }
}

/// Checks keys before they are certified. It tests each set of DSA parameters once.
#[derive(Default)]
pub struct KeyValidator {
    #[cfg(feature = "openssl")]
    domains: Vec<dsa::Domain>,
}

impl KeyValidator {
    /// Fails if the key is of the wrong kind, or if others could sign under it.
    pub fn validate(&mut self, suite: Suite, key: &PublicKey) -> Result<()> {
        key.check_suite(suite)?;
        let sound = match &key.inner {
            Public::Ed25519(key) => !key.is_weak() && key.to_edwards().is_torsion_free(),
            #[cfg(feature = "openssl")]
            Public::Dsa(key) => {
                if !self.domains.contains(&key.domain) {
                    ensure!(key.domain.is_sound()?, Key, "the key's DSA parameters are not a prime-order group");
                    self.domains.push(key.domain.clone());
                }
                key.is_in_group()?
            }
        };
        ensure!(sound, Key, "the key is weak: it lies outside the prime-order group");
        Ok(())
    }
}

impl SecretKey {
    fn new(inner: Secret) -> Result<Self> {
        let public = match &inner {
            Secret::Ed25519(key) => Public::Ed25519(key.verifying_key().into()),
            #[cfg(feature = "openssl")]
            Secret::Dsa(key) => Public::Dsa(key.public.clone()),
        };
        Ok(Self { public: PublicKey::new(public)?, inner })
    }

    /// Makes a key. A DSA key shares the parameters of `like` if given, which saves about a second.
    ///
    /// DSA keys draw on OpenSSL's generator, not on `entropy`.
    pub fn generate(suite: Suite, like: Option<&PublicKey>, entropy: &mut dyn Entropy) -> Result<Self> {
        like.map_or(Ok(()), |like| like.check_suite(suite))?;
        match suite.built()? {
            #[cfg(feature = "openssl")]
            Suite::Dsa | Suite::Paper | Suite::Bfkw => {
                Self::new(Secret::Dsa(dsa::Secret::generate(suite, like.and_then(PublicKey::dsa))?))
            }
            _ => {
                let mut seed = Zeroizing::new([0; 32]);
                entropy.fill(&mut *seed)?;
                Self::new(Secret::Ed25519(SigningKey::from_bytes(&seed).into()))
            }
        }
    }

    /// Reads a `PRIVATE KEY` file.
    pub fn from_pem(file: &[u8]) -> Result<Self> {
        let (label, der) = read_pem(file)?;
        ensure!(label.ends_with("PRIVATE KEY"), Key, "expected a PRIVATE KEY but found {label:?}");
        let inner = SigningKey::from_pkcs8_der(&der).ok().map(|key| Secret::Ed25519(key.into()));
        #[cfg(feature = "openssl")]
        let inner = inner.or(dsa::Secret::from_der(&der).transpose()?.map(Secret::Dsa));
        Self::new(inner.ok_or_else(|| unreadable("secret"))?)
    }

    /// The key as a `PRIVATE KEY` file.
    pub fn to_pem(&self) -> Result<Zeroizing<String>> {
        let der = match &self.inner {
            // Without the public half: OpenSSL 3.0 cannot read PKCS#8 version 2.
            Secret::Ed25519(key) => KeypairBytes { secret_key: key.to_bytes(), public_key: None }
                .to_pkcs8_der()
                .map_err(|_| unreadable("secret"))?
                .to_bytes(),
            #[cfg(feature = "openssl")]
            Secret::Dsa(key) => key.to_der()?,
        };
        write_pem("PRIVATE KEY", &der).map(Zeroizing::new)
    }

    /// The public half.
    pub fn public(&self) -> &PublicKey {
        &self.public
    }

    /// Signs the message.
    pub fn sign(&self, suite: Suite, message: &[u8]) -> Result<Signature> {
        self.public.check_suite(suite)?;
        match &self.inner {
            Secret::Ed25519(key) => Ok(Signature(key.sign(message).to_bytes())),
            #[cfg(feature = "openssl")]
            Secret::Dsa(key) => key.sign(suite, message),
        }
    }

    /// A secret for another purpose, derived from this key with SHA-256.
    pub(crate) fn derive(&self, tag: &str) -> Result<Zeroizing<[u8; 32]>> {
        let secret = match &self.inner {
            Secret::Ed25519(key) => Zeroizing::new(key.as_bytes().to_vec()),
            #[cfg(feature = "openssl")]
            Secret::Dsa(key) => key.exponent(),
        };
        let Digest(derived) = Hasher::new(Suite::Ed25519, tag).bytes(&secret).finish();
        Ok(Zeroizing::new(derived))
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SecretKey(for {})", self.public.fingerprint())
    }
}
