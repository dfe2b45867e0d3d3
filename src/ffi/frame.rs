//! The frame handle: the child's side of PIP and Log-PIP.

use super::call::{Buffer, Outcome, call, handles, non_null, present, put, room, slice};
use super::needs::{Needs, parsing};
use super::*;
use crate::crypto::Rng;
use crate::heap::reserve;
use crate::manifest::{NodeId, Protocol, SourceSet};
use crate::protocol::{Reject, SealedFrame, VerifiedFrame};
use crate::wire::Challenge;
use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::mem::MaybeUninit;

/// A received frame whose seal is good. It remembers which checks it has passed.
pub struct snc_frame {
    pub(super) sealed: SealedFrame,
    pub(super) symbol_len: usize,
    verified: Option<Arc<VerifiedFrame>>,
    checked: u32,
    applicable: u32,
    challenge: Option<Challenge>,
    /// Set once it is found guilty: the response that shows it, or nothing.
    guilty: Option<Vec<u8>>,
}

impl snc_frame {
    pub(super) fn verified(&self) -> Outcome<&Arc<VerifiedFrame>> {
        ensure!(self.guilty.is_none(), State, "the frame was found guilty");
        Ok(self.verified.as_ref().ok_or_else(|| error!(State, "the frame has not passed snc_verify_validity"))?)
    }

    fn record(&mut self, finding: Result<(), Reject>, checks: u32, response: &[u8]) -> snc_verdict {
        match finding {
            Ok(()) => self.checked |= checks,
            Err(Reject::Guilty(_)) => self.guilty = Some(response.to_vec()),
            Err(Reject::Unproven(_)) => {}
        }
        snc_verdict::new(finding, self.sealed.head().from, self.checked, self.applicable)
    }
}

fn verify(peer: &mut snc_peer, mut frames: Vec<&mut snc_frame>, checks: u32) -> Outcome<Vec<snc_verdict>> {
    let longest = frames.iter().map(|frame| frame.sealed.bytes().len()).max().unwrap_or(0);
    reserve(|| Needs::of(peer.verifier.manifest()).verify(frames.len(), longest))?;
    let (mut rng, sealed) =
        (Rng::fresh(&mut *peer.entropy)?, frames.iter().map(|frame| &frame.sealed).collect::<Vec<_>>());
    let keep = |result: Result<VerifiedFrame, Reject>| result.map(|frame| Some(Arc::new(frame)));
    let results: Vec<_> = match checks {
        SNC_CHECK_TOKEN => {
            peer.verifier.verify_tokens(&sealed, &mut rng).into_iter().map(|result| result.map(|()| None)).collect()
        }
        SNC_CHECK_VALIDITY => peer.verifier.verify_validity(&sealed, &mut rng).into_iter().map(keep).collect(),
        _ if checks == SNC_CHECK_TOKEN | SNC_CHECK_VALIDITY => {
            peer.verifier.verify(&sealed, &mut rng).into_iter().map(keep).collect()
        }
        _ => return Err(error!(Invalid, "checks must be SNC_CHECK_VALIDITY, SNC_CHECK_TOKEN or both").into()),
    };
    let record = |(frame, result): (&mut &mut snc_frame, Result<Option<_>, Reject>)| {
        let finding = result.map(|verified| frame.verified = verified.or(frame.verified.take()));
        frame.record(finding, checks, &[])
    };
    Ok(frames.iter_mut().zip(results).map(record).collect())
}

fn verify_one(
    peer: Option<&mut snc_peer>,
    frame: Option<&mut snc_frame>,
    checks: u32,
    verdict: Option<&mut MaybeUninit<snc_verdict>>,
) -> Outcome {
    non_null!(peer, frame, verdict);
    put(verdict, verify(peer, vec![frame], checks)?[0])
}

/// The paper's CheckHelper: reads a frame and checks its sender's seal. `*out` is NULL unless the verdict is SNC_PASSED.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_check_helper(
    peer: Option<&mut snc_peer>,
    bytes: *const u8,
    bytes_len: usize,
    out: Option<&mut MaybeUninit<Option<Box<snc_frame>>>>,
    verdict: Option<&mut MaybeUninit<snc_verdict>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(peer, out, verdict);
        let (bytes, always) =
            (unsafe { slice(bytes, bytes_len) }?, SNC_CHECK_SEAL | SNC_CHECK_VALIDITY | SNC_CHECK_TOKEN);
        reserve(|| Needs::seal(bytes_len))?;
        let sealed = match peer.verifier.check_helper(bytes) {
            Ok(sealed) => sealed,
            Err(doubt) => {
                // Bytes that are no frame at all get an error that says why.
                crate::wire::FrameHead::parse(&crate::wire::Envelope::parse(bytes)?)?;
                out.write(None);
                return put(verdict, snc_verdict::new(Err(doubt.into()), NodeId::BROADCAST, 0, always));
            }
        };
        let sender = super::manifest::member(peer.verifier.directory(), sealed.head().from.0)?;
        let applicable =
            always | if sender.protocol == Protocol::LogPip && !sender.source { SNC_CHECK_RESPONSE } else { 0 };
        let symbol_len = peer.verifier.manifest().suite().symbol_len();
        let mut frame =
            snc_frame { sealed, symbol_len, verified: None, checked: 0, applicable, challenge: None, guilty: None };
        verdict.write(frame.record(Ok(()), SNC_CHECK_SEAL, &[]));
        put(out, Some(Box::new(frame)))
    })
}

