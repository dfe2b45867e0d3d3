//! The receiving end of a link: which rounds have come, how many more may, and whether the parent keeps up.

use super::acks::{Acks, Unconfirmed};
use super::challenges::Challenges;
use super::context::Context;
use super::link::Link;
use super::{Cause, Counter};
use crate::Result;
use crate::network::{InputId, NodeId};
use crate::protocol::SealedFrame;
use crate::wire::{LaneStatus, Need, Round, Status};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Default)]
struct Lane {
    /// Everything below has arrived or been given up.
    low: Round,
    arrived: BTreeSet<Round>,
}

impl Lane {
    /// The first round still wanted.
    fn base(&self, floor: Round) -> Round {
        let start = self.low.max(floor);
        start.plus(self.arrived.range(start..).zip(0..).take_while(|(round, i)| **round == start.plus(*i)).count())
    }
}

/// A sealed frame that is not verified yet.
pub(super) struct Waiting {
    pub frame: SealedFrame,
    pub since: u64,
    /// What it lacked, and the node's knowledge at the time.
    pub blocked: Option<(Need, u64)>,
}

pub(super) struct Parent {
    pub link: Link,
    pub waiting: BTreeMap<(Round, u8), Waiting>,
    pub challenges: Challenges,
    /// Convicted, or cut off from every source.
    pub dropped: bool,
    /// Behind the others and not moving, so nothing waits for it.
    pub quiet: bool,
    /// The transmission and generation of its latest accepted frame.
    pub newest: Option<(u64, u64)>,
    /// Its own word on the lowest round that it will send. A lie lasts only until its next status.
    pub floor: Round,
    lanes: Vec<Lane>,
    acks: Unconfirmed,
    stuck: Option<(Round, u64)>,
    owing: Option<(Option<(u64, u64)>, u64)>,
    suspected: bool,
    told_limit: Round,
    told_need: Option<Need>,
}

impl Parent {
    pub fn new(id: NodeId, lanes: usize, context: &Context) -> Self {
        Self {
            link: Link::new(id, context),
            waiting: BTreeMap::new(),
            challenges: Challenges::default(),
            dropped: false,
            quiet: false,
            newest: None,
            floor: Round::default(),
            lanes: vec![Lane::default(); lanes],
            acks: Unconfirmed::default(),
            stuck: None,
            owing: None,
            suspected: false,
            told_limit: Round::default(),
            told_need: None,
        }
    }

    pub fn inputs(&self) -> impl Iterator<Item = InputId> + use<> {
        let parent = self.link.id();
        (0..self.lanes.len() as u8).map(move |lane| InputId { parent, lane })
    }

    fn floor(&self, context: &Context) -> Round {
        self.floor.max(context.epoch.verifier.floor())
    }

    fn wants(&self, context: &Context, lane: u8, round: Round) -> bool {
        let wants = |lane: &Lane| round >= lane.low.max(self.floor(context)) && !lane.arrived.contains(&round);
        self.lanes.get(usize::from(lane)).is_some_and(wants)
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
        [held, challenged].into_iter().flatten().fold(self.lowest(context), Round::min).plus(context.epoch.window)
    }

    /// Whether a frame is worth a signature check.
    pub fn screen(
        &self,
        context: &Context,
        lane: u8,
        round: Round,
        held: Option<Round>,
    ) -> core::result::Result<(), Counter> {
        match () {
            _ if self.dropped => Err(Counter::Guilty),
            _ if !self.wants(context, lane, round) => Err(Counter::Duplicate),
            _ if round >= self.limit(context, held) => Err(Counter::TooEarly),
            _ => Ok(()),
        }
    }

    /// Takes a frame that passed [`Parent::screen`].
    pub fn take(&mut self, context: &Context, frame: SealedFrame) {
        let (round, index, floor) = (frame.head().round, frame.head().lane, self.floor(context));
        let lane = &mut self.lanes[usize::from(index)];
        lane.arrived.insert(round);
        lane.low = lane.base(floor);
        while lane.arrived.first().is_some_and(|first| *first < lane.low) {
            lane.arrived.pop_first();
        }
        self.waiting.insert((round, index), Waiting { frame, since: context.now, blocked: None });
        self.link.heard_at = context.now;
        self.link.send_by(context.now + context.epoch.retry / 2);
    }

