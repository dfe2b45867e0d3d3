//! The tool's commands for meshes.

#[cfg(feature = "cli")]
pub mod authority;
mod control;
pub mod daemon;
mod disk;
mod hook;
#[cfg(feature = "cli")]
pub mod import;
mod metrics;
mod pack;
#[cfg(feature = "cli")]
pub mod plan;
pub mod push;
mod report;
#[cfg(feature = "cli")]
pub mod run;
mod session;
pub mod status;
mod unpack;
