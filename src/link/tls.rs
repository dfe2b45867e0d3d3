//! TLS 1.3 under a fresh raw key. TLS proves nothing about who holds that key: `hello` does.

use crate::Result;
use ed25519_dalek::pkcs8::{DecodePublicKey, EncodePublicKey};
use ed25519_dalek::{Signature, SigningKey, VerifyingKey};
use noq_proto::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use noq_proto::rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use noq_proto::rustls::crypto::ring::{cipher_suite, kx_group};
use noq_proto::rustls::crypto::{
    CryptoProvider, GetRandomFailed, KeyProvider, SecureRandom, WebPkiSupportedAlgorithms,
};
use noq_proto::rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use noq_proto::rustls::server::{AlwaysResolvesServerRawPublicKeys, NoServerSessionStorage};
use noq_proto::rustls::{self, CertificateError, DigitallySignedStruct, SignatureAlgorithm, SignatureScheme, sign};
use std::sync::Arc;

const APPLICATION: &[u8] = b"snc/3";

fn failed(cause: impl core::fmt::Display) -> crate::Error {
    error!(System, "cannot set TLS up: {cause}")
}

/// Only what links use, so that firmware carries no RSA or X.509.
fn provider() -> Arc<CryptoProvider> {
    let mut cipher_suites = vec![cipher_suite::TLS13_AES_128_GCM_SHA256, cipher_suite::TLS13_CHACHA20_POLY1305_SHA256];
    if cfg!(not(any(target_arch = "x86_64", target_arch = "aarch64"))) {
        // Without AES instructions, ChaCha20 is several times as fast.
        cipher_suites.reverse();
    }
    Arc::new(CryptoProvider {
        cipher_suites,
        kx_groups: vec![kx_group::X25519],
        signature_verification_algorithms: WebPkiSupportedAlgorithms { all: &[], mapping: &[] },
        secure_random: &System,
        key_provider: &System,
    })
}

pub(super) fn client() -> Result<QuicClientConfig> {
    let builder = rustls::ClientConfig::builder_with_provider(provider());
    let builder = builder.with_protocol_versions(&[&rustls::version::TLS13]).map_err(failed)?;
    let mut config = builder.dangerous().with_custom_certificate_verifier(Arc::new(AnyRawKey)).with_no_client_auth();
    config.alpn_protocols = vec![APPLICATION.to_vec()];
    config.resumption = rustls::client::Resumption::disabled();
    config.enable_sni = false;
    config.try_into().map_err(failed)
}

pub(super) fn server(seed: &[u8; 32]) -> Result<QuicServerConfig> {
    let key = SigningKey::from_bytes(seed);
    let public = key.verifying_key().to_public_key_der().map_err(failed)?.into_vec();
    let certified = sign::CertifiedKey::new(vec![public.into()], Arc::new(FreshKey(Arc::new(key))));
    let builder = rustls::ServerConfig::builder_with_provider(provider());
    let builder = builder.with_protocol_versions(&[&rustls::version::TLS13]).map_err(failed)?;
    let resolver = AlwaysResolvesServerRawPublicKeys::new(Arc::new(certified));
    let mut config = builder.with_no_client_auth().with_cert_resolver(Arc::new(resolver));
    config.alpn_protocols = vec![APPLICATION.to_vec()];
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    config.try_into().map_err(failed)
}

#[derive(Debug)]
struct System;

impl SecureRandom for System {
    fn fill(&self, bytes: &mut [u8]) -> core::result::Result<(), GetRandomFailed> {
        getrandom::fill(bytes).map_err(|_| GetRandomFailed)
    }
}

impl KeyProvider for System {
    fn load_private_key(
        &self,
        _: PrivateKeyDer<'static>,
    ) -> core::result::Result<Arc<dyn sign::SigningKey>, rustls::Error> {
        Err(rustls::Error::General("links load no keys".into()))
    }
}

#[derive(Clone, Debug)]
struct FreshKey(Arc<SigningKey>);

impl sign::SigningKey for FreshKey {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn sign::Signer>> {
        offered.contains(&SignatureScheme::ED25519).then(|| Box::new(self.clone()) as _)
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        SignatureAlgorithm::ED25519
    }
}

impl sign::Signer for FreshKey {
    fn sign(&self, message: &[u8]) -> core::result::Result<Vec<u8>, rustls::Error> {
        Ok(ed25519_dalek::Signer::sign(&*self.0, message).to_vec())
    }

    fn scheme(&self) -> SignatureScheme {
        SignatureScheme::ED25519
    }
}

/// Accepts any Ed25519 key whose holder signed the handshake.
#[derive(Debug)]
struct AnyRawKey;

impl ServerCertVerifier for AnyRawKey {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> core::result::Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> core::result::Result<HandshakeSignatureValid, rustls::Error> {
        Err(rustls::PeerIncompatible::Tls12NotOffered.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        key: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> core::result::Result<HandshakeSignatureValid, rustls::Error> {
        let key = VerifyingKey::from_public_key_der(key).map_err(|_| CertificateError::BadEncoding)?;
        let signature = Signature::from_slice(signed.signature()).map_err(|_| CertificateError::BadSignature)?;
        key.verify_strict(message, &signature).map_err(|_| CertificateError::BadSignature)?;
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        vec![SignatureScheme::ED25519]
    }

    fn requires_raw_public_keys(&self) -> bool {
        true
    }
}
