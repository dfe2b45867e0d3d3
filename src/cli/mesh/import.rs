//! Turns the maps that mesh networks publish into a mesh file: NetJSON, meshviewer.json, GraphML and edge lists.

use serde_json::Value;
use snc::Result;
use snc::network::{Graph, NodeId, Rates, normalize_name};
use std::collections::{BTreeMap, BTreeSet};

/// OLSR gives a link that does not work this cost, or more.
const BROKEN_COST: f64 = 4_194_304.0;
/// Characters that are kept of a name, so that it stays within the limit with a number after it.
const NAME_CHARACTERS: usize = 26;
/// Routers that are named in one line.
const NAMED: usize = 5;

struct Place {
    id: String,
    label: String,
    is_online: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Works {
    BothWays,
    /// From its first end to its second.
    OneWay,
    Not,
}

struct Edge {
    ends: [String; 2],
    works: Works,
    kbit: Option<u32>,
}

/// A map as it was read.
#[derive(Default)]
pub struct Map {
    places: Vec<Place>,
    edges: Vec<Edge>,
}

fn word(value: &Value) -> Option<String> {
    value.as_str().map(String::from).or_else(|| value.as_number().map(ToString::to_string))
}

fn first_of<'v>(value: &'v Value, fields: &[&str]) -> &'v Value {
    let found = fields.iter().flat_map(|field| [&value[field], &value["properties"][field]]);
    found.into_iter().find(|found| !found.is_null()).unwrap_or(&Value::Null)
}

/// NetJSON's NetworkGraph and meshviewer.json differ only in the names of their fields.
fn read_json(text: &str) -> Result<Map> {
    let whole: Value = serde_json::from_str(text).map_err(|cause| invalid!("not valid JSON: {cause}"))?;
    let mut graphs = whole["collection"].as_array().into_iter().flatten().chain([&whole]);
    let found = graphs.find_map(|graph| Some((graph["nodes"].as_array()?, graph["links"].as_array()?)));
    let (nodes, links) = found.ok_or_else(|| {
        invalid!("not a NetJSON NetworkGraph or a meshviewer.json: it needs the lists nodes and links")
    })?;
    let mut map = Map::default();
    for node in nodes {
        let id = word(first_of(node, &["id", "node_id"])).ok_or_else(|| invalid!("a node has no id or node_id"))?;
        let label = word(first_of(node, &["label", "hostname", "name"])).unwrap_or_default();
        map.places.push(Place { id, label, is_online: first_of(node, &["is_online", "online"]) != false });
    }
    for link in links {
        let (Some(from), Some(to)) = (word(&link["source"]), word(&link["target"])) else {
            return Err(invalid!("a link has no source or no target"));
        };
        let qualities =
            [&["source_tq", "link_quality", "lq", "tq", "quality"][..], &["target_tq", "neighbor_link_quality", "nlq"]];
        let qualities = Vec::from_iter(qualities.iter().filter_map(|fields| first_of(link, fields).as_f64()));
        let is_broken = link["cost"].as_f64().is_some_and(|cost| cost >= BROKEN_COST)
            || link["cost"].as_str().is_some_and(|cost| cost.to_lowercase().starts_with("inf"));
        let (ends, works) = match qualities[..] {
            _ if is_broken => ([from, to], Works::Not),
            [0.0] | [0.0, 0.0] => ([from, to], Works::Not),
            [0.0, _] => ([to, from], Works::OneWay),
            [_, 0.0] => ([from, to], Works::OneWay),
            _ => ([from, to], Works::BothWays),
        };
        map.edges.push(Edge { ends, works, kbit: None });
    }
    // Some exporters list each direction, and others each link. In the first kind, a link with no twin works one way.
    let listed = BTreeSet::from_iter(map.edges.iter().map(|edge| edge.ends.clone()));
    let twins = listed.iter().filter(|[from, to]| from != to && listed.contains(&[to.clone(), from.clone()])).count();
    if 2 * twins > listed.len() && links.iter().all(|link| link["source_tq"].is_null()) {
        map.edges.iter_mut().filter(|edge| edge.works == Works::BothWays).for_each(|edge| edge.works = Works::OneWay);
    }
    Ok(map)
}

