//! What the routers of a life may hold once its mishaps have stopped.

use snc::mesh::PushId;

/// A file's path within its item, and its bytes. A plain file has the empty path.
pub type Contents = Vec<(String, Vec<u8>)>;

/// One push, hand-over or removal. Routers are given by their machines.
#[derive(Debug)]
pub struct Deed {
    pub origin: usize,
    pub name: &'static str,
    /// Empty means all.
    pub receivers: Vec<usize>,
    pub once: bool,
    /// `None` for a removal.
    pub contents: Option<Contents>,
    /// While the life of the origin that made it lasts.
    pub push: Option<PushId>,
    pub is_published: bool,
    /// Whether its origin has since lost its store, or parts of it. Its only copy may then be gone.
    pub may_be_lost: bool,
    /// Whether its origin had forgotten earlier numbers and had its clock behind. Only that life can put it in order.
    pub is_misnumbered: bool,
}

impl Deed {
    pub fn is_for(&self, router: usize) -> bool {
        router != self.origin && (self.receivers.is_empty() || self.receivers.contains(&router))
    }

    pub fn is_sure(&self) -> bool {
        self.is_published && !self.may_be_lost && (!self.is_misnumbered || self.push.is_some())
    }
}

/// What a router may have under a name: the latest sure deed for it, or any later one.
pub fn allowed<'d>(deeds: &'d [Deed], router: usize, origin: usize, name: &str) -> Vec<Option<&'d Contents>> {
    let mut outcomes = Vec::new();
    for deed in deeds.iter().rev().filter(|it| it.origin == origin && it.name == name && !it.once && it.is_for(router))
    {
        outcomes.push(deed.contents.as_ref());
        if deed.is_sure() {
            return outcomes;
        }
        // The mesh drops what it replaces, whether or not its own bytes have survived.
        outcomes.extend((deed.may_be_lost || deed.is_misnumbered).then_some(None));
    }
    outcomes.push(None);
    outcomes
}
