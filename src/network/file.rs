//! The network file: a network before it has keys.

use super::table::{Document, Table, Value, normalize_name, suggest};
use super::{Coefficients, Graph, NodeId, Params, Policy, Profile, Protocol, SourceSet};
use crate::crypto::Suite;
use crate::{Result, limits, text};
use std::collections::{BTreeMap, BTreeSet};

/// `None` stands for `auto`.
const PROTOCOLS: &[(&str, Option<Protocol>)] =
    &[("pip", Some(Protocol::Pip)), ("log-pip", Some(Protocol::LogPip)), ("auto", None)];

/// A checked network file. Its nodes are numbered: sources, then sinks, then the rest.
#[derive(Clone, Debug)]
pub struct Network {
    params: Params,
    nodes: Vec<Profile>,
    ids: BTreeMap<String, NodeId>,
    graph: Graph,
    publisher: bool,
}

/// A link as it stands in the file.
struct Entry<'a> {
    from: String,
    to: String,
    value: Value<'a>,
}

impl Network {
    /// Reads a network file. `origin` is its name in errors; `too_weak_to_deploy` permits the `paper` suite.
    pub fn parse(origin: &str, file: &[u8], too_weak_to_deploy: bool) -> Result<Self> {
        let limit = limits::NETWORK_FILE;
        ensure!(file.len() <= limit, Limit, "{origin}: a network file is over the limit of {limit} bytes");
        let text = text::decode(file).map_err(|cause| cause.at(origin))?;
        let document = Document { origin, text: &text };
        let root = document.parse()?;
        let mut table = Value { document, key: "", value: &root }.table()?;

        let mut params = read_params(&mut table, too_weak_to_deploy)?;
        let protocol = table.read("protocol", |value| value.keyword(PROTOCOLS))?.unwrap_or(Some(Protocol::Pip));
        let publisher = table.read("generators", |value| value.keyword(&[("publisher", true), ("public", false)]))?;
        let (links, sinks, tables) = (table.take("links"), table.take("sinks"), table.take("nodes"));
        table.finish()?;

        let links =
            read_links(links.ok_or_else(|| error!(Invalid, "{origin}: links is missing; add links = [\"S -> D\"]"))?)?;
        let (nodes, ids) = number_nodes(&links, sinks)?;
        let graph = Graph::new(nodes.len(), links.iter().map(|link| (ids[&link.from], ids[&link.to])));
        let sources = nodes.iter().filter(|node| node.source).count();
        if params.window == 0 {
            params.window =
                ((2 << 20) / (u64::from(params.block_size) * u64::from(params.generation_size))).clamp(2, 64) as u32;
        }
        let most_inputs = graph.nodes().map(|node| graph.inputs(node)).max().unwrap_or(1) as u32;
        let spare = if params.dynamic && params.max_inputs == 0 { 8 } else { 0 };
        params.max_inputs = params.max_inputs.max(most_inputs).max(spare);

        let mut network = Self { params, nodes, ids, graph, publisher: publisher.unwrap_or(sources == 1) };
        network.check_links(&links)?;
        network.check_sources().map_err(|cause| cause.at(origin))?;
        network.read_nodes(tables, protocol)?;
        Ok(network)
    }

    /// The settings.
    pub fn params(&self) -> &Params {
        &self.params
    }

    /// The nodes, by id.
    pub fn nodes(&self) -> &[Profile] {
        &self.nodes
    }

    /// The sources.
    pub fn sources(&self) -> &[Profile] {
        &self.nodes[..self.nodes.partition_point(|node| node.source)]
    }

    /// The links. In a dynamic network they are only the first wiring, and stay out of the manifest.
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// The node with this name.
    pub fn find(&self, name: &str) -> Result<&Profile> {
        let id = self.ids.get(&normalize_name(name)).ok_or_else(|| unknown_node(name, self.ids.keys()))?;
        Ok(&self.nodes[id.index()])
    }

    /// Whether the source must publish generators before the manifest is signed.
    pub fn needs_generators(&self) -> bool {
        self.publisher
    }

    /// Whether the node gets a certificate of its own in place of an entry in the manifest.
    pub fn needs_certificate(&self, node: &Profile) -> bool {
        self.params.dynamic && !node.source && !node.sink
    }

    fn name(&self, id: NodeId) -> &str {
        &self.nodes[id.index()].name
    }

