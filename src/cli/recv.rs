//! `snc recv`.

use crate::args;
use crate::daemon::Daemon;
use crate::files::{self, Output};
use crate::terminal::Progress;
use serde_json::json;
use snc::Result;
use snc::node::{Cause, Event};
use std::ffi::OsString;
use std::path::PathBuf;

fn open_all(paths: &[PathBuf]) -> Result<Vec<Option<Output>>> {
    paths.iter().map(|path| Output::new(path).map(Some)).collect()
}

/// Runs until every output is complete. An error is why they never will be.
fn receive(
    daemon: &mut Daemon,
    paths: &[PathBuf],
    mut outputs: Vec<Option<Output>>,
    timeout: Option<u32>,
    progress: &mut Progress,
) -> Result<u64> {
    let patience =
        timeout.map_or(2 * u64::from(daemon.node.manifest().params().give_up_ms), |seconds| 1000 * u64::from(seconds));
    let mut last_data = timeout.map(|_| 0);
    loop {
        daemon.turn(Daemon::TICK)?;
        // Data is acknowledged in the next turn, so the source hears of nothing that is not safely written.
        while let Some(event) = daemon.event() {
            match event {
                Event::Data { source, bytes, .. } => {
                    outputs[source.index()].as_mut().map(|output| output.write(&bytes)).transpose()?;
                    progress.add(bytes.len());
                    last_data = Some(daemon.now());
                }
                Event::Complete { source, transmission, .. } => {
                    outputs[source.index()].take().map(Output::commit).transpose()?;
                    if outputs.iter().all(Option::is_none) {
                        return Ok(transmission);
                    }
                }
                Event::Aborted { cause: cause @ Cause::Superseded, .. }
                    if progress.bytes == 0 || outputs.iter().flatten().all(Output::is_file) =>
                {
                    note!("{}; starting again", cause.reason());
                    (outputs, *progress) = (open_all(paths)?, Progress::new(None));
                }
                Event::Aborted { cause, .. } => return Err(invalid!("{}", cause.reason())),
                _ => {}
            }
        }
        let is_cut_off = daemon.node.is_cut_off();
        // A new epoch may still bring another path, so the sink does not give up at once.
        last_data = last_data.or(is_cut_off.then(|| daemon.now()));
        if daemon.is_stopped() {
            return Err(invalid!("stopped by a signal"));
        } else if patience > 0 && last_data.is_some_and(|at| daemon.now() > at + patience) {
            let cause = if is_cut_off { format!(": {}", Cause::NoPath.reason()) } else { String::new() };
            return Err(invalid!("no data came for {} s{cause}", patience / 1000));
        }
    }
}

pub fn recv(given: &[OsString], timeout: Option<u32>, args: &args::Daemon, weak: bool) -> Result<bool> {
    let mut daemon = Daemon::start(args, weak)?;
    let manifest = daemon.node.manifest().clone();
    if !daemon.node.member().sink {
        return Err(invalid!("{:?} is not a sink; list it under sinks in the network file", daemon.node.member().name));
    }
    let sources: Vec<_> =
        manifest.members().iter().filter(|member| member.source).map(|member| &member.profile).collect();
    let (paths, mut progress) = (files::per_source(&sources, given)?, Progress::new(None));
    let outcome = receive(&mut daemon, &paths, open_all(&paths)?, timeout, &mut progress);
    let (bytes, seconds, reception) = (progress.bytes, progress.seconds(), daemon.node.reception());
    match &outcome {
        Ok(_) => {
            note!("received {bytes} bytes in {seconds:.2} s and {} rounds", reception.rounds);
            let has_children = !args.child.is_empty() || !manifest.graph().children(daemon.node.member().id).is_empty();
            daemon.linger(if has_children { manifest.params().give_up_ms } else { 2 * manifest.params().stall_ms })?;
        }
        Err(cause) => note!("the data is incomplete after {bytes} bytes: {cause}"),
    }
    let fields = json!({
        "complete": outcome.is_ok(),
        "transmission": outcome.as_ref().ok(),
        "reason": outcome.as_ref().err().map(ToString::to_string),
        "bytes": bytes,
        "seconds": seconds,
        "first_round_rank": reception.first_round_rank,
        "rounds": reception.rounds,
    });
    daemon.report(fields, paths.iter().any(|path| files::is_standard(path)))?;
    Ok(outcome.is_ok())
}