/// A line less its comment, and less the attributes that NetworkX writes after an edge.
fn content(line: &str) -> &str {
    if line.trim_start().starts_with("//") { "" } else { line.split(['#', '{']).next().unwrap_or_default().trim() }
}

/// The columns of an edge's two ends, if these words are a header.
fn header(words: &[&str]) -> Option<[usize; 2]> {
    let column = |names: [&str; 2]| words.iter().position(|word| names.contains(&&word.to_lowercase()[..]));
    Some([column(["source", "from"])?, column(["target", "to"])?])
}

/// The first of an edge's further words that is a number with a unit of rate.
fn rate_among(words: &[&str]) -> Option<u32> {
    let figures = (0..words.len()).flat_map(|at| [1, 2].map(|len| words[at..words.len().min(at + len)].join(" ")));
    figures.filter(|figure| figure.ends_with(char::is_alphabetic)).find_map(|figure| Rates::parse(&figure).ok())
}

/// Each line has two names and perhaps a number. That is a rate if it has a unit, and else a quality or a weight.
fn read_edge_list(text: &str) -> Result<Map> {
    let (mut map, mut columns) = (Map::default(), [0, 1]);
    for (index, line) in text.lines().enumerate() {
        let line = content(line).replace("<->", "--");
        let joint = ["->", "--", ",", ";", "\t"].into_iter().find(|joint| line.contains(joint)).unwrap_or(" ");
        let mut words = Vec::from_iter(line.split(joint).map(|word| word.trim().trim_matches('"').trim()));
        // An empty cell of a table keeps its place.
        words.retain(|word| !word.is_empty() || [",", ";"].contains(&joint));
        if words.iter().all(|word| word.is_empty()) {
            continue;
        } else if let Some(found) = header(&words).filter(|_| map.edges.is_empty()) {
            columns = found;
            continue;
        }
        let ends = columns.map(|at| normalize_name(words.get(at).unwrap_or(&"")));
        if ends.iter().any(String::is_empty) || (joint == "--" && words.len() > 2) {
            return Err(invalid!("line {} is not an edge; write two names, as in: gate roof", index + 1));
        }
        let rest = Vec::from_iter((0..words.len()).filter(|at| !columns.contains(at)).map(|at| words[at]));
        let is_broken = rest.first().is_some_and(|figure| figure.parse() == Ok(0.0)) && columns == [0, 1];
        let works = if joint == "->" { Works::OneWay } else { Works::BothWays };
        map.edges.push(Edge { ends, works: if is_broken { Works::Not } else { works }, kbit: rate_among(&rest) });
    }
    let ids = BTreeSet::from_iter(map.edges.iter().flat_map(|edge| edge.ends.clone()));
    map.places = ids.into_iter().map(|id| Place { label: id.clone(), id, is_online: true }).collect();
    Ok(map)
}

fn read_graphml(text: &str) -> Result<Map> {
    let (places, edges) = crate::graphml::read(text)?;
    let edge = |edge: &crate::graphml::Edge| {
        let works = if edge.is_directed { Works::OneWay } else { Works::BothWays };
        Edge { ends: [edge.from, edge.to].map(|at| places[at].id.clone()), works, kbit: None }
    };
    let edges = edges.iter().map(edge).collect();
    Ok(Map {
        edges,
        places: places.into_iter().map(|it| Place { id: it.id, label: it.label, is_online: true }).collect(),
    })
}

/// `None` if the text is TOML, or is meant to be.
pub fn read(text: &str) -> Option<Result<Map>> {
    let lines = || text.lines().map(content);
    match text.lines().map(str::trim).find(|line| line.starts_with('{') || !content(line).is_empty())?.chars().next()? {
        '{' => Some(read_json(text)),
        '<' => Some(read_graphml(text.trim_start())),
        _ if lines().any(|line| line.contains(['=', '['])) => None,
        _ => Some(read_edge_list(text)),
    }
}

