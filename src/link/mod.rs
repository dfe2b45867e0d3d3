//! QUIC links: the layer between a node's messages and its datagrams.
//!
//! A [`Channel`] keeps one authenticated connection to one neighbour. A [`Speaker`] sends once to all the children that
//! share a medium. Like the node, they have no socket or thread.

#[cfg(not(feature = "quic"))]
mod absent;
#[cfg(feature = "quic")]
mod channel;
mod clock;
#[cfg(feature = "quic")]
mod config;
#[cfg(feature = "quic")]
mod congestion;
mod datagrams;
mod endpoint;
#[cfg(feature = "quic")]
mod group;
#[cfg(feature = "quic")]
mod hello;
mod label;
mod links;
#[cfg(feature = "quic")]
mod scope;
#[cfg(feature = "quic")]
mod session;
#[cfg(feature = "quic")]
mod stream;
#[cfg(feature = "quic")]
mod tls;

#[cfg(not(feature = "quic"))]
pub(crate) use absent::{Channel, Speaker};
#[cfg(feature = "quic")]
pub(crate) use channel::Channel;
pub(crate) use clock::Clock;
pub(crate) use datagrams::Datagrams;
pub use datagrams::Transmit;
pub use endpoint::Endpoint;
#[cfg(feature = "quic")]
pub(crate) use group::Speaker;
#[cfg(all(feature = "quic", feature = "sim"))]
pub(crate) use group::{Header, Key};
pub(crate) use label::{Label, is_for_group, is_quic};
pub(crate) use links::{Arrival, Link, Links};

use crate::manifest::Member;
use crate::protocol::Signer;
use core::net::SocketAddr;
use std::sync::Arc;

/// Bytes that a connection may buffer before its peer has proved who it is.
pub(crate) const STRANGER_WINDOW: usize = 64 << 10;
/// The most memory that a channel takes besides the messages in it: handshakes under way, and records of packets.
pub(crate) const CHANNEL_BYTES: usize = 1 << 20;

/// The same for either end of a group: the bundles that it holds, and what their repair takes.
pub(crate) const GROUP_BYTES: usize = 12 << 20;
/// A hundred years. The node's clock may jump further, and an `Instant` cannot.
#[cfg(feature = "quic")]
const LATEST_MS: u64 = 100 * 365 * 86_400_000;

/// What a channel is made for.
#[cfg_attr(not(feature = "quic"), allow(dead_code))]
pub(crate) struct Terms {
    pub signer: Signer,
    pub peer: Arc<Member>,
    /// The longest message.
    pub largest: usize,
    /// Bytes that the neighbour may have on their way here.
    pub receive_window: usize,
    /// The stated rate towards the neighbour, in kbit/s.
    pub rate: Option<u32>,
    /// Whether the neighbour has a group on which it may send to this node.
    pub hears_group: bool,
}

/// The two streams in each direction. Control messages never wait behind bulk data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Control = 0,
    Bulk = 1,
}

/// The groups of one link, for a carrier that must join one and choose the interface for the other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Groups {
    /// The neighbour sends to this address. Listen there, on the interface that leads to the neighbour.
    pub incoming: Option<SocketAddr>,
    /// This node sends to this address. The datagrams must leave by the interface that leads to the neighbour.
    pub outgoing: Option<SocketAddr>,
}

/// Where a datagram came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// The address that the carrier has for the neighbour.
    Usual,
    /// Another address.
    At(SocketAddr),
    /// The carrier does not say.
    Unknown,
}

/// What a channel has to tell its node.
#[cfg_attr(not(feature = "quic"), allow(dead_code))]
pub(crate) enum Notice {
    /// A new connection is in use. Whatever was sent on an earlier one may be lost.
    Connected,
    /// The connection has ended; for this reason, unless one end simply closed it.
    Disconnected(Option<String>),
    /// Short datagrams come from the neighbour, but not its calls.
    TooNarrow,
    /// The other end of a connection is not the neighbour.
    WrongKey,
    /// Somebody calls in the neighbour's name with another version of the protocol. That proves nothing.
    OtherVersion,
    /// A whole message.
    Message(Vec<u8>),
    /// What the neighbour has heard of this node's group, for the [`Speaker`].
    Feedback(Vec<u8>),
}

impl Notice {
    /// What to tell the operator of it.
    pub fn trouble(&self) -> Option<String> {
        Some(match self {
            Self::Disconnected(Some(why)) => format!("the connection was lost: {}", why.escape_debug()),
            Self::TooNarrow => "its short datagrams arrive, but none of the 1200 bytes that QUIC needs; \
                raise the path's MTU to 1280, or use transport = \"plain\""
                .into(),
            Self::WrongKey => "the other end lacks the key that the manifest lists".into(),
            Self::OtherVersion => "it speaks another version of the protocol; run the same release on both".into(),
            _ => return None,
        })
    }
}

/// Datagrams of one size for one address, end to end. The last may be shorter.
pub(crate) struct Batch {
    /// `None` for the address that the carrier has for the neighbour.
    pub address: Option<SocketAddr>,
    pub bytes: Vec<u8>,
    pub segment: usize,
}

/// How a channel is doing. Times are in milliseconds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Readings {
    pub is_connected: bool,
    /// Whether the neighbour has called with another version of the protocol since the last connection.
    pub has_other_version: bool,
    /// Whether the stack, too, has run out of data to send.
    pub is_idle: bool,
    /// Whether a group carries the bulk messages to the neighbour, and those from it.
    pub is_in_group: bool,
    pub hears_group: bool,
    /// The longest datagram that is known to get through.
    #[cfg_attr(not(feature = "quic"), allow(dead_code))]
    pub datagram: usize,
    pub round_trip: u64,
    /// Bytes a second that the neighbour has lately confirmed.
    pub rate: u64,
    /// The bytes that it has confirmed in all. It wraps.
    pub confirmed: u32,
    /// Bytes that may be in flight.
    pub window: u64,
    /// Bulk bytes that wait for their turn.
    pub backlog: usize,
    /// The same for control messages.
    pub control_backlog: usize,
    /// When bulk bytes last went out.
    pub wrote_at: u64,
    /// When bulk bytes last came.
    pub read_at: u64,
    /// When a datagram last came.
    pub touched_at: u64,
    /// When its group last carried data, for any child. A sibling can forge that, so it only lets a burst fill.
    pub group_busy_at: u64,
    /// How long the latest long message took to come, from its first byte to its last.
    pub message_time: u64,
    pub packets_sent: u64,
    pub packets_lost: u64,
}
