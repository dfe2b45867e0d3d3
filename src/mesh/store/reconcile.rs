//! Brings the store into line with what the origins have signed.

use super::holdings::{Change, Holdings};
use super::journal::{Key, kind};
use super::replica::{Cursor, Replica, Stage};
use super::replicas::ReplicaId;
use super::state::Mark;
use crate::Result;
use crate::mesh::base::{Identity, Timer};
use crate::mesh::catalog::{Action, Entries, Index, Item, OriginKey};
use std::sync::Arc;

/// Replaced versions of one name that their origin keeps for receivers that are in the middle of them.
const MOST_LINGERING: usize = 4;

impl Holdings {
    /// Takes a new manifest, or new convictions. What a key has signed that no longer counts stays as an orphan if it is
    /// whole, and counts against no limit.
    pub fn review_keys(&mut self, me: Identity, is_convicted: impl Fn(&str) -> bool) {
        self.quota.senders = me.mesh.routers().iter().filter(|router| router.source).count() as u64;
        self.me = me;
        for id in Vec::from_iter(self.replicas.iter().map(|(id, _)| id)) {
            let Some(replica) = self.replicas.get_mut(id) else { continue };
            let item = replica.item.clone();
            let is_current = item.is_current(&self.me.mesh);
            let was_orphan = core::mem::replace(&mut replica.is_orphan, !is_current || is_convicted(item.origin()));
            if is_current && replica.is_own != (item.origin() == self.me.name()) && replica.target.is_none() {
                replica.is_own = !replica.is_own;
            }
            if replica.is_orphan || was_orphan {
                let cost = if replica.is_orphan { 0 } else { item.contents().cost() };
                self.quota.charge(item.origin_key, &mut replica.charged, cost);
            }
            if replica.is_orphan && !replica.is_own && !replica.is_in_place {
                self.withdraw(id);
            } else if replica.is_orphan && !replica.is_own && replica.is_staged && !replica.item.is_packed() {
                self.set_stage(id, Stage::Decayed);
            }
        }
        for mark in Vec::from_iter(self.marks.iter().filter(|mark| !mark.is_applied).cloned()) {
            let is_there = mark.item.label().once
                || self.find(&mark.item).is_some_and(|(_, it)| matches!(it.stage, Stage::Stored));
            if is_there && mark.item.is_current(&self.me.mesh) && !is_convicted(mark.item.origin()) {
                self.queue_hook(&mark.item);
            } else {
                self.hooks.remove(&mark.item);
            }
        }
        self.note_room();
    }

    /// All the items that it has a copy or a mark of.
    pub fn known_items(&self) -> Vec<Arc<Item>> {
        let replicas = self.replicas.iter().filter(|(_, it)| !matches!(it.stage, Stage::HandedOver));
        self.marks.iter().map(|mark| &mark.item).chain(replicas.map(|(_, it)| &it.item)).cloned().collect()
    }

    /// The highest number among the items of its own that it still has.
    pub fn highest_own_number(&self) -> u64 {
        self.own_items().map(|item| item.number()).max().unwrap_or(0)
    }

    fn own_items(&self) -> impl Iterator<Item = &Arc<Item>> {
        let marks = self.marks.iter().filter(|mark| mark.is_own).map(|mark| &mark.item);
        marks.chain(self.replicas.iter().filter(|(_, it)| it.is_own).map(|(_, it)| &it.item))
    }

    /// What this router has signed under a name or key that it no longer has, in order.
    pub fn own_orphans(&self) -> Vec<Arc<Item>> {
        let mut orphans = Vec::from_iter(self.own_items().filter(|item| !item.is_current(&self.me.mesh)).cloned());
        crate::order::sort_by_key(&mut orphans, |item| item.version);
        orphans
    }

    /// Has what this router keeps for one of its own items stand for the same item, signed again.
    pub fn rebind(&mut self, old: &Item, new: &Arc<Item>) {
        if !matches!(old.action, Action::Push(_)) {
            self.marks.remove(&mut self.storage.state, old);
            return self.keep_end(new);
        }
        let Some(id) = self.replicas.find(old).filter(|_| self.replicas.find(new).is_none()) else { return };
        self.set_stage(id, Stage::Spare);
        let Some(mut replica) = self.replicas.remove(id) else { return };
        self.quota.charge(old.origin_key, &mut replica.charged, 0);
        self.quota.charge(new.origin_key, &mut replica.charged, new.contents().cost());
        (replica.item, replica.is_orphan, replica.is_wanted) = (new.clone(), false, true);
        replica.save(&mut self.storage.items);
        let stage = if replica.index.is_some() { Stage::Auditing(Cursor::default()) } else { Stage::Fetching };
        let id = self.replicas.add(*replica);
        self.set_stage(id, stage);
        self.storage.ticket();
    }

