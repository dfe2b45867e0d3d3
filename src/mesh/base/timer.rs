//! The router's time, and when it next has something to do.

#[derive(Default)]
pub(crate) struct Timer {
    /// Milliseconds since the router's first call.
    pub now: u64,
    /// When the next step is due, its flows and links aside.
    pub due_at: u64,
}

impl Timer {
    /// Asks for another step at once.
    pub fn wake(&mut self) {
        self.due_at = self.now;
    }

    pub fn wake_at(&mut self, at: u64) {
        self.due_at = self.due_at.min(at);
    }

    /// Has the router wake at this time, if it is still to come. Returns whether it is.
    pub fn wait_until(&mut self, at: u64) -> bool {
        if at > self.now {
            self.wake_at(at);
        }
        at > self.now
    }
}
