//! A router's calls for items: pushing, removing, reading, and running hooks.

use super::Router;
use super::publisher::{Draft, Outcome, check_sender};
use crate::Result;
use crate::config::{normalize_name, suggest};
use crate::manifest::names::check_name;
use crate::mesh::catalog::{Action, Item, Label, OriginKey, slot_of};
use crate::mesh::event::{Event, PushId};
use crate::mesh::store::Arrival;
use std::sync::Arc;
use unicode_normalization::UnicodeNormalization;

impl Router {
    /// Pushes a whole item. [`Event::Pushed`] follows, and then an [`Event::Delivered`] for each receiver.
    pub fn push(&mut self, label: &Label, bytes: &[u8]) -> Result<PushId> {
        let push = self.begin_push(label)?;
        self.write_push(push, bytes)?;
        self.end_push(push).map(|()| push)
    }

    /// The label as it is signed.
    fn normalize(&self, label: &Label) -> Result<Label> {
        let (mut label, mesh) = (Label { name: label.name.nfc().collect(), ..label.clone() }, &self.me.mesh);
        check_name(&label.name)?;
        let names = || mesh.routers().iter().map(|router| &router.name[..]);
        for name in &mut label.receivers {
            *name = normalize_name(name);
            ensure!(mesh.find(name).is_some(), Invalid, "the mesh has no router {name:?}{}", suggest(name, names()));
            ensure!(
                name != self.me.name(),
                Invalid,
                "{name:?} is this router, and cannot be a receiver of its own push"
            );
        }
        // A hand-over ends, so it is not for routers that join later.
        if label.once && label.receivers.is_empty() {
            label.receivers = names().filter(|name| *name != self.me.name()).map(String::from).collect();
        }
        crate::order::sort_by_key(&mut label.receivers, String::clone);
        label.receivers.dedup();
        Ok(label)
    }

    /// Fails unless a push with this many bytes, in this many files and folders, would have room now.
    pub fn check_room(&self, bytes: u64, entries: u32) -> Result<()> {
        self.holdings.check_room(bytes, entries)
    }

    /// Replaces the quota by what the items take now, and this much more. Call it now and then on a disk that others share.
    pub fn set_free_space(&mut self, bytes: u64) {
        self.holdings.set_free_space(bytes);
    }

    /// Begins a push whose bytes come in pieces. Nobody hears of it before [`Router::end_push`].
    pub fn begin_push(&mut self, label: &Label) -> Result<PushId> {
        let label = self.normalize(label)?;
        self.publisher.check_label(&self.me, &self.known, &label)?;
        self.check_room(0, 1)?;
        let push = self.publisher.new_id();
        self.publisher.open.insert(push, self.holdings.begin_upload(label));
        Ok(push)
    }

    /// Adds bytes to a push. The links wait meanwhile, so 64 KiB at a time is best. An error ends the push.
    pub fn write_push(&mut self, push: PushId, bytes: &[u8]) -> Result<()> {
        let upload = self.publisher.open.get_mut(&push).ok_or_else(|| error!(State, "no such push is open"))?;
        self.holdings.write_upload(upload, bytes).inspect_err(|_| self.cancel_push(push))
    }

    /// Says that a push has all its bytes. An error ends the push.
    pub fn end_push(&mut self, push: PushId) -> Result<()> {
        let mut upload = self.publisher.open.remove(&push).ok_or_else(|| error!(State, "no such push is open"))?;
        self.timer.wake();
        match upload.end() {
            Ok((contents, index)) => {
                self.publisher.queue(
                    Some(push),
                    Draft::Push { upload: upload.into(), contents, index },
                    &mut self.holdings,
                );
                Ok(())
            }
            Err(cause) => {
                self.holdings.cancel_upload(upload);
                Err(cause)
            }
        }
    }

    /// Forgets a push that has not been ended.
    pub fn cancel_push(&mut self, push: PushId) {
        if let Some(upload) = self.publisher.open.remove(&push) {
            self.holdings.cancel_upload(upload);
            self.timer.wake();
        }
    }

    /// Takes one of this router's names back everywhere, in every version. Events follow as for a push.
    pub fn remove(&mut self, name: &str) -> Result<PushId> {
        check_sender(&self.me, &self.known)?;
        let label = self.normalize(&Label::new(name))?;
        let (slot, entries) = (slot_of(self.me.name(), &label.name), self.known.catalog.entry(self.me.id).or_default());
        let is_known = entries.iter().any(|item| item.slot == slot) || self.publisher.is_pushing(&self.me, &label.name);
        let names = entries.iter().filter(|item| item.is_version()).map(|item| item.name());
        ensure!(is_known, Invalid, "this router has pushed no {name:?}{}", suggest(name, names));
        let push = self.publisher.new_id();
        self.publisher.queue(Some(push), Draft::Removal(label), &mut self.holdings);
        self.timer.wake();
        Ok(push)
    }

    /// Removes what this router has from keys that are removed, replaced or convicted: of one origin, or of all. Returns
    /// how many items those were.
    pub fn drop_orphans(&mut self, origin: Option<&str>) -> usize {
        self.timer.wake();
        self.holdings.drop_orphans(origin.map(|name| OriginKey::of(&normalize_name(name))))
    }

