//! The first message in each direction: a node's signature on the secret that only the two ends of a TLS session share.

use super::Terms;
use crate::Result;
use crate::crypto::Signature;
use crate::manifest::NodeId;
use noq_proto::{Connection, Side};

/// Tells one life of a channel from the next, so that a neighbour can see a restart.
pub(super) type Instance = [u8; 8];

/// The instance, and a signature padded to 64 bytes.
pub(super) const LEN: usize = 8 + 64;

/// The side is signed too, or the other end could send this one's hello back.
fn signed_bytes(
    terms: &Terms,
    connection: &Connection,
    from: NodeId,
    side: Side,
    instance: &Instance,
) -> Result<Vec<u8>> {
    let (manifest, mut secret) = (terms.signer.manifest(), [0; 32]);
    let digest = manifest.digest().bytes(manifest.suite());
    let exported = connection.crypto_session().export_keying_material(&mut secret, b"EXPORTER-snc-link", digest);
    exported.map_err(|_| error!(System, "TLS gave no keying material"))?;
    let to = if from == terms.peer.id { terms.signer.member().id } else { terms.peer.id };
    Ok([b"snc2/link\0".as_slice(), &secret, &[side as u8], &from.0.to_le_bytes(), &to.0.to_le_bytes(), instance]
        .concat())
}

pub(super) fn make(terms: &Terms, connection: &Connection, instance: &Instance) -> Result<Vec<u8>> {
    let signer = &terms.signer;
    let message = signed_bytes(terms, connection, signer.member().id, connection.side(), instance)?;
    Ok([&instance[..], &signer.key().sign(signer.manifest().suite(), &message)?.0].concat())
}

/// The neighbour's instance, or `None` if the hello is not the neighbour's. An error is a local failure.
pub(super) fn check(terms: &Terms, connection: &Connection, hello: &[u8]) -> Result<Option<Instance>> {
    let Some((instance, signature)) = hello.split_first_chunk() else { return Ok(None) };
    let Ok(signature) = signature.try_into().map(Signature) else { return Ok(None) };
    let message = signed_bytes(terms, connection, terms.peer.id, !connection.side(), instance)?;
    Ok(terms.peer.key.check(terms.signer.manifest().suite(), &message, &signature)?.then_some(*instance))
}
