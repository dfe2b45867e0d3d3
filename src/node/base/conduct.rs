//! The places where a node could deviate. The simulator's cheats plug in here.

use super::outbox::Parcel;
use crate::Result;
use crate::manifest::NodeId;
use crate::protocol::{Draft, Generation, Inputs, SealedFrame, Target, Verifier};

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

    /// Whether it stops using a parent that is convicted or barred.
    fn shuns_cheats(&self) -> bool {
        true
    }

    /// At a source: sees a generation before any frame is made of it.
    fn open_generation(&mut self, generation: Generation) -> Generation {
        generation
    }

    /// At a source: whether it traces the sinks' alarms.
    fn heeds_alarms(&self) -> bool {
        true
    }

    /// At a source: sees a stub that it has asked for.
    fn see_stub(&mut self, _stub: &[u8], _descriptor: &[u8], _generation: &Generation) {}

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
