//! Log-PIP's detection rate against its bound, as JSON, for `make evaluate`.

#[allow(dead_code)]
#[path = "../tests/common/lab.rs"]
mod lab;

use serde_json::{Value, json};
use snc::crypto::Rng;
use snc::network::Network;
use snc::sim::Testbed;

const TRIALS: usize = 2000;

fn main() {
    let mut rows = Vec::new();
    for parents in [2, 3, 5, 7, 10, 15, 50] {
        let text = format!("suite = 'ed25519'\nblock_size = 31\nprotocol = 'log-pip'\n{}", lab::fan(parents));
        let network = Network::parse("detection", text.as_bytes(), false).unwrap();
        let mut lab = lab::Lab::new(Testbed::new(network, &mut Rng::seeded(1)).unwrap());
        lab.publish("S", &Rng::seeded(2).bytes(496));
        for (challenges, frames) in [(1, 1), (2, 1), (1, 5)] {
            let rate = lab.detection_rate(challenges, frames, TRIALS);
            rows.push(
                json!({"parents": parents, "challenges": challenges, "frames": frames, "trials": TRIALS, "rate": rate}),
            );
        }
    }
    println!("{}", Value::from(rows));
}
