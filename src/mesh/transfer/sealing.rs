//! Encrypts a flow whose items are not for all. Relays, and whoever hears a group, then see only ciphertext.
//!
//! The source draws a key for the flow, and wraps it for each receiver with HPKE (RFC 9180: X25519, HKDF-SHA256,
//! ChaCha20-Poly1305). The data follows in records of one length, which show nothing of where chunks end.

use crate::Result;
use crate::codec::{Reader, VERSION_3, Writer};
use crate::crypto::{Digest, Entropy, Rng, SecretKey, Suite};
use crate::manifest::NodeId;
use chacha20poly1305::aead::Aead;
use chacha20poly1305::{ChaCha20Poly1305, KeyInit, Nonce};
use hpke::aead::ChaCha20Poly1305 as Wrapping;
use hpke::kdf::HkdfSha256;
use hpke::kem::X25519HkdfSha256 as X25519;
use hpke::{Deserializable, Kem, OpModeR, OpModeS, Serializable};
use zeroize::Zeroizing;

const RECORD_BYTES: usize = 16 << 10;

/// A router's key for this. It follows from the router's own, so there is no second file to lose.
pub(crate) struct SealingKey {
    secret: <X25519 as Kem>::PrivateKey,
    pub public: [u8; 32],
}

impl SealingKey {
    pub fn of(key: &SecretKey) -> Result<Self> {
        let (secret, public) = X25519::derive_keypair(&*key.derive("sealing")?);
        Ok(Self { secret, public: public.to_bytes().into() })
    }
}

/// One direction of a flow's records.
pub(super) struct Cipher {
    cipher: ChaCha20Poly1305,
    records: u64,
}

impl Cipher {
    pub const RECORD_BYTES: usize = RECORD_BYTES;

    fn new(key: &[u8]) -> Result<Self> {
        let cipher =
            ChaCha20Poly1305::new_from_slice(key).map_err(|_| error!(Malformed, "a flow's key has a wrong length"))?;
        Ok(Self { cipher, records: 0 })
    }

    /// Draws a key for the flow of this plan, and returns it as wrapped for these receivers. One whose key is of no use
    /// is left out, and has only itself to blame.
    pub fn for_receivers(plan: &Digest, receivers: &[(NodeId, [u8; 32])], rng: &mut Rng) -> Result<(Self, Vec<u8>)> {
        let (mut key, mut wrapped) = (Zeroizing::new([0; 32]), Vec::new());
        rng.fill(&mut *key)?;
        for (id, public) in receivers {
            let seal = |public| {
                hpke::single_shot_seal_with_rng::<Wrapping, HkdfSha256, X25519>(
                    &OpModeS::Base,
                    &public,
                    &plan.0,
                    &*key,
                    &[],
                    rng.generator(),
                )
            };
            wrapped.extend(Deserializable::from_bytes(public).and_then(seal).map(|sealed| (*id, sealed)));
        }
        let mut writer = Writer::bare(VERSION_3, Suite::Ed25519);
        writer.list(&wrapped, |writer, (id, (shared, key))| writer.uint(*id).bytes(&shared.to_bytes()).bytes(key));
        Ok((Self::new(&*key)?, writer.out))
    }

    /// Finds this router's key among those that [`Cipher::for_receivers`] has wrapped.
    pub fn unwrap(wrapped: &[u8], plan: &Digest, me: NodeId, own: &SealingKey) -> Result<Self> {
        let mut reader = Reader { version: VERSION_3, suite: Suite::Ed25519, rest: wrapped };
        let all = reader.list(crate::limits::ROUTERS, "keys", |reader| {
            Ok((NodeId::read(reader)?, reader.bytes()?, reader.bytes()?))
        })?;
        let key = all.into_iter().find(|(id, ..)| *id == me).and_then(|(_, shared, key)| {
            let shared = Deserializable::from_bytes(shared).ok()?;
            hpke::single_shot_open::<Wrapping, HkdfSha256, X25519>(
                &OpModeR::Base,
                &own.secret,
                &shared,
                &plan.0,
                key,
                &[],
            )
            .ok()
        });
        Self::new(&Zeroizing::new(key.ok_or_else(|| error!(Untrusted, "its flow has no key for this router"))?))
    }

    fn next_nonce(&mut self) -> Nonce {
        let mut nonce = Nonce::default();
        nonce[..8].copy_from_slice(&self.records.to_le_bytes());
        self.records += 1;
        nonce
    }

    pub fn seal(&mut self, record: &[u8]) -> Result<Vec<u8>> {
        let nonce = self.next_nonce();
        self.cipher.encrypt(&nonce, record).map_err(|_| error!(Limit, "a record is too long"))
    }

    pub fn open(&mut self, record: &[u8]) -> Result<Vec<u8>> {
        let nonce = self.next_nonce();
        self.cipher.decrypt(&nonce, record).map_err(|_| error!(Untrusted, "it sends what its flow's key does not open"))
    }
}
