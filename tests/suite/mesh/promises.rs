//! The seven promises, over random meshes whose faulty routers abuse their part as relays and as sources.

use super::*;
use crate::support::seeds;
use snc::network::NodeId;

const LEN: usize = 120_000;
/// The time that faulty routers may cost before the pace must hold. Each try of a holder or a path has its timeouts.
const BOUNDED_TIME: u64 = 150_000;

struct Scene {
    seed: u64,
    text: String,
    wire: Wire,
    faulty: Vec<(String, u64)>,
    /// Two correct routers push, the first of them twice. One is off at first, and one loses power meanwhile.
    origins: [String; 2],
    late: String,
    crashed: String,
}

impl Scene {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::seeded(seed);
        let (routers, protocol) = (5 + rng.below(4), ["pip", "log-pip"][rng.below(2)]);
        let mut links = regular(routers - 1, 2 + rng.below(2), &mut rng);
        links = links.replace(']', &format!(", \"n{} -- n{}\"]", rng.below(routers - 1), routers - 1));
        let mut wire = Wire::new(0.5, 1 + rng.below(20) as u64);
        wire.loss = [0.0, 0.01, 0.05][rng.below(3)];
        let mut free = Vec::from_iter((0..routers).map(|at| format!("n{at}")));
        let mut draw = |rng: &mut Rng| free.swap_remove(rng.below(free.len()));
        let (origins, late) = ([draw(&mut rng), draw(&mut rng)], draw(&mut rng));
        let faulty = Vec::from_iter(
            (0..[0, 1, 1, 2][rng.below(4)]).map(|_| (draw(&mut rng), rng.next_u64() | u64::from(rng.chance(0.5)))),
        );
        let crashed = if rng.chance(0.5) { origins[1].clone() } else { late.clone() };
        Self {
            seed,
            text: format!("block_size = 1024\nprotocol = '{protocol}'\n{links}"),
            wire,
            faulty,
            origins,
            late,
            crashed,
        }
    }

    fn is_faulty(&self, name: &str) -> bool {
        self.faulty.iter().any(|(faulty, _)| faulty == name)
    }

    /// The correct routers that have a path of correct routers to this one.
    fn joined_to(&self, trial: &Trial, origin: &str) -> Vec<String> {
        let mesh = &trial.world.keys.mesh;
        let id = |name: &str| mesh.find(name).unwrap().id;
        let faulty: Vec<NodeId> = self.faulty.iter().map(|(name, _)| id(name)).collect();
        let reached = mesh.wiring().graph().reached([id(origin)].into_iter(), &faulty);
        trial.others(&[origin]).into_iter().filter(|name| reached[id(name).index()]).collect()
    }

    /// Plays it with the faulty routers corrupted, or else switched off. Returns the time, and who lacks what.
    fn play(&self, is_corrupted: bool) -> (Trial, u64, Vec<String>) {
        let mut trial = Trial::prepared(&self.text, self.wire, &[&self.late], |world| {
            for (name, seed) in &self.faulty {
                if is_corrupted { _ = world.corrupt(name, *seed) } else { world.stop(name) }
            }
        });
        let ([first, second], began) = (&self.origins, trial.world.now());
        for (name, _) in self.faulty.iter().filter(|_| is_corrupted) {
            trial.push(name, "image", LEN / 2);
        }
        trial.push(first, "image", LEN - 1);
        trial.push(second, "image", LEN + 1);
        trial.run_for(200 + self.seed % 3000);
        trial.push(first, "image", LEN);
        trial.world.start(&self.late).unwrap();
        trial.run_for(self.seed % 1500);
        trial.world.stop(&self.crashed);
        trial.run_for(self.seed % 7000);
        trial.world.start(&self.crashed).unwrap();
        let mut lacking = Vec::new();
        for (origin, len) in [(first, LEN), (second, LEN + 1)] {
            let missed = trial.lacking_after(600_000, &self.joined_to(&trial, origin), (origin, "image"), &data(len));
            lacking.extend(missed.iter().map(|router| format!("{router} lacks {origin}'s")));
        }
        let time = trial.world.now() - began;
        (trial, time, lacking)
    }
}

fn check(seed: u64) -> Vec<String> {
    let scene = Scene::new(seed);
    let (mut trial, time, lacking) = scene.play(true);
    let mut broken = Vec::from_iter(lacking.iter().map(|what| format!("delivery and catching up: {what}")));
    let without = if time > BOUNDED_TIME { scene.play(false).1 } else { 0 };
    if time > 2 * without + BOUNDED_TIME {
        broken.push(format!("pace and isolation: {time} ms, and {without} without them"));
    }
    let has_failed = |name: &String| scene.is_faulty(name) || *name == scene.crashed;
    for router in trial.names().iter().filter(|name| !scene.is_faulty(name)) {
        broken.extend(
            trial
                .convicted_at(router)
                .iter()
                .filter(|name| !scene.is_faulty(name))
                .map(|name| format!("fairness: {name} is convicted")),
        );
        for origin in trial.names() {
            let found = trial.world.router(router).unwrap().read(&origin, "image");
            let signed: &[usize] = if scene.is_faulty(&origin) { &[LEN / 2] } else { &[LEN - 1, LEN, LEN + 1] };
            if found.is_ok_and(|bytes| !signed.contains(&bytes.len()) || bytes != data(bytes.len())) {
                broken.push(format!("origin: {router} stores what {origin} did not sign"));
            }
        }
    }
    let mut is_named = scene.faulty.is_empty();
    for (_, at, event) in trial.world.events.iter().filter(|(_, at, _)| !scene.is_faulty(at)) {
        match event {
            Event::Found { finding, from, to } if finding.kind.is_blame() && !has_failed(from) && !has_failed(to) => {
                broken.push(format!("fairness and isolation: {at} blames {from} -> {to}"));
            }
            Event::Found { .. } | Event::Conviction { .. } => is_named = true,
            _ => {}
        }
    }
    // A boaster or a hoarder costs time and no rank, so only those that corrupt flows must be named.
    let corrupts_flows_only = scene.faulty.iter().all(|(_, vices)| vices & 0b1111011 == 1);
    if corrupts_flows_only && time > BOUNDED_TIME / 2 && !is_named {
        broken.push(format!("blame: it took {time} ms, and nobody is named"));
    }
    if !broken.is_empty() {
        let vices = Vec::from_iter(scene.faulty.iter().map(|(name, vices)| format!("{name}: {:07b}", vices & 127)));
        println!(
            "seed {seed}: {broken:?}\n{vices:?}, origins {:?}, late {}, crashed {}\n{}\n",
            scene.origins, scene.late, scene.crashed, scene.text
        );
    }
    broken
}

#[test]
fn the_seven_promises_hold_with_faulty_sources_and_relays() {
    assert_eq!(Vec::from_iter(seeds(5).filter(|seed| !check(*seed).is_empty())), [0; 0]);
}
