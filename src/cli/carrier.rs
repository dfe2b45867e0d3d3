//! UDP between a node and its neighbours, over IPv4 and IPv6 at once. Nothing here blocks but the wait for work.

use crate::addresses::Whereabouts;
use crate::listener::{FIRST_LOOKUP, Listener};
use crate::medium::Medium;
use crate::nap::Nap;
use crate::socket::{Socket, is_quic};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use snc::network::NodeId;
use snc::node::{Groups, Transmit};
use snc::{Error, ErrorKind, Result};
use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// The most receive calls before the node gets a turn.
const CALLS_PER_TURN: usize = 64;
/// Batches for one neighbour that may wait for room in a socket. Past that the oldest count as lost.
const BACKLOG: usize = 64;
/// For this long after a neighbour's datagrams have filled the socket, they may fill only half of it.
const CROWDING: Duration = Duration::from_secs(1);
/// QUIC cannot do with less. A longer datagram may be a probe for a larger MTU.
const LEAST_QUIC_DATAGRAM: usize = 1200;

/// Ends the carrier's wait from another thread.
#[derive(Clone)]
pub struct Bell(Arc<UnixStream>);

impl Bell {
    pub fn ring(&self) {
        // If it is full, it has been rung already.
        _ = (&*self.0).write(&[0]);
    }
}

struct Waiting {
    address: SocketAddr,
    batch: Transmit,
    /// The bytes of it that have gone out.
    sent: usize,
}

struct Neighbour {
    whereabouts: Whereabouts,
    groups: Groups,
    backlog: VecDeque<Waiting>,
    crowded_at: Option<Instant>,
    has_warned: bool,
}

impl Neighbour {
    /// Makes one call to send what waits. Returns whether another is worth it.
    fn send_some(&mut self, listener: &mut Listener) -> bool {
        let Some(Waiting { address, batch, sent }) = self.backlog.front_mut() else { return false };
        let (rest, segment) = (&batch.bytes()[*sent..], batch.segment_size());
        // One link whose queue is full must leave room in the socket for the others.
        let is_crowding = self.crowded_at.is_some_and(|at| at.elapsed() < CROWDING);
        let send = |socket: &mut Socket| {
            if is_crowding && !socket.has_room() {
                return Err(io::ErrorKind::WouldBlock.into());
            }
            socket.send(*address, rest, segment)
        };
        // A datagram that cannot be sent counts as lost, since routes come back.
        *sent += match listener.socket_for(*address).and_then(send) {
            Ok(len) => len,
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {
                self.crowded_at = Some(Instant::now());
                return false;
            }
            Err(cause) => {
                let is_too_long = noq_udp::is_msg_size_err(&cause) && is_quic(rest);
                let is_probe = is_too_long && segment > LEAST_QUIC_DATAGRAM;
                if !is_probe && !std::mem::replace(&mut self.has_warned, true) {
                    let hint = if is_too_long { " (QUIC needs an MTU of 1280)" } else { "" };
                    note!("cannot send to {address}: {cause}{hint}; trying on");
                }
                rest.len()
            }
        };
        if *sent == batch.bytes().len() {
            self.backlog.pop_front();
        }
        true
    }
}

pub struct Carrier {
    listener: Listener,
    neighbours: BTreeMap<NodeId, Neighbour>,
    medium: Medium,
    has_plain_links: bool,
    bell: Bell,
    ear: UnixStream,
    nap: Nap,
}

fn failed(cause: io::Error) -> Error {
    Error::new(ErrorKind::System, format!("the socket: {cause}"))
}

impl Carrier {
    /// Listens on `bind`, or else on the node's public address, which may be empty.
    pub fn bind(bind: Option<&str>, public: &str) -> Result<Self> {
        let (bell, ear) = UnixStream::pair().map_err(failed)?;
        bell.set_nonblocking(true).and_then(|()| ear.set_nonblocking(true)).map_err(failed)?;
        let (listener, bell) = (Listener::new(bind, public)?, Bell(bell.into()));
        Ok(Self {
            listener,
            neighbours: BTreeMap::new(),
            medium: Medium::default(),
            has_plain_links: true,
            bell,
            ear,
            nap: Nap::new(),
        })
    }

