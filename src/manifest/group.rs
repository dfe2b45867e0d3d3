//! A node's group: the multicast or broadcast address on which its children hear it.

use super::{NodeId, Profile};
use crate::Result;
use alloc::string::String;
use alloc::string::ToString;
use alloc::vec::Vec;
use core::net::{IpAddr, SocketAddr};

/// In a manifest the group is the last attribute, and begins with this. No network file can give an attribute a
/// leading space.
const ATTRIBUTE: &str = " group=";

pub(crate) fn parse(text: &str) -> core::result::Result<SocketAddr, &'static str> {
    if text.contains('%') {
        return Err("leave the interface out, since each node finds its own");
    }
    let address: SocketAddr = text
        .parse()
        .map_err(|_| "write an IP address and a port, such as \"239.77.0.1:7401\" or \"[ff02::77]:7401\"")?;
    // Only the machines on a subnet know its size, but each one's broadcast address ends in two ones.
    let may_be_broadcast = matches!(address.ip(), IpAddr::V4(ip) if ip.to_bits() & 3 == 3);
    if !address.ip().is_multicast() && !may_be_broadcast {
        return Err("it is neither a multicast nor a broadcast address; take one such as 239.77.0.1");
    }
    if address.port() == 0 { Err("its port is 0") } else { Ok(address) }
}

impl Profile {
    /// Its attributes as a manifest has them.
    pub(super) fn packed_attributes(&self) -> Vec<String> {
        self.attributes.iter().cloned().chain(self.group.map(|group| format!("{ATTRIBUTE}{group}"))).collect()
    }

    /// Undoes [`Profile::packed_attributes`].
    pub(super) fn unpack_group(&mut self) -> Result<()> {
        let Some(last) = self.attributes.pop_if(|last| last.starts_with(ATTRIBUTE)) else { return Ok(()) };
        let text = &last[ATTRIBUTE.len()..];
        self.group = parse(text).ok().filter(|group| group.to_string() == text);
        ensure!(self.group.is_some(), Malformed, "the group of {:?} is not a group's address", self.name);
        Ok(())
    }
}

/// In a mesh: those of a router's neighbours that its group serves. They are the ones that name the same group, or
/// all of them if none does.
pub(crate) fn audience<'a>(router: &Profile, neighbours: impl Iterator<Item = &'a Profile> + Clone) -> Vec<NodeId> {
    let is_named = neighbours.clone().any(|neighbour| neighbour.group == router.group);
    let served =
        neighbours.filter(|neighbour| router.group.is_some() && (neighbour.group == router.group || !is_named));
    served.map(|neighbour| neighbour.id).collect()
}
