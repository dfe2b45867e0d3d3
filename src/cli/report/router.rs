//! One router's status.

use super::evidence;
use super::findings::{Conviction, LinkFinding};
use super::transfer::kbit_to_mbit;
use crate::system::terminal::{bar, some_of, table};
use serde::{Deserialize, Serialize};
use snc::Result;
use snc::mesh::{self, Delivery, HookState, ItemKind, ItemStatus, Mesh, Router};
use snc::network::NodeId;
use std::collections::BTreeMap;
use std::path::Path;

/// An enum whose variants each have one word, in JSON and elsewhere.
macro_rules! words {
    ($(#[$doc:meta])* $name:ident { $($variant:ident = $word:literal),+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
        pub enum $name { $(#[serde(rename = $word)] $variant),+ }

        impl $name {
            pub const WORDS: &[(Self, &str)] = &[$((Self::$variant, $word)),+];

            #[allow(dead_code)]
            pub fn word(self) -> &'static str {
                Self::WORDS[self as usize].1
            }
        }
    };
}

words! {
    /// What a router has of an item.
    ItemState { Arriving = "arriving", Stored = "stored", Refused = "refused", Checking = "checking", Damaged = "damaged", Orphaned = "orphaned", HandedOver = "handed-over" }
}

words! {
    /// How far an item has got to one receiver.
    Progress { Stored = "stored", Waiting = "waiting", Unreachable = "unreachable", Refused = "refused", Replaced = "replaced", Removed = "removed" }
}

words! {
    /// What has become of a hook.
    Hook { Done = "done", Pending = "pending", Held = "held", Failed = "failed" }
}

words! {
    /// How a link is doing.
    LinkState { Up = "up", Down = "down", OtherVersion = "other-version" }
}

fn hook_of(state: &HookState) -> (Option<Hook>, Option<String>) {
    match state {
        HookState::Done => (Some(Hook::Done), None),
        HookState::Pending => (Some(Hook::Pending), None),
        HookState::Held => (Some(Hook::Held), None),
        HookState::Failed(reason) => (Some(Hook::Failed), Some(reason.clone())),
        _ => (None, None),
    }
}

#[derive(Serialize, Deserialize)]
pub struct Receiver {
    pub complete: bool,
    pub state: Progress,
    pub reason: Option<String>,
    /// `None` if it runs none for this origin.
    pub hook: Option<Hook>,
    pub hook_failure: Option<String>,
}

impl Receiver {
    pub fn new(state: Progress, hook: &HookState) -> Self {
        let (hook, hook_failure) = hook_of(hook);
        Self { complete: state == Progress::Stored, state, reason: None, hook, hook_failure }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Item {
    pub origin: String,
    pub name: String,
    pub number: u64,
    kind: String,
    once: bool,
    bytes: u64,
    pub digest: Option<String>,
    pub state: ItemState,
    pub bytes_held: u64,
    pub share_sent: Option<f64>,
    pub hook: Option<Hook>,
    hook_failure: Option<String>,
    pub receivers: BTreeMap<String, Receiver>,
}

impl Item {
    pub fn new(mesh: &Mesh, status: &ItemStatus) -> Self {
        let (hooks, mut receivers) = (BTreeMap::from_iter(status.hooks.iter().cloned()), BTreeMap::new());
        for (id, delivery) in &status.deliveries {
            let (state, reason) = match delivery {
                Delivery::Stored => (Progress::Stored, None),
                Delivery::Unreachable => (Progress::Unreachable, None),
                Delivery::Refused(reason) => (Progress::Refused, Some(reason.clone())),
                Delivery::Replaced => (Progress::Replaced, None),
                _ => (Progress::Waiting, None),
            };
            let receiver = Receiver { reason, ..Receiver::new(state, hooks.get(id).unwrap_or(&HookState::None)) };
            receivers.insert(mesh.name_of(*id).into(), receiver);
        }
        let state = match status.state {
            mesh::ItemState::Stored => ItemState::Stored,
            mesh::ItemState::Refused => ItemState::Refused,
            mesh::ItemState::Checking => ItemState::Checking,
            mesh::ItemState::Damaged => ItemState::Damaged,
            mesh::ItemState::Orphaned => ItemState::Orphaned,
            mesh::ItemState::HandedOver => ItemState::HandedOver,
            _ => ItemState::Arriving,
        };
        let (item, (hook, hook_failure)) = (&status.item, hook_of(&status.hook));
        let kind = match item.label().kind {
            _ if item.is_removal() => "removal",
            ItemKind::Folder => "folder",
            ItemKind::Executable => "executable",
            _ => "file",
        };
        Self {
            origin: item.origin().into(),
            name: item.name().into(),
            number: item.number(),
            kind: kind.into(),
            once: item.label().once,
            bytes: item.size(),
            digest: status.digest.map(|digest| snc::text::hex(&digest.0)),
            state,
            bytes_held: status.bytes_held,
            share_sent: status.sent_per_mille.map(|sent| sent as f64 / 1000.0),
            hook,
            hook_failure,
            receivers,
        }
    }

    fn print(&self) -> Result<()> {
        let Self { origin, name, number, bytes, .. } = self;
        let mut line = format!("{origin}/{name}: number {number}, {bytes} bytes, {}", self.state.word());
        if matches!(self.state, ItemState::Arriving | ItemState::Damaged) {
            line += &format!(" {}", bar(self.bytes_held as f64 / (*bytes).max(1) as f64));
        }
        line.extend(self.digest.iter().map(|digest| format!(", digest {digest:.12}")));
        line.extend(self.hook.map(|hook| format!(", hook {}", hook.word())));
        line.extend(self.hook_failure.iter().map(|failure| format!(": {failure}")));
        say!("{line}")?;
        let list = |words: &str, fits: &dyn Fn(&Receiver) -> bool| {
            let names = Vec::from_iter(self.receivers.iter().filter(|(_, it)| fits(it)).map(|(name, _)| name));
            if names.is_empty() { Ok(()) } else { say!("  {words} {}", some_of(&names)) }
        };
        list("held by", &|it| it.state == Progress::Stored)?;
        list("on its way to", &|it| it.state == Progress::Waiting)?;
        list("out of reach:", &|it| it.state == Progress::Unreachable)?;
        list("refused by", &|it| it.state == Progress::Refused)?;
        Hook::WORDS.iter().try_for_each(|(hook, word)| list(&format!("hook {word} on"), &|it| it.hook == Some(*hook)))
    }
}

#[derive(Serialize, Deserialize)]
pub struct Neighbour {
    pub state: LinkState,
    in_group: bool,
    pub round_trip_ms: u64,
    pub mbit: Option<f64>,
    pub loss: f64,
    pub bytes_sent: u64,
    pub bytes_received: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Flow {
    source: String,
    receivers: Vec<String>,
    depth: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Status {
    pub router: String,
    pub epoch: u64,
    pub neighbours: BTreeMap<String, Neighbour>,
    pub flows: Vec<Flow>,
    pub items: Vec<Item>,
    pub convictions: Vec<Conviction>,
    pub blamed: Vec<LinkFinding>,
    findings: Vec<LinkFinding>,
    bytes_used: u64,
    pub bytes_free: u64,
    pub conflicts: Vec<String>,
    pub clones: Vec<String>,
    pub hooks_held: usize,
}

/// What the log and the status say while hooks are held.
pub const HOOKS_ADVICE: &str = "any router may send, so a stolen one could run the hook; add --on-arrival-from with the routers that may, or with all";

impl Status {
    /// `folder` is where the daemon saves evidence.
    pub fn new(router: &Router, folder: &Path) -> Self {
        let (status, mesh) = (router.status(), router.mesh());
        let name = |id: NodeId| mesh.name_of(id).to_owned();
        let neighbour = |link: &mesh::NeighbourStatus| Neighbour {
            state: match link.is_up {
                true => LinkState::Up,
                false if link.has_other_version => LinkState::OtherVersion,
                false => LinkState::Down,
            },
            in_group: link.is_in_group,
            round_trip_ms: link.round_trip_ms,
            mbit: link.kbit.map(kbit_to_mbit),
            loss: link.loss_ppm as f64 / 1e6,
            bytes_sent: link.bytes_sent,
            bytes_received: link.bytes_received,
        };
        let flow = |flow: &mesh::FlowStatus| Flow {
            source: name(flow.source),
            receivers: flow.receivers.iter().copied().map(name).collect(),
            depth: flow.depth,
        };
        let conviction = |it: &mesh::Conviction| {
            let path = Some(evidence::path(folder, it.name(), it.evidence())).filter(|path| path.exists());
            Conviction::new(it.name(), it.fault(), None, path.as_deref())
        };
        Self {
            router: router.member().name.clone(),
            epoch: mesh.params().epoch,
            neighbours: status.neighbours.iter().map(|link| (name(link.id), neighbour(link))).collect(),
            flows: status.flows.iter().map(flow).collect(),
            items: status.items.iter().map(|item| Item::new(mesh, item)).collect(),
            convictions: status.convictions.iter().map(conviction).collect(),
            blamed: status
                .findings
                .iter()
                .filter(|it| it.kind.is_blame())
                .map(|it| LinkFinding::new(it, &name))
                .collect(),
            findings: status.findings.iter().map(|it| LinkFinding::new(it, &name)).collect(),
            bytes_used: status.used,
            bytes_free: status.room,
            conflicts: status.conflicts,
            clones: status.clones.into_iter().map(name).collect(),
            hooks_held: status.held_hooks,
        }
    }

    /// What an operator has to act on.
    fn warnings(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for (name, _) in self.neighbours.iter().filter(|(_, link)| link.state == LinkState::OtherVersion) {
            lines.push(format!("{name} speaks another version of the protocol; run the same release on both"));
        }
        for Conviction { node, reason, evidence, .. } in &self.convictions {
            lines.push(format!(
                "{node} is convicted: {reason}; {}",
                evidence.as_deref().unwrap_or("its evidence is in the state")
            ));
        }
        for finding in &self.findings {
            let verdict = if self.blamed.contains(finding) { "link to blame" } else { "link left out" };
            lines.push(format!("{verdict}: {} -> {} ({})", finding.from, finding.to, finding.kind));
        }
        lines.extend(
            self.clones
                .iter()
                .map(|name| format!("{name} is cloned: two routers run with its key; give one a key of its own")),
        );
        lines.extend(
            self.conflicts
                .iter()
                .map(|name| format!("conflict: which push of {name} is the later cannot be known; push it again")),
        );
        if self.items.iter().any(|item| item.state == ItemState::Orphaned) {
            lines.push("orphaned items are from a key that is removed, replaced or convicted; `snc remove --orphans` drops them".into());
        }
        if self.hooks_held > 0 {
            lines.push(format!("{} hooks wait: {HOOKS_ADVICE}", self.hooks_held));
        }
        lines
    }

    pub fn print(&self) -> Result<()> {
        let megabytes = |bytes: u64| format!("{:.1}", bytes as f64 / 1e6);
        let (used, free) = (megabytes(self.bytes_used), megabytes(self.bytes_free));
        say!("{}, in epoch {}; its items take {used} MB, and {free} MB are free", self.router, self.epoch)?;
        let row = |(name, link): (&String, &Neighbour)| {
            vec![
                name.clone(),
                format!("{}{}", link.state.word(), if link.in_group { ", in the group" } else { "" }),
                link.mbit.map_or_else(String::new, |mbit| format!("{mbit:.1}")),
                link.round_trip_ms.to_string(),
                format!("{:.1}%", 100.0 * link.loss),
                megabytes(link.bytes_sent),
                megabytes(link.bytes_received),
            ]
        };
        table(
            &["neighbour", "link", "Mbit/s", "round trip, ms", "loss", "MB sent", "MB received"],
            self.neighbours.iter().map(row),
        )?;
        for flow in &self.flows {
            say!("a flow from {} to {}, at depth {}", flow.source, some_of(&flow.receivers), flow.depth)?;
        }
        self.items.iter().try_for_each(Item::print)?;
        self.warnings().iter().try_for_each(|line| say!("{line}"))
    }
}
