//! Whole networks in one process: real nodes on a virtual clock, cheats, and the paper's simulation.

mod adversary;
mod cheat;
mod costs;
mod report;
mod testbed;
mod throughput;
mod wire;
mod world;

pub use crate::network::Flow;
pub use cheat::Cheat;
pub use costs::{RelayCost, relay_costs};
pub use report::Report;
pub use testbed::Testbed;
pub use throughput::{Experiment, Ranks, Spread};
pub use wire::Wire;
pub use world::{Faults, Tap, World};
