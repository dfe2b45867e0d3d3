//! Secure network coding: every node checks that its parents coded correctly, and can prove it when they did not.
//!
//! Most programs need only [`node::Node`], which takes datagrams and the time and runs every check.
//! [`protocol`] has the procedures of PIP and Log-PIP one by one, and [`network`] makes and opens manifests.
//! Each module uses only those listed before it in `docs/architecture.md`.

#[macro_use]
mod error;
mod bucket;
mod codec;
pub mod coding;
pub mod crypto;
pub mod ffi;
pub mod field;
pub mod limits;
mod link;
pub mod network;
pub mod node;
mod order;
pub mod protocol;
#[cfg(feature = "sim")]
pub mod sim;
pub mod text;
pub mod validity;
pub mod wire;

pub use error::{Error, ErrorKind, Result};
