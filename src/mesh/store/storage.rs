//! The caller's stores with their journals: rounds of flushing, and the removal of trees a few files at a time.

use super::files::Store;
use super::journal::{Journal, Table};
use crate::mesh::base::{Logger, Timer};
use crate::{Error, Result};

/// The folder for all but the items themselves.
pub(super) const PRIVATE: &str = ".snc";
pub(super) const TRASH: &str = ".snc/trash-";
const STATE: &str = "state";
/// The gap between two questions to a store that is still flushing, and before another try after an error.
const FLUSH_GAP_MS: u64 = 2;
const RETRY_MS: u64 = 1000;

/// What one step may still move through the store, so that the links get their turn.
pub(crate) struct Budget(usize);

impl Budget {
    /// What a call of the store counts as, besides its bytes.
    const CALL_BYTES: usize = 512;

    pub fn for_one_step() -> Self {
        Self(64 << 10)
    }

    pub fn spend(&mut self, bytes: usize) {
        self.0 = self.0.saturating_sub(bytes + Self::CALL_BYTES);
    }

    pub fn is_left(&self) -> bool {
        self.0 > 0
    }
}

/// Stands for all changes up to some moment. It is the number of the round that flushes them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket(u64);

/// A round of flushing that is under way.
struct Round {
    is_store_done: bool,
    /// The journals' files that may go after it, each with whether it is in the state.
    spent: Vec<(bool, String)>,
}

/// What the journals held at the start.
pub(crate) struct Found {
    pub(super) items: Table,
    pub(super) state: Table,
    /// Whether the items' journal may have more than could be read.
    pub(super) is_incomplete: bool,
}

pub(crate) struct Storage {
    pub(super) store: Box<dyn Store>,
    /// Where the state's journal is, if not in the store.
    state_store: Option<Box<dyn Store>>,
    pub(super) items: Journal,
    pub(super) state: Journal,
    log: Logger,
    /// The latest round that was asked for, begun, and ended.
    wanted: u64,
    begun: u64,
    ended: u64,
    round: Option<Round>,
    /// The latest round that failed.
    failure: Option<(u64, Error)>,
    retry_at: u64,
    /// Paths to remove, the next last.
    trash: Vec<String>,
    /// Paths in the store that go to the trash after a round.
    doomed: Vec<(Ticket, String)>,
    trash_number: u64,
}

impl Storage {
    pub fn open(
        mut store: Box<dyn Store>,
        mut state_store: Option<Box<dyn Store>>,
        salt: u64,
        log: Logger,
    ) -> Result<(Self, Found)> {
        store
            .make_folder(PRIVATE)
            .and_then(|()| store.set_mode(PRIVATE, 0o700))
            .map_err(|cause| cause.at("the store"))?;
        let items = Journal::open(&mut *store, PRIVATE, "items", salt)?;
        let (mut state, mut former) = (Journal::open(&mut *store, PRIVATE, STATE, salt)?, Vec::new());
        if let Some(state_store) = &mut state_store {
            // The state may have lain in the store until now.
            let inner = core::mem::replace(&mut state, Journal::open(&mut **state_store, "", STATE, salt)?);
            former.extend(inner.journal.paths().filter(|_| !inner.table.is_empty()).cloned());
            for (key, value) in inner.table {
                state.table.entry(key).or_insert_with(|| {
                    state.journal.put(key, value.clone());
                    value
                });
            }
        }
        if items.is_damaged || state.is_damaged {
            log.write(format_args!("some of its records are damaged or cut short; it goes on without them"));
        }
        let mut storage = Self {
            store,
            state_store,
            items: items.journal,
            state: state.journal,
            log,
            wanted: 0,
            begun: 0,
            ended: 0,
            round: None,
            failure: None,
            retry_at: 0,
            trash: Vec::new(),
            doomed: Vec::new(),
            trash_number: salt >> 1,
        };
        former.into_iter().for_each(|path| storage.discard_after_flush(path));
        Ok((storage, Found { items: items.table, state: state.table, is_incomplete: items.is_unreadable }))
    }

    /// Asks for all changes so far to be made safe.
    pub fn ticket(&mut self) -> Ticket {
        self.wanted = self.begun + 1;
        Ticket(self.wanted)
    }

    /// `None` until the ticket's round has ended. A later round that fails counts too, which errs on the safe side.
    pub fn outcome(&self, ticket: Ticket) -> Option<Result<()>> {
        let failure = self.failure.as_ref().filter(|(round, _)| *round >= ticket.0);
        (ticket.0 <= self.ended).then(|| failure.map_or(Ok(()), |(_, cause)| Err(cause.clone())))
    }

    pub fn latest_outcome(&self) -> Result<()> {
        self.outcome(Ticket(self.ended)).unwrap_or(Ok(()))
    }

