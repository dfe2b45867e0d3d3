//! What a router's owner decides.

use super::store::{HookOrigins, Store};
use crate::crypto::{Entropy, OsEntropy};
use crate::node::Log;
use std::time::SystemTime;

/// Gives the milliseconds since 1970.
pub type WallClock = Box<dyn FnMut() -> u64 + Send>;

/// What a router's owner decides. Everything that routers must agree on is in the manifest.
#[non_exhaustive]
pub struct Options {
    /// The bytes that its flows share for queues. Each source gets an equal part, and a flow uses only what it needs.
    pub memory_budget: usize,
    /// The most bytes of items in the store, with 4 KiB for each file and folder. Half is set aside in equal parts for
    /// the senders, and half is for whoever comes first.
    pub quota: u64,
    /// Where it keeps what must outlast the store: the newest manifest, convictions, and the latest item of each name.
    /// That is small and seldom written. Without one it lies in the store.
    pub state: Option<Box<dyn Store>>,
    /// The origins for whose items [`Router::next_arrival`](super::Router::next_arrival) has the owner run a hook.
    pub hook_origins: HookOrigins,
    /// The most that it sends on all its links together, in kbit/s.
    pub limit_kbit: Option<u32>,
    /// Numbers its pushes. It may be wrong, and may go back.
    pub wall_clock: WallClock,
    /// Where challenges, nonces and batch weights come from.
    pub entropy: Box<dyn Entropy>,
    /// Where log lines go.
    pub log: Option<Log>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            memory_budget: 64 << 20,
            quota: 256 << 20,
            state: None,
            hook_origins: HookOrigins::None,
            limit_kbit: None,
            wall_clock: Box::new(|| SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64),
            entropy: Box::new(OsEntropy),
            log: None,
        }
    }
}
