//! Checks that only a crafted message reaches, and sizes that an attacker picks.

use crate::lab::{Lab, fan, round};
use crate::rules::{assert_guilty, coded_over, lab};
use crate::support::*;
use snc::crypto::{Digest, PublicKey, Seal, Signature, Suite};
use snc::field::Element;
use snc::network::{NodeId, Roster, SourceSet};
use snc::node::{Event, Options};
use snc::protocol::{Doubt, Draft, Fault, Reject, judge};
use snc::sim::Cheat;
use snc::wire::*;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

fn log_pip() -> Lab {
    lab(&format!("protocol = 'log-pip'\n{}", fan(2)))
}

fn answer(lab: &mut Lab, draft: &Draft, position: u16, edit: impl FnOnce(&mut Response)) -> Result<Fault, Doubt> {
    let response = lab.respond(draft, &lab.challenge(draft, &[position]), edit);
    lab.verdict(&lab.seal(draft), &response)
}

#[test]
fn honest_trees_do_not_cover_for_a_forwarded_packet() {
    for tokens in ["points", "vectors"] {
        let mut lab = lab(&format!("version = 2\ntokens = '{tokens}'\nprotocol = 'log-pip'\n{}", fan(2)));
        let (frames, mut draft) = (lab.received("N", 0), lab.draft("N", "D", 0));
        lab.recode(&mut draft, &[(Element::ONE, &frames[1])]);
        assert_eq!(answer(&mut lab, &draft, 1, |_| {}), Ok(Fault::WrongCombination));
    }
}

#[test]
fn an_answer_to_an_easier_challenge_is_no_answer() {
    let mut lab = log_pip();
    let frames = lab.received("N", 0);
    let inputs = lab.inputs("N", &frames);
    let (draft, _) = lab.without(&inputs, "D", 0, false);
    let (frame, easier) = (lab.verifier.check_helper(&lab.seal(&draft)).unwrap(), lab.challenge(&draft, &[1]));
    let (asked, response) = (lab.challenge(&draft, &[0]), lab.respond(&draft, &easier, |_| {}));
    assert_eq!(lab.verifier.verify_response(&frame, Some(&easier), &response), Ok(()));
    assert_eq!(lab.verifier.verify_response(&frame, Some(&asked), &response), Err(Doubt::NotAnAnswer.into()));
}

#[test]
fn an_opening_must_lead_to_the_inputs_root() {
    let mut lab = log_pip();
    let draft = lab.draft("N", "D", 0);
    assert_eq!(answer(&mut lab, &draft, 1, |it| it.openings[0].inputs_path[0].0[0] ^= 1), Ok(Fault::BadOpening));
}

#[test]
fn a_listed_parent_cannot_be_opened_as_another() {
    // N codes over two of its three parents, and lists the third in the place of the second.
    let mut lab = lab(&format!("protocol = 'log-pip'\n{}\nnodes.N.at_least = 2", fan(3)));
    let frames = lab.received("N", 0);
    let mut draft = lab.inputs("N", &frames[..2]).combine(lab.target("D")).unwrap();
    let Token::LogPip { inputs, .. } = &mut draft.body.token else { unreachable!() };
    inputs[1] = frames[2].input();
    assert_eq!(answer(&mut lab, &draft, 0, |_| {}), Err(Doubt::NothingWrong));
    assert_eq!(answer(&mut lab, &draft, 1, |_| {}), Ok(Fault::BadOpening));
}

/// Records every challenge from D, and lets `on_response` change or drop what N answers.
fn watch(
    trial: &mut Trial,
    mut on_response: impl FnMut(&mut Vec<u8>) -> bool + 'static,
) -> Rc<RefCell<Vec<Challenge>>> {
    let challenges = Rc::new(RefCell::new(Vec::new()));
    let seen = challenges.clone();
    trial.world.tap = Some(Box::new(move |_, _, bytes| match Kind::of(bytes).unwrap().0 {
        Kind::Challenge => {
            seen.borrow_mut().push(Challenge::parse(&Envelope::parse(bytes).unwrap()).unwrap());
            true
        }
        Kind::Response => on_response(bytes),
        _ => true,
    }));
    challenges
}

