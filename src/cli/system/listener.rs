//! The sockets at a node's own address, which may come late, go away and return.

use super::addresses::{self, Lookup};
use super::socket::{Socket, wildcard};
use snc::Result;
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::mpsc::TryRecvError;
use std::time::{Duration, Instant};

/// How long the start waits for names, before it goes on without them.
pub const FIRST_LOOKUP: Duration = Duration::from_millis(300);
/// The gap between two looks at the node's own address, while some link is down.
const RECHECK: Duration = Duration::from_secs(1);

pub struct Listener {
    /// One for each IP version in use.
    pub sockets: Vec<Socket>,
    /// The node's own address, with the scope that its interface has now. It need not be one of this machine's.
    pub own: SocketAddr,
    host: String,
    /// Whether others use the address. The node then listens on all that it has while that one is not among them.
    is_public: bool,
    lookup: Option<Lookup>,
    asked_at: Instant,
}

fn is_local(mut address: SocketAddr) -> bool {
    address.set_port(0);
    UdpSocket::bind(address).is_ok()
}

impl Listener {
    /// Listens on `bind`, or else on the node's public address, which may be empty.
    pub fn new(bind: Option<&str>, public: &str) -> Result<Self> {
        let (address, is_public) = (bind.unwrap_or(public), bind.is_none());
        let cannot = |cause: io::Error| invalid!("cannot listen on {address}: {cause}");
        let (host, port) = if address.is_empty() { ("0.0.0.0", 0) } else { addresses::split(address)? };
        let patience = if is_public { FIRST_LOOKUP } else { Duration::MAX };
        let found =
            addresses::look_up(host, port, 0).recv_timeout(patience).unwrap_or(Err(io::ErrorKind::TimedOut.into()));
        let found = if is_public { found.unwrap_or_default() } else { found.map_err(cannot)? };
        let (own, local) = (found.first().copied(), found.iter().copied().find(|address| is_local(*address)));
        if is_public && local.is_none() {
            note!("{address} is not an address of this machine, so the node listens on port {port} of all that it has");
        }
        let mut listener = Self {
            sockets: Vec::new(),
            own: local.or(own).unwrap_or(wildcard(false, port)),
            host: host.to_owned(),
            is_public,
            lookup: None,
            asked_at: Instant::now(),
        };
        listener
            .open(if local.is_some() || !is_public { listener.own } else { wildcard(false, port) })
            .map_err(cannot)?;
        Ok(listener)
    }

    fn open(&mut self, address: SocketAddr) -> io::Result<()> {
        self.sockets.clear();
        let socket = Socket::bind(address)?;
        let port = socket.local.port();
        self.own.set_port(port);
        self.sockets.push(socket);
        if address.ip().is_unspecified() {
            self.sockets.extend(Socket::bind(wildcard(address.is_ipv4(), port)));
        }
        Ok(())
    }

    /// The socket that reaches this address.
    pub fn socket_for(&mut self, address: SocketAddr) -> io::Result<&mut Socket> {
        let at = self.sockets.iter().position(|socket| socket.local.is_ipv6() == address.is_ipv6());
        let at = at.unwrap_or(self.sockets.len());
        if at == self.sockets.len() {
            let bind = |port| Socket::bind(wildcard(address.is_ipv6(), port));
            self.sockets.push(bind(self.own.port()).or_else(|_| bind(0))?);
        }
        Ok(&mut self.sockets[at])
    }

    /// Looks at the node's own address again, if some link is down.
    pub fn refresh(&mut self, is_some_link_down: bool) {
        match self.lookup.as_ref().map(Lookup::try_recv) {
            Some(Err(TryRecvError::Empty)) => {}
            Some(found) => {
                self.lookup = None;
                self.follow(&found.ok().and_then(io::Result::ok).unwrap_or_default());
            }
            None if is_some_link_down && self.asked_at.elapsed() >= RECHECK => {
                self.asked_at = Instant::now();
                self.lookup = Some(addresses::look_up(&self.host, self.own.port(), 0));
            }
            None => {}
        }
    }

    /// A socket is tied to its address, and a link-local one to its interface too. Neither survives their loss.
    fn follow(&mut self, found: &[SocketAddr]) {
        let local = found.iter().copied().find(|address| is_local(*address));
        self.own = local.or(found.first().copied()).unwrap_or(self.own);
        let bound = self.sockets.first().map(|socket| socket.local);
        if bound.is_some_and(|bound| bound.ip().is_unspecified() || is_local(bound)) {
            return;
        }
        let Some(address) = local.or(self.is_public.then(|| wildcard(false, self.own.port()))) else { return };
        match self.open(address) {
            Ok(()) => note!("the node's own address has changed; it now listens on {address}"),
            Err(cause) if bound.is_some() => note!("cannot listen on {address}: {cause}; trying on"),
            Err(_) => {}
        }
    }
}
