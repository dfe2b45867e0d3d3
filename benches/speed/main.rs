//! `make bench`: prints the tables of docs/performance.md, and writes target/bench.json and target/growth.json.
//!
//! An argument keeps only the rows whose names contain it. SNC_LIBRARY names the libsnc.so to measure.

mod abi;
mod baseline;
#[path = "../../tests/common/flood.rs"]
mod flood;
mod floor;
#[allow(dead_code)]
#[path = "../../tests/common/lab.rs"]
mod lab;
mod live;
mod recorded;

use abi::Library;
use flood::Flood;
use live::{Live, Work};
use recorded::Recording;
use serde_json::{Value, json};
use snc::crypto::{Rng, SecretKey, Suite};
use snc::network::Network;
use snc::sim::Testbed;
use std::path::{Path, PathBuf};
use std::time::Instant;

/// Each figure is the median of this many stretches, which alternate with those of what it is compared with.
const STRETCHES: usize = 7;

/// N has three parents with three of their own. Two more lanes to D let a generation pass in six rounds.
fn tree() -> String {
    let links = (0..9).map(|i| format!("S -> G{i} -> P{}", i / 3)).chain((0..3).map(|i| format!("P{i} -> N")));
    format!("links = {:?}", links.chain(["N -> D", "S -> D", "S -> D"].map(String::from)).collect::<Vec<_>>())
}

fn seconds_per_call(mut work: impl FnMut()) -> f64 {
    let (start, mut calls) = (Instant::now(), 0.0);
    while start.elapsed().as_secs_f64() < 0.04 {
        work();
        calls += 1.0;
    }
    start.elapsed().as_secs_f64() / calls
}

fn medians<const N: usize>(mut stretch: impl FnMut() -> [f64; N]) -> [f64; N] {
    let samples = [(); STRETCHES].map(|()| stretch());
    std::array::from_fn(|i| {
        let mut column = samples.map(|sample| sample[i]);
        column.sort_by(f64::total_cmp);
        column[STRETCHES / 2]
    })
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
    growth: Value,
}

impl Bench {
    fn testbed(&self, text: &str) -> Testbed {
        let network = Network::parse("bench", text.as_bytes(), false).unwrap();
        let authority = self.authorities[network.params().suite as usize - 1].clone();
        Testbed::with_keys(network, authority, &Default::default(), &mut Rng::seeded(2)).unwrap()
    }

    fn live(&self, text: &str, name: &'static str, rounds: usize) -> Live {
        let mut live = Live::new(self.library, &self.testbed(text), name, rounds);
        // The first bursts come before the source knows the sinks' rate.
        (0..5).for_each(|_| _ = live.run(0.0));
        live
    }

    fn wants(&self, row: &str) -> bool {
        row.contains(&self.filter)
    }

    fn record(&mut self, row: &str, [ours, baseline]: [f64; 2], target: Option<f64>, unit: &str, note: &str) {
        let ratio = ours / baseline;
        let target =
            target.map_or(String::new(), |target| format!("{target}{}", if ratio < target { " MISSED" } else { "" }));
        println!("{row:<28} {ours:>9.1} {baseline:>9.1} {ratio:>7.2}  {target:<10} {unit}{note}");
        self.rows[row] = json!({"ours": ours, "baseline": baseline, "ratio": ratio, "unit": unit});
    }

