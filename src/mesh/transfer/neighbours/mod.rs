//! A router's neighbours: the connection that all flows share, the records that each lacks, and its measured rate.

mod finding;
mod sending;

use super::queue::FairQueue;
use crate::bucket::Bucket;
use crate::crypto::{Digest, Entropy, PublicKey};
use crate::link::{Class, Label, Link, Links, Notice, Readings, Terms};
use crate::manifest::{Directory, Mesh, NodeId};
use crate::mesh::base::{Identity, Timer};
use crate::mesh::catalog::{Gossip, Key, Records, SYNC_KINDS};
use crate::mesh::topology::RateMeter;
use crate::node::Side;
use crate::protocol::Signer;
use crate::{Result, limits};
use std::collections::{BTreeMap, BTreeSet};

/// What a message is: its first byte. The summaries of `gossip.rs` have the others.
const HEARTBEAT: u8 = 0;
const RECORD: u8 = 2;
/// The plan's digest and a message of that flow follow these.
const TO_PARENT: u8 = 3;
const TO_CHILD: u8 = 4;

/// Bytes that the neighbour may have on their way here: a gigabit for 50 ms.
const RECEIVE_WINDOW: usize = 6 << 20;
/// The channel holds this much beyond half its window. The rest waits here, where sources take turns.
const LEAST_BACKLOG: usize = 8 << 10;
/// Signatures of its own, or wrong ones, that a neighbour may have checked at once, and per second.
const CHECKS_AT_ONCE: u64 = 4 * limits::ITEMS_PER_ORIGIN as u64;
const CHECKS_PER_SECOND: u64 = 1024;
/// A link is down when frames on it have had no answer for this part of a stall, and for this many round trips. Each
/// time that it loses this many millionths of its packets adds as much again.
const BUSY_SILENCES_PER_STALL: u64 = 5;
const BUSY_ROUND_TRIPS: u64 = 4;
const PATIENT_LOSS_PPM: u64 = 40_000;

