//! The front for both kinds of file.

use super::links::plain_mesh_link;
use super::table::{Table, read_file};
use super::{MeshFile, Network};
use crate::Result;

/// What a file of links describes.
pub enum Description {
    /// One fixed flow.
    Network(Box<Network>),
    /// A mesh.
    Mesh(Box<MeshFile>),
}

/// A mesh lists routers, or has a link with `--` and no `->`.
fn is_mesh(table: &Table) -> bool {
    let links = table.peek("links").and_then(|links| links.list(usize::MAX).ok()).unwrap_or_default();
    let mut links = links.into_iter().filter_map(|link| link.string().ok()).map(plain_mesh_link);
    table.peek("routers").or(table.peek("discover")).is_some()
        || links.any(|link| link.contains("--") && !link.contains("->"))
}

impl Description {
    /// Reads either kind. The arguments are those of [`Network::parse`].
    pub fn parse(origin: &str, file: &[u8], too_weak_to_deploy: bool) -> Result<Self> {
        read_file(origin, file, |table| {
            Ok(if is_mesh(&table) {
                Self::Mesh(MeshFile::read(origin, table)?.into())
            } else {
                Self::Network(Network::read(origin, table, too_weak_to_deploy)?.into())
            })
        })
    }

    /// What the file says that is probably not what its author meant.
    pub fn warnings(&self) -> &[String] {
        match self {
            Self::Network(network) => network.warnings(),
            Self::Mesh(file) => file.warnings(),
        }
    }
}
