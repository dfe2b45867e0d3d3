//! A parent's end of its group: which children it serves, what goes out next, and when the key changes.

use super::bundle::MOST_BYTES;
use super::datagram::{Header, Key, OVERHEAD};
use super::member::{Member, State, Trouble};
use super::message::{Feedback, Message, Reference};
use super::outgoing::{Bundles, Letter};
use super::{FEEDBACK_MS, MOST_LOSS};
use crate::crypto::Entropy;
use crate::link::congestion::{GroupPace, Sample};
use crate::link::{Batch, Channel, Class, Notice, Readings};
use crate::network::NodeId;
use crate::order::sort_by_key;
use crate::{Result, limits};
use bytes::Bytes;
use core::net::SocketAddr;
use std::collections::BTreeMap;

/// A bundle takes about this long to send, up to these many bytes. The repairs of a longer one are spread more evenly
/// over the children, but its first message waits for its last.
const BUNDLE_MS: u64 = 100;
const BUNDLE_BYTES: usize = 128 << 10;
/// While a child waits and nothing else goes out, probes do. They show it which shards are lost, and not just late.
const PROBE_MS: u64 = FEEDBACK_MS / 2;
/// What waiting for a feedback adds to a round trip: its gap, and now and then its repair.
const FEEDBACK_LAG_MS: f64 = 1.5 * FEEDBACK_MS as f64;
/// A child that needs this many times the datagrams of the middle one, for a quarter of a stall, leaves the group.
const OUTLIER: f64 = 1.5;
/// The airtime that such children get together while the group is busy, over the group's own.
const LOSSY_SHARE: f64 = 0.125;
const BUSY_MS: u64 = 200;
/// Every path of QUIC's carries this much.
const LEAST_DATAGRAM: usize = 1200;
/// Datagrams per batch: as many as one system call can send.
const BATCH: usize = 44;

/// What waits for a child's own link.
enum Errand {
    Control(Message),
    Bulk(Letter),
    Log(&'static str),
}

pub(crate) struct Speaker {
    address: SocketAddr,
    stall: u64,
    /// `None` once a child that had it has left.
    key: Option<Key>,
    members: BTreeMap<NodeId, Member>,
    errands: BTreeMap<NodeId, Vec<Errand>>,
    bundles: Bundles,
    pace: GroupPace,
    terms: u64,
    /// The latest datagram's, and when that went out.
    serial: u64,
    sent_at: u64,
    /// A while after the latest shard.
    busy_until: u64,
    timeout: u64,
}

/// The middle value, or the lower of the two. Fewer than half of the children cannot move it past the honest ones.
fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values = Vec::from_iter(values);
    sort_by_key(&mut values, |value| value.to_bits());
    values.get(values.len().saturating_sub(1) / 2).copied()
}

impl Speaker {
    pub fn new(address: SocketAddr, stall: u64) -> Option<Self> {
        let (key, members, errands, bundles) = Default::default();
        let pace = GroupPace::new();
        Some(Self {
            address,
            stall,
            key,
            members,
            errands,
            bundles,
            pace,
            terms: 0,
            serial: 0,
            sent_at: 0,
            busy_until: 0,
            timeout: 0,
        })
    }

    /// Lets a child ask for the key. `rate` is the stated rate of its link, in kbit/s.
    pub fn add(&mut self, child: NodeId, rate: Option<u32>) {
        self.members.insert(child, Member::new(rate));
    }

    /// Offers the key to a child that may have asked an earlier speaker for it.
    pub fn invite(&mut self, child: NodeId) {
        if let Some(member) = self.members.get_mut(&child) {
            member.state = State::Apart;
        }
    }

    /// Serves a child on its own link from now on, and takes a key that it does not have.
    pub fn remove(&mut self, child: NodeId) {
        let Some(mut member) = self.members.remove(&child) else { return };
        let errands = self.errands.entry(child).or_default();
        if member.term > 0 {
            errands.push(Errand::Control(Message::Dismissal));
            self.key = None;
        }
        member.end_term(State::Outside);
        errands.extend(member.waiting.into_iter().map(Errand::Bulk));
        self.timeout = 0;
    }

    pub fn has(&self, child: NodeId) -> bool {
        self.members.contains_key(&child)
    }

    fn joined(&self) -> impl Iterator<Item = &Member> {
        self.members.values().filter(|member| member.state == State::Joined)
    }

    /// Whether the group carries this child's messages. A child that is alone in it does better on its own link.
    pub fn serves(&self, child: NodeId) -> bool {
        self.members.get(&child).is_some_and(|member| member.state == State::Joined) && self.joined().nth(1).is_some()
    }

