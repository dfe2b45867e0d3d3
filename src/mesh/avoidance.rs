//! The links that a source leaves out of its plans for a while, because they have failed one of its flows.

use super::home::Home;
use super::topology::Wiring;
use crate::network::NodeId;
use std::collections::BTreeMap;

/// A link is left out for a stall, doubled for each of its strikes, this often at most.
const DOUBLINGS: u32 = 11;

/// Why a link is left out, as the strikes that it gets.
#[derive(Clone, Copy)]
pub(super) enum Failure {
    /// It went down. Once is usual; a router that does it again and again would keep the source planning.
    WentDown = 1,
    /// It lay on the way to a receiver that got nothing.
    Unexplained = 3,
    /// The accounts name it.
    Found = 4,
}

struct Ban {
    until: u64,
    strikes: u32,
}

#[derive(Default)]
pub(super) struct Avoidance {
    /// By the link's ends, the lower first.
    bans: BTreeMap<(NodeId, NodeId), Ban>,
}

impl Avoidance {
    pub fn add(&mut self, home: &mut Home, (a, b): (NodeId, NodeId), failure: Failure) {
        let ban = self.bans.entry((a.min(b), a.max(b))).or_insert(Ban { until: 0, strikes: 0 });
        ban.strikes = (ban.strikes + if ban.until > home.now { 1 } else { failure as u32 }).max(failure as u32);
        ban.until = home.now + (home.mesh.stall() << ban.strikes.min(DOUBLINGS));
        home.topology += 1;
    }

    /// When the next link is let back in.
    pub fn next_change(&self, after: u64) -> u64 {
        self.bans.values().map(|ban| ban.until).filter(|until| *until > after).min().unwrap_or(u64::MAX)
    }

    /// The usable links less those left out. Where that would cut a receiver off, the least guilty are let back in.
    pub fn wiring(&self, home: &mut Home, receivers: &[NodeId]) -> Wiring {
        let usable = home.usable();
        let mut banned = BTreeMap::from_iter(
            self.bans.iter().filter(|(_, ban)| ban.until > home.now).map(|(link, ban)| (*link, ban.strikes)),
        );
        loop {
            let wiring = usable.only(|a, b| !banned.contains_key(&(a.min(b), a.max(b))));
            let reached = wiring.graph().reached([home.me].into_iter(), &[]);
            let leads_on =
                |from: NodeId, to: NodeId| reached[from.index()] && !reached[to.index()] && usable.has(from, to);
            let crossing = banned.iter().filter(|((a, b), _)| leads_on(*a, *b) || leads_on(*b, *a));
            match crossing.min_by_key(|(_, strikes)| **strikes).map(|(link, _)| *link) {
                Some(link) if !receivers.iter().all(|id| reached[id.index()]) => banned.remove(&link),
                _ => return wiring,
            };
        }
    }
}
