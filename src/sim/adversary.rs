//! A faulty node that controls all that it sends, and when. It has its own key, and no other.

use super::Cheat;
use crate::Result;
use crate::crypto::Rng;
use crate::link::Class;
use crate::manifest::NodeId;
use crate::node::{Conduct, Flow, Letter, Parcel};
use crate::protocol::{Draft, Inputs, SealedFrame, Signer, Target, Verifier};
use crate::wire::{Account, Ack, Chunk, Envelope, Kind, Need, Report, Round, Status};
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Tactic {
    /// Loses a share of its frames, its other messages, or both.
    DropFrames,
    DropControl,
    /// Says nothing to one neighbour.
    Shun,
    /// Holds its messages for up to two stalls.
    Delay,
    /// Lets frames out one at a time.
    Trickle,
    /// Sends old messages again.
    Repeat,
    /// Flips bits in seals and bodies.
    Garble,
    /// Says that it has no rounds, no room, or everything.
    LieInStatuses,
    /// Offers evidence that it does not have, and asks for what it does not need.
    Pester,
    /// Passes on no beacon and no report of others.
    Censor,
    /// Makes up its remarks, and the figures of its account.
    LieInReports,
    /// As a sink, says that it is further on, further back, paused or done.
    LieInAcks,
    /// Lists parents that have delivered.
    Disown,
    /// Leaves out a share of the rounds.
    Withhold,
}

const TACTICS: &[Tactic] = {
    use Tactic::*;
    &[
        DropFrames,
        DropControl,
        Shun,
        Delay,
        Trickle,
        Repeat,
        Garble,
        LieInStatuses,
        Pester,
        Censor,
        LieInReports,
        LieInAcks,
        Disown,
        Withhold,
    ]
};

struct Adversary {
    /// How it codes.
    cheat: Option<Box<dyn Conduct>>,
    tactics: Vec<Tactic>,
    /// The chance that a tactic is used on a message.
    zeal: f64,
    /// It behaves for this long, misbehaves for as long, and so on. Zero means that it never behaves.
    period: u64,
    /// Picks among the lies.
    style: usize,
    signer: Signer,
    parents: Vec<NodeId>,
    neighbours: Vec<NodeId>,
    victim: NodeId,
    delay: u64,
    rng: Rng,
    now: u64,
    held: BTreeMap<(u64, u64), Parcel>,
    posted: u64,
    trickled_at: u64,
    old: Vec<Parcel>,
}

/// Returns the tactics in words.
pub(super) fn install(flow: &mut Flow, seed: u64) -> Result<String> {
    let (mut rng, stall) = (Rng::seeded(seed), flow.epoch.manifest.params().stall_ms as usize);
    let neighbours = Vec::from_iter(flow.neighbours());
    ensure!(
        (!flow.epoch.member().source || flow.epoch.manifest.has_levels()) && !neighbours.is_empty(),
        Invalid,
        "only a relay or sink with links can be corrupted"
    );
    let (name, cheat) = Cheat::NAMES[rng.below(Cheat::NAMES.len())];
    let cheat = if rng.chance(0.25) { cheat.conduct(flow, seed).ok() } else { None };
    let adversary = Adversary {
        cheat,
        tactics: (0..=rng.below(3)).map(|_| TACTICS[rng.below(TACTICS.len())]).collect(),
        zeal: [0.1, 0.5, 1.0, 1.0][rng.below(4)],
        period: if rng.chance(0.3) { (stall / 4 + rng.below(2 * stall)) as u64 } else { 0 },
        style: rng.below(60),
        signer: flow.epoch.signer.clone(),
        parents: flow.parents().collect(),
        victim: neighbours[rng.below(neighbours.len())],
        neighbours,
        delay: rng.below(2 * stall) as u64,
        rng,
        now: 0,
        held: BTreeMap::new(),
        posted: 0,
        trickled_at: 0,
        old: Vec::new(),
    };
    let Adversary { tactics, zeal, period, style, delay, victim, .. } = &adversary;
    let (codes, victim) = (if adversary.cheat.is_some() { name } else { "honestly" }, flow.epoch.name(*victim));
    let words = format!(
        "codes {codes}; {tactics:?}, zeal {zeal}, period {period}, style {style}, delay {delay}, victim {victim}"
    );
    flow.conduct = Box::new(adversary);
    Ok(words)
}

