//! The source's side: committing to generations and coding the first frames.

use super::{CoefficientKey, Draft, Signer, Target};
use crate::Result;
use crate::coding::{Form, Line, Payload, payload_digest, to_blocks, unit_position};
use crate::crypto::{Digest, Suite};
use crate::field::Element;
use crate::manifest::{Manifest, Member, SourceSet};
use crate::validity::{Point, Scheme, SignedBlocks, Trapdoor};
use crate::wire::{Descriptor, FrameBody, FrameHead, Round, Token};
use alloc::sync::Arc;
use alloc::vec::Vec;
use bytes::Bytes;
use core::ops::Range;

/// A source, with the secret that signs its blocks.
pub struct Publisher {
    manifest: Arc<Manifest>,
    source: Arc<Member>,
    trapdoor: Trapdoor,
}

enum Blocks {
    Signed { symbols: Vec<Vec<Element>>, signed: SignedBlocks },
    Hashed(Vec<Payload>),
}

/// One generation at its source.
pub struct Generation {
    blocks: Blocks,
    /// Its run of rounds is left empty.
    template: Descriptor,
}

/// One frame that a source is to make.
#[derive(Clone, Debug)]
pub(crate) struct Order {
    pub round: Round,
    pub target: Target,
    /// The blocks that it mixes. The paper's check needs all of them.
    pub blocks: Range<usize>,
}

impl Publisher {
    /// Fails unless the signer is a source, and the manifest's generators are its own.
    pub fn new(signer: &Signer) -> Result<Self> {
        let (manifest, source) = (signer.manifest().clone(), signer.member().clone());
        manifest.check_runnable()?;
        ensure!(source.source, State, "{:?} is not a source", source.name);
        let trapdoor = manifest.scheme().map(|scheme| scheme.trapdoor(signer.key())).transpose()?;
        Ok(Self { trapdoor: trapdoor.unwrap_or_default(), manifest, source })
    }

    /// Signs a generation. `previous` is the [`Descriptor::content`] of the one before, or zero.
    pub fn generation(&self, number: u64, previous: Digest, data: &[u8], last: bool) -> Result<Generation> {
        self.finish_generation(number, previous, data.to_vec(), last, None)
    }

    fn sign(&self, scheme: &dyn Scheme, first_block: usize, blocks: &[Vec<Element>]) -> SignedBlocks {
        scheme.sign(&self.trapdoor, self.manifest.segment(self.source.id).start + first_block, blocks)
    }

    /// Signs the next few blocks of a full generation, under public generators. Returns false once none is left to sign.
    pub(crate) fn sign_some(&self, data: &[u8], signed: &mut Option<SignedBlocks>) -> bool {
        const BYTES: usize = 32 << 10;
        let (manifest, done) = (&self.manifest, signed.as_ref().map_or(0, SignedBlocks::blocks));
        let block = manifest.params().block_size as usize;
        let count = (data.len() / block - done).min(BYTES.div_ceil(block));
        let Some(scheme) = manifest.scheme().filter(|_| count > 0) else { return false };
        let blocks = to_blocks(&data[done * block..][..count * block], count, manifest.suite().symbol_data_len());
        let more = self.sign(scheme, done, &blocks);
        match signed {
            Some(signed) => signed.append(more),
            None => *signed = Some(more),
        }
        true
    }

    /// As [`Publisher::generation`], with whatever [`Publisher::sign_some`] has made of this data.
    pub(crate) fn finish_generation(
        &self,
        number: u64,
        previous: Digest,
        mut data: Vec<u8>,
        last: bool,
        signed: Option<SignedBlocks>,
    ) -> Result<Generation> {
        let (params, length) = (self.manifest.params(), data.len());
        let (most, count) = (params.generation_bytes(), params.blocks_for(length));
        ensure!(length <= most, Limit, "a generation holds at most {most} bytes, not {length}");
        let (commitment, blocks) = if let Some(scheme) = self.manifest.scheme() {
            let symbols = to_blocks(&data, count, params.suite.symbol_data_len());
            let signed = signed.filter(|it| it.blocks() == count).unwrap_or_else(|| self.sign(scheme, 0, &symbols));
            (signed.commitment.clone(), Blocks::Signed { symbols, signed })
        } else {
            let block_len = params.block_len(length);
            data.resize(count * block_len, 0);
            data.shrink_to_fit();
            let data = Bytes::from(data);
            let block = |bytes| Payload { form: Form::Block, bytes: data.slice_ref(bytes) };
            let blocks = Vec::from_iter(data.chunks(block_len).map(block));
            (digests_of(&blocks), Blocks::Hashed(blocks))
        };
        let template =
            Descriptor { generation: number, length: length as u32, last, previous, commitment, ..Default::default() };
        Ok(Generation { blocks, template })
    }

