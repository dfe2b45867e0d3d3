//! The files in tests/vectors open with the verdicts listed beside them, in this and every later version.

use crate::support::*;
use snc::crypto::{PublicKey, SecretKey};
use snc::network::{Manifest, Network, Roster};
use snc::protocol::{Reject, Signer, Verifier, judge};
use snc::wire::*;
use std::fs;
use std::path::Path;

const SETS: [&str; 5] = ["ed25519", "dsa", "paper", "bfkw", "dynamic"];
pub const SECOND_SETS: [&str; 5] = ["ed25519", "points", "plain", "dsa", "dynamic"];

/// The outcome and the number of the fault, as verdicts.txt has them.
fn verdict(verifier: &mut Verifier, bytes: &[u8], log_pip_frame: &[u8]) -> String {
    let finding = match Kind::of(bytes).unwrap().0 {
        Kind::Certificate => Ok(_ = verifier.directory_mut().add(bytes).unwrap()),
        Kind::Descriptor => verifier.add_descriptor(bytes).map(drop),
        Kind::Frame => verifier
            .check_helper(bytes)
            .map_err(Reject::from)
            .and_then(|frame| verifier.verify(&[&frame], &mut snc::crypto::Rng::seeded(1)).remove(0).map(drop)),
        Kind::Response => {
            let frame = verifier.check_helper(log_pip_frame).unwrap();
            verifier.verify_response(&frame, None, bytes)
        }
        Kind::Evidence | Kind::TraceEvidence => match judge(verifier.manifest(), bytes) {
            Ok(finding) => Err(finding.map_or_else(Reject::from, |it| it.fault().into())),
            Err(_) => return "unreadable 0".into(),
        },
        _ => {
            let (envelope, manifest) = (Envelope::parse(bytes).unwrap(), verifier.manifest().clone());
            let again = match envelope.kind {
                Kind::Challenge => Some(Challenge::parse(&envelope).unwrap().encode(&manifest, envelope.from)),
                Kind::Status => Some(Status::parse(&envelope).unwrap().encode(&manifest, envelope.from)),
                Kind::Beacon => Some(Beacon::parse(&envelope).unwrap().encode(&manifest, envelope.from)),
                Kind::Account => Some(Account::parse(&envelope).unwrap().encode(&manifest, envelope.from)),
                Kind::Report => Some(Report::parse(&envelope).unwrap().encode(&manifest, envelope.from)),
                Kind::Alarm => Some(Alarm::parse(&envelope).unwrap().encode(&manifest, envelope.from)),
                _ => Ack::parse_v1(&envelope).map(|_| None).unwrap(),
            };
            assert!(again.is_none_or(|again| again.unwrap().seal(&envelope.seal) == bytes));
            verifier.authenticate(&envelope).map_err(Reject::from)
        }
    };
    match finding {
        Ok(()) => "passed 0".into(),
        Err(Reject::Guilty(fault)) => format!("guilty {}", fault as u32),
        Err(Reject::Unproven(_)) => "unproven 0".into(),
    }
}

/// Checks a folder's verdicts, and returns the verifier that has seen them all.
fn check_verdicts(folder: &Path) -> Verifier {
    let read = |name: &str| fs::read(folder.join(name)).unwrap();
    let authority = PublicKey::from_pem(&read("authority.pub")).unwrap();
    let mut verifier = Verifier::new(Manifest::open(&read("manifest.snc"), &authority, true).unwrap());
    let (verdicts, log_pip_frame) =
        (String::from_utf8(read("verdicts.txt")).unwrap(), fs::read(folder.join("M-D.frame")).unwrap_or_default());
    assert!(verdicts.lines().count() >= 6);
    for (name, expected) in verdicts.lines().map(|line| line.split_once(' ').unwrap()) {
        assert_eq!(verdict(&mut verifier, &read(name), &log_pip_frame), expected, "{}/{name}", folder.display());
    }
    verifier
}

#[test]
fn the_edges_of_the_specification_have_their_verdicts() {
    for set in ["v1", "v1-sources", "v2", "v2-sources", "v2-absence"] {
        check_verdicts(&root().join("tests/vectors/edges").join(set));
    }
}

#[test]
fn traces_have_their_verdicts() {
    let folder = root().join("tests/vectors/v3/ed25519");
    let mut verifier = Verifier::new(check_verdicts(&folder).manifest().clone());
    let (descriptor, _) = verifier.add_descriptor(&fs::read(folder.join("barring.descriptor")).unwrap()).unwrap();
    assert_eq!(descriptor.bars.len(), 1);
}

#[test]
fn accounts_have_their_verdicts() {
    check_verdicts(&root().join("tests/vectors/accounts"));
}

#[test]
fn each_version_opens_with_its_verdicts() {
    for set in SETS.map(|set| format!("v1/{set}")).into_iter().chain(SECOND_SETS.map(|set| format!("v2/{set}"))) {
        let folder = root().join("tests/vectors").join(set);
        let (read, verifier) = (|name: &str| fs::read(folder.join(name)).unwrap(), check_verdicts(&folder));
        // The source's stored key still fits its stored generators, and a manifest can be signed from them again.
        let source = SecretKey::from_pem(&read("S.key")).unwrap();
        let network = Network::parse("net.toml", &read("net.toml"), true).unwrap();
        let mut roster = Roster::new(network.clone());
        for name in network.nodes().iter().map(|node| &node.name) {
            roster.set_key(name, SecretKey::from_pem(&read(&format!("{name}.key"))).unwrap().public()).unwrap();
        }
        roster.set_generators(read("S.generators"));
        let signed = roster.sign(&source, &mut snc::crypto::OsEntropy).unwrap();
        let signer = Signer::new(Verifier::new(signed.clone()).directory(), &source).unwrap();
        snc::protocol::Publisher::new(&signer).unwrap();
        match snc::protocol::Publisher::new(&Signer::new(verifier.directory(), &source).unwrap()) {
            Ok(_) => assert_eq!(signed.params(), verifier.manifest().params()),
            Err(cause) => assert!(verifier.manifest().version() == 1 && cause.to_string().contains("snc manifest")),
        }
    }
}
