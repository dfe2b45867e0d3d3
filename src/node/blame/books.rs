//! A node's own account: what it says, and when it is sealed.

use crate::Result;
use crate::network::NodeId;
use crate::node::base::bounds::LONGEST_ROUND_TRIP;
use crate::node::base::timers::Timer;
use crate::node::board::Topic;
use crate::node::context::Context;
use crate::node::hop::child::Standing;
use crate::node::hop::children::Children;
use crate::node::hop::link::Link;
use crate::node::hop::parent::Parents;
use crate::order::sort_by_key;
use crate::small_map::SmallMap;
use crate::wire::{Account, Received};

/// What the ledgers do not hold about one link.
#[derive(Default)]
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
}

#[derive(Default)]
pub(crate) struct Books {
    transmission: u64,
    began_at: u64,
    /// When the transmission was over, or this node had all of it and no child to serve.
    ended_at: Option<u64>,
    parents: SmallMap<NodeId, Watch>,
    children: SmallMap<NodeId, Watch>,
    sealed_at: u64,
    /// When there is next something to do without news.
    due_at: Option<u64>,
}

/// What an account says, less the figures that always move. A change here is news.
fn gist(account: &Account) -> impl Iterator<Item = (NodeId, bool, bool)> {
    let received = account.received.iter().map(|it| (it.parent, it.was_silent, it.falls_short()));
    received.chain(account.sent.iter().map(|it| (it.child, it.was_silent, it.unready > it.short)))
}

impl Books {
    fn follow(&mut self, context: &Context, links: Links, transmission: u64) {
        if transmission != self.transmission {
            *self = Self { transmission, began_at: context.now, ..Self::default() };
            let watch = |link: &Link| (link.id(), Watch { bytes_before: link.meter.total, ..Watch::default() });
            self.parents = links.parents.values().map(|parent| watch(&parent.link)).collect();
            self.children = links.children.values().map(|child| watch(&child.link)).collect();
        }
        let is_over = !context.is_live() || (links.is_done && links.children.is_empty());
        self.ended_at = is_over.then(|| self.ended_at.unwrap_or(context.now));
        self.parents.retain(|id, _| links.parents.contains_key(id));
        self.children.retain(|id, _| links.children.contains_key(id));
    }

    /// When the neighbour will have been silent for the timeout, if that would have cost the transmission anything.
    fn silent_at(&self, context: &Context, link: &Link, is_needed: bool, is_of_use: bool) -> Option<u64> {
        let (bounds, since) = (context.bounds(), link.touched_at().max(self.began_at));
        let at = since + bounds.timeout(link.delay());
        // Nobody knows the round trip of a link that has never worked.
        let unknown_at = since + bounds.timeout(LONGEST_ROUND_TRIP.min(bounds.stall / 2));
        match (link.heard_at, self.ended_at) {
            // It may only be starting, so it has longer while there is a use for it.
            (None, None) if is_of_use => Some(unknown_at.max(since + bounds.give_up / 2)),
            (None, None) => Some(at),
            (None, Some(_)) => Some(unknown_at),
            (Some(_), None) => is_needed.then_some(at),
            (Some(_), Some(ended_at)) => (is_needed && since + bounds.stall <= ended_at).then_some(at),
        }
    }

    /// Notes silences and lags. Returns when the next silence would be complete.
    fn watch(&mut self, context: &Context, links: Links) -> Option<u64> {
        let (board, mut next_at) = (&context.epoch.board, None::<u64>);
        let has_beacon = self.ended_at.is_none() && board.fresh.keys().any(|topic| matches!(topic, Topic::Beacon(_)));
        // A stream waits for more data, and all that it has had has arrived by other paths.
        let is_open = board.leader().is_some_and(|posted| !posted.beacon.ended);
        let is_idle = is_open && board.horizon().index > 0 && board.settled() >= board.horizon();
        let mut note = |watch: &mut Watch, silent_at: Option<u64>| match silent_at.filter(|_| !watch.was_silent) {
            Some(at) if at <= context.now => watch.was_silent = !context.is_impaired(),
            Some(at) => next_at = Some(next_at.map_or(at, |next| next.min(at))),
            None => {}
        };
        for (id, parent) in links.parents.iter().filter(|(_, parent)| !parent.is_dropped()) {
            // A relay may stop once the sinks below it are done.
            let silent_at = self.silent_at(context, &parent.link, !links.is_done, !is_idle);
            let watch = self.parents.or_default(*id);
            note(watch, silent_at);
            if has_beacon {
                watch.lag_sum += board.horizon().since(parent.reached(context)).unwrap_or(0);
                watch.beacons += 1;
            }
        }
        for (id, child) in links.children.iter().filter(|(_, child)| child.standing != Standing::Convicted) {
            let silent_at = self.silent_at(context, &child.link, !board.is_done(*id), true);
            note(self.children.or_default(*id), silent_at);
        }
        next_at
    }