    /// Saves a removal, or the end of hand-overs.
    pub fn keep_end(&mut self, item: &Arc<Item>) {
        if self.marks.get(item).is_none_or(|mark| mark.item.version != item.version) {
            self.marks.set(&mut self.storage.state, Mark::of_end(item, item.origin() == self.me.name()));
            self.storage.ticket();
        }
    }

    /// Notes whether the order of two of this router's pushes of a name is unknown.
    pub fn set_conflict(&mut self, item: &Item, is_unknown: bool) {
        let key = Key::new(kind::CONFLICT, item.slot.prefix());
        if is_unknown {
            self.conflicts.insert(key.id, item.name().into());
            self.storage.items.put(key, item.name().into());
        } else if self.conflicts.remove(&key.id).is_some() {
            self.storage.items.remove(key);
        }
    }

    pub fn conflicts(&self) -> impl Iterator<Item = &String> {
        self.conflicts.values()
    }

    /// Acts on an item that has come into `entries`, or has left them.
    pub fn follow(&mut self, entries: &Entries, item: &Arc<Item>) {
        let is_own = item.origin() == self.me.name();
        self.changed_origins.insert(item.origin_key);
        match item.action {
            Action::Close(_) if is_own && entries.get(&item.version).is_some() => self.keep_end(item),
            Action::Close(_) => {}
            Action::Push(_) if item.label().once => self.follow_hand_over(entries, item, is_own),
            _ => self.follow_name(entries, item, is_own),
        }
    }

    /// The items whose names are due for another [look](Holdings::follow).
    pub fn take_rechecks(&mut self, timer: &mut Timer) -> Vec<Arc<Item>> {
        let mut due = Vec::new();
        self.rechecks.retain(|_, (at, item)| {
            let is_waiting = timer.wait_until(*at);
            due.extend((!is_waiting).then(|| item.clone()));
            is_waiting
        });
        due
    }

    fn follow_hand_over(&mut self, entries: &Entries, item: &Arc<Item>, is_own: bool) {
        let (is_open, id) = (entries.get(&item.version).is_some(), self.replicas.find(item));
        let (replica, mark) = (id.and_then(|id| self.get(id)), self.marks.get(item).cloned());
        let is_handed_over = replica.is_some_and(|it| matches!(it.stage, Stage::HandedOver));
        if !is_open {
            if let Some(id) = id.filter(|_| replica.is_some_and(|it| it.target.is_none())) {
                self.forget(id);
                self.note_room();
            }
            if let Some(end) = entries.end_of(item).filter(|_| mark.is_some()) {
                self.keep_end(end);
            }
            if mark.is_some_and(|mark| mark.is_applied && mark.item.version == item.version) {
                self.marks.remove(&mut self.storage.state, item);
            }
        } else if !is_own && item.is_for(self.me.name()) {
            match (id, mark) {
                (None, None) => self.begin(item, false),
                // The power failed after it had moved to its place, and before anybody was told.
                (Some(id), None) if is_handed_over => self.arrive(id, true),
                (None, Some(mark)) if mark.item.version < item.version => {
                    self.hooks.remove(&mark.item);
                    self.marks.set(&mut self.storage.state, Mark { item: item.clone(), ..mark });
                    self.queue_hook(item);
                }
                _ => {}
            }
        }
    }

    fn follow_name(&mut self, entries: &Entries, item: &Arc<Item>, is_own: bool) {
        let slot = item.slot;
        if let Some(removal) = entries.removal(&slot) {
            self.carry_out(removal, is_own);
        } else if item.is_removal() && self.marks.get(item).is_some_and(|mark| mark.item.version == item.version) {
            self.marks.remove(&mut self.storage.state, item);
        }
        let wanted: Vec<&Arc<Item>> = match is_own {
            true => entries.stages(&slot).iter().collect(),
            false => entries.newest_for(&slot, self.me.name()).into_iter().collect(),
        };
        let mut unwanted = Vec::new();
        for id in Vec::from_iter(self.replicas.of_slot(slot).map(|(id, _)| id)) {
            let Some(replica) = self.replicas.get_mut(id).filter(|it| !it.is_unpublished) else { continue };
            let is_wanted = wanted.iter().any(|item| item.version == replica.item.version);
            if core::mem::replace(&mut replica.is_wanted, is_wanted) && !is_wanted && is_own {
                replica.active_at = self.now;
            }
            if !is_wanted && !replica.is_orphan {
                unwanted.push(id);
            } else if is_wanted && matches!(replica.stage, Stage::Spare | Stage::Decayed) {
                self.admit(id);
            }
        }
        let must_wait = if is_own { self.retire_own(&unwanted) } else { self.retire(&unwanted, !wanted.is_empty()) };
        for item in wanted.into_iter().filter(|_| !must_wait) {
            if self.replicas.find(item).is_none() {
                self.begin(item, is_own);
            }
        }
    }

