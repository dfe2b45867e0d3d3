//! The commands for fixed networks.

#[cfg(feature = "cli")]
pub mod floor;
mod node;
pub mod recv;
pub mod relay;
#[cfg(feature = "cli")]
pub mod run;
pub mod send;
mod state;
