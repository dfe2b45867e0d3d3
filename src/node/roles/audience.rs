//! The sinks as a source sees them: how far each has got, and when to stop waiting for it.

use super::generations::Checkpoint;
use crate::manifest::{Manifest, NodeId};
use crate::node::base::bounds::{Bounds, REWINDS_PER_SINK};
use crate::node::base::event::{Cause, Event};
use crate::node::base::events::Events;
use crate::node::base::front::Front;
use crate::node::base::timers::{Timer, Timers};
use crate::node::epoch::Epoch;
use crate::node::pace::patience::Patience;
use crate::small_map::SmallMap;
use crate::wire::{Ack, Report, Round};

#[derive(Clone, Copy, Default, PartialEq)]
enum Standing {
    /// The source waits for it.
    #[default]
    Awaited,
    /// Not heard lately. What it lacks is kept while the window has room.
    Silent,
    /// Under half as fast as another, or convicted. The same holds, and it is served once the others are done.
    Slow,
    /// It lacks generations that are closed, and the source will come back to this point for it.
    Behind(Checkpoint),
}

#[derive(Default)]
struct Listener {
    standing: Standing,
    /// Its latest acknowledgement.
    ack: Option<Ack>,
    heard_at: Option<u64>,
    /// Since when it has waited for its reader and got no further.
    paused_since: Option<u64>,
    is_named_as_paused: bool,
    /// Generations that it can hold at once.
    room: Option<u64>,
    /// Since when it has owed progress.
    owing_since: Option<u64>,
    patience: Patience,
    rewinds: u32,
}

/// Where the source stands.
#[derive(Clone, Copy)]
pub(crate) struct Stage {
    pub oldest: u64,
    /// Generations that every source has made.
    pub ready: u64,
    /// Whether those are all.
    pub is_ended: bool,
    /// Whether this source may leave sinks behind, and whether it can come back for them.
    pub leads: bool,
    pub rewinds: bool,
}

#[derive(Default)]
pub(crate) struct Audience {
    /// Those that still lack data.
    waiting: SmallMap<NodeId, Listener>,
    pub lost: usize,
    convictions_seen: usize,
    /// The generations that the fastest sink has, as rounds.
    front: Front,
}

/// Packets that the sink has of the generations that it has not delivered.
fn rank(manifest: &Manifest, ack: &Ack) -> usize {
    ack.missing.iter().map(|missing| manifest.width().saturating_sub(usize::from(*missing))).sum()
}

impl Listener {
    fn next(&self) -> u64 {
        self.ack.as_ref().map_or(0, |ack| ack.next)
    }

    fn is_silent(&self, bounds: &Bounds, now: u64) -> bool {
        self.heard_at.is_some_and(|at| at + bounds.sink_silence() <= now)
    }

    /// Every change of standing but being left behind. `has_company` says that another sink is awaited.
    fn next_standing(
        &mut self,
        epoch: &Epoch,
        timers: &mut Timers,
        id: NodeId,
        stage: Stage,
        best: u64,
        has_company: bool,
    ) -> Standing {
        let (now, bounds) = (timers.now, epoch.bounds);
        let silent_at = *self.heard_at.get_or_insert(now) + bounds.sink_silence();
        let is_outrun =
            (stage.rewinds || epoch.manifest.has_levels()) && has_company && best >= self.next() + bounds.sink_lead();
        self.patience.count(now, self.standing == Standing::Awaited && is_outrun);
        let too_slow_at = self.patience.ends_at(bounds.stall + epoch.layout().depth(id) * bounds.fill());
        for at in [Some(silent_at), too_slow_at].into_iter().flatten() {
            timers.wake_at(Timer::Sinks, at);
        }
        let is_too_slow = too_slow_at.is_some_and(|at| at <= now) || (is_outrun && epoch.is_convicted(id));
        match self.standing {
            Standing::Behind(_) if self.next() < stage.oldest => self.standing,
            _ if silent_at <= now => Standing::Silent,
            Standing::Awaited if is_too_slow => Standing::Slow,
            Standing::Slow if has_company => Standing::Slow,
            _ => Standing::Awaited,
        }
    }
}

impl Audience {
    pub fn new(manifest: &Manifest) -> Self {
        let sinks = manifest.members().iter().filter(|member| member.sink);
        Self { waiting: SmallMap::from_iter(sinks.map(|sink| (sink.id, Listener::default()))), ..Self::default() }
    }

