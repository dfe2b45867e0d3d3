//! The network file: a network before it has keys.

use super::links::{Entry, Joint, RateTable};
use super::settings::{Defaults, PROTOCOLS, TOKENS, USUAL_BLOCK, read_params, read_require_all};
use super::table::{Table, Value, normalize_name, read_file, suggest};
use crate::crypto::{Suite, merkle};
use crate::manifest::{Check, Flow, Graph, NodeId, Params, Profile, Protocol, Rates, Tokens, Transport};
use crate::{Result, limits};
use std::collections::{BTreeMap, BTreeSet};

/// Blocks in a generation. More would cost sinks time, and fewer would cost descriptors.
const USUAL_GENERATION: u32 = 16;
/// The search for the smallest min-cut stops here.
const LARGEST_CUT: usize = 64;
/// From this block size on no frame fits an MTU of 1500 anyway, and this many more bytes cost less than points do.
const UNFITTED_BLOCK: usize = 1024;
const LITTLE_BYTES: usize = 2048;
/// Data that sources may keep open: a quarter of a second at 1 Gbit/s. A source opens only what its links take.
const WINDOW_BYTES: u64 = 32 << 20;

/// A checked network file. Its nodes are numbered: sources, then sinks, then the rest.
#[derive(Clone, Debug)]
pub struct Network {
    params: Params,
    pub(super) nodes: Vec<Profile>,
    ids: BTreeMap<String, NodeId>,
    graph: Graph,
    rates: Rates,
    publisher: bool,
    /// Which sizes the file left to the shape of the network.
    chooses_block: bool,
    chooses_generation: bool,
    pub(super) chooses_tokens: bool,
    chooses_window: bool,
    pub(super) warnings: Vec<String>,
}

impl Network {
    /// Reads a network file. `origin` is its name in errors; `too_weak_to_deploy` permits the `paper` suite.
    pub fn parse(origin: &str, file: &[u8], too_weak_to_deploy: bool) -> Result<Self> {
        read_file(origin, file, |table| Self::read(origin, table, too_weak_to_deploy))
    }

    pub(super) fn read(origin: &str, mut table: Table, too_weak_to_deploy: bool) -> Result<Self> {
        let mut params = read_params(&mut table, Suite::Dsa, too_weak_to_deploy)?;
        let protocol = table.read("protocol", |value| value.keyword(PROTOCOLS))?.unwrap_or(Some(Protocol::Pip));
        let publisher = table.read("generators", |value| value.keyword(&[("publisher", true), ("public", false)]))?;
        let transport = table.read("transport", |value| value.keyword(Transport::NAMES))?;
        params.transport = transport.unwrap_or(params.transport);
        let tokens = table.read("tokens", |value| value.keyword(TOKENS))?.flatten();
        params.set_check(table.read("check", |value| value.keyword(Check::NAMES))?.unwrap_or(params.check));
        let is_hashed = params.check == Check::Hashes;
        let (tokens, protocol) = match is_hashed {
            true => (tokens.or(Some(Tokens::Vectors)), protocol.or(Some(Protocol::Pip))),
            false => (tokens, protocol),
        };
        let requires_all = table.read("require", read_require_all)?.is_some();
        let rates = table.take("rates");
        let (links, sinks, tables) = (table.take("links"), table.take("sinks"), table.take("nodes"));
        table.finish()?;
        // A key that was meant for the top of the file may be missing there, so this is said first.
        if let Some(rates) = rates {
            rates.table()?.refuse_strays(&table.asked, "rates")?;
        }

        let links = Joint::Arrow.read_links(
            links.ok_or_else(|| error!(Invalid, "{origin}: links is missing; add links = [\"S -> D\"]"))?,
        )?;
        let (nodes, ids) = number_nodes(&links, sinks)?;
        let graph = Graph::new(nodes.len(), links.iter().map(|link| (ids[&link.from], ids[&link.to])));
        let sources = nodes.iter().filter(|node| node.source).count();
        params.sources = sources;
        params.tokens = tokens.unwrap_or(params.tokens);

        let publisher = publisher.unwrap_or(sources == 1) && !is_hashed;
        let (chooses_generation, chooses_window) = (params.generation_size == 0, params.window == 0);
        let chooses_block = params.block_size == 0;
        if chooses_block {
            params.block_size = USUAL_BLOCK;
        }
        let (rates_table, rates, warnings) = (rates, Rates::default(), doubtful_names(&links));
        let mut network = Self {
            chooses_tokens: tokens.is_none(),
            params,
            nodes,
            ids,
            graph,
            rates,
            publisher,
            chooses_block,
            chooses_generation,
            chooses_window,
            warnings,
        };
        network.check_links(&links)?;
        if let Some(rates) = rates_table {
            network.read_rates(rates)?;
        }
        network.choose_sizes();
        network.check_sources().map_err(|cause| cause.at(origin))?;
        network.read_nodes(tables, Defaults { protocol, requires_all }, &table.asked)?;
        network.params.tokens = tokens.unwrap_or_else(|| network.automatic_tokens(&network.params));
        if is_hashed {
            let has_log_pip = network.nodes.iter().any(|node| node.protocol == Protocol::LogPip);
            network.params.allow_hashes(has_log_pip).map_err(|cause| cause.at(origin))?;
        }
        Ok(network)
    }

