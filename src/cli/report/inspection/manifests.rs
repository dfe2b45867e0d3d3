//! Manifests, certificates and items.

use super::{Inspector, Node};
use crate::report::transfer::kbit_to_mbit;
use serde::Serialize;
use snc::mesh::{Item, Mesh};
use snc::network::{Coefficients, Manifest, Member, Params, Protocol};
use snc::text::hex;
use snc::wire::Sizes;
use std::collections::BTreeMap;

#[derive(Serialize)]
struct Settings {
    epoch: u64,
    check: &'static str,
    settings: BTreeMap<&'static str, u32>,
}

impl Settings {
    fn new(params: &Params) -> Self {
        Self { epoch: params.epoch, check: params.check.name(), settings: params.numbers().collect() }
    }
}

#[derive(Serialize)]
struct Identity {
    id: u64,
    name: String,
    key: String,
    address: String,
}

impl Identity {
    fn new(it: &Member) -> Self {
        Self { id: it.id.0, name: it.name.clone(), key: it.key.fingerprint(), address: it.address.clone() }
    }
}

#[derive(Serialize)]
pub(super) struct ManifestFields {
    digest: String,
    authority: String,
    seed: String,
    dynamic: bool,
    coefficients: Option<&'static str>,
    challenges: f64,
    tokens: String,
    #[serde(flatten)]
    settings: Settings,
    /// The ends of a link, and its Mbit/s.
    rates: Vec<(Node, Node, f64)>,
    largest_datagram: usize,
    nodes: Vec<MemberFields>,
    links: Vec<Vec<Node>>,
}

#[derive(Serialize)]
pub(super) struct MemberFields {
    #[serde(flatten)]
    identity: Identity,
    attributes: Vec<String>,
    source: bool,
    sink: bool,
    broadcast: bool,
    group: Option<String>,
    protocol: &'static str,
    require: Vec<Node>,
    at_least: u16,
    at_least_with: BTreeMap<String, u16>,
    covers: Vec<Node>,
    accounts_for: u16,
    transport: String,
}

impl Inspector {
    pub(super) fn manifest(&self, manifest: &Manifest) -> ManifestFields {
        let (params, links) = (manifest.params(), || manifest.graph().links());
        let rate = |(from, to)| Some((self.node(from), self.node(to), kbit_to_mbit(manifest.rates().of(from, to)?)));
        ManifestFields {
            digest: self.digest(manifest.digest()),
            authority: manifest.authority().fingerprint(),
            seed: hex(manifest.seed()),
            dynamic: params.dynamic,
            coefficients: Coefficients::NAMES.iter().find(|it| it.1 == params.coefficients).map(|(name, _)| *name),
            challenges: f64::from(params.challenges_ppm) / 1e6,
            tokens: format!("{:?}", params.tokens).to_lowercase(),
            settings: Settings::new(params),
            rates: links().filter_map(rate).collect(),
            largest_datagram: Sizes::of(manifest).largest,
            nodes: manifest.members().iter().map(|member| self.member(member)).collect(),
            links: links().map(|(from, to)| self.nodes([from, to])).collect(),
        }
    }

    pub(super) fn member(&self, member: &Member) -> MemberFields {
        MemberFields {
            identity: Identity::new(member),
            attributes: member.attributes.clone(),
            source: member.source,
            sink: member.sink,
            broadcast: member.broadcast,
            group: member.group.map(|group| group.to_string()),
            protocol: if member.protocol == Protocol::Pip { "pip" } else { "log-pip" },
            require: self.nodes(member.policy.require.iter().copied()),
            at_least: member.policy.at_least,
            at_least_with: member.policy.attributes.iter().cloned().collect(),
            covers: self.nodes(member.policy.covers.iter()),
            accounts_for: member.policy.accounts_for,
            transport: format!("{:?}", member.transport).to_lowercase(),
        }
    }
}

#[derive(Serialize)]
pub(super) struct MeshFields {
    digest: String,
    name: String,
    authority: String,
    discover: bool,
    #[serde(flatten)]
    settings: Settings,
    routers: Vec<Router>,
    links: Vec<Link>,
}

#[derive(Serialize)]
struct Router {
    #[serde(flatten)]
    identity: Identity,
    sender: bool,
}

#[derive(Serialize)]
struct Link {
    from: String,
    to: String,
    mbit: Option<f64>,
}

impl MeshFields {
    pub fn new(mesh: &Mesh) -> Self {
        let (name, wiring) = (|id| mesh.name_of(id).to_owned(), mesh.wiring());
        let link = |(from, to)| Link { from: name(from), to: name(to), mbit: wiring.rate(from, to).map(kbit_to_mbit) };
        Self {
            digest: hex(&mesh.digest().0),
            name: mesh.name().into(),
            authority: mesh.authority().fingerprint(),
            discover: mesh.discovers(),
            settings: Settings::new(mesh.params()),
            routers: mesh
                .routers()
                .iter()
                .map(|it| Router { identity: Identity::new(it), sender: it.source })
                .collect(),
            links: wiring.graph().links().map(link).collect(),
        }
    }
}

#[derive(Serialize)]
pub(super) struct ItemFields {
    origin: String,
    name: String,
    number: u64,
    length: u64,
    receivers: Vec<String>,
}

impl ItemFields {
    pub fn new(item: &Item) -> Self {
        let receivers = item.label().receivers.clone();
        Self {
            origin: item.origin().into(),
            name: item.name().into(),
            number: item.number(),
            length: item.size(),
            receivers,
        }
    }
}
