//! The checks of `check = "hashes"`, one by one, on frames that are built by hand.

use crate::lab::Lab;
use crate::rules::assert_guilty;
use crate::support::*;
use snc::coding::payload_digest;
use snc::network::{Bar, Network, NodeId};
use snc::protocol::*;
use snc::wire::{Envelope, FrameHead, Helper, Token, TraceEvidence, Used};
use std::sync::Arc;

pub const HASHES: &str = "check = 'hashes'";
/// N mixes two inputs, and M passes its frame on.
const LINKS: &str = "links = ['S -> A -> N -> M -> D', 'S -> B -> N']";

/// With the descriptor of its only generation.
fn lab(policy: &str, bars: &[(&str, Option<&str>)]) -> (Lab, Vec<u8>) {
    let mut lab = Lab::new(testbed(&format!("{SMALL}\n{HASHES}\n{LINKS}\n{policy}")));
    let bar = |(parent, child): &(&str, Option<&str>)| Bar {
        parent: lab.id(parent),
        child: child.map_or(NodeId::BROADCAST, |child| lab.id(child)),
    };
    let bars = Vec::from_iter(bars.iter().map(bar));
    let descriptor = lab.publish_with("S", &data(500), &bars);
    (lab, descriptor)
}

/// Changes the payload, and states the digest of the new one.
pub fn with_payload(mut draft: Draft, edit: impl FnOnce(&mut Vec<u8>)) -> Draft {
    let mut payload = draft.body.payload_bytes.to_vec();
    edit(&mut payload);
    draft.head.payload = Some(payload_digest(&payload));
    draft.body.payload_bytes = payload.into();
    draft
}

pub fn polluted(draft: Draft) -> Draft {
    with_payload(draft, |payload| payload[0] ^= 1)
}

pub fn stub(lab: &Lab, draft: &Draft) -> Vec<u8> {
    stub_of(&lab.manifest, &lab.seal(draft)).unwrap().2
}

fn payloads(frames: &[Arc<VerifiedFrame>]) -> Vec<Vec<u8>> {
    frames.iter().map(|frame| frame.payload().unwrap().bytes.to_vec()).collect()
}

fn verdict(lab: &Lab, stub: &[u8], descriptor: &[u8], inputs: &[Vec<u8>]) -> Result<Fault, Doubt> {
    let evidence = TraceEvidence { stub, descriptor, inputs: inputs.iter().map(Vec::as_slice).collect() };
    judge(&lab.manifest, &evidence.encode(lab.manifest.suite())).unwrap().map(|conviction| conviction.fault())
}

#[test]
fn a_trace_passes_the_relay_below_a_polluter_and_ends_in_evidence() {
    let (mut lab, descriptor) = lab("", &[]);
    let of_n = polluted(lab.draft("N", "M", 0));
    let at_m = lab.check(&lab.seal(&of_n)).expect("the next hop cannot tell");
    let of_m = lab.inputs("M", &[at_m]).combine(lab.target("D")).unwrap();
    let lead = |draft| follow(&lab.manifest, lab.generation("S"), &descriptor, &stub(&lab, draft)).unwrap();

    let Lead::Input(wrong) = lead(&of_m) else { panic!("M only passed it on") };
    let statement = of_n.encode(&lab.manifest).unwrap().statement();
    assert_eq!((wrong.parent, wrong.child, wrong.query.frame), (lab.id("N"), lab.id("M"), statement));
    let Lead::Evidence(evidence) = lead(&of_n) else { panic!("N's inputs were right") };
    let conviction = judge(&lab.manifest, &evidence).unwrap().unwrap();
    assert_eq!((conviction.name(), conviction.fault()), ("N", Fault::WrongPayload));
}

