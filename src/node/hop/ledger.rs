//! What each end of a link counts for its account. A round counts once, when it is closed, and never changes after.
//!
//! Between two honest ends, once the parent has closed every round below the child's `until`:
//! `skipped <= unconfirmed` and `listed <= short`. At an honest parent, `unready <= short` always.

use crate::limits;
use crate::small_map::SmallMap;
use crate::wire::{Received, Round, Sent};
use core::ops::Range;

/// Removes the entries below the end of `rounds`, and returns those within it.
fn take<T>(open: &mut SmallMap<Round, T>, rounds: Range<Round>) -> Vec<T> {
    open.take_below(&rounds.end).filter(|(round, _)| *round >= rounds.start).map(|(_, marks)| marks).collect()
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Made {
    /// Whether the node had every input of the round.
    pub is_whole: bool,
    /// Whether it has coded the round.
    pub is_ready: bool,
    /// The lanes that the child has, or has said that it does not want.
    pub confirmed_lanes: usize,
}

/// The parent's end. It counts from round 0, so whatever it has forgotten in a restart counts as never sent.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Dispatch {
    end: Round,
    open: SmallMap<Round, Made>,
    figures: Sent,
}

impl Dispatch {
    /// What is noted of a round that is closed already never counts.
    pub fn note(&mut self, round: Round) -> &mut Made {
        self.open.or_default(round)
    }

    /// Closes the rounds below `floor`. Call it before the child is told of that floor.
    pub fn close(&mut self, floor: Round, lanes: usize) {
        if floor.transmission > self.end.transmission {
            self.end = Round::first(floor.transmission);
            self.figures = Sent::default();
        }
        let (start, end) = (self.end, self.end.max(floor));
        let (closed, rounds) = (take(&mut self.open, start..end), end.index - start.index);
        let without = |has: &dyn Fn(&Made) -> bool| rounds - closed.iter().filter(|marks| has(marks)).count() as u64;
        self.figures.short += without(&|marks| marks.is_whole);
        self.figures.unready += without(&|marks| marks.is_ready);
        self.figures.unconfirmed += without(&|marks| marks.confirmed_lanes >= lanes);
        self.figures.owed = end.index;
        self.end = end;
    }

    /// Counts time in which ready rounds waited for this link.
    pub fn note_wait(&mut self, milliseconds: u64, has_credit: bool) {
        let total = if has_credit { &mut self.figures.busy_ms } else { &mut self.figures.held_ms };
        *total += milliseconds;
    }

    pub fn figures(&self, transmission: u64) -> Sent {
        if transmission == self.end.transmission { self.figures } else { Sent::default() }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Came {
    frames: u64,
    in_time: usize,
    lists: bool,
}

/// The rounds that have just been closed, and the frames that came in them.
pub(crate) struct Closed {
    pub rounds: Range<Round>,
    pub frames: u64,
}

/// The child's end. Rounds before it first heard of the parent are not owed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Intake {
    end: Option<Round>,
    /// No round below this counts as skipped: it has been counted, or an earlier life of this node may have confirmed it.
    skips_from: Round,
    open: SmallMap<Round, Came>,
    figures: Received,
}

impl Intake {
    /// Begins to count, unless it has begun.
    pub fn open(&mut self, first: Round) {
        if self.end.is_none() {
            self.end = Some(first);
            self.skips_from = first.plus(if first.index > 0 { limits::WIDEST_WINDOW } else { 0 });
        }
    }

    fn follow(&mut self, transmission: u64) -> Option<Round> {
        if transmission > self.end?.transmission {
            self.end = Some(Round::first(transmission));
            self.figures = Received::default();
        }
        self.end.filter(|end| end.transmission == transmission)
    }

    /// A frame has passed its checks. With `lists`, it names a parent that its sender went without.
    pub fn note_frame(&mut self, round: Round, is_in_time: bool, lists: bool) {
        self.open(round);
        if Some(round) >= self.end {
            let came = self.open.or_default(round);
            came.frames += 1;
            came.in_time += usize::from(is_in_time);
            if lists && !core::mem::replace(&mut came.lists, true) && self.follow(round.transmission).is_some() {
                self.figures.listed += 1;
                self.figures.until = self.figures.until.max(round.index.saturating_add(1));
            }
        }
    }

    /// The parent has raised its floor over `rounds`. `is_wanted` says which of them the node still waited for.
    pub fn note_floor(&mut self, rounds: Range<Round>, is_wanted: impl Fn(Round) -> bool) {
        let Some(end) = self.follow(rounds.end.transmission) else { return };
        let start = rounds.start.max(self.skips_from).max(end);
        let Some(passed) = rounds.end.since(start) else { return };
        // Nothing can have come from further ahead than a window.
        let near = passed.min(limits::WIDEST_WINDOW as u64) as usize;
        let skipped = passed - (0..near).filter(|ahead| !is_wanted(start.plus(*ahead))).count() as u64;
        if skipped > 0 {
            self.figures.skipped = self.figures.skipped.saturating_add(skipped);
            self.figures.until = self.figures.until.max(rounds.end.index);
            self.skips_from = rounds.end;
        }
    }

    /// Closes the rounds below `lowest`.
    pub fn close(&mut self, lowest: Round, lanes: usize) -> Option<Closed> {
        let start = self.follow(lowest.transmission).filter(|start| *start < lowest)?;
        let (closed, rounds) = (take(&mut self.open, start..lowest), lowest.index - start.index);
        self.figures.owed += rounds;
        self.figures.lacked += rounds - closed.iter().filter(|came| came.in_time >= lanes).count() as u64;
        self.end = Some(lowest);
        Some(Closed { rounds: start..lowest, frames: closed.iter().map(|came| came.frames).sum() })
    }

    pub fn figures(&self, transmission: u64) -> Received {
        if self.end.is_some_and(|end| end.transmission == transmission) { self.figures } else { Received::default() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn round(index: u64) -> Round {
        Round { transmission: 1, index }
    }

    #[test]
    fn a_round_that_is_made_after_the_floor_was_taken_back_stays_unsent() {
        let mut dispatch = Dispatch::default();
        dispatch.close(round(2), 1);
        for index in 1..3 {
            *dispatch.note(round(index)) = Made { is_whole: true, is_ready: true, confirmed_lanes: 1 };
        }
        dispatch.close(round(1), 1);
        dispatch.close(round(3), 1);
        let sent = dispatch.figures(1);
        assert_eq!((sent.owed, sent.short, sent.unready, sent.unconfirmed), (3, 2, 2, 2));
    }

    #[test]
    fn a_floor_that_passes_a_round_twice_skips_it_once() {
        let mut intake = Intake::default();
        intake.open(round(0));
        for _ in 0..2 {
            intake.note_floor(round(0)..round(3), |round| round.index != 1);
        }
        assert_eq!((intake.figures(1).skipped, intake.figures(1).until), (2, 3));
    }

    #[test]
    fn a_node_that_starts_late_holds_no_skip_of_the_first_window_against_its_parent() {
        let mut intake = Intake::default();
        intake.open(round(1000));
        intake.note_floor(round(1000)..round(1010), |_| true);
        intake.close(round(1010), 1);
        assert_eq!((intake.figures(1).lacked, intake.figures(1).skipped), (10, 0));
    }
}
