//! `snc run --from`: one push on the virtual clock.

use super::disk::Disk;
use super::{pack, report, unpack};
use crate::files::{failed, file_name};
use crate::findings::{Findings, rate_in_words};
use crate::{args, output, terminal};
use serde_json::{Map, json};
use snc::Result;
use snc::crypto::OsEntropy;
use snc::mesh::{Delivery, Event, Label, MeshFile};
use snc::network::{Flow, NodeId, Profile};
use snc::node::{Cause, FindingKind};
use snc::sim::{Cheat, MeshKeys, MeshWorld};
use std::collections::BTreeMap;
use std::path::Path;

/// The virtual time between two looks at the routers.
const LOOK_MS: u64 = 250;

fn start(args: &args::Run, file: &MeshFile, stores: &Path) -> Result<MeshWorld> {
    let mut world = MeshWorld::new(MeshKeys::new(file, &mut OsEntropy)?, args.seed);
    (world.faults, world.wire) = (args.faults(), args.wire());
    for router in file.routers() {
        world.start_on(&router.name, Box::new(Disk::open(&stores.join(router.id.0.to_string()), false)?))?;
    }
    for (name, cheat) in &args.cheat {
        world.cheat(&file.find(name).map_err(|cause| cause.at("--cheat"))?.name, *cheat)?;
    }
    // The push begins once the links have stopped coming up, as in a mesh that has been running.
    let (mut links_up, mut calm) = (0, 0);
    while calm < 4 + args.delay as usize * file.routers().len().isqrt() / 50 || (links_up == 0 && world.now() < 20_000)
    {
        world.run_for(LOOK_MS)?;
        let up =
            |router: &Profile| world.router(&router.name).map(|it| it.neighbours().filter(|id| it.is_up(*id)).count());
        let now_up = file.routers().iter().map(up).sum::<Result<usize>>()?;
        calm = if std::mem::replace(&mut links_up, now_up) == now_up { calm + 1 } else { 0 };
    }
    Ok(world)
}

/// Runs until every receiver has the item, or no more of it arrives anywhere.
fn play(world: &mut MeshWorld, origin: &str, receivers: &[&Profile], len: u64) -> Result<Vec<(NodeId, Delivery)>> {
    let params = world.keys.mesh.params().clone();
    let (mut held, mut moved_at) = (0, world.now());
    loop {
        world.run_for(LOOK_MS)?;
        let deliveries = world.router(origin)?.status().items.pop().map(|item| item.deliveries).unwrap_or_default();
        let held_by = |router: &&Profile| {
            world.router(&router.name).map(|it| it.status().items.iter().map(|item| item.bytes_held).sum::<u64>())
        };
        let now_held = receivers.iter().map(held_by).sum::<Result<u64>>()?;
        terminal::show(&terminal::bar(now_held as f64 / (len as f64 * receivers.len() as f64).max(1.0)));
        if std::mem::replace(&mut held, now_held) != now_held {
            moved_at = world.now();
        }
        let is_awaited = deliveries.is_empty() || deliveries.iter().any(|(_, delivery)| *delivery == Delivery::Waiting);
        let patience = if is_awaited { 4 * u64::from(params.give_up_ms) } else { 5 * u64::from(params.stall_ms) };
        let is_done = !deliveries.is_empty() && deliveries.iter().all(|(_, delivery)| *delivery == Delivery::Stored);
        if is_done || world.now() >= moved_at + patience {
            return Ok(deliveries);
        }
    }
}

fn gather(args: &args::Run, world: &mut MeshWorld) -> Result<Findings> {
    let (mesh, mut findings, mut found) = (world.keys.mesh.clone(), Findings::default(), Vec::new());
    for (_, at, event) in &world.events {
        match event {
            Event::Conviction { conviction, first_hand: true } => {
                let path = report::save_evidence(&args.out.join("evidence"), &mesh, conviction)?;
                findings.convict(conviction.name(), conviction.fault(), Some(at), Some(&path));
            }
            Event::Absence { router, cause } => findings.miss(router, at, Some(*cause)),
            Event::Suspicion { router, cause } => findings.suspect(router, at, *cause),
            Event::Found { finding, from, to } => {
                found.push(*finding);
                if finding.kind.is_blame() {
                    findings.blame(from, to);
                }
                if finding.kind == FindingKind::Disputed {
                    findings.dispute(from, to);
                }
            }
            _ => {}
        }
    }
    findings.measure(&found, &|id| report::name(&mesh, id));
    // A router that says nothing hears nothing either, so its word on its neighbours is no finding.
    let is_mute = |name: &str| args.cheat.iter().any(|(cheat, mode)| cheat.trim() == name && *mode == Cheat::Silent);
    for router in mesh.routers().iter().filter(|router| !is_mute(&router.name)) {
        for link in world.router(&router.name)?.status().neighbours.iter().filter(|link| !link.is_up) {
            findings.miss(&report::name(&mesh, link.id), &router.name, Some(Cause::Silent));
            findings.blame(&report::name(&mesh, link.id), &router.name);
        }
    }
    Ok(findings)
}

