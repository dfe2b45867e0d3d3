//! Every node's key in one hand, to build frames step by step: honest ones, and whatever a cheat would.

use snc::coding::Packet;
use snc::crypto::{Digest, Rng};
use snc::field::Element;
use snc::network::{Bar, Manifest, NodeId};
use snc::protocol::*;
use snc::sim::Testbed;
use snc::validity::Point;
use snc::wire::{Challenge, Descriptor, Helper, Response, Round, Unsealed};
use std::collections::BTreeMap;
use std::sync::Arc;

pub struct Lab {
    pub testbed: Testbed,
    pub manifest: Arc<Manifest>,
    pub verifier: Verifier,
    pub rng: Rng,
    signers: BTreeMap<NodeId, Signer>,
    published: BTreeMap<NodeId, (Publisher, Generation, Digest)>,
}

pub fn round(index: u64) -> Round {
    Round { transmission: 1, index }
}

impl Lab {
    /// The rounds that [`Lab::publish`] announces.
    pub const ROUNDS: u32 = 1000;

    pub fn new(testbed: Testbed) -> Self {
        let mut verifier = Verifier::new(testbed.manifest.clone());
        testbed.certificates.values().for_each(|it| _ = verifier.directory_mut().add(it.bytes()).unwrap());
        let signers = testbed.keys.values().map(|key| Signer::new(verifier.directory(), key).unwrap());
        let signers = signers.map(|signer| (signer.member().id, signer)).collect();
        let manifest = testbed.manifest.clone();
        Self { testbed, manifest, verifier, rng: Rng::seeded(3), signers, published: BTreeMap::new() }
    }

    pub fn id(&self, name: &str) -> NodeId {
        self.testbed.id(name).unwrap()
    }

    pub fn target(&self, name: &str) -> Target {
        Target { to: self.id(name), lane: 0 }
    }

    pub fn signer(&self, name: &str) -> &Signer {
        &self.signers[&self.id(name)]
    }

    pub fn sign(&self, name: &str, message: snc::Result<Unsealed>) -> Vec<u8> {
        self.signer(name).seal_one(message.unwrap()).unwrap()
    }

    /// Has a source sign its only generation, and returns the descriptor.
    pub fn publish(&mut self, source: &str, data: &[u8]) -> Vec<u8> {
        self.publish_with(source, data, &[])
    }

    /// The same, in a run that has these bars.
    pub fn publish_with(&mut self, source: &str, data: &[u8], bars: &[Bar]) -> Vec<u8> {
        let publisher = Publisher::new(self.signer(source)).unwrap();
        let generation = publisher.generation(0, Digest::default(), data, true).unwrap();
        let descriptor = Descriptor { bars: bars.to_vec(), ..generation.descriptor(round(0), Self::ROUNDS) };
        let bytes = self.sign(source, descriptor.encode(&self.manifest, self.id(source)));
        let statement = self.verifier.add_descriptor(&bytes).unwrap().0.statement();
        self.published.insert(self.id(source), (publisher, generation, statement));
        bytes
    }

    /// What the source has published.
    pub fn generation(&self, source: &str) -> &Generation {
        &self.published[&self.id(source)].1
    }

    /// What a node gets in one round when all above it are honest, by parent and lane.
    pub fn received(&mut self, name: &str, index: u64) -> Vec<Arc<VerifiedFrame>> {
        let (network, mut frames) = (&self.testbed.network, Vec::new());
        let links = network.graph().parents(network.find(name).unwrap().id).iter();
        let parents: Vec<_> = links.map(|link| (network.nodes()[link.node.index()].name.clone(), link.lanes)).collect();
        for (parent, lanes) in parents {
            for lane in 0..lanes as u8 {
                let draft = self.draft_for(&parent, Target { lane, ..self.target(name) }, index);
                frames.push(self.check(&self.seal(&draft)).unwrap());
            }
        }
        frames.sort_by_key(|frame| frame.input());
        frames
    }

    pub fn inputs(&mut self, name: &str, frames: &[Arc<VerifiedFrame>]) -> Inputs {
        let (node, round) = (self.signer(name).member().clone(), frames[0].head().round);
        self.verifier.inputs(&node, round, &[], frames.to_vec()).unwrap()
    }

    fn draft_for(&mut self, from: &str, target: Target, index: u64) -> Draft {
        if let Some((publisher, generation, descriptor)) = self.published.get(&self.id(from)) {
            return publisher.combine(generation, *descriptor, round(index), target).unwrap();
        }
        let frames = self.received(from, index);
        self.inputs(from, &frames).combine(target).unwrap()
    }

    /// The honest frame on a link.
    pub fn draft(&mut self, from: &str, to: &str, index: u64) -> Draft {
        self.draft_for(from, self.target(to), index)
    }

    pub fn seal(&self, draft: &Draft) -> Vec<u8> {
        self.signers[&draft.head.from].seal_one(draft.encode(&self.manifest).unwrap()).unwrap()
    }

