//! What carries one link: a QUIC channel, or plain datagrams.

use super::bounds::{BACKLOG_MS, LEAST_BACKLOG};
use super::context::Context;
use crate::Result;
use crate::link::{Channel, Readings, Terms};
use crate::network::{Manifest, NodeId, Transport};
use core::net::SocketAddr;

pub(super) enum Carrier {
    Plain(Plain),
    Quic(Box<Channel>),
}

pub(super) struct Plain {
    /// Where the neighbour's latest status came from, if that is not its usual address.
    pub address: Option<SocketAddr>,
    /// The stated rate, in bytes a second.
    rate: Option<u64>,
    /// When the frames sent so far will have left at that rate, in microseconds.
    free_at: u64,
}

impl Carrier {
    pub fn new(context: &mut Context, id: NodeId, lanes: usize, is_parent: bool) -> Result<Self> {
        let epoch = &context.epoch;
        let peer = epoch.verifier.directory().member(id).ok_or_else(|| error!(Invalid, "node {} is unknown", id.0))?;
        let rate = epoch.manifest.rates().of(epoch.me, id).filter(|_| !is_parent);
        if Manifest::transport(epoch.member(), peer) == Transport::Plain {
            return Ok(Self::Plain(Plain { address: None, rate: rate.map(|kbit| 125 * u64::from(kbit)), free_at: 0 }));
        }
        let largest = epoch.sizes.datagram.max(epoch.sizes.largest);
        let frames = if is_parent { (epoch.bounds.window * lanes).saturating_mul(epoch.sizes.frame) } else { 0 };
        let receive_window = frames.saturating_add(frames / 4).max(4 * largest + crate::link::STRANGER_WINDOW);
        let terms = Terms { signer: epoch.signer.clone(), peer: peer.clone(), largest, receive_window, rate };
        Ok(Self::Quic(Box::new(Channel::new(terms, &mut *context.options.entropy, context.now)?)))
    }

    /// Whether it delivers everything, in order, for as long as it stays connected.
    pub fn is_reliable(&self) -> bool {
        matches!(self, Self::Quic(_))
    }

    pub fn readings(&self) -> Readings {
        match self {
            Self::Plain(plain) => {
                Readings { is_connected: true, is_idle: true, rate: plain.rate.unwrap_or(0), ..Readings::default() }
            }
            Self::Quic(channel) => channel.readings(),
        }
    }

    /// Bytes of frames that should wait for it. `None` for a link that sends all at once.
    pub fn backlog_target(&self, round_bytes: usize) -> Option<usize> {
        let Readings { rate, window, round_trip, .. } = self.readings();
        // The window shows a rise before the rate does. But two of them would be seconds of delay on a slow link.
        let headroom = (window * BACKLOG_MS / round_trip.max(1)).min(2 * window);
        let target = (rate * BACKLOG_MS / 1000 + headroom).max(LEAST_BACKLOG).min(u64::from(u32::MAX / 2));
        (self.is_reliable() || rate > 0).then(|| (target as usize).max(2 * round_bytes))
    }

    /// When a paced plain link may take its next frame.
    pub fn free_at(&self) -> u64 {
        match self {
            Self::Plain(plain) => plain.free_at / 1000,
            Self::Quic(_) => 0,
        }
    }

    /// Counts a frame against a plain link's stated rate.
    pub fn pace(&mut self, bytes: usize, now: u64) {
        if let Self::Plain(Plain { rate: Some(rate), free_at, .. }) = self {
            // With a twentieth more for the headers of its fragments.
            let time = (bytes + bytes / 20) as u64 * 1_000_000 / *rate;
            *free_at = now.saturating_mul(1000).max(*free_at).saturating_add(time);
        }
    }
}
