//! One direction of a virtual link: its rate, delay, queue and MTU.

use crate::crypto::Rng;

/// What IPv4 and UDP add to a datagram, and what IPv4 adds to each further fragment.
const HEADERS: usize = 28;
const FRAGMENT_HEADER: usize = 20;

/// What a virtual link is like, in each direction. The default carries anything at once.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Wire {
    /// In Mbit/s. Without one, the network file's rate for the link applies, if it states any.
    pub rate: Option<f64>,
    /// One way, in milliseconds.
    pub delay_ms: u64,
    /// What does not fit a queue of this many milliseconds is dropped. It always holds a few packets.
    pub queue_ms: u64,
    /// A longer datagram goes in fragments, and is lost if any of them is. Zero means no limit.
    pub mtu: usize,
    /// The chance that a packet is lost, besides that in [`Faults`].
    pub loss: f64,
}

impl Default for Wire {
    fn default() -> Self {
        Self { rate: None, delay_ms: 0, queue_ms: 100, mtu: 0, loss: 0.0 }
    }
}

impl Wire {
    /// A link with this rate in Mbit/s, this one-way delay, and an MTU of 1500.
    pub fn new(rate: f64, delay_ms: u64) -> Self {
        Self { rate: Some(rate), delay_ms, mtu: 1500, ..Self::default() }
    }

    /// Its rate and queue alone.
    pub(super) fn without_losses(self) -> Self {
        Self { delay_ms: 0, loss: 0.0, ..self }
    }
}

pub(super) enum Fate {
    Arrives { at: u64 },
    Lost,
    Overflows,
}

#[derive(Default)]
pub(super) struct Queue {
    /// When it will be empty, in milliseconds.
    free_at: f64,
}

impl Queue {
    const FEWEST_PACKETS: f64 = 8.0;

    /// Offers a datagram of `len` bytes. `loss` is a further chance for each packet.
    pub fn offer(&mut self, wire: &Wire, len: usize, loss: f64, now: u64, rng: &mut Rng) -> Fate {
        let mtu = if wire.mtu > HEADERS { wire.mtu } else { usize::MAX };
        let (mut left, mut is_lost) = (len + HEADERS - FRAGMENT_HEADER, false);
        self.free_at = self.free_at.max(now as f64);
        while left > 0 {
            let part = left.min(mtu - FRAGMENT_HEADER);
            left -= part;
            if let Some(rate) = wire.rate {
                let time_of = |bytes: usize| bytes as f64 * 8e-3 / rate;
                if self.free_at - now as f64 > (wire.queue_ms as f64).max(Self::FEWEST_PACKETS * time_of(1500)) {
                    return Fate::Overflows;
                }
                self.free_at += time_of(part + FRAGMENT_HEADER);
            }
            is_lost |= rng.chance(1.0 - (1.0 - loss) * (1.0 - wire.loss));
        }
        if is_lost { Fate::Lost } else { Fate::Arrives { at: (self.free_at as u64).saturating_add(wire.delay_ms) } }
    }
}

/// The chance of each fault, per datagram and link.
#[derive(Clone, Copy, Debug, Default)]
#[allow(missing_docs)]
pub struct Faults {
    pub loss: f64,
    pub duplicate: f64,
    /// A delay of up to 8 ms, which lets later datagrams overtake.
    pub reorder: f64,
    /// One flipped bit.
    pub corrupt: f64,
}

impl Faults {
    /// What arrives of a datagram that is not lost, each copy with its further delay.
    pub(super) fn spoil(&self, bytes: Vec<u8>, rng: &mut Rng) -> Vec<(u64, Vec<u8>)> {
        let (copy, mut arrivals) = (rng.chance(self.duplicate).then(|| bytes.clone()), Vec::new());
        for mut bytes in copy.into_iter().chain([bytes]) {
            if rng.chance(self.corrupt) && !bytes.is_empty() {
                let bit = rng.below(8 * bytes.len());
                bytes[bit / 8] ^= 1 << (bit % 8);
            }
            arrivals.push((if rng.chance(self.reorder) { 1 + rng.below(8) as u64 } else { 0 }, bytes));
        }
        arrivals
    }
}
