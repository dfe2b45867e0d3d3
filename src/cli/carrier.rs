//! UDP, over IPv4 or IPv6.

use snc::network::{Member, Network, NodeId};
use snc::node::{Node, Transmit};
use snc::wire::Sizes;
use snc::{Error, ErrorKind, Result};
use std::collections::BTreeMap;
use std::io::ErrorKind::{ConnectionRefused, Interrupted, TimedOut, WouldBlock};
use std::net::{SocketAddr, ToSocketAddrs, UdpSocket};
use std::path::Path;
use std::time::Duration;

pub fn check_size(sizes: &Sizes) -> Result<()> {
    let (largest, most) = (sizes.largest, Sizes::UDP_PAYLOAD);
    let fix = "lower block_size, generation_size or challenges, or use log-pip; `snc plan --mtu 65535` gives the largest block";
    if largest <= most {
        Ok(())
    } else {
        Err(invalid!("a frame of up to {largest} bytes is too large for UDP, which carries {most}; {fix}"))
    }
}

/// A network with addresses is meant for UDP. One without may have another carrier, and gets a warning.
pub fn check_fits_udp(network: &Network, path: &Path) -> Result<()> {
    let fits = check_size(&Sizes::of_network(network)).map_err(|cause| cause.at(path.display()));
    if network.nodes().iter().all(|node| node.address.is_empty()) {
        fits.unwrap_or_else(|cause| note!("warning: {cause}"));
        Ok(())
    } else {
        fits
    }
}

fn resolve(address: &str) -> Result<Vec<SocketAddr>> {
    let found = address.to_socket_addrs().map(Iterator::collect);
    found.map_err(|cause| {
        invalid!("the address {address:?} is not usable ({cause}); write it as 127.0.0.1:7001 or [::1]:7001")
    })
}

pub fn address_of(member: &Member) -> Result<&str> {
    let name = &member.name;
    Some(&member.address[..]).filter(|address| !address.is_empty()).ok_or_else(|| {
        invalid!(
            "{name:?} has no address; put one such as address = \"127.0.0.1:7001\" in its table in the network file"
        )
    })
}

pub struct Carrier {
    socket: UdpSocket,
    local: SocketAddr,
    addresses: BTreeMap<NodeId, SocketAddr>,
    senders: BTreeMap<SocketAddr, NodeId>,
    buffer: Vec<u8>,
    warned: bool,
}

impl Carrier {
    /// The most datagrams taken in before the node gets a turn.
    const BURST: usize = 1024;

    fn failed(&self) -> impl Fn(std::io::Error) -> Error + use<> {
        let local = self.local;
        move |cause| Error::new(ErrorKind::System, format!("the socket at {local}: {cause}"))
    }

    pub fn bind(address: &str) -> Result<Self> {
        let cannot = |cause| invalid!("cannot listen on {address}: {cause}");
        let socket = UdpSocket::bind(&resolve(address)?[..]).map_err(cannot)?;
        // The system grants what it may, and the node's window is sized by what it granted.
        _ = socket2::SockRef::from(&socket).set_recv_buffer_size(4 << 20);
        let (local, buffer) = (socket.local_addr().map_err(cannot)?, vec![0; 1 << 16]);
        Ok(Self { socket, local, addresses: BTreeMap::new(), senders: BTreeMap::new(), buffer, warned: false })
    }

    /// Bytes of datagrams that fit the receive buffer. The kernel's bookkeeping takes more than half of it.
    pub fn capacity(&self) -> Result<usize> {
        Ok(socket2::SockRef::from(&self.socket).recv_buffer_size().map_err(self.failed())? * 2 / 5)
    }

    /// Looks up the node's neighbours.
    pub fn connect(&mut self, node: &Node) -> Result<()> {
        let reachable = |address: SocketAddr| match address {
            SocketAddr::V4(v4) if self.local.is_ipv6() && self.local.ip().is_unspecified() => {
                Some((v4.ip().to_ipv6_mapped(), v4.port()).into())
            }
            _ => (address.is_ipv6() == self.local.is_ipv6()).then_some(address),
        };
        let find = |member: &std::sync::Arc<Member>| {
            let found = resolve(address_of(member)?)?.into_iter().find_map(reachable);
            let other = || {
                invalid!(
                    "{:?} is on the other IP version; use --bind [::]:{} to reach both",
                    member.name,
                    self.local.port()
                )
            };
            Ok((member.id, found.ok_or_else(other)?))
        };
        self.addresses =
            node.neighbours().filter_map(|id| node.directory().member(id)).map(find).collect::<Result<_>>()?;
        self.senders = self.addresses.iter().map(|(id, address)| (*address, *id)).collect();
        Ok(())
    }

    /// A datagram that cannot be sent counts as lost, since routes come back.
    pub fn send(&mut self, transmit: &Transmit) {
        if let Some(address) = self.addresses.get(&transmit.to())
            && let Err(cause) = self.socket.send_to(transmit.bytes(), address)
            && !std::mem::replace(&mut self.warned, true)
        {
            note!("cannot send to {address}: {cause}; trying on");
        }
    }

    /// Waits up to `wait` for a datagram, then takes all that have come.
    pub fn receive(&mut self, wait: Duration, mut take: impl FnMut(Option<NodeId>, &[u8])) -> Result<()> {
        self.socket.set_read_timeout(Some(wait).filter(|wait| !wait.is_zero())).map_err(self.failed())?;
        for taken in 0..Self::BURST {
            if taken == usize::from(!wait.is_zero()) {
                self.socket.set_nonblocking(true).map_err(self.failed())?;
            }
            match self.socket.recv_from(&mut self.buffer) {
                Ok((len, from)) => take(self.senders.get(&from).copied(), &self.buffer[..len]),
                Err(cause) if matches!(cause.kind(), WouldBlock | TimedOut | Interrupted | ConnectionRefused) => break,
                Err(cause) => return Err(self.failed()(cause)),
            }
        }
        self.socket.set_nonblocking(false).map_err(self.failed())
    }
}