impl Adversary {
    const OLD_MESSAGES: usize = 64;

    fn has(&self, tactic: Tactic) -> bool {
        self.tactics.contains(&tactic) && (self.period == 0 || (self.now / self.period).is_multiple_of(2))
    }

    fn uses(&mut self, tactic: Tactic) -> bool {
        self.has(tactic) && self.rng.chance(self.zeal)
    }

    fn lie_in_ack(&mut self, report: &mut Report) {
        let Some(ack) = &mut report.ack else { return };
        match self.style % 6 {
            0 => ack.mark = ack.mark.plus(1 << 30),
            1 => ack.next = ack.next.saturating_add(self.rng.below(1000) as u64),
            2 => *ack = Ack { mark: ack.mark, missing: vec![1; ack.missing.len()], rate: 1, ..Ack::default() },
            3 => {
                ack.done = true;
                report.room = 1;
            }
            4 => {
                ack.rate = 1;
                ack.mark = Round::first(ack.mark.transmission);
            }
            _ => {
                ack.next = self.rng.below(ack.next as usize + 1) as u64;
                ack.done = false;
            }
        }
    }

    /// Each figure may become nothing, everything, or anything.
    fn lie_in_account(&mut self, mut account: Account) -> Account {
        let (rng, style, span) = (&mut self.rng, self.style, account.span_ms);
        let mut lie = |most: u64| {
            [0, most, rng.next_u64() >> rng.below(64)][if style % 4 == 3 { rng.below(3) } else { style % 4 }]
        };
        for link in &mut account.received {
            link.was_silent = lie(0) > 0;
            for figure in [&mut link.lacked, &mut link.skipped, &mut link.listed, &mut link.until, &mut link.lag] {
                *figure = lie(link.owed);
            }
        }
        for link in &mut account.sent {
            (link.was_silent, link.busy_ms, link.held_ms) = (lie(0) > 0, lie(span), lie(span));
            for figure in [&mut link.short, &mut link.unready, &mut link.unconfirmed] {
                *figure = lie(link.owed);
            }
        }
        account
    }

    /// Its own report or account, with lies in it. Anything else comes back as it is.
    fn forge_note(&mut self, note: Vec<u8>) -> Result<Vec<u8>> {
        let (envelope, me) = (Envelope::parse(&note)?, self.signer.member().id);
        if envelope.kind == Kind::Account && envelope.from == me && self.uses(Tactic::LieInReports) {
            let account = self.lie_in_account(Account::parse(&envelope)?);
            return self.signer.seal_one(account.encode(self.signer.manifest(), me)?);
        } else if envelope.kind != Kind::Report || envelope.from != me {
            return Ok(note);
        }
        let mut report = Report::parse(&envelope)?;
        if self.uses(Tactic::LieInAcks) {
            self.lie_in_ack(&mut report);
        }
        if self.uses(Tactic::LieInReports) {
            let chance = [0.0, 0.3, 1.0][self.style % 3];
            let nodes = self.signer.manifest().members().iter().map(|member| member.id).take(Report::MAX_ABSENT);
            report.absent = nodes.filter(|_| self.rng.chance(chance)).collect();
        }
        self.signer.seal_one(report.encode(self.signer.manifest(), me)?)
    }

    fn lie_in_status(&mut self, status: &mut Status) {
        let far = status.floor.max(status.limit).plus(1 + self.rng.below(1 << 20));
        match self.style % 5 {
            0 => status.floor = far,
            1 => {
                status.floor = Round::default();
                status.limit = Round::default();
            }
            2 => {
                status.limit = far;
                for lane in &mut status.lanes {
                    lane.base = far;
                }
            }
            3 => {
                status.settled = Round::default();
                for lane in &mut status.lanes {
                    lane.base = Round::default();
                    lane.bitmap.clear();
                }
            }
            _ => status.echo = self.rng.next_u64() >> self.rng.below(64),
        }
    }

    fn pester(&mut self, status: &mut Status) {
        let accused = self.neighbours[self.rng.below(self.neighbours.len())];
        status.poll = true;
        status.convicted = vec![accused];
        status.needs = vec![Need::Certificate(accused), Need::Evidence(accused, 0)];
        status.chunk = Some(Chunk { accused, total: 200, offset: 0, bytes: self.rng.bytes(200) });
    }

