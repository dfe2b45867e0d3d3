//! Network files and mesh files: from TOML to what the authority signs.

mod authority;
mod description;
mod keys;
mod lanes;
mod links;
mod mesh;
mod mtu;
mod network;
mod node_table;
mod rate;
mod settings;
mod table;

pub use authority::{Generators, Roster};
pub use description::Description;
pub use mesh::MeshFile;
pub use network::Network;
pub use table::normalize_name;
pub(crate) use table::suggest;
