//! The source's part in a trace: it hears the sinks' alarms in turn, and follows each to a conviction or a bar.

use super::bars::Bars;
use super::generations::Generations;
use crate::check::holds;
use crate::manifest::{Bar, NodeId};
use crate::node::base::conduct::Conduct;
use crate::node::base::event::Event;
use crate::node::base::events::Events;
use crate::node::base::outbox::Letter;
use crate::node::base::timers::{Timer, Timers};
use crate::node::board::Board;
use crate::node::epoch::Epoch;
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

enum Progress {
    GoesOn,
    /// With evidence, unless the time for a late answer has run out.
    Ended(Option<Vec<u8>>),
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
    /// The evidence at which traces have ended. It stays until it is judged, so a local failure loses none.
    found: Vec<Vec<u8>>,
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
    pub fn is_awaited_by(&self, board: &Board, sink: NodeId) -> bool {
        board.alarm(sink).is_some_and(|alarm| alarm.era >= self.era)
    }

    /// What the descriptor of a new run names. A barred link that is the only way to a waiting sink is tried again.
    pub fn bars_for(&self, epoch: &Epoch, waiting: &[NodeId]) -> Vec<Bar> {
        let mut links = self.bars.in_force();
        if !links.is_empty() {
            let graph = epoch.manifest.graph().only(|parent, _| !epoch.is_convicted(parent));
            graph.let_back_in(epoch.me, waiting, &mut links);
        }
        let convicts = self.convicts.iter().rev().map(|parent| Bar { parent: *parent, child: NodeId::BROADCAST });
        convicts.chain(links.into_keys().map(|(parent, child)| Bar { parent, child })).take(limits::BARS).collect()
    }

    /// Starts afresh for another transmission or manifest, where sinks may still wait for a new era. Bars stay.
    pub fn restart(&mut self) {
        *self = Self { era: self.era + 1, bars: core::mem::take(&mut self.bars), ..Self::default() };
    }

    fn note_convict(&mut self, convict: NodeId) {
        self.convicts.retain(|known| *known != convict);
        self.convicts.push(convict);
    }

    /// Takes each trace a step further, and keeps the evidence at which one ends.
    pub fn follow_traces(
        &mut self,
        epoch: &Epoch,
        conduct: &mut dyn Conduct,
        timers: &mut Timers,
        events: &mut Events,
    ) -> Result<()> {
        self.bars.expire(timers.now);
        let mut at = 0;
        while at < self.traces.len() {
            match self.advance(epoch, conduct, timers, events, at)? {
                Progress::GoesOn => at += 1,
                Progress::Ended(evidence) => {
                    self.traces.remove(at);
                    self.found.extend(evidence);
                }
            }
        }
        Ok(())
    }

    /// The oldest evidence that is not yet judged.
    pub fn found(&self) -> Option<&Vec<u8>> {
        self.found.first()
    }

    /// That evidence is judged, and has convicted this node or none.
    pub fn close_found(&mut self, convict: Option<NodeId>) {
        self.found.remove(0);
        if let Some(convict) = convict {
            self.note_convict(convict);
        }
    }

    /// Examines the next alarm, unless a trace is under way. `open_from` is the first round whose stubs the nodes
    /// still keep. The outer error is a local failure.
    pub fn hear_alarm(
        &mut self,
        epoch: &mut Epoch,
        timers: &mut Timers,
        events: &mut Events,
        generations: &Generations,
        open_from: u64,
    ) -> Result<core::result::Result<(), Damaged>> {
        if self.is_busy() {
            return Ok(Ok(()));
        }
        let Some((sink, alarm)) = self.next_alarm(epoch, timers) else { return Ok(Ok(())) };
        let named = alarm.frames.iter().filter_map(|used| generations.find_run(&used.descriptor));
        if !holds(named.take(1).all(|(open, _)| open.generation.is_intact())) {
            return Ok(Err(Damaged));
        }
        let outcome = examine(epoch, generations, open_from, sink, &alarm, timers.now)?;
        let complainant = self.complainants.or_default(sink);
        *complainant = Complainant {
            era: Some(alarm.era),
            count: complainant.count.saturating_add(1),
            heard_at: timers.now,
            has_lied: matches!(outcome, Alarmed::False),
        };
        match outcome {
            Alarmed::Wrong(trace) => {
                events.log(&epoch.name(sink), format_args!("has decoded a wrong block; tracing it"));
                if self.traces.len() == limits::TRACES {
                    self.traces.remove(0);
                }
                self.traces.push(trace);
            }
            Alarmed::Stale => self.era += 1,
            Alarmed::False => {
                events.log(&epoch.name(sink), format_args!("has raised a false alarm, and is heard no more"))
            }
        }
        timers.wake();
        Ok(Ok(()))
    }

