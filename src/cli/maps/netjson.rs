//! NetJSON's NetworkGraph and meshviewer.json, which differ only in the names of their fields.

use super::map::{Edge, Map, Place, Works};

use serde_json::Value;
use snc::Result;
use std::collections::{BTreeMap, BTreeSet};

/// OLSR gives a link that does not work this cost, or more.
const BROKEN_COST: f64 = 4_194_304.0;

fn word(value: &Value) -> Option<String> {
    value.as_str().map(String::from).or_else(|| value.as_number().map(ToString::to_string))
}

fn first_of<'v>(value: &'v Value, fields: &[&str]) -> &'v Value {
    let found = fields.iter().flat_map(|field| [&value[field], &value["properties"][field]]);
    found.into_iter().find(|found| !found.is_null()).unwrap_or(&Value::Null)
}

/// Some exporters write numbers as text.
fn figure(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok())
}

fn is_broken(link: &Value) -> bool {
    let is_infinite = |field: &str| {
        let cost = first_of(link, &[field]);
        figure(cost).is_some_and(|cost| cost >= BROKEN_COST)
            || word(cost).is_some_and(|it| it.to_lowercase().starts_with("inf"))
    };
    let state = word(first_of(link, &["state", "status"])).unwrap_or_default().to_lowercase();
    let is_off = first_of(link, &["is_online", "online", "up", "is_up", "active"]) == false;
    is_infinite("cost") || is_infinite("cost_text") || is_off || ["down", "offline", "lost"].contains(&&state[..])
}

/// What a link says of itself.
fn edge(link: &Value, from: String, to: String) -> Edge {
    let qualities =
        [&["source_tq", "link_quality", "lq", "tq", "quality"][..], &["target_tq", "neighbor_link_quality", "nlq"]];
    let qualities = Vec::from_iter(qualities.iter().filter_map(|fields| figure(first_of(link, fields))));
    let (ends, works) = match qualities[..] {
        _ if is_broken(link) => ([from, to], Works::Not),
        [0.0] | [0.0, 0.0] => ([from, to], Works::Not),
        [0.0, _] => ([to, from], Works::OneWay),
        [_, 0.0] => ([from, to], Works::OneWay),
        _ => ([from, to], Works::BothWays),
    };
    Edge { ends, works, kbit: None }
}

pub fn read(text: &str) -> Result<Map> {
    let whole: Value = serde_json::from_str(text).map_err(|cause| invalid!("not valid JSON: {cause}"))?;
    let mut graphs = whole["collection"].as_array().into_iter().flatten().chain([&whole]);
    let found = graphs.find_map(|graph| Some((graph["nodes"].as_array()?, graph["links"].as_array()?)));
    let (nodes, links) = found.ok_or_else(|| {
        invalid!("not a NetJSON NetworkGraph or a meshviewer.json: it needs the lists nodes and links")
    })?;
    let (mut map, mut owners, mut networks) = (Map::default(), BTreeMap::new(), BTreeSet::new());
    for node in nodes {
        let id = word(first_of(node, &["id", "node_id"])).ok_or_else(|| invalid!("a node has no id or node_id"))?;
        // olsrd2 lists each network behind a router as a node.
        if ["attached", "lan"].iter().any(|kind| first_of(node, &["type"]) == kind) {
            networks.insert(id);
            continue;
        }
        // olsrd names the ends of its own links by their interfaces.
        for address in node["local_addresses"].as_array().into_iter().flatten().filter_map(word) {
            owners.entry(address).or_insert_with(|| id.clone());
        }
        owners.insert(id.clone(), id.clone());
        let label = word(first_of(node, &["label", "hostname", "name"])).unwrap_or_default();
        map.places.push(Place { id, label, is_online: first_of(node, &["is_online", "online"]) != false });
    }
    for link in links {
        let (Some(from), Some(to)) = (word(&link["source"]), word(&link["target"])) else {
            return Err(invalid!("a link has no source or no target"));
        };
        if !networks.contains(&from) && !networks.contains(&to) {
            let owner = |end: String| owners.get(&end).cloned().unwrap_or(end);
            map.edges.push(edge(link, owner(from), owner(to)));
        }
    }
    // Some exporters list each direction, and others each link. In the first kind, a link with no twin works one way.
    let listed = BTreeSet::from_iter(map.edges.iter().map(|edge| edge.ends.clone()));
    let twins = listed.iter().filter(|[from, to]| from != to && listed.contains(&[to.clone(), from.clone()])).count();
    if 2 * twins > listed.len() && links.iter().all(|link| link["source_tq"].is_null()) {
        map.edges.iter_mut().filter(|edge| edge.works == Works::BothWays).for_each(|edge| edge.works = Works::OneWay);
    }
    Ok(map)
}
