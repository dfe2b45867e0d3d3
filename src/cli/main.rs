//! The `snc` tool.

#[macro_use]
mod terminal;
mod addresses;
mod args;
mod authority;
mod carrier;
mod daemon;
mod drawing;
mod feed;
mod files;
mod findings;
mod graphml;
mod init;
mod inspect;
mod judge;
mod keys;
mod listener;
mod manual;
mod mesh;
mod metrics;
mod nap;
mod output;
mod plan;
mod recv;
mod run;
mod scribe;
mod send;
mod signals;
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
        Command::Run(args) => return run::run(&args, weak),
        Command::Send(args) => return send::send(&args, weak),
        Command::Recv(args) => return recv::recv(&args, weak),
        Command::Judge { evidence, manifest, authority, json } => {
            return judge::judge(&evidence, &manifest, authority.as_deref(), json);
        }
        Command::Relay { cheat, daemon } => daemon::relay(cheat, &daemon, weak),
        Command::Push(args) => return mesh::push::push(&args),
        Command::Daemon(args) => mesh::daemon::daemon(&args),
        Command::Status { store, json } => mesh::status::status(&store, json),
        Command::Init { network, mesh } => init::init(network.as_deref(), mesh),
        Command::Setup { network, out } => authority::setup(&network, &out, weak),
        Command::Keygen { prefix, suite, like } => authority::keygen(prefix.as_ref(), suite, like.as_deref(), weak),
        Command::Generators { network, key, out } => authority::generators(&network, &key, &out, weak),
        Command::Manifest { issue, previous, handover_from } => {
            authority::manifest(&issue, previous.as_deref(), handover_from.as_deref(), weak)
        }
        Command::Certify { issue, node, manifest } => authority::certify(&issue, &node, &manifest, weak),
        Command::Inspect { file, manifest } => inspect::inspect(&file, manifest.as_deref()),
        Command::Plan(args) => plan::plan(&args, weak),
        Command::Sim(args) => sim::sim(&args),
        Command::Man => manual::man(),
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
