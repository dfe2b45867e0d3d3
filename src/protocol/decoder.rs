//! Turns the frames of one generation back into its bytes.

use super::{KnownDescriptor, VerifiedFrame};
use crate::check::holds;
use crate::coding::{Form, Line, Payload, Solver, from_blocks, payload_digest, unit_position};
use crate::crypto::Digest;
use crate::field::Element;
use crate::manifest::{Manifest, NodeId};
use crate::wire::{Alarm, Descriptor, Used};
use alloc::vec::Vec;

/// Why a generation's bytes cannot be had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Undecoded {
    /// More frames are needed.
    Incomplete,
    /// A block does not have the digest that its descriptor lists, so some frame was polluted.
    WrongBlock,
}

/// Collects the frames of one generation.
#[derive(Clone, Debug)]
pub struct Decoder {
    solver: Solver,
    /// What each vector in the solver came with. `None` stands for a block that the generation does not have.
    taken: Vec<Option<VerifiedFrame>>,
}

impl Decoder {
    /// An empty one.
    pub fn new(manifest: &Manifest) -> Self {
        Self { solver: Solver::new(manifest.width()), taken: Vec::new() }
    }

    /// Independent frames still needed.
    pub fn missing(&self) -> usize {
        self.solver.missing()
    }

    /// Learns of one source's part of the generation. The blocks that a short part does not have are zero. Returns
    /// how many those are.
    pub fn describe(&mut self, manifest: &Manifest, known: &KnownDescriptor) -> usize {
        let unused = manifest.segment(known.source).skip(manifest.params().blocks_for(known.length as usize));
        for block in unused.clone() {
            let mut coding = vec![Element::ZERO; block];
            coding.push(Element::ONE);
            if self.solver.insert(manifest.field(), &coding) {
                self.taken.push(None);
            }
        }
        unused.len()
    }

    /// Takes the frame if it carries something new, and says whether it did.
    pub fn insert(&mut self, manifest: &Manifest, frame: &VerifiedFrame) -> bool {
        let is_new = self.solver.insert(manifest.field(), &frame.packet().coding);
        if is_new {
            self.taken.push(Some(frame.clone()));
        }
        is_new
    }

    /// The frames that it has taken.
    pub fn frames(&self) -> impl Iterator<Item = &VerifiedFrame> {
        self.taken.iter().flatten()
    }

    /// The alarm to raise if they decode to a wrong block. `None` if there are none.
    pub fn alarm(&self) -> Option<Alarm> {
        let used = |frame: &VerifiedFrame| Used {
            round: frame.head().round.index,
            descriptor: frame.descriptors()[0].statement(),
            helper: frame.helper(0),
        };
        let transmission = self.frames().next()?.head().round.transmission;
        let era = self.frames().map(|frame| frame.descriptors()[0].era).max()?;
        Some(Alarm { transmission, era, frames: self.frames().map(used).collect() })
    }

    /// The bytes of one source, whose descriptor this is.
    pub fn bytes(&self, manifest: &Manifest, source: NodeId, descriptor: &Descriptor) -> Result<Vec<u8>, Undecoded> {
        let (first, length) = (manifest.segment(source).start, descriptor.length as usize);
        let blocks = first..first + manifest.params().blocks_for(length);
        let solution = self.solver.solution(manifest.field(), blocks).ok_or(Undecoded::Incomplete)?;
        let of_frames = |line: Vec<Element>| {
            Vec::from_iter(line.into_iter().zip(&self.taken).filter(|(_, frame)| frame.is_some()).map(|(c, _)| c))
        };
        let matrix = Vec::from_iter(solution.into_iter().map(of_frames));
        if manifest.checks_by_hash() {
            return self.checked_bytes(manifest, descriptor, &matrix);
        }
        let rows = Vec::from_iter(self.frames().map(|frame| &frame.packet().payload[..]));
        Ok(from_blocks(&manifest.field().combine_many(&matrix, &rows), length, manifest.suite().symbol_data_len()))
    }

    fn checked_bytes(
        &self,
        manifest: &Manifest,
        descriptor: &Descriptor,
        matrix: &[Vec<Element>],
    ) -> Result<Vec<u8>, Undecoded> {
        let (length, frames) = (descriptor.length as usize, Vec::from_iter(self.frames()));
        let block_len = manifest.params().block_len(length);
        let inputs = Vec::from_iter(frames.iter().filter_map(|frame| frame.payload()));
        let lines = Vec::from_iter(matrix.iter().map(|coefficients| Line { coefficients, form: Form::Block }));
        let blocks = Payload::combine(manifest.field(), &lines, &inputs, block_len);

        let mut bytes = Vec::with_capacity(blocks.len() * block_len);
        for ((block, line), listed) in blocks.iter().zip(matrix).zip(descriptor.commitment.as_chunks().0) {
            // A block that came uncoded was hashed when it came.
            let uncoded = unit_position(line).filter(|at| inputs[*at].form == Form::Block);
            let known = uncoded.and_then(|at| frames[at].head().payload);
            if !holds(known.unwrap_or_else(|| payload_digest(&block.bytes)) == Digest(*listed)) {
                return Err(Undecoded::WrongBlock);
            }
            bytes.extend_from_slice(&block.bytes);
        }
        bytes.truncate(length);
        Ok(bytes)
    }
}
