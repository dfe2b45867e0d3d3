//! The network as an SVG.

use layout::backends::svg::SVGWriter;
use layout::core::base::Orientation;
use layout::core::color::Color;
use layout::core::geometry::Point;
use layout::core::style::StyleAttr;
use layout::std_shapes::shapes::{Arrow, Element, LineEndKind, ShapeKind};
use layout::topo::layout::VisualGraph;
use serde_json::Value;
use snc::Result;
use snc::mesh::MeshFile;
use snc::network::{Link, Network, NodeId};
use snc::sim::RelayCost;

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

fn list<'a>(report: Option<&'a Value>, name: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    report.and_then(|report| report[name].as_array()).into_iter().flatten()
}

/// Reads what `snc run --json` or `snc send --json` printed for this network.
pub fn read_report(network: &Network, bytes: &[u8]) -> Result<Value> {
    let advice = "save what `snc run --json` or `snc send --json` prints";
    let report: Value =
        serde_json::from_str(&snc::text::decode(bytes)?).map_err(|cause| invalid!("not JSON ({cause}); {advice}"))?;
    let sinks = report
        .get("sinks")
        .and_then(Value::as_object)
        .filter(|sinks| sinks.values().all(|sink| sink["complete"].is_boolean()));
    let sinks = sinks.ok_or_else(|| invalid!("not a report; {advice}"))?;
    for (name, sink) in sinks {
        if let Some(field) =
            ["mbit", "max_flow_mbit"].iter().find(|field| !sink[field].is_null() && !sink[field].is_number())
        {
            return Err(invalid!("{field} of {name:?} must be a number, not {}; {advice}", sink[field]));
        }
    }
    let ends = list(Some(&report), "blamed").flat_map(|link| [&link["from"], &link["to"]]).filter_map(Value::as_str);
    for name in sinks.keys().map(String::as_str).chain(ends) {
        network.find(name).map_err(|cause| cause.at("the report is of another network"))?;
    }
    Ok(report)
}

/// What the report says of a node, and whether that is bad.
fn outcome(report: &Value, name: &str) -> (Vec<String>, bool) {
    let (sink, mut lines) = (&report["sinks"][name], Vec::new());
    let is_convicted = list(Some(report), "convictions").any(|conviction| conviction["node"] == name);
    if is_convicted {
        lines.push("convicted".to_owned());
    }
    match (sink["complete"].as_bool(), sink["mbit"].as_f64(), sink["max_flow_mbit"].as_f64()) {
        (Some(false), ..) => lines.push("did not get the data".to_owned()),
        (Some(true), Some(mbit), Some(most)) => lines.push(format!("{mbit:.1} of {most:.1} Mbit/s")),
        (Some(true), Some(mbit), None) => lines.push(format!("{mbit:.1} Mbit/s")),
        (Some(true), None, _) => lines.push("has the data".to_owned()),
        (None, ..) => {}
    }
    (lines, is_convicted || sink["complete"] == false)
}

fn arrow(network: &Network, from: NodeId, link: &Link, report: Option<&Value>) -> Arrow {
    let name = |id: NodeId| &network.nodes()[id.index()].name[..];
    let is_in =
        |title| list(report, title).any(|listed| listed["from"] == name(from) && listed["to"] == name(link.node));
    let is_missed =
        list(report, "absences").any(|absence| absence["node"] == name(from) && absence["by"] == name(link.node));
    let mut words =
        Vec::from_iter(network.rates().of(from, link.node).map(|kbit| format!("{} Mbit/s", f64::from(kbit) / 1000.0)));
    if link.lanes > 1 {
        words.push(format!("{} lanes", link.lanes));
    }
    let verdicts = [(is_in("disputes"), "disputed"), (is_in("blamed"), "blamed"), (is_missed, "absent")];
    words.extend(verdicts.iter().find(|(holds, _)| *holds).map(|(_, word)| word.to_string()));
    let mut arrow = Arrow::simple(&words.join(", "));
    arrow.look.font_size = FONT_SIZE;
    if is_in("blamed") || is_in("disputes") {
        arrow.look.line_color = Color::new(DARK_RED);
        arrow.look.line_width = 3;
    }
    arrow
}

/// Sources are blue and sinks green. A relay is red if its cheating would cost the most, and orange if it would cost
/// any. With a report, red marks what went wrong instead.
pub fn draw(
    network: &Network,
    cuts: &[(NodeId, usize)],
    relays: &[RelayCost],
    report: Option<&Value>,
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
        lines.extend(cuts.iter().find(|(sink, _)| *sink == node.id).map(|(_, cut)| format!("sink, min-cut {cut}")));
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
    let (graph, mut drawing) = (file.wiring().graph(), VisualGraph::new(Orientation::LeftToRight));
    if graph.links().count() > 2 * MOST_LINKS {
        return Err(invalid!("--svg draws networks of up to {MOST_LINKS} links"));
    }
    let fill = |id| {
        if id == origin {
            BLUE
        } else if cuts.contains(&id) {
            ORANGE
        } else {
            WHITE
        }
    };
    let handles = Vec::from_iter(
        file.routers().iter().map(|it| drawing.add_node(label(std::slice::from_ref(&it.name), fill(it.id), 1))),
    );
    let (mut order, mut done) = (vec![origin], 0);
    while let Some(from) = order.get(done).copied() {
        for link in graph.children(from).iter().filter(|link| !order[..done].contains(&link.node)).collect::<Vec<_>>() {
            let rate = file.wiring().rate(from, link.node).map(|kbit| format!("{} Mbit/s", f64::from(kbit) / 1000.0));
            let mut line = Arrow::simple(&rate.unwrap_or_default());
            (line.end, line.look.font_size) = (LineEndKind::None, FONT_SIZE);
            drawing.add_edge(line, handles[from.index()], handles[link.node.index()]);
            order.extend(Some(link.node).filter(|id| !order.contains(id)));
        }
        done += 1;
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
