//! The tool's commands for meshes.

pub mod authority;
mod control;
pub mod daemon;
mod disk;
mod hook;
pub mod import;
mod metrics;
mod pack;
pub mod plan;
pub mod push;
mod report;
pub mod run;
mod session;
pub mod status;
mod unpack;
