//! A neighbour that uses its own key to make a node work, remember or send as much as it can.

use snc::crypto::{Digest, Rng};
use snc::field::Element;
use snc::network::{NodeId, SourceSet, Tokens};
use snc::protocol::{Signer, Verifier};
use snc::sim::Testbed;
use snc::wire::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flood {
    /// Frames that look right up to their seal.
    Junk,
    FarFuture,
    UnknownDescriptors,
    Challenges,
    Repairs,
    Evidence,
}

impl Flood {
    pub const ALL: [Self; 6] =
        [Self::Junk, Self::FarFuture, Self::UnknownDescriptors, Self::Challenges, Self::Repairs, Self::Evidence];

    pub fn is_from_child(self) -> bool {
        matches!(self, Self::Challenges | Self::Repairs)
    }
}

pub struct Flooder {
    pub flood: Flood,
    pub id: NodeId,
    victim: NodeId,
    signer: Signer,
    rng: Rng,
    serial: u64,
    /// The victim's latest status and frame.
    heard: Status,
    frame: Option<(FrameHead, Digest)>,
    round: Round,
}

impl Flooder {
    pub fn new(flood: Flood, testbed: &Testbed, name: &str, victim: &str) -> Self {
        let signer = Signer::new(Verifier::new(testbed.manifest.clone()).directory(), &testbed.keys[name]).unwrap();
        let (id, victim, heard) = (signer.member().id, testbed.id(victim).unwrap(), Status::default());
        Self { flood, id, victim, signer, rng: Rng::seeded(5), serial: 0, heard, frame: None, round: Round::first(1) }
    }

    /// Learns from what the victim sends it.
    pub fn hear(&mut self, bytes: &[u8]) {
        let envelope = Envelope::parse(bytes).unwrap();
        if let Ok((head, _)) = FrameHead::parse(&envelope) {
            self.frame = Some((head, envelope.statement(self.signer.manifest()).unwrap()));
        } else if let Ok(status) = Status::parse(&envelope) {
            self.heard = status;
        }
    }

    fn status(&mut self) -> Status {
        self.serial += 1;
        Status { to: self.victim, serial: self.serial, echo: self.heard.serial, poll: true, ..Status::default() }
    }

    fn forged_frame(&mut self, round: Round) -> snc::Result<Unsealed> {
        let (manifest, descriptors) = (self.signer.manifest(), vec![Digest::from_slice(&self.rng.bytes(32))]);
        let (from, to, payload) = (self.id, self.victim, vec![Element::ONE; manifest.shape().symbols]);
        let (sigma, coding) = match manifest.params().tokens {
            Tokens::Vectors => ([&[16][..], &1u128.to_le_bytes()].concat(), Vec::new()),
            _ => (manifest.group().encode(&manifest.group().combine(&[])), vec![Element::ONE; manifest.width()]),
        };
        // A source's token cannot be refuted without the descriptor, but a relay's can; so this claims a Log-PIP one.
        let inputs =
            manifest.graph().parents(from).iter().map(|link| snc::network::InputId { parent: link.node, lane: 0 });
        let token =
            Token::LogPip { inputs: inputs.collect(), inputs_root: Digest::default(), sum_root: Digest::default() };
        FrameHead { from, to, lane: 0, round, sources: SourceSet(1), descriptors, sigma, payload: None }
            .encode(manifest, &FrameBody { coding, payload, ..FrameBody::new(token) })
    }

    /// The next datagram. Each has a signature of its own.
    pub fn datagram(&mut self) -> Vec<u8> {
        let manifest = self.signer.manifest().clone();
        let wanted = self.heard.lanes.first().map_or(self.round, |lane| lane.base).max(Round::first(1));
        let take_turns = self.rng.below(8);
        let message = match (self.flood, self.frame.clone()) {
            (Flood::Junk, _) => self.forged_frame(wanted),
            (Flood::FarFuture, _) if take_turns > 0 => {
                let round = Round { transmission: 1 + self.rng.below(2) as u64, index: self.rng.next_u64() };
                self.forged_frame(round)
            }
            (Flood::UnknownDescriptors, _) if take_turns > 0 => {
                self.round = self.round.max(wanted).plus(1);
                self.forged_frame(self.round)
            }
            (Flood::FarFuture | Flood::UnknownDescriptors, _) => {
                Status { floor: self.round, ..self.status() }.encode(&manifest, self.id)
            }
            (Flood::Challenges, Some((head, frame))) if take_turns > 0 => {
                Challenge { round: head.round, lane: 0, frame, positions: vec![0] }.encode(&manifest, self.id)
            }
            (Flood::Challenges | Flood::Repairs, frame) => {
                // It wants everything, and says that nothing came.
                let base = frame
                    .as_ref()
                    .filter(|_| self.flood == Flood::Challenges)
                    .map_or(Round::default(), |it| it.0.round.plus(1));
                let needs = frame.iter().map(|(head, _)| Need::Descriptor(head.descriptors[0])).collect();
                let lanes = vec![LaneStatus { base, bitmap: Vec::new() }];
                Status { limit: Round::first(2), lanes, needs, ..self.status() }.encode(&manifest, self.id)
            }
            (Flood::Evidence, _) => {
                let asked =
                    |need: &Need| if let Need::Evidence(id, offset) = need { Some((*id, *offset)) } else { None };
                let (accused, offset) = self.heard.needs.iter().find_map(asked).unwrap_or_default();
                let (sizes, convicted) = (Sizes::of(&manifest), manifest.graph().nodes().take(32).collect());
                let chunk =
                    Chunk { accused, total: sizes.evidence as u32, offset, bytes: self.rng.bytes(sizes.frame / 2) };
                Status { convicted, chunk: Some(chunk), ..self.status() }.encode(&manifest, self.id)
            }
        };
        let mut bytes = self.signer.seal_one(message.unwrap()).unwrap();
        if self.flood == Flood::Junk {
            let middle = bytes.len() * 3 / 4;
            bytes[middle] ^= 1;
        }
        bytes
    }
}
