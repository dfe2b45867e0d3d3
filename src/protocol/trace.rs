//! Tracing a wrong block to its polluter, under `check = "hashes"`.
//!
//! The source has the blocks, so it knows the right digest for any coding vector. It walks up from a wrong frame,
//! through wrong inputs, to a frame whose inputs are all right. A judge then repeats that one combination.

use super::verdict::require;
use super::{CoefficientKey, Doubt, Fault, Generation, Reject, Scope, SealedFrame, Verifier, inputs_tree};
use crate::Result;
use crate::check::holds;
use crate::coding::{Form, Line, Payload, payload_digest};
use crate::crypto::Digest;
use crate::field::Element;
use crate::manifest::{Manifest, NodeId, SourceSet};
use crate::wire::{FrameHead, Helper, Query, Round, Token, TraceEvidence, Used};
use alloc::sync::Arc;
use alloc::vec::Vec;
use bytes::Bytes;

/// A frame whose payload is not the combination of the blocks that its vector says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongFrame {
    /// Its round and statement.
    pub query: Query,
    /// Its sender.
    pub parent: NodeId,
    /// The node that used it.
    pub child: NodeId,
}

/// Where a wrong frame's stub leads.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Lead {
    /// To one of its inputs, which is wrong too. Its sender may be innocent.
    Input(WrongFrame),
    /// To evidence against its sender.
    Evidence(Vec<u8>),
    /// Nowhere: it is not a sealed stub of this generation.
    Nothing,
}

fn vector_of(manifest: &Manifest, sigma: &[u8]) -> Option<Vec<Element>> {
    Some(manifest.group().decode(sigma)?.as_vector()?.to_vec())
}

/// The payload that a frame with the helper's vector must have.
fn right_payload(manifest: &Manifest, generation: &Generation, helper: &Helper) -> Option<Payload> {
    generation.payloads(manifest, &[vector_of(manifest, &helper.sigma)?]).pop()
}

fn is_payload_of(helper: &Helper, bytes: &[u8]) -> bool {
    helper.payload == Some(payload_digest(bytes))
}

impl Verifier {
    /// Looks at one frame of `sink`'s alarm. `Ok(None)` means that it is right. An error means that its parent did not
    /// seal it for the sink.
    pub fn check_used(
        &mut self,
        generation: &Generation,
        sink: NodeId,
        transmission: u64,
        used: &Used,
    ) -> core::result::Result<Option<WrongFrame>, Reject> {
        // The sink's own frame, if it had made one over this input.
        let user = FrameHead {
            from: sink,
            to: NodeId::BROADCAST,
            lane: 0,
            round: Round { transmission, index: used.round },
            sources: SourceSet::of(NodeId::at(0)),
            descriptors: vec![used.descriptor],
            sigma: Vec::new(),
            payload: None,
        };
        let input = used.helper.input;
        require(usize::from(input.lane) < self.manifest().lanes(input.parent, sink), Fault::BadInputList)?;
        self.check_input(&user, &used.helper)?;
        let right = right_payload(self.manifest(), generation, &used.helper).ok_or(Fault::Malformed)?;
        if is_payload_of(&used.helper, &right.bytes) {
            Ok(None)
        } else {
            self.wrong_input(&user, &used.helper).map(Some)
        }
    }

    fn wrong_input(&self, user: &FrameHead, helper: &Helper) -> core::result::Result<WrongFrame, Reject> {
        let query = Query { round: user.round, frame: self.input_statement(user, helper)? };
        Ok(WrongFrame { query, parent: helper.input.parent, child: user.from })
    }

    /// The inputs of a relay's frame.
    fn helpers(&self, frame: &SealedFrame) -> core::result::Result<Vec<Helper>, Reject> {
        match self.open_body(frame)?.0.token {
            Token::Pip(helpers) => Ok(helpers),
            _ => Err(Doubt::NothingWrong.into()),
        }
    }

