//! A node on a socket and the real clock: what `send`, `relay` and `recv` share.

use crate::carrier::{Bell, Carrier};
use crate::findings::{self, Findings};
use crate::signals::Signals;
use crate::{addresses, args, files, metrics, terminal};
use serde_json::{Value, json};
use snc::Result;
use snc::crypto::PublicKey;
use snc::field::Kernel;
use snc::network::{Certificate, Directory, Manifest, NodeId, normalize_name};
use snc::node::{Counter, Event, LinkState, Node, Options};
use snc::protocol::Signer;
use snc::wire::Sizes;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub struct Daemon<'a> {
    pub node: Node,
    args: &'a args::Daemon,
    authority: PublicKey,
    weak: bool,
    carrier: Carrier,
    began: Instant,
    signals: Signals,
    pub findings: Findings,
    chores_at: u64,
    metrics_at: u64,
    has_metrics_failed: bool,
}

fn read_certificate(path: &Path) -> Result<Vec<u8>> {
    files::read(path, Certificate::MAX_LEN, |bytes| Ok(bytes.to_vec()))
}

fn read_epoch(args: &args::Daemon, authority: &PublicKey, weak: bool) -> Result<(Arc<Manifest>, Option<Vec<u8>>)> {
    let manifest = files::manifest(&args.manifest, Some(authority), weak)?;
    addresses::check_size(&Sizes::of(&manifest))?;
    Ok((manifest, args.certificate.as_deref().map(read_certificate).transpose()?))
}

/// dalek compiles its IFMA code only under a flag, which `cargo install --git` does not take from the project.
fn warn_of_slow_build() {
    if cfg!(not(curve25519_dalek_backend = "avx512")) && Kernel::available().contains(&Kernel::Avx512Ifma) {
        note!(
            "this build lacks curve arithmetic for this processor's AVX-512; build with RUSTFLAGS='--cfg curve25519_dalek_backend=\"avx512\"'"
        );
    }
}

impl<'a> Daemon<'a> {
    /// The longest wait, which bounds the delay of a signal that comes just before it.
    pub const TICK: Duration = Duration::from_millis(100);

    const METRICS_GAP_MS: u64 = 2000;
    /// The most batches sent before the socket is read again.
    const BATCHES_PER_TURN: usize = 1024;

    pub fn start(args: &'a args::Daemon, weak: bool, relay_only: bool) -> Result<Self> {
        let (authority, key) = (files::public_key(&args.authority)?, files::secret_key(&args.key)?);
        let (manifest, certificate) = read_epoch(args, &authority, weak)?;
        let mut directory = Directory::new(manifest.clone());
        if let Some(bytes) = &certificate {
            directory.add(bytes)?;
        }
        let signer = Signer::new(&directory, &key).map_err(|cause| cause.at(args.key.display()))?;
        let member = signer.member();
        let carrier = Carrier::bind(args.bind.as_deref(), &member.address)?;

        let mut options = Options::default();
        options.memory_budget = args.memory.unwrap_or(0);
        options.receive_buffer = carrier.capacity()?;
        options.lowest_transmission = args.lowest_transmission;
        options.relay_only = relay_only;
        options.verify = !args.no_verify;
        options.certificate = certificate;
        options.log = Some(Box::new(terminal::remark));
        let mut daemon = Self {
            node: Node::new(manifest, &key, options)?,
            args,
            authority,
            weak,
            carrier,
            began: Instant::now(),
            signals: Signals::new()?,
            findings: Findings::default(),
            chores_at: 0,
            metrics_at: 0,
            has_metrics_failed: false,
        };
        warn_of_slow_build();
        daemon.link()?;
        for (name, _) in &args.address {
            if !daemon.node.neighbours().any(|id| daemon.name(id) == *name) {
                return Err(invalid!("--address names {name:?}, which is not a neighbour of this node"));
            }
        }
        daemon.write_metrics()?;
        Ok(daemon)
    }

    fn neighbour(&mut self, given: &str) -> Result<NodeId> {
        match self.node.manifest().find(&normalize_name(given)) {
            Some(member) => Ok(member.id),
            None => self.node.add_certificate(&read_certificate(given.as_ref())?),
        }
    }

