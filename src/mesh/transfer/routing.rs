//! Which receivers share a flow, and how a source's flows share the links.
//!
//! A flow goes at the pace of its slowest receiver. So a large item goes in layers: the lowest reaches every receiver, and
//! each higher one brings other pieces to those that are better linked, on the capacity that the lower ones do not need.

use crate::crypto::Rng;
use crate::manifest::{NodeId, Wiring};
use crate::mesh::catalog::Pieces;
use crate::mesh::topology::{Design, MOST_RANK, Plan, Task};
use std::collections::{BTreeMap, BTreeSet};

/// Receivers are alike if the lowest max-flow among them is more than this share of the highest.
const ALIKE: f64 = 0.75;
pub(super) const MOST_LAYERS: usize = 4;
/// A layer that would take less than this share of its links is left out.
const THINNEST_LAYER: f64 = 0.1;
/// What the higher layers' shares are also tried at.
const THINNER: f64 = 0.7;
const THICKER: f64 = 1.5;
/// Links times further trials that one plan may cost.
const TRIED_LINKS: usize = 400;
/// The share of its max-flow that the slowest receiver is planned at least, and that of any other.
const FLOOR_OF_THE_SLOWEST: f64 = 0.92;
const FLOOR: f64 = 0.5;
/// A higher layer keeps off the links into the slowest receivers, if it keeps this share of its max-flow by that.
const DETOUR: f64 = 0.7;
/// A receiver that is behind by this much of its max-flow still shares a flow with those that are ahead.
const CATCHING_UP_MS: u64 = 3000;
/// A link that other flows fill still counts as this fraction of itself, so that every receiver has a way.
const LEAST_LEFT: u32 = 16;

/// Whether a receiver with this max-flow shares all its flows with one that has the best.
pub(super) fn keeps_up(kbit: u64, best: u64) -> bool {
    kbit as f64 > ALIKE * best as f64
}

/// What these loads, in kbit/s, leave of each link.
fn subtract(wiring: &Wiring, loads: impl Iterator<Item = ((NodeId, NodeId), u32)>) -> Wiring {
    let mut sums = BTreeMap::<_, u32>::new();
    for (link, load) in loads {
        let sum = sums.entry(link).or_default();
        *sum = sum.saturating_add(load);
    }
    wiring.with_rates(|from, to| {
        let (whole, load) = (wiring.capacity(from, to), sums.get(&(from, to)).copied().unwrap_or(0));
        whole.saturating_sub(load).max(whole.div_ceil(LEAST_LEFT))
    })
}

/// What these plans leave of each link.
pub(super) fn leftover<'a>(wiring: &Wiring, plans: impl Iterator<Item = &'a Plan>) -> Wiring {
    subtract(wiring, plans.flat_map(|plan| plan.legs.iter().map(|leg| leg.load(plan.lane_kbit))))
}

/// One of the flows that bring an item.
pub(super) struct Layer {
    /// In order.
    pub receivers: Vec<NodeId>,
    pub design: Design,
}

/// The lowest max-flow in each class of receivers that are alike, in order. There are no more than `most`.
fn classes(bounds: &BTreeMap<NodeId, u64>, most: usize) -> Vec<u64> {
    let mut alike = ALIKE;
    loop {
        let mut lowest: Vec<u64> = Vec::new();
        for kbit in BTreeSet::from_iter(bounds.values().copied()) {
            if lowest.last().is_none_or(|last| *last as f64 <= alike * kbit as f64) {
                lowest.push(kbit);
            }
        }
        if lowest.len() <= most.max(1) {
            return lowest;
        }
        alike *= 0.9;
    }
}

