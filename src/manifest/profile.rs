//! What the authority says about one node.

use super::Transport;
use crate::codec::{Reader, Writer};
use crate::crypto::PublicKey;
use crate::{Result, limits};
use alloc::string::String;
use alloc::vec::Vec;

/// A node's number under one manifest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u64);

impl NodeId {
    /// The address of a frame for all children. No node has it.
    pub const BROADCAST: Self = Self(0);

    /// The id of the node at this position in a manifest or network file.
    pub fn at(index: usize) -> Self {
        Self(index as u64 + 1)
    }

    /// The inverse of [`NodeId::at`]. Out of range for any other id.
    pub fn index(self) -> usize {
        usize::try_from(self.0.wrapping_sub(1)).unwrap_or(usize::MAX)
    }

    pub(crate) fn read(reader: &mut Reader) -> Result<Self> {
        reader.uint().map(Self)
    }
}

impl From<NodeId> for u64 {
    fn from(id: NodeId) -> Self {
        id.0
    }
}

/// A set of sources. Sources come first in a manifest, and bit i stands for the one at position i.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SourceSet(pub u16);

impl SourceSet {
    /// The set of one source.
    pub fn of(source: NodeId) -> Self {
        Self(if source.index() < limits::SOURCES { 1 << source.index() } else { 0 })
    }

    /// Whether every source of `other` is in this set.
    pub fn includes(self, other: Self) -> bool {
        other.0 & !self.0 == 0
    }

    /// The sources, in order.
    pub fn iter(self) -> impl Iterator<Item = NodeId> + Clone {
        (0..limits::SOURCES).filter(move |index| self.0 >> index & 1 == 1).map(NodeId::at)
    }
}

impl FromIterator<SourceSet> for SourceSet {
    fn from_iter<I: IntoIterator<Item = SourceSet>>(sets: I) -> Self {
        Self(sets.into_iter().fold(0, |union, set| union | set.0))
    }
}

/// How a node shows that it coded correctly.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// Every input's helper token travels in the frame.
    #[default]
    Pip,
    /// The frame commits to the inputs, and the child challenges some.
    LogPip,
}

/// The inputs that a node owes in each frame.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Policy {
    /// Parents that must be among the inputs, on every lane.
    pub require: Vec<NodeId>,
    /// The least number of distinct parents.
    pub at_least: u16,
    /// The least number of distinct parents that have each attribute.
    pub attributes: Vec<(String, u16)>,
    /// Sources whose blocks must be mixed into each frame.
    pub covers: SourceSet,
    /// How many parents each frame must use or list as absent: all that the node has, or none.
    pub accounts_for: u16,
}

/// A node, without its key.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Profile {
    /// Its number.
    pub id: NodeId,
    /// Its name: printable, and otherwise any text.
    pub name: String,
    /// Where the carrier reaches it, or empty.
    pub address: String,
    /// Labels that policies can count.
    pub attributes: Vec<String>,
    /// Whether it originates data.
    pub source: bool,
    /// Whether it decodes.
    pub sink: bool,
    /// Whether it sends one frame for all children.
    pub broadcast: bool,
    /// The multicast or broadcast address on which its children hear it.
    pub group: Option<core::net::SocketAddr>,
    /// The token in its frames.
    pub protocol: Protocol,
    /// What it owes.
    pub policy: Policy,
    /// How it wants its links carried.
    pub transport: Transport,
}

/// A certified node.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Member {
    /// Everything but the key.
    pub profile: Profile,
    /// The key of its seals.
    pub key: PublicKey,
}

impl core::ops::Deref for Member {
    type Target = Profile;

    fn deref(&self) -> &Profile {
        &self.profile
    }
}

impl Member {
    /// Whether both are one party, as a relay with two certificates is.
    pub(crate) fn is_same_party(&self, other: &Self) -> bool {
        self.key == other.key || self.name == other.name
    }

    pub(crate) fn write<'w>(writer: &'w mut Writer, member: &Self) -> &'w mut Writer {
        writer.uint(member.id).bytes(member.name.as_bytes()).bytes(member.key.der()).bytes(member.address.as_bytes());
        writer.list(&member.packed_attributes(), |writer, attribute| writer.bytes(attribute.as_bytes()));
        writer.uint(member.source).uint(member.sink).uint(member.broadcast).uint(member.protocol as u8);
        writer.list(&member.policy.require, |writer, id| writer.uint(*id)).uint(member.policy.at_least);
        writer.list(&member.policy.attributes, |writer, (name, count)| writer.bytes(name.as_bytes()).uint(*count));
        writer.uint(member.policy.covers.0).uint(member.policy.accounts_for).uint(member.transport as u8)
    }

    /// The fields that every version has.
    pub(crate) fn read_start(reader: &mut Reader) -> Result<Self> {
        let (id, name, key) = (NodeId::read(reader)?, reader.name()?, PublicKey::from_der(reader.bytes()?)?);
        key.check_suite(reader.suite)?;
        let profile = Profile {
            id,
            name,
            address: reader.name()?,
            attributes: reader.list(limits::ATTRIBUTES, "attributes", Reader::name)?,
            source: reader.flag()?,
            sink: reader.flag()?,
            broadcast: reader.flag()?,
            group: None,
            protocol: reader.choice(&[Protocol::Pip, Protocol::LogPip])?,
            policy: Policy {
                require: reader.list(limits::INPUTS, "required parents", NodeId::read)?,
                at_least: reader.uint()?,
                attributes: reader.list(limits::ATTRIBUTES, "rules", |reader| Ok((reader.name()?, reader.uint()?)))?,
                covers: SourceSet(reader.uint()?),
                accounts_for: 0,
            },
            transport: Transport::Plain,
        };
        Ok(Self { profile, key })
    }

    pub(crate) fn read(reader: &mut Reader) -> Result<Self> {
        let Self { mut profile, key } = Self::read_start(reader)?;
        profile.policy.accounts_for = reader.size(limits::INPUTS, "parents")? as u16;
        profile.transport = reader.choice(Transport::NAMES)?.1;
        profile.unpack_group()?;
        Ok(Self { profile, key })
    }
}
