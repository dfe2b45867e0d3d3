//! The files in tests/vectors open with the verdicts listed beside them, in this and every later version.

use crate::lab::{Lab, round};
use crate::support::*;
use snc::crypto::{PublicKey, SecretKey};
use snc::field::Element;
use snc::network::{Manifest, Network, Roster};
use snc::protocol::{Reject, Signer, Verifier, judge};
use snc::wire::*;
use std::fs;
use std::path::Path;

const SETS: [&str; 5] = ["ed25519", "dsa", "paper", "bfkw", "dynamic"];
const DATA: &[u8] = b"Every node checks that its parents coded, and can prove it when they did not.";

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
        Kind::Evidence => {
            Err(judge(verifier.manifest(), bytes).unwrap().map_or_else(Reject::from, |it| it.fault().into()))
        }
        _ => {
            let (envelope, manifest) = (Envelope::parse(bytes).unwrap(), verifier.manifest().clone());
            let again = match envelope.kind {
                Kind::Challenge => Challenge::parse(&envelope).unwrap().encode(&manifest, envelope.from),
                Kind::Status => Status::parse(&envelope).unwrap().encode(&manifest, envelope.from),
                _ => Ack::parse(&envelope).unwrap().encode(&manifest, envelope.from),
            };
            assert_eq!(again.unwrap().seal(&envelope.seal), bytes);
            verifier.authenticate(&envelope).map_err(Reject::from)
        }
    };
    match finding {
        Ok(()) => "passed 0".into(),
        Err(Reject::Guilty(fault)) => format!("guilty {}", fault as u32),
        Err(Reject::Unproven(_)) => "unproven 0".into(),
    }
}

#[test]
fn version_1_opens_with_its_verdicts() {
    for set in SETS {
        let read = |name: &str| fs::read(root().join("tests/vectors/v1").join(set).join(name)).unwrap();
        let authority = PublicKey::from_pem(&read("authority.pub")).unwrap();
        let mut verifier = Verifier::new(Manifest::open(&read("manifest.snc"), &authority, true).unwrap());
        let verdicts = String::from_utf8(read("verdicts.txt")).unwrap();
        assert!(verdicts.lines().count() >= 18);
        for (name, expected) in verdicts.lines().map(|line| line.split_once(' ').unwrap()) {
            assert_eq!(verdict(&mut verifier, &read(name), &read("M-D.frame")), expected, "{set}/{name}");
        }
        // The source's stored key still fits its stored generators, and a manifest can be signed from them again.
        let source = SecretKey::from_pem(&read("S.key")).unwrap();
        snc::protocol::Publisher::new(&Signer::new(verifier.directory(), &source).unwrap()).unwrap();
        let network = Network::parse("net.toml", &read("net.toml"), true).unwrap();
        let mut roster = Roster::new(network.clone());
        for name in network.nodes().iter().map(|node| &node.name) {
            roster.set_key(name, SecretKey::from_pem(&read(&format!("{name}.key"))).unwrap().public()).unwrap();
        }
        roster.set_generators(read("S.generators"));
        let signed = roster.sign(&source, &mut snc::crypto::OsEntropy).unwrap();
        assert_eq!(signed.params(), verifier.manifest().params());
    }
}

