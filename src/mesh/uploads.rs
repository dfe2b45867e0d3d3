//! This router's pushes, from their first byte until they are signed items.

use super::event::{Event, PushId};
use super::home::Home;
use super::item::{Item, Label, chunk_bytes, hash_chunk, slot_of};
use super::shelf::{BYTES_PER_STEP, FINISH_GAP_MS, Shelf, data};
use crate::config::normalize_name;
use crate::config::suggest;
use crate::crypto::Digest;
use crate::manifest::names::check_name;
use crate::{Result, limits, text};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use unicode_normalization::UnicodeNormalization;

/// How often a push takes a higher number. Two routers with one key would otherwise outbid each other for ever.
const RENUMBERINGS: u32 = 3;
/// More than the fixed part of any item, but for its receivers.
const HEADER_BYTES: usize = 1024;

struct Upload {
    label: Label,
    id: String,
    len: u64,
    hashes: Vec<Digest>,
}

#[derive(Default)]
pub(super) struct Uploads {
    last: u64,
    open: BTreeMap<PushId, Upload>,
    /// Those that have all their bytes, in the order in which they are numbered.
    ended: VecDeque<(PushId, Upload)>,
    /// By slot: the latest push of this life, and how often it has been renumbered.
    signed: BTreeMap<Digest, (PushId, u32)>,
}

fn check_sender(home: &Home) -> Result<()> {
    let name = home.my_name();
    ensure!(home.mesh.router(home.me)?.source, Policy, "{name:?} may not send: it is not among the mesh's senders");
    ensure!(!home.is_convicted(home.me), Policy, "{name:?} may not send: it is convicted in this epoch");
    Ok(())
}

fn sign(home: &Home, label: &Label, after: Option<&Item>, len: u64, hashes: &[Digest]) -> Result<Arc<Item>> {
    let number =
        after.map_or(0, Item::number).checked_add(1).ok_or_else(|| error!(Limit, "that name has no numbers left"))?;
    Item::sign(&home.mesh, (home.my_name(), &home.key), label, number, len, hashes)
}

impl Upload {
    /// Hashes some more, and returns whether the data is hashed and safe.
    fn advance(&mut self, home: &mut Home) -> Result<bool> {
        let size = chunk_bytes(self.len);
        for _ in 0..BYTES_PER_STEP as u64 / size {
            let offset = self.hashes.len() as u64 * size;
            if offset >= self.len {
                home.is_due(home.now + FINISH_GAP_MS);
                return home.store.finish(&data(&self.id), None);
            }
            let mut chunk = vec![0; size.min(self.len - offset) as usize];
            ensure!(
                home.store.read(&data(&self.id), offset, &mut chunk)? == chunk.len(),
                System,
                "the store has lost a part of it"
            );
            self.hashes.push(hash_chunk(&chunk));
        }
        home.wake();
        Ok(false)
    }
}

impl Uploads {
    pub fn begin(&mut self, home: &mut Home, shelf: &Shelf, label: &Label) -> Result<PushId> {
        check_sender(home)?;
        let mut label = Label { name: label.name.nfc().collect(), ..label.clone() };
        check_name(&label.name)?;
        for name in &mut label.receivers {
            *name = normalize_name(name);
            let known = home.mesh.routers().iter().map(|router| &router.name[..]);
            ensure!(home.mesh.find(name).is_some(), Invalid, "the mesh has no router {name:?}{}", suggest(name, known));
            ensure!(
                name != home.my_name(),
                Invalid,
                "{name:?} is this router, and cannot be a receiver of its own push"
            );
        }
        crate::order::sort_by_key(&mut label.receivers, String::clone);
        label.receivers.dedup();
        let slot = slot_of(home.my_name(), &label.name);
        if let Some(other) = shelf.slots.get(&slot).map(|slot| slot.item.name()).filter(|other| *other != label.name) {
            return Err(error!(
                Invalid,
                "{:?} differs only in letter case from {other:?}, which this router has pushed", label.name
            ));
        }
        shelf.check_count(home.my_name(), slot, HEADER_BYTES)?;
        let id = text::hex(&home.rng()?.bytes(16));
        home.store.write(&data(&id), 0, &[])?;
        self.last += 1;
        self.open.insert(PushId(self.last), Upload { label, id, len: 0, hashes: Vec::new() });
        Ok(PushId(self.last))
    }

    /// A failure ends the push.
    pub fn write(&mut self, home: &mut Home, shelf: &Shelf, push: PushId, bytes: &[u8]) -> Result<()> {
        let upload = self.open.get_mut(&push).ok_or_else(|| error!(State, "no such push is open"))?;
        let len = upload.len + bytes.len() as u64;
        let mut write = || {
            ensure!(len <= limits::ITEM, Limit, "an item has at most {} bytes", limits::ITEM);
            shelf.check_quota(home, home.my_name(), slot_of(home.my_name(), &upload.label.name), len)?;
            home.store.write(&data(&upload.id), upload.len, bytes)
        };
        let outcome = write();
        upload.len = len;
        outcome.inspect_err(|_| self.cancel(home, push))
    }

    pub fn cancel(&mut self, home: &mut Home, push: PushId) {
        if let Some(upload) = self.open.remove(&push) {
            _ = home.store.remove(&data(&upload.id));
        }
    }

    pub fn end(&mut self, home: &mut Home, push: PushId) -> Result<()> {
        self.ended.push_back((push, self.open.remove(&push).ok_or_else(|| error!(State, "no such push is open"))?));
        home.wake();
        Ok(())
    }

    /// Returns an item that has just been signed.
    pub fn step(&mut self, home: &mut Home, shelf: &mut Shelf) -> Option<Arc<Item>> {
        let outcome = self.ended.front_mut()?.1.advance(home);
        if outcome == Ok(false) {
            return None;
        }
        let (push, upload) = self.ended.pop_front()?;
        let slot = slot_of(home.my_name(), &upload.label.name);
        let outcome = outcome.and_then(|_| check_sender(home)).and_then(|()| {
            let item =
                sign(home, &upload.label, shelf.slots.get(&slot).map(|slot| &*slot.item), upload.len, &upload.hashes)?;
            shelf.check_count(item.origin(), slot, item.bytes().len())?;
            shelf.take_own(home, item.clone(), upload.id.clone()).map(|()| item)
        });
        home.wake();
        match &outcome {
            Ok(item) => {
                self.signed.insert(slot, (push, 0));
                home.notify(Event::Pushed { push, item: item.clone() });
            }
            Err(cause) => {
                _ = home.store.remove(&data(&upload.id));
                home.notify(Event::PushFailed { push, reason: cause.to_string() });
            }
        }
        outcome.ok()
    }

    /// `rival` is a later item under this router's own key, as after the router was restored from a backup. If the
    /// router has pushed that name in this life, its push is the later one, and takes a higher number.
    pub fn outbid(&mut self, home: &mut Home, shelf: &mut Shelf, rival: &Item) -> Result<bool> {
        let signed = self.signed.get_mut(&rival.slot()).filter(|(_, count)| *count < RENUMBERINGS);
        let (Some((push, count)), Some((own, id))) =
            (signed, shelf.slots.get(&rival.slot()).and_then(|slot| slot.stored()))
        else {
            return Ok(false);
        };
        *count += 1;
        let (item, id) = (sign(home, own.label(), Some(rival), own.size(), own.hashes())?, id.to_owned());
        shelf.take_own(home, item.clone(), id)?;
        home.notify(Event::Pushed { push: *push, item });
        Ok(true)
    }
}
