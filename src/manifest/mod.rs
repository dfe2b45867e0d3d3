//! What the authority signs, for both kinds of network, and what each node owes under it.

mod certificate;
mod duty;
mod fixed;
mod graph;
pub(crate) mod group;
mod layout;
mod max_flow;
#[cfg(not(target_os = "none"))]
mod mesh;
#[cfg(not(target_os = "none"))]
pub(crate) mod names;
mod params;
mod profile;
pub(crate) mod rates;
pub(crate) mod signed;
#[cfg(not(target_os = "none"))]
mod wiring;

pub use certificate::{Certificate, Directory};
pub use duty::{Bar, Duty, InputId};
pub use fixed::Manifest;
pub(crate) use fixed::{Contents, validity_of};
pub use graph::{Graph, Link};
pub(crate) use layout::Layout;
pub use max_flow::Flow;
#[cfg(not(target_os = "none"))]
pub use mesh::Mesh;
#[cfg(not(target_os = "none"))]
pub(crate) use mesh::MeshTerms;
pub use params::{Check, Coefficients, Params, Tokens, Transport};
pub use profile::{Member, NodeId, Policy, Profile, Protocol, SourceSet};
pub use rates::Rates;
#[cfg(not(target_os = "none"))]
pub(crate) use wiring::Paths;
#[cfg(not(target_os = "none"))]
pub use wiring::Wiring;
