//! One UDP socket that never blocks, with batched calls where the system has them.

use super::addresses::canonical;
use noq_udp::{BATCH_SIZE, RecvMeta, UdpSocketState};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use socket2::{Domain, InterfaceIndexOrAddress, SockRef, Type};
use std::collections::BTreeMap;
use std::io::{self, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

/// What is asked of the system for each direction. It grants what it may.
const BUFFER_BYTES: usize = 4 << 20;
/// Room for one datagram, or for many that the system has joined.
const SLOT_BYTES: usize = 1 << 16;
const SLOTS: usize = if BATCH_SIZE < 16 { BATCH_SIZE } else { 16 };
/// Senders whose choice of address is remembered. Each datagram renews its sender's, so forgetting costs little.
const CALLERS: usize = 4096;

/// Linux's number for this option, which `libc` lacks on some targets.
const IP_UNICAST_IF: libc::c_int = 50;

/// QUIC sets this bit in its first byte, and no plain message does.
pub fn is_quic(datagram: &[u8]) -> bool {
    datagram.first().is_some_and(|flags| flags & 0x40 != 0)
}

/// Whether the system may cut and join datagrams. `SNC_OFFLOAD=0` is for drivers and emulators that get that wrong.
fn may_offload() -> bool {
    std::env::var_os("SNC_OFFLOAD").is_none_or(|value| value != "0")
}

pub type Taker<'a> = dyn FnMut(SocketAddr, Option<u32>, &[u8]) + 'a;

pub fn wildcard(is_ipv6: bool, port: u16) -> SocketAddr {
    if is_ipv6 { (Ipv6Addr::UNSPECIFIED, port).into() } else { (Ipv4Addr::UNSPECIFIED, port).into() }
}

pub struct Socket {
    socket: UdpSocket,
    state: UdpSocketState,
    may_offload: bool,
    pub local: SocketAddr,
    slots: Vec<u8>,
    may_fragment: bool,
    /// On a wildcard socket: the address that each sender last called, and so expects its answer from.
    called: BTreeMap<SocketAddr, IpAddr>,
}

impl Socket {
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        Self::open(address, false)
    }

    /// For a group's port, on which other nodes of this machine may listen too.
    pub fn bind_shared(group: SocketAddr) -> io::Result<Self> {
        Self::open(wildcard(group.is_ipv6(), group.port()), true)
    }

    /// For sending to a group by the interface with this index. What it sends does not come back to this machine.
    pub fn for_speaking(group: SocketAddr, interface: u32) -> io::Result<Self> {
        let speaker = Self::bind(wildcard(group.is_ipv6(), 0))?;
        let socket = SockRef::from(&speaker.socket);
        if group.is_ipv6() {
            socket.set_multicast_if_v6(interface)?;
            socket.set_multicast_loop_v6(false)?;
        } else {
            let any = libc::in_addr { s_addr: 0 };
            let request =
                libc::ip_mreqn { imr_multiaddr: any, imr_address: any, imr_ifindex: interface as libc::c_int };
            speaker.set_option(libc::IPPROTO_IP, libc::IP_MULTICAST_IF, request);
            // This one steers broadcasts, and takes the index in the network's byte order.
            speaker.set_option(libc::IPPROTO_IP, IP_UNICAST_IF, interface.to_be());
            socket.set_multicast_loop_v4(false)?;
            socket.set_broadcast(true)?;
        }
        Ok(speaker)
    }

    /// Joins a group on the interface with this index. A broadcast address needs no joining.
    pub fn join(&self, group: IpAddr, interface: u32) -> io::Result<()> {
        let socket = SockRef::from(&self.socket);
        let joined = match group {
            IpAddr::V4(group) if group.is_multicast() => {
                socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(interface))
            }
            IpAddr::V4(_) => Ok(()),
            IpAddr::V6(group) => socket.join_multicast_v6(&group, interface),
        };
        joined.or_else(|cause| if cause.kind() == io::ErrorKind::AddrInUse { Ok(()) } else { Err(cause) })
    }

    fn open(address: SocketAddr, is_shared: bool) -> io::Result<Self> {
        let socket = socket2::Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        socket.set_reuse_address(is_shared)?;
        if address.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        socket.bind(&address.into())?;
        _ = socket.set_recv_buffer_size(BUFFER_BYTES);
        _ = socket.set_send_buffer_size(BUFFER_BYTES);
        let socket = UdpSocket::from(socket);
        let (state, local) = (UdpSocketState::new((&socket).into())?, socket.local_addr()?);
        let opened = Self {
            socket,
            state,
            may_offload: may_offload(),
            local,
            slots: vec![0; SLOTS * SLOT_BYTES],
            may_fragment: false,
            called: BTreeMap::new(),
        };
        opened.limit_joining();
        Ok(opened)
    }

    /// Each new `state` has the system join datagrams.
    fn limit_joining(&self) {
        #[cfg(any(target_os = "linux", target_os = "android"))]
        if !self.may_offload {
            self.set_option(libc::SOL_UDP, libc::UDP_GRO, 0);
        }
    }

    /// Bytes of datagrams that fit the receive buffer. The kernel's bookkeeping takes more than half of it.
    pub fn capacity(&self) -> io::Result<usize> {
        Ok(SockRef::from(&self.socket).recv_buffer_size()? * 2 / 5)
    }

    /// Whether at least half of the send buffer is free.
    pub fn has_room(&self) -> bool {
        poll(&mut [PollFd::new(self, PollFlags::OUT)], Some(&Timespec::default())).is_ok_and(|ready| ready > 0)
    }

    #[allow(unsafe_code)]
    fn set_option<T: Copy>(&self, level: libc::c_int, name: libc::c_int, value: T) {
        let len = size_of_val(&value) as libc::socklen_t;
        // SAFETY: the socket is open, and the pointer and the length are those of `value`.
        unsafe { libc::setsockopt(self.socket.as_raw_fd(), level, name, (&raw const value).cast(), len) };
    }

    /// Plain links need fragments, and QUIC must not have them (RFC 9000, section 14).
    fn allow_fragments(&mut self, is_allowed: bool) {
        if std::mem::replace(&mut self.may_fragment, is_allowed) == is_allowed {
            return;
        }
        if self.local.is_ipv4() {
            let mode = if is_allowed { libc::IP_PMTUDISC_WANT } else { libc::IP_PMTUDISC_PROBE };
            self.set_option(libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, mode);
        } else {
            let mode = if is_allowed { libc::IPV6_PMTUDISC_WANT } else { libc::IPV6_PMTUDISC_PROBE };
            self.set_option(libc::IPPROTO_IPV6, libc::IPV6_MTU_DISCOVER, mode);
            self.set_option(libc::IPPROTO_IPV6, libc::IPV6_DONTFRAG, libc::c_int::from(!is_allowed));
        }
    }

    /// Sends the first datagrams of `bytes`, which have `segment` bytes each, in one call. Returns how many bytes that was.
    pub fn send(&mut self, destination: SocketAddr, bytes: &[u8], segment: usize) -> io::Result<usize> {
        self.allow_fragments(!is_quic(bytes));
        let segments = if self.may_offload { self.state.max_gso_segments().get() } else { 1 };
        let contents = &bytes[..bytes.len().min(segment.max(1) * segments)];
        let (segment_size, src_ip) =
            ((segment < contents.len()).then_some(segment), self.called.get(&destination).copied());
        let transmit = noq_udp::Transmit { destination, ecn: None, contents, segment_size, src_ip };
        match self.state.try_send((&self.socket).into(), &transmit) {
            Ok(()) => Ok(contents.len()),
            Err(cause)
                if src_ip.is_some()
                    && cause.kind() != io::ErrorKind::WouldBlock
                    && !noq_udp::is_msg_size_err(&cause) =>
            {
                // That address is gone. The batched calls take such an error for a lack of offloading, so they start afresh.
                self.called.remove(&destination);
                self.state = UdpSocketState::new((&self.socket).into())?;
                self.limit_joining();
                self.may_fragment = false;
                self.send(destination, bytes, segment)
            }
            Err(cause) => Err(cause),
        }
    }

    /// Takes some of the datagrams that have come, each with its sender and the index of its interface. Returns
    /// whether more may be waiting.
    pub fn receive(&mut self, take: &mut Taker) -> io::Result<bool> {
        let mut slots: Vec<_> = self.slots.chunks_mut(SLOT_BYTES).map(IoSliceMut::new).collect();
        let mut about = [RecvMeta::default(); SLOTS];
        let count = self.state.recv((&self.socket).into(), &mut slots, &mut about)?;
        for (slot, about) in slots.iter().zip(&about).take(count) {
            let from = canonical(about.addr);
            if let Some(called) =
                about.dst_ip.filter(|called| !called.is_multicast() && self.local.ip().is_unspecified())
            {
                if self.called.len() == CALLERS {
                    self.called.clear();
                }
                self.called.insert(from, called);
            }
            for datagram in slot[..about.len].chunks(about.stride.max(1)) {
                take(from, about.interface_index, datagram);
            }
        }
        Ok(count == SLOTS)
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_offloading_each_datagram_has_a_call_of_its_own() {
        let bind = || Socket::bind(SocketAddr::from(([127, 0, 0, 1], 0))).unwrap();
        let (mut sender, mut receiver) = (bind(), bind());
        sender.may_offload = false;
        assert_eq!(sender.send(receiver.local, &[0x40; 300], 100).unwrap(), 100);
        poll(&mut [PollFd::new(&receiver, PollFlags::IN)], Some(&Timespec { tv_sec: 10, tv_nsec: 0 })).unwrap();
        let mut lengths = Vec::new();
        receiver.receive(&mut |_, _, datagram| lengths.push(datagram.len())).unwrap();
        assert_eq!(lengths, [100]);
    }
}
