//! What a router knows of the mesh under one manifest. It starts afresh with the next.

use crate::manifest::NodeId;
use crate::mesh::base::Identity;
use crate::mesh::catalog::{Catalog, Item, Key, OriginKey, Records, Reports};
use crate::mesh::topology::Map;
use crate::mesh::transfer::View;
use std::collections::BTreeMap;
use std::sync::Arc;

pub(super) struct Knowledge {
    pub map: Map,
    pub catalog: Catalog,
    pub reports: Reports,
    /// The signed form of all that.
    pub records: Records,
    /// Every router, by what stands for its name.
    pub origins: BTreeMap<OriginKey, NodeId>,
}

impl Knowledge {
    /// The router's own records count on from `counter`.
    pub fn new(me: &Identity, counter: u64) -> Self {
        let mut records = Records::new(counter);
        records.post(Key::Manifest, me.mesh.params().epoch, me.mesh.bytes().into(), me.id);
        let origins = me.mesh.routers().iter().map(|router| (OriginKey::of(&router.name), router.id)).collect();
        Self { origins, map: Map::new(me.mesh.clone()), catalog: Catalog::new(), reports: Reports::default(), records }
    }

    pub fn view<'a>(&'a self, me: &'a Identity) -> View<'a> {
        View { me, map: &self.map, catalog: &self.catalog, reports: &self.reports }
    }

    /// Whether the item is unknown, and would be kept.
    pub fn is_news(&self, origin: NodeId, item: &Item) -> bool {
        self.catalog.get(&origin).is_none_or(|entries| entries.is_news(item) && entries.has_room_for(item))
    }

    /// Takes an item that is news, and has it passed on to all but `from`. Returns those that no longer matter.
    pub fn add_item(&mut self, origin: NodeId, item: &Arc<Item>, from: NodeId) -> Vec<Arc<Item>> {
        let dropped = self.catalog.entry(origin).or_default().insert(item.clone());
        self.records.post(Key::Item(origin, item.version), item.number(), item.bytes.clone(), from);
        for item in &dropped {
            self.records.all.remove(&Key::Item(origin, item.version));
        }
        dropped
    }

    pub fn forget_items_of(&mut self, origin: NodeId) {
        for item in self.catalog.remove(&origin).iter().flat_map(|entries| entries.iter()) {
            self.records.all.remove(&Key::Item(origin, item.version));
        }
    }
}
