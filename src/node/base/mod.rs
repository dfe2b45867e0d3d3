//! What every other part of a node builds on. Nothing here knows of neighbours or roles.

pub mod bounds;
pub mod conduct;
pub mod event;
pub mod events;
pub mod front;
pub mod health;
pub mod options;
pub mod outbox;
pub mod settings;
pub mod timers;
