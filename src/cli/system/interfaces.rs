//! `--interface`: the links on which a router announces itself, and hears others do so.

use super::socket::Socket;
use snc::mesh::ANNOUNCEMENTS;
use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

/// The gap between two looks at the interfaces, which come late, go away and return.
const RECHECK: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Interfaces {
    names: Vec<String>,
    /// The indices of those that are ready, on each of which the socket has joined the group.
    joined: BTreeSet<u32>,
    pub socket: Option<Socket>,
    checked_at: Option<Instant>,
    /// What was last logged of each interface that is not ready.
    troubles: BTreeMap<String, String>,
}

impl Interfaces {
    pub fn new(names: &[String]) -> Self {
        Self { names: names.into(), ..Self::default() }
    }

    /// Where an announcement goes: the group's address on each interface.
    pub fn destinations(&self) -> Vec<SocketAddr> {
        let scoped = |index: &u32| {
            let mut address = ANNOUNCEMENTS;
            if let SocketAddr::V6(v6) = &mut address {
                v6.set_scope_id(*index);
            }
            address
        };
        self.joined.iter().map(scoped).collect()
    }

    /// Takes the announcements that have come on the named interfaces.
    pub fn receive(&mut self, take: &mut dyn FnMut(SocketAddr, &[u8])) {
        let Some(socket) = &mut self.socket else { return };
        _ = socket.receive(&mut |from, _, datagram| {
            if matches!(from, SocketAddr::V6(v6) if self.joined.contains(&v6.scope_id())) {
                take(from, datagram);
            }
        });
    }

    fn join(&mut self, index: u32) -> std::io::Result<()> {
        let socket = match &mut self.socket {
            Some(socket) => socket,
            none => none.insert(Socket::bind_shared(ANNOUNCEMENTS)?),
        };
        socket.join(ANNOUNCEMENTS.ip(), index)
    }

    /// Follows the interfaces. Returns whether one has just become ready.
    pub fn refresh(&mut self) -> bool {
        if self.names.is_empty() || self.checked_at.is_some_and(|at| at.elapsed() < RECHECK) {
            return false;
        }
        self.checked_at = Some(Instant::now());
        let mut ready = if_addrs::get_if_addrs().unwrap_or_default();
        ready.retain(|it| {
            self.names.contains(&it.name) && matches!(it.ip(), IpAddr::V6(ip) if ip.is_unicast_link_local())
        });
        // Closing the socket gives up its memberships, of which the system allows only a few.
        if self.joined.iter().any(|index| ready.iter().all(|it| it.index != Some(*index))) {
            self.socket = None;
            self.joined.clear();
        }
        let mut has_new = false;
        for name in self.names.clone() {
            let outcome = match ready.iter().find(|it| it.name == name).and_then(|it| it.index) {
                Some(index) if self.joined.contains(&index) => continue,
                Some(index) => self.join(index).map(|()| index).map_err(|cause| cause.to_string()),
                None => Err("it is missing, down, or has no IPv6 link-local address".into()),
            };
            match outcome {
                Ok(index) => {
                    has_new |= self.joined.insert(index);
                    self.troubles.remove(&name);
                }
                Err(cause) if self.troubles.get(&name) != Some(&cause) => {
                    note!("cannot look for neighbours on {name}: {cause}; trying on");
                    self.troubles.insert(name, cause);
                }
                Err(_) => {}
            }
        }
        has_new
    }
}
