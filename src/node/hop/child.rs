//! The sending end of a link: the frames that the child has not confirmed.

use super::answers::Answers;
use super::ledger::Dispatch;
use super::link::Link;
use crate::Result;
use crate::crypto::Digest;
use crate::manifest::NodeId;
use crate::node::base::bounds::{ALLOWANCE_PER_FRAME, Bounds, REPAIRS_PER_FRAME};
use crate::node::base::conduct::Conduct;
use crate::node::base::event::Counter;
use crate::node::base::outbox::{Letter, Outbox, Peer, Side};
use crate::node::base::timers::{Timer, Timers};
use crate::node::board::Board;
use crate::node::epoch::Epoch;
use crate::protocol::Commitment;
use crate::small_map::SmallMap;
use crate::wire::{LaneStatus, Need, Round, Status};
use std::sync::Arc;

/// The descriptors that a round's frames name.
pub(crate) type Descriptors = Arc<[(Digest, Letter)]>;

/// A frame for the queue.
#[derive(Clone)]
pub(crate) struct Outgoing {
    pub round: Round,
    pub lane: u8,
    pub letter: Letter,
    /// Its length, less the seal that it does not have yet.
    pub len: usize,
    pub statement: Digest,
    pub descriptors: Descriptors,
    pub commitment: Option<Commitment>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Unsent,
    Sent {
        at: u64,
    },
    /// A status with this serial followed it. A child that has seen that status and lacks the frame has lost it.
    Followed {
        serial: u64,
    },
    Lost,
}

struct Queued {
    frame: Outgoing,
    since: u64,
    state: State,
}

struct Told {
    letter: Letter,
    /// The latest round that named it.
    round: Round,
    is_asked_for: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Standing {
    /// The node makes rounds no faster than this child's link takes them.
    #[default]
    Awaited,
    /// Under half as fast as another. It holds the node up only for rounds that a sink still waits for.
    Slow {
        until: u64,
    },
    /// It takes nothing, and holds nobody up.
    Stalled {
        until: u64,
    },
    Convicted,
}

pub(crate) struct Child {
    pub link: Link,
    pub lanes: usize,
    /// Whom its frames are addressed to.
    pub addressee: NodeId,
    pub answers: Answers,
    pub standing: Standing,
    /// Whether the link is too thin to be waited for.
    pub stands_by: bool,
    /// Whether it is a sink, or may have one below it.
    leads_to_sink: bool,
    pub ledger: Dispatch,
    pub confirmed_at: Option<u64>,
    /// When it last said that it had no need of a frame that was not sent yet.
    pub declined_at: Option<u64>,
    queue: SmallMap<(Round, u8), Queued>,
    descriptors: SmallMap<Digest, Told>,
    /// From its latest status. A child that lists no lanes wants no frames.
    received: Option<Vec<LaneStatus>>,
    limit: Round,
    told_floor: Round,
    /// The status that last took a floor back. Until the child has seen it, it settles rounds that it may yet challenge.
    recall_serial: u64,
    /// Bytes of frames that wait for the link, here or in its carrier.
    pending: usize,
    /// Set when those reach the target, and cleared at half of it, so that frames are made and sealed in bursts.
    is_stocked: bool,
    /// Whether its carrier had nothing to send, at the last step.
    was_idle: bool,
}

impl Child {
    pub fn new(epoch: &Epoch, id: NodeId, lanes: usize, now: u64) -> Result<Self> {
        let stands_by = epoch.layout().stands_by(epoch.me, id, epoch.me);
        let manifest = &epoch.manifest;
        let below = manifest.graph().reached([id].into_iter().filter(|_| !manifest.params().dynamic), &[]);
        let has_sink = manifest.members().iter().any(|member| member.sink && below[member.id.index()]);
        Ok(Self {
            leads_to_sink: has_sink || manifest.params().dynamic,
            link: Link::new(epoch, Peer { id, side: Side::Child }, now)?,
            lanes,
            addressee: epoch.manifest.addressee(epoch.member(), id),
            answers: Answers::default(),
            standing: if stands_by { Standing::Slow { until: u64::MAX } } else { Standing::Awaited },
            stands_by,
            ledger: Dispatch::default(),
            confirmed_at: None,
            declined_at: None,
            queue: SmallMap::default(),
            descriptors: SmallMap::default(),
            received: None,
            limit: Round::default(),
            told_floor: Round::default(),
            recall_serial: 0,
            pending: 0,
            is_stocked: false,
            was_idle: false,
        })
    }

