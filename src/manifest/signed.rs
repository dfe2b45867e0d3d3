//! Files that end in one signature: manifests, certificates and generators.

use crate::Result;
use crate::codec::{Kind, Reader, Writer};
use crate::crypto::{Digest, Hasher, PublicKey, SecretKey, Signature, Suite};
use alloc::vec::Vec;

fn digest(suite: Suite, contents: &[u8]) -> Digest {
    Hasher::new(suite, "file").bytes(contents).finish()
}

fn message(suite: Suite, digest: &Digest) -> Vec<u8> {
    [b"snc1/file\0", digest.bytes(suite)].concat()
}

/// Appends the signature.
pub(crate) fn sign(mut writer: Writer, key: &SecretKey) -> Result<Vec<u8>> {
    let signature = key.sign(writer.suite, &message(writer.suite, &digest(writer.suite, &writer.out)))?;
    writer.signature(&signature);
    Ok(writer.out)
}

/// The error for a manifest whose authority is not the one that the user trusts.
pub(super) fn other_authority(found: &PublicKey, trusted: &PublicKey) -> crate::Error {
    let (found, expected) = (found.fingerprint(), trusted.fingerprint());
    error!(Untrusted, "the manifest is from another authority: key {found}, not {expected}")
}

/// A signed file, split but not yet trusted.
pub(crate) struct SignedFile<'a> {
    pub contents: Reader<'a>,
    pub digest: Digest,
    signature: Signature,
}

impl<'a> SignedFile<'a> {
    pub fn new(bytes: &'a [u8], kind: Kind, limit: usize) -> Result<Self> {
        let mut reader = Reader::new(bytes, kind, limit)?;
        let suite = reader.suite;
        let rest = reader.raw(reader.rest.len().saturating_sub(suite.signature_len()))?;
        let digest = digest(suite, &bytes[..bytes.len() - reader.rest.len()]);
        Ok(Self { contents: Reader { version: reader.version, suite, rest }, digest, signature: reader.signature()? })
    }

    /// Fails unless this authority has signed the manifest.
    pub fn check_authority(&self, key: &PublicKey) -> Result<()> {
        ensure!(self.is_from(key)?, Untrusted, "the manifest is damaged: the authority's signature is wrong");
        Ok(())
    }

    pub fn is_from(&self, key: &PublicKey) -> Result<bool> {
        let suite = self.contents.suite;
        Ok(key.check_suite(suite).is_ok() && key.check(suite, &message(suite, &self.digest), &self.signature)?)
    }
}
