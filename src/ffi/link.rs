//! A node's links: addresses, and how each link is doing.

use super::call::{Buffer, Outcome, call, constant, non_null, nothing, put};
use super::*;
use crate::manifest::NodeId;
use crate::node::{Groups, Transmit};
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

/// The groups of one link. A port of 0 means that there is none.
///
/// A datagram for the node's own group has the receiver SNC_BROADCAST, and the group's address. If the program does
/// not carry groups, each child is served on its own link, and the parent's log says so.
#[repr(C)]
pub struct snc_groups {
    /// The neighbour sends to this multicast or broadcast address. Listen there, on the interface that leads to the
    /// neighbour, and pass on what comes like any other datagram.
    pub incoming: snc_address,
    /// This node sends to this address. The datagrams must leave by the interface that leads to the neighbour.
    pub outgoing: snc_address,
}

impl snc_groups {
    pub(super) fn new(groups: Groups) -> Self {
        let [incoming, outgoing] =
            [groups.incoming, groups.outgoing].map(|it| it.map(snc_address::new).unwrap_or_default());
        Self { incoming, outgoing }
    }
}

/// The datagram that did not fit the caller's buffer.
#[derive(Default)]
pub(super) struct Unsent(pub Option<Transmit>);

impl Unsent {
    /// Writes it out, or else the one that `next` gives.
    pub fn hand_over(
        &mut self,
        next: impl FnOnce() -> crate::Result<Option<Transmit>>,
        buffer: Buffer<u8>,
        to: &mut MaybeUninit<u64>,
        address: &mut MaybeUninit<snc_address>,
    ) -> Outcome<()> {
        if self.0.is_none() {
            self.0 = next()?;
        }
        buffer.fill(self.0.as_ref().ok_or_else(nothing)?.bytes())?;
        let transmit = self.0.take().ok_or_else(nothing)?;
        put(address, transmit.address().map(snc_address::new).unwrap_or_default())?;
        put(to, transmit.to().0)
    }
}

/// Writes the groups of the link with a neighbour. Ask again after a new epoch, or a new link.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_node_groups(
    node: Option<&snc_node>,
    neighbour: u64,
    groups: Option<&mut MaybeUninit<snc_groups>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(node, groups);
        put(groups, snc_groups::new(node.node.groups(NodeId(neighbour))))
    })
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
    /// 1 if its frames go by the parent's group.
    SNC_LINK_IS_IN_GROUP = 7,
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
            (SNC_LINK_IS_IN_GROUP as u32, link.is_in_group.into()),
        ];
        put(value, constant(property, &values, "property")?)
    })
}
