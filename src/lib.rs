//! Secure network coding: every node checks that its parents coded correctly, and can prove it when they did not.
//!
//! For a mesh, in which any router sends files to the others, start at [`mesh`]. One fixed flow needs four types:
//!
//! | type | is |
//! | --- | --- |
//! | [`network::Manifest`] | the network, signed by its authority. The `snc` tool makes one from a network file. |
//! | [`crypto::SecretKey`] | this node's key |
//! | [`node::Node`] | a source, relay or sink. It takes datagrams and the time, and has no socket or thread. |
//! | [`node::Event`] | what the node reports: data, convictions, absences |
//!
//! [`protocol`] has the procedures of PIP and Log-PIP one by one. [`sim`] makes keys for trials, and plays whole networks.
//! `examples/udp_transfer.rs` and `examples/procedures.rs` are whole programs.
//!
//! ```
//! use snc::network::Network;
//! use snc::node::{Event, Options};
//!
//! let network = Network::parse("net.toml", b"suite = 'ed25519'\nlinks = ['S -> D']", false)?;
//! let keys = snc::sim::Testbed::new(network, &mut snc::crypto::OsEntropy)?;
//! let (mut source, mut sink) = (keys.node("S", Options::default())?, keys.node("D", Options::default())?);
//! source.write(b"hello")?;
//! source.finish()?;
//!
//! let mut received = Vec::new();
//! for now in 0..100 {
//!     while let Some(datagram) = source.poll_transmit(now)? {
//!         sink.receive(Some(source.member().id), datagram.bytes(), now);
//!     }
//!     while let Some(datagram) = sink.poll_transmit(now)? {
//!         source.receive(Some(sink.member().id), datagram.bytes(), now);
//!     }
//!     while let Some(event) = sink.poll_event() {
//!         if let Event::Data { bytes, .. } = event {
//!             received.extend(bytes);
//!         }
//!     }
//! }
//! assert_eq!(received, b"hello");
//! # Ok::<(), snc::Error>(())
//! ```

// With no operating system, the crate has the token level alone. Some of its code serves only nodes and meshes.
#![cfg_attr(target_os = "none", no_std, allow(dead_code, unused_imports))]

#[macro_use]
extern crate alloc;

// The hidden modules serve the tool, the tests and C, and are promised to nobody.
#[macro_use]
mod error;
#[cfg(not(target_os = "none"))]
mod bucket;
mod check;
mod codec;
#[doc(hidden)]
pub mod coding;
#[cfg(not(target_os = "none"))]
mod config;
pub mod crypto;
#[doc(hidden)]
pub mod ffi;
#[doc(hidden)]
pub mod field;
mod heap;
pub mod limits;
#[cfg(not(target_os = "none"))]
mod link;
mod manifest;
#[cfg(not(target_os = "none"))]
pub mod mesh;
pub mod network;
#[cfg(not(target_os = "none"))]
pub mod node;
mod order;
pub mod protocol;
#[cfg(feature = "sim")]
pub mod sim;
mod small_map;
#[doc(hidden)]
pub mod text;
mod v1;
#[doc(hidden)]
pub mod validity;
#[doc(hidden)]
pub mod wire;

pub use error::{Error, ErrorKind, Result};

/// This release of snc.
pub const RELEASE: &str = env!("CARGO_PKG_VERSION");
