//! The paper's Combine: coding over verified inputs, and the token that shows it.

use super::checks::{check_inputs, is_absence_list, is_route};
use super::{CoefficientKey, Commitment, VerifiedFrame, Verifier, inputs_tree};
use crate::coding::{Form, Line, Packet, Payload, payload_digest};
use crate::crypto::Digest;
use crate::crypto::merkle::Tree;
use crate::field::Element;
use crate::manifest::{Bar, Coefficients, Manifest, Member, NodeId, Protocol};
use crate::order::sort_by_key;
use crate::small_map::SmallMap;
use crate::validity::Point;
use crate::wire::{FrameBody, FrameHead, Helper, Round, Token, Unsealed};
use crate::{Result, limits};
use alloc::sync::Arc;
use alloc::vec::Vec;

/// Where a frame goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Target {
    /// The child, or [`NodeId::BROADCAST`].
    pub to: NodeId,
    /// The lane.
    pub lane: u8,
}

impl Target {
    pub(super) fn check(self, manifest: &Manifest, sender: &Member) -> Result<()> {
        let (name, lane, to) = (&sender.name, self.lane, self.to.0);
        ensure!(is_route(manifest, sender, self.to, lane), Invalid, "{name:?} has no lane {lane} to node {to}");
        Ok(())
    }
}

/// A frame that is coded and not yet sealed.
#[derive(Clone, Debug)]
pub struct Draft {
    /// Its head.
    pub head: FrameHead,
    /// Its body.
    pub body: FrameBody,
    /// What answers challenges on it, under Log-PIP.
    pub commitment: Option<Commitment>,
}

impl Draft {
    /// Encodes it.
    pub fn encode(&self, manifest: &Manifest) -> Result<Unsealed> {
        self.head.encode(manifest, &self.body)
    }
}

/// One round's inputs, known to meet the node's duty. They can be coded for any number of children.
#[derive(Clone, Debug)]
pub struct Inputs {
    manifest: Arc<Manifest>,
    node: Arc<Member>,
    round: Round,
    excused: Vec<NodeId>,
    pub(crate) absent: Vec<NodeId>,
    frames: Vec<Arc<VerifiedFrame>>,
    descriptors: SmallMap<NodeId, Digest>,
    pub(crate) helpers: Arc<[Helper]>,
    tree: Arc<Tree<Digest>>,
}

impl Verifier {
    /// Checks inputs as `node`'s children will, so that an honest node cannot seal something wrong by mistake.
    ///
    /// `excused` is what [`Verifier::excused_for`] gave.
    pub fn inputs(
        &mut self,
        node: &Arc<Member>,
        round: Round,
        excused: &[NodeId],
        frames: Vec<Arc<VerifiedFrame>>,
    ) -> Result<Inputs> {
        let run = frames.first().map(|frame| frame.descriptors[0].clone());
        let bars = run.as_ref().map_or(&[][..], |run| &run.bars);
        self.inputs_without((node, NodeId::BROADCAST), round, (excused, bars), Vec::new(), frames)
    }

    /// As [`Verifier::inputs`], for frames that will list the `absent` parents, and meet the duty to `child`.
    pub(crate) fn inputs_without(
        &mut self,
        (node, child): (&Arc<Member>, NodeId),
        round: Round,
        (excused, bars): (&[NodeId], &[Bar]),
        absent: Vec<NodeId>,
        mut frames: Vec<Arc<VerifiedFrame>>,
    ) -> Result<Inputs> {
        let manifest = self.manifest().clone();
        ensure!(!node.source, Invalid, "a source has no inputs to combine");
        ensure!(excused.is_sorted_by(|a, b| a < b), Invalid, "the excused nodes must be in order");
        ensure!(
            excused.len() <= limits::CONVICTIONS,
            Limit,
            "a frame names at most {} convictions",
            limits::CONVICTIONS
        );
        ensure!(is_absence_list(&manifest, node, &absent), Invalid, "the absent nodes must be parents, in order");
        sort_by_key(&mut frames, |frame| frame.input());
        let (mut helpers, mut descriptors) = (Vec::with_capacity(frames.len()), SmallMap::default());
        for frame in &frames {
            let head = frame.head();
            ensure!(frame.is_under(&manifest), Invalid, "an input is from another manifest");
            ensure!(manifest.is_for(head.from, head.to, node.id), Invalid, "an input was sent to another node");
            ensure!(
                !Bar::any_covers(bars, head.from, node.id),
                Policy,
                "an input comes on a link that the source has barred"
            );
            let in_run = frame.descriptors.iter().all(|descriptor| descriptor.covers(round));
            let lag = round.since(head.round).filter(|lag| *lag <= manifest.params().max_lag.into() && in_run);
            helpers.push(frame.helper(lag.ok_or_else(|| error!(Policy, "an input is from the wrong round"))? as u8));
            let agrees = head
                .named_descriptors()
                .all(|(source, digest)| *descriptors.or_insert_with(source, || digest) == digest);
            ensure!(
                agrees && frame.generation() == frames[0].generation(),
                Policy,
                "the inputs are of different generations"
            );
        }
        let ids: Vec<_> = helpers.iter().map(|helper| helper.input).collect();
        let (duty, sources) =
            (self.duty(node, child, excused, bars), helpers.iter().map(|helper| helper.sources).collect());
        check_inputs(&self.directory, node.id, &duty, &ids, &absent, sources)
            .map_err(|reject| error!(Policy, "a child would refuse this frame: {reject}"))?;
        let tree =
            inputs_tree(manifest.suite(), round, &helpers).ok_or_else(|| error!(Policy, "there are no inputs"))?;
        let (node, excused) = (node.clone(), excused.to_vec());
        Ok(Inputs {
            manifest,
            node,
            round,
            excused,
            absent,
            frames,
            descriptors,
            helpers: helpers.into(),
            tree: tree.into(),
        })
    }
}

