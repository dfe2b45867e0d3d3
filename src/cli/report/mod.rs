//! What the tool tells: typed reports, and their forms as text, JSON, metrics and drawings.

#[cfg(feature = "cli")]
pub mod drawing;
pub mod evidence;
pub mod findings;
pub mod metrics;
pub mod overview;
pub mod router;
pub mod router_metrics;
pub mod transfer;