#[test]
fn a_challenge_that_gets_no_answer_is_repeated_and_never_drawn_again() {
    let mut trial = Trial::plain(&format!("{}\nnodes.N.protocol = 'log-pip'", fan(6)));
    let challenges = watch(&mut trial, |_| false);
    trial.send("S", data(200)).run();
    let mut by_frame = BTreeMap::<Digest, Vec<Vec<u16>>>::new();
    for challenge in challenges.take() {
        by_frame.entry(challenge.frame).or_default().push(challenge.positions);
    }
    assert!(by_frame.values().all(|asked| asked.len() > 5 && asked.iter().all(|positions| *positions == asked[0])));
    assert!(!by_frame.is_empty());
}

#[test]
fn a_node_does_not_take_an_answer_to_other_positions() {
    // N swaps each challenge for one that it likes, as if D had sent that.
    let mut trial = Trial::plain(&format!("{}\nnodes.N.protocol = 'log-pip'", fan(2)));
    let (testbed, n) = (trial.world.testbed().clone(), trial.world.testbed().id("N").unwrap());
    trial.world.tap = Some(Box::new(move |_, _, bytes| {
        let envelope = Envelope::parse(bytes).unwrap();
        if let Ok(mut challenge) = Challenge::parse(&envelope) {
            challenge.positions[0] ^= 1;
            *bytes =
                signer(&testbed, "D").seal_one(challenge.encode(&testbed.manifest, envelope.from).unwrap()).unwrap();
        }
        true
    }));
    trial.send("S", data(200)).run();
    assert_eq!(trial.world.node("D").unwrap().counter(n, snc::node::Counter::Answers), 0);
    assert!(trial.world.report.suspicions.iter().any(|(node, ..)| node == "N"));
}

#[test]
fn a_signature_that_fits_every_message_is_refused() {
    // Under the key of order one, R of order one and s = 0 satisfy the equation whatever is signed.
    let (mut der, mut signature) = (authority(Suite::Ed25519).public().der().to_vec(), [0; 64]);
    der[12..].fill(0);
    der[12] = 1;
    signature[0] = 1;
    assert!(!PublicKey::from_der(&der).unwrap().verify(Suite::Ed25519, b"anything", &Signature(signature)));
}

#[test]
fn each_rule_of_form_convicts() {
    let mut lab = lab(DIAMOND);
    let [honest, from_source] = [lab.draft("N", "D", 0), lab.draft("S", "A", 0)];
    let (a, b) = (lab.id("A"), lab.id("B"));
    let mut assert_fault = |draft: &Draft, fault, edit: &dyn Fn(&mut Draft)| {
        let mut draft = draft.clone();
        edit(&mut draft);
        assert_guilty(&mut lab, &draft, fault);
    };
    assert_fault(&honest, Fault::Misaddressed, &|draft| draft.head.lane = 1);
    assert_fault(&honest, Fault::Malformed, &|draft| draft.body.excused = vec![a.max(b), a.min(b)]);
    assert_fault(&honest, Fault::Malformed, &|draft| draft.body.payload.resize(100, Element::ZERO));
    assert_fault(&honest, Fault::ZeroPacket, &|draft| draft.body.coding.fill(Element::ZERO));
    assert_fault(&honest, Fault::WrongToken, &|draft| draft.body.token = Token::Source);
    assert_fault(&from_source, Fault::WrongCombination, &|draft| draft.body.coding[0] = Element::ONE);
    for (fault, sources) in [(Fault::ForgedInput, SourceSet(0)), (Fault::ForgedInput, SourceSet(3))] {
        assert_fault(&honest, fault, &|draft| {
            let Token::Pip(helpers) = &mut draft.body.token else { unreachable!() };
            helpers[0].sources = sources;
        });
    }
}