    fn link(&mut self) -> Result<()> {
        for parent in &self.args.parent {
            let id = self.neighbour(parent)?;
            self.node.add_parent(id).map_err(|cause| cause.at(parent))?;
        }
        for child in &self.args.child {
            let id = self.neighbour(child)?;
            self.node.add_child(id).map_err(|cause| cause.at(child))?;
        }
        let node = &self.node;
        let neighbours = node.neighbours().filter_map(|id| node.directory().member(id)).map(|member| &**member);
        let addresses = addresses::of_neighbours(node.member(), neighbours, &self.args.address);
        let plain_links = || node.neighbours().filter_map(|id| node.link_health(id)).filter(|link| !link.is_quic);
        if node.member().broadcast && plain_links().filter(|link| !link.is_parent).count() > 1 {
            note!(
                "warning: the tool sends each frame once for each child on a plain link; to send once for all, use QUIC and a group"
            );
        }
        self.carrier.connect(&addresses, |id| node.groups(id), plain_links().next().is_some());
        Ok(())
    }

    fn take_new_epoch(&mut self) -> Result<()> {
        let (manifest, certificate) = read_epoch(self.args, &self.authority, self.weak)?;
        self.node.update_with_key(manifest, &files::secret_key(&self.args.key)?, certificate.as_deref())?;
        note!("now in epoch {}", self.node.manifest().params().epoch);
        self.link()
    }

    pub fn now(&self) -> u64 {
        self.began.elapsed().as_millis() as u64
    }

    pub fn is_stopped(&self) -> bool {
        self.signals.is_stopped()
    }

    pub fn name(&self, id: NodeId) -> String {
        self.node.directory().name(id)
    }

    pub fn bell(&self) -> Bell {
        self.carrier.bell()
    }

    fn write_metrics(&mut self) -> Result<()> {
        self.metrics_at = self.now() + Self::METRICS_GAP_MS;
        self.args.metrics.as_ref().map_or(Ok(()), |path| metrics::write(path, &self.node))
    }

    /// A full disk must not stop the traffic.
    fn update_metrics(&mut self) {
        let outcome = self.write_metrics();
        if let (Err(cause), false) = (&outcome, self.has_metrics_failed) {
            note!("cannot write the metrics: {cause}");
        }
        self.has_metrics_failed = outcome.is_err();
    }

    fn do_chores(&mut self) {
        if self.signals.take_reload()
            && let Err(cause) = self.take_new_epoch()
        {
            note!("cannot take the new epoch: {cause}");
        }
        let now = self.now();
        if self.chores_at <= now {
            self.chores_at = now + Self::TICK.as_millis() as u64;
            self.carrier.refresh(|id| self.node.link_health(id).is_some_and(|link| link.state != LinkState::Down));
        }
        if self.metrics_at <= now {
            self.update_metrics();
        }
    }

    /// Takes in datagrams for at most `longest`, or until the node has something to do, and sends what it makes.
    pub fn turn(&mut self, longest: Duration) -> Result<()> {
        self.do_chores();
        let wait = Duration::from_millis(self.node.poll_timeout()).saturating_sub(self.began.elapsed()).min(longest);
        let (node, began, mut arrival) = (&mut self.node, self.began, None);
        self.carrier.receive(wait, |via, from, datagram| {
            let now = *arrival.get_or_insert_with(|| began.elapsed().as_millis() as u64);
            node.receive_from(via, from, datagram, now);
        })?;
        // One time for the whole turn, or a busy node would find more to do and never read its socket.
        let now = self.now();
        for _ in 0..Self::BATCHES_PER_TURN {
            let Some(batch) = self.node.poll_batch(now)? else { break };
            self.carrier.send(batch);
        }
        Ok(())
    }

