//! Message formats and their parsers. Parsing checks form only; `protocol` decides what to believe.
//!
//! `docs/spec/wire-format.md` is the specification.

mod account;
mod beacon;
mod control;
mod descriptor;
mod envelope;
mod evidence;
mod frame;
mod head;
mod log_pip;
mod report;
mod round;
mod sizes;
mod trace;

pub use crate::codec::{Kind, LATEST_VERSION, VERSION_1, VERSION_2, VERSION_3};
#[doc(hidden)]
pub use account::{Account, Received, Sent};
#[doc(hidden)]
pub use beacon::{Beacon, Query, Run};
pub use control::{Ack, Chunk, LaneStatus, Need, Status};
pub use descriptor::Descriptor;
pub use envelope::{Envelope, Unsealed};
pub use evidence::Evidence;
pub use frame::{FrameBody, Helper, Token};
pub use head::{FrameHead, FrameParts};
pub use log_pip::{Challenge, Opening, Response, SumNode};
#[doc(hidden)]
pub use report::{Echo, Report};
pub use round::Round;
pub use sizes::Sizes;
pub use trace::{Alarm, TraceEvidence, Used};
