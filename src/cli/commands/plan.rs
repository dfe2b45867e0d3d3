//! `snc plan`.

use crate::args;
use crate::maps::graphml;
use crate::maps::import::{self, Imported};
use crate::report::drawing;
use crate::report::network_plan::NetworkPlan;
use crate::system::terminal::print_json;
use crate::system::{description, files, output};
use snc::mesh::MeshFile;
use snc::network::{Description, Network};
use snc::sim::relay_costs;
use snc::{Result, limits};

/// What `snc plan` was given.
enum Subject {
    Network(Box<Network>),
    /// With the origin's name in it, and what was left out of the map that it was made from.
    Mesh(Box<MeshFile>, Option<String>, Vec<String>),
}

fn read(args: &args::Plan, weak: bool) -> Result<Subject> {
    let origin = args.network.display().to_string();
    let save = |file: &str| args.save.iter().try_for_each(|path| output::create(path, file.as_bytes(), 0o666));
    files::read(&args.network, limits::NETWORK_FILE, |bytes| {
        let text = graphml::decode(bytes).map_err(|cause| cause.at(&origin))?;
        let from = args.from.as_deref().or(args.source.as_deref());
        if let (true, Some(source)) = (text.trim_start().starts_with('<'), &args.source) {
            let file =
                graphml::to_network_file(text.trim_start(), source, &args.sink).map_err(|cause| cause.at(&origin))?;
            let network = Network::parse(&format!("{origin}, as a network file"), file.as_bytes(), weak)?;
            save(&file).map(|()| Subject::Network(network.into()))
        } else if let Some(map) = import::read(&text) {
            let Imported { file, remarks, origin: from } =
                map.and_then(|map| map.to_mesh_file(from)).map_err(|cause| cause.at(&origin))?;
            remarks.iter().for_each(|remark| note!("{remark}"));
            let mesh = MeshFile::parse(&format!("{origin}, as a mesh file"), file.as_bytes())?;
            save(&file).map(|()| Subject::Mesh(mesh.into(), from, remarks))
        } else if args.save.is_some() {
            Err(invalid!("{origin}: --save is for GraphML and maps of meshes; this is a network or mesh file already"))
        } else {
            match description::parse(&origin, bytes, weak)? {
                Description::Mesh(file) => Ok(Subject::Mesh(file, from.map(String::from), Vec::new())),
                _ if from.is_some() => Err(invalid!(
                    "{origin}: --source is for GraphML, and --from for meshes; a network file's sources are its nodes with no parent"
                )),
                Description::Network(network) => Ok(Subject::Network(network)),
            }
        }
    })
}

pub fn plan(args: &args::Plan, weak: bool) -> Result<()> {
    let network = match read(args, weak)? {
        Subject::Network(network) => *network,
        Subject::Mesh(file, from, remarks) => return super::mesh::plan::plan(args, &file, from.as_deref(), remarks),
    };
    let costs = relay_costs(&network);
    let plan = NetworkPlan::new(&network, &costs, args.mtu);
    if let Some(path) = &args.svg {
        let read = |path| files::load(path, limits::MANIFEST, |bytes| drawing::read_report(&network, bytes));
        let report = args.report.as_deref().map(read).transpose()?;
        output::replace(path, drawing::draw(&network, &plan.sinks, &costs, report.as_ref())?.as_bytes())?;
    }
    if args.json { print_json(&plan) } else { plan.print(&network) }
}
