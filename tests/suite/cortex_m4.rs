//! `c_examples/cortex_m4` under qemu, between native nodes. `scripts/cortex_m4.py` builds it and names it in `SNC_RELAY`.

use crate::lab::{Lab, round};
use crate::support::testbed;
use crate::trace_rules::polluted;
use snc::crypto::Rng;
use snc::field::Element;
use snc::protocol::{Decoder, Lead, follow};
use snc::wire::{Beacon, Kind, Query};
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStderr, Command, Stdio};

const NETWORK: &str =
    "suite = 'ed25519'\nblock_size = 1024\ngeneration_size = 8\nlinks = ['S -> A -> N -> D', 'S -> B -> N']";
const GENERATION_BYTES: usize = 8 * 1024;
/// With `-icount shift=0` an instruction takes a nanosecond, and the board's timer has 25 MHz.
const INSTRUCTIONS_PER_TICK: u64 = 40;
const COUNTED_ROUNDS: u64 = 24;

fn framed(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u16).to_le_bytes(), message].concat()
}

struct Board {
    qemu: Child,
    log: BufReader<ChildStderr>,
    folder: tempfile::TempDir,
}

impl Board {
    fn start(lab: &Lab) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (authority, key) = (lab.manifest.authority().to_pem().unwrap(), lab.testbed.keys["N"].to_pem().unwrap());
        let files = [authority.as_bytes(), lab.manifest.bytes(), key.as_bytes()];
        std::fs::write(folder.path().join("flash"), files.map(framed).concat()).unwrap();
        let mut command = Command::new("timeout");
        command.args("300 qemu-system-arm -M mps2-an386 -display none -monitor none -serial stdio".split(' '));
        command.args("-semihosting -icount shift=0 -device loader,file=flash,addr=0x40000 -kernel".split(' '));
        command.arg(std::env::var_os("SNC_RELAY").expect("SNC_RELAY")).current_dir(&folder);
        let mut qemu = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        Self { log: BufReader::new(qemu.stderr.take().unwrap()), qemu, folder }
    }

    /// Sends the messages, and returns all that the relay sends in return, with its instructions and its stack.
    fn exchange(&mut self, messages: &[&[u8]]) -> (Vec<Vec<u8>>, [u64; 2]) {
        for message in messages.iter().chain(&[&[][..]]) {
            self.qemu.stdin.as_mut().unwrap().write_all(&framed(message)).unwrap();
        }
        let mut line = String::new();
        self.log.read_line(&mut line).unwrap();
        let numbers = Vec::from_iter(line.split(' ').filter_map(|word| word.parse::<u64>().ok()));
        assert!(line.starts_with("busy"), "the relay says: {line}");
        let (serial, mut answers) = (self.qemu.stdout.as_mut().unwrap(), Vec::new());
        loop {
            let mut len = [0; 2];
            serial.read_exact(&mut len).unwrap();
            let mut answer = vec![0; u16::from_le_bytes(len).into()];
            if answer.is_empty() {
                return (answers, [numbers[0] * INSTRUCTIONS_PER_TICK, numbers[1]]);
            }
            serial.read_exact(&mut answer).unwrap();
            answers.push(answer);
        }
    }

    fn answers(&mut self, messages: &[&[u8]]) -> Vec<Vec<u8>> {
        self.exchange(messages).0
    }

    fn judge(&self, lab: &Lab, evidence: &[u8]) -> String {
        std::fs::write(self.folder.path().join("evidence"), evidence).unwrap();
        std::fs::write(self.folder.path().join("manifest"), lab.manifest.bytes()).unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_snc"));
        command.args(["judge", "evidence", "--manifest", "manifest"]).current_dir(&self.folder);
        String::from_utf8(command.output().unwrap().stdout).unwrap()
    }

    fn print_stack(&mut self) {
        println!("m4: stack {} bytes", self.exchange(&[]).1[1]);
    }
}

impl Drop for Board {
    fn drop(&mut self) {
        // `timeout` passes this signal on to qemu.
        _ = Command::new("kill").arg(self.qemu.id().to_string()).status();
        _ = self.qemu.wait();
    }
}

fn frame(lab: &mut Lab, parent: &str, index: u64) -> Vec<u8> {
    let draft = lab.draft(parent, "N", index);
    lab.seal(&draft)
}

