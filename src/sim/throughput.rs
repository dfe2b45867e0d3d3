//! The paper's simulation: the rank that reaches a sink when the nodes on a minimum cut cheat.

use super::Flow;
use crate::coding::Echelon;
use crate::crypto::Rng;
use crate::field::{Element, Field};
use crate::manifest::{Graph, NodeId};
use crate::{Result, limits};

/// The settings of a simulation.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub struct Experiment {
    pub nodes: usize,
    pub edges: usize,
    pub packets: usize,
    pub byzantine: usize,
    /// Each min-cut from one up to this is tried.
    pub min_cut: usize,
    /// Random graphs per min-cut.
    pub trials: usize,
    pub seed: u64,
}

/// The ranks of many trials.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Spread {
    pub mean: f64,
    pub deviation: f64,
    pub min: usize,
    pub max: usize,
}

/// The result for one min-cut.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ranks {
    /// The min-cut.
    pub min_cut: usize,
    /// When the cheats send nothing new, forward one packet, and are forced to code.
    pub modes: [Spread; 3],
}

#[derive(Clone, Copy)]
enum Mode {
    NothingNew,
    Forward,
    Code,
}

impl Spread {
    fn of(ranks: &[usize]) -> Self {
        let mean = ranks.iter().sum::<usize>() as f64 / ranks.len() as f64;
        let variance = ranks.iter().map(|rank| (*rank as f64 - mean).powi(2)).sum::<f64>() / ranks.len() as f64;
        let (min, max) = (ranks.iter().copied().min().unwrap_or(0), ranks.iter().copied().max().unwrap_or(0));
        Self { mean, deviation: variance.sqrt(), min, max }
    }
}

impl Experiment {
    fn check(&self) -> Result<()> {
        let ranges = [
            ("nodes", self.nodes, 4, limits::NODES),
            ("packets", self.packets, 1, limits::GENERATION_SIZE),
            ("min-cut", self.min_cut, 1, limits::INPUTS),
            ("edges", self.edges, self.min_cut.saturating_mul(3), limits::LINKS),
            ("byzantine", self.byzantine, 0, self.nodes.saturating_sub(2)),
            ("trials", self.trials, 1, 10_000),
        ];
        for (name, value, min, max) in ranges {
            ensure!(
                (min..=max).contains(&value),
                Invalid,
                "{name} is {value}; with these settings it must be from {min} to {max}"
            );
        }
        Ok(())
    }

    /// Runs all trials.
    pub fn run(&self) -> Result<Vec<Ranks>> {
        self.check()?;
        let (field, mut rng) = (Field::ristretto(), Rng::seeded(self.seed));
        let mut trials_at = |min_cut| {
            let mut ranks = [const { Vec::new() }; 3];
            for _ in 0..self.trials {
                let (graph, cheats) = self.graph(min_cut, &mut rng)?;
                for (ranks, mode) in ranks.iter_mut().zip([Mode::NothingNew, Mode::Forward, Mode::Code]) {
                    ranks.push(self.rank(&field, &graph, &cheats, mode, &mut rng));
                }
            }
            Ok(Ranks { min_cut, modes: ranks.map(|ranks| Spread::of(&ranks)) })
        };
        (1..=self.min_cut).map(&mut trials_at).collect()
    }

    /// A random graph and its cheats. The source is the first node and the sink the last.
    ///
    /// The nodes form two halves, and exactly `min_cut` edges cross between them, each with an edge from the source
    /// and one to the sink. Every other edge joins two random nodes of one half. The cheats are tails of crossing edges.
    fn graph(&self, min_cut: usize, rng: &mut Rng) -> Result<(Graph, Vec<usize>)> {
        let (half, sink, mut edges, mut tails) = (self.nodes / 2, self.nodes - 1, Vec::new(), Vec::new());
        for _ in 0..min_cut {
            let (tail, head) = (1 + rng.below(half - 1), half + rng.below(sink - half));
            edges.extend([(0, tail), (tail, head), (head, sink)]);
            tails.extend((!tails.contains(&tail)).then_some(tail));
        }
        while edges.len() < self.edges {
            let (first, len) = if rng.chance(0.5) { (0, half) } else { (half, self.nodes - half) };
            let (a, b) = (rng.below(len), rng.below(len));
            edges.extend((a != b).then_some((first + a.min(b), first + a.max(b))));
        }
        let graph = Graph::new(self.nodes, edges.into_iter().map(|(from, to)| (NodeId::at(from), NodeId::at(to))));
        let found = Flow::new(&graph, [NodeId::at(0)].into_iter()).min_cut(NodeId::at(sink));
        ensure!(found == min_cut, State, "a graph built for a min-cut of {min_cut} has one of {found}");
        tails.truncate(self.byzantine);
        Ok((graph, tails))
    }

    /// Sends one coding vector over each edge, and returns the rank at the sink.
    fn rank(&self, field: &Field, graph: &Graph, cheats: &[usize], mode: Mode, rng: &mut Rng) -> usize {
        let unit = |i| (0..self.packets).map(|j| if i == j { Element::ONE } else { Element::ZERO }).collect();
        let mix = |rows: &[Vec<Element>], rng: &mut Rng| field.combine(rows.iter().map(|row| (rng.weight(), &row[..])));
        let mut received: Vec<Vec<Vec<Element>>> = vec![Vec::new(); self.nodes];
        received[0] = (0..self.packets).map(unit).collect();
        for node in 0..self.nodes - 1 {
            let mut inputs = core::mem::take(&mut received[node]);
            let mode = if cheats.contains(&node) { mode } else { Mode::Code };
            let forwarded = inputs.get(rng.below(inputs.len())).cloned();
            if inputs.len() > self.packets {
                // This many random combinations span the same space, at less cost per edge.
                inputs = (0..self.packets).map(|_| mix(&inputs, rng)).collect();
            }
            for link in graph.children(NodeId::at(node)).iter().flat_map(|link| core::iter::repeat_n(link, link.lanes))
            {
                received[link.node.index()].extend(match mode {
                    // A packet that the child could have made itself adds as much rank as none.
                    Mode::NothingNew => None,
                    Mode::Forward => forwarded.clone(),
                    Mode::Code => (!inputs.is_empty()).then(|| mix(&inputs, rng)),
                });
            }
        }
        let mut echelon = Echelon::new(self.packets);
        received[self.nodes - 1].iter().filter(|row| echelon.insert(field, row)).count()
    }
}
