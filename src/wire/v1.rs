//! The one message that only version 1 has. Nothing sends it; `snc inspect` reads it.

use super::{Ack, Envelope, Kind};
use crate::Result;

impl Ack {
    /// Reads an acknowledgement that a sink sealed as a message of its own.
    pub fn parse_v1(envelope: &Envelope) -> Result<Self> {
        let reader = &mut envelope.reader(Kind::Ack)?;
        let ack = Self::read(reader)?;
        reader.end(ack)
    }
}
