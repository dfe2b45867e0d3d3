//! The frames that wait for one link. Sources take turns by bytes, and so do the flows of each source.

use crate::bucket::Bucket;
use crate::crypto::Digest;
use crate::manifest::NodeId;
use crate::node::Letter;
use std::collections::{BTreeMap, VecDeque};

/// A message up to this long may pass the queue, so that a small push does not wait behind a large one.
const SMALL_BYTES: usize = 4 << 10;
/// How many such messages a source has at once, and per second.
const SMALL_AT_ONCE: u64 = 8;
const SMALL_PER_SECOND: u64 = 2;

#[derive(Default)]
struct Line {
    /// Each with the time at which its round was coded.
    letters: VecDeque<(Letter, u64)>,
    bytes: usize,
    /// The bytes that it has been served, counted from where the others stood when it began to wait.
    served: u64,
}

struct Turn {
    lines: BTreeMap<Digest, Line>,
    served: u64,
    small: Bucket,
}

#[derive(Default)]
pub(super) struct FairQueue {
    sources: BTreeMap<NodeId, Turn>,
    /// What the source that was last served had been served before that.
    clock: u64,
}

impl FairQueue {
    /// Queues a message, or gives it back if it is to pass the queue.
    pub fn push(&mut self, source: NodeId, flow: Digest, (letter, made_at): (Letter, u64), now: u64) -> Option<Letter> {
        let new = || Turn { lines: BTreeMap::new(), served: 0, small: Bucket::new(SMALL_AT_ONCE, SMALL_PER_SECOND) };
        let (turn, len) = (self.sources.entry(source).or_insert_with(new), letter.as_ref().len());
        if len <= SMALL_BYTES && !turn.lines.contains_key(&flow) && turn.small.take(now) {
            return Some(letter);
        }
        turn.served = turn.served.max(self.clock);
        let served = turn.lines.values().map(|line| line.served).min().unwrap_or(0);
        let line = turn.lines.entry(flow).or_insert_with(|| Line { served, ..Line::default() });
        line.bytes += len;
        line.letters.push_back((letter, made_at));
        None
    }

    pub fn pop(&mut self) -> Option<(Digest, Letter, u64)> {
        let turn = self.sources.values_mut().filter(|turn| !turn.lines.is_empty()).min_by_key(|turn| turn.served)?;
        let (&flow, line) = turn.lines.iter_mut().min_by_key(|(_, line)| line.served)?;
        let (letter, made_at) = line.letters.pop_front()?;
        let len = letter.as_ref().len();
        self.clock = turn.served;
        line.bytes -= len;
        line.served += len as u64;
        turn.served += len as u64;
        if line.letters.is_empty() {
            turn.lines.remove(&flow);
        }
        Some((flow, letter, made_at))
    }

    pub fn backlog(&self, source: NodeId, flow: &Digest) -> usize {
        self.sources.get(&source).and_then(|turn| turn.lines.get(flow)).map_or(0, |line| line.bytes)
    }

    /// How many flows wait.
    pub fn lines(&self) -> usize {
        self.sources.values().map(|turn| turn.lines.len()).sum()
    }

    pub fn retain(&mut self, keeps: impl Fn(&Digest) -> bool) {
        for turn in self.sources.values_mut() {
            turn.lines.retain(|flow, _| keeps(flow));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_with_many_flows_gets_no_more_than_one_with_a_single_flow() {
        let mut queue = FairQueue::default();
        for (source, flow) in [(1, 1), (1, 2), (1, 3), (2, 4)] {
            for _ in 0..100 {
                queue.push(NodeId(source), Digest([flow; 32]), (Letter::of(vec![0; 2 * SMALL_BYTES]), 0), 0);
            }
        }
        let served = Vec::from_iter((0..60).map(|_| queue.pop().unwrap().0.0[0]));
        assert_eq!([1, 2, 3, 4].map(|flow| served.iter().filter(|it| **it == flow).count()), [10, 10, 10, 30]);
    }
}
