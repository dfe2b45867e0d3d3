//! UDP between a node and its neighbours, over IPv4 and IPv6 at once. Nothing here blocks but the wait for work.

use crate::addresses::{self, Whereabouts, canonical};
use crate::nap::Nap;
use crate::socket::Socket;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use snc::network::{NodeId, Transport};
use snc::node::{LinkState, Node, Transmit};
use snc::{Error, ErrorKind, Result};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How long the start waits for names, before it goes on without them.
const FIRST_LOOKUP: Duration = Duration::from_millis(300);
/// The most receive calls before the node gets a turn.
const CALLS_PER_TURN: usize = 64;
/// Batches that may wait for room in a socket. Past that the oldest count as lost.
const BACKLOG: usize = 256;

/// Ends the carrier's wait from another thread.
#[derive(Clone)]
pub struct Bell(Arc<UnixStream>);

impl Bell {
    pub fn ring(&self) {
        // If it is full, it has been rung already.
        _ = (&*self.0).write(&[0]);
    }
}

pub struct Carrier {
    /// One for each IP version in use. The first is at the node's own address.
    sockets: Vec<Socket>,
    local: SocketAddr,
    neighbours: BTreeMap<NodeId, Whereabouts>,
    backlog: VecDeque<(SocketAddr, Transmit)>,
    has_plain_links: bool,
    /// The neighbours that a send has failed for.
    warned: BTreeSet<NodeId>,
    bell: Bell,
    ear: UnixStream,
    nap: Nap,
}

fn failed(cause: io::Error) -> Error {
    Error::new(ErrorKind::System, format!("the socket: {cause}"))
}

fn wildcard(is_ipv6: bool, port: u16) -> SocketAddr {
    if is_ipv6 { (Ipv6Addr::UNSPECIFIED, port).into() } else { (Ipv4Addr::UNSPECIFIED, port).into() }
}

/// With `is_public`, the address is the one that others use, which need not be one of this machine's.
fn listen(address: &str, is_public: bool) -> Result<Socket> {
    let cannot = |cause: io::Error| invalid!("cannot listen on {address}: {cause}");
    let (host, port) = if address.is_empty() { ("0.0.0.0", 0) } else { addresses::split(address)? };
    let patience = if is_public { FIRST_LOOKUP } else { Duration::MAX };
    let found = addresses::look_up(host, port, 0).recv_timeout(patience).unwrap_or(Err(io::ErrorKind::TimedOut.into()));
    let mut failure = io::Error::from(io::ErrorKind::AddrNotAvailable);
    for candidate in found.unwrap_or_else(|cause| {
        failure = cause;
        Vec::new()
    }) {
        match Socket::bind(candidate) {
            Ok(socket) => return Ok(socket),
            Err(cause) if cause.kind() == io::ErrorKind::AddrInUse => return Err(cannot(cause)),
            Err(cause) => failure = cause,
        }
    }
    if !is_public {
        return Err(cannot(failure));
    }
    note!("{address} is not an address of this machine, so the node listens on port {port} of all that it has");
    Socket::bind(wildcard(false, port)).map_err(cannot)
}

impl Carrier {
    /// Listens on `bind`, or else on the node's public address, which may be empty.
    pub fn bind(bind: Option<&str>, public: &str) -> Result<Self> {
        let (bell, ear) = UnixStream::pair().map_err(failed)?;
        bell.set_nonblocking(true).and_then(|()| ear.set_nonblocking(true)).map_err(failed)?;
        let mut sockets = vec![listen(bind.unwrap_or(public), bind.is_none())?];
        let local = sockets[0].local;
        if local.ip().is_unspecified() {
            sockets.extend(Socket::bind(wildcard(local.is_ipv4(), local.port())));
        }
        let (neighbours, backlog, warned) = Default::default();
        Ok(Self {
            sockets,
            local,
            neighbours,
            backlog,
            has_plain_links: true,
            warned,
            bell: Bell(bell.into()),
            ear,
            nap: Nap::new(),
        })
    }

    pub fn bell(&self) -> Bell {
        self.bell.clone()
    }

    /// Bytes of datagrams that the system holds for the node.
    pub fn capacity(&self) -> Result<usize> {
        self.sockets[0].capacity().map_err(failed)
    }

