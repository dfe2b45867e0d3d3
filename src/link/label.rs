//! Every connection id starts with a label that names the sender, so a datagram finds its channel from any address.

use crate::manifest::{Manifest, NodeId};

/// QUIC sets this bit in every packet, and no version byte of a plain message has it.
const FIXED_BIT: u8 = 0x40;
const LONG_HEADER: u8 = 0x80;
/// A long header has its flags, its version and the id's length before the id.
const LONG_HEADER_PREFIX: usize = 6;

/// What a group's datagrams begin with. They have QUIC's bit, so that carriers do not let them go in fragments.
pub(super) const GROUP_MARK: &[u8] = b"\x40snc2";

pub(crate) fn is_for_group(datagram: &[u8]) -> bool {
    datagram.starts_with(GROUP_MARK)
}

/// Whether the datagram claims to be QUIC.
pub(crate) fn is_quic(datagram: &[u8]) -> bool {
    datagram.first().is_some_and(|flags| flags & FIXED_BIT != 0)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Label(pub [u8; 4]);

impl Label {
    /// The label on what `sender` sends under this manifest.
    pub fn of(manifest: &Manifest, sender: NodeId) -> Self {
        Self(core::array::from_fn(|i| manifest.tag()[i] ^ sender.0.to_le_bytes()[i]))
    }

    /// The label on a datagram.
    pub fn on(datagram: &[u8]) -> Option<Self> {
        let start = if datagram.first()? & LONG_HEADER == 0 { 1 } else { LONG_HEADER_PREFIX };
        datagram.get(start..)?.first_chunk().copied().map(Self)
    }
}

/// Follows the label in a knock.
#[cfg(feature = "quic")]
const KNOCK: &[u8] = b"snc2/knock";

#[cfg(feature = "quic")]
impl Label {
    /// A short datagram that goes with a repeated call. Where only knocks arrive, the path is too narrow for QUIC.
    pub fn knock(self) -> Vec<u8> {
        [&[FIXED_BIT][..], &self.0, KNOCK].concat()
    }

    pub fn is_knock(datagram: &[u8]) -> bool {
        datagram.get(1 + size_of::<Self>()..) == Some(KNOCK)
    }
}
