//! Sorting with little code. The standard sort, which `collect` into a map also calls, adds 5 kB to firmware per type.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::cmp::Ordering;

/// Each item's place in a stable sort.
#[inline(never)]
fn places(len: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let (mut order, mut places) = (Vec::from_iter(0..len), vec![0; len]);
    order.sort_unstable_by(|a, b| compare(*a, *b).then(a.cmp(b)));
    order.into_iter().enumerate().for_each(|(place, index)| places[index] = place);
    places
}

/// A stable sort.
pub(crate) fn sort_by_key<T, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K) {
    let mut places = places(items.len(), &|a, b| key(&items[a]).cmp(&key(&items[b])));
    for index in 0..items.len() {
        while places[index] != index {
            let place = places[index];
            items.swap(index, place);
            places.swap(index, place);
        }
    }
}

/// The map of these entries.
pub(crate) fn map_of<K: Ord, V>(entries: impl Iterator<Item = (K, V)>) -> BTreeMap<K, V> {
    let mut map = BTreeMap::new();
    map.extend(entries);
    map
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_sorts_as_the_standard_sort_does() {
        let mut rng = crate::crypto::Rng::seeded(1);
        for len in 0..100 {
            let mut ours: Vec<_> = (0..len).map(|index| (rng.below(9), index)).collect();
            let mut expected = ours.clone();
            expected.sort_by_key(|(key, _)| *key);
            sort_by_key(&mut ours, |(key, _)| *key);
            assert_eq!(ours, expected);
        }
    }
}
