//! What a faulty node can do to its own messages: change them, and seal them again.

use crate::Result;
use crate::coding::payload_digest;
use crate::protocol::{Draft, Signer};
use crate::wire::{Envelope, FrameBody, FrameHead, Status};

/// The status in these bytes, after `edit`. It is sealed if it was.
pub(super) fn edit_status(
    signer: &Signer,
    bytes: &[u8],
    edit: impl FnOnce(&mut Status) -> Result<()>,
) -> Result<Vec<u8>> {
    let sealed = Envelope::parse(bytes).and_then(|envelope| Status::parse(&envelope));
    let is_sealed = sealed.is_ok();
    let mut status = sealed.or_else(|_| Status::parse_bare(bytes))?;
    edit(&mut status)?;
    let (manifest, me) = (signer.manifest(), signer.member().id);
    if is_sealed { signer.seal_one(status.encode(manifest, me)?) } else { Ok(status.encode_bare(manifest)) }
}

/// Under `check = "hashes"`: gives a frame this payload, and the digest that goes with it.
pub(super) fn set_payload(draft: &mut Draft, payload: Vec<u8>) {
    draft.head.payload = Some(payload_digest(&payload));
    draft.body.payload_bytes = payload.into();
}

/// Flips one bit of such a payload. The frame stays well formed.
pub(super) fn pollute(draft: &mut Draft) {
    let mut payload = draft.body.payload_bytes.to_vec();
    payload[0] ^= 1;
    set_payload(draft, payload);
}

/// The same for a frame that is sealed already, and lists no absences.
pub(super) fn pollute_sealed(signer: &Signer, bytes: &[u8]) -> Result<Vec<u8>> {
    let envelope = Envelope::parse(bytes)?;
    let parts = FrameHead::split(&envelope)?;
    ensure!(!parts.payload.is_empty(), Invalid, "the frame has no payload of bytes");
    let (mut body, _) = FrameBody::parse(envelope.version, envelope.suite, parts.body)?;
    body.payload_bytes = parts.payload.to_vec().into();
    let mut draft = Draft { head: parts.head, body, commitment: None };
    pollute(&mut draft);
    signer.seal_one(draft.encode(signer.manifest())?)
}
