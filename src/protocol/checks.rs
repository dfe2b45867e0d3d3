//! Every check on a frame that needs no multi-scalar multiplication, in the order of the specification.

use super::verdict::require;
use super::{CoefficientKey, Doubt, Fault, KnownDescriptor, Reject, Scope, SealedFrame, Verifier, inputs_tree};
use crate::check::holds;
use crate::codec::VERSION_1;
use crate::coding::{Form, Packet, Payload};
use crate::crypto::Digest;
use crate::field::Element;
use crate::manifest::{Bar, Coefficients, Directory, Duty, InputId, Manifest, Member, NodeId, Protocol, SourceSet};
use crate::validity::{Point, Relation};
use crate::wire::{FrameBody, FrameHead, Helper, Token};
use alloc::sync::Arc;
use alloc::vec::Vec;

/// A frame with only its equations left to check.
pub(super) struct Examined {
    pub packet: Packet,
    /// Under `check = "hashes"`, unless the frame is a stub.
    pub payload: Option<Payload>,
    pub sigma: Point,
    /// Under the paper's check, empty unless validity is in scope.
    pub descriptors: Vec<Arc<KnownDescriptor>>,
    /// Each input's coefficient and sigma. Empty unless a PIP token's sum is left to check.
    pub terms: Vec<(Element, Point)>,
    pub omitted: Omitted,
}

/// The nodes that a frame says it goes without.
#[derive(Clone, Debug, Default)]
pub(super) struct Omitted {
    pub excused: Vec<NodeId>,
    pub absent: Vec<NodeId>,
}

impl Verifier {
    pub(super) fn examine(&mut self, frame: &SealedFrame, scope: Scope) -> Result<Examined, Reject> {
        let (manifest, head) = (self.manifest().clone(), frame.head());
        let sender = self.sender(frame)?;
        let (FrameBody { excused, token, coding, payload, .. }, absent) = self.open_body(frame)?;
        let omitted = Omitted { excused, absent };
        let sigma = manifest.group().decode(&head.sigma).ok_or(Fault::Malformed);
        let coding = match sigma.as_ref().ok().and_then(Point::as_vector) {
            Some(vector) => coding_of_vector(&manifest, head, vector, &coding)?,
            None => coding,
        };
        let packet = check_packet(&manifest, head, coding, payload)?;
        let sigma = sigma?;
        require(is_route(&manifest, &sender, head.to, head.lane), Fault::Misaddressed)?;
        if sender.source {
            require(head.sources == SourceSet::of(sender.id), Fault::Malformed)?;
        }

        // Under this check the descriptor gives the payload its length, and names the bars that change the duty.
        let (mut descriptors, mut payload) = (Vec::new(), None);
        if manifest.checks_by_hash() {
            descriptors = self.check_descriptors(head)?;
            payload = frame.payload().map(|bytes| Payload { form: Form::of(&packet.coding), bytes });
            let block_len = manifest.params().block_len(descriptors[0].length as usize);
            require(payload.as_ref().is_none_or(|it| it.is_canonical(manifest.field(), block_len)), Fault::Malformed)?;
        }

        let mut terms = Vec::new();
        if scope != Scope::Validity {
            require(omitted.excused.is_sorted_by(|a, b| a < b), Fault::Malformed)?;
            require(is_absence_list(&manifest, &sender, &omitted.absent), Fault::Malformed)?;
            let bars = descriptors.first().map_or(&[][..], |known| &known.bars);
            terms = self.check_token(&sender, head, &token, &omitted, &packet, bars)?;
            // A sum of vectors gains nothing from the burst, so only a wrong one is left for it to find.
            if sigma.as_vector().is_some() && (Relation { terms: &terms, sum: &sigma }).holds(manifest.group()) {
                terms = Vec::new();
            }
        }
        if scope != Scope::Token && !manifest.checks_by_hash() {
            descriptors = self.check_descriptors(head)?;
        }
        // A judge grants the accused every conviction that it names. A node waits for the evidence.
        if matches!(scope, Scope::Token | Scope::All)
            && let Some(unknown) = omitted.excused.iter().find(|id| !holds(self.convictions().contains_key(id)))
        {
            return Err(Doubt::UnknownConviction(*unknown).into());
        }
        Ok(Examined { packet, payload, sigma, descriptors, terms, omitted })
    }

    fn sender(&self, frame: &SealedFrame) -> Result<Arc<Member>, Reject> {
        require(frame.attested.manifest == *self.manifest().digest(), Doubt::OtherManifest)?;
        Ok(self.member(frame.head().from)?)
    }

    /// The body, and the parents that it lists as absent.
    pub(super) fn open_body(&self, frame: &SealedFrame) -> Result<(FrameBody, Vec<NodeId>), Reject> {
        self.sender(frame)?;
        let (version, suite) = (self.manifest().version(), self.manifest().suite());
        Ok(FrameBody::parse(version, suite, frame.body()).map_err(|_| Fault::Malformed)?)
    }

