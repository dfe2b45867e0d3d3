//! A congestion controller for links that lose packets at random.
//!
//! A loss means congestion only if a queue stands in front of it, or if losses fall when the window does. While no
//! queue stands, the window grows by what would build a short one. Behind a queue it grows and backs off much as
//! Cubic's does on a short path, so it shares a link with TCP.

mod drain;
mod group;
mod loss;
mod rate;
mod start;

use core::any::Any;
use core::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use core::time::Duration;
use drain::Drain;
pub(super) use group::{GroupPace, Sample};
use loss::{Loss, TALLY_PACKETS};
use noq_proto::RttEstimator;
use noq_proto::congestion::{Controller, ControllerFactory, ControllerMetrics};
use rate::{Rate, TWO_WAY_WINDOW};
use std::sync::Arc;
use std::time::Instant;

const FIRST_PACKETS: f64 = 10.0;
const FEWEST_PACKETS: f64 = 4.0;
/// The node's clock counts milliseconds.
const TICK: f64 = 0.001;
/// A shorter delay is noise: either end may pause that long to check a burst.
const SHORTEST_QUEUE: f64 = 0.008;
/// On a lossy link each loss is a chance to mistake noise for a queue, so the margin grows, up to a limit.
const QUEUE_PER_LOSS: f64 = 1.5;
const LOSSY_QUEUE: f64 = 0.02;
/// On long paths, the queue may be this share of the round trip.
const QUEUE_SHARE: f64 = 0.2;
/// On slow links, it may be this many packets.
const QUEUE_PACKETS: f64 = 3.0;
/// Each share of loss adds this many, since lost packets and lost acknowledgements leave gaps in the flow.
const QUEUE_PACKETS_PER_LOSS: f64 = 10.0;
/// A queue this long is congestion even if it drops nothing. It would hold up the node's statuses, and other traffic.
const LONGEST_QUEUE: f64 = 0.12;
/// The same while data runs both ways. The round trip then has the neighbour's queue in it too.
const LONGEST_TWO_WAY_QUEUE: f64 = 0.5;
/// What is left of the window after congestion, as in Cubic.
const BACK_OFF: f64 = 0.7;
/// Packets that each round trip adds behind a queue. With so mild a back-off, Reno's one would crowd TCP out.
const QUEUED_GROWTH: f64 = 0.53;
/// The pace over the window per round trip, in the start and after it.
const START_PACE: f64 = 2.0;
const PACE: f64 = 1.25;
/// What may be in flight, over the window, while the pace alone sets the rate.
const PACED_WINDOW: f64 = 1.5;
/// A queue counts once it has stood this long. A pause at either end delays packets too, but they all come at its end.
const STANDING: Duration = Duration::from_millis(20);
/// A round lasts at least this long, so that one pause at either end does not pass for an empty queue.
const SHORTEST_ROUND: Duration = Duration::from_millis(24);
/// The current round trip is the least of this many samples.
const SAMPLES: u32 = 8;
/// After this many rounds with no queue, each further one doubles the growth, up to half the window.
const CALM_ROUNDS: i32 = 3;

/// What the controller shares with its channel.
#[derive(Debug, Default)]
pub(super) struct Factory {
    /// Whether the sender had run out of data at the last acknowledgement.
    pub is_idle: AtomicBool,
    /// Whether the neighbour, too, is sending data.
    pub is_two_way: AtomicBool,
    /// The bytes that the neighbour has confirmed. It wraps.
    pub confirmed: AtomicU32,
}

impl ControllerFactory for Factory {
    fn build(self: Arc<Self>, now: Instant, mtu: u16) -> Box<dyn Controller> {
        Box::new(Window::new(self, now, mtu))
    }
}

