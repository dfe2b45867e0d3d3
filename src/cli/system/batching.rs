//! Waking for each datagram costs more than the datagram does. While many come, the daemon lets a few gather.

use std::time::{Duration, Instant};

/// The span over which datagrams are counted.
const SPAN: Duration = Duration::from_millis(100);
/// Fewer in a span are a trickle, which is never delayed.
const BULK_DATAGRAMS: u32 = 40;
/// QUIC's pacer saves up for this many datagrams, or for this long if that is more. A longer pause would slow the link.
const PACED_DATAGRAMS: u32 = 9;
const PACED_TIME: Duration = Duration::from_micros(1500);
/// Far fewer than the smallest socket buffer holds.
const MOST_DATAGRAMS: u32 = 24;
/// Half of the delay that congestion control takes for a queue.
const LONGEST: Duration = Duration::from_millis(4);

pub struct Batching {
    counted_since: Instant,
    received: u32,
    pub sent: u32,
    /// The least time between two turns.
    gap: Duration,
    turned_at: Instant,
}

impl Batching {
    pub fn new() -> Self {
        Self { counted_since: Instant::now(), received: 0, sent: 0, gap: Duration::ZERO, turned_at: Instant::now() }
    }

    /// Sleeps until the next turn is worth it.
    pub fn take(&self) {
        std::thread::sleep(self.gap.saturating_sub(self.turned_at.elapsed()));
    }

    /// Records a turn.
    pub fn count(&mut self, received: u32) {
        self.turned_at = Instant::now();
        self.received += received;
        let span = self.turned_at - self.counted_since;
        if span >= SPAN {
            let each = span / self.received.max(self.sent).max(1);
            let gap = (each * PACED_DATAGRAMS).clamp(PACED_TIME, LONGEST).min(each * MOST_DATAGRAMS);
            self.gap = if each <= SPAN / BULK_DATAGRAMS { gap } else { Duration::ZERO };
            self.counted_since = self.turned_at;
            self.received = 0;
            self.sent = 0;
        }
    }
}
