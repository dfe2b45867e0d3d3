//! Makes the vectors of the newest format version, and those for the edges of the specification.

use crate::lab::{Lab, round};
use crate::rules::coded_over;
use crate::support::*;
use crate::trace_rules::{polluted, stub};
use crate::vectors::SECOND_SETS;
use snc::field::Element;
use snc::network::{Bar, NodeId, SourceSet};
use snc::protocol::Target;
use snc::wire::*;
use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;

const DATA: &[u8] = b"Every node checks that its parents coded, and can prove it when they did not.";
const SIZES: &str = "block_size = 40\ngeneration_size = 2";
const LINKS: &str = "links = ['S -> A -> N -> M -> D', 'S -> B -> N', 'B -> M']\nnodes.M.protocol = 'log-pip'\n";

/// One folder. No file in it is ever replaced.
struct Set {
    folder: PathBuf,
    verdicts: File,
}

impl Set {
    fn new(name: &str, text: &str) -> (Self, Lab) {
        let (folder, mut lab) = (root().join("tests/vectors").join(name), Lab::new(testbed(text)));
        fs::create_dir_all(&folder).unwrap();
        let (mut set, testbed) =
            (Self { verdicts: File::create_new(folder.join("verdicts.txt")).unwrap(), folder }, lab.testbed.clone());
        set.write("net.toml", text.as_bytes());
        set.write("manifest.snc", testbed.manifest.bytes());
        set.write("authority.pub", testbed.authority.public().to_pem().unwrap().as_bytes());
        for (name, certificate) in &testbed.certificates {
            set.add(&format!("{name}.cert"), "passed 0", certificate.bytes());
        }
        set.write("data.txt", DATA);
        set.add("S.descriptor", "passed 0", &lab.publish("S", DATA));
        (set, lab)
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        File::create_new(self.folder.join(name)).unwrap().write_all(bytes).unwrap();
    }

    fn add(&mut self, name: &str, verdict: &str, bytes: &[u8]) {
        self.write(name, bytes);
        writeln!(self.verdicts, "{name} {verdict}").unwrap();
    }
}

fn add_control_messages(set: &mut Set, lab: &Lab, descriptor: snc::crypto::Digest) {
    let (manifest, a) = (&lab.manifest, lab.id("A"));
    let (mut beacon, mut report, mut echo) = (Beacon::default(), Report::default(), Echo::default());
    (beacon.transmission, beacon.nonce, beacon.tick, beacon.next_round) = (1, 0x0123_4567_89ab_cdef, 3, 2);
    (beacon.open_from, beacon.opened, beacon.rewinds, beacon.ended) = (1, 1, true, true);
    (echo.nonce, echo.tick) = (beacon.nonce, beacon.tick);
    (report.transmission, report.serial, report.room, report.echoes) = (1, 2, 64, vec![echo]);
    report.ack = Some(Ack { mark: round(2), next: 0, done: false, rate: 1, missing: vec![1] });
    report.absent = vec![lab.id("M")];
    let report = lab.sign("D", report.encode(manifest, lab.id("D")));
    set.add("S.beacon", "passed 0", &lab.sign("S", beacon.encode(manifest, lab.id("S"))));
    set.add("D.report", "passed 0", &report);
    let status = Status {
        to: lab.id("M"),
        serial: 7,
        echo: 6,
        limit: round(64),
        lanes: vec![LaneStatus { base: round(1), bitmap: vec![6] }],
        needs: vec![Need::Descriptor(descriptor), Need::Certificate(a), Need::Evidence(a, 300)],
        chunk: Some(Chunk { accused: a, total: 500, offset: 300, bytes: vec![1, 2, 3] }),
        notes: vec![report],
        ..Status::default()
    };
    set.add("D.status", "passed 0", &lab.sign("D", status.encode(manifest, lab.id("D"))));
    set.write("D.bare-status", &status.encode_bare(manifest));
}

