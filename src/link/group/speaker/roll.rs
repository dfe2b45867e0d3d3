//! Which children the group serves, and who has its key.

use super::{Errand, Speaker, median};
use crate::Result;
use crate::crypto::Entropy;
use crate::link::group::datagram::Key;
use crate::link::group::member::{Member, State, Trouble};
use crate::link::group::message::{Feedback, Message};
use crate::manifest::NodeId;

/// A child that needs this many times the datagrams of the middle one, for a quarter of a stall, leaves the group.
const OUTLIER: f64 = 1.5;

impl Speaker {
    pub(super) fn take_feedback(
        &mut self,
        child: NodeId,
        feedback: &Feedback,
        now: u64,
    ) -> core::result::Result<(), Trouble> {
        let repairs = self.datagrams_per_shard();
        let Some(member) = self.members.get_mut(&child) else { return Ok(()) };
        // A child greets on each connection, and again under each new manifest.
        if feedback.term == 0 {
            member.end_term(State::Apart);
        }
        if !member.has_key() || feedback.term != member.term {
            return Ok(());
        }
        member.take(feedback, self.serial, now)?;
        if member.admit(1.0 / (OUTLIER * repairs))? {
            self.errands.entry(child).or_default().push(Errand::Log("it hears the group"));
        }
        for (position, lacks) in feedback.lacks.iter().enumerate().take(member.claims.len()) {
            if let Some(bundle) = self.bundles.by_number.get_mut(&member.claims[position].bundle).filter(|_| *lacks > 0)
            {
                let passed = bundle.serials.partition_point(|serial| *serial <= feedback.latest);
                let wanted = passed + (*lacks as f64 * repairs) as usize;
                let missed = bundle.serials.partition_point(|serial| *serial <= member.term_after);
                member.claims[position].ask(wanted.saturating_sub(missed))?;
                bundle.wanted = bundle.wanted.max(wanted);
            }
        }
        Ok(())
    }

    pub(super) fn set_apart(&mut self, child: NodeId, trouble: Trouble, now: u64) {
        let Some(member) = self.members.get_mut(&child) else { return };
        let errands = self.errands.entry(child).or_default();
        member.lapse(self.stall, now);
        errands.push(Errand::Control(Message::Dismissal));
        if member.trouble.replace(trouble) != Some(trouble) {
            errands.push(Errand::Log(trouble.reason()));
        }
    }

    /// Sets apart the children that hear nothing, or that would hold the others back.
    pub(super) fn review(&mut self, now: u64) {
        let served = || self.joined().filter(|member| !member.claims.is_empty());
        let (usual_cost, mut troubles) = (median(served().map(Member::cost_so_far)), Vec::new());
        for (child, member) in &mut self.members {
            let is_dear =
                !member.claims.is_empty() && usual_cost.is_some_and(|usual| member.cost_so_far() > OUTLIER * usual);
            member.dear_since = is_dear.then(|| member.dear_since.unwrap_or(now));
            let is_outlier = member.dear_since.is_some_and(|since| since + self.stall / 4 <= now);
            let is_forgotten = member.claims.iter().any(|claim| !self.bundles.by_number.contains_key(&claim.bundle));
            if member.deaf_at(self.stall) <= now {
                troubles.push((*child, Trouble::Deaf));
            } else if is_forgotten || is_outlier {
                troubles.push((*child, Trouble::Lossy));
            }
        }
        for (child, trouble) in troubles {
            self.set_apart(child, trouble, now);
        }
    }

    /// Gives the key to those that should have it and do not.
    pub(super) fn offer(&mut self, entropy: &mut dyn Entropy, now: u64) -> Result<()> {
        let is_new = self.key.is_none();
        let key = match &self.key {
            Some(key) => key,
            None => self.key.insert(Key::new(entropy)?),
        };
        // A child must not take this speaker's term for that of an earlier one.
        if self.terms == 0 {
            self.terms = u32::from_le_bytes(key.label).into();
        }
        // A thin link would set the pace for all.
        let fastest = self.members.values().filter_map(|member| member.rate).max().unwrap_or(0);
        for (child, member) in &mut self.members {
            if member.may_try(now) && member.rate.is_none_or(|rate| rate >= fastest / 2) {
                self.terms += 1;
                member.begin_term(self.terms, self.serial, now);
            } else if !(is_new && member.has_key()) {
                continue;
            }
            let offer = Message::Offer { term: member.term, key: key.clone() };
            self.errands.entry(*child).or_default().push(Errand::Control(offer));
        }
        Ok(())
    }
}
