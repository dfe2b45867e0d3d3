//! `snc send`.

use crate::daemon::Daemon;
use crate::terminal::Progress;
use crate::{args, files};
use serde_json::{Map, json};
use snc::Result;
use snc::node::{Event, Node};
use std::io::{self, Read};
use std::path::Path;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::time::{Duration, Instant, SystemTime};

/// The input, read on another thread so that a slow pipe does not stop the node.
struct Feed {
    chunks: Receiver<io::Result<Vec<u8>>>,
    chunk: Vec<u8>,
    taken: usize,
    last_read: Option<Instant>,
    ended: bool,
}

impl Feed {
    /// After a pause this long, what has been read is sent without waiting for more.
    const PAUSE: Duration = Duration::from_millis(200);

    fn new(mut reader: Box<dyn Read + Send>) -> Self {
        let (sender, chunks) = mpsc::sync_channel(8);
        std::thread::spawn(move || {
            let mut buffer = vec![0; 256 << 10];
            while sender.send(reader.read(&mut buffer).map(|len| buffer[..len].to_vec())).is_ok() {}
        });
        Self { chunks, chunk: Vec::new(), taken: 0, last_read: None, ended: false }
    }

    /// Gives the node all that it will take, and returns whether it is the input that has run dry.
    fn pump(&mut self, node: &mut Node, progress: &mut Progress, path: &Path) -> Result<bool> {
        while !self.ended {
            let taken = node.write(&self.chunk[self.taken..])?;
            progress.add(taken);
            self.taken += taken;
            if self.taken < self.chunk.len() {
                break;
            }
            match self.chunks.try_recv() {
                Ok(Err(cause)) if cause.kind() == io::ErrorKind::Interrupted => continue,
                Ok(chunk) => (self.chunk, self.taken) = (chunk.map_err(files::failed(path))?, 0),
                Err(TryRecvError::Disconnected) => return Err(invalid!("{}: reading stopped", path.display())),
                Err(TryRecvError::Empty) if self.last_read.take_if(|at| at.elapsed() > Self::PAUSE).is_some() => {
                    node.flush()?
                }
                Err(TryRecvError::Empty) => return Ok(true),
            }
            if self.taken == 0 {
                (self.last_read, self.ended) = (Some(Instant::now()), self.chunk.is_empty());
            }
            if self.ended {
                node.finish()?;
            }
        }
        Ok(false)
    }
}

pub fn send(path: &Path, transmission: Option<u64>, args: &args::Daemon, weak: bool) -> Result<bool> {
    let (reader, len) = files::open(path)?;
    let mut daemon = Daemon::start(args, weak)?;
    let clock = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
    let transmission = transmission.unwrap_or(if daemon.node.manifest().shape().sources > 1 { 1 } else { clock });
    daemon.node.start(transmission)?;
    let (mut feed, mut progress, mut sinks, mut lost) = (Feed::new(reader), Progress::new(len), Map::new(), None);
    while lost.is_none() && !daemon.is_stopped() {
        let is_dry = feed.pump(&mut daemon.node, &mut progress, path)?;
        daemon.turn(if is_dry { Duration::from_millis(2) } else { Daemon::TICK })?;
        while let Some(event) = daemon.event() {
            match event {
                Event::Delivered { sink } => _ = sinks.insert(daemon.name(sink), json!({"complete": true})),
                Event::SinkLost { sink, cause } => {
                    _ = sinks.insert(daemon.name(sink), json!({"complete": false, "reason": cause.reason()}))
                }
                Event::Finished { lost: count, .. } => lost = Some(count),
                _ => {}
            }
        }
    }
    let (bytes, seconds) = (progress.bytes, progress.seconds());
    match lost {
        None => note!("stopped before every sink had the data"),
        Some(0) => note!("sent {bytes} bytes in {seconds:.2} s; every sink has them"),
        Some(lost) => note!("{lost} of {} sinks did not get the data", sinks.len()),
    }
    daemon.report(json!({"transmission": transmission, "bytes": bytes, "seconds": seconds, "sinks": sinks}), false)?;
    Ok(lost == Some(0))
}
