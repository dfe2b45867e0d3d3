//! Cheating relays. Each runs the honest node and departs from it in one way, as convincingly as it can.

use super::polluter::{Manner, Polluter};
use crate::Result;
use crate::coding::Packet;
use crate::crypto::Rng;
use crate::field::Element;
use crate::manifest::NodeId;
use crate::node::{Conduct, Flow, Node, Parcel, Side};
use crate::protocol::{Draft, Inputs, SealedFrame, Target, VerifiedFrame, Verifier};
use crate::wire::{Evidence, Kind};
use std::collections::{BTreeMap, VecDeque};

/// A way to cheat.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cheat {
    /// Passes one input on.
    Forward,
    /// Leaves one required parent out.
    Skip,
    /// Codes over all inputs, with coefficients of its own.
    Coefficients,
    /// Sends valid frames with nothing new in them.
    Useless,
    /// Alters the payload. Under `check = "hashes"` it does so where the next hop cannot tell.
    Pollute,
    /// Codes a new round from old inputs.
    Replay,
    /// Sends nothing.
    Silent,
    /// Answers no challenge.
    Stonewall,
    /// Circulates altered and spliced evidence against its parents.
    Accuse,
    /// Sends one round of each generation, and says that it has no others.
    Withhold,
    /// Holds everything that it sends to its children for a quarter longer than `stall_ms`.
    Delay,
    /// Codes over one parent, and lists the others as absent. That needs a node with no policy.
    Blame,
    /// Alters one payload in a thousand. This and the next three need `check = "hashes"`.
    PolluteRarely,
    /// Alters the payload, and shows no stub in a trace.
    PolluteQuietly,
    /// Shows no stub in a trace, and goes on coding over parents that are convicted or barred.
    Collude,
    /// As a sink, raises alarms over frames that are right.
    FalseAlarm,
}

impl Cheat {
    /// Every cheat by name.
    pub const NAMES: &[(&str, Self)] = &[
        ("forward", Self::Forward),
        ("skip", Self::Skip),
        ("coefficients", Self::Coefficients),
        ("useless", Self::Useless),
        ("pollute", Self::Pollute),
        ("replay", Self::Replay),
        ("silent", Self::Silent),
        ("stonewall", Self::Stonewall),
        ("accuse", Self::Accuse),
        ("withhold", Self::Withhold),
        ("delay", Self::Delay),
        ("blame", Self::Blame),
        ("pollute-rarely", Self::PolluteRarely),
        ("pollute-quietly", Self::PolluteQuietly),
        ("collude", Self::Collude),
        ("false-alarm", Self::FalseAlarm),
    ];

    /// Whether it is a cheat only under `check = "hashes"`.
    pub fn needs_hashes(self) -> bool {
        self.manner().is_some() && self != Self::Pollute
    }

    fn manner(self) -> Option<Manner> {
        match self {
            Self::Pollute => Some(Manner::Always),
            Self::PolluteRarely => Some(Manner::Rarely),
            Self::PolluteQuietly => Some(Manner::Quietly),
            Self::Collude => Some(Manner::Colludes),
            Self::FalseAlarm => Some(Manner::FalseAlarms),
            _ => None,
        }
    }

    /// Makes the node cheat from now on.
    pub fn install(self, node: &mut Node, seed: u64) -> Result<()> {
        let flow = node.flow();
        flow.conduct = self.conduct(flow, seed)?;
        Ok(())
    }