    /// Takes a bulk message for one child. Those that children share must be the same bytes in memory.
    pub fn send(&mut self, child: NodeId, head: &[u8], body: impl AsRef<[u8]> + Send + 'static, made_at: u64) {
        let letter = Letter { head: head.to_vec(), body: Bytes::from_owner(body), made_at };
        match self.members.get_mut(&child).filter(|_| letter.len() <= MOST_BYTES) {
            Some(member) => member.push(letter),
            None => self.errands.entry(child).or_default().push(Errand::Bulk(letter)),
        }
        self.timeout = 0;
    }

    /// Sees what a child's channel has to tell.
    pub fn notice(&mut self, child: NodeId, notice: &Notice, now: u64) {
        let Some(member) = self.members.get_mut(&child) else { return };
        match notice {
            // Whoever gave it the letters sends them again.
            Notice::Connected | Notice::Disconnected(_) => {
                if member.term > 0 && matches!(notice, Notice::Disconnected(_)) {
                    self.key = None;
                }
                member.start_over(now + self.stall / 4);
                self.errands.remove(&child);
            }
            Notice::Feedback(bytes) => {
                if let Ok(Message::Feedback(feedback)) = Message::parse(bytes)
                    && let Err(trouble) = self.take_feedback(child, &feedback, now)
                {
                    self.set_apart(child, trouble, now);
                }
            }
            _ => return,
        }
        self.timeout = 0;
    }

    fn take_feedback(&mut self, child: NodeId, feedback: &Feedback, now: u64) -> core::result::Result<(), Trouble> {
        let repairs = self.datagrams_per_shard();
        let Some(member) = self.members.get_mut(&child) else { return Ok(()) };
        // A child greets on each connection, and again under each new manifest.
        if feedback.term == 0 {
            member.end_term(State::Apart);
        }
        if !member.has_key() || feedback.term != member.term {
            return Ok(());
        }
        member.take(feedback, self.serial, now)?;
        if member.admit(1.0 / (OUTLIER * repairs))? {
            self.errands.entry(child).or_default().push(Errand::Log("it hears the group"));
        }
        for (position, lacks) in feedback.lacks.iter().enumerate().take(member.claims.len()) {
            if let Some(bundle) = self.bundles.by_number.get_mut(&member.claims[position].bundle).filter(|_| *lacks > 0)
            {
                let passed = bundle.serials.partition_point(|serial| *serial <= feedback.latest);
                let wanted = passed + (*lacks as f64 * repairs) as usize;
                let missed = bundle.serials.partition_point(|serial| *serial <= member.term_after);
                member.claims[position].ask(wanted.saturating_sub(missed))?;
                bundle.wanted = bundle.wanted.max(wanted);
            }
        }
        Ok(())
    }

    fn set_apart(&mut self, child: NodeId, trouble: Trouble, now: u64) {
        let Some(member) = self.members.get_mut(&child) else { return };
        let errands = self.errands.entry(child).or_default();
        member.lapse(self.stall, now);
        errands.push(Errand::Control(Message::Dismissal));
        if member.trouble.replace(trouble) != Some(trouble) {
            errands.push(Errand::Log(trouble.reason()));
        }
    }

    /// Sets apart the children that hear nothing, or that would hold the others back.
    fn review(&mut self, now: u64) {
        let served = || self.joined().filter(|member| !member.claims.is_empty());
        let (usual_cost, mut troubles) = (median(served().map(Member::cost_so_far)), Vec::new());
        for (child, member) in &mut self.members {
            let is_dear =
                !member.claims.is_empty() && usual_cost.is_some_and(|usual| member.cost_so_far() > OUTLIER * usual);
            member.dear_since = is_dear.then(|| member.dear_since.unwrap_or(now));
            let is_outlier = member.dear_since.is_some_and(|since| since + self.stall / 4 <= now);
            let is_forgotten = member.claims.iter().any(|claim| !self.bundles.by_number.contains_key(&claim.bundle));
            if member.deaf_at(self.stall) <= now {
                troubles.push((*child, Trouble::Deaf));
            } else if is_forgotten || is_outlier {
                troubles.push((*child, Trouble::Lossy));
            }
        }
        for (child, trouble) in troubles {
            self.set_apart(child, trouble, now);
        }
    }

    /// Gives the key to those that should have it and do not.
    fn offer(&mut self, entropy: &mut dyn Entropy, now: u64) -> Result<()> {
        let is_new = self.key.is_none();
        let key = match &self.key {
            Some(key) => key,
            None => self.key.insert(Key::new(entropy)?),
        };
        // A child must not take this speaker's term for that of an earlier one.
        if self.terms == 0 {
            self.terms = u32::from_le_bytes(key.label).into();
        }
        // A thin link would set the pace for all.
        let fastest = self.members.values().filter_map(|member| member.rate).max().unwrap_or(0);
        for (child, member) in &mut self.members {
            if member.may_try(now) && member.rate.is_none_or(|rate| rate >= fastest / 2) {
                self.terms += 1;
                member.begin_term(self.terms, self.serial, now);
            } else if !(is_new && member.has_key()) {
                continue;
            }
            let offer = Message::Offer { term: member.term, key: key.clone() };
            self.errands.entry(*child).or_default().push(Errand::Control(offer));
        }
        Ok(())
    }

