//! A node on a socket and the real clock: what `send`, `relay` and `recv` share.

use super::state::State;
use crate::args;
use crate::report::findings::{Conviction, Findings};
use crate::report::{evidence, metrics, transfer};
use crate::system::carrier::{Carrier, Waker};
use crate::system::driver::Driver;
use crate::system::{addresses, files, keys, terminal};
use serde::Serialize;
use snc::Result;
use snc::crypto::PublicKey;
use snc::field::Kernel;
use snc::network::{Certificate, Directory, Manifest, NodeId, normalize_name};
use snc::node::{Counter, Event, LinkState, Node, Options};
use snc::protocol::Signer;
use snc::wire::Sizes;
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// What every node reports, after the fields of its command.
#[derive(Serialize)]
struct Report<'a, T> {
    #[serde(flatten)]
    fields: T,
    #[serde(flatten)]
    findings: &'a Findings,
    neighbours: BTreeMap<String, BTreeMap<&'static str, u64>>,
    links: BTreeMap<String, metrics::Link>,
}

pub struct Daemon<'a> {
    pub node: Node,
    args: &'a args::Daemon,
    authority: PublicKey,
    weak: bool,
    driver: Driver,
    state: State,
    /// While data is on its way to the disk, the transmission must still be taken after a restart.
    is_paused: bool,
    /// The lowest transmission that it took when it started.
    pub lowest_transmission: u64,
    pub findings: Findings,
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

    pub fn start(args: &'a args::Daemon, weak: bool, relay_only: bool) -> Result<Self> {
        let (authority, key) = (files::public_key(&args.authority)?, files::secret_key(&args.key)?);
        let (manifest, certificate) = read_epoch(args, &authority, weak)?;
        let mut directory = Directory::new(manifest.clone());
        if let Some(bytes) = &certificate {
            directory.add(bytes)?;
        }
        let signer = Signer::new(&directory, &key).map_err(|cause| cause.at(args.key.display()))?;
        let member = signer.member();
        let carrier = Carrier::bind(args.bind.as_deref(), &member.address, &[])?;
        let state = keys::state_folder(args.state.as_deref(), &args.key)?;
        let state = State::new(state.unwrap_or_else(|| args.evidence.join(files::file_name(&member.name) + ".state")));

        let mut options = Options::default();
        options.memory_budget = args.memory.map_or(0, |bytes| bytes.try_into().unwrap_or(usize::MAX));
        options.receive_buffer = carrier.capacity()?;
        options.lowest_transmission = args.lowest_transmission.max(state.lowest_transmission(&manifest)?);
        options.relay_only = relay_only;
        options.verify = !args.no_verify;
        options.certificate = certificate;
        options.log = Some(Box::new(terminal::remark));
        let mut daemon = Self {
            lowest_transmission: options.lowest_transmission,
            node: Node::new(manifest, &key, options)?,
            args,
            authority,
            weak,
            driver: Driver::new(carrier)?,
            state,
            is_paused: false,
            findings: Findings::default(),
        };
        warn_of_slow_build();
        daemon.link()?;
        if !args.no_verify {
            daemon.state.recall_convictions(&mut daemon.node);
        }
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
        let addresses = addresses::of_neighbours(node.member(), neighbours, &self.args.address, false);
        let plain_links = || node.neighbours().filter_map(|id| node.link_health(id)).filter(|link| !link.is_quic);
        if node.member().broadcast && plain_links().filter(|link| !link.is_parent).count() > 1 {
            note!(
                "warning: the tool sends each frame once for each child on a plain link; to send once for all, use QUIC and a group"
            );
        }
        self.driver.carrier.move_to(self.args.bind.as_deref(), &node.member().address);
        self.driver.carrier.connect(&addresses, |id| node.groups(id), plain_links().next().is_some());
        Ok(())
    }

    fn take_new_epoch(&mut self) -> Result<()> {
        let (manifest, certificate) = read_epoch(self.args, &self.authority, self.weak)?;
        self.node.update_with_key(manifest, &files::secret_key(&self.args.key)?, certificate.as_deref())?;
        note!("now in epoch {}", self.node.manifest().params().epoch);
        self.link()
    }

    pub fn now(&self) -> u64 {
        self.driver.now()
    }

    pub fn set_paused(&mut self, is_paused: bool) -> Result<()> {
        self.is_paused = is_paused;
        self.node.set_paused(is_paused)
    }

    pub fn is_stopped(&self) -> bool {
        self.driver.signals.is_stopped()
    }

    pub fn name(&self, id: NodeId) -> String {
        self.node.directory().name(id)
    }

    pub fn waker(&self) -> Waker {
        self.driver.carrier.waker()
    }

    fn write_metrics(&self) -> Result<()> {
        self.args.metrics.as_ref().map_or(Ok(()), |path| metrics::write(path, &self.node))
    }

    fn do_chores(&mut self) {
        if self.driver.signals.take_reload()
            && let Err(cause) = self.take_new_epoch()
        {
            note!("cannot take the new epoch: {cause}");
        }
        let is_up = |id| self.node.link_health(id).is_some_and(|link| link.state != LinkState::Down);
        self.driver.tend_carrier(|carrier| carrier.refresh(is_up, |id| self.node.groups(id)));
        if let Some(path) = &self.args.metrics {
            self.driver.tend_metrics(|| metrics::write(path, &self.node));
        }
    }

    /// Takes in datagrams for at most `longest`, or until the node has something to do, and sends what it makes.
    pub fn turn(&mut self, longest: Duration) -> Result<()> {
        self.do_chores();
        self.driver.receive(&mut self.node, longest)?;
        self.driver.send(&mut self.node, |_, _| {})?;
        if !self.is_paused {
            self.driver.survive(self.state.save_lowest_transmission(&self.node));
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
                    self.driver.survive(self.state.save_conviction(self.node.manifest(), &conviction));
                    let saved = evidence::save_of_network(&self.args.evidence, self.node.manifest(), &conviction);
                    match &saved {
                        Ok(path) => note!("evidence: {}", path.display()),
                        Err(cause) => note!("cannot save evidence: {cause}"),
                    }
                    let by = first_hand.then_some(&me[..]);
                    self.findings.convict(Conviction::new(
                        conviction.name(),
                        conviction.fault(),
                        by,
                        saved.ok().as_deref(),
                    ));
                }
                Event::Suspicion { node, cause } => self.findings.suspect(&name(node), me, cause),
                Event::Absence { node, cause } => self.findings.miss(&name(node), me, Some(cause)),
                Event::Shortfall { parent, child } => self.findings.miss(&name(parent), &name(child), None),
                Event::Blame { parent, child } => self.findings.blame(&name(parent), &name(child)),
                Event::Dispute { parent, child } => self.findings.dispute(&name(parent), &name(child)),
                Event::Barred { parent, child } => self.findings.bar(&name(parent), &name(child)),
                Event::BarLifted { parent, child } => self.findings.lift_bar(&name(parent), &name(child)),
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
        self.findings.pace_set_by = transfer::pace_setter_of(self.node.manifest());
        Ok(())
    }

    /// Under `--json`, prints the fields given with the findings and counters.
    pub fn report(&mut self, fields: impl Serialize, to_standard_error: bool) -> Result<()> {
        self.driver.survive(self.write_metrics());
        if !self.args.json {
            return Ok(());
        }
        let (node, mut neighbours, mut links) = (&self.node, BTreeMap::new(), BTreeMap::new());
        for id in node.neighbours() {
            neighbours.insert(
                self.name(id),
                Counter::NAMES.iter().map(|(name, it)| (*name, node.counter(id, *it))).collect(),
            );
            links.extend(node.link_health(id).map(|health| (self.name(id), metrics::Link::new(&health))));
        }
        let report = Report { fields, findings: &self.findings, neighbours, links };
        if !to_standard_error {
            return terminal::print_json(&report);
        }
        let line = serde_json::to_string(&report).unwrap_or_default() + "\n";
        _ = std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes());
        Ok(())
    }
}
