//! Meshes on the virtual clock.

mod delivery;
mod disk;
mod files;
mod groups;
mod items;
mod life;
mod moving;
mod promises;
mod rates;
mod traces;
mod trust;

use crate::support::data;
use disk::Disk;
use snc::crypto::Rng;
use snc::mesh::{Event, Label, MeshFile};
use snc::sim::{MeshKeys, MeshWorld, Wire};
use std::collections::BTreeSet;

const RING: &str = "links = ['a -- b -- c -- d -- e -- f -- a']";
/// Small frames and chunks make a transfer of a few hundred kilobytes last.
const SMALL: &str = "block_size = 2048";

fn mesh_file(text: &str) -> MeshFile {
    MeshFile::parse("mesh.toml", format!("version = 2\nsuite = 'ed25519'\n{text}").as_bytes()).unwrap()
}

fn keys(text: &str) -> MeshKeys {
    MeshKeys::new(&mesh_file(text), &mut Rng::seeded(5)).unwrap()
}

struct Trial {
    world: MeshWorld,
}

impl Trial {
    /// Starts all routers but those that are `off`, and gives their links two seconds.
    fn new(text: &str, wire: Wire, off: &[&str]) -> Self {
        Self::prepared(text, wire, off, |_| {})
    }

    fn prepared(text: &str, wire: Wire, off: &[&str], prepare: impl FnOnce(&mut MeshWorld)) -> Self {
        let mut trial = Self { world: MeshWorld::new(keys(text), 1) };
        trial.world.wire = wire;
        for name in trial.names().iter().filter(|name| !off.contains(&&name[..])) {
            trial.world.start(name).unwrap();
        }
        prepare(&mut trial.world);
        trial.run_for(2000);
        trial
    }

    fn small(text: &str, off: &[&str]) -> Self {
        Self::new(&format!("{SMALL}\n{text}"), Wire::new(1.0, 5), off)
    }

    fn names(&self) -> Vec<String> {
        self.world.keys.keys.keys().cloned().collect()
    }

    fn others(&self, except: &[&str]) -> Vec<String> {
        self.names().into_iter().filter(|name| !except.contains(&&name[..])).collect()
    }

    fn run_for(&mut self, milliseconds: u64) {
        self.world.run_for(milliseconds).unwrap();
    }

    fn push_to(&mut self, origin: &str, name: &str, bytes: &[u8], receivers: &[&str]) {
        let mut label = Label::new(name);
        label.receivers = receivers.iter().map(|name| name.to_string()).collect();
        self.world.router(origin).unwrap().push(&label, bytes).unwrap();
    }

    fn push(&mut self, origin: &str, name: &str, len: usize) -> Vec<u8> {
        self.push_to(origin, name, &data(len), &[]);
        data(len)
    }

    fn has(&mut self, router: &str, origin: &str, name: &str, bytes: &[u8]) -> bool {
        self.world.router(router).is_ok_and(|router| router.read(origin, name).is_ok_and(|found| found == bytes))
    }

    /// When each router last stored an item of this origin and name.
    fn stored_at(&self, router: &str, origin: &str, name: &str) -> Option<u64> {
        let is_it =
            |event: &Event| matches!(event, Event::Stored { item } if item.origin() == origin && item.name() == name);
        self.world.events.iter().rfind(|(_, at, event)| at == router && is_it(event)).map(|(time, ..)| *time)
    }

    /// Runs until these routers have the bytes, or the limit has passed. Returns those that lack them.
    fn lacking_after(
        &mut self,
        limit: u64,
        routers: &[String],
        (origin, name): (&str, &str),
        bytes: &[u8],
    ) -> Vec<String> {
        let (end, mut lacking, mut seen) = (self.world.now() + limit, routers.to_vec(), usize::MAX);
        loop {
            if std::mem::replace(&mut seen, self.world.events.len()) != seen {
                lacking.retain(|router| !self.has(router, origin, name, bytes));
            }
            if lacking.is_empty() || self.world.now() >= end {
                return lacking;
            }
            self.run_for(50);
        }
    }

    /// Returns the milliseconds that it took.
    #[track_caller]
    fn deliver(&mut self, routers: &[String], item: (&str, &str), bytes: &[u8]) -> u64 {
        let began = self.world.now();
        assert_eq!(self.lacking_after(120_000, routers, item, bytes), [""; 0], "{item:?}");
        self.world.now() - began
    }

    fn run_until_held(&mut self, router: &str, bytes: u64) {
        let end = self.world.now() + 60_000;
        while self.world.router(router).unwrap().status().items.iter().all(|item| item.bytes_held < bytes) {
            assert!(self.world.now() < end);
            self.run_for(20);
        }
    }

    /// Each conviction is first put before the judge.
    fn convicted_at(&mut self, router: &str) -> BTreeSet<String> {
        let confirm =
            |it: &snc::mesh::Conviction| snc::mesh::judge(it.mesh(), it.evidence()).unwrap().unwrap().name().to_owned();
        self.world.router(router).unwrap().status().convictions.iter().map(confirm).collect()
    }

    /// The paths of the files in a router's store, but for its journals.
    fn files(&mut self, router: &str) -> Vec<String> {
        let is_journal = |path: &String| path.starts_with(".snc/items-") || path.starts_with(".snc/state-");
        self.world.store(router).files().into_iter().map(|(path, ..)| path).filter(|path| !is_journal(path)).collect()
    }

    fn bytes_received_by(&mut self, router: &str) -> u64 {
        self.world.router(router).unwrap().status().neighbours.iter().map(|link| link.bytes_received).sum()
    }
}

fn names(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| name.to_string()).collect()
}

/// The links of a random mesh in which each router `nI` has `degree` neighbours, or one fewer.
fn regular(routers: usize, degree: usize, rng: &mut Rng) -> String {
    let mut links =
        BTreeSet::from_iter((0..routers).map(|at| (at.min((at + 1) % routers), at.max((at + 1) % routers))));
    for _ in 2..degree {
        let mut free = Vec::from_iter(0..routers);
        while free.len() > 1 {
            let one = free.swap_remove(rng.below(free.len()));
            let is_new = |other: &usize| !links.contains(&(one.min(*other), one.max(*other)));
            let start = rng.below(free.len());
            if let Some(at) = (0..free.len()).map(|step| (start + step) % free.len()).find(|at| is_new(&free[*at])) {
                let other = free.swap_remove(at);
                links.insert((one.min(other), one.max(other)));
            }
        }
    }
    format!("links = {:?}", Vec::from_iter(links.iter().map(|(one, other)| format!("n{one} -- n{other}"))))
}
