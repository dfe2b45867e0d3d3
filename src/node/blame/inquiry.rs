//! Turns accounts into findings. This has no clock and no state.

use super::finding::{Finding, FindingKind, Link};
use crate::manifest::NodeId;
use crate::small_map::SmallMap;
use crate::wire::{Account, Received, Sent};

pub(super) struct Inquiry<'a> {
    pub accounts: &'a SmallMap<NodeId, Account>,
    /// Whether this is a link, and neither end is convicted.
    pub is_open: &'a dyn Fn(Link) -> bool,
    /// Whether what a node gets on the first link is owed on the second.
    pub feeds: &'a dyn Fn(Link, Link) -> bool,
}

impl Inquiry<'_> {
    fn received(&self, (parent, child): Link) -> Option<&Received> {
        self.accounts.get(&child)?.from(parent)
    }

    fn sent(&self, (parent, child): Link) -> Option<&Sent> {
        self.accounts.get(&parent)?.to(child)
    }

    /// The parent's figures, if they cover all that the child says of it.
    fn answer(&self, link: Link) -> Option<&Sent> {
        let until = self.received(link).map_or(0, |received| received.until);
        self.sent(link).filter(|sent| sent.owed >= until)
    }

    /// Blame rests only on what the link's own ends say, and on things that two honest ends never say of a working link.
    fn blame(&self, link: Link) -> Option<FindingKind> {
        let (received, sent) = (self.received(link), self.sent(link));
        let contradicts =
            |(received, sent): (&Received, &Sent)| received.skipped > sent.unconfirmed || received.listed > sent.short;
        if received.zip(self.answer(link)).is_some_and(contradicts) {
            Some(FindingKind::Disputed)
        } else if received.is_some_and(|it| it.was_silent) || sent.is_some_and(|it| it.was_silent) {
            Some(FindingKind::Silent)
        } else {
            sent.is_some_and(|sent| sent.unready > sent.short).then_some(FindingKind::Withheld)
        }
    }

    /// The link into `link`'s parent that accounts for at least half of what was `felt`: by lacking, or else by lagging.
    /// All paths may have the `usual_lag`, so only what lies beyond it counts.
    fn cause_above(&self, link: Link, felt: &Received, usual_lag: u64) -> Option<Link> {
        let inputs = self.accounts.get(&link.0)?.received.iter();
        let inputs =
            inputs.filter(|input| (self.is_open)((input.parent, link.0)) && (self.feeds)((input.parent, link.0), link));
        let lacking = inputs.clone().filter(|input| input.falls_short() && input.shortfall() >= felt.shortfall() / 2);
        let lagging = inputs.filter(|input| felt.lacked > felt.listed && input.lag > felt.lag.midpoint(usual_lag));
        let cause = lacking.max_by_key(|input| input.shortfall()).or_else(|| lagging.max_by_key(|input| input.lag))?;
        Some((cause.parent, link.0))
    }

    /// The link to a child of `node`, other than `except`, that held it up.
    fn cause_below(&self, node: NodeId, except: NodeId) -> Option<Link> {
        let account = self.accounts.get(&node)?;
        let mut blocking = account.sent.iter().filter(|sent| sent.child != except && sent.blocks(account.span_ms));
        blocking.find(|sent| (self.is_open)((node, sent.child))).map(|sent| (node, sent.child))
    }

    /// Walks from a link that fell short to the first link that explains it.
    fn trace(&self, start: Link, felt: &Received) -> Link {
        let (mut link, mut seen) = (start, SmallMap::from_iter([(start, ())]));
        let beside = self.accounts.get(&start.1).into_iter().flat_map(|account| &account.received);
        let usual_lag = beside.filter(|other| other.parent != start.0).map(|other| other.lag).min().unwrap_or(0);
        while self.blame(link).is_none() {
            let is_relay = self.accounts.get(&link.0).is_some_and(|account| !account.received.is_empty());
            if let Some(mut below) = self.cause_below(link.0, link.1).filter(|_| is_relay) {
                // A child that gave no credit was held up in its turn.
                while self.sent(below).is_some_and(|sent| sent.held_ms > sent.busy_ms)
                    && let Some(next) =
                        self.cause_below(below.1, below.0).filter(|next| seen.insert(*next, ()).is_none())
                {
                    below = next;
                }
                return below;
            }
            match self.cause_above(link, felt, usual_lag).filter(|above| seen.insert(*above, ()).is_none()) {
                Some(above) => link = above,
                None => break,
            }
        }
        link
    }

    /// What a link leads to: the kind of finding, and the link that it is about.
    fn find(&self, link: Link, least_span: u64) -> Option<(FindingKind, Link)> {
        if let Some(felt) = self.received(link).filter(|received| received.falls_short()) {
            let cause = self.trace(link, felt);
            let unclear = if self.answer(cause).is_some() { FindingKind::Bottleneck } else { FindingKind::Unaccounted };
            return Some((self.blame(cause).unwrap_or(unclear), cause));
        }
        let span = self.accounts.get(&link.0).map_or(0, |account| account.span_ms);
        let is_busy = self.sent(link).is_some_and(|sent| span >= least_span && sent.busy_ms > span / 2);
        Some((self.blame(link).or(is_busy.then_some(FindingKind::Bottleneck))?, link))
    }

    /// `least_span` is the shortest time over which a busy link counts as the bottleneck.
    pub fn findings(&self, least_span: u64) -> Vec<Finding> {
        let mut links = Vec::new();
        for (node, account) in self.accounts.iter() {
            links.extend(account.received.iter().map(|it| (it.parent, *node)));
            links.extend(account.sent.iter().map(|it| (*node, it.child)));
        }
        crate::order::sort_by_key(&mut links, |link| *link);
        links.dedup();
        let mut findings = Vec::new();
        for link in links.into_iter().filter(|link| (self.is_open)(*link)) {
            if let Some((kind, cause)) = self.find(link, least_span) {
                findings.push(Finding::new(kind, cause, link, self.received(cause), self.sent(cause)));
            }
        }
        findings
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use FindingKind::*;

    const ROUNDS: u64 = 100;
    const SPAN: u64 = 10_000;

    /// 1 -> 2 -> 3 -> 4 and 2 -> 5, where all is well but for `change`.
    fn findings(change: impl FnOnce(&mut SmallMap<NodeId, Account>)) -> Vec<(FindingKind, u64, u64)> {
        let mut accounts = SmallMap::<NodeId, Account>::default();
        for (parent, child) in [(1, 2), (2, 3), (3, 4), (2, 5)].map(|(parent, child)| (NodeId(parent), NodeId(child))) {
            accounts.or_default(parent).sent.push(Sent { child, owed: ROUNDS, ..Sent::default() });
            accounts.or_default(child).received.push(Received { parent, owed: ROUNDS, ..Received::default() });
        }
        for node in 1..=5 {
            accounts.or_default(NodeId(node)).span_ms = SPAN;
        }
        change(&mut accounts);
        let inquiry = Inquiry { accounts: &accounts, is_open: &|_| true, feeds: &|_, _| true };
        let found = inquiry.findings(SPAN).into_iter().map(|it| (it.kind, it.parent.0, it.child.0));
        std::collections::BTreeSet::from_iter(found).into_iter().collect()
    }

    fn into(accounts: &mut SmallMap<NodeId, Account>, node: u64) -> &mut Received {
        &mut accounts.or_default(NodeId(node)).received[0]
    }

    fn out_of(accounts: &mut SmallMap<NodeId, Account>, node: u64, index: usize) -> &mut Sent {
        &mut accounts.or_default(NodeId(node)).sent[index]
    }

    #[test]
    fn a_hiccup_is_no_finding() {
        assert_eq!(findings(|all| into(all, 3).lacked = 6), []);
        assert_eq!(findings(|all| into(all, 3).lacked = 7), [(Bottleneck, 2, 3)]);
    }

    #[test]
    fn a_shortfall_is_traced_up_to_a_silence() {
        let found = findings(|all| {
            (into(all, 3).was_silent, into(all, 3).lacked, into(all, 4).lacked) = (true, 50, 50);
        });
        assert_eq!(found, [(Silent, 2, 3)]);
    }

    #[test]
    fn lateness_is_traced_up_to_where_the_lag_begins() {
        let found = findings(|all| {
            (into(all, 4).lacked, into(all, 4).lag, into(all, 3).lag, into(all, 2).lag) = (50, 40, 38, 3);
        });
        assert_eq!(found, [(Bottleneck, 2, 3)]);
    }

    #[test]
    fn lateness_is_traced_down_through_links_that_had_no_credit() {
        let found = findings(|all| {
            (into(all, 5).lacked, out_of(all, 2, 0).held_ms, out_of(all, 3, 0).held_ms) = (50, SPAN, SPAN);
        });
        assert_eq!(found, [(Bottleneck, 3, 4)]);
    }

    #[test]
    fn skips_that_the_parent_denies_are_disputed_once_its_account_covers_them() {
        let claim =
            |until| findings(|all| (into(all, 3).lacked, into(all, 3).skipped, into(all, 3).until) = (50, 50, until));
        assert_eq!(claim(ROUNDS), [(Disputed, 2, 3)]);
        assert_eq!(claim(ROUNDS + 1), [(Unaccounted, 2, 3)]);
    }

    #[test]
    fn a_parent_that_had_its_inputs_and_made_no_frames_is_blamed() {
        assert_eq!(findings(|all| out_of(all, 3, 0).unready = 1), [(Withheld, 3, 4)]);
    }
}
