//! `snc push`, `snc remove` and `snc hook-done`.
//!
//! A thread talks to the daemon, so that neither a daemon that hangs nor input that does can outlast `--timeout`.

use super::session::Outlook;
use crate::args::{self, Follow};
use crate::report::router::{Hook, Item, Progress, Receiver};
use crate::system::control::{Connection, LONGEST_PIECE, Request};
use crate::system::pack::Input;
use crate::system::terminal::{self, bar};
use serde::Serialize;
use snc::Result;
use std::path::Path;
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, Instant};

/// However short `--timeout` is, the daemon may take this long over each piece, and over signing.
const LEAST_PATIENCE: Duration = Duration::from_secs(2);
/// The gap between two signs that the copy is going on.
const SIGN_GAP: Duration = Duration::from_millis(100);

enum Word {
    Copying,
    Signed(Box<Outlook>),
    Failed(snc::Error),
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    item: &'a Item,
    convicted: &'a [String],
    seconds: f64,
}

/// The report of `snc remove --orphans`.
#[derive(Serialize)]
struct Dropped {
    dropped: usize,
}

fn copy_to_daemon(args: &args::Push, words: &Sender<Word>) -> Result<Connection> {
    let (input, mut request) = Input::open(&args.path, args.name.clone())?;
    request.to = args.to.clone();
    request.once = args.once;
    let (mut connection, mut piece) = (Connection::ask(&args.follow.store, Request::Push(request))?, Vec::new());
    connection.receive::<()>()?;
    let mut told_at = Instant::now();
    input.pack(&mut |bytes| {
        // Many small files share one piece.
        if piece.len() + bytes.len() > LONGEST_PIECE {
            connection.send_piece(&piece)?;
            piece.clear();
        }
        piece.extend_from_slice(bytes);
        if told_at.elapsed() >= SIGN_GAP {
            _ = words.send(Word::Copying);
            told_at = Instant::now();
        }
        Ok(())
    })?;
    if !piece.is_empty() {
        connection.send_piece(&piece)?;
    }
    connection.send_piece(&[]).map(|()| connection)
}

fn pass_on(mut connection: Connection, words: &Sender<Word>) -> Result<()> {
    loop {
        if let Some(outlook) = connection.receive::<Option<Outlook>>()? {
            _ = words.send(Word::Signed(outlook.into()));
        }
    }
}

/// What the user waits for.
#[derive(Clone, Copy)]
struct Goal {
    /// Whether that includes routers that are off or full.
    is_patient: bool,
    needs_hooks: bool,
    timeout: Option<Duration>,
    json: bool,
}

impl Goal {
    fn new(args: &Follow, needs_hooks: bool) -> Self {
        let timeout = args.timeout.map(|seconds| Duration::from_secs(seconds.into()));
        Self { is_patient: args.wait, needs_hooks, timeout, json: args.json }
    }

    /// Whether this receiver is working on it.
    fn is_under_way(self, receiver: &Receiver) -> bool {
        receiver.state == Progress::Waiting || (self.needs_hooks && receiver.hook == Some(Hook::Pending))
    }

    /// Whether anything more is to be expected of this receiver.
    fn is_open(self, receiver: &Receiver) -> bool {
        self.is_under_way(receiver)
            || receiver.state == Progress::Unreachable
            || (self.is_patient && receiver.state == Progress::Refused)
    }

    /// What this receiver has not done, in words.
    fn shortfall(self, receiver: &Receiver) -> Option<String> {
        let reason = receiver.reason.as_ref().or(receiver.hook_failure.as_ref()).map_or("", String::as_str);
        Some(match (receiver.state, receiver.hook.filter(|_| self.needs_hooks)) {
            (Progress::Refused, _) => format!("cannot store it: {reason}"),
            (Progress::Unreachable, _) => "cannot be reached; it catches up when it is back".into(),
            (Progress::Removed, _) => "is not in the mesh any more".into(),
            (Progress::Replaced, _) => "will not get it: a later push or removal of that name has replaced it".into(),
            (Progress::Waiting, _) => "has not stored it yet".into(),
            (Progress::Stored, Some(Hook::Failed)) => format!("has it, but its hook has failed: {reason}"),
            (Progress::Stored, Some(Hook::Held)) => {
                "has it, but runs no hook until its daemon has --on-arrival-from".into()
            }
            (Progress::Stored, Some(Hook::Pending)) => "has it, but its hook has not ended yet".into(),
            (Progress::Stored, Some(Hook::Done) | None) => return None,
        })
    }

