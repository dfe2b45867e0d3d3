//! Puts a whole item where its users expect it, in one step, and records that it has come.

use super::holdings::{Change, Holdings};
use super::hooks::Arrival;
use super::replica::{Stage, Unpacking, join};
use super::replicas::ReplicaId;
use super::state::Mark;
use super::storage::{Budget, Storage};
use crate::Result;
use crate::mesh::catalog::folder::{Entry, EntryKind, Part, Unpacker};
use crate::mesh::catalog::{HookState, Index, Item, Version, slot_of};

/// Hand-overs of one origin that count against the quota. Beyond that the oldest are forgotten.
const MOST_HANDED_OVER: usize = 4096;
/// Bytes in one part of a path.
const LONGEST_NAME: usize = 255;

/// A published file is read-only, since it is the router's only copy.
fn mode_of(entry: &Entry, is_handed_over: bool) -> u32 {
    let mode = match entry.kind {
        EntryKind::Folder => 0o755,
        EntryKind::Executable => 0o555,
        EntryKind::File => 0o444,
    };
    (mode | if is_handed_over { 0o200 } else { 0 }) & if entry.is_private { 0o700 } else { 0o777 }
}

impl Storage {
    /// Makes a folder or an empty file, if that is what the entry is, and gives it its mode.
    fn complete(&mut self, path: &str, entry: &Entry, is_handed_over: bool) -> Result<()> {
        if entry.kind == EntryKind::Folder {
            self.store.make_folder(path)?;
        } else if entry.len == 0 && self.store.about(path)?.is_none() {
            self.store.write(path, 0, &[])?;
        }
        self.store.set_mode(path, mode_of(entry, is_handed_over))
    }

    fn replace(&mut self, from: &str, to: &str, is_folder: bool) -> Result<()> {
        if self.store.about(to)?.is_none_or(|old| !old.is_folder && !is_folder) {
            self.store.rename(from, to)?;
            // Between two paths of one file, a rename does nothing.
            return self.store.remove(from);
        }
        // After a power cut, the old files must not be found where a download is expected.
        let (new, old) = (self.trash_path(), self.trash_path());
        self.store.rename(from, &new)?;
        let outcome = if self.store.exchange(&new, to) {
            Ok(())
        } else {
            self.store
                .rename(to, &old)
                .and_then(|()| self.store.rename(&new, to).inspect_err(|_| _ = self.store.rename(&old, to)))
        };
        self.discard(&new);
        self.discard(&old);
        outcome
    }
}

impl Holdings {
    /// The other replicas of its name that have a place among the origin's items.
    pub(super) fn predecessors(&self, id: ReplicaId) -> Vec<ReplicaId> {
        let Some(replica) = self.replicas.get(id).filter(|it| !it.item.label().once) else { return Vec::new() };
        let others = self.replicas.of_slot(replica.item.slot).filter(|(other, it)| *other != id && it.target.is_some());
        others.map(|(other, _)| other).collect()
    }

    pub(super) fn begin_placing(&mut self, id: ReplicaId) {
        let stage = if self.get(id).is_some_and(|replica| replica.item.is_packed()) {
            let (unpacker, root) = (Unpacker::of_any_depth(), self.storage.trash_path());
            Stage::Unpacking(Unpacking { unpacker, root, next_chunk: 0, file: Default::default() }.into())
        } else {
            Stage::Finishing(0)
        };
        self.set_stage(id, stage);
    }

    pub(super) fn finish(&mut self, id: ReplicaId, index: &Index, at: usize, budget: &mut Budget) -> Result<()> {
        let Some(replica) = self.replicas.get_mut(id) else { return Ok(()) };
        let Some(file) = index.files.get(at) else {
            let root = replica.staged_path();
            return self.claim_name(id, root);
        };
        let path = join(&replica.staged_path(), &file.entry.path);
        budget.spend(0);
        if replica.borrowed[at] {
            self.storage.store.remove(&path)?;
            replica.borrowed[at] = false;
            if !self.storage.store.link(&join(&replica.public_path(), &file.entry.path), &path) {
                // The files are copied instead.
                self.can_link = false;
                replica.borrowed.fill(false);
                replica.is_resumed = true;
                replica.hold_all(false);
                self.set_stage(id, Stage::Gathering(0));
                return Ok(());
            }
        }
        replica.stage = Stage::Finishing(at + 1);
        self.storage.complete(&path, &file.entry, replica.item.label().once)
    }