    /// Every check that a child runs on a frame.
    pub fn check(&mut self, bytes: &[u8]) -> Result<Arc<VerifiedFrame>, Reject> {
        let frame = self.verifier.check_helper(bytes)?;
        self.verifier.verify(&[&frame], &mut self.rng).remove(0).map(Arc::new)
    }

    pub fn evidence(&mut self, frame: &[u8], response: &[u8]) -> Vec<u8> {
        let frame = self.verifier.check_helper(frame).unwrap();
        self.verifier.evidence(&frame, response)
    }

    /// What the judge makes of a frame and a response on it.
    pub fn verdict(&mut self, frame: &[u8], response: &[u8]) -> Result<Fault, Doubt> {
        let evidence = self.evidence(frame, response);
        judge(&self.manifest, &evidence).unwrap().map(|conviction| conviction.fault())
    }

    /// Gives the frame this combination as its packet, with a sigma that is valid for it.
    pub fn recode(&self, draft: &mut Draft, terms: &[(Element, &VerifiedFrame)]) {
        let packet = Packet::combine(self.manifest.field(), terms.iter().map(|(c, frame)| (*c, frame.packet())));
        let (group, sigmas) = (self.manifest.group(), terms.iter().map(|(c, frame)| (*c, frame.sigma())));
        draft.head.sigma = group.encode(&group.combine(&sigmas.collect::<Vec<_>>()));
        draft.body.payload = packet.payload;
        if !draft.body.coding.is_empty() {
            draft.body.coding = packet.coding;
        }
    }

    /// A Log-PIP frame without the input at `left_out`. Every other share is honest, and `extra` shares follow them.
    pub fn without(&self, inputs: &Inputs, to: &str, left_out: usize, extra: bool) -> (Draft, Vec<Point>) {
        let (group, target) = (self.manifest.group(), self.target(to));
        let mut terms: Vec<_> =
            inputs.coefficients(target).into_iter().zip(inputs.frames().iter().map(|it| &**it)).collect();
        if extra {
            terms.push((self.manifest.field().neg(terms[left_out].0), terms[left_out].1));
        } else {
            terms[left_out].0 = Element::ZERO;
        }
        let shares: Vec<_> = terms.iter().map(|(c, frame)| group.combine(&[(*c, frame.sigma())])).collect();
        let helpers: Arc<[Helper]> = inputs.frames().iter().map(|frame| frame.helper(0)).collect();
        let tree = inputs_tree(self.manifest.suite(), inputs.round(), &helpers).unwrap();
        let commitment = Commitment::new(&self.manifest, helpers, tree.into(), shares.clone()).unwrap();
        let mut draft = inputs.combine(target).unwrap();
        self.recode(&mut draft, &terms);
        (draft.body.token, draft.commitment) = (commitment.token(), Some(commitment));
        (draft, shares)
    }

    pub fn challenge(&self, draft: &Draft, positions: &[u16]) -> Challenge {
        let frame = draft.encode(&self.manifest).unwrap().statement();
        Challenge { round: draft.head.round, lane: draft.head.lane, frame, positions: positions.to_vec() }
    }

    /// The sealed answer to a challenge, after `edit` has had its way with it.
    pub fn respond(&self, draft: &Draft, challenge: &Challenge, edit: impl FnOnce(&mut Response)) -> Vec<u8> {
        let mut response = draft.commitment.as_ref().unwrap().respond(challenge.frame, challenge).unwrap();
        edit(&mut response);
        self.signers[&draft.head.from].seal_one(response.encode(&self.manifest, draft.head.from).unwrap()).unwrap()
    }

    /// In a [`fan`]: the share of trials in which D convicts N within `frames` frames, at `count` challenges each.
    /// N leaves a random input out of each frame.
    pub fn detection_rate(&mut self, count: usize, frames: usize, trials: usize) -> f64 {
        let received = self.received("N", 0);
        let inputs = self.inputs("N", &received);
        let drafts: Vec<_> =
            (0..received.len()).map(|left_out| self.without(&inputs, "D", left_out, false).0).collect();
        let sealed: Vec<_> =
            drafts.iter().map(|draft| self.verifier.check_helper(&self.seal(draft)).unwrap()).collect();
        assert!(sealed.iter().all(|frame| self.check(frame.bytes()).is_ok()), "only a challenge can find the cheat");
        let mut is_caught = || {
            let pick = self.rng.below(drafts.len());
            let challenge = self.verifier.challenge(&sealed[pick], count, &mut self.rng).unwrap();
            let response = self.respond(&drafts[pick], &challenge, |_| {});
            matches!(self.verifier.verify_response(&sealed[pick], Some(&challenge), &response), Err(Reject::Guilty(_)))
        };
        (0..trials).filter(|_| (0..frames).any(|_| is_caught())).count() as f64 / trials as f64
    }
}

/// The links of a network in which N has this many parents, and the child D.
pub fn fan(parents: usize) -> String {
    format!(
        "links = {:?}",
        (0..parents).map(|i| format!("S -> P{i} -> N")).chain(["N -> D".into()]).collect::<Vec<_>>()
    )
}
