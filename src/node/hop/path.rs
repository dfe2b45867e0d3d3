//! What a flow knows of whatever carries one of its links.

use crate::link::Readings;
use crate::node::base::bounds::{BACKLOG_MS, LEAST_BACKLOG};

pub(crate) struct Path {
    /// Whether it delivers everything, in order, for as long as it stays connected.
    pub is_reliable: bool,
    /// The owner of a reliable path keeps these up to date.
    pub readings: Readings,
    /// When the frames sent on a plain path will have left at its stated rate, in microseconds.
    free_at: u64,
}

impl Path {
    pub fn reliable() -> Self {
        Self { is_reliable: true, readings: Readings::default(), free_at: 0 }
    }

    pub fn plain(kbit: Option<u32>) -> Self {
        let rate = 125 * u64::from(kbit.unwrap_or(0));
        Self {
            is_reliable: false,
            readings: Readings { is_connected: true, is_idle: true, rate, ..Readings::default() },
            free_at: 0,
        }
    }

    /// Bytes of frames that should wait for it. `None` for a link that sends all at once.
    pub fn backlog_target(&self, round_bytes: usize) -> Option<usize> {
        let Readings { rate, window, round_trip, .. } = self.readings;
        // The window shows a rise before the rate does. But two of them would be seconds of delay on a slow link.
        let headroom = (window * BACKLOG_MS / round_trip.max(1)).min(2 * window);
        let target = (rate * BACKLOG_MS / 1000 + headroom).max(LEAST_BACKLOG).min(u64::from(u32::MAX / 2));
        (self.is_reliable || rate > 0).then(|| (target as usize).max(2 * round_bytes))
    }

    /// When a paced plain link may take its next frame.
    pub fn free_at(&self) -> u64 {
        self.free_at / 1000
    }

    /// Counts a frame against a plain link's stated rate.
    pub fn pace(&mut self, bytes: usize, now: u64) {
        if !self.is_reliable && self.readings.rate > 0 {
            // With a twentieth more for the headers of its fragments.
            let time = (bytes + bytes / 20) as u64 * 1_000_000 / self.readings.rate;
            self.free_at = now.saturating_mul(1000).max(self.free_at).saturating_add(time);
        }
    }
}
