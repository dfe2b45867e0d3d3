//! The delivery rate, and the pace that it sets while a link carries data both ways.
//!
//! Acknowledgements then wait in the neighbour's queue. Both ends see the queue that either builds, and windows alone
//! would leave one direction idle while the other is full.

use super::{LONGEST_TWO_WAY_QUEUE, Window};
use core::sync::atomic::Ordering;
use core::time::Duration;
use std::time::Instant;

/// Time over which the delivery rate is measured.
const SPAN: Duration = Duration::from_millis(200);
/// What is left of the best rate after each span.
const BEST_KEPT: f64 = 0.995;
/// The pace over the best rate while no queue stands.
const CALM_PACE: f64 = 1.2;
/// The same behind a queue, span by span. The queue may be the neighbour's, so two spans still probe.
const QUEUED_PACE: [f64; 6] = [1.25, 1.25, 0.95, 1.0, 1.0, 1.0];
/// What each second of queue takes off that, and the most that it does.
const SLOWING: f64 = 1.5;
const MOST_SLOWING: f64 = 0.15;
/// The window over what that pace needs in a round trip.
pub(super) const TWO_WAY_WINDOW: f64 = 2.0;

#[derive(Clone, Debug)]
pub(super) struct Rate {
    since: Instant,
    spans: usize,
    bytes: u64,
    /// When the latest confirmed packet was sent: as of the span's start, and as of now.
    sent: (Instant, Instant),
    pub per_second: u64,
    /// The same, but never above the rate at which those bytes were sent. Acknowledgements come in a rush as the
    /// neighbour's queue drains.
    steady: f64,
    /// The highest that the steady rate has lately been.
    best: f64,
}

impl Rate {
    pub fn new(now: Instant) -> Self {
        Self { since: now, spans: 0, bytes: 0, sent: (now, now), per_second: 0, steady: 0.0, best: 0.0 }
    }

    pub fn confirm(&mut self, bytes: u64, sent: Instant) {
        self.bytes += bytes;
        self.sent.1 = self.sent.1.max(sent);
    }

    /// Ends the span, if it has lasted long enough.
    pub fn update(&mut self, now: Instant) {
        let span = now.saturating_duration_since(self.since);
        if span < SPAN {
            return;
        }
        let (bytes, sending) = (core::mem::take(&mut self.bytes) as f64, self.sent.1 - self.sent.0);
        self.per_second = (self.per_second + (bytes / span.as_secs_f64()) as u64) / 2;
        self.steady = (self.steady + bytes / span.max(sending).as_secs_f64()) / 2.0;
        self.best = (self.best * BEST_KEPT).max(self.steady);
        self.spans = (self.spans + 1) % QUEUED_PACE.len();
        (self.since, self.sent.0) = (now, self.sent.1);
    }
}

impl Window {
    /// In bytes a second. `None` while data runs one way, or the window is busy finding something out.
    pub(super) fn two_way_pace(&self) -> Option<f64> {
        let is_usual = !self.is_starting && self.loss.trial.is_none() && self.drain.before.is_none();
        if !is_usual || !self.shared.is_two_way.load(Ordering::Relaxed) || self.queue() > LONGEST_TWO_WAY_QUEUE {
            return None;
        }
        let excess = self.queue() - self.allowed_queue();
        let gain =
            if excess > 0.0 { QUEUED_PACE[self.rate.spans] - (SLOWING * excess).min(MOST_SLOWING) } else { CALM_PACE };
        Some(gain * self.rate.best / (1.0 - self.loss.usual))
    }
}