    pub fn bell(&self) -> Bell {
        self.bell.clone()
    }

    /// Bytes of datagrams that the system holds for the node.
    pub fn capacity(&self) -> Result<usize> {
        self.listener.sockets.first().map_or(Ok(0), Socket::capacity).map_err(failed)
    }

    /// Starts looking for the neighbours at these addresses. An empty one means that the neighbour must call.
    pub fn connect(&mut self, addresses: &[(NodeId, &str)], groups: impl Fn(NodeId) -> Groups, has_plain_links: bool) {
        self.neighbours.clear();
        self.medium = Medium::default();
        self.has_plain_links = has_plain_links;
        for (id, address) in addresses {
            let whereabouts = Whereabouts::new(address, self.listener.own);
            self.neighbours.insert(
                *id,
                Neighbour {
                    whereabouts,
                    groups: groups(*id),
                    backlog: VecDeque::new(),
                    crowded_at: None,
                    has_warned: false,
                },
            );
        }
        let deadline = Instant::now() + FIRST_LOOKUP;
        for neighbour in self.neighbours.values_mut() {
            neighbour.whereabouts.settle(deadline);
        }
        self.refresh_groups();
    }

    fn refresh_groups(&mut self) {
        let links = self.neighbours.values().map(|neighbour| (neighbour.groups, neighbour.whereabouts.current));
        self.medium.refresh(links, self.listener.own);
    }

    /// Follows names and interfaces that have come, gone or moved.
    pub fn refresh(&mut self, is_up: impl Fn(NodeId) -> bool) {
        self.listener.refresh(!self.neighbours.keys().all(|id| is_up(*id)));
        for (id, neighbour) in &mut self.neighbours {
            neighbour.whereabouts.refresh(is_up(*id), self.listener.own);
        }
        self.refresh_groups();
    }

    pub fn send(&mut self, batch: Transmit) {
        self.nap.sent += batch.bytes().len().div_ceil(batch.segment_size().max(1)) as u32;
        if batch.to() == NodeId::BROADCAST {
            return self.medium.send(&batch);
        }
        let Some(neighbour) = self.neighbours.get_mut(&batch.to()) else { return };
        let Some(address) = batch.address().or(neighbour.whereabouts.current) else { return };
        if neighbour.backlog.len() == BACKLOG {
            neighbour.backlog.pop_front();
        }
        neighbour.backlog.push_back(Waiting { address, batch, sent: 0 });
        while neighbour.send_some(&mut self.listener) {}
    }

    /// Sends what waits, for each neighbour in turn.
    fn flush(&mut self) {
        let mut has_sent = true;
        while has_sent {
            has_sent = false;
            for neighbour in self.neighbours.values_mut() {
                has_sent |= neighbour.send_some(&mut self.listener);
            }
        }
    }

    fn wait(&self, longest: Duration) -> io::Result<()> {
        let mut watched = vec![PollFd::new(&self.ear, PollFlags::IN)];
        for socket in &self.listener.sockets {
            let mut waiting = self.neighbours.values().filter_map(|neighbour| neighbour.backlog.front());
            let is_blocked = waiting.any(|first| first.address.is_ipv6() == socket.local.is_ipv6());
            watched.push(PollFd::new(socket, if is_blocked { PollFlags::IN | PollFlags::OUT } else { PollFlags::IN }));
        }
        watched.extend(self.medium.listeners.values().map(|socket| PollFd::new(socket, PollFlags::IN)));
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
            datagrams += 1;
            let known = neighbours.iter().find(|(_, neighbour)| neighbour.whereabouts.current == Some(from));
            take(known.map(|(id, _)| *id), from, datagram);
        };
        for socket in self.listener.sockets.iter_mut().chain(self.medium.listeners.values_mut()) {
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
