//! `snc sim`.

use crate::args;
use crate::system::terminal;
use serde_json::{Value, json};
use snc::Result;
use snc::sim::{Experiment, Ranks};

pub fn sim(&args::Sim { nodes, edges, packets, byzantine, min_cut, trials, seed, json }: &args::Sim) -> Result<()> {
    let results = Experiment { nodes, edges, packets, byzantine, min_cut, trials, seed }.run()?;
    if json {
        let row = |Ranks { min_cut, modes, .. }: &Ranks| {
            let spread: Value = modes
                .iter()
                .map(|mode| json!({"deviation": mode.deviation, "min": mode.min, "max": mode.max}))
                .collect();
            json!({"min_cut": min_cut, "mode1": modes[0].mean, "mode2": modes[1].mean, "mode3": modes[2].mean, "spread": spread})
        };
        return terminal::print_json(&results.iter().map(row).collect::<Value>());
    }
    say!("Rank at the sink: mean and standard deviation over {trials} graphs")?;
    let row = |ranks: &Ranks| {
        [ranks.min_cut.to_string()]
            .into_iter()
            .chain(ranks.modes.map(|mode| format!("{:.2} ± {:.2}", mode.mean, mode.deviation)))
            .collect()
    };
    terminal::table(&["min-cut", "1: nothing new", "2: forward one", "3: forced to code"], results.iter().map(row))
}
