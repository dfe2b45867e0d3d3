//! The sending end of a link: frames that the child has not confirmed, and commitments that it may still challenge.

use super::Counter;
use super::context::Context;
use super::link::Link;
use super::outbox::Letter;
use crate::Result;
use crate::crypto::Digest;
use crate::network::NodeId;
use crate::protocol::Commitment;
use crate::wire::{Challenge, LaneStatus, Need, Round, Status};
use std::collections::BTreeMap;
use std::sync::Arc;

/// The descriptors that a round's frames name.
pub(super) type Descriptors = Arc<[(Digest, Letter)]>;

/// A frame for the queue.
#[derive(Clone)]
pub(super) struct Outgoing {
    pub round: Round,
    pub lane: u8,
    pub letter: Letter,
    pub statement: Digest,
    pub descriptors: Descriptors,
    pub commitment: Option<Commitment>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Unsent,
    Sent(u64),
    /// A status with this serial followed it. A child that has seen that status and lacks the frame has lost it.
    Followed(u64),
    Lost,
}

struct Queued {
    frame: Outgoing,
    since: u64,
    state: State,
}

struct Answerable {
    statement: Digest,
    commitment: Commitment,
    sent_at: u64,
    answered_at: Option<u64>,
    asked: Option<Challenge>,
}

struct Told {
    letter: Letter,
    /// The latest round that named it.
    round: Round,
    again: bool,
}

pub(super) struct Child {
    pub link: Link,
    pub lanes: usize,
    queue: BTreeMap<(Round, u8), Queued>,
    answerable: BTreeMap<(Round, u8), Answerable>,
    descriptors: BTreeMap<Digest, Told>,
    /// From its latest status. A child that lists no lanes wants no frames.
    received: Option<Vec<LaneStatus>>,
    limit: Round,
    told_floor: Round,
    /// Set while the child may not hold the node up: until this time, and until it confirms a frame.
    lagging: Option<u64>,
    lapses: u32,
}

impl Child {
    pub fn new(id: NodeId, lanes: usize, context: &Context) -> Self {
        Self {
            link: Link::new(id, context),
            lanes,
            queue: BTreeMap::new(),
            answerable: BTreeMap::new(),
            descriptors: BTreeMap::new(),
            received: None,
            limit: Round::default(),
            told_floor: Round::default(),
            lagging: None,
            lapses: 0,
        }
    }

    pub fn wants(&self, lane: u8, round: Round) -> bool {
        let lacks = |lanes: &Vec<LaneStatus>| lanes.get(usize::from(lane)).is_some_and(|lane| !lane.has(round));
        usize::from(lane) < self.lanes && self.received.as_ref().is_none_or(lacks)
    }

    fn lowest(&self) -> Option<Round> {
        self.queue.keys().next().map(|(round, _)| *round)
    }

    pub fn has_room(&self, context: &Context, round: Round) -> bool {
        let window = context.epoch.window;
        self.lowest().is_none_or(|lowest| round < lowest.plus(window)) && self.queue.len() < 2 * window * self.lanes
    }

    /// Whether the node waits for this child.
    pub fn holds_back(&self, context: &Context) -> bool {
        self.lagging.is_none() && !context.epoch.is_convicted(self.link.id())
    }

    pub fn is_idle(&self) -> bool {
        self.queue.is_empty() && self.answerable.is_empty()
    }

    pub fn push(&mut self, context: &Context, frame: Outgoing) {
        while !self.has_room(context, frame.round) {
            self.queue.pop_first();
        }
        self.queue.insert((frame.round, frame.lane), Queued { frame, since: context.now, state: State::Unsent });
    }

    /// Forgets frames below `floor`, and stops waiting for a child that has held one for `stall_ms`.
    pub fn watch(&mut self, context: &mut Context, floor: Round) {
        while self.lowest().is_some_and(|lowest| lowest < floor) {
            self.queue.pop_first();
        }
        let (oldest, stall) = (self.queue.values().next().map(|queued| queued.since), context.epoch.stall);
        if self.lagging.is_none() && oldest.is_some_and(|since| context.is_due(since + stall)) {
            // Each lapse doubles the time out, so stalling again and again gains little.
            self.lagging = Some(context.now + (stall << self.lapses) - stall);
            self.lapses = (self.lapses + 1).min(6);
            context.log(self.link.id(), format_args!("confirms no frames; not waiting for it"));
        }
    }

    pub fn receive(&mut self, context: &Context, status: &Status) {
        let (before, opened) = (self.queue.len(), status.limit > self.limit);
        (self.received, self.limit) = (Some(status.lanes.clone()), status.limit);
        self.queue.retain(|(round, lane), queued| {
            if matches!(queued.state, State::Followed(serial) if serial <= status.echo) {
                queued.state = State::Lost;
            }
            status.lanes.get(usize::from(*lane)).is_some_and(|lane| !lane.has(*round))
        });
        let confirmed = before - self.queue.len();
        self.link.account.allowance.earn(4 * confirmed as u64);
        if confirmed > 0 || opened {
            self.link.note_progress();
        }
        if confirmed > 0 && self.lagging.is_some_and(|until| until <= context.now) {
            self.lagging = None;
            self.queue.values_mut().for_each(|queued| queued.since = context.now);
        }
        self.answerable.retain(|(round, _), _| *round >= status.settled && !status.lanes.is_empty());
        let newest = self.descriptors.values().map(|told| told.round).max();
        self.descriptors.retain(|digest, told| {
            told.again = status.needs.contains(&Need::Descriptor(*digest));
            told.again || told.round >= status.settled || Some(told.round) == newest
        });
    }

