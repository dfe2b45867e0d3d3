//! The exchange of statuses with one neighbour, parent or child: when to send one, and what both kinds carry.

use super::counters::Counters;
use super::gossip::Gossip;
use super::notes::Notes;
use super::path::Path;
use crate::Result;
use crate::bucket::Bucket;
use crate::manifest::{Manifest, NodeId, Transport};
use crate::node::base::bounds::{Bounds, LONGEST_ROUND_TRIP};
use crate::node::base::conduct::Conduct;
use crate::node::base::health::Meter;
use crate::node::base::outbox::{Letter, Outbox, Peer, Side};
use crate::node::base::timers::{Timer, Timers};
use crate::node::epoch::Epoch;
use crate::protocol::Verifier;
use crate::wire::{Need, Status};

/// The polls that are out since the last progress.
#[derive(Clone, Copy)]
struct Polling {
    count: u32,
    next_at: u64,
}

/// A status that asked for an answer.
#[derive(Clone, Copy)]
struct Probe {
    serial: u64,
    sent_at: u64,
}

pub(crate) struct Link {
    pub counters: Counters,
    pub path: Path,
    side: Side,
    /// Pays for whatever is sent again on request, so that a neighbour cannot use this node as an amplifier.
    pub repairs: Bucket,
    pub notes: Notes,
    pub meter: Meter,
    pub gossip: Gossip,
    /// The serial of the last status sent.
    serial: u64,
    /// The highest serial received.
    pub seen: u64,
    /// The highest serial that the neighbour has confirmed.
    echo: u64,
    /// On a plain link, statuses are repeated until the neighbour confirms this serial.
    news: u64,
    made_at: u64,
    pub heard_at: Option<u64>,
    sent_at: Option<u64>,
    due_at: Option<u64>,
    polling: Option<Polling>,
    probe: Option<Probe>,
    plain_round_trip: u64,
    /// The certificates that it has asked for.
    certificates: Vec<NodeId>,
}

/// Whether the source's frames reach `parent` sooner than `node`. Where links form cycles, reports go only that way.
fn is_nearer(manifest: &Manifest, parent: NodeId, node: NodeId) -> bool {
    let first = |id| manifest.graph().parents(id).iter().map(|link| manifest.layout().level(link.node, id)).min();
    !manifest.has_levels() || first(parent) < first(node)
}

impl Link {
    pub fn new(epoch: &Epoch, Peer { id, side }: Peer, now: u64) -> Result<Self> {
        let member =
            epoch.verifier.directory().member(id).ok_or_else(|| error!(Invalid, "node {} is unknown", id.0))?;
        let path = match Manifest::transport(epoch.member(), member) {
            Transport::Plain => Path::plain(epoch.manifest.paced_rate(epoch.me, id).filter(|_| side == Side::Child)),
            Transport::Quic => Path::reliable(),
        };
        let (repairs_at_once, repairs_per_second) = epoch.bounds.repairs();
        let mut notes = Notes::new(id, side == Side::Parent && is_nearer(&epoch.manifest, id, epoch.me));
        notes.add_all(epoch, now);
        Ok(Self {
            counters: Counters::new(id, epoch),
            path,
            side,
            repairs: Bucket::new(repairs_at_once, repairs_per_second),
            notes,
            meter: Meter::default(),
            gossip: Gossip::default(),
            serial: 0,
            seen: 0,
            echo: 0,
            news: 0,
            made_at: now,
            heard_at: None,
            sent_at: None,
            due_at: None,
            polling: None,
            probe: None,
            plain_round_trip: 0,
            certificates: Vec::new(),
        })
    }

    pub fn id(&self) -> NodeId {
        self.counters.id
    }

    pub fn peer(&self) -> Peer {
        Peer { id: self.id(), side: self.side }
    }

    pub fn is_reliable(&self) -> bool {
        self.path.is_reliable
    }

    pub fn round_trip(&self) -> u64 {
        if self.is_reliable() { self.path.readings.round_trip } else { self.plain_round_trip }
    }

