//! UDP between a node and its neighbours, over IPv4 and IPv6 at once. Nothing here blocks but the wait for work.

use super::addresses::Resolver;
use super::batching::Batching;
use super::groups::{GroupSockets, Way};
use super::interfaces::Interfaces;
use super::listener::{FIRST_LOOKUP, Listener};
use super::socket::{Socket, is_quic};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use snc::mesh::ANNOUNCEMENTS;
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
pub struct Waker(Arc<UnixStream>);

impl Waker {
    pub fn wake(&self) {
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
    resolver: Resolver,
    /// Where datagrams for it last went, and the interface by which its own last came from there.
    address: Option<SocketAddr>,
    arrives_by: Option<u32>,
    backlog: VecDeque<Waiting>,
    crowded_at: Option<Instant>,
    has_warned: bool,
}

impl Neighbour {
    fn new(resolver: Resolver) -> Self {
        Self {
            resolver,
            address: None,
            arrives_by: None,
            backlog: VecDeque::new(),
            crowded_at: None,
            has_warned: false,
        }
    }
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
    /// What the listener was made from.
    bound: (Option<String>, String),
    pub interfaces: Interfaces,
    neighbours: BTreeMap<NodeId, Neighbour>,
    groups: GroupSockets,
    has_plain_links: bool,
    waker: Waker,
    wakes: UnixStream,
    batching: Batching,
}

fn failed(cause: io::Error) -> Error {
    Error::new(ErrorKind::System, format!("the socket: {cause}"))
}

impl Carrier {
    /// Listens on `bind`, or else on the node's public address, which may be empty.
    pub fn bind(bind: Option<&str>, public: &str, interfaces: &[String]) -> Result<Self> {
        let (waker, wakes) = UnixStream::pair().map_err(failed)?;
        waker.set_nonblocking(true).and_then(|()| wakes.set_nonblocking(true)).map_err(failed)?;
        let (listener, waker) = (Listener::new(bind, public)?, Waker(waker.into()));
        Ok(Self {
            listener,
            bound: (bind.map(String::from), public.into()),
            interfaces: Interfaces::new(interfaces),
            neighbours: BTreeMap::new(),
            groups: GroupSockets::default(),
            has_plain_links: true,
            waker,
            wakes,
            batching: Batching::new(),
        })
    }

    /// Listens as [`Carrier::bind`] would, if a new epoch has changed that.
    pub fn move_to(&mut self, bind: Option<&str>, public: &str) {
        if self.bound.0.as_deref() == bind && (bind.is_some() || self.bound.1 == public) {
            return;
        }
        // The port may be the same. If the new address fails, the old listener opens its sockets again.
        self.listener.sockets.clear();
        match Listener::new(bind, public) {
            Ok(listener) => {
                self.listener = listener;
                self.bound = (bind.map(String::from), public.into());
            }
            Err(cause) => note!("{cause}; restart once that is mended"),
        }
    }

    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// Bytes of datagrams that the system holds for the node.
    pub fn capacity(&self) -> Result<usize> {
        self.listener.sockets.first().map_or(Ok(0), Socket::capacity).map_err(failed)
    }

    /// Starts looking for the neighbours at these addresses. An empty one means that the neighbour must call.
    pub fn connect(&mut self, addresses: &[(NodeId, &str)], groups: impl Fn(NodeId) -> Groups, has_plain_links: bool) {
        self.neighbours.clear();
        self.groups = GroupSockets::default();
        self.has_plain_links = has_plain_links;
        for (id, address) in addresses {
            self.neighbours.insert(*id, Neighbour::new(Resolver::new(address, self.listener.own)));
        }
        let deadline = Instant::now() + FIRST_LOOKUP;
        for neighbour in self.neighbours.values_mut() {
            neighbour.resolver.settle(deadline);
        }
        self.refresh_groups(groups);
    }

    fn refresh_groups(&mut self, groups: impl Fn(NodeId) -> Groups) {
        let way = |(id, it): (&NodeId, &Neighbour)| Way {
            groups: groups(*id),
            address: it.address.or(it.resolver.current),
            arrives_by: it.arrives_by,
        };
        self.groups.refresh(self.neighbours.iter().map(way), self.listener.own);
    }