    fn check_links(&self, links: &[Entry]) -> Result<()> {
        let ends = |link: &Entry| (self.ids[&link.from], self.ids[&link.to]);
        if let Err(mut cycle) = self.graph.order() {
            let steps: BTreeSet<_> = cycle.iter().copied().zip(cycle.iter().copied().cycle().skip(1)).collect();
            let last = links.iter().rfind(|link| steps.contains(&ends(link))).unwrap_or(&links[0]);
            let start = cycle.iter().position(|node| *node == ends(last).1).unwrap_or(0);
            cycle.rotate_left(start);
            let path = cycle.iter().chain(&cycle[..1]).map(|node| self.name(*node)).collect::<Vec<_>>().join(" -> ");
            let (from, to, fix) = (&last.from, &last.to, "links must point away from the source");
            return Err(last.value.error(format_args!("\"{from} -> {to}\" closes a cycle ({path}); {fix}")));
        }
        let most_lanes = if self.params.dynamic { 1 } else { limits::LANES };
        for link @ Entry { from, to, value } in links {
            let (lanes, inputs) = (self.graph.lanes(ends(link).0, ends(link).1), self.graph.inputs(ends(link).1));
            if lanes > most_lanes {
                return Err(value
                    .past_limit(format_args!("\"{from} -> {to}\" has {lanes} lanes; the limit here is {most_lanes}")));
            }
            if inputs > limits::INPUTS {
                return Err(
                    value.past_limit(format_args!("{to:?} has {inputs} inputs; the limit is {}", limits::INPUTS))
                );
            }
        }
        Ok(())
    }

    fn check_sources(&self) -> Result<()> {
        let sources = self.sources();
        self.params.check(sources.len())?;
        let names = sources.iter().map(|source| format!("{:?}", source.name)).collect::<Vec<_>>().join(", ");
        let hint = format!("the sources are the nodes with no parent: {names}; check that none is misspelt");
        ensure!(
            !self.publisher || sources.len() == 1,
            Invalid,
            "several sources need generators = \"public\" ({hint})"
        );
        let has_scheme = self.publisher || self.params.suite != Suite::Bfkw;
        ensure!(has_scheme, Invalid, "the bfkw suite needs one source and generators = \"publisher\" ({hint})");
        for source in sources {
            let reached = self.graph.reached([source.id].into_iter(), &[]);
            if let Some(sink) = self.nodes.iter().find(|node| node.sink && !reached[node.id.index()]) {
                return Err(error!(
                    Invalid,
                    "no path leads from {:?} to the sink {:?} ({hint})", source.name, sink.name
                ));
            }
        }
        Ok(())
    }

    fn read_nodes(&mut self, tables: Option<Value>, protocol: Option<Protocol>) -> Result<()> {
        let mut given = BTreeMap::new();
        for entry in tables.map(Value::table).transpose()?.unwrap_or_default().entries {
            let id = self.find(entry.key).map_err(|cause| entry.error(cause))?.id;
            if given.insert(id, entry.table()?).is_some() {
                return Err(entry.error(format_args!("the node {:?} has two tables", entry.key)));
            }
        }
        let mut tables: Vec<Table> = self.graph.nodes().map(|id| given.remove(&id).unwrap_or_default()).collect();
        for (node, table) in self.nodes.iter_mut().zip(&mut tables) {
            node.address = table.read("address", Value::name)?.unwrap_or_default();
            node.broadcast = table.read("broadcast", Value::flag)?.unwrap_or_default();
            let attributes = table.read("attributes", |value| value.list(limits::ATTRIBUTES))?.unwrap_or_default();
            node.attributes = attributes.into_iter().map(Value::name).collect::<Result<_>>()?;
            let automatic = if self.graph.inputs(node.id) > 3 { Protocol::LogPip } else { Protocol::Pip };
            let chosen = table.read("protocol", |value| value.keyword(PROTOCOLS))?.unwrap_or(protocol);
            node.protocol = chosen.unwrap_or(automatic);
        }
        // Policies come second, since they count the attributes of other nodes.
        for (id, mut table) in self.graph.nodes().zip(tables) {
            self.nodes[id.index()].policy = self.read_policy(id, &mut table)?;
            table.finish()?;
        }
        Ok(())
    }

    fn read_policy(&self, id: NodeId, table: &mut Table) -> Result<Policy> {
        let parents: Vec<&Profile> = self.graph.parents(id).iter().map(|link| &self.nodes[link.node.index()]).collect();
        let cannot = |value: Value, why: String| {
            value.error(format_args!("the policy of {:?} cannot be met: {why}", self.name(id)))
        };
        let node = |value: Value| self.find(value.string()?).map_err(|cause| value.error(cause));
        let count = |value: Value, available: usize, what: &str| {
            let count = value.whole(1, u16::MAX.into())? as usize;
            let available = if self.params.dynamic { self.params.max_inputs as usize } else { available };
            let why = || format!("{} is {count}, and it has at most {available} {what}", value.key.escape_debug());
            if count <= available { Ok(count as u16) } else { Err(cannot(value, why())) }
        };

        let mut policy = Policy::default();
        for value in table.read("require", |value| value.list(limits::INPUTS))?.unwrap_or_default() {
            match node(value)? {
                _ if self.params.dynamic => return Err(value.error("a dynamic network takes at_least, not require")),
                parent if self.graph.lanes(parent.id, id) > 0 => policy.require.push(parent.id),
                other => return Err(cannot(value, format!("{:?} is not its parent", other.name))),
            }
        }
        policy.require.sort_unstable();
        policy.require.dedup();
        policy.at_least = table.read("at_least", |value| count(value, parents.len(), "parents"))?.unwrap_or(0);
        for rule in table.read("at_least_with", Value::table)?.unwrap_or_default().entries {
            if policy.attributes.len() == limits::ATTRIBUTES {
                return Err(rule.past_limit(format_args!("the limit is {} attribute rules", limits::ATTRIBUTES)));
            }
            let name = rule.as_name(rule.key)?;
            let holders = parents.iter().filter(|parent| parent.attributes.contains(&name)).count();
            policy.attributes.push((name, count(rule, holders, "parents with that attribute")?));
        }
        if policy == Policy::default() && self.params.dynamic {
            policy.at_least = parents.len() as u16;
        } else if policy == Policy::default() {
            policy.require = parents.iter().map(|parent| parent.id).collect();
        }
        for value in table.read("covers", |value| value.list(limits::SOURCES))?.unwrap_or_default() {
            let source = node(value)?;
            if !source.source || !self.graph.reaching(id, &[])[source.id.index()] {
                return Err(cannot(value, format!("{:?} is not a source upstream of it", source.name)));
            }
            policy.covers.0 |= SourceSet::of(source.id).0;
        }
        Ok(policy)
    }
}

