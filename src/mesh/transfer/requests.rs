//! What receivers have asked of this router and no flow is serving yet, and which of it goes into one flow.

use super::flows::Flows;
use super::stream::{MOST_PARTS, Part};
use super::view::View;
use crate::manifest::{NodeId, Paths};
use crate::mesh::catalog::{Holding, Pieces};
use crate::mesh::store::{Holdings, Replica, ReplicaId};
use std::collections::BTreeMap;

/// Items share a flow up to this many bytes.
const BATCH_BYTES: u64 = 4 << 20;
/// One with more than this has flows of its own, which may be several layers.
pub(super) const LARGE_BYTES: u64 = 1 << 20;
/// Items of up to this many bytes never wait for larger ones.
pub(super) const SMALL_BYTES: u64 = 96 << 10;

pub(super) struct Request {
    pub origin: NodeId,
    pub askers: BTreeMap<NodeId, Pieces>,
    pub at: u64,
    /// Whether the origin only assumes it, since nobody can have any of a new item.
    pub is_assumed: bool,
}

/// About how many bytes these pieces of a replica have.
pub(super) fn bytes_of(replica: &Replica, pieces: &Pieces) -> u64 {
    let (contents, first) = (replica.item.contents(), replica.item.index_pieces());
    let index = u64::from(contents.index_len) * u64::from(pieces.count(0..first)) / u64::from(first.max(1));
    let chunks = match replica.pieces() {
        Some(end) => contents.size * u64::from(pieces.count(first..end)) / u64::from(end - first).max(1),
        None => pieces.first_from(first).map_or(0, |_| contents.size),
    };
    index + chunks
}

/// Requests of one origin, with the same askers and of a like size.
pub(super) struct Batch {
    pub origin: NodeId,
    pub askers: Vec<NodeId>,
    /// When the first was made.
    pub at: u64,
    pub ids: Vec<ReplicaId>,
}

#[derive(Default)]
pub(super) struct Requests {
    pub open: BTreeMap<ReplicaId, Request>,
    /// By origin and asker: the attempt with which it last asked for each replica.
    attempts: BTreeMap<(NodeId, NodeId), BTreeMap<ReplicaId, u64>>,
}

impl Requests {
    /// Reads a router's report on an origin. Returns what it asks for anew; what it asks no more is withdrawn.
    pub fn hear(&mut self, view: View, holdings: &Holdings, origin: NodeId, asker: NodeId) -> Vec<(ReplicaId, Pieces)> {
        let (before, mut now, mut new) =
            (self.attempts.remove(&(origin, asker)).unwrap_or_default(), BTreeMap::new(), Vec::new());
        let (key, name) =
            (crate::mesh::catalog::OriginKey::of(view.me.mesh.name_of(origin)), view.me.mesh.name_of(asker));
        for run in view.reports.get(origin, asker).iter().flat_map(|report| &report.runs) {
            let Holding::Asks(ask) = &run.holding else { continue };
            for (id, replica) in holdings.numbered(key, run.first, run.last).filter(|_| ask.holder == view.me.id) {
                let is_meant = replica.item.number() == run.first || view.concerns(origin, &replica.item, asker);
                if is_meant && replica.can_serve() && crate::check::holds(replica.item.may_go_to(name)) {
                    now.insert(id, ask.attempt);
                    new.extend(
                        (ask.attempt > 0 && before.get(&id) != Some(&ask.attempt)).then(|| (id, ask.pieces.clone())),
                    );
                }
            }
        }
        for id in before.keys().filter(|id| now.get(id).is_none_or(|attempt| *attempt == 0)) {
            self.take(*id, &[asker]);
        }
        if !now.is_empty() {
            self.attempts.insert((origin, asker), now);
        }
        new
    }

    pub fn add(&mut self, id: ReplicaId, origin: NodeId, asker: NodeId, pieces: Pieces, now: u64) {
        let request = self.open.entry(id).or_insert_with(|| Request {
            origin,
            askers: BTreeMap::new(),
            at: now,
            is_assumed: false,
        });
        request.askers.insert(asker, pieces);
    }

    /// Takes these askers out of a request, and returns what they asked for.
    pub fn take(&mut self, id: ReplicaId, askers: &[NodeId]) -> Vec<Pieces> {
        let Some(request) = self.open.get_mut(&id) else { return Vec::new() };
        let taken = askers.iter().filter_map(|asker| request.askers.remove(asker)).collect();
        if request.askers.is_empty() {
            self.open.remove(&id);
        }
        taken
    }

