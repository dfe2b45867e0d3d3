//! The paper's simulation, and what the planner says about sizes and cheats.

use crate::lab::fan;
use crate::support::*;
use snc::sim::{Cheat, Experiment, relay_costs};
use snc::wire::Sizes;

const FIRST: Experiment =
    Experiment { nodes: 50, edges: 1000, packets: 5, byzantine: 1, min_cut: 7, trials: 4, seed: 1 };

#[test]
fn forced_coding_reaches_the_min_cut_and_cheating_does_not() {
    let results = FIRST.run().unwrap();
    for ranks in &results {
        let ([nothing, forward, code], best) = (ranks.modes, ranks.min_cut.min(5));
        assert_eq!((code.min, code.max), (best, best));
        assert!(nothing.mean <= forward.mean && forward.mean <= code.mean && nothing.max < ranks.min_cut);
    }
    assert_eq!(results, FIRST.run().unwrap());
    let honest = Experiment { byzantine: 0, ..FIRST }.run().unwrap();
    assert!(honest.iter().all(|ranks| ranks.modes[0] == ranks.modes[2]));
}

#[test]
fn the_planners_cost_is_the_rank_that_a_real_cheat_takes() {
    let costs = relay_costs(&network(BUTTERFLY));
    let name = |index: usize| network(BUTTERFLY).nodes()[costs[index].node.index()].name.clone();
    for (index, cost) in costs.iter().enumerate() {
        let mut trial = Trial::small(BUTTERFLY);
        trial.world.cheat(&name(index), Cheat::Pollute).unwrap();
        trial.send("S", data(20 * 512)).run().assert_delivered();
        let rounds = ["D1", "D2"].map(|sink| trial.world.node(sink).unwrap().reception().rounds);
        assert_eq!((rounds, cost.total()), ([160, 160], 2), "{}", name(index));
    }
    assert_eq!((name(0), costs[0].forwarding, costs[1].forwarding), ("N".into(), 1, 0));
}

#[test]
fn the_largest_block_fills_the_mtu_and_no_datagram_exceeds_it() {
    for (protocol, mtu) in [("pip", 1500), ("log-pip", 1500), ("pip", 9000)] {
        let sizes = "tokens = 'points'\ngeneration_size = 4\nburst = 8";
        let text = format!("suite = 'ed25519'\n{PLAIN}\nprotocol = '{protocol}'\n{sizes}\n{}", fan(3));
        let block = Sizes::largest_block(&network(&text), mtu).unwrap();
        assert!(Sizes::of_network(&network(&format!("block_size = {}\n{text}", block + 1))).datagram > mtu - 48);
        let mut trial = Trial::new(&format!("block_size = {block}\n{text}"));
        trial.world.faults = ROUGH;
        trial.world.tap = Some(Box::new(move |_, _, bytes| {
            assert!(bytes.len() + 48 <= mtu);
            true
        }));
        trial.send("S", data(100_000)).run().assert_delivered();
    }
}