    pub(super) fn unpack(&mut self, id: ReplicaId, index: &Index, budget: &mut Budget) -> Result<()> {
        let Some(replica) = self.replicas.get_mut(id) else { return Ok(()) };
        let Stage::Unpacking(unpacking) = &replica.stage else { return Ok(()) };
        if unpacking.next_chunk as usize == index.chunks.len() {
            let root = unpacking.root.clone();
            unpacking.unpacker.check_end()?;
            self.storage.store.make_folder(&root)?;
            return self.claim_name(id, root);
        }
        let bytes = replica.read(&mut *self.storage.store, unpacking.next_chunk, budget);
        let bytes = bytes.ok_or_else(|| error!(System, "the store has lost a part of it"))?;
        let (Stage::Unpacking(unpacking), mut rest) = (&mut replica.stage, &bytes[..]) else { return Ok(()) };
        unpacking.next_chunk += 1;
        while let Some(part) = unpacking.unpacker.next_part(&mut rest)? {
            let (path, len) = &mut unpacking.file;
            match part {
                Part::Entry(entry) => {
                    (*path, *len) = (join(&unpacking.root, &entry.path), 0);
                    // It stays writable, since its bytes are yet to come.
                    self.storage.complete(path, &Entry { len: 0, ..entry }, true)?;
                }
                Part::Data(data) => {
                    self.storage.store.write(path, *len, data)?;
                    *len += data.len() as u64;
                }
            }
        }
        Ok(())
    }

    /// The item's name, or that name with a number, whichever nothing else has.
    fn free_name(&mut self, item: &Item) -> Result<String> {
        let (mut name, mut number) = (item.name().to_owned(), item.number());
        loop {
            let slot = slot_of(item.origin(), &name);
            let is_published = self.replicas.of_slot(slot).next().is_some()
                || self.marks.of_slot(&slot).is_some_and(|it| it.item.is_version());
            if !is_published && self.storage.store.about(&format!("{}/{name}", item.origin()))?.is_none() {
                return Ok(name);
            }
            let suffix = format!(".{number}");
            let end = (0..=item.name().len().min(LONGEST_NAME - suffix.len()))
                .rfind(|end| item.name().is_char_boundary(*end));
            name = format!("{}{suffix}", &item.name()[..end.unwrap_or(0)]);
            number += 1;
        }
    }

    /// Records where the item is to go, and waits until that and its bytes, which are at `root`, are safe.
    fn claim_name(&mut self, id: ReplicaId, root: String) -> Result<()> {
        let Some(replica) = self.replicas.get(id) else { return Ok(()) };
        let (item, path) = (replica.item.clone(), replica.public_path());
        let is_ours = replica.target.is_some()
            || replica.is_unchanged
            || !self.predecessors(id).is_empty()
            || self.marks.get(&item).is_some_and(|mark| mark.item.is_version());
        let target = if item.label().once { self.free_name(&item)? } else { item.name().to_owned() };
        if !item.label().once && !is_ours && self.storage.store.about(&path)?.is_some() {
            // It may be a hand-over, which belongs to the receiver.
            let aside = format!("{}/{}", item.origin(), self.free_name(&item)?);
            self.storage.store.rename(&path, &aside)?;
            self.log.write(format_args!("{path} is in the way of a published item, and is now {aside}"));
        }
        if let Some(replica) = self.replicas.get_mut(id) {
            replica.target = Some(target);
            replica.save(&mut self.storage.items);
        }
        let stage = Stage::Syncing(self.storage.ticket(), root);
        self.set_stage(id, stage);
        Ok(())
    }

    pub(super) fn place(&mut self, id: ReplicaId, budget: &mut Budget) -> Result<()> {
        let Some(replica) = self.replicas.get(id) else { return Ok(()) };
        let Stage::Syncing(_, root) = &replica.stage else { return Err(error!(State, "it is not ready")) };
        let (item, root, path) = (replica.item.clone(), root.clone(), replica.public_path());
        budget.spend(0);
        if item.label().once && self.marks.get(&item).is_some() {
            // It has come before, under another number.
            self.forget(id);
            return Ok(());
        } else if item.label().once && self.storage.store.about(&path)?.is_some() {
            return self.claim_name(id, root);
        }
        let predecessors = self.predecessors(id);
        // A name that differs in letter case goes first, since the store may take both for one.
        for old in predecessors.iter().filter_map(|old| self.replicas.get(*old)).filter(|old| old.public_path() != path)
        {
            self.storage.discard(&old.public_path());
        }
        self.storage.replace(&root, &path, item.label().kind == crate::mesh::catalog::ItemKind::Folder)?;
        for old in predecessors {
            self.forget(old);
            self.note_room();
        }
        if let Some(replica) = self.replicas.get_mut(id) {
            replica.is_staged = item.is_packed();
            replica.is_in_place = true;
            replica.save(&mut self.storage.items);
            self.quota.charge(item.origin_key, &mut replica.charged, item.contents().cost());
        }
        let stage = Stage::Committing(self.storage.ticket());
        self.set_stage(id, stage);
        Ok(())
    }