    /// Starts looking for the node's neighbours. `overrides` replace the manifest's addresses, by name.
    pub fn connect(&mut self, node: &Node, overrides: &[(String, String)]) -> Result<()> {
        self.neighbours.clear();
        self.backlog.clear();
        self.has_plain_links = node.member().transport == Transport::Plain;
        for member in node.neighbours().filter_map(|id| node.directory().member(id)) {
            let given = overrides.iter().rfind(|(name, _)| *name == member.name);
            let address = given.map_or(&member.address, |(_, address)| address);
            let is_first_version = node.manifest().version() == snc::wire::VERSION;
            if address.is_empty() && (is_first_version || node.member().address.is_empty()) {
                let advice = "put one such as address = \"127.0.0.1:7001\" in its table in the network file";
                if is_first_version {
                    return Err(invalid!("{:?} has no address; {advice}", member.name));
                }
                note!("warning: neither this node nor {:?} has an address, so neither can call; {advice}", member.name);
            }
            self.has_plain_links |= member.transport == Transport::Plain;
            self.neighbours.insert(member.id, Whereabouts::new(address, self.local));
        }
        let deadline = Instant::now() + FIRST_LOOKUP;
        for whereabouts in self.neighbours.values_mut() {
            whereabouts.settle(deadline);
        }
        for socket in std::mem::take(&mut self.sockets) {
            self.sockets.push(socket.fitted(self.has_plain_links).map_err(failed)?);
        }
        Ok(())
    }

    /// Follows names that have begun to resolve, or have moved.
    pub fn refresh(&mut self, node: &Node) {
        for (id, whereabouts) in &mut self.neighbours {
            whereabouts.refresh(node.link_health(*id).is_some_and(|link| link.state != LinkState::Down));
        }
    }

    fn socket_for(&mut self, address: SocketAddr) -> io::Result<&Socket> {
        let at = self.sockets.iter().position(|socket| socket.local.is_ipv6() == address.is_ipv6());
        if at.is_none() {
            let bind = |port| Socket::bind(wildcard(address.is_ipv6(), port));
            let socket = bind(self.local.port()).or_else(|_| bind(0))?;
            self.sockets.push(socket.fitted(self.has_plain_links)?);
        }
        Ok(&self.sockets[at.unwrap_or(self.sockets.len() - 1)])
    }

    pub fn send(&mut self, transmit: Transmit) {
        let usual = || self.neighbours.get(&transmit.to())?.current;
        let Some(address) = transmit.address().or_else(usual) else { return };
        if self.backlog.len() == BACKLOG {
            self.backlog.pop_front();
        }
        self.nap.sent += transmit.bytes().len().div_ceil(transmit.segment_size().max(1)) as u32;
        self.backlog.push_back((address, transmit));
        self.flush();
    }

    /// A datagram that cannot be sent counts as lost, since routes come back.
    fn flush(&mut self) {
        while let Some((address, transmit)) = self.backlog.pop_front() {
            match self
                .socket_for(address)
                .and_then(|socket| socket.send(address, transmit.bytes(), transmit.segment_size()))
            {
                Ok(()) => {}
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {
                    return self.backlog.push_front((address, transmit));
                }
                // A probe for a larger MTU.
                Err(cause) if noq_udp::is_msg_size_err(&cause) && !self.has_plain_links => {}
                Err(cause) if self.warned.insert(transmit.to()) => {
                    note!("cannot send to {address}: {cause}; trying on")
                }
                Err(_) => {}
            }
        }
    }

    fn wait(&self, longest: Duration) -> io::Result<()> {
        let blocked = self.backlog.front().map(|(address, _)| address.is_ipv6());
        let mut watched = vec![PollFd::new(&self.ear, PollFlags::IN)];
        for socket in &self.sockets {
            let room = if blocked == Some(socket.local.is_ipv6()) { PollFlags::OUT } else { PollFlags::empty() };
            watched.push(PollFd::new(socket, PollFlags::IN | room));
        }
        match poll(&mut watched, Timespec::try_from(longest).ok().as_ref()) {
            Ok(_) if !watched[0].revents().is_empty() => (&self.ear).read(&mut [0; 256]).map(drop),
            Ok(_) | Err(rustix::io::Errno::INTR) => Ok(()),
            Err(cause) => Err(cause.into()),
        }
    }

    /// Waits up to `longest` for a datagram or the bell, then takes all that have come.
    pub fn receive(
        &mut self,
        longest: Duration,
        mut take: impl FnMut(Option<NodeId>, SocketAddr, &[u8]),
    ) -> Result<()> {
        if !longest.is_zero() {
            let began = Instant::now();
            // Plain links send in bursts that a socket's buffer may not hold for long.
            if !self.has_plain_links {
                self.nap.take();
            }
            self.wait(longest.saturating_sub(began.elapsed())).map_err(failed)?;
        }
        self.flush();
        let (neighbours, mut datagrams) = (&self.neighbours, 0);
        let mut take = |from: SocketAddr, datagram: &[u8]| {
            let from = canonical(from);
            datagrams += 1;
            take(neighbours.iter().find(|(_, known)| known.current == Some(from)).map(|(id, _)| *id), from, datagram);
        };
        for socket in &mut self.sockets {
            for _ in 0..CALLS_PER_TURN {
                // An error here is about an earlier datagram, or says that none is waiting.
                if !socket.receive(&mut take).unwrap_or(false) {
                    break;
                }
            }
        }
        self.nap.count(datagrams);
        Ok(())
    }
}