fn write_set(name: &str) {
    let settings = match name {
        "points" => "suite = 'ed25519'\ntokens = 'points'",
        "plain" => "suite = 'ed25519'\ntokens = 'points'\ntransport = 'plain'\nrequire = 'all'",
        "dsa" => "suite = 'dsa'\ntokens = 'vectors'\nrates = { default = 10 }",
        "dynamic" => "suite = 'ed25519'\ntokens = 'vectors'\ndynamic = true",
        _ => "suite = 'ed25519'\ntokens = 'vectors'",
    };
    let (mut set, mut lab) = Set::new(&format!("v2/{name}"), &format!("version = 2\n{settings}\n{SIZES}\n{LINKS}"));
    let (testbed, manifest) = (lab.testbed.clone(), lab.manifest.clone());
    set.write("S.generators", &snc::network::Generators::publish(&testbed.network, &testbed.keys["S"]).unwrap());
    for (name, key) in &testbed.keys {
        set.write(&format!("{name}.key"), key.to_pem().unwrap().as_bytes());
    }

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
            set.add(&format!("{from}-{to}.frame"), "passed 0", &bytes);
            frames.entry(to).or_default().push(lab.check(&bytes).unwrap());
            last = Some((drafts[0].clone(), bytes));
        }
    }
    let (draft, frame) = last.unwrap();
    let challenge = lab.challenge(&draft, &[0, 1]);
    let response = lab.respond(&draft, &challenge, |_| {});
    set.add("D.challenge", "passed 0", &lab.sign("D", challenge.encode(&manifest, lab.id("D"))));
    set.add("M.response", "passed 0", &response);
    add_control_messages(&mut set, &lab, draft.head.descriptors[0]);
    set.add("innocent.evidence", "unproven 0", &lab.evidence(&frame, &response));
    set.add("altered.frame", "unproven 0", &[&frame[..60], &[frame[60] ^ 1], &frame[61..]].concat());

    let (mut polluted, mut forwarded) = (lab.draft("N", "M", 0), lab.draft("N", "M", 0));
    polluted.body.payload[0] = Element::ONE;
    lab.recode(&mut forwarded, &[(Element::ONE, &frames["N"][0])]);
    for (name, verdict, bytes) in
        [("polluted", "guilty 5", lab.seal(&polluted)), ("forwarded", "guilty 13", lab.seal(&forwarded))]
    {
        set.add(&format!("{name}.frame"), verdict, &bytes);
        set.add(&format!("{name}.evidence"), verdict, &lab.evidence(&bytes, &[]));
    }
    let inputs = lab.inputs("M", &frames["M"]);
    let (skipped, _) = lab.without(&inputs, "D", 1, false);
    let response = lab.respond(&skipped, &lab.challenge(&skipped, &[1]), |_| {});
    set.add("skipped.evidence", "guilty 13", &lab.evidence(&lab.seal(&skipped), &response));
}

/// Edges that a PIP frame from N shows.
fn add_frame_edges(set: &mut Set, lab: &mut Lab) {
    let (suite, honest) = (lab.manifest.suite(), lab.draft("N", "M", 0));
    let mut add = |name: &str, verdict, edit: &dyn Fn(&mut snc::protocol::Draft)| {
        let mut draft = honest.clone();
        edit(&mut draft);
        set.add(&format!("{name}.evidence"), verdict, &lab.evidence(&lab.seal(&draft), &[]));
    };
    let Token::Pip(helpers) = honest.body.token.clone() else { unreachable!() };
    let mut parents = Vec::from_iter(helpers.iter().map(|helper| helper.input.parent));
    parents.sort();
    add("no-parent-left", "guilty 9", &|it| {
        (it.body.excused, it.body.token) = (parents.clone(), Token::Pip(Vec::new()))
    });
    add("64-excused", "unproven 0", &|it| it.body.excused = (100..164).map(NodeId).collect());
    add("65-excused", "guilty 1", &|it| it.body.excused = (100..165).map(NodeId).collect());
    add("helper-without-sources", "guilty 12", &|it| {
        it.body.token = Token::Pip(vec![Helper { sources: SourceSet(0), ..helpers[0].clone() }, helpers[1].clone()])
    });

    let genuine = Descriptor::clone(lab.verifier.descriptor(&honest.head.descriptors[0]).unwrap());
    let descriptor = |first, rounds| {
        lab.sign("S", Descriptor { first, rounds, ..genuine.clone() }.encode(&lab.manifest, lab.id("S")))
    };
    set.add("no-rounds.descriptor", "unproven 0", &descriptor(round(5), 0));
    set.add("overflowing-run.descriptor", "passed 0", &descriptor(round(u64::MAX - 1), 5));
    set.add("run-at-the-end.descriptor", "unproven 0", &descriptor(round(u64::MAX), 5));
    let (later, mut polluted) = (descriptor(Round::first(2), 1), honest.clone());
    polluted.body.payload[0] = Element::ONE;
    let plain = lab.evidence(&lab.seal(&polluted), &[]);
    let padded = |descriptors, certificates| {
        let mut evidence = Evidence::parse(&plain).unwrap();
        evidence.descriptors.extend(vec![&later[..]; descriptors]);
        evidence.certificates = vec![&[0][..]; certificates];
        evidence.encode(suite)
    };
    set.add("later-descriptors.evidence", "guilty 5", &padded(15, 513));
    set.add("17-descriptors.evidence", "unreadable 0", &padded(16, 0));
    set.add("514-certificates.evidence", "unreadable 0", &padded(0, 514));
}

