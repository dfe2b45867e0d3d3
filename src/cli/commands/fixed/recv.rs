//! `snc recv`. The node is paused whenever data is on its way out, so it acknowledges only what has been written.

use super::node::Daemon;
use crate::args;
use crate::system::files;
use crate::system::output::Output;
use crate::system::terminal::Progress;
use crate::system::writer::{Job, Writer};
use serde::Serialize;
use snc::Result;
use snc::node::{Cause, Event};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// Bytes decoded between two turns of the node, which sends nothing meanwhile.
const BYTES_AT_ONCE: usize = 256 << 10;

#[derive(Serialize)]
struct Report {
    complete: bool,
    transmission: Option<u64>,
    reason: Option<String>,
    bytes: u64,
    seconds: f64,
    first_round_rank: usize,
    rounds: u64,
}

/// One transmission on its way to the outputs.
struct Receiving {
    paths: Vec<PathBuf>,
    /// Whether what has been written can be taken back.
    is_to_files: bool,
    progress: Progress,
    sources_left: usize,
    transmission: Option<u64>,
}

struct Receiver<'a> {
    args: &'a args::Receiver,
    daemon: Daemon<'a>,
    writer: Writer,
    /// What the user gave for each source.
    given: Vec<PathBuf>,
    current: Receiving,
    /// When there was last a sign that data will come.
    hope_at: Option<u64>,
}

/// A name in the folder that no earlier file has.
fn unused_name(folder: &Path, transmission: u64) -> PathBuf {
    let mut path = folder.join(transmission.to_string());
    for copy in 2.. {
        if path.symlink_metadata().is_err() {
            break;
        }
        path = folder.join(format!("{transmission}.{copy}"));
    }
    path
}

impl Receiving {
    fn new(sources: usize) -> Self {
        Self {
            paths: Vec::new(),
            is_to_files: true,
            progress: Progress::new(None),
            sources_left: sources,
            transmission: None,
        }
    }
}

impl Receiver<'_> {
    fn open(&mut self, paths: Vec<PathBuf>) -> Result<()> {
        let outputs: Vec<_> = paths.iter().map(|path| Output::new(path)).collect::<Result<_>>()?;
        self.current =
            Receiving { paths, is_to_files: outputs.iter().all(Output::is_file), ..Receiving::new(outputs.len()) };
        self.writer.give(Job::Open(outputs));
        Ok(())
    }

    fn begin(&mut self, transmission: u64) -> Result<()> {
        if self.args.keep && self.current.transmission.is_none() {
            let name = |given: &PathBuf| {
                if files::is_standard(given) { given.clone() } else { unused_name(given, transmission) }
            };
            self.open(self.given.iter().map(name).collect())?;
        }
        self.current.transmission = Some(transmission);
        self.hope_at = Some(self.daemon.now());
        Ok(())
    }

    fn abort(&mut self, cause: Cause) -> Result<()> {
        let can_start_again = self.current.progress.bytes == 0 || self.current.is_to_files;
        if !can_start_again || (cause != Cause::Superseded && !self.args.keep) {
            let advice = if cause == Cause::LeftBehind {
                "; a stream cannot be sent again, so start the receiver first, or send a file"
            } else {
                ""
            };
            return Err(invalid!("{}{advice}", cause.reason()));
        }
        note!("{}; starting again", cause.reason());
        if self.args.keep {
            self.open(Vec::new())?;
            self.current = Receiving::new(self.given.len());
        } else if self.current.is_to_files || self.current.sources_left < self.given.len() {
            self.open(self.given.clone())?;
        }
        Ok(())
    }

    /// Hands the node's data to the writer, but never that of a second transmission.
    fn take_events(&mut self) -> Result<()> {
        let mut handed = 0;
        while self.current.sources_left > 0 && handed < BYTES_AT_ONCE {
            match self.daemon.event() {
                Some(Event::Data { source, transmission, bytes, .. }) => {
                    self.begin(transmission)?;
                    handed += bytes.len();
                    self.current.progress.add(bytes.len() as u64);
                    self.writer.give(Job::Write(source.index(), bytes));
                }
                Some(Event::Complete { source, transmission, .. }) => {
                    self.begin(transmission)?;
                    self.current.sources_left -= 1;
                    self.writer.give(Job::Commit(source.index()));
                }
                Some(Event::Aborted { cause, .. }) => self.abort(cause)?,
                Some(_) => {}
                None => break,
            }
        }
        Ok(())
    }

    fn check_patience(&mut self, is_writing: bool) -> Result<()> {
        let (node, now) = (&self.daemon.node, self.daemon.now());
        let give_up = 2 * u64::from(node.manifest().params().give_up_ms);
        let patience =
            self.args.timeout.map_or(if self.args.keep { 0 } else { give_up }, |seconds| 1000 * u64::from(seconds));
        // A source that is heard may have nothing to say, or may be serving other sinks first.
        let is_promised = self.args.timeout.is_none() && node.is_live();
        // A new epoch may still bring another path, so a sink that is cut off does not give up at once.
        if (self.hope_at.is_some() && (is_writing || (is_promised && !node.is_cut_off())))
            || (self.hope_at.is_none() && node.is_cut_off())
        {
            self.hope_at = Some(now);
        }
        if patience > 0 && self.hope_at.is_some_and(|at| now > at + patience) {
            let cause = if node.is_cut_off() { format!(": {}", Cause::NoPath.reason()) } else { String::new() };
            return Err(invalid!("no data came for {} s{cause}", patience / 1000));
        }
        Ok(())
    }

    /// Runs until a transmission is on disk and acknowledged. An error is why it never will be.
    fn receive(&mut self) -> Result<()> {
        let mut wait = Duration::ZERO;
        loop {
            let is_writing = self.writer.is_busy()?;
            self.daemon.set_paused(is_writing)?;
            self.daemon.turn(wait)?;
            if self.current.sources_left == 0 && !is_writing {
                return Ok(());
            } else if self.daemon.is_stopped() {
                return Err(invalid!("stopped by a signal"));
            }
            self.take_events()?;
            self.check_patience(is_writing)?;
            wait = Daemon::TICK;
        }
    }

    fn announce(&self) {
        let (progress, rounds) = (&self.current.progress, self.daemon.node.reception().rounds);
        note!("received {} bytes in {:.2} s and {rounds} rounds", progress.bytes, progress.seconds());
    }

    fn receive_each(&mut self) -> Result<()> {
        loop {
            match self.receive() {
                Err(_) if self.daemon.is_stopped() && self.current.transmission.is_none() => return Ok(()),
                outcome => outcome?,
            }
            self.announce();
            if self.current.is_to_files && !self.args.daemon.json {
                self.current.paths.iter().try_for_each(|path| say!("{}", path.display()))?;
            }
            self.current = Receiving::new(self.given.len());
        }
    }
}

