//! The `snc` tool.

#[macro_use]
mod terminal;
mod addresses;
mod args;
#[cfg(feature = "cli")]
mod authority;
mod carrier;
mod daemon;
#[cfg(feature = "cli")]
mod described;
#[cfg(feature = "cli")]
mod drawing;
mod feed;
mod files;
mod findings;
#[cfg(feature = "cli")]
mod floor;
#[cfg(feature = "cli")]
mod graphml;
#[cfg(feature = "cli")]
mod init;
mod inspect;
mod judge;
mod keys;
mod listener;
#[cfg(feature = "cli")]
mod manual;
mod medium;
mod mesh;
mod metrics;
mod nap;
mod output;
#[cfg(feature = "cli")]
mod plan;
mod recv;
#[cfg(feature = "cli")]
mod run;
mod scribe;
mod send;
mod signals;
#[cfg(feature = "cli")]
mod sim;
mod socket;
mod steady;

use args::{Cli, Command};
use clap::Parser;
use snc::Result;
use std::process::ExitCode;

/// Returns whether the answer is yes: the file arrived, the node is guilty.
fn dispatch(Cli { command, too_weak_to_deploy: weak }: Cli) -> Result<bool> {
    match command {
        #[cfg(feature = "cli")]
        Command::Run(args) => return run::run(&args, weak),
        Command::Send(args) => return send::send(&args, weak),
        Command::Recv(args) => return recv::recv(&args, weak),
        Command::Judge { evidence, manifest, authority, json } => {
            return judge::judge(&evidence, &manifest, authority.as_deref(), json);
        }
        Command::Relay(args) => daemon::relay(&args, weak),
        #[cfg(feature = "cli")]
        Command::Floor(args) => floor::floor(&args),
        Command::Push(args) => return mesh::push::push(&args),
        Command::Daemon(args) => mesh::daemon::daemon(&args),
        Command::Status { store, json } => mesh::status::status(&store, json),
        #[cfg(feature = "cli")]
        Command::Init { network, mesh } => init::init(network.as_deref(), mesh),
        #[cfg(feature = "cli")]
        Command::Setup { network, out } => authority::setup(&network, &out, weak),
        Command::Keygen { prefix, suite, like } => keys::keygen(prefix.as_ref(), suite, like.as_deref(), weak),
        #[cfg(feature = "cli")]
        Command::Generators { network, key, out } => authority::generators(&network, &key, &out, weak),
        #[cfg(feature = "cli")]
        Command::Manifest { issue, previous, handover_from } => {
            authority::manifest(&issue, previous.as_deref(), handover_from.as_deref(), weak)
        }
        #[cfg(feature = "cli")]
        Command::Certify { issue, node, manifest } => authority::certify(&issue, &node, &manifest, weak),
        Command::Inspect { file, manifest } => inspect::inspect(&file, manifest.as_deref()),
        #[cfg(feature = "cli")]
        Command::Plan(args) => plan::plan(&args, weak),
        #[cfg(feature = "cli")]
        Command::Sim(args) => sim::sim(&args),
        #[cfg(feature = "cli")]
        Command::Man => manual::man(),
        #[cfg(feature = "cli")]
        Command::Completions { shell } => manual::completions(shell),
    }
    .map(|()| true)
}

fn main() -> ExitCode {
    match dispatch(Cli::parse()) {
        Ok(yes) => ExitCode::from(u8::from(!yes)),
        Err(error) => {
            note!("{error}");
            ExitCode::from(2)
        }
    }
}
