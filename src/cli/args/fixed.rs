//! The arguments of the commands that run one node of a fixed network.

#[cfg(feature = "cli")]
use super::values::one_of;
use super::values::{node_and_address, size};
use clap::Args;
#[cfg(feature = "cli")]
use snc::sim::Cheat;
use std::ffi::OsString;
use std::path::PathBuf;

#[derive(Args)]
pub struct Sender {
    /// The file, or - for standard input
    pub input: PathBuf,
    /// The transmission number [default: the time in milliseconds; with several sources, which share it, the next from 1 on]
    #[arg(long, value_name = "N")]
    pub transmission: Option<u64>,
    /// The longest that data from a pipe waits for more to join it
    #[arg(long, value_name = "MS", default_value = "20")]
    pub flush_after: u32,
    #[command(flatten)]
    pub daemon: Daemon,
}

#[derive(Args)]
pub struct Relay {
    /// Cheat in this way, to try the checks out
    #[arg(long, value_name = "MODE", ignore_case = true, value_parser = one_of(Cheat::NAMES))]
    #[cfg(feature = "cli")]
    pub cheat: Option<Cheat>,
    #[command(flatten)]
    pub daemon: Daemon,
}

#[derive(Args)]
pub struct Receiver {
    /// The file, which appears only when complete, or - for standard output. With several sources: SOURCE=FILE each
    #[arg(required = true)]
    pub output: Vec<OsString>,
    /// Take one file after another until stopped. OUTPUT is then a folder, and each file's path is printed
    #[arg(long)]
    pub keep: bool,
    /// Fail after this long without data; 0 never does [default: twice give_up_ms, once a source has gone silent]
    #[arg(long, value_name = "SECONDS")]
    pub timeout: Option<u32>,
    #[command(flatten)]
    pub daemon: Daemon,
}

#[derive(Args)]
pub struct Daemon {
    /// The manifest. On SIGHUP it and the key are read again, for a new epoch
    #[arg(long, value_name = "FILE")]
    pub manifest: PathBuf,
    /// The authority's public key
    #[arg(long, value_name = "FILE")]
    pub authority: PathBuf,
    /// This node's secret key
    #[arg(long, value_name = "FILE")]
    pub key: PathBuf,
    /// Listen here, and not on the manifest's address for this node
    #[arg(long, value_name = "ADDRESS")]
    pub bind: Option<String>,
    /// Reach this neighbour here, and not at the manifest's address for it
    #[arg(long, value_name = "NODE=ADDRESS", value_parser = node_and_address)]
    pub address: Vec<(String, String)>,
    /// Keep Prometheus metrics in this file, for the textfile collector
    #[arg(long, value_name = "FILE")]
    pub metrics: Option<PathBuf>,
    /// The folder for evidence
    #[arg(long, value_name = "DIR", default_value = "evidence")]
    pub evidence: PathBuf,
    /// The memory budget for queues and caches [default: 64 MiB for frames in flight]
    #[arg(long, value_name = "BYTES", value_parser = size)]
    pub memory: Option<u64>,
    /// The folder for what must outlast a restart: convictions and the lowest transmission [default: beside the key]
    #[arg(long, value_name = "DIR")]
    pub state: Option<PathBuf>,
    /// Refuse transmissions below this number, besides those that it has seen
    #[arg(long, value_name = "N", default_value = "0")]
    pub lowest_transmission: u64,
    /// In a dynamic network: this relay's certificate
    #[arg(long, value_name = "FILE")]
    pub certificate: Option<PathBuf>,
    /// In a dynamic network: a parent, as a name in the manifest or a certificate file
    #[arg(long, value_name = "NODE")]
    pub parent: Vec<String>,
    /// In a dynamic network: a child, as a name in the manifest or a certificate file
    #[arg(long, value_name = "NODE")]
    pub child: Vec<String>,
    /// Check no tokens and convict nobody. Invalid packets are still dropped
    #[arg(long)]
    pub no_verify: bool,
    /// At the end, print JSON: to standard error if data goes to standard output
    #[arg(long)]
    pub json: bool,
}
