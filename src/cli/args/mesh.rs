//! The arguments of the commands for a running mesh.

#[cfg(feature = "cli")]
use super::values::one_of;
use super::values::{node_and_address, size};
use clap::Args;
#[cfg(feature = "cli")]
use snc::sim::Cheat;
use std::path::PathBuf;

#[derive(Args)]
pub struct MeshDaemon {
    /// The mesh's manifest. On SIGHUP it is read again, and a new epoch is passed on to every router
    #[arg(long, value_name = "FILE")]
    pub manifest: PathBuf,
    /// The authority's public key
    #[arg(long, value_name = "FILE")]
    pub authority: PathBuf,
    /// This router's secret key
    #[arg(long, value_name = "FILE")]
    pub key: PathBuf,
    /// The folder in which items appear, as ORIGIN/NAME
    #[arg(long, value_name = "DIR")]
    pub store: PathBuf,
    /// The folder for what must outlast the store, such as convictions and which hooks have run [default: beside the key]
    #[arg(long, value_name = "DIR")]
    pub state: Option<PathBuf>,
    /// Find neighbours on this interface, by IPv6 link-local multicast. Give it once for each
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    pub interface: Vec<String>,
    /// The most that it sends on all links together: Mbit/s, or with a unit, as in 250k
    #[arg(long, value_name = "RATE", value_parser = snc::network::Rates::parse)]
    pub limit: Option<u32>,
    /// The most that items may take, such as 500M or 2GiB [default: the disk's room, less a twentieth of its size]
    #[arg(long, value_name = "BYTES", value_parser = size)]
    pub quota: Option<u64>,
    /// Run this for each item that is stored, with its origin and name as arguments, and its path in SNC_PATH
    #[arg(long, value_name = "PROGRAM")]
    pub on_arrival: Option<PathBuf>,
    /// Run it for the items of these routers, or of all [default: the mesh's senders, unless all routers are]
    #[arg(long, value_name = "A,B", value_delimiter = ',', requires = "on_arrival")]
    pub on_arrival_from: Vec<String>,
    /// End it after this long, and try it again later
    #[arg(long, value_name = "SECONDS", default_value = "900", value_parser = clap::value_parser!(u32).range(1..))]
    pub hook_timeout: u32,
    /// Listen here, and not on the manifest's address for this router
    #[arg(long, value_name = "ADDRESS")]
    pub bind: Option<String>,
    /// Reach this neighbour here, and not at the manifest's address for it. With discover, any router can be one
    #[arg(long, value_name = "ROUTER=ADDRESS", value_parser = node_and_address)]
    pub address: Vec<(String, String)>,
    /// Keep Prometheus metrics in this file, for the textfile collector
    #[arg(long, value_name = "FILE")]
    pub metrics: Option<PathBuf>,
    /// The folder for evidence [default: .snc/evidence in the store]
    #[arg(long, value_name = "DIR")]
    pub evidence: Option<PathBuf>,
    /// The memory budget that the flows share [default: 64MiB]
    #[arg(long, value_name = "BYTES", value_parser = size)]
    pub memory: Option<u64>,
    /// Cheat in this way, to try the checks out
    #[arg(long, value_name = "MODE", ignore_case = true, value_parser = one_of(Cheat::NAMES))]
    #[cfg(feature = "cli")]
    pub cheat: Option<Cheat>,
    /// At the end, print the status as JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Push {
    /// The file or folder, or - for standard input
    pub path: PathBuf,
    /// The receivers [default: all other routers, those that join later too]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub to: Vec<String>,
    /// The item's name [default: the last part of the path]
    #[arg(long)]
    pub name: Option<String>,
    /// Hand it over: it then belongs to the receiver, replaces nothing, and the mesh forgets it
    #[arg(long)]
    pub once: bool,
    /// Also wait for each receiver's hook, and fail if one has failed
    #[arg(long)]
    pub applied: bool,
    #[command(flatten)]
    pub follow: Follow,
}

#[derive(Args)]
pub struct Remove {
    /// The item's name. With --orphans: their origin [default: all]
    #[arg(required_unless_present = "orphans")]
    pub name: Option<String>,
    /// Drop what this router has from keys that are removed, replaced or convicted
    #[arg(long)]
    pub orphans: bool,
    #[command(flatten)]
    pub follow: Follow,
}

#[derive(Args)]
pub struct Follow {
    /// The store of this router's daemon
    #[arg(long, value_name = "DIR")]
    pub store: PathBuf,
    /// Wait for routers that are off or full, too. Without it, they catch up after the command has ended
    #[arg(long)]
    pub wait: bool,
    /// Stop waiting after this long. The daemon goes on
    #[arg(long, value_name = "SECONDS")]
    pub timeout: Option<u32>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Status {
    /// The daemon's store
    #[arg(long, value_name = "DIR")]
    pub store: PathBuf,
    /// Show every router and link of the mesh
    #[arg(long)]
    pub mesh: bool,
    /// Draw the mesh
    #[arg(long, value_name = "FILE", requires = "mesh")]
    #[cfg(feature = "cli")]
    pub svg: Option<PathBuf>,
    /// Print JSON: with --mesh, a NetJSON NetworkGraph
    #[arg(long)]
    pub json: bool,
}
