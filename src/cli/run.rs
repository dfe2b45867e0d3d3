//! `snc run`.

use crate::files::{self, Output, file_name};
use crate::{args, carrier, findings, terminal};
use serde_json::{Map, Value, json};
use snc::Result;
use snc::crypto::OsEntropy;
use snc::network::Network;
use snc::node::Event;
use snc::sim::{Faults, Testbed, World};
use std::collections::{BTreeMap, BTreeSet};
use std::io::BufReader;
use std::path::PathBuf;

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
        (options.verify, options.broadcast_medium) = (verify, true);
    })?;
    world.faults = Faults { loss: args.loss, duplicate: args.duplicate, reorder: args.reorder, corrupt: args.corrupt };
    args.cheat.iter().try_for_each(|(name, cheat)| world.cheat(name, *cheat))?;
    for (source, (reader, _)) in network.sources().iter().zip(inputs) {
        world.send(&source.name, BufReader::with_capacity(256 << 10, reader))?;
    }
    Ok(world)
}

fn play(args: &args::Run, network: &Network, world: &mut World) -> Result<()> {
    let mut outputs = BTreeMap::new();
    world.run(&mut |sink, event| {
        let (Event::Data { source, .. } | Event::Complete { source, .. }) = event else { return Ok(()) };
        let (key, path) = ((sink.to_owned(), source), path_of(args, sink));
        let path = if network.sources().len() > 1 {
            path.join(file_name(&network.nodes()[source.index()].name))
        } else {
            path
        };
        let mut output = outputs.remove(&key).map_or_else(|| Output::new(&path), Ok)?;
        let Event::Data { bytes, .. } = event else { return output.commit() };
        output.write(&bytes).map(|()| _ = outputs.insert(key, output))
    })
}

fn print(report: &Value) -> Result<()> {
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    for (name, sink) in report["sinks"].as_object().into_iter().flatten().filter(|(_, sink)| sink["complete"] == true) {
        say!(
            "{name} has the file after {} rounds (first-round rank {}): {}",
            sink["rounds"],
            sink["first_round_rank"],
            text(&sink["path"])
        )?;
    }
    for (list, verb) in [("convictions", "convicts"), ("suspicions", "suspects")] {
        for finding in report[list].as_array().into_iter().flatten() {
            say!("{} {verb} {}: {}", text(&finding["by"]), text(&finding["node"]), text(&finding["reason"]))?;
            if let Some(evidence) = finding["evidence"].as_str() {
                say!("  snc judge --manifest {} {evidence}", text(&report["manifest"]))?;
            }
        }
    }
    Ok(())
}

pub fn run(args: &args::Run, weak: bool) -> Result<bool> {
    let network = files::network(&args.network, weak)?;
    carrier::check_fits_udp(&network, &args.network)?;
    let mut world = start(args, &network)?;
    let (manifest, manifest_path) = (world.testbed().manifest.clone(), args.out.join("manifest.snc"));
    // A trial must not replace the manifest that `snc setup` made for real keys.
    if args.out.join("authority.pub").exists() {
        files::check_absent([&manifest_path])?;
    }
    files::replace(&manifest_path, manifest.bytes())?;
    play(args, &network, &mut world)?;

    let mut sinks = Map::new();
    for name in network.nodes().iter().filter(|node| node.sink).map(|node| &node.name) {
        let (reception, path) = (world.node(name)?.reception(), path_of(args, name));
        let complete =
            network.sources().iter().all(|source| world.report.complete.contains(&(name.clone(), source.name.clone())));
        let reason =
            (!complete).then(|| world.report.lost.get(name).map_or("the sources stopped", |cause| cause.reason()));
        if let Some(reason) = reason {
            note!(
                "{name} did not get the file: {reason}{}",
                if path.is_file() { "; the file under its name is an older one" } else { "" }
            );
        }
        let (path, rank, rounds) =
            (complete.then(|| path.to_string_lossy()), reception.first_round_rank, reception.rounds);
        sinks.insert(
            name.clone(),
            json!({"complete": complete, "path": path, "first_round_rank": rank, "rounds": rounds, "reason": reason}),
        );
    }
    let mut convictions = Vec::new();
    for (conviction, by) in &world.report.convictions {
        let path = findings::save_evidence(&args.out.join("evidence"), &manifest, conviction)?;
        convictions.push(findings::conviction(conviction, Some(by), Some(&path)));
    }
    let suspicions: Vec<_> =
        world.report.suspicions.iter().map(|(node, by, cause)| findings::suspicion(node, by, *cause)).collect();
    let arrived = sinks.values().all(|sink| sink["complete"] == true);
    let report = json!({
        "manifest": manifest_path.to_string_lossy(),
        "sinks": sinks,
        "convictions": convictions,
        "suspicions": suspicions,
        "bytes_sent": world.report.bytes,
    });
    if args.json { terminal::print_json(&report) } else { print(&report) }.map(|()| arrived)
}
