//! The options that are plain values, and the window that the memory budget among them allows.

use super::bounds::{Bounds, Room};
use super::options::{Options, USUAL_ROUNDS};
use crate::link::{CHANNEL_BYTES, GROUP_BYTES};
use crate::manifest::{Manifest, Member, NodeId, Protocol, Transport};
use crate::protocol::Verifier;
use crate::validity::Point;
use crate::wire::{Account, Sizes};
use crate::{Result, limits};

/// The rounds that a flow of a mesh may always hold.
const FEWEST_ROUTED_ROUNDS: u64 = 32;
/// What the default budget adds for frames in flight: enough for a gigabit over 50 ms on a few links.
const FLIGHT_BUDGET: u64 = 64 << 20;
/// The tables of one multi-scalar multiplication.
const MULTIPLICATION_BYTES: u64 = 2 << 20;

/// Each field is that of [`Options`].
#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub memory_budget: usize,
    max_rounds: usize,
    receive_buffer: usize,
    pub lowest_transmission: u64,
    pub broadcast_medium: bool,
    pub verify: bool,
    pub relay_only: bool,
}

impl Settings {
    pub fn of(options: &Options) -> Self {
        Self {
            memory_budget: options.memory_budget,
            max_rounds: options.max_rounds,
            receive_buffer: options.receive_buffer,
            lowest_transmission: options.lowest_transmission,
            broadcast_medium: options.broadcast_medium,
            verify: options.verify,
            relay_only: options.relay_only,
        }
    }

    /// How much the node holds at once. The evidence of the first convictions has room set aside, and that of
    /// further ones takes room from frames.
    pub fn room(&self, manifest: &Manifest, node: &Member, convictions: usize) -> Result<Room> {
        let most = limits::HELD_ROUNDS;
        ensure!((1..=most).contains(&self.max_rounds), Limit, "max_rounds must be from 1 to {most}");
        let (params, shape, graph, sizes) =
            (manifest.params(), manifest.shape(), manifest.graph(), Sizes::of(manifest));
        let lanes_out = graph.children(node.id).iter().map(|link| link.lanes).sum();
        let (inputs, outputs) = match params.dynamic {
            true => (if node.source { 0 } else { params.max_inputs as u64 }, params.max_inputs as u64),
            false => (graph.inputs(node.id) as u64, usize::min(lanes_out, limits::LINKS) as u64),
        };
        let is_quic = |id: &NodeId| Manifest::transport(node, &manifest.members()[id.index()]) == Transport::Quic;
        let neighbours =
            Vec::from_iter(graph.parents(node.id).iter().chain(graph.children(node.id)).map(|link| link.node));
        let (channels, has_plain) = match params.dynamic {
            true if node.transport == Transport::Quic => (inputs + outputs, sizes.has_plain_links),
            true => (0, true),
            false => (neighbours.iter().filter(|id| is_quic(id)).count() as u64, !neighbours.iter().all(is_quic)),
        };
        let with_group =
            graph.parents(node.id).iter().map(|link| &*manifest.members()[link.node.index()]).chain([node]);
        let groups = with_group.filter(|member| member.group.is_some()).count() as u64;
        // A router owns the channels, and gives each flow room for a few rounds whatever its budget.
        let is_routed = manifest.has_levels();
        let bytes = |size: usize| size as u64;
        // What a parent may have in QUIC's buffers, behind a lost packet.
        let in_transit = if channels > 0 { bytes(sizes.frame + sizes.frame / 4) } else { 0 };
        let (packet, point) = (bytes(32 * (shape.symbols + manifest.width())), bytes(size_of::<Point>()));
        let token = u64::from(params.max_inputs) * (point + 512);
        let commitment = if node.protocol == Protocol::LogPip { 3 * inputs * 1024 + bytes(sizes.response) } else { 0 };
        let descriptors = bytes(shape.sources) * (2 * bytes(sizes.descriptor) + bytes(shape.blocks) * point);
        let per_round = inputs * (in_transit + bytes(sizes.frame) + packet + token + 1024)
            + outputs * (2 * bytes(sizes.frame) + commitment + 512)
            + descriptors;

        let authors = bytes(manifest.members().len() + 2 * shape.sources);
        let kept_rounds = Bounds::new(manifest, Room { rounds: 1, generations: 1 }).kept_rounds() + limits::TRACES;
        let stubs = if node.source { 0 } else { bytes(kept_rounds) * (inputs + outputs) * bytes(sizes.stub + 64) };
        let sinks = manifest.members().iter().filter(|member| member.sink).count();
        let traces = stubs + bytes(2 * sinks * sizes.alarm + limits::TRACES * sizes.stub);
        let fixed = bytes(Verifier::max_bytes(manifest))
            + (inputs + outputs) * (bytes(sizes.evidence + 2 * sizes.datagram) + 64 * authors)
            + authors * bytes(sizes.note + Account::most_bytes(&sizes))
            + if is_routed { 0 } else { channels * bytes(CHANNEL_BYTES) + groups * bytes(GROUP_BYTES) }
            + if manifest.checks_by_hash() { traces } else { MULTIPLICATION_BYTES };

        // With a sink's record of its elimination. Besides those that are open, one is being cut up or decoded.
        let generation = if node.source || node.sink {
            bytes(manifest.width()) * (packet + 32 * bytes(manifest.width()))
        } else {
            0
        };
        let traced = if node.source && manifest.checks_by_hash() { bytes(limits::TRACES) } else { 0 };
        let with_generations = |count: u64| fixed + (count + traced + 2) * generation;
        let mut generations = u64::from(params.window);
        let budget = match self.memory_budget {
            0 => with_generations(generations) + (4 * per_round).max(FLIGHT_BUDGET),
            given if is_routed => bytes(given).max(with_generations(generations) + FEWEST_ROUTED_ROUNDS * per_round),
            given => bytes(given),
        };
        // A sink tells the sources how many generations it can hold, so it may hold fewer than they would send.
        if self.memory_budget > 0 && generation > 0 && !is_routed {
            generations = (budget.saturating_sub(with_generations(0)) / 2 / generation).clamp(1, generations);
        }
        // The default budget grows with them.
        let further = if self.memory_budget > 0 {
            bytes(convictions.saturating_sub(limits::CONVICTIONS)) * bytes(sizes.evidence)
        } else {
            0
        };
        let least = with_generations(generations) + further + per_round;
        ensure!(budget >= least, Limit, "a memory budget of {budget} bytes is too small; this node needs {least}");

        let mut rounds = (budget - with_generations(generations) - further) / per_round;
        if has_plain && self.receive_buffer > 0 {
            rounds = rounds.min((bytes(self.receive_buffer) / (inputs * bytes(sizes.frame)).max(1)).max(1));
        }
        let most = if self.max_rounds == USUAL_ROUNDS && !has_plain { limits::WIDEST_WINDOW } else { self.max_rounds };
        Ok(Room { rounds: rounds.min(bytes(most)) as usize, generations })
    }
}
