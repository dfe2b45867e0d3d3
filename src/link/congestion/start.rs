//! How the window grows before it has met congestion. Doubling would take seconds to fill a long path.

use super::{SHORTEST_QUEUE, STANDING, Window};
use std::time::Instant;

/// A longer round trip than this earns a faster start, up to this gain.
const DOUBLING_TIME: f64 = 0.15;
const MOST_GAIN: f64 = 4.0;
/// The start doubles the window each round trip, and learns a round trip late that it went too far.
pub(super) const AFTER_START: f64 = 0.6;
/// The largest window of a faster start, over the one that fills the path.
const MOST_OVERSHOOT: f64 = 1.5;

/// How much faster than by doubling a path with this round trip starts.
pub(super) fn gain(round_trip: f64) -> f64 {
    (round_trip / DOUBLING_TIME).clamp(1.0, MOST_GAIN)
}

/// A time in which every packet has met a queue, so that the link has delivered all that it can.
#[derive(Clone, Copy, Debug)]
pub(super) struct FullSpell {
    since: Instant,
    bytes: f64,
    /// The window that fills the path at that rate. `None` while the spell is too short to tell.
    window: Option<f64>,
}

impl Window {
    /// Takes note of `bytes` that were confirmed in the start, after `round_trip` seconds.
    pub(super) fn confirm_in_start(&mut self, now: Instant, bytes: f64, round_trip: f64) {
        let gain = gain(self.delay.least);
        if gain == 1.0 || round_trip - self.delay.least <= SHORTEST_QUEUE {
            self.full_spell = None;
        } else if let Some(spell) = &mut self.full_spell {
            let lasted = now.saturating_duration_since(spell.since);
            spell.bytes += bytes;
            spell.window = (lasted >= STANDING).then(|| self.delay.least * spell.bytes / lasted.as_secs_f64());
        } else {
            self.full_spell = Some(FullSpell { since: now, bytes: 0.0, window: None });
        }
        if self.queue() <= self.allowed_queue() && self.is_used(0.4) {
            let most = self.filling_window().map_or(f64::INFINITY, |window| MOST_OVERSHOOT * window);
            self.bytes = (self.bytes + gain * bytes / (1.0 - self.loss.usual)).min(most).max(self.bytes);
        }
    }

    fn filling_window(&self) -> Option<f64> {
        self.full_spell?.window
    }

    /// The share of the window that is left at the start's end.
    pub(super) fn share_after_start(&self) -> f64 {
        self.filling_window().map_or(AFTER_START, |window| (window / self.bytes).clamp(AFTER_START, 1.0))
    }
}
