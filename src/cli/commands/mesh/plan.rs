//! `snc plan` for a mesh.

use crate::args;
use crate::report::drawing;
use crate::report::mesh_plan::MeshPlan;
use crate::system::output;
use crate::system::terminal::print_json;
use snc::mesh::MeshFile;
use snc::{Result, limits};

/// `remarks` say what was left out of the map that the file was made from.
pub fn plan(args: &args::Plan, file: &MeshFile, origin: Option<&str>, remarks: Vec<String>) -> Result<()> {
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
    if routers.len() > limits::ROUTERS {
        note!("this has {} routers; a running mesh has at most {}", routers.len(), limits::ROUTERS);
    }
    let cut_routers = wiring.cut_routers();
    if let Some(path) = &args.svg {
        output::replace(path, drawing::draw_mesh(file, origin.id, &cut_routers)?.as_bytes())?;
    }
    let plan = MeshPlan::new(file, origin.id, &cut_routers, remarks);
    if args.json { print_json(&plan) } else { plan.print(wiring.has_rates()) }
}
