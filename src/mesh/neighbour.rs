//! One link of a router: the connection that all flows share, and the records that the neighbour lacks.

use super::home::{Home, Key};
use super::queue::FairQueue;
use crate::Result;
use crate::bucket::Bucket;
use crate::crypto::{Digest, PublicKey};
use crate::limits;
use crate::link::{Channel, Class, Label, Readings, Speaker, Terms};
use crate::manifest::{Directory, NodeId};
use crate::node::{Datagrams, Letter, Parcel, Side};
use crate::protocol::Signer;
use std::collections::{BTreeMap, BTreeSet};

/// What a message is: its first byte.
pub(super) const HEARTBEAT: u8 = 0;
pub(super) const SUMMARY: u8 = 1;
pub(super) const RECORD: u8 = 2;
/// The plan's digest and a message of that flow follow these.
pub(super) const TO_PARENT: u8 = 3;
pub(super) const TO_CHILD: u8 = 4;

/// Bytes that the neighbour may have on their way here: a gigabit for 50 ms.
const RECEIVE_WINDOW: usize = 6 << 20;
/// The channel holds this much beyond half its window. The rest waits here, where sources take turns.
const LEAST_BACKLOG: usize = 8 << 10;
/// The kibibytes of one router's records that a neighbour is sent at once, and per second. A record counts one at least.
const RECORDS_AT_ONCE: u64 = 2048;
const RECORDS_PER_SECOND: u64 = 32;
/// Signatures of its own, or wrong ones, that a neighbour may have checked at once, and per second.
const CHECKS_AT_ONCE: u64 = 2 * RECORDS_AT_ONCE;
const CHECKS_PER_SECOND: u64 = 4 * RECORDS_PER_SECOND;

pub(super) struct Neighbour {
    pub key: PublicKey,
    /// The stated rate that the channel was made for.
    pub rate: Option<u32>,
    pub channel: Channel,
    /// What its datagrams carry.
    pub label: Label,
    pub queue: FairQueue,
    /// The flows whose frames go by this router's group, and how that serves the neighbour.
    pub shared_flows: BTreeSet<Digest>,
    pub in_group: Readings,
    pub allowance: Bucket,
    /// While the channel holds messages that the allowance did not cover: when it will.
    pub unread_until: Option<u64>,
    pub heard_at: Option<u64>,
    pub bytes_sent: u64,
    pub bytes_received: u64,
    spoke_at: u64,
    has_new_frames: bool,
    /// The records that it lacks. `None` until it has said what it has.
    unsent: Option<BTreeSet<Key>>,
    /// By author, so that a router which signs without end takes only its share of every link.
    shares: BTreeMap<NodeId, Bucket>,
}

impl Neighbour {
    pub fn new(home: &mut Home, id: NodeId) -> Result<Self> {
        let (manifest, key) = (home.mesh.of_link(home.me, id)?, home.mesh.router(id)?.key.clone());
        let signer = Signer::new(&Directory::new(manifest.clone()), &home.key)?;
        let peer = manifest.members()[1 - signer.member().id.index()].clone();
        let (label, rate) = (Label::of(&manifest, peer.id), home.mesh.wiring().rate(home.me, id));
        let terms = Terms {
            signer,
            peer,
            largest: limits::MESH_MESSAGE,
            receive_window: RECEIVE_WINDOW,
            rate,
            hears_group: false,
        };
        Ok(Self {
            key,
            rate,
            channel: Channel::new(terms, &mut home.entropy, home.now)?,
            label,
            queue: FairQueue::default(),
            shared_flows: BTreeSet::new(),
            in_group: Readings::default(),
            allowance: Bucket::new(CHECKS_AT_ONCE, CHECKS_PER_SECOND),
            unread_until: None,
            heard_at: None,
            bytes_sent: 0,
            bytes_received: 0,
            spoke_at: 0,
            has_new_frames: false,
            unsent: None,
            shares: BTreeMap::new(),
        })
    }

    /// When it counts as down, if nothing comes. Zero if nothing ever has.
    pub fn down_at(&self, home: &Home) -> u64 {
        let readings = self.channel.readings();
        self.heard_at.map_or(0, |at| {
            at.max(readings.read_at) + home.mesh.link_silence() + 2 * readings.round_trip.min(home.mesh.stall())
        })
    }

    /// When its channel next needs a turn.
    pub fn timeout(&self) -> u64 {
        if self.has_new_frames { 0 } else { self.channel.timeout().min(self.unread_until.unwrap_or(u64::MAX)) }
    }

    fn say(&mut self, head: &[u8], message: impl AsRef<[u8]> + Send + 'static, now: u64) {
        self.spoke_at = now;
        self.channel.send(Class::Control, head, message);
    }

    /// Starts over on a new connection, and tells the neighbour which records it need not send.
    pub fn reconnect(&mut self, home: &Home) {
        self.queue.retain(|_| false);
        self.unsent = None;
        let fingerprints = home.known.records.values().flat_map(|record| record.fingerprint);
        self.say(&[SUMMARY], Vec::from_iter(fingerprints.take(limits::MESH_MESSAGE - size_of::<u64>())), home.now);
    }

