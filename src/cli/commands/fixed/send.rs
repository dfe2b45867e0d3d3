//! `snc send`.

use super::node::Daemon;
use crate::args;
use crate::report::transfer::{Sink, kbit_to_mbit, mbit};
use crate::system::feed::Feed;
use crate::system::files;
use crate::system::terminal::Progress;
use serde::Serialize;
use snc::Result;
use snc::network::{Flow, Manifest, NodeId};
use snc::node::Event;
use std::collections::BTreeMap;
use std::time::SystemTime;

/// What is known of a sink's paths. A dynamic network's manifest has no links.
fn paths(manifest: &Manifest, sink: NodeId) -> (Option<f64>, Option<usize>) {
    if manifest.params().dynamic {
        return (None, None);
    }
    let max_flow = manifest.rates().max_flow(manifest.graph(), sink).map(kbit_to_mbit);
    (max_flow, Some(Flow::new(manifest.graph(), manifest.sources()).min_cut(sink)))
}

#[derive(Serialize)]
struct Report {
    transmission: u64,
    bytes: u64,
    seconds: f64,
    sinks: BTreeMap<String, Sink>,
}

struct Sending {
    transmission: u64,
    progress: Progress,
    sinks: BTreeMap<String, Sink>,
    lines: Vec<String>,
    /// How many sinks were lost, once it is over.
    lost: Option<usize>,
}

impl Sending {
    fn take(&mut self, event: Event, daemon: &Daemon, feed: &mut Feed) {
        match event {
            Event::Delivered { sink } => {
                let (name, seconds) = (daemon.name(sink), self.progress.seconds());
                let (max_flow_mbit, min_cut) = paths(daemon.node.manifest(), sink);
                let mbit = Some(mbit(self.progress.bytes, seconds));
                let about =
                    Sink { complete: true, seconds: Some(seconds), mbit, max_flow_mbit, min_cut, ..Sink::default() };
                self.lines.push(format!("{name} has the data: {}", about.rate_in_words()));
                self.sinks.insert(name, about);
            }
            Event::SinkLost { sink, cause } => {
                self.lines.push(format!("{} did not get the data: {}", daemon.name(sink), cause.reason()));
                self.sinks.insert(daemon.name(sink), Sink { reason: Some(cause.reason().into()), ..Sink::default() });
            }
            Event::Rewind { offset } => feed.rewind(offset),
            Event::Renumbered { transmission } => {
                let number = std::mem::replace(&mut self.transmission, transmission);
                note!(
                    "the network has seen transmission {number} or a later one, as after a clock has gone back; sending as {transmission}"
                );
            }
            Event::Refused { node, lowest } => note!(
                "{} refuses transmissions below {lowest}, and this is {}; set the clock, or give --transmission {lowest}",
                daemon.name(node),
                self.transmission
            ),
            Event::Finished { lost, .. } => self.lost = Some(lost),
            _ => {}
        }
    }
}

pub fn send(args: &args::Sender, weak: bool) -> Result<bool> {
    let (file, len) = files::open(&args.input)?;
    let mut daemon = Daemon::start(&args.daemon, weak, false)?;
    let manifest = daemon.node.manifest().clone();
    let clock = (SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64).max(1);
    let usual = if manifest.shape().sources > 1 { 1 } else { clock };
    let transmission = args.transmission.unwrap_or(usual.max(daemon.lowest_transmission));
    daemon.node.start(transmission)?;
    daemon.node.set_rewindable(len.is_some())?;
    daemon.node.set_flush_after(Some(args.flush_after))?;
    let mut feed = Feed::new(&args.input, file, len.is_some(), daemon.waker())?;
    let mut sending =
        Sending { transmission, progress: Progress::new(len), sinks: BTreeMap::new(), lines: Vec::new(), lost: None };
    let mut unreadable = None;
    while sending.lost.is_none() && !daemon.is_stopped() {
        if unreadable.is_none()
            && let Err(cause) = feed.pump(&mut daemon.node)
        {
            // The sinks are told, so that they do not wait for the rest.
            daemon.node.abandon()?;
            unreadable = Some(cause);
        }
        sending.progress.add(feed.offset.saturating_sub(sending.progress.bytes));
        daemon.turn(Daemon::TICK)?;
        while let Some(event) = daemon.event() {
            sending.take(event, &daemon, &mut feed);
        }
    }
    let (bytes, seconds) = (sending.progress.bytes, sending.progress.seconds());
    if sending.lost.is_some() {
        daemon.linger(sending.transmission, manifest.params().stall_ms / 4)?;
        daemon.settle()?;
    }
    if let Some(cause) = unreadable {
        return Err(cause);
    }
    for line in sending.lines.iter().chain(&daemon.findings.lines(None)) {
        note!("{line}");
    }
    match sending.lost {
        None => note!("stopped before every sink had the data"),
        Some(0) => note!("sent {bytes} bytes in {seconds:.2} s; every sink has them"),
        Some(lost) => note!("{lost} of {} sinks did not get the data", sending.sinks.len()),
    }
    daemon.report(Report { transmission: sending.transmission, bytes, seconds, sinks: sending.sinks }, false)?;
    Ok(sending.lost == Some(0))
}
