//! The mesh file: a mesh before it has keys.

use super::names::{check_router_name, fold};
use super::topology::Wiring;
use crate::crypto::{PublicKey, Suite};
use crate::network::Check;
use crate::network::group::read_group;
use crate::network::settings::{PROTOCOLS, TOKENS, USUAL_BLOCK, read_address, read_params};
use crate::network::table::same_keyword;
use crate::network::table::{Document, Table, Value, suggest};
use crate::network::{Coefficients, NodeId, Params, Profile, Protocol, Tokens, Transport, normalize_name};
use crate::{Result, limits, text};
use std::collections::BTreeMap;

/// Generations that a source keeps open, unless the file says otherwise. A router may run many flows at once.
const USUAL_WINDOW: u32 = 12;
const USUAL_GENERATION: u32 = 16;
/// The most inputs that a plan may give one router.
const USUAL_INPUTS: u32 = 16;
/// With more neighbours than this, `protocol = "auto"` means Log-PIP.
const FEW_NEIGHBOURS: usize = 3;

/// A checked mesh file. Its routers are numbered in the order of their names.
#[derive(Clone, Debug)]
pub struct MeshFile {
    pub(super) name: String,
    pub(super) params: Params,
    /// `source` says whether a router may send.
    pub(super) routers: Vec<Profile>,
    pub(super) wiring: Wiring,
    /// Whether the file names its suite. If not, it takes that of its keys.
    names_suite: bool,
    warnings: Vec<String>,
}

/// A link as it stands in the file.
struct Entry<'a> {
    ends: [String; 2],
    value: Value<'a>,
}

/// Editors turn two hyphens into a dash.
fn plain_links(text: &str) -> String {
    text.replace(['—', '↔'], "--").replace(" – ", " -- ").replace("<->", "--").replace('→', "->")
}

fn read_chain<'a>(value: Value<'a>, text: &str, joint: &str) -> Result<Vec<Entry<'a>>> {
    let mut names = Vec::new();
    for name in text.split(joint).take(limits::MESH_LINKS + 2) {
        let name = value.as_name(name)?;
        check_router_name(&name).map_err(|cause| value.error(cause))?;
        if names.last() == Some(&name) {
            return Err(value.error(format_args!("{name:?} is linked to itself")));
        }
        names.push(name);
    }
    if names.len() < 2 {
        return Err(value.error(format_args!("{text:?} is not a link; write it as \"A -- B\"")));
    }
    Ok(names.windows(2).map(|pair| Entry { ends: [pair[0].clone(), pair[1].clone()], value }).collect())
}

