//! Turns the maps that mesh networks publish into a mesh file: NetJSON, meshviewer.json, GraphML and edge lists.

use super::edge_list::{self, content};
use super::map::{Edge, Map, Place, Works};
use super::netjson;
use snc::Result;
use snc::network::{Graph, NodeId, normalize_name};
use std::collections::{BTreeMap, BTreeSet};

/// Characters that are kept of a name, so that it stays within the limit with a number after it.
const NAME_CHARACTERS: usize = 26;
/// Routers that are named in one line.
const NAMED: usize = 5;

fn read_graphml(text: &str) -> Result<Map> {
    let (places, edges) = super::graphml::read(text)?;
    let edge = |edge: &super::graphml::Edge| {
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
        '{' => Some(netjson::read(text)),
        '<' => Some(read_graphml(text.trim_start())),
        _ if lines().any(|line| line.contains(['=', '['])) => None,
        _ => Some(edge_list::read(text)),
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
                _ if edge.works == Works::Not => "links that are down, or of quality 0",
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
