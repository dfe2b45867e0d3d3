//! `snc plan`.

use crate::args;
use crate::maps::graphml;
use crate::maps::import::{self, Imported};
use crate::report::drawing;
use crate::report::findings::pace_in_words;
use crate::report::transfer::pace_setter;
use crate::system::terminal::{print_json, table};
use crate::system::{description, files, output};
use serde_json::{Value, json};
use snc::mesh::MeshFile;
use snc::network::Description;
use snc::network::{Flow, Network, NodeId, Protocol};
use snc::sim::{RelayCost, relay_costs};
use snc::wire::Sizes;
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

/// Token bytes per frame from a node: under PIP, and under Log-PIP with its share of challenges and responses.
fn token_bytes(network: &Network, node: NodeId) -> [usize; 2] {
    let (params, inputs) = (network.params(), network.graph().inputs(node));
    let ((challenge, response), share) =
        (Sizes::exchange(params, inputs), f64::from(params.challenges_ppm.min(1_000_000)) / 1e6);
    let exchange = if inputs == 0 { 0 } else { ((challenge + response) as f64 * share) as usize };
    [Sizes::token(params, Protocol::Pip, inputs), Sizes::token(params, Protocol::LogPip, inputs) + exchange]
}

pub fn plan(args: &args::Plan, weak: bool) -> Result<()> {
    let network = match read(args, weak)? {
        Subject::Network(network) => *network,
        Subject::Mesh(file, from, remarks) => return super::mesh::plan::plan(args, &file, from.as_deref(), &remarks),
    };
    let (graph, flow, relays, mtu) = (network.graph(), Flow::of(&network), relay_costs(&network), args.mtu);
    let name = |id: NodeId| network.nodes()[id.index()].name.clone();
    let cuts: Vec<_> =
        network.nodes().iter().filter(|node| node.sink).map(|sink| (sink.id, flow.min_cut(sink.id))).collect();
    let links: Vec<_> =
        graph.nodes().flat_map(|from| graph.children(from).iter().map(move |link| (from, link))).collect();
    let (largest, datagram) = (Sizes::largest_block(&network, mtu), Sizes::of_network(&network).largest);
    let of_a_frame = Sizes::largest_block_of_a_frame(&network, mtu);
    let smaller = Sizes::smaller_settings(&network, mtu).filter(|_| largest.is_none()).map(|fit| {
        [
            ("block_size", fit.block_size),
            ("generation_size", fit.generation_size),
            ("burst", fit.burst),
            ("window", fit.window),
        ]
    });
    let max_flow = |sink| network.rates().max_flow(graph, sink).map(|kbit| kbit as f64 / 1000.0);
    let slowest = pace_setter(graph, network.rates(), cuts.iter().map(|(sink, _)| *sink)).map(name);
    if let Some(path) = &args.svg {
        let report = args
            .report
            .as_deref()
            .map(|path| files::load(path, limits::MANIFEST, |bytes| drawing::read_report(&network, bytes)));
        output::replace(path, drawing::draw(&network, &cuts, &relays, report.transpose()?.as_ref())?.as_bytes())?;
    }
    if args.json {
        let sink_fields = |sink, cut| match max_flow(sink) {
            Some(mbit) => json!({"min_cut": cut, "max_flow_mbit": mbit}),
            None => json!({"min_cut": cut}),
        };
        let relay = |cost: &RelayCost| {
            let losses: Value = cost.losses.iter().map(|(sink, loss)| (name(*sink), *loss)).collect();
            json!({"node": name(cost.node), "loss": cost.total(), "loss_if_forwarding": cost.forwarding, "sinks": losses})
        };
        let link = |(from, link): &(NodeId, &snc::network::Link)| {
            let [pip, log_pip] = token_bytes(&network, *from);
            json!({"from": name(*from), "to": name(link.node), "lanes": link.lanes, "mbit": network.rates().of(*from, link.node).map(|kbit| f64::from(kbit) / 1000.0), "pip_bytes": pip, "log_pip_bytes": log_pip})
        };
        return print_json(&json!({
            "sinks": cuts.iter().map(|(sink, cut)| (name(*sink), sink_fields(*sink, *cut))).collect::<Value>(),
            "relays": relays.iter().map(relay).collect::<Value>(),
            "links": links.iter().map(link).collect::<Value>(),
            "pace_set_by": slowest, "mtu": mtu, "largest_block": largest, "largest_frame_block": of_a_frame, "largest_datagram": datagram,
            "fits_with": smaller.map(Value::from_iter),
        }));
    }
    let row =
        |first: String, numbers: &[usize]| [first].into_iter().chain(numbers.iter().map(usize::to_string)).collect();
    if network.rates().are_stated() {
        let row = |(sink, cut): &(NodeId, usize)| {
            vec![name(*sink), cut.to_string(), max_flow(*sink).unwrap_or(0.0).to_string()]
        };
        table(&["sink", "min-cut", "max-flow, Mbit/s"], cuts.iter().map(row))?;
        if let Some(sink) = &slowest {
            say!("{}.", pace_in_words(sink))?;
        }
    } else {
        table(&["sink", "min-cut"], cuts.iter().map(|(sink, cut)| row(name(*sink), &[*cut])))?;
    }
    say!("")?;
    say!(
        "Frames per round that the sinks lose, of {} in all, if one relay cheats:",
        cuts.iter().map(|(_, cut)| cut).sum::<usize>()
    )?;
    let costs = relays.iter().map(|cost| row(name(cost.node), &[cost.total(), cost.forwarding, cost.losses.len()]));
    table(&["relay", "sends nothing new", "forwards one input", "sinks hit"], costs)?;
    say!("")?;
    say!("Token bytes per frame, at most; Log-PIP with its challenge and response:")?;
    table(
        &["link", "PIP", "Log-PIP"],
        links
            .iter()
            .map(|(from, link)| row(format!("{} -> {}", name(*from), name(link.node)), &token_bytes(&network, *from))),
    )?;
    say!("")?;
    match of_a_frame {
        Some(block) => {
            say!("At the token level, a frame fits one datagram at an MTU of {mtu} up to block_size = {block}.")?
        }
        None => {
            say!("At the token level, no frame fits one datagram at an MTU of {mtu}; lower generation_size or burst.")?
        }
    }
    if !Sizes::of_network(&network).has_plain_links {
        return say!("Every link is QUIC, which fits its datagrams to the path's MTU whatever the block_size.");
    }
    say!("Datagrams take up to {datagram} bytes at block_size = {}.", network.params().block_size)?;
    match (largest, smaller.map(|settings| settings.map(|(key, value)| format!("{key} = {value}")).join(", "))) {
        (Some(block), _) => say!("The largest block_size that fits an MTU of {mtu} is {block}."),
        (None, Some(settings)) => say!("No block_size alone fits an MTU of {mtu}. These do: {settings}."),
        (None, None) => say!("No block fits an MTU of {mtu}, so IP will fragment; log-pip or fewer inputs make room."),
    }
}
