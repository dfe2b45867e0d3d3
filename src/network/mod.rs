//! Who is in the network and what each node owes: the network file, certificates, the manifest and policies.

mod authority;
mod certificate;
mod duty;
mod file;
mod flow;
mod graph;
pub(crate) mod group;
mod layout;
mod manifest;
mod node_table;
mod params;
mod profile;
mod rates;
pub(crate) mod settings;
pub(crate) mod signed;
pub(crate) mod table;

pub use authority::{Generators, Roster};
pub use certificate::{Certificate, Directory};
pub use duty::{Bar, Duty, InputId};
pub use file::Network;
#[doc(hidden)]
pub use flow::Flow;
pub use graph::{Graph, Link};
pub(crate) use layout::Layout;
pub use manifest::Manifest;
pub(crate) use manifest::validity_of;
pub use params::{Check, Coefficients, Params, Tokens, Transport};
pub use profile::{Member, NodeId, Policy, Profile, Protocol, SourceSet};
pub use rates::Rates;
pub use table::normalize_name;
