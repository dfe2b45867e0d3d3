//! Every message parser. Whatever parses must have exactly one encoding.
#![cfg_attr(feature = "libfuzzer", no_main)]

use snc::network::Manifest;
use snc::wire::*;

fn encode_again(envelope: &Envelope, manifest: &Manifest) -> snc::Result<Unsealed> {
    let from = envelope.from;
    match envelope.kind {
        Kind::Frame => {
            let FrameParts { head, body, payload } = FrameHead::split(envelope)?;
            let (mut body, absent) = FrameBody::parse(envelope.version, envelope.suite, body)?;
            body.payload_bytes = payload.to_vec().into();
            head.encode_without(manifest, &body, &absent)
        }
        Kind::Descriptor => Descriptor::parse(envelope)?.encode(manifest, from),
        Kind::Challenge => Challenge::parse(envelope)?.encode(manifest, from),
        Kind::Response => Response::parse(envelope)?.encode(manifest, from),
        Kind::Status => Status::parse(envelope)?.encode(manifest, from),
        Kind::Beacon => Beacon::parse(envelope)?.encode(manifest, from),
        Kind::Account => Account::parse(envelope)?.encode(manifest, from),
        Kind::Report => Report::parse(envelope)?.encode(manifest, from),
        Kind::Alarm => Alarm::parse(envelope)?.encode(manifest, from),
        kind => Ack::parse_v1(envelope).and_then(|_| Unsealed::with_body(manifest, kind, from, envelope.body)),
    }
}

snc_fuzz::target!(|bytes| {
    if let Ok(evidence) = Evidence::parse(bytes) {
        assert_eq!(evidence.encode(Kind::of(bytes).unwrap().1), bytes);
    }
    if let Ok(evidence) = TraceEvidence::parse(bytes) {
        assert_eq!(evidence.encode(Kind::of(bytes).unwrap().1), bytes);
    }
    _ = Status::parse_bare(bytes);
    let Ok(envelope) = Envelope::parse(bytes) else { return };
    let fits = |manifest: &Manifest| manifest.suite() == envelope.suite && manifest.version() == envelope.version;
    let Some(set) = snc_fuzz::SETS.iter().find(|set| fits(&set.manifest)) else { return };
    // Version 1 is only read.
    if let Some(again) = encode_again(&envelope, &set.manifest).ok().filter(|_| envelope.version > VERSION_1) {
        // All but the manifest's tag.
        assert_eq!(again.seal(&envelope.seal)[11..], bytes[11..]);
    }
});
