//! Addresses as the network file gives them: checked, and looked up without holding the node up.

use snc::Result;
use snc::network::{Member, NodeId};
use snc::wire::Sizes;
use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

/// The gap between lookups of a name while its link is down, and while it is up.
const RETRY: Duration = Duration::from_secs(1);
const REFRESH: Duration = Duration::from_secs(60);
/// How long one of a name's addresses is tried before the next.
const TRIAL: Duration = Duration::from_secs(4);

pub fn check_size(sizes: &Sizes) -> Result<()> {
    let (largest, most) = (sizes.largest, Sizes::UDP_PAYLOAD);
    let fix = "lower block_size, generation_size or challenges, or use log-pip; `snc plan --mtu 65535` gives the largest block";
    if largest > most {
        return Err(invalid!("a frame of up to {largest} bytes is too large for UDP, which carries {most}; {fix}"));
    }
    Ok(())
}

/// Where to call each neighbour of `me`. `overrides` replace the manifest's addresses, by name.
pub fn of_neighbours<'a>(
    me: &Member,
    neighbours: impl Iterator<Item = &'a Member>,
    overrides: &'a [(String, String)],
    can_find: bool,
) -> Vec<(NodeId, &'a str)> {
    let (mut addresses, advice) =
        (Vec::new(), "put one such as address = \"127.0.0.1:7001\" in its table in the network file");
    for member in neighbours {
        let given = overrides.iter().rfind(|(name, _)| *name == member.name);
        let address = given.map_or(&member.address, |(_, address)| address);
        if address.is_empty() && me.address.is_empty() && !can_find {
            note!("warning: neither this node nor {:?} has an address, so neither can call; {advice}", member.name);
        }
        addresses.push((member.id, &address[..]));
    }
    addresses
}

/// The host, with its scope and no brackets, and the port.
pub fn split(address: &str) -> Result<(&str, u16)> {
    let parts = address.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse().ok()?)));
    let (host, port) = parts
        .ok_or_else(|| invalid!("the address {address:?} is not usable; write it as 127.0.0.1:7001 or [::1]:7001"))?;
    Ok((host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host), port))
}

/// One spelling for each address: IPv4 as such, and no flow label.
pub fn canonical(mut address: SocketAddr) -> SocketAddr {
    if let SocketAddr::V6(v6) = &mut address {
        v6.set_flowinfo(0);
    }
    address.set_ip(address.ip().to_canonical());
    address
}

/// A scope names an interface of one machine. Where this one has no such interface, its own scope is used.
fn resolve(host: &str, port: u16, own_scope: u32) -> io::Result<Vec<SocketAddr>> {
    let unscoped = host.split('%').next().unwrap_or(host);
    let found = (host, port)
        .to_socket_addrs()
        .or_else(|cause| if unscoped == host { Err(cause) } else { (unscoped, port).to_socket_addrs() })?;
    let mut found: Vec<_> = found.map(canonical).collect();
    for address in &mut found {
        if let SocketAddr::V6(v6) = address
            && v6.ip().is_unicast_link_local()
            && (v6.scope_id() == 0 || own_scope != 0 && host == unscoped)
        {
            v6.set_scope_id(own_scope);
        }
    }
    Ok(found)
}

pub type Lookup = Receiver<io::Result<Vec<SocketAddr>>>;

/// Looks an address up. A name gets a thread of its own, since a resolver may take many seconds.
pub fn look_up(host: &str, port: u16, own_scope: u32) -> Lookup {
    let (host, (sender, receiver)) = (host.to_owned(), mpsc::sync_channel(1));
    if host.split('%').next().is_some_and(|unscoped| unscoped.parse::<IpAddr>().is_ok()) {
        _ = sender.send(resolve(&host, port, own_scope));
        return receiver;
    }
    // If there is no thread to be had, the receiver sees that nothing will come.
    _ = std::thread::Builder::new().spawn(move || sender.send(resolve(&host, port, own_scope)));
    receiver
}

/// Where one neighbour is to be found.
pub struct Resolver {
    pub current: Option<SocketAddr>,
    written: String,
    /// This node's own address, whose family is tried first.
    local: SocketAddr,
    lookup: Option<Lookup>,
    asked_at: Option<Instant>,
    chosen_at: Instant,
    has_warned: bool,
}

impl Resolver {
    pub fn new(written: &str, local: SocketAddr) -> Self {
        let (written, chosen_at) = (written.to_owned(), Instant::now());
        let mut resolver =
            Self { current: None, written, local, lookup: None, asked_at: None, chosen_at, has_warned: false };
        resolver.refresh(false, local);
        resolver
    }

    /// Waits for the lookup under way, but not past `deadline`.
    pub fn settle(&mut self, deadline: Instant) {
        let Some(lookup) = &self.lookup else { return };
        match lookup.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            Err(mpsc::RecvTimeoutError::Timeout) => return,
            Err(mpsc::RecvTimeoutError::Disconnected) => {}
            Ok(Ok(found)) => self.choose(found),
            Ok(Err(cause)) => self.warn(&format!("cannot look up {}: {cause}; trying on", self.written)),
        }
        self.lookup = None;
    }

    fn warn(&mut self, line: &str) {
        if !std::mem::replace(&mut self.has_warned, true) {
            note!("{line}");
        }
    }

    fn choose(&mut self, mut found: Vec<SocketAddr>) {
        found.sort_by_key(|address| (address.is_ipv6() != self.local.is_ipv6(), *address));
        found.dedup();
        let next = match found.iter().position(|address| Some(*address) == self.current) {
            Some(_) if self.chosen_at.elapsed() < TRIAL => return,
            Some(at) => at + 1,
            None => 0,
        };
        self.current = found.get(next).or(found.first()).copied().or(self.current);
        self.chosen_at = Instant::now();
        self.has_warned = false;
    }

    /// Takes what a lookup has found, and starts the next when that is due.
    pub fn refresh(&mut self, is_up: bool, local: SocketAddr) {
        self.local = local;
        if is_up {
            self.chosen_at = Instant::now();
        }
        self.settle(Instant::now());
        let is_due = self.asked_at.is_none_or(|at| at.elapsed() >= if is_up { REFRESH } else { RETRY });
        if self.written.is_empty() || self.lookup.is_some() || !is_due {
            return;
        }
        self.asked_at = Some(Instant::now());
        let own_scope = if let SocketAddr::V6(local) = self.local { local.scope_id() } else { 0 };
        match split(&self.written) {
            Ok((host, port)) => self.lookup = Some(look_up(host, port, own_scope)),
            Err(cause) => self.warn(&cause.to_string()),
        }
        self.settle(Instant::now());
    }
}
