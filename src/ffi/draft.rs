//! The draft handle: the parent's side of PIP and Log-PIP.

use super::call::{Buffer, Outcome, call, handles, non_null, present, put, slice};
use super::needs::Needs;
use super::*;
use crate::crypto::Digest;
use crate::heap::reserve;
use crate::manifest::{Manifest, NodeId};
use crate::protocol::{Commitment, Draft, Target};
use crate::wire::{Challenge, Envelope, Unsealed};
use alloc::boxed::Box;
use alloc::vec::Vec;
use core::mem::MaybeUninit;

/// A frame of this node's own. Under Log-PIP, keep it for SNC_MANIFEST_ANSWER_MS after it is sent.
pub struct snc_draft {
    statement: Digest,
    /// Until it is sealed.
    unsealed: Option<Unsealed>,
    /// From then on.
    sealed: Option<Vec<u8>>,
    /// The manifest and the node that it was made for.
    maker: (Digest, NodeId),
    to: NodeId,
    commitment: Option<Commitment>,
}

impl snc_draft {
    pub(super) fn new(manifest: &Manifest, draft: Draft, absent: &[NodeId]) -> Outcome<Box<Self>> {
        let message = draft.head.encode_without(manifest, &draft.body, absent)?;
        let maker = (*manifest.digest(), draft.head.from);
        let statement = message.statement();
        Ok(Box::new(Self {
            statement,
            unsealed: Some(message),
            sealed: None,
            maker,
            to: draft.head.to,
            commitment: draft.commitment,
        }))
    }

    fn check_maker(&self, peer: &snc_peer) -> Outcome {
        ensure!(self.maker == peer.identity(), Invalid, "the draft is another node's");
        Ok(())
    }
}

pub(super) fn target(to: u64, lane: u32) -> Outcome<Target> {
    Ok(Target { to: NodeId(to), lane: lane.try_into().map_err(|_| error!(Invalid, "no link has a lane {lane}"))? })
}

/// The paper's Combine: codes one round's valid frames for a child and lane, and adds the token.
///
/// It refuses inputs that would get this node convicted. The frame is of the latest round among them.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_combine(
    peer: Option<&mut snc_peer>,
    inputs: *const *mut snc_frame,
    count: usize,
    to: u64,
    lane: u32,
    out: Option<&mut MaybeUninit<Box<snc_draft>>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    unsafe { snc_combine_without(peer, inputs, count, core::ptr::null(), 0, to, lane, out, error) }
}

/// As snc_combine, in a round that some parents have not served. The frame lists their ids as `absent`.
///
/// Children accept that unless the node's policy requires such a parent, and snc_frame_absent shows them the list.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_combine_without(
    peer: Option<&mut snc_peer>,
    inputs: *const *mut snc_frame,
    count: usize,
    absent: *const u64,
    absent_count: usize,
    to: u64,
    lane: u32,
    out: Option<&mut MaybeUninit<Box<snc_draft>>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(peer, out);
        // The frames are only read, so other threads may code over them too.
        let (inputs, absent) = unsafe { (slice(inputs, count)?, slice(absent, absent_count)?) };
        reserve(|| Needs::of(peer.signer.manifest()).combine(count + absent_count))?;
        let mut frames = Vec::new();
        for frame in inputs {
            frames.push(present(unsafe { frame.as_ref() }, "an input")?.verified()?.clone());
        }
        let mut absent = Vec::from_iter(absent.iter().map(|id| NodeId(*id)));
        crate::order::sort_by_key(&mut absent, |id| *id);
        let is_used = frames.iter().any(|frame| absent.contains(&frame.head().from));
        ensure!(!is_used, Invalid, "a parent is listed as absent, and has a frame among the inputs");

        let (node, target) = (peer.signer.member(), target(to, lane)?);
        let round = frames.iter().map(|frame| frame.head().round).max().unwrap_or_default();
        let run = frames.first().map(|frame| frame.descriptors()[0].clone());
        let omitted = (&peer.verifier.excused_for(node.id)[..], run.as_ref().map_or(&[][..], |run| &run.bars));
        let inputs = peer.verifier.inputs_without((node, NodeId::BROADCAST), round, omitted, absent, frames)?;
        put(out, snc_draft::new(inputs.manifest(), inputs.combine(target)?, &inputs.absent)?)
    })
}

/// Seals `count` drafts, with one signature for each burst. This is the paper's helper token and its attest token.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_seal(
    peer: Option<&snc_peer>,
    drafts: *const *mut snc_draft,
    count: usize,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        let (peer, mut drafts) = (present(peer, "peer")?, unsafe { handles(drafts, count) }?);
        drafts.iter().try_for_each(|draft| draft.check_maker(peer))?;
        drafts.retain(|draft| draft.sealed.is_none());
        reserve(|| drafts.iter().flat_map(|draft| &draft.unsealed).map(|it| Needs::copies(it.len())).sum::<usize>())?;
        let seals = peer.signer.seals(&Vec::from_iter(drafts.iter().map(|draft| draft.statement)))?;
        for (draft, seal) in drafts.into_iter().zip(&seals) {
            draft.sealed = draft.unsealed.take().map(|message| message.seal(seal));
        }
        Ok(())
    })
}

/// Writes a sealed draft, ready to send.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_draft_bytes(
    draft: Option<&snc_draft>,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        unsafe { Buffer::new(out, capacity, len) }?.fill(
            present(draft, "draft")?
                .sealed
                .as_ref()
                .ok_or_else(|| error!(State, "the draft has not been through snc_seal"))?,
        )
    })
}

/// Checks that a challenge is on this draft and comes from its child, and writes the sealed response.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_respond(
    peer: Option<&mut snc_peer>,
    draft: Option<&snc_draft>,
    challenge: *const u8,
    challenge_len: usize,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(peer, draft);
        draft.check_maker(peer)?;
        reserve(|| Needs::of(peer.signer.manifest()).response(challenge_len))?;
        let (envelope, manifest, me) = (
            Envelope::parse(unsafe { slice(challenge, challenge_len) }?)?,
            peer.signer.manifest(),
            peer.signer.member().id,
        );
        let commitment = draft.commitment.as_ref().ok_or_else(|| error!(State, "the draft has no Log-PIP token"))?;
        let response = commitment.respond(draft.statement, &Challenge::parse(&envelope)?)?;
        let is_child = [envelope.from, NodeId::BROADCAST].contains(&draft.to) && manifest.lanes(me, envelope.from) > 0;
        ensure!(is_child, Untrusted, "the challenge is not from the frame's receiver");
        peer.verifier
            .authenticate(&envelope)
            .map_err(|doubt| error!(Untrusted, "the challenge is refused: {}", doubt.reason()))?;
        unsafe { Buffer::new(out, capacity, len) }?.fill(&peer.signer.seal_one(response.encode(manifest, me)?)?)
    })
}

/// Frees the draft.
#[unsafe(no_mangle)]
pub extern "C" fn snc_draft_free(draft: Option<Box<snc_draft>>) {
    drop(draft);
}
