//! A group's pace. It is that of a link's controller which sees what the middle child reports.
//!
//! Feedback comes too seldom to clock a window, so the window is sent once per round trip. A queue lengthens that round
//! trip, and slows the group just as it would slow a link.

use super::start::AFTER_START;
use super::{Factory, Window};
use crate::limits;
use core::time::Duration;
use noq_proto::congestion::Controller;
use std::sync::Arc;
use std::time::Instant;

/// What IPv6 and UDP add to a datagram. A stated rate covers them.
const HEADERS: usize = 48;
const DATAGRAM: u16 = limits::QUIC_DATAGRAM as u16;
/// In the start the window soon passes what the medium carries, so there feedback must clock it.
const UNREPORTED_IN_START: f64 = 1.0;
/// The pace saves up for this long, so that a host which naps between its turns loses nothing.
const SAVED_MS: f64 = 5.0;
/// It lets this much time's worth gather before it wakes.
const GATHERED_MS: f64 = 2.0;
/// Windows that may go out before the middle child has reported any of them. With fewer, the group would stop
/// whenever a feedback is lost.
const UNREPORTED_WINDOWS: f64 = 4.0;
/// The gap between two pauses doubles from the first to the longest.
const FIRST_PAUSE_GAP_MS: u64 = 500;
const LONGEST_PAUSE_GAP_MS: u64 = 32_000;
const LONGEST_PAUSE_MS: f64 = 300.0;
/// The window grows once in this many round trips. A queue shows late, and quicker steps would swing around it.
const ROUND_TRIPS_PER_STEP: f64 = 2.5;
/// Before there is any feedback.
const FIRST_ROUND_TRIP: f64 = 0.1;
/// The share of a stated rate that the group takes. The rest is for what the children's own links carry beside it.
const STATED_SHARE: f64 = 0.95;

/// What the middle child has reported.
pub(in crate::link) struct Sample {
    pub latest: u64,
    pub loss: f64,
    pub queue_ms: f64,
    /// From a datagram to the feedback on it, without the queue.
    pub round_trip_ms: f64,
    /// That of the child's own link, with the queue.
    pub link_round_trip_ms: f64,
}

pub(in crate::link) struct GroupPace {
    window: Window,
    /// Stands for time zero of the node's clock.
    zero: Instant,
    round_trip: f64,
    /// In bytes a second.
    stated: f64,
    /// The serial up to which the controller has been told what became of the datagrams.
    reported: u64,
    /// The part of a datagram that has been lost and not yet told of.
    lost: f64,
    /// Bytes that may go out. Below zero, it is in debt.
    credit: f64,
    credited_at: u64,
    /// Whether datagrams have waited for the pace in this round.
    was_busy: bool,
    round_ends_at: u64,
    /// When the next pause is due, and the gap after that.
    pause_at: Option<u64>,
    pause_gap: u64,
}

impl GroupPace {
    pub fn new() -> Self {
        let zero = Instant::now();
        Self {
            window: Window::new(Arc::<Factory>::default(), zero, DATAGRAM),
            zero,
            round_trip: FIRST_ROUND_TRIP,
            stated: f64::MAX,
            reported: 0,
            lost: 0.0,
            credit: 0.0,
            credited_at: 0,
            was_busy: false,
            round_ends_at: 0,
            pause_at: None,
            pause_gap: FIRST_PAUSE_GAP_MS,
        }
    }

    pub fn state_rate(&mut self, kbit: Option<u32>) {
        self.stated = kbit.map_or(f64::MAX, |kbit| f64::from(kbit) * 125.0 * STATED_SHARE);
    }

    /// In bytes a second.
    pub fn rate(&self) -> u64 {
        (self.window.bytes / self.round_trip).min(self.stated).max(1.0) as u64
    }

