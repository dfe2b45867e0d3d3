//! The items in a router's store: which of them have work to do, and the step that moves them on.

use super::hooks::{HookOrigins, Hooks};
use super::journal::{Key, kind, of_kind};
use super::patrol_plan::Patrol;
use super::quota::Quota;
use super::replica::{Cursor, Replica, Stage};
use super::replicas::{ReplicaId, Replicas};
use super::state::Marks;
use super::storage::{Budget, Found, PRIVATE, Storage, TRASH, Ticket};
use crate::Result;
use crate::crypto::{Digest, Rng};
use crate::mesh::base::{Identity, Logger, Timer};
use crate::mesh::catalog::{Holding, HookState, Index, Item, OriginKey, Version};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// The gap before a refused item is tried again doubles this often.
const DOUBLINGS: u32 = 7;

/// What the router's owner should hear of.
pub(crate) enum Change {
    /// `name` is the one that it has got in its origin's folder.
    Stored {
        item: Arc<Item>,
        name: String,
    },
    Refused {
        item: Arc<Item>,
        reason: String,
    },
    Damaged(Arc<Item>),
    Removed(Arc<Item>),
}

pub(crate) struct Holdings {
    pub storage: Storage,
    pub(super) me: Identity,
    pub(super) replicas: Replicas,
    pub(super) marks: Marks,
    pub(super) quota: Quota,
    pub(super) hooks: Hooks,
    pub(super) hook_origins: HookOrigins,
    pub(super) patrol: Patrol,
    pub(super) log: Logger,
    pub(super) rng: Rng,
    pub(super) now: u64,
    /// Whether the store has not yet failed to give a file a second path.
    pub(super) can_link: bool,
    /// The replicas that have a pass to go on with, and the one whose turn it was last.
    busy: BTreeSet<ReplicaId>,
    turn: ReplicaId,
    flushing: BTreeSet<(Ticket, ReplicaId)>,
    /// When each refused replica is tried again.
    retries: BTreeMap<ReplicaId, u64>,
    /// The replicas that wait for pieces.
    pub fetching: BTreeSet<ReplicaId>,
    /// By slot: when to look at it again, and one of its items.
    pub(super) rechecks: BTreeMap<Digest, (u64, Arc<Item>)>,
    /// The removals that are not safe yet.
    pub(super) removing: Vec<(Ticket, Arc<Item>)>,
    /// The names of this router for which two of its pushes have an unknown order.
    pub(super) conflicts: BTreeMap<[u8; 16], String>,
    pub changes: Vec<Change>,
    /// The origins of which it now has something else than it has reported.
    pub changed_origins: BTreeSet<OriginKey>,
}

impl Holdings {
    /// Goes on from what earlier lives have left. Nothing counts as stored before it has been read through.
    pub fn load(
        storage: Storage,
        found: &Found,
        me: Identity,
        (quota, hook_origins): (u64, HookOrigins),
        rng: Rng,
        log: Logger,
    ) -> Result<Self> {
        let conflicts =
            of_kind(&found.items, kind::CONFLICT).map(|(key, name)| (key.id, String::from_utf8_lossy(name).into()));
        let mut holdings = Self {
            storage,
            me,
            replicas: Replicas::default(),
            marks: Marks::load(&found.state),
            quota: Quota::new(quota),
            hooks: Hooks::default(),
            hook_origins,
            patrol: Patrol::default(),
            log,
            rng,
            now: 0,
            can_link: true,
            busy: BTreeSet::new(),
            turn: ReplicaId::FIRST,
            flushing: BTreeSet::new(),
            retries: BTreeMap::new(),
            fetching: BTreeSet::new(),
            rechecks: BTreeMap::new(),
            removing: Vec::new(),
            conflicts: conflicts.collect(),
            changes: Vec::new(),
            changed_origins: BTreeSet::new(),
        };
        for (key, record) in of_kind(&found.items, kind::REPLICA) {
            match Replica::load(key.id, record, &found.items) {
                Ok(replica) if holdings.replicas.find(&replica.item).is_none() => holdings.resume(replica),
                _ => holdings.storage.items.remove(*key),
            }
        }
        holdings.migrate_items()?;
        if !found.is_incomplete {
            holdings.collect_garbage(found)?;
        }
        Ok(holdings)
    }

