//! Looks for damage in what is stored: often at each file's length and stamp, and seldom at all its bytes.

use super::holdings::Holdings;
use super::passes::Sight;
use super::patrol_plan::{GLANCE_GAP_MS, GLANCES, Position, SCRUB_GAP_MS, SCRUB_STEP_MS};
use super::replica::{Cursor, Stage};
use super::replicas::ReplicaId;
use super::storage::Budget;
use crate::mesh::base::Timer;

impl Holdings {
    /// Takes one look, and returns where the next is to be. With `is_thorough` it reads the chunks.
    fn look(&mut self, Position { id, mut cursor }: Position, is_thorough: bool, budget: &mut Budget) -> Position {
        let next = Position { id: self.replicas.after(id).unwrap_or(ReplicaId::FIRST), cursor: Cursor::default() };
        budget.spend(0);
        let Some(replica) = self.replicas.get_mut(id) else { return next };
        if matches!(replica.stage, Stage::HandedOver | Stage::Decayed)
            && self.storage.store.about(&replica.public_path()) == Ok(None)
        {
            self.forget(id);
            self.note_room();
            return next;
        }
        let index = replica
            .index
            .clone()
            .filter(|index| matches!(replica.stage, Stage::Stored) && cursor.file < index.files.len());
        let Some(index) = index else { return next };
        let is_sound =
            match cursor.look(&mut *self.storage.store, &replica.path_of(&index, cursor.file), &index, budget) {
                Sight::Fits(stamp) => {
                    // A file that was linked into place has not been looked at there.
                    let known = core::mem::replace(&mut replica.stamps[cursor.file], stamp);
                    known == stamp || known == 0
                }
                Sight::RightChunk => true,
                Sight::End => {
                    cursor.next_file();
                    true
                }
                Sight::Short => replica.is_staged && index.files[cursor.file].entry.len == 0,
                Sight::Misfit | Sight::WrongChunk(_) => false,
            };
        if !is_sound {
            self.doubt(id);
        } else if !is_thorough {
            cursor.next_file();
        }
        if is_sound && cursor.file < index.files.len() { Position { id, cursor } } else { next }
    }

    pub(super) fn walk_patrol(&mut self, timer: &mut Timer) {
        if self.replicas.after(ReplicaId::FIRST).is_none() {
            return;
        }
        if self.patrol.glance_at <= timer.now {
            for _ in 0..GLANCES {
                let before = self.patrol.glance;
                self.patrol.glance = self.look(before, false, &mut Budget::for_one_step());
                if self.patrol.glance.has_come_round(before) {
                    break;
                }
            }
            self.patrol.glance_at = timer.now + GLANCE_GAP_MS;
        }
        let mut budget = Budget::for_one_step();
        while self.patrol.scrub_at <= timer.now {
            let before = self.patrol.scrub;
            let after = self.look(before, true, &mut budget);
            self.patrol.scrub = after;
            if after.has_come_round(before) {
                self.patrol.scrub_at = timer.now + SCRUB_GAP_MS;
            } else if !budget.is_left() {
                self.patrol.scrub_at = timer.now + SCRUB_STEP_MS;
            }
        }
        timer.wake_at(self.patrol.glance_at.min(self.patrol.scrub_at));
    }
}