    /// Has what these routers ask for count as new when their reports are next read.
    pub fn forget_attempts<'a>(&mut self, origin: NodeId, id: ReplicaId, askers: impl Iterator<Item = &'a NodeId>) {
        for asker in askers {
            if let Some(attempts) = self.attempts.get_mut(&(origin, *asker)) {
                attempts.remove(&id);
            }
        }
    }

    /// What one flow for these askers would carry of a request.
    pub fn part(&self, id: ReplicaId, replica: &Replica, askers: &[NodeId]) -> Part {
        let asked =
            self.open.get(&id).into_iter().flat_map(|request| askers.iter().filter_map(|id| request.askers.get(id)));
        Part { version: replica.item.version, pieces: Pieces::union(asked) }
    }

    /// All that is asked for, the longest waiting first.
    pub fn batches(&mut self, holdings: &Holdings) -> Vec<Batch> {
        self.open.retain(|id, _| holdings.get(*id).is_some_and(Replica::can_serve));
        let mut alike = BTreeMap::<_, Vec<_>>::new();
        for (id, request) in &self.open {
            let Some(replica) = holdings.get(*id) else { continue };
            // A flow waits for a piece that has not come here yet, and perhaps never will. So what is still coming has a
            // flow of its own, which begins when it has something to carry.
            let is_coming = !replica.is_whole();
            let first = request.askers.values().filter_map(|pieces| pieces.first_from(0)).min();
            if is_coming && !first.is_some_and(|piece| replica.has_piece(piece)) {
                continue;
            }
            let bytes = request.askers.values().map(|pieces| bytes_of(replica, pieces)).max().unwrap_or(0);
            let key = (
                request.origin,
                Vec::from_iter(request.askers.keys().copied()),
                bytes > SMALL_BYTES,
                (bytes > LARGE_BYTES || is_coming).then_some(*id),
            );
            alike.entry(key).or_default().push((request.at, *id, bytes));
        }
        let mut batches = Vec::new();
        for ((origin, askers, ..), mut requests) in alike {
            crate::order::sort_by_key(&mut requests, |request| *request);
            let (mut batch, mut bytes) = (Batch { origin, askers, at: requests[0].0, ids: Vec::new() }, 0);
            // From both ends, so that neither a new push nor an old one waits for all the others.
            let mut rest = requests.into_iter();
            while let Some((_, id, more)) = if batch.ids.len() % 2 == 0 { rest.next() } else { rest.next_back() } {
                bytes += more;
                if batch.ids.len() == MOST_PARTS || (bytes > BATCH_BYTES && !batch.ids.is_empty()) {
                    break;
                }
                batch.ids.push(id);
            }
            batches.push(batch);
        }
        crate::order::sort_by_key(&mut batches, |batch| batch.at);
        batches
    }

    /// Whether every receiver that can be reached has said what it wants of a batch's first item.
    /// `served` are those to which this router is sending it.
    pub fn has_gathered(
        view: View,
        flows: &Flows,
        paths: &Paths,
        batch: &Batch,
        replica: &Replica,
        served: &[NodeId],
    ) -> bool {
        let has_answered =
            |id: NodeId| match view.reports.get(batch.origin, id).and_then(|it| it.holding(replica.item.number())) {
                // One that another holder has left out of its plans may be about to turn to this one.
                Some(Holding::Asks(ask)) if ask.holder != view.me.id => {
                    flows.plans.values().any(|plan| plan.source == ask.holder && plan.receivers.contains(&id))
                }
                // It is about to ask again if its flow has ended, or once it sees from the index what it lacks.
                Some(Holding::Asks(ask)) => {
                    served.contains(&id) && ask.pieces.first_from(replica.item.index_pieces()).is_some()
                }
                Some(Holding::Waiting) | None => false,
                Some(_) => true,
            };
        let others =
            view.me.mesh.routers().iter().map(|router| router.id).filter(|id| ![view.me.id, batch.origin].contains(id));
        let mut awaited = others.filter(|id| paths.hops(*id).is_some() && !batch.askers.contains(id));
        awaited.all(|id| !view.concerns(batch.origin, &replica.item, id) || has_answered(id))
    }
}
