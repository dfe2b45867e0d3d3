//! Who hears whom and how fast, who is convicted, and the plans that follow from that.

mod announcement;
mod avoidance;
mod evidence;
mod greeting;
mod map;
mod meter;
mod plan;
mod planner;
mod presence;

pub use announcement::ANNOUNCEMENTS;
pub(super) use announcement::Announcements;
pub(super) use avoidance::{Avoidance, Failure};
pub(super) use evidence::pack;
pub use evidence::{Conviction, judge, unpack};
pub(super) use greeting::Greetings;
pub(super) use map::Map;
pub(super) use meter::RateMeter;
pub(super) use plan::{Leg, Plan, SLOTS};
pub(super) use planner::{Design, MOST_RANK, Task};
pub(super) use presence::{Heard, Presence};
