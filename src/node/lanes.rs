//! Which rounds have come from a parent, and how that compares with what it owed.

use super::context::Context;
use crate::wire::{LaneStatus, Round};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Default)]
pub(super) struct Lane {
    /// Everything below has arrived or been given up.
    low: Round,
    arrived: BTreeSet<Round>,
}

impl Lane {
    /// The first round still wanted, if nothing below `floor` will come.
    pub fn base(&self, floor: Round) -> Round {
        let mut base = self.low.max(floor);
        for round in self.arrived.range(base..) {
            if *round != base {
                break;
            }
            base = base.plus(1);
        }
        base
    }

    pub fn wants(&self, round: Round, floor: Round) -> bool {
        round >= self.low.max(floor) && !self.arrived.contains(&round)
    }

    pub fn insert(&mut self, round: Round, floor: Round) {
        self.arrived.insert(round);
        self.low = self.base(floor);
        while self.arrived.first().is_some_and(|first| *first < self.low) {
            self.arrived.pop_first();
        }
    }

    pub fn status(&self, floor: Round, window: usize) -> LaneStatus {
        let (base, mut bitmap) = (self.base(floor), Vec::new());
        for bit in self.arrived.range(base..base.plus(window)).filter_map(|round| round.since(base)) {
            bitmap.resize(bit as usize / 8 + 1, 0);
            bitmap[bit as usize / 8] |= 1 << (bit % 8);
        }
        LaneStatus { base, bitmap }
    }
}

/// Frames that a parent owed in some rounds, and those that came.
#[derive(Clone, Copy, Default)]
pub(super) struct Balance {
    pub owed: u64,
    pub came: u64,
}

/// Counts each round once it is closed.
#[derive(Default)]
pub(super) struct Ledger {
    /// The first round not counted. Rounds before this node heard of the parent are not owed.
    counted: Option<Round>,
    opened_at: u64,
    /// Frames accepted in the rounds from there on.
    accepted: BTreeMap<Round, u64>,
}

impl Ledger {
    pub fn open(&mut self, first: Round, now: u64) {
        if self.counted.is_none() {
            self.counted = Some(first);
            self.opened_at = now;
        }
    }

    pub fn add(&mut self, round: Round) {
        if round >= *self.counted.get_or_insert(round) {
            *self.accepted.entry(round).or_default() += 1;
        }
    }

    /// Closes the rounds below `lowest` that are known to exist, and returns their balance.
    pub fn close(&mut self, context: &Context, lowest: Round, lanes: usize) -> Balance {
        let epoch = &context.epoch;
        let known = epoch.first_unknown_round();
        // A parent could begin by naming a round that will never exist, and so owe nothing.
        if let Some(counted) = self.counted.as_mut().filter(|_| epoch.has_reports() && context.is_live()) {
            if counted.transmission > known.transmission {
                *counted = Round::first(known.transmission);
            } else if self.opened_at + epoch.bounds.stall <= context.now {
                *counted = known.min(*counted);
            }
        }
        let end = lowest.min(known);
        let Some(start) =
            self.counted.map(|counted| counted.max(Round::first(end.transmission))).filter(|start| *start < end)
        else {
            return Balance::default();
        };
        // A version 1 source skips rounds, so there only those count that somebody delivered.
        let rounds = if epoch.has_reports() { end.index - start.index } else { epoch.front.count(start..end) };
        let came = self.accepted.range(start..end).map(|(_, frames)| frames).sum();
        while self.accepted.first_key_value().is_some_and(|(first, _)| *first < end) {
            self.accepted.pop_first();
        }
        self.counted = Some(end);
        Balance { owed: rounds.saturating_mul(lanes as u64).max(came), came }
    }

    pub fn counted(&self) -> Round {
        self.counted.unwrap_or_default()
    }
}