    /// Follows the sinks into a new manifest. Those that join wait for the next transmission.
    pub fn renumber(&mut self, old: &Manifest, new: &Manifest) {
        for (id, mut listener) in core::mem::take(&mut self.waiting) {
            if let Some(sink) =
                new.members().iter().find(|member| member.sink && member.key == old.members()[id.index()].key)
            {
                listener.owing_since = None;
                listener.heard_at = None;
                self.waiting.insert(sink.id, listener);
            }
        }
        self.convictions_seen = 0;
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// The sinks that still lack data.
    pub fn waiting(&self) -> Vec<NodeId> {
        self.waiting.keys().copied().collect()
    }

    pub fn waits_for(&self, sink: NodeId) -> bool {
        self.waiting.contains_key(&sink)
    }

    fn awaited(&self) -> impl Iterator<Item = &Listener> {
        self.waiting.values().filter(|listener| listener.standing == Standing::Awaited)
    }

    fn kept(&self) -> impl Iterator<Item = &Listener> {
        self.waiting.values().filter(|listener| !matches!(listener.standing, Standing::Behind(_)))
    }

    /// The first generation that some sink lacks and can still get.
    pub fn kept_from(&self) -> Option<u64> {
        self.kept().map(Listener::next).min()
    }

    /// The first generation that an awaited sink lacks.
    pub fn needed_from(&self) -> Option<u64> {
        self.awaited().map(Listener::next).min()
    }

    /// The first generation that an awaited sink has no room for.
    pub fn room_until(&self) -> u64 {
        self.awaited()
            .filter_map(|listener| Some(listener.next().saturating_add(listener.room?)))
            .min()
            .unwrap_or(u64::MAX)
    }

    /// The round below which the sinks that set the pace expect nothing more.
    pub fn settled(&self) -> u64 {
        let mark = |listener: &Listener| listener.ack.as_ref().map_or(0, |ack| ack.mark.index);
        self.awaited().map(mark).min().or_else(|| self.kept().map(mark).min()).unwrap_or(0)
    }

    /// The lowest rank per round that an awaited sink reports.
    pub fn rate(&self) -> Option<usize> {
        self.acks().flatten().map(|ack| usize::from(ack.rate)).filter(|rate| *rate > 0).min()
    }

    /// The latest acknowledgement of each awaited sink.
    pub fn acks(&self) -> impl Iterator<Item = Option<&Ack>> {
        self.awaited().map(|listener| listener.ack.as_ref())
    }

    /// Records a sink's report, and says whether the source serves what it asks for.
    pub fn hear(
        &mut self,
        epoch: &Epoch,
        events: &mut Events,
        sink: NodeId,
        report: &Report,
        ack: &Ack,
        now: u64,
    ) -> bool {
        let manifest = &epoch.manifest;
        let (slowest, bounds) = (self.needed_from().unwrap_or(0), epoch.bounds);
        let Some(listener) = self.waiting.get_mut(&sink) else { return false };
        let has_more = listener
            .ack
            .as_ref()
            .is_some_and(|held| held.next == ack.next && rank(manifest, held) < rank(manifest, ack));
        if ack.next > listener.next() || has_more {
            listener.owing_since = None;
        }
        for generation in
            (listener.next()..ack.next).rev().take(bounds.generations as usize).collect::<Vec<_>>().into_iter().rev()
        {
            let is_held = generation >= slowest + bounds.sink_lead();
            self.front.see(Round { transmission: 0, index: generation }, now, is_held, bounds.give_up);
            listener.patience.earn(self.front.reward());
        }
        if ack.next < listener.next() && matches!(listener.standing, Standing::Behind(_)) {
            listener.standing = Standing::Behind(Checkpoint::default());
        }
        if !report.paused || ack.next != listener.next() {
            listener.paused_since = None;
            listener.is_named_as_paused = false;
        }
        let is_long_pause = report.paused && *listener.paused_since.get_or_insert(now) + bounds.stall <= now;
        if is_long_pause && !core::mem::replace(&mut listener.is_named_as_paused, true) {
            events.log(&epoch.name(sink), format_args!("its reader takes no data; waiting for it"));
        }
        listener.ack = Some(ack.clone());
        listener.heard_at = Some(now);
        listener.room = Some(report.room).filter(|room| *room > 0);
        let is_served = matches!(listener.standing, Standing::Awaited | Standing::Silent);
        if ack.done {
            self.waiting.remove(&sink);
            events.push(Event::Delivered { sink });
        }
        is_served && !ack.done
    }

    fn lose(&mut self, epoch: &Epoch, timers: &mut Timers, events: &mut Events, sink: NodeId, cause: Cause) {
        self.waiting.remove(&sink);
        self.lost += 1;
        events.log(&epoch.name(sink), format_args!("given up: {}", cause.reason()));
        events.push(Event::SinkLost { sink, cause });
        timers.wake();
    }

    /// Gives up on every sink that still lacks data.
    pub fn lose_all(&mut self, epoch: &Epoch, timers: &mut Timers, events: &mut Events, cause: Cause) {
        while let Some((&sink, _)) = self.waiting.first() {
            self.lose(epoch, timers, events, sink, cause);
        }
    }

    /// Goes on without the sinks that lack a generation below `oldest`. They can resume at `resume`.
    pub fn leave_behind(
        &mut self,
        epoch: &Epoch,
        timers: &mut Timers,
        events: &mut Events,
        oldest: u64,
        resume: Checkpoint,
        rewinds: bool,
    ) {
        for sink in Vec::from_iter(self.waiting.keys().copied()) {
            let Some(listener) = self.waiting.get_mut(&sink) else { continue };
            if listener.next() >= oldest || matches!(listener.standing, Standing::Behind(_)) {
                continue;
            } else if rewinds && listener.rewinds < REWINDS_PER_SINK {
                listener.standing =
                    Standing::Behind(if listener.next() >= resume.generation { resume } else { Checkpoint::default() });
                listener.rewinds += 1;
                events.log(&epoch.name(sink), format_args!("left behind; it will be sent what it lacks later"));
            } else {
                let cause = if listener.standing == Standing::Silent { Cause::Silent } else { Cause::LeftBehind };
                self.lose(epoch, timers, events, sink, cause);
            }
        }
    }

    /// Where to go back to, once only sinks that were left behind are listening.
    pub fn rewind_to(&self, bounds: &Bounds, now: u64) -> Option<Checkpoint> {
        let mut earliest: Option<Checkpoint> = None;
        for listener in self.waiting.values().filter(|listener| !listener.is_silent(bounds, now)) {
            let Standing::Behind(resume) = listener.standing else { return None };
            if earliest.is_none_or(|earliest| resume.generation < earliest.generation) {
                earliest = Some(resume);
            }
        }
        earliest
    }

    /// The sinks that convictions have cut off from some source since the last call.
    fn cut_off(&mut self, epoch: &Epoch) -> Vec<NodeId> {
        let (manifest, convictions) = (&epoch.manifest, epoch.verifier.convictions());
        let mut cut_off = Vec::new();
        if self.convictions_seen != convictions.len() && !manifest.params().dynamic {
            self.convictions_seen = convictions.len();
            let convicted = Vec::from_iter(convictions.keys().copied());
            for source in manifest.sources() {
                let reached = manifest.graph().reached([source].into_iter(), &convicted);
                let has_path =
                    |sink: &NodeId| manifest.graph().parents(*sink).iter().any(|link| reached[link.node.index()]);
                cut_off.extend(self.waiting.keys().filter(|sink| !has_path(sink)));
            }
        }
        cut_off
    }

    /// Brings each sink's standing up to date, and gives up on those that are cut off or stuck.
    pub fn review(&mut self, epoch: &Epoch, timers: &mut Timers, events: &mut Events, stage: Stage) {
        for sink in self.cut_off(epoch) {
            if self.waits_for(sink) {
                self.lose(epoch, timers, events, sink, Cause::NoPath);
            }
        }
        let (now, slowest) = (timers.now, self.kept_from().unwrap_or(0));
        for sink in Vec::from_iter(self.waiting.keys().copied()) {
            let others =
                || self.waiting.iter().filter(|(id, other)| **id != sink && other.standing == Standing::Awaited);
            let best = others().map(|(_, other)| other.next()).max();
            let Some(listener) = self.waiting.get_mut(&sink) else { continue };
            let own_stage = Stage { rewinds: stage.rewinds && stage.leads, ..stage };
            let standing = listener.next_standing(epoch, timers, sink, own_stage, best.unwrap_or(0), best.is_some());
            if standing != listener.standing {
                listener.standing = standing;
                timers.wake();
            }
            // In a mesh, a nearer router serves it.
            if listener.standing == Standing::Slow && epoch.manifest.has_levels() {
                self.lose(epoch, timers, events, sink, Cause::LeftBehind);
                continue;
            }
            let is_silent = listener.is_silent(&epoch.bounds, timers.now);
            // A sink that the source does not serve, or that waits for its reader, owes nothing.
            let is_excused = !is_silent
                && (listener.standing != Standing::Awaited
                    || listener.paused_since.is_some()
                    || listener.next() < stage.oldest);
            let lacks = listener.next() < stage.ready || (stage.is_ended && slowest >= stage.ready);
            listener.owing_since = if lacks && !is_excused { listener.owing_since.or(Some(now)) } else { None };
            // A frame may take a stall for each hop. So may the sink's word, if it is lost and repaired on the way.
            let hops = epoch.layout().depth(sink).saturating_sub(1);
            let limit = epoch.bounds.give_up + hops * epoch.bounds.stall;
            let Some(give_up_at) = listener.owing_since.map(|since| since + limit) else { continue };
            timers.wake_at(Timer::Sinks, give_up_at);
            // While others keep the source busy, a sink that is switched off may yet come.
            if give_up_at <= now && !(is_silent && stage.rewinds && best.is_some()) {
                let cause = if listener.ack.is_none() || is_silent { Cause::Silent } else { Cause::NoProgress };
                self.lose(epoch, timers, events, sink, cause);
            }
        }
    }
}
