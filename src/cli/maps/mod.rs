//! The maps that networks publish, as network files and mesh files.

mod edge_list;
pub mod graphml;
pub mod import;
mod map;
mod netjson;
