//! Networks and transfers that many tests share.

use snc::crypto::{Rng, SecretKey, Suite};
use snc::network::Network;
use snc::node::Event;
use snc::protocol::{Signer, Verifier, judge};
use snc::sim::{Faults, Testbed, Wire, World};
use std::collections::{BTreeMap, BTreeSet};
use std::io::Cursor;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

pub const BUTTERFLY: &str = r#"links = ["S -> A -> N -> D1", "S -> B -> N -> D2", "A -> D1", "B -> D2"]"#;
/// Generations of 512 bytes, so that a few kilobytes exercise windows and runs.
pub const SMALL: &str = "suite = 'ed25519'\nblock_size = 64\ngeneration_size = 8\nwindow = 4";
/// For tests that read or forge single messages, which QUIC would hide.
pub const PLAIN: &str = "transport = 'plain'";
/// Small frames, for slow virtual links.
pub const SECOND: &str = "suite = 'ed25519'\nblock_size = 2048";
pub const DIAMOND: &str = "links = ['S -> A -> N -> D', 'S -> B -> N']";
pub const ROUGH: Faults = Faults { loss: 0.1, duplicate: 0.02, reorder: 0.1, corrupt: 0.01 };

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The folder of real topologies, which is not part of the project.
pub fn topologies() -> Option<PathBuf> {
    let folder = std::env::var_os("SNC_TOPOLOGIES").map_or_else(|| root().join("../shared/topologies"), PathBuf::from);
    if !folder.is_dir() {
        use std::io::Write;
        // Past the harness's capture, so that the skip is seen.
        // The test runner would hide an `eprintln!`.
        _ = writeln!(std::io::stderr(), "SKIPPED: no topologies in {}; set SNC_TOPOLOGIES", folder.display());
    }
    folder.is_dir().then_some(folder)
}

pub fn data(len: usize) -> Vec<u8> {
    Rng::seeded(len as u64).bytes(len)
}

pub fn network(text: &str) -> Network {
    Network::parse("net.toml", text.as_bytes(), true).unwrap()
}

/// One authority per kind of key, since DSA parameters take a while to make.
pub fn authority(suite: Suite) -> SecretKey {
    static KEYS: [OnceLock<SecretKey>; 3] = [const { OnceLock::new() }; 3];
    let key = &KEYS[if suite == Suite::Bfkw { 0 } else { suite as usize - 1 }];
    key.get_or_init(|| SecretKey::generate(suite, None, &mut Rng::seeded(u64::MAX)).unwrap()).clone()
}

pub fn testbed(text: &str) -> Testbed {
    let network = network(text);
    let authority = authority(network.params().suite);
    Testbed::with_keys(network, authority, &BTreeMap::new(), &mut Rng::seeded(7)).unwrap()
}

pub fn signer(testbed: &Testbed, name: &str) -> Signer {
    Signer::new(Verifier::new(testbed.manifest.clone()).directory(), &testbed.keys[name]).unwrap()
}

/// A world that records what its sinks receive.
pub struct Trial {
    pub world: World,
    /// By source.
    pub sent: BTreeMap<String, Vec<u8>>,
    /// By sink and source.
    pub received: BTreeMap<(String, String), Vec<u8>>,
    /// Every event but data, with its node.
    pub events: Vec<(String, Event)>,
}

impl Trial {
    pub fn new(text: &str) -> Self {
        Self::of(World::new(testbed(text), 1, |_| {}).unwrap())
    }

    pub fn small(text: &str) -> Self {
        Self::new(&format!("{SMALL}\n{text}"))
    }

    pub fn plain(text: &str) -> Self {
        Self::small(&format!("{PLAIN}\n{text}"))
    }

    /// On links of 2 Mbit/s.
    pub fn second(text: &str) -> Self {
        Self::wired(&format!("{SECOND}\n{text}"), Wire::new(2.0, 5))
    }

    pub fn wired(text: &str, wire: Wire) -> Self {
        let mut trial = Self::new(text);
        trial.world.wire = wire;
        trial
    }

    pub fn of(world: World) -> Self {
        Self { world, sent: BTreeMap::new(), received: BTreeMap::new(), events: Vec::new() }
    }

    pub fn send(&mut self, source: &str, data: Vec<u8>) -> &mut Self {
        self.sent.insert(source.into(), data.clone());
        self.world.send(source, Cursor::new(data)).unwrap();
        self
    }

    /// Sends data that the source can read again.
    pub fn send_file(&mut self, source: &str, data: Vec<u8>) -> &mut Self {
        self.sent.insert(source.into(), data.clone());
        self.world.send_file(source, Cursor::new(data)).unwrap();
        self
    }

    /// When the sink had everything.
    pub fn time_of(&self, sink: &str) -> u64 {
        assert!(self.has_file(sink), "{sink} lacks the file; lost: {:?}", self.world.report.lost);
        self.world.report.completed_at[sink]
    }