    /// A path that nothing has, and that goes at the next start.
    pub(super) fn trash_path(&mut self) -> String {
        self.trash_number += 1;
        format!("{TRASH}{:x}", self.trash_number)
    }

    /// Frees a path at once. What was within it goes over the next steps.
    pub(super) fn discard(&mut self, path: &str) {
        if self.store.remove(path).is_ok() {
            return;
        }
        let aside = self.trash_path();
        // A full disk may have no room even for that.
        let is_moved = !path.starts_with(TRASH) && self.store.rename(path, &aside).is_ok();
        self.trash.push(if is_moved { aside } else { path.into() });
    }

    pub(super) fn discard_after_flush(&mut self, path: String) {
        let ticket = self.ticket();
        self.doomed.push((ticket, path));
    }

    pub fn has_trash(&self) -> bool {
        !self.trash.is_empty()
    }

    fn empty_trash(&mut self, budget: &mut Budget) {
        while budget.is_left()
            && let Some(path) = self.trash.pop()
        {
            budget.spend(0);
            // The slash marks a folder whose contents have had their turn. What stays then goes at the next start.
            if let Some(folder) = path.strip_suffix('/') {
                _ = self.store.remove(folder);
            } else if self.store.remove(&path).is_err() {
                let names = self.store.list(&path).unwrap_or_default();
                self.trash.push(format!("{path}/"));
                self.trash.extend(names.iter().map(|name| format!("{path}/{name}")));
            }
        }
    }

    fn write_journals(&mut self) -> Result<()> {
        let items = self.items.write_some(&mut *self.store);
        let state_store = self.state_store.as_mut().unwrap_or(&mut self.store);
        self.state.write_some(&mut **state_store).map_err(|cause| cause.at("its state")).and(items)
    }

    fn begin_round(&mut self) {
        let in_state = self.state_store.is_some();
        let items = self.items.take_spent_files().into_iter().map(|path| (false, path));
        let spent = items.chain(self.state.take_spent_files().into_iter().map(|path| (in_state, path))).collect();
        self.begun += 1;
        self.round = Some(Round { is_store_done: false, spent });
    }

    /// Returns whether the round has ended.
    fn flush(&mut self) -> Result<bool> {
        let Some(round) = &mut self.round else { return Ok(true) };
        round.is_store_done = round.is_store_done || self.store.flush()?;
        if !round.is_store_done || !self.state_store.as_mut().map_or(Ok(true), |state| state.flush())? {
            return Ok(false);
        }
        for (is_in_state, path) in core::mem::take(&mut round.spent) {
            _ = self.state_store.as_mut().filter(|_| is_in_state).unwrap_or(&mut self.store).remove(&path);
        }
        self.round = None;
        self.ended = self.begun;
        Ok(true)
    }

    fn fail(&mut self, cause: Error, timer: &mut Timer) {
        if self.failure.as_ref().is_none_or(|(_, last)| *last != cause) {
            self.log.write(format_args!("cannot save: {cause}"));
        }
        self.begun = self.begun.max(self.wanted);
        self.ended = self.begun;
        self.round = None;
        self.failure = Some((self.ended, cause));
        self.retry_at = timer.now + RETRY_MS;
        // What could not be written is tried again, and then flushed.
        self.wanted = self.begun + 1;
        timer.wake();
    }

    pub fn step(&mut self, timer: &mut Timer) {
        if self.has_trash() {
            self.empty_trash(&mut Budget::for_one_step());
            timer.wake();
        }
        if timer.wait_until(self.retry_at) {
            return;
        } else if let Err(cause) = self.write_journals() {
            return self.fail(cause, timer);
        }
        let has_spent_files = self.items.has_spent_files() || self.state.has_spent_files();
        let is_written = self.items.is_written() && self.state.is_written();
        if self.round.is_none() && is_written && (self.wanted > self.begun || has_spent_files) {
            self.begin_round();
        }
        if self.round.is_some() {
            match self.flush() {
                Ok(true) => timer.wake(),
                Ok(false) => timer.wake_at(timer.now + FLUSH_GAP_MS),
                Err(cause) => self.fail(cause, timer),
            }
        }
        if self.items.has_work() || self.state.has_work() {
            timer.wake();
        }
        for (ticket, path) in core::mem::take(&mut self.doomed) {
            match self.outcome(ticket) {
                Some(Ok(())) => self.trash.push(path),
                Some(Err(_)) => self.discard_after_flush(path),
                None => self.doomed.push((ticket, path)),
            }
        }
    }

    /// Whether everything that it was given is safe, or cannot be made so.
    pub fn is_settled(&self) -> bool {
        self.ended >= self.wanted || self.failure.as_ref().is_some_and(|(round, _)| *round == self.ended)
    }
}