/// Plans up to `most` layers for the task's receivers, whose max-flows are `bounds`. The lowest comes first.
///
/// A layer for the best linked takes links from all below it. So it tries with fewer layers, and thinner or thicker ones.
pub(super) fn layers(task: &Task, bounds: &BTreeMap<NodeId, u64>, most: usize, rng: &mut Rng) -> Option<Vec<Layer>> {
    let classes = classes(bounds, most);
    let mut best = stack(task, bounds, &classes, 1.0, rng)?;
    let mut trials = Vec::new();
    if classes.len() > 2 {
        trials.extend([(classes[..2].to_vec(), 1.0), ([&classes[..1], &classes[2..]].concat(), 1.0)]);
        trials.extend([(classes[..2].to_vec(), THICKER), ([&classes[..1], &classes[2..]].concat(), THINNER)]);
    }
    if classes.len() > 1 {
        trials.extend([(classes.clone(), THINNER), (classes.clone(), THICKER)]);
        trials.truncate(TRIED_LINKS / task.wiring.links().count().max(1));
        // One flow for all is often the best where the max-flows are near each other.
        trials.push((classes[..1].to_vec(), 1.0));
    }
    for (classes, thickness) in trials {
        if let Some(other) = stack(task, bounds, &classes, thickness, rng)
            && merit(&other, bounds) > merit(&best, bounds)
        {
            best = other;
        }
    }
    Some(best)
}

/// How well layers serve their receivers. It counts first how near all come to their floors, and then the product of
/// their rates.
fn merit(layers: &[Layer], bounds: &BTreeMap<NodeId, u64>) -> (f64, f64) {
    let lowest = bounds.values().copied().min().unwrap_or(0);
    let (mut nearness, mut product) = (1.0, 0.0);
    for (id, bound) in bounds {
        let own = layers.iter().filter(|layer| layer.receivers.binary_search(id).is_ok());
        let mut kbit = own.map(|layer| layer.design.kbit as f64).sum::<f64>();
        if let [base, next, ..] = layers
            && next.receivers.binary_search(id).is_err()
        {
            // It has the links to itself once the others are done.
            let ahead = kbit + next.design.kbit as f64;
            kbit = ahead / (1.0 + (ahead - base.design.kbit as f64) / (lowest as f64).max(kbit));
        }
        let floor = if *bound == lowest { FLOOR_OF_THE_SLOWEST } else { FLOOR };
        nearness = f64::min(nearness, kbit / (floor * *bound as f64));
        product += kbit.ln();
    }
    (nearness, product)
}

/// One layer for each class. It begins with the highest, and slows that down until the links have enough left for the next.
fn stack(
    task: &Task,
    bounds: &BTreeMap<NodeId, u64>,
    classes: &[u64],
    thickness: f64,
    rng: &mut Rng,
) -> Option<Vec<Layer>> {
    let (mut wiring, mut layers) = (task.wiring.clone(), Vec::new());
    for pair in classes.windows(2).rev() {
        let receivers = Vec::from_iter(bounds.iter().filter(|(_, kbit)| **kbit >= pair[1]).map(|(id, _)| *id));
        let detour = wiring.only(|_, to| bounds.get(&to).is_none_or(|kbit| *kbit >= classes[1]));
        let lowest = |wiring: &Wiring| wiring.max_flows(task.source, &receivers).into_iter().min().unwrap_or(0) as f64;
        let usable = if lowest(&detour) >= DETOUR * lowest(&wiring) { &detour } else { &wiring };
        let Some(mut design) = (Task { wiring: usable, receivers: &receivers, ..*task }).design(rng) else { continue };
        let share = (thickness * (1.0 - pair[0] as f64 / design.kbit as f64)).min(1.0 - THINNEST_LAYER);
        if share >= THINNEST_LAYER {
            design.slow_down(share);
            wiring = subtract(&wiring, design.legs.iter().map(|leg| leg.load(design.lane_kbit)));
            layers.insert(0, Layer { receivers, design });
        }
    }
    let design = Task { wiring: &wiring, ..*task }.design(rng)?;
    layers.insert(0, Layer { receivers: task.receivers.into(), design });
    Some(layers)
}

