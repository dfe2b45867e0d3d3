//! Which rounds have come from a parent.

use crate::limits;
use crate::small_map::SmallMap;
use crate::wire::{LaneStatus, Round};

#[derive(Clone, Default)]
pub(crate) struct Lane {
    /// Everything below has arrived or been given up.
    low: Round,
    arrived: SmallMap<Round, ()>,
}

impl Lane {
    /// The first round still wanted, if nothing below `floor` will come.
    pub fn base(&self, floor: Round) -> Round {
        let mut base = self.low.max(floor);
        for (round, ()) in self.arrived.iter_from(&base) {
            if *round != base {
                break;
            }
            base = base.plus(1);
        }
        base
    }

    pub fn wants(&self, round: Round, floor: Round) -> bool {
        round >= self.low.max(floor) && !self.arrived.contains_key(&round)
    }

    pub fn insert(&mut self, round: Round, floor: Round) {
        self.arrived.insert(round, ());
        self.low = self.base(floor);
        while self.arrived.first().is_some_and(|(first, ())| *first < self.low) {
            self.arrived.pop_first();
        }
    }

    pub fn status(&self, floor: Round, window: usize) -> LaneStatus {
        let (base, mut bitmap) = (self.base(floor), Vec::new());
        let end = base.plus(window.min(limits::HELD_ROUNDS));
        for bit in self
            .arrived
            .iter_from(&base)
            .take_while(|(round, ())| **round < end)
            .filter_map(|(round, ())| round.since(base))
        {
            bitmap.resize(bit as usize / 8 + 1, 0);
            bitmap[bit as usize / 8] |= 1 << (bit % 8);
        }
        LaneStatus { base, bitmap }
    }
}
