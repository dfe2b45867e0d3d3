//! `--on-arrival`: runs a program for the items that are stored, one at a time for each origin, and never through a shell.

use rustix::process::{Pid, Signal, kill_process_group};
use snc::mesh::{Arrival, Router};
use std::io;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

struct Running {
    arrival: Arrival,
    child: Child,
    deadline: Instant,
    is_overdue: bool,
    /// Whether it has said that it need not run again.
    is_confirmed: bool,
}

impl Running {
    fn signal(&self, signal: Signal) {
        _ = kill_process_group(Pid::from_child(&self.child), signal);
    }
}

pub struct Hooks {
    program: Option<PathBuf>,
    /// An absolute path.
    store: PathBuf,
    time_limit: Duration,
    running: Vec<Running>,
}

impl Hooks {
    pub fn new(program: Option<PathBuf>, store: PathBuf, time_limit: Duration) -> Self {
        Self { program, store, time_limit, running: Vec::new() }
    }

    pub fn is_running(&self) -> bool {
        !self.running.is_empty()
    }

    fn spawn(&self, arrival: &Arrival) -> io::Result<Child> {
        let (item, mut command) = (&arrival.item, Command::new(self.program.clone().unwrap_or_default()));
        let name = arrival.path.rsplit('/').next().unwrap_or_default();
        command.args([item.origin(), name]).stdin(Stdio::null()).process_group(0);
        command
            .env("SNC_PATH", self.store.join(&arrival.path))
            .env("SNC_STORE", &self.store)
            .env("SNC_ORIGIN", item.origin());
        command
            .env("SNC_VERSION", item.number().to_string())
            .env("SNC_DIGEST", snc::text::hex(&arrival.digest.0))
            .spawn()
    }

    fn end(router: &mut Router, arrival: &Arrival, failure: Option<String>) {
        if let Some(failure) = &failure {
            note!("the hook failed on {}: {failure}", arrival.path);
        }
        router.end_hook(arrival, failure.as_deref());
    }

    /// Starts the hooks that are due.
    pub fn start(&mut self, router: &mut Router) {
        while let Some(arrival) = router.next_arrival() {
            match self.spawn(&arrival) {
                Ok(child) => {
                    let deadline = Instant::now() + self.time_limit;
                    self.running.push(Running { arrival, child, deadline, is_overdue: false, is_confirmed: false });
                }
                Err(cause) => Self::end(router, &arrival, Some(format!("it cannot be run: {cause}"))),
            }
        }
    }

    /// Tells the router of those that have ended, and ends those that have overrun.
    pub fn collect(&mut self, router: &mut Router) {
        self.running.retain_mut(|hook| {
            let failure = match hook.child.try_wait() {
                Ok(None) => {
                    if hook.deadline <= Instant::now() && !std::mem::replace(&mut hook.is_overdue, true) {
                        hook.signal(Signal::KILL);
                    }
                    return true;
                }
                Ok(Some(status)) if status.success() || hook.is_confirmed => None,
                Ok(Some(_)) if hook.is_overdue => Some(format!("it ran for over {} s", self.time_limit.as_secs())),
                Ok(Some(status)) => Some(status.to_string()),
                Err(cause) => Some(cause.to_string()),
            };
            Self::end(router, &hook.arrival, failure);
            false
        });
    }

    /// Takes the word of this origin's running hook that it need not run again. Returns whether there is one.
    pub fn confirm(&mut self, router: &mut Router, origin: &str) -> bool {
        let Some(hook) = self.running.iter_mut().find(|hook| hook.arrival.item.origin() == origin) else {
            return false;
        };
        hook.is_confirmed = true;
        router.confirm_hook(&hook.arrival);
        true
    }

    /// Whether a hook is running that would run again after a restart.
    pub fn has_unconfirmed(&self) -> bool {
        self.running.iter().any(|hook| !hook.is_confirmed)
    }
}

impl Drop for Hooks {
    /// The next daemon runs these again, and two must not run at once.
    fn drop(&mut self) {
        self.running.iter().filter(|hook| !hook.is_confirmed).for_each(|hook| hook.signal(Signal::TERM));
    }
}
