//! Writes a sink's data on another thread, so that a slow disk or reader stops neither the node nor a signal.

use super::carrier::Waker;
use super::output::Output;
use snc::Result;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

/// Outputs are numbered by source.
pub enum Job {
    /// Puts these in the place of the outputs that it has, which leave no file.
    Open(Vec<Output>),
    Write(usize, Vec<u8>),
    Commit(usize),
}

pub struct Writer {
    jobs: Sender<Job>,
    outcomes: Receiver<Result<()>>,
    unfinished: usize,
}

fn perform(job: Job, outputs: &mut Vec<Option<Output>>) -> Result<()> {
    let closed = || invalid!("the output was closed after an error");
    match job {
        Job::Open(new) => *outputs = new.into_iter().map(Some).collect(),
        Job::Write(source, bytes) => {
            outputs.get_mut(source).and_then(Option::as_mut).ok_or_else(closed)?.write(&bytes)?
        }
        Job::Commit(source) => outputs.get_mut(source).and_then(Option::take).ok_or_else(closed)?.commit()?,
    }
    Ok(())
}

impl Writer {
    /// How long it gets to remove partial files at the end. It takes longer only if a reader has blocked it.
    const FAREWELL: Duration = Duration::from_millis(500);

    pub fn new(waker: Waker) -> Self {
        let ((jobs, queue), (report, outcomes)) = (mpsc::channel(), mpsc::channel());
        std::thread::spawn(move || {
            let mut outputs = Vec::new();
            for job in queue {
                let outcome = perform(job, &mut outputs);
                // A file that lacks a piece must never be committed.
                if outcome.is_err() {
                    outputs.clear();
                }
                _ = report.send(outcome);
                waker.wake();
            }
        });
        Self { jobs, outcomes, unfinished: 0 }
    }

    pub fn give(&mut self, job: Job) {
        self.unfinished += 1;
        // If the thread is gone, `is_busy` says so.
        _ = self.jobs.send(job);
    }

    /// Whether some job is not done yet. An error is that of a job.
    pub fn is_busy(&mut self) -> Result<bool> {
        while self.unfinished > 0 {
            match self.outcomes.try_recv() {
                Ok(outcome) => {
                    self.unfinished -= 1;
                    outcome?;
                }
                Err(mpsc::TryRecvError::Empty) => break,
                Err(mpsc::TryRecvError::Disconnected) => return Err(invalid!("writing stopped")),
            }
        }
        Ok(self.unfinished > 0)
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.give(Job::Open(Vec::new()));
        while self.unfinished > 0 && self.outcomes.recv_timeout(Self::FAREWELL).is_ok() {
            self.unfinished -= 1;
        }
    }
}