/// Deals out an item's chunks among layers, given the pieces that each layer's receivers ask for. The lowest gets all of
/// those; each other one, what its receivers would not have from the layers below by the time that they can be done. The
/// pieces before `first` are the index, which all of them carry.
pub(super) fn deal(layers: &[Layer], asked: &[Pieces], first: u32, end: u32) -> Vec<Pieces> {
    let (mut lists, mut dealt) = (Vec::<Vec<u32>>::new(), Vec::new());
    for (layer, asked) in layers.iter().zip(asked) {
        let wanted = Vec::from_iter((first..end).filter(|piece| asked.first_from(*piece) == Some(*piece)));
        // What is left to a layer in the time in which it brings this many chunks.
        let left_after = |count: usize| {
            let mut is_brought = vec![false; end as usize];
            for (lower, list) in layers.iter().zip(&lists) {
                let brought = count as u64 * lower.design.kbit / layer.design.kbit;
                list.iter().take(brought.min(end.into()) as usize).for_each(|piece| is_brought[*piece as usize] = true);
            }
            Vec::from_iter(wanted.iter().copied().filter(|piece| !is_brought[*piece as usize]))
        };
        let counts = Vec::from_iter(0..wanted.len());
        let list = left_after(counts.partition_point(|count| left_after(*count).len() > *count));
        let index = asked.first_from(0).map_or(0..0, |start| start..first);
        let pieces = Pieces::of([index].into_iter().chain(list.iter().map(|piece| *piece..piece + 1)));
        dealt.push(if lists.is_empty() { asked.clone() } else { pieces });
        lists.push(list);
    }
    dealt
}

/// Whether a receiver that lacks `bytes` would hold up another that is no better linked, and lacks less. It may be a few
/// seconds behind. Each is given by its max-flow and what it lacks.
pub(super) fn is_late((kbit, bytes): (u64, u64), mut all: impl Iterator<Item = (u64, u64)>) -> bool {
    all.any(|(other_kbit, less)| keeps_up(kbit, other_kbit) && bytes > less + less / 8 + kbit * CATCHING_UP_MS / 8)
}

/// What the planner makes of one layer of a large push.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Forecast {
    /// The receivers that get this layer, and no higher one.
    pub receivers: Vec<NodeId>,
    /// The rate at which it and the layers below reach them, in kbit/s.
    pub kbit: u64,
    /// The lowest max-flow to one of them, in kbit/s.
    pub bound_kbit: u64,
    /// Its highest level.
    pub depth: u32,
}

/// Plans a large push from `source` to those of `receivers` that it has a path to, as a router does. The slowest come first.
pub fn forecast(wiring: &Wiring, source: NodeId, receivers: &[NodeId]) -> Vec<Forecast> {
    let bounds = BTreeMap::from_iter(
        receivers.iter().copied().zip(wiring.max_flows(source, receivers)).filter(|(_, kbit)| *kbit > 0),
    );
    let task = Task { wiring, source, receivers: &Vec::from_iter(bounds.keys().copied()), most_rank: MOST_RANK };
    let (layers, mut forecasts, mut kbit) =
        (layers(&task, &bounds, MOST_LAYERS, &mut Rng::seeded(0)).unwrap_or_default(), Vec::new(), 0);
    for (at, layer) in layers.iter().enumerate() {
        let is_higher = |id: &NodeId| layers.get(at + 1).is_some_and(|next| next.receivers.binary_search(id).is_ok());
        let receivers = Vec::from_iter(layer.receivers.iter().copied().filter(|id| !is_higher(id)));
        let bound_kbit = receivers.iter().map(|id| bounds[id]).min().unwrap_or(0);
        kbit += layer.design.kbit;
        forecasts.push(Forecast {
            receivers,
            kbit,
            bound_kbit,
            depth: layer.design.legs.iter().map(|leg| leg.level).max().unwrap_or(0),
        });
    }
    forecasts
}
