//! One flow of which this router is the source: what it is to carry, and how fast it is fed.

use super::flows::Running;
use super::stream::{Outflow, Part};
use crate::Result;
use crate::manifest::NodeId;
use crate::mesh::base::Timer;
use crate::mesh::base::conduct::RouterConduct;
use crate::mesh::catalog::Pieces;
use crate::mesh::store::{Budget, Holdings, ReplicaId};
use crate::node::FindingKind;
use std::collections::{BTreeMap, BTreeSet};

/// A flow gives way to a new one when it has yet to send more than one in this many of an item's pieces to nobody's use.
const WASTED_SHARE: u32 = 32;
/// A flow that waits for all has this many generations on their way, and what it delivers in this many stalls.
const LEAST_LEAD: u64 = 4;
const LEAD_STALLS: u64 = 2;
/// The generations that a source keeps open however many others are sending.
const LEAST_SHARED_WINDOW: u64 = 5;
/// A generation holds what the flow carries in this many milliseconds. What has come of one is lost with the flow.
const GENERATION_MS: u64 = 400;

/// How a flow was planned.
pub(super) struct Terms {
    /// What its receivers are expected to get, in kbit/s.
    pub kbit: u64,
    /// The rate of data that it keeps to, if any. Paths then stay in step, whichever is the slowest.
    pub pace_kbit: Option<u64>,
    /// Whether it was planned on what other flows leave.
    pub yields: bool,
    /// Whether it stays close to its slowest receiver, rather than leave that one behind.
    pub waits_for_all: bool,
    /// The max-flow to each receiver.
    pub bounds: BTreeMap<NodeId, u64>,
    /// What it shares with the other layers of its item, and its place among them from the lowest.
    pub family: u64,
    pub layer: usize,
    pub is_layered: bool,
}

pub(super) struct Sending {
    pub origin: NodeId,
    pub parts: Vec<(ReplicaId, Part)>,
    pub terms: Terms,
    /// The receivers that it still serves.
    pub receivers: BTreeSet<NodeId>,
    /// About how many bytes it has in all, and how many the flow has taken.
    pub bytes: u64,
    pub written: u64,
    pub is_ended: bool,
    /// Whether every receiver has had its first generation.
    pub is_under_way: bool,
    /// Whether a receiver that it also relies on as a relay has lost its place in it.
    pub has_lost_relay: bool,
    /// What the map and the plans were at the last look, and when that was.
    pub revisions: (u64, u64),
    pub reviewed_at: u64,
    pub accounts_read_at: u64,
    pub found: BTreeSet<(NodeId, NodeId, FindingKind)>,
    outflow: Outflow,
    /// The part that is being read, and the lowest piece that can be next in it.
    part: usize,
    next: u32,
    /// What receivers have asked for of its only part since it began.
    asked_since: BTreeMap<NodeId, Pieces>,
}

impl Sending {
    pub fn new(
        origin: NodeId,
        parts: Vec<(ReplicaId, Part)>,
        bytes: u64,
        terms: Terms,
        outflow: Outflow,
        running: &Running,
    ) -> Self {
        Self {
            origin,
            parts,
            terms,
            receivers: running.plan.receivers.iter().copied().collect(),
            bytes,
            written: 0,
            is_ended: false,
            is_under_way: false,
            has_lost_relay: false,
            revisions: (0, 0),
            reviewed_at: running.began_at,
            accounts_read_at: running.began_at,
            found: BTreeSet::new(),
            outflow,
            part: 0,
            next: 0,
            asked_since: BTreeMap::new(),
        }
    }

    /// How long the rest would take at this rate.
    pub fn ms_left_at(&self, kbit: u64) -> u64 {
        self.bytes.saturating_sub(self.written) * 8 / kbit.max(1)
    }

    /// Notes that a receiver asks for pieces that are on their way to it.
    pub fn note_ask(&mut self, router: NodeId, pieces: Pieces) {
        if self.parts.len() == 1 {
            self.asked_since.insert(router, pieces);
        }
    }

