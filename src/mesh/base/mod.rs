//! What the parts of a router are given: who it is, the time, and its owner's entropy and log.

pub mod conduct;
mod identity;
mod shared;
mod timer;

pub(super) use identity::{Identity, SignedRecord};
pub(super) use shared::{Logger, SharedEntropy};
pub(super) use timer::Timer;