#[test]
fn leaving_a_parent_out_convicts_unless_it_is_listed_and_no_list_waives_a_hard_policy() {
    for (policy, listed) in [
        ("", Err(Doubt::NothingWrong)),
        ("nodes.N.require = ['B']", Ok(Fault::MissingParent)),
        ("nodes.N.at_least = 2", Ok(Fault::TooFewParents)),
    ] {
        let mut lab = lab(&format!("version = 2\n{DIAMOND}\n{policy}"));
        let frames = lab.received("N", 0);
        let draft = coded_over(&mut lab, 0, &[(0, &frames[0])]);
        let (b, d) = (lab.id("B"), lab.id("D"));
        let mut verdict = |absent: &[NodeId]| {
            let frame = lab.sign("N", draft.head.encode_without(&lab.manifest, &draft.body, absent));
            lab.verdict(&frame, &[])
        };
        assert_eq!(verdict(&[b]), listed, "{policy}");
        assert!(matches!(verdict(&[]), Ok(Fault::MissingParent | Fault::TooFewParents)), "{policy}");
        assert_eq!([verdict(&[b, b]), verdict(&[d])], [Ok(Fault::Malformed); 2], "{policy}");
    }
}

#[test]
fn a_vector_sigma_has_one_form_and_is_the_coding_vector() {
    let mut lab = lab(&format!("version = 2\ntokens = 'vectors'\n{DIAMOND}"));
    let honest = lab.draft("N", "D", 0);
    let (mut stated, mut padded, mut other) = (honest.clone(), honest.clone(), honest.clone());
    stated.body.coding = vec![Element::ONE; 8];
    padded.head.sigma.truncate(1 + 32);
    padded.head.sigma.extend([0; 32]);
    other.body.payload = lab.draft("N", "D", 1).body.payload;
    assert_guilty(&mut lab, &stated, Fault::Malformed);
    assert_guilty(&mut lab, &padded, Fault::Malformed);
    assert_guilty(&mut lab, &other, Fault::Polluted);
}

#[test]
fn a_false_excuse_does_not_clear_a_frame() {
    let mut lab = lab(DIAMOND);
    let frames = lab.received("N", 0);
    let mut draft = coded_over(&mut lab, 0, &[(0, &frames[0])]);
    draft.body.excused = vec![lab.id("B")];
    assert_eq!(lab.verdict(&lab.seal(&draft), &[]), Err(Doubt::UnknownConviction(lab.id("B"))));
}

#[test]
fn a_second_certificate_makes_no_second_parent() {
    let mut testbed = testbed(&format!("version = 2\n{SMALL}\ndynamic = true\n{DIAMOND}\nnodes.N.at_least = 2"));
    let mut roster = Roster::new(testbed.network.clone());
    roster.set_key("A", testbed.keys["A"].public()).unwrap();
    let twin = roster.certify("A", &testbed.manifest, &testbed.authority, &mut snc::crypto::Rng::seeded(99)).unwrap();
    let mut node = testbed.node("N", Options::default()).unwrap();
    let id = node.add_certificate(twin.bytes()).unwrap();
    assert!(node.add_parent(id).unwrap_err().to_string().contains("no second node"));

    // N takes both all the same, and its child counts one.
    let mut roster = Roster::new(testbed.network.clone());
    roster.set_key("B", testbed.keys["A"].public()).unwrap();
    let twin = roster.certify("B", &testbed.manifest, &testbed.authority, &mut snc::crypto::Rng::seeded(98)).unwrap();
    testbed.certificates.insert("B".into(), twin.clone());
    testbed.keys.remove("B");
    let mut lab = Lab::new(testbed);
    let (duty, directory) =
        (snc::network::Duty::new(&lab.manifest, lab.signer("N").member(), &[], &[]), lab.verifier.directory_mut());
    let mut inputs = Vec::from_iter(
        directory
            .certificates()
            .values()
            .filter(|it| it.member().name != "N")
            .map(|it| snc::network::InputId { parent: it.member().id, lane: 0 }),
    );
    inputs.sort();
    assert!(inputs.len() == 2 && !duty.has_enough(directory, &inputs));
}

#[test]
fn padding_is_taken_off_evidence_before_it_is_passed_on() {
    let mut lab = lab(DIAMOND);
    let mut draft = lab.draft("N", "D", 0);
    draft.body.payload[0] = Element::ONE;
    let plain = lab.evidence(&lab.seal(&draft), &[]);
    let later = Descriptor {
        first: round(1 << 40),
        rounds: 1,
        ..Descriptor::clone(lab.verifier.descriptor(&draft.head.descriptors[0]).unwrap())
    };
    let (junk, later) = (vec![7; 30_000], lab.sign("S", later.encode(&lab.manifest, lab.id("S"))));
    let mut padded = Evidence::parse(&plain).unwrap();
    padded.descriptors.extend([&junk[..], &later]);
    padded.certificates.push(&junk);
    padded.response = &junk;
    assert_eq!(judge(&lab.manifest, &padded.encode(Suite::Ed25519)).unwrap().unwrap().evidence(), plain);
}