/// Edges that a response from M shows.
fn add_response_edges(set: &mut Set, lab: &mut Lab) {
    let honest = lab.draft("M", "D", 0);
    let (frame, challenge) = (lab.seal(&honest), lab.challenge(&honest, &[0]));
    set.add("one-position.challenge", "passed 0", &lab.sign("D", challenge.encode(&lab.manifest, lab.id("D"))));
    let mut add = |name: &str, verdict, edit: &dyn Fn(&mut Response)| {
        let response = lab.respond(&honest, &challenge, edit);
        set.add(&format!("{name}.evidence"), verdict, &lab.evidence(&frame, &response));
    };
    add("position-out-of-range", "guilty 14", &|it| it.challenge.positions = vec![2]);
    add("no-positions", "unproven 0", &|it| it.challenge.positions.clear());
    add("unordered-positions", "unproven 0", &|it| it.challenge.positions = vec![1, 0]);
    add("path-of-9", "guilty 14", &|it| it.openings[0].inputs_path = vec![Default::default(); 9]);
    add("path-of-10", "guilty 1", &|it| it.openings[0].inputs_path = vec![Default::default(); 10]);
    add("other-round-and-lane", "guilty 14", &|it| {
        (it.challenge.round, it.challenge.lane) = (round(77), 3);
        it.openings[0].inputs_path.clear();
    });

    let pip = lab.draft("N", "M", 0);
    let mut response = honest.commitment.as_ref().unwrap().respond(challenge.frame, &challenge).unwrap();
    response.challenge = lab.challenge(&pip, &[0]);
    let response = lab.sign("N", response.encode(&lab.manifest, lab.id("N")));
    set.add("response-to-pip.evidence", "unproven 0", &lab.evidence(&lab.seal(&pip), &response));
}

fn write_absences() {
    let text = format!("version = 2\nsuite = 'ed25519'\ntokens = 'vectors'\n{SIZES}\n{DIAMOND}");
    let (mut set, mut lab) = Set::new("edges/v2-absence", &text);
    let (frames, b) = (lab.received("N", 0), lab.id("B"));
    let draft = coded_over(&mut lab, 0, &[(0, &frames[0])]);
    for (name, verdict, absent) in [
        ("listed", "passed 0", vec![b]),
        ("unlisted", "guilty 8", vec![]),
        ("listed-twice", "guilty 1", vec![b, b]),
        ("no-parent", "guilty 1", vec![lab.id("D")]),
        ("wrong-parent", "guilty 8", vec![lab.id("A")]),
    ] {
        set.add(
            &format!("{name}.frame"),
            verdict,
            &lab.sign("N", draft.head.encode_without(&lab.manifest, &draft.body, &absent)),
        );
    }
}

/// Two sources, and a broadcast over links of two lanes and of one.
fn write_sources(name: &str, settings: &str) {
    let links = "links = ['S -> A -> N -> D', 'T -> A -> N', 'A -> D']\nnodes.A.broadcast = true\n";
    let (mut set, mut lab) = Set::new(name, &format!("{settings}\n{links}"));
    set.add("T.descriptor", "passed 0", &lab.publish("T", b"From the second source."));
    let received = lab.received("A", 0);
    let (inputs, mut frames) = (lab.inputs("A", &received), Vec::new());
    for lane in 0..2 {
        let mut draft = inputs.combine(Target { to: NodeId::BROADCAST, lane }).unwrap();
        set.add(&format!("A-lane-{lane}.frame"), "passed 0", &lab.seal(&draft));
        frames.push(lab.check(&lab.seal(&draft)).unwrap());
        if lane == 1 {
            draft.head.lane = 2;
            set.add("A-lane-2.frame", "guilty 2", &lab.seal(&draft));
        }
    }
    let draft = lab.inputs("N", &frames).combine(lab.target("D")).unwrap();
    set.add("N-D.frame", "passed 0", &lab.seal(&draft));
}