    /// Repeats the combination of a frame that has passed every other check.
    pub(super) fn check_combination(&self, frame: &SealedFrame, inputs: &[&[u8]]) -> core::result::Result<(), Reject> {
        let (manifest, head, helpers) = (self.manifest(), frame.head(), self.helpers(frame)?);
        let descriptor = head.descriptors.first().and_then(|digest| self.descriptor(digest));
        let block_len = manifest.params().block_len(descriptor.ok_or(Doubt::Unreadable)?.length as usize);
        let form_of = |sigma| vector_of(manifest, sigma).map(|vector| Form::of(&vector)).ok_or(Doubt::Unreadable);
        require(inputs.len() == helpers.len(), Doubt::OtherInputs)?;
        let mut payloads = Vec::with_capacity(inputs.len());
        for (helper, bytes) in helpers.iter().zip(inputs) {
            // Only the bytes that the relay itself has vouched for can convict it.
            require(is_payload_of(helper, bytes), Doubt::OtherInputs)?;
            let payload = Payload { form: form_of(&helper.sigma)?, bytes: Bytes::copy_from_slice(bytes) };
            // The relay had to refuse such an input.
            require(payload.is_canonical(manifest.field(), block_len), Fault::Malformed)?;
            payloads.push(payload);
        }
        let tree = inputs_tree(manifest.suite(), head.round, &helpers).ok_or(Doubt::Unreadable)?;
        let coefficients = CoefficientKey::new(manifest, head, tree.root()).of_all(&helpers);
        let line = Line { coefficients: &coefficients, form: form_of(&head.sigma)? };
        let combined = Payload::combine(manifest.field(), &[line], &Vec::from_iter(&payloads), block_len);
        require(head.payload == Some(payload_digest(&combined[0].bytes)), Fault::WrongPayload)
    }
}

/// Takes one step of a trace. `descriptor` is the sealed one that the stub names. An error is a local failure.
pub fn follow(manifest: &Arc<Manifest>, generation: &Generation, descriptor: &[u8], stub: &[u8]) -> Result<Lead> {
    let mut evidence = TraceEvidence { stub, descriptor, inputs: Vec::new() };
    let mut verifier = Verifier::for_judging(manifest.clone());
    let opened = verifier.add_descriptor(descriptor).and_then(|_| Ok(verifier.check_stub(stub)?));
    let examined = opened.and_then(|frame| {
        verifier.examine(&frame, Scope::Judge)?.check_exactly(manifest)?;
        Ok((verifier.helpers(&frame)?, frame))
    });
    let (helpers, frame) = match examined {
        Ok(examined) => examined,
        Err(Reject::Guilty(_)) => return Ok(Lead::Evidence(evidence.encode(manifest.suite()))),
        Err(Reject::Unproven(Doubt::LocalFailure)) => return Err(error!(System, "{}", Doubt::LocalFailure.reason())),
        Err(Reject::Unproven(_)) => return Ok(Lead::Nothing),
    };
    let mut payloads = Vec::with_capacity(helpers.len());
    for helper in &helpers {
        let Some(right) = right_payload(manifest, generation, helper) else { return Ok(Lead::Nothing) };
        if !holds(is_payload_of(helper, &right.bytes)) {
            return Ok(verifier.wrong_input(frame.head(), helper).map_or(Lead::Nothing, Lead::Input));
        }
        payloads.push(right.bytes);
    }
    evidence.inputs = payloads.iter().map(|bytes| &bytes[..]).collect();
    Ok(Lead::Evidence(evidence.encode(manifest.suite())))
}

/// A frame without its payload, with its round and statement. `None` for any other message.
///
/// The stub shows what the sender sealed, and a node keeps it in case the source traces that round.
pub fn stub_of(manifest: &Manifest, message: &[u8]) -> Option<(Round, Digest, Vec<u8>)> {
    let envelope = crate::wire::Envelope::parse(message).ok()?;
    let parts = FrameHead::split(&envelope).ok()?;
    let statement = parts.head.statement(manifest, &FrameHead::rest_digest(envelope.suite, parts.body));
    let payload = super::frames::range_in(message, parts.payload);
    Some((parts.head.round, statement, [&message[..payload.start], &message[payload.end..]].concat()))
}
