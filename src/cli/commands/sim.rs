//! `snc sim`.

use crate::args;
use crate::system::terminal;
use serde::Serialize;
use snc::Result;
use snc::sim::{Experiment, Ranks};

/// The mean rank at the sink in each of the paper's modes.
#[derive(Serialize)]
struct Row {
    min_cut: usize,
    mode1: f64,
    mode2: f64,
    mode3: f64,
    spread: [Spread; 3],
}

#[derive(Serialize)]
struct Spread {
    deviation: f64,
    min: usize,
    max: usize,
}

impl Row {
    fn new(ranks: &Ranks) -> Self {
        let [mode1, mode2, mode3] = ranks.modes.map(|mode| mode.mean);
        let spread = ranks.modes.map(|mode| Spread { deviation: mode.deviation, min: mode.min, max: mode.max });
        Self { min_cut: ranks.min_cut, mode1, mode2, mode3, spread }
    }
}

pub fn sim(&args::Sim { nodes, edges, packets, byzantine, min_cut, trials, seed, json }: &args::Sim) -> Result<()> {
    let results = Experiment { nodes, edges, packets, byzantine, min_cut, trials, seed }.run()?;
    if json {
        return terminal::print_json(&Vec::from_iter(results.iter().map(Row::new)));
    }
    say!("Rank at the sink: mean and standard deviation over {trials} graphs")?;
    let row = |ranks: &Ranks| {
        let modes = ranks.modes.map(|mode| format!("{:.2} ± {:.2}", mode.mean, mode.deviation));
        [ranks.min_cut.to_string()].into_iter().chain(modes).collect()
    };
    terminal::table(&["min-cut", "1: nothing new", "2: forward one", "3: forced to code"], results.iter().map(row))
}
