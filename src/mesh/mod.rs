//! Meshes: links run both ways, any router sends, and the others catch up.
//!
//! A [`Router`] owns its links and runs many flows, each of which is a node of [`crate::node`] under a plan. Like a node
//! it has no socket, file or thread: give it datagrams, the time and a [`Store`].
//!
//! ```
//! use snc::mesh::{Event, Label, MemoryStore, MeshFile, Options};
//!
//! let file = MeshFile::parse("mesh.toml", b"version = 2\nsuite = 'ed25519'\nlinks = ['gate -- roof']")?;
//! let keys = snc::sim::MeshKeys::new(&file, &mut snc::crypto::OsEntropy)?;
//! let start = |name| keys.router(name, Box::new(MemoryStore::default()), Options::default());
//! let (mut gate, mut roof) = (start("gate")?, start("roof")?);
//! gate.push(&Label::new("greeting"), b"hello")?;
//!
//! for now in 0..2000 {
//!     while let Some(datagram) = gate.poll_transmit(now)? {
//!         roof.receive(Some(gate.member().id), datagram.bytes(), now);
//!     }
//!     while let Some(datagram) = roof.poll_transmit(now)? {
//!         gate.receive(Some(roof.member().id), datagram.bytes(), now);
//!     }
//! }
//! assert!(core::iter::from_fn(|| roof.poll_event()).any(|event| matches!(event, Event::Stored { .. })));
//! assert_eq!(roof.read("gate", "greeting")?, b"hello");
//! # Ok::<(), snc::Error>(())
//! ```

// Each imports only those before it here: base, topology, catalog, store, event and options, transfer, router.
mod base;
mod catalog;
mod event;
mod forgeries;
mod options;
mod router;
mod store;
mod topology;
mod transfer;
mod vectors;

pub use crate::config::MeshFile;
pub use crate::manifest::Mesh;
#[doc(hidden)]
pub use crate::manifest::Wiring;
#[cfg(feature = "sim")]
pub(crate) use base::conduct::RouterConduct;
pub use catalog::{HookState, Item, ItemKind, Label, folder};
pub use event::{Event, PushId};
pub use options::{Options, WallClock};
pub use router::{Delivery, FlowStatus, ItemState, ItemStatus, NeighbourStatus, Router, Status};
pub use router::{LinkView, MeshView, RouterView};
pub use store::{About, Arrival, HookOrigins, MemoryStore, Store};
#[doc(hidden)]
pub use topology::unpack;
pub use topology::{ANNOUNCEMENTS, Conviction, judge};
#[doc(hidden)]
pub use transfer::{Forecast, forecast};
