//! Keeps each link supplied with frames, or with padding while it is measured, within the router's limit.

use super::{HEARTBEAT, LEAST_BACKLOG, Neighbours, TO_CHILD, TO_PARENT};
use crate::crypto::Digest;
use crate::link::{Class, Readings, Transmit};
use crate::manifest::NodeId;
use crate::mesh::base::{Identity, Timer};
use crate::node::{Letter, Parcel, Side};

/// It fills a link while its rate is measured.
static PADDING: [u8; 8 << 10] = [HEARTBEAT; 8 << 10];
/// A new link is measured once nothing has come on it for this long, or else after this long.
const QUIET_MS: u64 = 80;
const LONGEST_WAIT_MS: u64 = 3000;
/// What a router with a limit may save up, in microseconds at that rate.
const LIMIT_BURST_US: u64 = 20_000;
/// What IPv6 and UDP add to a datagram.
const HEADER_BYTES: usize = 48;

impl Neighbours {
    /// Takes a message of one of `source`'s flows.
    pub fn send(&mut self, id: NodeId, source: NodeId, flow: Digest, parcel: Parcel, now: u64) {
        let Some(neighbour) = self.all.get_mut(&id) else { return };
        let urgent: Option<Letter> = match parcel.class {
            Class::Control => Some(parcel.letter),
            Class::Bulk => neighbour.queue.push(source, flow, (parcel.letter, parcel.made_at), now),
        };
        self.links.wake_at(id, now);
        if let Some(letter) = urgent {
            self.say(
                id,
                &[&[if parcel.side == Side::Parent { TO_PARENT } else { TO_CHILD }][..], &flow.0].concat(),
                letter,
                now,
            );
        }
    }

    /// Counts datagrams against the router's limit.
    pub fn count_sent(&mut self, sent: &Transmit, now: u64) {
        if let Some(kbit) = self.limit {
            let bytes = sent.bytes().len() + HEADER_BYTES * sent.bytes().len().div_ceil(sent.segment_size().max(1));
            let earliest = (now * 1000).saturating_sub(LIMIT_BURST_US);
            self.limit_met_at = self.limit_met_at.max(earliest) + bytes as u64 * 8000 / u64::from(kbit.max(1));
        }
    }

    /// Keeps a link supplied with frames, and takes the datagrams that it makes. Returns whether its rate is news.
    pub fn transmit(&mut self, id: NodeId, now: u64) -> bool {
        let Some(neighbour) = self.all.get_mut(&id) else { return false };
        let (mut has_fed, told) = (false, neighbour.meter.told());
        loop {
            neighbour.in_group = self.links.transmit(id, now);
            neighbour.own = self.links.get(id).map(|link| link.channel.readings()).unwrap_or_default();
            let own = neighbour.own;
            let window =
                if neighbour.shared_flows.is_empty() { own.window } else { own.window.max(neighbour.in_group.window) };
            let mut room = (LEAST_BACKLOG + window as usize / 2).saturating_sub(neighbour.in_group.backlog);
            if room == 0 || !own.is_connected || (neighbour.queue.lines() == 0 && !neighbour.meter.is_probing()) {
                break;
            } else if self.limit.is_some() {
                // One frame for each link in turn, whenever what was sent has been paid for.
                if has_fed || own.backlog > 0 || self.limit_met_at > now * 1000 {
                    self.links.wake_at(id, self.limit_met_at.div_ceil(1000).max(now + 1));
                    break;
                }
                room = 1;
            }
            has_fed = true;
            while room > 0 {
                let Some((flow, letter, made_at)) = neighbour.queue.pop() else {
                    for _ in 0..if neighbour.meter.is_probing() { room.div_ceil(PADDING.len()) } else { 0 } {
                        self.links.send(id, Class::Bulk, &[], PADDING);
                    }
                    break;
                };
                room = room.saturating_sub(letter.as_ref().len());
                let head = [&[TO_CHILD][..], &flow.0].concat();
                match neighbour.shared_flows.contains(&flow) {
                    true => self.links.share(id, &head, letter, made_at),
                    false => self.links.send(id, Class::Bulk, &head, letter),
                }
            }
        }
        let Readings { is_connected, confirmed, backlog, round_trip, touched_at, wrote_at, .. } = neighbour.own;
        neighbour.unanswered_since = neighbour.unanswered_since.filter(|since| touched_at <= *since);
        if neighbour.unanswered_since.is_none() && (wrote_at > touched_at || backlog > 0) {
            neighbour.unanswered_since = Some(now);
        }
        if is_connected && neighbour.rate.is_none() {
            neighbour.meter.observe(confirmed, backlog > 0, round_trip, now);
        }
        neighbour.meter.told() != told
    }

    /// Measures the links with no stated rate, where that is due. `top` is as for [`RateMeter::consider_probe`].
    ///
    /// The two ends of a new link take turns, since each one's padding would hold up the other's confirmations. A link that
    /// this router's group serves is not measured: a radio sends to a group at another rate than to one neighbour.
    pub fn probe(&mut self, me: &Identity, top: Option<u32>, timer: &mut Timer) {
        let now = timer.now;
        for (id, neighbour) in self.all.iter_mut().filter(|(_, it)| it.rate.is_none() && it.own.is_connected) {
            if neighbour.gossip.is_in_step() && !neighbour.meter.is_probing() && me.mesh.group(me.id, *id).is_none() {
                let Readings { read_at, round_trip, .. } = neighbour.own;
                let quiet_since = if *id < me.id || read_at > neighbour.connected_at {
                    read_at.max(neighbour.connected_at) + QUIET_MS + 4 * round_trip
                } else {
                    0
                };
                if neighbour.meter.told().is_none()
                    && timer.wait_until(quiet_since.min(neighbour.connected_at + LONGEST_WAIT_MS))
                {
                    continue;
                }
                neighbour.meter.consider_probe(top, now);
                if neighbour.meter.is_probing() {
                    self.links.wake_at(*id, now);
                }
            }
        }
    }
}
