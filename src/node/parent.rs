//! The receiving end of a link: which frames are wanted, and the statuses that say so.

use super::Counter;
use super::attendance::{Attendance, Standing};
use super::bounds::REPAIRS_IN_A_ROW;
use super::challenges::Challenges;
use super::context::Context;
use super::lanes::Lane;
use super::link::Link;
use super::timers::Timer;
use crate::Result;
use crate::network::{InputId, NodeId};
use crate::protocol::SealedFrame;
use crate::wire::{Need, Round, Status};
use std::collections::BTreeMap;

/// A sealed frame that is not verified yet.
pub(super) struct Waiting {
    pub frame: SealedFrame,
    pub since: u64,
    pub blocked: Option<Blocked>,
}

/// What a frame lacked, and the node's knowledge at the time.
#[derive(Clone, Copy)]
pub(super) struct Blocked {
    pub need: Need,
    pub knowledge: u64,
}

impl Waiting {
    /// Whether checking it could get further than last time.
    pub fn is_ready(&self, knowledge: u64) -> bool {
        self.blocked.is_none_or(|blocked| blocked.knowledge != knowledge)
    }
}

pub(super) struct Parent {
    pub link: Link,
    pub waiting: BTreeMap<(Round, u8), Waiting>,
    pub challenges: Challenges,
    pub attendance: Attendance,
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
    told_wanted: Round,
}