pub(crate) enum Message<'a> {
    Summary(u8, &'a [u8]),
    Record(&'a [u8]),
    /// A message of a flow, in which the neighbour is on this side.
    Flow(Side, &'a [u8]),
    /// It only shows that the neighbour is there.
    Other,
}

impl<'a> Message<'a> {
    pub fn of(bytes: &'a [u8]) -> Self {
        match bytes.split_first() {
            Some((kind, body)) if SYNC_KINDS.contains(kind) => Self::Summary(*kind, body),
            Some((&RECORD, record)) => Self::Record(record),
            Some((&TO_PARENT, rest)) => Self::Flow(Side::Child, rest),
            Some((&TO_CHILD, rest)) => Self::Flow(Side::Parent, rest),
            _ => Self::Other,
        }
    }
}

pub(crate) struct Neighbour {
    key: PublicKey,
    /// The stated rate that its channel was made for.
    rate: Option<u32>,
    queue: FairQueue,
    /// The flows whose frames go by this router's group.
    pub shared_flows: BTreeSet<Digest>,
    /// Of its own channel, and of that together with the group.
    pub own: Readings,
    pub in_group: Readings,
    pub allowance: Bucket,
    pub heard_at: Option<u64>,
    /// Whether it was up at the last [review](Neighbours::review).
    was_up: bool,
    connected_at: u64,
    spoke_at: u64,
    /// Since when frames have gone to it with no datagram coming back.
    unanswered_since: Option<u64>,
    /// If it was found, and is neither listed nor called by name: when it last announced itself or called.
    found_at: Option<u64>,
    /// When it last gave the address at which it is called.
    addressed_at: u64,
    gossip: Gossip,
    pub meter: RateMeter,
}

impl Neighbour {
    /// When it counts as down, if nothing comes. Zero if nothing ever has.
    pub fn down_at(&self, mesh: &Mesh) -> u64 {
        let silence = mesh.link_silence() + 2 * self.own.round_trip.min(mesh.stall());
        // Frames are confirmed at once, so a link that carries them shows much sooner that it is gone.
        let patience = (mesh.stall() / BUSY_SILENCES_PER_STALL).max(BUSY_ROUND_TRIPS * self.own.round_trip);
        let unanswered_at = self
            .unanswered_since
            .map_or(u64::MAX, |since| since + patience + patience * self.loss_ppm() / PATIENT_LOSS_PPM);
        self.heard_at.map_or(0, |at| (at.max(self.own.read_at) + silence).min(unanswered_at))
    }

    /// Of the packets sent to it, in millionths.
    pub fn loss_ppm(&self) -> u64 {
        (self.own.packets_lost.saturating_mul(1_000_000) / self.own.packets_sent.max(1)).min(1_000_000)
    }

    /// The link as one flow sees it: its own backlog, and its share of the rate.
    pub fn readings(&self, source: NodeId, flow: &Digest) -> Readings {
        let whole = if self.shared_flows.contains(flow) { self.in_group } else { self.own };
        let sharers = self.queue.lines().max(1) as u64;
        Readings {
            is_connected: whole.is_connected && self.gossip.is_in_step(),
            backlog: self.queue.backlog(source, flow),
            rate: whole.rate / sharers,
            window: whole.window / sharers,
            ..whole
        }
    }
}

#[derive(Default)]
pub(crate) struct Neighbours {
    pub links: Links,
    pub all: BTreeMap<NodeId, Neighbour>,
    /// In a mesh that finds its links: what each member's calls would carry.
    callers: BTreeMap<Label, NodeId>,
    /// The most that the router sends, in kbit/s, and when it will have kept to that, in microseconds.
    pub limit: Option<u32>,
    limit_met_at: u64,
}

fn label_of(me: &Identity, id: NodeId) -> Result<Label> {
    let manifest = me.mesh.of_link(me.id, id)?;
    let is_first = manifest.members()[0].key != me.member().key;
    Ok(Label::of(&manifest, NodeId::at(usize::from(!is_first))))
}

impl Neighbours {
    /// Makes the links of a new epoch. Until [`Neighbours::take_over`] the old ones are untouched.
    pub fn for_epoch(me: &Identity, limit: Option<u32>, entropy: &mut dyn Entropy, now: u64) -> Result<Self> {
        // A new group has a new key, which a router that has left does not get.
        let mut neighbours = Self { links: Links::new(me.member().group, me.mesh.stall()), limit, ..Self::default() };
        for link in me.mesh.wiring().graph().children(me.id) {
            neighbours.add(me, link.node, entropy, now)?;
        }
        for router in me.mesh.routers().iter().filter(|router| me.mesh.discovers() && router.id != me.id) {
            neighbours.callers.insert(label_of(me, router.id)?, router.id);
        }
        Ok(neighbours)
    }

    /// Keeps the connections of the epoch before, so that a router which is behind can be brought up to date.
    pub fn take_over(&mut self, me: &Identity, mut old: Self, records: &Records) {
        for (old_id, mut neighbour) in core::mem::take(&mut old.all) {
            let router = me.mesh.routers().iter().find(|router| router.key == neighbour.key);
            let id = router.map(|router| router.id).filter(|id| me.mesh.may_link(me.id, *id));
            let Some((id, link)) =
                id.filter(|id| me.mesh.wiring().rate(me.id, *id) == neighbour.rate).zip(old.links.remove(old_id))
            else {
                continue;
            };
            neighbour.retain_flows(|_| false);
            neighbour.gossip.restart(records);
            if me.mesh.wiring().has(me.id, id) {
                neighbour.found_at = None;
            }
            self.links.remove(id);
            self.attach(me, id, neighbour, link);
        }
    }

    fn attach(&mut self, me: &Identity, id: NodeId, neighbour: Neighbour, mut link: Link) {
        link.channel.set_hears_group(me.mesh.group(id, me.id).is_some());
        self.links.insert(id, link);
        self.links.wake_at(id, 0);
        if me.mesh.group(me.id, id).is_some() {
            self.links.add_to_group(id, neighbour.rate);
        }
        self.all.insert(id, neighbour);
    }

    /// Makes a link with a router, unless there is one, and keeps it for good.
    pub fn add(&mut self, me: &Identity, id: NodeId, entropy: &mut dyn Entropy, now: u64) -> Result<()> {
        if let Some(neighbour) = self.all.get_mut(&id) {
            neighbour.found_at = None;
            return Ok(());
        }
        let (manifest, rate) = (me.mesh.of_link(me.id, id)?, me.mesh.wiring().rate(me.id, id));
        let signer = Signer::new(&Directory::new(manifest.clone()), &me.key)?;
        let peer = manifest.members()[1 - signer.member().id.index()].clone();
        let neighbour = Neighbour {
            key: peer.key.clone(),
            rate,
            queue: FairQueue::default(),
            shared_flows: BTreeSet::new(),
            own: Readings::default(),
            in_group: Readings::default(),
            allowance: Bucket::new(CHECKS_AT_ONCE, CHECKS_PER_SECOND),
            heard_at: None,
            was_up: false,
            connected_at: 0,
            spoke_at: 0,
            unanswered_since: None,
            found_at: None,
            addressed_at: 0,
            gossip: Gossip::default(),
            meter: RateMeter::default(),
        };
        let (largest, rate) = (limits::MESH_MESSAGE, rate.into_iter().chain(self.limit).min());
        let terms = Terms { signer, peer, largest, receive_window: RECEIVE_WINDOW, rate, hears_group: false };
        self.attach(me, id, neighbour, Link::new(terms, entropy, now)?);
        Ok(())
    }

    /// The next thing that has happened on a link.
    pub fn poll(&mut self, id: NodeId, now: u64) -> Result<Option<Notice>> {
        self.all.get(&id).map_or(Ok(None), |neighbour| self.links.poll(id, &neighbour.allowance, now))
    }

    fn say(&mut self, id: NodeId, head: &[u8], message: impl AsRef<[u8]> + Send + 'static, now: u64) {
        if let Some(neighbour) = self.all.get_mut(&id) {
            neighbour.spoke_at = now;
            self.links.send(id, Class::Control, head, message);
        }
    }

    /// Starts over on a new connection.
    pub fn reconnect(&mut self, id: NodeId, records: &Records, now: u64) {
        let Some(neighbour) = self.all.get_mut(&id) else { return };
        neighbour.queue.retain(|_| false);
        neighbour.meter.interrupt();
        neighbour.connected_at = now;
        let summary = neighbour.gossip.reconnect(records);
        self.say(id, &[], summary, now);
    }

    /// Returns whether the neighbour has now said what it has.
    pub fn take_summary(&mut self, id: NodeId, records: &Records, (kind, body): (u8, &[u8]), now: u64) -> bool {
        let Some(gossip) = self.all.get_mut(&id).map(|neighbour| &mut neighbour.gossip) else { return false };
        let (was_in_step, answer) = (gossip.is_in_step(), gossip.take_summary(records, kind, body));
        let is_news = gossip.is_in_step() && !was_in_step;
        answer.into_iter().for_each(|answer| self.say(id, &[], answer, now));
        is_news
    }

    /// Sends each neighbour the records that it lacks and `passes` lets through, or else a heartbeat.
    pub fn gossip(&mut self, records: &mut Records, passes: impl Fn(Key) -> bool, stall: u64, timer: &mut Timer) {
        let now = timer.now;
        for (id, neighbour) in &mut self.all {
            let Readings { is_connected, control_backlog, window, round_trip, .. } = neighbour.own;
            neighbour.gossip.note_fresh(records, *id);
            let room = (LEAST_BACKLOG + window as usize).saturating_sub(control_backlog);
            let kbit = neighbour.rate.or(neighbour.meter.told()).map_or(window * 8 / round_trip.max(1), u64::from);
            let (due, next_at) = neighbour.gossip.due(records, room, kbit, (now, now + 1 + round_trip / 2));
            timer.wake_at(next_at);
            for (_, record) in due.into_iter().filter(|(key, _)| passes(*key)) {
                neighbour.spoke_at = now;
                neighbour.own.control_backlog += record.len();
                self.links.send(*id, Class::Control, &[RECORD], record);
            }
            if is_connected && !timer.wait_until(neighbour.spoke_at + stall) {
                neighbour.spoke_at = now;
                self.links.send(*id, Class::Control, &[HEARTBEAT], []);
                timer.wake_at(now + stall);
            }
        }
        records.fresh.clear();
    }
}

impl Neighbour {
    /// Drops what waits of the flows that `keeps` refuses.
    pub fn retain_flows(&mut self, keeps: impl Fn(&Digest) -> bool) {
        self.shared_flows.retain(&keeps);
        self.queue.retain(keeps);
    }
}