    pub fn wants(&self, lane: u8, round: Round) -> bool {
        let lacks = |lanes: &Vec<LaneStatus>| lanes.get(usize::from(lane)).is_some_and(|lane| !lane.has(round));
        usize::from(lane) < self.lanes && self.received.as_ref().is_none_or(lacks)
    }

    /// The oldest round in its queue.
    pub fn lowest(&self) -> Option<Round> {
        self.queue.keys().next().map(|(round, _)| *round)
    }

    /// When the oldest frame in its queue was made.
    pub fn waiting_since(&self) -> Option<u64> {
        self.queue.values().next().map(|queued| queued.since)
    }

    /// Whether the round fits its queue without pushing another out.
    pub fn fits(&self, bounds: &Bounds, round: Round) -> bool {
        self.lowest().is_none_or(|lowest| round < lowest.plus(bounds.window))
            && self.queue.len() < bounds.queued() * self.lanes
    }

    /// Whether its link is ready for the round.
    pub fn has_room(&self, bounds: &Bounds, round: Round) -> bool {
        !self.is_stocked && self.fits(bounds, round)
    }

    /// Whether the node may not code this round for this child's sake.
    pub fn blocks(&self, epoch: &Epoch, round: Round) -> bool {
        match self.standing {
            Standing::Awaited => !self.has_room(&epoch.bounds, round),
            Standing::Slow { .. } => {
                self.leads_to_sink && !self.fits(&epoch.bounds, round) && !self.is_outdated(&epoch.board)
            }
            Standing::Stalled { .. } | Standing::Convicted => false,
        }
    }

    /// Whether no sink waits for its oldest round.
    pub fn is_outdated(&self, board: &Board) -> bool {
        self.lowest().is_some_and(|lowest| lowest < board.settled())
    }

    /// Whether it lets the link send all that waits.
    pub fn gives_credit(&self) -> bool {
        self.queue.keys().next_back().is_none_or(|(round, _)| *round < self.limit)
    }

    /// Whether it has lately said that it needs none of some frames. That makes its link look faster than it is.
    pub fn has_declined(&self, bounds: &Bounds, now: u64) -> bool {
        self.declined_at.is_some_and(|at| now < at + bounds.decline_memory())
    }

    /// Whether its link could carry much more than it is given, such as this round.
    pub fn is_starved(&self, bounds: &Bounds, round: Round, now: u64) -> bool {
        let wants_frames = self.received.is_some() && self.wants(0, round);
        wants_frames
            && !self.has_declined(bounds, now)
            && self.pending == 0
            && self.was_idle
            && 2 * self.queue.len() <= bounds.window * self.lanes
    }

    pub fn is_idle(&self) -> bool {
        self.queue.is_empty() && self.answers.is_empty()
    }

    fn target(&self, epoch: &Epoch) -> Option<usize> {
        self.link.path.backlog_target(self.lanes * epoch.sizes.frame)
    }

    fn unsent(&self) -> usize {
        let unsent = self.queue.values().rev().take_while(|queued| queued.state == State::Unsent);
        unsent.map(|queued| queued.frame.len).sum()
    }

    /// Whether its channel has drained so far since the last step that another could refill it.
    pub fn has_drained(&self, epoch: &Epoch) -> bool {
        let (backlog, half) = (self.link.path.readings.backlog, self.target(epoch).unwrap_or(0) / 2);
        let unsent = self.unsent();
        let has_shrunk = backlog + unsent < self.pending;
        let has_run_dry = self.pending == 0 && !self.was_idle && self.link.path.readings.is_idle;
        let wants_more = backlog <= half && (self.is_stocked || unsent > 0);
        has_run_dry || (has_shrunk && (wants_more || backlog == 0))
    }

    pub fn push(&mut self, epoch: &Epoch, frame: Outgoing, now: u64) {
        while !self.fits(&epoch.bounds, frame.round) {
            self.queue.pop_first();
        }
        self.pending += frame.len;
        self.is_stocked |= self.target(epoch).is_some_and(|target| self.pending >= target);
        self.queue.insert((frame.round, frame.lane), Queued { frame, since: now, state: State::Unsent });
    }

