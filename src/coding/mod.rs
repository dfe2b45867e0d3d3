//! Bytes to symbols and back, linear combinations of packets, and progressive Gaussian elimination.

mod echelon;
mod payload;
mod symbols;

pub use echelon::{Echelon, Solver};
pub use payload::{Form, Line, Payload, payload_digest, unit_position};
pub use symbols::{block_len, from_blocks, to_blocks};

use crate::field::{Element, Field};
use alloc::vec::Vec;

/// A linear combination of a generation's blocks.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Packet {
    /// The coding vector, over the blocks of all sources.
    pub coding: Vec<Element>,
    /// The combined symbols. Missing ones at the end are zero.
    pub payload: Vec<Element>,
}

impl Packet {
    /// The linear combination of the packets.
    pub fn combine<'a>(field: &Field, terms: impl Iterator<Item = (Element, &'a Packet)> + Clone) -> Self {
        Self {
            coding: field.combine(terms.clone().map(|(c, packet)| (c, &packet.coding[..]))),
            payload: field.combine(terms.map(|(c, packet)| (c, &packet.payload[..]))),
        }
    }
}