    pub(super) fn resume(&mut self, mut replica: Replica) {
        let is_there =
            |storage: &mut Storage, path: String| storage.store.about(&path).is_ok_and(|about| about.is_some());
        let mut is_handed_over = replica.item.label().once && !replica.is_own && replica.target.is_some();
        if is_handed_over && replica.is_staged {
            // The power failed just before it moved to its place, or just after.
            is_handed_over = !is_there(&mut self.storage, replica.staged_path())
                && is_there(&mut self.storage, replica.public_path());
            replica.target = replica.target.take().filter(|_| is_handed_over);
        }
        let has_index = replica.index_bytes.len() == replica.item.contents().index_len as usize;
        let index =
            has_index.then(|| Index::open(&replica.item, core::mem::take(&mut replica.index_bytes)).ok()).flatten();
        let was_whole = !replica.is_staged || replica.is_own || replica.is_unpacked();
        let stage = match index {
            _ if is_handed_over => Stage::HandedOver,
            None => Stage::Fetching,
            Some(_) if was_whole => Stage::Auditing(Cursor::default()),
            Some(_) => Stage::Comparing(Cursor::default()),
        };
        // Until a pass has looked, all that it may have is offered to a successor. Each chunk is checked when it is read.
        if let Some(index) = index {
            replica.set_index(index.into(), true);
        }
        replica.is_staged = !is_handed_over && (replica.is_staged || replica.index.is_none());
        let cost = replica.item.contents().cost();
        self.quota.charge(replica.item.origin_key, &mut replica.charged, cost);
        let id = self.replicas.add(replica);
        self.set_stage(id, stage);
    }

    /// Removes what belongs to no replica, as after a power cut.
    fn collect_garbage(&mut self, found: &Found) -> Result<()> {
        let staged = self.replicas.iter().filter(|(_, replica)| replica.is_staged);
        let used = BTreeSet::from_iter(staged.map(|(_, replica)| replica.staged_path()));
        for path in self.storage.store.list(PRIVATE)?.into_iter().map(|name| format!("{PRIVATE}/{name}")) {
            if path.starts_with(TRASH) || (path.starts_with(".snc/data-") && !used.contains(&path)) {
                self.storage.discard(&path);
            }
        }
        for (key, _) in of_kind(&found.items, kind::INDEX) {
            if !found.items.contains_key(&Key::new(kind::REPLICA, key.id)) {
                self.storage.items.remove(*key);
            }
        }
        Ok(())
    }

    pub fn get(&self, id: ReplicaId) -> Option<&Replica> {
        self.replicas.get(id)
    }

    pub fn find(&self, item: &Item) -> Option<(ReplicaId, &Replica)> {
        self.at(item.origin_key, item.version)
    }

    pub fn at(&self, origin: OriginKey, version: Version) -> Option<(ReplicaId, &Replica)> {
        self.replicas.of_origin(origin, version..=version).next()
    }

    pub fn iter(&self) -> impl Iterator<Item = (ReplicaId, &Replica)> {
        self.replicas.iter()
    }

    /// An origin's replicas with numbers from `first` to `last`, in order.
    pub fn numbered(&self, origin: OriginKey, first: u64, last: u64) -> impl Iterator<Item = (ReplicaId, &Replica)> {
        self.replicas.of_origin(origin, Version::numbered(first, last))
    }

    /// Whether chunks of a replica may be in the store already.
    pub fn may_have_chunks_of(&self, replica: &Replica) -> bool {
        replica.is_resumed || replica.has_namesake || self.replicas.has_chunks(replica.item.origin_key)
    }

