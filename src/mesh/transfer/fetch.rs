//! A receiver's side: whom it asks for the pieces that it lacks, and when it asks another.

use super::flows::{Flows, Running};
use super::stream::Inflow;
use super::view::View;
use crate::Result;
use crate::manifest::{NodeId, Paths};
use crate::mesh::base::Timer;
use crate::mesh::catalog::{Ask, Holding, Item, OriginKey, Pieces};
use crate::mesh::store::{Budget, Holdings, Replica, ReplicaId, Stage};
use std::collections::{BTreeMap, BTreeSet};

/// An origin's plan comes just after its item, and bears on whom to ask.
const FIRST_ASK_MS: u64 = 30;
/// The stalls for which a holder may bring no piece. That doubles each time it happens, this often at most.
const PATIENT_STALLS: u64 = 4;
const DOUBLINGS: u32 = 5;
/// While frames come from it, a holder has this many times as long, since a generation may take long on a thin link.
const WHILE_FRAMES_COME: u64 = 8;
/// An item of up to this many bytes is sent whole. Of a larger one the index comes first, to show what is here already.
pub(super) const SENT_WHOLE: u64 = 8 << 10;
/// A receiver whose highest layer has ended asks for the rest anew, if that is more than one in this many bytes.
const OUTRUN_SHARE: u64 = 16;
/// Wants that one review may take a millisecond for. With thousands of them, reviews are further apart.
const WANTS_PER_MS: usize = 50;

struct Want {
    origin: NodeId,
    since: u64,
    /// `None` while it is to ask, or ask again.
    ask: Option<Ask>,
    /// The holder that it asked last. Receivers that stay with theirs share its next flow, and do not compete.
    last_holder: Option<NodeId>,
    /// Whether it asks a router that is still receiving the item itself.
    is_on_the_way: bool,
    /// Whether a higher layer has ended before the lower ones have brought their part, which they may be slow to do.
    has_outrun: bool,
}

/// A holder, as to one origin's items.
#[derive(Default)]
struct Holder {
    /// How often it has let this router down.
    strikes: u32,
    /// When it was first asked, or last brought a piece. `None` while it owes nothing.
    owing_since: Option<u64>,
    /// The counter of its newest plan, when this router last looked.
    plan: Option<u64>,
}

#[derive(Default)]
pub(crate) struct Fetcher {
    wants: BTreeMap<ReplicaId, Want>,
    /// By origin and holder.
    holders: BTreeMap<(NodeId, NodeId), Holder>,
    /// Of the latest round of asking. Zero stands for a flow that has come unasked.
    attempt: u64,
    reviewed_at: u64,
    /// The origins for which it now asks something else than it has reported.
    pub changed_origins: BTreeSet<OriginKey>,
}

/// What a review goes by.
struct Review<'a> {
    view: View<'a>,
    flows: &'a Flows,
    /// Towards this router.
    paths: Paths,
}

impl Review<'_> {
    fn feeding(&self, holder: NodeId) -> impl Iterator<Item = &Running> {
        let inflows =
            self.flows.inflows().filter(move |(running, inflow)| running.plan.source == holder && !inflow.is_over());
        inflows.map(|(running, _)| running)
    }
}

impl Fetcher {
    /// `attempt` lies above those of earlier lives.
    pub fn new(attempt: u64) -> Self {
        Self { attempt, ..Self::default() }
    }

    /// Has everything asked for again, under a new manifest.
    pub fn restart(&mut self) {
        *self = Self::new(self.attempt);
    }

    pub fn ask_for(&self, id: ReplicaId) -> Option<&Ask> {
        self.wants.get(&id)?.ask.as_ref()
    }

    fn strikes(&self, origin: NodeId, holder: NodeId) -> u32 {
        self.holders.get(&(origin, holder)).map_or(0, |holder| holder.strikes)
    }

    /// The nearest holder of those that have let this router down least, and whether it is only on the way.
    ///
    /// If that one is sending to others and not to this router, this one is late, or behind a thin link. It then asks
    /// one of those, which passes the pieces on as they come, and takes nothing from the links above it.
    fn choose(&self, review: &Review, origin: NodeId, item: &Item, last: Option<NodeId>) -> Option<(NodeId, bool)> {
        let Review { view, flows, paths } = review;
        let routers = view
            .reports
            .authors(origin)
            .chain([origin])
            .filter(|id| *id != view.me.id && view.serves(origin, item, *id));
        let rank = |id| Some((self.strikes(origin, id), Some(id) != last, paths.hops(id)?, id));
        let (strikes, .., holder) = routers.filter_map(rank).min()?;
        if review.feeding(holder).next().is_some() || item.label().once {
            return Some((holder, false));
        }
        let is_served = |router: &NodeId| {
            let says = view.reports.holding(origin, *router, &item.version);
            let is_lacking = says.is_none_or(|says| match says {
                Holding::Asks(ask) => ask.holder == holder,
                _ => *says == Holding::Waiting,
            });
            let is_in_plan = flows
                .plans
                .values()
                .any(|plan| plan.source == holder && plan.lane_kbit > 0 && plan.receivers.contains(router));
            is_in_plan && is_lacking && view.concerns(origin, item, *router)
        };
        let on_the_way = paths.back_from(holder).filter(|id| *id != view.me.id && self.strikes(origin, *id) <= strikes);
        Some(on_the_way.filter(is_served).last().map_or((holder, false), |router| (router, true)))
    }