/// Round trips, in seconds.
#[derive(Clone, Debug, Default)]
struct Delay {
    /// With no queue. Zero before the first sample.
    least: f64,
    current: f64,
    lowest_of_batch: f64,
    samples: u32,
    /// The round trip and the window at the first of a series of cuts.
    before_cuts: Option<(f64, f64)>,
    /// Since when each sample has shown more of a queue than is allowed.
    queued_since: Option<Instant>,
}

#[derive(Clone, Debug)]
struct Round {
    began_at: Instant,
    acked: f64,
    /// The sum of the round trips that were current in it, and their number.
    delays: f64,
    batches: f64,
    ends_after: u64,
    most_in_flight: f64,
    previous_in_flight: f64,
    just_acked: f64,
    calm: i32,
}

impl Round {
    fn new(now: Instant) -> Self {
        Self {
            began_at: now,
            acked: 0.0,
            delays: 0.0,
            batches: 0.0,
            ends_after: 0,
            most_in_flight: 0.0,
            previous_in_flight: 0.0,
            just_acked: 0.0,
            calm: 0,
        }
    }
}

#[derive(Clone, Debug)]
struct Window {
    bytes: f64,
    mtu: f64,
    shared: Arc<Factory>,
    is_starting: bool,
    full_spell: Option<start::FullSpell>,
    last_sent: u64,
    /// Packets up to this one were sent before the last cut, and say nothing about the window since.
    cut_after: u64,
    delay: Delay,
    round: Round,
    loss: Loss,
    drain: Drain,
    rate: Rate,
}

impl Window {
    fn new(shared: Arc<Factory>, now: Instant, mtu: u16) -> Self {
        Self {
            bytes: FIRST_PACKETS * f64::from(mtu),
            mtu: mtu.into(),
            shared,
            is_starting: true,
            full_spell: None,
            last_sent: 0,
            cut_after: 0,
            delay: Delay::default(),
            round: Round::new(now),
            loss: Loss::default(),
            drain: Drain::due_at(now),
            rate: Rate::new(now),
        }
    }

    fn confirm(&mut self, now: Instant, sent: Instant, bytes: u64, packet: u64) {
        self.shared.confirmed.fetch_add(bytes as u32, Ordering::Relaxed);
        self.rate.confirm(bytes, sent);
        self.loss.note(false);
        self.round.just_acked += bytes as f64;
        self.round.acked += bytes as f64;
        if packet > self.cut_after {
            self.loss.acked += 1.0;
        }
        let round_trip = now.saturating_duration_since(sent).as_secs_f64().max(TICK);
        if self.is_starting {
            self.confirm_in_start(now, bytes as f64, round_trip);
        }
        self.sample(now, round_trip, packet);
    }

    /// The pace in bytes a second, and the bytes that it needs in flight.
    fn pace(&self) -> (f64, f64) {
        let rate = self.bytes / self.delay.current;
        if let Some(pace) = self.two_way_pace() {
            (pace.max(rate), TWO_WAY_WINDOW * pace * self.delay.current)
        } else if self.is_starting {
            (START_PACE * rate, self.bytes)
        } else if self.loss.ceiling > 0.0 {
            // The pace alone sets the rate. Acknowledgements would release bursts, which overrun a short buffer.
            (rate, PACED_WINDOW * self.bytes)
        } else {
            (PACE * rate, self.bytes)
        }
    }

    fn queue(&self) -> f64 {
        self.delay.current - self.delay.least
    }

    /// The longest queue that is not taken for congestion.
    fn allowed_queue(&self) -> f64 {
        let packets = QUEUE_PACKETS + QUEUE_PACKETS_PER_LOSS * self.loss.usual;
        let packet_time = self.delay.current * self.mtu / self.bytes;
        let noise = (SHORTEST_QUEUE + QUEUE_PER_LOSS * self.loss.lately()).min(LOSSY_QUEUE);
        noise.max(self.delay.least * QUEUE_SHARE).max(packets * packet_time)
    }

