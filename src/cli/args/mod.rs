//! The command line.

#[cfg(feature = "cli")]
mod desk;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
#[cfg(feature = "cli")]
pub use desk::{Issue, Plan, Run, Sim};
use snc::crypto::Suite;
#[cfg(feature = "cli")]
use snc::sim::Cheat;
use std::ffi::OsString;
use std::path::PathBuf;

#[cfg(not(feature = "cli"))]
const EXAMPLES: &str = "This is a router's build. The full tool also plans, plays and signs networks.";
#[cfg(feature = "cli")]
const EXAMPLES: &str = "\
Examples:
  snc init --mesh                                               write a mesh to start from
  snc run mesh.toml --from gate --input FILE --out out          play a push in one process
  snc push FILE --store store                                   send to every router, once their daemons run
  snc init net.toml                                             write a network to start from
  snc run net.toml --input FILE --out out --cheat N=forward     play a whole network in one process
  snc judge --manifest out/manifest.snc EVIDENCE                confirm a conviction
  snc plan net.toml --svg net.svg                               find the relays that matter most
  snc setup net.toml --out trial                                make all keys and the manifest

Exit status: 0 on success, 1 if a transfer fails or nothing is proven, 2 on bad input.";

/// Secure network coding: every node checks that its parents coded correctly, and can prove it when they did not
#[derive(Parser)]
#[command(name = "snc", version, after_help = EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Permit the paper suite (DSA-1024, SHA-1), which is only for reproducing the paper
    #[arg(long, global = true)]
    pub too_weak_to_deploy: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Write a small network file that runs as it is
    #[command(after_help = "Example:\n  snc init net.toml")]
    #[cfg(feature = "cli")]
    Init {
        /// The file to make. It is never overwritten [default: net.toml, or mesh.toml]
        network: Option<PathBuf>,
        /// Write a mesh, in which links run both ways and any router sends
        #[arg(long)]
        mesh: bool,
    },
    /// Run one router of a mesh over UDP until stopped
    #[command(
        after_help = "Example:\n  snc daemon --manifest manifest.snc --authority authority.pub --key nodes/gate.key --store store"
    )]
    Daemon(MeshDaemon),
    /// Hand a file or folder to a mesh's daemon. Exit status 0: every receiver has stored it
    #[command(after_help = "Example:\n  snc push firmware.bin --store store --to roof,barn")]
    Push(Push),
    /// Show a daemon's neighbours, flows and items, and who is blamed or convicted
    #[command(after_help = "Example:\n  snc status --store store")]
    Status {
        /// The daemon's store
        #[arg(long, value_name = "DIR")]
        store: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Play a whole network in one process, with real nodes on a virtual clock
    #[command(after_help = "Example:\n  snc run net.toml --input FILE --out out --cheat N=forward --loss 0.1")]
    #[cfg(feature = "cli")]
    Run(Run),
    /// Make every key and the signed manifest in one step, for trials
    #[command(after_help = "Example:\n  snc setup net.toml --out trial")]
    #[cfg(feature = "cli")]
    Setup {
        /// The network file
        network: PathBuf,
        /// The folder for manifest.snc, authority.key, authority.pub and nodes/
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Make a secret key PREFIX.key and its public key PREFIX.pub
    #[command(after_help = "Example:\n  snc keygen authority\n  snc keygen nodes/A --like authority.pub")]
    Keygen {
        /// The path of the two files, without an extension
        prefix: OsString,
        /// The suite that the key is for [default: that of --like, or dsa]
        #[arg(long, ignore_case = true, value_parser = one_of(Suite::NAMES))]
        suite: Option<Suite>,
        /// Make a key of the same kind as this public key. Sharing its DSA parameters saves about a second
        #[arg(long, value_name = "FILE")]
        like: Option<PathBuf>,
    },
    /// At the source: derive the generators that the manifest needs from its secret key
    #[command(after_help = "Example:\n  snc generators net.toml --key nodes/S.key --out nodes/S.generators")]
    #[cfg(feature = "cli")]
    Generators {
        /// The network file
        network: PathBuf,
        /// The source's secret key
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        /// The file to hand to the authority
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// At the authority: sign a manifest from a network file and the nodes' public keys
    #[command(
        after_help = "Example:\n  snc manifest net.toml --keys nodes --authority authority.key --out manifest.snc"
    )]
    #[cfg(feature = "cli")]
    Manifest {
        #[command(flatten)]
        issue: Issue,
        /// The manifest in force, whose sizes a new epoch keeps [default: the latest earlier one beside the output or the authority's key]
        #[arg(long, value_name = "FILE")]
        previous: Option<PathBuf>,
        /// For a mesh: the secret key of the authority so far, which hands over to --authority
        #[arg(long, value_name = "FILE")]
        handover_from: Option<PathBuf>,
    },
    /// At the authority: certify a relay of a dynamic network
    #[command(
        after_help = "Example:\n  snc certify net.toml A --manifest manifest.snc --keys nodes --authority authority.key --out A.cert"
    )]
    #[cfg(feature = "cli")]
    Certify {
        #[command(flatten)]
        issue: Issue,
        /// The relay's name in the network file
        node: String,
        /// The manifest that the certificate is for
        #[arg(long, value_name = "FILE")]
        manifest: PathBuf,
    },
    /// Send a file over UDP, as a source
    #[command(
        after_help = "Example:\n  snc send FILE --manifest manifest.snc --authority authority.pub --key nodes/S.key"
    )]
    Send(Sender),
    /// Check, code and forward over UDP until stopped
    #[command(after_help = "Example:\n  snc relay --manifest manifest.snc --authority authority.pub --key nodes/A.key")]
    Relay(Relay),
    /// Receive a file over UDP, as a sink, and relay to any children
    #[command(
        after_help = "Example:\n  snc recv FILE --manifest manifest.snc --authority authority.pub --key nodes/D.key"
    )]
    Recv(Receiver),
    /// Judge evidence. Exit status 0: guilty, 1: not proven, 2: unreadable
    #[command(after_help = "Example:\n  snc judge --manifest manifest.snc --authority authority.pub N.evidence")]
    Judge {
        /// The evidence
        evidence: PathBuf,
        /// The manifest of the evidence's epoch
        #[arg(long, value_name = "FILE")]
        manifest: PathBuf,
        /// Insist that this public key signed the manifest
        #[arg(long, value_name = "FILE")]
        authority: Option<PathBuf>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Show a message, manifest, certificate or evidence as JSON
    #[command(after_help = "Example:\n  snc inspect N.evidence --manifest manifest.snc")]
    Inspect {
        /// The file, or - for standard input
        file: PathBuf,
        /// Name the nodes and check the seals under this manifest
        #[arg(long, value_name = "FILE")]
        manifest: Option<PathBuf>,
    },
    /// Show each sink's min-cut and max-flow, what each relay's cheating would cost, and the sizes of tokens and blocks
    #[command(
        after_help = "Examples:\n  snc plan net.toml --mtu 9000 --svg net.svg\n  snc plan Abilene.graphml --source Denver\n  snc plan meshviewer.json --save mesh.toml"
    )]
    #[cfg(feature = "cli")]
    Plan(Plan),
    /// Run the paper's simulation of throughput under cheating
    #[command(after_help = "Example:\n  snc sim --nodes 50 --edges 1000 --packets 5 --byzantine 1 --min-cut 10")]
    #[cfg(feature = "cli")]
    Sim(Sim),
    /// For the benchmarks: copy one QUIC stream to the next, and check nothing
    #[command(hide = true)]
    #[cfg(feature = "cli")]
    Floor(Daemon),
    /// Print the manual page
    #[cfg(feature = "cli")]
    Man,
    /// Print a shell's completion script
    #[cfg(feature = "cli")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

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
    /// The most that items may take, such as 500M or 2GiB [default: the room that the store's disk has]
    #[arg(long, value_name = "BYTES", value_parser = size)]
    pub quota: Option<u64>,
    /// Run this for each item that is stored, with its origin and name as arguments, and its path in SNC_PATH
    #[arg(long, value_name = "PROGRAM")]
    pub on_arrival: Option<PathBuf>,
    /// Listen here, and not on the manifest's address for this router
    #[arg(long, value_name = "ADDRESS")]
    pub bind: Option<String>,
    /// Reach this neighbour here, and not at the manifest's address for it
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
    /// The store of this router's daemon
    #[arg(long, value_name = "DIR")]
    pub store: PathBuf,
    /// The receivers [default: all other routers, those that join later too]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub to: Vec<String>,
    /// The item's name [default: the last part of the path]
    #[arg(long)]
    pub name: Option<String>,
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
pub struct Sender {
    /// The file, or - for standard input
    pub input: PathBuf,
    /// The transmission number [default: the time in milliseconds; 1 with several sources, which share it]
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
    #[arg(long, value_name = "BYTES")]
    pub memory: Option<usize>,
    /// Refuse transmissions below this number, which stops replays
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

fn look_up<T: Copy>(names: &[(&str, T)], word: &str) -> Result<T, String> {
    let found = names.iter().find(|(name, _)| name.eq_ignore_ascii_case(word.trim()));
    let choices = || names.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
    found.map(|(_, value)| *value).ok_or_else(|| format!("{word:?} is not one of {}", choices()))
}

fn one_of<T: Copy + Send + Sync>(names: &'static [(&'static str, T)]) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(names.iter().map(|(name, _)| *name)).try_map(|word| look_up(names, &word))
}

fn node_and_address(text: &str) -> Result<(String, String), String> {
    let (node, address) = text.rsplit_once('=').ok_or("write it as NODE=ADDRESS, such as A=192.0.2.1:7001")?;
    crate::addresses::split(address.trim()).map_err(|cause| cause.to_string())?;
    Ok((snc::network::normalize_name(node), address.trim().to_owned()))
}

fn size(text: &str) -> Result<u64, &'static str> {
    let (number, unit) = text.trim().split_at(text.trim().find(char::is_alphabetic).unwrap_or(text.trim().len()));
    let unit = unit.to_lowercase();
    let (prefix, base) = unit
        .trim_end_matches('b')
        .strip_suffix('i')
        .map_or((unit.trim_end_matches('b'), 1000f64), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix);
    let bytes = number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * base.powi(power as i32));
    bytes.filter(|bytes| *bytes >= 1.0).map(|bytes| bytes as u64).ok_or("write a number of bytes, such as 500M or 2GiB")
}