    pub(super) fn conduct(self, flow: &Flow, seed: u64) -> Result<Box<dyn Conduct>> {
        let (member, manifest) = (flow.epoch.member(), &flow.epoch.manifest);
        let name = &member.name;
        ensure!(
            !member.source || self == Self::Silent,
            Invalid,
            "{name:?} is a source; sources are trusted, and can only be silent"
        );
        let has_children = manifest.params().dynamic || !manifest.graph().children(member.id).is_empty();
        ensure!(manifest.checks_by_hash() || !self.needs_hashes(), Invalid, "that cheat needs check = \"hashes\"");
        ensure!(member.sink || self != Self::FalseAlarm, Invalid, "{name:?} is not a sink, so it raises no alarm");
        let codes = !matches!(self, Self::Silent | Self::Accuse | Self::Collude | Self::FalseAlarm);
        ensure!(has_children || !codes, Invalid, "{name:?} has no children, so it has no coding to cheat on");
        if let Some(manner) = self.manner().filter(|_| manifest.checks_by_hash()) {
            return Ok(Box::new(Polluter::new(manner, flow, seed)));
        }
        let parents = Vec::from_iter(flow.parents());
        let may_list = member.policy.accounts_for > 0;
        ensure!(
            self != Self::Blame || may_list,
            Invalid,
            "{name:?} cannot list absences; that needs a node with no policy"
        );
        let required = member.policy.require.last().or(parents.last().filter(|_| may_list)).copied();
        let stall = u64::from(manifest.params().stall_ms);
        Ok(Box::new(Cheater {
            cheat: self,
            rng: Rng::seeded(seed),
            required,
            old: None,
            sign: false,
            forged: BTreeMap::new(),
            parents,
            newest: None,
            delay: stall + stall / 4,
            held: VecDeque::new(),
        }))
    }
}

struct Cheater {
    cheat: Cheat,
    rng: Rng,
    required: Option<NodeId>,
    /// The inputs that it uses again.
    old: Option<Inputs>,
    sign: bool,
    /// Per parent: frames seen, the last of them, and the evidence on offer.
    forged: BTreeMap<NodeId, (u32, Vec<u8>, Vec<u8>)>,
    parents: Vec<NodeId>,
    /// The transmission and generation of the last round that it did not withhold.
    newest: Option<(u64, u64)>,
    delay: u64,
    /// Delayed messages, each with its time.
    held: VecDeque<(u64, Parcel)>,
}

/// Sends the given combination under the token that an honest frame would carry.
///
/// The packet and its sigma are valid. Under Log-PIP the whole difference hides in the share at `hide`, so a
/// challenge on any other input passes.
fn disguise(inputs: &Inputs, target: Target, used: &[(Element, &VerifiedFrame)], hide: usize) -> Result<Draft> {
    let (field, group) = (inputs.manifest().field(), inputs.manifest().group());
    let honest: Vec<_> =
        inputs.coefficients(target).into_iter().zip(inputs.frames().iter().map(|frame| frame.sigma())).collect();
    let mut shares: Vec<_> = honest.iter().map(|term| group.combine(&[*term])).collect();
    let others = honest.iter().enumerate().filter(|(i, _)| *i != hide).map(|(_, (c, sigma))| (field.neg(*c), *sigma));
    shares[hide] = group.combine(&used.iter().map(|(c, frame)| (*c, frame.sigma())).chain(others).collect::<Vec<_>>());
    let mut packet = Packet::combine(field, used.iter().map(|(c, frame)| (*c, frame.packet())));
    packet.coding.resize(inputs.manifest().width(), Element::ZERO);
    let weight_of =
        |input: &VerifiedFrame| used.iter().find(|(_, frame)| frame.input() == input.input()).map(|(c, _)| *c);
    let weights = Vec::from_iter(inputs.frames().iter().map(|input| weight_of(input).unwrap_or_default()));
    let payload = inputs.combine_payloads(&weights, &packet.coding);
    let mut draft = inputs.assemble(target, packet, shares)?;
    if let Some(payload) = payload {
        super::tamper::set_payload(&mut draft, payload.bytes.to_vec());
    }
    Ok(draft)
}

