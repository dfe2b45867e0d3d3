//! Random lives of a mesh: pushes, stages, hand-overs and removals, among all the mishaps that routers have.

mod model;

use super::*;
use crate::support::seeds;
use model::{Contents, Deed, allowed};
use snc::mesh::folder::{Entry, EntryKind, MAGIC};
use snc::mesh::{HookOrigins, ItemKind, MemoryStore, Mesh, Router, Store};
use snc::sim::LinkChange;
use std::sync::Arc;

/// The machines. The last is off, but for the times that it runs a copy of the one before it.
const MACHINES: [&str; 5] = ["a", "b", "c", "d", "spare"];
const ROUTERS: usize = 4;
const CLONED: usize = 3;
const SPARE: usize = 4;
const CABLES: [(usize, usize); 6] = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (2, SPARE)];
const NAMES: [&str; 2] = ["image", "settings"];
const STEPS: usize = 16;
/// How long the mesh gets to catch up. What has been refused is tried again at gaps that double.
const CATCHING_UP_MS: u64 = 1_200_000;

#[derive(Default)]
struct Machine {
    name: String,
    store: Disk,
    state: Disk,
    backup: Option<[MemoryStore; 2]>,
    /// The manifest in its file.
    manifest: Option<Arc<Mesh>>,
    slow_by: u64,
    has_forgotten: bool,
    has_rotted: bool,
    /// Whether its state has gone back, or a copy has run in its name.
    may_repeat: bool,
    /// By origin, name and number: the hooks that have succeeded, and those of them that are saved.
    applied: BTreeSet<(String, u64)>,
    saved: BTreeSet<(String, u64)>,
    /// All that it has ever said that it has stored, and all on which its hook has succeeded.
    stored: Vec<Contents>,
    hooked: Vec<Contents>,
}

struct Life {
    world: MeshWorld,
    rng: Rng,
    machines: [Machine; 5],
    deeds: Vec<Deed>,
    story: Vec<String>,
    broken: Vec<String>,
    is_calm: bool,
}

fn contents_at(disk: &Disk, path: &str) -> Option<Contents> {
    let within = |(found, bytes, _): (String, Arc<Vec<u8>>, _)| {
        let rest = found.strip_prefix(path).filter(|rest| rest.is_empty() || rest.starts_with('/'))?;
        Some((rest.trim_start_matches('/').to_owned(), bytes.to_vec()))
    };
    Some(Vec::from_iter(disk.drive().files.files().into_iter().filter_map(within))).filter(|files| !files.is_empty())
}

impl Life {
    fn file(&self, epoch: u64) -> MeshFile {
        let names = Vec::from_iter(self.machines[..ROUTERS].iter().map(|machine| &machine.name));
        mesh_file(&format!("epoch = {epoch}\nblock_size = 4096\ndiscover = true\nrouters = {names:?}"))
    }

    fn new(seed: u64) -> Self {
        let world = MeshWorld::new(keys("block_size = 4096\ndiscover = true\nrouters = ['a', 'b', 'c', 'd']"), seed);
        let machines = MACHINES.map(|name| Machine { name: name.into(), ..Machine::default() });
        let mut life = Self {
            world,
            rng: Rng::seeded(seed),
            machines,
            deeds: Vec::new(),
            story: Vec::new(),
            broken: Vec::new(),
            is_calm: false,
        };
        // These links are fast enough that measuring them is soon over, and slow enough to be cut in mid-transfer.
        life.world.wire = Wire::new(0.5, 2);
        life.set_cables(|_| true);
        for at in 0..ROUTERS {
            life.machines[at].store.drive().flush_calls = life.rng.below(4) as u32;
            life.machines[at].store.drive().is_plain = life.rng.chance(0.3);
            life.start(at);
        }
        life
    }

    fn set_cables(&mut self, mut is_up: impl FnMut(&mut Rng) -> bool) {
        for (one, other) in CABLES {
            let change = if is_up(&mut self.rng) { LinkChange::Up(None) } else { LinkChange::Down };
            self.world.change_link(MACHINES[one], MACHINES[other], change);
        }
    }

    fn start(&mut self, at: usize) {
        let machine = &mut self.machines[at];
        let mut options = self.world.options(machine.slow_by);
        options.state = Some(Box::new(machine.state.clone()));
        options.hook_origins = HookOrigins::All;
        let manifest = machine.manifest.get_or_insert_with(|| self.world.keys.mesh.clone()).clone();
        match Router::new(manifest, &self.world.keys.keys[&machine.name], Box::new(machine.store.clone()), options) {
            Ok(router) => self.world.install(MACHINES[at], router),
            Err(cause) => self.broken.push(format!("truth: {} does not start: {cause}", MACHINES[at])),
        }
    }

