//! The places where a router could deviate. The simulator's cheats plug in here.

use crate::node::Flow;

/// Each default is what an honest router does.
pub(crate) trait RouterConduct: Send {
    /// Sees each flow as it begins.
    fn join(&mut self, _flow: &mut Flow) {}

    /// Sees each chunk that it sends as a source.
    fn send_chunk(&mut self, _chunk: &mut [u8]) {}

    /// Whether it says that it has every item that it hears of.
    fn boasts(&self) -> bool {
        false
    }

    /// Whether it passes on the records of other routers.
    fn gossips(&self) -> bool {
        true
    }

    /// Whether no datagram at all goes out.
    fn is_mute(&self) -> bool {
        false
    }
}

pub(in crate::mesh) struct Honest;

impl RouterConduct for Honest {}