    fn forge_status(&mut self, bytes: &[u8]) -> Result<Vec<u8>> {
        let (signer, me) = (self.signer.clone(), self.signer.member().id);
        super::tamper::edit_status(&signer, bytes, |status| {
            if self.uses(Tactic::Censor) {
                status.notes.retain(|note| Envelope::parse(note).is_ok_and(|envelope| envelope.from == me));
            }
            status.notes = status.notes.drain(..).map(|note| self.forge_note(note)).collect::<Result<_>>()?;
            if self.uses(Tactic::LieInStatuses) {
                self.lie_in_status(status);
            }
            if self.uses(Tactic::Pester) {
                self.pester(status);
            }
            Ok(())
        })
    }

    fn hold(&mut self, mut parcel: Parcel) {
        let is_frame = parcel.class == Class::Bulk;
        let dropping = if is_frame { Tactic::DropFrames } else { Tactic::DropControl };
        if self.uses(dropping) || (self.has(Tactic::Shun) && parcel.to == self.victim) {
            return;
        }
        if matches!(Kind::of(parcel.letter.as_ref()), Ok((Kind::Status, _)))
            && let Ok(forged) = self.forge_status(parcel.letter.as_ref())
        {
            parcel.letter = Letter::of(forged);
        }
        if self.uses(Tactic::Garble) {
            let mut bytes = parcel.letter.as_ref().to_vec();
            let bit = self.rng.below(8 * bytes.len());
            bytes[bit / 8] ^= 1 << (bit % 8);
            parcel.letter = Letter::of(bytes);
        }
        let mut at = self.now + if self.uses(Tactic::Delay) { self.delay } else { 0 };
        if is_frame && self.has(Tactic::Trickle) {
            at = at.max(self.trickled_at + self.delay / 4);
            self.trickled_at = at;
        }
        self.posted += 2;
        if self.uses(Tactic::Repeat) {
            self.old.push(parcel.clone());
            let chosen = self.rng.below(self.old.len());
            self.held.insert((at, self.posted + 1), self.old[chosen].clone());
            self.old.truncate(Self::OLD_MESSAGES);
        }
        self.held.insert((at, self.posted), parcel);
    }
}

impl Conduct for Adversary {
    fn code(&mut self, inputs: &Inputs, target: Target) -> Result<Draft> {
        match &mut self.cheat {
            Some(cheat) => cheat.code(inputs, target),
            None => inputs.combine(target),
        }
    }

    fn withholds(&mut self, inputs: &Inputs) -> bool {
        self.uses(Tactic::Withhold) || self.cheat.as_mut().is_some_and(|cheat| cheat.withholds(inputs))
    }

    fn shuns_cheats(&self) -> bool {
        self.cheat.as_ref().is_none_or(|cheat| cheat.shuns_cheats())
    }

    fn disowns(&self, parent: NodeId) -> bool {
        (self.has(Tactic::Disown) && parent == self.parents[self.style % self.parents.len()])
            || self.cheat.as_ref().is_some_and(|cheat| cheat.disowns(parent))
    }

    fn observe(&mut self, verifier: &Verifier, frame: &SealedFrame) {
        if let Some(cheat) = &mut self.cheat {
            cheat.observe(verifier, frame);
        }
    }

    fn accusations(&self) -> Vec<(NodeId, &[u8])> {
        self.cheat.as_ref().map_or_else(Vec::new, |cheat| cheat.accusations())
    }

    fn post(&mut self, mut parcels: Vec<Parcel>, now: u64) -> Vec<Parcel> {
        self.now = now;
        if let Some(cheat) = &mut self.cheat {
            parcels = cheat.post(parcels, now);
        }
        for parcel in parcels {
            self.hold(parcel);
        }
        let later = self.held.split_off(&(now + 1, 0));
        core::mem::replace(&mut self.held, later).into_values().collect()
    }

    fn holds_until(&self) -> Option<u64> {
        let own = self.held.keys().next().map(|(at, _)| *at);
        own.into_iter().chain(self.cheat.as_ref().and_then(|cheat| cheat.holds_until())).min()
    }

    fn is_mute(&self) -> bool {
        self.cheat.as_ref().is_some_and(|cheat| cheat.is_mute())
    }
}