    /// Cuts the power, lets `meddle` at the machine, and starts it again.
    fn reboot(&mut self, at: usize, meddle: impl FnOnce(&mut Machine)) {
        self.world.stop(MACHINES[at]);
        let machine = &mut self.machines[at];
        machine.store.drive().cut_power(&mut self.rng);
        machine.state.drive().cut_power(&mut self.rng);
        machine.applied = machine.saved.clone();
        meddle(machine);
        self.deeds.iter_mut().filter(|deed| deed.origin == at).for_each(|deed| deed.push = None);
        self.start(at);
    }

    fn lose_copies(&mut self, at: usize) {
        self.deeds.iter_mut().filter(|deed| deed.origin == at).for_each(|deed| deed.may_be_lost = true);
    }

    fn replace_disks(&mut self, at: usize, store: MemoryStore, state: Option<MemoryStore>) {
        self.lose_copies(at);
        self.reboot(at, |machine| {
            machine.store.drive().replace(store);
            machine.has_forgotten = true;
            if let Some(state) = state {
                machine.state.drive().replace(state);
                machine.may_repeat = true;
            }
        });
    }

    fn snapshot(&self, at: usize) -> [MemoryStore; 2] {
        [&self.machines[at].store, &self.machines[at].state].map(|disk| disk.drive().files.snapshot())
    }

    fn draw_contents(&mut self, is_folder: bool) -> Contents {
        let (shared, id) =
            (data([0, 300, 40_000, 90_000][self.rng.below(4)]), format!("deed {}", self.deeds.len()).into_bytes());
        match is_folder {
            true => vec![("id".into(), id), ("same".into(), data(5000)), ("shared".into(), shared)],
            false => vec![(String::new(), [id, shared].concat())],
        }
    }

    fn act(&mut self, origin: usize, once: bool, is_removal: bool) {
        let name = if once { "log" } else { NAMES[self.rng.below(NAMES.len())] };
        // The first router is the one that changes its name, so no push names it.
        let is_staged = !is_removal && (once || self.rng.chance(0.4));
        let mut receivers =
            Vec::from_iter((1..ROUTERS).filter(|at| is_staged && *at != origin && self.rng.chance(0.5)));
        receivers.extend((is_staged && receivers.is_empty()).then_some(2));
        let is_folder = self.rng.chance(0.3);
        let (contents, mut label) = ((!is_removal).then(|| self.draw_contents(is_folder)), Label::new(name));
        label.kind = if is_folder { ItemKind::Folder } else { ItemKind::File };
        label.receivers = receivers.iter().map(|at| self.machines[*at].name.clone()).collect();
        label.once = once;
        let mut bytes = if is_folder { MAGIC.to_vec() } else { Vec::new() };
        for (path, file) in contents.iter().flatten() {
            if is_folder {
                bytes.extend(Entry::new(path.clone(), EntryKind::File, file.len() as u64).header());
            }
            bytes.extend(file);
        }
        let router = self.world.router(MACHINES[origin]).unwrap();
        let outcome = if is_removal { router.remove(name) } else { router.push(&label, &bytes) };
        self.story.push(format!("  deed {}: {label:?}, {} bytes: {outcome:?}", self.deeds.len(), bytes.len()));
        if let Ok(push) = outcome {
            let is_misnumbered = self.machines[origin].has_forgotten && self.machines[origin].slow_by > 0;
            self.deeds.push(Deed {
                origin,
                name,
                receivers,
                once,
                contents,
                push: Some(push),
                is_published: false,
                may_be_lost: false,
                is_misnumbered,
            });
        }
    }

    fn rot(&mut self, at: usize) {
        let disk = self.machines[at].store.clone();
        let files = Vec::from_iter(disk.drive().files.files().into_iter().filter(|(_, bytes, _)| !bytes.is_empty()));
        if let Some((path, bytes, _)) = files.get(self.rng.below(files.len().max(1))) {
            let offset = self.rng.below(bytes.len());
            self.story.push(format!("  {path} at {offset} of {}", bytes.len()));
            disk.drive().files.write(path, offset as u64, &[!bytes[offset]]).unwrap();
            disk.drive().settle();
            self.machines[at].has_rotted = true;
            self.machines[at].has_forgotten = true;
            self.lose_copies(at);
        }
    }

