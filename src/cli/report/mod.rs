//! What the tool tells: typed reports, and their forms as text, JSON, metrics and drawings.

#[cfg(feature = "cli")]
pub mod drawing;
pub mod evidence;
pub mod findings;
pub mod inspection;
#[cfg(feature = "cli")]
pub mod mesh_plan;
pub mod metrics;
#[cfg(feature = "cli")]
pub mod network_plan;
pub mod overview;
pub mod router;
pub mod router_metrics;
pub mod transfer;
