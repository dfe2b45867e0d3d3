//! The sinks' acknowledgements on their way to the sources. A node keeps only the latest from each sink.

use super::account::Account;
use super::context::Context;
use super::link::Link;
use crate::network::NodeId;
use crate::order::sort_by_key;
use crate::wire::{Ack, Status};
use std::collections::BTreeMap;

pub(super) struct HeldAck {
    pub ack: Ack,
    bytes: Vec<u8>,
    at: u64,
}

#[derive(Default)]
pub(super) struct Acks {
    pub latest: BTreeMap<NodeId, HeldAck>,
    /// The sinks heard from since the last step, and whether a source's window waits for it.
    pub fresh: BTreeMap<NodeId, bool>,
}

impl Acks {
    pub fn insert(&mut self, context: &Context, sink: NodeId, ack: Ack, bytes: Vec<u8>) {
        // Only real generations make an acknowledgement urgent, so a sink cannot keep its ancestors signing.
        let is_real = |(round, generation): (crate::wire::Round, u64)| {
            round.transmission == ack.mark.transmission && ack.next <= generation.saturating_add(1)
        };
        let advance = |ack: &Ack| (ack.mark.transmission, ack.next);
        let advances = self.latest.get(&sink).is_none_or(|held| advance(&held.ack) < advance(&ack));
        *self.fresh.entry(sink).or_default() |= advances && context.epoch.newest.is_some_and(is_real);
        self.latest.insert(sink, HeldAck { ack, bytes, at: context.now });
    }

    /// Takes those in a child's status that are new and genuine.
    pub fn receive(&mut self, context: &mut Context, child: &mut Account, status: Status) {
        // One per sink, so that a status cannot make this node check a long history.
        let mut taken = Vec::new();
        for bytes in status.acks.into_iter().filter(|bytes| bytes.len() <= context.epoch.sizes.ack).collect::<Vec<_>>()
        {
            let Ok(envelope) = context.epoch.verifier.envelope(&bytes) else { return };
            let (sink, Ok(ack)) = (envelope.from, Ack::parse(&envelope)) else { return };
            let is_sink = context.epoch.manifest.members().get(sink.index()).is_some_and(|member| member.sink);
            if is_sink
                && self.latest.get(&sink).is_none_or(|held| held.ack.progress() < ack.progress())
                && !taken.contains(&sink)
            {
                if context.epoch.verifier.authenticate(&envelope).is_err() {
                    return child.allowance.spend(1);
                }
                taken.push(sink);
                self.insert(context, sink, ack, bytes);
            }
        }
    }
}

/// The acknowledgements that one parent has yet to confirm, each with the serial since which every status has carried it.
#[derive(Default)]
pub(super) struct Unconfirmed(BTreeMap<NodeId, Option<u64>>);

impl Unconfirmed {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn update(&mut self, context: &mut Context, link: &mut Link, acks: &Acks) {
        let before = self.0.len();
        self.0.retain(|_, since| since.is_none_or(|since| since > link.echo));
        if self.0.len() < before && !self.is_empty() {
            link.announce(0);
        }
        for (sink, urgent) in &acks.fresh {
            self.0.insert(*sink, None);
            link.announce(if *urgent { 0 } else { context.epoch.retry / 2 });
        }
        // A parent that has restarted has forgotten them.
        if link.is_heartbeat_due(context) {
            let oldest = context.now.saturating_sub(context.epoch.manifest.params().give_up_ms.into());
            for (sink, _) in acks.latest.iter().filter(|(_, held)| held.at >= oldest) {
                self.0.entry(*sink).or_default();
            }
        }
    }

    /// Adds as many as fit, the longest waiting first, so that one sink cannot crowd the others out.
    pub fn fill(&mut self, context: &Context, acks: &Acks, status: &mut Status) {
        let mut room = Link::room(context, status);
        let mut waiting: Vec<_> =
            self.0.iter_mut().filter_map(|(sink, since)| Some((acks.latest.get(sink)?, since))).collect();
        sort_by_key(&mut waiting, |(held, _)| held.at);
        for (held, since) in waiting {
            let left = room.checked_sub(held.bytes.len() + 3);
            *since = left.map(|_| since.unwrap_or(status.serial));
            if let Some(left) = left {
                (room, status.poll) = (left, true);
                status.acks.push(held.bytes.clone());
            }
        }
    }
}