    /// The part of the round trip that deadlines allow for.
    pub fn delay(&self) -> u64 {
        self.path.readings.round_trip.min(LONGEST_ROUND_TRIP)
    }

    /// Since when nothing has come.
    pub fn quiet_since(&self) -> u64 {
        self.heard_at.unwrap_or(self.made_at).max(self.path.readings.read_at)
    }

    /// When the neighbour counts as silent, if nothing comes.
    pub fn silent_at(&self, bounds: &Bounds) -> u64 {
        self.quiet_since() + bounds.stall + 2 * self.delay()
    }

    pub fn is_silent(&self, bounds: &Bounds, now: u64) -> bool {
        self.silent_at(bounds) <= now
    }

    /// When anything at all last came from the neighbour, even a packet that brought no message.
    pub fn touched_at(&self) -> u64 {
        self.quiet_since().max(self.path.readings.touched_at)
    }

    /// Starts over on a new connection: the neighbour may have missed anything, or restarted.
    pub fn reconnect(&mut self, epoch: &Epoch, now: u64) {
        self.gossip = Gossip::default();
        self.notes.add_all(epoch, now);
        self.seen = 0;
        self.send_by(0);
    }

    /// Has a status go out by this time.
    pub fn send_by(&mut self, at: u64) {
        self.due_at = Some(self.due_at.map_or(at, |due| due.min(at)));
    }

    /// Has a status go out once `gap` has passed since the last.
    pub fn mention(&mut self, gap: u64) {
        self.send_by(self.sent_at.map_or(0, |at| at + gap));
    }

    /// The same, and on a plain link again until it is confirmed.
    pub fn announce(&mut self, gap: u64) {
        self.mention(gap);
        if !self.is_reliable() {
            self.news = self.next_serial();
        }
    }

    pub fn next_serial(&self) -> u64 {
        self.serial.saturating_add(1)
    }

    fn has_news(&self) -> bool {
        self.news > self.echo
    }

    pub fn note_progress(&mut self) {
        if let Some(polling) = &mut self.polling {
            polling.count = 0;
        }
    }

    /// Takes in what every status has.
    pub fn receive(&mut self, bounds: &Bounds, status: &Status, now: u64) {
        if self.has_news() && status.echo >= self.news {
            self.note_progress();
        }
        if let Some(probe) =
            self.probe.take_if(|probe| probe.serial <= status.echo).filter(|probe| probe.serial == status.echo)
        {
            self.plain_round_trip = now - probe.sent_at;
        }
        self.seen = status.serial;
        self.echo = status.echo;
        self.heard_at = Some(now);
        // After a restart this is how the node learns where its serials had got to.
        if status.echo > self.serial {
            self.serial = status.echo;
            self.announce(0);
        }
        if status.poll {
            self.send_by(now);
        }
        if self.notes.confirm(self.echo) && self.notes.has_unsent() {
            self.announce(0);
        }
        self.certificates.clear();
        for need in &status.needs {
            if let Need::Certificate(id) = need {
                self.certificates.push(*id);
            }
        }
        if self.gossip.take_request(bounds, status, &mut self.repairs, self.path.is_reliable, now) {
            self.announce(0);
        }
    }

    fn send_certificates(&mut self, verifier: &Verifier, outbox: &mut Outbox, now: u64) {
        for id in core::mem::take(&mut self.certificates) {
            if let Some(certificate) = verifier.directory().certificates().get(&id)
                && self.repairs.take(now)
            {
                outbox.send(self.peer(), Letter::of(certificate.bytes().to_vec()));
            }
        }
    }

    /// Works out what there is to tell. Returns the evidence to ask for.
    fn gather(&mut self, epoch: &Epoch, conduct: &dyn Conduct, relied_on: Option<NodeId>, now: u64) -> Option<Need> {
        let need = self.gossip.need(epoch, relied_on, now);
        if self.gossip.update(&epoch.verifier, conduct, need) {
            self.announce(epoch.bounds.news_gap());
        }
        if let Some(is_urgent) = self.notes.add_fresh(epoch) {
            self.announce(if is_urgent { 0 } else { epoch.bounds.confirm_delay() });
        }
        need
    }