    /// In Mbit/s, from the start.
    pub fn rate_of(&self, sink: &str) -> f64 {
        self.sent.values().map(Vec::len).sum::<usize>() as f64 * 8e-3 / self.time_of(sink) as f64
    }

    pub fn count(&self, node: &str, is_wanted: impl Fn(&Event) -> bool) -> usize {
        self.events.iter().filter(|(at, event)| at == node && is_wanted(event)).count()
    }

    /// Some link is blamed, and only links of this node.
    #[track_caller]
    pub fn assert_blames_only(&self, name: &str) -> &Self {
        let blamed = &self.world.report.blamed;
        assert!(!blamed.is_empty() && blamed.iter().all(|(from, to)| from == name || to == name), "{name}: {blamed:?}");
        self
    }

    /// Whether a finding of any kind names a link of this node: where a shortfall begins, or where it was felt.
    pub fn names(&self, node: &str) -> bool {
        let ends = self.world.findings().into_iter().flat_map(|it| [it.parent, it.child, it.felt_at.0, it.felt_at.1]);
        ends.into_iter().any(|end| self.world.name(end) == node)
    }

    fn drive(
        &mut self,
        drive: impl FnOnce(&mut World, &mut dyn FnMut(&str, Event) -> snc::Result<()>) -> snc::Result<()>,
    ) {
        let (manifest, Self { world, received, events, .. }) = (self.world.testbed().manifest.clone(), self);
        let mut record = |node: &str, event| {
            if let Event::Data { source, offset, bytes, .. } = event {
                let file = received.entry((node.into(), manifest.members()[source.index()].name.clone())).or_default();
                assert!(offset == 0 || offset == file.len() as u64, "data must come in order");
                file.truncate(offset as usize);
                file.extend(bytes);
            } else {
                events.push((node.into(), event));
            }
            Ok(())
        };
        drive(world, &mut record).unwrap();
    }

    pub fn step(&mut self) {
        self.drive(World::step);
    }

    pub fn run(&mut self) -> &mut Self {
        self.drive(World::run);
        self
    }

    /// Steps until some sink has this much.
    pub fn run_until_received(&mut self, bytes: usize) {
        while self.received.values().all(|file| file.len() < bytes) {
            assert!(self.world.is_sending(), "the transfer ended first");
            self.step();
        }
    }

    pub fn run_for(&mut self, milliseconds: u64) {
        let end = self.world.now() + milliseconds;
        while self.world.now() < end {
            self.step();
        }
    }

    pub fn sinks(&self) -> Vec<String> {
        self.world.testbed().network.nodes().iter().filter(|node| node.sink).map(|node| node.name.clone()).collect()
    }

    pub fn has_file(&self, sink: &str) -> bool {
        self.sent.iter().all(|(source, sent)| {
            let key = (sink.to_owned(), source.clone());
            self.world.report.complete.contains(&key) && self.received.get(&key).map_or(&[][..], Vec::as_slice) == sent
        })
    }

    #[track_caller]
    pub fn assert_delivered(&self) -> &Self {
        for sink in self.sinks() {
            assert!(self.has_file(&sink), "{sink} lacks the file; lost: {:?}", self.world.report.lost);
        }
        self
    }

    /// The convicted nodes. Each conviction that any node holds is first put before the judge.
    pub fn convicted(&self) -> Vec<String> {
        let mut names = BTreeSet::new();
        for (_, event) in &self.events {
            if let Event::Conviction { conviction, .. } = event {
                let verdict = judge(&self.world.testbed().manifest, conviction.evidence()).unwrap();
                assert_eq!(verdict.expect("the judge agrees").name(), conviction.name());
                names.insert(conviction.name().to_owned());
            }
        }
        names.into_iter().collect()
    }

    #[track_caller]
    pub fn assert_nobody_accused(&self) {
        assert_eq!(self.convicted(), [""; 0]);
        assert_eq!(self.world.report.suspicions, BTreeSet::new());
    }
}

/// What the nodes of a world have logged.
#[derive(Clone, Default)]
pub struct Journal(std::sync::Arc<std::sync::Mutex<String>>);

impl Journal {
    pub fn trial(&self, text: &str, wire: Wire) -> Trial {
        let journal = self.clone();
        let with_log = move |options: &mut snc::node::Options| {
            let journal = journal.clone();
            options.log = Some(Box::new(move |line| journal.0.lock().unwrap().push_str(&format!("{line}\n"))));
        };
        let mut trial = Trial::of(World::new(testbed(text), 1, with_log).unwrap());
        trial.world.wire = wire;
        trial
    }

    pub fn text(&self) -> String {
        self.0.lock().unwrap().clone()
    }
}

/// The seeds of a property test: `SNC_SEEDS` of them, from `SNC_FIRST_SEED` on.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    let number = |name, default: u64| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let first = number("SNC_FIRST_SEED", 0);
    first..first + number("SNC_SEEDS", usual)
}
