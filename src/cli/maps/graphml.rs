//! GraphML, as the Internet Topology Zoo, NetworkX, igraph, Gephi and yEd write it, turned into a network file.

use roxmltree::{Document, Node, ParsingOptions};
use snc::Result;
use snc::network::normalize_name;
use std::collections::{BTreeMap, BTreeSet};
use xmlparser::{ElementEnd, Token};

/// Real files nest a few levels deep. The parser recurses, so far more than that is refused before it starts.
const DEEPEST: usize = 64;

pub struct Place {
    pub id: String,
    pub label: String,
    name: String,
}

#[derive(Clone, Copy)]
pub struct Edge {
    pub from: usize,
    pub to: usize,
    pub is_directed: bool,
}

/// Uses the encoding that an XML declaration names, and otherwise reads the bytes as any text file.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let end = bytes.iter().position(|byte| *byte == b'>').map_or(0, |at| at + 1);
    let declaration = xmlparser::Tokenizer::from(str::from_utf8(&bytes[..end]).unwrap_or_default()).next();
    if let (Some(Ok(Token::Declaration { encoding: Some(name), .. })), true) =
        (declaration, bytes.starts_with(b"<?xml"))
    {
        // Python's name for ISO 8859-1 has a hyphen that the standard's list lacks.
        let find = |name: &str| encoding_rs::Encoding::for_label_no_replacement(name.as_bytes());
        let encoding = find(&name).or_else(|| find(&name.replace(['-', '_'], "")));
        match encoding.map(encoding_rs::Encoding::output_encoding) {
            Some(encoding) if encoding != encoding_rs::UTF_8 => {
                let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
                return text
                    .map(String::from)
                    .ok_or_else(|| invalid!("the file is not in {name}, as it declares; save it as UTF-8"));
            }
            None if !bytes.is_ascii() => {
                return Err(invalid!("the encoding {:?} is unknown; save the file as UTF-8", name.as_str()));
            }
            _ => {}
        }
    }
    Ok(snc::text::decode(bytes)?.to_string())
}

fn plain(text: &str) -> String {
    let text = normalize_name(text);
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}

/// Refuses what would cost the parser dearly. Returns whether the file has a DOCTYPE.
fn screen(text: &str) -> Result<bool> {
    let (mut depth, mut has_doctype) = (0usize, false);
    for token in xmlparser::Tokenizer::from(text) {
        match token.map_err(|cause| invalid!("not valid XML: {cause}"))? {
            Token::ElementEnd { end: ElementEnd::Open, .. } => depth += 1,
            Token::ElementEnd { end: ElementEnd::Close(..), .. } => depth = depth.saturating_sub(1),
            Token::DtdStart { .. } | Token::EmptyDtd { .. } => has_doctype = true,
            Token::EntityDeclaration { name, .. } => {
                return Err(invalid!(
                    "the DOCTYPE declares the entity {:?}; entities are not expanded, so write it out",
                    name.as_str()
                ));
            }
            _ => {}
        }
        if depth > DEEPEST {
            return Err(invalid!("elements are nested more than {DEEPEST} deep"));
        }
    }
    Ok(has_doctype)
}

fn elements<'a>(within: Node<'a, 'a>, tag: &'static str) -> impl Iterator<Item = Node<'a, 'a>> {
    within.descendants().filter(move |element| element.tag_name().name() == tag)
}

fn places(root: Node, has_doctype: bool) -> Result<Vec<Place>> {
    let key_named = |name: &str| {
        let is_for_nodes = |key: &Node| matches!(key.attribute("for"), None | Some("node" | "all"));
        elements(root, "key")
            .filter(is_for_nodes)
            .find(|key| key.attribute("attr.name").is_some_and(|it| it.eq_ignore_ascii_case(name)))
    };
    let (key, mut places) = (key_named("label").or_else(|| key_named("name")), Vec::new());
    for node in elements(root, "node") {
        let id = node.attribute("id").ok_or_else(|| invalid!("a <node> has no id"))?.to_owned();
        let data = || node.children().filter(|child| child.tag_name().name() == "data");
        let keyed = key.and_then(|key| data().find(|data| data.attribute("key") == key.attribute("id")));
        let drawn = || {
            data()
                .flat_map(|data| elements(data, "NodeLabel"))
                .find_map(|label| label.text().filter(|text| !text.trim().is_empty()))
        };
        let label = keyed.and_then(|data| data.text()).or_else(drawn).unwrap_or_default().to_owned();
        places.push(Place { name: plain(if plain(&label).is_empty() { &id } else { &label }), id, label });
    }
    // Labels repeat in the Zoo, so files in its form always get the id as well. Saved networks rely on those names.
    let is_zoo = !has_doctype
        && key.is_some_and(|key| key.attribute("attr.name") == Some("label") && key.attribute("for") == Some("node"));
    if is_zoo || BTreeSet::from_iter(places.iter().map(|place| &place.name)).len() < places.len() {
        for place in &mut places {
            place.name = plain(&format!("{} {}", place.label, place.id));
        }
    }
    let (mut ids, mut names) = (BTreeSet::new(), BTreeSet::new());
    if let Some(twin) = places.iter().find(|place| !ids.insert(&place.id) || !names.insert(&place.name)) {
        return Err(invalid!("two nodes share the id or name of {:?}", twin.id));
    }
    Ok(places)
}

