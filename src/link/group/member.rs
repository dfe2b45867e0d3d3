//! One child as the speaker sees it: whether the group serves it, and what it has yet to get.

use super::message::Feedback;
use super::outgoing::{Bundle, Letter};
use super::reception::{Reception, Share};
use super::{MOST_LOSS, OWED_BYTES, OWED_REFERENCES};
use crate::limits;
use crate::link::Readings;
use core::ops::Range;
use std::collections::VecDeque;

/// A child that hears nothing tries again after two stalls, and then at gaps that double this many times.
const DOUBLINGS: u32 = 6;
/// Datagrams of ordinary cost that a new member is credited with, so that one unlucky bundle does not end its term.
const BENEFIT_OF_DOUBT: f64 = 200.0;
/// No child may have a bundle sent more often than this, plus a few datagrams.
const MOST_COST: usize = 6;
const FEW_DATAGRAMS: usize = 32;

/// Why a child is served on its own link.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Trouble {
    Deaf,
    Lossy,
    Spoiled,
}

impl Trouble {
    pub fn reason(self) -> &'static str {
        match self {
            Self::Deaf => "it hears nothing from the group, so it is served on its own link",
            Self::Lossy => "it loses too much of what the group carries, so it is served on its own link",
            Self::Spoiled => "somebody with the group's key sends junk, so it is served on its own link",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum State {
    /// It has not asked for the key on this connection.
    #[default]
    Outside,
    /// It has asked, and is served on its own link.
    Apart,
    /// It has the key, and has yet to hear anything.
    Trying,
    Joined,
}

/// A reference that the child has not settled.
pub(super) struct Claim {
    pub bundle: u64,
    shards: usize,
    letters: Vec<Letter>,
    /// The most datagrams of the bundle that this child has had a use for.
    cost: usize,
}

impl Claim {
    /// The child will have had a use for this many datagrams of the bundle.
    pub fn ask(&mut self, datagrams: usize) -> Result<(), Trouble> {
        self.cost = self.cost.max(datagrams);
        if datagrams > MOST_COST * self.shards + FEW_DATAGRAMS { Err(Trouble::Lossy) } else { Ok(()) }
    }
}

#[derive(Default)]
pub(super) struct Member {
    pub state: State,
    /// The stated rate of its link, in kbit/s.
    pub rate: Option<u32>,
    /// Those of its own link.
    pub link: Readings,
    pub least_round_trip: Option<u64>,
    pub term: u64,
    /// The speaker's latest serial as the term began.
    pub term_after: u64,
    /// Until then its letters wait for the group, so that they do not go once to each child while all are starting.
    pub holds_until: u64,
    pub waiting: VecDeque<Letter>,
    pub backlog: usize,
    pub claims: VecDeque<Claim>,
    settled: u64,
    pub reception: Reception,
    /// The datagrams that it has needed, for each shard.
    cost: Share,
    /// Since when that has been far more than the others need.
    pub dear_since: Option<u64>,
    pub referred_at: u64,
    /// When it last heard something new, or began to have something to hear; and when it last gave feedback.
    heard_at: u64,
    told_at: u64,
    pub trouble: Option<Trouble>,
    /// Bytes that its own link may take, if it is lossy. Below zero, it is in debt.
    credit: f64,
    lapses: u32,
    retry_at: u64,
}

impl Member {
    pub fn new(rate: Option<u32>) -> Self {
        Self { rate, ..Self::default() }
    }

    pub fn has_key(&self) -> bool {
        matches!(self.state, State::Trying | State::Joined)
    }

    pub fn push(&mut self, letter: Letter) {
        self.backlog += letter.len();
        self.waiting.push_back(letter);
    }

    pub fn pop(&mut self) -> Option<Letter> {
        self.waiting.pop_front().inspect(|letter| self.backlog -= letter.len())
    }

    pub fn begin_term(&mut self, term: u64, sent: u64, now: u64) {
        self.term_after = sent;
        self.state = State::Trying;
        self.term = term;
        self.settled = 0;
        self.reception = Reception::default();
        self.cost = Share::one(BENEFIT_OF_DOUBT);
        self.heard_at = now;
    }

    /// What it has not settled waits again, now for its own link.
    pub fn end_term(&mut self, next: State) {
        self.state = next;
        while let Some(claim) = self.claims.pop_back() {
            for letter in claim.letters.into_iter().rev() {
                self.backlog += letter.len();
                self.waiting.push_front(letter);
            }
        }
    }

    /// It has a new connection, or none. A child that seemed deaf may only have been restarting.
    pub fn start_over(&mut self, holds_until: u64) {
        self.end_term(State::Outside);
        self.waiting.clear();
        self.backlog = 0;
        self.holds_until = holds_until;
        if self.trouble == Some(Trouble::Deaf) {
            self.lapses = 0;
        }
    }

    /// Ends its term for a time that doubles.
    pub fn lapse(&mut self, stall: u64, now: u64) {
        self.end_term(State::Apart);
        self.holds_until = 0;
        self.retry_at = now + ((2 * stall) << self.lapses.min(DOUBLINGS));
        self.lapses = self.lapses.saturating_add(1);
    }

    /// Whether a term is to begin. After a lapse that takes something to send, so that an idle group is silent.
    pub fn may_try(&self, now: u64) -> bool {
        self.state == State::Apart && (self.lapses == 0 || (self.retry_at <= now && !self.waiting.is_empty()))
    }

    /// The group has sent shards. A lossy child's own link may take this much airtime beside them.
    pub fn earn(&mut self, airtime_bytes: f64) {
        if self.credit <= 0.0 {
            self.credit += airtime_bytes * (1.0 - self.reception.loss.get().min(MOST_LOSS));
        }
    }

    /// The group is idle. A lossy child's link may take the medium, in steps so short that the group can take it back.
    pub fn earn_while_idle(&mut self, bytes: usize) {
        if self.link.backlog == 0 {
            self.credit = self.credit.max(bytes as f64);
        }
    }

    /// The next letter for its own link. A lossy child would take the medium from the others, so it needs credit.
    pub fn release(&mut self) -> Option<Letter> {
        if self.trouble != Some(Trouble::Lossy) {
            return self.pop();
        } else if self.credit <= 0.0 {
            return None;
        }
        self.pop().inspect(|letter| self.credit -= letter.len() as f64)
    }

    /// Whether it may be referred to another bundle.
    pub fn has_room(&self) -> bool {
        let owed: usize = self.claims.iter().map(|claim| claim.shards * limits::QUIC_DATAGRAM).sum();
        owed < OWED_BYTES && self.claims.len() < OWED_REFERENCES
    }

    /// Takes its next letters, as far as they lie in this order in one bundle. Returns where they lie.
    pub fn claim(&mut self, number: u64, bundle: &Bundle, now: u64) -> Vec<Range<usize>> {
        let (mut letters, mut places) = (Vec::new(), Vec::new());
        for (letter, place) in &bundle.contents {
            if self.waiting.front().is_some_and(|first| first.is(letter)) {
                letters.extend(self.pop());
                places.push(place.clone());
            }
        }
        if self.claims.is_empty() {
            self.heard_at = now;
        }
        self.claims.push_back(Claim {
            bundle: number,
            shards: bundle.encoder.shape.shards,
            letters,
            cost: bundle.first_pass,
        });
        self.referred_at = now;
        places
    }

    /// Takes feedback of its term. `sent` is the speaker's latest serial.
    pub fn take(&mut self, feedback: &Feedback, sent: u64, now: u64) -> Result<(), Trouble> {
        let settled = feedback.settled.checked_sub(self.settled).filter(|settled| *settled <= self.claims.len() as u64);
        // A sibling can forge a serial, and the child would take all real ones for replays.
        let Some(settled) = settled.filter(|_| !feedback.is_spoiled && feedback.latest <= sent) else {
            return Err(Trouble::Spoiled);
        };
        for claim in self.claims.drain(..settled as usize) {
            self.cost.add(claim.cost as f64, claim.shards as f64);
        }
        self.settled = feedback.settled;
        self.told_at = now;
        if self.reception.take(feedback, now) {
            self.heard_at = now;
        }
        Ok(())
    }

    /// Has a child that is trying join, once it has heard enough. One that was lossy must now get `least_share`.
    /// Returns whether that ends some trouble.
    pub fn admit(&mut self, least_share: f64) -> Result<bool, Trouble> {
        let was_lossy = self.trouble == Some(Trouble::Lossy);
        let has_heard = self.reception.latest > self.term_after;
        let is_measured = self.reception.loss.weight() >= BENEFIT_OF_DOUBT;
        if self.state != State::Trying || !has_heard || (was_lossy && !is_measured) {
            return Ok(false);
        } else if was_lossy && 1.0 - self.reception.loss.get() < least_share {
            return Err(Trouble::Lossy);
        }
        self.state = State::Joined;
        Ok(self.trouble.take().is_some())
    }

    /// What it costs for each shard, with the repairs that it is still asking for.
    pub fn cost_so_far(&self) -> f64 {
        let mut cost = self.cost;
        for claim in &self.claims {
            cost.add(claim.cost as f64, claim.shards as f64);
        }
        cost.get()
    }

    /// When it counts as deaf. That is sooner if its link shows that it is there, and has nothing to report.
    pub fn deaf_at(&self, stall: u64) -> u64 {
        let since = self.heard_at + 2 * self.link.round_trip.min(stall);
        match self.state {
            State::Trying => since + stall,
            State::Joined if self.claims.is_empty() => u64::MAX,
            State::Joined if self.told_at >= since + stall / 4 => self.told_at,
            State::Joined => since + stall + stall / 2,
            State::Outside | State::Apart => u64::MAX,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lossy() -> Member {
        Member { trouble: Some(Trouble::Lossy), ..Member::default() }
    }

    #[test]
    fn a_child_that_was_lossy_returns_only_once_its_loss_is_measured() {
        for (count, verdict) in [(560, Err(Trouble::Lossy)), (780, Ok(true))] {
            let mut member = lossy();
            member.begin_term(1, 0, 0);
            member.take(&Feedback { latest: 400, count: 400, ..Feedback::default() }, 800, 0).unwrap();
            assert_eq!(member.admit(0.6), Ok(false));
            member.take(&Feedback { latest: 800, count, ..Feedback::default() }, 800, 0).unwrap();
            assert_eq!(member.admit(0.6), verdict);
        }
    }

    #[test]
    fn an_idle_group_gives_a_lossy_childs_link_one_step_at_a_time() {
        let mut member = lossy();
        for _ in 0..10 {
            member.push(Letter { head: vec![0; 1000], body: Default::default(), made_at: 0 });
        }
        for (backlog, released) in [(0, 3), (500, 0), (0, 3)] {
            member.link.backlog = backlog;
            member.earn_while_idle(3000);
            assert_eq!(core::iter::from_fn(|| member.release()).count(), released);
        }
    }
}