#[test]
fn no_choice_of_payloads_frames_an_honest_relay() {
    let (mut lab, descriptor) = lab("", &[]);
    // The source itself sends junk, which A passes on and N mixes.
    let right = lab.received("N", 0);
    let junk = polluted(lab.draft("S", "A", 0));
    let at_a = lab.check(&lab.seal(&junk)).unwrap();
    let of_a = lab.inputs("A", &[at_a]).combine(lab.target("N")).unwrap();
    let used = [lab.check(&lab.seal(&of_a)).unwrap(), right[1].clone()];
    let of_n = lab.inputs("N", &used).combine(lab.target("M")).unwrap();
    let (stub, [wrong, second]) = (stub(&lab, &of_n), payloads(&used).try_into().unwrap());

    assert_eq!(verdict(&lab, &stub, &descriptor, &[wrong.clone(), second.clone()]), Err(Doubt::NothingWrong));
    let longer = [wrong.clone(), vec![0; 32]].concat();
    for inputs in [
        payloads(&right),
        vec![second.clone(), wrong.clone()],
        vec![wrong.clone()],
        vec![longer, second.clone()],
        vec![],
    ] {
        assert_eq!(verdict(&lab, &stub, &descriptor, &inputs), Err(Doubt::OtherInputs));
    }
    // A shorter block would change the result, but the frame names its own descriptor.
    let other = lab.publish("S", &data(100));
    assert!(matches!(verdict(&lab, &stub, &other, &[wrong, second]), Err(Doubt::UnknownDescriptor(_))));
}

#[test]
fn junk_on_an_honest_head_is_nobodys_frame() {
    let (mut lab, _) = lab("", &[]);
    let mut draft = lab.draft("N", "M", 0);
    let stripped = stub(&lab, &draft);
    draft.body.payload_bytes = vec![7; draft.body.payload_bytes.len()].into();
    for bytes in [lab.seal(&draft), stripped] {
        assert_eq!(lab.check(&bytes).unwrap_err(), Doubt::BadSeal.into());
    }
}

#[test]
fn a_payload_has_one_length_and_symbols_below_the_modulus() {
    let (mut lab, _) = lab("", &[]);
    let edits: [fn(&mut Vec<u8>); 3] = [|it| it.extend([0; 32]), |it| it.truncate(32), |it| it[31] = 0xff];
    for edit in edits {
        let draft = with_payload(lab.draft("N", "M", 0), edit);
        assert_guilty(&mut lab, &draft, Fault::Malformed);
    }
}

#[test]
fn a_relay_that_vouched_for_an_input_of_another_length_is_guilty() {
    let (mut lab, descriptor) = lab("", &[]);
    let short = with_payload(lab.draft("N", "M", 0), |it| it.truncate(32));
    let helper = lab.verifier.check_helper(&lab.seal(&short)).unwrap().helper();
    let mut of_m = with_payload(lab.draft("M", "D", 0), |it| it.truncate(32));
    of_m.body.token = Token::Pip(vec![helper]);
    let inputs = [short.body.payload_bytes.to_vec()];
    assert_eq!(verdict(&lab, &stub(&lab, &of_m), &descriptor, &inputs), Ok(Fault::Malformed));
}

#[test]
fn a_lone_input_must_pass_unchanged() {
    let (mut lab, _) = lab("", &[]);
    let draft = polluted(lab.draft("A", "N", 0));
    assert_guilty(&mut lab, &draft, Fault::WrongPayload);
}

#[test]
fn a_helper_cannot_name_another_payload_than_its_parent_sealed() {
    let (mut lab, _) = lab("", &[]);
    let mut draft = polluted(lab.draft("A", "N", 0));
    let Token::Pip(helpers) = &mut draft.body.token else { unreachable!() };
    helpers[0].payload = draft.head.payload;
    assert_guilty(&mut lab, &draft, Fault::ForgedInput);
}

#[test]
fn a_stub_that_is_faulty_by_itself_is_evidence_without_payloads() {
    let (mut lab, descriptor) = lab("", &[]);
    let mut draft = lab.draft("N", "M", 0);
    draft.head.sigma = lab.draft("A", "N", 0).head.sigma;
    let lead = follow(&lab.manifest, lab.generation("S"), &descriptor, &stub(&lab, &draft)).unwrap();
    let Lead::Evidence(evidence) = lead else { panic!("{lead:?}") };
    assert_eq!(judge(&lab.manifest, &evidence).unwrap().unwrap().fault(), Fault::WrongCombination);
}

