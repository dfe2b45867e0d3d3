//! Whom a router trusts: the move to a later manifest, and convictions, which stay with a key through all of them.

use super::Router;
use super::discovery::Discovery;
use super::knowledge::Knowledge;
use crate::manifest::{Mesh, NodeId};
use crate::mesh::base::Identity;
use crate::mesh::catalog::{Item, Key};
use crate::mesh::event::Event;
use crate::mesh::store::{Found, Storage};
use crate::mesh::topology::{Avoidance, Conviction};
use crate::mesh::transfer::{Flows, Neighbours, Server};
use crate::{ErrorKind, Result};
use std::sync::Arc;

/// Judges the stored verdicts again. Those, and the manifest in force, are saved wherever they are missing.
pub(super) fn restore_trust(storage: &mut Storage, found: &Found, mesh: &Arc<Mesh>) -> Result<Vec<Conviction>> {
    if !found.has_manifest(mesh) {
        storage.save_manifest(mesh);
    }
    let mut convictions: Vec<Conviction> = Vec::new();
    for (verdict, is_in_both) in found.verdicts() {
        let conviction = match Conviction::of_verdict(verdict, mesh) {
            Ok(conviction) => conviction,
            Err(cause) if cause.kind() == ErrorKind::System => return Err(cause),
            Err(_) => continue,
        };
        if convictions.iter().all(|known| known.key() != conviction.key()) {
            if !is_in_both {
                storage.save_verdict(conviction.key(), verdict.into());
            }
            convictions.push(conviction);
        }
    }
    Ok(convictions)
}

impl Router {
    /// Moves to a later manifest, and passes it on to the mesh. After an error nothing has changed.
    pub fn update(&mut self, mesh: Arc<Mesh>) -> Result<()> {
        self.me.mesh.check_successor(&mesh)?;
        let (me, now) = (Identity::new(mesh, &self.me.key)?, self.timer.now);
        let neighbours = Neighbours::for_epoch(&me, self.neighbours.limit, &mut self.setup.entropy, now)?;

        // Nothing fails from here on. Connections stay, and receivers ask again for what they still lack.
        let bars = self.server.avoidance.bars_to_store(&self.me.mesh);
        let known = Knowledge::new(&me, self.known.records.counter());
        let former = core::mem::replace(&mut self.known, known);
        self.known.map.remember(&former.map);
        self.holdings.storage.save_manifest(&me.mesh);
        self.events.push(Event::Epoch { epoch: me.mesh.params().epoch });
        self.server = Server::new(Avoidance::restore(&bars, &me.mesh, now));
        self.flows = Flows::new(self.memory_budget);
        self.fetcher.restart();
        self.statements.restart();
        self.discovery = Discovery::new(&me.mesh, now);
        self.me = me;
        let former_neighbours = core::mem::replace(&mut self.neighbours, neighbours);
        self.neighbours.take_over(&self.me, former_neighbours, &self.known.records);
        self.begin_epoch(former.catalog.values().flat_map(|entries| entries.iter()).cloned().collect());
        Ok(())
    }

    /// Fills the empty knowledge of a new epoch from the store, and from these items of the epoch before.
    pub(super) fn begin_epoch(&mut self, mut items: Vec<Arc<Item>>) {
        for conviction in self.convictions.clone() {
            if let Some(router) = self.guilty_router(&conviction) {
                self.shut_out(router, conviction, self.me.id);
            }
        }
        self.review_keys();
        let again = self.publisher.sign_orphans(&self.me, &self.known, &mut self.holdings);
        items.extend(self.holdings.known_items());
        crate::order::sort_by_key(&mut items, |item| (item.origin_key, item.version));
        items.dedup_by_key(|item| (item.origin_key, item.version));
        let mut counted = Vec::new();
        for item in items.into_iter().filter(|item| item.is_current(&self.me.mesh)) {
            let origin = self.known.view(&self.me).origin_of(&item);
            if !self.known.map.is_convicted(origin) {
                if self.known.is_news(origin, &item) {
                    self.known.add_item(origin, &item, self.me.id);
                }
                counted.push((origin, item));
            }
        }
        for (origin, item) in counted {
            self.holdings.follow(self.known.catalog.entry(origin).or_default(), &item);
        }
        if again > 0 {
            self.setup.log.write(format_args!("has signed {again} of its items again, under its new name or key"));
        }
        self.deliveries.is_changed = true;
        self.timer.wake();
    }

    fn review_keys(&mut self) {
        let (mesh, map) = (&self.me.mesh, &self.known.map);
        self.holdings.review_keys(self.me.clone(), |name| mesh.find(name).is_some_and(|it| map.is_convicted(it.id)));
    }

    fn guilty_router(&self, conviction: &Conviction) -> Option<NodeId> {
        self.me.mesh.routers().iter().find(|router| router.key == *conviction.key()).map(|router| router.id)
    }

    fn shut_out(&mut self, router: NodeId, conviction: Conviction, from: NodeId) {
        self.known.records.post(Key::Conviction(router), 0, conviction.verdict().into(), from);
        self.known.map.convict(router, conviction);
        self.known.forget_items_of(router);
        self.neighbours.links.remove_from_group(router);
    }

    /// Acts on a conviction that came from `from`, which may be this router. Returns whether it was news.
    pub(super) fn convict(&mut self, conviction: Conviction, from: NodeId, first_hand: bool) -> bool {
        let Some(router) = self.guilty_router(&conviction).filter(|id| !self.known.map.is_convicted(*id)) else {
            return false;
        };
        let (name, reason) = (self.me.mesh.name_of(router), conviction.fault().reason());
        self.setup.log.write(format_args!("{name}: convicted: {reason}"));
        self.holdings.storage.save_verdict(conviction.key(), conviction.verdict());
        self.events.push(Event::Conviction { conviction: conviction.clone(), first_hand });
        self.convictions.push(conviction.clone());
        self.shut_out(router, conviction, from);
        self.review_keys();
        self.timer.wake();
        true
    }
}