    /// Lets the mesh hear of an item that this router has signed.
    pub(super) fn publish(&mut self, push: Option<PushId>, item: Arc<Item>) {
        if item.is_removal() {
            let entries = self.known.catalog.entry(self.me.id).or_default();
            let ended =
                Vec::from_iter(entries.iter().filter(|other| item.ends(other)).map(|other| &other.label().receivers));
            let is_for_all = ended.iter().any(|receivers| receivers.is_empty());
            self.deliveries
                .awaited
                .insert(item.version, ended.into_iter().flatten().filter(|_| !is_for_all).cloned().collect());
        }
        let is_all_new = self.holdings.is_all_new(&item);
        self.deliveries.watch(&item);
        self.add_item(self.me.id, &item, self.me.id);
        if let Some((id, _)) = self.holdings.find(&item).filter(|_| matches!(item.action, Action::Push(_))) {
            self.server.offer(self.known.view(&self.me), id, &item, is_all_new, self.timer.now);
        }
        if let Some(push) = push {
            self.events.push(Event::Pushed { push, item });
        }
    }

    /// Publishes what is safe, and ends the hand-overs that have arrived.
    pub(super) fn tend_pushes(&mut self) -> Result<()> {
        while let Some(outcome) = self.publisher.poll(&self.me, &self.known, &mut self.holdings) {
            match outcome {
                Outcome::Ready(push, item) => self.publish(push, item),
                Outcome::Failed(Some(push), cause) => {
                    self.events.push(Event::PushFailed { push, reason: cause.to_string() })
                }
                Outcome::Failed(None, cause) => {
                    self.setup.log.write(format_args!("cannot end its hand-overs: {cause}"))
                }
            }
        }
        let view = self.known.view(&self.me);
        if let Some(entries) = view.catalog.get(&self.me.id).filter(|_| !self.publisher.is_closing())
            && let Some(open) = self.deliveries.close(view, entries, &self.holdings, &mut self.timer)
        {
            self.publisher.close(&self.me, &mut self.holdings, open)?;
        }
        Ok(())
    }

    /// The latest item of this origin and name that the router has pushed, or that is for it.
    pub fn latest(&self, origin: &str, name: &str) -> Option<&Arc<Item>> {
        let (slot, replicas) = (slot_of(origin, name), self.holdings.numbered(OriginKey::of(origin), 0, u64::MAX));
        replicas.filter(|(_, it)| it.item.slot == slot && it.is_listed()).map(|(_, it)| &it.item).last()
    }

    /// The latest item of this origin and name that is stored here in full.
    pub fn stored(&self, origin: &str, name: &str) -> Option<&Arc<Item>> {
        self.holdings.stored(origin, name).map(|(_, replica)| &replica.item)
    }

    /// The bytes of that item. Those of a folder are as [`folder`](crate::mesh::folder) encodes it.
    pub fn read(&mut self, origin: &str, name: &str) -> Result<Vec<u8>> {
        let (size, mut bytes) = (self.readable_len(origin, name)?, Vec::new());
        let len = usize::try_from(size).unwrap_or(usize::MAX);
        bytes.try_reserve_exact(len).map_err(|_| error!(Limit, "there is no memory for {size} bytes"))?;
        bytes.resize(len, 0);
        self.read_at(origin, name, 0, &mut bytes).map(|_| bytes)
    }

    /// How many bytes [`Router::read`] would give.
    pub fn readable_len(&self, origin: &str, name: &str) -> Result<u64> {
        Ok(self.holdings.readable_len(self.holdings.stored_id(origin, name)?))
    }

    /// Reads those bytes from `offset` on, and returns how many there were. Each is checked against the origin's signature.
    pub fn read_at(&mut self, origin: &str, name: &str, offset: u64, out: &mut [u8]) -> Result<usize> {
        self.holdings.read(self.holdings.stored_id(origin, name)?, offset, out).inspect_err(|_| self.timer.wake())
    }

    /// The next item for which the owner is to run its hook, as [`Options::hook_origins`](crate::mesh::Options) allows.
    /// It comes again, also after a restart, until the hook has succeeded. No other of its origin comes before
    /// [`Router::end_hook`].
    pub fn next_arrival(&mut self) -> Option<Arrival> {
        self.holdings.start_hook()
    }

    /// Records that a hook which is still running need not run again, as before a reboot. That is safe once
    /// [`Router::is_saved`] says so.
    pub fn confirm_hook(&mut self, arrival: &Arrival) {
        self.holdings.apply(arrival);
        self.timer.wake();
    }

    /// Says that a hook has ended: with success, or for this reason. A failure is tried again at growing gaps.
    pub fn end_hook(&mut self, arrival: &Arrival, failure: Option<&str>) {
        if failure.is_none() {
            self.holdings.apply(arrival);
        }
        self.holdings.end_hook(arrival, failure);
        self.timer.wake();
    }

    /// Whether all that the router has to remember has been flushed, or cannot be. Poll it until then before it is dropped.
    pub fn is_saved(&self) -> bool {
        self.holdings.storage.is_settled()
    }

    /// Fails if the latest flush has, so that a restart may find less than the router knows.
    pub fn check_saved(&self) -> Result<()> {
        self.holdings.storage.latest_outcome()
    }
}