#[test]
#[ignore = "writes the vectors of a new format version; it never replaces a file"]
fn write_accounts() {
    let (mut set, lab) = Set::new("accounts", &format!("version = 2\nsuite = 'ed25519'\n{SIZES}\n{LINKS}"));
    let (mut account, mut received, mut sent) = (Account::default(), Received::default(), Sent::default());
    let mut add = |name: &str, account: &Account| {
        let bytes = lab.sign("N", account.encode(&lab.manifest, lab.id("N")));
        set.add(&format!("{name}.account"), "passed 0", &bytes);
    };
    (account.transmission, account.tick, account.serial, account.span_ms) = (1, 3, 2, 1500);
    add("empty", &account);
    (received.parent, received.owed, received.lacked, received.skipped) = (lab.id("A"), 300, 40, 30);
    (received.listed, received.until, received.lag, received.kbit) = (20, 290, 5, 9000);
    account.received.push(received);
    add("received", &account);
    (sent.child, sent.owed, sent.short, sent.unready, sent.unconfirmed) = (lab.id("M"), 280, 40, 10, 11);
    (sent.busy_ms, sent.held_ms, sent.kbit) = (700, 60, 8000);
    account.sent.push(sent);
    add("both", &account);
    account.sent[0].was_silent = true;
    add("silent", &account);
    account.is_last = true;
    add("last", &account);
}

#[test]
#[ignore = "writes the vectors of a new format version; it never replaces a file"]
fn write_vectors() {
    SECOND_SETS.into_iter().for_each(write_set);
    write_absences();
    let settings = format!("version = 2\nsuite = 'ed25519'\ntokens = 'vectors'\n{SIZES}");
    let (mut set, mut lab) = Set::new("edges/v2", &format!("{settings}\n{LINKS}"));
    add_frame_edges(&mut set, &mut lab);
    add_response_edges(&mut set, &mut lab);
    write_sources("edges/v2-sources", &settings);
}

#[test]
#[ignore = "writes the vectors of a new format version; it never replaces a file"]
fn write_traces() {
    let links = LINKS.lines().next().unwrap();
    let (mut set, mut lab) =
        Set::new("v3/ed25519", &format!("suite = 'ed25519'\ncheck = 'hashes'\n{SIZES}\n{links}\n"));
    for (name, key) in &lab.testbed.keys {
        set.write(&format!("{name}.key"), key.to_pem().unwrap().as_bytes());
    }
    for (from, to) in [("S", "A"), ("S", "B"), ("A", "N"), ("B", "N"), ("B", "M"), ("N", "M"), ("M", "D")] {
        let draft = lab.draft(from, to, 0);
        set.add(&format!("{from}-{to}.frame"), "passed 0", &lab.seal(&draft));
    }
    let (manifest, descriptor) = (lab.manifest.clone(), fs::read(set.folder.join("S.descriptor")).unwrap());
    let honest = lab.draft("N", "M", 0);
    let spoiled = polluted(honest.clone());
    // The next hop cannot tell.
    set.add("polluted.frame", "passed 0", &lab.seal(&spoiled));
    let frame = lab.check(&lab.seal(&spoiled)).unwrap();
    let used = Used { round: 0, descriptor: frame.head().descriptors[0], helper: frame.helper(0) };
    let alarm = Alarm { transmission: 1, era: 0, frames: vec![used] };
    set.add("D.alarm", "passed 0", &lab.sign("D", alarm.encode(&manifest, lab.id("D"))));
    let mut beacon = Beacon::default();
    (beacon.transmission, beacon.tick, beacon.next_round, beacon.era) = (1, 3, 1, 1);
    beacon.queries = vec![Query { round: round(0), frame: spoiled.encode(&manifest).unwrap().statement() }];
    set.add("S.beacon", "passed 0", &lab.sign("S", beacon.encode(&manifest, lab.id("S"))));
    set.write("polluted.stub", &stub(&lab, &spoiled));

    let right = Vec::from_iter(lab.received("N", 0).iter().map(|frame| frame.payload().unwrap().bytes.to_vec()));
    let swapped = Vec::from_iter(right.iter().rev().cloned());
    for (name, verdict, draft, inputs) in [
        ("polluted", "guilty 16", &spoiled, &right),
        ("innocent", "unproven 0", &honest, &right),
        ("other-inputs", "unproven 0", &spoiled, &swapped),
        ("no-inputs", "unproven 0", &spoiled, &Vec::new()),
    ] {
        let inputs = inputs.iter().map(Vec::as_slice).collect();
        let evidence = TraceEvidence { stub: &stub(&lab, draft), descriptor: &descriptor, inputs };
        set.add(&format!("{name}.evidence"), verdict, &evidence.encode(manifest.suite()));
    }
    let changed = polluted(lab.draft("A", "N", 0));
    set.add("changed-lone-input.frame", "guilty 16", &lab.seal(&changed));

    let barred = lab.publish_with("S", DATA, &[Bar { parent: lab.id("A"), child: lab.id("N") }]);
    set.write("barring.descriptor", &barred);
}
