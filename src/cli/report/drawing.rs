//! The network as an SVG.

use super::findings::Ends;
use super::network_plan::Sink;
use super::overview::NetworkGraph;
use super::transfer::{Played, kbit_to_mbit};
use layout::backends::svg::SVGWriter;
use layout::core::base::Orientation;
use layout::core::color::Color;
use layout::core::geometry::Point;
use layout::core::style::StyleAttr;
use layout::std_shapes::shapes::{Arrow, Element, LineEndKind, ShapeKind};
use layout::topo::layout::VisualGraph;
use snc::Result;
use snc::mesh::MeshFile;
use snc::network::{Link, Network, NodeId};
use snc::sim::RelayCost;
use std::collections::BTreeMap;

/// Layout takes more than linear time, and nobody can read more.
const MOST_LINKS: usize = 1000;

/// The writer lists several sizes in an order that differs from run to run, so there is one.
const FONT_SIZE: usize = 14;
const BLUE: u32 = 0xbbdefbff;
const GREEN: u32 = 0xc8e6c9ff;
const WHITE: u32 = 0xffffffff;
const RED: u32 = 0xef9a9aff;
const ORANGE: u32 = 0xffe0b2ff;
const DARK_RED: u32 = 0xc62828ff;

/// Reads what `snc run --json` or `snc send --json` printed for this network.
pub fn read_report(network: &Network, bytes: &[u8]) -> Result<Played> {
    let advice = "save what `snc run --json` or `snc send --json` prints";
    let report: Played = serde_json::from_str(&snc::text::decode(bytes)?).map_err(|cause| {
        invalid!("{} ({cause}); {advice}", if cause.is_data() { "not a report" } else { "not JSON" })
    })?;
    for name in report.sinks.keys().chain(report.findings.blamed.iter().flat_map(|link| [&link.from, &link.to])) {
        network.find(name).map_err(|cause| cause.at("the report is of another network"))?;
    }
    Ok(report)
}

/// What the report says of a node, and whether that is bad.
fn outcome(report: &Played, name: &str) -> (Vec<String>, bool) {
    let is_convicted = report.findings.convictions.iter().any(|conviction| conviction.node == name);
    let (sink, mut lines) = (report.sinks.get(name), Vec::from_iter(is_convicted.then(|| "convicted".to_owned())));
    lines.extend(sink.map(|sink| match (sink.complete, sink.mbit, sink.max_flow_mbit) {
        (false, ..) => "did not get the data".to_owned(),
        (true, Some(mbit), Some(most)) => format!("{mbit:.1} of {most:.1} Mbit/s"),
        (true, Some(mbit), None) => format!("{mbit:.1} Mbit/s"),
        (true, None, _) => "has the data".to_owned(),
    }));
    (lines, is_convicted || sink.is_some_and(|sink| !sink.complete))
}

fn arrow(network: &Network, from: NodeId, link: &Link, report: Option<&Played>) -> Arrow {
    let name = |id: NodeId| &network.nodes()[id.index()].name[..];
    let (ends, findings) = (Ends::new(name(from), name(link.node)), report.map(|report| &report.findings));
    let is_disputed = findings.is_some_and(|found| found.disputes.contains(&ends));
    let is_blamed = findings.is_some_and(|found| found.blamed.contains(&ends));
    let is_missed =
        findings.is_some_and(|found| found.absences.iter().any(|it| it.node == ends.from && it.by == ends.to));
    let mut words =
        Vec::from_iter(network.rates().of(from, link.node).map(|kbit| format!("{} Mbit/s", kbit_to_mbit(kbit))));
    if link.lanes > 1 {
        words.push(format!("{} lanes", link.lanes));
    }
    let verdicts = [(is_disputed, "disputed"), (is_blamed, "blamed"), (is_missed, "absent")];
    words.extend(verdicts.iter().find(|(holds, _)| *holds).map(|(_, word)| word.to_string()));
    let mut arrow = Arrow::simple(&words.join(", "));
    arrow.look.font_size = FONT_SIZE;
    if is_blamed || is_disputed {
        arrow.look.line_color = Color::new(DARK_RED);
        arrow.look.line_width = 3;
    }
    arrow
}

/// Sources are blue and sinks green. A relay is red if its cheating would cost the most, and orange if it would cost
/// any. With a report, red marks what went wrong instead.
pub fn draw(
    network: &Network,
    sinks: &BTreeMap<String, Sink>,
    relays: &[RelayCost],
    report: Option<&Played>,
) -> Result<String> {
    let (graph, mut drawing) = (network.graph(), VisualGraph::new(Orientation::LeftToRight));
    if graph.links().count() > MOST_LINKS {
        return Err(invalid!("--svg draws networks of up to {MOST_LINKS} links"));
    }
    let (worst, mut handles) = (relays.first().map_or(0, RelayCost::total), Vec::new());
    for node in network.nodes() {
        let cost = relays.iter().find(|cost| cost.node == node.id && report.is_none()).map_or(0, RelayCost::total);
        let (outcome, is_bad) = report.map(|report| outcome(report, &node.name)).unwrap_or_default();
        let mut lines = vec![node.name.clone()];
        lines.extend(node.source.then(|| "source".to_owned()));
        lines.extend(sinks.get(&node.name).map(|sink| format!("sink, min-cut {}", sink.min_cut)));
        lines.extend((cost > 0).then(|| format!("critical: costs {cost}")));
        lines.extend(outcome);
        let fill = match cost {
            _ if is_bad => RED,
            0 if node.source => BLUE,
            0 if node.sink => GREEN,
            0 => WHITE,
            _ if cost == worst => RED,
            _ => ORANGE,
        };
        handles.push(drawing.add_node(label(&lines, fill, if cost > 0 { 2 } else { 1 })));
    }
    for from in graph.nodes() {
        for link in graph.children(from) {
            drawing.add_edge(arrow(network, from, link, report), handles[from.index()], handles[link.node.index()]);
        }
    }
    Ok(finish(drawing))
}