    /// Removes all that a removal takes back, in its place too.
    fn carry_out(&mut self, removal: &Arc<Item>, is_own: bool) {
        let earlier = self.replicas.of_slot(removal.slot).filter(|(_, it)| removal.ends(&it.item));
        let earlier = Vec::from_iter(earlier.map(|(id, _)| id));
        let mark = self.marks.get(removal).filter(|mark| removal.ends(&mark.item)).cloned();
        if earlier.is_empty() && mark.is_none() && !is_own {
            return;
        }
        let has_later = self.replicas.of_slot(removal.slot).any(|(id, it)| !earlier.contains(&id) && it.is_in_place);
        let mut paths = Vec::from_iter(
            mark.iter().filter(|it| it.item.is_version()).map(|it| format!("{}/{}", removal.origin(), it.target)),
        );
        for replica in earlier.into_iter().filter_map(|id| self.forget(id)).collect::<Vec<_>>() {
            paths.extend(replica.target.is_some().then(|| replica.public_path()));
        }
        if !paths.is_empty() && !has_later {
            paths.iter().for_each(|path| self.storage.discard(path));
            self.changes.push(Change::Removed(removal.clone()));
        }
        if mark.is_some() || self.marks.get(removal).is_none() {
            self.keep_end(removal);
            self.removing.push((self.storage.ticket(), removal.clone()));
        }
        self.note_room();
    }

    fn recheck(&mut self, item: &Arc<Item>, at: u64) {
        let (known, _) = self.rechecks.entry(item.slot).or_insert((at, item.clone()));
        *known = at.min(*known);
    }

    /// An origin keeps a replaced version for a moment, and for as long as it is being fetched. A file that is pushed
    /// faster than its link carries it would otherwise never arrive.
    fn retire_own(&mut self, unwanted: &[ReplicaId]) -> bool {
        let mut lingering = Vec::from_iter(unwanted.iter().filter_map(|id| Some((self.get(*id)?.active_at, *id))));
        crate::order::sort_by_key(&mut lingering, |it| core::cmp::Reverse(*it));
        for (rank, (active_at, id)) in lingering.into_iter().enumerate() {
            let until = active_at + self.me.mesh.stall();
            match self
                .get(id)
                .filter(|it| matches!(it.stage, Stage::Stored) && self.now < until && rank < MOST_LINGERING)
            {
                Some(replica) => self.recheck(&replica.item.clone(), until),
                None => _ = self.forget(id),
            }
            self.note_room();
        }
        false
    }

    /// Sets replaced downloads aside. Returns whether one is to be finished first, since the one before it was replaced too.
    fn retire(&mut self, unwanted: &[ReplicaId], has_successor: bool) -> bool {
        let (mut must_wait, mut spares) = (false, Vec::new());
        for id in unwanted.iter().copied() {
            let Some(replica) = self.get(id) else { continue };
            let (item, until) = (replica.item.clone(), replica.active_at + 2 * self.me.mesh.stall());
            let is_going_on = match replica.stage {
                Stage::Refused(_) | Stage::Spare | Stage::Decayed | Stage::Stored => false,
                Stage::Syncing(..) | Stage::Committing(_) => true,
                Stage::Fetching => replica.follows_unfinished && self.now < until,
                _ => replica.follows_unfinished && !replica.is_in_place,
            };
            if !has_successor || !item.is_for(self.me.name()) {
                self.withdraw(id);
            } else if is_going_on {
                must_wait = true;
                self.recheck(&item, until.max(self.now + self.me.mesh.stall()));
            } else if !replica.is_in_place {
                spares.push((replica.bytes_held(), id));
            } else if replica.is_staged && !item.is_packed() {
                self.set_stage(id, Stage::Decayed);
            }
        }
        crate::order::sort_by_key(&mut spares, |spare| *spare);
        if let Some((_, fullest)) = spares.pop() {
            self.set_stage(fullest, Stage::Spare);
        }
        spares.into_iter().for_each(|(_, id)| self.withdraw(id));
        must_wait
    }

