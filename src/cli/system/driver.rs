//! Runs a node or a router on real sockets, the real clock and signals.

use super::carrier::Carrier;
use super::signals::Signals;
use snc::Result;
use snc::node::Endpoint;
use std::time::{Duration, Instant};

/// The gap between two looks at names and interfaces.
const CHORE_GAP: Duration = Duration::from_millis(250);
/// The least gap between two pages of metrics. They take at most this part of the time, however many items there are.
const METRICS_GAP: Duration = Duration::from_secs(2);
const METRICS_SHARE: u32 = 100;
/// The most batches sent before the sockets are read again.
const BATCHES_PER_TURN: usize = 1024;

pub struct Driver {
    pub carrier: Carrier,
    pub signals: Signals,
    began: Instant,
    chores_at: Instant,
    metrics_at: Instant,
    /// The latest trouble that has been logged, so that one that lasts is logged once.
    trouble: Option<snc::Error>,
}

impl Driver {
    pub fn new(carrier: Carrier) -> Result<Self> {
        let began = Instant::now();
        Ok(Self { carrier, signals: Signals::new()?, began, chores_at: began, metrics_at: began, trouble: None })
    }

    /// In milliseconds.
    pub fn now(&self) -> u64 {
        self.began.elapsed().as_millis() as u64
    }

    /// Logs an error and goes on, since a full disk must not stop the traffic.
    pub fn survive(&mut self, outcome: Result<()>) {
        if let Err(cause) = outcome
            && self.trouble.as_ref() != Some(&cause)
        {
            note!("{cause}");
            self.trouble = Some(cause);
        }
    }

    /// Lets `chores` see to the carrier, if that is due.
    pub fn tend_carrier(&mut self, chores: impl FnOnce(&mut Carrier)) {
        if self.chores_at <= Instant::now() {
            chores(&mut self.carrier);
            self.chores_at = Instant::now() + CHORE_GAP;
        }
    }

    /// Calls `write` if the metrics are due.
    pub fn tend_metrics(&mut self, write: impl FnOnce() -> Result<()>) {
        let began = Instant::now();
        if self.metrics_at <= began {
            self.survive(write().map_err(|cause| cause.at("cannot write the metrics")));
            self.metrics_at = began + METRICS_GAP.max(began.elapsed() * METRICS_SHARE);
        }
    }

    /// Takes in datagrams for at most `longest`, or until the endpoint has something to do. The wait also bounds the
    /// delay of a signal that comes just before it.
    pub fn receive(&mut self, endpoint: &mut impl Endpoint, longest: Duration) -> Result<()> {
        let (began, mut arrival) = (self.began, None);
        let wait = Duration::from_millis(endpoint.due_at()).saturating_sub(began.elapsed()).min(longest);
        self.carrier.receive(wait, |via, from, datagram| {
            let now = *arrival.get_or_insert_with(|| began.elapsed().as_millis() as u64);
            endpoint.take_datagram(via, Some(from), datagram, now);
        })
    }

    /// Sends what the endpoint makes. `relink` runs before each batch goes out, since a new epoch changes what ids
    /// stand for.
    pub fn send<E: Endpoint>(&mut self, endpoint: &mut E, mut relink: impl FnMut(&mut E, &mut Carrier)) -> Result<()> {
        // One time for the whole turn, or a busy endpoint would find more to do and never read its socket.
        let now = self.now();
        for _ in 0..BATCHES_PER_TURN {
            let batch = endpoint.next_batch(now);
            relink(endpoint, &mut self.carrier);
            let Some(batch) = batch? else { break };
            self.carrier.send(batch);
        }
        Ok(())
    }
}
