//! A node's own account: what it says, and when it is sealed.

use crate::Result;
use crate::manifest::NodeId;
use crate::node::base::conduct::Conduct;
use crate::node::base::outbox::{Peer, Side};
use crate::node::base::timers::{Timer, Timers};
use crate::node::board::Topic;
use crate::node::epoch::Epoch;
use crate::node::hop::child::Standing;
use crate::node::hop::children::Children;
use crate::node::hop::link::Link;
use crate::node::hop::parent::Parents;
use crate::order::sort_by_key;
use crate::small_map::SmallMap;
use crate::wire::{Account, Received, Sent};

/// What the ledgers do not hold about one link.
#[derive(Clone, Copy, Default)]
struct Watch {
    was_silent: bool,
    bytes_before: u64,
    lag_sum: u64,
    beacons: u64,
}

/// The node's links, as the books read them.
#[derive(Clone, Copy)]
pub(crate) struct Links<'a> {
    pub parents: &'a Parents,
    pub children: &'a Children,
    /// Places in a dynamic node's certificate that no parent fills.
    pub vacancies: &'a [NodeId],
    /// Whether the node is a sink that has everything.
    pub is_done: bool,
    /// Whether a local failure may be why a neighbour seems silent.
    pub is_impaired: bool,
}

#[derive(Default)]
pub(crate) struct Books {
    transmission: u64,
    began_at: u64,
    /// When the transmission was over, or this node had all of it and no child to serve.
    ended_at: Option<u64>,
    watches: SmallMap<Peer, Watch>,
    /// The last account, with the links that did not fit, and when it was sealed.
    sealed: Option<(Account, u64)>,
    /// When there is next something to do without news.
    due_at: Option<u64>,
}

impl Books {
    /// Notes whether the neighbour has been silent for the timeout, or else when it will have been.
    fn watch(&mut self, epoch: &Epoch, link: &Link, is_needed: bool, is_impaired: bool, now: u64) -> &mut Watch {
        let (bounds, since) = (epoch.bounds, link.touched_at().max(self.began_at));
        // A silence that began as the transmission ended has cost it nothing.
        let has_cost = is_needed && self.ended_at.is_none_or(|ended_at| since + bounds.stall <= ended_at);
        // A parent that was never heard may be starting. That excuse ends once other paths have brought everything.
        let is_overtaken = link.peer().side == Side::Parent && epoch.board.awaits_data();
        let silent_at = if link.heard_at.is_some() || is_overtaken {
            has_cost.then(|| since + bounds.timeout(link.delay()))
        } else {
            Some(since + bounds.first_timeout(self.ended_at.is_none()))
        };
        let new = || Watch { bytes_before: link.meter.total, ..Watch::default() };
        let watch = self.watches.or_insert_with(link.peer(), new);
        match silent_at.filter(|_| !watch.was_silent) {
            Some(at) if at <= now => watch.was_silent = !is_impaired,
            Some(at) => self.due_at = Some(self.due_at.map_or(at, |due_at| due_at.min(at))),
            None => {}
        }
        watch
    }

    /// The account as it stands now.
    pub fn draw_up(&self, epoch: &Epoch, conduct: &dyn Conduct, links: Links, now: u64) -> Account {
        let transmission = self.transmission;
        let (is_last, span_ms) = (self.ended_at.is_some(), self.ended_at.unwrap_or(now) - self.began_at);
        let mut account = Account { transmission, tick: epoch.board.ticks(), span_ms, is_last, ..Account::default() };
        let watched = |link: &Link| {
            let watch = self.watches.get(&link.peer()).copied().unwrap_or_default();
            (watch, link.meter.total.saturating_sub(watch.bytes_before) * 8 / span_ms.max(1))
        };
        for (id, parent) in links.parents.iter().filter(|(_, parent)| !parent.is_dropped()) {
            let (mut figures, (watch, kbit)) = (parent.ledger.figures(transmission), watched(&parent.link));
            if epoch.layout().is_spare(*id, epoch.me) {
                figures = Received::default();
            } else if conduct.disowns(*id) {
                (figures.lacked, figures.skipped, figures.until) = (figures.owed, figures.owed, figures.owed);
            }
            let lag = watch.lag_sum / watch.beacons.max(1);
            account.received.push(Received { parent: *id, was_silent: watch.was_silent, lag, kbit, ..figures });
        }
        for id in links.vacancies.iter().filter(|id| !links.parents.contains_key(id)) {
            let owed = epoch.board.horizon().index;
            account.received.push(Received { parent: *id, owed, lacked: owed, ..Received::default() });
        }
        sort_by_key(&mut account.received, |it| it.parent);
        for (id, child) in links.children.iter() {
            let (mut figures, (watch, kbit)) = (child.ledger.figures(transmission), watched(&child.link));
            // A link that the source slows to the network's pace is not what sets that pace.
            if epoch.manifest.paced_rate(epoch.me, *id) < epoch.manifest.rates().of(epoch.me, *id) {
                figures.busy_ms = 0;
            }
            account.sent.push(Sent { child: *id, was_silent: watch.was_silent, kbit, ..figures });
        }
        account
    }