impl Inputs {
    /// The manifest.
    pub fn manifest(&self) -> &Arc<Manifest> {
        &self.manifest
    }

    /// The round that they are coded for.
    pub fn round(&self) -> Round {
        self.round
    }

    /// The frames, by parent and lane.
    pub fn frames(&self) -> &[Arc<VerifiedFrame>] {
        &self.frames
    }

    fn head(&self, Target { to, lane }: Target) -> FrameHead {
        let sources = self.helpers.iter().map(|helper| helper.sources).collect();
        let descriptors = self.descriptors.values().copied().collect();
        FrameHead {
            from: self.node.id,
            to,
            lane,
            round: self.round,
            sources,
            descriptors,
            sigma: Vec::new(),
            payload: None,
        }
    }

    /// The coefficients that the child will derive.
    pub fn coefficients(&self, target: Target) -> Vec<Element> {
        CoefficientKey::new(&self.manifest, &self.head(target), self.tree.root()).of_all(&self.helpers)
    }

    /// Codes the frame for one child and lane.
    pub fn combine(&self, target: Target) -> Result<Draft> {
        target.check(&self.manifest, &self.node)?;
        let coefficients = self.coefficients(target);
        let weighted = coefficients.iter().copied().zip(&self.frames);
        let packet = Packet::combine(self.manifest.field(), weighted.clone().map(|(c, frame)| (c, frame.packet())));
        let is_zero = |source| packet.coding[self.manifest.segment(source)].iter().all(|c| *c == Element::ZERO);
        let convicts =
            self.manifest.params().coefficients == Coefficients::Bound && self.descriptors.keys().copied().any(is_zero);
        ensure!(!convicts, Policy, "the inputs cancel each other, and a child would refuse the frame");
        let terms: Vec<_> = weighted.map(|(c, frame)| (c, frame.sigma())).collect();
        // PIP needs only the whole sum; Log-PIP commits to each input's share of it.
        let per_share = if self.node.protocol == Protocol::Pip { terms.len() } else { 1 };
        let shares = terms.chunks(per_share).map(|terms| self.manifest.group().combine(terms)).collect();
        let payload = self.combine_payloads(&coefficients, &packet.coding);
        let mut draft = self.assemble(target, packet, shares)?;
        if let Some(payload) = payload {
            let unchanged = self.helpers[0].payload.filter(|_| self.helpers.len() == 1);
            draft.head.payload = Some(unchanged.unwrap_or_else(|| payload_digest(&payload.bytes)));
            draft.body.payload_bytes = payload.bytes;
        }
        Ok(draft)
    }

    /// Under `check = "hashes"`: the inputs' payloads under these coefficients, for a frame with this coding vector.
    pub(crate) fn combine_payloads(&self, coefficients: &[Element], coding: &[Element]) -> Option<Payload> {
        let payloads: Vec<_> = self.frames.iter().map(|frame| frame.payload()).collect::<Option<_>>()?;
        let block_len = self.manifest.params().block_len(self.frames[0].descriptors[0].length as usize);
        let line = Line { coefficients, form: Form::of(coding) };
        Payload::combine(self.manifest.field(), &[line], &payloads, block_len).pop()
    }

    /// Wraps a packet, whose sigma is the sum of `shares`, in this round's token.
    pub(crate) fn assemble(&self, target: Target, packet: Packet, shares: Vec<Point>) -> Result<Draft> {
        let (manifest, mut head) = (&self.manifest, self.head(target));
        let (token, commitment) = match (self.node.protocol, &shares[..]) {
            (Protocol::Pip, [first, rest @ ..]) => {
                let group = manifest.group();
                head.sigma = group.encode(&rest.iter().fold(first.clone(), |sum, share| group.add(&sum, share)));
                (Token::Pip(self.helpers.to_vec()), None)
            }
            _ => {
                let commitment = Commitment::new(manifest, self.helpers.clone(), self.tree.clone(), shares)?;
                head.sigma = commitment.sigma().to_vec();
                (commitment.token(), Some(commitment))
            }
        };
        let mut coding = Vec::new();
        if !manifest.params().has_vector_tokens() {
            coding.extend(head.sources.iter().flat_map(|source| &packet.coding[manifest.segment(source)]));
        }
        let body =
            FrameBody { excused: self.excused.clone(), coding, payload: packet.payload, ..FrameBody::new(token) };
        Ok(Draft { head, body, commitment })
    }

    /// The same frames, with a token that dates them to `round`.
    #[cfg(feature = "sim")]
    pub(crate) fn misdated(&self, round: Round) -> Option<Self> {
        Some(Self { round, tree: inputs_tree(self.manifest.suite(), round, &self.helpers)?.into(), ..self.clone() })
    }
}
