//! Each departure from the paper, with the cheat that it stops carried out.

use crate::lab::{Lab, fan, round};
use crate::support::*;
use num_bigint::BigUint;
use snc::coding::Echelon;
use snc::crypto::{Digest, KeyValidator, PublicKey, Rng, Suite};
use snc::field::Element;
use snc::network::SourceSet;
use snc::protocol::*;
use snc::sim::Cheat;
use snc::wire::{Challenge, Descriptor, Envelope, Helper, Round, Token};
use std::sync::Arc;

pub fn lab(text: &str) -> Lab {
    let mut lab = Lab::new(testbed(&if text.contains("suite") { text.into() } else { format!("{SMALL}\n{text}") }));
    lab.publish("S", &data(lab.manifest.params().generation_bytes()));
    lab
}

/// The child and the judge must agree.
#[track_caller]
pub fn assert_guilty(lab: &mut Lab, draft: &Draft, fault: Fault) {
    let bytes = lab.seal(draft);
    assert_eq!(lab.check(&bytes).unwrap_err(), Reject::Guilty(fault));
    assert_eq!(lab.verdict(&bytes, &[]), Ok(fault));
}

/// N's frame over exactly these helpers, coded with the coefficients that D will derive for them.
pub fn coded_over(lab: &mut Lab, index: u64, inputs: &[(u8, &Arc<VerifiedFrame>)]) -> Draft {
    let mut draft = lab.draft("N", "D", index);
    let helpers: Vec<Helper> = inputs.iter().map(|(lag, frame)| frame.helper(*lag)).collect();
    let tree = inputs_tree(lab.manifest.suite(), round(index), &helpers).unwrap();
    let key = CoefficientKey::new(&lab.manifest, &draft.head, tree.root());
    lab.recode(&mut draft, &inputs.iter().map(|(_, frame)| (key.of(frame.input()), &***frame)).collect::<Vec<_>>());
    draft.body.token = match draft.body.token {
        Token::LogPip { sum_root, .. } => {
            Token::LogPip { inputs: helpers.iter().map(|it| it.input).collect(), inputs_root: *tree.root(), sum_root }
        }
        _ => Token::Pip(helpers),
    };
    draft
}

/// B sends `keep` times its packet, less as much of A's as N is about to add. N looks away and codes by the book.
/// B tries again with the coefficients that each attempt gives. Returns whether A's packet ever failed to reach D.
fn cancels(coefficients: &str, keep: Element) -> bool {
    let mut lab = lab(&format!("coefficients = '{coefficients}'\n{DIAMOND}"));
    let (field, honest) = (lab.manifest.field().clone(), lab.received("N", 0));
    let mut inputs = lab.inputs("N", &honest);
    (0..20).any(|_| {
        let (a, mut draft) = (inputs.coefficients(lab.target("D")), lab.draft("B", "N", 0));
        lab.recode(&mut draft, &[(keep, &honest[1]), (field.neg(field.mul(a[0], field.invert(a[1]))), &honest[0])]);
        let sealed = lab.verifier.check_helper(&lab.seal(&draft)).unwrap();
        let crafted = lab.verifier.verify_validity(&[&sealed], &mut lab.rng).remove(0).unwrap();
        inputs = lab.inputs("N", &[honest[0].clone(), crafted.into()]);
        let at_child = lab.check(&lab.seal(&inputs.combine(lab.target("D")).unwrap())).expect("N followed the rules");
        let mut span = Echelon::new(lab.manifest.width());
        span.insert(&field, &honest[1].packet().coding);
        !span.insert(&field, &at_child.packet().coding)
    })
}

#[test]
fn a_colluding_parent_cancels_an_honest_one_only_under_the_papers_coefficients() {
    assert_eq!(["paper", "ones", "bound"].map(|rule| cancels(rule, Element::ONE)), [true, true, false]);
}

#[test]
fn colluding_parents_make_a_node_emit_zero_only_under_the_papers_coefficients() {
    assert_eq!(["paper", "bound"].map(|rule| cancels(rule, Element::ZERO)), [true, false]);
}