    /// Returns the holders that are to be asked no more, and those whose wants are to choose again.
    fn review_holders(&mut self, review: &Review, timer: &mut Timer) -> [BTreeSet<(NodeId, NodeId)>; 2] {
        let asked =
            BTreeSet::from_iter(self.wants.values().filter_map(|want| Some((want.origin, want.ask.as_ref()?.holder))));
        let origins = BTreeSet::from_iter(self.wants.values().map(|want| want.origin));
        let (mut failed, mut replanned) = (BTreeSet::new(), BTreeSet::new());
        self.holders.retain(|(origin, _), _| origins.contains(origin));
        for (key @ (_, id), holder) in self.holders.iter_mut().filter(|(key, _)| asked.contains(key)) {
            let patience = (PATIENT_STALLS * review.view.me.mesh.stall()) << holder.strikes.min(DOUBLINGS);
            let since = *holder.owing_since.get_or_insert(timer.now);
            let fed_at = review.feeding(*id).map(|running| running.flow.fed_at()).max().unwrap_or(0);
            let is_late = !timer.wait_until(fed_at.clamp(since, since + WHILE_FRAMES_COME * patience) + patience);
            if is_late || review.paths.hops(*id).is_none() {
                holder.strikes += u32::from(is_late);
                holder.owing_since = None;
                failed.insert(*key);
            }
            // A second flow from a holder that has a new plan would share the links of the first.
            let newest = review.flows.plans.values().filter(|plan| plan.source == *id).map(|plan| plan.counter).max();
            if core::mem::replace(&mut holder.plan, newest) != newest && review.feeding(*id).next().is_none() {
                replanned.insert(*key);
            }
        }
        [failed, replanned]
    }

    /// What to ask for now.
    fn pieces_of(replica: &Replica, holdings: &Holdings) -> Pieces {
        let lacking = replica.lacking();
        let has_none = replica.item.size() <= SENT_WHOLE || !holdings.may_have_chunks_of(replica);
        if replica.index.is_none() && has_none { Pieces::from(lacking.first_from(0).unwrap_or(0)) } else { lacking }
    }

    fn ask(&mut self, review: &Review, id: ReplicaId, replica: &Replica, pieces: Pieces) {
        let (Some(&Want { origin, has_outrun, last_holder, .. }), item) = (self.wants.get(&id), &replica.item) else {
            return;
        };
        let is_within_reach = |holder: &NodeId| {
            let refuses =
                matches!(review.view.reports.holding(origin, *holder, &item.version), Some(Holding::Refuses(_)));
            review.paths.hops(*holder).is_some() && !refuses
        };
        let best = match replica.is_outdated() {
            true => Some(origin).filter(is_within_reach).map(|origin| (origin, true)),
            false => self.choose(review, origin, item, last_holder),
        };
        let is_as_good =
            |source: &NodeId| best.is_none_or(|(best, _)| self.strikes(origin, *source) <= self.strikes(origin, best));
        let bringing = review
            .flows
            .inflows()
            .filter(|(_, inflow)| inflow.brings(item.origin_key, &item.version, &replica.lacking()));
        let (chosen, attempt) =
            match bringing.map(|(running, _)| running.plan.source).filter(is_within_reach).find(is_as_good) {
                Some(source) => (Some((source, true)), if has_outrun { self.attempt } else { 0 }),
                None => (best, self.attempt),
            };
        let (Some((holder, is_on_the_way)), Some(want)) = (chosen, self.wants.get_mut(&id)) else { return };
        if want.ask.as_ref().is_none_or(|ask| ask.holder != holder) {
            want.ask = Some(Ask { holder, attempt, pieces });
            want.last_holder = Some(holder);
            want.is_on_the_way = is_on_the_way;
            want.has_outrun = false;
            self.holders.entry((origin, holder)).or_default();
            self.changed_origins.insert(item.origin_key);
        }
    }

