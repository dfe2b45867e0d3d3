//! Progressive Gaussian elimination.

use super::Packet;
use crate::field::{Element, Field};
use std::sync::Arc;

/// A growing set of independent rows, in reduced echelon form.
#[derive(Clone, Debug)]
pub struct Echelon {
    width: usize,
    /// Each row with the column of its pivot.
    rows: Vec<(usize, Vec<Element>)>,
    /// The value of every pivot. Making it one would cost an inversion for each row.
    scale: Element,
}

impl Echelon {
    /// An empty set whose pivots lie in the first `width` columns. Further columns are carried along.
    pub fn new(width: usize) -> Self {
        Self { width, rows: Vec::new(), scale: Element::ONE }
    }

    /// The number of independent rows.
    pub fn rank(&self) -> usize {
        self.rows.len()
    }

    /// Adds the row if it is independent of the others, and says whether it was.
    pub fn insert(&mut self, field: &Field, row: &[Element]) -> bool {
        if self.rank() == self.width {
            return false;
        }
        let cancel = |row: &[Element], column: usize| field.neg(row.get(column).copied().unwrap_or_default());
        let known = self.rows.iter().map(|(pivot, known)| (cancel(row, *pivot), &known[..]));
        let rest = field.combine(known.chain([(self.scale, row)]));
        let Some(pivot) = rest.iter().take(self.width).position(|x| *x != Element::ZERO) else { return false };
        for (_, known) in &mut self.rows {
            *known = field.combine([(rest[pivot], &known[..]), (cancel(known, pivot), &rest[..])]);
        }
        self.rows.push((pivot, field.combine([(self.scale, &rest[..])])));
        self.scale = field.mul(self.scale, rest[pivot]);
        true
    }
}

/// Collects packets until a generation can be solved.
///
/// It eliminates on coding vectors only and records the steps, so payloads are touched once, at the end.
#[derive(Clone, Debug)]
pub struct Decoder {
    steps: Echelon,
    packets: Vec<Arc<Packet>>,
}

impl Decoder {
    /// A decoder for `blocks` blocks.
    pub fn new(blocks: usize) -> Self {
        Self { steps: Echelon::new(blocks), packets: Vec::new() }
    }

    /// Independent packets still needed.
    pub fn missing(&self) -> usize {
        self.steps.width - self.steps.rank()
    }

    /// Takes the packet if it carries something new, and says whether it did.
    pub fn insert(&mut self, field: &Field, packet: &Packet) -> bool {
        self.insert_with(field, &packet.coding, || packet.clone().into())
    }

    /// As [`Decoder::insert`], without a copy of the payload.
    pub(crate) fn insert_shared(&mut self, field: &Field, packet: &Arc<Packet>) -> bool {
        self.insert_with(field, &packet.coding, || packet.clone())
    }

    /// Asks for the packet only if its coding vector is new.
    fn insert_with(&mut self, field: &Field, coding: &[Element], packet: impl FnOnce() -> Arc<Packet>) -> bool {
        let mut row = coding.to_vec();
        row.resize(self.steps.width, Element::ZERO);
        row.resize(self.steps.width + self.packets.len(), Element::ZERO);
        row.push(Element::ONE);
        let innovative = self.steps.insert(field, &row);
        if innovative {
            self.packets.push(packet());
        }
        innovative
    }

    /// The blocks in this range, once nothing is missing.
    pub fn blocks(&self, field: &Field, range: core::ops::Range<usize>) -> Option<Vec<Vec<Element>>> {
        if self.missing() > 0 {
            return None;
        }
        let (inverse, mut matrix) = (field.invert(self.steps.scale), Vec::new());
        for index in range {
            let (_, row) = self.steps.rows.iter().find(|(pivot, _)| *pivot == index)?;
            matrix.push(field.combine([(inverse, &row[self.steps.width..])]));
        }
        Some(field.combine_many(&matrix, &Vec::from_iter(self.packets.iter().map(|packet| &packet.payload[..]))))
    }
}