/// Checks that the packet is a combination of the source's blocks. Only then can it be coded over or decoded.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_verify_validity(
    peer: Option<&mut snc_peer>,
    frame: Option<&mut snc_frame>,
    verdict: Option<&mut MaybeUninit<snc_verdict>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || verify_one(peer, frame, SNC_CHECK_VALIDITY, verdict))
}

/// The paper's VerifTest: checks that the sender coded over all that it owed, with the right coefficients.
///
/// It does not check the payload. Of a Log-PIP token it checks the list of inputs, and leaves the rest to a challenge.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_verify_pip(
    peer: Option<&mut snc_peer>,
    frame: Option<&mut snc_frame>,
    verdict: Option<&mut MaybeUninit<snc_verdict>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || verify_one(peer, frame, SNC_CHECK_TOKEN, verdict))
}

/// The fast way to run SNC_CHECK_VALIDITY, SNC_CHECK_TOKEN or both, on `count` frames. It writes as many verdicts.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_verify_burst(
    peer: Option<&mut snc_peer>,
    frames: *const *mut snc_frame,
    count: usize,
    checks: u32,
    verdicts: *mut snc_verdict,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        let (frames, verdicts) = unsafe { (handles(frames, count)?, room(verdicts, count)?) };
        verdicts
            .iter_mut()
            .zip(verify(present(peer, "peer")?, frames, checks)?)
            .try_for_each(|(to, verdict)| put(to, verdict))
    })
}

/// Writes a sealed challenge on `count` random inputs of a Log-PIP frame, or on all if it has fewer.
///
/// A second call repeats the first challenge, so that the sender cannot wait for one that it likes.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_challenge(
    peer: Option<&mut snc_peer>,
    frame: Option<&mut snc_frame>,
    count: usize,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(peer, frame);
        ensure!(count > 0, Invalid, "a challenge needs a count of at least one");
        reserve(|| parsing(frame.sealed.bytes().len()))?;
        if frame.challenge.is_none() {
            frame.challenge = peer.verifier.challenge(&frame.sealed, count, &mut Rng::fresh(&mut *peer.entropy)?);
        }
        let challenge = frame.challenge.as_ref().ok_or_else(|| error!(State, "the frame has no Log-PIP token"))?;
        unsafe { Buffer::new(out, capacity, len) }?
            .fill(&peer.signer.seal_one(challenge.encode(peer.signer.manifest(), peer.signer.member().id)?)?)
    })
}

/// Checks the response to the frame's challenge.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_verify_response(
    peer: Option<&mut snc_peer>,
    frame: Option<&mut snc_frame>,
    response: *const u8,
    response_len: usize,
    verdict: Option<&mut MaybeUninit<snc_verdict>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(peer, frame, verdict);
        let (response, asked) = (unsafe { slice(response, response_len) }?, frame.challenge.as_ref());
        ensure!(asked.is_some(), State, "the frame has not been through snc_challenge");
        reserve(|| Needs::of(peer.verifier.manifest()).response(response_len + frame.sealed.bytes().len()))?;
        crate::wire::Envelope::parse(response)?;
        let finding = peer.verifier.verify_response(&frame.sealed, asked, response);
        put(verdict, frame.record(finding, SNC_CHECK_RESPONSE, response))
    })
}

/// Writes the evidence against the sender of a frame that was found SNC_GUILTY.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_evidence(
    peer: Option<&snc_peer>,
    frame: Option<&snc_frame>,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(peer, frame);
        let response = frame.guilty.as_ref().ok_or_else(|| error!(State, "the frame has not been found guilty"))?;
        reserve(|| {
            let manifest = peer.verifier.manifest();
            parsing(frame.sealed.bytes().len()) + 3 * (response.len() + Needs::of(manifest).attachments())
        })?;
        unsafe { Buffer::new(out, capacity, len) }?.fill(&peer.verifier.evidence(&frame.sealed, response))
    })
}

/// The end-to-end check: whether a valid frame has this source's blocks mixed in.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_frame_covers(
    frame: Option<&snc_frame>,
    source: u64,
    covers: Option<&mut MaybeUninit<bool>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(frame, covers);
        put(covers, frame.verified()?.head().sources.0 & SourceSet::of(NodeId(source)).0 != 0)
    })
}

/// The number of the generation that a valid frame is of.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_frame_generation(
    frame: Option<&snc_frame>,
    generation: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || put(present(generation, "generation")?, present(frame, "frame")?.verified()?.generation()))
}

/// Frees the frame.
#[unsafe(no_mangle)]
pub extern "C" fn snc_frame_free(frame: Option<Box<snc_frame>>) {
    drop(frame);
}
