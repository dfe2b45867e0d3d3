//! Faulty routers: relays that cheat in every flow, and sources that abuse their own.

use super::Cheat;
use super::polluter::Spoiler;
use crate::crypto::Rng;
use crate::manifest::NodeId;
use crate::mesh::{Router, RouterConduct};
use crate::node::{Conduct, Flow, Letter, Parcel};
use crate::protocol::Signer;
use crate::wire::{Descriptor, Envelope};

struct Cheating {
    cheat: Cheat,
    seed: u64,
}

impl RouterConduct for Cheating {
    fn join(&mut self, flow: &mut Flow) {
        // A flow in which it is the source or a leaf may give it no chance.
        if let Ok(conduct) = self.cheat.conduct(flow, self.seed) {
            flow.conduct = conduct;
        }
    }

    fn is_mute(&self) -> bool {
        self.cheat == Cheat::Silent
    }
}

impl Cheat {
    /// Makes the router cheat in each flow from now on.
    pub fn install_in(self, router: &mut Router, seed: u64) {
        router.set_conduct(Box::new(Cheating { cheat: self, seed }));
    }
}

/// Gives each child but the first a second descriptor for the same rounds.
struct Equivocating {
    signer: Signer,
    first: Option<NodeId>,
}

impl Equivocating {
    fn twin(&self, bytes: &[u8]) -> crate::Result<Vec<u8>> {
        let descriptor = Descriptor::parse(&Envelope::parse(bytes)?)?;
        let twin = Descriptor { rounds: descriptor.rounds + 1, ..descriptor };
        self.signer.seal_one(twin.encode(self.signer.manifest(), self.signer.member().id)?)
    }
}

impl Conduct for Equivocating {
    fn post(&mut self, mut parcels: Vec<Parcel>, _: u64) -> Vec<Parcel> {
        for parcel in &mut parcels {
            if let Ok(twin) = self.twin(parcel.letter.as_ref())
                && *self.first.get_or_insert(parcel.to) != parcel.to
            {
                parcel.letter = Letter::of(twin);
            }
        }
        parcels
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Vice {
    /// Hands every flow to the adversary.
    CorruptsFlows,
    /// As a source, sends chunks that the origin did not sign.
    ForgesChunks,
    Equivocates,
    /// Says that it has every item, and serves none.
    Boasts,
    /// Passes on no record of another router.
    Hoards,
    /// As a source, sends wrong frames, and ignores the alarms.
    Spoils,
    /// As a source, sends wrong frames, and makes evidence against the relays that pass them on.
    FramesRelays,
}

struct Corrupt {
    vices: Vec<Vice>,
    rng: Rng,
}

impl RouterConduct for Corrupt {
    fn join(&mut self, flow: &mut Flow) {
        let frames_relays = self.vices.contains(&Vice::FramesRelays);
        if self.vices.contains(&Vice::Equivocates) && flow.epoch.member().source {
            flow.conduct = Box::new(Equivocating { signer: flow.epoch.signer.clone(), first: None });
        } else if (frames_relays || self.vices.contains(&Vice::Spoils)) && flow.epoch.member().source {
            flow.conduct = Box::new(Spoiler::new(flow, frames_relays, self.rng.next_u64()));
        } else if self.vices.contains(&Vice::CorruptsFlows) {
            _ = super::adversary::install(flow, self.rng.next_u64());
        }
    }

    fn send_chunk(&mut self, chunk: &mut [u8]) {
        if self.vices.contains(&Vice::ForgesChunks) && self.rng.chance(0.5) {
            chunk[self.rng.below(chunk.len())] ^= 1;
        }
    }

    fn boasts(&self) -> bool {
        self.vices.contains(&Vice::Boasts)
    }

    fn gossips(&self) -> bool {
        !self.vices.contains(&Vice::Hoards)
    }
}

/// The lowest seven bits of the seed pick its vices, which it returns in words.
pub(super) fn corrupt(router: &mut Router, seed: u64) -> String {
    let all = [
        Vice::CorruptsFlows,
        Vice::ForgesChunks,
        Vice::Equivocates,
        Vice::Boasts,
        Vice::Hoards,
        Vice::Spoils,
        Vice::FramesRelays,
    ];
    let vices = Vec::from_iter(all.into_iter().filter(|vice| seed >> *vice as u8 & 1 == 1));
    let words = format!("{vices:?}");
    router.set_conduct(Box::new(Corrupt { vices, rng: Rng::seeded(seed) }));
    words
}
