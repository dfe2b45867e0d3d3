//! A network with every key in one hand, for trials.

use crate::Result;
use crate::crypto::{Entropy, SecretKey};
use crate::network::{Certificate, Flow, Generators, Link, Manifest, Network, NodeId, Roster};
use crate::node::{Node, Options};
use std::collections::BTreeMap;
use std::sync::Arc;

/// A network file with fresh keys, its manifest and its certificates.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Testbed {
    /// The network.
    pub network: Network,
    /// Its manifest.
    pub manifest: Arc<Manifest>,
    /// The authority's key.
    pub authority: SecretKey,
    /// Each node's key, by name.
    pub keys: BTreeMap<String, SecretKey>,
    /// The relays' certificates, by name, if the network is dynamic.
    pub certificates: BTreeMap<String, Certificate>,
}

impl Testbed {
    /// Makes all keys and signs the manifest.
    pub fn new(network: Network, entropy: &mut dyn Entropy) -> Result<Self> {
        let authority = SecretKey::generate(network.params().suite, None, entropy)?;
        Self::with_keys(network, authority, &BTreeMap::new(), entropy)
    }

    /// The rank that each round owes a sink: its min-cut, without the links that stand by.
    pub fn owed_rank(&self, sink: NodeId) -> usize {
        let (graph, layout) = (self.manifest.graph(), self.manifest.layout());
        let lanes = |from, link: &Link| if layout.is_spare(from, link.node) { 0 } else { link.lanes };
        Flow::weighted(graph, self.manifest.sources(), &lanes).min_cut(sink)
    }

    /// As [`Testbed::new`], but keeps the authority and the keys given, as a new epoch does.
    pub fn with_keys(
        network: Network,
        authority: SecretKey,
        given: &BTreeMap<String, SecretKey>,
        entropy: &mut dyn Entropy,
    ) -> Result<Self> {
        let (mut roster, mut keys) = (Roster::new(network.clone()), BTreeMap::new());
        for node in network.nodes() {
            let generate = || SecretKey::generate(network.params().suite, Some(authority.public()), entropy);
            let key = given.get(&node.name).cloned().map_or_else(generate, Ok)?;
            roster.set_key(&node.name, key.public())?;
            if node.source && network.needs_generators() {
                roster.set_generators(Generators::publish(&network, &key)?);
            }
            keys.insert(node.name.clone(), key);
        }
        let manifest = roster.sign(&authority, entropy)?;
        let relays = network.nodes().iter().filter(|node| network.needs_certificate(node));
        let certify = |name: &String| Ok((name.clone(), roster.certify(name, &manifest, &authority, entropy)?));
        let certificates = relays.map(|node| &node.name).map(certify).collect::<Result<_>>()?;
        Ok(Self { network, manifest, authority, keys, certificates })
    }

    /// A node's id under the manifest.
    pub fn id(&self, name: &str) -> Result<NodeId> {
        let node = self.network.find(name)?;
        Ok(self.certificates.get(&node.name).map_or(node.id, |certificate| certificate.member().id))
    }

    /// Starts a node, linked as the file says.
    pub fn node(&self, name: &str, mut options: Options) -> Result<Node> {
        let name = &self.network.find(name)?.name;
        options.certificate = self.certificates.get(name).map(|certificate| certificate.bytes().to_vec());
        let mut node = Node::new(self.manifest.clone(), &self.keys[name], options)?;
        self.link(&mut node)?;
        Ok(node)
    }

    /// Starts a node that has only `owner`'s key, and says that it is `victim`.
    #[doc(hidden)]
    pub fn impostor(&self, owner: &str, victim: &str) -> Result<Node> {
        let mut node = self.node(victim, Options::default())?;
        node.swap_key(&self.keys[&self.network.find(owner)?.name])?;
        Ok(node)
    }

    /// Gives a node of a dynamic network the links that the file has for it.
    pub fn link(&self, node: &mut Node) -> Result<()> {
        let (graph, me) = (self.network.graph(), self.network.find(&node.member().name)?.id);
        let links = graph
            .parents(me)
            .iter()
            .map(|link| (link, true))
            .chain(graph.children(me).iter().map(|link| (link, false)));
        for (link, is_parent) in links.filter(|_| self.network.params().dynamic) {
            let certificate = self.certificates.get(&self.network.nodes()[link.node.index()].name);
            let id = certificate.map_or(Ok(link.node), |certificate| node.add_certificate(certificate.bytes()))?;
            if is_parent { node.add_parent(id) } else { node.add_child(id) }?;
        }
        Ok(())
    }
}
