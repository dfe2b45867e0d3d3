//! The readers for version 1. No node runs it, but `inspect` and `judge` open what was stored under it.
//!
//! Today's readers call these when they see that version. Its evidence goes before the one judge, where three rules
//! differ: `Params::blocks_for`, `is_source_vector`, and the thresholds of a dynamic network in `Duty`.

mod manifests;
mod messages;