    /// Whether a challenge is worth a signature check.
    pub fn screen(&self, context: &Context, challenge: &Challenge) -> core::result::Result<(), Counter> {
        let epoch = &context.epoch;
        if challenge.positions.len() > epoch.manifest.params().challenges_ppm.div_ceil(1_000_000) as usize {
            return Err(Counter::Unreadable);
        }
        let is_open = |held: &&Answerable| {
            held.statement == challenge.frame
                && held.asked.is_none()
                && held.answered_at.is_none_or(|at| at + epoch.retry <= context.now)
        };
        self.answerable.get(&(challenge.round, challenge.lane)).filter(is_open).map(drop).ok_or(Counter::Duplicate)
    }

    pub fn take(&mut self, challenge: Challenge) {
        if let Some(held) = self.answerable.get_mut(&(challenge.round, challenge.lane)) {
            held.asked = Some(challenge);
        }
    }

    fn answer(&mut self, context: &mut Context) -> Result<()> {
        // Twice the time that the child waits, since the frame may have been slow to arrive.
        let keep = 2 * u64::from(context.epoch.manifest.params().answer_ms);
        self.answerable.retain(|_, held| !context.is_due(held.sent_at + keep));
        for held in self.answerable.values_mut() {
            if let Some(challenge) = held.asked.take()
                && (held.answered_at.replace(context.now).is_none() || self.link.repairs.take(context.now))
                && let Ok(response) = held.commitment.respond(held.statement, &challenge)
            {
                context.outbox.post(self.link.id(), response.encode(&context.epoch.manifest, context.epoch.me)?);
            }
        }
        Ok(())
    }

    fn send_frames(&mut self, context: &mut Context) {
        let (id, now, most) = (self.link.id(), context.now, 3 * context.epoch.window);
        let shared = context.options.broadcast_medium && context.epoch.signer.member().broadcast;
        for told in self.descriptors.values_mut() {
            if core::mem::take(&mut told.again) && self.link.repairs.take(now) {
                context.outbox.send(id, told.letter.clone());
            }
        }
        for (key, Queued { frame, state, .. }) in self.queue.range_mut(..(self.limit, 0)) {
            let is_repair = *state == State::Lost && self.link.repairs.take(now);
            if !is_repair && *state != State::Unsent {
                continue;
            }
            for (digest, letter) in frame.descriptors.iter() {
                let told = self.descriptors.entry(*digest).or_insert_with(|| {
                    context.outbox.send(id, letter.clone());
                    Told { letter: letter.clone(), round: frame.round, again: false }
                });
                told.round = told.round.max(frame.round);
            }
            if let Some(commitment) = frame.commitment.clone() {
                let held =
                    Answerable { statement: frame.statement, commitment, sent_at: now, answered_at: None, asked: None };
                self.answerable.insert(*key, held);
            }
            context.outbox.send(if shared && !is_repair { NodeId::BROADCAST } else { id }, frame.letter.clone());
            self.link.account.count(if is_repair { Counter::Repairs } else { Counter::Sent });
            self.link.repairs.earn(if is_repair { 0 } else { 2 });
            *state = State::Sent(now);
        }
        while self.answerable.len() > most * self.lanes {
            self.answerable.pop_first();
        }
        while self.descriptors.len() > most * context.epoch.manifest.shape().sources {
            let oldest = self.descriptors.iter().min_by_key(|(_, told)| told.round).map(|(digest, _)| *digest);
            self.descriptors.remove(&oldest.unwrap_or_default());
        }
    }

    /// Sends what is due. `floor` is the lowest round that the node may still code.
    pub fn send(&mut self, context: &mut Context, floor: Round) -> Result<()> {
        self.send_frames(context);
        self.answer(context)?;
        let floor = self.lowest().map_or(floor, |lowest| lowest.min(floor));
        let base = self.received.iter().flatten().map(|lane| lane.base).min();
        // The child would wait for rounds that are not coming, or has been told to skip some that are.
        if floor < self.told_floor || (floor > self.told_floor && base.is_some_and(|base| base < floor)) {
            self.link.announce(context.epoch.retry / 4);
        }
        if let Some(oldest) = self.queue.values().next().filter(|_| self.lagging.is_none()) {
            context.is_due(oldest.since + context.epoch.stall);
        }
        let Some(mut status) = self.link.start_status(context, !self.queue.is_empty()) else { return Ok(()) };
        (status.floor, self.told_floor) = (floor, floor);
        for queued in self.queue.values_mut() {
            // A status could overtake a frame sent just before it.
            if matches!(queued.state, State::Sent(at) if at + context.epoch.retry / 2 <= context.now) {
                queued.state = State::Followed(status.serial);
            }
        }
        self.link.send_status(context, status)
    }
}
