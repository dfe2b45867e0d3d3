//! Reading network files and mesh files.

use super::addresses::check_size;
use super::files::read;
use snc::network::{Description, Network};
use snc::wire::Sizes;
use snc::{Result, limits};
use std::path::Path;

pub fn network(path: &Path, weak: bool) -> Result<Network> {
    match network_or_mesh(path, weak)? {
        Description::Network(network) => Ok(*network),
        Description::Mesh(_) => {
            Err(invalid!("{}: this is a mesh, which needs no generators or certificates", path.display()))
        }
    }
}

pub fn network_or_mesh(path: &Path, weak: bool) -> Result<Description> {
    let origin = path.display().to_string();
    read(path, limits::NETWORK_FILE, |bytes| parse(&origin, bytes, weak))
}

/// Parses either kind of file, and prints its warnings.
pub fn parse(origin: &str, bytes: &[u8], weak: bool) -> Result<Description> {
    let described = Description::parse(origin, bytes, weak)?;
    for warning in described.warnings() {
        note!("warning: {warning}");
    }
    Ok(described)
}

/// A network with addresses is meant for UDP. One without may have another carrier, and gets a warning.
pub fn check_network(network: &Network, path: &Path) -> Result<()> {
    if let Err(cause) = check_size(&Sizes::of_network(network)) {
        if network.nodes().iter().any(|node| !node.address.is_empty()) {
            return Err(cause.at(path.display()));
        }
        note!("warning: {}", cause.at(path.display()));
    }
    Ok(())
}
