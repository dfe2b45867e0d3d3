//! What nodes have found out about each other.

use serde::{Deserialize, Serialize};
use snc::network::NodeId;
use snc::node::{Cause, Finding};
use snc::protocol::Fault;
use std::path::Path;

/// A daemon runs for years, so each list keeps only this many of the latest.
const KEPT: usize = 4096;
const ABSENCES_SHOWN: usize = 8;

#[derive(Serialize, Deserialize, PartialEq)]
pub struct Conviction {
    pub node: String,
    /// `None` for evidence from a neighbour.
    pub by: Option<String>,
    pub reason: String,
    pub fault: u32,
    pub evidence: Option<String>,
}

impl Conviction {
    pub fn new(node: &str, fault: Fault, by: Option<&str>, evidence: Option<&Path>) -> Self {
        let evidence = evidence.map(|path| path.to_string_lossy().into());
        Self {
            node: node.into(),
            by: by.map(String::from),
            reason: fault.reason().into(),
            fault: fault as u32,
            evidence,
        }
    }
}

/// A suspicion or an absence.
#[derive(Serialize, Deserialize, PartialEq)]
pub struct Complaint {
    pub node: String,
    pub by: String,
    pub reason: Option<String>,
}

#[derive(Clone, Serialize, Deserialize, PartialEq)]
pub struct Ends {
    pub from: String,
    pub to: String,
}

impl Ends {
    pub fn new(from: &str, to: &str) -> Self {
        Self { from: from.into(), to: to.into() }
    }
}

/// What a source finds about one link, with its figures.
#[derive(Clone, Serialize, Deserialize, PartialEq)]
pub struct LinkFinding {
    pub kind: String,
    pub from: String,
    pub to: String,
    felt_at: Ends,
    mbit: f64,
    owed: u64,
    short: u64,
    unready: u64,
    unconfirmed: u64,
    lacked: u64,
    skipped: u64,
    listed: u64,
}

impl LinkFinding {
    pub fn new(it: &Finding, name: &dyn Fn(NodeId) -> String) -> Self {
        let Finding { owed, short, unready, unconfirmed, lacked, skipped, listed, .. } = *it;
        Self {
            kind: it.kind.name().into(),
            from: name(it.parent),
            to: name(it.child),
            felt_at: Ends { from: name(it.felt_at.0), to: name(it.felt_at.1) },
            mbit: it.rate as f64 / 1e6,
            owed,
            short,
            unready,
            unconfirmed,
            lacked,
            skipped,
            listed,
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Findings {
    pub convictions: Vec<Conviction>,
    suspicions: Vec<Complaint>,
    pub absences: Vec<Complaint>,
    pub disputes: Vec<Ends>,
    pub blamed: Vec<Ends>,
    /// The links that a trace has left out.
    barred: Vec<Ends>,
    findings: Vec<LinkFinding>,
    pub pace_set_by: Option<String>,
}

fn add<T: PartialEq>(list: &mut Vec<T>, finding: T) {
    if !list.contains(&finding) {
        list.drain(..(list.len() + 1).saturating_sub(KEPT));
        list.push(finding);
    }
}

impl Complaint {
    fn new(node: &str, by: &str, cause: Option<Cause>) -> Self {
        Self { node: node.into(), by: by.into(), reason: cause.map(|cause| cause.reason().into()) }
    }

    fn line(&self, verb: &str) -> String {
        let reason = self.reason.as_ref().map_or_else(String::new, |reason| format!(": {reason}"));
        format!("{} {verb} {}{reason}", self.by, self.node)
    }
}

impl Findings {
    pub fn convict(&mut self, conviction: Conviction) {
        add(&mut self.convictions, conviction);
    }

    pub fn suspect(&mut self, node: &str, by: &str, cause: Cause) {
        add(&mut self.suspicions, Complaint::new(node, by, Some(cause)));
    }

    /// A source hears of an absence, but not of its cause.
    pub fn miss(&mut self, node: &str, by: &str, cause: Option<Cause>) {
        add(&mut self.absences, Complaint::new(node, by, cause));
    }

    pub fn dispute(&mut self, parent: &str, child: &str) {
        add(&mut self.disputes, Ends::new(parent, child));
    }

    pub fn blame(&mut self, parent: &str, child: &str) {
        add(&mut self.blamed, Ends::new(parent, child));
    }

    pub fn bar(&mut self, parent: &str, child: &str) {
        add(&mut self.barred, Ends::new(parent, child));
    }

    pub fn lift_bar(&mut self, parent: &str, child: &str) {
        self.barred.retain(|link| *link != Ends::new(parent, child));
    }

    /// Takes what a source finds in the nodes' accounts.
    pub fn measure(&mut self, findings: &[Finding], name: &dyn Fn(NodeId) -> String) {
        self.findings.clear();
        for it in findings {
            add(&mut self.findings, LinkFinding::new(it, name));
        }
    }

    /// With a manifest's path, each conviction is followed by the command that confirms it.
    pub fn lines(&self, manifest: Option<&Path>) -> Vec<String> {
        let mut lines = Vec::new();
        for Conviction { node, by, reason, evidence, .. } in &self.convictions {
            lines.push(format!("{} convicts {node}: {reason}", by.as_deref().unwrap_or("evidence")));
            if let (Some(manifest), Some(evidence)) = (manifest, evidence) {
                lines.push(format!("  snc judge --manifest {} {evidence}", manifest.display()));
            }
        }
        lines.extend(self.suspicions.iter().map(|suspicion| suspicion.line("suspects")));
        lines.extend(self.absences.iter().take(ABSENCES_SHOWN).map(|absence| absence.line("went without")));
        if self.absences.len() > ABSENCES_SHOWN {
            lines.push(format!("and {} more absences; --json lists all", self.absences.len() - ABSENCES_SHOWN));
        }
        for link in self.blamed.iter().chain(self.disputes.iter().filter(|link| !self.blamed.contains(link))) {
            let remark = if self.disputes.contains(link) { " (disputed: its ends contradict each other)" } else { "" };
            lines.push(format!("link to blame: {} -> {}{remark}", link.from, link.to));
        }
        for Ends { from, to } in &self.barred {
            lines.push(format!(
                "link left out: {from} -> {to} (a wrong frame crossed it, and neither end has shown it)"
            ));
        }
        for LinkFinding { kind, from, to, mbit, .. } in &self.findings {
            match &kind[..] {
                "bottleneck" => lines.push(format!("bottleneck: {from} -> {to}, at {mbit:.2} Mbit/s")),
                "unaccounted" => {
                    lines.push(format!("{from} -> {to} fell short, and an account is missing; blame is incomplete"))
                }
                _ => {}
            }
        }
        lines.extend(self.pace_set_by.as_deref().map(pace_in_words));
        lines
    }
}

pub fn pace_in_words(sink: &str) -> String {
    format!("{sink} has the lowest max-flow, and sets the pace for every sink")
}