    /// The account as it stands now.
    pub fn draw_up(&self, context: &Context, links: Links) -> Account {
        let (epoch, transmission) = (&context.epoch, self.transmission);
        let span_ms = self.ended_at.unwrap_or(context.now) - self.began_at;
        let kbit =
            |link: &Link, watch: &Watch| link.meter.total.saturating_sub(watch.bytes_before) * 8 / span_ms.max(1);
        let tick = epoch.board.beacons().fold(0, |sum: u64, (_, posted)| sum.saturating_add(posted.beacon.tick));
        let mut account =
            Account { transmission, tick, span_ms, is_last: self.ended_at.is_some(), ..Account::default() };
        for (id, watch) in self.parents.iter() {
            let Some(parent) = links.parents.get(id).filter(|parent| !parent.is_dropped()) else { continue };
            let mut received = parent.ledger.figures(transmission);
            if epoch.layout().is_spare(*id, epoch.me) {
                received = Received::default();
            } else if context.conduct.disowns(*id) {
                (received.lacked, received.skipped, received.until) = (received.owed, received.owed, received.owed);
            }
            let (lag, kbit) = (watch.lag_sum / watch.beacons.max(1), kbit(&parent.link, watch));
            account.received.push(Received { parent: *id, was_silent: watch.was_silent, lag, kbit, ..received });
        }
        let owed = epoch.board.horizon().index;
        account.received.extend(links.vacancies.iter().map(|id| Received {
            parent: *id,
            owed,
            lacked: owed,
            ..Received::default()
        }));
        for (id, watch) in self.children.iter() {
            let Some(child) = links.children.get(id) else { continue };
            let mut sent = child.ledger.figures(transmission);
            (sent.child, sent.was_silent, sent.kbit) = (*id, watch.was_silent, kbit(&child.link, watch));
            // A link that the source slows to the network's pace is not what sets that pace.
            if epoch.manifest.paced_rate(epoch.me, *id) < epoch.manifest.rates().of(epoch.me, *id) {
                sent.busy_ms = 0;
            }
            account.sent.push(sent);
        }
        sort_by_key(&mut account.received, |it| it.parent);
        account
    }

    /// When the account should be sealed, if at all. A node in a healthy network seals none.
    fn sealing_time(&self, context: &Context, account: &Account) -> Option<u64> {
        let (epoch, bounds) = (&context.epoch, context.bounds());
        let is_held_up =
            account.span_ms >= bounds.timeout(0) && account.sent.iter().any(|it| it.blocks(account.span_ms));
        let is_asked = account.tells_of_trouble() || epoch.board.accounts().values().any(Account::tells_of_trouble);
        let Some(last) = epoch.board.accounts().get(&epoch.me) else {
            return (is_asked || (is_held_up && !epoch.member().source)).then_some(0);
        };
        let owes_answer = account.sent.iter().any(|sent| {
            let claim = epoch.board.accounts().get(&sent.child).and_then(|theirs| theirs.from(epoch.me));
            claim.is_some_and(|claim| {
                (last.to(sent.child).map_or(0, |it| it.owed) + 1..=sent.owed).contains(&claim.until)
            })
        });
        let was_cut = last.received.len() + last.sent.len() < account.received.len() + account.sent.len();
        let is_news = gist(last).any(|said| gist(account).all(|says| says != said))
            || (!was_cut && !gist(last).eq(gist(account)));
        if owes_answer || is_news || last.is_last != account.is_last {
            Some(self.sealed_at + if account.is_last { bounds.floor_gap() } else { bounds.beacon_gap() })
        } else {
            (!account.is_last && (is_asked || is_held_up)).then(|| self.sealed_at + bounds.account_gap(account.span_ms))
        }
    }

    fn seal(&mut self, context: &mut Context, mut account: Account) -> Result<()> {
        let epoch = &mut context.epoch;
        account.serial = epoch.board.accounts().get(&epoch.me).map_or(0, |last| last.serial.saturating_add(1));
        loop {
            let message = account.encode(&epoch.manifest, epoch.me)?;
            let is_listable = account.received.len().max(account.sent.len()) <= Account::MAX_LINKS;
            if is_listable && message.len() + epoch.sizes.envelope <= Account::most_bytes(&epoch.sizes) {
                let bytes = epoch.signer.seal_one(message)?;
                epoch.board.post_account(epoch.me, account, bytes, epoch.me, context.now);
                self.sealed_at = context.now;
                return Ok(());
            }
            // What does not fit is left out, beginning with the links that have least to tell.
            let received = account.received.iter().enumerate().min_by_key(|(_, it)| (it.was_silent, it.shortfall()));
            let sent = account.sent.iter().enumerate().min_by_key(|(_, it)| (it.was_silent, it.unconfirmed));
            match (received.map(|(at, _)| at), sent.map(|(at, _)| at)) {
                (Some(at), _) if account.received.len() >= account.sent.len() => _ = account.received.remove(at),
                (_, Some(at)) => _ = account.sent.remove(at),
                _ => return Ok(()),
            }
        }
    }

    /// Seals an account if one is due.
    pub fn step(&mut self, context: &mut Context, links: Links) -> Result<()> {
        let Some(transmission) = context.epoch.board.transmission() else { return Ok(()) };
        let was_over = self.ended_at.is_some();
        self.follow(context, links, transmission);
        let has_news = was_over != self.ended_at.is_some()
            || context.epoch.board.fresh.keys().any(|topic| matches!(topic, Topic::Beacon(_) | Topic::Account(_)));
        // The last rounds close a little after the end, so the books stay open for a while.
        let is_closing = self.ended_at.is_some_and(|at| context.now < at + context.bounds().timeout(0));
        if has_news || is_closing || self.due_at.is_some_and(|at| at <= context.now) {
            let silent_at = self.watch(context, links);
            let account = self.draw_up(context, links);
            let mut sealing_at = self.sealing_time(context, &account);
            if sealing_at.take_if(|at| *at <= context.now).is_some() {
                self.seal(context, account)?;
            }
            self.due_at = silent_at.into_iter().chain(sealing_at).min();
        }
        context.wake_at(Timer::Account, self.due_at.unwrap_or(0));
        Ok(())
    }

    /// Whether the transmission is over, and this node has something yet to say of it.
    pub fn is_closing(&self) -> bool {
        self.ended_at.is_some() && self.due_at.is_some()
    }

    pub fn was_silent(&self, neighbour: NodeId) -> bool {
        [&self.parents, &self.children].iter().any(|watches| watches.get(&neighbour).is_some_and(|it| it.was_silent))
    }
}
