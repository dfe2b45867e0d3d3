//! The node's time, and its one table of timers. Each step empties it, and each part sets those that it still needs.

use crate::manifest::NodeId;
use crate::small_map::SmallMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Timer {
    /// Something has arrived or changed.
    Step,
    /// A step failed, and is tried again.
    Retry,
    /// A burst has filled for long enough.
    Burst,
    /// A relay stops waiting for an input.
    Inputs,
    /// A sink's acknowledgement is due.
    Acknowledgement,
    /// A source's beacon is due.
    Beacon,
    /// Data has waited long enough for its generation to fill.
    Flush,
    /// A source sends more rounds.
    Run,
    /// A source sets a sink aside, or gives it up.
    Sinks,
    /// A source hears an alarm, or stops waiting for a stub.
    Trace,
    /// An account is due, or a neighbour has been silent for too long.
    Account,
    /// A simulated cheat lets a message go.
    Conduct,
    /// A status to this neighbour is due.
    Status(NodeId),
    /// The node starts or stops waiting for this neighbour.
    Standing(NodeId),
    /// This parent becomes suspect.
    Suspicion(NodeId),
    /// A frame of this parent has waited too long for what it lacks.
    Unresolved(NodeId),
    /// A challenge is repeated or given up.
    Challenge(NodeId),
    /// A commitment is forgotten.
    Commitment(NodeId),
    /// A plain link may take its next frame.
    Pace(NodeId),
}

#[derive(Default)]
pub(crate) struct Timers {
    /// Milliseconds since the node's first call.
    pub now: u64,
    due_at: SmallMap<Timer, u64>,
}

impl Timers {
    /// Has the timer go off at this time, unless it is set for earlier.
    fn set(&mut self, timer: Timer, at: u64) {
        let due_at = self.due_at.or_insert_with(timer, || at);
        *due_at = at.min(*due_at);
    }

    /// Sets a timer, unless its time has passed: the caller has then acted already.
    pub fn wake_at(&mut self, timer: Timer, at: u64) {
        if at > self.now {
            self.set(timer, at);
        }
    }

    /// Asks for another step at once.
    pub fn wake(&mut self) {
        self.set(Timer::Step, self.now);
    }

    pub fn clear(&mut self) {
        self.due_at.clear();
    }

    pub fn next(&self) -> u64 {
        self.due_at.values().copied().min().unwrap_or(u64::MAX)
    }
}
