//! What the tool needs of the operating system: the terminal, files, sockets, signals and child processes.

#[macro_use]
pub mod terminal;

pub mod addresses;
mod batching;
pub mod carrier;
pub mod control;
#[cfg(feature = "cli")]
pub mod description;
pub mod disk;
pub mod driver;
pub mod feed;
pub mod files;
mod groups;
pub mod hooks;
mod interfaces;
pub mod keys;
mod listener;
pub mod output;
pub mod pack;
mod signals;
mod socket;
pub mod steady;
pub mod writer;
