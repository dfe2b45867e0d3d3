//! All Rust tests, in one binary so that the library is linked once.

mod cheats;
mod delivery;
mod header;
mod settings;
mod support;
