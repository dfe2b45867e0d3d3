//! This router's pushes and removals, from their first byte until the mesh may hear of them, and the numbers that they get.

use super::knowledge::Knowledge;
use crate::Result;
use crate::mesh::base::Identity;
use crate::mesh::catalog::{Action, Contents, Entries, Index, Item, Label, Version, slot_of};
use crate::mesh::event::PushId;
use crate::mesh::options::WallClock;
use crate::mesh::store::{Holdings, Ticket, Upload};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

/// How often a push takes a higher number. Two routers with one key would otherwise outbid each other for ever.
const RENUMBERINGS: u32 = 3;
/// The state keeps a number that was given, and gets a later one only after this many milliseconds.
const SAVED_NUMBER_SPAN: u64 = 3_600_000;
/// A clock that is further on than the year 10,000 is taken to stand there.
const LATEST_TIME: u64 = 253_402_300_800_000;

/// What is to be signed.
pub(super) enum Draft {
    Push { upload: Box<Upload>, contents: Contents, index: Vec<u8> },
    Removal(Label),
}

/// What waits for the store's next flush.
struct Queued<T> {
    ticket: Ticket,
    push: Option<PushId>,
    what: T,
}

/// An item that this life has pushed.
struct Own {
    push: PushId,
    renumberings: u32,
}

/// What has become of a draft.
pub(super) enum Outcome {
    Ready(Option<PushId>, Arc<Item>),
    Failed(Option<PushId>, crate::Error),
}

pub(super) struct Publisher {
    wall_clock: WallClock,
    last_number: u64,
    saved_number: u64,
    last_push: u64,
    /// The pushes that are being written.
    pub open: BTreeMap<PushId, Upload>,
    /// An item is signed only when its bytes are safe, and published only when its record is. Otherwise a power cut
    /// could leave the mesh with a version that nobody has.
    drafts: VecDeque<Queued<Draft>>,
    signed: VecDeque<Queued<Arc<Item>>>,
    own: BTreeMap<Version, Own>,
}

/// Fails unless the router may sign items.
pub(super) fn check_sender(me: &Identity, known: &Knowledge) -> Result<()> {
    let name = me.name();
    ensure!(me.member().source, Policy, "{name:?} may not send: it is not among the mesh's senders");
    ensure!(
        !known.map.is_convicted(me.id),
        Policy,
        "{name:?} may not send: it is convicted; a new key is the way back"
    );
    Ok(())
}

impl Publisher {
    /// `saved_number` is from the state, and `highest` from the items that the router still has.
    pub fn new(mut wall_clock: WallClock, saved_number: u64, highest: u64) -> Self {
        // With its items lost and its clock gone back, the router knows only that its numbers were below this.
        let is_lost = highest < saved_number && wall_clock() < saved_number;
        Self {
            wall_clock,
            last_number: if is_lost {
                saved_number.saturating_add(SAVED_NUMBER_SPAN)
            } else {
                highest.max(saved_number)
            },
            saved_number,
            last_push: 0,
            open: BTreeMap::new(),
            drafts: VecDeque::new(),
            signed: VecDeque::new(),
            own: BTreeMap::new(),
        }
    }

    pub fn new_id(&mut self) -> PushId {
        self.last_push += 1;
        PushId(self.last_push)
    }

    fn next_number(&mut self, holdings: &mut Holdings) -> u64 {
        self.last_number = self.last_number.saturating_add(1).max((self.wall_clock)().min(LATEST_TIME));
        if self.saved_number == 0 || self.last_number - self.saved_number >= SAVED_NUMBER_SPAN {
            self.saved_number = self.last_number;
            holdings.storage.save_number(self.saved_number);
        }
        self.last_number
    }

