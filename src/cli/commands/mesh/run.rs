//! `snc run --from`: one push on the virtual clock.

use super::schedule::{self, Change};
use crate::args;
use crate::report::evidence;
use crate::report::findings::{Conviction, Findings};
use crate::report::transfer::{self, Played, Sink};
use crate::system::disk::Disk;
use crate::system::files::{failed, file_name};
use crate::system::pack::Input;
use crate::system::{output, terminal};
use snc::crypto::OsEntropy;
use snc::mesh::{Delivery, Event, MeshFile};
use snc::network::{Flow, NodeId, Profile};
use snc::node::{Cause, FindingKind};
use snc::sim::{Cheat, LinkChange, MeshKeys, MeshWorld};
use snc::{Result, limits};
use std::collections::BTreeMap;
use std::path::Path;

/// The virtual time between two looks at the routers.
const LOOK_MS: u64 = 250;

/// The changes of `--links`. Routers that have no links at all are on one switch.
fn changes(args: &args::Run, file: &MeshFile) -> Result<Vec<Change>> {
    let (routers, mut changes) = (file.routers(), Vec::new());
    if let Some(path) = &args.links {
        return schedule::read(path, file, args.wire());
    } else if file.wiring().graph().links().next().is_some() {
        return Ok(changes);
    } else if routers.len() > limits::FOUND_NEIGHBOURS {
        return Err(invalid!("the file has no links; say which routers hear each other with --links"));
    }
    for (at, one) in routers.iter().enumerate() {
        for other in &routers[..at] {
            changes.push(Change {
                at_ms: 0,
                ends: [one.name.clone(), other.name.clone()],
                change: LinkChange::Up(None),
            });
        }
    }
    Ok(changes)
}