    /// Gives a router a new key, or a new name, in a new epoch.
    fn replace_identity(&mut self, at: usize, is_renamed: bool) {
        let epoch = self.world.keys.mesh.params().epoch + 1;
        let key = self.world.keys.keys.remove(&self.machines[at].name).unwrap();
        if is_renamed {
            self.machines[at].name = format!("a{epoch}");
            self.world.keys.keys.insert(self.machines[at].name.clone(), key);
        }
        self.world.keys = self.world.keys.next(&self.file(epoch), &mut self.rng).unwrap();
        self.reboot(at, |machine| machine.manifest = None);
    }

    fn start_clone(&mut self) {
        let ([store, state], name) = (self.snapshot(CLONED), self.machines[CLONED].name.clone());
        self.world.stop(MACHINES[SPARE]);
        self.machines[CLONED].may_repeat = true;
        self.machines[SPARE] = Machine {
            name,
            may_repeat: true,
            has_rotted: true,
            stored: std::mem::take(&mut self.machines[SPARE].stored),
            ..Machine::default()
        };
        self.machines[SPARE].store.drive().replace(store);
        self.machines[SPARE].state.drive().replace(state);
        self.start(SPARE);
    }

    fn take_a_step(&mut self) {
        const STEPS: [&str; 20] = [
            "push",
            "push",
            "push",
            "push",
            "push",
            "hand over",
            "hand over",
            "remove",
            "kill",
            "kill",
            "wipe",
            "reflash",
            "back up or restore",
            "back up or restore",
            "rot",
            "fill",
            "change identity",
            "clock",
            "partition",
            "clone",
        ];
        let (step, origin, at) = (STEPS[self.rng.below(STEPS.len())], self.rng.below(2), self.rng.below(ROUTERS));
        self.story.push(format!("{}: {step} (origin {}, or {})", self.world.now(), MACHINES[origin], MACHINES[at]));
        match step {
            "push" | "hand over" | "remove" => self.act(origin, step == "hand over", step == "remove"),
            "kill" => self.machines[at].store.drive().changes_left = Some(self.rng.below(20)),
            "wipe" => self.replace_disks(at, MemoryStore::default(), None),
            "reflash" => self.replace_disks(at, MemoryStore::default(), Some(MemoryStore::default())),
            "back up or restore" => match self.machines[at].backup.take() {
                Some([store, state]) => self.replace_disks(at, store, Some(state)),
                None => self.machines[at].backup = Some(self.snapshot(at)),
            },
            "rot" => self.rot(at),
            "fill" => {
                let mut drive = self.machines[at].store.drive();
                drive.capacity = Some(drive.used() + self.rng.below(30_000));
            }
            "change identity" => self.replace_identity(at, at == 0 && origin == 0),
            "clock" => self.reboot(origin, |machine| machine.slow_by += 86_400_000),
            "partition" => self.set_cables(|rng| rng.chance(0.5)),
            _ => self.start_clone(),
        }
    }

    fn take_event(&mut self, at: usize, event: Event) {
        match event {
            Event::Pushed { push, .. } => {
                self.deeds
                    .iter_mut()
                    .filter(|deed| deed.origin == at && deed.push == Some(push))
                    .for_each(|deed| deed.is_published = true);
            }
            Event::Conviction { conviction, .. } => self.broken.push(format!("{} is convicted", conviction.name())),
            Event::Stored { item } if !item.label().once => self.note_stored(at, &item.to_string()),
            Event::HandedOver { item, name } => self.note_stored(at, &format!("{}/{name}", item.origin())),
            _ => {}
        }
    }

    fn note_stored(&mut self, at: usize, path: &str) {
        let (machine, router) = (&mut self.machines[at], at.min(CLONED));
        let found = contents_at(&machine.store, path);
        let is_true =
            self.deeds.iter().any(|deed| deed.is_for(router) && deed.contents.is_some() && deed.contents == found);
        if !is_true && !machine.has_rotted {
            self.broken.push(format!(
                "truth: at {}, {} has stored other bytes as {path}",
                self.world.now(),
                MACHINES[at]
            ));
        }
        machine.stored.extend(found);
    }

    fn run_hooks(&mut self, at: usize) {
        let (Ok(router), machine) = (self.world.router(MACHINES[at]), &mut self.machines[at]) else { return };
        if router.is_saved() && router.check_saved().is_ok() && !machine.store.drive().is_dead() {
            machine.saved = machine.applied.clone();
        }
        while let Some(arrival) = router.next_arrival() {
            if !self.is_calm && self.rng.chance(0.2) {
                router.end_hook(&arrival, Some("it is busy"));
                continue;
            }
            if !machine.applied.insert((arrival.item.to_string(), arrival.item.number())) && !machine.may_repeat {
                self.broken.push(format!("hooks: {} runs one again for {}", MACHINES[at], arrival.path));
            }
            machine.hooked.extend(contents_at(&machine.store, &arrival.path));
            router.end_hook(&arrival, None);
        }
    }

