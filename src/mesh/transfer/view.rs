//! What a router knows of the mesh, for the parts that only read it.

use crate::manifest::NodeId;
use crate::mesh::base::Identity;
use crate::mesh::catalog::{Catalog, Holding, Item, Reports};
use crate::mesh::topology::Map;

#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub me: &'a Identity,
    pub map: &'a Map,
    pub catalog: &'a Catalog,
    pub reports: &'a Reports,
}

impl View<'_> {
    pub fn origin_of(&self, item: &Item) -> NodeId {
        self.me.mesh.find(item.origin()).map_or(NodeId::BROADCAST, |origin| origin.id)
    }

    /// Whether the router is to hold this item of this origin.
    pub fn concerns(&self, origin: NodeId, item: &Item, router: NodeId) -> bool {
        self.catalog.get(&origin).is_some_and(|entries| entries.concerns(item, self.me.mesh.name_of(router)))
    }

    /// Whether the router says that it can serve all of the item. Its origin can, unless it says otherwise.
    pub fn serves(&self, origin: NodeId, item: &Item, router: NodeId) -> bool {
        let is_whole = |holding: &Holding| matches!(holding, Holding::Stored(_) | Holding::Checking);
        if router == origin {
            return self
                .reports
                .get(origin, origin)
                .and_then(|report| report.holding(item.number()))
                .is_none_or(is_whole);
        }
        let has_it = self.reports.holding(origin, router, &item.version).is_some_and(is_whole);
        has_it && !item.label().once && self.concerns(origin, item, router)
    }
}