fn start(args: &args::Run, file: &MeshFile, stores: &Path, changes: &[Change]) -> Result<MeshWorld> {
    let mut world = MeshWorld::new(MeshKeys::new(file, &mut OsEntropy)?, args.seed);
    (world.faults, world.wire) = (args.faults(), args.wire());
    for router in file.routers() {
        world.start_on(&router.name, Box::new(Disk::open(&stores.join(router.id.0.to_string()), false)?))?;
    }
    for (name, cheat) in &args.cheat {
        world.cheat(&file.find(name).map_err(|cause| cause.at("--cheat"))?.name, *cheat)?;
    }
    for Change { ends: [one, other], change, .. } in changes.iter().filter(|it| it.at_ms == 0) {
        world.change_link(one, other, *change);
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

/// Runs until every receiver has the item, or no more of it arrives anywhere after the last change of a link.
fn play(
    world: &mut MeshWorld,
    origin: &str,
    receivers: &[&Profile],
    len: u64,
    last_change_at: u64,
) -> Result<Vec<(NodeId, Delivery)>> {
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
        if is_done || world.now() >= moved_at.max(last_change_at) + patience {
            return Ok(deliveries);
        }
    }
}

fn gather(args: &args::Run, world: &mut MeshWorld) -> Result<Findings> {
    let (mesh, mut findings, mut found) = (world.keys.mesh.clone(), Findings::default(), Vec::new());
    for (_, at, event) in &world.events {
        match event {
            Event::Conviction { conviction, first_hand: true } => {
                let path = evidence::save_of_mesh(&args.out.join("evidence"), conviction)?;
                findings.convict(Conviction::new(conviction.name(), conviction.fault(), Some(at), Some(&path)));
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
    findings.measure(&found, &|id| mesh.name_of(id).into());
    // A router that says nothing hears nothing either, so its word on its neighbours is no finding.
    let is_mute = |name: &str| args.cheat.iter().any(|(cheat, mode)| cheat.trim() == name && *mode == Cheat::Silent);
    for router in mesh.routers().iter().filter(|router| !is_mute(&router.name)) {
        for link in
            world.router(&router.name)?.neighbour_status().iter().filter(|link| !link.is_up && args.links.is_none())
        {
            findings.miss(mesh.name_of(link.id), &router.name, Some(Cause::Silent));
            findings.blame(mesh.name_of(link.id), &router.name);
        }
    }
    Ok(findings)
}

fn push(args: &args::Run, world: &mut MeshWorld, origin: &str) -> Result<(String, u64)> {
    let [input] = &args.input[..] else { return Err(invalid!("a push has one origin; give one --input")) };
    let ((input, mut request), mut len) = (Input::open(input.as_ref(), Some("input".into()))?, 0);
    request.to = args.to.clone();
    let router = world.router(origin)?;
    let push = router.begin_push(&request.label())?;
    input.pack(&mut |bytes| router.write_push(push, bytes).map(|()| len += bytes.len() as u64))?;
    router.end_push(push).map(|()| (request.name, len))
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
    let changes = changes(args, file)?;
    let mut world = start(args, file, stores.path(), &changes)?;
    output::replace(&manifest_path, world.keys.mesh.bytes())?;
    let (began, bytes_before) = (world.now(), world.bytes);
    let (name, len) = push(args, &mut world, &origin.name)?;
    for Change { at_ms, ends: [one, other], change } in changes.iter().filter(|it| it.at_ms > 0) {
        world.schedule(began + at_ms, one, other, *change);
    }
    let last_change_at = began + changes.iter().map(|it| it.at_ms).max().unwrap_or(0);
    let deliveries = BTreeMap::from_iter(play(&mut world, &origin.name, &receivers, len, last_change_at)?);

    let links = Flow::new(file.wiring().graph(), [origin.id].into_iter());
    let (mut sinks, mut lines) = (BTreeMap::new(), Vec::new());
    for receiver in &receivers {
        let is_stored =
            |(_, at, event): &&(u64, String, Event)| *at == receiver.name && matches!(event, Event::Stored { .. });
        let seconds = world.events.iter().find(is_stored).map(|(at, ..)| (at - began) as f64 / 1000.0);
        let path = sinks_path.join(file_name(&receiver.name));
        // Links that come and go have no one max-flow.
        let min_cut = changes.is_empty().then(|| links.min_cut(receiver.id));
        let stated = || transfer::kbit_to_mbit(file.wiring().max_flows(origin.id, &[receiver.id])[0]);
        let max_flow_mbit = min_cut
            .and_then(|cut| args.rate.map(|rate| rate * cut as f64).or_else(|| file.wiring().has_rates().then(stated)));
        let has_rates = args.rate.is_some() || args.links.is_some() || file.wiring().has_rates();
        let mbit = seconds.filter(|_| has_rates).map(|seconds| transfer::mbit(len, seconds));
        let reason = seconds.is_none().then(|| match deliveries.get(&receiver.id) {
            Some(Delivery::Refused(reason)) => reason,
            Some(Delivery::Unreachable) => "no path of working links and unconvicted routers leads to it",
            _ => "no more of it came",
        });
        let reception = world.router(&receiver.name)?.status().reception;
        let sink = Sink {
            complete: seconds.is_some(),
            path: seconds.map(|_| path.to_string_lossy().into()),
            first_round_rank: Some(reception.first_round_rank),
            rounds: Some(reception.rounds),
            reason: reason.map(String::from),
            seconds,
            mbit,
            max_flow_mbit,
            min_cut,
        };
        if let Some(reason) = reason {
            note!("{} did not get the file: {reason}", receiver.name);
        } else {
            let stored = stores.path().join(receiver.id.0.to_string()).join(&origin.name).join(&name);
            _ = std::fs::remove_file(&path).or_else(|_| std::fs::remove_dir_all(&path));
            std::fs::rename(&stored, &path).map_err(failed(&path))?;
            lines.push(format!("{} has the file ({}): {}", receiver.name, sink.rate_in_words(), path.display()));
        }
        sinks.insert(receiver.name.clone(), sink);
    }
    let (manifest, findings) = (manifest_path.to_string_lossy().into(), gather(args, &mut world)?);
    Played { manifest, sinks, findings, bytes_sent: world.bytes - bytes_before, bytes_overflowed: world.overflowed }
        .print(&lines, args.json)
}
