//! `snc push`.

use super::control::Connection;
use super::{pack, report};
use crate::args;
use crate::terminal::{self, bar};
use serde_json::{Value, json};
use snc::Result;
use std::time::{Duration, Instant};

/// Many small files share one piece.
const PIECE_BYTES: usize = 256 << 10;

fn hand_over(args: &args::Push) -> Result<Connection> {
    let (kind, name) = (pack::kind_of(&args.path)?, args.name.clone().map_or_else(|| pack::name_of(&args.path), Ok)?);
    let request = json!({"request": "push", "name": name, "kind": report::kind_name(kind), "to": args.to});
    let (mut connection, mut piece) = (Connection::ask(&args.store, request)?, Vec::new());
    connection.receive()?;
    pack::pack(&args.path, kind, &mut |bytes| {
        piece.extend_from_slice(bytes);
        if piece.len() >= PIECE_BYTES { connection.send_piece(&std::mem::take(&mut piece)) } else { Ok(()) }
    })?;
    if !piece.is_empty() {
        connection.send_piece(&piece)?;
    }
    connection.send_piece(&[]).map(|()| connection)
}

fn receivers(progress: &Value) -> impl Iterator<Item = (&String, &Value)> {
    progress["receivers"].as_object().into_iter().flatten()
}

/// Follows the push until nothing more is to be expected. Returns the last word on it, and why it ended early.
fn follow(args: &args::Push, connection: &mut Connection) -> (Value, Option<String>) {
    let (began, mut hoped_at, mut last) = (Instant::now(), Instant::now(), json!({}));
    loop {
        match connection.receive() {
            Ok(progress) if progress["replaced"] == true => {
                return (last, Some("a later push of that name has replaced it".into()));
            }
            Ok(progress) => last = progress,
            Err(cause) => return (last, Some(cause.to_string())),
        }
        if args.timeout.is_some_and(|seconds| began.elapsed().as_secs() >= seconds.into()) {
            return (last, Some("the time is up; the daemon goes on".into()));
        }
        let Some(patience) = last["patience_ms"].as_u64().map(Duration::from_millis) else { continue };
        let count = |state: &str| receivers(&last).filter(|(_, about)| about["state"] == state).count();
        let (stored, all) = (count("stored"), receivers(&last).count());
        let share = last["share_sent"].as_f64().unwrap_or(0.0).max(stored as f64 / all.max(1) as f64);
        terminal::show(&format!("{} {stored} of {all} routers have it", bar(share)));
        let is_convicted =
            |name: &String| last["convicted"].as_array().is_some_and(|all| all.iter().any(|it| it == name));
        if args.wait || receivers(&last).any(|(name, about)| about["state"] == "waiting" && !is_convicted(name)) {
            hoped_at = Instant::now();
        }
        let hopeless = count("removed") + if args.wait { 0 } else { count("refused") };
        if stored + hopeless == all || hoped_at.elapsed() >= patience {
            return (last, None);
        }
    }
}

pub fn push(args: &args::Push) -> Result<bool> {
    let began = Instant::now();
    let (mut last, ended_by) = follow(args, &mut hand_over(args)?);
    let seconds = began.elapsed().as_secs_f64();
    if let (Some(cause), None) = (&ended_by, last.get("receivers")) {
        return Err(invalid!("{}: not pushed: {cause}", args.path.display()));
    }
    let lacking = Vec::from_iter(receivers(&last).filter(|(_, about)| about["complete"] != true));
    for (name, about) in &lacking {
        match (about["state"].as_str(), about["reason"].as_str()) {
            (_, Some(reason)) => note!("{name} cannot store it: {reason}"),
            (Some("unreachable"), _) => note!("{name} cannot be reached; it catches up when it is back"),
            (Some("removed"), _) => note!("{name} is not in the mesh any more"),
            _ => note!("{name} has not stored it yet"),
        }
    }
    let all = receivers(&last).count();
    let has_arrived = all > 0 && lacking.is_empty();
    ended_by.iter().for_each(|cause| note!("{cause}"));
    note!(
        "{} of {all} routers have stored {} after {seconds:.2} s",
        all - lacking.len(),
        last["name"].as_str().unwrap_or_default()
    );
    if let Some(fields) = last.as_object_mut().filter(|_| args.json) {
        fields.retain(|field, _| !["patience_ms", "share_sent", "state", "bytes_held"].contains(&&field[..]));
        fields.insert("seconds".into(), json!(seconds));
        terminal::print_json(&last)?;
    }
    Ok(has_arrived)
}
