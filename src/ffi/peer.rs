//! The peer handle: one node's key and knowledge, for programs with their own loop.

use super::call::{call, non_null, present, put, slice};
use super::needs::{self, Needs};
use super::*;
use crate::crypto::{Digest, Entropy};
use crate::heap::reserve;
use crate::manifest::NodeId;
use crate::protocol::{Publisher, Signer, Stubs, Verifier, judge};
use crate::wire::{Challenge, Descriptor, Envelope, FrameHead, Kind, Response, Round};
use alloc::boxed::Box;
use alloc::vec::Vec;
use core::mem::MaybeUninit;

/// Token level: one node's key, and the descriptors, certificates, convictions and seals that it knows.
pub struct snc_peer {
    pub(super) signer: Signer,
    pub(super) verifier: Verifier,
    pub(super) publisher: Option<Publisher>,
    pub(super) entropy: Box<dyn Entropy>,
    pub(super) stubs: Stubs,
}

impl snc_peer {
    /// Tells this peer's drafts and generations from those of others.
    pub(super) fn identity(&self) -> (Digest, NodeId) {
        (*self.signer.manifest().digest(), self.signer.member().id)
    }
}

/// The kinds of message that a peer handles.
#[repr(u32)]
#[non_exhaustive]
pub enum snc_message_kind {
    /// For snc_check_helper.
    SNC_MESSAGE_FRAME = 1,
    /// For snc_peer_add_descriptor.
    SNC_MESSAGE_DESCRIPTOR = 2,
    /// For snc_respond.
    SNC_MESSAGE_CHALLENGE = 3,
    /// For snc_verify_response.
    SNC_MESSAGE_RESPONSE = 4,
    /// For snc_answer_trace.
    SNC_MESSAGE_QUERY = 11,
    /// For snc_trace.
    SNC_MESSAGE_ALARM = 20,
}

/// What a message says about itself.
#[repr(C)]
pub struct snc_message {
    /// An snc_message_kind. Other values are for the node level.
    pub kind: u32,
    /// The lane of the frame that it is, or is about.
    pub lane: u32,
    /// The sender.
    pub from: u64,
    /// A frame's receiver, else 0.
    pub to: u64,
    /// The transmission.
    pub transmission: u64,
    /// That frame's round, or a descriptor's first.
    pub round: u64,
}

/// Reads a message's header, so that a loop can tell which call and handle it is for. It checks no seal.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_peek(
    bytes: *const u8,
    bytes_len: usize,
    message: Option<&mut MaybeUninit<snc_message>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(message);
        reserve(|| needs::parsing(bytes_len))?;
        let envelope = Envelope::parse(unsafe { slice(bytes, bytes_len) }?)?;
        let about = |challenge: Challenge| (challenge.round, challenge.lane, 0);
        let (round, lane, to) = match envelope.kind {
            Kind::Frame => FrameHead::parse(&envelope).map(|(head, _)| (head.round, head.lane, head.to.0))?,
            Kind::Descriptor => (Descriptor::parse(&envelope)?.first, 0, 0),
            Kind::Challenge => about(Challenge::parse(&envelope)?),
            Kind::Response => about(Response::parse_challenge(&envelope)?),
            _ => Default::default(),
        };
        let (kind, from) = (envelope.kind as u32, envelope.from.0);
        put(
            message,
            snc_message { kind, lane: lane.into(), from, to, transmission: round.transmission, round: round.index },
        )
    })
}

