//! Who is in a fixed network and what each node owes: the network file, certificates, the manifest and policies.

#[cfg(not(target_os = "none"))]
#[doc(hidden)]
pub use crate::config::{Description, normalize_name};
#[cfg(not(target_os = "none"))]
pub use crate::config::{Generators, Network, Roster};
#[doc(hidden)]
pub use crate::manifest::{Bar, Duty, Flow, Graph, InputId, Link, Policy, Rates, SourceSet};
pub use crate::manifest::{
    Certificate, Check, Coefficients, Directory, Manifest, Member, NodeId, Params, Profile, Protocol, Tokens, Transport,
};
