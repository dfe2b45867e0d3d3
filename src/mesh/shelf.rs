//! The items that a router knows, and what it has of each in its store.
//!
//! Under each copy's id the store has `data-ID`, and the item as `item-ID` while it is incomplete or `kept-ID` after.

use super::event::Event;
use super::home::Home;
use super::item::Item;
use super::records::{Chunks, Holding};
use super::store::load;
use crate::crypto::Digest;
use crate::manifest::NodeId;
use crate::{Result, limits, text};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// Bytes that are read and hashed in one step, so that the links get their turn.
pub(super) const BYTES_PER_STEP: usize = 2 << 20;
/// The gap between two questions to a store that is still finishing.
pub(super) const FINISH_GAP_MS: u64 = 5;
/// The bytes of one origin's items, less their data, that a router keeps.
const RECORD_BYTES_PER_ORIGIN: usize = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Stage {
    /// It is for other routers.
    Elsewhere,
    /// The router looks for its chunks in what it has already, from this one on.
    Checking(u32),
    Fetching,
    /// Every chunk has come. The router reads them back from this one on, since the store may have changed meanwhile.
    Verifying(u32),
    Storing,
    Stored {
        serves: bool,
    },
    Refused {
        retry_at: u64,
    },
}

/// The latest item under one name of one origin.
pub(super) struct Slot {
    pub item: Arc<Item>,
    /// Whether it is signed with the key that its origin has now. If not, any item that is replaces it.
    pub is_genuine: bool,
    pub stage: Stage,
    id: String,
    has: Vec<bool>,
    /// An earlier item that is stored in full, with its id.
    kept: Option<(Arc<Item>, String)>,
    refusals: u32,
    /// Whether it has been fetched again for damage. A store that damages it twice refuses it.
    was_damaged: bool,
}

pub(super) fn data(id: &str) -> String {
    format!("data-{id}")
}

fn discard(home: &mut Home, id: &str) {
    for kind in ["item", "kept", "data"] {
        // Whatever stays is removed at the next start.
        _ = home.store.remove(&format!("{kind}-{id}"));
    }
}

/// The chunk of `item`, if the copy with this id has the same bytes in that place.
fn read_chunk(home: &mut Home, id: &str, item: &Item, chunk: u32) -> Option<Vec<u8>> {
    let (offset, len) = item.place(chunk);
    let mut bytes = vec![0; len];
    (home.store.read(&data(id), offset, &mut bytes).ok()? == len && item.has_chunk(chunk, &bytes)).then_some(bytes)
}

impl Slot {
    pub fn has(&self, chunk: u32) -> bool {
        matches!(self.stage, Stage::Stored { serves: true }) || self.has.get(chunk as usize) == Some(&true)
    }

    pub fn lacking(&self) -> Chunks {
        Chunks::of(self.item.chunks(), |chunk| !self.has(chunk))
    }

    /// Whether it has chunks to give, or will have.
    pub fn can_serve(&self) -> bool {
        !matches!(self.stage, Stage::Elsewhere | Stage::Refused { .. } | Stage::Stored { serves: false })
    }

    pub fn bytes_held(&self) -> u64 {
        (0..self.item.chunks()).filter(|chunk| self.has(*chunk)).map(|chunk| self.item.place(chunk).1 as u64).sum()
    }

    /// The latest item that is stored in full, and the id of its copy.
    pub fn stored(&self) -> Option<(&Arc<Item>, &str)> {
        let kept = self.kept.as_ref().map(|(item, id)| (item, &id[..]));
        if matches!(self.stage, Stage::Stored { .. }) { Some((&self.item, &self.id)) } else { kept }
    }

    /// What it counts against the quota. An item takes the place of the one before it.
    fn size(&self) -> u64 {
        let own = if matches!(self.stage, Stage::Elsewhere | Stage::Refused { .. }) { 0 } else { self.item.size() };
        own.max(self.kept.as_ref().map_or(0, |(item, _)| item.size()))
    }

    fn refuse(&mut self, home: &mut Home, reason: &str) -> Result<()> {
        discard(home, &self.id);
        self.has.clear();
        self.stage =
            Stage::Refused { retry_at: home.now + (u64::from(home.mesh.params().give_up_ms) << self.refusals.min(7)) };
        self.refusals += 1;
        self.was_damaged = false;
        home.note(format_args!("cannot store {}/{}: {reason}", self.item.origin(), self.item.name()));
        home.notify(Event::Refused { item: self.item.clone(), router: home.my_name().into(), reason: reason.into() });
        home.say(&self.item, Holding::refusal(reason))
    }