    /// Whether much that is to come is of no use, as when a restarted source has planned for what was asked long ago.
    pub fn is_wasteful(&self, holdings: &Holdings) -> bool {
        let Some((id, part)) =
            self.parts.first().filter(|_| self.receivers.iter().all(|id| self.asked_since.contains_key(id)))
        else {
            return false;
        };
        let Some((replica, end)) = holdings.get(*id).and_then(|replica| Some((replica, replica.pieces()?))) else {
            return false;
        };
        let (first, asked) = (replica.item.index_pieces(), Pieces::union(self.asked_since.values()));
        // A receiver that has no index cannot know what it lacks.
        let wasted = part.pieces.count(self.next..end).saturating_sub(asked.count(self.next..end));
        asked.count(0..first) == 0 && !self.is_ended && wasted > end / WASTED_SHARE
    }

    /// Adds the next piece to the outflow, or ends a part. Returns false if that piece has not come here yet.
    fn read(&mut self, holdings: &mut Holdings, conduct: &mut dyn RouterConduct, budget: &mut Budget) -> Result<bool> {
        let (id, part) = &self.parts[self.part];
        let replica = holdings.get(*id).filter(|replica| replica.can_serve());
        let piece = replica.and_then(|replica| {
            part.pieces.first_from(self.next).filter(|it| replica.pieces().is_none_or(|end| *it < end))
        });
        if replica.zip(piece).is_some_and(|(replica, piece)| !replica.has_piece(piece)) {
            return Ok(false);
        }
        if let Some((piece, mut bytes)) =
            piece.and_then(|piece| Some((piece, holdings.read_piece(*id, piece, budget)?)))
        {
            conduct.send_chunk(&mut bytes);
            self.next = piece + 1;
            return self.outflow.add(&bytes).map(|()| true);
        }
        (self.part, self.next) = (self.part + 1, 0);
        self.outflow.add(&[])?;
        if self.part == self.parts.len() {
            self.outflow.end()?;
        }
        Ok(true)
    }

    /// Gives the flow what it has room for. Signing takes long, so the links get a turn after each part of that.
    /// `sources` is how many have large flows through this router.
    pub fn feed(
        &mut self,
        running: &mut Running,
        sources: usize,
        holdings: &mut Holdings,
        conduct: &mut dyn RouterConduct,
        timer: &mut Timer,
    ) -> Result<()> {
        let (manifest, flow) = (running.flow.epoch.manifest.clone(), &mut running.flow);
        flow.timers.now = timer.now;
        let source = flow.source()?;
        let (params, (delivered, _)) = (manifest.params(), source.progress());
        let (age, stall, mut budget) =
            ((timer.now - running.began_at).max(1), u64::from(params.stall_ms), Budget::for_one_step());
        self.is_under_way = delivered > 0;
        let (full, round) =
            (params.generation_bytes() as u64, u64::from(params.block_size) * u64::from(params.min_cut));
        let kbit = self.terms.kbit.max(source.delivered_bytes() * 8 / age);
        let generation = (kbit * GENERATION_MS / 8).max(1).next_multiple_of(round).min(full);
        source.shorten_generations(generation as usize);
        // What waited in front of a thin link would only have taken the links before it from other flows.
        let lead = if self.terms.waits_for_all { LEAST_LEAD + delivered * LEAD_STALLS * stall / age } else { u64::MAX };
        // Sources that share the links each get a part of the rate, and a whole window would only fill memory.
        let most_open = lead.min((u64::from(params.window) / sources.max(1) as u64).max(LEAST_SHARED_WINDOW));
        while !self.is_ended && flow.source()?.progress().1 < most_open {
            let paced_at = |kbit: u64| running.began_at + self.written.saturating_sub(2 * generation) * 8 / kbit.max(1);
            let ready = self.outflow.ready.rest();
            if self.terms.pace_kbit.is_some_and(|kbit| timer.wait_until(paced_at(kbit))) {
                break;
            } else if flow.source()?.sign_some(&manifest) {
                timer.wake_at(timer.now + 1);
                break;
            } else if !ready.is_empty() {
                // No write goes past the end of a generation, so that each is signed before the next begins.
                let room = flow.source()?.room_in_generation(&manifest);
                let taken = flow.write(&ready[..room.clamp(1, ready.len())])?;
                if taken == 0 {
                    break;
                }
                self.outflow.ready.consume(taken);
                self.written += taken as u64;
            } else if self.part == self.parts.len() {
                flow.tell_source(|source| source.finish())?;
                self.is_ended = true;
            } else if !budget.is_left() {
                timer.wake();
                break;
            } else if !self.read(holdings, conduct, &mut budget)? {
                break;
            }
        }
        Ok(())
    }
}