    pub fn step(&mut self, view: View, holdings: &Holdings, flows: &Flows, timer: &mut Timer) {
        if (self.wants.is_empty() && holdings.fetching.is_empty())
            || timer.wait_until(self.reviewed_at + (self.wants.len() / WANTS_PER_MS) as u64)
        {
            return;
        }
        self.reviewed_at = timer.now;
        self.attempt += 1;
        let goes_on =
            |replica: &Replica| matches!(replica.stage, Stage::Fetching | Stage::Comparing(_) | Stage::Gathering(_));
        self.wants.retain(|id, _| holdings.get(*id).is_some_and(|replica| goes_on(replica) && !replica.is_orphan));
        let review = Review { view, flows, paths: view.map.usable().paths(view.me.id, false) };
        let [failed, replanned] = self.review_holders(&review, timer);
        for (id, replica) in
            holdings.fetching.iter().filter_map(|id| Some((*id, holdings.get(*id).filter(|it| !it.is_orphan)?)))
        {
            let new = || Want {
                origin: view.origin_of(&replica.item),
                since: timer.now,
                ask: None,
                last_holder: None,
                is_on_the_way: false,
                has_outrun: false,
            };
            let (want, item) = (self.wants.entry(id).or_insert_with(new), &replica.item);
            let has_ended = |ask: &mut Ask| {
                let refuses =
                    matches!(view.reports.holding(want.origin, ask.holder, &item.version), Some(Holding::Refuses(_)));
                let has_stopped = refuses
                    || (!want.is_on_the_way && !replica.is_outdated() && !view.serves(want.origin, item, ask.holder));
                let has_index_only = replica.index.is_some() && ask.pieces.first_from(item.index_pieces()).is_none();
                has_stopped || has_index_only || failed.contains(&(want.origin, ask.holder))
            };
            if want.ask.take_if(has_ended).is_some() {
                self.changed_origins.insert(item.origin_key);
            }
            let is_due = match &want.ask {
                Some(ask) => replanned.contains(&(want.origin, ask.holder)),
                None => !timer.wait_until(want.since + FIRST_ASK_MS),
            };
            if is_due {
                self.ask(&review, id, replica, Self::pieces_of(replica, holdings));
                timer.wake_at(timer.now + view.me.mesh.stall());
            }
        }
    }

    /// Has the router ask again for what this flow from `source` was to bring, unless another flow brings that.
    pub fn lose_flow(&mut self, source: NodeId, lost: &Inflow, holdings: &Holdings, flows: &Flows) {
        for (id, want) in
            self.wants.iter_mut().filter(|(_, want)| want.ask.as_ref().is_some_and(|ask| ask.holder == source))
        {
            let Some(replica) = holdings.get(*id) else { continue };
            let (origin, version) = (replica.item.origin_key, &replica.item.version);
            let is_brought = || flows.inflows().any(|(_, inflow)| inflow.brings(origin, version, &replica.lacking()));
            // A flow that has brought only the index is no loss to a router that has asked for chunks since.
            let was_meant = |ask: &Ask| ask.attempt == 0 || lost.covers(origin, version, &ask.pieces);
            let has_brought_chunks = !lost.is_index_only(origin, version, replica.item.index_pieces());
            let lacks_much = replica.item.size() - replica.bytes_held() > replica.item.size() / OUTRUN_SHARE;
            want.has_outrun = lost.is_over() && lost.lists(origin, version) && has_brought_chunks && lacks_much;
            if want.has_outrun
                || (!lost.has_list() || (lost.lists(origin, version) && want.ask.as_ref().is_some_and(was_meant)))
                    && !is_brought()
            {
                want.ask = None;
                self.changed_origins.insert(origin);
            }
        }
    }

    /// Whether a flow lists nothing that this router still wants.
    pub fn is_useless(inflow: &Inflow, holdings: &Holdings) -> bool {
        let is_wanted =
            |(origin, version): (OriginKey, _)| holdings.at(origin, version).is_some_and(|(_, it)| !it.is_given_up());
        inflow.has_list() && !inflow.items().any(is_wanted)
    }

    /// Stores some of what a flow from `source` has brought. An error is that source's fault.
    pub fn digest(
        &mut self,
        source: NodeId,
        inflow: &mut Inflow,
        holdings: &mut Holdings,
        budget: &mut Budget,
        now: u64,
    ) -> Result<()> {
        while budget.is_left()
            && let Some(piece) = inflow.next_piece()?
        {
            budget.spend(piece.bytes.len());
            let Some((id, _)) = holdings.at(piece.origin, piece.version) else { continue };
            let outcome = holdings.put(id, piece.number, piece.bytes);
            if let Some(holder) = self.wants.get(&id).and_then(|want| self.holders.get_mut(&(want.origin, source))) {
                match outcome {
                    Ok(true) => holder.owing_since = Some(now),
                    Ok(false) => {}
                    Err(_) => holder.strikes += 1,
                }
            }
            outcome?;
        }
        Ok(())
    }
}
