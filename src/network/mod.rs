//! Who is in the network and what each node owes: the network file, certificates, the manifest and policies.

mod authority;
mod certificate;
mod duty;
mod file;
mod graph;
mod manifest;
mod params;
mod profile;
mod signed;
mod table;

pub use authority::{Generators, Roster};
pub use certificate::{Certificate, Directory};
pub use duty::{Duty, InputId};
pub use file::Network;
pub use graph::{Graph, Link};
pub use manifest::Manifest;
pub use params::{Coefficients, Params};
pub use profile::{Member, NodeId, Policy, Profile, Protocol, SourceSet};
pub use table::normalize_name;
