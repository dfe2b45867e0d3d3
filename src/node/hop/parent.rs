//! The receiving end of a link: which frames are wanted, and the statuses that say so.

use super::challenges::Challenges;
use super::lanes::Lane;
use super::ledger::Intake;
use super::link::Link;
use crate::Result;
use crate::manifest::{InputId, NodeId};
use crate::node::base::bounds::{Bounds, REPAIRS_IN_A_ROW};
use crate::node::base::conduct::Conduct;
use crate::node::base::event::{Cause, Counter};
use crate::node::base::events::Events;
use crate::node::base::outbox::{Outbox, Peer, Side};
use crate::node::base::timers::{Timer, Timers};
use crate::node::epoch::Epoch;
use crate::protocol::{SealedFrame, VerifiedFrame, Verifier};
use crate::small_map::SmallMap;
use crate::wire::{Need, Round, Status};

/// A sealed frame that is not verified yet.
pub(crate) struct Waiting {
    pub frame: SealedFrame,
    pub since: u64,
    pub blocked: Option<Blocked>,
}

/// What a frame lacked, and the node's knowledge at the time.
#[derive(Clone, Copy)]
pub(crate) struct Blocked {
    pub need: Need,
    pub knowledge: u64,
}

impl Waiting {
    /// Whether checking it could get further than last time.
    pub fn is_ready(&self, knowledge: u64) -> bool {
        self.blocked.is_none_or(|blocked| blocked.knowledge != knowledge)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    /// The node waits for it.
    Present,
    /// The node goes on without it.
    Absent,
    /// Convicted, or cut off from every source.
    Dropped,
}

pub(crate) type Parents = SmallMap<NodeId, Parent>;

pub(crate) struct Parent {
    pub link: Link,
    pub waiting: SmallMap<(Round, u8), Waiting>,
    pub challenges: Challenges,
    pub standing: Standing,
    /// Whether the link is too thin to be waited for.
    pub stands_by: bool,
    /// The absence that the application has been told of.
    pub absence: Option<Cause>,
    pub ledger: Intake,
    /// The transmission and generation of its latest accepted frame, and when that came.
    pub newest_generation: Option<(u64, u64)>,
    pub delivered_at: u64,
    /// Since when it has owed a round that it had credit for.
    pub owing_since: Option<u64>,
    /// When it last said that it has got further.
    pub advanced_at: u64,
    /// What is wrong with a conviction that its latest frame relied on.
    pub bad_excuse: Option<Cause>,
    /// In a dynamic network: the parents that its frames have named.
    pub known_parents: Vec<NodeId>,
    /// Its own word on the lowest round that it will send. A lie lasts only until its next status.
    pub floor: Round,
    /// The node has gone on without it below this round.
    pub given_up: Round,
    /// Its own word on how long repairs above it can take.
    slack: u64,
    lanes: Vec<Lane>,
    /// What its last status said.
    pub told_limit: Round,
    told_need: Option<Need>,
}

impl Parent {
    pub fn new(epoch: &Epoch, id: NodeId, lanes: usize, now: u64) -> Result<Self> {
        let stands_by = epoch.layout().stands_by(id, epoch.me, epoch.me);
        Ok(Self {
            link: Link::new(epoch, Peer { id, side: Side::Parent }, now)?,
            waiting: SmallMap::default(),
            challenges: Challenges::default(),
            standing: if stands_by { Standing::Absent } else { Standing::Present },
            stands_by,
            absence: None,
            ledger: Intake::default(),
            newest_generation: None,
            delivered_at: 0,
            owing_since: None,
            advanced_at: 0,
            bad_excuse: None,
            known_parents: Vec::new(),
            floor: Round::default(),
            given_up: Round::default(),
            slack: 0,
            lanes: vec![Lane::default(); lanes],
            told_limit: Round::default(),
            told_need: None,
        })
    }

    pub fn lanes(&self) -> usize {
        self.lanes.len()
    }

    pub fn inputs(&self) -> impl Iterator<Item = InputId> + use<> {
        let parent = self.link.id();
        (0..self.lanes.len() as u8).map(move |lane| InputId { parent, lane })
    }

    pub fn is_present(&self) -> bool {
        self.standing == Standing::Present
    }

    pub fn is_dropped(&self) -> bool {
        self.standing == Standing::Dropped
    }

    fn floor(&self, verifier: &Verifier) -> Round {
        self.floor.max(self.given_up).max(verifier.floor())
    }

    fn wants(&self, verifier: &Verifier, lane: u8, round: Round) -> bool {
        self.lanes.get(usize::from(lane)).is_some_and(|lane| lane.wants(round, self.floor(verifier)))
    }

    /// Whether a verified frame of this round may still come.
    pub fn may_deliver(&self, verifier: &Verifier, lane: u8, round: Round) -> bool {
        self.wants(verifier, lane, round) || self.waiting.contains_key(&(round, lane))
    }

