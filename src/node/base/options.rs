//! What a node's owner decides.

use crate::crypto::{Entropy, OsEntropy};

/// The default for `max_rounds`.
pub(super) const USUAL_ROUNDS: usize = 64;

/// Takes one line for the log. It never holds a secret.
pub type Log = Box<dyn FnMut(&str) + Send>;

/// What a node's owner decides. Everything that nodes must agree on is in the manifest.
#[non_exhaustive]
pub struct Options {
    /// The most bytes in the node's queues and caches. A node uses only what its links need.
    ///
    /// Zero means 64 MiB for frames in flight, or what four rounds need.
    pub memory_budget: usize,
    /// The most rounds in flight on a link. Left at 64, it lets a node whose links are all QUIC go up to 512.
    pub max_rounds: usize,
    /// Bytes that the carrier can hold for this node, so that plain links do not overrun it. Zero means any amount.
    pub receive_buffer: usize,
    /// The lowest transmission number to accept: what [`Node::lowest_transmission`](crate::node::Node::lowest_transmission) gave.
    pub lowest_transmission: u64,
    /// Whether the carrier can reach all children on plain links with one datagram. QUIC links need a `group` instead.
    pub broadcast_medium: bool,
    /// Off, the node drops invalid packets but checks no token and convicts nobody. This is for demonstrations.
    pub verify: bool,
    /// Whether the application throws data away. A sink then only relays, so that no source takes it for served.
    pub relay_only: bool,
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
            max_rounds: USUAL_ROUNDS,
            receive_buffer: 0,
            lowest_transmission: 0,
            broadcast_medium: false,
            verify: true,
            relay_only: false,
            certificate: None,
            entropy: Box::new(OsEntropy),
            log: None,
        }
    }
}
