//! The arguments of the commands that a router's own build leaves out: planning, playing and signing.

use super::values::look_up;
use clap::Args;
use snc::sim::{Cheat, Faults, Wire};
use std::ffi::OsString;
use std::path::PathBuf;

#[derive(Args)]
pub struct Run {
    /// The network file, or a mesh file
    pub network: PathBuf,
    /// In a mesh: the router that pushes
    #[arg(long, value_name = "ROUTER")]
    pub from: Option<String>,
    /// In a mesh: the receivers [default: all other routers]
    #[arg(long, value_name = "A,B", value_delimiter = ',', requires = "from")]
    pub to: Vec<String>,
    /// In a mesh: a file of what happens to the links, with lines such as "2.5 gate -- roof down", "4 gate -- roof 10M"
    #[arg(long, value_name = "FILE")]
    pub links: Option<PathBuf>,
    /// The file to send, or - for standard input. With several sources: SOURCE=FILE each
    #[arg(long, required = true, value_name = "FILE")]
    pub input: Vec<OsString>,
    /// The folder for the manifest, the sinks' files and the evidence
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// Make a node cheat: forward, skip, coefficients, useless, pollute, replay, silent, stonewall, accuse, withhold, delay or blame.
    /// Under check = "hashes" also pollute-rarely, pollute-quietly, collude or false-alarm
    #[arg(long, value_name = "NODE=MODE", value_parser = node_and_cheat)]
    pub cheat: Vec<(String, Cheat)>,
    /// Each link's rate: Mbit/s, or with a unit, as in 250k [default: the network file's, or no limit]
    #[arg(long, value_name = "MBIT", value_parser = rate)]
    pub rate: Option<f64>,
    /// Each link's delay, one way
    #[arg(long, value_name = "MS", default_value = "0", value_parser = clap::value_parser!(u32).range(..=60_000))]
    pub delay: u32,
    /// What each link's queue holds, in milliseconds at its rate
    #[arg(long, value_name = "MS", default_value = "100")]
    pub queue: u32,
    /// Each link's MTU. Longer datagrams go in fragments, each of which can be lost [default: no limit]
    #[arg(long, value_name = "BYTES", value_parser = clap::value_parser!(u16).range(68..))]
    pub mtu: Option<u16>,
    /// The chance that a datagram is lost
    #[arg(long, value_name = "P", default_value = "0", value_parser = probability)]
    pub loss: f64,
    /// The chance that a datagram arrives twice
    #[arg(long, value_name = "P", default_value = "0", value_parser = probability)]
    pub duplicate: f64,
    /// The chance that a datagram is overtaken
    #[arg(long, value_name = "P", default_value = "0", value_parser = probability)]
    pub reorder: f64,
    /// The chance that a datagram has a bit flipped
    #[arg(long, value_name = "P", default_value = "0", value_parser = probability)]
    pub corrupt: f64,
    /// Fixes the faults, the challenges and the cheats' choices
    #[arg(long, value_name = "N", default_value = "1")]
    pub seed: u64,
    /// Check no tokens and convict nobody. Invalid packets are still dropped
    #[arg(long)]
    pub no_verify: bool,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

impl Run {
    pub fn faults(&self) -> Faults {
        Faults { loss: self.loss, duplicate: self.duplicate, reorder: self.reorder, corrupt: self.corrupt }
    }

    pub fn wire(&self) -> Wire {
        let mut wire = Wire::default();
        wire.rate = self.rate;
        wire.delay_ms = self.delay.into();
        wire.queue_ms = self.queue.into();
        wire.mtu = self.mtu.map_or(0, usize::from);
        wire
    }

    /// A trial must not replace the manifest that `snc setup` made for real keys.
    pub fn manifest_path(&self) -> snc::Result<PathBuf> {
        let path = self.out.join("manifest.snc");
        crate::system::output::check_absent(self.out.join("authority.pub").exists().then_some(&path)).map(|()| path)
    }
}

#[derive(Args)]
pub struct Issue {
    /// The network file
    pub network: PathBuf,
    /// The folder with each node's NAME.pub, and the source's NAME.generators
    #[arg(long, value_name = "DIR")]
    pub keys: PathBuf,
    /// The authority's secret key
    #[arg(long, value_name = "FILE")]
    pub authority: PathBuf,
    /// The file to make
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
}

#[derive(Args)]
pub struct Plan {
    /// A network file, a mesh file, or a map: NetJSON, meshviewer.json, GraphML or an edge list
    pub network: PathBuf,
    /// For a mesh or a map: the router that pushes [default: the sender with most links]
    #[arg(long, value_name = "ROUTER", conflicts_with = "source")]
    pub from: Option<String>,
    /// To make a fixed network of GraphML: the source's label or id. Links point away from it in breadth-first order
    #[arg(long, value_name = "NODE")]
    pub source: Option<String>,
    /// For GraphML: a sink [default: the nodes with no child]
    #[arg(long, value_name = "NODE", requires = "source")]
    pub sink: Vec<String>,
    /// For a map: also save it as a mesh file, or with --source as a network file
    #[arg(long, value_name = "FILE")]
    pub save: Option<PathBuf>,
    /// The MTU to fit a block to
    #[arg(long, value_name = "BYTES", default_value = "1500")]
    pub mtu: usize,
    /// Draw the network, with the critical relays marked
    #[arg(long, value_name = "FILE")]
    pub svg: Option<PathBuf>,
    /// Mark the drawing with this report, which `snc run --json` or `snc send --json` printed
    #[arg(long, value_name = "FILE", requires = "svg")]
    pub report: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Sim {
    /// Nodes, with the source and the sink
    #[arg(long, value_name = "N")]
    pub nodes: usize,
    /// Edges
    #[arg(long, value_name = "E")]
    pub edges: usize,
    /// Packets at the source
    #[arg(long, value_name = "M")]
    pub packets: usize,
    /// Cheats on the cut
    #[arg(long, value_name = "B")]
    pub byzantine: usize,
    /// Try each min-cut up to this
    #[arg(long, value_name = "K")]
    pub min_cut: usize,
    /// Random graphs per min-cut
    #[arg(long, value_name = "N", default_value = "30")]
    pub trials: usize,
    /// Fixes the graphs and coefficients
    #[arg(long, value_name = "N", default_value = "1")]
    pub seed: u64,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

fn node_and_cheat(text: &str) -> Result<(String, Cheat), String> {
    let (node, mode) = text.rsplit_once('=').ok_or("write it as NODE=MODE, such as N=forward")?;
    Ok((node.to_owned(), look_up(Cheat::NAMES, mode)?))
}

fn rate(text: &str) -> Result<f64, snc::Error> {
    snc::network::Rates::parse(text).map(|kbit| f64::from(kbit) / 1000.0)
}

fn probability(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|p| (0.0..=1.0).contains(p)).ok_or("a chance is a number from 0 to 1, such as 0.1")
}