    /// The paper's VerifTest, up to its last equation, whose terms it returns.
    fn check_token(
        &mut self,
        sender: &Member,
        head: &FrameHead,
        token: &Token,
        omitted: &Omitted,
        packet: &Packet,
        bars: &[Bar],
    ) -> Result<Vec<(Element, Point)>, Reject> {
        let manifest = self.manifest().clone();
        let helpers = match (token, sender.source, sender.protocol) {
            (Token::Source, true, _) => {
                let coding = &packet.coding[manifest.segment(sender.id)];
                require(is_source_vector(&manifest, head, coding), Fault::WrongCombination)?;
                return Ok(Vec::new());
            }
            (Token::Pip(helpers), false, Protocol::Pip) => &helpers[..],
            (Token::LogPip { .. }, false, Protocol::LogPip) => &[],
            _ => return Err(Fault::WrongToken.into()),
        };
        if manifest.checks_by_hash() {
            check_hashed_inputs(&manifest, head, helpers, bars)?;
        }
        let duty = self.duty(sender, head.to, &omitted.excused, bars);
        check_inputs(&self.directory, sender.id, &duty, &token.inputs(), &omitted.absent, head.sources)?;
        let Some(tree) = inputs_tree(manifest.suite(), head.round, helpers) else { return Ok(Vec::new()) };
        let coefficients = CoefficientKey::new(&manifest, head, tree.root()).of_all(helpers);
        let mut terms = Vec::with_capacity(helpers.len());
        for (coefficient, helper) in coefficients.into_iter().zip(helpers) {
            terms.push((coefficient, self.check_input(head, helper)?));
        }
        Ok(terms)
    }

    /// Checks that the parent sealed this input for the frame's sender, round and generation. Returns its sigma.
    pub(super) fn check_input(&mut self, frame: &FrameHead, helper: &Helper) -> Result<Point, Reject> {
        let (manifest, parent) = (self.manifest().clone(), self.member(helper.input.parent)?);
        let lag = u64::from(helper.lag);
        require(lag <= manifest.params().max_lag.into() && lag <= frame.round.index, Fault::StaleInput)?;
        require(helper.sources.0 != 0 && frame.sources.includes(helper.sources), Fault::ForgedInput)?;
        require(self.has_seal(&parent, self.input_statement(frame, helper)?, &helper.seal)?, Fault::ForgedInput)?;
        // The sender had to check this before it coded.
        Ok(manifest.group().decode(&helper.sigma).ok_or(Fault::Malformed)?)
    }

    /// The statement that the parent must have sealed for this input of the frame.
    pub(super) fn input_statement(&self, frame: &FrameHead, helper: &Helper) -> Result<Digest, Doubt> {
        let (manifest, parent) = (self.manifest(), self.member(helper.input.parent)?);
        let descriptors =
            frame.named_descriptors().filter(|(source, _)| helper.sources.includes(SourceSet::of(*source)));
        let input = FrameHead {
            from: parent.id,
            to: manifest.addressee(&parent, frame.from),
            lane: helper.input.lane,
            round: frame.round.minus(helper.lag.into()),
            sources: helper.sources,
            descriptors: descriptors.map(|(_, digest)| digest).collect(),
            sigma: helper.sigma.clone(),
            payload: helper.payload,
        };
        Ok(input.statement(manifest, &helper.rest))
    }

    fn check_descriptors(&self, head: &FrameHead) -> Result<Vec<Arc<KnownDescriptor>>, Reject> {
        require(head.round >= self.floor(), Doubt::Expired)?;
        let mut descriptors: Vec<Arc<KnownDescriptor>> = Vec::new();
        for (source, digest) in head.named_descriptors() {
            let known = self.descriptors.get(&digest).ok_or(Doubt::UnknownDescriptor(digest))?;
            require(known.source == source, Fault::Malformed)?;
            let same_generation = descriptors.iter().all(|other| other.generation == known.generation);
            require(known.covers(head.round), Fault::WrongRound)?;
            require(same_generation, Fault::WrongRound)?;
            descriptors.push(known.clone());
        }
        Ok(descriptors)
    }
}

/// Where sigma is the coding vector, the body leaves it out. Returns its entries for the frame's sources.
fn coding_of_vector(
    manifest: &Manifest,
    head: &FrameHead,
    vector: &[Element],
    stated: &[Element],
) -> Result<Vec<Element>, Reject> {
    let mut coding = Vec::with_capacity(manifest.width());
    for source in manifest.sources() {
        let mut entries = manifest.segment(source).map(|index| vector.get(index).copied().unwrap_or_default());
        if head.sources.includes(SourceSet::of(source)) {
            coding.extend(entries);
        } else {
            require(entries.all(|entry| entry == Element::ZERO), Fault::Malformed)?;
        }
    }
    require(stated.is_empty(), Fault::Malformed)?;
    Ok(coding)
}