    pub(super) fn drop_spares(&mut self, id: ReplicaId) -> bool {
        let Some(slot) = self.get(id).filter(|it| !it.item.label().once).map(|it| it.item.slot) else { return false };
        let spares = self.replicas.of_slot(slot).filter(|(_, it)| matches!(it.stage, Stage::Spare));
        let spares = Vec::from_iter(spares.map(|(id, _)| id));
        spares.iter().for_each(|spare| self.withdraw(*spare));
        !spares.is_empty()
    }

    /// Forgets a replica. What is in its place goes too, unless that is another replica's.
    fn withdraw(&mut self, id: ReplicaId) {
        let is_shared = !self.predecessors(id).is_empty();
        let Some(replica) = self.forget(id).filter(|it| it.target.is_some() && !it.item.label().once) else { return };
        if !is_shared {
            self.storage.discard(&replica.public_path());
        }
    }

    /// Removes the orphans of one origin, or of all. Returns how many there were.
    pub fn drop_orphans(&mut self, origin: Option<OriginKey>) -> usize {
        let is_meant = |item: &Item| origin.is_none_or(|origin| item.origin_key == origin);
        let orphans = self
            .replicas
            .iter()
            .filter(|(_, it)| it.is_orphan && is_meant(&it.item) && !matches!(it.stage, Stage::HandedOver));
        let orphans = Vec::from_iter(orphans.map(|(id, it)| (id, it.item.clone())));
        for (id, item) in &orphans {
            self.withdraw(*id);
            if self.marks.get(item).is_some_and(|mark| mark.item.version == item.version) {
                self.marks.remove(&mut self.storage.state, item);
            }
            // This fails while it has something else in it.
            _ = self.storage.store.remove(item.origin());
        }
        self.storage.ticket();
        orphans.len()
    }

    fn begin(&mut self, item: &Arc<Item>, is_own: bool) {
        let mut replica = Replica::new(item.clone(), self.rng.array(), is_own);
        replica.follows_unfinished = self.replicas.of_slot(item.slot).any(|(_, it)| matches!(it.stage, Stage::Spare));
        let id = self.replicas.add(replica);
        self.admit(id);
    }

    /// Has a replica count as this many bytes, if its origin has room for them. A copy that is being mended always has.
    pub(super) fn charge(&mut self, id: ReplicaId, bytes: u64) -> Result<()> {
        let Some(replica) = self.get(id) else { return Ok(()) };
        let (origin, more) = (replica.item.origin_key, bytes.saturating_sub(replica.charged));
        if more > 0 && !replica.is_in_place {
            if self.quota.check(origin, more).is_err() {
                self.drop_spares(id);
            }
            self.quota.check(origin, more)?;
            self.quota.spend_writes(origin, more, self.now)?;
        }
        if let Some(replica) = self.replicas.get_mut(id).filter(|replica| !replica.is_in_place) {
            self.quota.charge(origin, &mut replica.charged, bytes);
        }
        Ok(())
    }

    /// Begins to fetch a replica, if there is room.
    pub(super) fn admit(&mut self, id: ReplicaId) {
        let Some(item) = self.get(id).map(|replica| replica.item.clone()) else { return };
        // How much it shares with the version before shows only in its index.
        let cost =
            if self.predecessors(id).is_empty() { item.contents().cost() } else { item.contents().index_len.into() };
        if let Err(cause) = self.charge(id, cost) {
            return self.refuse(id, &cause.to_string());
        }
        let Some(replica) = self.replicas.get_mut(id) else { return };
        (replica.active_at, replica.is_staged) = (self.now, true);
        replica.is_resumed = replica.index.is_some();
        replica.has_namesake =
            item.is_version() && self.storage.store.about(&replica.public_path()).is_ok_and(|it| it.is_some());
        replica.save(&mut self.storage.items);
        let derived = || item.has_fixed_chunks().then(|| Index::open(&item, Vec::new()).ok().map(Arc::new)).flatten();
        match replica.index.clone().or_else(derived) {
            Some(index) => self.take_index(id, index),
            None => self.set_stage(id, Stage::Fetching),
        }
    }
}
