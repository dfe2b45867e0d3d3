//! Seals: one signature shared by the statements of a burst.

use super::merkle::{self, Tree};
use super::{Digest, PublicKey, SecretKey, Signature, Suite};
use crate::small_map::SmallMap;
use crate::{Result, limits};
use alloc::collections::VecDeque;
use alloc::vec::Vec;

/// A signature on the root of a tree of statements, and the path from one of them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Seal {
    /// Statements in the burst.
    pub count: u8,
    /// This statement's position.
    pub index: u8,
    /// The signature on the count and the root.
    pub signature: Signature,
    /// Siblings, from the statement up.
    pub path: Vec<Digest>,
}

impl Seal {
    /// Seals each statement of one burst.
    pub fn burst(suite: Suite, key: &SecretKey, statements: Vec<Digest>) -> Result<Vec<Self>> {
        ensure!(statements.len() <= limits::BURST, Limit, "a burst holds at most {} statements", limits::BURST);
        let count = statements.len() as u8;
        let Some(tree) = Tree::new(statements, merkle::join_digests(suite)) else { return Ok(Vec::new()) };
        let signature = key.sign(suite, &Self::signed_bytes(suite, count, tree.root()))?;
        let seal = |index| {
            let mut path = Vec::with_capacity(merkle::depth(count.into()));
            path.extend(tree.path(usize::from(index)));
            Self { count, index, signature, path }
        };
        Ok((0..count).map(seal).collect())
    }

    /// What the signature covers.
    pub fn signed_bytes(suite: Suite, count: u8, root: &Digest) -> Vec<u8> {
        [b"snc1/seal\0".as_slice(), &[count], root.bytes(suite)].concat()
    }

    /// The root that the path leads to from this statement.
    pub fn root(&self, suite: Suite, statement: Digest) -> Option<Digest> {
        merkle::climb(statement, self.index.into(), self.count.into(), &self.path, merkle::join_digests(suite))
    }
}

/// The roots whose signatures have been checked, per signer, so that no signer can push out another's.
#[derive(Debug, Default)]
pub struct SealCache {
    signers: SmallMap<u64, Checked>,
    /// Counts lookups, to date each signer's last use.
    lookups: u64,
    misses: u64,
    joins: Joins,
}

/// The latest inner nodes of trees. The paths of one burst share most of theirs, so each is hashed about once.
#[derive(Debug, Default)]
struct Joins(Vec<Option<Join>>);

#[derive(Clone, Debug)]
struct Join {
    suite: Suite,
    left: Digest,
    right: Digest,
    parent: Digest,
}

impl Joins {
    const SLOTS: usize = if cfg!(target_os = "none") { 1 } else { 256 };

    fn join(&mut self, suite: Suite, left: &Digest, right: &Digest) -> Digest {
        self.0.resize(Self::SLOTS, None);
        let slot = &mut self.0[usize::from(left.0[0]) % Self::SLOTS];
        match slot {
            Some(known) if known.left == *left && known.right == *right && known.suite == suite => known.parent,
            _ => {
                let parent = merkle::join_digests(suite)(left, right);
                *slot = Some(Join { suite, left: *left, right: *right, parent });
                parent
            }
        }
    }
}

#[derive(Debug, Default)]
struct Checked {
    roots: VecDeque<(Digest, u8, Signature)>,
    used_at: u64,
}

impl SealCache {
    const PER_SIGNER: usize = if cfg!(target_os = "none") { 4 } else { 16 };
    const SIGNERS: usize = if cfg!(target_os = "none") { 16 } else { 256 };
    /// The most memory that a cache takes.
    pub const MAX_BYTES: usize = Self::SIGNERS * Self::PER_SIGNER * 104 + Joins::SLOTS * size_of::<Option<Join>>();

    /// The most that so many checks add to a cache.
    pub(crate) fn growth(checks: usize) -> usize {
        let tables = Self::SIGNERS * size_of::<(u64, Checked)>() + Joins::SLOTS * size_of::<Option<Join>>();
        tables + checks.min(Self::SIGNERS) * Self::PER_SIGNER * 104
    }

    /// Whether `signer`, who holds `key`, is known to have sealed the statement.
    pub fn verify(&mut self, suite: Suite, signer: u64, key: &PublicKey, statement: Digest, seal: &Seal) -> bool {
        self.check(suite, signer, key, statement, seal) == Ok(true)
    }

    /// As [`SealCache::verify`]. An error is a local failure, and says nothing about the signer.
    pub(crate) fn check(
        &mut self,
        suite: Suite,
        signer: u64,
        key: &PublicKey,
        statement: Digest,
        seal: &Seal,
    ) -> Result<bool> {
        let join = |left: &Digest, right: &Digest| self.joins.join(suite, left, right);
        let Some(root) = merkle::climb_with(statement, seal.index.into(), seal.count.into(), &seal.path, join) else {
            return Ok(false);
        };
        // The signature is part of the entry. Otherwise junk on a known root would be accepted here,
        // passed on in a token, and held against this node by a child that lacks the entry.
        let entry = (root, seal.count, seal.signature);
        self.lookups += 1;
        if let Some(known) = self.signers.get_mut(&signer).filter(|known| known.roots.contains(&entry)) {
            known.used_at = self.lookups;
            return Ok(true);
        }
        self.misses += 1;
        if !key.check(suite, &Seal::signed_bytes(suite, seal.count, &root), &seal.signature)? {
            return Ok(false);
        }
        if self.signers.len() == Self::SIGNERS
            && !self.signers.contains_key(&signer)
            && let Some(idle) = self.signers.iter().min_by_key(|(_, known)| known.used_at).map(|(id, _)| *id)
        {
            self.signers.remove(&idle);
        }
        let known = self.signers.or_default(signer);
        known.roots.truncate(Self::PER_SIGNER - 1);
        known.roots.push_front(entry);
        known.used_at = self.lookups;
        Ok(true)
    }

    /// Signatures checked so far.
    pub fn signatures_checked(&self) -> u64 {
        self.misses
    }
}