    /// Whether an item shares no chunk with another of its origin's that is here.
    pub fn is_all_new(&self, item: &Item) -> bool {
        let chunks =
            self.find(item).and_then(|(_, replica)| replica.index.as_ref()).map_or(&[][..], |index| &index.chunks);
        chunks.iter().all(|chunk| self.replicas.holders(item.origin_key, &chunk.digest).nth(1).is_none())
    }

    /// The bytes that its items count as, and those that its quota has left.
    pub fn usage(&self) -> (u64, u64) {
        (self.quota.used(), self.quota.room())
    }

    /// Sets the quota to what the items have on the disk now, and this much more.
    pub fn set_free_space(&mut self, bytes: u64) {
        let to_come =
            self.iter().filter(|(_, it)| !it.is_whole()).map(|(_, it)| it.charged.saturating_sub(it.bytes_held()));
        self.quota.limit = self.quota.used().saturating_sub(to_come.sum()).saturating_add(bytes);
    }

    /// What the router has of an item that concerns it.
    pub fn holding(&self, item: &Item) -> Holding {
        let stored = || Holding::Stored(self.hook_state(item));
        match self.find(item).map(|(_, replica)| (&replica.stage, replica.is_whole())) {
            Some((Stage::Stored | Stage::HandedOver, _)) => stored(),
            Some((Stage::Refused(reason), _)) => Holding::Refuses(reason.clone()),
            Some((_, true)) => Holding::Checking,
            None if item.label().once && self.marks.get(item).is_some() => stored(),
            None if item.is_removal() && self.removing.iter().all(|(_, other)| other.version != item.version) => {
                stored()
            }
            _ => Holding::Waiting,
        }
    }

    /// What stands for a replica's files and their bytes, if that is known.
    pub fn digest_of(&self, replica: &Replica) -> Option<Digest> {
        let marked = || self.marks.get(&replica.item).filter(|mark| mark.item.version == replica.item.version);
        replica.index.as_ref().map(|index| index.content).or_else(|| Some(marked()?.content))
    }

    pub fn has_hook_for(&self, origin: &str) -> bool {
        origin != self.me.name() && self.hook_origins.first_state(&self.me.mesh, origin) != HookState::None
    }

    pub fn hook_state(&self, item: &Item) -> HookState {
        let usual = || if self.has_hook_for(item.origin()) { HookState::Done } else { HookState::None };
        self.hooks.state(item).cloned().unwrap_or_else(usual)
    }

    pub(super) fn set_stage(&mut self, id: ReplicaId, stage: Stage) {
        let Some(replica) = self.replicas.get_mut(id) else { return };
        self.busy.remove(&id);
        self.fetching.remove(&id);
        self.retries.remove(&id);
        match stage {
            Stage::Fetching => _ = self.fetching.insert(id),
            Stage::Refused(_) => {
                let gap = u64::from(self.me.mesh.params().give_up_ms) << replica.refusals.min(DOUBLINGS);
                self.retries.insert(id, self.now + gap);
            }
            Stage::Syncing(ticket, _) | Stage::Committing(ticket) => _ = self.flushing.insert((ticket, id)),
            Stage::Stored | Stage::Spare | Stage::Decayed | Stage::HandedOver => {}
            _ => _ = self.busy.insert(id),
        }
        self.changed_origins.insert(replica.item.origin_key);
        // What a packed folder has unpacked so far belongs to nobody else.
        match core::mem::replace(&mut replica.stage, stage) {
            Stage::Unpacking(unpacking) if !matches!(replica.stage, Stage::Syncing(..)) => {
                self.storage.discard(&unpacking.root)
            }
            Stage::Syncing(_, root) if root.starts_with(TRASH) => self.storage.discard(&root),
            _ => {}
        }
    }

