//! The mesh file: a mesh before it has keys.

use super::keys::Keys;
use super::links::{Entry, Joint, RateTable};
use super::settings::{PROTOCOLS, TOKENS, USUAL_BLOCK, read_group, read_node, read_node_tables, read_params};
use super::table::{Table, Value, normalize_name, read_file, suggest};
use crate::crypto::{PublicKey, SecretKey, Suite};
use crate::manifest::names::{check_router_name, fold};
use crate::manifest::{
    Check, Coefficients, Mesh, MeshTerms, NodeId, Params, Profile, Protocol, Tokens, Transport, Wiring,
};
use crate::{Result, limits};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Generations that a source keeps open, unless the file says otherwise. A router may run many flows at once.
const USUAL_WINDOW: u32 = 12;
const USUAL_GENERATION: u32 = 16;
/// The most inputs that a plan may give one router.
const USUAL_INPUTS: u32 = 16;

/// A checked mesh file. Its routers are numbered in the order of their names.
#[derive(Clone, Debug)]
pub struct MeshFile {
    name: String,
    params: Params,
    /// `source` says whether a router may send.
    routers: Vec<Profile>,
    wiring: Wiring,
    /// Whether routers find links besides those that are listed.
    discovers: bool,
    /// Whether the file names its suite. If not, it takes that of its keys.
    names_suite: bool,
    warnings: Vec<String>,
}

