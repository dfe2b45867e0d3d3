//! A changed byte never makes a message pass as another, and never convicts an honest node.

use crate::lab::fan;
use crate::rules::lab;
use snc::field::Element;
use snc::network::Manifest;
use snc::protocol::{Reject, judge};

/// Each byte changed in three ways, each cut, and one byte more.
fn damaged(bytes: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let flip = move |at: usize, mask: u8| [&bytes[..at], &[bytes[at] ^ mask], &bytes[at + 1..]].concat();
    let changes =
        (0..bytes.len()).flat_map(move |at| [flip(at, 1), flip(at, 0x80), flip(at, 0xff), bytes[..at].to_vec()]);
    changes.chain([[bytes, &[0]].concat()])
}

fn nothing_damaged_passes(suite: &str) {
    for protocol in ["pip", "log-pip"] {
        let text =
            format!("suite = '{suite}'\nblock_size = 31\ngeneration_size = 2\nprotocol = '{protocol}'\n{}", fan(2));
        let mut lab = lab(&text);
        let drafts = [0, 1, 2].map(|index| lab.draft("N", "D", index));
        let frame = lab
            .signer("N")
            .seal(drafts.iter().map(|it| it.encode(&lab.manifest).unwrap()).collect())
            .unwrap()
            .remove(0);
        lab.check(&frame).unwrap();
        assert!(damaged(&frame).all(|bytes| lab.verifier.check_helper(&bytes).is_err()));

        let (sealed, challenge) = (lab.verifier.check_helper(&frame).unwrap(), lab.challenge(&drafts[0], &[1]));
        let response =
            drafts[0].commitment.as_ref().map_or(Vec::new(), |_| lab.respond(&drafts[0], &challenge, |_| {}));
        assert!(response.is_empty() || lab.verifier.verify_response(&sealed, None, &response).is_ok());
        for bytes in damaged(&response) {
            assert!(matches!(lab.verifier.verify_response(&sealed, None, &bytes), Err(Reject::Unproven(_))));
        }

        let mut polluted = drafts[1].clone();
        polluted.body.payload[0] = Element::ONE;
        let (innocent, guilty) = (lab.evidence(&frame, &response), lab.evidence(&lab.seal(&polluted), &[]));
        let convicts = |bytes: &[u8]| judge(&lab.manifest, bytes).is_ok_and(|finding| finding.is_ok());
        assert!(convicts(&guilty) && !convicts(&innocent));
        let step = if suite == "ed25519" { 1 } else { 5 };
        assert!(damaged(&innocent).chain(damaged(&guilty)).step_by(step).all(|bytes| !convicts(&bytes)));
    }
}

#[test]
fn nothing_damaged_passes_under_ed25519() {
    nothing_damaged_passes("ed25519");
}

#[test]
fn nothing_damaged_passes_under_dsa() {
    nothing_damaged_passes("dsa");
}

#[test]
fn no_damaged_manifest_certificate_or_descriptor_is_taken() {
    let mut lab = lab(&format!("dynamic = true\n{}", fan(1)));
    let (manifest, certificate) = (lab.manifest.clone(), lab.testbed.certificates["N"].clone());
    assert!(damaged(manifest.bytes()).all(|bytes| Manifest::open_unpinned(&bytes).is_err()));
    assert!(damaged(certificate.bytes()).all(|bytes| lab.verifier.directory_mut().add(&bytes).is_err()));
    let descriptor = lab.publish("S", b"data");
    assert!(snc::protocol::Verifier::new(manifest.clone()).add_descriptor(&descriptor).is_ok());
    assert!(
        damaged(&descriptor)
            .all(|bytes| snc::protocol::Verifier::new(manifest.clone()).add_descriptor(&bytes).is_err())
    );
}