    /// Forgets frames below `floor`, and sees how much still waits for the link.
    pub fn take_stock(&mut self, epoch: &Epoch, floor: Round) {
        while self.lowest().is_some_and(|lowest| lowest < floor) {
            self.queue.pop_first();
        }
        self.pending = self.unsent() + self.link.path.readings.backlog;
        self.was_idle = self.link.path.readings.is_idle;
        self.is_stocked &= self.target(epoch).is_some_and(|target| self.pending > target / 2);
    }

    /// Forgets the frames below `end` that are not on their way.
    pub fn skip_to(&mut self, end: Round) {
        self.queue.retain(|(round, _), queued| *round >= end || !matches!(queued.state, State::Unsent | State::Lost));
    }

    pub fn reconnect(&mut self, epoch: &Epoch, now: u64) {
        self.link.reconnect(epoch, now);
        // Nothing goes out until it has said what it still lacks.
        self.limit = Round::default();
        self.descriptors.clear();
        for queued in self.queue.values_mut().filter(|queued| queued.state != State::Unsent) {
            queued.state = State::Lost;
        }
    }

    pub fn receive(&mut self, status: &Status, now: u64) {
        let (before, has_opened) = (self.queue.len(), status.limit > self.limit);
        let unsent = self.unsent();
        self.received = Some(status.lanes.clone());
        self.limit = status.limit;
        self.queue.retain(|(round, lane), _| {
            let Some(lane) = status.lanes.get(usize::from(*lane)) else { return false };
            if lane.has(*round) {
                self.ledger.note(*round).confirmed_lanes += 1;
            }
            !lane.has(*round)
        });
        for queued in self.queue.values_mut() {
            if matches!(queued.state, State::Followed { serial } if serial <= status.echo) {
                queued.state = State::Lost;
            }
        }
        let confirmed = before - self.queue.len();
        // It cannot have had frames that are still in the carrier.
        let has_backlog = self.link.path.readings.backlog > 0;
        if self.unsent() < unsent || (confirmed > 0 && self.queue.is_empty() && has_backlog) {
            self.declined_at = Some(now);
        }
        self.link.counters.allowance.earn(ALLOWANCE_PER_FRAME * confirmed as u64);

        if confirmed > 0 {
            self.confirmed_at = Some(now);
        }
        if confirmed > 0 || has_opened {
            self.link.note_progress();
        }
        if status.lanes.is_empty() {
            self.answers = Answers::default();
        }
        if status.echo >= self.recall_serial {
            self.answers.settle(status.settled);
        }
        for (digest, told) in self.descriptors.iter_mut() {
            told.is_asked_for = status.needs.contains(&Need::Descriptor(*digest));
        }
        let newest = self.descriptors.values().map(|told| told.round).max();
        self.descriptors
            .retain(|_, told| told.is_asked_for || told.round >= status.settled || Some(told.round) == newest);
    }

    fn send_descriptors(&mut self, epoch: &Epoch, outbox: &mut Outbox, now: u64) {
        for told in self.descriptors.values_mut().filter(|told| told.is_asked_for) {
            told.is_asked_for = false;
            if self.link.repairs.take(now) {
                outbox.send(self.link.peer(), told.letter.clone());
            }
        }
        while self.descriptors.len() > epoch.bounds.remembered() * epoch.manifest.shape().sources {
            let oldest = self.descriptors.iter().min_by_key(|(_, told)| told.round).map(|(digest, _)| *digest);
            self.descriptors.remove(&oldest.unwrap_or_default());
        }
    }