    /// What the file says that is probably not what its author meant.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Takes the sizes that the file leaves open from the manifest in force, so that running nodes can move to the
    /// new one whatever has become of the min-cut.
    pub fn follow(&mut self, running: &Params) {
        self.keep_sizes(running.block_size, running.generation_size);
        if self.chooses_window {
            self.params.window = running.window;
        }
    }

    /// Takes these sizes where the file leaves them open.
    pub(super) fn keep_sizes(&mut self, block_size: u32, generation_size: u32) {
        if self.chooses_block && (1..=limits::BLOCK_SIZE).contains(&(block_size as usize)) {
            self.params.block_size = block_size;
            self.chooses_block = false;
            self.choose_window();
        }
        if self.chooses_generation && (1..=limits::GENERATION_SIZE).contains(&(generation_size as usize)) {
            self.params.generation_size = generation_size;
            self.chooses_generation = false;
            self.choose_window();
        }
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

    /// The links' stated rates.
    pub fn rates(&self) -> &Rates {
        &self.rates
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

    pub(super) fn name(&self, id: NodeId) -> &str {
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

    fn read_rates(&mut self, table: Value) -> Result<()> {
        let find = |name: &str| {
            ensure!(
                !self.params.dynamic,
                Invalid,
                "the manifest of a dynamic network has no links, so rates takes only default"
            );
            Ok(self.find(name)?.id)
        };
        let rates = RateTable::read(table, Joint::Arrow, &find, &|(from, to)| self.graph.lanes(from, to) > 0)?;
        for link in self.graph.links() {
            rates.of(link, &self.nodes)?;
        }
        self.rates.default = rates.default;
        self.rates.links = rates.one_way;
        if let Some((from, to)) = self.graph.links().find(|(from, to)| self.graph.lanes(*from, *to) > 1) {
            let (from, to) = (self.name(from), self.name(to));
            let warning = table.error(format_args!(
"\"{from} -> {to}\" is repeated, so every link keeps the lanes that are written, which share its rate; write each link once to have the rates decide"
));
            self.warnings.push(warning.to_string());
        } else if !self.params.dynamic {
            let cut;
            (self.graph, cut) = self.rates.lanes(&self.graph, &self.nodes, self.params.block_size as usize);
            self.params.min_cut = cut as u32;
        }
        Ok(())
    }

    /// Fills in the sizes that the file left to the shape of the network.
    fn choose_sizes(&mut self) {
        let most_inputs = self.graph.nodes().map(|node| self.graph.inputs(node)).max().unwrap_or(1) as u32;
        let spare = if self.params.dynamic && self.params.max_inputs == 0 { 8 } else { 0 };
        self.params.max_inputs = self.params.max_inputs.max(most_inputs).max(spare);

        let from_rates = Some(self.params.min_cut as usize).filter(|cut| *cut > 0);
        let (flow, mut cut) = (Flow::of(self), from_rates.unwrap_or(LARGEST_CUT).min(LARGEST_CUT));
        for sink in self.nodes.iter().filter(|node| node.sink) {
            cut = flow.clone().saturate_up_to(sink.id, cut);
        }
        self.params.min_cut = cut as u32;
        let params = &mut self.params;
        if params.generation_size == 0 {
            // A multiple of the min-cut, so that no round is partly wasted. A dynamic network's links may change.
            let cut = if params.dynamic { 1 } else { params.min_cut.max(1) };
            let nearest = ((USUAL_GENERATION + cut / 2) / cut).max(1) * cut;
            let fits = nearest as usize * params.sources <= limits::GENERATION_SIZE;
            params.generation_size = if fits { nearest } else { USUAL_GENERATION };
        }
        self.choose_window();
    }

    fn choose_window(&mut self) {
        let params = &mut self.params;
        if self.chooses_window {
            let generation = u64::from(params.block_size) * u64::from(params.generation_size);
            let bytes = WINDOW_BYTES / params.sources as u64;
            params.window = (bytes / generation).clamp(2, 64) as u32;
        }
    }

    /// Vectors, where the suite allows them and they add to no relay's frame more than an eighth of its block, or 2 KiB.
    pub(super) fn automatic_tokens(&self, params: &Params) -> Tokens {
        let sigmas = |node: &Profile| match (node.protocol, self.graph.inputs(node.id)) {
            (Protocol::Pip, inputs) => inputs,
            // A response has the input's sigma, and a sibling on each level.
            (Protocol::LogPip, inputs) => {
                (1 + merkle::depth(inputs)) * params.challenges_ppm.div_ceil(1_000_000) as usize
            }
        };
        let relays = self.nodes.iter().filter(|node| !self.graph.children(node.id).is_empty());
        let added = relays.map(sigmas).max().unwrap_or(0) * params.width() * params.suite.symbol_len();
        let block = params.block_size as usize;
        let is_little = added <= (block / 8).max(if block >= UNFITTED_BLOCK { LITTLE_BYTES } else { 0 });
        if is_little && params.suite != Suite::Bfkw { Tokens::Vectors } else { Tokens::Points }
    }
}

/// Names that look like a list of nodes, or like a node and a rate. Older files may hold such names, so they stay.
fn doubtful_names(links: &[Entry]) -> Vec<String> {
    let (mut warnings, mut seen) = (Vec::new(), BTreeSet::new());
    for link in links {
        for name in [&link.from, &link.to].into_iter().filter(|name| seen.insert(*name)) {
            let mut tails = name
                .match_indices([' ', ':', '=', '@', '(', '['])
                .map(|(at, _)| name[at + 1..].trim_end_matches([')', ']']));
            let advice = if name.contains(" -- ") {
                "a mesh has only --, which runs both ways, and a fixed network only ->"
            } else if name.contains([',', ';', '&']) {
                "for several nodes, write a link for each"
            } else if tails.any(|tail| {
                Rates::parse(tail).is_ok() && (name.contains([':', '=', '@']) || tail.ends_with(char::is_alphabetic))
            }) {
                "a rate belongs in the [rates] table"
            } else {
                continue;
            };
            warnings
                .push(link.value.error(format_args!("{name:?} is read as the name of one node; {advice}")).to_string());
        }
    }
    warnings
}

fn unknown_node<'a>(name: &str, known: impl Iterator<Item = &'a String>) -> crate::Error {
    error!(Invalid, "no link mentions a node {name:?}{}", suggest(name, known.map(String::as_str)))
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

impl Flow {
    /// The flow network of a network file. A broadcast node passes only as many frames as its widest link has lanes.
    pub fn of(network: &Network) -> Self {
        let flow = Self::new(network.graph(), network.sources().iter().map(|source| source.id));
        let widest = |id| network.graph().children(id).iter().map(|link| link.lanes).max().unwrap_or(0);
        network
            .nodes()
            .iter()
            .filter(|node| node.broadcast)
            .fold(flow, |flow, node| flow.limited(node.id, widest(node.id)))
    }
}
