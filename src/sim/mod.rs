//! Whole networks in one process: real nodes on a virtual clock, cheats, and the paper's simulation.

mod adversary;
mod carrier;
mod cheat;
mod costs;
mod forwarder;
mod mesh_cheat;
mod mesh_keys;
mod mesh_world;
mod polluter;
mod report;
#[cfg(feature = "quic")]
mod sibling;
mod tamper;
mod testbed;
mod throughput;
mod wire;
mod world;

pub use crate::manifest::Flow;
pub use carrier::{Carrier, Tap};
pub use cheat::Cheat;
pub use costs::{RelayCost, relay_costs};
#[doc(hidden)]
pub use forwarder::Forwarder;
pub use mesh_keys::MeshKeys;
pub use mesh_world::{LinkChange, MeshWorld};
pub use report::Report;
#[cfg(feature = "quic")]
#[doc(hidden)]
pub use sibling::{Shard, Sibling};
pub use testbed::Testbed;
pub use throughput::{Experiment, Ranks, Spread};
pub use wire::{Faults, Wire};
pub use world::World;
