//! Network files, the text decoder and the planner. An error must be safe to print.
#![cfg_attr(feature = "libfuzzer", no_main)]

use snc::network::Network;
use snc::wire::Sizes;

snc_fuzz::target!(|bytes| {
    match Network::parse("net.toml", bytes, true) {
        Ok(network) => {
            assert!(network.graph().order().is_ok());
            _ = (Sizes::largest_block(&network, 1500), snc::sim::relay_costs(&network));
        }
        Err(error) => assert!(!error.to_string().contains(snc::text::is_unprintable), "{error:?}"),
    }
});
