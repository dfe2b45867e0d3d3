//! The arrivals for which a hook has yet to succeed. The router's owner runs the hook.

use crate::crypto::Digest;
use crate::manifest::Mesh;
use crate::mesh::catalog::{HookState, Item, OriginKey, Version};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The gap after a failure doubles from the first to the longest.
const FIRST_GAP_MS: u64 = 2000;
const LONGEST_GAP_MS: u64 = 3_600_000;

/// The origins whose items a router's owner acts on.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum HookOrigins {
    /// It runs no hook.
    #[default]
    None,
    /// The mesh's senders. If all routers are senders, hooks wait: any stolen router could run them.
    Senders,
    /// The routers with these names.
    Named(Vec<String>),
    /// Every router.
    All,
}

impl HookOrigins {
    /// The state in which an origin's arrival begins.
    pub(crate) fn first_state(&self, mesh: &Mesh, origin: &str) -> HookState {
        match self {
            Self::Named(names) if !names.iter().any(|name| name == origin) => HookState::None,
            Self::None => HookState::None,
            Self::Senders if mesh.routers().iter().all(|router| router.source) => HookState::Held,
            _ => HookState::Pending,
        }
    }
}

/// An item that is stored, and for which the hook is to run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Arrival {
    /// The item.
    pub item: Arc<Item>,
    /// Its path in the store. A hand-over may have got a number added to its name.
    pub path: String,
    /// What stands for its files and their bytes.
    pub digest: Digest,
}

struct Job {
    arrival: Arrival,
    state: HookState,
    failures: u32,
}

type JobKey = (OriginKey, Version);

fn key_of(item: &Item) -> JobKey {
    (item.origin_key, item.version)
}

#[derive(Default)]
pub(super) struct Hooks {
    jobs: BTreeMap<JobKey, Job>,
    /// By origin: the jobs that may run, each from some time on.
    queues: BTreeMap<OriginKey, BTreeSet<(u64, Version)>>,
    /// Each origin has one hook running at most, so that none holds up another's.
    running: BTreeSet<OriginKey>,
}

impl Hooks {
    pub fn add(&mut self, arrival: Arrival, state: HookState, now: u64) {
        let key @ (origin, version) = key_of(&arrival.item);
        if self.jobs.get(&key).is_none_or(|job| (job.state == HookState::Held) != (state == HookState::Held)) {
            if state != HookState::Held {
                self.queues.entry(origin).or_default().insert((now, version));
            }
            self.jobs.insert(key, Job { arrival, state, failures: 0 });
        }
    }

    pub fn remove(&mut self, item: &Item) {
        self.jobs.remove(&key_of(item));
    }

    pub fn state(&self, item: &Item) -> Option<&HookState> {
        self.jobs.get(&key_of(item)).map(|job| &job.state)
    }

    pub fn held(&self) -> usize {
        self.jobs.values().filter(|job| job.state == HookState::Held).count()
    }

    /// The next arrival whose hook is to run now.
    pub fn start(&mut self, now: u64) -> Option<Arrival> {
        for (origin, queue) in self.queues.iter_mut().filter(|(origin, _)| !self.running.contains(origin)) {
            while let Some(&(_, version)) = queue.first().filter(|(at, _)| *at <= now) {
                queue.pop_first();
                if let Some(job) = self.jobs.get(&(*origin, version)).filter(|job| job.state != HookState::Held) {
                    self.running.insert(*origin);
                    return Some(job.arrival.clone());
                }
            }
        }
        None
    }

    /// `failure` says why it has not succeeded.
    pub fn end(&mut self, item: &Item, failure: Option<&str>, now: u64) {
        self.running.remove(&item.origin_key);
        if let Some((job, failure)) = self.jobs.get_mut(&key_of(item)).zip(failure) {
            let gap = (FIRST_GAP_MS << job.failures.min(16)).min(LONGEST_GAP_MS);
            job.failures += 1;
            job.state = HookState::Failed(failure.into());
            self.queues.entry(item.origin_key).or_default().insert((now + gap, item.version));
        }
    }
}