    /// When the account should be sealed, if at all. A node in a healthy network seals none.
    fn sealing_time(&self, epoch: &Epoch, account: &Account) -> Option<u64> {
        let (bounds, span_ms) = (epoch.bounds, account.span_ms);
        let is_held_up = span_ms >= bounds.timeout(0) && account.sent.iter().any(|it| it.blocks(span_ms));
        let is_asked = account.tells_of_trouble() || epoch.board.accounts().values().any(Account::tells_of_trouble);
        let Some((last, sealed_at)) = &self.sealed else {
            return (is_asked || (is_held_up && !epoch.member().source)).then_some(0);
        };
        let until = |child| Some(epoch.board.accounts().get(&child)?.from(epoch.me)?.until);
        // What an account says, less the figures that always move.
        let gist = |account: &Account| {
            let received = account.received.iter().map(|it| [it.was_silent, it.falls_short(), false]);
            let answers = |sent: &Sent| until(sent.child) <= Some(sent.owed);
            let sent = account.sent.iter().map(|it| [it.was_silent, it.unready > it.short, answers(it)]);
            (account.is_last, Vec::from_iter(received.chain(sent)))
        };
        if gist(last) != gist(account) {
            Some(sealed_at + if account.is_last { bounds.floor_gap() } else { bounds.beacon_gap() })
        } else {
            (!account.is_last && (is_asked || is_held_up)).then(|| sealed_at + bounds.account_gap(span_ms))
        }
    }

    /// Looks at each link, and seals an account if one is due.
    fn review(
        &mut self,
        epoch: &mut Epoch,
        conduct: &dyn Conduct,
        links: Links,
        has_beacon: bool,
        now: u64,
    ) -> Result<()> {
        let (board, samples_lag) = (&epoch.board, has_beacon && self.ended_at.is_none());
        self.due_at = None;
        for parent in links.parents.values().filter(|parent| !parent.is_dropped()) {
            // A relay may stop once the sinks below it are done.
            let watch = self.watch(epoch, &parent.link, !links.is_done, links.is_impaired, now);
            if samples_lag {
                watch.lag_sum += board.horizon().since(parent.reached(&epoch.verifier)).unwrap_or(0);
                watch.beacons += 1;
            }
        }
        for (id, child) in links.children.iter().filter(|(_, child)| child.standing != Standing::Convicted) {
            self.watch(epoch, &child.link, !board.is_done(*id), links.is_impaired, now);
        }
        let account = self.draw_up(epoch, conduct, links, now);
        match self.sealing_time(epoch, &account) {
            Some(at) if at <= now => {
                epoch.post_own_account(account.clone(), now)?;
                self.sealed = Some((account, now));
            }
            sealing_at => self.due_at = self.due_at.into_iter().chain(sealing_at).min(),
        }
        Ok(())
    }

    pub fn step(&mut self, epoch: &mut Epoch, conduct: &dyn Conduct, timers: &mut Timers, links: Links) -> Result<()> {
        let (board, now) = (&epoch.board, timers.now);
        let Some(transmission) = board.transmission() else { return Ok(()) };
        if transmission != self.transmission {
            *self = Self { transmission, began_at: now, ..Self::default() };
        }
        let is_over = !epoch.is_live(timers.now) || (links.is_done && links.children.is_empty());
        let has_beacon = board.fresh.keys().any(|topic| matches!(topic, Topic::Beacon(_)));
        let has_account = board.fresh.keys().any(|topic| matches!(topic, Topic::Account(_)));
        self.ended_at = is_over.then(|| self.ended_at.unwrap_or(now));
        // The last rounds close a little after the end, so the books stay open for a while.
        let is_closing = self.ended_at.is_some_and(|at| now < at + epoch.bounds.timeout(0));
        if has_beacon || has_account || is_closing || self.due_at.is_some_and(|at| at <= now) {
            self.review(epoch, conduct, links, has_beacon, timers.now)?;
        }
        timers.wake_at(Timer::Account, self.due_at.unwrap_or(0));
        Ok(())
    }

    /// Whether the transmission is over, and this node has something yet to say of it.
    pub fn is_closing(&self) -> bool {
        self.ended_at.is_some() && self.due_at.is_some()
    }

    pub fn forget(&mut self, neighbour: NodeId) {
        self.watches.retain(|peer, _| peer.id != neighbour);
    }
}
