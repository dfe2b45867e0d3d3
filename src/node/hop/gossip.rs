//! How evidence spreads. A status lists the nodes that its sender can convict, and the neighbour pulls what it lacks.

use crate::bucket::Bucket;
use crate::limits;
use crate::manifest::NodeId;
use crate::node::base::bounds::Bounds;
use crate::node::base::conduct::Conduct;
use crate::node::epoch::Epoch;
use crate::protocol::Verifier;
use crate::wire::{Chunk, Need, Status};

/// What a chunk takes besides its bytes.
const CHUNK_HEADER: usize = 24;

/// A piece of the evidence against a node.
#[derive(Clone, Copy, PartialEq)]
struct Piece {
    accused: NodeId,
    offset: u32,
}

#[derive(Default)]
pub(crate) struct Gossip {
    /// The nodes that the neighbour says it can convict.
    offered: Vec<NodeId>,
    /// The evidence that has come so far.
    partial: Option<(NodeId, Vec<u8>)>,
    /// A neighbour whose evidence failed is not believed again before this time.
    pub distrusted_until: u64,
    /// What the neighbour has asked for.
    asked: Option<Piece>,
    /// The last piece sent, and when.
    served: Option<(Piece, u64)>,
    /// What it was last told.
    told_count: usize,
    told_need: Option<Need>,
    /// Where the next list starts, once there are more convictions than a status holds.
    turn: usize,
}

fn accused(verifier: &Verifier, conduct: &dyn Conduct) -> Vec<NodeId> {
    let convicted = verifier.convictions().keys().copied();
    convicted.chain(conduct.accusations().into_iter().map(|(id, _)| id)).collect()
}

impl Gossip {
    /// The nodes to list in the next status. A longer list than it holds goes round.
    pub fn offer(&mut self, verifier: &Verifier, conduct: &dyn Conduct) -> Vec<NodeId> {
        let mut accused = accused(verifier, conduct);
        if accused.len() > limits::CONVICTIONS {
            let start = self.turn % accused.len();
            accused.rotate_left(start);
            accused.truncate(limits::CONVICTIONS);
            self.turn = start + limits::CONVICTIONS;
        }
        accused
    }

    /// The next piece of evidence to ask for. The neighbour's frames rely on the conviction of `relied_on`.
    pub fn need(&self, epoch: &Epoch, relied_on: Option<NodeId>, now: u64) -> Option<Need> {
        if !epoch.settings.verify || now < self.distrusted_until {
            return None;
        }
        // A full list is a part of the whole, and says nothing of the nodes that it leaves out.
        let is_part = self.offered.len() == limits::CONVICTIONS;
        let unlisted = [self.partial.as_ref().map(|(id, _)| *id), relied_on].into_iter().flatten().filter(|_| is_part);
        let accused =
            unlisted.chain(self.offered.iter().copied()).find(|id| *id != epoch.me && !epoch.is_convicted(*id))?;
        epoch.room_with_another_conviction()?;
        let offset = self.partial.as_ref().filter(|(id, _)| *id == accused).map_or(0, |(_, bytes)| bytes.len());
        Some(Need::Evidence(accused, offset as u32))
    }

    /// Notes what the next status will say, and returns whether that differs from the last.
    pub fn update(&mut self, verifier: &Verifier, conduct: &dyn Conduct, need: Option<Need>) -> bool {
        let count = verifier.convictions().len() + conduct.accusations().len();
        let has_news = count != self.told_count || need != self.told_need;
        self.told_count = count;
        self.told_need = need;
        has_news
    }

    /// Takes in a status. Returns the evidence that its chunk completes, with the node that it is said to convict.
    pub fn receive(&mut self, epoch: &Epoch, status: &Status, now: u64) -> Option<(NodeId, Vec<u8>)> {
        self.offered.clone_from(&status.convicted);
        let chunk = status.chunk.as_ref()?;
        let need = Some(Need::Evidence(chunk.accused, chunk.offset));
        if self.need(epoch, Some(chunk.accused), now) != need && self.need(epoch, None, now) != need {
            return None;
        }
        let mut bytes = self.partial.take().filter(|_| chunk.offset > 0).unwrap_or_default().1;
        bytes.extend_from_slice(&chunk.bytes);
        let total = chunk.total as usize;
        if total > epoch.sizes.evidence || bytes.len() > total {
            self.distrust(&epoch.bounds, now);
            return None;
        } else if bytes.len() < total {
            self.partial = Some((chunk.accused, bytes));
            return None;
        }
        Some((chunk.accused, bytes))
    }

    /// The neighbour's evidence has proved nothing.
    pub fn distrust(&mut self, bounds: &Bounds, now: u64) {
        self.distrusted_until = now + bounds.stall;
    }

    /// Notes what a status asks for, and says whether the neighbour is owed a chunk.
    pub fn take_request(
        &mut self,
        bounds: &Bounds,
        status: &Status,
        repairs: &mut Bucket,
        is_reliable: bool,
        now: u64,
    ) -> bool {
        self.asked = None;
        for need in &status.needs {
            let Need::Evidence(accused, offset) = *need else { continue };
            let piece = Piece { accused, offset };
            let is_on_its_way = |(served, at)| served == piece && now < at + bounds.last_resort();
            if !(is_reliable && self.served.is_some_and(is_on_its_way)) && repairs.take(now) {
                self.asked = Some(piece);
            }
            break;
        }
        self.asked.is_some()
    }

    /// As much of what was asked for as fits.
    pub fn chunk(&mut self, verifier: &Verifier, conduct: &dyn Conduct, room: usize, now: u64) -> Option<Chunk> {
        let piece @ Piece { accused, offset } = self.asked.take()?;
        let convicted = verifier.convictions().get(&accused).map(|conviction| conviction.evidence());
        let whole = convicted.or_else(|| Some(conduct.accusations().into_iter().find(|(id, _)| *id == accused)?.1))?;
        let rest = whole.get(offset as usize..)?;
        let bytes = rest[..rest.len().min(room.checked_sub(CHUNK_HEADER)?)].to_vec();
        self.served = Some((piece, now));
        Some(Chunk { accused, total: whole.len() as u32, offset, bytes })
    }
}