impl Conduct for Cheater {
    fn code(&mut self, inputs: &Inputs, target: Target) -> Result<Draft> {
        let (frames, field) = (inputs.frames(), inputs.manifest().field());
        let mut hide = self.rng.below(frames.len());
        let used: Vec<(Element, &VerifiedFrame)> = match self.cheat {
            Cheat::Forward => vec![(Element::ONE, &frames[0])],
            Cheat::Coefficients => frames.iter().map(|frame| (self.rng.weight(), &**frame)).collect(),
            Cheat::Skip => {
                hide = frames.iter().position(|frame| Some(frame.head().from) == self.required).unwrap_or(0);
                let honest = inputs.coefficients(target).into_iter().zip(frames.iter().map(|frame| &**frame));
                honest.filter(|(_, frame)| frame.head().from != frames[hide].head().from).collect()
            }
            Cheat::Useless => {
                self.old.take_if(|old| old.frames()[0].generation() != frames[0].generation());
                vec![(self.rng.weight(), &self.old.get_or_insert_with(|| inputs.clone()).frames()[0])]
            }
            Cheat::Replay => {
                // Old inputs convince best within one run of rounds, where the descriptor still fits.
                let run = &frames[0].descriptors()[0];
                self.old.take_if(|old| !run.covers(old.round()) && run.rounds > 1);
                let old = self.old.get_or_insert_with(|| inputs.clone()).misdated(inputs.round());
                return old.as_ref().unwrap_or(inputs).combine(target);
            }
            Cheat::Pollute => {
                // The errors of neighbouring frames cancel, in case the child adds a burst up without weights.
                let mut draft = inputs.combine(target)?;
                self.sign = !self.sign;
                draft.body.payload.resize(draft.body.payload.len().max(1), Element::ZERO);
                draft.body.payload[0] =
                    field.add(draft.body.payload[0], if self.sign { Element::ONE } else { field.neg(Element::ONE) });
                return Ok(draft);
            }
            _ => return inputs.combine(target),
        };
        disguise(inputs, target, &used, hide)
    }

    fn observe(&mut self, verifier: &Verifier, frame: &SealedFrame) {
        if self.cheat != Cheat::Accuse {
            return;
        }
        let (seen, previous, offer) = self.forged.entry(frame.head().from).or_default();
        let (genuine, mut forged) = (verifier.evidence(frame, &[]), frame.bytes().to_vec());
        *seen += 1;
        if let Some(mut evidence) = Evidence::parse(&genuine).ok().filter(|_| seen.is_power_of_two()) {
            let middle = forged.len() / 2;
            match self.rng.below(4) {
                0 => forged[middle] ^= 1,
                1 if previous.len() > middle => forged[..middle].copy_from_slice(&previous[..middle]),
                2 => evidence.descriptors.clear(),
                _ => evidence.response = previous,
            }
            *offer = Evidence { frame: &forged, ..evidence }.encode(verifier.manifest().suite());
        }
        *previous = frame.bytes().to_vec();
    }

    fn accusations(&self) -> Vec<(NodeId, &[u8])> {
        self.forged.iter().map(|(parent, (.., offer))| (*parent, &offer[..])).collect()
    }

    fn withholds(&mut self, inputs: &Inputs) -> bool {
        let generation = Some((inputs.round().transmission, inputs.frames()[0].generation()));
        let is_first = generation > self.newest;
        self.newest = self.newest.max(generation);
        self.cheat == Cheat::Withhold && !is_first
    }

    fn disowns(&self, parent: NodeId) -> bool {
        self.cheat == Cheat::Blame && self.parents.first() != Some(&parent)
    }

    fn post(&mut self, mut parcels: Vec<Parcel>, now: u64) -> Vec<Parcel> {
        if self.cheat == Cheat::Stonewall {
            parcels.retain(|parcel| !matches!(Kind::of(parcel.letter.as_ref()), Ok((Kind::Response, _))));
        } else if self.cheat == Cheat::Delay {
            let delayed = parcels.extract_if(.., |parcel| parcel.side == Side::Child);
            self.held.extend(delayed.map(|parcel| (now + self.delay, parcel)));
            let due = self.held.partition_point(|(at, _)| *at <= now);
            parcels.extend(self.held.drain(..due).map(|(_, parcel)| parcel));
        }
        parcels
    }

    fn holds_until(&self) -> Option<u64> {
        self.held.front().map(|(at, _)| *at)
    }

    fn is_mute(&self) -> bool {
        self.cheat == Cheat::Silent
    }
}
