//! The network as an SVG.

use layout::backends::svg::SVGWriter;
use layout::core::base::Orientation;
use layout::core::color::Color;
use layout::core::geometry::Point;
use layout::core::style::StyleAttr;
use layout::std_shapes::shapes::{Arrow, Element, ShapeKind};
use layout::topo::layout::VisualGraph;
use snc::Result;
use snc::network::{Network, NodeId};
use snc::sim::RelayCost;

/// Layout takes more than linear time, and nobody can read more.
const MOST_LINKS: usize = 1000;

/// Sources are blue and sinks green. A relay is red if its cheating would cost the most, and orange if it would cost any.
pub fn draw(network: &Network, cuts: &[(NodeId, usize)], relays: &[RelayCost]) -> Result<String> {
    let (graph, mut drawing) = (network.graph(), VisualGraph::new(Orientation::LeftToRight));
    if graph.links().count() > MOST_LINKS {
        return Err(invalid!("--svg draws networks of up to {MOST_LINKS} links"));
    }
    let (worst, mut handles) = (relays.first().map_or(0, RelayCost::total), Vec::new());
    for node in network.nodes() {
        let cost = relays.iter().find(|cost| cost.node == node.id).map_or(0, RelayCost::total);
        let mut lines = vec![node.name.clone()];
        lines.extend(node.source.then(|| "source".to_owned()));
        lines.extend(cuts.iter().find(|(sink, _)| *sink == node.id).map(|(_, cut)| format!("sink, min-cut {cut}")));
        lines.extend((cost > 0).then(|| format!("critical: costs {cost}")));
        let fill = match cost {
            0 if node.source => 0xbbdefbff,
            0 if node.sink => 0xc8e6c9ff,
            0 => 0xffffffff,
            _ if cost == worst => 0xef9a9aff,
            _ => 0xffe0b2ff,
        };
        let widest = lines.iter().map(|line| line.chars().count()).max().unwrap_or(0);
        let size = Point::new(24.0 + 8.0 * widest as f64, 20.0 + 15.0 * lines.len() as f64);
        let style = StyleAttr::new(Color::fast("black"), if cost > 0 { 2 } else { 1 }, Some(Color::new(fill)), 6, 14);
        handles.push(drawing.add_node(Element::create(
            ShapeKind::new_box(&lines.join("\n")),
            style,
            Orientation::LeftToRight,
            size,
        )));
    }
    for from in graph.nodes() {
        for link in graph.children(from) {
            let arrow = Arrow::simple(&if link.lanes > 1 { format!("{} lanes", link.lanes) } else { String::new() });
            drawing.add_edge(arrow, handles[from.index()], handles[link.node.index()]);
        }
    }
    let mut writer = SVGWriter::new();
    drawing.do_it(false, false, false, &mut writer);
    Ok(writer.finalize())
}
