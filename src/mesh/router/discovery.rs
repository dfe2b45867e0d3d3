//! How a router comes by neighbours that the manifest does not list, and by those that do not know it yet.

use super::Router;
use crate::Result;
use crate::config::normalize_name;
use crate::manifest::{Mesh, NodeId};
use crate::mesh::topology::{ANNOUNCEMENTS, Announcements, Greetings};
use core::net::SocketAddr;

/// The gap between two announcements; that of a router with no neighbour; and the least before an answer.
const ANNOUNCEMENT_GAP_MS: u64 = 2000;
const LONELY_GAP_MS: u64 = 500;
const ANSWER_GAP_MS: u64 = 250;
/// The gaps between greetings double from the first to the longest.
const FIRST_GREETING_MS: u64 = 3000;
const LONGEST_GREETING_GAP_MS: u64 = 600_000;
/// A router that has just announced itself is there, so it is greeted after this long without an answer.
const GREETING_OF_THE_FOUND_MS: u64 = 500;

pub(super) struct Discovery {
    announcements: Announcements,
    announced_at: Option<u64>,
    /// Whether somebody is waiting to hear of this router.
    is_asked: bool,
    greetings: Greetings,
    greet_at: u64,
    greeting_gap: u64,
}

impl Discovery {
    pub fn new(mesh: &Mesh, now: u64) -> Self {
        Self {
            announcements: Announcements::new(mesh),
            announced_at: None,
            is_asked: false,
            greetings: Greetings::default(),
            greet_at: now + FIRST_GREETING_MS,
            greeting_gap: FIRST_GREETING_MS,
        }
    }
}

impl Router {
    /// In a mesh with `discover`: has the router call this member at the address that the carrier has for it, from now
    /// on. Returns its id.
    pub fn add_neighbour(&mut self, name: &str) -> Result<NodeId> {
        let (mesh, name) = (&self.me.mesh, normalize_name(name));
        let id = mesh.find(&name).ok_or_else(|| error!(Invalid, "the mesh has no router {name:?}"))?.id;
        ensure!(id != self.me.id, Invalid, "{name:?} is this router");
        ensure!(mesh.may_link(self.me.id, id), Policy, "the mesh has no link to {name:?}, and no `discover = true`");
        self.neighbours.add(&self.me, id, &mut self.setup.entropy, self.timer.now)?;
        self.timer.wake();
        Ok(id)
    }

    /// In a mesh with `discover`: has the router announce itself soon, as when an interface has come up. It does so
    /// every two seconds in any case, to [`ANNOUNCEMENTS`].
    pub fn announce(&mut self) {
        self.discovery.is_asked = true;
        self.timer.wake();
    }

    /// Takes a hint that a member is within reach.
    pub(super) fn meet(&mut self, id: NodeId, address: Option<SocketAddr>) {
        let now = self.timer.now;
        match self.neighbours.meet(&self.me, id, address, &mut self.setup.entropy, now) {
            Ok(true) => {
                self.discovery.greet_at = self.discovery.greet_at.min(now + GREETING_OF_THE_FOUND_MS);
                self.discovery.greeting_gap = 2 * GREETING_OF_THE_FOUND_MS;
                self.timer.wake();
            }
            Ok(false) => {}
            Err(cause) => self.setup.log.write(format_args!("cannot call {}: {cause}", self.me.mesh.name_of(id))),
        }
    }

    pub(super) fn take_announcement(&mut self, from: Option<SocketAddr>, datagram: &[u8]) {
        match self.discovery.announcements.read(&self.me.mesh, datagram).filter(|_| self.me.mesh.discovers()) {
            Some(Some(id)) if id != self.me.id => self.meet(id, from),
            // It may have joined in a later epoch, which it can hand over once it knows of this router.
            Some(None) => self.announce(),
            _ => {}
        }
    }

    pub(super) fn take_greeting(&mut self, datagram: &[u8]) {
        if let Some(manifest) = self.discovery.greetings.take(datagram, &self.me.mesh, self.timer.now) {
            _ = self.take_manifest(&manifest);
        }
    }

    pub(super) fn send_announcement(&mut self) {
        let (discovery, me) = (&mut self.discovery, &self.me);
        let is_lonely = self.known.map.presence(me.id).is_none_or(|own| own.heard.is_empty());
        let usual = if is_lonely { LONELY_GAP_MS } else { ANNOUNCEMENT_GAP_MS };
        let gap = if discovery.is_asked { ANSWER_GAP_MS } else { usual };
        if me.mesh.discovers() && !discovery.announced_at.is_some_and(|at| self.timer.wait_until(at + gap)) {
            let bytes = Announcements::make(&me.mesh, me.key.public(), self.rng.next_u64());
            self.neighbours.links.out.push_plain(NodeId::BROADCAST, Some(ANNOUNCEMENTS), bytes);
            discovery.announced_at = Some(self.timer.now);
            discovery.is_asked = false;
            self.timer.wake_at(self.timer.now + usual);
        }
    }

    /// Hands the manifest to the neighbours that do not answer. One that has answered before may since have been restored
    /// to an epoch that does not have this router's key.
    pub(super) fn send_greetings(&mut self) {
        let (discovery, links) = (&mut self.discovery, &mut self.neighbours.links);
        let mut strangers = Vec::new();
        for (id, _) in self.neighbours.all.iter().filter(|(_, it)| it.down_at(&self.me.mesh) <= self.timer.now) {
            let address = links.get(*id).and_then(|link| link.address);
            // Anybody can forge the source of an announcement, so nothing long goes beyond the link on its word.
            if address.is_none_or(|it| matches!(it, SocketAddr::V6(it) if it.ip().is_unicast_link_local())) {
                strangers.push((*id, address));
            }
        }
        if strangers.is_empty() {
            discovery.greet_at = self.timer.now + FIRST_GREETING_MS;
            discovery.greeting_gap = FIRST_GREETING_MS;
            return;
        } else if self.me.mesh.params().epoch == 1 || self.timer.wait_until(discovery.greet_at) {
            return;
        }
        discovery.greet_at = self.timer.now + discovery.greeting_gap;
        discovery.greeting_gap = (2 * discovery.greeting_gap).min(LONGEST_GREETING_GAP_MS);
        self.timer.wake_at(discovery.greet_at);
        let pieces = Greetings::pieces(&self.me.mesh);
        for (id, address) in strangers {
            pieces.iter().for_each(|piece| links.out.push_plain(id, address, piece.clone()));
        }
    }
}