    /// The lowest round that it may still deliver.
    pub fn lowest(&self, verifier: &Verifier) -> Round {
        let bases = self.lanes.iter().map(|lane| lane.base(self.floor(verifier)));
        bases.chain(self.waiting.keys().next().map(|(round, _)| *round)).min().unwrap_or_default()
    }

    fn settled(&self, verifier: &Verifier) -> Round {
        self.challenges.lowest().into_iter().fold(self.lowest(verifier), Round::min)
    }

    /// The first round that there is no room for. `held` is the lowest round that the relay holds.
    fn limit(&self, epoch: &Epoch, held: Option<Round>) -> Round {
        let challenged = self.challenges.lowest().filter(|_| !self.challenges.is_stonewalled());
        [held, challenged]
            .into_iter()
            .flatten()
            .fold(self.lowest(&epoch.verifier), Round::min)
            .plus(epoch.bounds.window)
    }

    /// Whether a frame is worth a signature check.
    pub fn screen(
        &self,
        epoch: &Epoch,
        lane: u8,
        round: Round,
        held: Option<Round>,
    ) -> core::result::Result<(), Counter> {
        // A reliable link does not send a frame again, so what it was once allowed to send is taken.
        let was_invited = self.link.is_reliable()
            && round < self.told_limit
            && round < self.lowest(&epoch.verifier).plus(epoch.bounds.window)
            && held.is_none_or(|held| round < held.plus(epoch.bounds.queued()));
        if self.is_dropped() && epoch.is_convicted(self.link.id()) {
            Err(Counter::Guilty)
        } else if self.is_dropped() || !self.wants(&epoch.verifier, lane, round) {
            Err(Counter::Duplicate)
        } else if round >= self.limit(epoch, held) && !was_invited {
            Err(Counter::TooEarly)
        } else {
            Ok(())
        }
    }

    /// Takes a frame that passed [`Parent::screen`].
    pub fn take(&mut self, epoch: &Epoch, frame: SealedFrame, now: u64) {
        let (round, lane, floor) = (frame.head().round, frame.head().lane, self.floor(&epoch.verifier));
        self.lanes[usize::from(lane)].insert(round, floor);
        self.link.meter.add(frame.bytes().len(), now);
        self.waiting.insert((round, lane), Waiting { frame, since: now, blocked: None });
        self.link.heard_at = Some(now);
        self.link.send_by(now + self.confirm_delay(&epoch.bounds));
    }

    fn confirm_delay(&self, bounds: &Bounds) -> u64 {
        if self.link.is_reliable() { bounds.lazy_confirm_delay() } else { bounds.confirm_delay() }
    }

    /// How long repairs on this link and those above it can hold a round up.
    pub fn slack(&self, bounds: &Bounds) -> u64 {
        self.slack.saturating_add(REPAIRS_IN_A_ROW * self.link.delay()).min(bounds.most_slack())
    }

    pub fn receive(&mut self, epoch: &Epoch, status: &Status, now: u64) {
        if self.link.heard_at.is_some() {
            let (floor, lanes) = (self.floor(&epoch.verifier), &self.lanes);
            let base = lanes.iter().map(|lane| lane.base(floor)).min().unwrap_or_default();
            let is_wanted = |round| lanes.iter().any(|lane| lane.wants(round, floor));
            self.ledger.note_floor(base..status.floor.min(epoch.first_unknown_round()), is_wanted);
        }
        if status.floor > self.floor {
            self.advanced_at = now;
        }
        self.floor = status.floor;
        self.slack = status.slack_ms();
    }

    /// How far it has got by its own work, whatever the node has given up.
    pub fn reached(&self, verifier: &Verifier) -> Round {
        if self.given_up < self.lowest(verifier) { self.lowest(verifier) } else { self.floor }
    }

    /// Records a frame that passed every check.
    pub fn credit(&mut self, epoch: &Epoch, frame: &VerifiedFrame, is_too_late: bool, now: u64) {
        let (round, id) = (frame.head().round, self.link.id());
        let lists = frame.absent().iter().any(|absent| !epoch.layout().is_spare(*absent, id));
        // A frame that its sender will not answer for may hold nothing new.
        let is_of_use = self.is_present() && !is_too_late && !self.challenges.is_stonewalled();
        self.ledger.note_frame(round, is_of_use, lists);
        self.delivered_at = now;
        self.bad_excuse.take_if(|cause| *cause == Cause::FalseExcuse);
        self.newest_generation = self.newest_generation.max(Some((round.transmission, frame.generation())));
    }

    /// Closes the rounds that it can no longer deliver. Returns the frames that it owed in them, and those that came.
    pub fn close_rounds(&mut self, epoch: &Epoch, now: u64) -> (u64, u64) {
        let known = epoch.first_unknown_round();
        if epoch.is_live(now) && (self.link.heard_at.is_some() || !self.is_present()) {
            // A parent could begin by naming a round that will never exist, and so owe nothing.
            self.ledger.open(self.floor.min(known));
        }
        let Some(closed) = self.ledger.close(self.lowest(&epoch.verifier).min(known), self.lanes()) else {
            return (0, 0);
        };
        let rounds = closed.rounds.end.index - closed.rounds.start.index;
        let owed = rounds.saturating_mul(self.lanes() as u64).max(closed.frames);
        self.link.counters.add(Counter::Owed, owed);
        self.link.counters.add(Counter::Came, closed.frames);
        (owed, closed.frames)
    }