/// A name that a mesh file and a store can hold.
fn tidy(label: &str) -> String {
    let kept = normalize_name(label).replace(|c: char| !c.is_alphanumeric() && !"-_.".contains(c), "_");
    let parts = Vec::from_iter(kept.split('-').filter(|part| !part.is_empty()));
    parts
        .join("-")
        .trim_start_matches(['.', '_'])
        .chars()
        .take(NAME_CHARACTERS)
        .collect::<String>()
        .trim_end_matches(['-', '_'])
        .into()
}

/// A mesh file, and a line for each kind of thing that was left out of it or changed.
pub struct Imported {
    pub file: String,
    pub remarks: Vec<String>,
    /// The name in the file of the router that was asked for.
    pub origin: Option<String>,
}

impl Map {
    /// Routers that share a host name are told apart by their ids.
    fn names(&self, kept: &[usize], remarks: &mut Vec<String>) -> BTreeMap<usize, String> {
        let wish = |at: &usize| {
            [tidy(&self.places[*at].label), tidy(&self.places[*at].id), "router".into()]
                .into_iter()
                .find(|name| !name.is_empty())
        };
        let fold = |name: &str| name.to_uppercase().to_lowercase();
        let (mut counts, mut taken, mut names, mut shared) =
            (BTreeMap::<_, usize>::new(), BTreeSet::new(), BTreeMap::new(), 0);
        for name in kept.iter().filter_map(wish) {
            *counts.entry(fold(&name)).or_default() += 1;
        }
        for at in kept {
            let wished = wish(at).unwrap_or_default();
            let id = tidy(&self.places[*at].id).replace(|c: char| !c.is_ascii(), "");
            let is_shared = counts[&fold(&wished)] > 1;
            let mut name = if is_shared {
                format!("{wished}_{}", &id[id.len().saturating_sub(12)..]).trim_end_matches('-').into()
            } else {
                wished.clone()
            };
            let mut number = 1;
            while !taken.insert(fold(&name)) {
                number += 1;
                name = format!("{wished}_{number}");
            }
            shared += usize::from(is_shared);
            names.insert(*at, name);
        }
        remarks.extend((shared > 0).then(|| format!("{shared} routers share a name, and have their id added to it")));
        names
    }

    /// The links that work both ways between routers that are online, each with its rate.
    fn links(&self, remarks: &mut Vec<String>) -> BTreeMap<(usize, usize), Option<u32>> {
        let index = BTreeMap::from_iter(self.places.iter().enumerate().rev().map(|(at, place)| (&place.id, at)));
        let (mut directions, mut left_out) = (BTreeMap::new(), BTreeMap::<&str, usize>::new());
        for edge in &self.edges {
            let reason = match edge.ends.each_ref().map(|id| index.get(id).copied()) {
                [None, _] | [_, None] => "links to a router that is not listed",
                [Some(from), Some(to)] if from == to => "links of a router to itself",
                [Some(from), Some(to)] if !self.places[from].is_online || !self.places[to].is_online => {
                    "links to a router that is offline"
                }
                _ if edge.works == Works::Not => "links of quality 0",
                [Some(from), Some(to)] => {
                    let ways =
                        [(from, to), (to, from)].into_iter().take(if edge.works == Works::OneWay { 1 } else { 2 });
                    let new = ways.filter(|way| !directions.contains_key(way)).collect::<Vec<_>>();
                    directions.extend(new.iter().map(|way| (*way, edge.kbit)));
                    if !new.is_empty() {
                        continue;
                    }
                    "links that repeat another"
                }
            };
            *left_out.entry(reason).or_default() += 1;
        }
        let is_two_way = |(from, to): &(usize, usize)| directions.contains_key(&(*to, *from));
        left_out.insert("links that work one way only", directions.keys().filter(|way| !is_two_way(way)).count());
        left_out.insert("routers that are offline", self.places.iter().filter(|place| !place.is_online).count());
        remarks.extend(
            left_out.iter().filter(|(_, count)| **count > 0).map(|(what, count)| format!("left out, {what}: {count}")),
        );
        directions.iter().filter(|(way, _)| way.0 < way.1 && is_two_way(way)).map(|(way, kbit)| (*way, *kbit)).collect()
    }