    fn send_frames(&mut self, epoch: &Epoch, timers: &mut Timers, outbox: &mut Outbox) {
        let (id, now, readings) = (self.link.id(), timers.now, self.link.path.readings);
        let is_shared = epoch.shares_plain_frames() && !self.link.is_reliable();
        let target = self.target(epoch).filter(|_| self.link.is_reliable());
        let (mut backlog, limit, peer) = (readings.backlog, self.limit, self.link.peer());
        for (key, Queued { frame, state, since }) in self.queue.iter_mut().take_while(|((round, _), _)| *round < limit)
        {
            let is_repair = *state == State::Lost;
            if !is_repair && *state != State::Unsent {
                continue;
            } else if !readings.is_connected || target.is_some_and(|target| backlog >= target) {
                break;
            } else if self.link.path.free_at() > now {
                timers.wake_at(Timer::Pace(id), self.link.path.free_at());
                break;
            } else if frame.commitment.is_some() && !self.answers.has_room(&epoch.bounds, *key, self.lanes) {
                break;
            } else if is_repair && !self.link.repairs.take(now) {
                timers.wake_at(Timer::Pace(id), self.link.repairs.refilled_at());
                continue;
            }
            for (digest, letter) in frame.descriptors.iter() {
                if !self.descriptors.contains_key(digest) {
                    outbox.send_bulk(peer, letter.clone(), *since);
                }
                let new = || Told { letter: letter.clone(), round: frame.round, is_asked_for: false };
                let told = self.descriptors.or_insert_with(*digest, new);
                told.round = told.round.max(frame.round);
            }
            if let Some(commitment) = frame.commitment.clone() {
                self.answers.insert(*key, frame.statement, commitment);
            }
            let to = if is_shared && !is_repair { Peer { id: NodeId::BROADCAST, ..peer } } else { peer };
            outbox.send_bulk(to, frame.letter.clone(), *since);
            self.link.counters.count(if is_repair { Counter::Repairs } else { Counter::Sent });
            self.link.repairs.earn(if is_repair { 0 } else { REPAIRS_PER_FRAME });
            self.link.path.pace(frame.len, now);
            self.link.meter.add(frame.len, now);
            backlog += frame.len;
            *state = State::Sent { at: now };
        }
        if !self.link.is_reliable() {
            self.pending = self.unsent();
            if self.is_stocked && self.target(epoch).is_some_and(|target| self.pending <= target / 2) {
                timers.wake();
            }
        }
    }

    /// Sends what is due. `floor` is the lowest round that the node may still code, and `slack` how late repairs can make it.
    pub fn send(
        &mut self,
        epoch: &Epoch,
        conduct: &dyn Conduct,
        timers: &mut Timers,
        outbox: &mut Outbox,
        floor: Round,
        slack: u64,
    ) -> Result<()> {
        self.send_descriptors(epoch, outbox, timers.now);
        self.send_frames(epoch, timers, outbox);
        self.answers.step(epoch, timers, outbox, &mut self.link, |key| self.queue.contains_key(key))?;
        let (bounds, floor) = (epoch.bounds, self.lowest().map_or(floor, |lowest| lowest.min(floor)));
        self.ledger.close(floor, self.lanes);
        let base = self.received.iter().flatten().map(|lane| lane.base).min();
        if floor < self.told_floor {
            self.recall_serial = self.link.next_serial();
        }
        // The child would wait for rounds that are not coming, or has been told to skip some that are.
        if floor < self.told_floor || (floor > self.told_floor && base.is_some_and(|base| base < floor)) {
            self.link.announce(bounds.news_gap());
        } else if floor > self.told_floor && base > Some(floor) {
            // It has gone on without this node, and takes it back by how far it has got.
            self.link.mention(bounds.floor_gap());
        }
        let Some(mut status) = self.link.start_status(epoch, conduct, timers, outbox, !self.queue.is_empty(), None)
        else {
            return Ok(());
        };
        status.floor = floor;
        self.told_floor = floor;
        let readings = self.link.path.readings;
        let queue_time = (self.pending as u64 * 1000).checked_div(readings.rate).unwrap_or(0);
        status.set_slack_ms((slack + queue_time).min(bounds.most_slack()));
        // On a plain link a status could overtake a frame sent just before it; on a reliable one, any frame.
        let lead = if self.link.is_reliable() {
            bounds.last_resort() + 4 * readings.round_trip
        } else {
            bounds.confirm_delay()
        };
        for queued in self.queue.values_mut().filter(|_| readings.backlog == 0) {
            if matches!(queued.state, State::Sent { at } if at.max(readings.wrote_at) + lead <= timers.now) {
                queued.state = State::Followed { serial: status.serial };
            }
        }
        self.link.send_status(epoch, conduct, timers, outbox, status)
    }
}
