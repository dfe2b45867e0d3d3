//! What `snc plan` says of a fixed network.

use super::findings::pace_in_words;
use super::transfer::{kbit_to_mbit, pace_setter};
use crate::system::terminal::table;
use serde::Serialize;
use snc::Result;
use snc::network::{Flow, Network, NodeId, Protocol};
use snc::sim::RelayCost;
use snc::wire::Sizes;
use std::collections::BTreeMap;

#[derive(Serialize)]
pub struct NetworkPlan {
    pub sinks: BTreeMap<String, Sink>,
    /// The most costly first.
    relays: Vec<Relay>,
    links: Vec<Link>,
    pace_set_by: Option<String>,
    mtu: usize,
    /// The largest `block_size` with which every datagram of a plain link fits the MTU.
    largest_block: Option<usize>,
    /// The same for a frame alone, at the token level.
    largest_frame_block: Option<usize>,
    largest_datagram: usize,
    fits_with: Option<Settings>,
}

#[derive(Serialize)]
pub struct Sink {
    pub min_cut: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_flow_mbit: Option<f64>,
}

/// Frames per round that the sinks lose if it cheats.
#[derive(Serialize)]
struct Relay {
    node: String,
    loss: usize,
    loss_if_forwarding: usize,
    sinks: BTreeMap<String, usize>,
}

#[derive(Serialize)]
struct Link {
    from: String,
    to: String,
    lanes: usize,
    mbit: Option<f64>,
    pip_bytes: usize,
    /// With its share of challenges and responses.
    log_pip_bytes: usize,
}

#[derive(Serialize)]
struct Settings {
    block_size: u32,
    generation_size: u32,
    burst: u32,
    window: u32,
}

impl Link {
    fn new(network: &Network, from: NodeId, to: NodeId, lanes: usize) -> Self {
        let (params, inputs) = (network.params(), network.graph().inputs(from));
        let (challenge, response) = Sizes::exchange(params, inputs);
        let share = if inputs == 0 { 0.0 } else { f64::from(params.challenges_ppm.min(1_000_000)) / 1e6 };
        Self {
            from: name(network, from),
            to: name(network, to),
            lanes,
            mbit: network.rates().of(from, to).map(kbit_to_mbit),
            pip_bytes: Sizes::token(params, Protocol::Pip, inputs),
            log_pip_bytes: Sizes::token(params, Protocol::LogPip, inputs)
                + ((challenge + response) as f64 * share) as usize,
        }
    }
}

fn name(network: &Network, id: NodeId) -> String {
    network.nodes()[id.index()].name.clone()
}

fn row(first: &str, numbers: &[usize]) -> Vec<String> {
    [first.to_owned()].into_iter().chain(numbers.iter().map(usize::to_string)).collect()
}

impl NetworkPlan {
    pub fn new(network: &Network, costs: &[RelayCost], mtu: usize) -> Self {
        let (graph, flow) = (network.graph(), Flow::of(network));
        let sinks = || network.nodes().iter().filter(|node| node.sink).map(|sink| sink.id);
        let sink = |id| Sink {
            min_cut: flow.min_cut(id),
            max_flow_mbit: network.rates().max_flow(graph, id).map(kbit_to_mbit),
        };
        let relay = |cost: &RelayCost| Relay {
            node: name(network, cost.node),
            loss: cost.total(),
            loss_if_forwarding: cost.forwarding,
            sinks: cost.losses.iter().map(|(sink, loss)| (name(network, *sink), *loss)).collect(),
        };
        let links_of =
            |from| graph.children(from).iter().map(move |link| Link::new(network, from, link.node, link.lanes));
        let largest_block = Sizes::largest_block(network, mtu);
        let fits_with = Sizes::smaller_settings(network, mtu).filter(|_| largest_block.is_none()).map(|fit| Settings {
            block_size: fit.block_size,
            generation_size: fit.generation_size,
            burst: fit.burst,
            window: fit.window,
        });
        Self {
            sinks: sinks().map(|id| (name(network, id), sink(id))).collect(),
            relays: costs.iter().map(relay).collect(),
            links: graph.nodes().flat_map(links_of).collect(),
            pace_set_by: pace_setter(graph, network.rates(), sinks()).map(|id| name(network, id)),
            mtu,
            largest_block,
            largest_frame_block: Sizes::largest_block_of_a_frame(network, mtu),
            largest_datagram: Sizes::of_network(network).largest,
            fits_with,
        }
    }

    pub fn print(&self, network: &Network) -> Result<()> {
        let columns = if network.rates().are_stated() { 3 } else { 2 };
        let sink = |(name, sink): (&String, &Sink)| {
            [name.clone(), sink.min_cut.to_string(), sink.max_flow_mbit.unwrap_or(0.0).to_string()][..columns].to_vec()
        };
        table(&["sink", "min-cut", "max-flow, Mbit/s"][..columns], self.sinks.iter().map(sink))?;
        if let Some(sink) = &self.pace_set_by {
            say!("{}.", pace_in_words(sink))?;
        }
        let frames: usize = self.sinks.values().map(|sink| sink.min_cut).sum();
        say!("")?;
        say!("Frames per round that the sinks lose, of {frames} in all, if one relay cheats:")?;
        let relays = self.relays.iter().map(|it| row(&it.node, &[it.loss, it.loss_if_forwarding, it.sinks.len()]));
        table(&["relay", "sends nothing new", "forwards one input", "sinks hit"], relays)?;
        say!("")?;
        say!("Token bytes per frame, at most; Log-PIP with its challenge and response:")?;
        let link = |it: &Link| row(&format!("{} -> {}", it.from, it.to), &[it.pip_bytes, it.log_pip_bytes]);
        table(&["link", "PIP", "Log-PIP"], self.links.iter().map(link))?;
        say!("")?;
        self.print_sizes(network)
    }

    fn print_sizes(&self, network: &Network) -> Result<()> {
        let mtu = self.mtu;
        if let Some(block) = self.largest_frame_block {
            say!("At the token level, a frame fits one datagram at an MTU of {mtu} up to block_size = {block}.")?;
        } else {
            say!("At the token level, no frame fits one datagram at an MTU of {mtu}; lower generation_size or burst.")?;
        }
        if !Sizes::of_network(network).has_plain_links {
            return say!("Every link is QUIC, which fits its datagrams to the path's MTU whatever the block_size.");
        }
        say!("Datagrams take up to {} bytes at block_size = {}.", self.largest_datagram, network.params().block_size)?;
        match (self.largest_block, &self.fits_with) {
            (Some(block), _) => say!("The largest block_size that fits an MTU of {mtu} is {block}."),
            (None, Some(Settings { block_size, generation_size, burst, window })) => say!(
                "No block_size alone fits an MTU of {mtu}. These do: block_size = {block_size}, \
                 generation_size = {generation_size}, burst = {burst}, window = {window}."
            ),
            (None, None) => {
                say!("No block fits an MTU of {mtu}, so IP will fragment; log-pip or fewer inputs make room.")
            }
        }
    }
}
