//! What a faulty member of a group can do: forge its datagrams, and say anything about it on its own link.

use super::World;
use crate::Result;
use crate::link::{Class, Header, Key};

/// The contents of a group's datagram.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Shard {
    pub serial: u64,
    pub sent_at: u16,
    pub bundle: u64,
    pub index: u16,
    pub bytes: Vec<u8>,
}

/// Somebody who has the key of a group.
#[derive(Clone)]
pub struct Sibling(Key);

impl Sibling {
    /// The child, if its parent has given it a key.
    pub fn of(world: &mut World, child: &str, parent: &str) -> Result<Option<Self>> {
        let parent = world.testbed().id(parent)?;
        Ok(world.node(child)?.channel(parent).and_then(|channel| channel.group_key()).cloned().map(Self))
    }

    /// Sends any bytes as one control message on a link.
    pub fn say(world: &mut World, from: &str, to: &str, message: &[u8]) -> Result<()> {
        let to = world.testbed().id(to)?;
        let channel = world.node(from)?.channel(to).ok_or_else(|| error!(Invalid, "that is no QUIC link"))?;
        channel.send(Class::Control, &[], message.to_vec());
        Ok(())
    }

    /// Reads a datagram under its key.
    pub fn open(&self, datagram: &[u8]) -> Option<Shard> {
        let (Header { serial, sent_at, bundle, index }, bytes) = self.0.open(datagram)?;
        Some(Shard { serial, sent_at, bundle, index, bytes })
    }

    /// Makes a datagram that no child can tell from the parent's.
    pub fn seal(&self, shard: &Shard) -> Result<Vec<u8>> {
        let Shard { serial, sent_at, bundle, index, .. } = *shard;
        let mut datagram = Vec::new();
        self.0.seal(Header { serial, sent_at, bundle, index }, &shard.bytes, &mut datagram)?;
        Ok(datagram)
    }
}
