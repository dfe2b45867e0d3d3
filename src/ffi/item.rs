//! Items and their progress, as C sees them.

use super::call::c_text;
use crate::mesh::{Arrival, Delivery, HookState, Item, ItemState, ItemStatus};
use core::ffi::c_char;

/// What an item's bytes are. Later versions may add more.
#[repr(u32)]
#[non_exhaustive]
pub enum snc_item_kind {
    /// A file.
    SNC_ITEM_FILE = 0,
    /// A file with the executable bit.
    SNC_ITEM_EXECUTABLE = 1,
    /// A folder. Programs write and read it packed, as docs/spec/mesh-format.md says. The store has its files.
    SNC_ITEM_FOLDER = 2,
}

/// A flag of a push: it is handed over. It then belongs to its receivers, replaces nothing, and the mesh forgets it.
pub const SNC_PUSH_ONCE: u32 = 1;
/// A flag of a push: only the owner of a receiver's store may read it.
pub const SNC_PUSH_PRIVATE: u32 = 2;

/// What an origin has signed of an item. Each name is safe as one part of a path.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct snc_item {
    /// The snc_item_kind.
    pub kind: u32,
    /// Rises with each push of its name.
    pub number: u64,
    /// Its length in bytes. That of a folder is the sum of its files'.
    pub size: u64,
    /// The router that pushed it.
    pub origin: [c_char; 256],
    /// Its name.
    pub name: [c_char; 256],
}

impl snc_item {
    pub(super) fn new(item: Option<&Item>) -> Self {
        Self {
            kind: item.map_or(0, |item| item.label().kind as u32),
            number: item.map_or(0, Item::number),
            size: item.map_or(0, Item::size),
            origin: c_text(item.map_or("", Item::origin)),
            name: c_text(item.map_or("", Item::name)),
        }
    }
}

/// What a router has of an item. Later versions may add more.
#[repr(u32)]
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum snc_item_state {
    /// It lacks some of it.
    SNC_ITEM_ARRIVING = 1,
    /// It has all of it.
    SNC_ITEM_STORED = 2,
    /// It cannot store it, and will try again.
    SNC_ITEM_REFUSED = 3,
    /// It had stored it, and is reading it through, as after a restart.
    SNC_ITEM_CHECKING = 4,
    /// Its copy is damaged, and is being mended.
    SNC_ITEM_DAMAGED = 5,
    /// It has it from a key that is removed, replaced or convicted.
    SNC_ITEM_ORPHANED = 6,
    /// It has stored it, and it now belongs to the program.
    SNC_ITEM_HANDED_OVER = 7,
}

/// What has become of a router's hook for an item. Later versions may add more.
#[repr(u32)]
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum snc_hook_state {
    /// It runs none for this origin.
    SNC_HOOK_NONE = 0,
    /// It has succeeded.
    SNC_HOOK_DONE = 1,
    /// It is running, or waits for its turn.
    SNC_HOOK_PENDING = 2,
    /// It does not run until the router is told whose items it is for.
    SNC_HOOK_HELD = 3,
    /// It has failed, and is tried again.
    SNC_HOOK_FAILED = 4,
}

impl snc_hook_state {
    pub(super) fn new(state: &HookState) -> Self {
        match state {
            HookState::None => Self::SNC_HOOK_NONE,
            HookState::Done => Self::SNC_HOOK_DONE,
            HookState::Pending => Self::SNC_HOOK_PENDING,
            HookState::Held => Self::SNC_HOOK_HELD,
            HookState::Failed(_) => Self::SNC_HOOK_FAILED,
        }
    }
}

/// How far an item has got.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct snc_progress {
    /// The item.
    pub item: snc_item,
    /// What this router has of it.
    pub state: snc_item_state,
    /// This router's hook for it.
    pub hook: snc_hook_state,
    /// The bytes that this router has.
    pub bytes_held: u64,
    /// While this router is sending it: the thousandths that it has sent.
    pub sent_per_mille: u32,
    /// At its origin: its receivers.
    pub receivers: u32,
    /// Those of them that say that they have stored it.
    pub delivered: u32,
    /// What stands for its files and their bytes, or zeros while that is not known here.
    pub digest: [u8; 32],
}

impl snc_progress {
    pub(super) fn new(status: &ItemStatus) -> Self {
        use snc_item_state::*;
        let receivers = || status.deliveries.iter().filter(|(_, delivery)| *delivery != Delivery::Replaced);
        Self {
            item: snc_item::new(Some(&status.item)),
            state: match status.state {
                ItemState::Arriving => SNC_ITEM_ARRIVING,
                ItemState::Stored => SNC_ITEM_STORED,
                ItemState::Refused => SNC_ITEM_REFUSED,
                ItemState::Checking => SNC_ITEM_CHECKING,
                ItemState::Damaged => SNC_ITEM_DAMAGED,
                ItemState::Orphaned => SNC_ITEM_ORPHANED,
                ItemState::HandedOver => SNC_ITEM_HANDED_OVER,
            },
            hook: snc_hook_state::new(&status.hook),
            bytes_held: status.bytes_held,
            sent_per_mille: status.sent_per_mille.unwrap_or(0) as u32,
            receivers: receivers().count() as u32,
            delivered: receivers().filter(|(_, delivery)| *delivery == Delivery::Stored).count() as u32,
            digest: status.digest.unwrap_or_default().0,
        }
    }
}

/// An item that is stored, and for which the program is to run its hook.
#[repr(C)]
pub struct snc_arrival {
    /// Names it in snc_router_confirm_hook and snc_router_end_hook.
    pub id: u64,
    /// The item.
    pub item: snc_item,
    /// What stands for its files and their bytes.
    pub digest: [u8; 32],
    /// Its path in the store. A hand-over may have got a number added to its name.
    pub path: [c_char; 512],
}

impl snc_arrival {
    pub(super) fn new(id: u64, arrival: &Arrival) -> Self {
        Self { id, item: snc_item::new(Some(&arrival.item)), digest: arrival.digest.0, path: c_text(&arrival.path) }
    }
}
