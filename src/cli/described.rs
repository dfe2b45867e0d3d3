//! Reading network files and mesh files.

use crate::addresses::check_size;
use crate::files::read;
use snc::mesh::MeshFile;
use snc::network::Network;
use snc::wire::Sizes;
use snc::{Result, limits};
use std::path::Path;

pub fn network(path: &Path, weak: bool) -> Result<Network> {
    match network_or_mesh(path, weak)? {
        Described::Network(network) => Ok(*network),
        Described::Mesh(_) => {
            Err(invalid!("{}: this is a mesh, which needs no generators or certificates", path.display()))
        }
    }
}

/// What a file of links describes.
pub enum Described {
    Network(Box<Network>),
    Mesh(Box<MeshFile>),
}

pub fn network_or_mesh(path: &Path, weak: bool) -> Result<Described> {
    let origin = path.display().to_string();
    read(path, limits::NETWORK_FILE, |bytes| match MeshFile::is_mesh(bytes) {
        true => parse_mesh(&origin, bytes).map(|file| Described::Mesh(file.into())),
        false => parse_network(&origin, bytes, weak).map(|network| Described::Network(network.into())),
    })
}

/// Parses a network file, and prints its warnings.
pub fn parse_network(origin: &str, bytes: &[u8], weak: bool) -> Result<Network> {
    let network = Network::parse(origin, bytes, weak)?;
    for warning in network.warnings() {
        note!("warning: {warning}");
    }
    Ok(network)
}

/// Parses a mesh file, and prints its warnings.
pub fn parse_mesh(origin: &str, bytes: &[u8]) -> Result<MeshFile> {
    let file = MeshFile::parse(origin, bytes)?;
    for warning in file.warnings() {
        note!("warning: {warning}");
    }
    Ok(file)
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
