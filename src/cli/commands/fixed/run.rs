//! `snc run`.

use crate::args;
use crate::report::evidence;
use crate::report::findings::{Conviction, Findings};
use crate::report::transfer::{self, Played, Sink, kbit_to_mbit};
use crate::system::description;
use crate::system::files::{self, file_name};
use crate::system::output::{self, Output};
use crate::system::steady::Steady;
use snc::Result;
use snc::crypto::OsEntropy;
use snc::network::{Flow, Network, Profile};
use snc::node::Event;
use snc::sim::{Testbed, World};
use std::collections::{BTreeMap, BTreeSet};
use std::io::BufReader;
use std::path::PathBuf;

const READ_BYTES: usize = 256 << 10;

/// A sink's file; with several sources, the folder that has one file from each.
fn path_of(args: &args::Run, sink: &str) -> PathBuf {
    args.out.join("sinks").join(file_name(sink))
}

fn start(args: &args::Run, network: &Network) -> Result<World> {
    let paths = files::per_source(&network.sources().iter().collect::<Vec<_>>(), &args.input)?;
    let inputs: Vec<_> = paths.iter().map(|path| files::open(path)).collect::<Result<_>>()?;
    let mut cheats = BTreeSet::new();
    for (name, _) in &args.cheat {
        if !cheats.insert(network.find(name).map_err(|cause| cause.at("--cheat"))?.id) {
            return Err(invalid!("--cheat names {name:?} twice; a node cheats in one way"));
        }
    }
    let verify = !args.no_verify;
    let mut world = World::new(Testbed::new(network.clone(), &mut OsEntropy)?, args.seed, move |options| {
        options.verify = verify;
        options.broadcast_medium = true;
    })?;
    (world.faults, world.wire) = (args.faults(), args.wire());
    for (name, cheat) in &args.cheat {
        world.cheat(name, *cheat)?;
    }
    for ((source, (file, len)), path) in network.sources().iter().zip(inputs).zip(&paths) {
        if len.is_some() {
            let file = Steady::new(file).map_err(files::failed(path))?;
            world.send_file(&source.name, BufReader::with_capacity(READ_BYTES, file))?;
        } else {
            world.send(&source.name, BufReader::with_capacity(READ_BYTES, file))?;
        }
    }
    Ok(world)
}

/// Returns the bytes that each sink has in complete files.
fn play(args: &args::Run, network: &Network, world: &mut World) -> Result<BTreeMap<String, u64>> {
    let (mut outputs, mut totals) = (BTreeMap::new(), BTreeMap::new());
    world.run(&mut |sink, event| {
        let (Event::Data { source, .. } | Event::Complete { source, .. }) = event else { return Ok(()) };
        let (key, mut path) = ((sink.to_owned(), source), path_of(args, sink));
        if network.sources().len() > 1 {
            path.push(file_name(&network.nodes()[source.index()].name));
        }
        let mut output = outputs.remove(&key).map_or_else(|| Output::new(&path), Ok)?;
        if let Event::Data { bytes, .. } = &event {
            output.write(bytes)?;
            outputs.insert(key, output);
        } else if let Event::Complete { length, .. } = event {
            output.commit()?;
            *totals.entry(key.0).or_default() += length;
        }
        Ok(())
    })?;
    Ok(totals)
}

/// A sink's part of the report, and its line. That is `None` if the sink lacks the file.
fn describe(args: &args::Run, world: &mut World, sink: &Profile, bytes: u64) -> Result<(Sink, Option<String>)> {
    let (name, path) = (&sink.name, path_of(args, &sink.name));
    let reception = world.node(name)?.reception();
    let (network, report) = (&world.testbed().network, &world.report);
    let complete =
        network.sources().iter().all(|source| report.complete.contains(&(name.clone(), source.name.clone())));
    let reason = (!complete).then(|| report.lost.get(name).map_or("the sources stopped", |cause| cause.reason()));
    if let Some(reason) = reason {
        let remark = if path.is_file() { "; the file under its name is an older one" } else { "" };
        note!("{name} did not get the file: {reason}{remark}");
    }
    let max_flow = match args.rate {
        Some(rate) => Some(rate * Flow::of_links(network.graph()).min_cut(sink.id) as f64),
        None => network.rates().max_flow(network.graph(), sink.id).map(kbit_to_mbit),
    };
    // Links with no rate carry anything at once, so the virtual time says nothing of speed.
    let seconds = report.completed_at.get(name).filter(|_| complete).map(|at| *at as f64 / 1000.0);
    let mbit = seconds.filter(|_| max_flow.is_some()).map(|seconds| transfer::mbit(bytes, seconds));
    let (rank, rounds, min_cut) = (reception.first_round_rank, reception.rounds, Flow::of(network).min_cut(sink.id));
    let fields = Sink {
        complete,
        path: complete.then(|| path.to_string_lossy().into()),
        first_round_rank: Some(rank),
        rounds: Some(rounds),
        reason: reason.map(String::from),
        seconds,
        mbit,
        max_flow_mbit: max_flow,
        min_cut: Some(min_cut),
    };
    let rate = fields.rate_in_words();
    let line =
        format!("{name} has the file after {rounds} rounds (first-round rank {rank}; {rate}): {}", path.display());
    Ok((fields, complete.then_some(line)))
}

fn gather(args: &args::Run, world: &World) -> Result<Findings> {
    let (report, mut findings) = (&world.report, Findings::default());
    for (conviction, by) in &report.convictions {
        let path = evidence::save_of_network(&args.out.join("evidence"), &world.testbed().manifest, conviction)?;
        findings.convict(Conviction::new(conviction.name(), conviction.fault(), Some(by), Some(&path)));
    }
    for (node, by, cause) in &report.suspicions {
        findings.suspect(node, by, *cause);
    }
    for (node, by, cause) in &report.absences {
        findings.miss(node, by, Some(*cause));
    }
    for (parent, child) in &report.blamed {
        findings.blame(parent, child);
    }
    for (parent, child) in &report.disputed {
        findings.dispute(parent, child);
    }
    for (parent, child) in &report.barred {
        findings.bar(parent, child);
    }
    findings.measure(&world.findings(), &|id| world.name(id));
    findings.pace_set_by = transfer::pace_setter_of(&world.testbed().manifest);
    Ok(findings)
}

pub fn run(args: &args::Run, network: &Network) -> Result<bool> {
    if args.from.is_some() || args.links.is_some() {
        return Err(invalid!("--from and --links are for meshes, whose links have --"));
    }
    description::check_network(network, &args.network)?;
    let mut world = start(args, network)?;
    let manifest_path = args.manifest_path()?;
    output::replace(&manifest_path, world.testbed().manifest.bytes())?;
    let totals = play(args, network, &mut world)?;

    let (mut sinks, mut lines) = (BTreeMap::new(), Vec::new());
    for sink in network.nodes().iter().filter(|node| node.sink) {
        let (fields, line) = describe(args, &mut world, sink, totals.get(&sink.name).copied().unwrap_or(0))?;
        sinks.insert(sink.name.clone(), fields);
        lines.extend(line);
    }
    let (manifest, findings) = (manifest_path.to_string_lossy().into(), gather(args, &world)?);
    Played { manifest, sinks, findings, bytes_sent: world.bytes, bytes_overflowed: world.overflowed }
        .print(&lines, args.json)
}
