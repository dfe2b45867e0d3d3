//! Traces at the token level: the sink's alarm, the source's steps and the relay's answer.

use super::call::{Buffer, Outcome, call, non_null, nothing, put, slice};
use super::needs::{Needs, parsing};
use super::*;
use crate::heap::reserve;
use crate::protocol::{Doubt, Generation, KnownDescriptor, Lead, WrongFrame, follow, judge};
use crate::wire::{Alarm, Beacon, Envelope, FrameHead, Kind};
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::mem::MaybeUninit;

const MOST_KEPT_ROUNDS: usize = 4096;

impl snc_peer {
    fn check_hashed(&self) -> Outcome {
        ensure!(self.signer.manifest().checks_by_hash(), State, "only networks with check = \"hashes\" have traces");
        Ok(())
    }

    /// Splits a message that its claimed sender has sealed.
    fn open<'a>(&mut self, bytes: &'a [u8]) -> Outcome<Envelope<'a>> {
        let envelope = Envelope::parse(bytes)?;
        let checked = self.verifier.authenticate(&envelope);
        checked.map_err(|doubt| error!(Untrusted, "the message is refused: {}", doubt.reason()))?;
        Ok(envelope)
    }

    fn run_of(&self, generation: &Generation, statement: &crate::crypto::Digest) -> Outcome<Arc<KnownDescriptor>> {
        let run = self.verifier.descriptor(statement).cloned();
        let run = run.ok_or_else(|| error!(State, "give the frame's descriptor to snc_peer_add_descriptor first"))?;
        let suite = self.signer.manifest().suite();
        ensure!(run.content(suite) == generation.content(suite), Invalid, "the frame is of another generation");
        Ok(run)
    }

    /// Where an alarm leads: to its first wrong frame.
    fn follow_alarm(&mut self, generation: &Generation, bytes: &[u8]) -> Outcome<Lead> {
        let envelope = self.open(bytes)?;
        let alarm = Alarm::parse(&envelope)?;
        for used in &alarm.frames {
            self.run_of(generation, &used.descriptor)?;
            match self.verifier.check_used(generation, envelope.from, alarm.transmission, used) {
                Ok(Some(wrong)) => return Ok(Lead::Input(wrong)),
                Ok(None) => {}
                Err(reject) => return Err(error!(Untrusted, "the alarm is false: {reject}").into()),
            }
        }
        Ok(Lead::Nothing)
    }

    fn query(&self, wrong: &WrongFrame) -> Outcome<Vec<u8>> {
        let mut beacon = Beacon { transmission: wrong.query.round.transmission, ..Beacon::default() };
        beacon.queries.push(wrong.query);
        Ok(self.signer.seal_one(beacon.encode(self.signer.manifest(), self.signer.member().id)?)?)
    }
}

/// Keeps a frame's stub, which is the frame without its payload. Under the paper's check it does nothing.
///
/// Give it each sealed frame that this node sends, and if there is room each that it has verified. A trace that neither
/// end of a link can answer ends at that link. snc_peer_forget_before frees stubs.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_peer_keep_stub(
    peer: Option<&mut snc_peer>,
    frame: *const u8,
    frame_len: usize,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(peer);
        let (frame, manifest) = (unsafe { slice(frame, frame_len) }?, peer.signer.manifest());
        reserve(|| Needs::copies(frame_len))?;
        FrameHead::split(&Envelope::parse(frame)?)?;
        peer.stubs.keep(manifest, frame);
        peer.stubs.forget(peer.verifier.floor(), MOST_KEPT_ROUNDS, &[]);
        Ok(())
    })
}

/// Checks that the source has sealed a query, and writes the stub that it asks for. Send that to the source.
///
/// The result is SNC_EMPTY if this peer has no such stub.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_answer_trace(
    peer: Option<&mut snc_peer>,
    query: *const u8,
    query_len: usize,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(peer);
        let query = unsafe { slice(query, query_len) }?;
        reserve(|| Needs::seal(query_len))?;
        let envelope = peer.open(query)?;
        ensure!(peer.signer.manifest().is_source(envelope.from), Untrusted, "the query is not from the source");
        let queries = Beacon::parse(&envelope)?.queries;
        let stub = queries.iter().rev().find_map(|query| peer.stubs.find(query)).ok_or_else(nothing)?;
        unsafe { Buffer::new(out, capacity, len) }?.fill(stub)
    })
}

/// At a sink whose snc_decoder_read has found a wrong block: writes the sealed alarm for the source.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_alarm(
    peer: Option<&snc_peer>,
    decoder: Option<&snc_decoder>,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(peer, decoder);
        let manifest = peer.signer.manifest();
        peer.check_hashed()?;
        reserve(|| Needs::of(manifest).elimination())?;
        let alarm = decoder.decoder.alarm().ok_or_else(|| error!(State, "the decoder has no frames"))?;
        let sealed = peer.signer.seal_one(alarm.encode(manifest, peer.signer.member().id)?)?;
        unsafe { Buffer::new(out, capacity, len) }?.fill(&sealed)
    })
}

/// At the source: takes a trace one step on. `message` is an alarm, or the stub that the last step asked for.
///
/// With SNC_GUILTY, `out` has the evidence. With SNC_REASON_WRONG_INPUT it has a sealed query, for `verdict->node` and
/// that node's child. With any other reason the trace has ended, and `*len` is 0.
/// The peer must have been given the generation's descriptors.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_trace(
    peer: Option<&mut snc_peer>,
    generation: Option<&snc_generation>,
    message: *const u8,
    message_len: usize,
    verdict: Option<&mut MaybeUninit<snc_verdict>>,
    out: *mut u8,
    capacity: usize,
    len: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(peer, generation, verdict);
        let (message, manifest) = (unsafe { slice(message, message_len) }?, peer.signer.manifest().clone());
        peer.check_hashed()?;
        peer.publisher(Some(generation))?;
        let needs = Needs::of(&manifest);
        reserve(|| needs.generation() + needs.judge(message_len) + parsing(message_len))?;
        let generation = &generation.generation;
        let lead = if Kind::of(message)?.0 == Kind::Alarm {
            peer.follow_alarm(generation, message)?
        } else {
            let (head, _) = FrameHead::parse(&Envelope::parse(message)?)?;
            let named = head.descriptors.first().ok_or_else(|| error!(Malformed, "the stub names no descriptor"))?;
            follow(&manifest, generation, peer.run_of(generation, named)?.bytes(), message)?
        };
        let (found, bytes) = match lead {
            Lead::Input(wrong) => (snc_verdict::wrong_input(wrong.parent), peer.query(&wrong)?),
            Lead::Evidence(evidence) => match judge(&manifest, &evidence)? {
                guilty @ Ok(_) => (snc_verdict::judged(&guilty), evidence),
                cleared => (snc_verdict::judged(&cleared), Vec::new()),
            },
            Lead::Nothing => (snc_verdict::of_judge(Err(Doubt::NothingWrong)), Vec::new()),
        };
        unsafe { Buffer::new(out, capacity, len) }?.fill(&bytes)?;
        put(verdict, found)
    })
}
