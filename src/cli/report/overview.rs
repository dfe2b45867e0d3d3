//! The whole mesh, as a NetJSON NetworkGraph.

use super::transfer::kbit_to_mbit;
use crate::system::terminal::{some_of, table};
use serde::{Deserialize, Serialize};
use snc::Result;
use snc::mesh::{LinkView, Router, RouterView};

/// OLSR gives a link that does not work this cost, and maps take it so.
const BROKEN_COST: f64 = 4_194_304.0;

#[derive(Serialize, Deserialize)]
struct Version {
    origin: String,
    name: String,
    number: u64,
}

#[derive(Serialize, Deserialize)]
pub struct NodeProperties {
    pub reachable: bool,
    pub convicted: bool,
    cloned: bool,
    epoch: Option<u64>,
    release: Option<String>,
    /// Since its last word came.
    silent_seconds: Option<f64>,
    bytes_free: Option<u64>,
    items_held: usize,
    items_lacking: usize,
    versions: Vec<Version>,
}

#[derive(Serialize, Deserialize)]
pub struct Node {
    pub id: String,
    label: String,
    pub properties: NodeProperties,
}

#[derive(Serialize, Deserialize)]
pub struct LinkProperties {
    pub up: bool,
    pub mbit: Option<f64>,
    loss: f64,
    pub blamed_by: Vec<String>,
}

/// One direction of a link.
#[derive(Serialize, Deserialize)]
pub struct Link {
    pub source: String,
    pub target: String,
    /// How often a packet is sent before it arrives.
    cost: f64,
    pub properties: LinkProperties,
}

#[derive(Serialize, Deserialize)]
pub struct NetworkGraph {
    r#type: String,
    protocol: String,
    version: String,
    metric: String,
    pub router_id: String,
    label: String,
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
}

impl Node {
    fn new(name: &str, view: RouterView) -> Self {
        let versions = view.versions.iter().map(|it| Version {
            origin: it.origin().into(),
            name: it.name().into(),
            number: it.number(),
        });
        let properties = NodeProperties {
            reachable: view.is_reachable,
            convicted: view.is_convicted,
            cloned: view.is_cloned,
            epoch: view.epoch,
            versions: versions.collect(),
            release: view.release,
            silent_seconds: view.silent_ms.map(|silent| silent as f64 / 1000.0),
            bytes_free: view.room,
            items_held: view.held,
            items_lacking: view.lacking,
        };
        Self { id: name.into(), label: name.into(), properties }
    }

    pub fn state(&self) -> &'static str {
        match &self.properties {
            it if it.convicted => "convicted",
            it if it.cloned => "cloned",
            it if it.reachable => "up",
            _ => "out of reach",
        }
    }

    fn row(&self) -> Vec<String> {
        let it = &self.properties;
        vec![
            self.id.clone(),
            self.state().into(),
            it.epoch.map(|epoch| epoch.to_string()).unwrap_or_default(),
            it.release.clone().unwrap_or_default(),
            it.silent_seconds.map_or("never".into(), |seconds| format!("{seconds:.0} s ago")),
            it.bytes_free.map(|bytes| format!("{:.1}", bytes as f64 / 1e6)).unwrap_or_default(),
            it.items_held.to_string(),
            it.items_lacking.to_string(),
        ]
    }
}

impl Link {
    fn row(&self) -> Vec<String> {
        let it = &self.properties;
        vec![
            format!("{} -> {}", self.source, self.target),
            if it.up { "up" } else { "down" }.into(),
            it.mbit.map(|mbit| format!("{mbit:.1}")).unwrap_or_default(),
            format!("{:.1}%", 100.0 * it.loss),
            some_of(&it.blamed_by),
        ]
    }
}

impl NetworkGraph {
    pub fn new(router: &Router) -> Self {
        let (view, mesh) = (router.mesh_view(), router.mesh());
        let link = |view: &LinkView| {
            let loss = f64::from(view.loss_per_mille) / 1000.0;
            let blamed_by = view.blamed_by.iter().map(|id| mesh.name_of(*id).into()).collect();
            Link {
                source: mesh.name_of(view.from).into(),
                target: mesh.name_of(view.to).into(),
                cost: if view.is_up { (1.0 / (1.0 - loss)).min(BROKEN_COST) } else { BROKEN_COST },
                properties: LinkProperties { up: view.is_up, mbit: view.kbit.map(kbit_to_mbit), loss, blamed_by },
            }
        };
        Self {
            r#type: "NetworkGraph".into(),
            protocol: "snc".into(),
            version: snc::RELEASE.into(),
            metric: "ETX".into(),
            router_id: router.member().name.clone(),
            label: mesh.name().into(),
            links: view.links.iter().map(link).collect(),
            nodes: mesh.routers().iter().zip(view.routers).map(|(it, view)| Node::new(&it.name, view)).collect(),
        }
    }

    pub fn print(&self) -> Result<()> {
        table(
            &["router", "state", "epoch", "release", "last word", "MB free", "holds", "lacks"],
            self.nodes.iter().map(Node::row),
        )?;
        say!("")?;
        table(&["link", "state", "Mbit/s", "loss", "blamed by"], self.links.iter().map(Link::row))?;
        for node in self.nodes.iter().filter(|node| !node.properties.versions.is_empty()) {
            let versions = node.properties.versions.iter().map(|it| format!("{}/{} {}", it.origin, it.name, it.number));
            say!("{} holds {}", node.id, some_of(&Vec::from_iter(versions)))?;
        }
        Ok(())
    }
}
