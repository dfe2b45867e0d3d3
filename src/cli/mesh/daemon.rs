//! `snc daemon`: a router on a socket, a folder and the real clock.

use super::disk::{Disk, private_folder};
use super::hook::Hook;
use super::session::{Desk, Served};
use super::{control, metrics, report};
use crate::carrier::Carrier;
use crate::signals::Signals;
use crate::{addresses, args, files, terminal};
use snc::Result;
use snc::crypto::PublicKey;
use snc::mesh::{Event, Options, Router};
use std::sync::mpsc;
use std::time::{Duration, Instant};

/// The longest wait, which bounds the delay of a signal that comes just before it, and the gap between chores.
const TICK_MS: u64 = 500;
const METRICS_GAP_MS: u64 = 2000;
/// The most batches sent before the socket is read again.
const BATCHES_PER_TURN: usize = 1024;

struct Daemon<'a> {
    args: &'a args::MeshDaemon,
    authority: PublicKey,
    served: Served,
    carrier: Carrier,
    hook: Option<Hook>,
    began: Instant,
    chores_at: u64,
    metrics_at: u64,
    /// The latest trouble that has been logged, so that one that lasts is logged once.
    trouble: Option<snc::Error>,
}

impl Daemon<'_> {
    fn now(&self) -> u64 {
        self.began.elapsed().as_millis() as u64
    }

    fn link(&mut self) {
        let router = &self.served.router;
        let neighbours = router.neighbours().map(|id| &*router.mesh().routers()[id.index()]);
        self.carrier.connect(
            &addresses::of_neighbours(router.member(), neighbours, &self.args.address),
            |id| router.groups(id),
            false,
        );
    }

    /// A full disk must not stop the traffic.
    fn survive(&mut self, outcome: Result<()>) {
        if let Err(cause) = outcome
            && self.trouble.as_ref() != Some(&cause)
        {
            note!("{cause}");
            self.trouble = Some(cause);
        }
    }

    fn write_metrics(&mut self) -> Result<()> {
        self.metrics_at = self.now() + METRICS_GAP_MS;
        self.args.metrics.as_ref().map_or(Ok(()), |path| metrics::write(path, &mut self.served.router))
    }

    fn do_chores(&mut self, signals: &Signals) {
        if signals.take_reload()
            && let Err(cause) =
                files::mesh(&self.args.manifest, Some(&self.authority)).and_then(|mesh| self.served.router.update(mesh))
        {
            note!("cannot take the new epoch: {cause}");
        }
        let now = self.now();
        if self.chores_at <= now {
            self.chores_at = now + TICK_MS;
            self.carrier.refresh(|id| self.served.router.is_up(id));
        }
        if self.metrics_at <= now {
            let outcome = self.write_metrics();
            self.survive(outcome);
        }
    }

    fn take(&mut self, event: Event) -> Result<()> {
        let Served { router, evidence, pushes } = &mut self.served;
        match event {
            Event::Stored { item } => {
                note!("stored {}/{}: number {}, {} bytes", item.origin(), item.name(), item.number(), item.size());
                self.hook.iter().for_each(|hook| hook.announce(item.origin(), item.name()));
            }
            Event::Pushed { push, item } => _ = pushes.entry(push).and_modify(|outcome| *outcome = Some(Ok(item))),
            Event::PushFailed { push, reason } => {
                _ = pushes.entry(push).and_modify(|outcome| *outcome = Some(Err(invalid!("{reason}"))))
            }
            Event::Refused { item, router: by, reason } if by != router.member().name => {
                note!("{by} cannot store {}: {reason}", item.name())
            }
            Event::Conviction { conviction, .. } => {
                note!("evidence: {}", report::save_evidence(evidence, router.mesh(), &conviction)?.display())
            }
            Event::Epoch { epoch } => {
                note!("now in epoch {epoch}");
                self.link();
            }
            _ => {}
        }
        Ok(())
    }

    fn take_events(&mut self) {
        while let Some(event) = self.served.router.poll_event() {
            let outcome = self.take(event);
            self.survive(outcome);
        }
    }

    /// Takes in datagrams until the router has something to do, and sends what it makes.
    fn turn(&mut self) -> Result<()> {
        let (router, began, mut arrival) = (&mut self.served.router, self.began, None);
        let wait = Duration::from_millis(router.poll_timeout().min(self.chores_at)).saturating_sub(began.elapsed());
        self.carrier.receive(wait, |via, from, datagram| {
            router.receive_from(
                via,
                from,
                datagram,
                *arrival.get_or_insert_with(|| began.elapsed().as_millis() as u64),
            );
        })?;
        // One time for the whole turn, or a busy router would find more to do and never read its socket.
        let now = self.now();
        for _ in 0..BATCHES_PER_TURN {
            let batch = self.served.router.poll_batch(now);
            // A new epoch changes what the batch's id stands for.
            self.take_events();
            match batch {
                Ok(Some(batch)) => self.carrier.send(batch),
                outcome => {
                    self.survive(outcome.map(drop));
                    break;
                }
            }
        }
        Ok(())
    }
}

pub fn daemon(args: &args::MeshDaemon) -> Result<()> {
    let (signals, authority, key) =
        (Signals::new()?, files::public_key(&args.authority)?, files::secret_key(&args.key)?);
    let (mesh, disk) = (files::mesh(&args.manifest, Some(&authority))?, Disk::open(&args.store, true)?);
    let mut options = Options::default();
    options.quota = args.quota.map_or_else(|| disk.capacity(), Ok)?;
    options.memory_budget = args.memory.map_or(options.memory_budget, |bytes| bytes.try_into().unwrap_or(usize::MAX));
    options.log = Some(Box::new(terminal::remark));
    let router = Router::new(mesh, &key, Box::new(disk), options)?;
    for (name, _) in &args.address {
        if !router.neighbours().any(|id| report::name(router.mesh(), id) == *name) {
            return Err(invalid!("--address names {name:?}, which is not a neighbour of this router"));
        }
    }
    let carrier = Carrier::bind(args.bind.as_deref(), &router.member().address)?;
    let hook = args.on_arrival.clone().map(|program| Hook::start(program, &args.store)).transpose()?;
    let evidence = args.evidence.clone().unwrap_or_else(|| private_folder(&args.store).join("evidence"));
    let ((jobs, requests), served) = (mpsc::channel(), Served { router, evidence, pushes: Default::default() });
    Desk { jobs, bell: carrier.bell() }.open(control::listen(&args.store)?)?;
    let mut daemon = Daemon {
        args,
        authority,
        served,
        carrier,
        hook,
        began: Instant::now(),
        chores_at: 0,
        metrics_at: 0,
        trouble: None,
    };
    #[cfg(feature = "cli")]
    if let Some(cheat) = args.cheat {
        cheat.install_in(&mut daemon.served.router, std::process::id().into());
    }
    daemon.link();
    daemon.write_metrics()?;
    while !signals.is_stopped() {
        daemon.do_chores(&signals);
        daemon.turn()?;
        for job in requests.try_iter() {
            job(&mut daemon.served);
        }
    }
    control::close(&args.store);
    if args.json { terminal::print_json(&daemon.served.status()) } else { Ok(()) }
}