    /// Codes the frame for one child and lane. `descriptor` is the statement of a descriptor that covers the round.
    pub fn combine(&self, generation: &Generation, descriptor: Digest, round: Round, target: Target) -> Result<Draft> {
        let order = Order { round, target, blocks: 0..generation.blocks() };
        Ok(self.combine_many(generation, descriptor, &[order])?.remove(0))
    }

    /// The same for several frames, which is faster than one by one.
    pub(crate) fn combine_many(
        &self,
        generation: &Generation,
        descriptor: Digest,
        orders: &[Order],
    ) -> Result<Vec<Draft>> {
        let (manifest, from) = (&self.manifest, self.source.id);
        let (mut drafts, mut matrix) = (Vec::new(), Vec::new());
        for Order { round, target, blocks } in orders {
            target.check(manifest, &self.source)?;
            let head = FrameHead {
                from,
                to: target.to,
                lane: target.lane,
                round: *round,
                sources: SourceSet::of(from),
                descriptors: vec![descriptor],
                sigma: Vec::new(),
                payload: None,
            };
            matrix.push(CoefficientKey::source_vector(manifest, &head, blocks.clone()));
            drafts.push(Draft { head, body: FrameBody::new(Token::Source), commitment: None });
        }
        if let (Blocks::Signed { symbols, signed }, Some(scheme)) = (&generation.blocks, manifest.scheme()) {
            let payloads = manifest.field().combine_many(&matrix, &Vec::from_iter(symbols.iter().map(Vec::as_slice)));
            for ((draft, coding), payload) in drafts.iter_mut().zip(matrix).zip(payloads) {
                draft.head.sigma = manifest.group().encode(&scheme.sign_combination(signed, &coding));
                draft.body.coding = if manifest.params().has_vector_tokens() { Vec::new() } else { coding };
                draft.body.payload = payload;
            }
            return Ok(drafts);
        }
        let payloads = generation.payloads(manifest, &matrix);
        for ((draft, coding), payload) in drafts.iter_mut().zip(matrix).zip(payloads) {
            let listed = unit_position(&coding).and_then(|block| generation.template.block_digest(block));
            draft.head.payload = Some(listed.unwrap_or_else(|| payload_digest(&payload.bytes)));
            draft.head.sigma = manifest.group().encode(&Point::of_vector(coding));
            draft.body.payload_bytes = payload.bytes;
        }
        Ok(drafts)
    }
}

fn digests_of(blocks: &[Payload]) -> Vec<u8> {
    blocks.iter().flat_map(|block| payload_digest(&block.bytes).0).collect()
}

impl Generation {
    /// The descriptor that gives this generation a run of rounds.
    pub fn descriptor(&self, first: Round, rounds: u32) -> Descriptor {
        Descriptor { first, rounds, ..self.template.clone() }
    }

    /// Its [`Descriptor::content`], which the next generation names.
    pub fn content(&self, suite: Suite) -> Digest {
        self.template.content(suite)
    }

    /// How many blocks it has.
    pub(crate) fn blocks(&self) -> usize {
        match &self.blocks {
            Blocks::Signed { symbols, .. } => symbols.len(),
            Blocks::Hashed(blocks) => blocks.len(),
        }
    }

    /// Its number.
    pub fn number(&self) -> u64 {
        self.template.generation
    }

    fn hashed_blocks(&self) -> &[Payload] {
        if let Blocks::Hashed(blocks) = &self.blocks { blocks } else { &[] }
    }

    /// Under `check = "hashes"`: the right payload for each of these coding vectors.
    pub fn payloads(&self, manifest: &Manifest, vectors: &[Vec<Element>]) -> Vec<Payload> {
        let lines = Vec::from_iter(vectors.iter().map(|vector| Line { coefficients: vector, form: Form::of(vector) }));
        let block_len = manifest.params().block_len(self.template.length as usize);
        Payload::combine(manifest.field(), &lines, &Vec::from_iter(self.hashed_blocks()), block_len)
    }

    /// Under `check = "hashes"`: whether its blocks still have the digests that its descriptors list.
    pub(crate) fn is_intact(&self) -> bool {
        digests_of(self.hashed_blocks()) == self.template.commitment
    }

    /// A copy in which one bit of the first block has flipped.
    #[cfg(feature = "sim")]
    pub(crate) fn damaged(&self) -> Self {
        let mut blocks = self.hashed_blocks().to_vec();
        if let Some(first) = blocks.first_mut() {
            first.bytes = [&[first.bytes[0] ^ 1], &first.bytes[1..]].concat().into();
        }
        Self { blocks: Blocks::Hashed(blocks), template: self.template.clone() }
    }
}