    fn longest_queue(&self) -> f64 {
        let is_two_way = self.shared.is_two_way.load(Ordering::Relaxed);
        self.allowed_queue().max(if is_two_way { LONGEST_TWO_WAY_QUEUE } else { LONGEST_QUEUE })
    }

    fn has_standing_queue(&self, now: Instant) -> bool {
        let has_stood = |since| now.saturating_duration_since(since) >= STANDING;
        self.queue() > self.allowed_queue() && self.delay.queued_since.is_some_and(has_stood)
    }

    /// A window that the sender does not fill proves nothing, and must not grow.
    fn is_used(&self, share: f64) -> bool {
        self.round.most_in_flight.max(self.round.previous_in_flight) >= share * self.bytes
    }

    fn cut(&mut self, factor: f64) {
        self.bytes = (self.bytes * factor).max(FEWEST_PACKETS * self.mtu);
        self.is_starting = false;
        self.cut_after = self.last_sent;
        self.drain.before = None;
        self.round.calm = 0;
        self.loss.acked = 0.0;
        self.loss.lost = 0.0;
    }

    fn back_off(&mut self) {
        let (current, allowed) = (self.delay.current, self.allowed_queue());
        match self.delay.before_cuts {
            // Half the window and the same delay: it is the path that has grown longer, not a queue.
            Some((then, window)) if (current - then).abs() < allowed / 2.0 => {
                if self.bytes <= window / 2.0 {
                    self.delay.least = current.min(then);
                    self.delay.before_cuts = None;
                    self.drain.hasten(self.round.began_at);
                    return;
                }
            }
            _ => self.delay.before_cuts = Some((current, self.bytes)),
        }
        // Never further than drains the queue to what is allowed, so that the link stays busy while either end pauses.
        let drained = (self.delay.least + allowed) / current;
        self.cut(if self.is_starting { self.share_after_start() } else { drained.max(BACK_OFF) });
    }

    fn sample(&mut self, now: Instant, seconds: f64, packet: u64) {
        let is_queued = self.delay.least > 0.0 && seconds - self.delay.least > self.allowed_queue();
        let delay = &mut self.delay;
        delay.queued_since = is_queued.then(|| delay.queued_since.unwrap_or(now));
        if delay.least == 0.0 {
            delay.current = seconds;
            self.bytes *= start::gain(seconds);
        }
        if delay.least == 0.0 || seconds < delay.least {
            delay.least = seconds;
        }
        delay.lowest_of_batch = if delay.samples == 0 { seconds } else { delay.lowest_of_batch.min(seconds) };
        delay.samples += 1;
        if delay.samples < SAMPLES.min((self.bytes / self.mtu / 2.0) as u32) {
            return;
        }
        delay.current = delay.lowest_of_batch;
        delay.samples = 0;
        self.round.delays += delay.current;
        self.round.batches += 1.0;
        if self.is_starting && self.has_standing_queue(now) && self.is_used(0.25) {
            self.cut(self.share_after_start());
        } else if self.queue() > self.longest_queue() && packet > self.cut_after {
            self.back_off();
        }
    }

    /// `round_trip` is the mean over the round, which took `seconds`.
    fn grow(&mut self, round_trip: f64, seconds: f64) {
        let (queue, allowed) = (round_trip - self.delay.least, self.allowed_queue());
        self.round.calm = if queue < allowed / 4.0 { self.round.calm + 1 } else { 0 };
        // In a small window, one step would undo the cut that this round had.
        if queue >= allowed && self.cut_after >= self.round.ends_after {
            return;
        }
        let mut share = (allowed - queue) / round_trip / 2.0;
        share *= 2f64.powi((self.round.calm - CALM_ROUNDS).clamp(0, 4));
        if self.bytes < PACE * self.loss.ceiling {
            share = 0.0;
        }
        let packets = if queue >= allowed { QUEUED_GROWTH } else { 1.0 };
        self.bytes += (self.bytes * share.min(0.5)).max(packets * self.mtu * (seconds / round_trip).clamp(1.0, 4.0));
    }
}