#[test]
fn a_sibling_cannot_be_chosen_after_the_challenge() {
    let mut lab = lab(&format!("protocol = 'log-pip'\n{DIAMOND}"));
    let (manifest, frames) = (lab.manifest.clone(), lab.received("N", 0));
    let inputs = lab.inputs("N", &frames);
    let (draft, shares) = lab.without(&inputs, "D", 1, false);
    let left_out = (manifest.field().neg(inputs.coefficients(lab.target("D"))[1]), frames[1].sigma());
    let fitting = manifest.group().combine(&[(Element::ONE, &shares[0]), left_out]);
    let response = lab.respond(&draft, &lab.challenge(&draft, &[1]), |response| {
        response.openings[0].sum_path[0].sigma = manifest.group().encode(&fitting);
    });
    assert_eq!(lab.verdict(&lab.seal(&draft), &response), Ok(Fault::WrongCombination));
}

#[test]
fn a_padding_leaf_cannot_cancel_a_parent() {
    for parents in [3, 5, 7] {
        let mut lab = lab(&format!("protocol = 'log-pip'\n{}", fan(parents)));
        let frames = lab.received("N", 0);
        let inputs = lab.inputs("N", &frames);
        let (draft, _) = lab.without(&inputs, "D", 0, true);
        let (frame, beside_padding) = (lab.seal(&draft), lab.challenge(&draft, &[parents as u16 - 1]));
        assert!(lab.check(&frame).is_ok());
        assert_eq!(lab.verdict(&frame, &lab.respond(&draft, &beside_padding, |_| {})), Ok(Fault::BadOpening));
        let hiding_it = lab.respond(&draft, &beside_padding, |response| _ = response.openings[0].sum_path.remove(0));
        assert_eq!(lab.verdict(&frame, &hiding_it), Ok(Fault::WrongCombination));
    }
}

#[test]
fn one_input_cannot_be_opened_in_the_place_of_another() {
    let mut lab = lab(&format!("protocol = 'log-pip'\n{}", fan(4)));
    let frames = lab.received("N", 0);
    let inputs = lab.inputs("N", &frames);
    let (draft, _) = lab.without(&inputs, "D", 2, false);
    let response = lab.respond(&draft, &lab.challenge(&draft, &[0]), |response| response.challenge.positions = vec![2]);
    assert_eq!(lab.verdict(&lab.seal(&draft), &response), Ok(Fault::BadOpening));
}

#[test]
fn a_cheat_gains_nothing_by_rehearsing_the_challenge() {
    let mut lab = lab(&format!("{PLAIN}\nprotocol = 'log-pip'\n{}", fan(4)));
    let descriptor = lab.publish("S", &data(512));
    // The position that a newly started D asks for.
    let asked = |lab: &Lab, draft: &Draft| {
        let mut child = lab.testbed.node("D", Default::default()).unwrap();
        [descriptor.clone(), lab.seal(draft)].iter().for_each(|bytes| child.receive(None, bytes, 0));
        let mut sent = std::iter::from_fn(|| child.poll_transmit(500).unwrap());
        sent.find_map(|it| Challenge::parse(&Envelope::parse(it.bytes()).unwrap()).ok()).unwrap().positions[0] as usize
    };
    let frames = lab.received("N", 0);
    let inputs = lab.inputs("N", &frames);
    let mut attempts = (0..400).map(|i| (i % 4, lab.without(&inputs, "D", i % 4, false).0));
    let (left_out, draft) = attempts.find(|(left_out, draft)| asked(&lab, draft) != *left_out).unwrap();
    // The child uses the system's entropy. It misses 150 times with probability 2^-62.
    assert!((0..150).any(|_| asked(&lab, &draft) == left_out));
}