    /// Refers each child to the bundles that have its letters, or hands those to its own link.
    fn route(&mut self, now: u64) {
        let (has_company, is_busy) = (self.joined().nth(1).is_some(), now < self.busy_until);
        for (child, member) in self.members.iter_mut().filter(|(_, member)| !member.waiting.is_empty()) {
            let errands = self.errands.entry(*child).or_default();
            if member.state == State::Joined && has_company {
                member.holds_until = 0;
                while let Some(number) = member.waiting.front().and_then(|letter| self.bundles.find(letter))
                    && member.has_room()
                {
                    let bundle = &self.bundles.by_number[&number];
                    let (shape, messages) = (bundle.encoder.shape, member.claim(number, bundle, now));
                    errands.push(Errand::Control(Message::Reference(Reference { bundle: number, shape, messages })));
                }
            } else if member.holds_until <= now {
                errands.extend(core::iter::from_fn(|| member.release(is_busy)).map(Errand::Bulk));
            }
        }
    }

    /// The child whose next letters make the next bundle. The one that is furthest behind comes first: until it has
    /// caught up, everything goes out twice.
    fn next_in_turn(&self) -> Option<NodeId> {
        let waits = |(child, member): &(&NodeId, &Member)| {
            !member.waiting.is_empty() && member.has_room() && self.serves(**child)
        };
        self.members.iter().filter(waits).min_by_key(|(_, member)| member.waiting[0].made_at).map(|(child, _)| *child)
    }

    /// The datagrams that bring the middle child one shard.
    fn datagrams_per_shard(&self) -> f64 {
        let loss = median(self.joined().map(|member| member.reception.loss.get()));
        1.0 / (1.0 - loss.unwrap_or(0.0).min(MOST_LOSS))
    }

    fn bundle_bytes(&self) -> usize {
        ((self.pace.rate() * BUNDLE_MS / 1000) as usize).clamp(1, BUNDLE_BYTES)
    }

    fn make_bundle(&mut self, child: NodeId, now: u64) {
        // They share a medium, so the longest datagram that has reached one of them will do for all.
        let datagram = self.joined().map(|member| member.link.datagram).fold(LEAST_DATAGRAM, usize::max);
        let repairs = self.datagrams_per_shard();
        let (letters, enough) = (self.members[&child].waiting.iter(), self.bundle_bytes());
        let bundle = self.bundles.make(letters, enough, datagram.min(limits::QUIC_DATAGRAM) - OVERHEAD, now);
        // The neediest child all but always lacks more than the middle one, so these repairs need no asking for.
        bundle.first_pass = (bundle.first_pass as f64 * repairs) as usize;
        bundle.wanted = bundle.first_pass;
        self.route(now);
    }

    fn follow_feedback(&mut self, now: u64) {
        let served =
            || self.joined().filter(|member| member.referred_at + self.stall / 4 > now || !member.claims.is_empty());
        let of = |figure: &dyn Fn(&Member) -> f64| median(served().map(figure)).unwrap_or(0.0);
        let sample = Sample {
            latest: self.serial - of(&|member| (self.serial - member.reception.latest) as f64) as u64,
            loss: of(&|member| member.reception.recent_loss),
            queue_ms: of(&|member| member.reception.queue_ms),
            round_trip_ms: FEEDBACK_LAG_MS + of(&|member| member.least_round_trip.unwrap_or(0) as f64),
            link_round_trip_ms: of(&|member| member.link.round_trip as f64),
        };
        let (is_serving, stated) = (served().next().is_some(), self.joined().filter_map(|member| member.rate).min());
        self.pace.state_rate(stated);
        self.pace.take(Some(sample).filter(|_| is_serving), self.serial, now);
    }