    /// The alarm of the sink that was heard longest ago. Each of a sink's alarms makes its next one wait longer.
    fn next_alarm(&self, epoch: &Epoch, timers: &mut Timers) -> Option<(NodeId, Alarm)> {
        let (mut next, mut due_at) = (None, u64::MAX);
        for (sink, alarm) in epoch.board.alarms() {
            let known = self.complainants.get(&sink).copied().unwrap_or_default();
            if known.era >= Some(alarm.era) || !holds(!known.has_lied) {
                continue;
            }
            let turn_at = known.heard_at + epoch.bounds.alarm_gap(known.count);
            if turn_at > timers.now {
                due_at = due_at.min(turn_at);
            } else if next.is_none_or(|(heard_at, _, _)| known.heard_at < heard_at) {
                next = Some((known.heard_at, sink, alarm));
            }
        }
        let next = next.map(|(_, sink, alarm)| (sink, alarm.clone()));
        timers.wake_at(Timer::Trace, due_at);
        next
    }

    /// Takes a stub that has come, or bars the link if none has in time.
    fn advance(
        &mut self,
        epoch: &Epoch,
        conduct: &mut dyn Conduct,
        timers: &mut Timers,
        events: &mut Events,
        at: usize,
    ) -> Result<Progress> {
        let (trace, now) = (&mut self.traces[at], timers.now);
        let WrongFrame { query, parent, child } = trace.wrong;
        let lead = match epoch.board.stub(&query.frame).map(<[u8]>::to_vec) {
            Some(stub) => {
                conduct.see_stub(&stub, trace.descriptor.as_ref(), &trace.generation);
                follow(&epoch.manifest, &trace.generation, trace.descriptor.as_ref(), &stub)?
            }
            None => Lead::Nothing,
        };
        if lead != Lead::Nothing && matches!(trace.wait, Wait::Late(_)) {
            self.bars.lift((parent, child));
            events.notify(Event::BarLifted { parent, child });
        }
        match (lead, trace.wait) {
            (Lead::Input(wrong), _) => {
                trace.wrong = wrong;
                trace.wait = Wait::Until(now + answer_time(epoch));
                timers.wake();
            }
            (Lead::Evidence(evidence), _) => {
                self.era += 1;
                return Ok(Progress::Ended(Some(evidence)));
            }
            (Lead::Nothing, Wait::Until(due_at)) if due_at <= now => {
                trace.wait = Wait::Late(now + epoch.bounds.give_up);
                self.bars.add((parent, child), now, epoch.bounds.stall);
                self.era += 1;
                let name = epoch.name(child);
                events.log(
                    &epoch.name(parent),
                    format_args!("its link to {name} is barred: neither end shows a wrong frame"),
                );
                events.notify(Event::Barred { parent, child });
                timers.wake();
            }
            (Lead::Nothing, Wait::Late(end)) if end <= now => return Ok(Progress::Ended(None)),
            (Lead::Nothing, Wait::Until(at) | Wait::Late(at)) => timers.wake_at(Timer::Trace, at),
        }
        Ok(Progress::GoesOn)
    }
}

/// How long a query has to reach both ends of a link, and the stub to come back.
fn answer_time(epoch: &Epoch) -> u64 {
    epoch.bounds.timeout(0) + epoch.layout().deepest() * epoch.bounds.grace()
}

/// Looks for a wrong frame among those of an alarm. An error is a local failure.
fn examine(
    epoch: &mut Epoch,
    generations: &Generations,
    open_from: u64,
    sink: NodeId,
    alarm: &Alarm,
    now: u64,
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
        match epoch.verifier.check_used(&open.generation, sink, alarm.transmission, used) {
            Ok(None) => {}
            Ok(Some(wrong)) => {
                let (generation, descriptor) = (open.generation.clone(), run.descriptor.clone());
                let wait = Wait::Until(now + answer_time(epoch));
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
