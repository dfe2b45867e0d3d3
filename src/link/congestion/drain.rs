//! Finds a queue that was there before the first round trip was measured.

use super::Window;
use super::loss::DOUBTFUL_LOSS;
use core::time::Duration;
use std::time::Instant;

/// The share of the window that stays in flight while the queue is drained.
const DRAINED: f64 = 0.5;
/// Half of a smaller window is little more than the queue that is always allowed.
const FEWEST_PACKETS_TO_DRAIN: f64 = 16.0;
/// The wait between drains doubles while they find nothing. It is also at least this many round trips.
const FIRST_DRAIN_GAP: Duration = Duration::from_secs(1);
const LONGEST_DRAIN_GAP: Duration = Duration::from_secs(32);
const ROUNDS_BETWEEN_DRAINS: f64 = 20.0;

/// A round on half the window, which shows whether the least round trip has a queue in it.
///
/// It does if other traffic had filled the link first. The window would then keep that queue full, and take the
/// losses for the link's own, while the other traffic backs off.
#[derive(Clone, Debug)]
pub(super) struct Drain {
    due_at: Instant,
    gap: Duration,
    /// While one lasts: the window, and the least round trip, before it.
    pub before: Option<(f64, f64)>,
}

impl Drain {
    pub fn due_at(due_at: Instant) -> Self {
        Self { due_at, gap: FIRST_DRAIN_GAP, before: None }
    }

    /// Has the next one come soon, since the least round trip has been raised and may hold a queue.
    pub fn hasten(&mut self, now: Instant) {
        self.gap = FIRST_DRAIN_GAP;
        self.due_at = self.due_at.min(now + FIRST_DRAIN_GAP);
    }
}

impl Window {
    pub(super) fn begin_drain(&mut self, now: Instant) {
        let is_steady = self.drain.before.is_none() && !self.is_starting && self.loss.trial.is_none();
        // At such a loss, traffic that backs off holds no queue.
        let is_lossy = self.loss.usual > DOUBTFUL_LOSS;
        if is_steady && !is_lossy && self.drain.due_at <= now && self.bytes >= FEWEST_PACKETS_TO_DRAIN * self.mtu {
            self.drain.before = Some((self.bytes, self.delay.least));
            self.bytes *= DRAINED;
            self.cut_after = self.last_sent;
        }
    }

    /// Gives the window back, but for the part that only filled a queue.
    pub(super) fn end_drain(&mut self, now: Instant, window: f64, least: f64) {
        let has_found_queue = least - self.delay.least > self.allowed_queue() / 2.0;
        self.bytes = if has_found_queue { self.bytes.max(window * self.delay.least / least) } else { window };
        let gap = if has_found_queue { FIRST_DRAIN_GAP } else { self.drain.gap };
        let wait = gap.max(Duration::from_secs_f64(ROUNDS_BETWEEN_DRAINS * self.delay.least));
        self.drain = Drain { due_at: now + wait, gap: (2 * wait).min(LONGEST_DRAIN_GAP), before: None };
    }
}
