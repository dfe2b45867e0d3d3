//! The generation handle: encoding at a source.

use super::call::{Buffer, Outcome, call, non_null, put, slice};
use super::needs::Needs;
use super::*;
use crate::crypto::Digest;
use crate::heap::reserve;
use crate::manifest::NodeId;
use crate::protocol::{Generation, Publisher};
use crate::wire::{Descriptor, Round};
use alloc::boxed::Box;
use core::mem::MaybeUninit;

/// One generation at its source.
pub struct snc_generation {
    pub(super) generation: Generation,
    maker: (Digest, NodeId),
    /// Its latest descriptor, with the statement.
    run: Option<(Descriptor, Digest)>,
}

impl snc_peer {
    pub(super) fn publisher(&self, generation: Option<&snc_generation>) -> Outcome<&Publisher> {
        ensure!(
            generation.is_none_or(|generation| generation.maker == self.identity()),
            Invalid,
            "the generation is another node's"
        );
        Ok(self.publisher.as_ref().ok_or_else(|| error!(State, "{:?} is not a source", self.signer.member().name))?)
    }
}

/// Signs up to `block_size * generation_size` bytes. `previous` is the generation before, or NULL for the first.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_generation_new(
    peer: Option<&snc_peer>,
    previous: Option<&snc_generation>,
    data: *const u8,
    data_len: usize,
    last: bool,
    out: Option<&mut MaybeUninit<Box<snc_generation>>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(peer, out);
        reserve(|| Needs::of(peer.signer.manifest()).generation().saturating_add(data_len))?;
        let follow = |previous: &Generation| (previous.number() + 1, previous.content(peer.signer.manifest().suite()));
        let (number, content) = previous.map(|previous| follow(&previous.generation)).unwrap_or_default();
        let generation =
            peer.publisher(previous)?.generation(number, content, unsafe { slice(data, data_len) }?, last)?;
        put(out, Box::new(snc_generation { generation, maker: peer.identity(), run: None }))
    })
}

/// Gives the generation a run of rounds, and writes the sealed descriptor that every node needs for them.
///
/// Give each round of a transmission to one generation only. Call it again for more rounds.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_generation_describe(
    peer: Option<&snc_peer>,
    generation: Option<&mut snc_generation>,
    transmission: u64,
    first_round: u64,
    rounds: u32,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(peer, generation);
        peer.publisher(Some(generation))?;
        ensure!(rounds > 0, Invalid, "a run needs at least one round");
        reserve(|| Needs::of(peer.signer.manifest()).descriptor(0))?;
        let descriptor = generation.generation.descriptor(Round { transmission, index: first_round }, rounds);
        let message = descriptor.encode(peer.signer.manifest(), peer.signer.member().id)?;
        let statement = message.statement();
        unsafe { Buffer::new(out, capacity, len) }?.fill(&peer.signer.seal_one(message)?)?;
        generation.run = Some((descriptor, statement));
        Ok(())
    })
}

/// Codes the source's frame for one round of the generation's latest run, and for one child and lane.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_encode(
    peer: Option<&snc_peer>,
    generation: Option<&snc_generation>,
    round: u64,
    to: u64,
    lane: u32,
    out: Option<&mut MaybeUninit<Box<snc_draft>>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(peer, generation, out);
        let (run, statement) =
            generation.run.as_ref().ok_or_else(|| error!(State, "call snc_generation_describe first"))?;
        let round = Round { index: round, ..run.first };
        ensure!(run.covers(round), Invalid, "round {} is outside the generation's run", round.index);
        reserve(|| Needs::of(peer.signer.manifest()).generation())?;
        let draft = peer.publisher(Some(generation))?.combine(
            &generation.generation,
            *statement,
            round,
            super::draft::target(to, lane)?,
        )?;
        put(out, snc_draft::new(peer.signer.manifest(), draft, &[])?)
    })
}

/// Frees the generation.
#[unsafe(no_mangle)]
pub extern "C" fn snc_generation_free(generation: Option<Box<snc_generation>>) {
    drop(generation);
}
