//! Progressive Gaussian elimination. It passes over zeros, so vectors that mix few blocks cost little.

use crate::field::{Element, Field};
use alloc::vec::Vec;
use core::ops::Range;

#[derive(Clone, Debug)]
struct Row {
    /// The column of its pivot. The pivot may have any value, since making it one would cost an inversion.
    pivot: usize,
    entries: Vec<Element>,
}

/// A growing set of independent rows. Each is zero in the columns of the others' pivots.
#[derive(Clone, Debug)]
pub struct Echelon {
    width: usize,
    rows: Vec<Row>,
}

fn entry(row: &[Element], column: usize) -> Element {
    row.get(column).copied().unwrap_or_default()
}

/// The product of all factors, and for each factor the product of the others.
fn products(field: &Field, factors: &[Element]) -> (Element, Vec<Element>) {
    let mul = |a, b| if a == Element::ONE { b } else { field.mul(a, b) };
    let (mut all, mut others) = (Element::ONE, Vec::with_capacity(factors.len()));
    for factor in factors {
        others.push(all);
        all = mul(*factor, all);
    }
    let mut later = Element::ONE;
    for (other, factor) in others.iter_mut().zip(factors).rev() {
        *other = mul(later, *other);
        later = mul(*factor, later);
    }
    (all, others)
}

impl Echelon {
    /// An empty set whose pivots lie in the first `width` columns. Further columns are carried along.
    pub fn new(width: usize) -> Self {
        Self { width, rows: Vec::new() }
    }

    /// The number of independent rows.
    pub fn rank(&self) -> usize {
        self.rows.len()
    }

    /// A multiple of the row, less what the known rows account for.
    fn reduce(&self, field: &Field, row: &[Element]) -> Vec<Element> {
        let met = Vec::from_iter(self.rows.iter().filter(|known| entry(row, known.pivot) != Element::ZERO));
        if met.is_empty() {
            return row.to_vec();
        }
        let (scale, others) = products(field, &Vec::from_iter(met.iter().map(|known| known.entries[known.pivot])));
        let cancel = |known: &Row, other| field.neg(field.mul(row[known.pivot], other));
        let terms = met.iter().zip(others).map(|(known, other)| (cancel(known, other), &known.entries[..]));
        field.combine(terms.chain([(scale, row)]))
    }

    /// Adds the row if it is independent of the others, and says whether it was.
    pub fn insert(&mut self, field: &Field, row: &[Element]) -> bool {
        if self.rank() == self.width {
            return false;
        }
        let entries = self.reduce(field, row);
        let Some(pivot) = entries.iter().take(self.width).position(|x| *x != Element::ZERO) else { return false };
        for known in self.rows.iter_mut().filter(|known| entry(&known.entries, pivot) != Element::ZERO) {
            let cancel = field.neg(known.entries[pivot]);
            known.entries = field.combine([(entries[pivot], &known.entries[..]), (cancel, &entries[..])]);
        }
        self.rows.push(Row { pivot, entries });
        true
    }
}

/// Collects coding vectors until a generation can be solved.
///
/// It eliminates on the vectors only and records the steps, so payloads are touched once, at the end.
#[derive(Clone, Debug)]
pub struct Solver {
    steps: Echelon,
}

impl Solver {
    /// A solver for `blocks` blocks.
    pub fn new(blocks: usize) -> Self {
        Self { steps: Echelon::new(blocks) }
    }

    /// Independent vectors still needed.
    pub fn missing(&self) -> usize {
        self.steps.width - self.steps.rank()
    }

    /// Takes the vector if it is new, and says whether it was.
    pub fn insert(&mut self, field: &Field, coding: &[Element]) -> bool {
        let mut row = coding.to_vec();
        row.resize(self.steps.width, Element::ZERO);
        row.resize(self.steps.width + self.steps.rank(), Element::ZERO);
        row.push(Element::ONE);
        self.steps.insert(field, &row)
    }

    /// Once nothing is missing: for each of these blocks, a coefficient for each vector that was taken, in their order.
    pub fn solution(&self, field: &Field, blocks: Range<usize>) -> Option<Vec<Vec<Element>>> {
        if self.missing() > 0 {
            return None;
        }
        let rows = blocks.map(|block| self.steps.rows.iter().find(|row| row.pivot == block));
        let rows: Vec<&Row> = rows.collect::<Option<_>>()?;
        // One inversion serves all pivots.
        let (all, others) = products(field, &Vec::from_iter(rows.iter().map(|row| row.entries[row.pivot])));
        let inverse = if all == Element::ONE { all } else { field.invert(all) };
        let line = |(row, other): (&&Row, Element)| match &row.entries[self.steps.width..] {
            steps if row.entries[row.pivot] == Element::ONE => steps.to_vec(),
            steps => field.combine([(field.mul(inverse, other), steps)]),
        };
        Some(rows.iter().zip(others).map(line).collect())
    }
}