/// Makes the peer that has this key. Threads that share the work make one each, from the same manifest and key.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_peer_new(
    manifest: Option<&snc_manifest>,
    key: Option<&snc_key>,
    options: Option<&snc_options>,
    out: Option<&mut MaybeUninit<Box<snc_peer>>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(manifest, key, out);
        let certificate = options.and_then(|options| options.certificate.as_ref());
        reserve(|| Needs::of(&manifest.0).peer() + needs::manifest(certificate.map_or(0, Vec::len)))?;
        let (mut verifier, mut options) = (Verifier::new(manifest.0.clone()), snc_options::or_default(options));
        if options.entropy.0.is_none() && cfg!(target_os = "none") {
            options.entropy.fill(&mut [])?;
        }
        verifier.raise_floor(Round::first(options.lowest_transmission));
        options.certificate.map(|bytes| verifier.directory_mut().add(&bytes)).transpose()?;
        let signer = Signer::new(verifier.directory(), &key.0)?;
        let publisher = signer.member().source.then(|| Publisher::new(&signer)).transpose()?;
        put(
            out,
            Box::new(snc_peer {
                signer,
                verifier,
                publisher,
                entropy: Box::new(options.entropy),
                stubs: Stubs::default(),
            }),
        )
    })
}

/// Checks a source's descriptor and keeps it. Old ones leave as new ones come.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_peer_add_descriptor(
    peer: Option<&mut snc_peer>,
    descriptor: *const u8,
    descriptor_len: usize,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        let (peer, bytes) = (present(peer, "peer")?, unsafe { slice(descriptor, descriptor_len) }?);
        reserve(|| Needs::of(peer.signer.manifest()).descriptor(descriptor_len))?;
        Descriptor::parse(&Envelope::parse(bytes)?)?;
        Ok(peer
            .verifier
            .add_descriptor(bytes)
            .map(drop)
            .map_err(|reject| error!(Untrusted, "the descriptor is refused: {reject}"))?)
    })
}

/// Refuses frames before this round from now on, and frees the stubs and descriptors of earlier rounds.
///
/// A peer otherwise keeps `4 * window + 16` descriptors for each source, and the stubs of their rounds.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_peer_forget_before(
    peer: Option<&mut snc_peer>,
    transmission: u64,
    round: u64,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    // It must work when no memory is left.
    let Some(peer) = peer else { return super::call::refuse(error, snc_result::SNC_ERROR_NULL, "peer is NULL") };
    peer.verifier.raise_floor(Round { transmission, index: round });
    peer.stubs.forget(peer.verifier.floor(), usize::MAX, &[]);
    snc_result::SNC_OK
}

/// Checks the certificate of a node in a dynamic network, keeps it, and gives the node's id.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_peer_add_certificate(
    peer: Option<&mut snc_peer>,
    certificate: *const u8,
    certificate_len: usize,
    id: Option<&mut MaybeUninit<u64>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(peer, id);
        reserve(|| needs::manifest(certificate_len))?;
        put(id, peer.verifier.directory_mut().add(unsafe { slice(certificate, certificate_len) }?)?.0)
    })
}

/// Forgets a certificate, to make room for others.
#[must_use]
#[unsafe(no_mangle)]
pub extern "C" fn snc_peer_forget_certificate(
    peer: Option<&mut snc_peer>,
    id: u64,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || present(peer, "peer").map(|peer| peer.verifier.directory_mut().forget(NodeId(id))))
}

/// As snc_judge. A guilty node is also excused from then on, in snc_combine and in the frames of others.
#[must_use]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn snc_peer_add_evidence(
    peer: Option<&mut snc_peer>,
    evidence: *const u8,
    evidence_len: usize,
    verdict: Option<&mut MaybeUninit<snc_verdict>>,
    error: Option<&mut MaybeUninit<snc_error>>,
) -> snc_result {
    call(error, || {
        non_null!(peer, verdict);
        reserve(|| Needs::of(peer.verifier.manifest()).judge(evidence_len))?;
        let finding = judge(peer.verifier.manifest(), unsafe { slice(evidence, evidence_len) }?)?;
        finding.clone().ok().map(|conviction| peer.verifier.convict(conviction)).transpose()?;
        put(verdict, snc_verdict::judged(&finding))
    })
}

/// Frees the peer.
#[unsafe(no_mangle)]
pub extern "C" fn snc_peer_free(peer: Option<Box<snc_peer>>) {
    drop(peer);
}