#[test]
fn a_seal_longer_than_a_burst_needs_cuts_no_honest_path() {
    let mut trial = Trial::plain(&format!("burst = 1\n{DIAMOND}\nnodes.N.at_least = 1"));
    let testbed = trial.world.testbed().clone();
    let limit = Sizes::of(&testbed.manifest).largest;
    trial.world.tap = Some(Box::new(move |from, _, bytes| {
        let envelope = Envelope::parse(bytes).unwrap();
        if from == "A" && envelope.kind == Kind::Frame {
            let message = Unsealed::with_body(&testbed.manifest, Kind::Frame, envelope.from, envelope.body).unwrap();
            let seals = Seal::burst(Suite::Ed25519, &testbed.keys["A"], vec![message.statement(); 64]).unwrap();
            *bytes = message.seal(&seals[0]);
            let mut verifier = snc::protocol::Verifier::new(testbed.manifest.clone());
            assert_eq!(verifier.check_helper(bytes).map(drop).map_err(Reject::from), Err(Doubt::BadSeal.into()));
        }
        assert!(from == "A" || bytes.len() <= limit);
        true
    }));
    trial.send("S", data(4000)).run().assert_delivered();
}

#[test]
fn no_evidence_event_exceeds_the_promised_size() {
    let mut trial = Trial::small(&format!("protocol = 'log-pip'\n{BUTTERFLY}"));
    trial.world.cheat("N", Cheat::Coefficients).unwrap();
    let most = Sizes::of(&trial.world.testbed().manifest).evidence;
    trial.send("S", data(4000)).run().run_for(1000);
    assert!(
        trial.count(
            "S",
            |event| matches!(event, Event::Conviction { conviction, .. } if conviction.evidence().len() <= most)
        ) == 1
    );
}

#[test]
fn a_frame_has_one_generation_and_names_each_sources_own_descriptor() {
    let mut lab = lab("links = ['S -> N -> D', 'T -> N']\nnodes.N.protocol = 'log-pip'");
    lab.publish("T", b"other");
    let (honest, from_source) = (lab.draft("N", "D", 0), lab.draft("S", "N", 0));
    let of_t = Descriptor::clone(lab.verifier.descriptor(&honest.head.descriptors[1]).unwrap());
    let later = lab.sign("T", Descriptor { generation: 1, ..of_t }.encode(&lab.manifest, lab.id("T")));
    let (mut mixed, mut swapped, mut short, mut borrowed) = (honest.clone(), honest.clone(), honest, from_source);
    mixed.head.descriptors[1] = lab.verifier.add_descriptor(&later).unwrap().0.statement();
    swapped.head.descriptors.reverse();
    short.body.coding.pop();
    borrowed.head.sources = SourceSet::of(lab.id("T"));
    assert_guilty(&mut lab, &mixed, Fault::WrongRound);
    for draft in [swapped, short, borrowed] {
        assert_guilty(&mut lab, &draft, Fault::Malformed);
    }
}

#[test]
fn only_a_source_makes_a_descriptor_and_only_for_rounds_to_come() {
    let mut lab = lab(DIAMOND);
    let statement = lab.draft("S", "A", 0).head.descriptors[0];
    let genuine = Descriptor::clone(lab.verifier.descriptor(&statement).unwrap());
    let by_relay = lab.sign("A", genuine.encode(&lab.manifest, lab.id("A")));
    let empty = lab.sign("S", Descriptor { rounds: 0, ..genuine }.encode(&lab.manifest, lab.id("S")));
    assert_eq!(lab.verifier.add_descriptor(&by_relay).err(), Some(Doubt::Unreadable.into()));
    assert_eq!(lab.verifier.add_descriptor(&empty).err(), Some(Doubt::Expired.into()));
    let old = lab.draft("S", "A", 3);
    lab.verifier.raise_floor(round(4));
    assert_eq!(lab.check(&lab.seal(&old)).err(), Some(Doubt::Expired.into()));
}