/// The origin is blue, and a router whose loss would split the mesh is orange.
pub fn draw_mesh(file: &MeshFile, origin: NodeId, cuts: &[NodeId]) -> Result<String> {
    let mut boxes = Vec::new();
    for router in file.routers() {
        let fill = if cuts.contains(&router.id) { ORANGE } else { WHITE };
        boxes.push(label(std::slice::from_ref(&router.name), if router.id == origin { BLUE } else { fill }, 1));
    }
    let rate = |from, to| file.wiring().rate(from, to).map(|kbit| format!("{} Mbit/s", kbit_to_mbit(kbit)));
    let links = file
        .wiring()
        .graph()
        .links()
        .map(|(from, to)| ((from.index(), to.index()), line(&rate(from, to).unwrap_or_default(), false)));
    draw_from(origin.index(), boxes, links.collect())
}

/// The router that was asked is blue. One that is convicted is red, and one that is out of reach or cloned orange.
pub fn draw_overview(graph: &NetworkGraph) -> Result<String> {
    let (mut boxes, mut links) = (Vec::new(), BTreeMap::new());
    for node in &graph.nodes {
        let (fill, remark) = match node.state() {
            "up" => (if node.id == graph.router_id { BLUE } else { WHITE }, None),
            state => (if node.properties.convicted { RED } else { ORANGE }, Some(state.to_owned())),
        };
        boxes.push(label(&Vec::from_iter([node.id.clone()].into_iter().chain(remark)), fill, 1));
    }
    let places = BTreeMap::from_iter(graph.nodes.iter().enumerate().map(|(at, node)| (&node.id, at)));
    let blamed = Vec::from_iter(graph.links.iter().filter(|link| !link.properties.blamed_by.is_empty()));
    for link in &graph.links {
        let (Some(&from), Some(&to)) = (places.get(&link.source), places.get(&link.target)) else { continue };
        let is_blamed = blamed
            .iter()
            .any(|it| [&it.source, &it.target].iter().all(|end| [&link.source, &link.target].contains(end)));
        let mut words = Vec::from_iter(link.properties.mbit.map(|mbit| format!("{mbit:.1} Mbit/s")));
        words.extend((!link.properties.up).then(|| "down".to_owned()));
        words.extend(is_blamed.then(|| "blamed".to_owned()));
        links.entry((to, from)).or_insert_with(|| line(&words.join(", "), is_blamed));
        links.insert((from, to), line(&words.join(", "), is_blamed));
    }
    draw_from(places.get(&graph.router_id).copied().unwrap_or(0), boxes, links)
}

fn line(words: &str, is_blamed: bool) -> Arrow {
    let mut line = Arrow::simple(words);
    line.end = LineEndKind::None;
    line.look.font_size = FONT_SIZE;
    if is_blamed {
        line.look.line_color = Color::new(DARK_RED);
        line.look.line_width = 3;
    }
    line
}

/// Lays routers out by their distance from the first. `links` has both directions, of which the one that leads away is drawn.
fn draw_from(first: usize, boxes: Vec<Element>, links: BTreeMap<(usize, usize), Arrow>) -> Result<String> {
    if links.len() > 2 * MOST_LINKS {
        return Err(invalid!("--svg draws networks of up to {MOST_LINKS} links"));
    }
    let mut drawing = VisualGraph::new(Orientation::LeftToRight);
    let handles = Vec::from_iter(boxes.into_iter().map(|it| drawing.add_node(it)));
    let (mut is_done, mut waiting) = (vec![false; handles.len()], std::collections::VecDeque::from([first]));
    while let Some(from) = waiting.pop_front().or_else(|| is_done.iter().position(|is_done| !is_done)) {
        if std::mem::replace(&mut is_done[from], true) {
            continue;
        }
        for (&(_, to), line) in links.range((from, 0)..(from + 1, 0)).filter(|((_, to), _)| !is_done[*to]) {
            drawing.add_edge(line.clone(), handles[from], handles[to]);
            waiting.push_back(to);
        }
    }
    Ok(finish(drawing))
}

fn label(lines: &[String], fill: u32, border: usize) -> Element {
    let widest = lines.iter().map(|line| line.chars().count()).max().unwrap_or(0);
    let size = Point::new(24.0 + 8.0 * widest as f64, 20.0 + 15.0 * lines.len() as f64);
    let style = StyleAttr::new(Color::fast("black"), border, Some(Color::new(fill)), 6, FONT_SIZE);
    Element::create(ShapeKind::new_box(&lines.join("\n")), style, Orientation::LeftToRight, size)
}

fn finish(mut drawing: VisualGraph) -> String {
    let mut writer = SVGWriter::new();
    drawing.do_it(false, false, false, &mut writer);
    writer.finalize()
}