fn push(args: &args::Run, world: &mut MeshWorld, origin: &str) -> Result<(String, u64)> {
    let [input] = &args.input[..] else { return Err(invalid!("a push has one origin; give one --input")) };
    let (input, mut len) = (Path::new(input), 0);
    let mut label = Label::new("input");
    (label.kind, label.receivers) = (pack::kind_of(input)?, args.to.clone());
    let router = world.router(origin)?;
    let push = router.begin_push(&label)?;
    pack::pack(input, label.kind, &mut |bytes| router.write_push(push, bytes).map(|()| len += bytes.len() as u64))?;
    router.end_push(push).map(|()| (label.name, len))
}

pub fn run(args: &args::Run, file: &MeshFile) -> Result<bool> {
    let origin = file
        .find(args.from.as_deref().ok_or_else(|| invalid!("any router of a mesh can send; name one with --from"))?)?;
    if args.no_verify {
        return Err(invalid!("the routers of a mesh always check their parents; leave --no-verify out"));
    }
    let named: Vec<_> = args.to.iter().map(|name| file.find(name).map(|router| router.id)).collect::<Result<_>>()?;
    let receivers = Vec::from_iter(
        file.routers().iter().filter(|it| it.id != origin.id && (named.is_empty() || named.contains(&it.id))),
    );
    let (manifest_path, sinks_path) = (args.manifest_path()?, args.out.join("sinks"));
    std::fs::create_dir_all(&sinks_path).map_err(failed(&sinks_path))?;
    let stores = tempfile::Builder::new().prefix(".snc-run-").tempdir_in(&args.out).map_err(failed(&args.out))?;
    let mut world = start(args, file, stores.path())?;
    output::replace(&manifest_path, world.keys.mesh.bytes())?;
    let (began, bytes_before) = (world.now(), world.bytes);
    let (name, len) = push(args, &mut world, &origin.name)?;
    let deliveries = BTreeMap::from_iter(play(&mut world, &origin.name, &receivers, len)?);

    let links = Flow::new(file.wiring().graph(), [origin.id].into_iter());
    let (mut sinks, mut lines) = (Map::new(), Vec::new());
    for receiver in &receivers {
        let is_stored =
            |(_, at, event): &&(u64, String, Event)| *at == receiver.name && matches!(event, Event::Stored { .. });
        let seconds = world.events.iter().find(is_stored).map(|(at, ..)| (at - began) as f64 / 1000.0);
        let (path, min_cut) = (sinks_path.join(file_name(&receiver.name)), links.min_cut(receiver.id));
        let stated = || file.wiring().max_flows(origin.id, &[receiver.id])[0] as f64 / 1000.0;
        let max_flow = args.rate.map(|rate| rate * min_cut as f64).or_else(|| file.wiring().has_rates().then(stated));
        let mbit = seconds.filter(|_| max_flow.is_some()).map(|seconds| len as f64 * 8e-6 / seconds.max(1e-3));
        let reason = seconds.is_none().then(|| match deliveries.get(&receiver.id) {
            Some(Delivery::Refused(reason)) => reason,
            Some(Delivery::Unreachable) => "no path of working links and unconvicted routers leads to it",
            _ => "no more of it came",
        });
        if let Some(reason) = reason {
            note!("{} did not get the file: {reason}", receiver.name);
        } else {
            let stored = stores.path().join(receiver.id.0.to_string()).join(&origin.name).join(&name);
            std::fs::rename(&stored, &path)
                .or_else(|_| {
                    unpack::remove(&path);
                    std::fs::rename(&stored, &path)
                })
                .map_err(failed(&path))?;
            let rate = mbit.map_or_else(|| format!("min-cut {min_cut}"), |mbit| rate_in_words(mbit, max_flow, None));
            lines.push(format!("{} has the file ({rate}): {}", receiver.name, path.display()));
        }
        let reception = world.router(&receiver.name)?.status().reception;
        let fields = json!({
            "complete": seconds.is_some(), "path": seconds.map(|_| path.to_string_lossy()),
            "first_round_rank": reception.first_round_rank, "rounds": reception.rounds, "reason": reason,
            "seconds": seconds, "mbit": mbit, "max_flow_mbit": max_flow, "min_cut": min_cut,
        });
        sinks.insert(receiver.name.clone(), fields);
    }
    let (has_arrived, findings) = (lines.len() == receivers.len(), gather(args, &mut world)?);
    if args.json {
        let mut report = json!({"manifest": manifest_path.to_string_lossy(), "sinks": sinks});
        findings.add_to(&mut report);
        report["bytes_sent"] = json!(world.bytes - bytes_before);
        report["bytes_overflowed"] = json!(world.overflowed);
        terminal::print_json(&report)?;
    } else {
        lines.iter().chain(&findings.lines(Some(&manifest_path))).try_for_each(|line| say!("{line}"))?;
    }
    Ok(has_arrived)
}
