//! How cost grows with the sizes and the number of inputs, in the `dsa` suite.

use crate::live::{Live, Work};
use crate::{Bench, lab, rate, tree};
use serde_json::{Value, json};

/// The fastest of five stretches. Each has two bursts, since challenges are answered a turn later.
fn best(mut live: Live) -> Work {
    let stretches = (0..5).map(|_| live.run_bursts(2));
    stretches.max_by(|a, b| rate(a, 1).total_cmp(&rate(b, 1))).unwrap()
}

pub fn measure(bench: &Bench) -> Value {
    let mut figures = json!({});
    println!("{:<24} {:>9} {:>9}", "relay", "Mbit/s", "overhead");
    let blocks = [1, 2, 4, 8, 16, 32, 64, 128, 256].map(|kib| ("block_size", kib << 10, kib << 10, 16));
    let generations = [4, 8, 16, 32, 64, 128].map(|blocks| ("generation_size", blocks, 8192, blocks));
    for (setting, value, block, blocks) in blocks.into_iter().chain(generations) {
        let sizes = format!("block_size = {block}\ngeneration_size = {blocks}\nwindow = {}", (800 / blocks).max(8));
        let work = best(bench.live(&format!("{sizes}\n{}", tree()), "N", 64));
        let (speed, overhead) = (rate(&work, block), 1.0 - (block as u64 * work.sent.1) as f64 / work.sent.0 as f64);
        println!("{:<24} {speed:>9.0} {:>8.1}%", format!("{setting} = {value}"), 100.0 * overhead);
        figures[setting][value.to_string()] = json!({"mbit": speed, "overhead": overhead});
    }
    println!("\ninputs   PIP: sender, verifier   Log-PIP: sender, verifier   (microseconds per frame sent)");
    for inputs in [1, 2, 3, 5, 10, 20, 50] {
        let costs = [("pip", "N"), ("pip", "D"), ("log-pip", "N"), ("log-pip", "D")].map(|(protocol, name)| {
            let work = best(bench.live(
                &format!("block_size = 8192\n{}\nnodes.N.protocol = '{protocol}'", lab::fan(inputs)),
                name,
                64,
            ));
            1e6 * work.seconds / work.frames as f64 * if name == "N" { inputs as f64 } else { 1.0 }
        });
        println!("{inputs:>6} {:>13.0} {:>9.0} {:>17.0} {:>9.0}", costs[0], costs[1], costs[2], costs[3]);
        figures["inputs"][inputs.to_string()] = json!(costs);
    }
    figures
}