#[test]
fn a_bar_excuses_a_required_parent_and_using_it_convicts() {
    for bar in [("A", Some("N")), ("A", None), ("S", Some("A"))] {
        let (mut lab, _) = lab("require = 'all'", &[bar]);
        let of_b = lab.draft("B", "N", 0);
        let of_b = lab.check(&lab.seal(&of_b)).unwrap();
        let without = lab.inputs("N", &[of_b]).combine(lab.target("M")).unwrap();
        assert!(lab.check(&lab.seal(&without)).is_ok(), "{bar:?}");
    }
    let (mut lab, _) = lab("", &[("A", Some("N"))]);
    let frames = lab.received("N", 0);
    let (node, round) = (lab.signer("N").member().clone(), frames[0].head().round);
    assert!(lab.verifier.inputs(&node, round, &[], frames.clone()).unwrap_err().to_string().contains("barred"));
    let mut draft = lab.inputs("N", &frames[1..]).combine(lab.target("M")).unwrap();
    draft.body.token = Token::Pip(frames.iter().map(|frame| frame.helper(0)).collect());
    assert_guilty(&mut lab, &draft, Fault::BarredInput);
}

#[test]
fn a_decoder_gives_no_wrong_byte() {
    for spoiled in [None, Some(3)] {
        let (mut lab, _) = lab("", &[]);
        let mut decoder = Decoder::new(&lab.manifest);
        let mut frames = Vec::new();
        for round in 0..8 {
            let draft = lab.draft("N", "M", round);
            frames.push(lab.check(&lab.seal(&if spoiled == Some(round) { polluted(draft) } else { draft })).unwrap());
            assert!(decoder.insert(&lab.manifest, &frames[round as usize]));
        }
        let bytes = decoder.bytes(&lab.manifest, lab.id("S"), &frames[0].descriptors()[0]);
        assert_eq!(bytes, spoiled.map_or(Ok(data(500)), |_| Err(Undecoded::WrongBlock)));
    }
}

#[test]
fn an_alarm_counts_only_for_frames_that_a_parent_sealed_for_that_sink() {
    let (mut lab, _) = lab("", &[]);
    let used = |lab: &mut Lab, draft: &Draft| {
        let frame = lab.verifier.check_helper(&lab.seal(draft)).unwrap();
        Used { round: 0, descriptor: frame.head().descriptors[0], helper: frame.helper() }
    };
    let of_n = lab.draft("N", "M", 0);
    let (right, wrong) = (used(&mut lab, &of_n), used(&mut lab, &polluted(of_n.clone())));
    let made_up = Used { helper: Helper { payload: wrong.helper.payload, ..right.helper.clone() }, ..right.clone() };
    // A colluder seals a frame for a link that it does not have.
    let mut stray = polluted(of_n);
    stray.head.to = lab.id("D");
    let stray = used(&mut lab, &stray);

    let mut verifier = Verifier::new(lab.manifest.clone());
    let mut check = |sink, used| verifier.check_used(lab.generation("S"), lab.id(sink), 1, used);
    assert_eq!(check("M", &right), Ok(None));
    assert_eq!(check("M", &wrong).unwrap().map(|it| (it.parent, it.child)), Some((lab.id("N"), lab.id("M"))));
    assert!(check("M", &made_up).is_err() && check("D", &stray).is_err());
}

#[test]
fn a_stub_has_the_statement_of_its_frame_and_no_payload() {
    let (mut lab, _) = lab("", &[]);
    let draft = lab.draft("N", "M", 0);
    let (frame, stub) = (lab.seal(&draft), stub(&lab, &draft));
    let [whole, stripped] = [&frame, &stub].map(|bytes| Envelope::parse(bytes).unwrap());
    assert_eq!(whole.statement(&lab.manifest), stripped.statement(&lab.manifest));
    assert_eq!([whole, stripped].map(|it| FrameHead::split(&it).unwrap().payload.len()), [96, 0]);
}

#[test]
fn settings_that_rule_hashes_out_are_named() {
    for (settings, cause) in [
        ("links = ['S -> D', 'T -> D']", "one source"),
        ("dynamic = true", "dynamic"),
        ("protocol = 'log-pip'", "pip"),
        ("tokens = 'points'", "vectors"),
        ("max_lag = 1", "max_lag"),
        ("suite = 'paper'", "suite"),
        ("coefficients = 'ones'", "bound"),
        ("generation_size = 65", "64"),
        ("block_size = 1048576\nlinks = ['S -> D', 'S -> D', 'S -> D']", "at most 2 inputs"),
    ] {
        let links = if settings.contains("links") { "" } else { LINKS };
        let refusal =
            Network::parse("net.toml", format!("{HASHES}\n{settings}\n{links}").as_bytes(), true).unwrap_err();
        assert!(
            refusal.to_string().contains("check = \"hashes\" needs") && refusal.to_string().contains(cause),
            "{refusal}"
        );
    }
}