    /// Stops listening to a parent that has been convicted or cut off.
    pub fn check_conviction(&mut self, epoch: &Epoch) {
        let id = self.link.id();
        if !self.is_dropped() && (epoch.is_convicted(id) || !epoch.duty.counts(id)) {
            self.stop_listening();
        }
    }

    pub fn stop_listening(&mut self) {
        self.standing = Standing::Dropped;
        self.challenges = Challenges::default();
        self.waiting.clear();
        self.link.announce(0);
    }

    /// When it will have shown no work for `limit` on the rounds that it owes.
    pub fn stalls_at(&self, bounds: &Bounds, limit: u64) -> Option<u64> {
        let since = self.owing_since?.max(self.delivered_at);
        // Bytes count as work, since one frame may take long. But a trickle of them must not last for ever.
        let read_at = self.link.path.readings.read_at.min(since + bounds.give_up / 2);
        Some(since.max(read_at) + limit)
    }

    pub fn reconnect(&mut self, epoch: &Epoch, now: u64) {
        self.link.reconnect(epoch, now);
        self.challenges.ask_again(now);
    }

    /// Drops the frames that have waited too long for a descriptor, a certificate or evidence.
    pub fn expire(&mut self, bounds: &Bounds, timers: &mut Timers, events: &mut Events) {
        let Some(since) =
            self.waiting.values().filter(|waiting| waiting.blocked.is_some()).map(|waiting| waiting.since).min()
        else {
            return;
        };
        // Evidence is about as long as two frames, and shares the link with them.
        let life = bounds.stall + 4 * (self.link.delay() + self.link.path.readings.message_time.min(bounds.stall));
        timers.wake_at(Timer::Unresolved(self.link.id()), since + life);
        for (key, waiting) in core::mem::take(&mut self.waiting) {
            match waiting.blocked {
                Some(blocked) if waiting.since + life <= timers.now => {
                    self.link.counters.drop(events, Counter::Unresolved);
                    if matches!(blocked.need, Need::Evidence(..)) {
                        self.bad_excuse = Some(Cause::FalseExcuse);
                    }
                    timers.wake();
                }
                _ => {
                    self.waiting.insert(key, waiting);
                }
            }
        }
    }

    fn lacks(&self) -> impl Iterator<Item = Need> {
        self.waiting.values().filter_map(|waiting| Some(waiting.blocked?.need))
    }

    /// What the frames from this parent lack, but for evidence, which is pulled piece by piece.
    pub fn needs(&self) -> impl Iterator<Item = Need> {
        self.lacks().filter(|need| !matches!(need, Need::Evidence(..))).chain(self.challenges.needs())
    }

    pub fn is_idle(&self, epoch: &Epoch, now: u64) -> bool {
        // Nobody needs the node's last word once the sources have stopped.
        let is_over = !epoch.is_live(now);
        let has_last_word = self.link.notes.is_empty() || is_over;
        self.waiting.is_empty() && self.challenges.lowest().is_none() && has_last_word
    }

    /// Sends a status if one is due.
    pub fn report(
        &mut self,
        epoch: &Epoch,
        conduct: &dyn Conduct,
        timers: &mut Timers,
        outbox: &mut Outbox,
        held: Option<Round>,
    ) -> Result<()> {
        let (bounds, limit, need) = (epoch.bounds, self.limit(epoch, held), self.needs().next());
        if !self.is_dropped() && limit > self.told_limit {
            let is_large = limit >= self.told_limit.plus(bounds.credit_step());
            self.link.send_by(timers.now + if is_large { 0 } else { self.confirm_delay(&epoch.bounds) });
        }
        if need != self.told_need && need.is_some() {
            self.link.announce(bounds.news_gap());
        }
        self.told_need = need;
        let relied_on = self.lacks().find_map(|need| if let Need::Evidence(id, _) = need { Some(id) } else { None });
        let Some(mut status) = self.link.start_status(epoch, conduct, timers, outbox, need.is_some(), relied_on) else {
            return Ok(());
        };
        if (self.told_limit..limit).contains(&self.lowest(&epoch.verifier)) {
            // Its deadlines begin with this credit. If nothing came, the next step could be a heartbeat away.
            timers.wake();
        }
        self.told_limit = limit;
        status.limit = limit;
        status.settled = self.settled(&epoch.verifier);
        for need in self.needs() {
            if status.needs.len() < Status::MAX_NEEDS && !status.needs.contains(&need) {
                status.needs.push(need);
            }
        }
        if !self.is_dropped() {
            status.lanes =
                self.lanes.iter().map(|lane| lane.status(self.floor(&epoch.verifier), bounds.window)).collect();
        }
        self.link.send_status(epoch, conduct, timers, outbox, status)
    }
}