#[test]
fn log_pip_detects_at_the_rate_of_its_bound() {
    for (parents, count, frames) in [(2, 1, 1), (3, 1, 1), (5, 2, 1), (7, 1, 4), (10, 3, 2), (6, 6, 1)] {
        let found = lab(&format!("protocol = 'log-pip'\n{}", fan(parents))).detection_rate(count, frames, 600);
        let bound = 1.0 - (1.0 - count as f64 / parents as f64).powi(frames as i32);
        assert!(
            (found - bound).abs() <= 3.5 * (bound * (1.0 - bound) / 600.0).sqrt(),
            "d = {parents}: {found}, not {bound}"
        );
    }
}

#[test]
fn an_input_is_no_older_than_max_lag() {
    for max_lag in [0, 2] {
        let mut lab = lab(&format!("max_lag = {max_lag}\n{DIAMOND}"));
        let (fresh, old) =
            (lab.received("N", 5), [max_lag, max_lag + 1].map(|lag| lab.received("N", 5 - u64::from(lag))));
        let allowed = coded_over(&mut lab, 5, &[(0, &fresh[0]), (max_lag, &old[0][1])]);
        assert!(lab.check(&lab.seal(&allowed)).is_ok());
        for (claimed, fault) in [(max_lag + 1, Fault::StaleInput), (max_lag, Fault::ForgedInput)] {
            let draft = coded_over(&mut lab, 5, &[(0, &fresh[0]), (claimed, &old[1][1])]);
            assert_guilty(&mut lab, &draft, fault);
        }
    }
}

#[test]
fn an_input_that_names_no_generation_counts_for_nothing() {
    // B colludes, and seals its packet under a head with no source, which would fit any generation.
    let mut lab = lab(DIAMOND);
    let (frames, mut blank) = (lab.received("N", 0), lab.draft("B", "N", 0));
    (blank.head.sources, blank.head.descriptors) = (SourceSet(0), Vec::new());
    let seal = Envelope::parse(&lab.seal(&blank)).unwrap().seal;
    let helpers = vec![frames[0].helper(0), Helper { sources: SourceSet(0), seal, ..frames[1].helper(0) }];

    let mut draft = lab.draft("N", "D", 0);
    let tree = inputs_tree(lab.manifest.suite(), round(0), &helpers).unwrap();
    let key = CoefficientKey::new(&lab.manifest, &draft.head, tree.root());
    lab.recode(&mut draft, &Vec::from_iter(frames.iter().map(|frame| (key.of(frame.input()), &**frame))));
    draft.body.token = Token::Pip(helpers);
    assert_guilty(&mut lab, &draft, Fault::ForgedInput);
}

#[test]
fn a_threshold_counts_distinct_parents_and_not_lanes_or_repeats() {
    for protocol in ["pip", "log-pip"] {
        let links = "links = ['S -> A -> N -> D', 'A -> N', 'S -> B -> N']";
        let mut lab = lab(&format!("protocol = '{protocol}'\n{links}\nnodes.N.at_least = 2"));
        let frames = lab.received("N", 0);
        let over = |lab: &mut Lab, picks: [usize; 2]| coded_over(lab, 0, &picks.map(|pick| (0, &frames[pick])));
        for (picks, fault) in
            [([0, 1], Fault::TooFewParents), ([0, 0], Fault::BadInputList), ([2, 0], Fault::BadInputList)]
        {
            let draft = over(&mut lab, picks);
            assert_guilty(&mut lab, &draft, fault);
        }
        let enough = over(&mut lab, [1, 2]);
        assert!(lab.check(&lab.seal(&enough)).is_ok());
    }
}

