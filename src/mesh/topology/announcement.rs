//! How routers find each other on a link. An announcement proves nothing: it only suggests whom to call.
//!
//! It is [`PREFIX`], a nonce, and the first 16 bytes of a hash of the mesh's identity and that nonce. The second half of
//! those is masked with a hash of the router's key. So one hash tells a member whether it is meant, and by whom, and
//! somebody without the manifest learns nothing.

use crate::crypto::{Hasher, PublicKey};
use crate::manifest::{Mesh, NodeId};
use core::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::collections::BTreeMap;

/// Where announcements go: a link-local multicast group, on every interface that the router is to look on. They must
/// leave from the socket on which it takes calls.
pub const ANNOUNCEMENTS: SocketAddr =
    SocketAddr::new(IpAddr::V6(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0x73, 0x6e63)), 7399);
const PREFIX: &[u8] = b"\x03snc";

pub(crate) struct Announcements {
    /// By a hash of their keys.
    members: BTreeMap<u64, NodeId>,
}

fn key_hash(mesh: &Mesh, key: &PublicKey) -> u64 {
    u64::from_le_bytes(
        Hasher::new(mesh.suite(), "announcer").digest(mesh.identity()).bytes(key.der()).finish().prefix(),
    )
}

fn pad(mesh: &Mesh, nonce: u64) -> u128 {
    u128::from_le_bytes(
        Hasher::new(mesh.suite(), "announcement").digest(mesh.identity()).number(nonce).finish().prefix(),
    )
}

impl Announcements {
    pub fn new(mesh: &Mesh) -> Self {
        let members = mesh.routers().iter().filter(|_| mesh.discovers());
        Self { members: members.map(|router| (key_hash(mesh, &router.key), router.id)).collect() }
    }

    pub fn is_one(datagram: &[u8]) -> bool {
        datagram.starts_with(PREFIX)
    }

    pub fn make(mesh: &Mesh, key: &PublicKey, nonce: u64) -> Vec<u8> {
        let masked = pad(mesh, nonce) ^ u128::from(key_hash(mesh, key)) << 64;
        [PREFIX, &nonce.to_le_bytes(), &masked.to_le_bytes()].concat()
    }

    /// `None` unless it is of this mesh. Within that, `None` for a router that this epoch does not list.
    pub fn read(&self, mesh: &Mesh, datagram: &[u8]) -> Option<Option<NodeId>> {
        let (nonce, masked) = datagram.strip_prefix(PREFIX)?.split_first_chunk()?;
        let unmasked = u128::from_le_bytes(masked.try_into().ok()?) ^ pad(mesh, u64::from_le_bytes(*nonce));
        (unmasked as u64 == 0).then(|| self.members.get(&((unmasked >> 64) as u64)).copied())
    }
}