    /// Takes a chunk that matches the item.
    pub fn put(&mut self, home: &mut Home, chunk: u32, bytes: &[u8]) -> Result<()> {
        if self.has.get(chunk as usize) != Some(&false) {
            return Ok(());
        } else if let Err(cause) = home.store.write(&data(&self.id), self.item.place(chunk).0, bytes) {
            return self.refuse(home, &cause.to_string());
        }
        self.has[chunk as usize] = true;
        if self.has[chunk as usize..].iter().chain(&self.has).all(|has| *has) {
            self.stage = Stage::Verifying(0);
            home.wake();
        }
        Ok(())
    }

    /// A chunk to send. `None` if the copy has been changed behind the router's back; it then serves no more.
    pub fn read(&mut self, home: &mut Home, chunk: u32) -> Result<Option<Vec<u8>>> {
        let bytes = read_chunk(home, &self.id, &self.item, chunk);
        if bytes.is_none() && matches!(self.stage, Stage::Stored { .. }) {
            home.note(format_args!(
                "its copy of {}/{} has changed, so it serves it no more",
                self.item.origin(),
                self.item.name()
            ));
            self.stage = Stage::Stored { serves: false };
            home.say(&self.item, Holding::HasStored)?;
        } else if bytes.is_none() {
            self.refuse(home, "the store has lost a part of it")?;
        }
        Ok(bytes)
    }

    /// Looks for chunks in what an earlier life has received, and in the item before this one.
    fn check(&mut self, home: &mut Home, mut chunk: u32) -> Result<()> {
        let mut bytes_left = BYTES_PER_STEP;
        while matches!(self.stage, Stage::Checking(_)) && chunk < self.item.chunks() && bytes_left > 0 {
            if read_chunk(home, &self.id, &self.item, chunk).is_some() {
                self.has[chunk as usize] = true;
            } else if let Some(bytes) = self.kept.as_ref().and_then(|(_, id)| read_chunk(home, id, &self.item, chunk)) {
                self.put(home, chunk, &bytes)?;
            }
            bytes_left = bytes_left.saturating_sub(self.item.place(chunk).1);
            chunk += 1;
        }
        if matches!(self.stage, Stage::Checking(_)) {
            let done = if self.has.contains(&false) { Stage::Fetching } else { Stage::Verifying(0) };
            self.stage = if chunk < self.item.chunks() { Stage::Checking(chunk) } else { done };
        }
        home.wake();
        Ok(())
    }

    /// Reads the copy back, and has whatever is wrong in it fetched again.
    fn verify(&mut self, home: &mut Home, first: u32) -> Result<()> {
        home.wake();
        let count = BYTES_PER_STEP.div_ceil(self.item.place(0).1.max(1)) as u32;
        let end = self.item.chunks().min(first + count);
        for chunk in first..end {
            self.has[chunk as usize] = read_chunk(home, &self.id, &self.item, chunk).is_some();
        }
        if end < self.item.chunks() {
            self.stage = Stage::Verifying(end);
            return Ok(());
        }
        self.conclude(home)
    }

    /// Decides what follows once `has` says what is really in the store.
    fn conclude(&mut self, home: &mut Home) -> Result<()> {
        let is_too_long = home.store.read(&data(&self.id), self.item.size(), &mut [0]) != Ok(0);
        if !is_too_long && !self.has.contains(&false) {
            self.stage = Stage::Storing;
            return Ok(());
        }
        if core::mem::replace(&mut self.was_damaged, true) {
            return self.refuse(home, "the store does not keep what is written to it");
        }
        home.note(format_args!("its copy of {}/{} is damaged, and is mended", self.item.origin(), self.item.name()));
        self.stage = Stage::Fetching;
        if is_too_long {
            // A store cannot shorten anything.
            discard(home, &self.id);
            self.stage = Stage::Refused { retry_at: home.now };
        }
        Ok(())
    }

