//! Evidence and the judge.

use super::{Doubt, Fault, Reject, Scope, SealedFrame, Verifier};
use crate::Result;
use crate::crypto::Digest;
use crate::network::{Manifest, NodeId};
use crate::wire::Evidence;
use std::sync::Arc;

/// A proven fault. Only [`judge`] makes one.
#[derive(Clone, Debug)]
pub struct Conviction {
    manifest: Digest,
    node: NodeId,
    name: String,
    fault: Fault,
    evidence: Arc<[u8]>,
}

impl Conviction {
    /// The guilty node.
    pub fn node(&self) -> NodeId {
        self.node
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What it did.
    pub fn fault(&self) -> Fault {
        self.fault
    }

    /// The bytes that prove it to anyone with the manifest.
    pub fn evidence(&self) -> &[u8] {
        &self.evidence
    }

    pub(super) fn is_under(&self, manifest: &Manifest) -> bool {
        self.manifest == *manifest.digest()
    }
}

/// Judges evidence from its bytes and the manifest alone. An error means that it cannot be read at all.
pub fn judge(manifest: &Arc<Manifest>, bytes: &[u8]) -> Result<core::result::Result<Conviction, Doubt>> {
    let (evidence, mut verifier) = (Evidence::parse(bytes)?, Verifier::new(manifest.clone()));
    // A part that is not genuine is simply not there, and what depends on it stays unproven.
    evidence.certificates.iter().for_each(|certificate| _ = verifier.directory.add(certificate));
    evidence.descriptors.iter().for_each(|descriptor| _ = verifier.add_descriptor(descriptor));
    let frame = match verifier.check_helper(evidence.frame) {
        Ok(frame) => frame,
        Err(doubt) => return Ok(Err(doubt)),
    };
    let mut finding = verifier.examine(&frame, Scope::Judge).and_then(|examined| examined.check_exactly(manifest));
    if !evidence.response.is_empty() && !matches!(finding, Err(Reject::Guilty(_))) {
        finding = verifier.verify_response(&frame, None, evidence.response).and(finding);
    }
    Ok(match finding {
        Ok(()) => Err(Doubt::NothingWrong),
        Err(Reject::Unproven(doubt)) => Err(doubt),
        Err(Reject::Guilty(fault)) => {
            let (node, name) = (frame.head().from, verifier.directory.name(frame.head().from));
            Ok(Conviction { manifest: *manifest.digest(), node, name, fault, evidence: bytes.into() })
        }
    })
}

impl Verifier {
    /// Packs a frame, and a response on it if any, with everything that a judge needs.
    pub fn evidence(&self, frame: &SealedFrame, response: &[u8]) -> Vec<u8> {
        let (head, most) = (frame.head(), self.manifest().params().max_inputs as usize);
        let inputs = self.open_body(frame).map(|(_, body)| body.token.inputs()).unwrap_or_default();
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
