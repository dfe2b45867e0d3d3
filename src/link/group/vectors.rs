//! The vectors in tests/vectors/group, which every release must open.

use super::bundle::Encoder;
use super::datagram::{Header, Key};
use super::hearer::Hearer;
use super::message::{Feedback, Message, Reference};
use std::fs;
use std::path::PathBuf;

const LETTERS: [&[u8]; 3] =
    [b"The first message is for this child. ", b"The second is for another. ", b"The third is for this one again."];
const SHARD_LEN: usize = 24;
/// The bundle fills four shards, and the rest are repairs.
const SHARDS: u16 = 6;
const TERM: u64 = 300;

fn path(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/vectors/group").join(name)
}

fn read(name: &str) -> Vec<u8> {
    fs::read(path(name)).unwrap()
}

fn made_today() -> Vec<(String, Vec<u8>)> {
    let key = Key { label: *b"demo", secret: core::array::from_fn(|at| at as u8).into() };
    let mut encoder = Encoder::new(LETTERS.concat(), SHARD_LEN);
    let [first, second, third] = LETTERS.map(<[u8]>::len);
    let messages = vec![0..first, first + second..first + second + third];
    let lacking = Feedback { term: TERM, latest: 5, count: 3, delay: Some(7), lacks: vec![2], ..Feedback::default() };
    let messages = [
        ("greeting", Message::Feedback(Feedback::default())),
        ("offer", Message::Offer { term: TERM, key: key.clone() }),
        ("reference", Message::Reference(Reference { bundle: 1, shape: encoder.shape, messages })),
        ("feedback", Message::Feedback(lacking)),
        ("dismissal", Message::Dismissal),
    ];
    let mut files = Vec::from(messages.map(|(name, message)| (format!("{name}.message"), message.encode().to_vec())));
    let mut add = |name: String, header, shard: &[u8]| {
        let mut datagram = Vec::new();
        key.seal(Header { sent_at: 1000, ..header }, shard, &mut datagram).unwrap();
        files.push((name, datagram));
    };
    add("probe.datagram".into(), Header { serial: 1, ..Header::default() }, &[]);
    for index in 0..SHARDS {
        let header = Header { serial: 2 + u64::from(index), bundle: 1, index, ..Header::default() };
        add(format!("{index}.datagram"), header, &encoder.shard(index, &mut Default::default()));
    }
    files
}

#[test]
#[ignore = "it makes the vectors of a new format"]
fn write_group_vectors() {
    fs::create_dir_all(path("")).unwrap();
    for (name, bytes) in made_today() {
        fs::write(path(&name), bytes).unwrap();
    }
}

#[test]
fn the_vectors_are_made_byte_for_byte() {
    for (name, bytes) in made_today() {
        assert_eq!(read(&name), bytes, "{name}");
    }
}

fn hearer_after(datagrams: &[&str]) -> Hearer {
    let mut hearer = Hearer::default();
    for message in ["offer.message", "reference.message"] {
        assert!(hearer.take(&read(message), 1000).is_ok());
    }
    for name in datagrams {
        assert!(hearer.receive(&read(&format!("{name}.datagram")), 1007));
    }
    hearer
}

#[test]
fn a_child_that_lost_two_shards_says_so_and_gets_its_messages_from_the_repairs() {
    let mut lacking = hearer_after(&["probe", "1", "3"]);
    assert_eq!((lacking.read(), lacking.feedback(1007)), (None, Some(read("feedback.message"))));
    let mut repaired = hearer_after(&["probe", "1", "3", "4", "5"]);
    assert_eq!(Vec::from_iter(core::iter::from_fn(|| repaired.read())), [LETTERS[0], LETTERS[2]]);
}

#[test]
fn a_datagram_with_any_bit_changed_counts_for_nothing() {
    let (mut hearer, genuine) = (hearer_after(&[]), read("0.datagram"));
    for bit in 0..8 * genuine.len() {
        let mut changed = genuine.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        hearer.receive(&changed, 1007);
    }
    assert!(!hearer.hears());
    hearer.receive(&genuine, 1007);
    assert!(hearer.hears());
}
