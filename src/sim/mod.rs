//! Whole networks in one process: real nodes on a virtual clock, cheats, and the paper's simulation.

mod cheat;
mod flow;
mod testbed;
mod throughput;
mod world;

pub use cheat::Cheat;
pub use flow::{Flow, RelayCost, relay_costs};
pub use testbed::Testbed;
pub use throughput::{Experiment, Ranks, Spread};
pub use world::{Faults, Report, Tap, World};