    /// Follows names and interfaces that have come, gone or moved.
    pub fn refresh(&mut self, is_up: impl Fn(NodeId) -> bool, groups: impl Fn(NodeId) -> Groups) {
        self.listener.refresh(!self.neighbours.keys().all(|id| is_up(*id)));
        for (id, neighbour) in &mut self.neighbours {
            neighbour.resolver.refresh(is_up(*id), self.listener.own);
        }
        self.refresh_groups(groups);
    }

    pub fn send(&mut self, batch: Transmit) {
        self.batching.sent += batch.bytes().len().div_ceil(batch.segment_size().max(1)) as u32;
        if batch.address() == Some(ANNOUNCEMENTS) {
            // They leave by the socket that takes calls, so that neighbours lwakesn its port. One that fails is soon made again.
            for address in self.interfaces.destinations() {
                _ = self
                    .listener
                    .socket_for(address)
                    .and_then(|socket| socket.send(address, batch.bytes(), batch.segment_size()));
            }
            return;
        } else if batch.to() == NodeId::BROADCAST {
            return self.groups.send(&batch);
        }
        let neighbour =
            self.neighbours.entry(batch.to()).or_insert_with(|| Neighbour::new(Resolver::new("", self.listener.own)));
        let Some(address) = batch.address().or(neighbour.resolver.current) else { return };
        neighbour.address = Some(address);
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
        let mut watched = vec![PollFd::new(&self.wakes, PollFlags::IN)];
        for socket in &self.listener.sockets {
            let mut waiting = self.neighbours.values().filter_map(|neighbour| neighbour.backlog.front());
            let is_blocked = waiting.any(|first| first.address.is_ipv6() == socket.local.is_ipv6());
            watched.push(PollFd::new(socket, if is_blocked { PollFlags::IN | PollFlags::OUT } else { PollFlags::IN }));
        }
        watched.extend(
            self.groups
                .listeners
                .values()
                .chain(&self.interfaces.socket)
                .map(|socket| PollFd::new(socket, PollFlags::IN)),
        );
        match poll(&mut watched, Timespec::try_from(longest).ok().as_ref()) {
            Ok(_) if !watched[0].revents().is_empty() => (&self.wakes).read(&mut [0; 256]).map(drop),
            Ok(_) | Err(rustix::io::Errno::INTR) => Ok(()),
            Err(cause) => Err(cause.into()),
        }
    }

    /// Waits up to `longest` for a datagram or the waker, then takes all that have come.
    pub fn receive(
        &mut self,
        longest: Duration,
        mut take: impl FnMut(Option<NodeId>, SocketAddr, &[u8]),
    ) -> Result<()> {
        if !longest.is_zero() {
            let began = Instant::now();
            // Plain links send in bursts that a socket's buffer may not hold for long.
            if !self.has_plain_links {
                self.batching.take();
            }
            self.wait(longest.saturating_sub(began.elapsed())).map_err(failed)?;
        }
        self.flush();
        self.interfaces.receive(&mut |from, datagram| take(None, from, datagram));
        let (neighbours, mut datagrams) = (&mut self.neighbours, 0);
        let mut take = |from: SocketAddr, interface: Option<u32>, datagram: &[u8]| {
            datagrams += 1;
            let known =
                neighbours.iter_mut().find(|(_, it)| it.resolver.current == Some(from) || it.address == Some(from));
            let via = known.and_then(|(id, neighbour)| {
                neighbour.arrives_by = interface;
                (neighbour.resolver.current == Some(from)).then_some(*id)
            });
            take(via, from, datagram);
        };
        for socket in self.listener.sockets.iter_mut().chain(self.groups.listeners.values_mut()) {
            for _ in 0..CALLS_PER_TURN {
                // An error here is about an earlier datagram, or says that none is waiting.
                if !socket.receive(&mut take).unwrap_or(false) {
                    break;
                }
            }
        }
        self.batching.count(datagrams);
        Ok(())
    }
}
