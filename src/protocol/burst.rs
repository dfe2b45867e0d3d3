//! The equations of a whole burst, checked with one multi-scalar multiplication.

use super::checks::Examined;
use super::verdict::require;
use super::{Doubt, Fault, Reject, Scope, SealedFrame, VerifiedFrame, Verifier};
use crate::crypto::Rng;
use crate::manifest::{Manifest, NodeId};
use crate::order::sort_by_key;
use crate::validity::{Claim, Relation};
use alloc::vec::Vec;

impl Examined {
    fn claim<'a>(&'a self, manifest: &Manifest) -> Option<Claim<'a>> {
        let bases = self.descriptors.iter().map(|known| (manifest.segment(known.source).start, &known.bases[..]));
        (!self.descriptors.is_empty() && !manifest.checks_by_hash()).then(|| Claim {
            packet: &self.packet,
            sigma: &self.sigma,
            bases: bases.collect(),
        })
    }

    fn relation(&self) -> Option<Relation<'_>> {
        (!self.terms.is_empty()).then_some(Relation { terms: &self.terms, sum: &self.sigma })
    }

    /// The equations one by one, without randomness. Only this convicts.
    pub(super) fn check_exactly(&self, manifest: &Manifest) -> Result<(), Reject> {
        require(self.relation().is_none_or(|relation| relation.holds(manifest.group())), Fault::WrongCombination)?;
        let claim = self.claim(manifest).zip(manifest.scheme());
        require(claim.is_none_or(|(claim, scheme)| scheme.verify(&claim)), Fault::Polluted)
    }
}

/// The search for the bad frames of a burst.
struct Search<'a> {
    manifest: &'a Manifest,
    rng: &'a mut Rng,
    guilty: Vec<NodeId>,
    rejected: Vec<(usize, Reject)>,
}

impl Search<'_> {
    /// Returns whether all the frames are good. `known_bad` saves the test when the answer is already no.
    fn bisect(&mut self, frames: &[(NodeId, usize, &Examined)], known_bad: bool) -> bool {
        if !known_bad {
            let claims: Vec<_> = frames.iter().filter_map(|(.., frame)| frame.claim(self.manifest)).collect();
            let relations: Vec<_> = frames.iter().filter_map(|(.., frame)| frame.relation()).collect();
            if (claims.is_empty() && relations.is_empty())
                || self.manifest.scheme().is_some_and(|scheme| scheme.verify_all(&claims, &relations, self.rng))
            {
                return true;
            }
        }
        // One proof per sender is enough, so a burst of junk costs one search and not one per frame.
        if frames.iter().all(|(sender, ..)| self.guilty.contains(sender)) {
            self.rejected.extend(frames.iter().map(|(_, index, _)| (*index, Doubt::SenderGuilty.into())));
        } else if let [(sender, index, frame)] = frames {
            if let Err(reject) = frame.check_exactly(self.manifest) {
                self.guilty.push(*sender);
                self.rejected.push((*index, reject));
            }
        } else {
            let (left, right) = frames.split_at(frames.len() / 2);
            let left_is_good = self.bisect(left, false);
            self.bisect(right, left_is_good);
        }
        false
    }
}

impl Verifier {
    fn check_burst(&mut self, frames: &[&SealedFrame], scope: Scope, rng: &mut Rng) -> Vec<Result<Examined, Reject>> {
        // By sender, so that a grandparent with many children does not cycle its seals through the cache.
        let mut order = Vec::from_iter(0..frames.len());
        sort_by_key(&mut order, |i| (frames[*i].head().from, frames[*i].head().lane));
        let mut results: Vec<_> = frames.iter().map(|_| Err(Doubt::Unreadable.into())).collect();
        order.iter().for_each(|i| results[*i] = self.examine(frames[*i], scope));
        let open: Vec<_> =
            order.into_iter().filter_map(|i| Some((frames[i].head().from, i, results[i].as_ref().ok()?))).collect();
        let mut search = Search { manifest: self.manifest(), rng, guilty: Vec::new(), rejected: Vec::new() };
        search.bisect(&open, false);
        for (index, reject) in search.rejected {
            results[index] = Err(reject);
        }
        results
    }

    fn verify_in(
        &mut self,
        frames: &[&SealedFrame],
        scope: Scope,
        rng: &mut Rng,
    ) -> Vec<Result<VerifiedFrame, Reject>> {
        let accept =
            |frame: &SealedFrame, Examined { packet, payload, sigma, descriptors, omitted, .. }| VerifiedFrame {
                attested: frame.attested.clone(),
                packet: packet.into(),
                payload,
                sigma,
                descriptors,
                absent: omitted.absent,
            };
        let results = self.check_burst(frames, scope, rng).into_iter().zip(frames);
        results.map(|(result, frame)| result.map(|examined| accept(frame, examined))).collect()
    }

    /// Runs every check on a burst of frames. A Log-PIP frame still has to be challenged.
    ///
    /// `rng` must be unpredictable to the senders.
    pub fn verify(&mut self, frames: &[&SealedFrame], rng: &mut Rng) -> Vec<Result<VerifiedFrame, Reject>> {
        self.verify_in(frames, Scope::All, rng)
    }

    /// Checks the packets and not how they were coded.
    pub fn verify_validity(&mut self, frames: &[&SealedFrame], rng: &mut Rng) -> Vec<Result<VerifiedFrame, Reject>> {
        self.verify_in(frames, Scope::Validity, rng)
    }

    /// The paper's VerifTest: checks the tokens and not the packets.
    pub fn verify_tokens(&mut self, frames: &[&SealedFrame], rng: &mut Rng) -> Vec<Result<(), Reject>> {
        if let [frame] = frames {
            // One relation is cheaper as it stands than under a weight.
            return vec![
                self.examine(frame, Scope::Token).and_then(|examined| examined.check_exactly(self.manifest())),
            ];
        }
        self.check_burst(frames, Scope::Token, rng).into_iter().map(|result| result.map(drop)).collect()
    }
}
