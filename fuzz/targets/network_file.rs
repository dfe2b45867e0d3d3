//! Network files, the text decoder and the planner. An error must be safe to print.
#![no_main]

use snc::network::Network;
use snc::wire::Sizes;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match Network::parse("net.toml", bytes, true) {
        Ok(network) => {
            assert!(network.graph().order().is_ok());
            _ = (Sizes::largest_block(&network, 1500), snc::sim::relay_costs(&network));
        }
        Err(error) => assert!(!error.to_string().contains(snc::text::is_unprintable), "{error:?}"),
    }
});