    /// Without a sample, no child waits for anything up to the serial `sent`.
    pub fn take(&mut self, sample: Option<Sample>, sent: u64, now: u64) {
        let Some(sample) = sample else { return self.reported = sent };
        if sample.latest <= self.reported {
            return;
        }
        self.round_trip = (sample.round_trip_ms + sample.queue_ms) / 1000.0;
        self.pause_if_due(sample.link_round_trip_ms, now);
        let sent_at = self.zero + Duration::from_millis(now.min(crate::link::LATEST_MS));
        let (at, mut last_lost) = (sent_at + Duration::from_secs_f64(self.round_trip), None);
        let tally = (self.window.loss.acked, self.window.loss.lost);
        for serial in self.reported + 1..=sample.latest {
            self.lost += sample.loss;
            if self.lost >= 1.0 {
                self.lost -= 1.0;
                self.window.on_packet_lost(DATAGRAM, serial, at);
                last_lost = Some(serial);
            } else {
                self.window.confirm(at, sent_at, DATAGRAM.into(), serial);
            }
        }
        self.reported = sample.latest;
        // Behind a queue, losses may be the group's own doing. They must not pass for what the medium loses anyway.
        if sample.queue_ms / 1000.0 > self.window.allowed_queue() {
            (self.window.loss.acked, self.window.loss.lost) = tally;
        }
        // A sample is the least delay of many datagrams, so one shows that a queue has stood.
        if self.window.is_starting && sample.queue_ms / 1000.0 > self.window.allowed_queue() {
            self.window.cut(AFTER_START);
        }
        if self.window.is_starting || self.round_ends_at <= now {
            self.end_round(at, now);
        }
        if let Some(serial) = last_lost {
            self.window.on_congestion_event(at, sent_at, false, false, 0, serial);
        }
    }

    fn end_round(&mut self, at: Instant, now: u64) {
        let is_limited = core::mem::take(&mut self.was_busy) && (self.rate() as f64) < self.stated - 1.0;
        let in_flight = if is_limited { self.window.bytes as u64 } else { 0 };
        // A link's controller speeds up while all is calm. A group would learn too late that it had gone too far.
        self.window.round.calm = 0;
        self.window.on_end_acks(at, in_flight, !is_limited, Some(self.reported));
        self.round_ends_at = now + (ROUND_TRIPS_PER_STEP * self.round_trip * 1000.0) as u64;
    }

    /// A child tells a queue by comparing delays, and cannot see one that has always stood. So now and then the group
    /// pauses for as long as a queue of its own could take to drain.
    fn pause_if_due(&mut self, round_trip_ms: f64, now: u64) {
        if *self.pause_at.get_or_insert(now + self.pause_gap) <= now {
            self.credit -= self.rate() as f64 * round_trip_ms.min(LONGEST_PAUSE_MS) / 1000.0;
            self.pause_gap = (2 * self.pause_gap).min(LONGEST_PAUSE_GAP_MS);
            self.pause_at = None;
        }
    }

    fn is_blind(&self, sent: u64) -> bool {
        let windows = if self.window.is_starting { UNREPORTED_IN_START } else { UNREPORTED_WINDOWS };
        (sent - self.reported) as f64 * f64::from(DATAGRAM) >= windows * self.window.bytes
    }

    pub fn may_send(&mut self, sent: u64, now: u64) -> bool {
        let per_ms = self.rate() as f64 / 1000.0;
        self.credit = (self.credit + per_ms * (now - self.credited_at) as f64).min(per_ms * SAVED_MS);
        self.credited_at = now;
        self.credit > 0.0 && !self.is_blind(sent)
    }

    pub fn spend(&mut self, serial: u64, bytes: usize) {
        self.window.on_packet_sent(self.zero, DATAGRAM, serial);
        self.credit -= (bytes + HEADERS) as f64;
    }

    /// Notes that datagrams wait, and returns when they may go. That is never, if only feedback can let them.
    pub fn hold_back(&mut self, sent: u64, now: u64) -> u64 {
        let is_blind = self.is_blind(sent);
        self.was_busy = !is_blind || self.window.is_starting;
        let wait = GATHERED_MS - self.credit * 1000.0 / self.rate() as f64;
        if is_blind { u64::MAX } else { now + wait as u64 }
    }

    /// The gap between probes: `usual`, or on a slow medium the time that a full datagram takes.
    pub fn probe_gap(&self, usual: u64) -> u64 {
        usual.max(2 * u64::from(DATAGRAM) * 1000 / self.rate())
    }
}
