//! How evidence spreads. A status lists the nodes that its sender can convict, and the neighbour pulls what it lacks.

use super::account::Bucket;
use super::context::Context;
use crate::limits;
use crate::network::NodeId;
use crate::wire::{Chunk, Need, Status};

#[derive(Default)]
pub(super) struct Gossip {
    /// The nodes that the neighbour says it can convict.
    offered: Vec<NodeId>,
    /// The evidence that has come so far.
    partial: Option<(NodeId, Vec<u8>)>,
    /// A neighbour whose evidence failed is not believed again before this time.
    distrusted_until: u64,
    /// What the neighbour has asked for.
    asked: Option<(NodeId, u32)>,
    /// What it was last told: how many convictions, and which need.
    told: (usize, Option<Need>),
}

impl Gossip {
    /// What a chunk takes besides its bytes.
    const CHUNK_HEADER: usize = 24;

    pub fn accused(context: &Context) -> Vec<NodeId> {
        let convicted = context.epoch.verifier.convictions().keys().copied();
        convicted.chain(context.conduct.accusations().into_iter().map(|(id, _)| id)).take(limits::CONVICTIONS).collect()
    }

    /// The next piece of evidence to ask for.
    pub fn need(&self, context: &mut Context) -> Option<Need> {
        let epoch = &context.epoch;
        let has_room = epoch.verifier.convictions().len() < limits::CONVICTIONS && context.options.verify;
        let accused = *self.offered.iter().find(|id| has_room && **id != epoch.me && !epoch.is_convicted(**id))?;
        let offset = self.partial.as_ref().filter(|(id, _)| *id == accused).map_or(0, |(_, bytes)| bytes.len());
        context.is_due(self.distrusted_until).then_some(Need::Evidence(accused, offset as u32))
    }

    pub fn has_news(&mut self, context: &Context, need: Option<Need>) -> bool {
        let state = (Self::accused(context).len(), need);
        core::mem::replace(&mut self.told, state) != state
    }

    /// Takes in a status, and says whether the neighbour is owed a chunk.
    pub fn receive(&mut self, context: &mut Context, status: &Status, repairs: &mut Bucket) -> bool {
        self.offered.clone_from(&status.convicted);
        if let Some(chunk) = &status.chunk
            && self.need(context) == Some(Need::Evidence(chunk.accused, chunk.offset))
        {
            let mut bytes = self.partial.take().filter(|_| chunk.offset > 0).unwrap_or_default().1;
            bytes.extend_from_slice(&chunk.bytes);
            let fits = chunk.total as usize <= context.epoch.sizes.evidence;
            if fits && bytes.len() < chunk.total as usize {
                self.partial = Some((chunk.accused, bytes));
            } else if !fits || context.try_convict(&bytes, false) != Some(chunk.accused) {
                self.distrusted_until = context.now + context.epoch.stall;
            }
        }
        let evidence = |need: &Need| if let Need::Evidence(id, offset) = need { Some((*id, *offset)) } else { None };
        self.asked = status.needs.iter().find_map(evidence).filter(|_| repairs.take(context.now));
        self.asked.is_some()
    }

    /// As much of what was asked for as fits.
    pub fn chunk(&mut self, context: &Context, room: usize) -> Option<Chunk> {
        let (accused, offset) = self.asked.take()?;
        let convicted = context.epoch.verifier.convictions().get(&accused).map(|conviction| conviction.evidence());
        let whole =
            convicted.or_else(|| Some(context.conduct.accusations().into_iter().find(|(id, _)| *id == accused)?.1))?;
        let rest = whole.get(offset as usize..)?;
        let bytes = rest[..rest.len().min(room.checked_sub(Self::CHUNK_HEADER)?)].to_vec();
        Some(Chunk { accused, total: whole.len() as u32, offset, bytes })
    }
}