    /// Fails unless the router could sign a push with this label now.
    pub fn check_label(&self, me: &Identity, known: &Knowledge, label: &Label) -> Result<()> {
        check_sender(me, known)?;
        let (slot, none) = (slot_of(me.name(), &label.name), Entries::default());
        let entries = known.catalog.get(&me.id).unwrap_or(&none);
        let unpublished =
            self.signed.iter().map(|queued| &queued.what).filter(|item| item.slot == slot && item.is_version());
        for other in entries.stages(&slot).iter().chain(unpublished).filter(|_| !label.once) {
            let (name, other) = (&label.name, other.name());
            let advice = "push under that name, or remove it first";
            ensure!(
                name == other,
                Invalid,
                "{name:?} differs only in letter case from {other:?}, which this router has pushed; {advice}"
            );
        }
        entries.check_room(&slot, !label.once)
    }

    /// Whether a push of this name is on its way to being published.
    pub fn is_pushing(&self, me: &Identity, name: &str) -> bool {
        let slot = slot_of(me.name(), name);
        let has_name = |draft: &Draft| matches!(draft, Draft::Push { upload, .. } if slot_of(me.name(), &upload.label.name) == slot);
        self.drafts.iter().any(|queued| has_name(&queued.what))
            || self.signed.iter().any(|queued| queued.what.slot == slot)
    }

    pub fn is_closing(&self) -> bool {
        self.signed.iter().any(|queued| matches!(queued.what.action, Action::Close(_)))
    }

    /// Ends all the hand-overs that have been published, but those with these numbers.
    pub fn close(&mut self, me: &Identity, holdings: &mut Holdings, mut open: Vec<u64>) -> Result<()> {
        open.extend(self.signed.iter().filter(|queued| queued.what.label().once).map(|queued| queued.what.number()));
        crate::order::sort_by_key(&mut open, |number| *number);
        let item = Item::sign(me, &Label::default(), self.next_number(holdings), &Action::Close(open))?;
        self.signed.push_back(Queued { ticket: holdings.storage.ticket(), push: None, what: item });
        Ok(())
    }

    pub fn queue(&mut self, push: Option<PushId>, draft: Draft, holdings: &mut Holdings) {
        self.drafts.push_back(Queued { ticket: holdings.storage.ticket(), push, what: draft });
    }

    fn sign(
        &mut self,
        me: &Identity,
        known: &Knowledge,
        holdings: &mut Holdings,
        draft: Draft,
        flushed: Result<()>,
    ) -> Result<Arc<Item>> {
        let number = self.next_number(holdings);
        match draft {
            Draft::Removal(label) => {
                check_sender(me, known)?;
                Item::sign(me, &label, number, &Action::Remove).inspect(|item| holdings.keep_end(item))
            }
            Draft::Push { upload, contents, index } => {
                let signed = flushed.and_then(|()| self.check_label(me, known, &upload.label)).and_then(|()| {
                    let item = Item::sign(me, &upload.label, number, &Action::Push(contents))?;
                    Ok((Index::open(&item, index)?, item))
                });
                match signed {
                    Ok((index, item)) => {
                        holdings.keep_upload(*upload, &item, index);
                        Ok(item)
                    }
                    Err(cause) => {
                        holdings.cancel_upload(*upload);
                        Err(cause)
                    }
                }
            }
        }
    }

    /// The next item that may be published, or the next failure.
    pub fn poll(&mut self, me: &Identity, known: &Knowledge, holdings: &mut Holdings) -> Option<Outcome> {
        if let Some(flushed) = self.signed.front().and_then(|queued| holdings.storage.outcome(queued.ticket)) {
            let Queued { push, what: item, .. } = self.signed.pop_front()?;
            return Some(match self.release(me, known, holdings, &item, flushed) {
                Ok(item) => {
                    self.own.extend(push.map(|push| (item.version, Own { push, renumberings: 0 })));
                    Outcome::Ready(push, item)
                }
                Err(cause) => {
                    holdings.drop_own(&item);
                    Outcome::Failed(push, cause)
                }
            });
        }
        while let Some(flushed) = self.drafts.front().and_then(|queued| holdings.storage.outcome(queued.ticket)) {
            let Queued { push, what: draft, .. } = self.drafts.pop_front()?;
            match self.sign(me, known, holdings, draft, flushed) {
                Ok(item) => self.signed.push_back(Queued { ticket: holdings.storage.ticket(), push, what: item }),
                Err(cause) => return Some(Outcome::Failed(push, cause)),
            }
        }
        None
    }

