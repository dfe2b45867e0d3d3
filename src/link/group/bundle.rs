//! A bundle's erasure code: RaptorQ (RFC 6330), with one source block and no sub-blocks.

use crate::crypto::{Digest, Hasher, Suite};
use raptorq::{
    EncodingPacket, ObjectTransmissionInformation, PayloadId, SourceBlockDecoder, SourceBlockEncoder,
    SourceBlockEncodingPlan,
};
use std::collections::BTreeMap;

/// A longer message goes on each child's own link.
pub(super) const MOST_BYTES: usize = 512 << 10;
pub(super) const MOST_SHARDS: usize = 512;
pub(super) const MOST_MESSAGES: usize = 256;

/// What a child must know to decode a bundle, and to trust what comes out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Shape {
    /// How many shards hold the bundle itself. Any that many decode it, but for one time in a hundred.
    pub shards: usize,
    pub shard_len: usize,
    /// Of the bundle, with the zeros that fill its last shard.
    pub digest: Digest,
}

fn digest(bytes: &[u8]) -> Digest {
    Hasher::new(Suite::Ed25519, "bundle").bytes(bytes).finish()
}

impl Shape {
    pub fn len(&self) -> usize {
        self.shards * self.shard_len
    }

    fn settings(&self) -> ObjectTransmissionInformation {
        ObjectTransmissionInformation::new(self.len() as u64, self.shard_len as u16, 1, 1, 1)
    }

    /// `Ok(None)` if it takes another shard. All must have the right length.
    pub fn decode(&self, shards: &BTreeMap<u16, Vec<u8>>) -> Result<Option<Vec<u8>>, Spoiled> {
        let packet =
            |(index, shard): (&u16, &Vec<u8>)| EncodingPacket::new(PayloadId::new(0, (*index).into()), shard.clone());
        let mut decoder = SourceBlockDecoder::new(0, &self.settings(), self.len() as u64);
        match decoder.decode(shards.iter().map(packet)) {
            Some(bytes) if digest(&bytes) != self.digest => Err(Spoiled),
            decoded => Ok(decoded),
        }
    }
}

/// Some shard was not the parent's.
pub(super) struct Spoiled;

/// The steps that encode a bundle, for the number of shards that was last wanted. They take up to half a megabyte, and
/// raptorq's own cache would keep those for 64 numbers, outside any budget.
#[derive(Default)]
pub(super) struct LastPlan(Option<(usize, SourceBlockEncodingPlan)>);

impl LastPlan {
    fn of(&mut self, shards: usize) -> &SourceBlockEncodingPlan {
        self.0.take_if(|(known, _)| *known != shards);
        &self.0.get_or_insert_with(|| (shards, SourceBlockEncodingPlan::generate(shards as u16))).1
    }
}

/// Makes any number of a bundle's shards.
pub(super) struct Encoder {
    pub shape: Shape,
    bytes: Vec<u8>,
    /// Made when the first repair is wanted, which on a clean medium is never.
    repairs: Option<SourceBlockEncoder>,
}

impl Encoder {
    /// The shards are as even as they can be, so that hardly any zeros travel.
    pub fn new(mut bytes: Vec<u8>, longest_shard: usize) -> Self {
        let shards = bytes.len().div_ceil(longest_shard).max(1);
        let shard_len = bytes.len().div_ceil(shards).max(1);
        bytes.resize(shards * shard_len, 0);
        Self { shape: Shape { shards, shard_len, digest: digest(&bytes) }, bytes, repairs: None }
    }

    pub fn shard(&mut self, index: u16, plan: &mut LastPlan) -> Vec<u8> {
        let Some(repair) = usize::from(index).checked_sub(self.shape.shards) else {
            return self.bytes[usize::from(index) * self.shape.shard_len..][..self.shape.shard_len].to_vec();
        };
        let encoder = self.repairs.get_or_insert_with(|| {
            SourceBlockEncoder::with_encoding_plan(0, &self.shape.settings(), &self.bytes, plan.of(self.shape.shards))
        });
        encoder.repair_packets(repair as u32, 1).pop().map(|packet| packet.split().1).unwrap_or_default()
    }

    /// Frees what repairs need, which is twice the bundle's size.
    pub fn rest(&mut self) {
        self.repairs = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repairs_leave_no_memory_behind() {
        let memory = allocation_counter::measure(|| {
            let mut plan = LastPlan::default();
            for shards in 20..30 {
                assert_eq!(Encoder::new(vec![1; shards * 8], 8).shard(shards as u16, &mut plan).len(), 8);
            }
        });
        assert_eq!(memory.bytes_current, 0);
    }
}
