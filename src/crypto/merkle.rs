//! Binary trees without padding.
//!
//! Neighbours are paired level by level, and an odd one out moves up unchanged. The shape follows from the
//! number of leaves alone, so there is no place in a tree that a verifier cannot ask to see.

use super::{Digest, Hasher, Suite};
use alloc::vec::Vec;

/// Every level of a tree, leaves first.
#[derive(Clone, Debug)]
pub struct Tree<T>(Vec<Vec<T>>);

impl<T: Clone> Tree<T> {
    /// Builds the tree. `None` if there are no leaves.
    pub fn new(leaves: Vec<T>, join: impl Fn(&T, &T) -> T) -> Option<Self> {
        leaves.first()?;
        let mut levels = Vec::with_capacity(1 + depth(leaves.len()));
        levels.push(leaves);
        while let Some(level) = levels.last().filter(|level| level.len() > 1) {
            let pair = |pair: &[T]| pair.get(1).map_or_else(|| pair[0].clone(), |right| join(&pair[0], right));
            levels.push(level.chunks(2).map(pair).collect());
        }
        Some(Self(levels))
    }

    /// The root.
    pub fn root(&self) -> &T {
        &self.0[self.0.len() - 1][0]
    }

    /// The siblings on the way from a leaf to the root.
    pub fn path(&self, index: usize) -> impl Iterator<Item = &T> {
        self.0.iter().enumerate().filter_map(move |(depth, level)| level.get((index >> depth) ^ 1))
    }

    /// The same tree with other contents.
    pub fn map<U>(&self, convert: impl Fn(&T) -> U) -> Tree<U> {
        Tree(self.0.iter().map(|level| level.iter().map(&convert).collect()).collect())
    }
}

/// For each sibling on the path from leaf `index` of `count`: whether it stands on the left.
fn sides(index: usize, count: usize) -> impl Iterator<Item = bool> {
    (0..depth(count))
        .filter(move |depth| ((index >> depth) ^ 1) << depth < count)
        .map(move |depth| (index >> depth) & 1 == 1)
}

/// The length of the longest path in a tree of `count` leaves.
pub fn depth(count: usize) -> usize {
    count.next_power_of_two().trailing_zeros() as usize
}

/// The length of the path from leaf `index` of `count`.
pub fn path_len(index: usize, count: usize) -> usize {
    sides(index, count).count()
}

/// The root that a path leads to. `None` if the path does not fit the position.
pub fn climb<T>(leaf: T, index: usize, count: usize, path: &[T], join: impl Fn(&T, &T) -> T) -> Option<T> {
    climb_with(leaf, index, count, path, join)
}

/// As [`climb`], for a `join` that keeps state.
pub(super) fn climb_with<T>(
    leaf: T,
    index: usize,
    count: usize,
    path: &[T],
    mut join: impl FnMut(&T, &T) -> T,
) -> Option<T> {
    (index < count && path.len() == path_len(index, count)).then(|| {
        let step = |node, (left, sibling)| if left { join(sibling, &node) } else { join(&node, sibling) };
        sides(index, count).zip(path).fold(leaf, step)
    })
}

/// Joins two nodes of a hash tree. Leaves are hashed under other tags.
pub fn join_digests(suite: Suite) -> impl Fn(&Digest, &Digest) -> Digest {
    move |left, right| Hasher::new(suite, "node").digest(left).digest(right).finish()
}
