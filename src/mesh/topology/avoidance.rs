//! The links that a source leaves out of its plans for a while, because they have failed one of its flows.

use crate::Result;
use crate::codec::{Reader, Writer};
use crate::manifest::Mesh;
use crate::manifest::NodeId;
use crate::manifest::Wiring;
use crate::node::Bars;
use std::collections::BTreeMap;

/// A link is left out for a stall, doubled for each of its strikes, this often at most.
const DOUBLINGS: u32 = 11;

/// Its strikes are halved for each time that it works this many times as long.
const GOOD_BANS: u64 = 4;

/// Why a link is left out, as the strikes that it gets.
#[derive(Clone, Copy)]
pub(crate) enum Failure {
    /// It went down. Once is usual; a router that does it again and again would keep the source planning.
    WentDown = 1,
    /// It lay on the way to a receiver that got nothing.
    Unexplained = 3,
    /// The accounts name it.
    Found = 4,
}

struct Ban {
    until: u64,
    strikes: u32,
}

#[derive(Default)]
pub(crate) struct Avoidance {
    /// By the link's ends, the lower first.
    bans: BTreeMap<(NodeId, NodeId), Ban>,
    /// The links on which a trace has ended. They are stored, or a polluter could wait for the source to restart.
    pub bars: Bars,
}

impl Avoidance {
    /// Goes on from the stored bars. They name their routers, so they outlast an epoch too.
    pub fn restore(bytes: &[u8], mesh: &Mesh, now: u64) -> Self {
        let mut avoidance = Self::default();
        let mut reader = Reader { version: mesh.params().version, suite: mesh.suite(), rest: bytes };
        let mut next = || -> Result<_> { Ok((reader.name()?, reader.name()?, reader.uint()?, reader.flag()?)) };
        // A damaged record only has its links tried again.
        while let Ok((parent, child, strikes, is_in_force)) = next() {
            if let (Some(parent), Some(child)) = (mesh.find(&parent), mesh.find(&child)) {
                avoidance.bars.restore((parent.id, child.id), strikes, is_in_force, now, mesh.stall());
            }
        }
        avoidance
    }

    /// What [`Avoidance::restore`] reads.
    pub fn bars_to_store(&self, mesh: &Mesh) -> Vec<u8> {
        let mut writer = Writer::bare(mesh.params().version, mesh.suite());
        for ((parent, child), record) in self.bars.records() {
            writer.bytes(mesh.name_of(parent).as_bytes()).bytes(mesh.name_of(child).as_bytes());
            writer.uint(record.strikes).uint(record.until > 0);
        }
        writer.out
    }

    pub fn add(&mut self, (a, b): (NodeId, NodeId), failure: Failure, now: u64, stall: u64) {
        let ban = self.bans.entry((a.min(b), a.max(b))).or_insert(Ban { until: 0, strikes: 0 });
        // A link that has worked for a long time since is forgiven.
        ban.strikes >>= (now.saturating_sub(ban.until) / (GOOD_BANS * (stall << ban.strikes.min(DOUBLINGS)))).min(31);
        ban.strikes = (ban.strikes + if ban.until > now { 1 } else { failure as u32 }).max(failure as u32);
        ban.until = now + (stall << ban.strikes.min(DOUBLINGS));
    }

    /// When the next link that has failed is let back in.
    pub fn next_change(&self, after: u64) -> u64 {
        self.bans.values().map(|ban| ban.until).filter(|until| *until > after).min().unwrap_or(u64::MAX)
    }

    /// The `usable` links less those left out. Where that would cut a receiver off, the least guilty are let back in.
    pub fn wiring(&self, usable: &Wiring, source: NodeId, receivers: &[NodeId], now: u64) -> Wiring {
        let banned = self.bans.iter().filter(|(_, ban)| ban.until > now).map(|(link, ban)| (*link, ban.strikes));
        // A barred link has spoiled data, so any link that has only failed is tried before it.
        let barred =
            self.bars.in_force().into_iter().map(|(link, strikes)| (link, strikes.saturating_add(u32::MAX / 2)));
        let mut left_out = BTreeMap::new();
        for ((a, b), weight) in banned.chain(barred) {
            left_out.extend([((a, b), weight), ((b, a), weight)]);
        }
        usable.graph().let_back_in(source, receivers, &mut left_out);
        usable.only(|from, to| !left_out.contains_key(&(from, to)))
    }
}
