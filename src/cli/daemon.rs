//! A node on a socket and the real clock: what `send`, `relay` and `recv` share.

use crate::carrier::{self, Carrier};
use crate::{args, files, findings, terminal};
use serde_json::{Value, json};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use snc::crypto::PublicKey;
use snc::network::{Certificate, Directory, Manifest, NodeId, normalize_name};
use snc::node::{Counter, Event, Node, Options};
use snc::protocol::Signer;
use snc::sim::Cheat;
use snc::wire::Sizes;
use snc::{Error, ErrorKind, Result};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

pub struct Daemon<'a> {
    pub node: Node,
    args: &'a args::Daemon,
    authority: PublicKey,
    weak: bool,
    carrier: Carrier,
    began: Instant,
    stop: Arc<AtomicBool>,
    reload: Arc<AtomicBool>,
    convictions: Vec<Value>,
    suspicions: Vec<Value>,
}

fn read_certificate(path: &Path) -> Result<Vec<u8>> {
    files::read(path, Certificate::MAX_LEN, |bytes| Ok(bytes.to_vec()))
}

fn read_epoch(args: &args::Daemon, authority: &PublicKey, weak: bool) -> Result<(Arc<Manifest>, Option<Vec<u8>>)> {
    let manifest = files::manifest(&args.manifest, Some(authority), weak)?;
    carrier::check_size(&Sizes::of(&manifest))?;
    Ok((manifest, args.certificate.as_deref().map(read_certificate).transpose()?))
}

impl<'a> Daemon<'a> {
    /// The longest wait, which bounds the delay of a signal that comes just before it.
    pub const TICK: Duration = Duration::from_millis(100);

    pub fn start(args: &'a args::Daemon, weak: bool) -> Result<Self> {
        let (authority, key) = (files::public_key(&args.authority)?, files::secret_key(&args.key)?);
        let (manifest, certificate) = read_epoch(args, &authority, weak)?;
        let mut directory = Directory::new(manifest.clone());
        certificate.as_ref().map(|bytes| directory.add(bytes)).transpose()?;
        let signer = Signer::new(&directory, &key).map_err(|cause| cause.at(args.key.display()))?;
        let carrier = Carrier::bind(args.bind.as_deref().map_or_else(|| carrier::address_of(signer.member()), Ok)?)?;

        let mut options = Options::default();
        (options.memory_budget, options.receive_buffer) = (args.memory.unwrap_or(0), carrier.capacity()?);
        (options.lowest_transmission, options.verify, options.certificate) =
            (args.lowest_transmission, !args.no_verify, certificate);
        options.log = Some(Box::new(terminal::remark));
        let (node, stop, reload) = (Node::new(manifest, &key, options)?, Arc::default(), Arc::default());
        for (signal, flag) in [(SIGINT, &stop), (SIGTERM, &stop), (SIGHUP, &reload)] {
            signal_hook::flag::register(signal, Arc::clone(flag))
                .map_err(|cause| Error::new(ErrorKind::System, cause.to_string()))?;
        }
        let (began, convictions, suspicions) = (Instant::now(), Vec::new(), Vec::new());
        let mut daemon = Self { node, args, authority, weak, carrier, began, stop, reload, convictions, suspicions };
        daemon.link().map(|()| daemon)
    }

    fn link(&mut self) -> Result<()> {
        for (neighbours, add) in
            [(&self.args.parent, Node::add_parent as fn(&mut Node, NodeId) -> _), (&self.args.child, Node::add_child)]
        {
            for neighbour in neighbours {
                let id = match self.node.manifest().find(&normalize_name(neighbour)) {
                    Some(member) => member.id,
                    None => self.node.add_certificate(&read_certificate(neighbour.as_ref())?)?,
                };
                add(&mut self.node, id).map_err(|cause| cause.at(neighbour))?;
            }
        }
        self.carrier.connect(&self.node)
    }

    fn take_new_epoch(&mut self) -> Result<()> {
        let (manifest, certificate) = read_epoch(self.args, &self.authority, self.weak)?;
        self.node.update(manifest, certificate.as_deref())?;
        note!("now in epoch {}", self.node.manifest().params().epoch);
        self.link()
    }