#[test]
fn a_frame_checked_under_one_manifest_means_nothing_under_another() {
    let (mut lab, mut other) = (lab(DIAMOND), lab(&format!("epoch = 2\n{DIAMOND}")));
    let draft = lab.draft("N", "D", 0);
    let frame = lab.verifier.check_helper(&lab.seal(&draft)).unwrap();
    assert_eq!(other.verifier.verify_tokens(&[&frame], &mut other.rng), [Err(Doubt::OtherManifest.into())]);
}

#[test]
fn nobody_can_answer_for_another_node() {
    let mut lab = log_pip();
    let draft = lab.draft("N", "D", 0);
    let challenge = lab.challenge(&draft, &[0]);
    let mut wrong = draft.commitment.as_ref().unwrap().respond(challenge.frame, &challenge).unwrap();
    wrong.openings[0].inputs_path[0].0[0] ^= 1;
    let by_child = lab.sign("D", wrong.encode(&lab.manifest, lab.id("D")));
    assert_eq!(lab.verdict(&lab.seal(&draft), &by_child), Err(Doubt::NotAnAnswer));
}

#[test]
fn a_log_pip_frame_lists_no_more_inputs_than_the_manifest_allows_and_only_lanes_that_exist() {
    let list = |text: &str, edit: &dyn Fn(&mut Vec<snc::network::InputId>, NodeId)| {
        let mut lab = lab(&format!("protocol = 'log-pip'\n{}\n{text}", fan(2)));
        let (mut draft, source) = (lab.draft("N", "D", 0), lab.id("S"));
        let Token::LogPip { inputs, .. } = &mut draft.body.token else { unreachable!() };
        edit(inputs, source);
        assert_guilty(&mut lab, &draft, Fault::BadInputList);
    };
    list("dynamic = true\nmax_inputs = 2", &|inputs, parent| {
        inputs.insert(0, snc::network::InputId { parent, lane: 0 })
    });
    list("nodes.N.at_least = 1", &|inputs, _| inputs[1].lane = 1);
}

#[test]
fn nothing_expires_at_a_judge() {
    let mut lab = lab(&format!("version = 2\n{}", fan(2)));
    let (mut draft, source) = (lab.draft("S", "P0", 0), lab.id("S"));
    let mut later = Descriptor::clone(lab.verifier.descriptor(&draft.head.descriptors[0]).unwrap());
    later.first.transmission += 1;
    let message = later.encode(&lab.manifest, source).unwrap();
    let (statement, descriptor) = (message.statement(), lab.sign("S", Ok(message)));
    let publisher = snc::protocol::Publisher::new(lab.signer("S")).unwrap();
    let generation = publisher.generation(0, Digest::default(), &data(512), true).unwrap();
    draft = publisher.combine(&generation, statement, draft.head.round, lab.target("P0")).unwrap();
    let (frame, descriptors) = (lab.seal(&draft), vec![&descriptor[..]]);
    let evidence = Evidence { frame: &frame, response: &[], descriptors, certificates: Vec::new() };
    let verdict = judge(&lab.manifest, &evidence.encode(Suite::Ed25519)).unwrap();
    assert_eq!(verdict.unwrap().fault(), Fault::WrongRound);
}

#[test]
fn a_sources_frame_passes_whatever_it_excuses() {
    let mut lab = lab(&format!("version = 2\n{}", fan(2)));
    let mut draft = lab.draft("S", "P0", 0);
    draft.body.excused = vec![lab.id("N")];
    assert_eq!(lab.verdict(&lab.seal(&draft), &[]), Err(Doubt::NothingWrong));
}

#[test]
fn an_input_that_is_listed_as_absent_fills_one_place_and_not_two() {
    let mut lab = lab(&format!("version = 2\ndynamic = true\n{}", fan(2)));
    let frames = lab.received("N", 0);
    let draft = coded_over(&mut lab, 0, &[(0, &frames[0])]);
    for (listed, verdict) in [(0, Ok(Fault::MissingParent)), (1, Err(Doubt::NothingWrong))] {
        let frame = lab.sign("N", draft.head.encode_without(&lab.manifest, &draft.body, &[frames[listed].head().from]));
        assert_eq!(lab.verdict(&frame, &[]), verdict);
    }
}
