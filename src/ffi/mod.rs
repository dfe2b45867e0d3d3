//! The C ABI. Each function converts its arguments and calls down; `include/snc.h` is made from this module.
//!
//! The rules that make these calls safe stand once, at the top of the header.
#![allow(unsafe_code, non_camel_case_types, clippy::missing_safety_doc)]

// The header has the calls in this order, and opens with those that most users need.
mod node;
mod router;
mod router_items;

mod call;
mod decoder;
mod draft;
mod event;
mod finding;
mod frame;
mod generation;
mod item;
mod key;
mod link;
mod manifest;
mod network;
mod options;
mod peer;
mod result;
mod router_event;
mod store;
mod verdict;

pub use decoder::*;
pub use draft::*;
pub use event::*;
pub use finding::*;
pub use frame::*;
pub use generation::*;
pub use item::*;
pub use key::*;
pub use link::*;
pub use manifest::*;
pub use network::*;
pub use node::*;
pub use options::*;
pub use peer::*;
pub use result::*;
pub use router::*;
pub use router_event::*;
pub use router_items::*;
pub use store::*;
pub use verdict::*;
