//! How a transfer went at each sink.

use super::findings::Findings;
use serde::{Deserialize, Serialize};
use snc::network::{Graph, Manifest, NodeId, Rates};
use std::collections::BTreeMap;

/// Rates are in Mbit/s. What is not known is `None`.
#[derive(Default, Serialize, Deserialize)]
pub struct Sink {
    pub complete: bool,
    pub path: Option<String>,
    pub first_round_rank: Option<usize>,
    pub rounds: Option<u64>,
    pub reason: Option<String>,
    pub seconds: Option<f64>,
    pub mbit: Option<f64>,
    pub max_flow_mbit: Option<f64>,
    pub min_cut: Option<usize>,
}

pub fn kbit_to_mbit(kbit: impl Into<u64>) -> f64 {
    kbit.into() as f64 / 1000.0
}

pub fn mbit(bytes: u64, seconds: f64) -> f64 {
    bytes as f64 * 8e-6 / seconds.max(1e-3)
}

impl Sink {
    /// Its rate beside its max-flow. Without stated rates, the max-flow is a number of links.
    pub fn rate_in_words(&self) -> String {
        match (self.mbit, self.max_flow_mbit, self.min_cut) {
            (Some(mbit), Some(most), _) if most > 0.0 => {
                format!("{mbit:.2} Mbit/s, {:.0}% of its max-flow of {most:.2}", 100.0 * mbit / most)
            }
            (Some(mbit), _, Some(cut)) => format!("{mbit:.2} Mbit/s over a min-cut of {cut}"),
            (Some(mbit), ..) => format!("{mbit:.2} Mbit/s"),
            (None, _, Some(cut)) => format!("min-cut {cut}"),
            (None, ..) => "on links with no limit".into(),
        }
    }
}

/// The report of `snc run`. That of `snc send` has its sinks and findings too.
#[derive(Serialize, Deserialize)]
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub struct Played {
    #[serde(default)]
    pub manifest: String,
    pub sinks: BTreeMap<String, Sink>,
    #[serde(flatten)]
    pub findings: Findings,
    #[serde(default)]
    pub bytes_sent: u64,
    #[serde(default)]
    pub bytes_overflowed: u64,
}

#[cfg(feature = "cli")]
impl Played {
    /// Prints it, or `lines` and the findings. Returns whether every sink has the file.
    pub fn print(&self, lines: &[String], json: bool) -> snc::Result<bool> {
        if json {
            crate::system::terminal::print_json(self)?;
        } else {
            lines
                .iter()
                .chain(&self.findings.lines(Some(self.manifest.as_ref())))
                .try_for_each(|line| say!("{line}"))?;
        }
        Ok(self.sinks.values().all(|sink| sink.complete))
    }
}

/// The sink with the lowest max-flow, if the stated rates would let another go faster.
pub fn pace_setter(graph: &Graph, rates: &Rates, sinks: impl Iterator<Item = NodeId>) -> Option<NodeId> {
    let flows = Vec::from_iter(sinks.filter_map(|sink| Some((rates.max_flow(graph, sink)?, sink))));
    let (least, most) = (flows.iter().min()?, flows.iter().max()?);
    (least.0 < most.0).then_some(least.1)
}

/// The name of that sink.
pub fn pace_setter_of(manifest: &Manifest) -> Option<String> {
    let sinks = manifest.members().iter().filter(|member| member.sink).map(|sink| sink.id);
    pace_setter(manifest.graph(), manifest.rates(), sinks).map(|sink| manifest.members()[sink.index()].name.clone())
}
