//! The token-level calls, timed on bursts of 64 rounds that were made beforehand.

use crate::abi::{Endpoint, Library};
use crate::lab::Lab;
use snc::crypto::Rng;
use snc::ffi::{SNC_CHECK_TOKEN, SNC_CHECK_VALIDITY};
use snc::field::Element;
use snc::protocol::{Draft, VerifiedFrame};
use snc::sim::Testbed;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

pub const ROUNDS: usize = 64;
const ALL: u32 = SNC_CHECK_TOKEN | SNC_CHECK_VALIDITY;

/// What one node receives, round by round.
pub struct Recording {
    library: &'static Library,
    lab: Lab,
    name: &'static str,
    descriptor: Vec<u8>,
    drafts: Vec<Draft>,
    frames: Vec<Vec<u8>>,
}

impl Recording {
    pub fn new(library: &'static Library, testbed: Testbed, name: &'static str) -> Self {
        let (network, mut lab) = (testbed.network.clone(), Lab::new(testbed));
        let descriptor = lab.publish("S", &Rng::seeded(1).bytes(network.params().generation_bytes()));
        let (mut held, mut recorded) = (BTreeMap::<_, Vec<Vec<Arc<VerifiedFrame>>>>::new(), Vec::new());
        let upstream = network.graph().reaching(lab.id(name), &[]);
        for from in network.graph().order().unwrap().into_iter().map(|id| &network.nodes()[id.index()]) {
            for link in network.graph().children(from.id).iter().filter(|link| upstream[link.node.index()]) {
                let to = &network.nodes()[link.node.index()].name;
                let code = |round: usize| match held.get(&from.name) {
                    Some(rounds) => lab.inputs(&from.name, &rounds[round]).combine(lab.target(to)).unwrap(),
                    None => lab.draft("S", to, round as u64),
                };
                let drafts: Vec<_> = (0..ROUNDS).map(code).collect();
                let burst = lab
                    .signer(&from.name)
                    .seal(drafts.iter().map(|it| it.encode(&lab.manifest).unwrap()).collect())
                    .unwrap();
                let sealed: Vec<_> = burst.iter().map(|bytes| lab.verifier.check_helper(bytes).unwrap()).collect();
                let verified = lab.verifier.verify_validity(&sealed.iter().collect::<Vec<_>>(), &mut lab.rng);
                let rounds = held.entry(to.clone()).or_insert(vec![Vec::new(); ROUNDS]);
                rounds.iter_mut().zip(verified).for_each(|(round, frame)| round.push(frame.unwrap().into()));
                recorded.extend(drafts.into_iter().zip(burst).filter(|_| to == name));
            }
        }
        recorded.sort_by_key(|(draft, _)| draft.head.round);
        let (drafts, frames) = recorded.into_iter().unzip();
        Self { library, lab, name, descriptor, drafts, frames }
    }

    /// A peer that has seen no seal yet.
    fn peer(&self) -> Endpoint {
        Endpoint::peer(self.library, &self.lab.testbed, self.name)
    }

    /// Seconds per frame for the token check alone.
    pub fn check_tokens(&self) -> f64 {
        let mut peer = self.peer();
        let (frames, start) = (peer.check_helpers(&self.frames), Instant::now());
        assert_eq!(peer.verify(&frames, SNC_CHECK_TOKEN), frames.len());
        start.elapsed().as_secs_f64() / frames.len() as f64
    }

    /// Seconds to check the burst with this many polluted frames from one parent, and the frames that pass.
    pub fn check_with_bad_frames(&self, bad: usize) -> (f64, usize) {
        let (mut peer, mut frames) = (self.peer(), self.frames.clone());
        let inputs = frames.len() / ROUNDS;
        for round in (0..ROUNDS).rev().take(bad) {
            let mut draft = self.drafts[round * inputs].clone();
            draft.body.payload[0] = Element::ONE;
            frames[round * inputs] = self.lab.seal(&draft);
        }
        let start = Instant::now();
        peer.add_descriptor(&self.descriptor);
        let frames = peer.check_helpers(&frames);
        let passed = peer.verify(&frames, ALL);
        (start.elapsed().as_secs_f64(), passed)
    }

    /// Seconds to relay twelve bursts, spread over this many threads.
    pub fn relay_on_threads(&self, threads: usize) -> f64 {
        let (descriptor, frames, child) = (&self.descriptor, &self.frames, self.lab.id("D").0);
        let mut peers: Vec<_> = (0..12).map(|_| self.peer()).collect();
        let relay = |peer: &mut Endpoint| {
            peer.add_descriptor(descriptor);
            let frames = peer.check_helpers(frames);
            assert_eq!(peer.verify(&frames, ALL), frames.len());
            peer.send(&frames, frames.len() / ROUNDS, child);
        };
        let (cores, start) = (core_affinity::get_core_ids().unwrap(), Instant::now());
        std::thread::scope(|scope| {
            for (share, core) in peers.chunks_mut(12 / threads).zip(cores.into_iter().cycle()) {
                scope.spawn(move || {
                    // Some kernels leave short-lived threads on the core that started them.
                    core_affinity::set_for_current(core);
                    share.iter_mut().for_each(relay);
                });
            }
        });
        start.elapsed().as_secs_f64()
    }
}
