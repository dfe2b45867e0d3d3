//! The places where a node could deviate. The simulator's cheats plug in here.

use crate::Result;
use crate::network::NodeId;
use crate::protocol::{Draft, Inputs, SealedFrame, Target, Verifier};
use crate::wire::Kind;

/// Each default is what an honest node does.
pub(crate) trait Conduct: Send {
    /// Makes the frame for one child and lane.
    fn code(&mut self, inputs: &Inputs, target: Target) -> Result<Draft> {
        inputs.combine(target)
    }

    /// Sees a frame that passed the checks.
    fn observe(&mut self, _verifier: &Verifier, _frame: &SealedFrame) {}

    /// Evidence to offer, beyond real convictions.
    fn accusations(&self) -> Vec<(NodeId, &[u8])> {
        Vec::new()
    }

    /// Whether messages of this kind go out.
    fn sends(&self, _kind: Kind) -> bool {
        true
    }
}

pub(super) struct Honest;

impl Conduct for Honest {}