    /// Follows a push until nothing more is to be expected. Returns the last word on it, and why it ended early.
    fn follow(self, words: &mpsc::Receiver<Word>, began: Instant) -> Result<(Box<Outlook>, Option<String>)> {
        let (mut last, mut hoped_at) = (None, None);
        loop {
            let wait = match self.timeout {
                None => Duration::MAX,
                Some(timeout) if last.is_none() => timeout.max(LEAST_PATIENCE),
                Some(timeout) => timeout.saturating_sub(began.elapsed()),
            };
            let outlook = match (words.recv_timeout(wait), last.take()) {
                (Ok(Word::Copying), _) => continue,
                (Ok(Word::Signed(outlook)), _) => outlook,
                (Ok(Word::Failed(cause)), None) => return Err(cause),
                (Ok(Word::Failed(cause)), Some(last)) => return Ok((last, Some(cause.to_string()))),
                (Err(_), None) => {
                    return Err(invalid!("the time is up: the daemon does not answer, or the input has stalled"));
                }
                (Err(_), Some(last)) => return Ok((last, Some("the time is up; the daemon goes on".into()))),
            };
            let receivers = &outlook.item.receivers;
            let (stored, all) = (receivers.values().filter(|it| it.complete).count(), receivers.len());
            let share = outlook.item.share_sent.unwrap_or(0.0).max(stored as f64 / all.max(1) as f64);
            terminal::show(&format!("{} {stored} of {all} routers have it", bar(share)));
            if self.is_patient
                || receivers.iter().any(|(name, it)| self.is_under_way(it) && !outlook.convicted.contains(name))
            {
                hoped_at = None;
            }
            let is_given_up =
                hoped_at.get_or_insert_with(Instant::now).elapsed() >= Duration::from_millis(outlook.patience_ms);
            if is_given_up || !receivers.values().any(|receiver| self.is_open(receiver)) {
                return Ok((outlook, None));
            }
            last = Some(outlook);
        }
    }

    /// Runs `talk` on a thread, follows what it begins, and reports. `deed` is what receivers do, as in "have stored".
    fn pursue(
        self,
        deed: &str,
        talk: impl FnOnce(&Sender<Word>) -> Result<Connection> + Send + 'static,
    ) -> Result<(usize, bool)> {
        let ((sender, words), began) = (mpsc::channel(), Instant::now());
        std::thread::spawn(move || {
            if let Err(cause) = talk(&sender).and_then(|connection| pass_on(connection, &sender)) {
                _ = sender.send(Word::Failed(cause));
            }
        });
        let (outlook, ended_by) = self.follow(&words, began)?;
        let (item, seconds, mut is_done) = (&outlook.item, began.elapsed().as_secs_f64(), true);
        for (name, receiver) in &item.receivers {
            if let Some(shortfall) = self.shortfall(receiver) {
                note!("{name} {shortfall}");
                is_done = false;
            } else if self.needs_hooks && receiver.hook.is_none() {
                note!("{name} has it, and runs no hook for this router's items");
            }
        }
        ended_by.iter().for_each(|cause| note!("{cause}"));
        let (stored, all) = (item.receivers.values().filter(|it| it.complete).count(), item.receivers.len());
        note!("{stored} of {all} routers have {deed} {} after {seconds:.2} s", item.name);
        if self.json {
            terminal::print_json(&Report { item, convicted: &outlook.convicted, seconds })?;
        }
        Ok((all, is_done))
    }
}

pub fn push(args: args::Push) -> Result<bool> {
    let goal = Goal::new(&args.follow, args.applied);
    goal.pursue("stored", move |words| copy_to_daemon(&args, words))
        .map(|(receivers, is_done)| receivers > 0 && is_done)
}

pub fn remove(args: args::Remove) -> Result<bool> {
    let goal = Goal::new(&args.follow, false);
    if args.orphans {
        let count: usize = Connection::query(&args.follow.store, Request::DropOrphans(args.name))?;
        note!("dropped {count} orphaned items");
        if goal.json {
            terminal::print_json(&Dropped { dropped: count })?;
        }
        return Ok(true);
    }
    let ask =
        move |_: &Sender<Word>| Connection::ask(&args.follow.store, Request::Remove(args.name.unwrap_or_default()));
    goal.pursue("removed", ask).map(|(_, is_done)| is_done)
}

pub fn hook_done(store: &Path, origin: String) -> Result<()> {
    Connection::query(store, Request::HookDone(origin))
}