    fn store(&mut self, home: &mut Home) -> Result<()> {
        let saved = |home: &mut Home| home.store.save(&format!("kept-{}", self.id), self.item.bytes());
        match home.store.finish(&data(&self.id), Some(&self.item)) {
            Ok(false) => {
                home.is_due(home.now + FINISH_GAP_MS);
                return Ok(());
            }
            Ok(true) => {}
            Err(cause) => return self.refuse(home, &cause.to_string()),
        }
        // The item is in place either way. Without the record, the next start finds it complete and stores it again.
        if saved(home).is_ok() {
            _ = home.store.remove(&format!("item-{}", self.id));
        }
        if let Some((_, id)) = self.kept.take() {
            discard(home, &id);
        }
        self.has = Vec::new();
        self.stage = Stage::Stored { serves: true };
        home.notify(Event::Stored { item: self.item.clone() });
        home.say(&self.item, Holding::Serves)
    }
}

#[derive(Default)]
pub(super) struct Shelf {
    pub slots: BTreeMap<Digest, Slot>,
}

impl Shelf {
    /// Reads what earlier lives have stored, and removes what they left half made.
    pub fn load(home: &mut Home) -> Result<Self> {
        let (names, mut shelf, mut found) = (home.store.list()?, Self::default(), Vec::new());
        for name in &names {
            let Some((kind @ ("item" | "kept"), id)) = name.split_once('-') else { continue };
            match Item::peek(&load(&mut *home.store, name)?) {
                Ok(item) => found.push((item.check(&home.mesh).is_ok(), item, kind == "kept", id)),
                Err(cause) => return Err(cause.at(format_args!("the store's {name}"))),
            }
        }
        crate::order::sort_by_key(&mut found, |(is_genuine, item, is_kept, _)| (*is_genuine, item.age(), *is_kept));
        for (is_genuine, item, is_kept, id) in found {
            let slot = shelf.replace(home, item, id.into());
            slot.is_genuine = is_genuine;
            if is_kept {
                slot.stage = Stage::Stored { serves: true };
                if let Some((_, id)) = slot.kept.take() {
                    discard(home, &id);
                }
            }
        }
        let copies = shelf.slots.values().flat_map(|slot| [Some(&slot.id), slot.kept.as_ref().map(|(_, id)| id)]);
        let used = BTreeSet::from_iter(copies.flatten().map(|id| data(id)));
        for name in names.iter().filter(|name| name.starts_with("data-") && !used.contains(*name)) {
            home.store.remove(name)?;
        }
        Ok(shelf)
    }

    /// Makes `item` the latest in its slot.
    fn replace(&mut self, home: &mut Home, item: Arc<Item>, id: String) -> &mut Slot {
        let mut kept = None;
        if let Some(old) = self.slots.remove(&item.slot()).filter(|old| old.id != id || old.kept.is_some()) {
            kept = old.stored().map(|(item, id)| (item.clone(), id.to_owned()));
            if old.id != id && !matches!(old.stage, Stage::Stored { .. } | Stage::Elsewhere) {
                discard(home, &old.id);
            }
        }
        let stage = if item.is_for(home.my_name()) { Stage::Refused { retry_at: 0 } } else { Stage::Elsewhere };
        let key = item.slot();
        let slot = Slot { item, is_genuine: true, stage, id, has: Vec::new(), kept, refusals: 0, was_damaged: false };
        self.slots.entry(key).or_insert(slot)
    }

    /// Whether the item is later than the one in its slot.
    pub fn is_news(&self, item: &Item) -> bool {
        self.slots.get(&item.slot()).is_none_or(|slot| !slot.is_genuine || slot.item.age() < item.age())
    }

    /// Fails if the origin has too many other items for a router to keep track of one more.
    pub fn check_count(&self, origin: &str, slot: Digest, record_bytes: usize) -> Result<()> {
        let others = self.slots.iter().filter(|(key, other)| **key != slot && other.item.origin() == origin);
        let (count, bytes) =
            others.fold((0, record_bytes), |(count, bytes), (_, other)| (count + 1, bytes + other.item.bytes().len()));
        let most = limits::ITEMS_PER_ORIGIN;
        let advice = "push under a name that is in use, or push a folder";
        ensure!(
            count < most && bytes <= RECORD_BYTES_PER_ORIGIN,
            Limit,
            "{origin:?} has {count} items, which is all that routers keep of one origin; {advice}"
        );
        Ok(())
    }

