//! The source's side: signing generations and coding the first frames.

use super::{CoefficientKey, Draft, Signer, Target};
use crate::Result;
use crate::coding::to_blocks;
use crate::crypto::{Digest, Suite};
use crate::field::Element;
use crate::network::{Manifest, Member, SourceSet};
use crate::validity::{SignedBlocks, Trapdoor};
use crate::wire::{Descriptor, FrameBody, FrameHead, Round, Token};
use std::sync::Arc;

/// A source, with the secret that signs its blocks.
pub struct Publisher {
    manifest: Arc<Manifest>,
    source: Arc<Member>,
    trapdoor: Trapdoor,
}

/// One generation at its source.
pub struct Generation {
    blocks: Vec<Vec<Element>>,
    signed: SignedBlocks,
    /// Its run of rounds is left empty.
    template: Descriptor,
}

impl Publisher {
    /// Fails unless the signer is a source, and the manifest's generators are its own.
    pub fn new(signer: &Signer) -> Result<Self> {
        let (manifest, source) = (signer.manifest().clone(), signer.member().clone());
        manifest.check_runnable()?;
        ensure!(source.source, State, "{:?} is not a source", source.name);
        Ok(Self { trapdoor: manifest.scheme().trapdoor(signer.key())?, manifest, source })
    }

    /// Signs a generation. `previous` is the [`Descriptor::content`] of the one before, or zero.
    pub fn generation(&self, number: u64, previous: Digest, data: &[u8], last: bool) -> Result<Generation> {
        self.finish_generation(number, previous, data, last, None)
    }

    /// Signs the next few blocks of a full generation, under public generators. Returns false once all are signed.
    pub(crate) fn sign_some(&self, data: &[u8], signed: &mut Option<SignedBlocks>) -> bool {
        const BYTES: usize = 32 << 10;
        let (manifest, done) = (&self.manifest, signed.as_ref().map_or(0, SignedBlocks::blocks));
        let block = manifest.params().block_size as usize;
        let count = (data.len() / block - done).min(BYTES.div_ceil(block));
        if count > 0 {
            let blocks = to_blocks(&data[done * block..][..count * block], count, manifest.suite().symbol_data_len());
            let more = manifest.scheme().sign(&self.trapdoor, manifest.segment(self.source.id).start + done, &blocks);
            match signed {
                Some(signed) => signed.append(more),
                None => *signed = Some(more),
            }
        }
        count > 0
    }

    /// As [`Publisher::generation`], with whatever [`Publisher::sign_some`] has made of this data.
    pub(crate) fn finish_generation(
        &self,
        number: u64,
        previous: Digest,
        data: &[u8],
        last: bool,
        signed: Option<SignedBlocks>,
    ) -> Result<Generation> {
        let (manifest, most) = (&self.manifest, self.manifest.params().generation_bytes());
        ensure!(data.len() <= most, Limit, "a generation holds at most {most} bytes, not {}", data.len());
        let blocks = to_blocks(data, manifest.params().blocks_for(data.len()), manifest.suite().symbol_data_len());
        let sign = || manifest.scheme().sign(&self.trapdoor, manifest.segment(self.source.id).start, &blocks);
        let signed = signed.filter(|signed| signed.blocks() == blocks.len()).unwrap_or_else(sign);
        let (first, length, commitment) = (Round::default(), data.len() as u32, signed.commitment.clone());
        let template = Descriptor { first, rounds: 0, generation: number, length, last, previous, commitment };
        Ok(Generation { blocks, signed, template })
    }

    /// Codes the frame for one child and lane. `descriptor` is the statement of a descriptor that covers the round.
    pub fn combine(&self, generation: &Generation, descriptor: Digest, round: Round, target: Target) -> Result<Draft> {
        let mut drafts = self.combine_many(generation, descriptor, &[(round, target)])?;
        Ok(drafts.remove(0))
    }

    /// The same for several frames, which is faster than one by one.
    pub(crate) fn combine_many(
        &self,
        generation: &Generation,
        descriptor: Digest,
        frames: &[(Round, Target)],
    ) -> Result<Vec<Draft>> {
        let (manifest, from) = (&self.manifest, self.source.id);
        let (mut heads, mut matrix) = (Vec::new(), Vec::new());
        for &(round, target @ Target { to, lane }) in frames {
            target.check(manifest, &self.source)?;
            let (sources, descriptors) = (SourceSet::of(from), vec![descriptor]);
            let mut head = FrameHead { from, to, lane, round, sources, descriptors, sigma: Vec::new() };
            let mut coding = CoefficientKey::source_vector(manifest, &head);
            coding[generation.blocks.len()..].fill(Element::ZERO);
            head.sigma = manifest.group().encode(&manifest.scheme().sign_combination(&generation.signed, &coding));
            heads.push(head);
            matrix.push(coding);
        }
        let payloads =
            manifest.field().combine_many(&matrix, &Vec::from_iter(generation.blocks.iter().map(Vec::as_slice)));
        let draft = |((head, coding), payload)| {
            let coding = if manifest.params().has_vector_tokens() { Vec::new() } else { coding };
            Draft {
                head,
                body: FrameBody { excused: Vec::new(), token: Token::Source, coding, payload },
                commitment: None,
            }
        };
        Ok(heads.into_iter().zip(matrix).zip(payloads).map(draft).collect())
    }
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
        self.blocks.len()
    }

    /// Its number.
    pub fn number(&self) -> u64 {
        self.template.generation
    }
}
