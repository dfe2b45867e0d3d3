//! The sizes of a network file's messages, and the blocks that fit an MTU.

use super::Network;
use crate::manifest::Params;
use crate::wire::Sizes;

impl Sizes {
    /// The bounds for a network file.
    pub fn of_network(network: &Network) -> Self {
        Self::new(network.params(), network.graph(), &network.nodes().iter().collect::<Vec<_>>())
    }

    /// The largest block size at which every message fits an IP packet of `mtu` bytes, if there is one.
    pub fn largest_block(network: &Network, mtu: usize) -> Option<usize> {
        Self::largest_block_under(network.params().clone(), network, mtu, |sizes| sizes.datagram)
    }

    /// The same for the frames alone. A program at the token level sends no statuses, which may be longer.
    pub fn largest_block_of_a_frame(network: &Network, mtu: usize) -> Option<usize> {
        Self::largest_block_under(network.params().clone(), network, mtu, |sizes| sizes.frame)
    }

    /// Settings that fit `mtu` with shorter bursts and generations, for a network that no block size alone makes fit.
    pub fn smaller_settings(network: &Network, mtu: usize) -> Option<Params> {
        [(8, 8), (4, 4), (1, 4)].into_iter().find_map(|(burst, blocks)| {
            let mut params = network.params().clone();
            (params.burst, params.generation_size) = (params.burst.min(burst), params.generation_size.min(blocks));
            params.block_size = Self::largest_block_under(params.clone(), network, mtu, |sizes| sizes.datagram)? as u32;
            Some(params)
        })
    }

    fn largest_block_under(
        mut params: Params,
        network: &Network,
        mtu: usize,
        size: fn(Self) -> usize,
    ) -> Option<usize> {
        let (nodes, suite) = (network.nodes().iter().collect::<Vec<_>>(), params.suite);
        let room = mtu.checked_sub(Self::UDP_HEADERS)?.min(Self::UDP_PAYLOAD);
        // A block of another size may get other tokens, so each is tried as a file would have it.
        let blocks = (1..=room / suite.symbol_len()).map(|symbols| symbols * suite.symbol_data_len());
        blocks.rev().find(|block| {
            params.block_size = *block as u32;
            if network.chooses_tokens {
                params.tokens = network.automatic_tokens(&params);
            }
            size(Self::new(&params, network.graph(), &nodes)) <= room
        })
    }
}