    fn release(
        &mut self,
        me: &Identity,
        known: &Knowledge,
        holdings: &mut Holdings,
        item: &Arc<Item>,
        flushed: Result<()>,
    ) -> Result<Arc<Item>> {
        // A removal goes out even if it could not be saved, since it is how a full disk is freed.
        if matches!(item.action, Action::Push(_)) {
            flushed?;
        }
        check_sender(me, known)?;
        let latest = known.catalog.get(&me.id).and_then(|entries| entries.iter().next_back());
        let is_overtaken = latest.is_some_and(|latest| latest.version > item.version) || !item.is_current(&me.mesh);
        let item = match item.action {
            // With a higher number it would end hand-overs that it does not know of.
            Action::Close(_) => item.sign_again(me, item.number())?,
            _ if is_overtaken => self.renumber(me, holdings, item)?,
            _ => item.clone(),
        };
        holdings.release(&item);
        if !item.label().once {
            holdings.set_conflict(&item, false);
        }
        Ok(item)
    }

    fn renumber(&mut self, me: &Identity, holdings: &mut Holdings, item: &Item) -> Result<Arc<Item>> {
        item.sign_again(me, self.next_number(holdings)).inspect(|again| holdings.rebind(item, again))
    }

    pub fn forget(&mut self, item: &Item) {
        self.own.remove(&item.version);
    }

    /// `rival` is under this router's key, and this life has not signed it: the router has been restored or wiped. What it
    /// has pushed in this life is later, and so is signed again with higher numbers. Returns those items, in order.
    pub fn meet_rival(
        &mut self,
        me: &Identity,
        known: &Knowledge,
        holdings: &mut Holdings,
        rival: &Arc<Item>,
    ) -> Result<Vec<(Option<PushId>, Arc<Item>)>> {
        self.last_number = self.last_number.max(rival.number());
        let Some(entries) = known.catalog.get(&me.id) else { return Ok(Vec::new()) };
        let is_beaten = |item: &Item| {
            rival.ends(item) || (rival.is_version() && rival.version > item.version && !item.label().once)
        };
        let hand_overs =
            entries.hand_overs().filter(|item| rival.ends(item) || item.contents().root == rival.contents().root);
        let mut touched = Vec::from_iter(
            entries.removal(&rival.slot).into_iter().chain(entries.stages(&rival.slot)).chain(hand_overs),
        );
        crate::order::sort_by_key(&mut touched, |item| item.version);
        let mut again = Vec::new();
        for item in touched {
            let is_same =
                matches!(rival.action, Action::Push(_)) && item.action == rival.action && item.label() == rival.label();
            match self.own.get(&item.version).filter(|own| own.renumberings < RENUMBERINGS) {
                _ if is_same && rival.version > item.version => holdings.rebind(item, rival),
                Some(&Own { push, renumberings }) if is_beaten(item) || !again.is_empty() => {
                    let item = self.renumber(me, holdings, item)?;
                    self.own.insert(item.version, Own { push, renumberings: renumberings + 1 });
                    again.push((Some(push), item));
                }
                // The router may have been restored to before the rival, or have pushed this one later with its clock behind.
                _ if is_beaten(item) && item.is_version() && again.is_empty() => holdings.set_conflict(item, true),
                _ => {}
            }
        }
        if !again.is_empty() && !rival.label().once {
            holdings.set_conflict(rival, false);
        }
        Ok(again)
    }

    /// Signs again what the router has signed under another name or key. Returns how many items those were.
    pub fn sign_orphans(&mut self, me: &Identity, known: &Knowledge, holdings: &mut Holdings) -> usize {
        let mut count = 0;
        for orphan in holdings.own_orphans().into_iter().filter(|_| check_sender(me, known).is_ok()) {
            // An item of version 2 does not name its key, so only its number can tell the new one from the old.
            let number = orphan.number() + u64::from(orphan.has_fixed_chunks());
            if let Ok(again) = orphan.sign_again(me, number) {
                holdings.rebind(&orphan, &again);
                self.last_number = self.last_number.max(number);
                count += 1;
            }
        }
        count
    }
}