#[test]
fn required_parents_attributes_and_sources_cannot_be_left_out() {
    let policies = [
        ("", Fault::MissingParent),
        ("nodes.N = { require = ['B'], at_least = 1 }", Fault::MissingParent),
        ("nodes.B.attributes = ['high']\nnodes.N.at_least_with = { high = 1 }", Fault::TooFewParents),
    ];
    for (protocol, (policy, fault)) in ["pip", "log-pip"].into_iter().flat_map(|it| policies.map(|policy| (it, policy)))
    {
        let mut lab = lab(&format!("protocol = '{protocol}'\n{DIAMOND}\n{policy}"));
        let frames = lab.received("N", 0);
        let draft = coded_over(&mut lab, 0, &[(0, &frames[0])]);
        assert_guilty(&mut lab, &draft, fault);
    }
    let mut lab = lab("links = ['S -> N -> D', 'T -> N']\nnodes.N = { at_least = 1, covers = ['S', 'T'] }");
    lab.publish("T", &data(9));
    let frames = lab.received("N", 0);
    let mut draft = coded_over(&mut lab, 0, &[(0, &frames[0])]);
    (draft.head.sources, _) = (SourceSet(1), draft.head.descriptors.pop());
    draft.body.coding.truncate(8);
    assert_guilty(&mut lab, &draft, Fault::MissingSource);
}

#[test]
fn invented_and_uncertified_parents_do_not_count() {
    let mut lab = lab(&format!("dynamic = true\n{DIAMOND}"));
    let (frames, stranger) = (lab.received("N", 0), testbed(&format!("{SMALL}\nepoch = 2\ndynamic = true\n{DIAMOND}")));
    assert!(lab.verifier.directory_mut().add(stranger.certificates["A"].bytes()).is_err());
    let mut draft = coded_over(&mut lab, 0, &[(0, &frames[0]), (0, &frames[0])]);
    assert_guilty(&mut lab, &draft, Fault::BadInputList);
    let with_second = |draft: &mut Draft, parent| {
        let Token::Pip(helpers) = &mut draft.body.token else { panic!("not PIP") };
        helpers[1].input.parent = parent;
    };
    let invented = snc::network::NodeId(u64::MAX);
    with_second(&mut draft, invented);
    assert_eq!(lab.check(&lab.seal(&draft)).unwrap_err(), Doubt::UnknownNode(invented).into());
    assert_eq!(lab.verdict(&lab.seal(&draft), &[]), Err(Doubt::UnknownNode(invented)));
    with_second(&mut draft, frames[1].head().from);
    assert_guilty(&mut lab, &draft, Fault::ForgedInput);
}

#[test]
fn a_junk_signature_on_a_known_root_is_refused() {
    let mut lab = lab(DIAMOND);
    let drafts = [0, 1].map(|index| lab.draft("A", "N", index).encode(&lab.manifest).unwrap());
    let mut burst = lab.signer("A").seal(drafts.into()).unwrap();
    assert!(lab.check(&burst[0]).is_ok());
    let in_signature = burst[1].len() - 2 - 32 - 10;
    burst[1][in_signature] ^= 1;
    assert_eq!(lab.check(&burst[1]).unwrap_err(), Doubt::BadSeal.into());
}

#[test]
fn a_second_encoding_of_a_signature_symbol_or_sigma_is_refused() {
    let add = |a: &[u8], b: &[u8]| (BigUint::from_bytes_le(a) + BigUint::from_bytes_le(b)).to_bytes_le();
    let mut lab = lab(DIAMOND);
    let (honest, order) = (lab.draft("A", "N", 0), lab.manifest.field().modulus().to_le());
    let mut bytes = lab.seal(&honest);
    let s = bytes.len() - 34..bytes.len() - 2;
    let same_residue = add(&bytes[s.clone()], &order);
    bytes[s].copy_from_slice(&same_residue);
    assert_eq!(lab.check(&bytes).unwrap_err(), Doubt::BadSeal.into());

    let mut draft = honest.clone();
    draft.body.payload[0] = Element::from_le(&add(&draft.body.payload[0].to_le(), &order));
    assert_guilty(&mut lab, &draft, Fault::Malformed);
    draft = honest;
    draft.head.sigma[31] |= 0x80;
    assert_guilty(&mut lab, &draft, Fault::Malformed);
}

