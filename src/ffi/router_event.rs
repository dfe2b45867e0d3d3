//! A router's events, as C sees them.

use super::call::c_text;
use super::*;
use crate::mesh::{Event, HookState};
use crate::node::Cause;
use core::ffi::c_char;

/// What a router's event reports. Ignore kinds that you do not know.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum snc_router_event_kind {
    /// This router has stored `item`. It says so again when it has mended it, or has lost it and got it back.
    SNC_ROUTER_STORED = 1,
    /// The push `value` is signed as `item`, and the mesh hears of it. This may come again with a higher number.
    SNC_ROUTER_PUSHED = 2,
    /// The push `value` could not be stored here, and nobody hears of it.
    SNC_ROUTER_PUSH_FAILED = 3,
    /// `router` says that it has stored this router's `item`.
    SNC_ROUTER_DELIVERED = 4,
    /// `router`, which may be this one, cannot store `item`. It tries again later.
    SNC_ROUTER_REFUSED = 5,
    /// `router` is guilty, and `data` is the evidence. `value` is 1 if this router's own checks found it.
    SNC_ROUTER_CONVICTION = 6,
    /// In a flow of this router, the link from `router` to `other` has a finding, whose snc_finding_kind is `value`.
    SNC_ROUTER_FOUND = 7,
    /// In some flow this router goes without frames that the neighbour `router` owes.
    SNC_ROUTER_ABSENCE = 8,
    /// In some flow the neighbour `router` misbehaves in a way that cannot be proved.
    SNC_ROUTER_SUSPICION = 9,
    /// The router has moved to the epoch `value`. Ids, neighbours and addresses may have changed.
    SNC_ROUTER_NEW_EPOCH = 10,
    /// The `item` that was just stored is a hand-over. `other` is the name that it has got in its origin's folder.
    SNC_ROUTER_HANDED_OVER = 11,
    /// This router has removed what it had under the name of `item`, at its origin's word.
    SNC_ROUTER_REMOVED = 12,
    /// This router's copy of `item` is damaged, and is fetched again.
    SNC_ROUTER_DAMAGED = 13,
    /// The hook of `router` for this router's `item` is in the snc_hook_state `value`. `message` says why it has failed.
    SNC_ROUTER_HOOK = 14,
}

/// Something that the application should know. What its kind does not mention is zero or empty.
#[repr(C)]
pub struct snc_router_event {
    /// What happened.
    pub kind: snc_router_event_kind,
    /// An snc_reason.
    pub reason: u32,
    /// A number that the kind explains.
    pub value: u64,
    /// The item that it is about.
    pub item: snc_item,
    /// The name of the router that it is about.
    pub router: [c_char; 256],
    /// The name of a second router.
    pub other: [c_char; 256],
    /// The router's own memory, valid until its next snc_router_poll_event or snc_router_free.
    pub data: *const u8,
    /// Bytes at `data`.
    pub len: usize,
    /// The reason in words.
    pub message: [c_char; 256],
}

impl snc_router_event {
    /// The result borrows from `event`.
    pub(super) fn new(event: &Event) -> Self {
        use snc_router_event_kind::*;
        let of = |kind, item, router: &str| Self {
            kind,
            reason: 0,
            value: 0,
            item: snc_item::new(item),
            router: c_text(router),
            other: c_text(""),
            data: core::ptr::null(),
            len: 0,
            message: c_text(""),
        };
        let because = |kind, router, cause: &Cause| Self {
            reason: 200 + *cause as u32,
            message: c_text(cause.reason()),
            ..of(kind, None, router)
        };
        match event {
            Event::Stored { item } => of(SNC_ROUTER_STORED, Some(item), ""),
            Event::HandedOver { item, name } => {
                Self { other: c_text(name), ..of(SNC_ROUTER_HANDED_OVER, Some(item), "") }
            }
            Event::Removed { item } => of(SNC_ROUTER_REMOVED, Some(item), ""),
            Event::Damaged { item } => of(SNC_ROUTER_DAMAGED, Some(item), ""),
            Event::Hook { item, router, state } => Self {
                value: snc_hook_state::new(state) as u64,
                message: c_text(if let HookState::Failed(reason) = state { reason } else { "" }),
                ..of(SNC_ROUTER_HOOK, Some(item), router)
            },
            Event::Pushed { push, item } => Self { value: push.0, ..of(SNC_ROUTER_PUSHED, Some(item), "") },
            Event::PushFailed { push, reason } => {
                Self { value: push.0, message: c_text(reason), ..of(SNC_ROUTER_PUSH_FAILED, None, "") }
            }
            Event::Delivered { item, router } => of(SNC_ROUTER_DELIVERED, Some(item), router),
            Event::Refused { item, router, reason } => {
                Self { message: c_text(reason), ..of(SNC_ROUTER_REFUSED, Some(item), router) }
            }
            Event::Conviction { conviction, first_hand } => Self {
                reason: conviction.fault() as u32,
                value: u64::from(*first_hand),
                data: conviction.evidence().as_ptr(),
                len: conviction.evidence().len(),
                message: c_text(conviction.fault().reason()),
                ..of(SNC_ROUTER_CONVICTION, None, conviction.name())
            },
            Event::Found { finding, from, to } => {
                Self { value: finding.kind as u64, other: c_text(to), ..of(SNC_ROUTER_FOUND, None, from) }
            }
            Event::Absence { router, cause } => because(SNC_ROUTER_ABSENCE, router, cause),
            Event::Suspicion { router, cause } => because(SNC_ROUTER_SUSPICION, router, cause),
            Event::Epoch { epoch } => Self { value: *epoch, ..of(SNC_ROUTER_NEW_EPOCH, None, "") },
        }
    }
}