pub fn recv(args: &args::Receiver, weak: bool) -> Result<bool> {
    let daemon = Daemon::start(&args.daemon, weak, false)?;
    let (manifest, me) = (daemon.node.manifest().clone(), daemon.node.member().clone());
    if !me.sink {
        return Err(invalid!("{:?} is not a sink; list it under sinks in the network file", me.name));
    }
    let sources =
        Vec::from_iter(manifest.members().iter().filter(|member| member.source).map(|member| &member.profile));
    let (given, writer) = (files::per_source(&sources, &args.output)?, Writer::new(daemon.waker()));
    let mut receiver = Receiver {
        args,
        daemon,
        writer,
        current: Receiving::new(given.len()),
        given,
        hope_at: args.timeout.map(|_| 0),
    };
    if args.keep {
        for folder in receiver.given.iter().filter(|given| !files::is_standard(given)) {
            // A folder that cannot be written is found now, and not when data comes.
            Output::new(&unused_name(folder, 0))?;
        }
    } else {
        receiver.open(receiver.given.clone())?;
    }
    let outcome = if args.keep { receiver.receive_each() } else { receiver.receive() };
    let (bytes, seconds) = (receiver.current.progress.bytes, receiver.current.progress.seconds());
    let (transmission, reception) =
        (receiver.current.transmission.filter(|_| outcome.is_ok()), receiver.daemon.node.reception());
    if let Err(cause) = &outcome {
        note!("the data is incomplete after {bytes} bytes: {cause}");
    } else if let Some(transmission) = transmission {
        receiver.announce();
        // Nothing more is stored, so nothing more may be acknowledged.
        receiver.daemon.set_paused(true)?;
        // Its last word must outlast an outage.
        receiver.daemon.linger(transmission, manifest.params().give_up_ms)?;
    }
    let fields = Report {
        complete: outcome.is_ok(),
        transmission,
        reason: outcome.as_ref().err().map(ToString::to_string),
        bytes,
        seconds,
        first_round_rank: reception.first_round_rank,
        rounds: reception.rounds,
    };
    receiver.daemon.report(fields, receiver.given.iter().any(|path| files::is_standard(path)))?;
    Ok(outcome.is_ok())
}
