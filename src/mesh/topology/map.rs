//! The mesh as its routers say that it is now. Only plans follow from it, and never a duty.

use super::evidence::Conviction;
use super::presence::Presence;
use crate::manifest::{Mesh, NodeId, Wiring};
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

/// Measured rates within this factor of each other count as the same. Noise would otherwise give equal links unequal lanes.
const ALIKE: f64 = 1.35;

/// What each of these rates, which are in order, counts as: the median of those that are like it.
fn even_out(mut rates: &[u32]) -> BTreeMap<u32, u32> {
    let mut evened = BTreeMap::new();
    while let Some(highest) = rates.last() {
        let first_like = |top: u32| rates.partition_point(|kbit| f64::from(*kbit) * ALIKE < f64::from(top));
        // The highest may be noise itself, so the median decides who else belongs.
        let median = rates[(first_like(*highest) + rates.len()) / 2];
        let (lower, alike) = rates.split_at(first_like(median));
        evened.extend(alike.iter().map(|kbit| (*kbit, median)));
        rates = lower;
    }
    evened
}

pub(crate) struct Map {
    mesh: Arc<Mesh>,
    presences: BTreeMap<NodeId, Presence>,
    /// When each router's latest record came.
    pub heard_at: BTreeMap<NodeId, u64>,
    /// What routers said last in earlier epochs, each with that epoch. It is only for the operator.
    former: BTreeMap<NodeId, (u64, Presence)>,
    convictions: BTreeMap<NodeId, Conviction>,
    usable: OnceLock<Arc<Wiring>>,
    /// Rises whenever the usable links may have changed.
    pub revision: u64,
}

impl Map {
    pub fn new(mesh: Arc<Mesh>) -> Self {
        let (presences, heard_at, convictions) = (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
        Self { mesh, presences, heard_at, convictions, former: BTreeMap::new(), usable: OnceLock::new(), revision: 1 }
    }

    /// Keeps the last word of each router that the map of the epoch before has too.
    pub fn remember(&mut self, before: &Self) {
        let ids = BTreeMap::from_iter(before.mesh.routers().iter().map(|router| (router.key.der(), router.id)));
        for (id, old) in self.mesh.routers().iter().filter_map(|router| Some((router.id, *ids.get(router.key.der())?)))
        {
            self.former.extend(before.last_word(old).map(|(epoch, presence)| (id, (epoch, presence.clone()))));
            self.heard_at.extend(before.heard_at.get(&old).map(|at| (id, *at)));
        }
    }

    /// A router's latest presence, with its epoch.
    pub fn last_word(&self, router: NodeId) -> Option<(u64, &Presence)> {
        let former = || self.former.get(&router).map(|(epoch, presence)| (*epoch, presence));
        self.presence(router).map(|presence| (self.mesh.params().epoch, presence)).or_else(former)
    }

    fn change(&mut self) {
        self.usable = OnceLock::new();
        self.revision += 1;
    }

    pub fn presence(&self, router: NodeId) -> Option<&Presence> {
        self.presences.get(&router)
    }

    pub fn set_presence(&mut self, router: NodeId, presence: Presence) {
        if self.presence(router).is_none_or(|known| !known.has_same_links(&presence)) {
            self.change();
        }
        self.presences.insert(router, presence);
    }

    pub fn convictions(&self) -> impl Iterator<Item = &Conviction> {
        self.convictions.values()
    }

    pub fn is_convicted(&self, router: NodeId) -> bool {
        self.convictions.contains_key(&router)
    }

    pub fn convict(&mut self, router: NodeId, conviction: Conviction) {
        self.convictions.insert(router, conviction);
        self.change();
    }

    /// The links whose ends both say that they work, each with its stated or measured rate, if there is one.
    pub fn links(&self) -> impl Iterator<Item = (NodeId, NodeId, Option<u32>)> {
        self.presences.iter().flat_map(move |(from, presence)| {
            let mutual = presence
                .heard
                .iter()
                .filter(move |to| self.presence(to.id).is_some_and(|it| it.link_to(*from).is_some()));
            mutual.map(move |to| (*from, to.id, self.mesh.wiring().rate(*from, to.id).or(to.kbit)))
        })
    }

    /// Those links as a plan may use them. A convicted router can receive, and sends nothing. A link that has not been
    /// measured yet counts as a middling one.
    pub fn usable(&self) -> &Arc<Wiring> {
        self.usable.get_or_init(|| {
            let links = Vec::from_iter(self.links().filter(|(from, ..)| !self.is_convicted(*from)));
            let is_measured = |from, to| self.mesh.wiring().rate(from, to).is_none();
            let mut rates = Vec::from_iter(links.iter().filter_map(|(.., kbit)| *kbit));
            crate::order::sort_by_key(&mut rates, |kbit| *kbit);
            let evened = even_out(&rates);
            let middling = rates.get(rates.len() / 2).map_or(0, |kbit| evened[kbit]);
            let kbit = links.into_iter().map(|(from, to, kbit)| match kbit {
                Some(kbit) if is_measured(from, to) => ((from, to), evened[&kbit]),
                kbit => ((from, to), kbit.unwrap_or(middling)),
            });
            let mut wiring = Wiring::new(self.mesh.routers().len(), kbit.collect());
            wiring.share(|from, to| self.mesh.group(from, to).is_some());
            Arc::new(wiring)
        })
    }
}
