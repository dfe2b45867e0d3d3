//! The sinks as a source sees them: how far each has got, and when to stop waiting for it.

use super::context::Context;
use super::{Cause, Event};
use crate::network::{Manifest, NodeId};
use crate::order::map_of;
use crate::wire::Ack;
use std::collections::BTreeMap;

#[derive(Default)]
struct Listener {
    /// Its latest acknowledgement.
    ack: Option<Ack>,
    /// Since when it has owed one.
    owing_since: Option<u64>,
}

impl Listener {
    fn next(&self) -> u64 {
        self.ack.as_ref().map_or(0, |ack| ack.next)
    }
}

#[derive(Default)]
pub(super) struct Audience {
    /// Those that still lack data.
    waiting: BTreeMap<NodeId, Listener>,
    pub lost: usize,
    convictions_seen: usize,
}

impl Audience {
    pub fn new(manifest: &Manifest) -> Self {
        let sinks = manifest.members().iter().filter(|member| member.sink);
        Self { waiting: map_of(sinks.map(|sink| (sink.id, Listener::default()))), ..Self::default() }
    }

    /// Follows the sinks into a new manifest. Those that join wait for the next transmission.
    pub fn renumber(&mut self, old: &Manifest, new: &Manifest) {
        let find =
            |id: NodeId| new.members().iter().find(|member| member.sink && member.key == old.members()[id.index()].key);
        let waiting = core::mem::take(&mut self.waiting).into_iter();
        self.waiting = map_of(
            waiting.filter_map(|(id, listener)| Some((find(id)?.id, Listener { owing_since: None, ..listener }))),
        );
        self.convictions_seen = 0;
    }

    /// The first generation that some sink lacks. `None` once nobody is waiting.
    pub fn next(&self) -> Option<u64> {
        self.waiting.values().map(Listener::next).min()
    }

    /// The lowest rank per round that a sink reports.
    pub fn rate(&self) -> Option<usize> {
        self.acks().flatten().map(|ack| usize::from(ack.rate)).filter(|rate| *rate > 0).min()
    }

    pub fn acks(&self) -> impl Iterator<Item = Option<&Ack>> {
        self.waiting.values().map(|listener| listener.ack.as_ref())
    }

    /// Records an acknowledgement, and says whether its sink is still waiting.
    pub fn hear(&mut self, context: &mut Context, sink: NodeId, ack: &Ack) -> bool {
        let Some(listener) = self.waiting.get_mut(&sink).filter(|listener| listener.next() <= ack.next) else {
            return false;
        };
        if ack.next > listener.next() {
            listener.owing_since = None;
        }
        listener.ack = Some(ack.clone());
        if ack.done {
            self.waiting.remove(&sink);
            context.events.push_back(Event::Delivered { sink });
        }
        !ack.done
    }

    /// Gives up on sinks that are cut off or stuck. `opened` generations have been made; `ended` if they are all.
    pub fn watch(&mut self, context: &mut Context, opened: u64, ended: bool) {
        let (manifest, convictions) = (context.epoch.manifest.clone(), context.epoch.verifier.convictions());
        let mut reached = None;
        if core::mem::replace(&mut self.convictions_seen, convictions.len()) != convictions.len()
            && !manifest.params().dynamic
        {
            let convicted: Vec<_> = convictions.keys().copied().collect();
            reached = Some(manifest.graph().reached([context.epoch.me].into_iter(), &convicted));
        }
        let oldest = self.next().unwrap_or_default();
        self.waiting.retain(|sink, listener| {
            let has_path =
                |reached: &Vec<bool>| manifest.graph().parents(*sink).iter().any(|link| reached[link.node.index()]);
            let owes = listener.next() < opened || (ended && oldest >= opened);
            listener.owing_since = owes.then(|| listener.owing_since.unwrap_or(context.now));
            let cause = if !reached.as_ref().is_none_or(has_path) {
                Cause::NoPath
            } else if listener
                .owing_since
                .is_some_and(|since| context.is_due(since + u64::from(manifest.params().give_up_ms)))
            {
                if listener.ack.is_some() { Cause::NoProgress } else { Cause::Silent }
            } else {
                return true;
            };
            self.lost += 1;
            context.log(*sink, format_args!("given up: {}", cause.reason()));
            context.events.push_back(Event::SinkLost { sink: *sink, cause });
            false
        });
    }
}