fn read_links(list: Value<'_>) -> Result<Vec<Entry<'_>>> {
    let mut links = Vec::new();
    for value in list.list(limits::MESH_LINKS)? {
        let text = plain_links(value.string()?);
        if text.contains("->") {
            let advice = "a mesh has only --, which runs both ways, and a fixed network only ->";
            return Err(value.error(format_args!("the links mix -- with ->, as in {text:?}; {advice}")));
        }
        links.extend(read_chain(value, &text, "--")?);
        if links.len() > limits::MESH_LINKS {
            return Err(value.past_limit(format_args!("the limit is {} links", limits::MESH_LINKS)));
        }
    }
    if links.is_empty() { Err(list.error("links is empty; add one such as \"A -- B\"")) } else { Ok(links) }
}

fn name_routers(links: &[Entry]) -> Result<Vec<Profile>> {
    let mut names = BTreeMap::new();
    for link in links {
        for name in &link.ends {
            let first = *names.entry(fold(name)).or_insert(name);
            if first != name {
                let why = "differ only in letter case, so their folders would collide";
                return Err(link.value.error(format_args!("the routers {first:?} and {name:?} {why}")));
            } else if names.len() > limits::ROUTERS {
                return Err(link.value.past_limit(format_args!("the limit is {} routers", limits::ROUTERS)));
            }
        }
    }
    let profile = |(at, name): (usize, &String)| Profile {
        id: NodeId::at(at),
        name: name.clone(),
        source: true,
        transport: Transport::Quic,
        ..Profile::default()
    };
    Ok(names.into_values().enumerate().map(profile).collect())
}

fn read_settings(table: &mut Table, origin: &str) -> Result<Params> {
    let mut params = read_params(table, Suite::Ed25519, true)?;
    let is_sound = matches!(params.suite, Suite::Dsa | Suite::Ed25519) && params.coefficients == Coefficients::Bound;
    let advice = "so it needs the suite dsa or ed25519, and bound coefficients";
    ensure!(is_sound, Invalid, "{origin}: a mesh does not trust its sources, {advice}");
    ensure!(!params.dynamic, Invalid, "{origin}: a mesh changes by new manifests, and cannot be dynamic");
    let or = |given: u32, usual: u32| if given == 0 { usual } else { given };
    params.generation_size = or(params.generation_size, USUAL_GENERATION);
    params.block_size = or(params.block_size, USUAL_BLOCK);
    params.window = or(params.window, USUAL_WINDOW);
    params.max_inputs = or(params.max_inputs, USUAL_INPUTS);
    params.tokens = table.read("tokens", |value| value.keyword(TOKENS))?.flatten().unwrap_or(Tokens::Vectors);
    params.check(1).map_err(|cause| cause.at(origin))?;
    let (block, most) = (params.block_size as usize, limits::MESH_BLOCK_SIZE);
    ensure!(block <= most, Limit, "{origin}: block_size is {block}; the limit in a mesh is {most}");
    Ok(params)
}

impl MeshFile {
    /// Whether these bytes are meant as a mesh file and not as a network file: some link has `--` and no `->`.
    pub fn is_mesh(file: &[u8]) -> bool {
        let look = || -> Result<bool> {
            let text = text::decode(file)?;
            let document = Document { origin: "", text: &text };
            let root = document.parse()?;
            let links =
                Value { document, key: "", value: &root }.table()?.read("links", |links| links.list(usize::MAX))?;
            let mut texts = links.into_iter().flatten().filter_map(|link| link.string().ok()).map(plain_links);
            Ok(texts.any(|link| link.contains("--") && !link.contains("->")))
        };
        file.len() <= limits::NETWORK_FILE && look().unwrap_or(false)
    }

    /// Reads a mesh file. `origin` is its name in errors.
    pub fn parse(origin: &str, file: &[u8]) -> Result<Self> {
        let limit = limits::NETWORK_FILE;
        ensure!(file.len() <= limit, Limit, "{origin}: a mesh file is over the limit of {limit} bytes");
        let text = text::decode(file).map_err(|cause| cause.at(origin))?;
        let document = Document { origin, text: &text };
        let root = document.parse()?;
        let mut table = Value { document, key: "", value: &root }.table()?;
        let links = table
            .take("links")
            .ok_or_else(|| error!(Invalid, "{origin}: links is missing; add links = [\"A -- B\"]"))?;
        let links = read_links(links)?;
        let names_suite = table.entries.iter().any(|entry| same_keyword("suite", entry.key));
        let params = read_settings(&mut table, origin)?;
        let check = table.read("check", |value| value.keyword(Check::NAMES))?;
        let name = table.read("name", Value::name)?.unwrap_or_default();
        let protocol = table.read("protocol", |value| value.keyword(PROTOCOLS))?.unwrap_or(Some(Protocol::Pip));
        let protocol = protocol.or((check == Some(Check::Hashes)).then_some(Protocol::Pip));
        let (senders, rates, nodes) = (table.take("senders"), table.take("rates"), table.take("nodes"));
        table.finish()?;

        let routers = name_routers(&links)?;
        let wiring = Wiring::new(routers.len(), BTreeMap::new());
        let mut mesh = Self { name, params, wiring, routers, names_suite, warnings: Vec::new() };
        let ids = BTreeMap::from_iter(mesh.routers.iter().map(|router| (router.name.clone(), router.id)));
        let ends = links.iter().map(|link| link.ends.each_ref().map(|name| ids[name]));
        let mut kbit = BTreeMap::from_iter(ends.flat_map(|[a, b]| [((a, b), 0), ((b, a), 0)]));
        if let Some(rates) = rates {
            rates.table()?.refuse_strays(&table.asked, "rates")?;
            mesh.read_rates(rates, &mut kbit)?;
        }
        mesh.wiring = Wiring::new(ids.len(), kbit);
        mesh.check_joined().map_err(|cause| cause.at(origin))?;
        if let Some(list) = senders {
            mesh.read_senders(list)?;
        }
        mesh.read_nodes(nodes, protocol, &table.asked)?;
        mesh.choose_check(check, origin)?;
        Ok(mesh)
    }

    /// A mesh checks by hash, unless the file says otherwise or has settings that rule it out.
    fn choose_check(&mut self, stated: Option<Check>, origin: &str) -> Result<()> {
        let allowed = self.params.allow_hashes(self.routers.iter().any(|router| router.protocol == Protocol::LogPip));
        match (stated, allowed) {
            (Some(Check::Hashes), Err(cause)) => return Err(cause.at(origin)),
            (None, Err(cause)) => self.warnings.push(format!(
                "{origin}: {cause}, so this mesh has the paper's check, which is many times slower; \
                 to keep that, add check = \"homomorphic\""
            )),
            (stated, _) => self.params.set_check(stated.unwrap_or(Check::Hashes)),
        }
        Ok(())
    }

    /// The suite that the file names, or else the one that this key is for.
    pub fn suite_for(&self, authority: &PublicKey) -> Suite {
        let takes_dsa = !self.names_suite && authority.check_suite(Suite::Dsa).is_ok();
        if takes_dsa { Suite::Dsa } else { self.params.suite }
    }

    /// What the file says that is probably not what its author meant.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The settings.
    pub fn params(&self) -> &Params {
        &self.params
    }

    /// The routers, by id. `source` says whether one may send.
    pub fn routers(&self) -> &[Profile] {
        &self.routers
    }

    /// The links and their rates.
    pub fn wiring(&self) -> &Wiring {
        &self.wiring
    }

    /// The router with this name.
    pub fn find(&self, name: &str) -> Result<&Profile> {
        let (name, names) = (normalize_name(name), self.routers.iter().map(|router| &router.name[..]));
        let found = self.routers.iter().find(|router| router.name == name);
        found.ok_or_else(|| error!(Invalid, "no link mentions a router {name:?}{}", suggest(&name, names)))
    }

    fn id(&self, value: Value, name: &str) -> Result<NodeId> {
        self.find(name).map(|router| router.id).map_err(|cause| value.error(cause))
    }

    fn check_joined(&self) -> Result<()> {
        let reached = self.wiring.graph().reached([NodeId::at(0)].into_iter(), &[]);
        let Some(apart) = self.routers.iter().find(|router| !reached[router.id.index()]) else { return Ok(()) };
        let (one, other) = (&self.routers[0].name, &apart.name);
        Err(error!(
            Invalid,
            "the mesh is in two parts or more: no path joins {one:?} and {other:?}; add a link, or check that no name is misspelt"
        ))
    }

    /// A rate for one direction overrides one for both, and that overrides the default.
    fn read_rates(&self, table: Value, kbit: &mut BTreeMap<(NodeId, NodeId), u32>) -> Result<()> {
        let (mut default, mut stated) = (None, BTreeMap::new());
        for entry in table.table()?.entries {
            let (rate, key) = (entry.rate()?, plain_links(entry.key));
            if key.trim().eq_ignore_ascii_case("default") {
                if default.replace(rate).is_some() {
                    return Err(entry.error("the default rate is given twice"));
                }
                continue;
            }
            let is_one_way = key.contains("->");
            for Entry { ends: [from, to], .. } in read_chain(entry, &key, if is_one_way { "->" } else { "--" })? {
                let (a, b) = (self.id(entry, &from)?, self.id(entry, &to)?);
                if !kbit.contains_key(&(a, b)) {
                    return Err(entry.error(format_args!("\"{from} -- {to}\" has a rate but is not among the links")));
                }
                let link = if is_one_way { (a, b) } else { (a.min(b), a.max(b)) };
                if stated.insert((is_one_way, link), rate).is_some() {
                    return Err(entry.error(format_args!("the link of {from} and {to} has two rates")));
                }
            }
        }
        for (&(a, b), rate) in kbit {
            let found = stated.get(&(true, (a, b))).or(stated.get(&(false, (a.min(b), a.max(b))))).copied().or(default);
            let (from, to) = (&self.routers[a.index()].name, &self.routers[b.index()].name);
            *rate = found.ok_or_else(|| {
                table.error(format_args!("\"{from} -> {to}\" has no rate; give it one, or add default = MBIT"))
            })?;
        }
        Ok(())
    }

    fn read_senders(&mut self, list: Value) -> Result<()> {
        let senders = list.list(limits::ROUTERS)?.into_iter().map(|value| self.id(value, value.string()?));
        let senders: Vec<NodeId> = senders.collect::<Result<_>>()?;
        for router in &mut self.routers {
            router.source = senders.contains(&router.id);
        }
        if senders.is_empty() { Err(list.error("senders is empty; name one, or leave the key out")) } else { Ok(()) }
    }

    fn read_nodes(&mut self, tables: Option<Value>, protocol: Option<Protocol>, settings: &[&str]) -> Result<()> {
        let mut given = BTreeMap::new();
        for entry in tables.map(Value::table).transpose()?.unwrap_or_default().entries {
            if entry.table().is_err() {
                Table { entries: vec![entry], asked: Vec::new() }.refuse_strays(settings, "nodes")?;
            }
            if given.insert(self.id(entry, entry.key)?, entry.table()?).is_some() {
                return Err(entry.error(format_args!("the router {:?} has two tables", entry.key)));
            }
        }
        let mut groups = Vec::new();
        for router in &mut self.routers {
            let mut table = given.remove(&router.id).unwrap_or_default();
            let has_many = self.wiring.graph().children(router.id).len() > FEW_NEIGHBOURS;
            router.address = table.read("address", read_address)?.unwrap_or_default();
            let chosen = table.read("protocol", |value| value.keyword(PROTOCOLS))?.unwrap_or(protocol);
            router.protocol = chosen.unwrap_or(if has_many { Protocol::LogPip } else { Protocol::Pip });
            groups.extend(table.take("group").map(|value| (router.id, value)));
            table.refuse_strays(settings, "nodes")?;
            table.finish()?;
        }
        self.read_groups(&groups)
    }

    fn read_groups(&mut self, groups: &[(NodeId, Value)]) -> Result<()> {
        for (id, value) in groups {
            self.routers[id.index()].group = Some(read_group(*value, &self.routers)?);
        }
        self.wiring.add_groups(&Vec::from_iter(&self.routers));
        let served = |id: NodeId| {
            let neighbours = self.wiring.graph().children(id).iter().map(|link| link.node);
            Vec::from_iter(neighbours.filter(|neighbour| self.wiring.is_shared(id, *neighbour)))
        };
        for (id, value) in groups {
            // A leaf names the group so that its neighbour's serves it.
            let group = self.routers[id.index()].group;
            let is_served = |other: &NodeId| self.routers[other.index()].group == group && served(*other).len() > 1;
            if served(*id).len() < 2 && !served(*id).iter().any(is_served) {
                let why = format!("{:?} shares it with only one neighbour", self.routers[id.index()].name);
                self.warnings.push(value.error(format_args!("the group has no effect: {why}")).to_string());
            }
        }
        Ok(())
    }
}
