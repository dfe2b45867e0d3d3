//! `make bench`: prints the tables of docs/guide/performance.md, and writes target/bench.json.
//!
//! An argument keeps only the rows whose names contain it. `flood` and `growth` run the longer measurements, and
//! the path of another libsnc.so compares that with cargo's.

mod abi;
mod baseline;
#[path = "../../tests/common/flood.rs"]
mod flood;
mod floor;
mod growth;
#[allow(dead_code)]
#[path = "../../tests/common/lab.rs"]
mod lab;
mod live;
mod recorded;

use abi::Library;
use flood::Flood;
use live::{Live, Work};
use recorded::{ROUNDS, Recording};
use serde_json::{Value, json};
use snc::crypto::{Rng, SecretKey, Suite};
use snc::field::Kernel;
use snc::network::Network;
use snc::sim::Testbed;
use std::path::Path;
use std::time::Instant;

/// The target for a row's time over its floor's.
const MOST_COST: f64 = 1.3;
/// After this many rounds, bursts of 64 at each of four hops add no more than an eighth to a transmission's time.
const YOUNG_ROUNDS: u64 = 64 * 4 * 8;

/// N has three parents with three of their own. Two more lanes to D let a generation pass in six rounds.
fn tree() -> String {
    let links = (0..9).map(|i| format!("S -> G{i} -> P{}", i / 3)).chain((0..3).map(|i| format!("P{i} -> N")));
    format!("links = {:?}", links.chain(["N -> D", "S -> D", "S -> D"].map(String::from)).collect::<Vec<_>>())
}

fn seconds_per_call(mut work: impl FnMut()) -> f64 {
    let (start, mut calls) = (Instant::now(), 0.0);
    while start.elapsed().as_secs_f64() < 0.025 {
        work();
        calls += 1.0;
    }
    start.elapsed().as_secs_f64() / calls
}

/// Of fifteen short stretches, the one with the median ratio of its first two figures. The two are measured back to
/// back, so a busy neighbour on the machine slows both. Each further figure is the median of its own.
fn median<const N: usize>(mut stretch: impl FnMut() -> [f64; N]) -> [f64; N] {
    let mut samples = [(); 15].map(|()| stretch());
    samples.sort_by(|a, b| (a[0] / a[1]).total_cmp(&(b[0] / b[1])));
    let mut middle = samples[7];
    for (i, figure) in middle.iter_mut().enumerate().skip(2) {
        samples.sort_by(|a, b| a[i].total_cmp(&b[i]));
        *figure = samples[7][i];
    }
    middle
}

fn mbits(bytes: usize, seconds: f64) -> f64 {
    bytes as f64 * 8e-6 / seconds
}

fn rate(work: &Work, block: usize) -> f64 {
    mbits(work.frames as usize * block, work.seconds)
}

struct Bench {
    library: &'static Library,
    filter: String,
    authorities: [SecretKey; 2],
    rows: Value,
}

impl Bench {
    fn testbed(&self, text: &str) -> Testbed {
        // Only the `link` row times QUIC.
        let transport = if text.contains("transport") { "" } else { "transport = 'plain'" };
        let network = Network::parse("bench", format!("version = 2\n{transport}\n{text}").as_bytes(), false).unwrap();
        let authority = self.authorities[network.params().suite as usize - 1].clone();
        Testbed::with_keys(network, authority, &Default::default(), &mut Rng::seeded(2)).unwrap()
    }

    fn live(&self, text: &str, name: &'static str, rounds: usize) -> Live {
        let mut live = Live::new(self.library, &self.testbed(text), name, rounds);
        // The first bursts come before the source knows the sinks' rate.
        live.run_bursts(4);
        live
    }

    fn wants(&self, row: &str) -> bool {
        row.contains(&self.filter)
    }

    fn record(&mut self, row: &str, [ours, baseline]: [f64; 2], target: Option<f64>, unit: &str, note: &str) {
        let ratio = ours / baseline;
        let target = target
            .map_or(String::new(), |target| format!("{target:.1}{}", if ratio < target { " MISSED" } else { "" }));
        println!("{row:<28} {ours:>9.1} {baseline:>9.1} {ratio:>7.2}  {target:<10} {unit}{note}");
        self.rows[row] = json!({"ours": ours, "baseline": baseline, "ratio": ratio, "unit": unit});
    }

