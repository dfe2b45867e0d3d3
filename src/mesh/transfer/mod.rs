//! Moving pieces: whom a receiver asks, what a holder sends, and the flows and links that carry it.

mod fetch;
mod flows;
mod neighbours;
mod queue;
mod requests;
mod routing;
mod sealing;
mod sending;
mod server;
mod stream;
mod view;

pub(super) use fetch::Fetcher;
pub(super) use flows::{FlowSetup, Flows, Running};
pub(super) use neighbours::{Message, Neighbours};
pub use routing::{Forecast, forecast};
pub(super) use sealing::SealingKey;
pub(super) use server::{Proposal, Server};
pub(super) use view::View;