    /// The next event that is not about a neighbour's conduct. Those are recorded here.
    pub fn event(&mut self) -> Option<Event> {
        loop {
            let event = self.node.poll_event()?;
            let (me, name) = (&self.node.member().name, |id| self.node.directory().name(id));
            match event {
                Event::Conviction { conviction, first_hand } => {
                    let saved = findings::save_evidence(&self.args.evidence, self.node.manifest(), &conviction);
                    match &saved {
                        Ok(path) => note!("evidence: {}", path.display()),
                        Err(cause) => note!("cannot save evidence: {cause}"),
                    }
                    self.findings.convict(
                        conviction.name(),
                        conviction.fault(),
                        first_hand.then_some(me),
                        saved.ok().as_deref(),
                    );
                }
                Event::Suspicion { node, cause } => self.findings.suspect(&name(node), me, cause),
                Event::Absence { node, cause } => self.findings.miss(&name(node), me, Some(cause)),
                Event::Shortfall { parent, child } => self.findings.miss(&name(parent), &name(child), None),
                Event::Blame { parent, child } => self.findings.blame(&name(parent), &name(child)),
                Event::Dispute { parent, child } => self.findings.dispute(&name(parent), &name(child)),
                event => return Some(event),
            }
        }
    }

    /// Goes on until the neighbours need nothing more, or for `milliseconds` after the last frame of this transmission.
    pub fn linger(&mut self, transmission: u64, milliseconds: u32) -> Result<()> {
        let accepted = |node: &Node| node.neighbours().map(|id| node.counter(id, Counter::Accepted)).sum::<u64>();
        let (mut frames, mut since) = (accepted(&self.node), self.now());
        self.turn(Duration::ZERO)?;
        while !self.is_stopped() && !self.node.is_idle() && self.now() < since + u64::from(milliseconds) {
            self.turn(Self::TICK)?;
            while self.event().is_some() {}
            if self.node.transmission() > transmission {
                break;
            } else if accepted(&self.node) > frames {
                frames = accepted(&self.node);
                since = self.now();
            }
        }
        while self.event().is_some() {}
        Ok(())
    }

    /// At a source: waits for the accounts that are on their way, and records what they show.
    pub fn settle(&mut self) -> Result<()> {
        // A faulty node could go on sending accounts for ever.
        let end = self.now() + 3 * u64::from(self.node.manifest().params().stall_ms);
        while !self.is_stopped() && self.node.is_settling() && self.now() < end {
            self.turn(Self::TICK)?;
            while self.event().is_some() {}
        }
        self.findings.measure(&self.node.findings(), &|id| self.node.directory().name(id));
        self.findings.name_pace_setter(self.node.manifest());
        Ok(())
    }

    /// Under `--json`, prints the fields given with the findings and counters.
    pub fn report(&mut self, mut fields: Value, to_standard_error: bool) -> Result<()> {
        self.update_metrics();
        if !self.args.json {
            return Ok(());
        }
        let node = &self.node;
        self.findings.add_to(&mut fields);
        fields["neighbours"] = node.neighbours().map(|id| (self.name(id), metrics::counters(node, id))).collect();
        fields["links"] =
            node.neighbours().filter_map(|id| Some((self.name(id), metrics::link(&node.link_health(id)?)))).collect();
        if !to_standard_error {
            return terminal::print_json(&fields);
        }
        _ = std::io::Write::write_all(&mut std::io::stderr(), format!("{fields}\n").as_bytes());
        Ok(())
    }
}

pub fn relay(args: &args::Relay, weak: bool) -> Result<()> {
    let mut daemon = Daemon::start(&args.daemon, weak, true)?;
    if daemon.node.member().source {
        return Err(invalid!("{:?} is a source; use `snc send`", daemon.node.member().name));
    } else if daemon.node.member().sink {
        note!(
            "warning: this node is a sink, but only relays, so a sender will give it up; `snc recv` keeps the data and relays too"
        );
    }
    #[cfg(feature = "cli")]
    if let Some(cheat) = args.cheat {
        cheat.install(&mut daemon.node, std::process::id().into())?;
    }
    while !daemon.is_stopped() {
        daemon.turn(Daemon::TICK)?;
        while daemon.event().is_some() {}
    }
    daemon.report(json!({}), false)
}
