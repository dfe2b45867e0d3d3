//! Neighbours that come and go: those that are found, and whether each is up.

use super::{Neighbour, Neighbours};
use crate::crypto::Entropy;
use crate::link::Label;
use crate::manifest::{Mesh, NodeId};
use crate::mesh::base::Identity;
use crate::mesh::topology::Heard;
use crate::{Result, limits};
use core::net::SocketAddr;

/// Routers that have been heard of and have not proved who they are. Each is given this long before it makes room.
const UNPROVEN: usize = 16;
const PROOF_MS: u64 = 10_000;
/// A neighbour that was found is forgotten after this long without a sign of it.
const FORGET_MS: u64 = 120_000;

impl Neighbours {
    /// The member whose call this would be.
    pub fn caller(&self, label: Label) -> Option<NodeId> {
        self.callers.get(&label).copied()
    }

    /// Takes a hint that a member is at this address. It proves nothing, so it never moves a link that works. Returns
    /// whether the member is new here.
    pub fn meet(
        &mut self,
        me: &Identity,
        id: NodeId,
        address: Option<SocketAddr>,
        entropy: &mut dyn Entropy,
        now: u64,
    ) -> Result<bool> {
        let is_new = !self.all.contains_key(&id);
        if is_new {
            let found = || self.all.iter().filter_map(|(id, it)| Some((it.found_at?, *id, it)));
            let idle = found()
                .filter(|(at, _, it)| it.down_at(&me.mesh) <= now && at + PROOF_MS <= now)
                .map(|(at, id, _)| (at, id));
            if found().count() >= limits::FOUND_NEIGHBOURS
                || found().filter(|(.., it)| it.heard_at.is_none()).count() >= UNPROVEN
            {
                let Some((_, oldest)) = idle.min() else { return Ok(false) };
                self.forget(oldest);
            }
            self.add(me, id, entropy, now)?;
        }
        let Some((neighbour, link)) = self.all.get_mut(&id).zip(self.links.get_mut(id)) else { return Ok(false) };
        if is_new || (neighbour.found_at.is_some() && neighbour.heard_at.is_some()) {
            neighbour.found_at = Some(now);
        }
        let is_silent = neighbour.own.touched_at + me.mesh.stall() <= now || neighbour.heard_at.is_none();
        let has_own_address = neighbour.found_at.is_none() && !me.mesh.router(id)?.address.is_empty();
        if link.address == address {
            neighbour.addressed_at = now;
        } else if is_silent && !has_own_address && address.is_some() {
            link.address = address;
            neighbour.addressed_at = now;
            link.channel.call_again(now);
        }
        Ok(is_new)
    }

    fn forget(&mut self, id: NodeId) {
        self.all.remove(&id);
        self.links.remove(id);
    }

    /// When a neighbour will have gone down or come up since the last review.
    pub fn review_at(&self, mesh: &Mesh, now: u64) -> u64 {
        let changes_at = |neighbour: &Neighbour| match neighbour.down_at(mesh) {
            down_at if neighbour.was_up => down_at,
            down_at if down_at > now => now,
            _ => u64::MAX,
        };
        self.all.values().map(changes_at).min().unwrap_or(u64::MAX)
    }

    /// The neighbours that are up, and forgets those that were found and have long been gone.
    pub fn review(&mut self, mesh: &Mesh, now: u64) -> Vec<Heard> {
        let (mut up, mut gone) = (Vec::new(), Vec::new());
        for (id, neighbour) in &mut self.all {
            let down_at = neighbour.down_at(mesh);
            neighbour.was_up = now < down_at;
            if neighbour.was_up {
                up.push(Heard { id: *id, kbit: neighbour.meter.told(), loss: (neighbour.loss_ppm() / 1000) as u16 });
            } else if neighbour.found_at.is_some_and(|at| at.max(down_at) + FORGET_MS <= now) {
                gone.push(*id);
            } else if neighbour.found_at.is_none()
                && neighbour.addressed_at.max(down_at) + PROOF_MS <= now
                && let Some(link) = self.links.get_mut(*id)
            {
                // The carrier's address gets its turn again.
                link.address = None;
            }
        }
        gone.into_iter().for_each(|id| self.forget(id));
        up
    }
}
