//! The caller's clock, counted from the first call.

/// Leaves room, so that no deadline overflows, even in microseconds.
const LATEST: u64 = u64::MAX >> 12;

#[derive(Default)]
pub(crate) struct Clock {
    /// The caller's time at the first call.
    origin: Option<u64>,
    elapsed: u64,
}

impl Clock {
    /// Takes the caller's time, and returns the milliseconds since the first call. They never go back.
    pub fn set(&mut self, now: u64) -> u64 {
        self.elapsed = now.saturating_sub(*self.origin.get_or_insert(now)).clamp(self.elapsed, LATEST);
        self.elapsed
    }

    /// On the caller's clock: when to call again for a timer at `due_at`, and after `longest` in any case.
    pub fn timeout(&self, due_at: u64, longest: u64) -> u64 {
        self.origin.map_or(0, |origin| origin.saturating_add(due_at.clamp(self.elapsed, self.elapsed + longest)))
    }
}
