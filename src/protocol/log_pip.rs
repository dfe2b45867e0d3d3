//! Log-PIP: commit to every input, and open the few that the child asks for.

use super::verdict::require;
use super::{CoefficientKey, Doubt, Fault, Reject, SealedFrame, Verifier, input_leaf};
use crate::crypto::merkle::{self, Tree};
use crate::crypto::{Digest, Hasher, Rng};
use crate::manifest::Manifest;
use crate::validity::Point;
use crate::wire::{Challenge, Helper, Opening, Response, SumNode, Token};
use alloc::sync::Arc;
use alloc::vec::Vec;

/// The sum tree's leaf for the input at `position`, whose share of the frame's sigma is `share`.
pub fn sum_leaf(manifest: &Manifest, position: usize, share: Point) -> (SumNode, Point) {
    let hash = Hasher::new(manifest.suite(), "sum-leaf").number(position as u64).finish();
    (SumNode { hash, sigma: manifest.group().encode(&share) }, share)
}

/// Joins two nodes of the sum tree.
pub fn sum_join(manifest: &Manifest, (left, a): &(SumNode, Point), (right, b): &(SumNode, Point)) -> (SumNode, Point) {
    // Each child's sigma is hashed, not only their sum. Otherwise a cheat could choose the sibling that
    // makes the sum come out after it has seen the challenge.
    let mut hasher = Hasher::new(manifest.suite(), "sum");
    let hash = hasher.digest(&left.hash).bytes(&left.sigma).digest(&right.hash).bytes(&right.sigma).finish();
    let sum = manifest.group().add(a, b);
    (SumNode { hash, sigma: manifest.group().encode(&sum) }, sum)
}

/// The two trees of one frame, which the sender keeps until the child has had its chance to ask.
#[derive(Clone, Debug)]
pub struct Commitment {
    helpers: Arc<[Helper]>,
    inputs: Arc<Tree<Digest>>,
    sums: Arc<Tree<SumNode>>,
}

impl Commitment {
    /// Commits to each input's share of the frame's sigma.
    pub fn new(
        manifest: &Manifest,
        helpers: Arc<[Helper]>,
        inputs: Arc<Tree<Digest>>,
        shares: Vec<Point>,
    ) -> crate::Result<Self> {
        let leaves =
            shares.into_iter().enumerate().map(|(position, share)| sum_leaf(manifest, position, share)).collect();
        let sums = Tree::new(leaves, |left, right| sum_join(manifest, left, right));
        let sums = sums.ok_or_else(|| error!(Policy, "there are no inputs"))?.map(|(node, _)| node.clone());
        Ok(Self { helpers, inputs, sums: sums.into() })
    }

    /// The sum of the shares.
    pub fn sigma(&self) -> &[u8] {
        &self.sums.root().sigma
    }

    /// The token for the frame.
    pub fn token(&self) -> Token {
        let inputs = self.helpers.iter().map(|helper| helper.input).collect();
        Token::LogPip { inputs, inputs_root: *self.inputs.root(), sum_root: self.sums.root().hash }
    }

    /// Answers a challenge on the frame whose statement is `frame`.
    pub fn respond(&self, frame: Digest, challenge: &Challenge) -> crate::Result<Response> {
        // These openings, sealed under the name of another of this node's frames, would convict it.
        ensure!(challenge.frame == frame, Invalid, "the challenge is on another frame");
        let open = |position: &u16| {
            let position = usize::from(*position);
            Some(Opening {
                helper: self.helpers.get(position)?.clone(),
                inputs_path: self.inputs.path(position).copied().collect(),
                sum_path: self.sums.path(position).cloned().collect(),
            })
        };
        let openings = challenge.positions.iter().map(open).collect::<Option<_>>();
        let openings =
            openings.ok_or_else(|| error!(Invalid, "the challenge names an input that the frame does not have"))?;
        Ok(Response { challenge: challenge.clone(), openings })
    }
}

impl Verifier {
    /// Picks `count` distinct inputs of a Log-PIP frame. `None` for any other frame, or a count of zero.
    ///
    /// `rng` must be unpredictable to the sender. Challenges derived from the frame would let it try frames until
    /// it liked them.
    pub fn challenge(&self, frame: &SealedFrame, count: usize, rng: &mut Rng) -> Option<Challenge> {
        let Token::LogPip { inputs, .. } = self.open_body(frame).ok()?.0.token else { return None };
        let positions: Vec<u16> = rng.sample(count, inputs.len()).into_iter().map(|position| position as u16).collect();
        let (round, lane) = (frame.head().round, frame.head().lane);
        (!positions.is_empty()).then_some(Challenge { round, lane, frame: frame.statement(), positions })
    }

    /// Checks a sealed response on `frame`. With `asked`, it must answer exactly that challenge.
    pub fn verify_response(
        &mut self,
        frame: &SealedFrame,
        asked: Option<&Challenge>,
        response: &[u8],
    ) -> Result<(), Reject> {
        let (manifest, head, envelope) = (self.manifest().clone(), frame.head(), self.envelope(response)?);
        let answered = Response::parse_challenge(&envelope).map_err(|_| Doubt::Unreadable)?;
        require(envelope.from == head.from, Doubt::NotAnAnswer)?;
        require(answered.frame == frame.statement(), Doubt::NotAnAnswer)?;
        require(asked.is_none_or(|asked| *asked == answered), Doubt::NotAnAnswer)?;
        self.authenticate(&envelope)?;

        let Token::LogPip { inputs, inputs_root, sum_root } = self.open_body(frame)?.0.token else {
            return Err(Doubt::NotAnAnswer.into());
        };
        let openings = Response::parse(&envelope).map_err(|_| Fault::Malformed)?.openings;
        let (suite, group) = (manifest.suite(), manifest.group());
        let key = CoefficientKey::new(&manifest, head, &inputs_root);
        for (position, opening) in answered.positions.into_iter().map(usize::from).zip(openings) {
            let Opening { helper, inputs_path, sum_path } = opening;
            require(inputs.get(position) == Some(&helper.input), Fault::BadOpening)?;
            // Both paths must have the shape that the number of inputs gives, so no leaf can hide from a challenge.
            let leaf = input_leaf(suite, head.round, &helper);
            let root = merkle::climb(leaf, position, inputs.len(), &inputs_path, merkle::join_digests(suite));
            require(root == Some(inputs_root), Fault::BadOpening)?;

            let share = group.combine(&[(key.of(helper.input), &self.check_input(head, &helper)?)]);
            let siblings = sum_path.into_iter().map(|node| group.decode(&node.sigma).map(|point| (node, point)));
            let siblings: Vec<_> = siblings.collect::<Option<_>>().ok_or(Fault::Malformed)?;
            let leaf = sum_leaf(&manifest, position, share);
            let root = merkle::climb(leaf, position, inputs.len(), &siblings, |a, b| sum_join(&manifest, a, b));
            let (root, _) = root.ok_or(Fault::BadOpening)?;
            require(root.hash == sum_root, Fault::WrongCombination)?;
            require(root.sigma == head.sigma, Fault::WrongCombination)?;
        }
        Ok(())
    }
}