    /// Stops listening to a parent that has been convicted or cut off.
    pub fn check_standing(&mut self, context: &Context) {
        let id = self.link.id();
        if !self.dropped && (context.epoch.is_convicted(id) || !context.epoch.duty.counts(id)) {
            self.stop_listening();
        }
    }

    pub fn stop_listening(&mut self) {
        (self.dropped, self.challenges) = (true, Challenges::default());
        self.waiting.clear();
        self.link.announce(0);
    }

    /// Works out whether it is quiet, and raises suspicions.
    pub fn watch(&mut self, context: &mut Context) {
        if self.dropped {
            return;
        }
        let (now, stall, lowest, newest) =
            (context.now, context.epoch.stall, self.lowest(context), context.epoch.newest);
        let is_behind = newest.is_some_and(|(round, _)| lowest <= round);
        self.stuck = is_behind.then(|| self.stuck.filter(|(at, _)| *at >= lowest).unwrap_or((lowest, now)));
        self.quiet = self.stuck.is_some_and(|(_, since)| context.is_due(since + stall / 2));

        let owes = self.newest < newest.map(|(round, generation)| (round.transmission, generation));
        self.owing = owes.then(|| self.owing.filter(|(at, _)| *at == self.newest).unwrap_or((self.newest, now)));
        let silent = context.is_due(self.link.heard_at + 4 * stall);
        let idle = self.owing.is_some_and(|(_, since)| context.is_due(since + 4 * stall));
        if !core::mem::replace(&mut self.suspected, silent || idle) && self.suspected {
            context.suspect(self.link.id(), if silent { Cause::Silent } else { Cause::NoFrames });
        }
    }

    /// What the frames from this parent lack.
    pub fn needs(&self) -> impl Iterator<Item = Need> {
        let needs = self.waiting.values().filter_map(|waiting| Some(waiting.blocked?.0));
        // Evidence is pulled when a status offers it.
        needs.filter(|need| !matches!(need, Need::Evidence(..))).chain(self.challenges.needs())
    }

    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty() && self.challenges.lowest().is_none() && self.acks.is_empty()
    }

    /// Sends a status if one is due.
    pub fn report(&mut self, context: &mut Context, held: Option<Round>, acks: &Acks) -> Result<()> {
        let (limit, need) = (self.limit(context, held), self.needs().next());
        if !self.dropped && limit > self.told_limit {
            let is_large = limit >= self.told_limit.plus(context.epoch.window.div_ceil(4));
            self.link.send_by(context.now + if is_large { 0 } else { context.epoch.retry / 2 });
        }
        if core::mem::replace(&mut self.told_need, need) != need && need.is_some() {
            self.link.announce(context.epoch.retry / 4);
        }
        self.acks.update(context, &mut self.link, acks);
        let Some(mut status) = self.link.start_status(context, need.is_some() || !self.acks.is_empty()) else {
            return Ok(());
        };
        (status.limit, status.settled, self.told_limit) = (limit, self.settled(context), limit);
        for need in self.needs() {
            if status.needs.len() < Status::MAX_NEEDS && !status.needs.contains(&need) {
                status.needs.push(need);
            }
        }
        for lane in self.lanes.iter().filter(|_| !self.dropped) {
            let (base, mut bitmap) = (lane.base(self.floor(context)), Vec::new());
            for bit in lane.arrived.range(base..base.plus(context.epoch.window)).filter_map(|round| round.since(base)) {
                bitmap.resize(bit as usize / 8 + 1, 0);
                bitmap[bit as usize / 8] |= 1 << (bit % 8);
            }
            status.lanes.push(LaneStatus { base, bitmap });
        }
        self.acks.fill(context, acks, &mut status);
        self.link.send_status(context, status)
    }
}
