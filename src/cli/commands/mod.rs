//! One file for each command.

#[cfg(feature = "cli")]
mod authority;
mod fixed;
#[cfg(feature = "cli")]
mod init;
mod inspect;
mod judge;
#[cfg(feature = "cli")]
mod manual;
mod mesh;
#[cfg(feature = "cli")]
mod plan;
#[cfg(feature = "cli")]
mod sim;

use crate::args::{Cli, Command};
#[cfg(feature = "cli")]
use crate::system::description;
use crate::system::keys;
use snc::Result;
#[cfg(feature = "cli")]
use snc::network::Description;

/// Returns whether the answer is yes: the file arrived, the node is guilty.
pub fn dispatch(Cli { command, too_weak_to_deploy: weak }: Cli) -> Result<bool> {
    match command {
        #[cfg(feature = "cli")]
        Command::Run(args) => {
            return match description::network_or_mesh(&args.network, weak)? {
                Description::Mesh(file) => mesh::run::run(&args, &file),
                Description::Network(network) => fixed::run::run(&args, &network),
            };
        }
        Command::Send(args) => return fixed::send::send(&args, weak),
        Command::Recv(args) => return fixed::recv::recv(&args, weak),
        Command::Judge { evidence, manifest, authority, json } => {
            return judge::judge(&evidence, &manifest, authority.as_deref(), json);
        }
        Command::Relay(args) => fixed::relay::relay(&args, weak),
        #[cfg(feature = "cli")]
        Command::Floor(args) => fixed::floor::floor(&args),
        Command::Push(args) => return mesh::push::push(args),
        Command::Remove(args) => return mesh::push::remove(args),
        Command::HookDone { store, origin } => mesh::push::hook_done(&store, origin),
        Command::Daemon(args) => mesh::daemon::daemon(&args),
        Command::Status(args) => mesh::status::status(&args),
        #[cfg(feature = "cli")]
        Command::Init { network, mesh } => init::init(network.as_deref(), mesh),
        #[cfg(feature = "cli")]
        Command::Setup { network, out } => authority::setup(&network, &out, weak),
        #[cfg(feature = "cli")]
        Command::AddRouter { network, name, out } => mesh::authority::add_router(&network, &name, &out),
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
