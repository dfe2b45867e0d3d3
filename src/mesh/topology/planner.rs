//! Chooses a flow's lanes and levels. Only the source runs this, so it can change without a change of format.
//!
//! It plays one round with random vectors. At each level it takes every link that would bring its receiver something
//! new. Where that falls short of the max-flow, it has some links wait until their sender knows more, and plays again.

use super::plan::{DEEPEST, Leg};
use crate::crypto::Rng;
use crate::manifest::NodeId;
use crate::manifest::Wiring;
use crate::order::sort_by_key;

/// The most lanes that a receiver gets. Each adds to the tokens downstream.
pub(crate) const MOST_RANK: usize = 8;
/// What one more lane costs in tokens, as a share of the rate.
const COST_OF_A_LANE: f64 = 0.02;
/// The receivers with the lowest max-flow, by which a unit of rate is judged, and the rates that are tried as units.
const TRIAL_RECEIVERS: usize = 6;
const TRIAL_RATES: usize = 16;
/// Links times plays that one plan may cost.
const EFFORT: usize = 200_000;
const MOST_PLAYS: usize = 400;
/// Repairs that may make nothing better, before the links are taken in another order.
const REPAIRS: usize = 24;
const PRIME: u64 = (1 << 31) - 1;

type Vector = [u32; MOST_RANK];

/// Independent vectors. Each is zero at the leading positions of those before it.
#[derive(Clone, Copy, Default)]
struct Span {
    rows: [Vector; MOST_RANK],
    rank: usize,
}

fn mix(a: u32, x: &Vector, b: u32, y: &Vector) -> Vector {
    core::array::from_fn(|at| ((u64::from(a) * u64::from(x[at]) + u64::from(b) * u64::from(y[at])) % PRIME) as u32)
}

impl Span {
    fn whole(rank: usize) -> Self {
        Self { rows: core::array::from_fn(|row| core::array::from_fn(|at| u32::from(at == row))), rank }
    }

    fn combinations(&self, count: usize, rng: &mut Rng) -> Vec<Vector> {
        let mut random = |sum: Vector, row| mix(1, &sum, 1 + rng.below(PRIME as usize - 1) as u32, row);
        (0..count).map(|_| self.rows[..self.rank].iter().fold(Vector::default(), &mut random)).collect()
    }

    /// Adds vectors for as long as they are new, and returns how many were.
    fn take(&mut self, vectors: &[Vector]) -> usize {
        for (taken, mut vector) in vectors.iter().copied().enumerate() {
            for row in &self.rows[..self.rank] {
                let lead = row.iter().position(|entry| *entry != 0).unwrap_or(0);
                vector = mix(row[lead], &vector, PRIME as u32 - vector[lead], row);
            }
            if vector == Vector::default() {
                return taken;
            }
            self.rows[self.rank] = vector;
            self.rank += 1;
        }
        vectors.len()
    }
}

/// One transmission: a link, or all the links of a group.
struct Candidate {
    from: NodeId,
    /// Who hears it, and on how many lanes.
    ends: Vec<(NodeId, usize)>,
    /// The rank that its sender must have before it is taken.
    needs: usize,
}

struct Play {
    /// Each with its candidate, and the rank that its sender had.
    legs: Vec<(Leg, usize, usize)>,
    ranks: Vec<usize>,
}

/// What a flow is wanted for.
pub(crate) struct Task<'a> {
    pub wiring: &'a Wiring,
    pub source: NodeId,
    /// The source has a path to each.
    pub receivers: &'a [NodeId],
    pub most_rank: usize,
}

/// A flow's legs, in the order of their ends.
pub(crate) struct Design {
    pub legs: Vec<Leg>,
    /// What each receiver gets, in kbit/s.
    pub kbit: u64,
    pub lane_kbit: u32,
}

impl Design {
    /// Has it take only this share of its links.
    pub fn slow_down(&mut self, share: f64) {
        self.kbit = ((self.kbit as f64 * share) as u64).max(1);
        self.lane_kbit = ((f64::from(self.lane_kbit) * share) as u32).max(1);
    }
}