    /// Counts a replica as stored. `is_placed` says that it has just been put in its place, and not only read through.
    pub(super) fn arrive(&mut self, id: ReplicaId, is_placed: bool) {
        let Some(replica) = self.replicas.get_mut(id) else { return };
        let (item, name) = (replica.item.clone(), replica.target.clone().unwrap_or_default());
        let is_handed_over = item.label().once && !replica.is_own;
        (replica.is_damaged, replica.failed_audits, replica.refusals) = (false, 0, 0);
        replica.settled_at = Some(self.now);
        let is_new = !replica.is_own && !replica.is_orphan && self.set_mark(id);
        self.set_stage(id, if is_handed_over { Stage::HandedOver } else { Stage::Stored });
        if is_placed || is_new {
            self.changes.push(Change::Stored { item: item.clone(), name });
        }
        if is_handed_over {
            self.let_go(id);
        } else if let Some((at, _)) = self.rechecks.get_mut(&item.slot) {
            *at = self.now;
        }
    }

    /// Returns whether the mark is new.
    pub(super) fn set_mark(&mut self, id: ReplicaId) -> bool {
        let Some(replica) = self.replicas.get(id) else { return false };
        let (item, old) = (replica.item.clone(), self.marks.get(&replica.item));
        let content = replica.index.as_ref().map(|index| index.content).unwrap_or_default();
        let is_outdone = |old: &Mark| {
            old.item.version >= item.version && old.item.is_current(&self.me.mesh) && old.item.is_for(self.me.name())
        };
        let is_new = !old.is_some_and(is_outdone);
        if is_new {
            // An item of version 2 has other chunks, and so another digest for the same bytes.
            let is_same = |old: &Mark| old.content == content || (replica.is_unchanged && old.item.has_fixed_chunks());
            let is_applied = !self.has_hook_for(item.origin()) || old.is_some_and(|old| old.is_applied && is_same(old));
            let target = replica.target.clone().unwrap_or_default();
            self.marks
                .set(&mut self.storage.state, Mark { item: item.clone(), content, is_applied, is_own: false, target });
            self.storage.ticket();
        }
        self.queue_hook(&item);
        is_new
    }

    /// Has the hook run for an item that is in its place, unless it has.
    pub(super) fn queue_hook(&mut self, item: &Item) {
        let state = self.hook_origins.first_state(&self.me.mesh, item.origin());
        match self.marks.get(item).filter(|mark| mark.item.version == item.version && !mark.is_applied) {
            Some(mark) if state != HookState::None => {
                let path = format!("{}/{}", item.origin(), mark.target);
                self.hooks.add(Arrival { item: mark.item.clone(), path, digest: mark.content }, state, self.now);
            }
            _ => self.hooks.remove(item),
        }
    }

    /// Keeps no more of a hand-over than the quota needs.
    fn let_go(&mut self, id: ReplicaId) {
        self.replicas.unlist_chunks(id);
        let Some(replica) = self.replicas.get_mut(id) else { return };
        replica.forget_index(&mut self.storage.items);
        let origin = replica.item.origin_key;
        let all = self.replicas.of_origin(origin, Version::numbered(0, u64::MAX));
        let handed_over = Vec::from_iter(all.filter(|(_, it)| matches!(it.stage, Stage::HandedOver)).map(|(id, _)| id));
        if handed_over.len() > MOST_HANDED_OVER {
            self.forget(handed_over[0]);
        }
    }

    /// The next arrival whose hook is to run.
    pub fn start_hook(&mut self) -> Option<Arrival> {
        loop {
            let arrival = self.hooks.start(self.now)?;
            let is_gone = arrival.item.label().once && self.storage.store.about(&arrival.path) == Ok(None);
            if !is_gone && self.marks.get(&arrival.item).is_some_and(|mark| !mark.is_applied) {
                return Some(arrival);
            }
            self.apply(&arrival);
            self.end_hook(&arrival, None);
        }
    }

    /// Records that the hook need not run again for these bytes.
    pub fn apply(&mut self, arrival: &Arrival) {
        if let Some(mark) =
            self.marks.get(&arrival.item).filter(|mark| mark.content == arrival.digest && !mark.is_applied)
        {
            self.hooks.remove(&mark.item);
            self.marks.set(&mut self.storage.state, Mark { is_applied: true, ..mark.clone() });
            self.storage.ticket();
        }
        self.hooks.remove(&arrival.item);
        self.note_hook(&arrival.item);
    }

    /// `failure` says why the hook has not succeeded.
    pub fn end_hook(&mut self, arrival: &Arrival, failure: Option<&str>) {
        self.hooks.end(&arrival.item, failure, self.now);
        self.note_hook(&arrival.item);
    }

    fn note_hook(&mut self, item: &Item) {
        self.changed_origins.insert(item.origin_key);
        if let Some(replica) = self.replicas.find(item).and_then(|id| self.replicas.get_mut(id)) {
            replica.settled_at = Some(self.now);
        }
    }

    /// The arrivals whose hooks wait until the router is told whose items they are for.
    pub fn held_hooks(&self) -> usize {
        self.hooks.held()
    }
}
