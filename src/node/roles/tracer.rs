//! The source's part in a trace: it hears the sinks' alarms in turn, and follows each to a conviction or a bar.

use super::bars::Bars;
use super::generations::Generations;
use crate::check::holds;
use crate::manifest::{Bar, NodeId};
use crate::node::base::event::Event;
use crate::node::base::outbox::Letter;
use crate::node::base::timers::Timer;
use crate::node::context::Context;
use crate::protocol::{Doubt, Generation, Lead, Reject, WrongFrame, follow};
use crate::small_map::SmallMap;
use crate::wire::{Alarm, Query};
use crate::{Result, limits};
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq)]
enum Wait {
    /// For the stub, until this time.
    Until(u64),
    /// The link is barred. A late answer still lifts the bar, until this time.
    Late(u64),
}

/// One walk up from a wrong frame.
struct Trace {
    generation: Arc<Generation>,
    descriptor: Letter,
    wrong: WrongFrame,
    wait: Wait,
}

/// What the source remembers of one sink's alarms.
#[derive(Clone, Copy, Default)]
struct Complainant {
    /// The era of the last one that it has heard.
    era: Option<u64>,
    count: u32,
    heard_at: u64,
    has_lied: bool,
}

/// What an alarm turns out to be.
enum Alarmed {
    Wrong(Trace),
    /// It names rounds that are closed, so nothing can be said of it.
    Stale,
    False,
}

/// The source's own blocks are not what it has announced, so a trace would bar honest links.
pub(crate) struct Damaged;

#[derive(Default)]
pub(crate) struct Tracer {
    /// Runs are opened in this era. A sink that has raised an alarm takes only later ones than its alarm's.
    pub era: u64,
    pub bars: Bars,
    traces: Vec<Trace>,
    complainants: SmallMap<NodeId, Complainant>,
    /// The convicted nodes at which traces have ended, the latest last.
    convicts: Vec<NodeId>,
}

impl Tracer {
    /// The stubs that the beacons ask for.
    pub fn queries(&self) -> Vec<Query> {
        self.traces.iter().map(|trace| trace.wrong.query).collect()
    }

    /// Whether a trace is under way, and has barred nothing yet.
    pub fn is_busy(&self) -> bool {
        self.traces.iter().any(|trace| matches!(trace.wait, Wait::Until(_)))
    }

    /// Whether the sink would throw away whatever it is sent now.
    pub fn is_awaited_by(&self, context: &Context, sink: NodeId) -> bool {
        context.epoch.board.alarm(sink).is_some_and(|alarm| alarm.era >= self.era)
    }

    /// What the descriptor of a new run names. A barred link that is the only way to a waiting sink is tried again.
    pub fn bars_for(&self, context: &Context, waiting: &[NodeId]) -> Vec<Bar> {
        let mut links = self.bars.in_force();
        if !links.is_empty() {
            let graph = context.epoch.manifest.graph().only(|parent, _| !context.epoch.is_convicted(parent));
            graph.let_back_in(context.epoch.me, waiting, &mut links);
        }
        let convicts = self.convicts.iter().rev().map(|parent| Bar { parent: *parent, child: NodeId::BROADCAST });
        convicts.chain(links.into_keys().map(|(parent, child)| Bar { parent, child })).take(limits::BARS).collect()
    }

    /// Starts afresh for another transmission or manifest, where sinks may still wait for a new era. Bars stay.
    pub fn restart(&mut self) {
        *self = Self { era: self.era + 1, bars: core::mem::take(&mut self.bars), ..Self::default() };
    }

    /// `open_from` is the first round whose stubs the nodes still keep. The outer error is a local failure.
    pub fn step(
        &mut self,
        context: &mut Context,
        generations: &Generations,
        open_from: u64,
    ) -> Result<core::result::Result<(), Damaged>> {
        self.bars.expire(context.now);
        let mut at = 0;
        while at < self.traces.len() {
            if self.advance(context, at)? {
                at += 1;
            } else {
                self.traces.remove(at);
            }
        }
        if self.is_busy() {
            return Ok(Ok(()));
        }
        let Some((sink, alarm)) = self.next_alarm(context) else { return Ok(Ok(())) };
        let named = alarm.frames.iter().filter_map(|used| generations.find_run(&used.descriptor));
        if !holds(named.take(1).all(|(open, _)| open.generation.is_intact())) {
            return Ok(Err(Damaged));
        }
        let outcome = examine(context, generations, open_from, sink, &alarm)?;
        let complainant = self.complainants.or_default(sink);
        *complainant = Complainant {
            era: Some(alarm.era),
            count: complainant.count.saturating_add(1),
            heard_at: context.now,
            has_lied: matches!(outcome, Alarmed::False),
        };
        match outcome {
            Alarmed::Wrong(trace) => {
                context.log(sink, format_args!("has decoded a wrong block; tracing it"));
                if self.traces.len() == limits::TRACES {
                    self.traces.remove(0);
                }
                self.traces.push(trace);
            }
            Alarmed::Stale => self.era += 1,
            Alarmed::False => context.log(sink, format_args!("has raised a false alarm, and is heard no more")),
        }
        context.wake();
        Ok(Ok(()))
    }

