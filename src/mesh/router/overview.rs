//! The whole mesh, as one router has heard of it. Each router speaks for itself, so a faulty one can lie about itself.

use super::Router;
use crate::manifest::NodeId;
use crate::mesh::catalog::{Holding, Item};
use std::sync::Arc;

/// Versions that are listed for one router.
const MOST_VERSIONS: usize = 256;

/// The whole mesh. Ids are those of the manifest in force.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MeshView {
    /// Every router, by id.
    pub routers: Vec<RouterView>,
    /// Each direction of every link that works or is blamed.
    pub links: Vec<LinkView>,
}

/// One router, by its own latest word.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RouterView {
    /// Whether working links lead to it.
    pub is_reachable: bool,
    /// Whether its key is convicted.
    pub is_convicted: bool,
    /// Whether two running routers have its key.
    pub is_cloned: bool,
    /// The epoch in which it last spoke, if it has been heard at all. The next three are known only then.
    pub epoch: Option<u64>,
    /// The release of snc that it runs.
    pub release: Option<String>,
    /// The bytes that its quota has left.
    pub room: Option<u64>,
    /// How long ago its last word came here, in milliseconds.
    pub silent_ms: Option<u64>,
    /// The newest 256 of the versions that it holds.
    pub versions: Vec<Arc<Item>>,
    /// How many it holds in all.
    pub held: usize,
    /// How many are for it, and it does not say that it holds.
    pub lacking: usize,
}

/// One direction of a link.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LinkView {
    /// The router that sends.
    pub from: NodeId,
    /// The router that receives.
    pub to: NodeId,
    /// Whether both say that they hear each other.
    pub is_up: bool,
    /// What it carries in kbit/s, as stated or measured.
    pub kbit: Option<u32>,
    /// Of the packets sent on it, how many were lost, in thousandths.
    pub loss_per_mille: u16,
    /// The routers whose flows it has failed.
    pub blamed_by: Vec<NodeId>,
}

impl Router {
    /// The versions that a router holds, the newest first, and how many it lacks.
    fn versions_of(&self, id: NodeId) -> (Vec<Arc<Item>>, usize) {
        let (view, mut held, mut lacking) = (self.known.view(&self.me), Vec::new(), 0);
        for (origin, entries) in view.catalog {
            for item in entries.iter().filter(|item| item.is_version() && view.concerns(*origin, item, id)) {
                let has_it = match id == self.me.id {
                    true => matches!(self.holdings.holding(item), Holding::Stored(_) | Holding::Checking),
                    false => view.serves(*origin, item, id),
                };
                if has_it { held.push(item.clone()) } else { lacking += 1 }
            }
        }
        crate::order::sort_by_key(&mut held, |item| core::cmp::Reverse(item.version));
        (held, lacking)
    }

    fn link_views(&self) -> Vec<LinkView> {
        let (map, mut links) = (&self.known.map, std::collections::BTreeMap::new());
        let new = |from, to| LinkView { from, to, is_up: false, kbit: None, loss_per_mille: 0, blamed_by: Vec::new() };
        for (from, to, kbit) in map.links() {
            let loss_per_mille = map.presence(from).and_then(|it| it.link_to(to)).map_or(0, |heard| heard.loss);
            links.insert((from, to), LinkView { is_up: true, kbit, loss_per_mille, ..new(from, to) });
        }
        for router in self.me.mesh.routers() {
            for &(from, to) in map.presence(router.id).iter().flat_map(|presence| &presence.blamed) {
                links.entry((from, to)).or_insert_with(|| new(from, to)).blamed_by.push(router.id);
            }
        }
        links.into_values().collect()
    }

    /// Every router and link, as of the last call that gave the time.
    pub fn mesh_view(&self) -> MeshView {
        let (map, now, mut routers) = (&self.known.map, self.timer.now, Vec::new());
        let paths = map.usable().paths(self.me.id, true);
        for id in self.me.mesh.routers().iter().map(|router| router.id) {
            let ((mut versions, lacking), is_me) = (self.versions_of(id), id == self.me.id);
            let (held, word) = (versions.len(), map.last_word(id));
            versions.truncate(MOST_VERSIONS);
            let heard_at = self.neighbours.all.get(&id).and_then(|it| it.heard_at).max(map.heard_at.get(&id).copied());
            routers.push(RouterView {
                is_reachable: paths.hops(id).is_some(),
                is_convicted: map.is_convicted(id),
                is_cloned: word.is_some_and(|(_, presence)| presence.has_twin),
                epoch: if is_me { Some(self.me.mesh.params().epoch) } else { word.map(|(epoch, _)| epoch) },
                release: if is_me { Some(crate::RELEASE.into()) } else { word.map(|(_, it)| it.release.clone()) },
                room: if is_me { Some(self.holdings.usage().1) } else { word.map(|(_, presence)| presence.room) },
                silent_ms: if is_me { Some(0) } else { heard_at.map(|at| now.saturating_sub(at)) },
                versions,
                held,
                lacking,
            });
        }
        MeshView { routers, links: self.link_views() }
    }
}
