//! Where the search for damage stands, and when it goes on.

use super::replica::Cursor;
use super::replicas::ReplicaId;

/// Files that are looked at in one go, and the gap between two goes.
pub(super) const GLANCES: usize = 64;
pub(super) const GLANCE_GAP_MS: u64 = 2000;
/// The gap between two readings of everything, and between two steps of one.
pub(super) const SCRUB_GAP_MS: u64 = 7 * 86_400_000;
pub(super) const SCRUB_STEP_MS: u64 = 50;

/// A place among all files of all replicas.
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub id: ReplicaId,
    pub cursor: Cursor,
}

impl Position {
    pub fn has_come_round(self, before: Self) -> bool {
        self.id <= before.id && self.cursor.file == 0 && self.cursor.chunk.is_none()
    }
}

pub(super) struct Patrol {
    pub glance: Position,
    pub glance_at: u64,
    pub scrub: Position,
    pub scrub_at: u64,
}

impl Default for Patrol {
    fn default() -> Self {
        let start = Position { id: ReplicaId::FIRST, cursor: Cursor::default() };
        Self { glance: start, glance_at: GLANCE_GAP_MS, scrub: start, scrub_at: SCRUB_GAP_MS }
    }
}