    pub fn now(&self) -> u64 {
        self.began.elapsed().as_millis() as u64
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    pub fn name(&self, id: NodeId) -> String {
        self.node.directory().name(id)
    }

    /// Takes in datagrams for at most `longest`, or until the node has something to do, and sends what it makes.
    pub fn turn(&mut self, longest: Duration) -> Result<()> {
        if self.reload.swap(false, Ordering::Relaxed) {
            self.take_new_epoch().unwrap_or_else(|cause| note!("cannot take the new epoch: {cause}"));
        }
        let wait = Duration::from_millis(self.node.poll_timeout().saturating_sub(self.now())).min(longest);
        let (node, began) = (&mut self.node, self.began);
        self.carrier.receive(wait, |via, datagram| node.receive(via, datagram, began.elapsed().as_millis() as u64))?;
        let now = self.now();
        while let Some(transmit) = self.node.poll_transmit(now)? {
            self.carrier.send(&transmit);
        }
        Ok(())
    }

    /// The next event that is not about a cheat. Those are recorded here.
    pub fn event(&mut self) -> Option<Event> {
        loop {
            let (event, me) = (self.node.poll_event()?, &self.node.member().name);
            match event {
                Event::Conviction { conviction, first_hand } => {
                    let saved = findings::save_evidence(&self.args.evidence, self.node.manifest(), &conviction);
                    let saved = saved
                        .inspect(|path| note!("evidence: {}", path.display()))
                        .inspect_err(|cause| note!("cannot save evidence: {cause}"));
                    self.convictions.push(findings::conviction(
                        &conviction,
                        first_hand.then_some(me),
                        saved.ok().as_deref(),
                    ));
                }
                Event::Suspicion { node, cause } => {
                    let suspicion = findings::suspicion(&self.name(node), me, cause);
                    self.suspicions.extend((!self.suspicions.contains(&suspicion)).then_some(suspicion));
                }
                event => return Some(event),
            }
        }
    }

    /// Goes on until the neighbours need nothing more, or for `milliseconds` after the last frame.
    pub fn linger(&mut self, milliseconds: u32) -> Result<()> {
        let frames = |node: &Node| node.neighbours().map(|id| node.counter(id, Counter::Accepted)).sum::<u64>();
        let mut last = (frames(&self.node), self.now());
        self.turn(Duration::ZERO)?;
        while !self.is_stopped() && !self.node.is_idle() && self.now() < last.1 + u64::from(milliseconds) {
            self.turn(Self::TICK)?;
            while self.event().is_some() {}
            last = if frames(&self.node) == last.0 { last } else { (frames(&self.node), self.now()) };
        }
        while self.event().is_some() {}
        Ok(())
    }

    /// Under `--json`, prints the fields given with the findings and counters.
    pub fn report(&self, mut fields: Value, to_standard_error: bool) -> Result<()> {
        let counters = |id| {
            Counter::NAMES.iter().map(|(name, counter)| (*name, self.node.counter(id, *counter))).collect::<Value>()
        };
        fields["convictions"] = json!(self.convictions);
        fields["suspicions"] = json!(self.suspicions);
        fields["neighbours"] = self.node.neighbours().map(|id| (self.name(id), counters(id))).collect();
        match (self.args.json, to_standard_error) {
            (false, _) => Ok(()),
            (true, false) => terminal::print_json(&fields),
            (true, true) => Ok(_ = std::io::Write::write_all(&mut std::io::stderr(), format!("{fields}\n").as_bytes())),
        }
    }
}

pub fn relay(cheat: Option<Cheat>, args: &args::Daemon, weak: bool) -> Result<()> {
    let mut daemon = Daemon::start(args, weak)?;
    if daemon.node.member().source {
        return Err(invalid!("{:?} is a source; use `snc send`", daemon.node.member().name));
    } else if daemon.node.member().sink {
        note!("warning: this node is a sink, and its data is thrown away; `snc recv` keeps it and relays too");
    }
    cheat.map(|cheat| cheat.install(&mut daemon.node, std::process::id().into())).transpose()?;
    while !daemon.is_stopped() {
        daemon.turn(Daemon::TICK)?;
        while daemon.event().is_some() {}
    }
    daemon.report(json!({}), false)
}
