//! `snc daemon`: a router on real sockets, a folder and the real clock.

use super::session::{Served, Sessions};
use crate::args::MeshDaemon;
use crate::report::router::HOOKS_ADVICE;
use crate::report::{evidence, router_metrics};
use crate::system::carrier::Carrier;
use crate::system::disk::{self, Disk, private_folder};
use crate::system::driver::Driver;
use crate::system::hooks::Hooks;
use crate::system::{addresses, control, files, keys, output, terminal};
use snc::Result;
use snc::mesh::{Event, HookOrigins, Mesh, Options, Router};
use snc::network::normalize_name;
use std::fs::File;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

/// The longest wait; and that while a hook runs, or the daemon is stopping.
const TICK: Duration = Duration::from_millis(500);
const SHORT_TICK: Duration = Duration::from_millis(10);
/// The gap between two looks at the disk's free space.
const SPACE_GAP: Duration = Duration::from_secs(5);
/// How long a daemon that is stopping waits for its hooks, and for the disk.
const HOOK_GRACE: Duration = Duration::from_secs(3);
const DISK_GRACE: Duration = Duration::from_secs(10);
/// The port of a router that has `--interface` and no address.
const USUAL_PORT: u16 = 7400;

fn hook_origins(args: &MeshDaemon) -> HookOrigins {
    match &args.on_arrival_from[..] {
        _ if args.on_arrival.is_none() => HookOrigins::None,
        [] => HookOrigins::Senders,
        [all] if all == "all" => HookOrigins::All,
        names => HookOrigins::Named(names.iter().map(|name| normalize_name(name)).collect()),
    }
}

/// The state with its lock, or `None` if it is to lie in the store.
fn open_state(args: &MeshDaemon) -> Result<Option<(Disk, File)>> {
    let Some(folder) = keys::state_folder(args.state.as_deref(), &args.key)? else {
        if disk::is_in_ram(&args.store) {
            return Err(invalid!(
                "the store is in RAM and nothing can be written beside the key, so a reboot would undo revocations and run hooks again; give --state a folder that lasts"
            ));
        }
        return Ok(None);
    };
    Ok(Some((Disk::open(&folder, true)?, disk::lock(&folder, "state")?)))
}

/// Returns it with the locks on its folders.
fn open_router(args: &MeshDaemon, mesh: Arc<Mesh>) -> Result<(Router, Vec<File>)> {
    let (key, store, private) =
        (files::secret_key(&args.key)?, Disk::open(&args.store, true)?, private_folder(&args.store));
    output::make_folder(&private).map_err(files::failed(&private))?;
    let (mut options, mut locks) = (Options::default(), vec![disk::lock(&private, "store")?]);
    if let Some((state, lock)) = open_state(args)? {
        options.state = Some(Box::new(state));
        locks.push(lock);
    }
    options.quota = args.quota.unwrap_or(u64::MAX);
    options.memory_budget = args.memory.map_or(options.memory_budget, |bytes| bytes.try_into().unwrap_or(usize::MAX));
    options.hook_origins = hook_origins(args);
    options.limit_kbit = args.limit;
    options.log = Some(Box::new(terminal::remark));
    Ok((Router::new(mesh, &key, Box::new(store), options)?, locks))
}

/// Refuses flags that the manifest makes pointless, and warns of those that it needs.
fn check_flags(args: &MeshDaemon, router: &mut Router) -> Result<()> {
    for (name, _) in &args.address {
        router.add_neighbour(name).map_err(|cause| {
            cause.at(format_args!("--address names {name:?}, which is not a neighbour of this router"))
        })?;
    }
    let mesh = router.mesh();
    if !args.interface.is_empty() && !mesh.discovers() {
        return Err(invalid!("--interface needs a mesh whose file has discover = true"));
    } else if mesh.discovers() && args.interface.is_empty() && router.neighbours().next().is_none() {
        note!("this router only waits for calls; give --interface to find neighbours, or --address to call one");
    }
    match hook_origins(args) {
        HookOrigins::Senders if mesh.routers().iter().all(|router| router.source) => {
            note!("warning: hooks wait: {HOOKS_ADVICE}")
        }
        HookOrigins::Named(names) => {
            // A router that has left the mesh must not keep the others from starting.
            for name in names.iter().filter(|name| mesh.find(name).is_none()) {
                note!("warning: --on-arrival-from names {name:?}, which is not a router of this mesh");
            }
        }
        _ => {}
    }
    Ok(())
}

/// The address to listen on in place of the manifest's. A router that finds neighbours listens on all that it has.
fn bind_address(args: &MeshDaemon, router: &Router) -> Option<String> {
    let port = addresses::split(&router.member().address).map_or(USUAL_PORT, |(_, port)| port);
    args.bind.clone().or_else(|| (!args.interface.is_empty()).then(|| format!("[::]:{port}")))
}

/// Tells the carrier of the manifest in force.
fn link(args: &MeshDaemon, router: &mut Router, carrier: &mut Carrier) {
    for (name, _) in &args.address {
        _ = router.add_neighbour(name);
    }
    carrier.move_to(bind_address(args, router).as_deref(), &router.member().address);
    let (me, mesh) = (router.member(), router.mesh());
    let is_known =
        |id: &_| mesh.wiring().has(me.id, *id) || args.address.iter().any(|(name, _)| name == mesh.name_of(*id));
    let neighbours = router.neighbours().filter(is_known).map(|id| &*mesh.routers()[id.index()]);
    let addresses = addresses::of_neighbours(me, neighbours, &args.address, !args.interface.is_empty());
    carrier.connect(&addresses, |id| router.groups(id), false);
}