/// What `check = "hashes"` asks of a relay's inputs besides.
fn check_hashed_inputs(manifest: &Manifest, head: &FrameHead, helpers: &[Helper], bars: &[Bar]) -> Result<(), Reject> {
    for helper in helpers {
        // Colluders could otherwise hand a frame to and fro, and its trace would never end.
        require(manifest.layout().feeds(helper.input.parent, head.from, head.to), Fault::BadInputList)?;
        // A colluder could otherwise go on blaming a key that is spent already.
        require(!Bar::any_covers(bars, helper.input.parent, head.from), Fault::BarredInput)?;
    }
    // A lone input's coefficient is one, so this step of a trace needs no payload.
    require(helpers.len() > 1 || helpers.iter().all(|lone| lone.payload == head.payload), Fault::WrongPayload)
}

/// Whether a source's coding vector is the derived one. From version 2 on it stops at the generation's last block.
/// Under `check = "hashes"` a source mixes whichever blocks it likes.
fn is_source_vector(manifest: &Manifest, head: &FrameHead, coding: &[Element]) -> bool {
    if manifest.checks_by_hash() {
        return true;
    }
    let derived = CoefficientKey::source_vector(manifest, head, 0..coding.len());
    let used = if manifest.version() == VERSION_1 {
        coding.len()
    } else {
        coding.iter().rposition(|c| *c != Element::ZERO).map_or(1, |last| last + 1)
    };
    coding[..used] == derived[..used]
}

/// Whether the list is in order, and no longer than the sender's parents can make it.
pub(super) fn is_absence_list(manifest: &Manifest, sender: &Member, absent: &[NodeId]) -> bool {
    absent.is_sorted_by(|a, b| a < b)
        && absent.len() <= manifest.params().max_inputs as usize
        && absent.iter().all(|parent| manifest.lanes(*parent, sender.id) > 0)
}

/// Checks sizes and encodings, and spreads the coding vector over all sources.
fn check_packet(
    manifest: &Manifest,
    head: &FrameHead,
    coding: Vec<Element>,
    payload: Vec<Element>,
) -> Result<Packet, Reject> {
    let (shape, field) = (manifest.shape(), manifest.field());
    let well_formed = head.sources.0 != 0
        && manifest.sources().map(SourceSet::of).collect::<SourceSet>().includes(head.sources)
        && coding.len() == head.descriptors.len() * shape.blocks;
    require(well_formed, Fault::Malformed)?;
    require(payload.len() <= shape.symbols, Fault::Malformed)?;
    require(coding.iter().chain(&payload).all(|symbol| field.is_canonical(*symbol)), Fault::Malformed)?;
    let mut packet = Packet { coding: vec![Element::ZERO; manifest.width()], payload };
    for (source, segment) in head.sources.iter().zip(coding.chunks(shape.blocks)) {
        // Under the paper's coefficients two parents can make an honest node emit zero, so it proves nothing.
        let may_be_zero = manifest.params().coefficients != Coefficients::Bound;
        require(may_be_zero || segment.iter().any(|c| *c != Element::ZERO), Fault::ZeroPacket)?;
        packet.coding[manifest.segment(source)].copy_from_slice(segment);
    }
    Ok(packet)
}

/// Whether the sender has such a link.
pub(super) fn is_route(manifest: &Manifest, sender: &Member, to: NodeId, lane: u8) -> bool {
    let lanes = if to == NodeId::BROADCAST {
        let shared =
            manifest.graph().children(sender.id).iter().filter(|link| manifest.addressee(sender, link.node) == to);
        shared.map(|link| link.lanes).max().unwrap_or(sender.broadcast.into())
    } else if manifest.addressee(sender, to) == to {
        manifest.lanes(sender.id, to)
    } else {
        0
    };
    usize::from(lane) < lanes
}

/// Checks a list of inputs against the node's duty. A node runs this on itself before it codes.
pub(super) fn check_inputs(
    directory: &Directory,
    node: NodeId,
    duty: &Duty,
    inputs: &[InputId],
    absent: &[NodeId],
    sources: SourceSet,
) -> Result<(), Reject> {
    let manifest = directory.manifest();
    let has_lane = |input: &InputId| usize::from(input.lane) < manifest.lanes(input.parent, node);
    require(inputs.len() <= manifest.params().max_inputs as usize, Fault::BadInputList)?;
    require(inputs.is_sorted_by(|a, b| a < b), Fault::BadInputList)?;
    require(inputs.iter().all(has_lane), Fault::BadInputList)?;
    if let Some(unknown) = inputs.iter().find(|input| directory.member(input.parent).is_none()) {
        return Err(Doubt::UnknownNode(unknown.parent).into());
    }
    require(duty.has_required(inputs), Fault::MissingParent)?;
    require(duty.is_accounted_for(directory, inputs, absent), Fault::MissingParent)?;
    require(duty.has_enough(directory, inputs), Fault::TooFewParents)?;
    require(duty.is_covered_by(sources), Fault::MissingSource)
}
