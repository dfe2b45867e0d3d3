//! One link of a flow, from either end: frames, statuses, challenges, and the count of what came and went.

pub mod answers;
pub mod challenges;
pub mod child;
pub mod children;
pub mod counters;
pub mod gossip;
pub mod lanes;
pub mod ledger;
pub mod link;
pub mod notes;
pub mod parent;
pub mod path;
