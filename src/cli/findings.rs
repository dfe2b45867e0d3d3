//! What nodes have found out about each other, as files, JSON and lines for a person.

use crate::{files, output};
use serde_json::{Value, json};
use snc::Result;
use snc::network::{Graph, Manifest, NodeId, Rates};
use snc::node::{Cause, Finding};
use snc::protocol::{Conviction, Fault};
use std::path::{Path, PathBuf};

/// Saves the evidence, with the manifest that it is judged under beside it.
pub fn save_evidence(folder: &Path, manifest: &Manifest, conviction: &Conviction) -> Result<PathBuf> {
    let epoch = snc::text::hex(&manifest.tag());
    output::replace(&folder.join(format!("{epoch}.manifest")), manifest.bytes())?;
    let path = folder.join(format!(
        "{}-{}.evidence",
        files::file_name(conviction.name()),
        &files::fingerprint(conviction.evidence())[..12]
    ));
    output::replace(&path, conviction.evidence()).map(|()| path)
}

#[derive(Default)]
pub struct Findings {
    convictions: Vec<Value>,
    suspicions: Vec<Value>,
    absences: Vec<Value>,
    disputes: Vec<Value>,
    blamed: Vec<Value>,
    /// With their figures.
    links: Vec<Value>,
    pace_setter: Option<String>,
}

/// A daemon runs for years, so each list keeps only this many of the latest.
const KEPT: usize = 4096;

fn add(list: &mut Vec<Value>, finding: Value) {
    if !list.contains(&finding) {
        list.drain(..(list.len() + 1).saturating_sub(KEPT));
        list.push(finding);
    }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

impl Findings {
    pub fn convict(&mut self, node: &str, fault: Fault, by: Option<&str>, evidence: Option<&Path>) {
        let evidence = evidence.map(Path::to_string_lossy);
        let finding =
            json!({"node": node, "by": by, "reason": fault.reason(), "fault": fault as u32, "evidence": evidence});
        add(&mut self.convictions, finding);
    }

    pub fn suspect(&mut self, node: &str, by: &str, cause: Cause) {
        add(&mut self.suspicions, json!({"node": node, "by": by, "reason": cause.reason()}));
    }

    /// A source hears of an absence, but not of its cause.
    pub fn miss(&mut self, node: &str, by: &str, cause: Option<Cause>) {
        add(&mut self.absences, json!({"node": node, "by": by, "reason": cause.map(Cause::reason)}));
    }

    pub fn dispute(&mut self, parent: &str, child: &str) {
        add(&mut self.disputes, json!({"from": parent, "to": child}));
    }

    pub fn blame(&mut self, parent: &str, child: &str) {
        add(&mut self.blamed, json!({"from": parent, "to": child}));
    }

    /// Takes what a source finds in the nodes' accounts.
    pub fn measure(&mut self, findings: &[Finding], name: &dyn Fn(NodeId) -> String) {
        self.links.clear();
        for it in findings {
            add(&mut self.links, describe(it, name));
        }
    }

    pub fn name_pace_setter(&mut self, manifest: &Manifest) {
        let sinks = manifest.members().iter().filter(|member| member.sink).map(|sink| sink.id);
        let slowest = pace_setter(manifest.graph(), manifest.rates(), sinks);
        self.pace_setter = slowest.map(|sink| manifest.members()[sink.index()].name.clone());
    }

    pub fn add_to(&self, report: &mut Value) {
        report["convictions"] = json!(self.convictions);
        report["suspicions"] = json!(self.suspicions);
        report["absences"] = json!(self.absences);
        report["disputes"] = json!(self.disputes);
        report["blamed"] = json!(self.blamed);
        report["findings"] = json!(self.links);
        report["pace_set_by"] = json!(self.pace_setter);
    }

    /// With a manifest's path, each conviction is followed by the command that confirms it.
    pub fn lines(&self, manifest: Option<&Path>) -> Vec<String> {
        const ABSENCES_SHOWN: usize = 8;
        let mut lines = Vec::new();
        let sentence = |finding: &Value, verb: &str| {
            let reason = finding["reason"].as_str().map_or_else(String::new, |reason| format!(": {reason}"));
            format!("{} {verb} {}{reason}", finding["by"].as_str().unwrap_or("evidence"), text(&finding["node"]))
        };
        for conviction in &self.convictions {
            lines.push(sentence(conviction, "convicts"));
            if let (Some(manifest), Some(evidence)) = (manifest, conviction["evidence"].as_str()) {
                lines.push(format!("  snc judge --manifest {} {evidence}", manifest.display()));
            }
        }
        lines.extend(self.suspicions.iter().map(|suspicion| sentence(suspicion, "suspects")));
        lines.extend(self.absences.iter().take(ABSENCES_SHOWN).map(|absence| sentence(absence, "went without")));
        if self.absences.len() > ABSENCES_SHOWN {
            lines.push(format!("and {} more absences; --json lists all", self.absences.len() - ABSENCES_SHOWN));
        }
        for link in self.blamed.iter().chain(self.disputes.iter().filter(|link| !self.blamed.contains(link))) {
            let remark = if self.disputes.contains(link) { " (disputed: its ends contradict each other)" } else { "" };
            lines.push(format!("link to blame: {} -> {}{remark}", text(&link["from"]), text(&link["to"])));
        }
        for link in &self.links {
            let (from, to) = (text(&link["from"]), text(&link["to"]));
            let mbit = link["mbit"].as_f64().unwrap_or(0.0);
            match text(&link["kind"]) {
                "bottleneck" => lines.push(format!("bottleneck: {from} -> {to}, at {mbit:.2} Mbit/s")),
                "unaccounted" => {
                    lines.push(format!("{from} -> {to} fell short, and an account is missing; blame is incomplete"))
                }
                _ => {}
            }
        }
        lines.extend(self.pace_setter.as_deref().map(pace_in_words));
        lines
    }
}

/// The sink with the lowest max-flow, if the stated rates would let another go faster.
pub fn pace_setter(graph: &Graph, rates: &Rates, sinks: impl Iterator<Item = NodeId>) -> Option<NodeId> {
    let flows = Vec::from_iter(sinks.filter_map(|sink| Some((rates.max_flow(graph, sink)?, sink))));
    let (least, most) = (flows.iter().min()?, flows.iter().max()?);
    (least.0 < most.0).then_some(least.1)
}

pub fn pace_in_words(sink: &str) -> String {
    format!("{sink} has the lowest max-flow, and sets the pace for every sink")
}

/// A sink's rate beside its max-flow, both in Mbit/s. Without stated rates, the max-flow is a number of links.
pub fn rate_in_words(mbit: f64, max_flow: Option<f64>, min_cut: Option<usize>) -> String {
    match (max_flow, min_cut) {
        (Some(most), _) if most > 0.0 => {
            format!("{mbit:.2} Mbit/s, {:.0}% of its max-flow of {most:.2}", 100.0 * mbit / most)
        }
        (_, Some(cut)) => format!("{mbit:.2} Mbit/s over a min-cut of {cut}"),
        _ => format!("{mbit:.2} Mbit/s"),
    }
}

pub fn describe(it: &Finding, name: &dyn Fn(NodeId) -> String) -> Value {
    json!({
        "kind": it.kind.name(), "from": name(it.parent), "to": name(it.child),
        "felt_at": {"from": name(it.felt_at.0), "to": name(it.felt_at.1)}, "mbit": it.rate as f64 / 1e6,
        "owed": it.owed, "short": it.short, "unready": it.unready, "unconfirmed": it.unconfirmed,
        "lacked": it.lacked, "skipped": it.skipped, "listed": it.listed,
    })
}
