//! The commands for meshes.

#[cfg(feature = "cli")]
pub mod authority;
pub mod daemon;
#[cfg(feature = "cli")]
pub mod plan;
pub mod push;
#[cfg(feature = "cli")]
pub mod run;
#[cfg(feature = "cli")]
mod schedule;
mod session;
pub mod status;
