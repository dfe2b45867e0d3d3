//! `snc plan` for a mesh.

use crate::args;
use crate::report::drawing;
use crate::system::output;
use crate::system::terminal::{print_json, table};
use serde_json::{Map, Value, json};
use snc::mesh::{MeshFile, forecast};
use snc::network::NodeId;
use snc::{Result, limits};

/// `remarks` say what was left out of the map that the file was made from.
pub fn plan(args: &args::Plan, file: &MeshFile, origin: Option<&str>, remarks: &[String]) -> Result<()> {
    if args.report.is_some() || !args.sink.is_empty() {
        return Err(invalid!("--report and --sink are for fixed networks"));
    }
    let (wiring, routers) = (file.wiring(), file.routers());
    if wiring.graph().links().next().is_none() {
        return Err(invalid!(
            "the file lists no links to plan by; plan what `snc status --mesh --json` prints once the mesh runs"
        ));
    }
    let best_linked = routers
        .iter()
        .rev()
        .filter(|router| router.source)
        .max_by_key(|router| wiring.graph().children(router.id).len());
    let origin = origin
        .map(|name| file.find(name))
        .transpose()?
        .or(best_linked)
        .ok_or_else(|| invalid!("no router may send"))?;
    if !origin.source {
        return Err(invalid!("{:?} may not send: it is not among the mesh's senders", origin.name));
    }
    let name = |id: &NodeId| routers[id.index()].name.clone();
    let receivers = Vec::from_iter(routers.iter().map(|router| router.id).filter(|id| *id != origin.id));
    let bounds = Vec::from_iter(receivers.iter().copied().zip(wiring.max_flows(origin.id, &receivers)));
    let unit = if wiring.has_rates() { "mbit" } else { "links" };
    let each = Map::from_iter(
        bounds.iter().map(|(id, kbit)| (name(id), json!({format!("max_flow_{unit}"): *kbit as f64 / 1000.0}))),
    );
    let layers = forecast(wiring, origin.id, &receivers).into_iter().rev().filter(|layer| !layer.receivers.is_empty());
    let groups = Vec::from_iter(
        layers.map(|it| (it.receivers, it.kbit as f64 / 1000.0, it.bound_kbit as f64 / 1000.0, it.depth)),
    );
    if routers.len() > limits::ROUTERS {
        note!("this has {} routers; a running mesh has at most {}", routers.len(), limits::ROUTERS);
    }
    let (cuts, links) = (wiring.cut_routers(), wiring.graph().links().count() / 2);
    if let Some(path) = &args.svg {
        output::replace(path, drawing::draw_mesh(file, origin.id, &cuts)?.as_bytes())?;
    }
    let cuts = Vec::from_iter(cuts.iter().map(name));
    if args.json {
        let group = |(ids, rate, bound, depth): &(Vec<NodeId>, f64, f64, u32)| json!({"receivers": ids.iter().map(name).collect::<Value>(), format!("rate_{unit}"): rate, format!("bound_{unit}"): bound, "depth": depth});
        return print_json(&json!({
            "routers": routers.len(), "links": links, "origin": origin.name, "receivers": each,
            "flows": groups.iter().map(group).collect::<Value>(), "cut_routers": cuts, "left_out": remarks,
        }));
    }
    let unit = if wiring.has_rates() { "Mbit/s" } else { "links" };
    say!(
        "{} routers and {links} links. A large push from {}, in {unit}, before headers and tokens:",
        routers.len(),
        origin.name
    )?;
    let row = |(ids, rate, bound, depth): &(Vec<NodeId>, f64, f64, u32)| {
        let who = if let [one] = &ids[..] { name(one) } else { format!("{} routers", ids.len()) };
        vec![who, rate.to_string(), bound.to_string(), depth.to_string()]
    };
    table(&["receivers", "rate", "bound", "depth"], groups.iter().map(row))?;
    if cuts.is_empty() {
        say!("No one router's loss would split the mesh.")
    } else {
        say!("The loss of any of these would split the mesh: {}", cuts.join(", "))
    }
}