/// The routers that `routers` or a link names, each with the value in which it stands.
fn name_routers<'a>(named: impl Iterator<Item = (&'a String, Value<'a>)>) -> Result<Vec<Profile>> {
    let mut names = BTreeMap::new();
    for (name, value) in named {
        check_router_name(name).map_err(|cause| value.error(cause))?;
        let first = *names.entry(fold(name)).or_insert(name);
        if first != name {
            let why = "differ only in letter case, so their folders would collide";
            return Err(value.error(format_args!("the routers {first:?} and {name:?} {why}")));
        } else if names.len() > limits::PLANNED_ROUTERS {
            return Err(value.past_limit(format_args!("the limit is {} routers", limits::PLANNED_ROUTERS)));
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

/// Reads `routers` and `links`. With both, a link can join only routers that are listed.
fn read_members<'a>(table: &mut Table<'a>, origin: &str, discovers: bool) -> Result<(Vec<Profile>, Vec<Entry<'a>>)> {
    let listed = table.read("routers", |list| list.list(limits::PLANNED_ROUTERS))?;
    let links = match table.take("links") {
        Some(list) if discovers && list.list(limits::MESH_LINKS)?.is_empty() => Vec::new(),
        Some(list) => Joint::Dashes.read_links(list)?,
        None if discovers => Vec::new(),
        None => {
            return Err(error!(Invalid, "{origin}: links is missing; add links = [\"A -- B\"], or discover = true"));
        }
    };
    let ends = || links.iter().flat_map(|link| [(&link.from, link.value), (&link.to, link.value)]);
    let Some(listed) = listed else {
        ensure!(!links.is_empty(), Invalid, "{origin}: routers is missing; add routers = [\"A\", \"B\"]");
        return Ok((name_routers(ends())?, links));
    };
    let names: Vec<String> = listed.iter().map(|value| value.name()).collect::<Result<_>>()?;
    ensure!(!names.is_empty(), Invalid, "{origin}: routers is empty; list the names of all routers");
    if let Some((name, value)) = ends().find(|(name, _)| !names.contains(name)) {
        let hint = suggest(name, names.iter().map(String::as_str));
        return Err(value.error(format_args!("{name:?} has a link but is not among the routers{hint}")));
    }
    Ok((name_routers(names.iter().zip(listed))?, links))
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
    /// Reads a mesh file. `origin` is its name in errors.
    pub fn parse(origin: &str, file: &[u8]) -> Result<Self> {
        read_file(origin, file, |table| Self::read(origin, table))
    }

    pub(super) fn read(origin: &str, mut table: Table) -> Result<Self> {
        let discovers = table.read("discover", Value::flag)?.unwrap_or(false);
        let (routers, links) = read_members(&mut table, origin, discovers)?;
        let names_suite = table.peek("suite").is_some();
        let params = read_settings(&mut table, origin)?;
        let check = table.read("check", |value| value.keyword(Check::NAMES))?;
        let name = table.read("name", Value::name)?.unwrap_or_default();
        let protocol = table.read("protocol", |value| value.keyword(PROTOCOLS))?.unwrap_or(Some(Protocol::Pip));
        let protocol = protocol.or((check == Some(Check::Hashes)).then_some(Protocol::Pip));
        let (senders, rates, nodes) = (table.take("senders"), table.take("rates"), table.take("nodes"));
        table.finish()?;

        let wiring = Wiring::new(routers.len(), BTreeMap::new());
        let mut mesh = Self { name, params, wiring, routers, discovers, names_suite, warnings: Vec::new() };
        let ids = BTreeMap::from_iter(mesh.routers.iter().map(|router| (router.name.clone(), router.id)));
        let ends = links.iter().map(|link| [ids[&link.from], ids[&link.to]]);
        let mut kbit = BTreeMap::from_iter(ends.flat_map(|[a, b]| [((a, b), 0), ((b, a), 0)]));
        if let Some(rates) = rates {
            rates.table()?.refuse_strays(&table.asked, "rates")?;
            mesh.read_rates(rates, &mut kbit)?;
        }
        mesh.wiring = Wiring::new(ids.len(), kbit);
        if !discovers {
            mesh.check_joined().map_err(|cause| cause.at(origin))?;
        }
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

    /// Whether routers find links besides those that are listed.
    pub fn discovers(&self) -> bool {
        self.discovers
    }

    /// The router with this name.
    pub fn find(&self, name: &str) -> Result<&Profile> {
        let (name, names) = (normalize_name(name), self.routers.iter().map(|router| &router.name[..]));
        let found = self.routers.iter().find(|router| router.name == name);
        found.ok_or_else(|| error!(Invalid, "the mesh has no router {name:?}{}", suggest(&name, names)))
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

    fn read_rates(&self, table: Value, kbit: &mut BTreeMap<(NodeId, NodeId), u32>) -> Result<()> {
        if kbit.is_empty() {
            return Err(
                table.error("rates are for the links that the file lists; routers measure those that they find")
            );
        }
        let rates =
            RateTable::read(table, Joint::Dashes, &|name| Ok(self.find(name)?.id), &|link| kbit.contains_key(&link))?;
        for (link, rate) in kbit {
            *rate = rates.of(*link, &self.routers)?;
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
        let mut given = read_node_tables(tables, settings, |name| Ok(self.find(name)?.id))?;
        let mut groups = Vec::new();
        for router in &mut self.routers {
            let mut table = given.remove(&router.id).unwrap_or_default();
            read_node(&mut table, router, protocol, self.wiring.graph().children(router.id).len())?;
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
            if !self.discovers && served(*id).len() < 2 && !served(*id).iter().any(is_served) {
                let why = format!("{:?} shares it with only one neighbour", self.routers[id.index()].name);
                self.warnings.push(value.error(format_args!("the group has no effect: {why}")).to_string());
            }
        }
        Ok(())
    }
}

impl Mesh {
    /// Signs the manifest of a mesh file. `keys` are the routers' public keys, by id.
    ///
    /// `previous` is the manifest in force, if there is one. With `former`, its authority hands over to `authority`.
    pub fn sign(
        file: &MeshFile,
        keys: &[PublicKey],
        authority: &SecretKey,
        previous: Option<&Mesh>,
        former: Option<&SecretKey>,
    ) -> Result<Arc<Self>> {
        let (suite, count, most) = (file.suite_for(authority.public()), file.routers.len(), limits::ROUTERS);
        ensure!(keys.len() == count, Key, "each of the {count} routers needs a key");
        ensure!(count <= most, Limit, "the file has {count} routers; a running mesh has at most {most}");
        let mut checked = Keys::new(suite);
        checked.check_authority(authority.public())?;
        for (router, key) in file.routers.iter().zip(keys) {
            checked.set(&router.name, key)?;
        }
        let terms = MeshTerms {
            name: &file.name,
            suite,
            params: &file.params,
            routers: file.routers.iter().map(|router| checked.member(router)).collect::<Result<_>>()?,
            wiring: &file.wiring,
            discovers: file.discovers,
        };
        terms.sign(authority, previous, former)
    }
}