    fn run_for(&mut self, milliseconds: u64) {
        let end = self.world.now() + milliseconds;
        while self.world.now() < end {
            self.world.step(end).unwrap();
            let events = std::mem::take(&mut self.world.events);
            let has_news = !events.is_empty() || self.world.now() >= end;
            for (_, machine, event) in events {
                self.take_event(MACHINES.iter().position(|name| *name == machine).unwrap(), event);
            }
            for (at, name) in MACHINES.iter().enumerate() {
                if self.machines[at].store.drive().is_dead() {
                    self.story.push(format!("  {}: {name} loses power", self.world.now()));
                    self.reboot(at, |_| {});
                } else if has_news {
                    self.run_hooks(at);
                }
            }
        }
    }

    fn calm_down(&mut self) {
        self.is_calm = true;
        self.world.stop(MACHINES[SPARE]);
        self.set_cables(|_| true);
        for machine in &self.machines {
            let mut drive = machine.store.drive();
            drive.capacity = None;
            drive.changes_left = None;
        }
    }

    fn shortfalls(&self) -> Vec<String> {
        let mut found = Vec::new();
        for (at, machine) in self.machines[..ROUTERS].iter().enumerate() {
            for (origin, name) in
                (0..2).filter(|origin| *origin != at).flat_map(|origin| NAMES.map(|name| (origin, name)))
            {
                let path = format!("{}/{name}", self.machines[origin].name);
                let (held, allowed) = (contents_at(&machine.store, &path), allowed(&self.deeds, at, origin, name));
                let deed = self.deeds.iter().position(|deed| deed.contents.is_some() && deed.contents == held);
                // What has rotted can be mended only while a copy is left.
                let is_beyond_mending = machine.has_rotted && held.is_some() && deed.is_none() && allowed.len() > 1;
                if !allowed.contains(&held.as_ref()) && !is_beyond_mending {
                    found.push(format!("order and catching up: {} has deed {deed:?} as {path}", MACHINES[at]));
                } else if allowed.len() == 1
                    && held.is_some_and(|held| !machine.hooked.contains(&held))
                    && !machine.has_rotted
                {
                    found.push(format!("hooks: {} has run none for {path}", MACHINES[at]));
                }
            }
            for (number, deed) in
                self.deeds.iter().enumerate().filter(|(_, deed)| deed.once && deed.is_sure() && deed.is_for(at))
            {
                let copies =
                    |machine: &Machine| machine.stored.iter().filter(|it| Some(*it) == deed.contents.as_ref()).count();
                let count = copies(machine) + if at == CLONED { copies(&self.machines[SPARE]) } else { 0 };
                if count == 0 && !machine.has_rotted {
                    found.push(format!("catching up: {} has not been handed deed {number}", MACHINES[at]));
                }
            }
            let is_unfinished = |(path, ..): &(String, _, _)| path.starts_with(".snc/trash-");
            found.extend(
                machine
                    .store
                    .drive()
                    .files
                    .files()
                    .iter()
                    .find(|file| is_unfinished(file))
                    .map(|(path, ..)| format!("{} keeps {path}", MACHINES[at])),
            );
        }
        found
    }
}

fn live(seed: u64) -> bool {
    let mut life = Life::new(seed);
    life.run_for(1500);
    for _ in 0..STEPS {
        life.take_a_step();
        let pause = [2, 20, 300, 2500][life.rng.below(4)];
        life.run_for(pause);
    }
    life.calm_down();
    let (began, mut gap) = (life.world.now(), 2000);
    life.run_for(10_000);
    while !life.shortfalls().is_empty() && life.world.now() < began + CATCHING_UP_MS {
        life.run_for(gap);
        gap = (2 * gap).min(120_000);
    }
    let broken = [life.shortfalls(), life.broken].concat();
    if !broken.is_empty() {
        println!("seed {seed}: {broken:#?}\n{}", life.story.join("\n"));
    }
    broken.is_empty()
}

/// A wiped origin is asked for an item that it has lost, and for a whole one, in one report.
#[test]
fn an_item_that_nobody_has_any_more_holds_up_no_other() {
    assert!(live(267));
}

#[test]
fn whatever_happens_in_a_life_routers_end_with_what_is_addressed_to_them() {
    assert_eq!(Vec::from_iter(seeds(20).filter(|seed| !live(*seed))), [0; 0]);
}