    /// Starts a status if one is due. `is_waiting` says that the node cannot go on without word from the neighbour.
    pub fn start_status(
        &mut self,
        epoch: &Epoch,
        conduct: &dyn Conduct,
        timers: &mut Timers,
        outbox: &mut Outbox,
        is_waiting: bool,
        relied_on: Option<NodeId>,
    ) -> Option<Status> {
        self.send_certificates(&epoch.verifier, outbox, timers.now);
        let (now, bounds, need) = (timers.now, epoch.bounds, self.gather(epoch, conduct, relied_on, timers.now));
        if !self.path.readings.is_connected {
            return None;
        }
        let is_waiting = is_waiting || need.is_some() || self.has_news() || !self.notes.is_empty();
        if is_waiting && !self.is_reliable() {
            self.polling.get_or_insert(Polling { count: 0, next_at: now + bounds.retry });
        } else {
            self.polling = None;
        }
        let is_poll = self.polling.is_some_and(|polling| polling.next_at <= now);
        let is_heartbeat = self.sent_at.is_none_or(|at| at + bounds.heartbeat() <= now);
        let mut status = None;
        if is_poll || is_heartbeat || self.due_at.is_some_and(|at| at <= now) {
            if is_heartbeat && !self.is_reliable() {
                // A neighbour that has restarted has forgotten them.
                self.notes.add_all(epoch, timers.now);
            }
            status = Some(self.next_status(epoch, conduct, is_poll, need, timers.now));
        }
        let heartbeat_at = self.sent_at.map(|at| at + bounds.heartbeat());
        let poll_at = self.polling.map(|polling| polling.next_at);
        for at in [heartbeat_at, poll_at, self.due_at, Some(self.gossip.distrusted_until)].into_iter().flatten() {
            timers.wake_at(Timer::Status(self.id()), at);
        }
        status
    }

    fn next_status(
        &mut self,
        epoch: &Epoch,
        conduct: &dyn Conduct,
        is_poll: bool,
        need: Option<Need>,
        now: u64,
    ) -> Status {
        self.serial = self.next_serial();
        self.sent_at = Some(now);
        self.due_at = None;
        let is_silent = self.is_silent(&epoch.bounds, now);
        if let Some(polling) = self.polling.as_mut().filter(|_| is_poll) {
            polling.next_at = now + epoch.bounds.poll_gap(polling.count, is_silent);
            polling.count = polling.count.saturating_add(1);
        }
        Status {
            to: self.id(),
            serial: self.serial,
            echo: self.seen,
            poll: is_poll || self.news == self.serial,
            convicted: self.gossip.offer(&epoch.verifier, conduct),
            needs: need.into_iter().collect(),
            ..Status::default()
        }
    }

    /// Bytes that can still be added to the status.
    fn room(epoch: &Epoch, status: &Status) -> usize {
        let sizes = &epoch.sizes;
        sizes.datagram.saturating_sub(sizes.envelope + status.body_len(&epoch.manifest))
    }

    /// Adds notes and evidence, and sends it.
    pub fn send_status(
        &mut self,
        epoch: &Epoch,
        conduct: &dyn Conduct,
        timers: &mut Timers,
        outbox: &mut Outbox,
        mut status: Status,
    ) -> Result<()> {
        let (room, is_reliable) = (Self::room(epoch, &status), self.is_reliable());
        self.certificates = self.notes.fill(epoch, &mut status, room, is_reliable);
        self.send_certificates(&epoch.verifier, outbox, timers.now);
        status.chunk = self.gossip.chunk(&epoch.verifier, conduct, Self::room(epoch, &status), timers.now);
        if status.poll {
            self.probe.get_or_insert(Probe { serial: status.serial, sent_at: timers.now });
        }
        if !is_reliable {
            outbox.post(self.peer(), status.encode(&epoch.manifest, epoch.me)?);
            return Ok(());
        }
        outbox.send(self.peer(), Letter::of(status.encode_bare(&epoch.manifest)));
        if self.notes.has_unsent() {
            self.send_by(timers.now);
            timers.wake();
        }
        Ok(())
    }
}
