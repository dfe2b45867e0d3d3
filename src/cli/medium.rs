//! The sockets of groups: those on which the neighbours send, and the node's own.

use crate::socket::Socket;
use snc::node::{Groups, Transmit};
use socket2::{InterfaceIndexOrAddress, SockRef};
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

/// The gap between two looks at the interfaces, which come late, go away and return.
const RECHECK: Duration = Duration::from_secs(2);

/// The default leaves the choice to the routing table.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Interface {
    index: u32,
    ipv4: Option<Ipv4Addr>,
}

fn any(like: SocketAddr) -> IpAddr {
    if like.is_ipv6() { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() }
}

/// The address from which this machine would send to that one. Nothing is sent.
fn source_towards(address: SocketAddr) -> io::Result<SocketAddr> {
    let socket = UdpSocket::bind((any(address), 0))?;
    socket.connect(address)?;
    socket.local_addr()
}

fn interface_of(local: SocketAddr, all: &[if_addrs::Interface]) -> Interface {
    let index = match local {
        SocketAddr::V6(v6) if v6.scope_id() != 0 => v6.scope_id(),
        _ => all.iter().find(|it| it.ip() == local.ip()).and_then(|it| it.index).unwrap_or(0),
    };
    let addresses = all.iter().filter(|it| it.index == Some(index)).map(if_addrs::Interface::ip);
    let mut ipv4 = [local.ip()].into_iter().chain(addresses).filter(|ip| !ip.is_unspecified());
    Interface { index, ipv4: ipv4.find_map(|ip| if let IpAddr::V4(ip) = ip { Some(ip) } else { None }) }
}

fn open_speaker(group: SocketAddr, interface: Interface) -> io::Result<Socket> {
    // An IPv4 datagram for a group leaves by the interface that has its source address.
    let local = interface.ipv4.filter(|_| group.is_ipv4()).map_or(any(group), IpAddr::V4);
    let socket = Socket::bind((local, 0).into())?;
    if group.is_ipv6() {
        SockRef::from(&socket).set_multicast_if_v6(interface.index)?;
    } else {
        SockRef::from(&socket).set_broadcast(true)?;
    }
    Ok(socket)
}

fn join(socket: &Socket, group: IpAddr, interface: Interface) -> io::Result<()> {
    let (socket, index) = (SockRef::from(socket), interface.index);
    let joined = match group {
        IpAddr::V4(group) if group.is_multicast() => {
            socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(index))
        }
        IpAddr::V4(_) => Ok(()),
        IpAddr::V6(group) => socket.join_multicast_v6(&group, index),
    };
    joined.or_else(|cause| if cause.kind() == io::ErrorKind::AddrInUse { Ok(()) } else { Err(cause) })
}

#[derive(Default)]
pub struct Medium {
    /// By the wildcard address and port that each listens on.
    pub listeners: BTreeMap<SocketAddr, Socket>,
    speaker: Option<(Interface, Socket)>,
    checked_at: Option<Instant>,
    /// What has gone wrong, so that each is logged once.
    troubles: BTreeSet<String>,
}

impl Medium {
    /// Follows the groups of these links, each with its neighbour's address if that is known. `own` is the node's.
    pub fn refresh(&mut self, links: impl Iterator<Item = (Groups, Option<SocketAddr>)>, own: SocketAddr) {
        if self.checked_at.is_some_and(|at| at.elapsed() < RECHECK) {
            return;
        }
        self.checked_at = Some(Instant::now());
        let links = Vec::from_iter(links.filter(|(groups, _)| *groups != Groups::default()));
        let all = if links.is_empty() { Vec::new() } else { if_addrs::get_if_addrs().unwrap_or_default() };
        let mut children = BTreeMap::<_, usize>::new();
        for (groups, address) in links {
            let interface = interface_of(address.and_then(|it| source_towards(it).ok()).unwrap_or(own), &all);
            if let Some(group) = groups.incoming
                && let Err(cause) = self.listen(group, interface)
            {
                self.warn(format!("cannot join the group {group}: {cause}; trying on"));
            }
            if let Some(group) = groups.outgoing {
                *children.entry((group, interface)).or_default() += 1;
            }
        }
        // Children behind any other interface hear nothing, and are served on their own links.
        let Some(((group, interface), _)) = children.into_iter().max_by_key(|(_, count)| *count) else { return };
        if self.speaker.as_ref().is_none_or(|(known, _)| *known != interface) {
            match open_speaker(group, interface) {
                Ok(socket) => self.speaker = Some((interface, socket)),
                Err(cause) => self.warn(format!("cannot send to the group {group}: {cause}; trying on")),
            }
        }
    }

    fn listen(&mut self, group: SocketAddr, interface: Interface) -> io::Result<()> {
        let local = SocketAddr::new(any(group), group.port());
        if let std::collections::btree_map::Entry::Vacant(place) = self.listeners.entry(local) {
            place.insert(Socket::bind_shared(local)?);
        }
        join(&self.listeners[&local], group.ip(), interface)
    }

    fn warn(&mut self, line: String) {
        if self.troubles.insert(line.clone()) {
            note!("{line}");
        }
    }

    /// What finds no room counts as lost, and slows the group down.
    pub fn send(&mut self, batch: &Transmit) {
        let (Some(group), Some((_, socket)), mut rest) = (batch.address(), &mut self.speaker, batch.bytes()) else {
            return;
        };
        while !rest.is_empty() {
            match socket.send(group, rest, batch.segment_size()) {
                Ok(len) => rest = &rest[len..],
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => return,
                Err(cause) => return self.warn(format!("cannot send to the group {group}: {cause}; trying on")),
            }
        }
    }
}
