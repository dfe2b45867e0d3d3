//! The sockets of groups: those on which the neighbours send, and the node's own.

use super::socket::{Socket, wildcard};
use snc::node::{Groups, Transmit};
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

/// The gap between two looks at the interfaces, which come late, go away and return.
const RECHECK: Duration = Duration::from_secs(1);

/// What is known of the way to one neighbour.
pub struct Way {
    pub groups: Groups,
    pub address: Option<SocketAddr>,
    /// The interface by which its datagrams last came. An address cannot tell, since several interfaces may have the same.
    pub arrives_by: Option<u32>,
}

/// The address from which this machine would send to that one. Nothing is sent.
fn source_towards(address: SocketAddr) -> io::Result<SocketAddr> {
    let socket = UdpSocket::bind(wildcard(address.is_ipv6(), 0))?;
    socket.connect(address)?;
    socket.local_addr()
}

impl Way {
    /// The index of the interface that leads to the neighbour. Zero leaves the choice to the routing table.
    fn interface(&self, own: SocketAddr, all: &[if_addrs::Interface]) -> u32 {
        if let Some(index) = self.arrives_by.filter(|index| all.iter().any(|it| it.index == Some(*index))) {
            return index;
        }
        match self.address.and_then(|it| source_towards(it).ok()).unwrap_or(own) {
            SocketAddr::V6(v6) if v6.scope_id() != 0 => v6.scope_id(),
            local => all.iter().find(|it| it.ip() == local.ip()).and_then(|it| it.index).unwrap_or(0),
        }
    }
}

#[derive(Default)]
pub struct GroupSockets {
    /// By IP version and port.
    pub listeners: BTreeMap<(bool, u16), Socket>,
    /// Each group with the index of an interface on which it has been joined.
    joined: BTreeSet<(SocketAddr, u32)>,
    speaker: Option<(u32, Socket)>,
    checked_at: Option<Instant>,
    /// What has gone wrong, so that each is logged once.
    troubles: BTreeSet<String>,
}

impl GroupSockets {
    /// Follows the groups of these links. `own` is the node's address.
    pub fn refresh(&mut self, ways: impl Iterator<Item = Way>, own: SocketAddr) {
        if self.checked_at.is_some_and(|at| at.elapsed() < RECHECK) {
            return;
        }
        self.checked_at = Some(Instant::now());
        let ways = Vec::from_iter(ways.filter(|way| way.groups != Groups::default()));
        let all = if ways.is_empty() { Vec::new() } else { if_addrs::get_if_addrs().unwrap_or_default() };
        let (mut wanted, mut children) = (BTreeSet::new(), BTreeMap::<_, usize>::new());
        for way in ways {
            let interface = way.interface(own, &all);
            wanted.extend(way.groups.incoming.map(|group| (group, interface)));
            if let Some(group) = way.groups.outgoing {
                *children.entry((group, interface)).or_default() += 1;
            }
        }
        // Closing the sockets gives up their memberships, of which the system allows only a few.
        if !self.joined.is_subset(&wanted) {
            self.listeners.clear();
            self.joined.clear();
        }
        for (group, interface) in &wanted - &self.joined {
            if let Err(cause) = self.listen(group, interface) {
                self.warn(format!("cannot join the group {group}: {cause}; trying on"));
            }
        }
        // Children behind any other interface hear nothing, and are served on their own links.
        let Some(((group, interface), _)) = children.into_iter().max_by_key(|(_, count)| *count) else { return };
        if self.speaker.as_ref().is_none_or(|(known, _)| *known != interface) {
            match Socket::for_speaking(group, interface) {
                Ok(socket) => self.speaker = Some((interface, socket)),
                Err(cause) => self.warn(format!("cannot send to the group {group}: {cause}; trying on")),
            }
        }
    }

    fn listen(&mut self, group: SocketAddr, interface: u32) -> io::Result<()> {
        let socket = match self.listeners.entry((group.is_ipv6(), group.port())) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => place.insert(Socket::bind_shared(group)?),
        };
        socket.join(group.ip(), interface).map(|()| _ = self.joined.insert((group, interface)))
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
