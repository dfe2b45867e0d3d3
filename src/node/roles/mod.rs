//! What a node does with frames: a source makes them, a relay codes over them, and a sink decodes them.

mod audience;
pub mod bars;
mod gauge;
mod generations;
pub mod relay;
pub mod relays;
mod schedule;
pub mod sink;
pub mod source;
pub mod stubs;
mod tracer;
