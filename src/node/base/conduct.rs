//! The places where a node could deviate. The simulator's cheats plug in here.

use super::outbox::Parcel;
use crate::Result;
use crate::network::NodeId;
use crate::protocol::{Draft, Inputs, SealedFrame, Target, Verifier};

/// Each default is what an honest node does.
pub(crate) trait Conduct: Send {
    /// Makes the frame for one child and lane.
    fn code(&mut self, inputs: &Inputs, target: Target) -> Result<Draft> {
        inputs.combine(target)
    }

    /// Whether it sends nothing for a round that it could code.
    fn withholds(&mut self, _inputs: &Inputs) -> bool {
        false
    }

    /// Whether it lists this parent as absent, whatever has come from it.
    fn disowns(&self, _parent: NodeId) -> bool {
        false
    }

    /// Sees a frame that passed the checks.
    fn observe(&mut self, _verifier: &Verifier, _frame: &SealedFrame) {}

    /// Evidence to offer, beyond real convictions.
    fn accusations(&self) -> Vec<(NodeId, &[u8])> {
        Vec::new()
    }

    /// Takes the finished messages of a step, and returns those that go out now.
    fn post(&mut self, parcels: Vec<Parcel>, _now: u64) -> Vec<Parcel> {
        parcels
    }

    /// When it next has a message to let go.
    fn holds_until(&self) -> Option<u64> {
        None
    }

    /// Whether no datagram at all goes out.
    fn is_mute(&self) -> bool {
        false
    }
}

pub(crate) struct Honest;

impl Conduct for Honest {}