struct Daemon<'a> {
    args: &'a MeshDaemon,
    served: Served,
    driver: Driver,
    /// The manifest that the carrier knows.
    linked: Arc<Mesh>,
    space_at: Instant,
}

impl Daemon<'_> {
    fn do_chores(&mut self) {
        let router = &mut self.served.router;
        self.driver.tend_carrier(|carrier| {
            carrier.refresh(|id| router.is_up(id), |id| router.groups(id));
            if carrier.interfaces.refresh() {
                router.announce();
            }
        });
        if self.args.quota.is_none() && self.space_at <= Instant::now() {
            self.space_at = Instant::now() + SPACE_GAP;
            self.driver.survive(disk::free_space(&self.args.store).map(|bytes| router.set_free_space(bytes)));
        }
        if let Some(path) = &self.args.metrics {
            self.driver.tend_metrics(|| router_metrics::write(path, &self.served.status()));
        }
    }

    fn take(&mut self, event: &Event) -> Result<()> {
        self.served.tell_watchers(event);
        match event {
            Event::Stored { item } => note!("stored {item}: number {}, {} bytes", item.number(), item.size()),
            Event::Removed { item } => note!("removed {item}"),
            Event::Refused { item, router, reason } if *router != self.served.router.member().name => {
                note!("{router} cannot store {}: {reason}", item.name());
            }
            Event::Conviction { conviction, .. } => {
                note!("evidence: {}", evidence::save_of_mesh(&self.served.evidence, conviction)?.display());
            }
            Event::Epoch { epoch } => note!("now in epoch {epoch}"),
            _ => {}
        }
        Ok(())
    }

    /// Takes in datagrams until the router has something to do, and sends what it makes.
    fn turn(&mut self, longest: Duration) -> Result<()> {
        self.driver.receive(&mut self.served.router, longest)?;
        let outcome = self.driver.send(&mut self.served.router, |router, carrier| {
            if !Arc::ptr_eq(router.mesh(), &self.linked) {
                self.linked = router.mesh().clone();
                link(self.args, router, carrier);
            }
        });
        self.driver.survive(outcome);
        while let Some(event) = self.served.router.poll_event() {
            let outcome = self.take(&event);
            self.driver.survive(outcome);
        }
        self.served.hooks.collect(&mut self.served.router);
        Ok(())
    }

    /// Lets the hooks end and the disk catch up, so that no hook that has succeeded runs again.
    fn wind_down(&mut self) -> Result<()> {
        let began = Instant::now();
        while self.served.hooks.has_unconfirmed() && began.elapsed() < HOOK_GRACE {
            self.turn(SHORT_TICK)?;
        }
        while !self.served.router.is_saved() && began.elapsed() < DISK_GRACE {
            self.turn(SHORT_TICK)?;
        }
        Ok(())
    }
}

pub fn daemon(args: &MeshDaemon) -> Result<()> {
    let authority = files::public_key(&args.authority)?;
    let (mut router, _locks) = open_router(args, files::mesh(&args.manifest, Some(&authority))?)?;
    check_flags(args, &mut router)?;
    let mut driver =
        Driver::new(Carrier::bind(bind_address(args, &router).as_deref(), &router.member().address, &args.interface)?)?;
    link(args, &mut router, &mut driver.carrier);
    #[cfg(feature = "cli")]
    if let Some(cheat) = args.cheat {
        cheat.install_in(&mut router, std::process::id().into());
    }
    let store = std::path::absolute(&args.store).map_err(files::failed(&args.store))?;
    let hooks = Hooks::new(args.on_arrival.clone(), store, Duration::from_secs(args.hook_timeout.into()));
    let evidence = args.evidence.clone().unwrap_or_else(|| private_folder(&args.store).join("evidence"));
    let (jobs, requests) = mpsc::channel();
    let sessions = Sessions { jobs, waker: driver.carrier.waker() };
    let linked = router.mesh().clone();
    let mut daemon =
        Daemon { args, served: Served::new(router, hooks, evidence), driver, linked, space_at: Instant::now() };
    args.metrics.iter().try_for_each(|path| router_metrics::write(path, &daemon.served.status()))?;
    sessions.open(control::listen(&args.store)?)?;
    let mut job = None;
    while !daemon.driver.signals.is_stopped() {
        if daemon.driver.signals.take_reload()
            && let Err(cause) =
                files::mesh(&args.manifest, Some(&authority)).and_then(|mesh| daemon.served.router.update(mesh))
        {
            note!("cannot take the new epoch: {cause}");
        }
        daemon.do_chores();
        let usual = if daemon.served.hooks.is_running() { SHORT_TICK } else { TICK };
        daemon.turn(if job.is_some() { Duration::ZERO } else { usual })?;
        // The links get a turn between any two jobs.
        if let Some(job) = job.take().or_else(|| requests.try_recv().ok()) {
            job(&mut daemon.served);
        }
        job = requests.try_recv().ok();
        daemon.served.hooks.start(&mut daemon.served.router);
    }
    daemon.wind_down()?;
    control::close(&args.store);
    if args.json { terminal::print_json(&daemon.served.status()) } else { Ok(()) }
}