    /// `cost` is the row's time over its floor's. A row with no `target` of its own has the floor's.
    fn record_with_floor(&mut self, row: &str, figures: [f64; 3], target: Option<f64>, unit: &str, note: &str) {
        let [ours, baseline, cost] = figures;
        let floor = ours * cost;
        let target = target.unwrap_or(floor / MOST_COST / baseline);
        let note = format!("{note}; floor {floor:.0}, {cost:.2} times its cost");
        self.record(row, [ours, baseline], Some(target), unit, &note);
        self.rows[row]["floor"] = json!(floor);
    }

    fn node_row(&mut self, row: &str, target: Option<f64>) {
        let parts: Vec<_> = row.split('/').collect();
        let (suite, block) = (if parts[1] == "dsa" { Suite::Dsa } else { Suite::Ed25519 }, parts[2].parse().unwrap());
        let rounds = if row.ends_with("single") { 1 } else { 64 };
        let (name, lanes, links) = match parts[0] {
            "relay" => ("N", 3, tree()),
            "link" => ("N", 3, format!("transport = 'quic'\n{}", tree())),
            "sink" => ("N", 3, tree().replace(r#", "N -> D", "S -> D", "S -> D""#, "")),
            _ => ("S", 1, "links = ['S -> D']".into()),
        };
        let mut live = self.live(
            &format!("suite = '{}'\nblock_size = {block}\nwindow = 64\nburst = {rounds}\n{links}", parts[1]),
            name,
            rounds,
        );
        // Here bursts form by the clock, and they are short while a transmission is young.
        let mut frames = 0;
        while parts[0] == "link" && frames < lanes * YOUNG_ROUNDS {
            frames += live.run_bursts(1).frames;
        }
        let mut baseline = baseline::relay(block);
        let mut floor = floor::burst(live.manifest(), self.authorities[suite as usize - 1].clone(), parts[0], rounds);
        let [ours, baseline, cost, burst] = median(|| {
            let (floor, work) = (mbits(lanes as usize * rounds * block, seconds_per_call(&mut floor)), live.run(0.025));
            [
                rate(&work, block),
                mbits(3 * block, seconds_per_call(&mut baseline)),
                floor / rate(&work, block),
                (work.frames / lanes) as f64 / work.bursts as f64,
            ]
        });
        self.record_with_floor(row, [ours, baseline, cost], target, "Mbit/s", &format!("; bursts of {burst:.0}"));
    }

    fn token_row(&mut self, row: &str, inputs: usize) {
        let text = format!("tokens = 'points'\nblock_size = 8192\ngeneration_size = 16\n{}", lab::fan(inputs));
        let (recording, mut paper) = (Recording::new(self.library, self.testbed(&text), "D"), baseline::paper_input());
        let mut floor = floor::tokens(Suite::Dsa, self.authorities[Suite::Dsa as usize - 1].clone(), inputs, ROUNDS);
        let figures = median(|| {
            let (floor, ours) = (ROUNDS as f64 / seconds_per_call(&mut floor), 1.0 / recording.check_tokens());
            [ours, 1.0 / seconds_per_call(&mut paper) / inputs as f64, floor / ours]
        });
        self.record_with_floor(row, figures, Some(5.0), "tokens/s", "");
    }

    fn targets(&mut self) {
        println!("{:<28} {:>9} {:>9} {:>7}  {:<10}", "row", "ours", "baseline", "ratio", "target");
        // Some with a target of their own under AVX-512 IFMA.
        let rows = [
            ("relay/dsa/8192", Some(44.0)),
            ("relay/ed25519/8192", Some(85.0)),
            ("relay/dsa/32768", Some(100.0)),
            ("relay/ed25519/32768", Some(140.0)),
            ("relay/ed25519/1024", Some(26.0)),
            ("relay/ed25519/8192/single", None),
            ("link/dsa/32768", Some(70.0)),
            ("source/dsa/8192", None),
            ("source/dsa/32768", Some(90.0)),
            ("sink/dsa/8192", None),
            ("sink/dsa/32768", Some(78.0)),
        ];
        for (row, with_ifma) in rows {
            if self.wants(row) {
                self.node_row(row, with_ifma.filter(|_| Kernel::available()[0] == Kernel::Avx512Ifma));
            }
        }
        for inputs in [3, 10, 50] {
            let row = format!("pip/dsa/{inputs}");
            if self.wants(&row) {
                self.token_row(&row, inputs);
            }
        }
    }

    fn context(&mut self) {
        let (mut baseline, mut zc_rlnc, mut rlnc) =
            (baseline::relay(8192), baseline::zc_rlnc(8192), baseline::rlnc(8192));
        let [baseline, zc_rlnc, rlnc] = median(|| {
            [
                mbits(3 * 8192, seconds_per_call(&mut baseline)),
                mbits(8192, seconds_per_call(&mut zc_rlnc)),
                mbits(3 * 8192, seconds_per_call(&mut rlnc)),
            ]
        });
        self.record("context/zc-rlnc/8192", [zc_rlnc, baseline], None, "Mbit/s", "; its commitment alone");
        self.record("context/rlnc/8192", [rlnc, baseline], None, "Mbit/s", "; GF(256), no checks");

        let recording = Recording::new(self.library, self.testbed(&format!("block_size = 8192\n{}", tree())), "N");
        let rates = median(|| [2, 1].map(|threads| mbits(12 * 192 * 8192, recording.relay_on_threads(threads))));
        self.record("threads/dsa/8192", rates, Some(1.6), "Mbit/s", "; two threads against one");
        for bad in [1, 64] {
            let rates = median(|| [bad, 0].map(|bad| mbits(192 * 8192, recording.check_with_bad_frames(bad).0)));
            let note = format!(
                "; checking alone, against a clean burst; {} of 192 pass",
                recording.check_with_bad_frames(bad).1
            );
            self.record(&format!("bad-frames/dsa/{bad}"), rates, None, "Mbit/s", &note);
        }
    }

    fn compare(&mut self, other: &'static Library) {
        let text = format!("suite = 'ed25519'\nblock_size = 8192\nwindow = 64\n{}", tree());
        let mut from_cargo = self.live(&text, "N", 64);
        self.library = other;
        let mut ours = self.live(&text, "N", 64);
        let rates = median(|| [rate(&ours.run(0.05), 8192), rate(&from_cargo.run(0.05), 8192)]);
        self.record("build/ed25519/8192", rates, None, "Mbit/s", "; against cargo's build");
    }

    fn floods(&mut self) {
        let text = "suite = 'ed25519'\nprotocol = 'log-pip'\ntokens = 'points'\nblock_size = 8192\nwindow = 64\nwait_ms = 0\nstall_ms = 200\nanswer_ms = 200\n\
            sinks = ['D']\nnodes.N.require = ['A']\nlinks = ['S -> A -> N -> D', 'S -> X -> N -> Y']";
        let start = |flood| {
            let mut live = Live::new(self.library, &self.testbed(text), "N", 64).with_flood(flood);
            live.run(0.25);
            live
        };
        let (mut calm, flooded) = (start(None), Flood::ALL.map(|flood| (flood, start(Some(flood)))));
        for (flood, mut live) in flooded {
            let rates = median(|| [rate(&live.run(0.04), 8192), rate(&calm.run(0.04), 8192)]);
            self.record(&format!("flood/{flood:?}").to_lowercase(), rates, None, "Mbit/s", "; against no flood");
        }
    }
}

fn main() {
    let cargos = std::env::current_exe().unwrap().with_file_name("libsnc.so");
    let filter = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    let authorities =
        [Suite::Dsa, Suite::Ed25519].map(|suite| SecretKey::generate(suite, None, &mut Rng::seeded(1)).unwrap());
    let mut bench = Bench { library: Library::load(&cargos), filter, authorities, rows: json!({}) };
    bench.targets();
    bench.wants("context").then(|| bench.context());
    let (name, figures) = match &bench.filter[..] {
        "" => ("bench.json", &bench.rows),
        "growth" => ("growth.json", &growth::measure(&bench)),
        "flood" => return bench.floods(),
        path if path.ends_with(".so") => return bench.compare(Library::load(Path::new(path))),
        _ => return,
    };
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("target");
    std::fs::create_dir_all(&folder).unwrap();
    std::fs::write(folder.join(name), format!("{figures:#}\n")).unwrap();
}