impl Controller for Window {
    fn on_packet_sent(&mut self, _: Instant, _: u16, packet: u64) {
        // A new path gets a new controller, and the packets before its first took the old path.
        if self.last_sent == 0 {
            self.cut_after = packet.saturating_sub(1);
        }
        self.last_sent = packet;
    }

    fn on_ack(&mut self, now: Instant, sent: Instant, bytes: u64, packet: u64, _: bool, _: &RttEstimator) {
        self.confirm(now, sent, bytes, packet);
    }

    fn on_end_acks(&mut self, now: Instant, in_flight: u64, is_idle: bool, largest: Option<u64>) {
        self.shared.is_idle.store(is_idle, Ordering::Relaxed);
        let before = in_flight as f64 + core::mem::take(&mut self.round.just_acked);
        self.round.most_in_flight = self.round.most_in_flight.max(before);
        self.bytes = self.bytes.min(self.loss.most_packets() * self.mtu);
        self.rate.update(now);
        let lasted = now.saturating_duration_since(self.round.began_at);
        if lasted < SHORTEST_ROUND || largest.is_none_or(|largest| largest <= self.round.ends_after.max(self.cut_after))
        {
            return;
        }
        let (seconds, Round { delays, batches, .. }) = (lasted.as_secs_f64(), &self.round);
        let round_trip = if *batches > 0.0 { delays / batches } else { self.delay.current };
        if let Some((window, least)) = self.drain.before {
            self.end_drain(now, window, least);
        } else {
            if self.loss.acked + self.loss.lost >= TALLY_PACKETS {
                self.judge_loss(self.round.acked * (round_trip / seconds).min(1.0));
            }
            if !self.is_starting && self.is_used(BACK_OFF) && self.cut_after < self.last_sent {
                self.grow(round_trip, seconds);
            }
        }
        self.round.began_at = now;
        self.round.acked = 0.0;
        self.round.delays = 0.0;
        self.round.batches = 0.0;
        self.round.ends_after = self.last_sent;
        self.round.previous_in_flight = core::mem::take(&mut self.round.most_in_flight);
    }

    fn on_packet_lost(&mut self, bytes: u16, packet: u64, _: Instant) {
        // A packet that holds only an acknowledgement has no size here, and its arrival is not counted either.
        if bytes == 0 {
            return;
        }
        self.loss.note(true);
        if packet > self.cut_after {
            self.loss.lost += 1.0;
        }
    }

    fn on_congestion_event(&mut self, now: Instant, _: Instant, is_persistent: bool, _: bool, _: u64, packet: u64) {
        if packet <= self.cut_after {
            return;
        }
        if is_persistent {
            self.cut(0.5);
        } else if self.has_standing_queue(now) {
            let tally = (self.loss.acked, self.loss.lost);
            self.back_off();
            // On a lossy link such cuts come often, and the usual loss must still be learnt.
            (self.loss.acked, self.loss.lost) = tally;
        }
        self.begin_drain(now);
    }

    fn on_mtu_update(&mut self, mtu: u16) {
        self.mtu = mtu.into();
        self.bytes = self.bytes.max(FEWEST_PACKETS * self.mtu);
    }

    fn window(&self) -> u64 {
        let (_, in_flight) = self.pace();
        self.bytes.max(in_flight.min(self.loss.most_packets() * self.mtu)) as u64
    }

    fn metrics(&self) -> ControllerMetrics {
        let mut metrics = ControllerMetrics::default();
        metrics.congestion_window = self.window();
        metrics.bandwidth_estimate = Some(8 * self.rate.per_second);
        if self.delay.current > 0.0 {
            metrics.pacing_rate = Some(self.pace().0 as u64);
        }
        metrics
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(self.clone())
    }

    fn initial_window(&self) -> u64 {
        (FIRST_PACKETS * self.mtu) as u64
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
