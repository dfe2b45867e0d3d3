//! Sets of an item's pieces. Those of its index come first, and then its chunks.

use crate::Result;
use crate::codec::{Reader, Writer};
use core::ops::Range;

/// Ranges that are apart and in order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Pieces(Vec<Range<u32>>);

impl Pieces {
    /// A set with more ranges than this takes in its shortest gaps.
    const MOST_RANGES: usize = 1024;

    /// `ranges` are in the order of their starts.
    pub fn of(ranges: impl Iterator<Item = Range<u32>> + Clone) -> Self {
        let mut longest_gap = 0;
        loop {
            let mut joined: Vec<Range<u32>> = Vec::new();
            for range in ranges.clone().filter(|range| !range.is_empty()) {
                match joined.last_mut() {
                    Some(last) if range.start <= last.end.saturating_add(longest_gap) => {
                        last.end = last.end.max(range.end)
                    }
                    _ => joined.push(range),
                }
            }
            if joined.len() <= Self::MOST_RANGES {
                return Self(joined);
            }
            longest_gap = 2 * longest_gap + 1;
        }
    }

    pub fn range(range: Range<u32>) -> Self {
        Self::of(core::iter::once(range))
    }

    /// However many an item has from `first` on.
    pub fn from(first: u32) -> Self {
        Self::range(first..u32::MAX)
    }

    pub fn union<'a>(sets: impl Iterator<Item = &'a Self>) -> Self {
        let mut ranges = Vec::from_iter(sets.flat_map(|set| set.0.iter().cloned()));
        crate::order::sort_by_key(&mut ranges, |range| range.start);
        Self::of(ranges.into_iter())
    }

    pub fn includes(&self, other: &Self) -> bool {
        other.0.iter().all(|range| {
            let own = self.0.get(self.0.partition_point(|own| own.end <= range.start));
            own.is_some_and(|own| own.start <= range.start && range.end <= own.end)
        })
    }

    /// The first piece in it from `piece` on.
    pub fn first_from(&self, piece: u32) -> Option<u32> {
        self.0.get(self.0.partition_point(|range| range.end <= piece)).map(|range| range.start.max(piece))
    }

    /// How many of its pieces lie in `within`.
    pub fn count(&self, within: Range<u32>) -> u32 {
        self.0.iter().map(|range| range.end.min(within.end).saturating_sub(range.start.max(within.start))).sum()
    }

    pub fn write<'w>(&self, writer: &'w mut Writer) -> &'w mut Writer {
        writer.list(&self.0, |writer, range| writer.uint(range.start).uint(range.end))
    }

    pub fn read(reader: &mut Reader) -> Result<Self> {
        let ranges =
            reader.list(Self::MOST_RANGES, "ranges of pieces", |reader| Ok(reader.uint::<u32>()?..reader.uint()?))?;
        let is_ordered = ranges.iter().all(|range| !range.is_empty()) && ranges.is_sorted_by(|a, b| a.end < b.start);
        ensure!(is_ordered, Malformed, "ranges of pieces must be apart and in order");
        Ok(Self(ranges))
    }
}