    fn find(&self, wanted: &str) -> Result<usize> {
        let fits =
            |test: &dyn Fn(&Place) -> bool| Vec::from_iter((0..self.places.len()).filter(|at| test(&self.places[*at])));
        let (by_id, by_label) =
            (fits(&|place| place.id == wanted), fits(&|place| tidy(&place.label) == tidy(wanted) && place.is_online));
        match (&by_id[..], &by_label[..]) {
            ([one, ..], _) | (_, [one]) => Ok(*one),
            (_, []) => Err(invalid!("no router that is online has the name or id {wanted:?}")),
            _ => {
                let ids = Vec::from_iter(by_label.iter().take(NAMED).map(|at| &self.places[*at].id[..]));
                Err(invalid!("several routers are named {wanted:?}; give one of the ids {}", ids.join(", ")))
            }
        }
    }

    /// Keeps the part that has `origin` in it, or else the largest.
    pub fn to_mesh_file(&self, origin: Option<&str>) -> Result<Imported> {
        let mut remarks = Vec::new();
        let (links, origin) = (self.links(&mut remarks), origin.map(|wanted| self.find(wanted)).transpose()?);
        let graph = Graph::new(
            self.places.len(),
            links.keys().flat_map(|(a, b)| [(*a, *b), (*b, *a)]).map(|(a, b)| (NodeId::at(a), NodeId::at(b))),
        );
        let (mut parts, mut is_placed) = (Vec::new(), Vec::from_iter(self.places.iter().map(|place| !place.is_online)));
        for start in 0..self.places.len() {
            if !is_placed[start] {
                let reached = if graph.children(NodeId::at(start)).is_empty() {
                    Vec::new()
                } else {
                    graph.reached([NodeId::at(start)].into_iter(), &[])
                };
                let part = BTreeSet::from_iter((0..reached.len()).filter(|at| reached[*at]).chain([start]));
                part.iter().for_each(|at| is_placed[*at] = true);
                parts.push(Vec::from_iter(part));
            }
        }
        let kept = parts
            .iter()
            .rev()
            .filter(|part| origin.is_none_or(|origin| part.contains(&origin)))
            .max_by_key(|part| part.len());
        let kept = kept.filter(|part| part.len() > 1).ok_or_else(|| {
            invalid!(
                "no link that works both ways is left{}",
                String::from_iter(remarks.iter().map(|it| format!("; {it}")))
            )
        })?;
        let apart = parts.iter().map(Vec::len).sum::<usize>() - kept.len();
        remarks.extend((apart > 0).then(|| {
            format!("left out, routers in {} other parts that no link joins to this one: {apart}", parts.len() - 1)
        }));
        let names = self.names(kept, &mut remarks);
        let links = Vec::from_iter(
            links
                .iter()
                .filter_map(|((a, b), kbit)| Some((format!("\"{} -- {}\"", names.get(a)?, names.get(b)?), *kbit))),
        );
        let mut file = format!(
            "version = 2\nlinks = [\n{}]\n",
            String::from_iter(links.iter().map(|(link, _)| format!("  {link},\n")))
        );
        if links.iter().all(|(_, kbit)| kbit.is_some()) {
            file += "\n[rates]\n";
            file.extend(links.iter().map(|(link, kbit)| format!("{link} = \"{}k\"\n", kbit.unwrap_or(0))));
        } else if links.iter().any(|(_, kbit)| kbit.is_some()) {
            remarks.push("left out, the rates, since only some links have one".into());
        }
        Ok(Imported { file, remarks, origin: origin.map(|at| names[&at].clone()) })
    }
}
