//! How well one child hears the group, as its feedback shows.

use super::message::Feedback;

/// Datagrams over which a share is a mean.
const MEMORY: f64 = 800.0;
/// Two clocks may drift apart by this share of the time, which must not pass for a queue.
const DRIFT: f64 = 1e-4;

/// A ratio of two sums that forget the past.
#[derive(Clone, Copy, Default)]
pub(super) struct Share {
    part: f64,
    whole: f64,
}

impl Share {
    /// One that takes about this many datagrams to move away from 1.
    pub fn one(weight: f64) -> Self {
        Self { part: weight, whole: weight }
    }

    pub fn add(&mut self, part: f64, whole: f64) {
        let kept = (1.0 - whole / MEMORY).max(0.0);
        self.part = self.part * kept + part;
        self.whole = self.whole * kept + whole;
    }

    /// The datagrams that it rests on.
    pub fn weight(&self) -> f64 {
        self.whole
    }

    pub fn get(&self) -> f64 {
        if self.whole > 0.0 { self.part / self.whole } else { 0.0 }
    }
}

/// The two clocks' offset, as a datagram shows it that meets no queue.
#[derive(Clone, Copy)]
struct Offset {
    /// The clocks wrap, so delays are counted from the first one.
    first: u16,
    least_ms: f64,
    at: u64,
}

#[derive(Default)]
pub(super) struct Reception {
    /// The highest serial that it has heard, or zero.
    pub latest: u64,
    count: u64,
    pub loss: Share,
    /// The share that it lost between its last two feedbacks.
    pub recent_loss: f64,
    /// How long datagrams queue on their way to it.
    pub queue_ms: f64,
    offset: Option<Offset>,
}

impl Reception {
    /// Returns whether the child has heard a later datagram than before.
    pub fn take(&mut self, feedback: &Feedback, now: u64) -> bool {
        if feedback.latest <= self.latest {
            return false;
        }
        if self.latest > 0 {
            let sent = feedback.latest - self.latest;
            let lost = sent.saturating_sub(feedback.count.saturating_sub(self.count));
            self.loss.add(lost as f64, sent as f64);
            self.recent_loss = lost as f64 / sent as f64;
        }
        self.latest = feedback.latest;
        self.count = feedback.count;
        if let Some(delay) = feedback.delay {
            let offset = self.offset.get_or_insert(Offset { first: delay, least_ms: 0.0, at: now });
            let delay_ms = f64::from(delay.wrapping_sub(offset.first).cast_signed());
            offset.least_ms = delay_ms.min(offset.least_ms + DRIFT * (now - offset.at) as f64);
            offset.at = now;
            self.queue_ms = delay_ms - offset.least_ms;
        }
        true
    }
}