#[test]
fn a_sigma_outside_the_prime_order_group_is_refused() {
    // Minus sigma differs by an element of order two, which half of all batch weights would hide.
    let mut lab = lab(&format!("suite = 'paper'\nblock_size = 38\ngeneration_size = 2\n{DIAMOND}"));
    let p = openssl::dsa::Dsa::public_key_from_der(lab.manifest.members()[0].key.der()).unwrap().p().to_vec();
    let mut draft = lab.draft("A", "N", 0);
    let negated = (BigUint::from_bytes_be(&p) - BigUint::from_bytes_be(&draft.head.sigma)).to_bytes_be();
    draft.head.sigma = [vec![0; 128 - negated.len()], negated].concat();
    assert_guilty(&mut lab, &draft, Fault::Malformed);
}

#[test]
fn a_key_that_anyone_could_sign_under_is_not_certified() {
    let mut der = authority(Suite::Ed25519).public().der().to_vec();
    der[12..].copy_from_slice(&Element::ONE.to_le());
    let refusal = KeyValidator::default().validate(Suite::Ed25519, &PublicKey::from_der(&der).unwrap()).unwrap_err();
    assert!(refusal.to_string().contains("weak"));
}

#[test]
fn a_zero_or_repeated_block_does_not_free_the_coding_vector() {
    for (suite, fill) in [("ed25519", 0), ("ed25519", 7), ("bfkw", 0), ("paper", 7)] {
        let mut lab = lab(&format!("suite = '{suite}'\nblock_size = 38\ngeneration_size = 2\n{DIAMOND}"));
        lab.publish("S", &[fill; 76]);
        let mut draft = lab.draft("A", "N", 0);
        draft.body.coding.swap(0, 1);
        assert_guilty(&mut lab, &draft, Fault::Polluted);
    }
}

#[test]
fn one_bad_frame_does_not_take_the_rest_of_its_burst_with_it() {
    let mut lab = lab(DIAMOND);
    let mut drafts: Vec<_> = (0..20).map(|i| lab.draft(["A", "B"][i % 2], "N", i as u64)).collect();
    drafts[19].body.payload[1] = Element::ONE;
    let frames: Vec<_> = drafts.iter().map(|draft| lab.verifier.check_helper(&lab.seal(draft)).unwrap()).collect();
    let results = lab.verifier.verify(&frames.iter().collect::<Vec<_>>(), &mut Rng::seeded(1));
    let refusals: Vec<_> = results.into_iter().enumerate().filter_map(|(i, result)| Some((i, result.err()?))).collect();
    assert_eq!(refusals, [(19, Fault::Polluted.into())]);
}

#[test]
fn an_honest_answer_convicts_nobody_wherever_it_is_put() {
    let mut lab = lab(&format!("protocol = 'log-pip'\n{DIAMOND}"));
    let [first, second, other_node] =
        [("N", "D", 0), ("N", "D", 1), ("A", "N", 0)].map(|(from, to, i)| lab.draft(from, to, i));
    let (frame, asked) = (lab.seal(&first), lab.challenge(&first, &[0]));
    for (draft, doubt) in
        [(&first, Doubt::NothingWrong), (&second, Doubt::NotAnAnswer), (&other_node, Doubt::NotAnAnswer)]
    {
        assert_eq!(lab.verdict(&frame, &lab.respond(draft, &lab.challenge(draft, &[0]), |_| {})), Err(doubt));
    }
    // An accuser's own signature on a wrong answer, and a challenge that would have N open the wrong trees.
    let mut wrong = second.commitment.as_ref().unwrap().respond(asked.frame, &asked).unwrap();
    assert_eq!(lab.verdict(&frame, &lab.sign("D", wrong.encode(&lab.manifest, lab.id("N")))), Err(Doubt::BadSeal));
    wrong.challenge = lab.challenge(&second, &[0]);
    assert!(second.commitment.unwrap().respond(wrong.challenge.frame, &asked).is_err());
}

