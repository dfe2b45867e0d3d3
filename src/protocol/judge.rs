//! Evidence and the judge.

use super::checks::check_inputs;
use super::{Conviction, Doubt, Fault, Reject, Scope, SealedFrame, Verifier};
use crate::manifest::{Duty, Manifest, NodeId};
use crate::wire::{Evidence, Kind, TraceEvidence};
use crate::{ErrorKind, Result};
use alloc::sync::Arc;
use alloc::vec::Vec;

/// Judges evidence from its bytes and the manifest alone. An error means that it cannot be read at all, or
/// that this machine failed.
pub fn judge(manifest: &Arc<Manifest>, bytes: &[u8]) -> Result<core::result::Result<Conviction, Doubt>> {
    if Kind::of(bytes)?.0 == Kind::TraceEvidence {
        return judge_trace(manifest, TraceEvidence::parse(bytes)?);
    }
    let (evidence, mut verifier) = (Evidence::parse(bytes)?, Verifier::for_judging(manifest.clone()));
    // A part that is not genuine is simply not there, and what depends on it stays unproven.
    for certificate in &evidence.certificates {
        if let Err(cause) = verifier.directory.add(certificate)
            && cause.kind() == ErrorKind::System
        {
            return Err(cause);
        }
    }
    let frame = match verifier.check_helper(evidence.frame) {
        Ok(frame) => frame,
        Err(doubt) => return unproven(doubt),
    };
    // Only those that the frame names are worth a signature check.
    for descriptor in &evidence.descriptors {
        let statement = verifier.envelope(descriptor).ok().and_then(|envelope| envelope.statement(manifest).ok());
        let is_named = statement.is_some_and(|statement| frame.head().descriptors.contains(&statement));
        if is_named && verifier.add_descriptor(descriptor).err() == Some(Doubt::LocalFailure.into()) {
            return unproven(Doubt::LocalFailure);
        }
    }

    let mut finding = verifier.examine(&frame, Scope::Judge).and_then(|examined| {
        examined.check_exactly(manifest)?;
        // The judge cannot tell a true excuse from a false one, so it does not clear a frame that needs one.
        match examined.omitted.excused.first() {
            Some(excused) if verifier.needs_excuses(&frame) => Err(Doubt::UnknownConviction(*excused).into()),
            _ => Ok(()),
        }
    });
    let mut response: &[u8] = &[];
    if !evidence.response.is_empty() && !matches!(finding, Err(Reject::Guilty(_))) {
        response = evidence.response;
        finding = verifier.verify_response(&frame, None, response).and(finding);
    }
    match finding {
        Ok(()) => unproven(Doubt::NothingWrong),
        Err(Reject::Unproven(doubt)) => unproven(doubt),
        Err(Reject::Guilty(fault)) => Ok(verifier.conviction(&frame, fault, verifier.evidence(&frame, response))),
    }
}

/// Checks the stub as any frame, and then repeats its combination. The source that made the evidence is not trusted.
fn judge_trace(
    manifest: &Arc<Manifest>,
    mut evidence: TraceEvidence,
) -> Result<core::result::Result<Conviction, Doubt>> {
    let mut verifier = Verifier::for_judging(manifest.clone());
    let frame = match verifier.check_stub(evidence.stub) {
        Ok(frame) if manifest.checks_by_hash() => frame,
        Ok(_) => return unproven(Doubt::Unreadable),
        Err(doubt) => return unproven(doubt),
    };
    match verifier.add_descriptor(evidence.descriptor) {
        Ok(_) => {}
        Err(Reject::Unproven(Doubt::LocalFailure)) => return unproven(Doubt::LocalFailure),
        Err(_) => evidence.descriptor = &[],
    }
    let mut finding = verifier.examine(&frame, Scope::Judge).and_then(|examined| examined.check_exactly(manifest));
    match finding {
        Ok(()) => finding = verifier.check_combination(&frame, &evidence.inputs),
        Err(_) => evidence.inputs.clear(),
    }
    match finding {
        Ok(()) => unproven(Doubt::NothingWrong),
        Err(Reject::Unproven(doubt)) => unproven(doubt),
        Err(Reject::Guilty(fault)) => Ok(verifier.conviction(&frame, fault, evidence.encode(manifest.suite()))),
    }
}

/// A local failure is no verdict.
fn unproven(doubt: Doubt) -> Result<core::result::Result<Conviction, Doubt>> {
    ensure!(doubt != Doubt::LocalFailure, System, "{}", doubt.reason());
    Ok(Err(doubt))
}

impl Verifier {
    fn conviction(
        &self,
        frame: &SealedFrame,
        fault: Fault,
        evidence: Vec<u8>,
    ) -> core::result::Result<Conviction, Doubt> {
        let (manifest, node) = (*self.manifest().digest(), frame.head().from);
        let member = self.directory.member(node).ok_or(Doubt::UnknownNode(node))?.clone();
        Ok(Conviction { manifest, node, member, fault, evidence: evidence.into() })
    }
    /// Whether the frame would break its sender's policy if nobody were excused.
    pub(crate) fn needs_excuses(&self, frame: &SealedFrame) -> bool {
        let (Ok(sender), Ok((body, absent))) = (self.member(frame.head().from), self.open_body(frame)) else {
            return false;
        };
        let run = frame.head().descriptors.first().and_then(|digest| self.descriptor(digest));
        let duty = Duty::new(self.manifest(), &sender, &[], run.map_or(&[], |run| &run.bars))
            .towards(self.manifest(), frame.head().to);
        !sender.source
            && check_inputs(&self.directory, sender.id, &duty, &body.token.inputs(), &absent, frame.head().sources)
                .is_err()
    }

    /// The convictions that a frame relies on, and the parents that it uses or lists.
    pub(crate) fn named_nodes(&self, frame: &SealedFrame) -> (Vec<NodeId>, Vec<NodeId>) {
        let Ok((body, mut named)) = self.open_body(frame) else { return Default::default() };
        named.extend(body.token.inputs().iter().map(|input| input.parent));
        (body.excused, named)
    }

    /// Packs a frame, and a response on it if any, with everything that a judge needs.
    pub fn evidence(&self, frame: &SealedFrame, response: &[u8]) -> Vec<u8> {
        let (head, most) = (frame.head(), self.manifest().params().max_inputs as usize);
        let inputs = self.open_body(frame).map(|(body, _)| body.token.inputs()).unwrap_or_default();
        let nodes = [head.from].into_iter().chain(inputs.iter().take(most).map(|input| input.parent));
        Evidence {
            frame: frame.bytes(),
            response,
            descriptors: head.descriptors.iter().filter_map(|digest| Some(self.descriptor(digest)?.bytes())).collect(),
            certificates: nodes.filter_map(|id| Some(self.directory.certificates().get(&id)?.bytes())).collect(),
        }
        .encode(self.manifest().suite())
    }
}
