//! A node's links: addresses, and how each link is doing.

use super::call::{call, constant, non_null, put};
use super::*;
use crate::network::NodeId;
use core::mem::MaybeUninit;
use core::net::{Ipv6Addr, SocketAddr, SocketAddrV6};

/// A UDP address. The node only compares it and hands it back, so another carrier may put in what it likes.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct snc_address {
    /// An IPv6 address, or an IPv4 address as ::ffff:a.b.c.d.
    pub ip: [u8; 16],
    /// The scope of a link-local address, or 0.
    pub scope: u32,
    /// In the host's byte order. 0 means that there is no address.
    pub port: u16,
}

impl snc_address {
    pub(super) fn get(&self) -> Option<SocketAddr> {
        let mut address = SocketAddr::V6(SocketAddrV6::new(Ipv6Addr::from(self.ip), self.port, 0, self.scope));
        address.set_ip(address.ip().to_canonical());
        (self.port != 0).then_some(address)
    }

    pub(super) fn new(address: SocketAddr) -> Self {
        match address {
            SocketAddr::V4(v4) => Self { ip: v4.ip().to_ipv6_mapped().octets(), scope: 0, port: v4.port() },
            SocketAddr::V6(v6) => Self { ip: v6.ip().octets(), scope: v6.scope_id(), port: v6.port() },
        }
    }
}

/// What snc_node_link reads. snc_node_counter has the counts.
#[repr(u32)]
#[non_exhaustive]
pub enum snc_link_property {
    /// The snc_link_state.
    SNC_LINK_STATE = 1,
    /// 1 if the neighbour is a parent.
    SNC_LINK_IS_PARENT = 2,
    /// 1 if the link is QUIC. A plain one needs IP fragments.
    SNC_LINK_IS_QUIC = 3,
    /// Frames over the last second or so, in bits a second.
    SNC_LINK_RATE = 4,
    /// The round trip in milliseconds, or 0 if it is not known.
    SNC_LINK_ROUND_TRIP_MS = 5,
    /// Of what this node has sent, how much was lost, in millionths.
    SNC_LINK_LOSS_PPM = 6,
}

/// Where a link stands. Later versions may add more.
#[repr(u32)]
#[non_exhaustive]
pub enum snc_link_state {
    /// Nothing has come from the neighbour, or nothing lately.
    SNC_LINK_DOWN = 1,
    /// It works.
    SNC_LINK_UP = 2,
    /// A parent is heard, but the node goes without its frames.
    SNC_LINK_ABSENT = 3,
    /// A child is heard, but does not keep up.
    SNC_LINK_LAGGING = 4,
    /// The neighbour is convicted.
    SNC_LINK_CONVICTED = 5,
    /// Convictions have cut a parent off from every source.
    SNC_LINK_CUT_OFF = 6,
}

/// Reads an snc_link_property of the link with a neighbour.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_link(
    node: Option<&snc_node>,
    neighbour: u64,
    property: u32,
    value: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    use snc_link_property::*;
    call(error, || {
        non_null!(node, value);
        let link = node
            .node
            .link_health(NodeId(neighbour))
            .ok_or_else(|| error!(Invalid, "node {neighbour} is not a neighbour"))?;
        let values = [
            (SNC_LINK_STATE as u32, link.state as u64),
            (SNC_LINK_IS_PARENT as u32, link.is_parent.into()),
            (SNC_LINK_IS_QUIC as u32, link.is_quic.into()),
            (SNC_LINK_RATE as u32, link.rate),
            (SNC_LINK_ROUND_TRIP_MS as u32, link.round_trip_ms),
            (SNC_LINK_LOSS_PPM as u32, link.loss_ppm),
        ];
        put(value, constant(property, &values, "property")?)
    })
}
