//! The command line.

#[cfg(feature = "cli")]
mod authoring;
mod fixed;
mod mesh;
mod values;

#[cfg(feature = "cli")]
pub use authoring::{Issue, Plan, Run, Sim};
use clap::{Parser, Subcommand};
pub use fixed::{Daemon, Receiver, Relay, Sender};
pub use mesh::{Follow, MeshDaemon, Push, Remove, Status};
use snc::crypto::Suite;
use std::ffi::OsString;
use std::path::PathBuf;
use values::one_of;

const EXAMPLES: &str = if cfg!(feature = "cli") { FULL_EXAMPLES } else { ROUTER_REMARK };
const ROUTER_REMARK: &str = "This is a router's build. The full tool also plans, plays and signs networks.";
const FULL_EXAMPLES: &str = "\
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
        after_help = "Example:\n  snc daemon --manifest manifest.snc --authority authority.pub --key nodes/gate.key --store store --interface mesh0"
    )]
    Daemon(MeshDaemon),
    /// Hand a file or folder to a mesh's daemon. Exit status 0: every receiver has stored it
    #[command(after_help = "Example:\n  snc push firmware.bin --store store --to roof,barn")]
    Push(Push),
    /// Show a daemon's neighbours, flows and items, and who is blamed or convicted
    #[command(after_help = "Example:\n  snc status --store store")]
    Status(Status),
    /// Take one of this router's names back everywhere. Exit status 0: every receiver has removed it
    #[command(after_help = "Examples:\n  snc remove firmware.bin --store store\n  snc remove --orphans --store store")]
    Remove(Remove),
    /// In a hook: say that it need not run again, as before a reboot
    #[command(after_help = "Example:\n  snc hook-done && reboot")]
    HookDone {
        /// The daemon's store
        #[arg(long, value_name = "DIR", env = "SNC_STORE")]
        store: PathBuf,
        /// The origin of the hook's item
        #[arg(long, value_name = "ROUTER", env = "SNC_ORIGIN")]
        origin: String,
    },
    /// Add a router to a mesh with discover: make its key, list it in the file, and sign the next epoch
    #[command(after_help = "Example:\n  snc add-router mesh.toml shed --out keys")]
    #[cfg(feature = "cli")]
    AddRouter {
        /// The mesh file
        network: PathBuf,
        /// The new router
        name: String,
        /// The folder that `snc setup` made. If nodes/NAME.pub is there, no key is made
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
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