    /// Returns whether it is the connection's first. Only that one counts.
    pub fn take_summary(&mut self, home: &Home, summary: &[u8]) -> bool {
        let is_first = self.unsent.is_none();
        if is_first {
            let mut lacked =
                BTreeMap::from_iter(home.known.records.iter().map(|(key, record)| (record.fingerprint, *key)));
            for fingerprint in summary.as_chunks().0 {
                lacked.remove(fingerprint);
            }
            self.unsent = Some(lacked.into_values().collect());
        }
        is_first
    }

    /// Sends the records that it lacks, as far as the link and their authors' shares allow, or else a heartbeat.
    pub fn gossip(&mut self, home: &mut Home, id: NodeId) {
        let Readings { is_connected, control_backlog: mut backlog, window, .. } = self.channel.readings();
        if let Some(mut unsent) = self.unsent.take() {
            for (key, from) in &home.known.fresh {
                _ = if *from == id { unsent.remove(key) } else { unsent.insert(*key) };
            }
            let (mut next_at, mut done) = (u64::MAX, Vec::new());
            for key in &unsent {
                let record =
                    home.known.records.get(key).filter(|record| record.author == home.me || home.conduct.gossips());
                let Some(record) = record else {
                    done.push(*key);
                    continue;
                };
                let share = self
                    .shares
                    .entry(record.author)
                    .or_insert_with(|| Bucket::new(RECORDS_AT_ONCE, RECORDS_PER_SECOND));
                let is_early = matches!(key, Key::Holding(slot, _) if unsent.contains(&Key::Item(*slot)) && done.binary_search(&Key::Item(*slot)).is_err());
                if backlog > LEAST_BACKLOG + window as usize {
                    next_at = home.now + 1 + self.channel.readings().round_trip / 2;
                    break;
                } else if !share.has_any(home.now) {
                    next_at = next_at.min(share.refilled_at());
                } else if !is_early {
                    share.spend(record.bytes.len().div_ceil(1024) as u64, home.now);
                    backlog += record.bytes.len();
                    self.say(&[RECORD], record.bytes.clone(), home.now);
                    done.push(*key);
                }
            }
            for key in done {
                unsent.remove(&key);
            }
            self.unsent = Some(unsent);
            home.is_due(next_at);
        }
        if is_connected && home.is_due(self.spoke_at + home.mesh.stall()) {
            self.say(&[HEARTBEAT], [], home.now);
            home.is_due(home.now + home.mesh.stall());
        }
    }

    /// Drops what waits of the flows that `keeps` refuses.
    pub fn retain_flows(&mut self, keeps: impl Fn(&Digest) -> bool) {
        self.shared_flows.retain(&keeps);
        self.queue.retain(keeps);
    }

    /// Takes a message of one of `source`'s flows.
    pub fn send(&mut self, source: NodeId, flow: Digest, parcel: Parcel, now: u64) {
        let urgent: Option<Letter> = match parcel.class {
            Class::Control => Some(parcel.letter),
            Class::Bulk => self.queue.push(source, flow, (parcel.letter, parcel.made_at), now),
        };
        self.has_new_frames = true;
        if let Some(letter) = urgent {
            self.say(
                &[&[if parcel.side == Side::Parent { TO_PARENT } else { TO_CHILD }][..], &flow.0].concat(),
                letter,
                now,
            );
        }
    }

    /// Keeps the channel and the group supplied with frames, and takes the datagrams that the channel makes.
    pub fn transmit(&mut self, id: NodeId, mut speaker: Option<&mut Speaker>, out: &mut Datagrams, now: u64) {
        self.has_new_frames = false;
        loop {
            while let Some(batch) = self.channel.transmit(now) {
                self.bytes_sent += batch.bytes.len() as u64;
                out.push_batch(id, batch);
            }
            let own = self.channel.readings();
            self.in_group = speaker.as_mut().map_or(own, |speaker| speaker.measure(id, own));
            let window = if self.shared_flows.is_empty() { own.window } else { own.window.max(self.in_group.window) };
            let mut room = (LEAST_BACKLOG + window as usize / 2).saturating_sub(self.in_group.backlog);
            if room == 0 || !own.is_connected || self.queue.lines() == 0 {
                return;
            }
            while room > 0
                && let Some((flow, letter, made_at)) = self.queue.pop()
            {
                room = room.saturating_sub(letter.as_ref().len());
                let head = [&[TO_CHILD][..], &flow.0].concat();
                match speaker.as_mut().filter(|speaker| speaker.has(id) && self.shared_flows.contains(&flow)) {
                    Some(speaker) => speaker.send(id, &head, letter, made_at),
                    None => self.channel.send(Class::Bulk, &head, letter),
                }
            }
        }
    }

    /// The link as one flow sees it: its own backlog, and its share of the rate.
    pub fn readings(&self, source: NodeId, flow: &Digest) -> Readings {
        let whole = if self.shared_flows.contains(flow) { self.in_group } else { self.channel.readings() };
        let sharers = self.queue.lines().max(1) as u64;
        Readings {
            is_connected: whole.is_connected && self.unsent.is_some(),
            backlog: self.queue.backlog(source, flow),
            rate: whole.rate / sharers,
            window: whole.window / sharers,
            ..whole
        }
    }
}

pub(super) type Neighbours = BTreeMap<NodeId, Neighbour>;
