//! A running node's figures, as Prometheus metrics and as JSON.

use crate::system::output::Output;
use serde::Serialize;
use snc::Result;
use snc::network::NodeId;
use snc::node::{Counter, LinkHealth, LinkState, Node};
use std::fmt::Write;
use std::path::Path;

/// The counters that have a metric of their own. The others count dropped messages, by reason.
const TOTALS: &[(Counter, &str, &str)] = &[
    (Counter::Accepted, "frames_accepted", "Frames from a parent that passed every check."),
    (Counter::Owed, "frames_owed", "Frames that a parent owed, in the rounds that are closed."),
    (Counter::Came, "frames_came", "Those of the owed frames that came and passed."),
    (Counter::Sent, "frames_sent", "Frames sent to a child for the first time."),
    (Counter::Repairs, "frames_repaired", "Frames sent to a child again."),
    (Counter::Challenges, "challenges", "Challenges made."),
    (Counter::Answers, "answers", "Challenges answered correctly."),
    (Counter::Absences, "absences", "Times that a parent became absent."),
    (Counter::Disputes, "disputes", "Transmissions in which the link was disputed."),
    (Counter::Suspicions, "suspicions", "Times that a parent became suspect."),
];

/// A label's value, with the three escapes that the text format has.
pub fn label(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n")
}

pub struct Page {
    text: String,
    node: String,
}

impl Page {
    /// Begins with what every node and router exports.
    pub fn new(node: &str, epoch: u64, convicted: impl Iterator<Item = String>) -> Self {
        let (mut page, convicted) = (Self { text: String::new(), node: label(node) }, Vec::from_iter(convicted));
        let alone = |value: f64| [(String::new(), value)];
        let now = std::time::SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        page.family("updated_timestamp_seconds", "When this file was written.", alone(now.as_secs() as f64));
        page.family("epoch", "The epoch of the manifest in force.", alone(epoch as f64));
        page.family("convictions", "Nodes whose keys are convicted.", alone(convicted.len() as f64));
        page.family(
            "convicted",
            "A node whose key is convicted.",
            convicted.iter().map(|name| (format!(",guilty=\"{}\"", label(name)), 1.0)),
        );

        page
    }

    pub fn write(self, path: &Path) -> Result<()> {
        let mut output = Output::new(path)?;
        output.write(self.text.as_bytes())?;
        output.publish()
    }

    /// Each sample is its further labels and its value.
    pub fn family(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = (String, f64)>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        _ = writeln!(self.text, "# HELP snc_{name} {help}\n# TYPE snc_{name} {kind}");
        for (labels, value) in samples {
            _ = writeln!(self.text, "snc_{name}{{node=\"{}\"{labels}}} {value}", self.node);
        }
    }
}

pub fn write(path: &Path, node: &Node) -> Result<()> {
    let convicted = node.convicted().map(|id| node.directory().name(id));
    let mut page = Page::new(&node.member().name, node.manifest().params().epoch, convicted);
    let mut links = Vec::new();
    for (id, health) in node.neighbours().filter_map(|id| Some((id, node.link_health(id)?))) {
        let role = if health.is_parent { "parent" } else { "child" };
        links.push((id, health, format!(",neighbour=\"{}\",role=\"{role}\"", label(&node.directory().name(id)))));
    }
    let each = |value: &dyn Fn(NodeId, &LinkHealth) -> f64| {
        Vec::from_iter(links.iter().map(|(id, health, labels)| (labels.clone(), value(*id, health))))
    };
    let alone = |value: f64| [(String::new(), value)];
    page.family("transmitting", "Whether a transmission is under way.", alone(node.is_live().into()));
    let (mut states, mut dropped) = (Vec::new(), Vec::new());
    let reasons = || Counter::NAMES.iter().filter(|(_, counter)| TOTALS.iter().all(|(own, ..)| own != counter));
    for (id, health, labels) in &links {
        states.extend(
            LinkState::NAMES
                .iter()
                .map(|(name, state)| (format!("{labels},state=\"{name}\""), (health.state == *state).into())),
        );
        dropped.extend(
            reasons()
                .map(|(name, counter)| (format!("{labels},reason=\"{name}\""), node.counter(*id, *counter) as f64)),
        );
    }
    page.family("link_state", "One for the state that a link is in.", states);
    page.family(
        "link_rate_bytes_per_second",
        "Frames on a link, over the last second.",
        each(&|_, health| health.rate as f64 / 8.0),
    );
    page.family(
        "link_round_trip_seconds",
        "A link's round trip.",
        each(&|_, health| health.round_trip_ms as f64 / 1e3),
    );
    page.family(
        "link_loss_ratio",
        "The share that was lost of what this node sent.",
        each(&|_, health| health.loss_ppm as f64 / 1e6),
    );
    page.family(
        "link_in_group",
        "Whether a link's frames go by a group.",
        each(&|_, health| health.is_in_group.into()),
    );
    for (counter, name, help) in TOTALS {
        page.family(&format!("link_{name}_total"), help, each(&|id, _| node.counter(id, *counter) as f64));
    }
    page.family("link_dropped_total", "Messages from a neighbour that were dropped.", dropped);
    let strangers = reasons()
        .map(|(name, counter)| (format!(",reason=\"{name}\""), node.counter(NodeId::BROADCAST, *counter) as f64));
    page.family("stranger_dropped_total", "Datagrams from other addresses that were dropped.", strangers);
    page.write(path)
}

/// A link of a node, in its report.
#[derive(Serialize)]
pub struct Link {
    state: &'static str,
    is_parent: bool,
    in_group: bool,
    mbit: f64,
    round_trip_ms: u64,
    loss: f64,
}

impl Link {
    pub fn new(health: &LinkHealth) -> Self {
        Self {
            state: health.state.name(),
            is_parent: health.is_parent,
            in_group: health.is_in_group,
            mbit: health.rate as f64 / 1e6,
            round_trip_ms: health.round_trip_ms,
            loss: health.loss_ppm as f64 / 1e6,
        }
    }
}