    fn node_row(&mut self, row: &str, target: f64) {
        let parts: Vec<_> = row.split('/').collect();
        let (suite, block) = (if parts[1] == "dsa" { Suite::Dsa } else { Suite::Ed25519 }, parts[2].parse().unwrap());
        let rounds = if row.ends_with("single") { 1 } else { 64 };
        let (name, lanes, links) = match parts[0] {
            "relay" => ("N", 3, tree()),
            "sink" => ("N", 3, tree().replace(r#", "N -> D", "S -> D", "S -> D""#, "")),
            _ => ("S", 1, "links = ['S -> D']".into()),
        };
        let mut live = self.live(
            &format!("suite = '{}'\nblock_size = {block}\nwindow = 64\nburst = {rounds}\n{links}", parts[1]),
            name,
            rounds,
        );
        let (mut baseline, mut floor) =
            (baseline::relay(block), floor::burst(suite, self.authorities[suite as usize - 1].clone(), block, rounds));
        let [ours, baseline, floor, burst] = medians(|| {
            let (work, floor) = (live.run(0.08), mbits(3 * rounds * block, seconds_per_call(&mut floor)));
            [
                rate(&work, block),
                mbits(3 * block, seconds_per_call(&mut baseline)),
                floor,
                (work.frames / lanes) as f64 / work.bursts as f64,
            ]
        });
        let beside = if parts[0] == "relay" {
            format!("; floor {floor:.0}, {:.2} times its cost", floor / ours)
        } else {
            String::new()
        };
        self.record(row, [ours, baseline], Some(target), "Mbit/s", &format!("; bursts of {burst:.0}{beside}"));
        if parts[0] == "relay" {
            self.rows[row]["floor"] = json!(floor);
        }
    }

    fn targets(&mut self) {
        println!("{:<28} {:>9} {:>9} {:>7}  {:<10}", "row", "ours", "baseline", "ratio", "target");
        let rows = [
            ("relay/dsa/8192", 15.0),
            ("relay/ed25519/8192", 20.0),
            ("relay/dsa/32768", 40.0),
            ("relay/ed25519/32768", 40.0),
            ("relay/ed25519/1024", 5.0),
            ("relay/ed25519/8192/single", 3.5),
            ("source/dsa/8192", 15.0),
            ("sink/dsa/8192", 15.0),
        ];
        for (row, target) in rows {
            self.wants(row).then(|| self.node_row(row, target));
        }
        for inputs in [3, 10, 50] {
            let row = format!("pip/dsa/{inputs}");
            if self.wants(&row) {
                let (recording, mut paper) =
                    (Recording::new(self.library, self.testbed(&lab::fan(inputs)), "D"), baseline::paper_input());
                let rates =
                    medians(|| [1.0 / recording.check_tokens(), 1.0 / seconds_per_call(&mut paper) / inputs as f64]);
                self.record(&row, rates, Some(5.0), "tokens/s", "");
            }
        }
    }

    fn context(&mut self, cargos: &'static Library) {
        let (mut baseline, mut zc_rlnc, mut rlnc) =
            (baseline::relay(8192), baseline::zc_rlnc(8192), baseline::rlnc(8192));
        let [baseline, zc_rlnc, rlnc] = medians(|| {
            [
                mbits(3 * 8192, seconds_per_call(&mut baseline)),
                mbits(8192, seconds_per_call(&mut zc_rlnc)),
                mbits(3 * 8192, seconds_per_call(&mut rlnc)),
            ]
        });
        self.record("context/zc-rlnc/8192", [zc_rlnc, baseline], None, "Mbit/s", "; its commitment alone");
        self.record("context/rlnc/8192", [rlnc, baseline], None, "Mbit/s", "; GF(256), no checks");

        let recording = Recording::new(self.library, self.testbed(&tree()), "N");
        let rates = medians(|| [2, 1].map(|threads| mbits(12 * 192 * 8192, recording.relay_on_threads(threads))));
        self.record("threads/dsa/8192", rates, Some(1.6), "Mbit/s", "; two threads against one");
        for bad in [1, 64] {
            let rates = medians(|| [bad, 0].map(|bad| mbits(192 * 8192, recording.check_with_bad_frames(bad).0)));
            let note = format!(
                "; checking alone, against a clean burst; {} of 192 pass",
                recording.check_with_bad_frames(bad).1
            );
            self.record(&format!("bad-frames/dsa/{bad}"), rates, None, "Mbit/s", &note);
        }

        let text = format!("suite = 'ed25519'\nwindow = 64\n{}", tree());
        let measured = std::mem::replace(&mut self.library, cargos);
        let mut from_cargo = self.live(&text, "N", 64);
        self.library = measured;
        let mut ours = self.live(&text, "N", 64);
        let rates = medians(|| [rate(&ours.run(0.05), 8192), rate(&from_cargo.run(0.05), 8192)]);
        self.record("build/ed25519/8192", rates, None, "Mbit/s", "; the library measured against cargo's own");
    }

    fn floods(&mut self) {
        let text = "suite = 'ed25519'\nprotocol = 'log-pip'\nwindow = 64\nwait_ms = 0\nstall_ms = 200\nanswer_ms = 200\n\
            sinks = ['D']\nnodes.N.require = ['A']\nlinks = ['S -> A -> N -> D', 'S -> X -> N -> Y']";
        let start = |flood| {
            let mut live = Live::new(self.library, &self.testbed(text), "N", 64).with_flood(flood);
            live.run(0.25);
            live
        };
        let (mut calm, flooded) = (start(None), Flood::ALL.map(|flood| (flood, start(Some(flood)))));
        for (flood, mut live) in flooded {
            let rates = medians(|| [rate(&live.run(0.04), 8192), rate(&calm.run(0.04), 8192)]);
            self.record(&format!("flood/{flood:?}").to_lowercase(), rates, None, "Mbit/s", "; against no flood");
        }
    }

    fn growth(&mut self) {
        println!("\n{:<24} {:>9} {:>9}   (relay, dsa)", "size", "Mbit/s", "overhead");
        let blocks = [1, 2, 4, 8, 16, 32, 64, 128, 256].map(|kib| ("block_size", kib << 10, kib << 10, 16));
        for (setting, value, block, blocks) in
            blocks.into_iter().chain([4, 8, 16, 32, 64, 128].map(|m| ("generation_size", m, 8192, m)))
        {
            let sizes = format!("block_size = {block}\ngeneration_size = {blocks}\nwindow = {}", (800 / blocks).max(8));
            let mut live = self.live(&format!("{sizes}\n{}", tree()), "N", 64);
            let [speed, frame] = medians(|| {
                let work = live.run(0.0);
                [rate(&work, block), work.sent.0 as f64 / work.sent.1 as f64]
            });
            let overhead = 1.0 - block as f64 / frame;
            println!("{:<24} {speed:>9.0} {:>8.1}%", format!("{setting} = {value}"), 100.0 * overhead);
            self.growth[setting][value.to_string()] = json!({"mbit": speed, "overhead": overhead});
        }
        println!(
            "\ninputs   PIP: sender, verifier   Log-PIP: sender, verifier   (microseconds per frame sent; dsa, 8 KiB)"
        );
        for inputs in [1, 2, 3, 5, 10, 20, 50] {
            let costs = [("pip", "N"), ("pip", "D"), ("log-pip", "N"), ("log-pip", "D")].map(|(protocol, name)| {
                let text = format!("window = 16\n{}\nnodes.N.protocol = '{protocol}'", lab::fan(inputs));
                let (mut live, lanes) = (self.live(&text, name, 64), if name == "N" { inputs } else { 1 });
                // The sender also checks its own parents, and answers each burst's challenges in a later turn.
                let work = [(); 3].map(|()| live.run(0.0));
                1e6 * work.iter().map(|it| it.seconds).sum::<f64>()
                    / work.iter().map(|it| it.frames).sum::<u64>() as f64
                    * lanes as f64
            });
            println!("{inputs:>6} {:>13.0} {:>9.0} {:>17.0} {:>9.0}", costs[0], costs[1], costs[2], costs[3]);
            self.growth["inputs"][inputs.to_string()] = json!(costs);
        }
    }
}

fn main() {
    let cargos = std::env::current_exe().unwrap().with_file_name("libsnc.so");
    let measured = std::env::var_os("SNC_LIBRARY").map_or(cargos.clone(), PathBuf::from);
    let filter = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    let authorities =
        [Suite::Dsa, Suite::Ed25519].map(|suite| SecretKey::generate(suite, None, &mut Rng::seeded(1)).unwrap());
    let mut bench =
        Bench { library: Library::load(&measured), filter, authorities, rows: json!({}), growth: json!({}) };
    bench.targets();
    bench.wants("context").then(|| bench.context(Library::load(&cargos)));
    bench.wants("flood").then(|| bench.floods());
    bench.wants("growth").then(|| bench.growth());
    if bench.filter.is_empty() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("target");
        std::fs::create_dir_all(&folder).unwrap();
        for (name, figures) in [("bench.json", &bench.rows), ("growth.json", &bench.growth)] {
            std::fs::write(folder.join(name), format!("{figures:#}\n")).unwrap();
        }
    }
}
