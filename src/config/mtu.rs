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
        Self::largest_block_under(network.params().clone(), network, mtu)
    }

    /// Settings that fit `mtu` with shorter bursts and generations, for a network that no block size alone makes fit.
    pub fn smaller_settings(network: &Network, mtu: usize) -> Option<Params> {
        [(8, 8), (4, 4), (1, 4)].into_iter().find_map(|(burst, blocks)| {
            let mut params = network.params().clone();
            (params.burst, params.generation_size) = (params.burst.min(burst), params.generation_size.min(blocks));
            params.block_size = Self::largest_block_under(params.clone(), network, mtu)? as u32;
            Some(params)
        })
    }

    fn largest_block_under(mut params: Params, network: &Network, mtu: usize) -> Option<usize> {
        let nodes = network.nodes().iter().collect::<Vec<_>>();
        let room = mtu.checked_sub(Self::UDP_HEADERS)?.min(Self::UDP_PAYLOAD);
        params.block_size = 1;
        let spare = room.checked_sub(Self::new(&params, network.graph(), &nodes).frame)?;
        params.block_size = ((1 + spare / params.suite.symbol_len()) * params.suite.symbol_data_len()) as u32;
        (Self::new(&params, network.graph(), &nodes).datagram <= room).then_some(params.block_size as usize)
    }
}
