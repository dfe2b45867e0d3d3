//! Tells the application what the accounts show: at a source of every link, and elsewhere of the node's own.

use super::finding::{Finding, FindingKind, Link};
use super::inquiry::Inquiry;
use crate::manifest::NodeId;
use crate::node::base::bounds::{Bounds, NAMED_LINKS};
use crate::node::base::event::Event;
use crate::node::base::events::Events;
use crate::node::board::Topic;
use crate::node::epoch::Epoch;
use crate::small_map::SmallMap;
use crate::wire::Account;

fn inquire(epoch: &Epoch, accounts: &SmallMap<NodeId, Account>) -> Vec<Finding> {
    let is_open = |(parent, child): Link| {
        epoch.manifest.lanes(parent, child) > 0 && !epoch.is_convicted(parent) && !epoch.is_convicted(child)
    };
    let feeds = |(parent, node): Link, (_, child): Link| {
        epoch.layout().feeds(parent, node, child) && !epoch.layout().is_spare(parent, node)
    };
    Inquiry { accounts, is_open: &is_open, feeds: &feeds }.findings(epoch.bounds.timeout(0))
}

/// The links whose child says in its report that it goes without the parent.
fn missed_by(epoch: &Epoch, author: NodeId) -> impl Iterator<Item = Link> {
    let report = epoch.board.current_report(author).filter(|_| !epoch.is_convicted(author));
    let links = report.into_iter().flat_map(|report| &report.absent).map(move |parent| (*parent, author));
    links.filter(|(parent, child)| epoch.manifest.lanes(*parent, *child) > 0 && !epoch.is_convicted(*parent))
}

#[derive(Default)]
pub(crate) struct Verdicts {
    transmission: u64,
    /// Blame stands for the whole transmission, whatever later accounts say.
    blamed: SmallMap<(Link, FindingKind), Finding>,
    missed: SmallMap<Link, ()>,
    /// When an account last came, and whether one was still missing then.
    heard_at: Option<u64>,
    lacks_account: bool,
}

impl Verdicts {
    /// Returns the neighbours with which a dispute has just been found.
    pub fn step(&mut self, epoch: &Epoch, events: &mut Events, now: u64) -> Vec<NodeId> {
        let (mut news, mut disputed) = (Vec::new(), Vec::new());
        let (me, is_source, transmission) = (epoch.me, epoch.member().source, epoch.board.transmission().unwrap_or(0));
        if transmission != self.transmission {
            *self = Self { transmission, ..Self::default() };
        }
        for topic in epoch.board.fresh.keys().filter(|_| is_source) {
            let Topic::Report(author) = *topic else { continue };
            for (parent, child) in missed_by(epoch, author) {
                if self.missed.len() < NAMED_LINKS && self.missed.insert((parent, child), ()).is_none() {
                    news.push(("short of frames", (parent, child), Event::Shortfall { parent, child }));
                }
            }
        }
        let is_near = |author: NodeId| {
            is_source || author == me || epoch.manifest.lanes(author, me) + epoch.manifest.lanes(me, author) > 0
        };
        if epoch.board.fresh.keys().any(|topic| matches!(topic, Topic::Account(author) if is_near(*author))) {
            let findings = inquire(epoch, epoch.board.accounts());
            self.heard_at = Some(now);
            self.lacks_account = findings.iter().any(|it| it.kind == FindingKind::Unaccounted);
            for finding @ Finding { kind, parent, child, .. } in findings {
                let (link, is_own) = ((parent, child), kind == FindingKind::Disputed && [parent, child].contains(&me));
                let is_new = self.blamed.len() < NAMED_LINKS && !self.blamed.contains_key(&(link, kind));
                if !(kind.is_blame() && is_new && (is_source || is_own)) {
                    continue;
                }
                if is_source && self.blamed.keys().all(|(known, _)| *known != link) {
                    news.push(("blamed", link, Event::Blame { parent, child }));
                }
                if kind == FindingKind::Disputed {
                    news.push(("disputed", link, Event::Dispute { parent, child }));
                    disputed.extend(is_own.then_some(if parent == me { child } else { parent }));
                }
                self.blamed.insert((link, kind), finding);
            }
        }
        for (word, (parent, child), event) in news {
            let child = epoch.name(child);
            events.log(&epoch.name(parent), format_args!("its link to {child} is {word}"));
            events.notify(event);
        }
        disputed
    }

    /// Whether more accounts may be on their way.
    pub fn is_settling(&self, bounds: &Bounds, now: u64) -> bool {
        let patience = if self.lacks_account { bounds.timeout(0) } else { bounds.beacon_gap() };
        self.heard_at.is_some_and(|at| now < at + patience)
    }

    /// Everything that is found now, one finding to a link and kind. `own` is this node's account as it stands.
    pub fn findings(&self, epoch: &Epoch, own: Account) -> Vec<Finding> {
        let mut found = self.blamed.clone();
        let mut accounts = epoch.board.accounts().clone();
        accounts.insert(epoch.me, own);
        let mut findings = inquire(epoch, &accounts);
        // A complaint whose author gives no account stays unexplained.
        for link @ (parent, child) in self.missed.keys().copied() {
            if !accounts.contains_key(&child) && missed_by(epoch, child).any(|it| it == link) {
                let sent = accounts.get(&parent).and_then(|account| account.to(child));
                findings.push(Finding::new(FindingKind::Unaccounted, link, link, None, sent));
            }
        }
        for finding in findings {
            found.insert(((finding.parent, finding.child), finding.kind), finding);
        }
        found.values().copied().collect()
    }
}