#[test]
fn a_parent_is_excused_only_once_its_conviction_is_shown() {
    for (policy, after) in
        [("", None), ("nodes.N.at_least = 3", None), ("nodes.N.at_least = 2", Some(Fault::TooFewParents))]
    {
        let mut lab = lab(&format!("{}\n{policy}", fan(3)));
        let frames = lab.received("N", 0);
        let kept = &[(0, &frames[1]), (0, &frames[2])][usize::from(after.is_some())..];
        let mut draft = coded_over(&mut lab, 0, kept);
        draft.body.excused = vec![lab.id("P0")];
        let early = after.map_or(Doubt::UnknownConviction(lab.id("P0")).into(), Reject::Guilty);
        assert_eq!(lab.check(&lab.seal(&draft)).unwrap_err(), early);

        let mut polluted = lab.draft("P0", "N", 1);
        polluted.body.payload[0] = Element::ONE;
        let evidence = lab.evidence(&lab.seal(&polluted), &[]);
        lab.verifier.convict(judge(&lab.manifest, &evidence).unwrap().unwrap()).unwrap();
        assert_eq!(lab.check(&lab.seal(&draft)).err(), after.map(Reject::Guilty));
    }
}

#[test]
fn a_generation_is_good_only_for_its_own_rounds_and_transmission() {
    let mut lab = lab(&format!("protocol = 'log-pip'\n{DIAMOND}"));
    let honest = lab.draft("N", "D", 0);
    for replayed in [round(Lab::ROUNDS.into()), Round::first(2)] {
        let mut draft = honest.clone();
        draft.head.round = replayed;
        assert_guilty(&mut lab, &draft, Fault::WrongRound);
    }
    lab.verifier.raise_floor(Round::first(2));
    assert_eq!(lab.check(&lab.seal(&honest)).unwrap_err(), Doubt::Expired.into());
}

#[test]
fn no_source_can_forge_anothers_blocks() {
    let mut lab = lab("links = ['S -> N -> D', 'T -> N']");
    let own = Descriptor::parse(&Envelope::parse(&lab.publish("T", &data(100))).unwrap()).unwrap();
    let forged = lab.sign("T", Descriptor { previous: Digest([1; 32]), ..own }.encode(&lab.manifest, lab.id("S")));
    assert_eq!(lab.verifier.add_descriptor(&forged).unwrap_err(), Doubt::BadSeal.into());
    let mut draft = lab.draft("T", "N", 0);
    draft.head.sources = SourceSet::of(lab.id("S"));
    assert_guilty(&mut lab, &draft, Fault::Malformed);
    // With the relay's help: T's descriptor in S's place, and T's blocks in S's part of the coding vector.
    let mut draft = lab.draft("N", "D", 0);
    draft.body.coding.rotate_left(8);
    assert_guilty(&mut lab, &draft, Fault::Polluted);
}

#[test]
fn a_vector_is_zero_for_the_sources_that_its_frame_does_not_name() {
    const ENTRY_BYTES: usize = 16;
    let mut lab = lab("tokens = 'vectors'\nlinks = ['S -> N -> D', 'T -> N']");
    let mut draft = lab.draft("S", "N", 0);
    draft.head.sigma.extend([1; ENTRY_BYTES]);
    assert_guilty(&mut lab, &draft, Fault::Malformed);
}

#[test]
fn a_child_that_looks_away_does_not_save_a_cheat_or_frame_anyone() {
    for (protocol, cheat) in [("pip", Cheat::Forward), ("log-pip", Cheat::Skip), ("pip", Cheat::Pollute)] {
        let mut trial = Trial::small(&format!(
            "protocol = '{protocol}'\nlinks = ['S -> A -> N -> M -> D1', 'S -> B -> N -> D2', 'A -> D1', 'B -> D2']"
        ));
        let mut lenient = snc::node::Options::default();
        lenient.verify = false;
        *trial.world.node("M").unwrap() = trial.world.testbed().node("M", lenient).unwrap();
        trial.world.cheat("N", cheat).unwrap();
        assert_eq!(trial.send("S", data(6000)).run().assert_delivered().convicted(), ["N"]);
    }
}