fn edges(root: Node, places: &[Place]) -> Result<Vec<Edge>> {
    if let Some(hyperedge) = elements(root, "hyperedge").next() {
        let ends = Vec::from_iter(elements(hyperedge, "endpoint").filter_map(|end| end.attribute("node")).take(5));
        let id = hyperedge.attribute("id").map_or_else(String::new, |id| format!(" {id:?}"));
        return Err(invalid!(
            "the <hyperedge>{id} joins {}; a link has two ends, so write it as edges",
            ends.join(", ")
        ));
    }
    let index: BTreeMap<_, _> = places.iter().enumerate().map(|(i, place)| (&place.id[..], i)).collect();
    let (mut edges, mut directed) = (Vec::new(), BTreeMap::<_, usize>::new());
    for edge in elements(root, "edge") {
        let end = |which| {
            let found = edge.attribute(which).and_then(|id| index.get(id).copied());
            found.ok_or_else(|| invalid!("an <edge> has an unknown {which}"))
        };
        let is_directed = match edge.attribute("directed").map(|given| given.trim().to_lowercase()).as_deref() {
            Some("true" | "1") => true,
            Some("false" | "0") => false,
            Some(other) => return Err(invalid!("an <edge> has directed={other:?}; write true or false")),
            None => edge.ancestors().find_map(|graph| graph.attribute("edgedefault")) == Some("directed"),
        };
        let (from, to) = (end("source")?, end("target")?);
        if is_directed {
            *directed.entry((from, to)).or_default() += 1;
        } else {
            edges.push(Edge { from, to, is_directed });
        }
    }
    // A pair of opposite edges is one link that works both ways.
    for (&(from, to), &count) in &directed {
        let pairs = directed.get(&(to, from)).map_or(0, |back| count.min(*back));
        edges.extend(std::iter::repeat_n(Edge { from, to, is_directed: true }, count - pairs));
        edges.extend(std::iter::repeat_n(Edge { from, to, is_directed: false }, if from < to { pairs } else { 0 }));
    }
    Ok(edges)
}

fn find(places: &[Place], word: &str) -> Result<usize> {
    let matching = |test: &dyn Fn(&Place) -> bool| Vec::from_iter((0..places.len()).filter(|i| test(&places[*i])));
    let names = |found: &[usize]| Vec::from_iter(found.iter().take(5).map(|i| &places[*i].name[..])).join(", ");
    let by_name = matching(&|place| place.name == word);
    let by_id = matching(&|place| place.id == word);
    let by_label =
        matching(&|place| !plain(word).is_empty() && plain(&place.label).to_lowercase() == plain(word).to_lowercase());
    let chosen = match [&by_name, &by_id, &by_label].into_iter().find(|found| !found.is_empty()).map(Vec::as_slice) {
        Some([one]) => *one,
        Some(several) => return Err(invalid!("several nodes are labelled {word:?}; name one of {}", names(several))),
        None => {
            return Err(invalid!(
                "no node has the label or id {word:?}; the first are {}",
                names(&matching(&|_| true))
            ));
        }
    };
    if let ([owner], Some(labelled)) = (&by_id[..], by_label.iter().find(|labelled| !by_id.contains(labelled))) {
        let [owner, labelled, chosen] = [*owner, *labelled, chosen].map(|i| &places[i].name);
        note!(
            "warning: {word:?} is the id of {owner} and the label of {labelled}; taking {chosen}. Give the other's name or id for that one"
        );
    }
    Ok(chosen)
}

pub fn read(text: &str) -> Result<(Vec<Place>, Vec<Edge>)> {
    let has_doctype = screen(text)?;
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document = Document::parse_with_options(text, options).map_err(|cause| invalid!("not valid XML: {cause}"))?;
    elements(document.root(), "graph").next().ok_or_else(|| invalid!("not GraphML: it has no <graph> element"))?;
    let places = places(document.root(), has_doctype)?;
    edges(document.root(), &places).map(|edges| (places, edges))
}

/// Undirected edges point away from the source, in breadth-first order. Nodes that it cannot reach are left out.
pub fn to_network_file(text: &str, source: &str, sinks: &[String]) -> Result<String> {
    let (places, edges) = read(text)?;
    let mut neighbours = vec![Vec::new(); places.len()];
    for Edge { from, to, is_directed } in edges {
        neighbours[from].push((to, is_directed));
        if !is_directed {
            neighbours[to].push((from, is_directed));
        }
    }
    let (mut order, mut file) = (vec![find(&places, source)?], String::from("version = 2\nlinks = [\n"));
    let (mut position, mut done) = (BTreeMap::from([(order[0], 0)]), 0);
    while let Some(&from) = order.get(done) {
        neighbours[from].sort_unstable();
        for &(to, is_directed) in &neighbours[from] {
            let at = *position.entry(to).or_insert(order.len());
            if at == order.len() {
                order.push(to);
            }
            if at == 0 && is_directed && to != from {
                note!("warning: the edge from {} to the source is left out", places[from].name);
            } else if at > done || (is_directed && to != from) {
                file += &format!("  \"{} -> {}\",\n", places[from].name, places[to].name);
            }
        }
        done += 1;
    }
    file += "]\n";
    if order.len() < places.len() {
        note!("warning: {} nodes cannot be reached from the source, and are left out", places.len() - order.len());
    }
    if !sinks.is_empty() {
        let sinks: Vec<_> =
            sinks.iter().map(|sink| Ok(format!("\"{}\"", places[find(&places, sink)?].name))).collect::<Result<_>>()?;
        file += &format!("sinks = [{}]\n", sinks.join(", "));
    }
    Ok(file)
}
