//! GraphML, as the Internet Topology Zoo publishes it, turned into a network file.

use roxmltree::{Document, Node};
use snc::Result;
use snc::network::normalize_name;
use std::collections::BTreeMap;

/// Real files nest a few levels deep. The parser recurses, so far more than that is refused before it starts.
const DEEPEST: usize = 64;

struct Place {
    id: String,
    label: String,
    /// The label and the id together, since labels repeat.
    name: String,
}

fn plain(text: &str) -> String {
    let text = normalize_name(text);
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}

fn check_depth(text: &str) -> Result<()> {
    let mut depth = 0usize;
    for token in xmlparser::Tokenizer::from(text) {
        match token.map_err(|cause| invalid!("not valid XML: {cause}"))? {
            xmlparser::Token::ElementEnd { end: xmlparser::ElementEnd::Open, .. } => depth += 1,
            xmlparser::Token::ElementEnd { end: xmlparser::ElementEnd::Close(..), .. } => {
                depth = depth.saturating_sub(1)
            }
            _ => {}
        }
        if depth > DEEPEST {
            return Err(invalid!("elements are nested more than {DEEPEST} deep"));
        }
    }
    Ok(())
}

fn find(places: &[Place], word: &str) -> Result<usize> {
    let tests: [&dyn Fn(&Place) -> bool; 3] = [&|place| place.name == word, &|place| place.id == word, &|place| {
        plain(&place.label).to_lowercase() == plain(word).to_lowercase()
    }];
    let matching = |test: &dyn Fn(&Place) -> bool| (0..places.len()).filter(|i| test(&places[*i])).collect::<Vec<_>>();
    let names = |found: &mut dyn Iterator<Item = usize>| {
        found.take(5).map(|i| &places[i].name[..]).collect::<Vec<_>>().join(", ")
    };
    match tests.into_iter().map(matching).find(|found| !found.is_empty()).as_deref() {
        Some([one]) => Ok(*one),
        Some(several) => {
            Err(invalid!("several nodes are labelled {word:?}; name one of {}", names(&mut several.iter().copied())))
        }
        None => Err(invalid!("no node has the label or id {word:?}; the first are {}", names(&mut (0..places.len())))),
    }
}

/// Undirected edges point away from the source, in breadth-first order. Nodes that it cannot reach are left out.
pub fn to_network_file(text: &str, source: &str, sinks: &[String]) -> Result<String> {
    check_depth(text)?;
    let document = Document::parse(text).map_err(|cause| invalid!("not valid XML: {cause}"))?;
    let all = |tag: &'static str| document.descendants().filter(move |element| element.tag_name().name() == tag);
    let graph = all("graph").next().ok_or_else(|| invalid!("not GraphML: it has no <graph> element"))?;
    let is_label = |key: &Node| key.attribute("attr.name") == Some("label") && key.attribute("for") == Some("node");
    let label_key = all("key").find(is_label).and_then(|key| key.attribute("id"));
    let place = |node: Node| {
        let id = node.attribute("id").ok_or_else(|| invalid!("a <node> has no id"))?.to_owned();
        let label = node
            .children()
            .find(|data| label_key.is_some() && data.attribute("key") == label_key)
            .and_then(|data| data.text());
        let label = label.unwrap_or_default().to_owned();
        Ok(Place { name: plain(&format!("{label} {id}")), id, label })
    };
    let places: Vec<Place> = all("node").map(place).collect::<Result<_>>()?;
    let index: BTreeMap<_, _> = places.iter().enumerate().map(|(i, place)| (&place.id[..], i)).collect();
    let mut names = std::collections::BTreeSet::new();
    if let Some(twin) =
        places.iter().enumerate().find(|(i, place)| index[&place.id[..]] != *i || !names.insert(&place.name))
    {
        return Err(invalid!("two nodes share the id or name of {:?}", twin.1.id));
    }

    let mut neighbours = vec![Vec::new(); places.len()];
    for edge in all("edge") {
        let end = |which| {
            edge.attribute(which)
                .and_then(|id| index.get(id).copied())
                .ok_or_else(|| invalid!("an <edge> has an unknown {which}"))
        };
        let (from, to) = (end("source")?, end("target")?);
        let directed = edge
            .attribute("directed")
            .map_or(graph.attribute("edgedefault") == Some("directed"), |given| given == "true");
        neighbours[from].push((to, directed));
        neighbours[to].extend((!directed).then_some((from, directed)));
    }
    let (mut order, mut links) = (vec![find(&places, source)?], String::new());
    let (mut position, mut done) = (BTreeMap::from([(order[0], 0)]), 0);
    while let Some(&from) = order.get(done) {
        neighbours[from].sort_unstable();
        for &(to, directed) in &neighbours[from] {
            let at = *position.entry(to).or_insert(order.len());
            order.extend((at == order.len()).then_some(to));
            if at > done || (directed && to != from) {
                links += &format!("  \"{} -> {}\",\n", places[from].name, places[to].name);
            }
        }
        done += 1;
    }
    if order.len() < places.len() {
        note!("warning: {} nodes cannot be reached from the source, and are left out", places.len() - order.len());
    }
    let sinks: Vec<_> =
        sinks.iter().map(|sink| Ok(format!("\"{}\"", places[find(&places, sink)?].name))).collect::<Result<_>>()?;
    Ok(format!("links = [\n{links}]\n")
        + &if sinks.is_empty() { String::new() } else { format!("sinks = [{}]\n", sinks.join(", ")) })
}