fn write_set(folder: &Path, set: &str) {
    let suite = if set == "dynamic" { "suite = 'ed25519'\ndynamic = true".into() } else { format!("suite = '{set}'") };
    let text = format!(
        "{suite}\nblock_size = 40\ngeneration_size = 2\n\
         links = ['S -> A -> N -> M -> D', 'S -> B -> N', 'B -> M']\nnodes.M.protocol = 'log-pip'\n"
    );
    let (mut lab, mut verdicts) = (Lab::new(testbed(&text)), String::new());
    let (testbed, manifest) = (lab.testbed.clone(), lab.manifest.clone());
    fs::create_dir_all(folder).unwrap();
    let write = |name: &str, bytes: &[u8]| {
        std::io::Write::write_all(&mut fs::File::create_new(folder.join(name)).unwrap(), bytes).unwrap()
    };
    let mut add = |name: &str, verdict: &str, bytes: &[u8]| {
        write(name, bytes);
        verdicts += &format!("{name} {verdict}\n");
    };
    write("net.toml", text.as_bytes());
    write("data.txt", DATA);
    write("manifest.snc", manifest.bytes());
    write("authority.pub", testbed.authority.public().to_pem().unwrap().as_bytes());
    write("S.generators", &snc::network::Generators::publish(&testbed.network, &testbed.keys["S"]).unwrap());
    testbed.keys.iter().for_each(|(name, key)| write(&format!("{name}.key"), key.to_pem().unwrap().as_bytes()));
    testbed.certificates.iter().for_each(|(name, it)| add(&format!("{name}.cert"), "passed 0", it.bytes()));
    add("S.descriptor", "passed 0", &lab.publish("S", DATA));

    // Each node seals its frames as one burst.
    let mut frames = std::collections::BTreeMap::<&str, Vec<_>>::new();
    let mut last = None;
    for (from, children) in [("S", &["A", "B"][..]), ("A", &["N"]), ("B", &["N", "M"]), ("N", &["M"]), ("M", &["D"])] {
        let inputs = frames.get(from).map(|frames| lab.inputs(from, frames));
        let mut code = |to: &&str| match &inputs {
            Some(inputs) => inputs.combine(lab.target(to)).unwrap(),
            None => lab.draft(from, to, 0),
        };
        let drafts: Vec<_> = children.iter().map(&mut code).collect();
        let burst =
            lab.signer(from).seal(drafts.iter().map(|draft| draft.encode(&manifest).unwrap()).collect()).unwrap();
        for (to, bytes) in children.iter().zip(burst) {
            add(&format!("{from}-{to}.frame"), "passed 0", &bytes);
            frames.entry(to).or_default().push(lab.check(&bytes).unwrap());
            last = Some((drafts[0].clone(), bytes));
        }
    }
    let (draft, frame) = last.unwrap();
    let challenge = lab.challenge(&draft, &[0, 1]);
    let response = lab.respond(&draft, &challenge, |_| {});
    add("D.challenge", "passed 0", &lab.sign("D", challenge.encode(&manifest, lab.id("D"))));
    add("M.response", "passed 0", &response);
    let ack = Ack { mark: round(2), next: 1, done: true, rate: 1, missing: vec![2] };
    let ack = lab.sign("D", ack.encode(&manifest, lab.id("D")));
    add("D.ack", "passed 0", &ack);
    let (a, lanes) = (lab.id("A"), vec![LaneStatus { base: round(1), bitmap: vec![6] }]);
    let needs = vec![Need::Descriptor(draft.head.descriptors[0]), Need::Certificate(a), Need::Evidence(a, 300)];
    let chunk = Some(Chunk { accused: a, total: 500, offset: 300, bytes: vec![1, 2, 3] });
    let status = Status {
        to: lab.id("M"),
        serial: 7,
        echo: 6,
        limit: round(64),
        lanes,
        needs,
        chunk,
        acks: vec![ack],
        ..Status::default()
    };
    add("D.status", "passed 0", &lab.sign("D", status.encode(&manifest, lab.id("D"))));
    add("innocent.evidence", "unproven 0", &lab.evidence(&frame, &response));
    add("altered.frame", "unproven 0", &[&frame[..60], &[frame[60] ^ 1], &frame[61..]].concat());

    let (mut polluted, mut forwarded) = (lab.draft("N", "M", 0), lab.draft("N", "M", 0));
    polluted.body.payload[0] = Element::ONE;
    lab.recode(&mut forwarded, &[(Element::ONE, &frames["N"][0])]);
    for (name, verdict, bytes) in
        [("polluted", "guilty 5", lab.seal(&polluted)), ("forwarded", "guilty 13", lab.seal(&forwarded))]
    {
        add(&format!("{name}.frame"), verdict, &bytes);
        add(&format!("{name}.evidence"), verdict, &lab.evidence(&bytes, &[]));
    }
    let inputs = lab.inputs("M", &frames["M"]);
    let (skipped, _) = lab.without(&inputs, "D", 1, false);
    let response = lab.respond(&skipped, &lab.challenge(&skipped, &[1]), |_| {});
    add("skipped.evidence", "guilty 13", &lab.evidence(&lab.seal(&skipped), &response));
    write("verdicts.txt", verdicts.as_bytes());
}

#[test]
#[ignore = "writes the vectors of a new format version; it never replaces a file"]
fn write_vectors() {
    SETS.iter().for_each(|set| write_set(&root().join(format!("tests/vectors/v{VERSION}/{set}")), set));
}