fn unknown_node<'a>(name: &str, known: impl Iterator<Item = &'a String>) -> crate::Error {
    error!(Invalid, "no link mentions a node {name:?}{}", suggest(name, known.map(String::as_str)))
}

fn read_params(table: &mut Table, too_weak_to_deploy: bool) -> Result<Params> {
    table.read("version", |value| value.whole(1, 1))?;
    let opted_in = table.read("too_weak_to_deploy", Value::flag)?.unwrap_or(false) || too_weak_to_deploy;
    let suite = table.read("suite", |value| value.keyword(Suite::NAMES))?.unwrap_or(Suite::Dsa);
    let mut params = Params::new(suite.permitted(opted_in)?);
    params.epoch = table.read("epoch", |value| value.whole(1, (1 << 53) - 1))?.unwrap_or(params.epoch);
    params.dynamic = table.read("dynamic", Value::flag)?.unwrap_or(params.dynamic);
    let coefficients = table.read("coefficients", |value| value.keyword(Coefficients::NAMES))?;
    params.coefficients = coefficients.unwrap_or(params.coefficients);
    if let Some(value) = table.take("challenges") {
        let ppm = (value.number()? * 1e6).round();
        if !(1.0..=limits::INPUTS as f64 * 1e6).contains(&ppm) {
            return Err(value.error(format_args!("challenges must be from 0.000001 to {}", limits::INPUTS)));
        }
        params.challenges_ppm = ppm as u32;
    }
    for (name, setting, min, max) in params.settings() {
        *setting =
            table.read(name, |value| value.whole(min.into(), max as u64))?.map_or(*setting, |whole| whole as u32);
    }
    Ok(params)
}

fn read_links(list: Value<'_>) -> Result<Vec<Entry<'_>>> {
    let mut links = Vec::new();
    for value in list.list(limits::LINKS)? {
        let text = value.string()?.replace('→', "->");
        if !text.contains("->") || text.contains("<->") || text.contains("-->") {
            return Err(value.error(format_args!("{text:?} is not a link; write it as \"parent -> child\"")));
        }
        if links.len() + text.matches("->").count() > limits::LINKS {
            return Err(value.past_limit(format_args!("the limit is {} links", limits::LINKS)));
        }
        let names: Vec<String> = text.split("->").map(|name| value.as_name(name)).collect::<Result<_>>()?;
        links.extend(names.windows(2).map(|pair| Entry { from: pair[0].clone(), to: pair[1].clone(), value }));
    }
    if links.is_empty() { Err(list.error("links is empty; add one such as \"S -> D\"")) } else { Ok(links) }
}

fn number_nodes(links: &[Entry], sinks: Option<Value>) -> Result<(Vec<Profile>, BTreeMap<String, NodeId>)> {
    let (mut nodes, mut seen) = (Vec::<Profile>::new(), BTreeMap::new());
    for link in links {
        for (name, is_parent) in [(&link.from, true), (&link.to, false)] {
            let index = *seen.entry(name).or_insert(nodes.len());
            if index == limits::NODES {
                return Err(link.value.past_limit(format_args!("the limit is {} nodes", limits::NODES)));
            } else if index == nodes.len() {
                nodes.push(Profile { name: name.clone(), source: true, sink: sinks.is_none(), ..Profile::default() });
            }
            nodes[index].source &= is_parent;
            nodes[index].sink &= !is_parent;
        }
    }
    if let Some(list) = sinks {
        for value in list.list(limits::NODES)? {
            let name = value.name()?;
            let index = *seen.get(&name).ok_or_else(|| value.error(unknown_node(&name, seen.keys().copied())))?;
            if nodes[index].source {
                return Err(value.error(format_args!("{name:?} has no parent, so it is a source and cannot be a sink")));
            }
            nodes[index].sink = true;
        }
        if !nodes.iter().any(|node| node.sink) {
            return Err(list.error("sinks is empty; name a sink, or leave the key out"));
        }
    }
    nodes.sort_by_key(|node| (!node.source, !node.sink));
    nodes.iter_mut().enumerate().for_each(|(index, node)| node.id = NodeId::at(index));
    let ids = nodes.iter().map(|node| (node.name.clone(), node.id)).collect();
    Ok((nodes, ids))
}
