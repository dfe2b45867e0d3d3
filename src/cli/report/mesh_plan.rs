//! What `snc plan` says of a mesh: how a large push from one origin would go.

use super::transfer::kbit_to_mbit;
use crate::system::terminal::table;
use serde::Serialize;
use snc::Result;
use snc::mesh::{MeshFile, forecast};
use snc::network::NodeId;
use std::collections::BTreeMap;

#[derive(Serialize)]
pub struct MeshPlan {
    routers: usize,
    links: usize,
    origin: String,
    receivers: BTreeMap<String, MaxFlow>,
    /// The fastest first.
    flows: Vec<Layer>,
    /// The routers whose loss would split the mesh.
    cut_routers: Vec<String>,
    /// What was left out of the map that the file was made from.
    left_out: Vec<String>,
}

/// A file without rates counts each link as one.
#[derive(Serialize)]
#[serde(untagged)]
enum MaxFlow {
    Mbit { max_flow_mbit: f64 },
    Links { max_flow_links: f64 },
}

#[derive(Serialize)]
struct Layer {
    receivers: Vec<String>,
    #[serde(flatten)]
    rate: Rate,
    depth: u32,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Rate {
    Mbit { rate_mbit: f64, bound_mbit: f64 },
    Links { rate_links: f64, bound_links: f64 },
}

impl MeshPlan {
    pub fn new(file: &MeshFile, origin: NodeId, cut_routers: &[NodeId], left_out: Vec<String>) -> Self {
        let (wiring, name) = (file.wiring(), |id: &NodeId| file.routers()[id.index()].name.clone());
        let receivers = Vec::from_iter(file.routers().iter().map(|router| router.id).filter(|id| *id != origin));
        let max_flow = |kbit| match wiring.has_rates() {
            true => MaxFlow::Mbit { max_flow_mbit: kbit_to_mbit(kbit) },
            false => MaxFlow::Links { max_flow_links: kbit_to_mbit(kbit) },
        };
        let mut flows = Vec::new();
        for layer in forecast(wiring, origin, &receivers).iter().rev().filter(|layer| !layer.receivers.is_empty()) {
            let (rate, bound) = (kbit_to_mbit(layer.kbit), kbit_to_mbit(layer.bound_kbit));
            let rate = match wiring.has_rates() {
                true => Rate::Mbit { rate_mbit: rate, bound_mbit: bound },
                false => Rate::Links { rate_links: rate, bound_links: bound },
            };
            flows.push(Layer { receivers: layer.receivers.iter().map(name).collect(), rate, depth: layer.depth });
        }
        let max_flows = wiring.max_flows(origin, &receivers).into_iter().map(max_flow);
        Self {
            routers: file.routers().len(),
            links: wiring.graph().links().count() / 2,
            origin: name(&origin),
            receivers: receivers.iter().map(name).zip(max_flows).collect(),
            flows,
            cut_routers: cut_routers.iter().map(name).collect(),
            left_out,
        }
    }

    pub fn print(&self, has_rates: bool) -> Result<()> {
        let Self { routers, links, origin, .. } = self;
        let unit = if has_rates { "Mbit/s" } else { "links" };
        say!("{routers} routers and {links} links. A large push from {origin}, in {unit}, before headers and tokens:")?;
        let row = |layer: &Layer| {
            let who = if let [one] = &layer.receivers[..] {
                one.clone()
            } else {
                format!("{} routers", layer.receivers.len())
            };
            let (Rate::Mbit { rate_mbit: rate, bound_mbit: bound }
            | Rate::Links { rate_links: rate, bound_links: bound }) = layer.rate;
            vec![who, rate.to_string(), bound.to_string(), layer.depth.to_string()]
        };
        table(&["receivers", "rate", "bound", "depth"], self.flows.iter().map(row))?;
        if self.cut_routers.is_empty() {
            return say!("No one router's loss would split the mesh.");
        }
        say!("The loss of any of these would split the mesh: {}", self.cut_routers.join(", "))
    }
}
