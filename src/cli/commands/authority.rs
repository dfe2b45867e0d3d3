//! Making generators, manifests and certificates.

use super::mesh;
use crate::args::Issue;
use crate::system::description::{self, check_network};
use crate::system::files::{self, file_name, with_extension};
use crate::system::keys::{PUBLIC, check_setup_folder, earlier_manifests, save_setup};
use crate::system::output;
use snc::crypto::{OsEntropy, PublicKey, Suite};
use snc::network::Description;
use snc::network::{Generators, Manifest, Profile, Roster};
use snc::sim::Testbed;
use snc::wire::Sizes;
use snc::{Result, limits};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub fn generators(network: &Path, key: &Path, out: &Path, weak: bool) -> Result<()> {
    output::create(
        out,
        &Generators::publish(&description::network(network, weak)?, &files::secret_key(key)?)?,
        PUBLIC,
    )?;
    say!("wrote {}", out.display())
}

fn file_of(folder: &Path, node: &Profile, extension: &str) -> PathBuf {
    with_extension(&folder.join(file_name(&node.name)), extension)
}

fn add_key(roster: &mut Roster, folder: &Path, node: &Profile) -> Result<()> {
    let path = file_of(folder, node, "pub");
    roster.set_key(&node.name, &files::public_key(&path)?).map_err(|cause| cause.at(path.display()))
}

/// The authority's latest manifest below `epoch`.
fn find_previous(issue: &Issue, authority: &PublicKey, epoch: u64) -> Option<Arc<Manifest>> {
    let manifests = earlier_manifests(&issue.out, &issue.authority)
        .filter_map(|path| files::manifest(&path, Some(authority), true).ok());
    manifests.filter(|manifest| manifest.params().epoch < epoch).max_by_key(|manifest| manifest.params().epoch)
}

pub fn manifest(issue: &Issue, previous: Option<&Path>, former: Option<&Path>, weak: bool) -> Result<()> {
    let mut network = match description::network_or_mesh(&issue.network, weak)? {
        Description::Mesh(file) => return mesh::authority::manifest(&file, issue, previous, former),
        Description::Network(_) if former.is_some() => {
            return Err(invalid!("only a mesh can move to a new authority while it runs"));
        }
        Description::Network(network) => *network,
    };
    let authority = files::secret_key(&issue.authority)?;
    let previous = match previous {
        Some(path) => Some(files::manifest(path, Some(authority.public()), true)?),
        // The source's generators say which sizes it has chosen.
        None if network.needs_generators() => None,
        None => find_previous(issue, authority.public(), network.params().epoch),
    };
    if let Some(previous) = previous {
        network.follow(previous.params());
    }
    check_network(&network, &issue.network)?;
    let mut roster = Roster::new(network.clone());
    for node in network.nodes().iter().filter(|node| !network.needs_certificate(node)) {
        add_key(&mut roster, &issue.keys, node)?;
    }
    if network.needs_generators() {
        let generators =
            files::read(&file_of(&issue.keys, &network.sources()[0], "generators"), limits::MANIFEST, |bytes| {
                Ok(bytes.to_vec())
            });
        let hint = "the source makes it with `snc generators`; or set generators = \"public\"";
        roster.set_generators(generators.map_err(|cause| invalid!("{cause}; {hint}"))?);
    }
    let manifest = roster.sign(&authority, &mut OsEntropy)?;
    // Old evidence can be judged only under its own manifest, so none is overwritten.
    output::create(&issue.out, manifest.bytes(), PUBLIC)?;
    say!("wrote {}: epoch {}, {} nodes", issue.out.display(), manifest.params().epoch, manifest.members().len())
}

pub fn certify(issue: &Issue, name: &str, manifest: &Path, weak: bool) -> Result<()> {
    let (network, authority) = (description::network(&issue.network, weak)?, files::secret_key(&issue.authority)?);
    let manifest = files::manifest(manifest, Some(authority.public()), weak || network.params().suite == Suite::Paper)?;
    let mut roster = Roster::new(network.clone());
    add_key(&mut roster, &issue.keys, network.find(name)?)?;
    output::create(&issue.out, roster.certify(name, &manifest, &authority, &mut OsEntropy)?.bytes(), PUBLIC)?;
    say!("wrote {}", issue.out.display())
}

pub fn setup(path: &Path, out: &Path, weak: bool) -> Result<()> {
    let network = match description::network_or_mesh(path, weak)? {
        Description::Mesh(file) => return mesh::authority::setup(&file, out),
        Description::Network(network) => *network,
    };
    check_network(&network, path)?;
    check_setup_folder(out)?;
    let testbed = Testbed::new(network, &mut OsEntropy)?;
    let nodes = out.join("nodes");
    for node in testbed.network.nodes() {
        if let Some(certificate) = testbed.certificates.get(&node.name) {
            output::create(&file_of(&nodes, node, "cert"), certificate.bytes(), PUBLIC)?;
        } else if node.source && testbed.network.needs_generators() {
            let generators = Generators::publish(&testbed.network, &testbed.keys[&node.name])?;
            output::create(&file_of(&nodes, node, "generators"), &generators, PUBLIC)?;
        }
    }
    let manifest = save_setup(out, &testbed.authority, &testbed.keys, testbed.manifest.bytes())?;
    let (count, largest) = (testbed.keys.len(), Sizes::of(&testbed.manifest).largest);
    say!("wrote {} and the keys of {count} nodes; datagrams take up to {largest} bytes", manifest.display())
}
