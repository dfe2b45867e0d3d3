//! What origins have signed, what routers say that they have of it, and how such records spread.

mod entries;
pub mod folder;
mod gossip;
mod index;
mod item;
mod pieces;
mod records;
mod report;

pub(super) use entries::{Catalog, Entries};
pub(super) use gossip::{Gossip, SYNC_KINDS};
pub(super) use index::{Index, IndexWriter, hash_chunk};
pub(super) use item::{Action, Contents, OriginKey, Version, slot_of};
pub use item::{Item, ItemKind, Label};
pub(super) use pieces::Pieces;
pub(super) use records::{Key, Records};
pub use report::HookState;
pub(super) use report::{Ask, Holding, Report, Reports};