    /// Does all that is due, and gives `post` the group's datagrams. [`Speaker::serve`] must follow for each child.
    pub fn step(&mut self, entropy: &mut dyn Entropy, post: &mut dyn FnMut(Batch), now: u64) -> Result<()> {
        // After an error it tries again, and does not spin.
        self.timeout = now + FEEDBACK_MS;
        let members = &self.members;
        let is_claimed = |number| members.values().any(|it| it.claims.iter().any(|claim| claim.bundle == number));
        self.bundles.sweep(is_claimed, now);
        self.review(now);
        self.offer(entropy, now)?;
        self.route(now);
        self.follow_feedback(now);
        let mut has_more = true;
        while has_more && self.pace.may_send(self.serial, now) {
            match (self.bundles.by_number.iter().find(|(_, bundle)| bundle.is_due()), self.next_in_turn()) {
                (Some((&number, _)), _) => post(self.shards_of(number, now)?),
                (None, Some(child)) => self.make_bundle(child, now),
                (None, None) => has_more = false,
            }
        }
        let has_more =
            has_more && (self.bundles.by_number.values().any(|it| it.is_due()) || self.next_in_turn().is_some());
        let mut timeout = if has_more { self.pace.hold_back(self.serial, now) } else { u64::MAX };
        if self.members.values().any(|member| member.state == State::Trying || !member.claims.is_empty()) {
            if self.sent_at + self.pace.probe_gap(PROBE_MS) <= now {
                let mut bytes = Vec::new();
                self.seal(Header::default(), &[], &mut bytes, now)?;
                post(Batch { address: Some(self.address), segment: bytes.len(), bytes });
            }
            timeout = timeout.min(self.sent_at + self.pace.probe_gap(PROBE_MS));
        }
        for member in self.members.values() {
            let ends =
                [member.holds_until, self.busy_until].into_iter().filter(|at| *at > now && !member.waiting.is_empty());
            timeout = ends.fold(timeout, u64::min);
        }
        if !self.bundles.by_number.is_empty() {
            timeout = timeout.min(now + self.stall);
        }
        self.timeout = timeout.max(now + 1);
        Ok(())
    }

    fn seal(&mut self, header: Header, shard: &[u8], out: &mut Vec<u8>, now: u64) -> Result<()> {
        self.serial += 1;
        self.sent_at = now;
        self.pace.spend(self.serial, shard.len() + OVERHEAD);
        let key = self.key.as_ref().ok_or_else(|| error!(State, "the group has no key"))?;
        key.seal(Header { serial: self.serial, sent_at: now as u16, ..header }, shard, out)
    }

    /// The next datagrams of a bundle that is due, as far as the pace allows.
    fn shards_of(&mut self, number: u64, now: u64) -> Result<Batch> {
        let mut batch = Batch { address: Some(self.address), bytes: Vec::new(), segment: 0 };
        for _ in 0..BATCH {
            let may_send = self.pace.may_send(self.serial, now);
            let Some(bundle) = self.bundles.by_number.get_mut(&number).filter(|it| it.is_due() && may_send) else {
                break;
            };
            let index = bundle.serials.len() as u16;
            bundle.serials.push(self.serial + 1);
            let shard = bundle.encoder.shard(index);
            batch.segment = shard.len() + OVERHEAD;
            self.seal(Header { bundle: number, index, ..Header::default() }, &shard, &mut batch.bytes, now)?;
        }
        self.busy_until = now + BUSY_MS;
        let lossy = self.members.values().filter(|member| member.trouble == Some(Trouble::Lossy)).count();
        for member in self.members.values_mut() {
            member.earn(batch.bytes.len() as f64 * LOSSY_SHARE / lossy.max(1) as f64);
        }
        Ok(batch)
    }

    /// Hands a child's channel what waits for it, and `log` what the operator should know of that child.
    pub fn serve(&mut self, child: NodeId, channel: &mut Channel, log: &mut dyn FnMut(&str)) {
        for errand in self.errands.remove(&child).unwrap_or_default() {
            match errand {
                Errand::Control(message) => channel.send(Class::Control, &[], message.encode()),
                Errand::Bulk(letter) => channel.send(Class::Bulk, &letter.head, letter.body),
                Errand::Log(line) => log(line),
            }
        }
    }

    /// Takes the readings of a child's own link, and returns those of whatever carries its bulk messages.
    pub fn measure(&mut self, child: NodeId, link: Readings) -> Readings {
        let (is_in_group, bundle) = (self.serves(child), self.bundle_bytes() as u64);
        let Some(member) = self.members.get_mut(&child) else { return link };
        if link.is_connected {
            member.least_round_trip = member.least_round_trip.into_iter().chain([link.round_trip]).min();
        }
        member.link = link;
        let backlog = link.backlog + member.backlog;
        if !is_in_group {
            return Readings { backlog, ..link };
        }
        Readings {
            is_in_group,
            is_idle: member.waiting.is_empty() && !self.bundles.by_number.values().any(|it| it.is_due()),
            rate: self.pace.rate(),
            window: 2 * bundle,
            backlog,
            wrote_at: link.wrote_at.max(member.referred_at),
            ..link
        }
    }

    /// When it next has something to do.
    pub fn timeout(&self) -> u64 {
        self.timeout
    }
}
