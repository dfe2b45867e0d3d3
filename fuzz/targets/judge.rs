//! Evidence, as it is and sealed again by the cheats N and M. Nobody else is ever convicted, and a child's batch
//! check agrees with the judge.
#![cfg_attr(feature = "libfuzzer", no_main)]

use snc::crypto::Rng;
use snc::protocol::{Doubt, Reject, Verifier, judge};
use snc::wire::{Envelope, Evidence, TraceEvidence};
use snc_fuzz::{SETS, Set, reseal};

fn try_case(set: &Set, evidence: &Evidence) {
    let finding = judge(&set.manifest, &evidence.encode(set.manifest.suite())).unwrap();
    assert!(finding.iter().all(|conviction| ["N", "M"].contains(&conviction.name())));

    let mut child = Verifier::new(set.manifest.clone());
    evidence.certificates.iter().for_each(|bytes| _ = child.directory_mut().add(bytes));
    evidence.descriptors.iter().for_each(|bytes| _ = child.add_descriptor(bytes));
    let Ok(frame) = child.check_helper(evidence.frame) else { return assert!(finding.is_err()) };
    match child.verify(&[&frame], &mut Rng::seeded(1)).remove(0) {
        Ok(_) if evidence.response.is_empty() => assert_eq!(finding.unwrap_err(), Doubt::NothingWrong),
        Err(Reject::Guilty(fault)) => assert_eq!(finding.unwrap().fault(), fault),
        _ => {}
    }
}

fn try_trace(evidence: &TraceEvidence) {
    let set = SETS.iter().find(|set| set.manifest.checks_by_hash()).unwrap();
    let resealed = set.keys[3..5].iter().filter_map(|key| reseal(&set.manifest, key, evidence.stub));
    for stub in resealed.chain([evidence.stub.to_vec()]) {
        let bytes = TraceEvidence { stub: &stub, ..evidence.clone() }.encode(set.manifest.suite());
        let finding = judge(&set.manifest, &bytes).unwrap();
        assert!(finding.iter().all(|conviction| ["N", "M"].contains(&conviction.name())));
    }
}

snc_fuzz::target!(|bytes| {
    if let Ok(evidence) = TraceEvidence::parse(bytes) {
        return try_trace(&evidence);
    }
    let Ok(evidence) = Evidence::parse(bytes) else { return };
    let Ok(envelope) = Envelope::parse(evidence.frame) else { return };
    let Some(set) = SETS.iter().find(|set| envelope.is_for(&set.manifest)) else { return };
    try_case(set, &evidence);
    for key in &set.keys[3..5] {
        let [frame, response] = [evidence.frame, evidence.response].map(|bytes| reseal(&set.manifest, key, bytes));
        if let Some(frame) = frame {
            try_case(set, &Evidence { frame: &frame, response: &response.unwrap_or_default(), ..evidence.clone() });
        }
    }
});
