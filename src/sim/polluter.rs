//! Cheats against `check = "hashes"`: nodes that pollute, hinder a trace, or abuse one.

use super::tamper::{edit_status, pollute, pollute_sealed};
use crate::Result;
use crate::crypto::Rng;
use crate::manifest::NodeId;
use crate::node::{Conduct, Flow, Letter, Parcel};
use crate::protocol::{Draft, Generation, Inputs, SealedFrame, Signer, Target, Verifier};
use crate::wire::{Alarm, Envelope, FrameBody, FrameHead, Kind, Token, TraceEvidence, Used};

/// [`Manner::Rarely`] alters one frame in this many.
const RARELY: usize = 1000;

/// How it cheats. [`Cheat`](super::Cheat) describes each.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Manner {
    Always,
    Rarely,
    Quietly,
    Colludes,
    FalseAlarms,
}

/// A relay or sink.
pub(super) struct Polluter {
    manner: Manner,
    signer: Signer,
    /// Whether some frame of its has several inputs. Only such a frame passes the next hop with a wrong payload.
    can_hide: bool,
    /// The frames that it leaves as they are before it alters the next.
    spared: usize,
    /// An alarm over frames that are all right.
    alarm: Alarm,
}

impl Polluter {
    pub fn new(manner: Manner, flow: &Flow, seed: u64) -> Self {
        let (manifest, me) = (&flow.epoch.manifest, flow.epoch.me);
        let inputs_for = |child: NodeId| {
            let feeding = manifest.graph().parents(me).iter().filter(|it| manifest.layout().feeds(it.node, me, child));
            feeding.map(|link| link.lanes).sum::<usize>()
        };
        Self {
            manner,
            signer: flow.epoch.signer.clone(),
            can_hide: manifest.graph().children(me).iter().any(|child| inputs_for(child.node) > 1),
            spared: if manner == Manner::Rarely { Rng::seeded(seed).below(16) } else { 0 },
            alarm: Alarm::default(),
        }
    }

    fn false_alarm(&self) -> Result<Option<Vec<u8>>> {
        let sealed = || self.signer.seal_one(self.alarm.encode(self.signer.manifest(), self.signer.member().id)?);
        (!self.alarm.frames.is_empty()).then(sealed).transpose()
    }
}

impl Conduct for Polluter {
    fn code(&mut self, inputs: &Inputs, target: Target) -> Result<Draft> {
        let mut draft = inputs.combine(target)?;
        let pollutes = matches!(self.manner, Manner::Always | Manner::Rarely | Manner::Quietly);
        if pollutes && (inputs.frames().len() > 1 || !self.can_hide) {
            if self.spared == 0 {
                pollute(&mut draft);
                self.spared = if self.manner == Manner::Rarely { RARELY } else { 1 };
            }
            self.spared -= 1;
        }
        Ok(draft)
    }

    fn observe(&mut self, verifier: &Verifier, frame: &SealedFrame) {
        let head = frame.head();
        if let Some(run) = verifier.descriptor(&head.descriptors[0]).filter(|_| self.manner == Manner::FalseAlarms) {
            let used = Used { round: head.round.index, descriptor: run.statement(), helper: frame.helper() };
            self.alarm = Alarm { transmission: head.round.transmission, era: run.era, frames: vec![used] };
        }
    }

    fn shuns_cheats(&self) -> bool {
        self.manner != Manner::Colludes
    }

    fn post(&mut self, mut parcels: Vec<Parcel>, _: u64) -> Vec<Parcel> {
        let is_quiet = matches!(self.manner, Manner::Quietly | Manner::Colludes);
        for parcel in parcels.iter_mut().filter(|_| is_quiet || self.manner == Manner::FalseAlarms) {
            let edited = edit_status(&self.signer, parcel.letter.as_ref(), |status| {
                status.notes.retain(|note| !(is_quiet && matches!(Kind::of(note), Ok((Kind::Frame, _)))));
                if status.notes.is_empty() {
                    status.notes.extend(self.false_alarm()?);
                }
                Ok(())
            });
            if let Ok(edited) = edited {
                parcel.letter = Letter::of(edited);
            }
        }
        parcels
    }
}

/// A source whose own frames are wrong.
pub(super) struct Spoiler {
    signer: Signer,
    /// Whether it follows the alarms, to make evidence against the relays that passed its frames on.
    frames_relays: bool,
    accusations: Vec<(NodeId, Vec<u8>)>,
    rng: Rng,
}

impl Spoiler {
    pub fn new(flow: &Flow, frames_relays: bool, seed: u64) -> Self {
        let signer = flow.epoch.signer.clone();
        Self { signer, frames_relays, accusations: Vec::new(), rng: Rng::seeded(seed) }
    }

    /// The source knows both the right inputs and the wrong ones that it has sent, and offers either.
    fn accuse(&mut self, stub: &[u8], descriptor: &[u8], generation: &Generation) -> Result<(NodeId, Vec<u8>)> {
        let (manifest, envelope) = (self.signer.manifest().clone(), Envelope::parse(stub)?);
        let (body, _) = FrameBody::parse(envelope.version, envelope.suite, FrameHead::parse(&envelope)?.1)?;
        let Token::Pip(helpers) = body.token else { return Err(error!(Invalid, "the frame has no inputs")) };
        let vector = |sigma| Some(manifest.group().decode(sigma)?.as_vector()?.to_vec());
        let vectors = Vec::from_iter(helpers.iter().filter_map(|helper| vector(&helper.sigma)));
        let mut inputs = Vec::from_iter(generation.payloads(&manifest, &vectors).iter().map(|it| it.bytes.to_vec()));
        for input in &mut inputs {
            input[0] ^= u8::from(self.rng.chance(0.5));
        }
        match self.rng.below(4) {
            0 => inputs.reverse(),
            1 => _ = inputs.pop(),
            _ => {}
        }
        let evidence = TraceEvidence { stub, descriptor, inputs: inputs.iter().map(Vec::as_slice).collect() };
        Ok((envelope.from, evidence.encode(manifest.suite())))
    }
}

impl Conduct for Spoiler {
    fn post(&mut self, mut parcels: Vec<Parcel>, _: u64) -> Vec<Parcel> {
        for parcel in &mut parcels {
            if let Ok(polluted) = pollute_sealed(&self.signer, parcel.letter.as_ref()) {
                parcel.letter = Letter::of(polluted);
            }
        }
        parcels
    }

    fn heeds_alarms(&self) -> bool {
        self.frames_relays
    }

    fn see_stub(&mut self, stub: &[u8], descriptor: &[u8], generation: &Generation) {
        if let Ok((relay, evidence)) = self.accuse(stub, descriptor, generation) {
            self.accusations.retain(|(accused, _)| *accused != relay);
            self.accusations.push((relay, evidence));
        }
    }

    fn accusations(&self) -> Vec<(NodeId, &[u8])> {
        self.accusations.iter().map(|(relay, evidence)| (*relay, &evidence[..])).collect()
    }
}

/// An honest source whose memory flips a bit of each generation after it has been hashed.
pub(super) struct BadMemory;

impl Conduct for BadMemory {
    fn open_generation(&mut self, generation: Generation) -> Generation {
        generation.damaged()
    }
}
