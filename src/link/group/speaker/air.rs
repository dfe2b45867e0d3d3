//! What goes out to the group next, and how fast.

use super::{Errand, Speaker, median};
use crate::crypto::Entropy;
use crate::link::Batch;
use crate::link::congestion::Sample;
use crate::link::group::datagram::{Header, OVERHEAD};
use crate::link::group::member::{Member, State, Trouble};
use crate::link::group::message::{Message, Reference};
use crate::link::group::{FEEDBACK_MS, MOST_LOSS};
use crate::manifest::NodeId;
use crate::{Result, limits};

/// A bundle takes about this long to send, up to these many bytes. The repairs of a longer one are spread more evenly
/// over the children, but its first message waits for its last.
const BUNDLE_MS: u64 = 100;
const BUNDLE_BYTES: usize = 256 << 10;
/// While a child waits and nothing else goes out, probes do. They show it which shards are lost, and not just late.
const PROBE_MS: u64 = FEEDBACK_MS / 2;
/// What waiting for a feedback adds to a round trip: its gap, and now and then its repair.
const FEEDBACK_LAG_MS: f64 = 1.5 * FEEDBACK_MS as f64;
/// The airtime that lossy children get together while the group is busy, over the group's own.
const LOSSY_SHARE: f64 = 0.125;
const BUSY_MS: u64 = 200;
/// While it is idle, their links are topped up at this gap.
const IDLE_STEP_MS: u64 = 10;
/// Every path of QUIC's carries this much.
const LEAST_DATAGRAM: usize = 1200;
/// Datagrams per batch: as many as one system call can send.
const BATCH: usize = 44;

impl Speaker {
    /// Refers each child to the bundles that have its letters, or hands those to its own link.
    fn route(&mut self, now: u64) {
        let (has_company, bundle_bytes) = (self.joined().nth(1).is_some(), self.bundle_bytes());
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
                if self.busy_until <= now {
                    member.earn_while_idle(bundle_bytes);
                }
                errands.extend(core::iter::from_fn(|| member.release()).map(Errand::Bulk));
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
    pub(super) fn datagrams_per_shard(&self) -> f64 {
        let loss = median(self.joined().map(|member| member.reception.loss.get()));
        1.0 / (1.0 - loss.unwrap_or(0.0).min(MOST_LOSS))
    }

    pub(super) fn bundle_bytes(&self) -> usize {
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
        for member in self.members.values().filter(|member| !member.waiting.is_empty()) {
            if member.holds_until > now {
                timeout = timeout.min(member.holds_until);
            } else if member.trouble == Some(Trouble::Lossy) {
                timeout = timeout.min(self.busy_until.max(now + IDLE_STEP_MS));
            }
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
            let shard = bundle.encoder.shard(index, &mut self.bundles.plan);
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
}