/// Runs honest rounds through the relay until D has the data. Returns the descriptor and the relay's last frame.
fn relay_a_generation(lab: &mut Lab, board: &mut Board, check: &str) -> (Vec<u8>, Vec<u8>) {
    let data = Rng::seeded(1).bytes(GENERATION_BYTES);
    let descriptor = lab.publish("S", &data);
    assert_eq!(board.answers(&[&descriptor]), std::slice::from_ref(&descriptor));
    let (mut decoder, mut instructions, mut last) = (Decoder::new(&lab.manifest), 0, Vec::new());
    for index in 0..COUNTED_ROUNDS {
        let (mut sent, [busy, _]) = board.exchange(&[&frame(lab, "A", index), &frame(lab, "B", index)]);
        assert_eq!(sent.len(), 1);
        last = sent.remove(0);
        decoder.insert(&lab.manifest.clone(), &lab.check(&last).unwrap());
        instructions += busy;
    }
    let known = lab.verifier.add_descriptor(&descriptor).unwrap().0;
    assert_eq!(decoder.bytes(&lab.manifest, lab.id("S"), &known), Ok(data));
    println!("m4: {check}: {} instructions", instructions / COUNTED_ROUNDS);
    (descriptor, last)
}

#[test]
#[ignore = "needs the relay's firmware and qemu; `make cross-test` runs it"]
fn the_relay_codes_answers_a_challenge_and_convicts_a_parent() {
    let mut lab = Lab::new(testbed(&format!("{NETWORK}\nnodes.N.protocol = 'log-pip'")));
    let board = &mut Board::start(&lab);
    let (_, sent) = relay_a_generation(&mut lab, board, "the paper's check");

    let sealed = lab.verifier.check_helper(&sent).unwrap();
    let challenge = lab.verifier.challenge(&sealed, 2, &mut lab.rng).unwrap();
    let response = board.answers(&[&lab.sign("D", challenge.encode(&lab.manifest, lab.id("D")))]).concat();
    assert_eq!(lab.verifier.verify_response(&sealed, Some(&challenge), &response), Ok(()));

    // B misses a round, and A goes on.
    let next = COUNTED_ROUNDS;
    let sent = board.answers(&[&frame(&mut lab, "A", next), &frame(&mut lab, "A", next + 1)]).concat();
    assert_eq!(lab.check(&sent).unwrap().absent(), [lab.id("B")]);

    let mut junk = lab.draft("B", "N", next + 1);
    junk.body.payload[0] = lab.manifest.field().add(junk.body.payload[0], Element::ONE);
    let [evidence, sent] = &board.answers(&[&lab.seal(&junk)])[..] else { panic!("expected evidence and a frame") };
    assert!(board.judge(&lab, evidence).starts_with("B is guilty"));
    assert_eq!(lab.check(sent).unwrap().head().round, round(next + 1));
    board.print_stack();
}

#[test]
#[ignore = "needs the relay's firmware and qemu; `make cross-test` runs it"]
fn the_relay_answers_a_trace_that_leads_past_it() {
    let mut lab = Lab::new(testbed(&format!("{NETWORK}\ncheck = 'hashes'")));
    let board = &mut Board::start(&lab);
    let (descriptor, _) = relay_a_generation(&mut lab, board, "check = \"hashes\"");

    // B's only input is the source's, so its lie shows at once. The source's own wrong frame does not.
    let honest = lab.draft("S", "B", COUNTED_ROUNDS);
    let wrong = lab.check(&lab.seal(&polluted(honest))).unwrap();
    let passed_on = lab.inputs("B", &[wrong]).combine(lab.target("N")).unwrap();
    let sent = board.answers(&[&frame(&mut lab, "A", COUNTED_ROUNDS), &lab.seal(&passed_on)]).concat();
    let mut beacon = Beacon::default();
    beacon.transmission = 1;
    beacon.queries =
        vec![Query { round: round(COUNTED_ROUNDS), frame: lab.verifier.check_helper(&sent).unwrap().statement() }];
    let stub = board.answers(&[&lab.sign("S", beacon.encode(&lab.manifest, lab.id("S")))]).concat();
    assert_eq!(Kind::of(&stub).unwrap().0, Kind::Frame);
    let lead = follow(&lab.manifest, lab.generation("S"), &descriptor, &stub).unwrap();
    assert!(matches!(lead, Lead::Input(wrong) if wrong.parent == lab.id("B")), "{lead:?}");
    board.print_stack();
}