    /// The alarm of the sink that was heard longest ago. Each of a sink's alarms makes its next one wait longer.
    fn next_alarm(&self, context: &mut Context) -> Option<(NodeId, Alarm)> {
        let (mut next, mut due_at) = (None, u64::MAX);
        for (sink, alarm) in context.epoch.board.alarms() {
            let known = self.complainants.get(&sink).copied().unwrap_or_default();
            if known.era >= Some(alarm.era) || !holds(!known.has_lied) {
                continue;
            }
            let turn_at = known.heard_at + context.bounds().alarm_gap(known.count);
            if turn_at > context.now {
                due_at = due_at.min(turn_at);
            } else if next.is_none_or(|(heard_at, _, _)| known.heard_at < heard_at) {
                next = Some((known.heard_at, sink, alarm));
            }
        }
        let next = next.map(|(_, sink, alarm)| (sink, alarm.clone()));
        context.wake_at(Timer::Trace, due_at);
        next
    }

    /// Takes a stub that has come, or bars the link if none has in time. Returns whether the trace goes on.
    fn advance(&mut self, context: &mut Context, at: usize) -> Result<bool> {
        let (trace, now) = (&mut self.traces[at], context.now);
        let WrongFrame { query, parent, child } = trace.wrong;
        let lead = match context.epoch.board.stub(&query.frame).map(<[u8]>::to_vec) {
            Some(stub) => {
                context.conduct.see_stub(&stub, trace.descriptor.as_ref(), &trace.generation);
                follow(&context.epoch.manifest, &trace.generation, trace.descriptor.as_ref(), &stub)?
            }
            None => Lead::Nothing,
        };
        if lead != Lead::Nothing && matches!(trace.wait, Wait::Late(_)) {
            self.bars.lift((parent, child));
            context.notify(Event::BarLifted { parent, child });
        }
        match (lead, trace.wait) {
            (Lead::Input(wrong), _) => {
                trace.wrong = wrong;
                trace.wait = Wait::Until(now + answer_time(context));
                context.wake();
            }
            (Lead::Evidence(evidence), _) => {
                if let Some(convict) = context.try_convict(&evidence, true)? {
                    self.convicts.retain(|known| *known != convict);
                    self.convicts.push(convict);
                }
                self.era += 1;
                return Ok(false);
            }
            (Lead::Nothing, Wait::Until(due_at)) if due_at <= now => {
                trace.wait = Wait::Late(now + context.bounds().give_up);
                self.bars.add((parent, child), now, context.bounds().stall);
                self.era += 1;
                let name = context.epoch.verifier.directory().name(child);
                context.log(parent, format_args!("its link to {name} is barred: neither end shows a wrong frame"));
                context.notify(Event::Barred { parent, child });
                context.wake();
            }
            (Lead::Nothing, Wait::Late(end)) if end <= now => return Ok(false),
            (Lead::Nothing, Wait::Until(at) | Wait::Late(at)) => context.wake_at(Timer::Trace, at),
        }
        Ok(true)
    }
}

/// How long a query has to reach both ends of a link, and the stub to come back.
fn answer_time(context: &Context) -> u64 {
    context.bounds().timeout(0) + context.epoch.layout().deepest() * context.bounds().grace()
}

/// Looks for a wrong frame among those of an alarm. An error is a local failure.
fn examine(
    context: &mut Context,
    generations: &Generations,
    open_from: u64,
    sink: NodeId,
    alarm: &Alarm,
) -> Result<Alarmed> {
    let (mut outcome, mut generation) = (Alarmed::False, None);
    for used in &alarm.frames {
        // A router could otherwise keep an honest relay's frame until the relay has forgotten it, and have it barred.
        let run = generations.find_run(&used.descriptor);
        let is_open = |first: u64, end: u64| holds(used.round >= open_from) && (first..end).contains(&used.round);
        let Some((open, run)) = run.filter(|(_, run)| is_open(run.first.index, run.end.index)) else {
            outcome = Alarmed::Stale;
            continue;
        };
        if *generation.get_or_insert(open.generation.number()) != open.generation.number() {
            return Ok(Alarmed::False);
        }
        match context.epoch.verifier.check_used(&open.generation, sink, alarm.transmission, used) {
            Ok(None) => {}
            Ok(Some(wrong)) => {
                let (generation, descriptor) = (open.generation.clone(), run.descriptor.clone());
                let wait = Wait::Until(context.now + answer_time(context));
                return Ok(Alarmed::Wrong(Trace { generation, descriptor, wrong, wait }));
            }
            Err(Reject::Unproven(Doubt::LocalFailure)) => {
                return Err(error!(System, "{}", Doubt::LocalFailure.reason()));
            }
            Err(_) => return Ok(Alarmed::False),
        }
    }
    Ok(outcome)
}