    /// Gives up what has come of an item, says why, and tries again later.
    pub(super) fn refuse(&mut self, id: ReplicaId, reason: &str) {
        self.replicas.unlist_chunks(id);
        self.set_stage(id, Stage::Refused(reason.into()));
        let Some(replica) = self.replicas.get_mut(id) else { return };
        self.storage.discard(&replica.staged_path());
        replica.forget_index(&mut self.storage.items);
        if replica.target.is_none() {
            self.storage.items.remove(Key::new(kind::REPLICA, replica.name));
        }
        self.quota.charge(replica.item.origin_key, &mut replica.charged, 0);
        replica.is_staged = true;
        replica.failed_audits = 0;
        replica.refusals += 1;
        if replica.refusals == 1 {
            self.log.write(format_args!("cannot store {}: {reason}", replica.item));
            self.changes.push(Change::Refused { item: replica.item.clone(), reason: reason.into() });
        }
    }

    /// Has the items that lack room tried again soon.
    pub(super) fn note_room(&mut self) {
        let soon = self.now + self.me.mesh.stall();
        self.retries.values_mut().for_each(|at| *at = soon.min(*at));
    }

    /// Forgets a replica, and removes its bytes from the private folder.
    pub(super) fn forget(&mut self, id: ReplicaId) -> Option<Box<Replica>> {
        self.set_stage(id, Stage::Spare);
        let mut replica = self.replicas.remove(id)?;
        self.storage.discard(&replica.staged_path());
        replica.forget_index(&mut self.storage.items);
        self.storage.items.remove(Key::new(kind::REPLICA, replica.name));
        self.quota.charge(replica.item.origin_key, &mut replica.charged, 0);
        if !replica.item.label().once {
            self.hooks.remove(&replica.item);
        }
        Some(replica)
    }

    fn take_flushes(&mut self) {
        while let Some(&(ticket, id)) = self.flushing.first()
            && let Some(outcome) = self.storage.outcome(ticket)
        {
            self.flushing.pop_first();
            match (self.replicas.get(id).map(|replica| &replica.stage), outcome) {
                (Some(Stage::Syncing(own, _)), Ok(())) if *own == ticket => _ = self.busy.insert(id),
                (Some(Stage::Committing(own)), Ok(())) if *own == ticket => self.arrive(id, true),
                (Some(Stage::Syncing(own, _)), Err(cause)) if *own == ticket => self.refuse(id, &cause.to_string()),
                // It is in its place already, so it waits for a flush that works.
                (Some(Stage::Committing(own)), Err(_)) if *own == ticket => {
                    let stage = Stage::Committing(self.storage.ticket());
                    self.set_stage(id, stage);
                }
                _ => {}
            }
        }
        for (ticket, item) in core::mem::take(&mut self.removing) {
            if self.storage.outcome(ticket).is_none() || self.storage.has_trash() {
                self.removing.push((ticket, item));
            } else {
                self.changed_origins.insert(item.origin_key);
            }
        }
    }

    /// Tells it the time, before any other call of a step.
    pub fn set_time(&mut self, now: u64) {
        self.now = now;
    }

    pub fn step(&mut self, timer: &mut Timer) {
        self.take_flushes();
        let mut budget = Budget::for_one_step();
        let due = self.retries.iter().filter(|(_, at)| !timer.wait_until(**at));
        for id in Vec::from_iter(due.map(|(id, _)| *id)) {
            self.admit(id);
        }
        while budget.is_left()
            && let Some(&id) = self.busy.range(self.turn..).find(|id| **id != self.turn).or(self.busy.first())
        {
            self.turn = id;
            while budget.is_left() && self.busy.contains(&id) {
                if let Err(cause) = self.advance(id, &mut budget) {
                    self.refuse(id, &cause.to_string());
                }
            }
        }
        self.walk_patrol(timer);
    }

    /// Whether it needs another step, or has something to tell.
    pub fn has_work(&self) -> bool {
        !self.busy.is_empty() || !self.changes.is_empty() || !self.changed_origins.is_empty()
    }
}