impl Task<'_> {
    fn lanes(&self, from: NodeId, to: NodeId, unit: u32) -> usize {
        ((self.wiring.capacity(from, to) / unit) as usize).min(self.most_rank)
    }

    fn are_one_transmission(&self, one: (NodeId, NodeId), other: (NodeId, NodeId)) -> bool {
        one.0 == other.0 && self.wiring.is_shared(one.0, one.1) && self.wiring.is_shared(other.0, other.1)
    }

    fn candidates(&self, unit: u32) -> Vec<Candidate> {
        let is_of_use = |(from, to): &(NodeId, NodeId)| self.lanes(*from, *to, unit) > 0 && *to != self.source;
        let mut links = Vec::from_iter(self.wiring.links().filter(is_of_use));
        sort_by_key(&mut links, |(from, to)| (*from, !self.wiring.is_shared(*from, *to), *to));
        let candidate = |links: &[(NodeId, NodeId)]| Candidate {
            from: links[0].0,
            ends: links.iter().map(|(from, to)| (*to, self.lanes(*from, *to, unit))).collect(),
            needs: 1,
        };
        links.chunk_by(|one, other| self.are_one_transmission(*one, *other)).map(candidate).collect()
    }

    /// The rate that one lane stands for, and the lanes that every receiver can then get.
    fn choose_unit(&self) -> (u32, usize) {
        let mut weakest = Vec::from_iter(
            self.wiring.max_flows(self.source, self.receivers).into_iter().zip(self.receivers.iter().copied()),
        );
        sort_by_key(&mut weakest, |(kbit, _)| *kbit);
        let weakest = Vec::from_iter(weakest.into_iter().map(|(_, id)| id));
        let cut = |unit: u32, receivers: &[NodeId]| {
            let flow = self.wiring.flow(self.source, &|from, to| self.lanes(from, to, unit));
            receivers.iter().fold(self.most_rank, |cut, id| flow.clone().saturate_up_to(*id, cut))
        };
        let mut rates = Vec::from_iter(self.wiring.links().map(|(from, to)| self.wiring.capacity(from, to)));
        sort_by_key(&mut rates, |rate| *rate);
        rates.dedup();
        let spread = rates.iter().step_by(rates.len().div_ceil(TRIAL_RATES).max(1));
        let units = spread.flat_map(|rate| (1..=self.most_rank as u32).map(move |lanes| (rate / lanes).max(1)));
        let worth = |(unit, cut): (u32, usize)| f64::from(unit) * cut as f64 * (1.0 - COST_OF_A_LANE * cut as f64);
        let mut trials =
            Vec::from_iter(units.map(|unit| (unit, cut(unit, &weakest[..weakest.len().min(TRIAL_RECEIVERS)]))));
        sort_by_key(&mut trials, |trial| core::cmp::Reverse(worth(*trial).to_bits()));
        let mut best = (1, 0);
        for trial @ (unit, _) in trials {
            if worth(trial) > worth(best) {
                let checked = (unit, cut(unit, &weakest));
                best = if worth(checked) > worth(best) { checked } else { best };
            }
        }
        best
    }

    fn play(&self, candidates: &[Candidate], rank: usize, rng: &mut Rng) -> Play {
        let mut spans = vec![Span::default(); self.wiring.graph().nodes().len()];
        spans[self.source.index()] = Span::whole(rank);
        let (mut legs, mut unused, mut level, mut is_stuck) =
            (Vec::new(), Vec::from_iter(0..candidates.len()), 1, false);
        while level <= DEEPEST {
            let (before, taken) = (spans.clone(), legs.len());
            unused.retain(|at| {
                let Candidate { from, ref ends, needs } = candidates[*at];
                let wanted = |(to, lanes): &(NodeId, usize)| (rank - spans[to.index()].rank).min(*lanes);
                let (known, most) = (&before[from.index()], ends.iter().map(wanted).max().unwrap_or(0));
                if most == 0 || known.rank < if is_stuck { 1 } else { needs } {
                    return most > 0;
                }
                let (sent, mut gains, mut is_full) = (known.combinations(most, rng), Vec::new(), true);
                for end @ (to, _) in ends {
                    let mut grown = spans[to.index()];
                    let lanes = grown.take(&sent[..wanted(end)]);
                    is_full &= lanes == wanted(end);
                    gains.extend((lanes > 0).then_some((
                        Leg { from, to: *to, lanes, level, is_shared: self.wiring.is_shared(from, *to) },
                        grown,
                    )));
                }
                // A link has one level, so it waits until it can fill its lanes, unless nothing else moves.
                if gains.is_empty() || !(is_full || is_stuck) {
                    return true;
                }
                for (leg, grown) in gains {
                    spans[leg.to.index()] = grown;
                    legs.push((leg, *at, known.rank));
                }
                false
            });
            if legs.len() == taken && is_stuck {
                break;
            }
            is_stuck = legs.len() == taken;
            level += u32::from(!is_stuck);
        }
        Play { legs, ranks: spans.iter().map(|span| span.rank).collect() }
    }

    /// The routers around a receiver that falls short got too little that was different. One of the links into them
    /// now waits for more. Returns whether there was such a link.
    fn repair(&self, candidates: &mut [Candidate], play: &Play, rank: usize, rng: &mut Rng) -> bool {
        let full = Vec::from_iter(self.wiring.graph().nodes().filter(|id| play.ranks[id.index()] == rank));
        let (mut is_seen, mut has_changed) = (vec![false; play.ranks.len()], false);
        for receiver in self.receivers.iter().filter(|id| play.ranks[id.index()] < rank) {
            if is_seen[receiver.index()] {
                continue;
            }
            let around = self.wiring.graph().reaching(*receiver, &full);
            is_seen.iter_mut().zip(&around).for_each(|(is_seen, is_around)| *is_seen |= is_around);
            let enters = |leg: &Leg| around[leg.to.index()] && !around[leg.from.index()];
            let early = Vec::from_iter(play.legs.iter().filter(|(leg, _, known)| enters(leg) && *known < rank));
            if let Some((_, at, known)) = early.get(rng.below(early.len())) {
                candidates[*at].needs = known + 1;
                has_changed = true;
            }
        }
        has_changed
    }

    /// The lowest rank that these legs, which are in the order of their levels, bring a receiver.
    fn rank_of(&self, legs: &[Leg], rank: usize, rng: &mut Rng) -> usize {
        let mut spans = vec![Span::default(); self.wiring.graph().nodes().len()];
        spans[self.source.index()] = Span::whole(rank);
        for level in legs.chunk_by(|a, b| a.level == b.level) {
            let known = Vec::from_iter(level.iter().map(|leg| spans[leg.from.index()]));
            let mut sent = Vec::new();
            for (at, (leg, known)) in level.iter().zip(&known).enumerate() {
                if at == 0 || !self.are_one_transmission((level[at - 1].from, level[at - 1].to), (leg.from, leg.to)) {
                    sent.clear();
                }
                sent.extend(known.combinations(leg.lanes.saturating_sub(sent.len()), rng));
                spans[leg.to.index()].take(&sent[..leg.lanes]);
            }
        }
        self.receivers.iter().map(|id| spans[id.index()].rank).min().unwrap_or(0)
    }

    /// Drops the lanes that no receiver needs, the last first.
    fn prune(&self, legs: &mut Vec<Leg>, rank: usize, rng: &mut Rng) {
        for at in (0..legs.len()).rev() {
            let leg = legs[at];
            if self.receivers.contains(&leg.to) {
                continue;
            } else if !legs[at..].iter().any(|later| later.from == leg.to && later.level > leg.level) {
                legs[at].lanes = 0;
            }
            while legs[at].lanes > 0 {
                legs[at].lanes -= 1;
                if self.rank_of(legs, rank, rng) < rank {
                    legs[at].lanes += 1;
                    break;
                }
            }
            legs.retain(|leg| leg.lanes > 0);
        }
    }

    /// The shallowest legs that it finds which bring every receiver `rank` lanes.
    fn search(&self, unit: u32, rank: usize, rng: &mut Rng) -> Option<Vec<Leg>> {
        let mut candidates = self.candidates(unit);
        let (mut repairs, mut least_lacking) = (0, usize::MAX);
        for _ in 0..(EFFORT / candidates.len().max(1)).clamp(REPAIRS, MOST_PLAYS) {
            let play = self.play(&candidates, rank, rng);
            let lacking: usize = self.receivers.iter().map(|id| rank - play.ranks[id.index()]).sum();
            if lacking == 0 {
                return Some(play.legs.into_iter().map(|(leg, ..)| leg).collect());
            }
            repairs = if lacking < least_lacking { 0 } else { repairs + 1 };
            least_lacking = least_lacking.min(lacking);
            if repairs == REPAIRS || !self.repair(&mut candidates, &play, rank, rng) {
                (repairs, least_lacking) = (0, usize::MAX);
                for at in 0..candidates.len() {
                    candidates[at].needs = 1;
                    candidates.swap(at, rng.below(at + 1));
                }
            }
        }
        None
    }

    pub fn design(&self, rng: &mut Rng) -> Option<Design> {
        let (mut unit, cut) = self.choose_unit();
        let (mut legs, mut rank) = (1..=cut).rev().find_map(|rank| Some((self.search(unit, rank, rng)?, rank)))?;
        // Where levels cannot reach the max-flow, thinner lanes lose less of it.
        let parts = self.most_rank / cut;
        if rank < cut && parts > 1 {
            let thin = (unit / parts as u32).max(1);
            let mut ranks = (rank * parts + 1..=cut * parts).rev();
            if let Some(found) = ranks.find_map(|rank| Some((self.search(thin, rank, rng)?, rank))) {
                (legs, rank) = found;
                unit = thin;
            }
        }
        self.prune(&mut legs, rank, rng);
        sort_by_key(&mut legs, |leg| (leg.from, leg.to));
        Some(Design { legs, kbit: u64::from(unit) * rank as u64, lane_kbit: unit })
    }
}
