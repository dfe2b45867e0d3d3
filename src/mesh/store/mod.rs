//! What a router keeps: the items' files, their journal, and the state that must outlast them.

mod files;
mod holdings;
mod hooks;
mod journal;
mod memory;
mod migration;
mod passes;
mod patrol;
mod patrol_plan;
mod placing;
mod quota;
mod reading;
mod reconcile;
mod replica;
mod replicas;
mod state;
mod storage;
mod upload;

pub use files::{About, Store};
pub(super) use holdings::{Change, Holdings};
pub use hooks::{Arrival, HookOrigins};
pub use memory::MemoryStore;
pub(super) use replica::{Replica, Stage};
pub(super) use replicas::ReplicaId;
pub(super) use storage::{Budget, Found, Storage, Ticket};
pub(super) use upload::Upload;
