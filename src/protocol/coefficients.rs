//! The pseudorandom coefficients that a node must use, and that anyone can derive again.

use crate::crypto::merkle::{self, Tree};
use crate::crypto::{Digest, Hasher, Suite};
use crate::field::Element;
use crate::manifest::{Coefficients, InputId, Manifest};
use crate::wire::{FrameHead, Helper, Round};
use alloc::vec::Vec;

/// An input's leaf in the tree of inputs of a frame of this round.
pub fn input_leaf(suite: Suite, round: Round, helper: &Helper) -> Digest {
    let mut hasher = Hasher::new(suite, "input");
    round.minus(helper.lag.into()).hash(hasher.number(helper.input.parent.0).number(helper.input.lane.into()));
    hasher.number(helper.sources.0.into()).bytes(&helper.sigma);
    helper.payload.iter().fold(&mut hasher, Hasher::digest).finish()
}

/// The tree over every input's id, round and sigma. `None` if there are no inputs.
pub fn inputs_tree(suite: Suite, round: Round, helpers: &[Helper]) -> Option<Tree<Digest>> {
    Tree::new(helpers.iter().map(|helper| input_leaf(suite, round, helper)).collect(), merkle::join_digests(suite))
}

/// The key of one frame's coefficients.
#[derive(Clone, Copy, Debug)]
pub struct CoefficientKey {
    suite: Suite,
    /// `None` where all coefficients are one.
    key: Option<Digest>,
    /// Whether the first coefficient is one. The rank is the same, and a lone input needs no arithmetic.
    starts_with_one: bool,
}

impl CoefficientKey {
    /// The key for a relay's frame. The head's sigma plays no part.
    pub fn new(manifest: &Manifest, head: &FrameHead, inputs_root: &Digest) -> Self {
        let suite = manifest.suite();
        match manifest.params().coefficients {
            Coefficients::Bound => Self::bound(manifest, head, inputs_root),
            Coefficients::Ones => Self { suite, key: None, starts_with_one: false },
            Coefficients::Paper => {
                let mut hasher = Hasher::new(suite, "paper-key");
                hasher.bytes(manifest.seed()).number(head.from.0).number(head.to.0).number(head.lane.into());
                Self { suite, key: Some(hasher.number(head.round.transmission).finish()), starts_with_one: false }
            }
        }
    }

    /// With the inputs in the key, a parent cannot shape its packet to cancel another parent's.
    fn bound(manifest: &Manifest, head: &FrameHead, inputs_root: &Digest) -> Self {
        let (suite, mut hasher) = (manifest.suite(), Hasher::new(manifest.suite(), "key"));
        let key = head.hash_route(hasher.bytes(manifest.seed())).digest(inputs_root).finish();
        Self { suite, key: Some(key), starts_with_one: manifest.checks_by_hash() }
    }

    /// The coding vector of a source's frame that mixes these blocks.
    pub fn source_vector(manifest: &Manifest, head: &FrameHead, blocks: core::ops::Range<usize>) -> Vec<Element> {
        let (key, mut vector) =
            (Self::bound(manifest, head, &Digest::default()), vec![Element::ZERO; manifest.shape().blocks]);
        for block in blocks.clone() {
            let is_one = key.starts_with_one && block == blocks.start;
            vector[block] = if is_one { Element::ONE } else { key.derive(0, block as u64) };
        }
        vector
    }

    /// The coefficients of all of a frame's inputs.
    pub fn of_all(&self, helpers: &[Helper]) -> Vec<Element> {
        let of = |(at, helper): (usize, &Helper)| {
            if self.starts_with_one && at == 0 { Element::ONE } else { self.of(helper.input) }
        };
        helpers.iter().enumerate().map(of).collect()
    }

    /// The derived coefficient of one input. It is never zero.
    pub fn of(&self, input: InputId) -> Element {
        self.derive(input.parent.0, input.lane.into())
    }

    fn derive(&self, parent: u64, lane: u64) -> Element {
        let Some(key) = &self.key else { return Element::ONE };
        let output = Hasher::new(self.suite, "a").digest(key).number(parent).number(lane).finish();
        let value = Element::from_le(&output.0[..self.suite.coefficient_len()]);
        if value == Element::ZERO { Element::ONE } else { value }
    }
}