impl Parent {
    pub fn new(context: &mut Context, id: NodeId, lanes: usize) -> Result<Self> {
        Ok(Self {
            link: Link::new(context, id, lanes, true)?,
            waiting: BTreeMap::new(),
            challenges: Challenges::default(),
            attendance: Attendance::default(),
            floor: Round::default(),
            given_up: Round::default(),
            slack: 0,
            lanes: vec![Lane::default(); lanes],
            told_limit: Round::default(),
            told_need: None,
            told_wanted: Round::default(),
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
        self.attendance.standing == Standing::Present
    }

    pub fn is_dropped(&self) -> bool {
        self.attendance.standing == Standing::Dropped
    }

    fn floor(&self, context: &Context) -> Round {
        self.floor.max(self.given_up).max(context.epoch.verifier.floor())
    }

    fn wants(&self, context: &Context, lane: u8, round: Round) -> bool {
        self.lanes.get(usize::from(lane)).is_some_and(|lane| lane.wants(round, self.floor(context)))
    }

    /// Whether a verified frame of this round may still come.
    pub fn may_deliver(&self, context: &Context, lane: u8, round: Round) -> bool {
        self.wants(context, lane, round) || self.waiting.contains_key(&(round, lane))
    }

    /// The lowest round that it may still deliver.
    pub fn lowest(&self, context: &Context) -> Round {
        let bases = self.lanes.iter().map(|lane| lane.base(self.floor(context)));
        bases.chain(self.waiting.keys().next().map(|(round, _)| *round)).min().unwrap_or_default()
    }

    fn settled(&self, context: &Context) -> Round {
        self.challenges.lowest().into_iter().fold(self.lowest(context), Round::min)
    }

    /// The first round that there is no room for. `held` is the lowest round that the relay holds.
    fn limit(&self, context: &Context, held: Option<Round>) -> Round {
        let challenged = self.challenges.lowest().filter(|_| !self.challenges.is_stonewalled());
        [held, challenged].into_iter().flatten().fold(self.lowest(context), Round::min).plus(context.bounds().window)
    }

    /// Whether a frame is worth a signature check.
    pub fn screen(
        &self,
        context: &Context,
        lane: u8,
        round: Round,
        held: Option<Round>,
    ) -> core::result::Result<(), Counter> {
        // A reliable link does not send a frame again, so what it was once allowed to send is taken.
        let was_invited = self.link.is_reliable()
            && round < self.told_limit
            && round < self.lowest(context).plus(context.bounds().window)
            && held.is_none_or(|held| round < held.plus(context.bounds().queued()));
        if self.is_dropped() {
            Err(Counter::Guilty)
        } else if !self.wants(context, lane, round) {
            Err(Counter::Duplicate)
        } else if round >= self.limit(context, held) && !was_invited {
            Err(Counter::TooEarly)
        } else {
            Ok(())
        }
    }

    /// Takes a frame that passed [`Parent::screen`].
    pub fn take(&mut self, context: &Context, frame: SealedFrame) {
        let (round, lane, floor, now) = (frame.head().round, frame.head().lane, self.floor(context), context.now);
        self.lanes[usize::from(lane)].insert(round, floor);
        self.link.meter.add(frame.bytes().len(), now);
        self.waiting.insert((round, lane), Waiting { frame, since: now, blocked: None });
        self.link.heard_at = Some(now);
        self.link.send_by(now + self.confirm_delay(context));
    }

    fn confirm_delay(&self, context: &Context) -> u64 {
        if self.link.is_reliable() { context.bounds().lazy_confirm_delay() } else { context.bounds().confirm_delay() }
    }

    /// How long repairs on this link and those above it can hold a round up.
    pub fn slack(&self, context: &Context) -> u64 {
        self.slack.saturating_add(REPAIRS_IN_A_ROW * self.link.delay()).min(context.bounds().most_slack())
    }

    pub fn receive(&mut self, context: &Context, status: &Status) {
        let now = context.now;
        let skips = self.lanes.iter().any(|lane| lane.base(self.floor(context)) < status.floor);
        if skips && status.floor.index > 0 && !self.attendance.may_skip(context) {
            self.attendance.gap_at = Some(now);
        }
        if status.floor > self.floor && context.epoch.has_reports() {
            self.attendance.advanced_at = now;
        }
        self.floor = status.floor;
        self.slack = status.limit.index;
        self.attendance.ledger.open(status.floor, now);
    }

    pub fn reconnect(&mut self, context: &Context) {
        self.link.reconnect(context);
        self.challenges.ask_again(context.now);
    }

    /// Drops the frames that have waited too long for a descriptor, a certificate or evidence.
    pub fn expire(&mut self, context: &mut Context) {
        let Some(since) =
            self.waiting.values().filter(|waiting| waiting.blocked.is_some()).map(|waiting| waiting.since).min()
        else {
            return;
        };
        // Evidence is about as long as two frames, and shares the link with them.
        let life = context.bounds().stall
            + 4 * (self.link.delay() + self.link.carrier.readings().message_time.min(context.bounds().stall));
        context.wake_at(Timer::Unresolved(self.link.id()), since + life);
        for (key, waiting) in core::mem::take(&mut self.waiting) {
            match waiting.blocked {
                Some(blocked) if waiting.since + life <= context.now => {
                    self.link.account.drop(context, Counter::Unresolved);
                    self.attendance.has_false_excuse |= matches!(blocked.need, Need::Evidence(..));
                    context.wake();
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

    pub fn is_idle(&self, context: &Context) -> bool {
        // Nobody needs the node's last word once the sources have stopped.
        let is_over = context.epoch.has_reports() && !context.is_live();
        let has_last_word = self.link.notes.is_empty() || is_over;
        self.waiting.is_empty() && self.challenges.lowest().is_none() && has_last_word
    }

    /// Sends a status if one is due.
    pub fn report(&mut self, context: &mut Context, held: Option<Round>) -> Result<()> {
        let (bounds, limit, need) = (context.bounds(), self.limit(context, held), self.needs().next());
        if !self.is_dropped() && limit > self.told_limit {
            let is_large = limit >= self.told_limit.plus(bounds.credit_step());
            self.link.send_by(context.now + if is_large { 0 } else { self.confirm_delay(context) });
        }
        if need != self.told_need && need.is_some() {
            self.link.announce(bounds.news_gap());
        }
        self.told_need = need;
        let wanted = context.epoch.wanted.newest().map(|newest| newest.plus(1)).unwrap_or_default();
        if wanted > self.told_wanted && wanted > self.lowest(context) && !self.is_dropped() {
            self.link.mention(bounds.floor_gap());
        }
        let relied_on = self.lacks().find_map(|need| if let Need::Evidence(id, _) = need { Some(id) } else { None });
        let Some(mut status) = self.link.start_status(context, need.is_some(), relied_on) else { return Ok(()) };
        if (self.told_limit..limit).contains(&self.lowest(context)) {
            // Its deadlines begin with this credit. If nothing came, the next step could be a heartbeat away.
            context.wake();
        }
        self.told_limit = limit;
        self.told_wanted = wanted;
        status.floor = wanted;
        status.limit = limit;
        status.settled = self.settled(context);
        for need in self.needs() {
            if status.needs.len() < Status::MAX_NEEDS && !status.needs.contains(&need) {
                status.needs.push(need);
            }
        }
        if !self.is_dropped() {
            status.lanes = self.lanes.iter().map(|lane| lane.status(self.floor(context), bounds.window)).collect();
        }
        self.link.send_status(context, status)
    }
}
