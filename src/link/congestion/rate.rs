//! The delivery rate, and the pace that it sets while a link carries data both ways.
//!
//! Acknowledgements then wait in the neighbour's queue. Both ends see the queue that either builds, and windows alone
//! would leave one direction idle while the other is full.

use super::{LONGEST_QUEUE, Window};
use core::sync::atomic::Ordering;
use core::time::Duration;
use std::time::Instant;

/// Time over which the delivery rate is measured.
const SPAN: Duration = Duration::from_millis(200);
/// What is left of the best rate after each span.
const BEST_KEPT: f64 = 0.995;
/// The pace over the best rate while no queue stands.
const CALM_PACE: f64 = 1.15;
/// The same behind a queue, span by span. It may be the neighbour's, so one span probes, and the others drain.
const QUEUED_PACE: [f64; 4] = [1.15, 0.82, 0.96, 0.96];
/// The window over what that pace needs in a round trip.
pub(super) const TWO_WAY_WINDOW: f64 = 2.0;

#[derive(Clone, Debug)]
pub(super) struct Rate {
    since: Instant,
    spans: usize,
    pub bytes: u64,
    pub per_second: u64,
    /// The highest that it has lately been.
    best: f64,
}

impl Rate {
    pub fn new(now: Instant) -> Self {
        Self { since: now, spans: 0, bytes: 0, per_second: 0, best: 0.0 }
    }

    /// Ends the span, if it has lasted long enough.
    pub fn update(&mut self, now: Instant) {
        let span = now.saturating_duration_since(self.since);
        if span >= SPAN {
            let per_second = (self.per_second + (self.bytes as f64 / span.as_secs_f64()) as u64) / 2;
            let best = (self.best * BEST_KEPT).max(per_second as f64);
            *self = Self { since: now, spans: (self.spans + 1) % QUEUED_PACE.len(), bytes: 0, per_second, best };
        }
    }
}

impl Window {
    /// In bytes a second. `None` while data runs one way, or the window is busy finding something out.
    pub(super) fn two_way_pace(&self) -> Option<f64> {
        let is_usual = !self.is_starting && self.loss.trial.is_none() && self.drain.before.is_none();
        if !is_usual || !self.shared.is_two_way.load(Ordering::Relaxed) || self.queue() > LONGEST_QUEUE {
            return None;
        }
        let gain = if self.queue() > self.allowed_queue() { QUEUED_PACE[self.rate.spans] } else { CALM_PACE };
        Some(gain * self.rate.best / (1.0 - self.loss.usual))
    }
}
