//! How a node's links are doing, for its operator.

/// Where a link stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkState {
    /// Nothing has come from the neighbour, or nothing lately.
    Down = 1,
    /// It works.
    Up = 2,
    /// A parent is heard, but the node goes without its frames.
    Absent = 3,
    /// A child is heard, but does not keep up.
    Lagging = 4,
    /// The neighbour is convicted.
    Convicted = 5,
    /// Convictions have cut a parent off from every source.
    CutOff = 6,
}

impl LinkState {
    /// Every state by name.
    pub const NAMES: &[(&str, Self)] = &[
        ("down", Self::Down),
        ("up", Self::Up),
        ("absent", Self::Absent),
        ("lagging", Self::Lagging),
        ("convicted", Self::Convicted),
        ("cut_off", Self::CutOff),
    ];

    /// Its name.
    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize - 1].0
    }
}

/// One link at one moment. [`Node::counter`](crate::node::Node::counter) has the counts.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LinkHealth {
    /// Whether the neighbour is a parent.
    pub is_parent: bool,
    /// Whether the link is QUIC. A plain one needs IP fragments.
    pub is_quic: bool,
    /// Whether its frames go by the parent's group.
    pub is_in_group: bool,
    /// Where the link stands.
    pub state: LinkState,
    /// Frames over the last second or so, in bits a second.
    pub rate: u64,
    /// The round trip in milliseconds, or zero if it is not known.
    pub round_trip_ms: u64,
    /// Of what this node has sent, how much was lost, in millionths: packets on a QUIC link, frames on a plain one.
    pub loss_ppm: u64,
}

/// Measures the rate of frames.
#[derive(Default)]
pub(crate) struct Meter {
    since: u64,
    bytes: u64,
    rate: u64,
    /// All bytes so far.
    pub total: u64,
}

impl Meter {
    const SPAN_MS: u64 = 1000;

    pub fn add(&mut self, bytes: usize, now: u64) {
        if now >= self.since + Self::SPAN_MS {
            *self = Self { since: now, bytes: 0, rate: self.rate(now), total: self.total };
        }
        self.bytes += bytes as u64;
        self.total += bytes as u64;
    }

    pub fn rate(&self, now: u64) -> u64 {
        match now - self.since {
            ..Self::SPAN_MS => self.rate,
            span if span > 10 * Self::SPAN_MS => 0,
            span => self.bytes * 8000 / span,
        }
    }
}
