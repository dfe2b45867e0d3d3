//! The C ABI. Each function converts its arguments and calls down; `include/snc.h` is made from this module.
//!
//! The rules that make these calls safe stand once, at the top of the header.
#![allow(unsafe_code, non_camel_case_types, clippy::missing_safety_doc)]

// The header has the calls in this order, and opens with those that most users need.
#[cfg(not(target_os = "none"))]
mod node;
#[cfg(not(target_os = "none"))]
mod router;
#[cfg(not(target_os = "none"))]
mod router_items;

#[cfg(not(target_os = "none"))]
mod event;
#[cfg(not(target_os = "none"))]
mod finding;
#[cfg(not(target_os = "none"))]
mod item;
#[cfg(not(target_os = "none"))]
mod link;
#[cfg(not(target_os = "none"))]
mod network;
#[cfg(not(target_os = "none"))]
mod node_options;
#[cfg(not(target_os = "none"))]
mod router_event;
#[cfg(not(target_os = "none"))]
mod store;

mod allocator;
mod call;
mod decoder;
mod draft;
mod frame;
mod generation;
mod key;
mod manifest;
mod needs;
mod options;
mod peer;
mod result;
mod trace;
mod verdict;
mod view;

#[cfg(not(target_os = "none"))]
pub use self::{
    event::*, finding::*, item::*, link::*, network::*, node::*, node_options::*, router::*, router_event::*,
    router_items::*, store::*,
};
pub use allocator::*;
pub use decoder::*;
pub use draft::*;
pub use frame::*;
pub use generation::*;
pub use key::*;
pub use manifest::*;
pub use options::*;
pub use peer::*;
pub use result::*;
pub use trace::*;
pub use verdict::*;
pub use view::*;
