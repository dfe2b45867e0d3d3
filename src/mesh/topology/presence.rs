//! What a router signs about itself: the neighbours that it hears, and what an operator wants to see of it.

use crate::codec::{Kind, Reader};
use crate::manifest::{Mesh, NodeId, Rates};
use crate::mesh::base::{Identity, SignedRecord};
use crate::{Result, limits};

/// Links that a router says it blames.
const MOST_BLAMED: usize = 32;

/// A neighbour that a router hears.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Heard {
    pub id: NodeId,
    /// What the link carries towards that neighbour, if the router has measured it.
    pub kbit: Option<u32>,
    /// Of what the router has sent on it, in thousandths.
    pub loss: u16,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Presence {
    /// In the order of their ids.
    pub heard: Vec<Heard>,
    /// The X25519 key for which holders wrap the keys of their flows.
    pub sealing_key: [u8; 32],
    pub release: String,
    /// The bytes that its quota has left.
    pub room: u64,
    /// Whether another router is running with its key.
    pub has_twin: bool,
    /// The links that have failed its own flows.
    pub blamed: Vec<(NodeId, NodeId)>,
}

impl Presence {
    pub fn link_to(&self, id: NodeId) -> Option<&Heard> {
        self.heard.binary_search_by_key(&id, |heard| heard.id).ok().map(|at| &self.heard[at])
    }

    /// Whether plans would be the same under both.
    pub fn has_same_links(&self, other: &Self) -> bool {
        let links = |presence: &Self| Vec::from_iter(presence.heard.iter().map(|heard| (heard.id, heard.kbit)));
        links(self) == links(other)
    }

    pub fn sign(&self, me: &Identity, counter: u64) -> Result<Vec<u8>> {
        me.sign_record(Kind::Links, counter, |writer| {
            writer.list(&self.heard, |writer, it| writer.uint(it.id).uint(it.kbit.unwrap_or(0)).uint(it.loss));
            writer.raw(&self.sealing_key).bytes(self.release.as_bytes()).uint(self.room).uint(self.has_twin);
            let blamed = &self.blamed[..self.blamed.len().min(MOST_BLAMED)];
            writer.list(blamed, |writer, (from, to)| writer.uint(*from).uint(*to));
        })
    }

    pub fn open(bytes: &[u8], mesh: &Mesh) -> Result<Self> {
        let SignedRecord { author, mut file, .. } = SignedRecord::open(bytes, Kind::Links, mesh)?;
        let reader = &mut file.contents;
        let most = mesh.wiring().graph().children(author).len() + limits::FOUND_NEIGHBOURS;
        let heard = reader.list(most, "neighbours", |reader| {
            let (id, kbit) = (NodeId::read(reader)?, reader.size(Rates::MOST as usize, "kbit/s")? as u32);
            Ok(Heard { id, kbit: (kbit > 0).then_some(kbit), loss: reader.size(1000, "thousandths")? as u16 })
        })?;
        let is_sound = heard.is_sorted_by(|a, b| a.id < b.id) && heard.iter().all(|it| mesh.may_link(author, it.id));
        ensure!(is_sound, Malformed, "a router's neighbours must be distinct, in order, and allowed by the manifest");
        let link =
            |reader: &mut Reader| Ok((mesh.router(NodeId::read(reader)?)?.id, mesh.router(NodeId::read(reader)?)?.id));
        let presence = Self {
            heard,
            sealing_key: reader.array()?,
            release: reader.name()?,
            room: reader.uint()?,
            has_twin: reader.flag()?,
            blamed: reader.list(MOST_BLAMED, "links", link)?,
        };
        reader.end(presence)
    }
}