    /// Fails unless `bytes` of this origin fit the store in this slot.
    pub fn check_quota(&self, home: &Home, origin: &str, slot: Digest, bytes: u64) -> Result<()> {
        let mut sizes = BTreeMap::from([(origin, bytes)]);
        for (_, other) in self.slots.iter().filter(|(key, _)| **key != slot) {
            *sizes.entry(other.item.origin()).or_default() += other.size();
        }
        let senders = home.mesh.routers().iter().filter(|router| router.source).count().max(1) as u64;
        let share = home.quota / 2 / senders;
        let borrowed: u64 = sizes.values().map(|size| size.saturating_sub(share)).sum();
        let fits = sizes[origin] <= share || borrowed <= home.quota - share * senders;
        ensure!(fits, Limit, "no space: {bytes} bytes do not fit this origin's part of the quota of {}", home.quota);
        Ok(())
    }

    /// Takes a genuine item that is news.
    pub fn take(&mut self, home: &mut Home, item: Arc<Item>, from: NodeId) {
        home.post_item(&item, from);
        let id = text::hex(&item.digest().0[..16]);
        self.replace(home, item, id);
    }

    /// Takes an item of this router, whose data is in the store under `id`.
    pub fn take_own(&mut self, home: &mut Home, item: Arc<Item>, id: String) -> Result<()> {
        home.store.save(&format!("kept-{id}"), item.bytes())?;
        home.post_item(&item, home.me);
        let slot = self.replace(home, item.clone(), id);
        slot.stage = Stage::Stored { serves: true };
        if let Some((_, id)) = slot.kept.take().filter(|(_, id)| *id != slot.id) {
            discard(home, &id);
        }
        home.say(&item, Holding::Serves)
    }

    /// Posts every item and holding again, as a new life or epoch must.
    pub fn restate(&mut self, home: &mut Home) -> Result<()> {
        for slot in self.slots.values_mut() {
            slot.is_genuine = slot.item.check(&home.mesh).is_ok();
            if slot.is_genuine {
                home.post_item(&slot.item, home.me);
                match &mut slot.stage {
                    Stage::Stored { serves } => {
                        home.say(&slot.item, if *serves { Holding::Serves } else { Holding::HasStored })?
                    }
                    Stage::Refused { retry_at } => *retry_at = 0,
                    _ => {}
                }
            }
        }
        Ok(())
    }

    fn begin(&self, home: &mut Home, slot: &Slot) -> Result<()> {
        let item = &slot.item;
        if let Some((kept, _)) = slot.kept.as_ref().filter(|(kept, _)| kept.name() != item.name()) {
            return Err(error!(Invalid, "its name differs from {:?} only in letter case", kept.name()));
        }
        self.check_quota(home, item.origin(), item.slot(), item.size())?;
        home.store.save(&format!("item-{}", slot.id), item.bytes())?;
        home.store.write(&data(&slot.id), 0, &[])
    }

    /// Moves each item on that does not wait for chunks.
    pub fn step(&mut self, home: &mut Home) -> Result<()> {
        let is_busy = |slot: &Slot| {
            slot.is_genuine && !matches!(slot.stage, Stage::Elsewhere | Stage::Fetching | Stage::Stored { .. })
        };
        let mut has_read = false;
        for key in Vec::from_iter(self.slots.iter().filter(|(_, slot)| is_busy(slot)).map(|(key, _)| *key)) {
            let stage = self.slots[&key].stage;
            let begun = matches!(stage, Stage::Refused { retry_at } if home.is_due(retry_at))
                .then(|| self.begin(home, &self.slots[&key]));
            let Some(slot) = self.slots.get_mut(&key) else { continue };
            match (begun, stage) {
                (Some(Err(cause)), _) => slot.refuse(home, &cause.to_string())?,
                (Some(Ok(())), _) => {
                    slot.has = vec![false; slot.item.chunks() as usize];
                    let is_blank = slot.kept.is_none() && home.store.read(&data(&slot.id), 0, &mut [0]) == Ok(0);
                    slot.stage = Stage::Checking(if is_blank { slot.item.chunks() } else { 0 });
                    home.wake();
                }
                (None, Stage::Checking(chunk)) if !core::mem::replace(&mut has_read, true) => {
                    slot.check(home, chunk)?
                }
                (None, Stage::Verifying(chunk)) if !core::mem::replace(&mut has_read, true) => {
                    slot.verify(home, chunk)?
                }
                (None, Stage::Storing) => slot.store(home)?,
                _ => {}
            }
        }
        Ok(())
    }
}
