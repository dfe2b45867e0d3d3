//! A node's local settings, and the window that its memory budget allows.

use crate::crypto::{Entropy, OsEntropy};
use crate::network::{Manifest, Member, Protocol};
use crate::protocol::Verifier;
use crate::validity::Point;
use crate::wire::Sizes;
use crate::{Result, limits};

/// Takes one line for the log. It never holds a secret.
pub type Log = Box<dyn FnMut(&str) + Send>;

/// What a node's owner decides. Everything that nodes must agree on is in the manifest.
#[non_exhaustive]
pub struct Options {
    /// The most bytes in the node's queues and caches. Zero means 8 MiB, or what four rounds need if that is more.
    pub memory_budget: usize,
    /// The most rounds in flight on a link.
    pub max_rounds: usize,
    /// Bytes that the carrier can hold for this node, so that its parents do not overrun it. Zero means any amount.
    pub receive_buffer: usize,
    /// The lowest transmission number to accept: what [`Node::lowest_transmission`](super::Node::lowest_transmission) gave.
    pub lowest_transmission: u64,
    /// Whether the carrier can reach all children with one datagram.
    pub broadcast_medium: bool,
    /// Off, the node drops invalid packets but checks no token and convicts nobody. This is for demonstrations.
    pub verify: bool,
    /// The certificate of a relay in a dynamic network.
    pub certificate: Option<Vec<u8>>,
    /// Where challenges and batch weights come from.
    pub entropy: Box<dyn Entropy>,
    /// Where log lines go.
    pub log: Option<Log>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            memory_budget: 0,
            max_rounds: 64,
            receive_buffer: 0,
            lowest_transmission: 0,
            broadcast_medium: false,
            verify: true,
            certificate: None,
            entropy: Box::new(OsEntropy),
            log: None,
        }
    }
}

impl Options {
    /// How many rounds the node holds per lane.
    pub(super) fn rounds(&self, manifest: &Manifest, node: &Member) -> Result<usize> {
        let most = limits::HELD_ROUNDS;
        ensure!((1..=most).contains(&self.max_rounds), Limit, "max_rounds must be from 1 to {most}");
        let (params, shape, graph, sizes) =
            (manifest.params(), manifest.shape(), manifest.graph(), Sizes::of(manifest));
        let lanes_out = graph.children(node.id).iter().map(|link| link.lanes).sum();
        let (inputs, outputs) = match params.dynamic {
            true => (if node.source { 0 } else { params.max_inputs as u64 }, params.max_inputs as u64),
            false => (graph.inputs(node.id) as u64, usize::min(lanes_out, limits::LINKS) as u64),
        };
        let bytes = |size: usize| size as u64;
        let (packet, point) = (bytes(32 * (shape.symbols + manifest.width())), bytes(size_of::<Point>()));
        let token = u64::from(params.max_inputs) * (point + 512);
        let commitment = if node.protocol == Protocol::LogPip { 3 * inputs * 1024 + bytes(sizes.response) } else { 0 };
        let descriptors = bytes(shape.sources) * (2 * bytes(sizes.descriptor) + bytes(shape.blocks) * point);
        let per_round = inputs * (bytes(sizes.frame) + packet + token + 1024)
            + outputs * (2 * bytes(sizes.frame) + commitment + 512)
            + descriptors;

        // Open generations, one being cut up or decoded, and a sink's record of its elimination.
        let generation = bytes(manifest.width()) * (packet + 32 * bytes(manifest.width()));
        let generations = if node.source || node.sink { super::open_generations(manifest) + 2 } else { 0 };
        let sinks = bytes(manifest.members().iter().filter(|member| member.sink).count());
        let fixed = bytes(Verifier::max_bytes(manifest))
            + generations * generation
            + (inputs + outputs) * (bytes(sizes.evidence + 2 * sizes.datagram) + 64 * sinks)
            + sinks * bytes(sizes.ack)
            // The tables of one multi-scalar multiplication.
            + (2 << 20);

        let budget =
            if self.memory_budget == 0 { (fixed + 4 * per_round).max(8 << 20) } else { bytes(self.memory_budget) };
        let least = fixed + per_round;
        ensure!(budget >= least, Limit, "a memory budget of {budget} bytes is too small; this node needs {least}");
        let arriving = (inputs * bytes(sizes.frame)).max(1);
        let buffered = if self.receive_buffer == 0 { u64::MAX } else { (bytes(self.receive_buffer) / arriving).max(1) };
        Ok(((budget - fixed) / per_round).min(buffered).min(bytes(self.max_rounds)) as usize)
    }
}
